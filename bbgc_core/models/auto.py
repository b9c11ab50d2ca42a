"""model="auto": several structures, weighted by how well they fill hidden readings.

1. The regression is fitted to the sampled variables, if there are any. It draws no random numbers.
2. Each other structure that the table allows runs one chain, with the first fold of readings hidden.
3. Those that add nothing are dropped, then and after each further fold, for which the others run a chain.
4. The hidden readings choose the weights, and calibrate the intervals.
5. The readings are put back, and the same chains, already warm, go on to estimate the real gaps.
6. Exact relations and running totals are imposed on the result.
"""

from dataclasses import replace

import numpy as np

from bbgc_core.constraints.imposing import Constraints
from bbgc_core.evidence.holdout import Fold, hide_as_asked
from bbgc_core.evidence.trials import Blend, Trial, errors_of, learn_blend
from bbgc_core.evidence.weights import Prior, fit_weights, worth_running
from bbgc_core.inputs.problem import Problem, Stream
from bbgc_core.models.chains import PRIOR_WEIGHTS, Chains, plan_chains, put_readings_back, scale_of, try_fold
from bbgc_core.models.explaining import find_novelty
from bbgc_core.models.fit import PLAIN, Fit, predictive_of
from bbgc_core.models.regressions import ON_VALUES, NamedRegressions, components_of, fit_regressions, refitted
from bbgc_core.models.training import TrainingSet
from bbgc_core.sampler.diagnostics import Diagnostics
from bbgc_core.sampler.runs import run_until_agreed
from bbgc_core.threads import map_on_threads

_PRIOR_OF_PLAIN = 0.05
_PRIOR_OF_REGRESSIONS = 24.0
_KEPT_ROUNDS = 5
_CELLS_TO_RULE_OUT = 60


def fit_auto(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    """Fits the default model.

    With `for_new_rows`, blocks that have no gap are sampled too, and the regression is left out: it needs its readings.
    """
    training = TrainingSet(problem, threads)
    if not problem.scored[problem.varying].any():
        predictive = predictive_of(problem, [training.plain], Blend.of_one(problem.values.shape[1]))
        return Fit(training, [PLAIN], {}, predictive, Diagnostics(weights={PLAIN: 1.0}), list)

    regressions = {} if for_new_rows else fit_regressions(training)
    constraints = Constraints.find(problem, for_new_rows)
    chains, trials = _try_structures(training, regressions, constraints)
    names = [PLAIN, *chains, *regressions]
    prior = _prior(problem, list(chains), regressions)
    shared = problem.settings.chains
    blend = learn_blend(trials, shared, prior)

    chains = put_readings_back(training, chains, blend, for_new_rows)
    blocks = [block for own in chains.values() for block in own]
    every_chain = [chain for block in blocks for chain in block]
    map_on_threads(lambda chain: chain.run_round(keep=False, iterations=2), every_chain, threads)
    diagnostics = run_until_agreed(blocks, _KEPT_ROUNDS, problem.settings, threads)
    if regressions and not blocks:
        diagnostics = replace(diagnostics, message="The regression alone was worth running, and it needs no chains.")
    shares = blend.weights[:, problem.varying[problem.scored[problem.varying]]].mean(axis=1)
    diagnostics = replace(diagnostics, weights=dict(zip(names, shares.tolist(), strict=True)))

    def judged_by_the_others() -> list[tuple[Trial, Blend]]:
        others = (learn_blend(trials[:k] + trials[k + 1 :], shared - (k < shared), prior) for k in range(len(trials)))
        return list(zip(trials, others, strict=True))

    of_chains = [scale_of(training, name).component(own) for name, own in chains.items()]
    predictive = predictive_of(problem, [training.plain, *of_chains, *components_of(training, regressions)], blend)
    regression = regressions.get(ON_VALUES)
    novelty = None
    # Where every row is both asked about and measured, none lies far beyond the measured ones.
    if regression is not None or (problem.asked is not None and not problem.asked.all()):
        novelty = find_novelty(training, regression)
        predictive = replace(predictive, widening=np.where(training.unread, 1, novelty.widening[problem.cells[0]]))
    constrained = constraints.on(problem.possible_values, problem.cells, problem.variables, problem.censored)
    if constrained is not None:
        predictive = constrained.imposed_on(predictive)
    fit = Fit(training, names, chains, predictive, diagnostics, judged_by_the_others, regression, novelty)
    return replace(fit, constraints=constraints, constrained=constrained)


def _prior(problem: Problem, with_chains: list[str], regressions: NamedRegressions) -> Prior:
    """For the plain marginal, the structures with chains and the regressions, in that order."""
    columns = np.arange(problem.values.shape[1])
    estimated = np.isin(columns, problem.varying) & problem.scored
    served = np.array([np.isin(columns, list(own.fits)) for own in regressions.values()]).reshape(-1, len(columns))
    weights = [
        np.full(len(columns), _PRIOR_OF_PLAIN),
        *(PRIOR_WEIGHTS[name] * estimated for name in with_chains),
        *(_PRIOR_OF_REGRESSIONS * served / np.maximum(served.sum(axis=0), 1)),
    ]
    return Prior(np.array(weights), served.sum(axis=0) > 0)


def _try_structures(
    training: TrainingSet, regressions: NamedRegressions, constraints: Constraints
) -> tuple[Chains, list[Trial]]:
    """Steps 2 and 3. Returns the chains of the structures that stay, and a trial for each fold."""
    problem = training.problem
    shared = problem.settings.chains
    sampled = np.array(list(regressions[ON_VALUES].fits) if regressions else [], int)
    folds = hide_as_asked(problem, shared, sampled, Stream.HIDING.for_every_seed())
    plan = plan_chains(training, sampled, np.logical_or.reduce([fold.hidden for fold in folds[:shared]]))
    names = list(plan)
    chains: Chains = {name: [[] for _ in plan[name]] for name in names}
    used = np.unique(np.hstack([np.flatnonzero(problem.scored), *(block for own in plan.values() for block, _ in own)]))
    trials = []
    for number, fold in enumerate(folds[:shared]):
        rest = TrainingSet(problem, training.threads, fold, used)
        more, of_chains = try_fold(rest, plan, names, number)
        components = [rest.plain, *of_chains, *components_of(rest, refitted(rest, regressions))]
        trials.append(rest.trial(components, constraints))
        tested = np.hstack([trial.left_to_the_model().columns for trial in trials])
        only_sampled = len(tested) and np.isin(tested, sampled).all()
        if names and (len(tested) >= _CELLS_TO_RULE_OUT * len(trials) or only_sampled):
            optional = list(range(1, 1 + len(names)))
            prior = _prior(problem, names, regressions)
            kept = worth_running(errors_of(trials, prior.sampled), prior, optional)
            names = [names[k - 1] for k in kept if k in optional]
            trials = [replace(trial, components=[trial.components[k] for k in kept]) for trial in trials]
        chains = {name: [old + new for old, new in zip(chains[name], more[name], strict=True)] for name in names}
    if regressions:
        prior = _prior(problem, names, regressions)
        weights = fit_weights(errors_of(trials, prior.sampled), prior)
        they_lead = weights[-len(regressions) :].sum(axis=0) >= 0.5
        further = [replace(fold, scored=fold.scored & they_lead) for fold in folds[shared:] if they_lead.any()]
        trials += [_try_regressions_alone(training, regressions, constraints, fold, 1 + len(names)) for fold in further]
    return chains, trials


def _try_regressions_alone(
    training: TrainingSet, regressions: NamedRegressions, constraints: Constraints, fold: Fold, others: int
) -> Trial:
    """The regression on values stands in for the `others`, whose chains would cost more than their small weights."""
    rest = TrainingSet(training.problem, training.threads, fold)
    components = components_of(rest, refitted(rest, regressions))
    return rest.trial(components[:1] * others + components, constraints)
