"""A file may hold single-precision numbers, in which the config's -999.9 is -999.9000244140625."""

import numpy as np


def single_precision_twins(readings: np.ndarray, stated: np.ndarray | float) -> np.ndarray:
    """Which of a column's readings are not the stated number, but what single precision makes of it.

    `stated` is one number, or one for each reading.
    """
    with np.errstate(over="ignore"):
        rounded = np.float32(stated).astype(np.float64)
        twins = (readings == rounded) & (readings != stated)
        if not twins.any():
            return twins
        is_single_column = ((readings.astype(np.float32) == readings) | np.isnan(readings)).all()
    # 99999999 becomes 100000000, which a column of doubles may well hold. Nothing is -999.9000244140625 by chance.
    is_whole = (readings == np.round(readings)) & (np.abs(readings) < 2**53)
    return twins if is_single_column else twins & ~is_whole
