"""Parsing of the numbers and dates in the cells of a table."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from famsize._data.labels import Bounds, normalize
from famsize._typing import Array

#: The text of a formula cell whose value is not saved in the workbook.
UNCOMPUTED = "=..."
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
DASHES = frozenset("-\u2010\u2011\u2012\u2013\u2014\u2015\u2212") | {"--", "---"}
_SPACES = "[ '\u2019]"
# Annotated counts: "1203 p" (provisional), "514 (21.5)" (percent), "(12)" (few cases).
_FLAGGED = re.compile(
    r"^(?:(\d[\d., ]*?) (?:[a-zA-Z]{1,2}|\([\d.,]+ ?%?\))|\((\d[\d., ]*)\))$"
)
OTHER_MARK = {",": ".", ".": ","}
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz", "apr|avr|abr", "may|mai|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott"),
    *("nov", "dec|dez|dic"),
)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(\d{1,4}|[a-z]{3,9})"
    r"(?:[-/., ]{1,2}(\d{2,4}))?\.?(?:[ t]00:00(?::00)?)?"
)
# A spreadsheet's day numbers for the years 1995 to 2063.
_SERIALS, _EPOCH = range(35_000, 60_000), datetime.date(1899, 12, 30)


class NumericCell(str):
    """The text of a cell that a spreadsheet stores as a number, so is unambiguous."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """The values of a column, with NaN where a cell is not a number.

    `doubtful` is a cell that could have a thousands separator or three decimals. It is
    read as thousands, which is `likely` if that is usual with the file's delimiter.
    """

    values: Array
    doubtful: str = ""
    likely: bool = False


def check_thousands(thousands: Any) -> None:
    if thousands not in (None, ",", ".", " ", "'"):
        raise ValueError(
            f"thousands must be a comma, a point, a space or an apostrophe, not "
            f"{thousands!r}."
        )


def clean_cell(cell: str) -> str:
    """Return the text of a cell without padding, invisible marks or guarding quotes."""
    if isinstance(cell, NumericCell) or cell.isalnum():
        return cell
    cell = " ".join(cell.translate(_INVISIBLE).split())
    # Users write ="5-9" or '5-9 to stop a spreadsheet from making a date.
    return re.sub(r"""^="(.*)"$|^'(.*)$""", r"\1\2", cell)


def read_column(
    cells: Sequence[str], rows: Sequence[int], proven: set[str], sep: str
) -> Numbers:
    """Read a column of a table, inferring the thousands separator from `rows`.

    `proven` holds the separators that the rest of the file needs.
    """
    values = {m: read_numbers(cells, m) for m in OTHER_MARK}
    comma, point = values[","][rows], values["."][rows]
    unread = np.isnan(comma).sum() - np.isnan(point).sum()
    differ = np.abs(comma - point) > 0
    if unread or not differ.any():
        # If the data rows do not decide, read a total such as 1.234 as thousands.
        either = np.fmax(values[","], values["."])
        return Numbers(values["." if unread > 0 else ","] if unread else either)
    doubtful = cells[rows[int(differ.argmax())]]
    mark = "," if "," in doubtful else "."
    whole, fractional = values[mark], values[OTHER_MARK[mark]]
    if np.isclose(np.nansum(fractional[rows]), [1, 100], rtol=2e-4).any():
        return Numbers(fractional)
    if np.any(np.isnan(whole) & ~np.isnan(fractional)):
        return Numbers(whole, doubtful)
    is_usual = mark == ("." if sep == ";" else ",")
    is_settled = mark in proven or (mark == "," and sep in (",", " ", ""))
    if np.any(~differ & (comma > 0)):
        # Among plain numbers, the wrong separator causes large jumps in the column.
        smoother = _roughness(whole[rows]) <= _roughness(fractional[rows])
        is_settled = smoother or (is_settled and mark == ",")
        is_usual &= mark == ","
    elif is_usual and proven == {OTHER_MARK[mark]} and not is_settled:
        return Numbers(fractional)
    return Numbers(whole, "" if is_settled else doubtful, is_usual)


def _roughness(values: Array) -> float:
    return float(np.abs(np.diff(np.log(values[values > 0]))).sum())


def is_number(text: str) -> bool:
    """Return whether a cell is a number, with either a decimal point or comma."""
    return any(not math.isnan(read_number(text, mark)) for mark in OTHER_MARK)


def proven_separators(cells: Iterable[str]) -> set[str]:
    """Return each thousands separator without which some cell cannot be read."""
    marks = set()
    for text in set(cells):
        possible = [m for m in OTHER_MARK if not math.isnan(read_number(text, m))]
        marks |= set(possible) if len(possible) == 1 else set()
    return marks


def read_numbers(cells: Sequence[str], thousands: str) -> Array:
    """Return the numbers in some cells, with NaN for any other text.

    If `thousands` is a space or an apostrophe, both a point and a comma mark decimals.
    """
    if thousands not in OTHER_MARK:
        return np.fmin(*(read_numbers(cells, mark) for mark in OTHER_MARK))
    return np.array([read_number(text, thousands) for text in cells], dtype=float)


def read_number(text: str, thousands: str) -> float:
    """Return the number in a cell, or NaN, given the `thousands` separator."""
    if isinstance(text, NumericCell) or (text.isdecimal() and len(text) < 40):
        return float(text)
    if text in DASHES:
        return 0.0
    bare = _FLAGGED.sub(r"\1\2", text)
    match = _PATTERNS[thousands].fullmatch(bare) if len(text) < 40 else None
    if not match:
        return np.nan
    whole = re.sub(r"[^-\d]", "", match[1]) or "0"
    return float(f"{whole}.{match[2] or 0}{match[3] or ''}")


def _number_pattern(mark: str) -> re.Pattern[str]:
    group, point = re.escape(mark), re.escape(OTHER_MARK[mark])
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{3}})+"
        # Lakhs and crores: 1,23,456.
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    )
    return re.compile(
        rf"([-+]?(?:{whole})|(?={point}\d))(?:{point}(\d+))?([eE][-+]?\d\d?)? ?%?"
    )


_PATTERNS = {mark: _number_pattern(mark) for mark in OTHER_MARK}


def date_parts(label: str) -> list[int]:
    """Return the numbers in a label that looks like a date, or else an empty list."""
    text = normalize(label)
    if re.fullmatch(r"\d{5}", text) and int(text) in _SERIALS:
        text = str(_EPOCH + datetime.timedelta(int(text)))
    match = _DATE.fullmatch(text)
    if not match or re.fullmatch(r"\d+\.\d+", text):
        return []
    parts = []
    for part in filter(None, match.groups()):
        months = [n for n, name in enumerate(_MONTHS, 1) if re.match(name, part)]
        if not (part.isdecimal() or months):
            return []
        parts.append(months[0] if months else int(part))
    return parts


def class_of_date(parts: list[int], lower: float, after: float | None) -> Bounds | None:
    """Recover the class from `lower` to `after` - 1 (if known) that became a date."""
    if lower not in parts:
        return None
    others = parts.copy()
    others.remove(int(lower))
    # 10-14 can become 1 October 2014. In other dates, the year is not from the label.
    by_year = len(parts) == 2 or 1 in others
    ends = {n % 100 for n in others if n < 100 or by_year}
    ends = {n for n in ends if n > lower and (after is None or n == after - 1)}
    return (lower, float(ends.pop())) if len(ends) == 1 else None
