"""Fills the gaps of rows that a fit has not seen, from draws of its parameters."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.calibration import Calibration
from bbgc_core.cells import Cells, Scores
from bbgc_core.fitting import Fit
from bbgc_core.marginals import scores_on
from bbgc_core.members import normals_of
from bbgc_core.predictive import Component, Predictive, component_of
from bbgc_core.problem import positions_of
from bbgc_core.structures import Parameters
from bbgc_core.variables import Variables

_DRAWS_PER_CHAIN = 8

BlockDraws = tuple[np.ndarray, list[Parameters]]  # A block's columns, and draws of their structure.


@dataclass(frozen=True)
class Filler:
    """A row's estimates depend on that row alone, and on no random number."""

    variables: Variables
    curves: list[np.ndarray]  # For each structure.
    column_means: np.ndarray
    structures: list[list[BlockDraws]]  # The plain marginal has no blocks.
    weights: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Filler":
        structures = [
            [
                (chains[0].block.columns, [draw for chain in chains for draw in chain.draws[-_DRAWS_PER_CHAIN:]])
                for chains in fit.members.get(name, [])
            ]
            for name in fit.names
        ]
        curves = [component.curves for component in fit.predictive.components]
        return cls(fit.predictive.variables, curves, fit.view.column_means, structures, fit.predictive.weights)

    def fill(self, values: np.ndarray) -> None:
        """In place. values is (n, p), with NaN at gaps."""
        incomplete = np.flatnonzero(np.isnan(values).any(axis=1))
        if not len(incomplete):
            return
        part = values[incomplete]
        rows, columns = positions_of(np.isnan(part))
        components = [
            component_of(curves, _normals(blocks, curves, part)[:, rows, columns].copy(), columns, self.variables)
            if blocks
            else Component(curves, normals_of([], len(rows)), self.column_means[columns])
            for blocks, curves in zip(self.structures, self.curves, strict=True)
        ]
        predictive = Predictive(columns, self.variables, components, self.weights, Calibration.none(part.shape[1]))
        values[incomplete[rows], columns] = predictive.completed


def _normals(blocks: list[BlockDraws], curves: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(2, n, p): the mean and sd of each gap's score."""
    scores = np.transpose([scores_on(*pair) for pair in zip(curves, values.T, strict=True)])
    scores = np.where(np.isnan(values), np.nan, scores.clip(-8, 8))
    normals, unused = np.zeros((2, *scores.shape)), np.random.default_rng(0)
    for columns, draws in blocks:
        table, mean, square = Scores(Cells(scores[:, columns])), np.zeros(1), np.zeros(1)
        for draw in draws:
            draw.condition(table, unused, variances=True)
            mean, square = mean + table.means, square + table.means.astype(float) ** 2 + table.variances
        mean, square = mean / len(draws), square / len(draws)
        normals[:, :, columns] = mean, np.sqrt(np.maximum(square - mean**2, 0))
    return normals
