"""What a fit says of the gaps in the units that it was asked about."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class GapEstimates:
    """The figures are (units, variables), and are NaN wherever nothing was estimated, so also at every reading."""

    is_estimated: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_out_of_spec: np.ndarray
    beats_mean: np.ndarray
    """By variable: whether its estimates beat its mean on held-out readings."""

    @classmethod
    def empty(cls, units: int, variables: int) -> Self:
        """No estimate for any cell."""
        nothing = np.broadcast_to(np.nan, (units, variables))
        return cls(
            np.zeros((units, variables), bool), nothing, nothing, nothing, nothing, nothing, np.zeros(variables, bool)
        )
