"""Checks what a caller passes, and turns it into the parts of a `Problem`."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bbgc_core.bands import tail_of
from bbgc_core.problem import Settings
from bbgc_core.tables import Table
from bbgc_core.variables import Variables


def settings_of(
    model: str, random_state: Any, strength: float | None, chains: int, max_iterations: int, level: float
) -> Settings:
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


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes((random_state or np.random.default_rng()).bytes(8))
    raise ValueError(f"`random_state` is {random_state!r}. Give a whole number from 0, a NumPy generator, or None.")


def named_columns(table: Table, names: Iterable[Any], argument: str) -> np.ndarray:
    """A mask over the table's columns."""
    known, chosen = table.frame.columns.tolist(), np.zeros(table.frame.shape[1], bool)
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            near = difflib.get_close_matches(str(name), map(str, known), 1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise ValueError(f"`{argument}` names column {name!r}, which the table does not have.{hint}")
        chosen |= [own == name for own in known]
    return chosen


def chosen_rows(rows: Any, n: int) -> np.ndarray:
    """A mask, from a mask, a slice or positions."""
    chosen = np.zeros(n, bool)
    try:
        chosen[slice(None) if rows is None else rows] = True
    except IndexError as error:
        raise ValueError(f"`rows` must be a mask over the table's {n} rows, or their positions: {error}") from None
    return chosen


def variables_of(
    table: Table,
    values: np.ndarray,
    read: np.ndarray,
    kinds: Mapping[Any, str] | None,
    valid: Mapping[Any, tuple[float, float]] | None,
    threads: int,
) -> Variables:
    """Of the columns that have a reading, from what the caller states and what the values show."""
    stated, limits = _kinds_of(table, kinds)[read].tolist(), _valid_ranges(table, values, valid)[read]
    return Variables.detect(values if read.all() else values[:, read], stated, limits, threads)


def _kinds_of(table: Table, kinds: Mapping[Any, str] | None) -> np.ndarray:
    stated = np.full(table.frame.shape[1], None)
    for name, kind in (kinds or {}).items():
        if kind not in ("continuous", "ordinal"):
            raise ValueError(f'The kind of column {name!r} is {kind!r}. Choose "continuous" or "ordinal".')
        stated[named_columns(table, [name], "kinds")] = kind
    return stated


def _valid_ranges(table: Table, values: np.ndarray, valid: Mapping[Any, tuple[float, float]] | None) -> np.ndarray:
    limits = table.limits()
    for name, (low, high) in (valid or {}).items():
        own = named_columns(table, [name], "valid")
        if not low <= high:
            raise ValueError(f"The valid range of column {name!r} is {low} to {high}. Give the lower end first.")
        if (outside := (values[:, own] < low) | (values[:, own] > high)).any():
            raise ValueError(
                f"Column {name!r} has a reading of {values[:, own][outside][0]}, outside its valid range of {low} to "
                f"{high}. Widen the range, or replace the reading with NaN."
            )
        limits[own] = np.clip([low, high], limits[own, :1], limits[own, 1:])
    return limits


def stated_bounds(table: Table, values: np.ndarray, censored: tuple[Any, Any] | None) -> np.ndarray | None:
    if censored is None:
        return None
    bounds = np.stack([per_cell(table, bound, "censored") for bound in censored])
    bounds[np.isinf(bounds)] = np.nan
    stated = ~np.isnan(bounds).all(axis=0)
    for fault, cells in (("has a reading", stated & ~np.isnan(values)), ("has them reversed", bounds[0] > bounds[1])):
        if cells.any():
            row, column = np.argwhere(cells)[0]
            raise ValueError(f"`censored` states bounds for row {row} of column {table.name(column)}, which {fault}.")
    return bounds if stated.any() else None


def per_cell(table: Table, given: Any, argument: str) -> np.ndarray:
    """(n, p), from None, a number, a mapping or Series by column name, a number a column, or a number a cell."""
    n, p = table.frame.shape
    if hasattr(given, "items") and getattr(given, "ndim", 1) == 1 and table.form in ("frame", "matrix"):
        by_name, given = given, np.full(p, np.nan)
        for name, number in by_name.items():
            given[named_columns(table, [name], argument)] = number
    array = np.asarray(given, float)
    try:
        return np.broadcast_to(array.reshape(-1, 1) if p == 1 else array, (n, p))
    except ValueError:
        raise ValueError(f"`{argument}` has shape {array.shape}, which does not fit the table's {(n, p)}.") from None
