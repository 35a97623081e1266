"""The sheets of an xlsx, xls or ods workbook, as the text that their cells show."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise, repeat
from typing import Any

from famsize._arguments import LARGEST_UNPACKED_WORKBOOK, LARGEST_WORKBOOK
from famsize._display import listed
from famsize._readers.cell_values import UNCOMPUTED
from famsize._readers.file_formats import import_reader
from famsize._readers.number_formats import formatted_cell, numeric_cell
from famsize.exceptions import DataWarning, warn

_TEXT_RUN = re.compile(rb"<r>.{0,2000}?</r>", re.DOTALL)
_COLUMN_RANGE = re.compile(rb'<col [^>]*hidden="(?:1|true)"[^>]*>')
_FORMULA_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)<v>([^<]*)</v>")
_MOST_COLUMNS = 16_384
_Rows = Iterator[list[str]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet, with its number of filled cells and its hidden columns, from 0."""

    name: str
    visible: bool
    cells: int
    hidden: frozenset[int]
    read: Callable[[], _Rows]

    def rows(self) -> _Rows:
        with _reading():
            yield from self.read()


def read_sheets(file: Any, wanted: Any, start: bytes = b"") -> list[Sheet]:
    """Return the `wanted` sheet, by name or number, or else all the visible sheets.

    `start` is what has been read from `file` already.
    """
    raw = start + file.read(LARGEST_WORKBOOK + 1)
    if len(raw) > LARGEST_WORKBOOK:
        raise ValueError(
            f"It is over {LARGEST_WORKBOOK / 1e6:g} MB, the most for a workbook. Save "
            "the sheet as CSV."
        )
    with _reading():
        if not raw.startswith(b"PK"):
            sheets = list(_xls_sheets(raw))
        else:
            archive = zipfile.ZipFile(io.BytesIO(raw))
            size = sum(part.file_size for part in archive.filelist)
            if size > LARGEST_UNPACKED_WORKBOOK:
                raise zipfile.BadZipFile(f"it unpacks to {size / 1e6:,.0f} MB")
            is_ods = "content.xml" in archive.namelist()
            sheets = list(_ods_sheets(raw) if is_ods else _xlsx_sheets(raw, archive))
        if not sheets:
            raise zipfile.BadZipFile("it has no sheet")
    if wanted is None:
        return [sheet for sheet in sheets if sheet.visible] or sheets
    return [sheets[_position([sheet.name for sheet in sheets], wanted)]]


def _position(names: Sequence[str], wanted: Any) -> int:
    """Find a sheet. Text is first taken as a name, and an integer as a position."""
    text = str(wanted)
    is_position = text.isdecimal() and 1 <= int(text) <= len(names)
    if text in names and (isinstance(wanted, str) or not is_position):
        return names.index(text)
    if not is_position:
        raise ValueError(f"It has no sheet {wanted!r}, only {listed(names)}.")
    if text in names and names[int(text) - 1] != text:
        warn(
            f"sheet={text} is the sheet in that position, named "
            f"{names[int(text) - 1]!r}. For the one named {text!r}, pass "
            f"sheet={text!r}.",
            DataWarning,
        )
    return int(text) - 1


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions that it does not keep.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except ImportError:
        raise
    # A damaged workbook fails in zipfile, zlib, the XML parser or the library itself.
    except Exception as error:
        raise ValueError(
            f"It cannot be read as an xlsx, xls or ods workbook ({error}). Save the "
            "sheet as CSV."
        ) from error


def _raised(text: str) -> str:
    """Return what a superscript adds to a cell. A footnote mark adds nothing."""
    return "+" * ("+" in text)


def _xlsx_sheets(raw: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    openpyxl = import_reader("openpyxl", "xlsx")
    if any(b'"superscript"' in archive.read(x) for x in archive.namelist()):
        raw = _without_superscripts(archive)

    @cache
    def book(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)

    def rows(name: str, has_formulas: bool, is_stale: bool) -> _Rows:
        pages = [book(values)[name] for values in (True, False)[: 1 + has_formulas]]
        for page in pages:
            # The size that a sheet declares can be too small, or absurdly large.
            page.reset_dimensions()
        for pair in zip(*(page.iter_rows() for page in pages), strict=True):
            yield list(map(_xlsx_text, pair[0], pair[-1], repeat(is_stale)))

    for page in book(True).worksheets:
        # In its fast mode, openpyxl has no public way to read the column settings.
        xml = archive.read(page._worksheet_path)
        has_formulas = b"</f>" in xml or b":f>" in xml
        # A program that computes nothing may store 0 as the value of every formula.
        is_stale = (
            has_formulas
            and set(_FORMULA_VALUE.findall(xml)) == {b"0"}
            and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        )
        hidden: set[int] = set()
        for tag in _COLUMN_RANGE.findall(xml):
            ends = dict(re.findall(rb'(min|max)="(\d+)"', tag))
            last = min(int(ends[b"max"]), _MOST_COLUMNS)
            hidden.update(range(int(ends[b"min"]) - 1, last))
        read = partial(rows, page.title, has_formulas, is_stale)
        visible = page.sheet_state == "visible"
        cells = xml.count(b"</v>") + xml.count(b"</is>")
        yield Sheet(page.title, visible, cells, frozenset(hidden), read)


def _without_superscripts(archive: zipfile.ZipFile) -> bytes:
    def lowered(run: re.Match[bytes]) -> bytes:
        if b'val="superscript"' not in run[0]:
            return run[0]
        text = _raised(re.sub("<[^>]*>", "", run[0].decode()))
        return f"<r><t>{text}</t></r>".encode()

    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            target.writestr(name, _TEXT_RUN.sub(lowered, archive.read(name)))
    return copy.getvalue()


def _xlsx_text(cell: Any, source: Any, is_stale: bool) -> str:
    value = cell.value
    if (
        source.data_type == "f"
        and cell.data_type == "n"
        and (is_stale or value is None)
    ):
        return UNCOMPUTED
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    return formatted_cell(value, cell.number_format)


def _xls_sheets(raw: bytes) -> Iterator[Sheet]:
    xlrd = import_reader("xlrd", "xls")
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any, runs: list[tuple[int, int]]) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map[book.xf_list[cell.xf_index].format_key]
            return formatted_cell(cell.value, style.format_str or "General")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return f"{xlrd.xldate_as_datetime(cell.value, book.datemode):%Y-%m-%d}"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        shown = cell.value[: runs[0][0] if runs else None]
        for (start, font), (end, _) in pairwise([*runs, (len(cell.value), 0)]):
            run = cell.value[start:end]
            shown += _raised(run) if book.font_list[font].escapement == 1 else run
        return str(shown)

    def rows(page: Any) -> _Rows:
        runs = page.rich_text_runlist_map
        for i, row in enumerate(page.get_rows()):
            yield [text(cell, runs.get((i, j), [])) for j, cell in enumerate(row)]

    for page in book.sheets():
        hidden = frozenset(j for j, x in page.colinfo_map.items() if x.hidden)
        yield Sheet(page.name, not page.visibility, 0, hidden, partial(rows, page))


def _ods_sheets(raw: bytes) -> Iterator[Sheet]:
    document = import_reader("odfdo", "ods").Document(io.BytesIO(raw))
    content = document.content

    def styles(condition: str) -> set[str]:
        found = content.get_elements(f"//style:style[*[{condition}]]")
        return {style.get_attribute("style:name") for style in found}

    raised = styles(
        "@style:text-position and not(starts-with(@style:text-position, '0'))"
    )
    for span in content.get_elements("//text:span"):
        if span.get_attribute("text:style-name") in raised:
            span.text = _raised(span.text)
    concealed = styles("@table:display='false'")
    for table in document.body.tables:
        columns = [
            column.get_attribute("table:visibility") == "collapse"
            for column in table.get_elements("descendant::table:table-column")
            for _ in range(_repeats(column))
        ]
        hidden = frozenset(j for j, is_hidden in enumerate(columns) if is_hidden)
        visible = table.style not in concealed
        yield Sheet(table.name, visible, 0, hidden, partial(_ods_rows, table))


def _ods_rows(table: Any) -> _Rows:
    # A sheet often ends with one blank row that is repeated a million times.
    blank_rows = 0
    for row in table.get_elements("descendant::table:table-row"):
        cells = [
            text for cell in row.children for text in [_ods_text(cell)] * _repeats(cell)
        ]
        times = int(row.get_attribute("table:number-rows-repeated") or 1)
        if any(cells):
            yield from repeat([], blank_rows)
            yield from repeat(cells, times)
        blank_rows = 0 if any(cells) else blank_rows + times


def _repeats(element: Any) -> int:
    times = int(element.get_attribute("table:number-columns-repeated") or 1)
    return min(times, _MOST_COLUMNS)


def _ods_text(cell: Any) -> str:
    kind = cell.get_attribute("office:value-type")
    shown = " ".join(x.inner_text for x in cell.children if x.tag == "text:p")
    if kind == "date":
        return str(cell.get_attribute("office:date-value"))[:10]
    if kind in ("float", "percentage", "currency"):
        value = float(cell.get_attribute("office:value"))
        return numeric_cell(value, shown, kind == "percentage")
    if kind == "boolean":
        return str(cell.get_attribute("office:boolean-value")).title()
    return UNCOMPUTED if not kind and cell.get_attribute("table:formula") else shown
