"""Reading of a delimited text file or a workbook as a grid of text cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from famsize._arguments import LARGEST_TABLE_FILE, MOST_TABLE_CELLS
from famsize._readers.cell_values import clean_cell, is_number
from famsize._readers.file_formats import file_format
from famsize._readers.text_files import decode, find_delimiter, split_cells
from famsize._readers.workbooks import Sheet, read_sheets

_FOOTNOTE = re.compile(
    r"(?<=\S) ?(?:[*\u2020\u2021\u00b9\u00b2\u00b3\u2070-\u2079]+"
    r"|\([a-z]\)|\[(?:note )?\w{1,2}\]| \d/| /\d/?)$"
)


class TooLargeError(ValueError):
    """A file or a sheet is over the limits for a parity table."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"It {cause}, the most for a parity table. If it has a row for each woman, "
            "read it with famsize.read_data."
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of text. If `transposed`, the rows are the columns of the file.

    `hidden` holds the positions of the file's hidden columns.
    """

    rows: list[list[str]]
    sep: str = ""
    transposed: bool = False
    hidden: frozenset[int] = frozenset()

    @classmethod
    def of(cls, rows: Iterable[Iterable[str]], sep: str = "") -> Grid:
        """Clean the cells and pad the rows; raise early if there are too many cells."""
        kept, width = [], 0
        for row in rows:
            cells = [_without_footnote(cell) if cell else "" for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            kept.append(cells)
            width = max(width, len(cells))
            _check_size(width * len(kept) if cells else 0)
        while kept and not kept[-1]:
            kept.pop()
        return cls([row + [""] * (width - len(row)) for row in kept], sep)

    @cached_property
    def columns(self) -> list[list[str]]:
        return [list(column) for column in zip(*self.rows, strict=True)]

    @cached_property
    def numeric(self) -> list[set[int]]:
        """For each row, the positions of the columns that hold a number."""
        numbers = set(filter(is_number, {cell for row in self.rows for cell in row}))
        return [
            {j for j, cell in enumerate(row) if cell in numbers} for row in self.rows
        ]

    def transpose(self) -> Grid:
        return replace(self, rows=self.columns, transposed=not self.transposed)

    def is_hidden(self, column: int) -> bool:
        return column in self.hidden and not self.transposed

    def place(self, row: int, column: int) -> str:
        return f"{self.row_name(row)}, {self.column_name(column)}"

    def row_name(self, row: int) -> str:
        """Return the place in the file of a row of the grid, for a message."""
        return f"{'column' if self.transposed else 'row'} {row + 1}"

    def column_name(self, column: int) -> str:
        """Return the place in the file of a column of the grid, for a message."""
        return f"{'row' if self.transposed else 'column'} {column + 1}"


def _without_footnote(cell: str) -> str:
    cell = clean_cell(cell)
    mark = _FOOTNOTE.search(cell) if len(cell) < 200 else None
    return cell[: mark.start()] if mark else cell


def read_grids(
    file: Any, sheet: Any, encoding: Any, sep: Any
) -> dict[str, Callable[[], Grid]]:
    """Return a reader of each sheet, by name. A text file has one sheet, named ""."""
    raw = file.read(LARGEST_TABLE_FILE + 1)
    if not isinstance(raw, bytes):
        raw, encoding = raw.encode(), "utf-8"
    kind = file_format(raw, getattr(file, "name", ""))
    if kind == "workbook":
        sheets = read_sheets(file, sheet, raw)
        return {x.name: partial(_sheet_grid, x) for x in sheets}
    if kind != "text":
        raise ValueError(
            f"It is in the format of {kind}, which holds rows. Read it with "
            "famsize.read_data, and give a model a formula."
        )
    if len(raw) > LARGEST_TABLE_FILE:
        raise TooLargeError(f"is over {LARGEST_TABLE_FILE / 1e6:g} MB")
    if sheet is not None:
        raise ValueError("It is not a workbook. Leave out sheet=.")
    text, sep = find_delimiter(decode(raw, encoding), sep)
    return {"": partial(Grid.of, split_cells(text, sep), sep)}


def _sheet_grid(sheet: Sheet) -> Grid:
    _check_size(sheet.cells)
    return replace(Grid.of(sheet.rows()), hidden=sheet.hidden)


def _check_size(cells: int) -> None:
    if cells > MOST_TABLE_CELLS:
        raise TooLargeError(f"has over {MOST_TABLE_CELLS:,} cells")
