"""What a fit says of the gaps in the units that it was asked about."""

from dataclasses import dataclass
from typing import Self

import numpy as np

AT_RISK = 0.2
"""From this chance of being out of spec, an estimate is drawn in red and called for measuring."""
LEAST_RISK = 0.01
"""From this chance, a unit is listed at all."""
NOVEL_ABOVE = 0.99
HOLD_RISK = 0.5
"""A unit that is more likely out of spec than not is to be held until it is measured."""


@dataclass(frozen=True)
class GapEstimates:
    """The figures are (units, variables), and are NaN wherever nothing was estimated, so also at every reading."""

    is_estimated: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_out_of_spec: np.ndarray
    novelty: np.ndarray
    beats_mean: np.ndarray
    """By variable: whether its estimates beat its mean on held-out readings."""
    error_vs_simple: np.ndarray
    """By variable: their held-out error over the simple rule's. NaN with too few readings to tell."""
    beats_simple: np.ndarray
    """By variable: whether they are shown to beat that rule. It says nothing where `error_vs_simple` is NaN."""

    @classmethod
    def empty(cls, units: int, variables: int) -> Self:
        """No estimate for any cell."""
        nothing = np.broadcast_to(np.nan, (units, variables))
        return cls(
            is_estimated=np.zeros((units, variables), bool),
            value=nothing,
            sd=nothing,
            lower=nothing,
            upper=nothing,
            p_out_of_spec=nothing,
            novelty=nothing,
            beats_mean=np.zeros(variables, bool),
            error_vs_simple=np.full(variables, np.nan),
            beats_simple=np.zeros(variables, bool),
        )
