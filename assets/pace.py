"""How long the rest of a run's fits will take."""

import datetime as dt
import time

_FEWEST_FITS = 4


class Pace:
    """The clock starts as the first fit ends, since queueing, imports and compiling say nothing of the others."""

    def __init__(self, fits: int) -> None:
        self.fits = fits
        self.ended = 0
        self._first_ended_at = 0.0

    def fit_ended(self) -> None:
        if not self.ended:
            self._first_ended_at = time.monotonic()
        self.ended += 1
        self.fits = max(self.fits, self.ended)

    def time_left(self) -> str:
        """The end of a sentence. Empty if it is too early to tell, or all is done."""
        if not _FEWEST_FITS <= self.ended < self.fits:
            return ""
        each = (time.monotonic() - self._first_ended_at) / (self.ended - 1)
        return f"; about {dt.timedelta(seconds=round(each * (self.fits - self.ended)))} left"
