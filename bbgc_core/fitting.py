"""A fit: what either model leaves behind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bbgc_core.calibration import Calibration
from bbgc_core.diagnostics import Diagnostics
from bbgc_core.members import Member, joint_deviates
from bbgc_core.predictive import Component, Predictive
from bbgc_core.problem import Problem
from bbgc_core.trials import Trial
from bbgc_core.views import View

PLAIN = "marginal"  # The structure in which nothing predicts a column.
# Streams of random numbers.
HIDING, CHAINS, SIGHTING, SAMPLING, CORRELATION = range(5)

Tested = tuple[Trial, np.ndarray, Calibration]  # A fold, with weights and a calibration that it had no say in.


@dataclass(frozen=True)
class Fit:
    view: View
    names: list[str]  # Of the predictive's components.
    members: dict[str, Member]
    predictive: Predictive
    diagnostics: Diagnostics
    tested: Callable[[], list[Tested]]

    def draws(self) -> Iterator[np.ndarray]:
        """Endless joint draws of the wanted cells.

        Each cell follows its weighted distribution. How the cells vary together comes from one structure a draw,
        chosen by weight. That is never the plain marginal: gaps that nothing predicts may still depend on each other.
        """
        predictive, rng = self.predictive, self.view.problem.settings.generator(SAMPLING)
        sampled = [self.names.index(name) for name in self.members]
        sources = [joint_deviates(self.members[self.names[s]], predictive.components[s].normals) for s in sampled]
        chances = np.array([self.diagnostics.weights[self.names[s]] for s in sampled]) + 1e-6
        while True:
            deviates = np.zeros(len(predictive.columns))
            if sources:
                deviates = next(sources[rng.choice(len(sources), p=chances / chances.sum())])
            # A chain's draw of a censored cell is already truncated, and would be so twice.
            deviates[predictive.stated] = rng.standard_normal(len(predictive.stated))
            yield predictive.at(deviates[:, None])[:, 0]


def censored_cells(problem: Problem) -> np.ndarray | None:
    return None if problem.censored is None else problem.censored[:, *problem.cells]


def trial_of(view: View, components: list[Component]) -> Trial:
    rows, columns = view.cells
    problem = view.problem
    return Trial(
        rows, columns, problem.values[rows, columns], view.column_means[columns], components, problem.variables
    )
