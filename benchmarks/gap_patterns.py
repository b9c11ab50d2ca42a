"""How often the searches find a planted pattern, and how often they raise an alarm on a clean night.

Run: python benchmarks/gap_patterns.py [--nights N]

A night is a window of 2,000 wafers and a day of 100, in lots of 25 on three tools. Its values drift, shift by tool
and by lot, and are normal, skewed, heavy-tailed, uniform, coarsely rounded, graded, counted or set by the recipe.
"""

import argparse
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import gammaincinv, ndtr

from fabdata.config import parse_config
from fabdata.planning.windows import Window
from fabdata.warehouse.step_rows import FLAG_COLUMNS, UNIT_SEPARATOR, StepRows
from quality_checks.missingness.patterns import ALARMS
from quality_checks.profile import GapProfile, profile_gaps
from quality_checks.rules import Rules, rules_for

LOT = 25
DAY = 100
CONFIG = '[sources.etch]\nfiles = "x.csv"\nunit = ["lot", "wafer"]\nlot = "lot"\ntime = "at"\ngroups = ["tool"]\n'


@dataclass
class Night:
    """`values` is (units, variables). v0 and v1 are normal and correlated, and are where patterns are planted."""

    rng: np.random.Generator
    truth: np.ndarray
    values: np.ndarray
    tool: np.ndarray
    times: pd.DatetimeIndex
    flags: list[tuple] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.values)

    def hide(self, chance: float | np.ndarray, variables: int | list[int] | slice = 0) -> None:
        """Hides these variables together, in each unit with this chance."""
        hidden = np.zeros(self.values.shape, dtype=bool)
        hidden[:, variables] = True
        self.values[hidden & (self.rng.random(self.size) < chance)[:, None]] = np.nan

    def last(self, units: int) -> np.ndarray:
        return np.arange(self.size) >= self.size - units

    def window(self) -> Window:
        names = [f"v{at}" for at in range(self.values.shape[1])]
        units = range(self.size)
        keys = pd.DataFrame({"lot": [f"L{at // LOT}" for at in units], "wafer": [str(at % LOT + 1) for at in units]})
        rows = StepRows(
            unit=keys["lot"] + UNIT_SEPARATOR + keys["wafer"],
            keys=keys,
            time=pd.Series(self.times, name="_time"),
            lot=keys["lot"],
            groups=pd.DataFrame({"tool": self.tool}),
            values=pd.DataFrame(self.values, columns=names),
            flags=pd.DataFrame(self.flags, columns=FLAG_COLUMNS).astype({"row": int}),
            first_reading=dict.fromkeys(names, self.times[0]),
        )
        day: dt.date = self.times[-1].date()
        return Window(day, rows, self.last(DAY), np.where(self.last(DAY), str(day), None))


def rules(extra: str = "") -> Rules:
    return rules_for(parse_config(CONFIG + extra, Path("bbgc.toml")), "etch")


def complete_night(seed: int, variables: int, size: int = 2100) -> Night:
    rng = np.random.default_rng([seed, variables])
    lots = np.arange(size) // LOT
    tool = rng.integers(3, size=lots[-1] + 1)[lots]
    recipe = rng.integers(2, size=lots[-1] + 1)[lots]

    def causes(count: int) -> np.ndarray:
        drift = lfilter([np.sqrt(1 - 0.998**2)], [1, -0.998], rng.normal(size=(size, count)), axis=0)
        by_lot = rng.normal(size=(lots[-1] + 1, count))[lots]
        by_tool = rng.normal(size=(3, count))[tool]
        return 0.4 * drift + 0.35 * by_lot + 0.3 * by_tool + 0.8 * rng.normal(size=(size, count))

    shared = causes(variables // 4 + 1)
    truth = 0.7 * shared[:, np.arange(variables) // 4] + 0.7 * causes(variables)
    shapes: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda z: 100 + z,
        lambda z: 100 + z,
        lambda z: np.exp(0.6 * z),
        lambda z: np.round(50 + 2 * z, 1),
        lambda z: np.digitize(z, [0.3, 1.2, 2.0]),
        lambda z: rng.poisson(np.exp(1 + 0.5 * z)),
        lambda z: 20 + z / np.sqrt(rng.chisquare(3, size) / 3),
        lambda z: 10 + ndtr(z),
        lambda z: np.round(300 + z),
        lambda z: 400 + 50 * recipe,
        lambda z: np.maximum(z, 0),
        lambda z: np.full(size, 7),
        lambda z: 30 + gammaincinv(2, ndtr(z)),
    ]
    for at in range(variables):
        truth[:, at] = shapes[at % len(shapes)](truth[:, at])
    times = pd.Timestamp("2026-01-05", tz="UTC") + pd.to_timedelta(np.arange(size) * 86_400 // DAY, unit="s")
    return Night(rng, truth, truth.copy(), np.array(["A", "B", "C"], dtype=object)[tool], times)


def scattered(night: Night) -> None:
    rates = night.rng.uniform(0.005, 0.06, night.values.shape[1])
    night.values[night.rng.random(night.values.shape) < rates] = np.nan


def mostly_empty(night: Night) -> None:
    rates = night.rng.uniform(0.3, 0.8, night.values.shape[1])
    night.values[night.rng.random(night.values.shape) < rates] = np.nan


def sampled_wafers(night: Night) -> None:
    scattered(night)
    night.hide(0.75, slice(None))


def sampled_lots(night: Night) -> None:
    scattered(night)
    night.hide(np.repeat(night.rng.random(night.size // LOT) < 0.5, LOT), slice(None))


def sensors_logged_by_lot(night: Night) -> None:
    scattered(night)
    night.values[np.repeat(night.rng.random((night.size // LOT, night.values.shape[1])) < 0.15, LOT, axis=0)] = np.nan


CLEAN = (scattered, mostly_empty, sampled_wafers, sampled_lots, sensors_logged_by_lot)


@dataclass(frozen=True)
class Planted:
    """A pattern counts as found only with its kind, its variables and its cause all right."""

    plant: Callable[[Night], None]
    kind: str
    variables: tuple[str, ...] = ("v0",)
    cause: str | None = None

    def found_in(self, profile: GapProfile) -> bool:
        return any(
            (found.kind, tuple(found.variables)) == (self.kind, self.variables) and self.cause in (None, found.cause)
            for found in profile.patterns
        )


def _on_last_tool(night: Night, units: int) -> np.ndarray:
    """Gives the day's last lot to tool B, and marks that tool's last units."""
    night.tool[-3 * LOT :] = np.repeat(["B", "A", "B"], LOT).tolist()
    return (night.tool == "B") & (np.cumsum((night.tool == "B")[::-1])[::-1] <= units)


def _stick(night: Night) -> None:
    night.values[-12:, 0] = night.truth[-12, 0]


def _cut(night: Night) -> None:
    night.hide(night.truth[:, 0] > np.quantile(night.truth[:, 0], 0.85))


def _saturate(night: Night) -> None:
    night.values[:, 0] = np.minimum(night.values[:, 0], np.quantile(night.truth[:, 0], 0.9))


def _together(night: Night) -> None:
    night.values[:, :3] = night.truth[:, :3]
    night.hide(0.1, [0, 1, 2])


PLANTED = {
    "sensor dead for 20 wafers": Planted(lambda night: night.hide(night.last(20)), "dead_sensor"),
    "dead on one tool for 40": Planted(lambda n: n.hide(_on_last_tool(n, 40)), "dead_sensor", cause="tool B"),
    "stuck for 12 wafers": Planted(_stick, "stuck_sensor"),
    "rate jumps by 25 points": Planted(lambda night: night.hide(0.25 * night.last(DAY)), "rate_jump"),
    "60% of the day skipped": Planted(lambda n: n.hide(0.6 * n.last(DAY), slice(None)), "rate_jump", ()),
    "one tool loses 15%": Planted(lambda n: n.hide(0.15 * (n.tool == "B")), "random_gaps", cause="tool B"),
    "night shift loses 15%": Planted(
        lambda night: night.hide(0.15 * (night.times.hour >= 16)), "random_gaps", cause="shift 16:00–00:00"
    ),
    "25% lost where v1 is high": Planted(
        lambda night: night.hide(0.25 * (night.truth[:, 1] > np.quantile(night.truth[:, 1], 0.7))),
        "random_gaps",
        cause="v1",
    ),
    "top 15% of values lost": Planted(_cut, "cut_off"),
    "top 10% saturated": Planted(_saturate, "cut_off"),
    "three sensors share 10% gaps": Planted(_together, "missing_together", ("v0", "v1", "v2")),
}


def profile_of(seed: int, variables: int, *changes: Callable[[Night], None], size: int = 2100) -> GapProfile:
    night = complete_night(seed, variables, size)
    for change in changes:
        change(night)
    return profile_gaps(rules(), night.window())


def alarms(profile: GapProfile) -> list[str]:
    return [found.message for found in profile.patterns if found.kind in ALARMS]


def outage_recall(seed: int, variables: int) -> tuple[float, float]:
    """The share of a 15-wafer outage that is called one, and of the other variables' scattered gaps that are not."""
    counts = profile_of(seed, variables, scattered, lambda night: night.hide(night.last(60) & ~night.last(45))).counts
    rest = counts[1:]
    return min(counts[0].outage / 15, 1), sum(row.scattered for row in rest) / sum(row.gaps for row in rest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=80, help="for each cell; a quarter of it at 600 variables")
    nights = parser.parse_args().nights
    widths = {1: nights, 5: nights, 20: nights, 100: nights, 600: nights // 4}
    print(f"{'Clean nights with an alarm, by variables':<42}", *(f"{width:>7}" for width in widths))
    for gaps, size in [*((gaps, 2100) for gaps in CLEAN), (scattered, 300)]:
        shares = [
            np.mean([bool(alarms(profile_of(seed, width, gaps, size=size))) for seed in range(count)])
            for width, count in widths.items()
        ]
        name = f"{gaps.__name__.replace('_', ' ')}, {size:,} wafers"
        print(f"{name:<42}", *(f"{share:>7.1%}" for share in shares), flush=True)

    widths = {20: nights // 2, 600: nights // 10}
    print(f"\n{'Planted and found, by variables':<42}", *(f"{width:>7}" for width in widths))
    for name, planted in PLANTED.items():
        shares = [
            np.mean([planted.found_in(profile_of(seed, width, scattered, planted.plant)) for seed in range(count)])
            for width, count in widths.items()
        ]
        print(f"{name:<42}", *(f"{share:>7.0%}" for share in shares), flush=True)
    recalls = [
        np.mean([outage_recall(seed, width) for seed in range(count)], axis=0) for width, count in widths.items()
    ]
    for at, name in enumerate(("outage cells called outage", "scattered cells called scattered")):
        print(f"{name:<42}", *(f"{recall[at]:>7.1%}" for recall in recalls))


if __name__ == "__main__":
    main()
