"""Tables of percentages, and the base that turns them into numbers of families."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from famsize._data.labels import Special, format_label, normalize
from famsize._readers.class_line import find_columns
from famsize._readers.column_layout import Cells, check_unambiguous
from famsize._readers.row_layout import Body
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


def find_base(body: Body, base: Any) -> tuple[list[int], set[int]]:
    """Return the rows, or else the one column, of the grid that hold the base.

    The rows are labelled as totals.
    """
    grid = body.grid
    if isinstance(base, int):
        rows = [base - 1] if grid.transposed and 0 < base <= len(grid.rows) else []
    else:
        wanted = normalize(str(base))
        stubs = (cells[: body.column + 1] for cells in grid.rows)
        rows = [r for r, stub in enumerate(stubs) if wanted in map(normalize, stub)]
    rows = [r for r in rows if not body.bounds(r) and _holds_base(_figures(body, r))]
    columns = [] if grid.transposed or rows else find_columns(grid, base)
    columns = [j for j in columns if j in body.numbers]
    if not rows and len(columns) != 1:
        raise ValueError(
            f"base={base!r} names no one column or row of totals. Give the header of "
            "the numbers of women, or the number of their column."
        )
    body.labels.update(dict.fromkeys(rows, Special.TOTAL))
    return rows, set(columns)


def _figures(body: Body, row: int) -> Array:
    return np.array([numbers.values[row] for numbers in body.numbers.values()])


def _holds_base(figures: Array) -> bool:
    """Return whether some totals are not the sums of percentages."""
    return bool(np.any(np.abs(figures - 100) > 0.5))


def base_hint(body: Body) -> str:
    """Return advice if most columns add up to 100, and another total is given."""
    rows = body.data
    sums = np.array([np.nansum(x.values[rows]) for x in body.numbers.values()])
    others = (r for r, x in enumerate(body.grid.numeric) if x and r not in rows)
    if not len(sums) or np.mean(np.abs(sums - 100) < 2) <= 0.5:
        return ""
    if not any(_holds_base(_figures(body, row)) for row in others):
        return ""
    return (
        " The figures are percentages: name the totals that they apply to with base=."
    )


def apply_base(cells: Cells, body: Body, rows: list[int], columns: set[int]) -> Cells:
    """Return the cells with each percentage multiplied by its group's base."""
    bases = np.where(np.isin(cells["row"], rows), cells["families"], np.nan)
    for j in columns:
        check_unambiguous(body, [j])
        bases = body.numbers[j].values[cells["row"]]
    families, upper = cells["families"].copy(), cells["upper"].copy()
    opened, unknown = [], []
    for group in cells.groups():
        classes = group[~cells["total"][group]]
        given = classes[~np.isnan(families[classes])]
        base = np.unique(bases[group][~np.isnan(bases[group])])
        if not families[given].sum() > 0:
            unknown += [cells.place(i) for i in classes[:1]]
            families[group] = np.nan
            continue
        if len(base) != 1 or not base[0] >= 0:
            raise ValueError(
                f"The percentage in {cells.place(given[0])} has "
                f"{'several bases' if len(base) > 1 else 'no base'}. Give each group "
                "one number of women, and name their column by its number in base=."
            )
        last = _last_class(cells, classes, given)
        if last is not None and upper[last] < np.inf:
            upper[last] = np.inf
            opened.append(last)
        families[given] *= base[0] / _whole(cells, given)
    for row in rows:
        without = body.grid.numeric[row] - body.numbers.keys() - {body.column}
        unknown += [body.grid.place(body.data[0], j) for j in sorted(without)]
    if unknown:
        warn(
            f"The group in {unknown[0]} has no percentages, and is left out "
            f"({len(unknown)} such in all).",
            DataWarning,
        )
    if opened:
        label = format_label(cells["lower"][opened[0]], np.inf)
        warn(
            f"The classes after {cells.place(opened[0])} have no figure, and the "
            f"others add up to 100%, so that class is read as {label!r} ({len(opened)} "
            "such in all). If the later classes are empty, pass their mark as empty=.",
            DataWarning,
        )
    cells = replace(cells, frame=cells.frame.assign(families=families, upper=upper))
    return cells.take(~cells["total"] & ~np.isnan(families))


def _last_class(cells: Cells, classes: Array, given: Array) -> int | None:
    """Return the highest class with a figure, if only higher classes have none."""
    lower = cells["lower"]
    absent = np.setdiff1d(classes[~np.isnan(lower[classes])], given)
    if not len(absent):
        return None
    last = int(given[np.argmax(np.nan_to_num(lower[given], nan=-1.0))])
    if lower[absent].min() < lower[last]:
        raise ValueError(
            f"The percentage in {cells.place(absent[0])} is not a number. Correct it; "
            "or, if it means none, pass its mark as empty=."
        )
    return last


def _whole(cells: Cells, given: Array) -> float:
    """Return what a group's shares add up to, apart from rounding: 1, 100 or 1,000."""
    shares = cells["families"][given]
    stated = shares[~np.isnan(cells["lower"][given])].sum()
    # Each whole percentage can be off by a half.
    slack = 0.005 * len(shares) if np.all(shares % 1 == 0) else 0.015
    for whole in (100.0, 1.0, 1000.0):
        if min(abs(shares.sum() - whole), abs(stated - whole)) <= slack * whole:
            return whole
    raise ValueError(
        f"The percentages from {cells.place(given[0])} on add up to "
        f"{shares.sum():.6g}, not to 100. Check that no class is missing or counted "
        "twice, or leave out base= if they are numbers of families."
    )
