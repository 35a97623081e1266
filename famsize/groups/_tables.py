"""Pooling and describing the frequency tables of several groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from famsize import classical
from famsize._data.frame import InputData, split_by
from famsize._data.labels import Special, parse_label
from famsize._data.parity_table import ParityTable, parity_frame, read_parity_table
from famsize._data.response import class_starts
from famsize._display import listed, shown
from famsize._postestimation.tabulation import count_by_cell
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


def pool(tables: Any, by: Any = None) -> pd.DataFrame:
    """Sum several frequency tables, merging classes whose bounds differ.

    Parameters
    ----------
    tables : dict, list or DataFrame
        Frequency tables, each with the columns ``children`` and ``families`` or a
        mapping from parity to frequency. With `by`, one DataFrame of stacked tables.
    by : str or list of str, optional
        The columns that identify the groups, if the tables are stacked.

    Returns
    -------
    DataFrame
        The pooled table, with the columns ``children`` and ``families``.

    Warns
    -----
    DataWarning
        If classes were merged, as when one table ends at 8+ and another at 13+.

    Examples
    --------
    >>> import famsize as fs
    >>> fs.groups.pool([{0: 10, 1: 30, 2: 70}, {0: 5, 1: 20, 2: 25}])
      children  families
    0        0        15
    1        1        50
    2        2        95
    """
    _, parities = _read_disjoint_tables(tables, by)
    classes = [bounds for parity in parities for bounds in parity.classes]
    families = np.concatenate([parity.families for parity in parities])
    starts = class_starts(classes, int(not parities[0].has_zeros))
    ends = [*(starts[1:] - 1), max(upper for _, upper in classes)]
    merged = [(float(a), float(b)) for a, b in zip(starts, ends, strict=True)]
    if {c for c, n in zip(classes, families, strict=True) if n} - set(merged):
        warn(
            "The tables divide their classes differently, so some were merged and "
            "detail is lost. To keep it, fit a model to pd.concat of the tables.",
            DataWarning,
        )
    totals = count_by_cell(starts, np.array(classes)[:, 0], families)
    return ParityTable(merged, totals, parities[0].has_zeros).frame()


def statistics(tables: Any, by: Any = None, ddof: int = 1) -> pd.DataFrame:
    """Compute the sample moments and indices of each table, and of the pooled table.

    Parameters
    ----------
    tables : dict, list or DataFrame
        Frequency tables, each with the columns ``children`` and ``families`` or a
        mapping from parity to frequency. With `by`, one DataFrame of stacked tables.
    by : str or list of str, optional
        The columns that identify the groups, if the tables are stacked.
    ddof : int, default 1
        Variances have divisor families - ddof.

    Returns
    -------
    DataFrame
        One row per group, then ``"pooled"``, whose variance includes the variance
        between groups. The columns are those of `famsize.classical.statistics`.

    Examples
    --------
    >>> import famsize as fs
    >>> urban = fs.datasets.load("up_nfhs1_urban")
    >>> rural = fs.datasets.load("up_nfhs1_rural")
    >>> table = fs.groups.statistics({"urban": urban, "rural": rural})
    >>> table[["mean", "variance"]].round(2)
            mean  variance
    group
    urban   2.79      4.14
    rural   2.90      3.95
    pooled  2.89      3.97
    """
    index, parities = _read_disjoint_tables(tables, by)
    # Each open-ended class counts as its own lower bound, as in the groups' own rows.
    stacked = pd.concat(pd.Series(parity.by_size()) for parity in parities)
    sizes = stacked.groupby(level=0).sum().iloc[int(not parities[0].has_zeros) :]
    frames = [parity.frame() for parity in parities]
    rows = [classical.statistics(t, ddof) for t in (*frames, sizes.to_dict())]
    last = "pooled" if index.nlevels == 1 else ("pooled",) * index.nlevels
    return pd.DataFrame(rows, pd.Index([*index, last]).set_names(index.names))


def named_tables(tables: Any, by: Any) -> tuple[pd.Index, list[Any]]:
    """Return the labels of the groups, and the table of each group."""
    if by is not None:
        index, stacked, rows = stacked_tables(tables, by)
        members = [stacked.iloc[x] for x in rows]
    elif isinstance(tables, Mapping | list | tuple):
        named = dict(tables) if isinstance(tables, Mapping) else dict(enumerate(tables))
        index, members = pd.Index(list(named)), list(named.values())
        index = index.rename("group") if index.nlevels == 1 else index
    else:
        members = [None]
    if not members or not all(
        is_list_like(m) or hasattr(m, "to_pandas") for m in members
    ):
        raise ValueError(
            "tables must be a dict or list of one or more tables, such as "
            "{name: famsize.datasets.load(name) for name in names}, or one DataFrame "
            "with by= naming its grouping columns."
        )
    return index, members


def stacked_tables(tables: Any, by: Any) -> tuple[pd.Index, pd.DataFrame, list[Array]]:
    """Return the groups' labels, all their rows, and the positions of each group."""
    if by is None:
        index, members = named_tables(tables, None)
        frames = [parity_frame(table) for table in members]
        ends = np.cumsum([len(frame) for frame in frames])
        # Categories that differ between the tables cannot be joined as they are.
        stacked = pd.concat(
            [
                x.loc[:, ~x.columns.duplicated()].astype({"children": object})
                for x in frames
            ]
        )
        return index, stacked, np.split(np.arange(len(stacked)), ends[:-1])
    source = InputData.of(tables, "With by, tables")
    names = list(by) if isinstance(by, list | tuple) else [by]
    keys = [source.column(name, "by") for name in names]
    if not len(source):
        raise ValueError("The tables have no rows. Give one or more tables.")
    index, positions = split_by(keys)
    return index, parity_frame(source.frame), positions


def require_same_coverage(tables: Sequence[ParityTable], names: Sequence[str]) -> None:
    """Raise ValueError if only some of the tables have a zero class."""
    has_zeros = [table.has_zeros for table in tables]
    if any(has_zeros) and not all(has_zeros):
        raise ValueError(
            f"Table {names[has_zeros.index(True)]} includes the childless and table "
            f"{names[has_zeros.index(False)]} does not. Drop the zero class from the "
            "first; or, if the second truly has none, add it with 0 families."
        )


def _read_disjoint_tables(tables: Any, by: Any) -> tuple[pd.Index, list[ParityTable]]:
    """Read the tables that will be summed, omitting any that is labelled a total."""
    index, members = named_tables(tables, by)
    labels = [label if isinstance(label, tuple) else (label,) for label in index]
    totals = np.array([Special.TOTAL in map(parse_label, label) for label in labels])
    totals &= not totals.all()
    if totals.any():
        warn(
            f"The group {listed(index[totals])} is taken for a total and left out, so "
            "that nobody is counted twice. Rename it if it is not one.",
            DataWarning,
        )
    parities = [read_parity_table(members[i]) for i in np.flatnonzero(~totals)]
    for parity in parities:
        parity.warn_of_shares()
    require_same_coverage(parities, [shown(label) for label in index[~totals]])
    return index[~totals], parities
