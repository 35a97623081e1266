"""The header and the records of a text file or a sheet with a row for each woman."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd

from famsize._data.labels import Special, normalize, parse_label
from famsize._readers.cell_values import (
    DASHES,
    clean_cell,
    is_number,
    proven_separators,
)
from famsize._readers.column_choice import ColumnChoice
from famsize._readers.column_types import TextColumn, is_blank
from famsize.exceptions import DataWarning, warn

# The header is looked for among this many rows.
_TOP = 200
_BLOCK_VALUES = 500_000
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?(years?|yrs?|months?|count|number|persons?|kg|cm|%|usd|text"
    r"|numeric|integer|string|category|code|0/1|yes/no|units?)"
)
#: The number of a row in the file, and its cells.
Record = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Records:
    """The chosen columns as text, and the thousands separators that the file needs."""

    columns: dict[str, TextColumn]
    separators: set[str]


def split_records(lines: Iterable[str], sep: str) -> Iterator[Record]:
    """Split lines into cells. Only a line with a quote needs the slower CSV parser."""
    lines = iter(lines)
    for number, line in enumerate(lines, start=1):
        if '"' not in line:
            yield number, line.split(None if sep == " " else sep)
            continue
        try:
            parser = csv.reader(
                chain([line], lines), delimiter=sep, skipinitialspace=True
            )
            cells = next(parser)
        except csv.Error as error:
            cells, cause = [], str(error)
        else:
            # A quote that is never closed takes the rows below into its cell.
            swallowed = max(cell.count(sep) * ("\n" in cell) for cell in cells)
            cause = "" if swallowed < 20 * len(cells) else "a quote is not closed"
            if parser.line_num > 1 and cells[-1].endswith("\n"):
                cause = "a quote is not closed"
        if cause:
            raise ValueError(
                f"Row {number} cannot be read ({cause}). Check its quotes."
            )
        yield number, cells


def read_records(
    records: Iterator[Record], choice: ColumnChoice, n_rows: int, is_text: bool
) -> Records:
    """Find the header, and read the chosen columns. `n_rows` may be an estimate."""
    top = [x for x in islice(records, _TOP) if "".join(x[1]).strip()]
    rows = [[clean_cell(cell) for cell in cells] for _, cells in top]
    header, first = _find_header(rows, choice.named)
    names = rows[header]
    positions = choice.select(names[: _extent(names)])
    choice.check_size(n_rows, len(positions))
    body = _Body(names, top[header][1], list(positions.values()), is_text)
    records = chain(top[first:], records)
    while body.read(islice(records, _BLOCK_VALUES // len(positions) + 1)):
        pass
    columns = dict(zip(positions, body.columns(), strict=True))
    return Records(columns, proven_separators(chain(*rows[first:])))


def _extent(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is filled."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1].strip()), 0)


def _is_number(cell: str) -> bool:
    return not is_blank(cell) and is_number(cell.replace("\u2212", "-"))


def _is_word(cell: str) -> bool:
    is_value = is_blank(cell) or _is_number(cell)
    return not is_value and parse_label(cell) is Special.UNREADABLE


def _find_header(rows: list[list[str]], named: Sequence[str]) -> tuple[int, int]:
    """Return the positions in `rows` of the header and of the first record."""
    if len(rows) < 2:
        raise ValueError("It has no rows of data under a header. Check the file.")
    lower = rows[len(rows) // 2 :][:20]
    width = Counter(map(_extent, lower)).most_common(1)[0][0]
    rows = [row + [""] * (width - len(row)) for row in rows]
    numeric = [
        j
        for j in range(min(width, 100))
        if 2 * sum(bool(x[j]) and _is_number(x[j]) for x in lower if x[j:]) > len(lower)
    ]
    is_text = [_has_words([row[j] for j in numeric]) for row in rows]
    is_full = [sum(map(bool, row)) >= max(min(width, 2), 0.6 * width) for row in rows]
    wanted = {name.lower() for name in named}
    hits = [len(wanted & {cell.lower() for cell in row}) for row in rows[:-1]]
    if most := max(hits):
        # A line of metadata may name a variable too, but it is narrower.
        header = max(range(len(hits)), key=lambda i: (hits[i] == most, is_full[i]))
    else:
        full = [i for i in range(len(hits)) if is_full[i]]
        candidates = [i for i in full if is_text[i]] if numeric else full[:1]
        if not candidates:
            raise ValueError(
                f"None of its first {_TOP} rows names the columns. Put a header above "
                "the rows, or pass sep= if the cells were not told apart."
            )
        start = full.index(candidates[0])
        near = [i for i in candidates if i in full[start : start + 5]]
        # Metadata are pairs of a name and a value, so may look like a narrow header.
        near = near[::-1] if width == 2 else near
        header = max(near, key=lambda i: _header_score(rows[i]) - _is_units(rows[i]))
    first = header + 1
    for i in range(first, min(first + 2, len(rows) - 1)):
        describes = (
            _is_units(rows[i])
            or (len(numeric) > 1 and is_text[i])
            or all(x in DASHES for x in rows[i] if x)
        )
        first += i == first and describes and not any(map(_is_number, rows[i]))
    return header, first


def _has_words(cells: list[str]) -> bool:
    """Return whether most filled cells are neither numbers nor class labels."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(_is_word, filled)) > len(filled)


def _header_score(row: list[str]) -> float:
    """Return the share of the cells that look like distinct names of variables."""
    return len({x for x in row if re.fullmatch(r"[^\W\d][\w.]*", x)}) / len(row)


def _is_units(row: list[str]) -> bool:
    cells = {normalize(cell) for cell in row if not is_blank(cell)}
    return bool(cells) and 2 * sum(map(bool, map(_UNIT.fullmatch, cells))) >= len(cells)


def _is_total(cells: list[str]) -> bool:
    return cells[0].strip().lower() in ("total", "totals", "grand total", "sum")


class _Body:
    """The records under a header, as codes of the distinct texts of each column."""

    def __init__(
        self, names: list[str], raw: list[str], positions: list[int], is_text: bool
    ) -> None:
        self.header, self.positions, self.is_text = raw, positions, is_text
        self.width = _extent(names)
        self.texts: list[dict[tuple[type, str], int]] = [{} for _ in positions]
        self.codes: list[list[np.ndarray]] = [[] for _ in positions]
        self.numbers: list[np.ndarray] = []
        self.last: Record = (0, [])
        self.totals = 0
        #: Rows that are notes if no record follows them.
        self.pending: list[Record] = []

    def read(self, records: Iterable[Record]) -> bool:
        """Read some records, and return whether there were any."""
        numbers, chosen, number = [], [], 0
        width, positions = self.width, self.positions
        for number, cells in records:
            is_ordinary = len(cells) == width > 1 and cells[1].strip()
            if (not is_ordinary or self.pending) and not self._is_record(number, cells):
                continue
            if cells == self.header:
                continue
            for own_number, own in (*self.pending, (number, cells)):
                if len(own) < width:
                    own = own + [""] * (width - len(own))
                numbers.append(own_number)
                chosen.append([own[j] for j in positions])
            self.pending, self.last = [], (number, cells)
            self.totals += _is_total(cells)
        for column, texts, codes in zip(
            zip(*chosen, strict=True), self.texts, self.codes, strict=False
        ):
            # A spreadsheet's number and the same digits as text are not read alike.
            keys = zip(map(type, column), column, strict=True)
            found = [texts.setdefault(key, len(texts)) for key in keys]
            codes.append(np.array(found, dtype=np.int32))
        self.numbers.append(np.array(numbers, dtype=np.int64))
        return number > 0

    def _is_record(self, number: int, cells: list[str]) -> bool:
        extent = _extent(cells)
        if not extent:
            return False
        is_short = self.is_text and len(cells) < self.width
        is_words = _is_word(clean_cell(cells[0]))
        if is_words and self.width > 1 and (extent == 1 or (is_short and extent < 3)):
            self.pending.append((number, cells))
            return False
        if self.is_text and (extent > self.width or is_short):
            raise ValueError(
                f"Row {number} has {extent if extent > self.width else len(cells)} "
                f"cells, and the header has {self.width}. Put any cell that holds the "
                "delimiter in quotes, or correct the row."
            )
        return True

    def columns(self) -> list[TextColumn]:
        """Return the columns, without any last row of totals."""
        numbers = np.concatenate(self.numbers)
        if not len(numbers):
            raise ValueError("It has no rows of data under a header. Check the file.")
        number, cells = self.last
        end = len(numbers)
        if _is_total(cells) and self.totals == 1 < end:
            warn(
                f"Row {number} is taken as a row of totals, and left out.", DataWarning
            )
            end -= 1
        columns = []
        for texts, blocks in zip(self.texts, self.codes, strict=True):
            codes, used = pd.factorize(np.concatenate(blocks)[:end])
            cleaned = [clean_cell(text) for _, text in texts]
            columns.append(TextColumn(codes, [cleaned[i] for i in used], numbers[:end]))
        return columns
