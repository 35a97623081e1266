"""What a spreadsheet's number format makes of a number: a percentage, or a class."""

from __future__ import annotations

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from famsize._data.labels import parse_label
from famsize._readers.cell_values import NumericCell

# Quoted text, an escaped character, padding, a condition or colour, or one symbol.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|.', re.IGNORECASE)
_CONDITION = re.compile(r"\[([<>]=?|=|<>) ?(-?\d+\.?\d*)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_NUMBER = "\0"


class _Section(NamedTuple):
    """One part of a format: its text, with `_NUMBER` where the number stands."""

    text: str
    is_percent: bool
    condition: tuple[str, float] | None


def formatted_cell(value: float, number_format: str) -> str:
    """Return the text of a numeric cell that has an Excel number format."""
    if number_format == "General":
        return numeric_cell(value)
    section = _choose(_sections(number_format), value)
    shown = section.text.replace(_NUMBER, f"{value:.15g}")
    return numeric_cell(value, shown * (section.text != _NUMBER), section.is_percent)


def numeric_cell(value: float, shown: str = "", is_percent: bool = False) -> str:
    """Return a number as a cell, unless it is `shown` as a class such as "5+"."""
    if is_percent:
        return f"{100 * value:.6f}%"
    bounds = parse_label(shown) if shown and value % 1 == 0 else None
    is_class = isinstance(bounds, tuple) and 0 <= bounds[0] < bounds[1]
    return shown if is_class else NumericCell(f"{value:.15g}")


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    sections, text, is_percent, condition = [], "", False, None
    for token in (*_TOKEN.findall(number_format), ";"):
        if token == ";":
            sections.append(_Section(text.strip(), is_percent, condition))
            text, is_percent, condition = "", False, None
        elif match := _CONDITION.fullmatch(token):
            condition = match[1], float(match[2])
        elif token.lower() in (*"0#?,.@", "general"):
            text += _NUMBER * (_NUMBER not in text)
        elif token[0] not in "_*[":
            is_percent |= token == "%"
            text += token[1:] if token[0] == "\\" else token.strip('"')
    return sections


def _choose(sections: list[_Section], value: float) -> _Section:
    if not any(section.condition for section in sections):
        # The sections are for positive numbers, negative numbers and zero.
        position = 0 if value > 0 else 1 if value < 0 else 2
        return sections[position if position < len(sections) else 0]
    for section in sections:
        sign, limit = section.condition or ("=", value)
        if _COMPARISONS[sign](value, limit):
            return section
    return _Section(_NUMBER, False, None)
