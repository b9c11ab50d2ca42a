"""What the user asked a backtest for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BacktestRequest:
    """Whatever is left out is chosen from the plant's history."""

    step: str | None = None
    rates: tuple[int, ...] = ()
    """Each N of "keep one in N"."""
    nights: int | None = None
    variables: tuple[str, ...] = ()
    """Those to thin. The step's others stay, and inform the estimates."""
    by_lot: bool | None = None
    """Whether whole lots are left out, or single units."""
    days_late: int | None = None
    """For the readings whose arrival the warehouse does not know."""
