"""After the fit: compares the rows about to be written with the measured ones, matching them by key."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.warehouse.quality_rows import RiskyUnit
from quality_checks.missingness.table import Floats, Ints, Mask
from quality_checks.profile import Defect
from quality_checks.window import OUT_OF_RANGE, Rules, Window, spec_groups

_LEAST_RISK = 0.01
_NUMBERS = ("value", "sd", "lower", "upper", "p_out_of_spec")


@dataclass(frozen=True)
class ResultAudit:
    day: dt.date | None
    partitions: tuple[str, ...]
    defects: list[Defect]
    risky: list[RiskyUnit]  # Not yet ranked: a partition may span several days.
    imputed: pd.DataFrame | None  # The rows themselves, kept only for the user's own expectations.


@dataclass(frozen=True)
class _Estimates:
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

    @property
    def out_of_range(self) -> Mask:
        return np.isin(self.reason, OUT_OF_RANGE)


def audit_results(rules: Rules, window: Window, imputed: pd.DataFrame, uncertainty: pd.DataFrame) -> ResultAudit:
    keys = zip(*(window.rows.keys[name].array.take(window.written).tolist() for name in rules.unit), strict=True)
    position = {key: at for at, key in enumerate(keys)}
    imputed_units, estimated_units = (
        np.array(
            [position.get(key, -1) for key in zip(*(rows[name].tolist() for name in rules.unit), strict=True)], int
        )
        for rows in (imputed, uncertainty)
    )
    estimates = _estimates(window, uncertainty, estimated_units)
    faults = _cell_faults(rules, window, imputed, imputed_units, estimates)
    defects = [defect for check, cells, what in faults for defect in _defects(window, check, cells, what)]
    if strays := np.count_nonzero(imputed_units < 0) + len(uncertainty) - len(estimates.unit):
        example = "a row names a unit or variable that is not in the partition"
        defects += [Defect(key, "gaps_accounted", int(strays), example) for key in window.written_by_partition]

    kept = None
    if any(own.on == "imputed" for own in rules.checks.expect):
        partitions = window.partitions[window.written[imputed_units[imputed_units >= 0]]]
        kept = imputed[imputed_units >= 0].assign(_partition=partitions)
    risky = _risky_units(rules, window, estimates)
    return ResultAudit(window.day, tuple(window.written_by_partition), defects, risky, kept)


def _estimates(window: Window, uncertainty: pd.DataFrame, units: Ints) -> _Estimates:
    position = {name: at for at, name in enumerate(window.variables)}
    variables = np.array([position.get(name, -1) for name in uncertainty["variable"].tolist()], dtype=int)
    known = (units >= 0) & (variables >= 0)
    status, reason, as_read = (uncertainty[name].to_numpy(object)[known] for name in ("status", "reason", "as_read"))
    numbers = (uncertainty[name].to_numpy(dtype=float, na_value=np.nan)[known] for name in _NUMBERS)
    return _Estimates(units[known], variables[known], status == "imputed", reason, as_read, *numbers)


def _cell_faults(
    rules: Rules, window: Window, imputed: pd.DataFrame, units: Ints, estimates: _Estimates
) -> Iterator[tuple[str, Mask, str]]:
    """(check, the cells that break it, what is wrong with them). Masks are (variables, units to be written)."""
    measured = window.values[:, window.written]
    read = ~np.isnan(measured)
    known = units >= 0
    table = np.full(measured.shape, np.nan)
    table[:, units[known]] = imputed.reindex(columns=window.variables).to_numpy(float, na_value=np.nan)[known].T
    copies = np.bincount(units[known], minlength=len(window.written))
    yield "measured_unchanged", read & (table.view(np.int64) != measured.view(np.int64)), "differs from its reading"
    yield "measured_unchanged", np.broadcast_to(copies != 1, read.shape), "is not in `imputed` exactly once"

    cells = estimates.variable, estimates.unit
    rows = np.zeros(measured.shape, dtype=int)
    np.add.at(rows, cells, 1)
    gaps = window.due[:, window.written] & ~read
    yield "gaps_accounted", gaps & (rows != 1), "is a gap without exactly one row in `uncertainty`"
    yield "gaps_accounted", ~gaps & (rows > 0), "is no gap, but has a row in `uncertainty`"
    stated = np.full(measured.shape, np.nan)
    stated[cells] = np.where(estimates.filled, estimates.value, np.nan)
    agrees = (stated == table) | (np.isnan(stated) & np.isnan(table))
    yield "gaps_accounted", ~read & ~agrees, "differs between `imputed` and `uncertainty`"
    listed = _listed_as_filled(window, imputed, units)
    yield "gaps_accounted", listed != (~read & ~np.isnan(table)), "is wrongly listed or left out in `_imputed`"

    for broken, what in _estimate_faults(rules, window, estimates):
        mask = np.zeros(measured.shape, dtype=bool)
        mask[estimates.variable[broken], estimates.unit[broken]] = True
        yield "estimates_valid", mask, what


def _listed_as_filled(window: Window, imputed: pd.DataFrame, units: Ints) -> Mask:
    position = {name: at for at, name in enumerate(window.variables)}
    listed = np.zeros((len(position), len(window.written)), dtype=bool)
    for unit, names in zip(units.tolist(), imputed["_imputed"].tolist(), strict=True):
        for name in names if unit >= 0 else ():
            if name in position:
                listed[position[name], unit] = True
    return listed


def _estimate_faults(rules: Rules, window: Window, estimates: _Estimates) -> Iterator[tuple[Mask, str]]:
    filled, value, lower, upper = estimates.filled, estimates.value, estimates.lower, estimates.upper
    finite = np.isfinite([value, estimates.sd, lower, upper]).all(axis=0)
    yield filled & ~finite, "has an estimate, sd or interval that is not finite"
    yield ~filled & ~np.isnan(value), "has a value, but not the status `imputed`"
    yield (estimates.sd < 0) | (lower > upper), "has a negative sd or a reversed interval"
    chance = estimates.p_out_of_spec
    yield (chance < 0) | (chance > 1), "has a `p_out_of_spec` outside 0 to 1"
    yield estimates.out_of_range & ~np.isnan(chance), "was read out of range, but has a `p_out_of_spec`"

    valid = [rules.settings.variable(name).valid or (-np.inf, np.inf) for name in window.variables]
    low, high = np.array(valid, dtype=float).reshape(-1, 2)[estimates.variable].T
    bounds = np.full((2, *window.values.shape), np.nan)
    bounds[:, window.flags["variable"], window.flags["row"]] = window.flags["lower"], window.flags["upper"]
    at_least, at_most = bounds[:, estimates.variable, window.written[estimates.unit]]
    # `>999` in a variable that is valid up to 200 cannot meet both.
    possible = ~((at_least >= high) | (at_most <= low))
    yield possible & ((np.fmin(value, lower) < low) | (np.fmax(value, upper) > high)), "is estimated outside `valid`"
    yield possible & ((value < at_least) | (value > at_most)), "is estimated against the bound that its gauge stated"


def _defects(window: Window, check: str, cells: Mask, what: str) -> list[Defect]:
    if not cells.any():
        return []
    found: dict[str, list[tuple[int, int]]] = {}
    for unit, variable in zip(*np.nonzero(cells.T), strict=True):
        found.setdefault(window.partitions[window.written[unit]], []).append((window.written[unit], variable))
    defects = []
    for partition, places in found.items():
        row, variable = places[0]
        example = f"{window.variables[variable]} of unit {window.unit_names(np.array([row]))[0]} {what}"
        defects.append(Defect(partition, check, len(places), example))
    return defects


def _risky_units(rules: Rules, window: Window, estimates: _Estimates) -> list[RiskyUnit]:
    """Each unit's riskiest cell. A reading out of range outranks any probability: it may be a real excursion."""
    risk = np.where(estimates.out_of_range, 2.0, np.nan_to_num(estimates.p_out_of_spec))
    order = np.argsort(-risk, kind="stable")[: np.count_nonzero(risk >= _LEAST_RISK)]
    cells = order[np.unique(estimates.unit[order], return_index=True)[1]]
    rows = window.written[estimates.unit[cells]]
    names = {window.variables[at] for at in estimates.variable[cells]}
    specs = {name: spec_groups(rules.settings, name, window.rows) for name in names}
    risky = []
    for cell, row, unit in zip(cells, rows, window.unit_names(rows), strict=True):
        numbers = [
            float(at[cell]) for at in (estimates.p_out_of_spec, estimates.value, estimates.lower, estimates.upper)
        ]
        as_read = estimates.as_read[cell] if isinstance(estimates.as_read[cell], str) else None
        name = window.variables[estimates.variable[cell]]
        numbers += next(([group.lower, group.upper] for group in specs[name] if group.units[row]), [np.nan, np.nan])
        what = name, estimates.reason[cell], as_read
        risky.append(RiskyUnit(window.partitions[row], 0, unit, window.day, *what, *numbers))
    return risky


def ranked(units: list[RiskyUnit]) -> list[RiskyUnit]:
    """Numbers each partition's units from 1: invalid and censored readings, then by falling probability."""

    def urgency(unit: RiskyUnit) -> tuple[float, str]:
        return -2.0 if unit.reason in OUT_OF_RANGE else -(unit.p_out_of_spec or 0.0), unit.unit

    taken: dict[str, int] = {}
    numbered = []
    for unit in sorted(units, key=urgency):
        taken[unit.partition] = taken.get(unit.partition, 0) + 1
        numbered.append(unit._replace(rank=taken[unit.partition]))
    return numbered
