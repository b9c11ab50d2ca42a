"""The default model's structures that run chains: which are worth a try on a table, and their runs on a fold."""

from functools import partial

import numpy as np

from bbgc_core.evidence.trials import Blend
from bbgc_core.inputs.problem import Stream
from bbgc_core.models.training import ScoreScale, TrainingSet
from bbgc_core.sampler.blocks import WIDEST, related_columns
from bbgc_core.sampler.chain import Chain, Start
from bbgc_core.sampler.predictive import Component
from bbgc_core.sampler.runs import ChainsByBlock
from bbgc_core.sampler.structures.drift import Drift
from bbgc_core.sampler.structures.low_rank import LowRank
from bbgc_core.sampler.structures.mixture import WIDEST_MIXTURE, Mixture, regime_count
from bbgc_core.sampler.structures.sparse import Sparse
from bbgc_core.sampler.structures.terms import candidate_terms, detect_terms
from bbgc_core.threads import map_on_threads

# Each structure's prior weight. Its place here seeds its chains, so a new one goes last.
PRIOR_WEIGHTS = {"sparse": 1.0, "ranks": 0.5, "drift": 2.0, "mixture": 0.5, "low_rank": 0.5}
_SINGLE_GAUSSIANS = ("sparse", "ranks")
_LEAST_WARM_ROUNDS = 3
_MOST_WARM_ROUNDS = 12
_TRIAL_ROUNDS = 3
_MOST_RELATED = 24

Plan = dict[str, list[tuple[np.ndarray, Start]]]  # For each structure, its blocks' columns and how to start on them.
Chains = dict[str, ChainsByBlock]


def scale_of(training: TrainingSet, name: str) -> ScoreScale:
    """The single Gaussian runs on both scales. Where the copula is truly Gaussian, ranks are the better one."""
    return training.ranks if name in ("ranks", "paper") else training.smooth


def plan_chains(training: TrainingSet, sampled: np.ndarray, hidden: np.ndarray) -> Plan:
    """The structures that are worth a try on this table, of which the regression serves the `sampled` columns.

    `hidden` (n, p) marks the readings that they will be tried on.
    """
    problem = training.problem
    n = len(problem.values)
    varying = problem.varying
    marginals = training.smooth.marginals
    estimated = varying[problem.scored[varying]]
    # The regression sees all columns at once, and at far less cost. Beside it, chains need only the most related.
    all_sampled = np.isin(estimated, sampled).all()
    if all_sampled:
        varying = _with_most_related(np.where(hidden, np.nan, marginals.scores), estimated, varying)
    blocks = [block for block in related_columns(marginals.scores, varying) if problem.scored[block].any()]
    plan: Plan = {"sparse": [(block, Sparse) for block in blocks]}
    if marginals.smooth.any() and len(varying) > 1:
        plan["ranks"] = plan["sparse"]

    terms = candidate_terms(problem.context)
    rng = Stream.TERMS.for_every_seed()
    found = [detect_terms(terms, training.smooth.block(block).known, rng) if terms else [] for block in blocks]
    if any(found):
        starts: list[Start] = [partial(Drift, terms=own) if own else Sparse for own in found]
        plan["drift"] = list(zip(blocks, starts, strict=True))

    narrow = [part for block in blocks for part in related_columns(marginals.scores, block, WIDEST_MIXTURE)]
    if regime_count(n, len(narrow[0])) > 1 and len(varying) > 1:
        plan["mixture"] = [(block, Mixture) for block in narrow if problem.scored[block].any()]
    if len(varying) > min(WIDEST, max(n / 2, 12)) and n >= 6 and not all_sampled:
        plan["low_rank"] = [(varying, LowRank)]
    return plan


def _with_most_related(scores: np.ndarray, estimated: np.ndarray, columns: np.ndarray) -> np.ndarray:
    others = np.setdiff1d(columns, estimated)
    filled = np.nan_to_num(scores)
    sizes = np.sqrt((~np.isnan(scores[:, estimated])).T @ filled[:, others] ** 2 + 1)
    closeness = (np.abs(filled[:, estimated].T @ filled[:, others]) / sizes).max(axis=0)
    return np.union1d(estimated, others[np.argsort(-closeness, kind="stable")[:_MOST_RELATED]])


def try_fold(training: TrainingSet, plan: Plan, names: list[str], fold: int) -> tuple[Chains, list[Component]]:
    """One chain for each block of the named structures. The others start from the single Gaussian's table."""
    if not names:
        return {}, []
    completed = np.nan_to_num(training.smooth.marginals.scores)

    def warm(task: tuple[str, int]) -> Chain:
        name, number = task
        columns, start = plan[name][number]
        rng = training.problem.settings.generator(Stream.CHAINS, fold, list(PRIOR_WEIGHTS).index(name), number)
        table = None if name in _SINGLE_GAUSSIANS else completed[:, columns]
        chain = Chain(scale_of(training, name).block(columns), start, rng, table)
        chain.warm_up(_LEAST_WARM_ROUNDS, _MOST_WARM_ROUNDS)
        for _ in range(_TRIAL_ROUNDS if name in names and len(chain.block.wanted) else 0):
            chain.run_round(keep=True)
        return chain

    def run(stage: list[str]) -> Chains:
        tasks = [(name, number) for name in stage for number in range(len(plan[name]))]
        warmed = iter(map_on_threads(warm, tasks, training.threads))
        return {name: [[next(warmed)] for _ in plan[name]] for name in stage}

    later = [name for name in names if name not in _SINGLE_GAUSSIANS]
    chains = run([name for name in _SINGLE_GAUSSIANS if name in names or (name == "sparse" and later)])
    for [chain] in chains.get("sparse", []):
        completed[:, chain.block.columns] = chain.completed()
    chains |= run(later)
    components = [scale_of(training, name).component([own for own in chains[name] if own[0].trace]) for name in names]
    return chains, components


def put_readings_back(training: TrainingSet, chains: Chains, blend: Blend, for_new_rows: bool) -> Chains:
    """Moves the chains to the whole table, and drops the blocks that have nothing to estimate there."""
    # A structure has to converge where it counts: in the columns where its weight is at least half the largest.
    weights = blend.weights[1:]
    counts = weights >= weights.max(axis=0) / 2
    for (name, blocks), watched in zip(chains.items(), counts, strict=False):
        for chain in (chain for block in blocks for chain in block):
            chain.move_to(scale_of(training, name).block(chain.block.columns), watched)
    return {
        name: [block for block in blocks if len(block[0].block.wanted) or for_new_rows]
        for name, blocks in chains.items()
    }
