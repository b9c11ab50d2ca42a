"""Rubin's rules: one estimate and its uncertainty, from the same analysis of several completed tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bbgc_core.inputs.intervals import tail_of


@dataclass(frozen=True)
class Pooled:
    """Each figure is a number, an array or a Series, as one table's estimates were."""

    estimate: Any
    variance: Any
    degrees_of_freedom: Any
    missing_information: Any  # The share of the information that the gaps cost.

    @property
    def standard_error(self) -> Any:
        return np.sqrt(self.variance)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Central, from Student's t."""
        reach = stdtrit(self.degrees_of_freedom, 1 - tail_of(level)) * self.standard_error
        return self.estimate - reach, self.estimate + reach


def pool(estimates: Any, variances: Any, complete_df: float | None = None) -> Pooled:
    """Pools one estimate, and its squared standard error, from each completed table.

    Give the analysis's own degrees of freedom as `complete_df` where they are few (Barnard and Rubin 1999).
    """
    points = np.asarray(estimates, float)
    squares = np.asarray(variances, float)
    if points.shape != squares.shape:
        raise ValueError(f"The estimates have shape {points.shape}, but their variances {squares.shape}.")
    if not points.ndim or len(points) < 2:
        raise ValueError("Pooling needs the estimates of at least two completed tables.")
    if (squares < 0).any():
        raise ValueError("A variance is negative. Give squared standard errors.")
    m = len(points)
    between = (1 + 1 / m) * points.var(axis=0, ddof=1)
    total = squares.mean(axis=0) + between
    share = between / np.maximum(total, np.finfo(float).tiny)
    with np.errstate(divide="ignore"):
        inverse = share**2 / (m - 1)
        if complete_df is not None:
            inverse = inverse + (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
        freedom = 1 / inverse
    figures = [points.mean(axis=0), total, freedom, share + (1 - share) * 2 / (freedom + 3)]
    first = estimates.iloc[0] if isinstance(estimates, pd.DataFrame | pd.Series) else estimates[0]
    return Pooled(*(pd.Series(figure, first.index) for figure in figures) if isinstance(first, pd.Series) else figures)
