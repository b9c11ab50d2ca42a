"""A structure's chains over a table's blocks: how long they run, and what they say together."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.problem import Settings
from bbgc_core.sampler.chain import ITERATIONS_PER_ROUND, Chain
from bbgc_core.sampler.diagnostics import Diagnostics, ess, rhat
from bbgc_core.threads import map_on_threads, spans

_HIGHEST_RHAT = 1.05
_LEAST_ESS = 24
_ITERATIONS_PER_DRAW = 3

ChainsByBlock = list[list[Chain]]  # Of one structure: for each block of columns, its chains.


def standard_normals(cells: int) -> np.ndarray:
    """(2, cells): a mean of 0 and an sd of 1, which is all that is known of a score that nothing predicts."""
    return np.array([[0.0], [1.0]]).repeat(cells, axis=1)


def normals_of(blocks: ChainsByBlock, cells: int, threads: int = 1) -> np.ndarray:
    """(2, cells): the mean and sd of each wanted cell's score. Standard normal in a column that no block holds."""
    normals = standard_normals(cells)

    def pool(task: tuple[list[Chain], slice]) -> None:
        chains, span = task
        mean, square = np.mean([chain.moments(span) for chain in chains], axis=0)
        normals[:, chains[0].block.positions[span]] = mean, np.sqrt(np.maximum(square - mean**2, 1e-10))

    tasks = [(chains, span) for chains in blocks for span in spans(len(chains[0].block.wanted))]
    map_on_threads(pool, tasks, threads)
    return normals


@dataclass(frozen=True)
class _Agreement:
    rhat: float
    ess: float
    iterations: int

    @classmethod
    def of(cls, chains: list[Chain]) -> "_Agreement":
        draws = np.array([np.concatenate(chain.trace) for chain in chains], float)
        if not draws.size:
            return cls(1.0, np.inf, draws.shape[1])
        return cls(float(np.median(rhat(draws))), float(np.median(ess(draws))), draws.shape[1])

    @property
    def reached(self) -> bool:
        return self.rhat <= _HIGHEST_RHAT and self.ess >= _LEAST_ESS


def run_until_agreed(blocks: ChainsByBlock, rounds: int, settings: Settings, threads: int) -> Diagnostics:
    """Keeps `rounds` rounds, then half as many again for as long as a block's chains disagree, up to the cap.

    The blocks may be those of several structures. Returns the diagnostics of the worst, without weights.
    """
    cap = settings.max_iterations // ITERATIONS_PER_ROUND
    running = list(range(len(blocks)))
    agreements: dict[int, _Agreement] = {}

    def run(chain: Chain) -> None:
        while len(chain.trace) < min(rounds, cap):
            chain.run_round(keep=True)

    while running:
        map_on_threads(run, [chain for block in running for chain in blocks[block]], threads)
        agreements |= {block: _Agreement.of(blocks[block]) for block in running}
        running = [block for block in running if rounds < cap and not agreements[block].reached]
        rounds += math.ceil(rounds / 2)
    return _diagnostics([agreement for agreement in agreements.values() if agreement.ess < np.inf], settings.chains)


def _diagnostics(agreements: list[_Agreement], chains: int) -> Diagnostics:
    if not agreements:
        return Diagnostics()
    worst = _Agreement(
        rhat=max(agreement.rhat for agreement in agreements),
        ess=min(agreement.ess for agreement in agreements),
        iterations=max(agreement.iterations for agreement in agreements),
    )
    message = (
        f"The chains agreed after {worst.iterations} iterations."
        if worst.reached
        else f"The chains hit the cap of {worst.iterations} iterations with R-hat {worst.rhat:.3f} (aim: at most "
        f"{_HIGHEST_RHAT}) and {worst.ess:.0f} effective draws (aim: {_LEAST_ESS}). "
        "Their estimates may still move with the seed."
    )
    return Diagnostics(chains, worst.iterations, worst.rhat, worst.ess, worst.reached, message)


def joint_deviates(blocks: ChainsByBlock, normals: np.ndarray) -> Iterator[np.ndarray]:
    """Endless draws of all wanted cells together, in sd from their means. `normals` is what `normals_of` gave.

    Copies of the chains go on, in turn, so a second call gives the same draws.
    """
    shared = {id(part): part for chains in blocks for part in (chains[0].block, chains[0].block.known)}
    copies = copy.deepcopy(blocks, shared)
    means, sds = normals
    turn = 0
    while True:
        scores = means.copy()
        for chains in copies:
            chain = chains[turn % len(chains)]
            chain.run_round(keep=False, iterations=_ITERATIONS_PER_DRAW)
            scores[chain.block.positions] = chain.completed().take(chain.block.wanted)
        yield (scores - means) / sds
        turn += 1
