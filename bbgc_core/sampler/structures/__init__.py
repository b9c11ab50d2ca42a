"""Models of a table's scores, one a module. They differ in step B, and in the Gaussians that they hand to step A."""

from typing import Protocol

import numpy as np

from bbgc_core.sampler.cells import Scores


class Structure(Protocol):
    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        """Step B: the structure's own unknowns, given the completed scores."""

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        """Step A: every score that is not fixed. Leaves their conditional means, and their variances if asked."""

    @property
    def parameters(self) -> "Parameters":
        """The current draw."""


class Parameters(Protocol):
    """One draw of a structure: enough to fill the gaps of rows that it has not seen."""

    def condition(self, scores: Scores, rng: np.random.Generator, variances: bool) -> object:
        """Step A under these parameters."""
