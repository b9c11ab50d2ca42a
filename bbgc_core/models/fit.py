"""A fit: what either model leaves behind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bbgc_core.constraints.imposing import ConstrainedGaps, Constraints
from bbgc_core.evidence.novelty import Novelty
from bbgc_core.evidence.trials import Blend, Trial
from bbgc_core.inputs.problem import Problem, Stream
from bbgc_core.models.training import TrainingSet
from bbgc_core.regression.structure import Regression
from bbgc_core.sampler.diagnostics import Diagnostics
from bbgc_core.sampler.predictive import Component, Predictive
from bbgc_core.sampler.runs import ChainsByBlock, joint_deviates

PLAIN = "marginal"  # The structure in which nothing predicts a column.


@dataclass(frozen=True)
class Fit:
    training: TrainingSet
    names: list[str]  # Of the structures, in the order of the predictive's components.
    chains: dict[str, ChainsByBlock]  # Of those that were sampled.
    predictive: Predictive
    diagnostics: Diagnostics
    trials: Callable[[], list[tuple[Trial, Blend]]]  # Each fold of hidden readings, with a blend that it had no say in.
    regression: Regression | None = None
    novelty: Novelty | None = None  # None if it was not needed to widen intervals.
    constraints: Constraints = field(default_factory=Constraints)
    constrained: ConstrainedGaps | None = None  # What those say of the wanted cells.

    @property
    def guessed(self) -> np.ndarray:
        """A mask of the wanted cells whose stratum has no reading, and that no relation fixes."""
        return self.training.unread if self.constrained is None else self.training.unread & ~self.constrained.fixed

    def draws(self, predictive: Predictive) -> Iterator[np.ndarray]:
        """Endless joint draws of the wanted cells, each from its distribution in this fit's or a saved `predictive`."""
        rng = self.training.problem.settings.generator(Stream.BRIDGES)
        for deviates in self._joint_deviates():
            draw = predictive.at(deviates[:, None])[:, 0]
            if self.constrained is not None and predictive.tabulated is not None:
                draw = self.constrained.obeyed_by(draw, predictive.tabulated, rng)
            yield draw

    def _joint_deviates(self) -> Iterator[np.ndarray]:
        """Endless draws of the wanted cells' deviates. `Predictive.at` turns one into values.

        How the cells vary together comes from one structure a draw, chosen by weight. That is never the plain
        marginal: gaps that nothing predicts may still depend on each other.
        """
        predictive = self.predictive
        rng = self.training.problem.settings.generator(Stream.SAMPLING)
        components = dict(zip(self.names, predictive.components, strict=True))
        sources = [joint_deviates(blocks, components[name].normals) for name, blocks in self.chains.items()]
        chances = np.array([self.diagnostics.weights[name] for name in self.chains]) + 1e-6
        regressed = self.regression.deviates(rng) if self.regression else None
        while True:
            deviates = np.zeros(len(predictive.columns))
            if sources:
                deviates = next(sources[rng.choice(len(sources), p=chances / chances.sum())])
            if self.regression and regressed:
                cells = self.regression.cells
                of_chains = predictive.weights[[self.names.index(name) for name in self.chains]].sum(axis=0)
                if rng.random() >= of_chains[list(self.regression.fits)].mean():
                    deviates[cells] = next(regressed)[cells]
            self.training.draw_unknown_levels(deviates, rng)
            # A chain's draw of a censored cell is already truncated, and would be so twice.
            deviates[predictive.stated] = rng.standard_normal(len(predictive.stated))
            yield deviates


def predictive_of(problem: Problem, components: list[Component], blend: Blend) -> Predictive:
    """The distribution of the problem's wanted gaps."""
    rows, columns = problem.cells
    censored = None if problem.censored is None else problem.censored[:, rows, columns]
    return Predictive(columns, problem.variables, components, blend.weights, blend.calibration, censored)
