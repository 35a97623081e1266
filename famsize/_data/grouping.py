"""The groups of a random intercept, such as ``(1 | village)``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from famsize._data.frame import InputData, level_codes
from famsize._display import shown
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_FEW_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Grouping:
    """The `part` of the model that has the intercept, its column, and the groups."""

    part: str
    name: str
    levels: pd.Index

    def codes(self, data: InputData) -> Array:
        """Return the code of each row of some data; -1 for a group that is new."""
        column = data.column(self.name, "Each group's own intercept")
        labels = pd.Index(column, dtype=object, tupleize_cols=False)
        codes = self.levels.astype(object).get_indexer(labels)
        if np.all(codes < 0) and labels.astype(str).isin(self.levels.astype(str)).any():
            raise ValueError(
                f"{self.name!r} has {shown(labels[0])} in the new data, and had labels "
                f"such as {shown(self.levels[0])} in the fit. Give it the same type."
            )
        return codes


def read_grouping(
    part: str, column: pd.Series, weights: Array
) -> tuple[Grouping, Array]:
    """Return the grouping and the code of each row; raise if it cannot be estimated."""
    name = str(column.name)
    codes, levels = level_codes(column)
    families = np.bincount(codes, weights)
    occupied = np.count_nonzero(families)
    if occupied < 2:
        raise ValueError(
            f"{name!r} has a single group among the families fitted, so a random "
            f"intercept cannot be estimated. Remove (1 | {name}), or check subset."
        )
    if part == "zero" and families.max() <= 1:
        raise ValueError(
            f"Each group of {name!r} has one family, so a random intercept in the zero "
            "part cannot be distinguished from its constant. Use larger groups."
        )
    if occupied < _FEW_GROUPS:
        warn(
            f"{name!r} has only {occupied} groups, which say little about their "
            f"standard deviation, and the intervals are too narrow. C({name}) gives "
            "each group a coefficient instead.",
            DataWarning,
        )
    index = pd.Index(levels, name=name, tupleize_cols=False)
    return Grouping(part, name, index), codes.astype(np.intp)
