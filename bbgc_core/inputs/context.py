"""When each row was made, and under which labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bbgc_core.inputs.other_frames import as_pandas


@dataclass(frozen=True)
class Context:
    time: np.ndarray  # (n,): from the earliest, in any unit; NaN where unknown
    labels: np.ndarray  # (n, groups): codes from 0; -1 where empty
    group_names: tuple[Any, ...] = ()

    @classmethod
    def of(cls, time: Any, groups: Any, index: pd.Index) -> "Context":
        """From the `time` and `groups` of `impute`, for a table with this index. Raises ValueError if they misfit."""
        n = len(index)
        times = np.full(n, np.nan) if time is None else _times(_by_row(time, "time", index))
        table = pd.DataFrame(index=range(n)) if groups is None else _by_row(groups, "groups", index)
        labels = [_codes(table.iloc[:, j]) for j in range(table.shape[1])]
        return cls(times, np.array(labels, int).reshape(len(labels), n).T, tuple(table.columns.tolist()))

    @cached_property
    def order(self) -> np.ndarray:
        """The rows by time, or as they stand."""
        return np.argsort(self.time, kind="stable")

    @cached_property
    def labels_of_all(self) -> np.ndarray:
        """(groups, n): the labels, where a row that has none is alike to no other, and so gets one of its own."""
        own = self.labels.max(axis=0, initial=0) + 1 + np.arange(len(self.labels))[:, None]
        return np.ascontiguousarray(np.where(self.labels < 0, own, self.labels).T)

    def moments(self) -> np.ndarray | None:
        """Time in typical spacings, of which a shutdown does not count as one. None if time does not vary."""
        spacings = np.diff(np.unique(self.time[~np.isnan(self.time)]))
        if not len(spacings):
            return None
        return self.time / np.minimum(spacings, np.quantile(spacings, 0.98, method="lower")).mean()


def _by_row(given: Any, name: str, index: pd.Index) -> pd.DataFrame:
    if np.isscalar(given):
        raise ValueError(f"`{name}` is {given!r}. Give one entry for each row, such as frame[{given!r}].")
    if isinstance(given, dict):
        table = pd.DataFrame({key: as_pandas(column)[0] for key, column in given.items()})
    else:
        table = pd.DataFrame(as_pandas(given)[0])
    if len(table) != len(index):
        raise ValueError(f"`{name}` has {len(table)} rows, but the table has {len(index)}.")
    labelled = isinstance(given, pd.Series | pd.DataFrame) and not table.index.equals(index)
    if labelled and index.is_unique and table.index.is_unique and table.index.isin(index).all():
        raise ValueError(
            f"`{name}` has the table's index in another order, so it is unclear which row is which. "
            f"Pass {name}.loc[frame.index] to match by index, or {name}.to_numpy() to match by position."
        )
    return table


def _times(table: pd.DataFrame) -> np.ndarray:
    if table.shape[1] != 1:
        raise ValueError(f"`time` has {table.shape[1]} columns. Give one number or timestamp for each row.")
    time = table.iloc[:, 0]
    kind = pd.api.types.infer_dtype(time, skipna=True)
    if kind == "period":
        time = time.dt.to_timestamp()
    elif kind in ("datetime", "datetime64", "date"):
        time = pd.to_datetime(time, utc=True)
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        time = pd.to_numeric(time)
    elif kind not in ("timedelta", "timedelta64"):
        raise ValueError(f"`time` holds {kind} values. Give numbers or timestamps, for instance by pandas.to_datetime.")
    if not pd.api.types.is_numeric_dtype(time):
        time = (time - time.min()).dt.total_seconds()
    if np.isinf(time.to_numpy(float, na_value=np.nan)).any():
        raise ValueError("`time` holds an infinite value. Use NaN where the time is unknown.")
    return (time - time.min()).to_numpy(float, na_value=np.nan)


def _codes(labels: pd.Series) -> np.ndarray:
    """Numbered in order of appearance, so that renaming a label changes nothing."""
    values = labels.to_numpy(object, na_value=None, copy=True)
    values[values == ""] = None
    return pd.factorize(values)[0]
