"""What a variable's estimates lean on, within its strata: other variables, groups and time."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.regression.process import LocalFit
from bbgc_core.regression.terms import TermSource

_MOST_DRIVERS = 20
_ROWS_TO_JUDGE_BY = 1200
_CLEAR = 6.0  # The squared t statistic of a slope that counts.


@dataclass(frozen=True)
class Leaning:
    """Of one variable. Variances and effects are on the scale that its structure works on."""

    columns: np.ndarray  # Of the variables that it leans on.
    variances: np.ndarray  # What each of those explains.
    effects: np.ndarray  # (asked rows, columns): how far each reading moves each estimate from an ordinary unit's
    others: dict[TermSource, float]  # What each group, and time, explains.


def leaning_of_regression(fit: LocalFit, asked: np.ndarray) -> Leaning:
    """The part of the estimates that comes from sensors is split by fitting it with a parabola in each."""
    units = fit.process.units
    rows = units.context.order[-_ROWS_TO_JUDGE_BY:]
    rows = np.union1d(rows, fit.rows[-_ROWS_TO_JUDGE_BY:])
    parts = fit.parts(rows)
    of_sensors = parts.pop("sensors", None)
    others = _of_groups_and_time(parts, units.context.labels[rows])
    if units.sensors is None or of_sensors is None:
        return Leaning(np.zeros(0, int), np.zeros(0), np.zeros((len(asked), 0)), others)

    leading = fit.leading_sensors(_MOST_DRIVERS)
    values = units.sensors.values[:, leading].astype(float)
    shapes = np.stack([values, values**2], axis=2)
    shapes -= shapes[rows].mean(axis=0)
    design = shapes[rows].reshape(len(rows), -1)
    ridge = 0.02 * len(rows) * np.eye(design.shape[1])
    coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ of_sensors).reshape(-1, 2)
    effects = (shapes * coefficients).sum(axis=2)
    return Leaning(units.sensors.columns[leading], _shared_out(effects[rows]), effects[asked], others)


def leaning_of_chain(
    scores: np.ndarray,
    gaps: np.ndarray,
    column: int,
    asked: np.ndarray,
    shifts: dict[TermSource, np.ndarray],
    labels: np.ndarray,
) -> Leaning:
    """From a chain's completed table: a regression on the columns that the asked rows mostly have.

    Args:
        scores: (n, p), less the shifts, and centred. The leaning's `columns` are positions among these.
        gaps: (n, p).
        column: The variable's position.
        asked: The rows in which it is estimated.
        shifts: (n, p) for each group, and time, that the chain models.
        labels: (n, groups).
    """
    read = ~gaps[:, column]
    candidates = np.flatnonzero(gaps[asked].mean(axis=0) <= 0.5)
    target = scores[read, column]
    known = scores[np.ix_(read, candidates)]
    closeness = np.abs(target @ known) / np.maximum(np.linalg.norm(known, axis=0), 1e-9)
    nearest = np.argsort(-closeness, kind="stable")[: min(_MOST_DRIVERS, read.sum() // 4)]
    chosen = candidates[nearest]
    design = known[:, nearest].astype(float)
    inverse = np.linalg.inv(design.T @ design + (0.02 * read.sum() + 1) * np.eye(len(chosen)))
    slopes = inverse @ design.T @ target
    noise = np.mean((target - design @ slopes) ** 2)
    slopes *= slopes**2 > _CLEAR * noise * inverse.diagonal()
    effects = scores[:, chosen] * slopes
    others = _of_groups_and_time({source: shift[:, column] for source, shift in shifts.items()}, labels)
    return Leaning(chosen, _shared_out(effects), effects[asked], others)


def _of_groups_and_time(parts: dict[TermSource, np.ndarray], labels: np.ndarray) -> dict[TermSource, float]:
    """The variance of each part. Of a tool's own drift, its mean is the tool's, and the rest is time's."""
    variances: dict[TermSource, float] = {}
    of_time = parts.get("time", np.zeros(len(labels)))
    for group, part in parts.items():
        if isinstance(group, int):
            codes = labels[:, group] + 1
            levels = (np.bincount(codes, part) / np.maximum(np.bincount(codes), 1))[codes]
            variances[group] = float(levels.var())
            of_time = of_time + part - levels
    return variances | {"time": float(of_time.var())}


def _shared_out(effects: np.ndarray) -> np.ndarray:
    """The variance of the effects' sum, split in proportion to their own. Related sensors share what they explain."""
    own = effects.var(axis=0)
    return own * effects.sum(axis=1).var() / max(own.sum(), 1e-30)
