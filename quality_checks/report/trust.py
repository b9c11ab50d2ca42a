"""Held-out scores in words."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quality_checks.validation import FEWEST_SCORED_CELLS, overall_error, too_narrow
from quality_checks.window import Rules

_GOOD, _FAIR = 0.7, 0.97


@dataclass(frozen=True)
class Trust:
    """`tone` is good, fair, poor or unknown."""

    tone: str
    words: str
    error: float = math.nan
    coverage: float = math.nan


def trust_in(scores: pd.DataFrame, rules: Rules) -> Trust:
    """Of one or more rows of quality.recent_validation."""
    if scores.empty:
        return Trust("unknown", "Not tested")
    cells = scores["cells"].to_numpy(float)
    error = overall_error(scores["relative_error"].to_numpy(float), cells)
    coverage = float(np.average(scores["coverage"], weights=cells))
    # Fits share most of their window, so several of them are little more evidence than one.
    distinct = float((cells / scores["fits"]).sum())
    if distinct >= FEWEST_SCORED_CELLS and too_narrow(rules, coverage, distinct):
        return Trust("poor", "Intervals too narrow", error, coverage)
    if math.isnan(error):
        return Trust("unknown", "Does not vary", error, coverage)
    if error >= _FAIR:
        return Trust("poor", "No better than the average", error, coverage)
    if not scores["beats_mean"].any():
        return Trust("unknown", "Too little evidence to tell", error, coverage)
    if error > _GOOD:
        return Trust("fair", "Better than the average", error, coverage)
    return Trust("good", "Far better than the average", error, coverage)
