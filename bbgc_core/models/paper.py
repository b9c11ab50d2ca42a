"""model="paper": one Gaussian copula over Bayesian-bootstrap marginals."""

from dataclasses import replace
from functools import partial

from bbgc_core.constraints.imposing import Constraints
from bbgc_core.evidence.holdout import Fold, hide
from bbgc_core.evidence.trials import Blend, Trial
from bbgc_core.inputs.problem import Problem, Stream
from bbgc_core.models.fit import Fit, predictive_of
from bbgc_core.models.training import TrainingSet
from bbgc_core.sampler.chain import Chain
from bbgc_core.sampler.runs import ChainsByBlock, run_until_agreed
from bbgc_core.sampler.structures.paper import Paper
from bbgc_core.threads import map_on_threads

_LEAST_WARM_ROUNDS = 3
_MOST_WARM_ROUNDS = 40
_KEPT_ROUNDS = 6
_FOLDS = 2


def warm_chains(training: TrainingSet, count: int, threads: int, *purpose: int) -> ChainsByBlock:
    """`count` warmed-up chains over all the columns that vary, or no block if none does. `purpose` seeds them."""
    settings = training.problem.settings
    if not len(training.problem.varying):
        return []
    block = training.ranks.block(training.problem.varying)

    def warm(number: int) -> Chain:
        chain = Chain(block, partial(Paper, strength=settings.strength), settings.generator(*purpose, number))
        chain.warm_up(_LEAST_WARM_ROUNDS, _MOST_WARM_ROUNDS)
        return chain

    return [map_on_threads(warm, range(count), threads)]


def fit_paper(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    """Fits the paper's model. With `for_new_rows` the chains run even if the table has no gap.

    Readings are held out only when the fit's `trials` are asked for.
    """
    settings = problem.settings
    training = TrainingSet(problem, threads)
    blend = Blend.of_one(problem.values.shape[1])
    needed = for_new_rows or problem.wanted[:, problem.varying].any()
    blocks = warm_chains(training, settings.chains, threads, Stream.CHAINS, 0) if needed else []
    diagnostics = replace(run_until_agreed(blocks, _KEPT_ROUNDS, settings, threads), weights={"paper": 1.0})

    def try_fold(number: int, fold: Fold) -> Trial:
        rest = TrainingSet(problem, threads, fold)
        chains = warm_chains(rest, settings.chains, threads, Stream.CHAINS, 1 + number)
        run_until_agreed(chains, _KEPT_ROUNDS, settings, threads)
        return rest.trial([rest.ranks.component(chains)], Constraints())

    def trials() -> list[tuple[Trial, Blend]]:
        folds = hide(problem, _FOLDS, settings.generator(Stream.HIDING))
        return [(try_fold(number, fold), blend) for number, fold in enumerate(folds) if fold.scored.any()]

    predictive = predictive_of(problem, [training.ranks.component(blocks)], blend)
    return Fit(training, ["paper"], {"paper": blocks} if blocks else {}, predictive, diagnostics, trials)
