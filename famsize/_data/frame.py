"""Reading and validation of columns and per-row arguments in the user's data."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from famsize._display import described, listed, shown
from famsize._typing import Array

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True, eq=False)
class InputData:
    """The user's data, with methods that name the column and row of an invalid value.

    Columns are returned indexed by position. `indexed` is true if the row labels are
    the user's own. Otherwise a Series cannot be aligned, and is read in order.
    """

    frame: pd.DataFrame
    indexed: bool = True

    @classmethod
    def of(cls, data: Any, what: str = "data") -> InputData:
        """Wrap a DataFrame, a dict of columns, or anything with ``to_pandas``."""
        if isinstance(data, pd.DataFrame):
            return cls(data.copy(deep=False))
        if isinstance(data, Mapping):
            return cls._of_columns(data, what)
        frame = data.to_pandas() if hasattr(data, "to_pandas") else None
        if not isinstance(frame, pd.DataFrame):
            raise ValueError(
                f"{what} must be a DataFrame, a dict of columns or a table with "
                f"to_pandas(), not {type(data).__name__}."
            )
        return cls(frame, indexed=False)

    @classmethod
    def _of_columns(cls, columns: Mapping[Any, Any], what: str) -> InputData:
        lengths = {k: len(v) for k, v in columns.items() if types.is_list_like(v)}
        if len(set(lengths.values())) > 1:
            raise ValueError(
                f"The columns of {what} differ in length: {lengths}. "
                "Give every column one value per row."
            )
        frame = pd.DataFrame(dict(columns), index=None if lengths else pd.RangeIndex(1))
        return cls(frame, any(isinstance(v, pd.Series) for v in columns.values()))

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: Hashable, role: str) -> pd.Series:
        """Return the column `name`; `role` says in an error what needs the column."""
        if name not in self.frame.columns:
            names = [str(column) for column in self.frame.columns]
            close = get_close_matches(str(name), names, n=1)
            hint = f"It has {listed(names)}."
            if close:
                hint = f"Did you mean {close[0]!r}?"
            elif not names:
                hint = "Pass its values as an array."
            raise ValueError(
                f"{role} needs the column {name!r}, which is not in the data. {hint}"
            )
        column = self.frame[name]
        if column.ndim > 1:
            raise ValueError(
                f"The data have more than one column named {name!r}. Rename or drop "
                "all but one."
            )
        return column.reset_index(drop=True)

    def frame_of(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=False)

    def per_row(self, keyword: str, value: Any) -> pd.Series:
        """Return one value per row from a column name, Series, array or scalar."""
        if isinstance(value, str):
            return self.column(value, keyword)
        is_list = isinstance(value, list | tuple) and 0 < len(value) != len(self)
        if is_list and all(isinstance(x, str) and x in self.frame for x in value):
            raise ValueError(
                f"{keyword} takes one column, not the list {listed(value)}. For their "
                f"combinations, pass data.groupby({list(value)}).ngroup()."
            )
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
            value = value.iloc[:, 0]
        if isinstance(value, pd.Series):
            value = self.align(keyword, value)
        elif np.ndim(value) == 0:
            value = np.full(len(self), value)
        column = as_series(keyword, value)
        self.check_length(keyword, len(column))
        return column.rename(keyword)

    def per_row_at(self, keyword: str, value: Any, rows: Array) -> pd.Series:
        """Return the values at positions `rows`; a Series may omit the other rows."""
        if len(rows) == len(self):
            return self.per_row(keyword, value)
        index = self.frame.index
        is_labelled = self.indexed and isinstance(value, pd.Series)
        if is_labelled and not value.index.equals(index):
            subset = InputData(pd.DataFrame(index=index[rows]))
            return subset.per_row(keyword, value).set_axis(rows)
        return self.per_row(keyword, value).iloc[rows]

    def align(self, keyword: str, values: Any) -> Any:
        """Return a Series or DataFrame in the row order of the data."""
        index = self.frame.index
        if not self.indexed or values.index.equals(index):
            return values
        if not (values.index.is_unique and index.is_unique):
            raise ValueError(
                f"{keyword} cannot be matched to the data: their indexes differ and "
                "have repeated labels. Pass it as a column, or as an array in order."
            )
        positions = values.index.get_indexer(index)
        if np.any(positions < 0):
            raise ValueError(
                f"{keyword} has no value for row {self.row_label(positions.argmin())}: "
                "its index does not cover the index of the data. Pass it as a column, "
                "or as an array in row order."
            )
        return values.iloc[positions]

    def check_length(self, keyword: str, length: int) -> None:
        """Raise ValueError unless an argument has one value per row."""
        if length != len(self):
            raise ValueError(
                f"{keyword} has {length} rows but the data have {len(self)}. "
                "Give one value for each row, or a column name, or a Series."
            )

    def row_label(self, position: Any) -> str:
        """Return the index label of the row at `position`, for a message."""
        return shown(self.frame.index[int(position)])

    def raise_if(self, role: str, column: pd.Series, bad: Array, remedy: str) -> None:
        """Raise ValueError if any row is `bad`, naming the first such row and value."""
        if not bad.any():
            return
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" (and {others} more)" if others else ""
        raise ValueError(
            f"{described(role, column)} has {shown(column.iloc[first])} in row "
            f"{self.row_label(column.index[first])}{more}. {remedy}"
        )

    def numbers(
        self, role: str, column: pd.Series, valid: Callable[[Array], Array], rule: str
    ) -> Array:
        """Return a float copy of a column; raise if a value is not `valid` or NaN."""
        column = plain(column)
        if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
            present = column.notna().to_numpy()
            text = pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
            bad = present & text if np.any(present & text) else present
            remedy = "It must hold numbers: convert the column."
            self.raise_if(role, column, bad, remedy)
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        self.raise_if(role, column, ~(valid(values) | np.isnan(values)), rule)
        return values


def read_numbers(data: InputData, keyword: str, column: pd.Series) -> Array:
    """Check a per-row argument and return it as floats, with NaN where missing."""
    if keyword == "censor_at" and plain(column).dtype == bool:
        raise ValueError(
            "censor_at takes the size from which counts are censored, not True or "
            "False. For a flag, pass np.where(flag, count, np.inf)."
        )
    return data.numbers(keyword, column, *_RULES[keyword])


def read_subset(data: InputData, subset: Any) -> Array:
    """Return `subset` as a boolean array. As in pandas, NA counts as False."""
    if subset is None:
        return np.ones(len(data), dtype=bool)
    column = data.per_row("subset", subset)
    if types.infer_dtype(column, skipna=True) != "boolean":
        raise ValueError(
            "subset must be a boolean mask with one value per row, or a condition such "
            f"as 'age >= 40'; it holds {column.dtype} values."
        )
    return column.to_numpy(dtype=bool, na_value=False)


def as_series(keyword: str, values: Any) -> pd.Series:
    """Return any one-dimensional input as a Series indexed by position."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    shape = np.shape(values)
    if len(shape) == 2 and shape[1] == 1:
        values = np.asanyarray(values)[:, 0]
    elif len(shape) != 1:
        raise ValueError(
            f"{keyword} must be one-dimensional, with one value per row; "
            f"its shape is {shape}."
        )
    return pd.Series(values.to_numpy() if hasattr(values, "to_pandas") else values)


def plain(column: pd.Series) -> pd.Series:
    """Return a numeric column as int64, float64 or bool, and other columns unchanged.

    Narrow integers would overflow in ``I(age**2)``. patsy rejects nullable integers,
    and treats numbers in an object column as categories.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = column.dtype.kind
    if column.dtype == object:
        inferred = types.infer_dtype(column, skipna=True)
        if inferred in _NUMERIC:
            kind = {"integer": "i", "boolean": "b"}.get(inferred, "f")
    if kind not in "biuf":
        return column
    dtype: type = {"b": bool, "i": np.int64, "u": np.int64}.get(kind, float)
    if column.dtype == dtype:
        return column
    try:
        if dtype is not float and not column.hasnans:
            return column.astype(dtype)
    except OverflowError:
        pass
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(values, index=column.index, name=column.name)


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Apply `plain` to each column, unless only missing values would make it float."""
    columns = {}
    for name, column in frame.items():
        columns[name] = plain(column)
        has_changed = column.dtype.kind in "bO" and columns[name].dtype == float
        kind = types.infer_dtype(column, skipna=True) if has_changed else ""
        if kind == "boolean":
            columns[name] = columns[name].astype("boolean")
        elif kind and column.isna().all():
            columns[name] = column
    return pd.DataFrame(columns, index=frame.index, copy=False)


def split_by(keys: list[pd.Series]) -> tuple[pd.Index, list[Array]]:
    """Return the sorted groups of some columns, and the positions of each one's rows.

    Rows with a missing value form their own group, so that none is lost.
    """
    keys = [key.reset_index(drop=True) for key in keys]
    groups = pd.Series(range(len(keys[0]))).groupby(keys, observed=True, dropna=False)
    codes = groups.ngroup().to_numpy()
    order = np.argsort(codes, kind="stable")
    return groups.size().index, np.split(order, np.cumsum(np.bincount(codes))[:-1])


def level_codes(column: pd.Series) -> tuple[Array, list[Any]]:
    """Return the codes and sorted levels of a column; a missing value has code -1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.array.codes, column.cat.categories
    elif column.dtype == np.int64 and (span := small_span(column.to_numpy())):
        codes, levels = column.to_numpy() - span.start, pd.Index(span)
    else:
        codes, levels = pd.factorize(column, sort=True)
        return codes, levels.tolist()
    used = np.zeros(len(levels) + 1, dtype=bool)
    used[codes] = True
    if not used[:-1].all():
        codes = np.append(np.cumsum(used[:-1]) - 1, -1)[codes]
    return codes, levels[used[:-1]].tolist()


def small_span(values: Array) -> range | None:
    """Return the range of an integer array, if it is small enough to index a table."""
    if values.dtype.kind != "i" or not len(values):
        return None
    low, high = int(values.min()), int(values.max())
    return range(low, high + 1) if high - low < 1 << 16 else None


def _nonnegative(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0)


def _size_or_infinite(values: Array) -> Array:
    return (values >= 1) & (np.floor(values) == values)


_RULES: dict[str, tuple[Callable[[Array], Array], str]] = {
    "freq_weights": (
        _nonnegative,
        "A frequency weight is a number of families, so it must be finite and "
        "not negative. Correct it, or leave the row out.",
    ),
    "agg_weights": (
        _nonnegative,
        "A weight must be finite and not negative. Correct it, or leave the row out.",
    ),
    "exposure": (
        _nonnegative,
        "An exposure is a length of time, so it must be finite and not negative. "
        "Correct it, or pass a logarithm as offset.",
    ),
    "offset": (
        np.isfinite,
        "An offset must be finite. Correct it, or pass the time itself as exposure.",
    ),
    "censor_at": (
        _size_or_infinite,
        "It must be a whole number from 1 up, or np.inf for a row with no limit.",
    ),
}
