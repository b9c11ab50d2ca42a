"""After the fit: compares the rows about to be written with the measured ones, matching them by key."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.estimates import LEAST_RISK, NOVEL_ABOVE
from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import RiskyUnit
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.measuring import NOVEL, urgency
from quality_checks.missingness.table import Floats, Ints, Mask
from quality_checks.profile import Defect
from quality_checks.rules import Rules
from quality_checks.specs import spec_groups

RESULT_INVARIANTS = ("measured_unchanged", "estimates_valid", "gaps_accounted")
"""The checks whose defects an audit finds."""


@dataclass(frozen=True)
class ResultAudit:
    day: dt.date | None
    partitions: tuple[str, ...]
    defects: list[Defect]
    risky: list[RiskyUnit]  # Not yet ranked: a partition may span several days.
    imputed: pd.DataFrame | None  # The rows themselves, kept only for the user's own expectations.


@dataclass(frozen=True)
class _UncertaintyRows:
    """The rows of `uncertainty` that name a known cell. `unit` counts among the rows to be written."""

    unit: Ints
    variable: Ints
    filled: Mask
    reason: np.ndarray
    as_read: np.ndarray
    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    p_out_of_spec: Floats
    novelty: Floats

    @property
    def out_of_range(self) -> Mask:
        return np.isin(self.reason, OUT_OF_RANGE)


class _Breach(NamedTuple):
    check: str
    cells: Mask  # (variables, units to be written)
    what: str  # Ends a sentence about one such cell.


def audit_results(rules: Rules, window: Window, imputed: pd.DataFrame, uncertainty: pd.DataFrame) -> ResultAudit:
    """Finds the broken invariants in a day's result rows, and the units that are worth measuring.

    `imputed` and `uncertainty` have the columns of those tables, and may be in any order. Only the units that the
    window is to write are judged.
    """
    position = {key: at for at, key in enumerate(window.unit_keys(rules.unit))}

    def units_of(rows: pd.DataFrame) -> Ints:
        """-1 for a row of any other unit."""
        keys = zip(*(rows[name].to_numpy(object) for name in rules.unit), strict=True)
        return np.array([position.get(key, -1) for key in keys], int)

    units = units_of(imputed)
    known = units >= 0
    estimates = _known_cells(window, uncertainty, units_of(uncertainty))
    breaches = _breaches(rules, window, imputed, units, estimates)
    defects = [defect for breach in breaches for defect in _defects(window, breach)]
    strays = np.count_nonzero(~known) + len(uncertainty) - len(estimates.unit)
    if strays:
        example = "a row names a unit or variable that is not in the partition"
        defects += [Defect(key, "gaps_accounted", int(strays), example) for key in window.written_by_partition]

    kept = None
    if any(own.on == "imputed" for own in rules.checks.expect):
        kept = imputed[known].assign(_partition=window.partitions[window.written[units[known]]])
    risky = _risky_units(rules, window, estimates)
    return ResultAudit(window.day, tuple(window.written_by_partition), defects, risky, kept)


def _known_cells(window: Window, uncertainty: pd.DataFrame, units: Ints) -> _UncertaintyRows:
    position = {name: at for at, name in enumerate(window.variables)}
    variables = np.array([position.get(name, -1) for name in uncertainty["variable"].to_numpy(object)], dtype=int)
    known = (units >= 0) & (variables >= 0)

    def texts(name: str) -> np.ndarray:
        return uncertainty[name].to_numpy(object)[known]

    def numbers(name: str) -> Floats:
        return uncertainty[name].to_numpy(dtype=float, na_value=np.nan)[known]

    return _UncertaintyRows(
        unit=units[known],
        variable=variables[known],
        filled=texts("status") == "imputed",
        reason=texts("reason"),
        as_read=texts("as_read"),
        value=numbers("value"),
        sd=numbers("sd"),
        lower=numbers("lower"),
        upper=numbers("upper"),
        p_out_of_spec=numbers("p_out_of_spec"),
        novelty=numbers("novelty"),
    )


def _breaches(
    rules: Rules, window: Window, imputed: pd.DataFrame, units: Ints, estimates: _UncertaintyRows
) -> Iterator[_Breach]:
    measured = window.values[:, window.written]
    read = ~np.isnan(measured)
    known = units >= 0
    table = np.full(measured.shape, np.nan)
    table[:, units[known]] = imputed.reindex(columns=window.variables).to_numpy(float, na_value=np.nan)[known].T
    same_bits = table.view(np.int64) == measured.view(np.int64)
    yield _Breach("measured_unchanged", read & ~same_bits, "differs from its reading")
    copies = np.bincount(units[known], minlength=len(window.written))
    yield _Breach("measured_unchanged", np.broadcast_to(copies != 1, read.shape), "is not in `imputed` exactly once")

    cells = (estimates.variable, estimates.unit)
    rows = np.zeros(measured.shape, dtype=int)
    np.add.at(rows, cells, 1)
    gaps = window.due[:, window.written] & ~read
    yield _Breach("gaps_accounted", gaps & (rows != 1), "is a gap without exactly one row in `uncertainty`")
    yield _Breach("gaps_accounted", ~gaps & (rows > 0), "is no gap, but has a row in `uncertainty`")
    stated = np.full(measured.shape, np.nan)
    stated[cells] = np.where(estimates.filled, estimates.value, np.nan)
    agrees = (stated == table) | (np.isnan(stated) & np.isnan(table))
    yield _Breach("gaps_accounted", ~read & ~agrees, "differs between `imputed` and `uncertainty`")
    filled = ~read & ~np.isnan(table)
    listed = _listed_as_filled(window, imputed, units)
    yield _Breach("gaps_accounted", listed != filled, "is wrongly listed or left out in `_imputed`")

    for broken, what in _estimate_faults(rules, window, estimates):
        mask = np.zeros(measured.shape, dtype=bool)
        mask[estimates.variable[broken], estimates.unit[broken]] = True
        yield _Breach("estimates_valid", mask, what)


def _listed_as_filled(window: Window, imputed: pd.DataFrame, units: Ints) -> Mask:
    position = {name: at for at, name in enumerate(window.variables)}
    listed = np.zeros((len(position), len(window.written)), dtype=bool)
    for unit, names in zip(units.tolist(), imputed["_imputed"].tolist(), strict=True):
        for name in names if unit >= 0 else ():
            if name in position:
                listed[position[name], unit] = True
    return listed


def _estimate_faults(rules: Rules, window: Window, estimates: _UncertaintyRows) -> Iterator[tuple[Mask, str]]:
    """Masks over the estimates, each with what is wrong with those that it marks."""
    value = estimates.value
    lower = estimates.lower
    upper = estimates.upper
    finite = np.isfinite([value, estimates.sd, lower, upper]).all(axis=0)
    yield estimates.filled & ~finite, "has an estimate, sd or interval that is not finite"
    yield ~estimates.filled & ~np.isnan(value), "has a value, but not the status `imputed`"
    yield (estimates.sd < 0) | (lower > upper), "has a negative sd or a reversed interval"
    chance = estimates.p_out_of_spec
    yield (chance < 0) | (chance > 1), "has a `p_out_of_spec` outside 0 to 1"
    yield estimates.out_of_range & ~np.isnan(chance), "was read out of range, but has a `p_out_of_spec`"

    valid = [rules.settings.variable(name).valid or (-np.inf, np.inf) for name in window.variables]
    low, high = np.array(valid, dtype=float).reshape(-1, 2)[estimates.variable].T
    yield (np.fmin(value, lower) < low) | (np.fmax(value, upper) > high), "is estimated outside `valid`"

    if bounds := window.rows.stated_bounds(window.rows.values.columns):
        at_least, at_most = (bound[window.written[estimates.unit], estimates.variable] for bound in bounds)
        # `>999` in a variable that is valid up to 200 cannot meet both, and `valid` wins.
        possible = ~((at_least >= high) | (at_most <= low))
        yield (
            possible & ((value < at_least) | (value > at_most)),
            "is estimated against the bound that its gauge stated",
        )


def _defects(window: Window, breach: _Breach) -> list[Defect]:
    """One for each partition that the breach touches."""
    places: dict[str, list[tuple[int, int]]] = {}
    for unit, variable in zip(*np.nonzero(breach.cells.T), strict=True):
        row = window.written[unit]
        places.setdefault(window.partitions[row], []).append((row, variable))
    defects = []
    for partition, cells in places.items():
        row, variable = cells[0]
        (unit_name,) = window.unit_names(np.array([row]))
        example = f"{window.variables[variable]} of unit {unit_name} {breach.what}"
        defects.append(Defect(partition, breach.check, len(cells), example))
    return defects


def _risky_units(rules: Rules, window: Window, estimates: _UncertaintyRows) -> list[RiskyUnit]:
    """Each unit's most urgent cell."""
    # A sensor's lost sample cannot be taken again. What has a spec can, and so can what the unit skipped.
    is_skipped = np.isnan(window.values[:, window.written]).all(axis=0)
    is_measurable = ~np.isnan(estimates.p_out_of_spec) | is_skipped[estimates.unit]
    is_novel = (estimates.novelty > NOVEL_ABOVE) & is_measurable & ~estimates.out_of_range
    reasons = np.where(is_novel, NOVEL, estimates.reason)
    risk = urgency(reasons, estimates.p_out_of_spec)
    riskiest_first = np.argsort(-risk, kind="stable")[: np.count_nonzero(risk >= LEAST_RISK)]
    _, first_of_unit = np.unique(estimates.unit[riskiest_first], return_index=True)
    cells = riskiest_first[first_of_unit]
    rows = window.written[estimates.unit[cells]]
    names = [window.variables[at] for at in estimates.variable[cells]]
    specs = {name: spec_groups(rules.settings.variable(name).spec, window.rows, name) for name in set(names)}
    risky = []
    for cell, row, name, unit in zip(cells, rows, names, window.unit_names(rows), strict=True):
        spec = next((group for group in specs[name] if group.units[row]), None)
        as_read = estimates.as_read[cell]
        risky.append(
            RiskyUnit(
                partition=window.partitions[row],
                rank=0,
                unit=unit,
                day=window.day_at(row),
                variable=name,
                reason=reasons[cell],
                as_read=as_read if isinstance(as_read, str) else None,
                p_out_of_spec=float(estimates.p_out_of_spec[cell]),
                value=float(estimates.value[cell]),
                lower=float(estimates.lower[cell]),
                upper=float(estimates.upper[cell]),
                spec_lower=spec.lower if spec else None,
                spec_upper=spec.upper if spec else None,
                novelty=float(estimates.novelty[cell]),
            )
        )
    return risky
