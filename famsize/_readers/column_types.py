"""What a column of text holds: numbers, parity classes, booleans or categories."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.labels import Special, normalize, parse_label
from famsize._display import listed
from famsize._readers.cell_values import (
    DASHES,
    OTHER_MARK,
    UNCOMPUTED,
    NumericCell,
    read_numbers,
)
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_BLANK = re.compile(
    r"|\.+|\.[a-z]|\?|n/a|n\.a\.?|NA|[nN]a[nN]|NAN|<na>|<NA>|N/A|N\.A\.|null|NULL|Null|NaT"
    r"|#(N/A|NA|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)|Err:\d+"
)
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010", "-")
    | dict.fromkeys("$\u20ac\u00a3")
    # The full-width forms of East Asian keyboards.
    | {chr(0xFEE0 + ord(x)): x for x in "+,-.0123456789"}
)
# Accountants write a negative number as (1.5) or 1.5-.
_NEGATIVE = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-|- (.+))$")
_BARE_NUMBER = re.compile(r"[-+\d., '\u2019]*\d\.?([eE][-+]?\d+)? ?%?")
_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
# A column with more distinct numbers than this is not a list of categories.
_MOST_CODES = 20
_LARGEST_PARITY = 30


@dataclass(frozen=True, eq=False)
class TextColumn:
    """The distinct `texts` of a column, and the code and the number of each row."""

    codes: Array
    texts: list[str]
    row_numbers: Array

    def describe(self, which: Array) -> str:
        """Name the first cell that holds one of the texts marked in `which`."""
        rows = which[self.codes]
        first, others = int(rows.argmax()), int(rows.sum()) - 1
        more = f" (and {others:,} more such cells)" if others else ""
        text = self.texts[self.codes[first]]
        return f"{text[:40]!r} in row {self.row_numbers[first]}{more}"


def is_blank(text: str) -> bool:
    """Return whether a cell is a mark for a missing value, whatever its column is."""
    return text in DASHES or bool(_BLANK.fullmatch(text))


def as_numbers(values: Any) -> pd.Series:
    """Return floats as integers if all of them are whole."""
    values = np.asarray(values)
    is_whole = np.all(np.abs(values) < 2**53) and np.all(values % 1 == 0)
    return pd.Series(values.astype(np.int64) if is_whole else values)


def typed_column(
    name: str, column: TextColumn, is_children: bool, thousands: str | None, likely: str
) -> pd.Series:
    """Convert a column of text. `likely` is any thousands separator of the file."""
    texts, codes = column.texts, column.codes
    if (uncomputed := np.array([x == UNCOMPUTED for x in texts])).any():
        raise ValueError(
            f"The formula in row {column.row_numbers[uncomputed[codes].argmax()]} of "
            f"{name!r} has no saved value. Open the workbook in a spreadsheet and save "
            "it."
        )
    values = _numbers(name, column, thousands, likely)
    is_number = ~np.isnan(values)
    is_word = ~is_number
    is_word[is_word] = [not is_blank(texts[i]) for i in np.flatnonzero(is_word)]
    words = [texts[i] for i in np.flatnonzero(is_word)]
    sizes = np.bincount(codes, minlength=len(texts))
    many_numbers = is_number.sum() > max(_MOST_CODES, len(words) / 4)
    are_classes = is_children or _are_classes(values[is_number], words)
    if not (
        are_classes or many_numbers or sizes[is_number].sum() > sizes[is_word].sum()
    ):
        return _categories(name, column, is_number | is_word)
    meanings = [
        parse_label(x) if w else None for x, w in zip(texts, is_word, strict=True)
    ]
    bad = is_word & np.array([x is not Special.MISSING for x in meanings])
    if are_classes:
        bad &= np.array([not isinstance(x, tuple) for x in meanings])
        bad &= np.array([x is not Special.TOTAL for x in meanings])
        if bad.any():
            raise ValueError(
                f"{name!r} has {column.describe(bad)}, which is not a number of "
                "children or a class such as '6+'. Correct it, or leave the cell blank."
            )
        if "None" in words and 0 in values:
            warn(
                f"{name!r} has both 0 and 'None', and each is read as no children. If "
                "'None' marks a missing value, make those cells blank.",
                DataWarning,
            )
        kept = [x if w else v for x, w, v in zip(texts, is_word, values, strict=True)]
        return class_column(codes, kept)
    # A few numbers beside a frequent word, as in 1, 2, 3 and "other", are categories.
    if not many_numbers and sizes[bad].sum() > max(2, 0.02 * len(codes)):
        warn(
            f"{name!r} has {column.describe(bad)} among its numbers, so it is read as "
            "categories. If that marks a missing value, make those cells blank.",
            DataWarning,
        )
        return _categories(name, column, is_number | is_word)
    if bad.any():
        warn(
            f"{name!r} holds numbers, but has {column.describe(bad)}. Such a cell is "
            "read as missing, so a model leaves its row out. Correct it in the file.",
            DataWarning,
        )
    if np.nanmax(np.abs(values), initial=0) >= 2**53 and all(map(str.isdecimal, texts)):
        # A float would make different long identifiers equal.
        return _categories(name, column, is_number)
    return as_numbers(values[codes])


def _numbers(
    name: str, column: TextColumn, thousands: str | None, likely: str
) -> Array:
    """Return the number in each distinct text, or NaN."""
    texts = column.texts
    plain = np.array([_plain_number(x) for x in texts], dtype=float)
    rest = [
        i
        for i, x in enumerate(texts)
        if np.isnan(plain[i])
        or (
            "." in x and not isinstance(x, NumericCell) and _THREE_DECIMALS.fullmatch(x)
        )
    ]
    cells = [_NEGATIVE.sub(r"-\1\2\3", texts[i].translate(_SIGNS)) for i in rest]
    cells = [x if _BARE_NUMBER.fullmatch(x) else "" for x in cells]
    if thousands or not any(cells):
        plain[rest] = read_numbers(cells, thousands or ",")
        return plain
    readings = {mark: read_numbers(cells, mark) for mark in OTHER_MARK}
    others = (x for x, v in zip(texts, plain, strict=True) if not np.isnan(v))
    points = sum(
        "." in x and not (isinstance(x, NumericCell) or _THREE_DECIMALS.fullmatch(x))
        for x in others
    )
    lead = points + np.isnan(readings["."]).sum() - np.isnan(readings[","]).sum()
    mark = "," if lead > 0 else "." if lead < 0 else likely
    differs = np.zeros(len(texts), dtype=bool)
    differs[rest] = np.abs(readings[","] - readings["."]) > 0
    if not mark and differs.any():
        raise ValueError(
            f"{name!r} has {column.describe(differs)}, which could be in the thousands "
            "or have three decimals. Pass thousands= (--thousands to the command) with "
            "the mark that groups thousands, ',' or '.'."
        )
    plain[rest] = readings[mark or ","]
    return plain


def _plain_number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _are_classes(numbers: Array, words: Sequence[str]) -> bool:
    """Return whether a column is small counts with a class such as "6+" among them."""
    if len(words) > 2 * _LARGEST_PARITY or not len(numbers):
        return False
    meanings = [x for x in map(parse_label, words) if x is not Special.MISSING]
    classes = [x for x in meanings if isinstance(x, tuple)]
    lowers = np.append(numbers, [lower for lower, _ in classes])
    return (
        len(classes) == len(meanings)
        and any(lower < upper for lower, upper in classes)
        and bool(np.all(lowers % 1 == 0) and 0 <= lowers.min() <= 1)
        and max(lower for lower, _ in classes) <= _LARGEST_PARITY
    )


def class_column(codes: Array, entries: Sequence[Any]) -> pd.Series:
    """Return numbers of children, or ordered labels if some class is not exact.

    `entries` holds a number or a label for each code, and the code -1 is missing.
    """
    meanings = [Special.MISSING if pd.isna(x) else parse_label(x) for x in entries]
    names = {}
    for entry, meaning in zip(entries, meanings, strict=True):
        if isinstance(meaning, tuple):
            names[meaning] = entry if meaning[0] < meaning[1] else f"{meaning[0]:.15g}"
    # The model drops a total, and names any other label in an error.
    others = [
        x
        for x, m in zip(entries, meanings, strict=True)
        if m in (Special.TOTAL, Special.UNREADABLE)
    ]
    if not others and all(lower == upper for lower, upper in names):
        sizes = [x[0] if isinstance(x, tuple) else np.nan for x in meanings]
        return as_numbers(np.append(sizes, np.nan)[codes])
    categories = [names[bounds] for bounds in sorted(names)] + list(
        dict.fromkeys(others)
    )
    labels = [
        names.get(m, x) if isinstance(m, tuple) else x
        for x, m in zip(entries, meanings, strict=True)
    ]
    positions = np.append(pd.Index(categories, dtype=object).get_indexer(labels), -1)
    return pd.Series(
        pd.Categorical.from_codes(positions[codes], categories, ordered=True)
    )


def _categories(name: str, column: TextColumn, is_given: Array) -> pd.Series:
    texts = [
        str(x) if ok else None for x, ok in zip(column.texts, is_given, strict=True)
    ]
    given = list(dict.fromkeys(filter(None, texts)))
    if not given:
        return pd.Series(np.nan, range(len(column.codes)))
    if {x.lower() for x in given} <= {"true", "false"}:
        flags = pd.array([x and x.lower() == "true" for x in texts], dtype="boolean")
        return pd.Series(flags[column.codes], dtype=bool if all(texts) else None)
    if len(given) <= 100:
        forms = pd.Series([normalize(x) for x in given])
        if (alike := forms.duplicated(keep=False)).any():
            warn(
                f"{name!r} has the categories {listed(np.array(given)[alike], 4)}, "
                "which differ only in how they are written. They are kept apart: "
                "correct them if they are the same.",
                DataWarning,
            )
    return pd.Series(np.array(texts, dtype=object)[column.codes].tolist())
