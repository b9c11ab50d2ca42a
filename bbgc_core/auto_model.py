"""model="auto": several structures under the same marginals, weighted by how well they fill hidden readings.

1. Each structure that the table allows runs one chain, with the first fold of readings hidden.
2. Those that add nothing are dropped. The others run a chain for each further fold.
3. The hidden readings choose the weights, and calibrate the intervals.
4. The readings are put back, and the same chains, already warm, go on to estimate the real gaps.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bbgc_core.blocks import WIDEST, column_blocks
from bbgc_core.calibration import Calibration
from bbgc_core.chain import Chain, Start
from bbgc_core.diagnostics import Diagnostics
from bbgc_core.fitting import CHAINS, HIDING, PLAIN, SIGHTING, Fit, Tested, censored_cells, trial_of
from bbgc_core.holdout import hide
from bbgc_core.members import Member, run_until_agreed
from bbgc_core.predictive import Predictive
from bbgc_core.problem import Problem
from bbgc_core.structures.drift import Drift
from bbgc_core.structures.low_rank import LowRank
from bbgc_core.structures.mixture import WIDEST_MIXTURE, Mixture, regime_count
from bbgc_core.structures.sparse import Sparse
from bbgc_core.structures.terms import candidate_terms, sight
from bbgc_core.threads import each
from bbgc_core.trials import Trial, learn, products_of
from bbgc_core.views import Scale, View
from bbgc_core.weights import worth_running

# A structure's place in this list seeds its chains, so a new one goes before the last.
_PRIOR = {"sparse": 1.0, "ranks": 0.5, "drift": 2.0, "mixture": 0.5, "low_rank": 0.5, PLAIN: 0.05}
_SINGLE_GAUSSIANS = "sparse", "ranks"
_WARM_ROUNDS = 3, 12
_TRIAL_ROUNDS = 3
_KEPT_ROUNDS = 5
_CELLS_TO_RULE_OUT = 60

Plan = dict[str, list[tuple[np.ndarray, Start]]]  # For each structure, its blocks' columns and how to start on them.


def _scale(view: View, name: str) -> Scale:
    """The single Gaussian runs on both scales. Where the copula is truly Gaussian, ranks are the better one."""
    return view.ranks if name == "ranks" else view.smooth


def _plan(view: View) -> Plan:
    problem, n, varying = view.problem, len(view.problem.values), view.problem.varying
    blocks = [block for block in column_blocks(view.smooth.marginals.scores, varying) if problem.scored[block].any()]
    plan: Plan = {"sparse": [(block, Sparse) for block in blocks]}
    if view.smooth.marginals.smooth.any() and len(varying) > 1:
        plan["ranks"] = plan["sparse"]
    terms, rng = candidate_terms(problem.context), problem.settings.generator(SIGHTING)
    sightings = [sight(terms, view.smooth.block(block).cells, rng) if terms else [] for block in blocks]
    if any(sightings):
        starts: list[Start] = [partial(Drift, sightings=seen) if seen else Sparse for seen in sightings]
        plan["drift"] = list(zip(blocks, starts, strict=True))
    narrow = [part for block in blocks for part in column_blocks(view.smooth.marginals.scores, block, WIDEST_MIXTURE)]
    if regime_count(n, len(narrow[0])) > 1 and len(varying) > 1:
        plan["mixture"] = [(block, Mixture) for block in narrow if problem.scored[block].any()]
    if len(varying) > min(WIDEST, max(n / 2, 12)) and n >= 6:
        plan["low_rank"] = [(varying, LowRank)]
    return plan


def _try_fold(view: View, plan: Plan, names: list[str], fold: int, threads: int) -> tuple[dict[str, Member], Trial]:
    """One chain for each block of the named structures. The others start from the single Gaussian's table."""
    completed = np.nan_to_num(view.smooth.marginals.scores)

    def warm(task: tuple[str, int]) -> Chain:
        name, number = task
        columns, start = plan[name][number]
        rng = view.problem.settings.generator(CHAINS, fold, list(_PRIOR).index(name), number)
        table = None if name in _SINGLE_GAUSSIANS else completed[:, columns]
        chain = Chain(_scale(view, name).block(columns), start, rng, table)
        chain.warm_up(*_WARM_ROUNDS)
        for _ in range(_TRIAL_ROUNDS if name in names and len(chain.block.wanted) else 0):
            chain.run_round(keep=True)
        return chain

    def run(stage: list[str]) -> dict[str, Member]:
        tasks = [(name, number) for name in stage for number in range(len(plan[name]))]
        chains = iter(each(warm, tasks, threads))
        return {name: [[next(chains)] for _ in plan[name]] for name in stage}

    later = [name for name in names if name not in _SINGLE_GAUSSIANS]
    members = run([name for name in _SINGLE_GAUSSIANS if name in names or (name == "sparse" and later)])
    for [chain] in members.get("sparse", []):
        completed[:, chain.block.columns] = chain.completed()
    members |= run(later)
    components = [_scale(view, name).component([own for own in members[name] if own[0].trace]) for name in names]
    return members, trial_of(view, [view.plain, *components])


def _prior(names: list[str]) -> np.ndarray:
    prior = np.array([_PRIOR[name] for name in names])
    return prior / prior.sum()


def _choose(problem: Problem, plan: Plan, threads: int) -> tuple[dict[str, Member], list[Trial]]:
    """Steps 1 and 2."""
    folds = hide(problem, problem.settings.chains, problem.settings.generator(HIDING))
    names = list(plan)
    members, trial = _try_fold(View(problem, threads, folds[0]), plan, names, 0, threads)
    if len(trial.actual) >= _CELLS_TO_RULE_OUT:
        kept = worth_running(*products_of([trial]), _prior([PLAIN, *names]))
        names, trial = [names[k - 1] for k in kept[1:]], replace(trial, components=[trial.components[k] for k in kept])
    members, trials = {name: members[name] for name in names}, [trial]
    for fold in range(1, len(folds)):
        more, trial = _try_fold(View(problem, threads, folds[fold]), plan, names, fold, threads)
        members = {name: [a + b for a, b in zip(members[name], more[name], strict=True)] for name in names}
        trials.append(trial)
    return members, trials


def fit_auto(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    view, p = View(problem, threads), problem.values.shape[1]
    if not problem.scored[problem.varying].any():
        plain = Predictive(view.cells[1], problem.variables, [view.plain], np.ones((1, p)), Calibration.none(p))
        diagnostics = Diagnostics(weights={PLAIN: 1.0})
        return Fit(view, [PLAIN], {}, replace(plain, censored=censored_cells(problem)), diagnostics, list)

    members, trials = _choose(problem, _plan(view), threads)
    names = [PLAIN, *members]
    weights, calibration = learn(trials, _prior(names))
    weights[:, np.setdiff1d(np.arange(p), problem.varying)] = np.eye(len(names), 1)

    # A structure has to converge where it counts: in the columns where its weight is at least half the largest.
    counts = weights[1:] >= weights[1:].max(axis=0) / 2
    for (name, member), watched in zip(members.items(), counts, strict=True):
        for chain in (chain for chains in member for chain in chains):
            chain.move_to(_scale(view, name).block(chain.block.columns), watched)
        members[name] = [chains for chains in member if len(chains[0].block.wanted) or for_new_rows]
    running = [chain for member in members.values() for chains in member for chain in chains]
    each(lambda chain: chain.run_round(keep=False, iterations=2), running, threads)
    diagnostics = run_until_agreed(list(members.values()), _KEPT_ROUNDS, problem.settings, threads)
    shares = weights[:, problem.varying[problem.scored[problem.varying]]].mean(axis=1)

    def tested() -> list[Tested]:
        return [(trial, *learn(trials[:k] + trials[k + 1 :], _prior(names))) for k, trial in enumerate(trials)]

    components = [view.plain, *(_scale(view, name).component(member) for name, member in members.items())]
    predictive = Predictive(view.cells[1], problem.variables, components, weights, calibration, censored_cells(problem))
    diagnostics = replace(diagnostics, weights=dict(zip(names, shares.tolist(), strict=True)))
    return Fit(view, names, members, predictive, diagnostics, tested)
