"""Checks what a caller passes, and turns it into a `Problem`."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bbgc_core.inputs.context import Context
from bbgc_core.inputs.intervals import tail_of
from bbgc_core.inputs.other_frames import as_pandas
from bbgc_core.inputs.problem import Problem, Settings
from bbgc_core.inputs.strata import Strata, detect_strata
from bbgc_core.inputs.suspects import find_suspects
from bbgc_core.inputs.tables import GivenTable
from bbgc_core.inputs.variables import Variables


def settings_of(
    model: str, random_state: Any, strength: float | None, chains: int, max_iterations: int, level: float
) -> Settings:
    """The arguments of `impute` that steer the sampler. Raises a ValueError that names a wrong one."""
    tail_of(level)
    if model not in ("auto", "paper"):
        raise ValueError(f'The model is {model!r}. Choose "auto" or "paper".')
    if strength is not None and model != "paper":
        raise ValueError('`prior_strength` belongs to the paper\'s prior. Pass model="paper" with it.')
    if strength is not None and not 0 < strength < np.inf:
        raise ValueError(f"`prior_strength` is {strength}. Give a positive number, or None to learn it.")
    for name, count, least in (("chains", chains, 2), ("max_iterations", max_iterations, 8)):
        if not isinstance(count, numbers.Integral) or count < least:
            raise ValueError(f"`{name}` is {count!r}. Give a whole number, at least {least}.")
    strength = None if strength is None else float(strength)
    return Settings(model, _seed(random_state), strength, int(chains), int(max_iterations), float(level))


def problem_of(
    table: GivenTable,
    context: Context,
    settings: Settings,
    threads: int,
    *,
    kinds: Mapping[Any, str] | None = None,
    valid: Mapping[Any, tuple[float, float]] | None = None,
    censored: tuple[Any, Any] | None = None,
    columns: Iterable[Any] | None = None,
    rows: Any = None,
    strata: Iterable[Any] | None = None,
    lot: Any = None,
) -> tuple[Problem, np.ndarray]:
    """The problem to fit, and a mask of the table's columns that it holds: those with a reading.

    The keywords are those of `impute`. Raises a ValueError that names the argument, and the column, at fault.
    """
    values = table.numbers()
    gaps = np.isnan(values)
    read = ~gaps.all(axis=0)
    chosen = read if columns is None else _named_columns(table, columns, "columns")
    asked = chosen_rows(rows, len(values))
    wanted = gaps & chosen & asked[:, None]
    scored = chosen & gaps.any(axis=0)

    limits = _valid_ranges(table, values, valid)
    bounds = _stated_bounds(table, values, censored, limits)
    if bounds is not None:
        bounds = bounds[:, :, read]
    if not read.all():
        values = values[:, read]
    named_strata = None if strata is None else _named_groups(context, strata, "strata")
    [lot_group] = [None] if lot is None else _named_groups(context, [lot], "lot")
    stated_kinds = _stated_kinds(table, kinds)[read].tolist()
    groups = detect_strata(values, context, scored[read], lot_group) if named_strata is None else named_strata
    found = Strata.of_groups(context, groups)
    if settings.model == "paper":  # Its strata serve only the simple rule that it is scored against.
        suspects = None
        variables = Variables.detect(values, stated_kinds, limits[read], bounds, threads)
    else:
        suspects = find_suspects(values, found.of_row, context)
        readings = suspects.removed_from(values)
        variables = Variables.detect(readings, stated_kinds, limits[read], bounds, threads).open_to_other_values()
    problem = Problem(
        values, variables, context, wanted[:, read], scored[read], bounds, settings, found, suspects, asked
    )
    return problem, read


def per_cell(table: GivenTable, given: Any, argument: str) -> np.ndarray:
    """(n, p), from None, a number, a mapping or Series by column name, a number a column, or a number a cell.

    NaN stands where nothing is given. Raises a ValueError that names `argument` if the shape or a name does not fit.
    """
    n, p = table.frame.shape
    if hasattr(given, "items") and getattr(given, "ndim", 1) == 1 and table.form in ("frame", "matrix"):
        array = np.full(p, np.nan)
        for name, number in given.items():
            array[_named_columns(table, [name], argument)] = number
    else:
        array = np.asarray(given, float)
    try:
        return np.broadcast_to(array.reshape(-1, 1) if p == 1 else array, (n, p))
    except ValueError:
        raise ValueError(f"`{argument}` has shape {array.shape}, which does not fit the table's {(n, p)}.") from None


def _name_hint(name: Any, known: list[Any]) -> str:
    """A sentence that offers the nearest of the known names, or nothing."""
    near = difflib.get_close_matches(str(name), map(str, known), 1)
    return f" Did you mean {near[0]!r}?" if near else ""


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes((random_state or np.random.default_rng()).bytes(8))
    raise ValueError(f"`random_state` is {random_state!r}. Give a whole number from 0, a NumPy generator, or None.")


def _named_columns(table: GivenTable, names: Iterable[Any], argument: str) -> np.ndarray:
    """A mask over the table's columns."""
    known = table.frame.columns.tolist()
    chosen = np.zeros(len(known), bool)
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            hint = _name_hint(name, known)
            raise ValueError(f"`{argument}` names column {name!r}, which the table does not have.{hint}")
        chosen |= [own == name for own in known]
    return chosen


def _named_groups(context: Context, names: Iterable[Any], argument: str) -> list[int]:
    """Their positions among the columns of `groups`."""
    known = list(context.group_names)
    positions = []
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            raise ValueError(f"`{argument}` names {name!r}, which is no column of `groups`.{_name_hint(name, known)}")
        positions.append(known.index(name))
    return sorted(set(positions))


def chosen_rows(rows: Any, n: int) -> np.ndarray:
    """A mask over n rows, from a mask, a slice, positions, or None for all. Raises ValueError if they do not fit."""
    chosen = np.zeros(n, bool)
    try:
        chosen[slice(None) if rows is None else as_pandas(rows)[0]] = True
    except IndexError as error:
        raise ValueError(f"`rows` must be a mask over the table's {n} rows, or their positions: {error}") from None
    return chosen


def _stated_kinds(table: GivenTable, kinds: Mapping[Any, str] | None) -> np.ndarray:
    stated = np.full(table.frame.shape[1], None)
    for name, kind in (kinds or {}).items():
        if kind not in ("continuous", "ordinal"):
            raise ValueError(f'The kind of column {name!r} is {kind!r}. Choose "continuous" or "ordinal".')
        stated[_named_columns(table, [name], "kinds")] = kind
    stated[list(table.categories or ())] = "ordinal"
    return stated


def _valid_ranges(table: GivenTable, values: np.ndarray, valid: Mapping[Any, tuple[float, float]] | None) -> np.ndarray:
    """(p, 2), with infinities where neither the caller nor the dtype sets a limit."""
    limits = table.limits()
    for name, (low, high) in (valid or {}).items():
        own = _named_columns(table, [name], "valid")
        if not low <= high:
            raise ValueError(f"The valid range of column {name!r} is {low} to {high}. Give the lower end first.")
        if (outside := (values[:, own] < low) | (values[:, own] > high)).any():
            raise ValueError(
                f"Column {name!r} has a reading of {values[:, own][outside][0]}, outside its valid range of {low} to "
                f"{high}. Widen the range, or replace the reading with NaN."
            )
        limits[own] = np.clip([low, high], limits[own, :1], limits[own, 1:])
    return limits


def _stated_bounds(
    table: GivenTable, values: np.ndarray, censored: tuple[Any, Any] | None, limits: np.ndarray
) -> np.ndarray | None:
    """(2, n, p), or None if no cell has a bound."""
    if censored is None:
        return None
    bounds = np.stack([per_cell(table, bound, "censored") for bound in censored])
    bounds[np.isinf(bounds)] = np.nan
    stated = ~np.isnan(bounds).all(axis=0)
    for fault, cells in (("has a reading", stated & ~np.isnan(values)), ("has them reversed", bounds[0] > bounds[1])):
        if cells.any():
            row, column = np.argwhere(cells)[0]
            raise ValueError(f"`censored` states bounds for row {row} of column {table.name(column)}, which {fault}.")
    # A bound that leaves no valid value is an instrument's fault, as a reading there would be. The cell is a plain gap.
    impossible = (bounds[0] > limits[:, 1]) | (bounds[1] < limits[:, 0])
    bounds[:, impossible] = np.nan
    return None if np.isnan(bounds).all() else bounds
