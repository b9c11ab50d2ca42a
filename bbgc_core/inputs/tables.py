"""From the caller's table to numbers, and from numbers back to a table of the same kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bbgc_core.inputs.other_frames import OtherFrame, as_pandas

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True)
class GivenTable:
    """The caller's table, which results are made to look like."""

    frame: pd.DataFrame  # A copy, in which every column has a numeric or boolean dtype.
    form: str  # "frame", "series", "matrix" or "vector"
    # By position, each Categorical's categories and whether they are ordered. `frame` holds words as 0, 1, 2 …
    categories: dict[int, tuple[pd.Index, bool]] | None = None
    origin: OtherFrame | None = None  # If it was a frame or series of another library than pandas.

    @classmethod
    def of(cls, given: Any) -> "GivenTable":
        """From a frame, a series or an array. Raises a ValueError that names a column that is not numeric."""
        given, origin = as_pandas(given)
        if isinstance(given, pd.DataFrame):
            frame = given.copy()
            form = "frame"
        elif isinstance(given, pd.Series):
            frame = given.to_frame(given.name).copy()
            form = "series"
        else:
            array = given if isinstance(given, np.ndarray) else np.array(given, object)
            if array.ndim not in (1, 2):
                raise ValueError(f"The table has {array.ndim} dimensions. Give a DataFrame, or an array of rows.")
            frame = pd.DataFrame(array, copy=True)
            form = "matrix" if array.ndim == 2 else "vector"
        categories = {}
        for j, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.CategoricalDtype):
                categories[j] = (dtype.categories, bool(dtype.ordered))
                frame.isetitem(j, _category_numbers(frame.iloc[:, j], frame.columns[j]))
            elif (
                not types.is_numeric_dtype(dtype) or types.is_complex_dtype(dtype) or isinstance(dtype, pd.SparseDtype)
            ):
                frame.isetitem(j, _numeric(frame.iloc[:, j], frame.columns[j]))
        return cls(frame, form, categories or None, origin)

    def numbers(self) -> np.ndarray:
        """A new array (n, p), with NaN at gaps. Raises a ValueError that names an infinite cell."""
        values = self.frame.to_numpy(float, na_value=np.nan, copy=True)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise ValueError(
                f"Column {self.name(column)} has an infinite value in row {self.frame.index.tolist()[row]!r}. "
                "Replace it with a number, or with NaN to have it estimated."
            )
        return values

    def name(self, column: int) -> str:
        """Of the column at this position, as a message shows it."""
        return repr(self.frame.columns.tolist()[column])

    def limits(self) -> np.ndarray:
        """(p, 2): what each column's dtype can hold."""
        limits = np.tile([-np.inf, np.inf], (self.frame.shape[1], 1))
        for j, dtype in enumerate(self.frame.dtypes):
            if types.is_bool_dtype(dtype):
                limits[j] = 0, 1
            elif types.is_integer_dtype(dtype):
                held = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
                limits[j] = held.min, np.floor(np.nextafter(held.max + 1.0, 0))
        for j, (categories, _) in (self.categories or {}).items():
            if len(numbers := _numbers_of(categories)):
                limits[j] = numbers.min(), numbers.max()
        return limits

    def like(self, values: np.ndarray) -> Any:
        """`values` (n, p) as floats, under the caller's index and names."""
        if self.form in ("matrix", "vector"):
            return values if self.form == "matrix" else values[:, 0]
        return self._in_form(pd.DataFrame(values, self.frame.index, self.frame.columns, copy=False))

    def filled(self, values: np.ndarray) -> Any:
        """As `like`, in the caller's dtypes too. Readings are the caller's own, so no large integer is rounded."""
        if not self.categories and self.origin is None and all(dtype == np.float64 for dtype in self.frame.dtypes):
            return self.like(values)
        frame = self.frame.copy()
        for j, fill in enumerate(values.T):
            column = frame.iloc[:, j].array.copy()
            if (gaps := column.isna() & ~np.isnan(fill)).any():
                if not types.is_float_dtype(column.dtype) and np.any(fill[gaps] % 1):
                    column = column.astype("Float64")
                column[gaps] = fill[gaps].astype(getattr(column.dtype, "numpy_dtype", column.dtype))
                frame.isetitem(j, column)
        return self._in_form(self._as_categories(frame, list(self.categories or ())), dtypes=True)

    def in_words(self, values: np.ndarray) -> Any:
        """As `like`, but a Categorical of words keeps its dtype."""
        worded = [j for j, (categories, _) in (self.categories or {}).items() if not _are_numbers(categories)]
        if not worded:
            return self.like(values)
        return self._in_form(self._as_categories(pd.DataFrame(values, self.frame.index, self.frame.columns), worded))

    def by_row(self, values: np.ndarray, name: str) -> Any:
        """`values` (n,) as a series: under the caller's index, or of the caller's library."""
        series = pd.Series(values, self.frame.index, name=name)
        return series if self.origin is None else self.origin.restored(series, dtypes=False)

    def _as_categories(self, frame: pd.DataFrame, columns: list[int]) -> pd.DataFrame:
        for j in columns:
            categories, ordered = (self.categories or {})[j]
            column = frame.iloc[:, j].to_numpy(float)
            numbers = _numbers_of(categories)
            rising = np.argsort(numbers)
            nearest = np.searchsorted((numbers[rising][1:] + numbers[rising][:-1]) / 2, column[~np.isnan(column)])
            codes = np.full(len(column), -1)
            codes[~np.isnan(column)] = rising[nearest]
            frame.isetitem(j, pd.Categorical.from_codes(codes, categories, ordered))
        return frame

    def _in_form(self, frame: pd.DataFrame, dtypes: bool = False) -> Any:
        table = frame.iloc[:, 0] if self.form in ("series", "vector") else frame
        if self.origin is not None:
            return self.origin.restored(table, dtypes)
        if self.form == "series":
            return table.rename(None) if pd.isna(table.name) is True else table
        return table if self.form == "frame" else table.to_numpy(copy=True)


def _are_numbers(categories: pd.Index) -> bool:
    return types.infer_dtype(categories) in _NUMERIC


def _numbers_of(categories: pd.Index) -> np.ndarray:
    return categories.to_numpy(float) if _are_numbers(categories) else np.arange(len(categories), dtype=float)


def _category_numbers(column: pd.Series, name: Any) -> np.ndarray:
    categories = column.cat.categories
    if not (_are_numbers(categories) or column.cat.ordered or len(categories) <= 2):
        raise ValueError(
            f"Column {name!r} has categories with no order, such as {categories[0]!r}. Order them with "
            "`.cat.reorder_categories([...], ordered=True)` or as a polars Enum, or pass the column in `groups` if "
            "it is a label."
        )
    return np.append(_numbers_of(categories), np.nan)[column.cat.codes]


def _numeric(column: pd.Series, name: Any) -> Any:
    cells = column.to_numpy(object, na_value=None)
    kind = types.infer_dtype(cells, skipna=True)
    if kind not in _NUMERIC:
        odd = next((cell for cell in cells if cell is not None and not isinstance(cell, int | float)), kind)
        raise ValueError(
            f"Column {name!r} is not numeric: it holds {odd!r}. Convert it, leave it out, or pass it in `groups` "
            "if it is a label or as `time` if it is a time. Words that are levels go in an ordered Categorical."
        )
    return pd.array(cells, "boolean") if kind == "boolean" else np.array(cells, float)
