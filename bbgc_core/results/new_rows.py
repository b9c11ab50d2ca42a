"""Fills the gaps of rows that a fit has not seen, from draws of its parameters."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.constraints.imposing import Constraints
from bbgc_core.constraints.relations import Relations
from bbgc_core.inputs.problem import positions_of
from bbgc_core.inputs.variables import Variables
from bbgc_core.marginals.curves import scores_on
from bbgc_core.models.fit import Fit
from bbgc_core.sampler.cells import KnownScores, Scores
from bbgc_core.sampler.chain import Chain
from bbgc_core.sampler.predictive import Calibration, Component, Predictive, component_of
from bbgc_core.sampler.runs import standard_normals
from bbgc_core.sampler.structures import Parameters

_DRAWS_PER_CHAIN = 8

BlockDraws = tuple[np.ndarray, list[Parameters]]  # A block's columns, and draws of their structure.


@dataclass(frozen=True)
class RowFiller:
    """A row's estimates depend on that row alone, and on no random number."""

    variables: Variables
    curves: list[np.ndarray]  # For each structure.
    column_means: np.ndarray
    structures: list[list[BlockDraws]]  # The plain marginal has no blocks.
    weights: np.ndarray
    relations: Relations | None = None

    @classmethod
    def of(cls, fit: Fit) -> "RowFiller":
        """From a fit that was made `for_new_rows`."""
        predictive = fit.predictive
        structures = [[_last_draws(chains) for chains in fit.chains.get(name, [])] for name in fit.names]
        curves = [component.curves for component in predictive.components]
        means = fit.training.column_means
        return cls(predictive.variables, curves, means, structures, predictive.weights, fit.constraints.relations)

    def fill(self, values: np.ndarray) -> None:
        """Replaces each NaN of `values` (n, p) with its estimate, in place."""
        incomplete = np.flatnonzero(np.isnan(values).any(axis=1))
        if not len(incomplete):
            return
        table = values[incomplete]
        rows, columns = positions_of(np.isnan(table))
        components = [
            component_of(curves, _normals(blocks, curves, table)[:, rows, columns].copy(), columns, self.variables)
            if blocks
            else Component(curves, standard_normals(len(rows)), self.column_means[columns])
            for blocks, curves in zip(self.structures, self.curves, strict=True)
        ]
        predictive = Predictive(columns, self.variables, components, self.weights, Calibration.none(table.shape[1]))
        if constrained := Constraints(self.relations).on(table, (rows, columns), self.variables):
            predictive = constrained.imposed_on(predictive)
        values[incomplete[rows], columns] = predictive.completed


def _last_draws(chains: list[Chain]) -> BlockDraws:
    return chains[0].block.columns, [draw for chain in chains for draw in chain.draws[-_DRAWS_PER_CHAIN:]]


def _normals(blocks: list[BlockDraws], curves: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(2, n, p): the mean and sd of each gap's score."""
    scores = np.transpose([scores_on(curve, column) for curve, column in zip(curves, values.T, strict=True)])
    scores = np.where(np.isnan(values), np.nan, scores.clip(-8, 8))
    normals = np.zeros((2, *scores.shape))
    rng = np.random.default_rng(0)  # Step A also draws, but only its means and variances are used.
    for columns, draws in blocks:
        table = Scores(KnownScores(scores[:, columns]))
        mean = np.zeros(table.means.shape)
        square = np.zeros(table.means.shape)
        for draw in draws:
            draw.condition(table, rng, variances=True)
            mean += table.means
            square = square + table.means.astype(float) ** 2 + table.variances
        mean /= len(draws)
        square /= len(draws)
        normals[:, :, columns] = mean, np.sqrt(np.maximum(square - mean**2, 0))
    return normals
