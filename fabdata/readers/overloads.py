"""The numbers that instruments and programs write for an overload or for not-a-number."""

import numpy as np

# From and to, either sign. Each range holds the code in single precision, and cut to a few digits.
_CODES = (
    (0.9999999e30, 1.0000001e30),  # A meter's measurement fault.
    (9.969e36, 9.97e36),  # netCDF's fill value.
    (9.899999e37, 1.0000001e38),  # SCPI: 9.9E37 is an overload, and 9.91E37 is not a number.
    (1.7e38, 1.7015e38),  # The largest number of older controllers.
    (3.4e38, 3.403e38),  # The largest in single precision.
    (1e99, 2e101),  # All nines in a field with a two-digit exponent.
    (1.79e308, np.inf),  # The largest in double precision.
)
_LOWEST = min(low for low, _ in _CODES)


def are_overloads(values: np.ndarray) -> np.ndarray:
    """Marks the values that are such codes."""
    sizes = np.abs(values)
    found = sizes >= _LOWEST
    if found.any():
        found[found] = np.logical_or.reduce([(sizes[found] >= low) & (sizes[found] <= high) for low, high in _CODES])
    return found
