"""The rows of a published table: size classes, totals, headers, headings and notes.

A block is a run of rows for one group. A row with numbers is never skipped silently: it
is recognised as one of these kinds, or it causes a warning or an error.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from famsize._data.labels import Bounds, Special, normalize
from famsize._readers.cell_values import (
    UNCOMPUTED,
    Numbers,
    class_of_date,
    date_parts,
    proven_separators,
    read_column,
    read_numbers,
)
from famsize._readers.class_line import SIZE_WORDS, SKIP, ClassLine, read_class
from famsize._readers.grid import Grid
from famsize.exceptions import DataWarning, warn

_Label = Bounds | Special
_NOTE = re.compile(
    rf"{SKIP}|[#*].+|(mean|median|average|std|sd|variance|moyenne|media|promedio"
    r"|mittelwert|durchschnitt|source|note|nota|fuente|fonte|quelle|generated|updated"
    r"|copyright|page)s?\b.*|\D* per (1[ ,.]?000|woman)\b.*"
)
_HEADER_WORDS = re.compile(
    r"\b(age|year|cohort|region|code|variables?)\b|^(\w+ of )?(children|parity)"
)
_LONG_LABEL = 24


@dataclass(eq=False)
class Body:
    """A grid and its layout, as far as that is known. A data row is a row of counts.

    Attributes
    ----------
    texts : list of str
        The cells of `column`, which holds the sizes, with the user's labels applied.
    labels : dict
        The class of each data row, or a mark for a total or a size not stated.
    numbers : dict
        The values of each column that holds numbers in the data rows.
    headers : list of int
        The header rows, from the top.
    captions, subheaders : dict
        For each data row, the headings of its block from the outermost, and the nearest
        header row above.
    """

    grid: Grid
    column: int
    texts: list[str]
    labels: dict[int, _Label]
    numbers: dict[int, Numbers]
    headers: list[int] = field(default_factory=list)
    captions: dict[int, tuple[str, ...]] = field(default_factory=dict)
    subheaders: dict[int, int] = field(default_factory=dict)

    @property
    def data(self) -> list[int]:
        """The data rows, without the totals."""
        return sorted(r for r, x in self.labels.items() if x is not Special.TOTAL)

    def bounds(self, row: int) -> Bounds | None:
        label = self.labels.get(row)
        return label if isinstance(label, tuple) else None

    def title(self, column: int) -> str:
        """Return the header of a column that is nearest to the data rows."""
        cells = (self.grid.rows[row][column] for row in reversed(self.headers))
        return next(filter(None, cells), "")

    def has_entries(self, row: int) -> bool:
        """Return whether a row has a non-empty cell in any numeric column."""
        return any(self.grid.rows[row][j] for j in self.numbers)


def start_body(line: ClassLine, thousands: str | None, empty: Collection[str]) -> Body:
    """Return a `Body` in which only the rows that are clearly classes have labels."""
    body = Body(line.grid, line.column, list(line.texts), dict(line.classes), {})
    _drop_column_numbers(body)
    _repair_dates(body)
    _join_split_labels(body)
    body.numbers = _read_numbers(body, thousands, empty)
    if body.grid.transposed:
        _label_from_above(body)
    return body


def keep_only(body: Body, named: Collection[str]) -> None:
    """Skip every row of figures but the header and the rows whose label is `named`."""
    has_header = below_figures = False
    for row, cells in enumerate(body.grid.rows):
        figures = body.grid.numeric[row] & body.numbers.keys()
        text = normalize(cells[body.column])
        if cells[body.column] in named:
            below_figures = True
        elif figures:
            values = [body.numbers[j].values[row] for j in figures]
            names_columns = not text or _are_years(values) or _HEADER_WORDS.search(text)
            if below_figures or not names_columns or (has_header and text):
                body.texts[row], below_figures = SKIP, True
        elif below_figures and has_header and body.has_entries(row):
            body.texts[row] = SKIP
        has_header |= not below_figures and body.has_entries(row)


def _are_years(values: Iterable[float]) -> bool:
    return all(1700 <= value <= 2100 for value in values if not np.isnan(value))


def _label_from_above(body: Body) -> None:
    """Label a column of the file whose heading is merged with the header row above."""
    first = min(body.labels)
    for row, cells in enumerate(body.grid.rows):
        above = next(filter(None, reversed(cells[: body.column])), "")
        is_known = read_class(above) is Special.TOTAL or (
            row > first and _NOTE.fullmatch(normalize(above))
        )
        if above and is_known and not body.texts[row]:
            body.texts[row] = above


def _drop_column_numbers(body: Body) -> None:
    """Skip a first row of column numbers, such as pandas and census offices write."""
    first, *rest = sorted(body.labels)
    cells = [cell for cell in body.grid.rows[first] if cell]
    counts = [[str(start + n) for n in range(len(cells))] for start in (0, 1)]
    following = body.bounds(rest[0]) if rest else None
    if body.grid.transposed or cells not in counts or not following or following[0] > 1:
        return
    if following[0] > int(body.grid.rows[first][body.column]):
        if len(cells) == 2 and any(map(any, body.grid.rows[:first])):
            return
        warn(
            f"{body.grid.row_name(first).title()} is taken for the columns' numbers, "
            "not for a class. If it is one, put a header above it.",
            DataWarning,
        )
    del body.labels[first]
    body.texts[first] = SKIP


def _repair_dates(body: Body) -> None:
    """Recover class labels, such as 5-9, that a spreadsheet has turned into dates."""
    rows = [r for r, numeric in enumerate(body.grid.numeric) if numeric - {body.column}]
    for before, row, after in zip(rows, rows[1:], [*rows[2:], -1], strict=False):
        previous, following = body.bounds(before), body.bounds(after)
        if previous and row not in body.labels:
            end = following[0] if following and following > previous else None
            parts = date_parts(body.texts[row])
            if bounds := class_of_date(parts, previous[1] + 1, end):
                body.labels[row] = bounds


def _join_split_labels(body: Body) -> None:
    """Make a class open-ended if its "or more" is in a separate cell."""
    for row in list(body.labels):
        cells, numeric = body.grid.rows[row], body.grid.numeric[row]
        words = (cell for j, cell in enumerate(cells) if cell and j not in numeric)
        for bounds in (read_class(f"{body.texts[row]} {cell}") for cell in words):
            if (own := body.bounds(row)) and bounds == (own[0], np.inf):
                body.labels[row] = own[0], np.inf


def _read_numbers(
    body: Body, thousands: str | None, empty: Collection[str]
) -> dict[int, Numbers]:
    grid, data, columns = body.grid, body.data, {}
    for j, cells in enumerate(grid.columns):
        n_numbers = sum(j in grid.numeric[r] or cells[r] == UNCOMPUTED for r in data)
        words = {cells[r] for r in data if j not in grid.numeric[r]} - {"", *empty}
        if j != body.column and n_numbers and n_numbers >= len(words):
            columns[j] = ["-" if cell in empty else cell for cell in cells]
    if thousands:
        return {j: Numbers(read_numbers(x, thousands)) for j, x in columns.items()}
    rows = [
        *data,
        *(r for r, x in enumerate(body.texts) if read_class(x) is Special.TOTAL),
    ]
    proven = proven_separators(cells[r] for cells in columns.values() for r in rows)
    return {j: read_column(x, data, proven, grid.sep) for j, x in columns.items()}


def classify_rows(body: Body) -> None:
    """Fill in the remaining labels, the headers and the captions of `body`."""
    classifier = _RowClassifier(body)
    classifier.classify()
    _find_captions(body, classifier.headings)


class _RowClassifier:
    def __init__(self, body: Body) -> None:
        self.body, self.grid, self.labels = body, body.grid, body.labels
        self.filled = [r for r, row in enumerate(self.grid.rows) if any(row)]
        self.place = {row: n for n, row in enumerate(self.filled)}
        self.last = max(body.labels)
        self.support_min = min(filter(None, map(body.bounds, body.labels)))[0]
        self.blanks: list[int] = []
        self.headings: set[int] = set()

    def classify(self) -> None:
        body, labels = self.body, self.labels
        for row in sorted(labels, reverse=True):
            if self._is_age_group(row) and self._opens_block(row):
                self._take_heading(row)
        for row in (*self.filled, *reversed(self.filled)):
            if row not in labels and body.texts[row]:
                self._classify_by_label(row)
        first = min(filter(body.bounds, labels))
        for row in reversed(self.filled[: self.place[first]]):
            self._classify_above(row)
        for row in self.filled[self.place[first] :]:
            if row not in labels and self._has_numbers(row):
                self._classify_below(row)
        if self.blanks:
            warn(
                f"The figures in {self.grid.row_name(self.blanks[0])} have no label, "
                f"and are taken as 'Not stated' ({len(self.blanks)} such in all). Pass "
                "labels={'': 'Not stated'} to confirm that, or {'': None} to skip.",
                DataWarning,
            )

    def _has_numbers(self, row: int) -> bool:
        return bool(self.grid.numeric[row] & self.body.numbers.keys())

    def _has_only_dots(self, row: int) -> bool:
        """Return whether a row has only "not available" signs, so is not a header."""
        cells = {self.grid.rows[row][j] for j in self.body.numbers}
        only_dots = cells <= {"..", "...", ":"}
        return bool(self.support_min and self.body.texts[row]) and only_dots

    def _neighbour(self, row: int, step: int) -> Bounds | None:
        n = self.place[row] + step
        return self.body.bounds(self.filled[n]) if 0 <= n < len(self.filled) else None

    def _is_age_group(self, row: int) -> bool:
        """Return whether a label such as 15-19 is too far from the previous class."""
        own, before = self.body.bounds(row), self._neighbour(row, -1)
        return bool(own and own[0] >= 10 and not (before and own[0] == before[1] + 1))

    def _classify_by_label(self, row: int) -> None:
        """Label totals, and classes whose invalid counts a later step must report."""
        label = read_class(self.body.texts[row])
        before, after = self._neighbour(row, -1), self._neighbour(row, 1)
        if isinstance(label, tuple):
            follows = before and before[0] < label[0] <= before[1] + 1
            if follows or (after and after[0] == label[1] + 1):
                self.labels[row] = label
        elif label is not Special.UNREADABLE:
            has_entries = before and self.body.has_entries(row)
            if self._has_numbers(row) or (has_entries and label is Special.MISSING):
                self.labels[row] = label

    def _block(self, row: int, step: int) -> list[int]:
        """Return the rows of the block just after `row` (step 1) or before it (-1)."""
        block, seen, n = [], set(), self.place[row] + step
        while 0 <= n < len(self.filled):
            label = self.labels.get(self.filled[n], Special.TOTAL)
            if label is Special.TOTAL or label in seen:
                break
            block.append(self.filled[n])
            seen.add(label)
            n += step
        return block

    def _is_sum(self, row: int, block: list[int], tolerance: float) -> bool:
        columns = [numbers.values for numbers in self.body.numbers.values()]
        # Every block's percentages have the same total, so they prove nothing.
        columns = [x for x in columns if not abs(x[row] - 100) < 0.5] or columns
        sums = sum(
            x[row] > 0 and abs(np.nansum(x[block]) - x[row]) <= tolerance * x[row]
            for x in (columns if len(block) > 1 else ())
        )
        # Among many columns, a few add up by chance.
        return bool(sums > len(columns) // 7)

    def _opens_block(self, row: int) -> bool:
        start = self._neighbour(row, 1)
        if not start or start[0] > 1:
            return False
        # Before the class 1, the row could be the zero class with an unknown label.
        closes = self._is_sum(row, self._block(row, -1), 0.0)
        tolerance = 0.002 if start[0] else 0.02
        return not closes and self._is_sum(row, self._block(row, 1), tolerance)

    def _take_heading(self, row: int) -> None:
        self.labels[row] = Special.TOTAL
        if self.body.texts[row]:
            self.headings.add(row)

    def _classify_above(self, row: int) -> None:
        body, text = self.body, normalize(self.body.texts[row])
        if row in self.labels:
            if body.headers:
                del self.labels[row]
        elif _NOTE.fullmatch(text) or not body.has_entries(row):
            pass
        elif body.headers or not (self._has_numbers(row) or self._has_only_dots(row)):
            body.headers.insert(0, row)
        elif self._opens_block(row):
            self._take_heading(row)
        elif self._names_columns(row, text):
            body.headers.append(row)
        else:
            self._raise_unreadable(row)

    def _names_columns(self, row: int, text: str) -> bool:
        """Return whether a row of numbers just above the classes is a header."""
        body, cells = self.body, self.grid.rows[row]
        values = [x.values[row] for j, x in body.numbers.items() if cells[j]]
        if self._has_only_dots(row):
            return False
        if np.isnan(values).any() or _HEADER_WORDS.search(text):
            return True
        years = _are_years(values)
        if self.support_min:
            # The row could be the zero class, with a label that is not understood.
            return years and len(values) > 1
        topmost = not any(map(body.has_entries, range(row)))
        named = not text or SIZE_WORDS.search(text)
        return bool(years or topmost or named or self.grid.transposed)

    def _classify_below(self, row: int) -> None:
        body, cells = self.body, self.grid.rows[row]
        text, block = normalize(body.texts[row]), self._block(row, -1)
        is_header = any(cells == self.grid.rows[header] for header in body.headers)
        if is_header or _NOTE.fullmatch(text):
            return
        called_total = not text and Special.TOTAL in map(read_class, cells)
        if self._opens_block(row):
            self._take_heading(row)
        elif called_total or self._is_sum(row, block, 0.002):
            self.labels[row] = Special.TOTAL
        elif not text and block and not self.support_min:
            # Without a zero class, the blank could be a "None" that pandas erased.
            self.labels[row] = Special.MISSING
            self.blanks.append(row)
        elif not self._is_footnote(row):
            self._raise_unreadable(row)

    def _is_footnote(self, row: int) -> bool:
        """Return whether a row is a footnote, split at a comma before a year."""
        values = [x.values[row] for x in self.body.numbers.values()]
        years, text = _are_years(values), self.body.texts[row]
        return row > self.last and years and (len(text) > _LONG_LABEL or ":" in text)

    def _raise_unreadable(self, row: int) -> None:
        text = self.grid.rows[row][self.body.column][:60]
        cause, example = "is not a family size", "..."
        if date_parts(text):
            cause, example = "looks like a class that was turned into a date", "'5-9'"
        raise ValueError(
            f"{text!r}, in {self.grid.row_name(row)}, has figures but {cause}. Say "
            f"what it is with labels=, as in {{{text!r}: {example}}}: a class, 'Not "
            "stated', 'Total', or None to skip it. To skip every row that labels= does "
            "not name, pass only_labels=True."
        )


def nested_headings(outer: tuple[str, ...], run: Sequence[str]) -> tuple[str, ...]:
    """Return the headings in force: a run of new ones replaces as many inner ones."""
    return (*outer[: max(len(outer) - len(run), 0)], *run)


def _find_captions(body: Body, headings: set[int]) -> None:
    """Record for each data row the last headings and header before its block."""
    caption: tuple[str, ...] = ()
    pending: list[str] = []
    subheader, seen = max(body.headers, default=-1), set[_Label]()
    first, previous = min(body.labels), -1.0
    for row, cells in enumerate(body.grid.rows):
        label, written = body.labels.get(row), list(filter(None, cells))
        if label is None:
            if row in body.headers or _NOTE.fullmatch(normalize(body.texts[row])):
                continue
            if len(written) == 1:
                pending.append(written[0])
            elif row > first and body.has_entries(row):
                subheader = row
            continue
        bounds, heads = body.bounds(row), row in headings
        goes_back = bounds and bounds[0] <= min(previous, 1)
        if heads or (pending and (not seen or label in seen or goes_back)):
            caption = nested_headings(caption, pending + [cells[body.column]] * heads)
            pending, seen, previous = [], set(), -1.0
        seen.add(label)
        previous = bounds[0] if bounds else previous
        body.captions[row], body.subheaders[row] = caption, subheader
