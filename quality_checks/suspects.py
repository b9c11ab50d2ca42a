"""The readings that a fit set aside as gross errors, as rows to store and in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fabdata.planning.days import day_of
from fabdata.planning.plan import partition_keys
from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import SuspectReading
from quality_checks.rules import Rules
from quality_checks.specs import spec_limits
from quality_checks.wording import as_precise_as, number, spec_range

if TYPE_CHECKING:
    from bbgc_core import Posterior


def suspect_readings(rules: Rules, window: Window, posterior: "Posterior") -> list[SuspectReading]:
    """All in the window, since a slip may only show once later readings have come.

    An earlier step lists its own, unless it has no fit: then they stand here, as "<step>/<variable>".
    """
    found = posterior.suspect_readings
    of_unfitted_step = [name.startswith(tuple(f"{step}/" for step in rules.unfitted)) for name in found["variable"]]
    found = found[found["variable"].isin(window.variables) | np.array(of_unfitted_step, bool)]
    if found.empty:
        return []
    rows = window.rows
    days = np.full(len(rows), "NaT", "datetime64[D]") if rows.time is None else day_of(rows.time, rules.calendar)
    partitions = partition_keys(rules.calendar, days, rows.lot)
    limits = {name: spec_limits(rules.settings.variable(name).spec, rows, name) for name in set(found["variable"])}
    units = window.unit_names(found["row"].to_numpy(int))
    return [
        SuspectReading(
            day=window.day,
            partition=partitions[cell.row],
            unit=unit,
            unit_day=days[cell.row].item(),
            variable=cell.variable,
            value=cell.value,
            expected=cell.expected,
            lower=cell.lower,
            upper=cell.upper,
            spec_lower=float(limits[cell.variable].lower[cell.row]),
            spec_upper=float(limits[cell.variable].upper[cell.row]),
        )
        for cell, unit in zip(found.itertuples(), units, strict=True)
    ]


def suspect_cells(window: Window, posterior: "Posterior") -> pd.DataFrame:
    """Booleans with a row for each of the window's units, and a column for each of its variables and predictors."""
    return posterior.suspect.reindex(columns=window.with_predictors.columns, fill_value=False)


def is_out_of_spec(reading: SuspectReading) -> bool:
    """Whether it would be out of spec if it were true. A row of quality.suspect_readings will do as well."""
    return bool(reading.value < reading.spec_lower or reading.value > reading.spec_upper)


def in_words(reading: SuspectReading, when: str = "") -> str:
    """`cd of L1/07 read 451.2, where 45.1 was expected (spec 42 to 48)`. Also takes a row of the table."""
    words = f"{reading.variable} of {reading.unit} read {number(reading.value, 8)}{when}"
    if np.isfinite(reading.expected):
        words += f", where about {as_precise_as(reading.expected, reading.upper - reading.lower)} was expected"
    if is_out_of_spec(reading):
        words += f" (spec {spec_range(reading.spec_lower, reading.spec_upper)})"
    return words
