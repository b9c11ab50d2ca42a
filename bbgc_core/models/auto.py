"""model="auto": several structures under the same marginals, weighted by how well they fill hidden readings.

1. Each structure that the table allows runs one chain, with the first fold of readings hidden.
2. Those that add nothing are dropped. The others run a chain for each further fold.
3. The hidden readings choose the weights, and calibrate the intervals.
4. The readings are put back, and the same chains, already warm, go on to estimate the real gaps.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bbgc_core.evidence.holdout import hide
from bbgc_core.evidence.trials import Blend, Trial, errors_of, learn_blend
from bbgc_core.evidence.weights import worth_running
from bbgc_core.inputs.problem import Problem, Stream
from bbgc_core.models.fit import PLAIN, Fit, predictive_of
from bbgc_core.models.training import ScoreScale, TrainingSet
from bbgc_core.sampler.blocks import WIDEST, related_columns
from bbgc_core.sampler.chain import Chain, Start
from bbgc_core.sampler.diagnostics import Diagnostics
from bbgc_core.sampler.runs import ChainsByBlock, run_until_agreed
from bbgc_core.sampler.structures.drift import Drift
from bbgc_core.sampler.structures.low_rank import LowRank
from bbgc_core.sampler.structures.mixture import WIDEST_MIXTURE, Mixture, regime_count
from bbgc_core.sampler.structures.sparse import Sparse
from bbgc_core.sampler.structures.terms import candidate_terms, detect_terms
from bbgc_core.threads import map_on_threads

# A structure's place in this list seeds its chains, so a new one goes before the last.
_PRIOR = {"sparse": 1.0, "ranks": 0.5, "drift": 2.0, "mixture": 0.5, "low_rank": 0.5, PLAIN: 0.05}
_SINGLE_GAUSSIANS = ("sparse", "ranks")
_LEAST_WARM_ROUNDS = 3
_MOST_WARM_ROUNDS = 12
_TRIAL_ROUNDS = 3
_KEPT_ROUNDS = 5
_CELLS_TO_RULE_OUT = 60

Plan = dict[str, list[tuple[np.ndarray, Start]]]  # For each structure, its blocks' columns and how to start on them.
Chains = dict[str, ChainsByBlock]


def fit_auto(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    """Fits the default model. With `for_new_rows`, blocks that have no gap are sampled too."""
    training = TrainingSet(problem, threads)
    p = problem.values.shape[1]
    if not problem.scored[problem.varying].any():
        predictive = predictive_of(problem, [training.plain], Blend.of_one(p))
        return Fit(training, [PLAIN], {}, predictive, Diagnostics(weights={PLAIN: 1.0}), list)

    chains, trials = _try_structures(problem, _plan(training), threads)
    names = [PLAIN, *chains]
    blend = learn_blend(trials, _prior(names))
    constant = np.setdiff1d(np.arange(p), problem.varying)
    blend.weights[:, constant] = np.eye(len(names), 1)

    chains = _put_readings_back(training, chains, blend, for_new_rows)
    blocks = [block for own in chains.values() for block in own]
    every_chain = [chain for block in blocks for chain in block]
    map_on_threads(lambda chain: chain.run_round(keep=False, iterations=2), every_chain, threads)
    diagnostics = run_until_agreed(blocks, _KEPT_ROUNDS, problem.settings, threads)
    shares = blend.weights[:, problem.varying[problem.scored[problem.varying]]].mean(axis=1)
    diagnostics = replace(diagnostics, weights=dict(zip(names, shares.tolist(), strict=True)))

    def judged_by_the_others() -> list[tuple[Trial, Blend]]:
        return [(trial, learn_blend(trials[:k] + trials[k + 1 :], _prior(names))) for k, trial in enumerate(trials)]

    components = [training.plain, *(_scale(training, name).component(own) for name, own in chains.items())]
    return Fit(training, names, chains, predictive_of(problem, components, blend), diagnostics, judged_by_the_others)


def _scale(training: TrainingSet, name: str) -> ScoreScale:
    """The single Gaussian runs on both scales. Where the copula is truly Gaussian, ranks are the better one."""
    return training.ranks if name == "ranks" else training.smooth


def _prior(names: list[str]) -> np.ndarray:
    prior = np.array([_PRIOR[name] for name in names])
    return prior / prior.sum()


def _plan(training: TrainingSet) -> Plan:
    """The structures that are worth a try on this table."""
    problem = training.problem
    n = len(problem.values)
    varying = problem.varying
    marginals = training.smooth.marginals
    blocks = [block for block in related_columns(marginals.scores, varying) if problem.scored[block].any()]
    plan: Plan = {"sparse": [(block, Sparse) for block in blocks]}
    if marginals.smooth.any() and len(varying) > 1:
        plan["ranks"] = plan["sparse"]

    terms = candidate_terms(problem.context)
    rng = problem.settings.generator(Stream.TERMS)
    found = [detect_terms(terms, training.smooth.block(block).known, rng) if terms else [] for block in blocks]
    if any(found):
        starts: list[Start] = [partial(Drift, terms=own) if own else Sparse for own in found]
        plan["drift"] = list(zip(blocks, starts, strict=True))

    narrow = [part for block in blocks for part in related_columns(marginals.scores, block, WIDEST_MIXTURE)]
    if regime_count(n, len(narrow[0])) > 1 and len(varying) > 1:
        plan["mixture"] = [(block, Mixture) for block in narrow if problem.scored[block].any()]
    if len(varying) > min(WIDEST, max(n / 2, 12)) and n >= 6:
        plan["low_rank"] = [(varying, LowRank)]
    return plan


def _try_structures(problem: Problem, plan: Plan, threads: int) -> tuple[Chains, list[Trial]]:
    """Steps 1 and 2. Returns the chains of the structures that stay, and their trials."""
    folds = hide(problem, problem.settings.chains, problem.settings.generator(Stream.HIDING))
    names = list(plan)
    chains, trial = _try_fold(TrainingSet(problem, threads, folds[0]), plan, names, 0, threads)
    if len(trial.actual) >= _CELLS_TO_RULE_OUT:
        kept = worth_running(errors_of([trial]), _prior([PLAIN, *names]))
        names = [names[k - 1] for k in kept[1:]]
        trial = replace(trial, components=[trial.components[k] for k in kept])
    chains = {name: chains[name] for name in names}
    trials = [trial]
    for fold in range(1, len(folds)):
        more, trial = _try_fold(TrainingSet(problem, threads, folds[fold]), plan, names, fold, threads)
        chains = {name: [old + new for old, new in zip(chains[name], more[name], strict=True)] for name in names}
        trials.append(trial)
    return chains, trials


def _try_fold(training: TrainingSet, plan: Plan, names: list[str], fold: int, threads: int) -> tuple[Chains, Trial]:
    """One chain for each block of the named structures. The others start from the single Gaussian's table."""
    completed = np.nan_to_num(training.smooth.marginals.scores)

    def warm(task: tuple[str, int]) -> Chain:
        name, number = task
        columns, start = plan[name][number]
        rng = training.problem.settings.generator(Stream.CHAINS, fold, list(_PRIOR).index(name), number)
        table = None if name in _SINGLE_GAUSSIANS else completed[:, columns]
        chain = Chain(_scale(training, name).block(columns), start, rng, table)
        chain.warm_up(_LEAST_WARM_ROUNDS, _MOST_WARM_ROUNDS)
        for _ in range(_TRIAL_ROUNDS if name in names and len(chain.block.wanted) else 0):
            chain.run_round(keep=True)
        return chain

    def run(stage: list[str]) -> Chains:
        tasks = [(name, number) for name in stage for number in range(len(plan[name]))]
        warmed = iter(map_on_threads(warm, tasks, threads))
        return {name: [[next(warmed)] for _ in plan[name]] for name in stage}

    later = [name for name in names if name not in _SINGLE_GAUSSIANS]
    chains = run([name for name in _SINGLE_GAUSSIANS if name in names or (name == "sparse" and later)])
    for [chain] in chains.get("sparse", []):
        completed[:, chain.block.columns] = chain.completed()
    chains |= run(later)
    components = [_scale(training, name).component([own for own in chains[name] if own[0].trace]) for name in names]
    return chains, training.trial([training.plain, *components])


def _put_readings_back(training: TrainingSet, chains: Chains, blend: Blend, for_new_rows: bool) -> Chains:
    """Moves the chains to the whole table, and drops the blocks that have nothing to estimate there."""
    # A structure has to converge where it counts: in the columns where its weight is at least half the largest.
    sampled = blend.weights[1:]
    counts = sampled >= sampled.max(axis=0) / 2
    for (name, blocks), watched in zip(chains.items(), counts, strict=True):
        for chain in (chain for block in blocks for chain in block):
            chain.move_to(_scale(training, name).block(chain.block.columns), watched)
    return {
        name: [block for block in blocks if len(block[0].block.wanted) or for_new_rows]
        for name, blocks in chains.items()
    }
