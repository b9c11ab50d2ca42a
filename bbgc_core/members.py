"""A structure's chains over a table's blocks: how long they run, and what they say."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bbgc_core.chain import ITERATIONS_PER_ROUND, Chain
from bbgc_core.diagnostics import Diagnostics, ess, rhat
from bbgc_core.problem import Settings
from bbgc_core.threads import each, spans

_HIGHEST_RHAT = 1.05
_LEAST_ESS = 24
_ITERATIONS_PER_DRAW = 3

Member = list[list[Chain]]  # For each block, its chains.


def normals_of(member: Member, cells: int, threads: int = 1) -> np.ndarray:
    """(2, cells): the mean and sd of each wanted cell's score. Standard normal in a column that no block holds."""
    normals = np.array([[0.0], [1.0]]).repeat(cells, axis=1)

    def pool(task: tuple[list[Chain], slice]) -> None:
        chains, span = task
        mean, square = np.mean([chain.moments(span) for chain in chains], axis=0)
        normals[:, chains[0].block.positions[span]] = mean, np.sqrt(np.maximum(square - mean**2, 1e-10))

    each(pool, [(chains, span) for chains in member for span in spans(len(chains[0].block.wanted))], threads)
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


def run_until_agreed(members: list[Member], rounds: int, settings: Settings, threads: int) -> Diagnostics:
    """Keeps `rounds` rounds, then half as many again for as long as a block's chains disagree, up to the cap."""
    blocks = [chains for member in members for chains in member]
    cap, running = settings.max_iterations // ITERATIONS_PER_ROUND, list(range(len(blocks)))
    agreements: dict[int, _Agreement] = {}

    def run(chain: Chain) -> None:
        while len(chain.trace) < min(rounds, cap):
            chain.run_round(keep=True)

    while running:
        each(run, [chain for block in running for chain in blocks[block]], threads)
        agreements |= {block: _Agreement.of(blocks[block]) for block in running}
        running = [block for block in running if rounds < cap and not agreements[block].reached]
        rounds += -(-rounds // 2)
    if not (found := [agreement for agreement in agreements.values() if agreement.ess < np.inf]):
        return Diagnostics()
    worst = _Agreement(max(a.rhat for a in found), min(a.ess for a in found), max(a.iterations for a in found))
    message = (
        f"The chains agreed after {worst.iterations} iterations."
        if worst.reached
        else f"The chains hit the cap of {worst.iterations} iterations with R-hat {worst.rhat:.3f} (aim: at most "
        f"{_HIGHEST_RHAT}) and {worst.ess:.0f} effective draws (aim: {_LEAST_ESS}). "
        "Their estimates may still move with the seed."
    )
    return Diagnostics(settings.chains, worst.iterations, worst.rhat, worst.ess, worst.reached, message)


def joint_deviates(member: Member, normals: np.ndarray) -> Iterator[np.ndarray]:
    """Endless draws of all wanted cells together, in sd from their means. Copies of the chains go on, in turn."""
    shared = {id(part): part for chains in member for part in (chains[0].block, chains[0].block.cells)}
    copies, turn = copy.deepcopy(member, shared), 0
    while True:
        scores = normals[0].copy()
        for chains in copies:
            chain = chains[turn % len(chains)]
            chain.run_round(keep=False, iterations=_ITERATIONS_PER_DRAW)
            scores[chain.block.positions] = chain.completed().take(chain.block.wanted)
        yield (scores - normals[0]) / normals[1]
        turn += 1
