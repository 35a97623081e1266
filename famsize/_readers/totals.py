"""The totals of a published table, which are checked and then dropped."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.labels import Special, format_label, normalize, parse_label
from famsize._readers.column_layout import Cells, names_proportions
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

# A group that differs from the sum of the others by more than this is no total.
_SURELY_NOT_A_SUM = 0.2
# Offices round to these units. Some round at random to a multiple of 3 or 5.
_UNITS = np.array([1000, 100, 10, 5, 3, *10.0 ** -np.arange(7)])


def without_totals(cells: Cells, check: bool = True) -> Cells:
    """Drop total rows, subtotals, and groups that sum the other groups.

    With `check`, warn if a total is not the sum of its parts.
    """
    for level in cells.levels:
        # Drop a block of percentages that is printed below the block of counts.
        names = cells.frame[level]
        shares = names.isin(list(filter(names_proportions, names.unique())))
        cells = cells if shares.all() else cells.take(~shares.to_numpy())
    is_total = cells["total"]
    is_part = ~is_total
    for group in cells.groups():
        is_part[list(_subtotals(cells, group[~is_total[group]]))] = False
    mismatches = list(_total_mismatches(cells, is_part))
    cells = cells.take(is_part)
    for level in cells.levels:
        cells = _without_total_group(cells, level, mismatches)
        _warn_of_nested_total(cells, level)
    if mismatches and check:
        others = len(mismatches) - 1
        more = f" {others} more totals disagree too." if others else ""
        warn(
            f"{mismatches[0]}{more} The totals are not used: check that no figure is "
            "missing or mistyped.",
            DataWarning,
        )
    return cells


def _total_mismatches(cells: Cells, is_part: Array) -> Iterator[str]:
    families, lower, is_total = cells["families"], cells["lower"], cells["total"]
    everything = families[is_part]
    overall = everything.sum()
    for group in cells.groups():
        parts, totals = group[is_part[group]], group[is_total[group]]
        # A total may omit the childless or some "not stated", or cover all groups.
        kinds = parts[np.isnan(lower[parts])]
        subsets = [parts, *(parts[lower[parts] >= n] for n in (0, 1))]
        subsets += [np.append(subsets[1], kinds[:n]) for n in range(1, len(kinds))]
        options = [families[x] for x in subsets]
        for i in totals if len(parts) else ():
            is_grand = len(totals) > 1 and bool(families[i] > overall / 2)
            if not any(
                agrees(families[i], x) for x in options + [everything] * is_grand
            ):
                yield (
                    f"The total in {cells.place(i)} is {families[i]:,.10g}, but its "
                    f"classes add up to {options[0].sum():,.10g}."
                )


def _subtotals(cells: Cells, group: Array) -> Iterator[int]:
    """Yield the classes that are sums of others, such as 5+ beside 5, 6 and 7."""
    lower, upper, families = (cells[x][group] for x in ("lower", "upper", "families"))
    kept = np.ones(len(group), dtype=bool)
    for i in sorted(np.flatnonzero(lower < upper), key=lambda i: (upper[i], -lower[i])):
        inside = kept & (lower >= lower[i]) & (upper <= upper[i])
        inside[i] = False
        if not inside.any():
            continue
        if not agrees(families[i], families[inside]):
            j = int(inside.argmax())
            raise ValueError(
                f"The class {format_label(lower[i], upper[i])!r} in "
                f"{cells.place(group[i])} overlaps "
                f"{format_label(lower[j], upper[j])!r}, but is not the sum of what it "
                "covers. Correct it, or skip it with labels={its label: None}."
            )
        kept[i] = False
        yield group[i]


def _without_total_group(cells: Cells, level: Any, mismatches: list[str]) -> Cells:
    frame = cells.frame
    sums = frame.groupby(level, sort=False)["families"].sum()
    named = [name for name in sums.index if parse_label(name) is Special.TOTAL]
    # "All women" is a total, but "All Saints" is a place.
    largest_part = sums.drop(named + list(filter(_is_combined, sums.index))).max()
    named += [
        name
        for name in filter(_is_combined, sums.index.drop(named))
        if not (sums[name] < largest_part and len(sums) > 3)
    ]
    if not named:
        largest = sums.idxmax()
        is_sum = len(sums) > 2 and _adds_up(cells, level, largest)
        return cells.take((frame[level] != largest).to_numpy()) if is_sum else cells
    parts, name = cells.take(~frame[level].isin(named).to_numpy()), sums[named].idxmax()
    total, added = sums[name], parts["families"].sum()
    if parts.frame.empty:
        return cells
    if len(sums) - len(named) < 2 or abs(total - added) > _SURELY_NOT_A_SUM * total:
        warn(
            f"The group {name!r} is named like a total, but holds {total:,.10g} "
            f"families against {added:,.10g} in the rest. It is kept: do not add it to "
            "them.",
            DataWarning,
        )
        return cells
    padding = np.zeros(len(frame) - len(parts.frame))
    if not agrees(total, np.append(parts["families"], padding)):
        mismatches.append(
            f"The group {name!r} holds {total:,.10g} families, but the others add up "
            f"to {added:,.10g}."
        )
    return parts


def _is_combined(name: str) -> bool:
    return normalize(name).startswith(("all ", "both "))


def _adds_up(cells: Cells, level: Any, name: str) -> bool:
    """Return whether the group `name` is the sum of the other groups in every class."""
    frame, families = cells.frame, cells["families"]
    # A column of names beside a column of codes does not divide the table further.
    others = [
        other
        for other in cells.levels
        if frame.groupby([level, other]).ngroups > frame[level].nunique()
    ]
    own = (frame[level] == name).to_numpy()
    return all(
        agrees(families[rows[own[rows]]].sum(), families[rows[~own[rows]]])
        for rows in cells.groups([*others, "lower"])
    )


def _warn_of_nested_total(cells: Cells, level: Any) -> None:
    """Warn if a group, such as a state, is the sum of the next or previous groups."""
    groups, names = pd.factorize(cells.frame[level])
    classes, lowers = pd.factorize(cells["lower"], use_na_sentinel=False)
    counts = np.zeros((len(names), len(lowers)))
    np.add.at(counts, (groups, classes), cells["families"])
    for step in (1, -1):
        running = counts[::step].cumsum(axis=0)
        ends = {total.tobytes(): n for n, total in enumerate(running)}
        for n, own in enumerate(counts[::step]):
            if own.sum() > 100 and ends.get((running[n] + own).tobytes(), n) > n + 1:
                warn(
                    f"The group {names[::step][n]!r} is the sum of those beside it. It "
                    "is kept: leave out one or the other before pooling them.",
                    DataWarning,
                )
                return


def agrees(total: float, parts: Array) -> bool:
    """Return whether `total` equals the sum of `parts`, apart from rounding."""
    gap = abs(total - parts.sum()) - 1e-9 * total
    if gap <= 0 or gap > _UNITS[0] * (len(parts) + 1) / 2:
        return bool(gap <= 0)
    multiples = np.append(parts, total) / _UNITS[:, None]
    exact = np.all(np.abs(multiples - multiples.round()) <= 1e-6, axis=1)
    return bool(gap <= _UNITS[exact].max(initial=0) * (len(parts) + 1) / 2)
