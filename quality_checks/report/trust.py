"""Held-out scores in words."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quality_checks.missingness.table import Floats
from quality_checks.rules import Rules
from quality_checks.validation import FEWEST_SCORED_CELLS, overall_error, too_narrow

# Held-out errors, where the plain average has 1.
_GOOD = 0.7
_SLIGHT = 0.88
_FAIR = 0.98


@dataclass(frozen=True)
class Trust:
    """`tone` is good, fair, poor or unknown."""

    tone: str
    words: str
    error: float = math.nan
    coverage: float = math.nan


UNTESTED = Trust("unknown", "Not tested")
NOT_NEEDED = Trust("unknown", "Not needed: no gaps")
NOT_ESTIMATED = Trust("unknown", "Turned off")
CONSTANT = Trust("unknown", "A constant")
TOO_NARROW = "Overconfident"


def trust_in(scores: pd.DataFrame, rules: Rules, weights: Floats | None = None) -> Trust:
    """Of one or more rows of quality.recent_validation."""
    weights = np.ones(len(scores)) if weights is None else weights
    error = overall_error(scores["relative_error"].to_numpy(float), weights)
    coverage = float(np.average(scores["coverage"], weights=weights))
    # Fits share most of their window, so several of them are little more evidence than one.
    cells = float(weights.sum() ** 2 / (weights**2 * scores["fits"] / scores["cells"]).sum())
    if cells >= FEWEST_SCORED_CELLS and too_narrow(rules, coverage, cells):
        return Trust("poor", TOO_NARROW, error, coverage)
    if error >= _FAIR:
        return Trust("poor", "No better than the average", error, coverage)
    if math.isnan(error) or not scores["beats_mean"].any():
        return Trust("unknown", "Unproven", error, coverage)
    if error > _GOOD:
        words = "A little better than the average" if error > _SLIGHT else "Better than the average"
        return Trust("fair", words, error, coverage)
    return Trust("good", "Far better than the average", error, coverage)
