"""The columns of a published table: the groups, and their counts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, product
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.labels import Special, format_label, normalize, parse_label
from famsize._readers.cell_values import OTHER_MARK, UNCOMPUTED
from famsize._readers.class_line import find_columns, read_class
from famsize._readers.grid import Grid
from famsize._readers.row_layout import Body, nested_headings
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_PROPORTION_WORDS = re.compile(
    r"(?<![\d ])[%\u2030]|(?<!\d) [%\u2030]|\b(per ?cent\w*|pct|shares?|proportions?"
    r"|pourcent\w*|porcent\w*|prozent|anteil|a?cum(ul\w*)?|per 1[ ,.]?000)\b"
)
_STATISTIC_WORDS = re.compile(
    r"\b(ci|errors?|mean|surviving|sons|daughters|moe|rse|stderr)\b|^(s\.e\.|std err)"
)
# These name a standard error or its like, but may name a place, such as South-East.
_ABBREVIATIONS = re.compile(r"\(?(se|sd|cv)\)?( .*)?|.* \(?(se|sd|cv)\)?")
_OPEN_WORDS = re.compile(r"open|more|plus|censor")
_YES, _NO = {"1", "true", "yes", "y"}, {"", "0", "false", "no", "n"}
# The labels of the group keys that come from headings and from repeated headers.
_CAPTION, _SUBHEADER, _OUTER_CAPTIONS = -1, -2, (-3, -4)
_FIELDS = ["lower", "upper", "total", "families", "row", "column"]
_LARGEST_COUNT = 1e15
# Among more columns than this, a small place can look like anything by chance.
_FEW_COLUMNS = 6
#: For each row of the grid that has a label, the text of each grouping column.
_Keys = dict[int, dict[int, str]]


@dataclass(frozen=True, eq=False)
class Cells:
    """The figures of a table, one in each row of `frame`.

    Its columns are the class (``lower`` and ``upper``, NaN if not stated), whether it
    is a ``total``, ``families``, the ``row`` and ``column`` in `grid`, and the `levels`
    that name the group.
    """

    frame: pd.DataFrame
    grid: Grid

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        return {name: self.frame[name].to_numpy() for name in _FIELDS}

    @property
    def levels(self) -> list[str]:
        return list(self.frame.columns[len(_FIELDS) :])

    def take(self, keep: Array) -> Cells:
        return replace(self, frame=self.frame[keep].reset_index(drop=True))

    def place(self, cell: int) -> str:
        return self.grid.place(self["row"][cell], self["column"][cell])

    def group_numbers(self, by: list[str] | None = None) -> Array:
        """Number the groups in their order in the table."""
        by = self.levels if by is None else by
        if not by:
            return np.zeros(len(self.frame), dtype=int)
        return self.frame.groupby(by, sort=False, dropna=False).ngroup().to_numpy()

    def groups(self, by: list[str] | None = None) -> list[Array]:
        """Return the positions of the cells of each group."""
        numbers = self.group_numbers(by)
        order = np.argsort(numbers, kind="stable")
        return np.split(order, np.cumsum(np.bincount(numbers))[:-1])


def apply_open_flags(body: Body) -> set[int]:
    """Apply a yes/no column that marks open-ended classes, and return its position."""
    for j, cells in enumerate(body.grid.columns):
        if j == body.column or not _OPEN_WORDS.search(normalize(body.title(j))):
            continue
        marks = {row: normalize(cells[row]) for row in body.data}
        if set(marks.values()) <= _YES | _NO:
            for row, mark in marks.items():
                if mark in _YES and isinstance(label := body.labels[row], tuple):
                    body.labels[row] = (label[0], np.inf)
            return {j}
    return set()


def group_keys(body: Body, taken: set[int]) -> _Keys:
    """Return the columns and headings that tell the groups apart."""
    data, written = body.data, body.grid.columns[body.column]
    # Several kinds of "not stated" are told apart by their labels.
    classes = [body.bounds(row) or written[row] for row in data]
    if len(set(classes)) == len(classes) and set(body.numbers) - taken:
        return {}
    all_keys = _possible_keys(body, taken)
    keys = {j: [key[row] for row in data] for j, key in all_keys.items()}
    n_values = {j: len(set(key)) for j, key in keys.items()}
    possible = [j for j in keys if 1 < n_values[j] <= len(data) / 2]

    def distinct(columns: Iterable[int], *others: Sequence[Any]) -> int:
        return len(set(zip(*(keys[j] for j in columns), *others, strict=True)))

    def leaves_counts(columns: Iterable[int]) -> bool:
        return bool(set(body.numbers) - taken - set(columns))

    def preference(j: int) -> tuple[int, ...]:
        # Prefer text columns, since a numeric column may hold counts.
        return j in body.numbers, -min(j, 0), n_values[j]

    chosen: list[int] = []
    found = distinct([], classes)
    for j in sorted(possible, key=preference):
        if found < len(data) and (more := distinct([*chosen, j], classes)) > found:
            chosen, found = [*chosen, j], more
    for j in chosen[::-1]:
        if distinct(set(chosen) - {j}, classes) == len(data):
            chosen.remove(j)
    if found < len(data) or not leaves_counts(chosen):
        columns = [keys[j] for j in chosen] if leaves_counts(chosen) else []
        _raise_repeated(body, list(zip(classes, *columns, strict=True)))
    blocks = Counter(zip(*(keys[j] for j in chosen), strict=True))
    if chosen and min(blocks.values()) > 1:
        # Any other column that is constant within the blocks also describes them.
        constant = [
            j
            for j in possible
            if j >= 0
            and distinct([*chosen, j]) == len(blocks)
            and not (
                j in body.numbers
                and len(body.numbers) > _FEW_COLUMNS
                and j > body.column
            )
        ]
        chosen = [*chosen, *(j for j in constant if leaves_counts([*chosen, j]))]
    return {j: all_keys[j] for j in sorted(set(chosen))}


def _possible_keys(body: Body, taken: set[int]) -> _Keys:
    first, keys = max(body.headers, default=-1) + 1, {}
    for j, cells in enumerate(body.grid.columns):
        if j not in taken and any(cells[first:]):
            # A group's name is often written only once, where its rows begin.
            names: Iterable[str] = accumulate(cells[first:], lambda a, b: b or a)
            filled = [*[""] * first, *names]
            keys[j] = {row: filled[row] for row in body.labels}
    for depth, j in enumerate((_CAPTION, *_OUTER_CAPTIONS), start=1):
        keys[j] = {row: _heading(x, depth) for row, x in body.captions.items()}
    texts = {
        row: " ".join(body.grid.rows[row]) for row in set(body.subheaders.values())
    }
    keys[_SUBHEADER] = {row: texts[b] for row, b in body.subheaders.items()}
    return keys


def _heading(headings: tuple[str, ...], depth: int) -> str:
    return headings[-depth] if depth <= len(headings) else ""


def _raise_repeated(body: Body, rows: list[Any]) -> None:
    row = body.data[int(pd.Series(rows).duplicated().argmax())]
    bounds = body.bounds(row)
    name = f"The class {format_label(*bounds)!r}" if bounds else "A row with no size"
    raise ValueError(
        f"{name} comes again in {body.grid.row_name(row)}, and no column or heading "
        "tells the groups apart. Give each group a name; or, if the file has a row "
        "per family, give a model a formula."
    )


def count_columns(
    body: Body, keys: _Keys, taken: set[int], families: Any, are_shares: bool
) -> list[int]:
    """Return the columns of counts, without columns derived from the counts."""
    _check_not_wrapped(body)
    if families is not None:
        return _named_columns(body, families)
    kept = [j for j in body.numbers if j not in taken and j not in keys]
    data = body.data
    labels = [tuple(key[row] for key in keys.values()) for row in data]
    blocks = pd.factorize(pd.Series(labels))[0]
    values = {j: body.numbers[j].values[data] for j in kept}
    sizes = np.array([(body.bounds(row) or [np.nan])[0] for row in data])

    def exclude(columns: Iterable[int]) -> list[int]:
        unwanted = set(columns)
        unwanted = unwanted if unwanted != set(kept) else set()
        kept[:] = [j for j in kept if j not in unwanted]
        return sorted(unwanted)

    if hidden := exclude(filter(body.grid.is_hidden, kept)):
        warn(
            f"The hidden {_describe_columns(body, hidden)} is left out. To read a "
            "hidden column, name it in families=.",
            DataWarning,
        )
    # In a list of places, a column with a name of its own is a place.
    titles = Counter(map(body.title, kept))
    places = {j for j in kept[2:] if titles[body.title(j)] == 1}
    places = places if len(places) > _FEW_COLUMNS else set()
    exclude(j for j in kept if j not in places and _is_label(body, j, values[j], sizes))
    if are_shares:
        return kept
    exclude(j for j in kept if _is_statistic(body, j))
    if doubtful := exclude(_abbreviated_statistics(body, kept)):
        warn(
            f"The {_describe_columns(body, doubtful)} is taken as a measure of error, "
            "and left out. If it is a group, list the columns of counts in families=.",
            DataWarning,
        )
    for n in reversed(range(len(kept))):
        own = values[kept[n]]
        if kept[n] in places and np.nansum(own) < 99 and np.all(own % 1 == 0):
            continue
        near = sorted(kept[max(n - 4, 0) : n + 5], key=lambda k: abs(k - kept[n]))[1:5]
        if any(_is_derived(own, values[k], sizes, blocks) for k in near):
            del kept[n]
    _check_all_counts(body, {j: values[j] for j in kept}, sizes)
    if _seem_split(body, kept):
        raise ValueError(
            f"{_split_counts(body)} Put them in quotes or remove the marks; or, if "
            "they are groups, list their columns in families=."
        )
    return kept


def _check_not_wrapped(body: Body) -> None:
    """Raise ValueError if the later classes are printed beside the first classes."""
    rows = [row for row in body.data if body.bounds(row)]
    after = max(filter(None, map(body.bounds, rows)))[1] + 1
    for j in range(body.column + 2, len(body.grid.columns) - 1):
        classes = [read_class(body.grid.rows[row][j]) for row in rows[:2]]
        if [c[0] for c in classes if isinstance(c, tuple)] == [after, after + 1]:
            raise ValueError(
                f"The sizes seem to go on in {body.grid.column_name(j)}. Put them all "
                f"in {body.grid.column_name(body.column)}, with their counts."
            )


def _named_columns(body: Body, families: Any) -> list[int]:
    selected = []
    for name in families if isinstance(families, list | tuple) else [families]:
        columns = [j for j in find_columns(body.grid, name) if j in body.numbers]
        if not columns:
            raise ValueError(
                f"families={name!r} names no column of numbers. Those are "
                f"{_describe_columns(body, list(body.numbers))}."
            )
        selected += columns
    if len(selected) == 1 and _seem_split(body, [selected[0], selected[0] + 1]):
        warn(f"{_split_counts(body)} Only their first part is read.", DataWarning)
    return sorted(set(selected))


def _is_label(body: Body, column: int, values: Array, sizes: Array) -> bool:
    """Return whether a column is row numbers, the sizes again, or a constant."""
    cells, rows = body.grid.columns, body.data
    same = all(cells[column][row] == cells[body.column][row] for row in rows)
    steps = np.diff(values) if len(values) > 1 else np.array([np.nan])
    # Row numbers skip one where a note or a total comes between.
    from_the_top = values[0] in (0, 1, 2) and np.all(np.isin(steps, [1, 2]))
    consecutive = np.mean(steps == 1) > (0.7 if from_the_top else 0.99)
    numbering = consecutive and (from_the_top or len(steps) > 3)
    shift = (values - sizes)[~np.isnan(sizes)]
    codes = abs(shift[0]) <= 1 and np.ptp(shift) == 0
    constant = values[0] > 0 and np.all(steps == 0)
    return bool(same or numbering or codes or constant)


def _is_statistic(body: Body, column: int) -> bool:
    """Return whether the header or percent signs show that a column is not counts."""
    cells = body.grid.columns[column]
    headers = [cells[row] for row in body.headers]
    title = normalize(" ".join(headers) if body.grid.transposed else body.title(column))
    if cells[body.data[0]] == UNCOMPUTED and parse_label(title) is Special.TOTAL:
        return True
    named = _PROPORTION_WORDS.search(title) or _STATISTIC_WORDS.search(title)
    return bool(named) or any(cells[row].endswith("%") for row in body.data)


def _abbreviated_statistics(body: Body, columns: list[int]) -> list[int]:
    titles = {j: normalize(body.title(j)) for j in columns}
    found = [j for j in columns if _ABBREVIATIONS.fullmatch(titles[j])]
    others = [title for j, title in titles.items() if j not in found]
    # Among "NW" and "NE", "SE" is a place.
    codes = any(re.search(r"(?<![a-z])(?!no|nr|nb)[a-z]{2}$", x) for x in others)
    return [] if codes or len(others) > 3 * len(found) else found


def names_proportions(text: str) -> bool:
    return bool(_PROPORTION_WORDS.search(normalize(text)))


def _is_derived(column: Array, counts: Array, sizes: Array, blocks: Array) -> bool:
    """Return whether a column is proportions, cumulative counts or children born."""
    if np.any(counts % 1 > 0) and not np.nansum(counts) > 1.5 * np.nansum(column):
        return False
    present, filled = ~np.isnan(column), np.nan_to_num(counts)
    if not present.any() or np.array_equal(column, counts):
        return False
    order, running = np.argsort(blocks, kind="stable"), np.empty(len(filled))
    totals = np.bincount(blocks, filled)
    running[order] = (
        np.cumsum(filled[order]) - (totals.cumsum() - totals)[blocks[order]]
    )
    exact = present & (sizes < np.nanmax(sizes))
    if np.array_equal(column[present], running[present]) or (
        exact.sum() > 2 and np.array_equal(column[exact], (sizes * counts)[exact])
    ):
        return True
    stated = ~np.isnan(sizes)
    for whole in (totals[blocks], np.bincount(blocks, filled * stated)[blocks]):
        rows = present & stated & (whole > 0)
        if not rows.any() or column[rows].max() > 1001:
            continue
        # Allow for rounding to a whole number, or of a proportion to two decimals.
        slack = np.array([0.0051, 0.51, 0.51])
        shares = np.array([filled[rows], running[rows]]) / whole[rows]
        expected = np.multiply.outer([1, 100, 1000], shares)
        if np.any(np.abs(column[rows] - expected).max(axis=2) <= slack[:, None]):
            return True
    return False


def _check_all_counts(body: Body, values: dict[int, Array], sizes: Array) -> None:
    """Raise ValueError if the columns cannot all be numbers of families."""
    fractional = {bool(np.any(x % 1 > 0)) for x in values.values()}
    filled = [np.nan_to_num(x[~np.isnan(sizes)]) for x in values.values()]
    largest = max(x.max() for x in filled)
    # Unlike the counts of a hamlet, an indicator or a count of sons rises with parity.
    rises = np.diff(sizes[~np.isnan(sizes)]) > 0
    flags = len(values) <= _FEW_COLUMNS and any(
        0 < x.max() <= min(30, largest / 100) and np.all(np.diff(x)[rises] >= 0)
        for x in filled
    )
    if len(fractional) > 1 or flags:
        raise ValueError(
            f"{_describe_columns(body, list(values))} are not all numbers of families, "
            "and it is not clear which are. Pass families= with a name or number, or "
            "a list."
        )


def _seem_split(body: Body, columns: list[int]) -> bool:
    """Return whether the delimiter has cut numbers such as 59,979 into columns."""
    grid = body.grid
    if grid.sep not in (",", " ") or grid.transposed or len(columns) < 2:
        return False
    if not set(columns) <= set(body.numbers) or all(map(body.title, columns)):
        return False
    cells = ([grid.rows[row][j] for j in columns] for row in body.data)
    return all(len(x[0]) <= 3 and all(len(c) in (0, 3) for c in x[1:]) for x in cells)


def _split_counts(body: Body) -> str:
    return (
        f"The counts in {body.grid.row_name(body.data[0])} and below seem to be split "
        "at their thousands marks."
    )


def _describe_columns(body: Body, columns: Sequence[int]) -> str:
    names = [f"{body.grid.column_name(j)} ({body.title(j)!r})" for j in columns[:6]]
    return ", ".join(names) + (", ..." if columns[6:] else "")


def stack_cells(body: Body, keys: _Keys, counts: list[int], are_shares: bool) -> Cells:
    """Return the figures in the columns `counts`. Only shares may be NaN."""
    rows = sorted(body.labels)
    bounds = np.array([body.bounds(row) or (np.nan, np.nan) for row in rows])
    # A grouping variable is identified by (direction, position, name).
    down = {
        ("down", j, body.title(j) if j >= 0 else ""): [key[row] for row in rows]
        for j, key in keys.items()
    }
    first_rows = {body.subheaders[row]: row for row in body.data}.values()
    if _SUBHEADER in keys or len({_subheader(body, r, counts) for r in first_rows}) > 1:
        down["down", _SUBHEADER, ""] = _subheader_names(body, rows, counts)
    across = dict(_header_levels(body, counts))
    check_unambiguous(body, counts)
    _check_counts(body, counts, are_shares)
    is_total = [body.labels[row] is Special.TOTAL for row in rows]
    columns = [
        *(np.tile(x, len(counts)) for x in (*bounds.T, is_total)),
        np.concatenate([body.numbers[j].values[rows] for j in counts]),
        np.tile(rows, len(counts)),
        np.repeat(counts, len(rows)),
        *(np.tile(np.array(x, dtype=object), len(counts)) for x in down.values()),
        *(np.repeat(np.array(x, dtype=object), len(rows)) for x in across.values()),
    ]
    names = [*_FIELDS, *_level_names([*down, *across])]
    cells = Cells(pd.DataFrame(dict(zip(names, columns, strict=True))), body.grid)
    if are_shares:
        return cells
    _check_blanks(cells)
    return cells.take(~np.isnan(cells["families"]))


def _subheader(body: Body, row: int, counts: list[int]) -> tuple[str, ...]:
    subheader = body.subheaders[row]
    return tuple(body.grid.rows[subheader][j] if subheader >= 0 else "" for j in counts)


def _subheader_names(body: Body, rows: list[int], counts: list[int]) -> list[str]:
    """Return names for stacked tables, from the part of their headers that differs."""
    if len({_subheader(body, row, counts) for row in body.data}) == 1:
        return [body.grid.rows[body.subheaders[row]][body.column] for row in rows]
    names = [_subheader(body, row, counts)[0] for row in rows]
    if len(counts) > 1 or any(map(names_proportions, names)):
        raise ValueError(
            f"The header in {body.grid.row_name(max(body.subheaders.values()))} "
            "differs from the first, so the tables below each other do not line up. "
            "Save them as separate files."
        )
    return names


def _header_levels(body: Body, counts: list[int]) -> Iterator[tuple[Any, list[str]]]:
    """Yield the header rows that distinguish the columns of counts, nearest first."""
    if len(counts) < 2:
        return
    levels: list[list[str]] = []
    for row in reversed(body.headers):
        cells, names, last = body.grid.rows[row], [], ""
        for j, cell in enumerate(cells):
            # A merged cell has its text only at the left.
            last = cell if cell and j != body.column else last
            names.append(last)
        level = [names[j] for j in counts]
        if _count_distinct([*levels, level]) > _count_distinct(levels):
            levels.append(level)
            title = cells[body.column] if body.grid.transposed else ""
            yield ("across", row, title), level
    if _count_distinct(levels) == len(counts):
        return
    headings = _section_headings(body, counts)
    depths = range(1, max(map(len, headings)) + 1)
    sections = [[_heading(x, depth) for x in headings] for depth in depths]
    if _count_distinct([*levels, *sections]) < len(counts):
        sections = [[str(n + 1) for n in range(len(counts))]]
    for depth, section in enumerate(sections, start=1):
        yield ("across", -depth, ""), section


def _section_headings(body: Body, counts: list[int]) -> list[tuple[str, ...]]:
    """Return the headings over each column, which are headers with no figures."""
    data, current, run, headings = body.data, tuple[str, ...](), list[str](), {}
    for j, cells in enumerate(body.grid.columns):
        if j != body.column and any(cells[row] for row in data):
            current, run = nested_headings(current, run), []
        elif j != body.column and body.title(j):
            run.append(body.title(j))
        headings[j] = current
    return [headings[j] for j in counts]


def _count_distinct(levels: list[list[str]]) -> int:
    return len(set(zip(*levels, strict=True))) or 1


def _level_names(levels: list[Any]) -> list[str]:
    taken = [*_FIELDS, "children"]
    for _, _, title in levels:
        name = base = title or "group"
        number = 1
        while name in taken:
            number += 1
            name = f"{base}_{number}"
        taken.append(name)
    return taken[len(_FIELDS) + 1 :]


def check_unambiguous(body: Body, columns: list[int]) -> None:
    """Raise or warn if a column could be in the thousands or have three decimals."""
    doubtful = [j for j in columns if body.numbers[j].doubtful]
    if not doubtful:
        return
    column = min(doubtful, key=lambda j: body.numbers[j].likely)
    text = body.numbers[column].doubtful
    mark = "," if "," in text else "."
    message = (
        f"In {body.grid.column_name(column)}, {text!r} could be in the thousands or "
        f"have three decimals. Pass thousands={mark!r} for the first, or "
        f"thousands={OTHER_MARK[mark]!r} for the second."
    )
    if not body.numbers[column].likely:
        raise ValueError(message)
    warn(f"{message} It is read as thousands.", DataWarning)


def _check_counts(body: Body, columns: list[int], allow_signs: bool) -> None:
    grid = body.grid
    for column, row in product(columns, body.data):
        text, value = grid.rows[row][column], body.numbers[column].values[row]
        if not text or 0 <= value < _LARGEST_COUNT:
            continue
        place, sign = grid.place(row, column), not re.search(r"[\d#]", text)
        if text == UNCOMPUTED:
            raise ValueError(
                f"The formula in {place} has no saved value. Open the workbook in a "
                "spreadsheet and save it, or choose other columns with families=."
            )
        if not (sign and allow_signs):
            raise ValueError(
                f"{text[:40]!r}, in {place}, is not a number of families. Correct it"
                + (
                    f"; or, if it means none, pass empty={text[:40]!r}."
                    if sign
                    else "."
                )
            )


def _check_blanks(cells: Cells) -> None:
    """Allow a blank count only after a group's last class, or inside another class."""
    lower, upper, is_blank = cells["lower"], cells["upper"], np.isnan(cells["families"])
    ends = []
    for group in cells.groups() if is_blank.any() else ():
        group = group[~np.isnan(lower[group])]
        given = group[~is_blank[group]]
        for i in group[is_blank[group]]:
            covered = np.any((lower[given] <= upper[i]) & (lower[i] <= upper[given]))
            beyond = not np.any(lower[given] > upper[i]) or upper[i] == 0
            if not (covered or (beyond and cells.levels)):
                raise ValueError(
                    f"The count in {cells.place(i)} is blank, which could mean none or "
                    "not known. Fill it in, or pass empty='' if blanks mean none."
                )
            ends += [] if covered else [i]
    if ends:
        warn(
            f"The count in {cells.place(ends[0])} is blank ({len(ends)} such in all), "
            "so that class is left out of its group. Pass empty='' if blanks mean "
            "none.",
            DataWarning,
        )
