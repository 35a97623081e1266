"""Frequency tables of families by number of children, without covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from famsize._data.build import build_sample
from famsize._data.design import array_source
from famsize._data.frame import InputData
from famsize._data.labels import Bounds, format_label
from famsize._data.response import first_overlap
from famsize._data.sample import Dropped
from famsize._data.weights import shares_note
from famsize._display import listed
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_COLUMNS = ["children", "families"]
_LARGE_OPEN_CLASS = 0.05
# No population has so high a mean, and few frequency tables have only such small cells.
_IMPLAUSIBLE_MEAN, _LARGEST_RAW_COUNT = 12, 99


@dataclass(frozen=True, eq=False)
class ParityTable:
    """Ordered classes that do not overlap, with the number of families in each.

    Attributes
    ----------
    has_zeros : bool
        Whether childless families were recorded, even if their number is 0.
    repeats : bool
        Whether any class occurred in more than one row of the input.
    """

    classes: list[Bounds]
    families: Array
    has_zeros: bool
    dropped: tuple[Dropped, ...] = ()
    repeats: bool = False
    not_stated: float = 0.0

    @property
    def total(self) -> float:
        """The number of families."""
        return float(self.families.sum())

    @property
    def open_from(self) -> int | None:
        """The lower bound of the open-ended class, or None if there is none."""
        lower, upper = self.classes[-1]
        return int(lower) if upper == np.inf else None

    def open_note(self) -> str:
        """Return a note that a non-empty open class is treated as its lower bound."""
        if self.open_from is None or not self.families[-1]:
            return ""
        return (
            f"The open class {self.open_from}+ "
            f"({100 * self.families[-1] / self.total:.2g}% of families) is treated as "
            f"exactly {self.open_from}."
        )

    def open_caution(self) -> str:
        """Return a warning text if the open class is large enough to bias moments."""
        threshold = _LARGE_OPEN_CLASS * self.total
        if self.open_from is None or self.families[-1] <= threshold:
            return ""
        return (
            f"{self.open_note()} That biases every moment; a model such as ZINB or "
            "ZTNB censors the class instead."
        )

    def as_exact(self) -> Array:
        """Return the frequencies by size, and warn if their moments are biased."""
        families = self.by_size()
        if caution := self.open_caution():
            warn(caution, DataWarning)
        return families

    def warn_of_shares(self) -> None:
        """Warn if the numbers of families seem to be proportions or percentages."""
        if note := shares_note(self.families, self.not_stated):
            warn(note, DataWarning)

    def by_size(self) -> Array:
        """Return the frequencies of 0, 1, 2, ...; an open class is at its bound."""
        for lower, upper in self.classes:
            if lower < upper < np.inf:
                raise ValueError(
                    f"The table has the class {format_label(lower, upper)!r}, so its "
                    "moments are not known. Use a model such as ZINB or ZTNB, which "
                    "takes interval classes as they are."
                )
        sizes = [int(lower) for lower, _ in self.classes]
        return np.bincount(sizes, self.families, minlength=2)

    def frame(self) -> pd.DataFrame:
        """Return the table as a DataFrame with the columns children and families."""
        labels = [format_label(*bounds) for bounds in self.classes]
        children = pd.Categorical(labels, categories=labels, ordered=True)
        whole = np.all(self.families == np.round(self.families))
        families = self.families.astype(np.int64) if whole else self.families
        return pd.DataFrame({"children": children, "families": families})


def read_parity_table(table: Any) -> ParityTable:
    """Read the columns children and families, or a Series or dict of frequencies."""
    frame = parity_frame(table)
    sample = build_sample(
        array_source(frame["children"], {"count": None}),
        {"freq_weights": frame["families"]},
        subset=None,
        missing="drop",
        open_class="censor",
        support_min=0,
        drop_zeros=False,
    )
    rows = sample.rows
    totals = pd.Series(rows.weights).groupby([rows.lower, rows.upper]).sum()
    has_zeros = bool(rows.lower.min() == 0)
    classes = sample.classes
    if has_zeros and classes[0][0] > 0:
        classes = [(0, 0), *classes]
    if overlap := first_overlap(classes):
        first, second = (format_label(*bounds) for bounds in overlap)
        raise ValueError(
            f"The table's classes {first!r} and {second!r} overlap. If one is a "
            "subtotal, remove it; to add up tables, use famsize.groups.pool."
        )
    families = totals.reindex(classes, fill_value=0.0).to_numpy()
    repeats = len(totals) < len(rows)
    return ParityTable(
        classes, families, has_zeros, sample.dropped, repeats, sample.not_stated
    )


def parity_frame(table: Any) -> pd.DataFrame:
    """Return a table as a DataFrame with children and families, not yet validated."""
    if isinstance(table, pd.Series):
        _check_not_microdata(table)
        return _frame_of_pairs(table.index, table.array)
    if isinstance(table, Mapping) and not any(map(is_list_like, table.values())):
        return _frame_of_pairs(list(table), list(table.values()))
    if not (isinstance(table, pd.DataFrame | Mapping) or hasattr(table, "to_pandas")):
        raise ValueError(
            "A table must have the columns 'children' and 'families', or be a Series "
            f"or dict of size to families; got {type(table).__name__}. Load a "
            "published one with famsize.datasets.load, or count rows with "
            "pd.Series(sizes).value_counts()."
        )
    data = InputData.of(table, "The table")
    if not set(_COLUMNS) <= set(data.frame.columns):
        raise ValueError(
            "The table needs the columns 'children' and 'families', and has "
            f"{listed(data.frame.columns)}. Rename them, or pass a Series: "
            "table.set_index('size')['count'], or rows['size'].value_counts()."
        )
    for name in _COLUMNS:
        data.column(name, "The table")
    return data.frame


def _frame_of_pairs(sizes: Any, families: Any) -> pd.DataFrame:
    labels = pd.Index(sizes, tupleize_cols=False)
    if isinstance(labels, pd.MultiIndex):
        if labels.nlevels > 1:
            raise ValueError(
                "The Series has several index levels. Select one group, or use "
                "famsize.groups with reset_index() and by=."
            )
        labels = labels.get_level_values(0)
    return pd.DataFrame({"children": labels, "families": families}).set_axis(labels)


def _check_not_microdata(series: pd.Series) -> None:
    """Raise or warn if the index of a Series seems to be row numbers, not sizes."""
    if series.index.dtype.kind not in "iu" or series.dtype.kind not in "iuf":
        return
    values = series.to_numpy(dtype=float, na_value=0.0)
    small_counts = np.all((values == np.round(values)) & (values <= _LARGEST_RAW_COUNT))
    sizes = series.index.to_numpy(dtype=float, na_value=0.0)
    if small_counts and values @ sizes > _IMPLAUSIBLE_MEAN * values.sum():
        raise ValueError(
            "The Series looks like one row per family: read as a table, its index "
            f"would give a mean of {values @ sizes / values.sum():,.0f} children. Pass "
            "series.value_counts(), or series.to_dict() if it really is a table."
        )
    from_a_frame = series.name not in (None, "count", "proportion")
    row_numbers = series.index.name is None and isinstance(series.index, pd.RangeIndex)
    if from_a_frame and row_numbers:
        warn(
            f"The row numbers of the Series {series.name!r} are taken as family sizes, "
            f"from {series.index.min()}. If it is a column of a table, pass the whole "
            "table; if it has a row per family, pass its value_counts().",
            DataWarning,
        )
