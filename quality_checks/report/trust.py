"""Held-out scores in words."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quality_checks.missingness.table import Floats
from quality_checks.rules import Rules
from quality_checks.validation import FEWEST_SCORED_CELLS, overall_error, too_narrow

# Held-out errors, where the simple rule has 1.
_GOOD = 0.7
_SLIGHT = 0.88
_FAIR = 0.98
_TONES = ("poor", "fair", "good", "unknown")
_NO_BETTER = "No better than the simple rule"
TOO_NARROW = "Overconfident"


@dataclass(frozen=True)
class Trust:
    """`tone` is good, fair, poor or unknown. `error` is against the simple rule."""

    tone: str
    words: str
    error: float = math.nan
    error_vs_mean: float = math.nan
    coverage: float = math.nan
    is_needed: bool = True

    @property
    def order(self) -> tuple[int, float]:
        """The least trusted come first."""
        return _TONES.index(self.tone), -np.nan_to_num(self.error)

    @property
    def adds_nothing(self) -> bool:
        return self.words == _NO_BETTER


UNTESTED = Trust("unknown", "Too few readings to tell")
NOT_NEEDED = Trust("unknown", "Not needed: no gaps", is_needed=False)
NOT_ESTIMATED = Trust("unknown", "Turned off", is_needed=False)
CONSTANT = Trust("unknown", "A constant")


def trust_in(scores: pd.DataFrame, rules: Rules, weights: Floats | None = None) -> Trust:
    """Of one or more rows of `recent_scores`."""
    weights = np.ones(len(scores)) if weights is None else weights
    error = overall_error(scores["error_vs_simple"].to_numpy(float), weights)
    error_vs_mean = overall_error(scores["relative_error"].to_numpy(float), weights)
    coverage = float(np.average(scores["coverage"], weights=weights))
    # Fits share most of their window, so several of them are little more evidence than one.
    cells = float(weights.sum() ** 2 / (weights**2 * scores["fits"] / scores["cells"]).sum())
    if cells >= FEWEST_SCORED_CELLS and too_narrow(rules, coverage, cells):
        tone, words = "poor", TOO_NARROW
    else:
        tone, words = _against_the_simple_rule(scores, error, rules)
    return Trust(tone, words, error, error_vs_mean, coverage)


def contradicted(trust: Trust) -> Trust:
    """The same figures, for estimates whose track record is worse than they claimed."""
    return replace(trust, tone="poor", words="Missed later readings", is_needed=True)


def _against_the_simple_rule(scores: pd.DataFrame, error: float, rules: Rules) -> tuple[str, str]:
    if math.isnan(error):
        return "unknown", UNTESTED.words if scores["compared"].any() else "From an older model: not compared"
    if error > rules.checks.max_error_vs_simple and error > 1:
        return "poor", "Worse than the simple rule"
    if error >= _FAIR:
        return "fair", _NO_BETTER
    if not scores["beats_simple"].eq(True).any():
        return "unknown", "Unproven"
    if error > _SLIGHT:
        return "fair", "A little better than the simple rule"
    return "good", "Better than the simple rule" if error > _GOOD else "Far better than the simple rule"
