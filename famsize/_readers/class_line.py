"""Finding the column or the row of a table that holds the parity classes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

from famsize._data.labels import Bounds, Special, normalize, parse_label
from famsize._readers.cell_values import date_parts
from famsize._readers.grid import Grid

#: The replacement for a label that the user maps to None.
SKIP = "<skip>"
SIZE_WORDS = re.compile(
    r"child|parit|parid|birth|born|kids|size|\bceb\b|v201|enfant|hij[oa]|filh|kinder|figli"
)
# A larger number in the column of sizes is a year or a date.
_LARGEST_CLASS = 1000
_MOST_CLASSES = 40
_INDEX_WORDS = re.compile(r"|unnamed.*|index|id|row|x|#|s\.? ?no\.?|nr\.?|code")
_CODE_WORDS = re.compile(
    r"(code|cod|codigo|\bid|region|area|district|province|state|county|zone|ward|month"
    r"|\bage|quintile|decile)s?\b"
)
_AGE_WORDS = re.compile(r"\b(aged?|years?)\b")
_NEXT_STEP = "If the file has a row per family, give a model a formula."


class NoTableError(ValueError):
    """Nothing in a grid looks like family sizes."""


@lru_cache(maxsize=4096)
def read_class(label: str) -> Bounds | Special:
    """Parse a cell as a class label; an implausible family size is unreadable."""
    bounds = parse_label(float(label) if label.isdecimal() else label)
    if isinstance(bounds, Special):
        return bounds
    lower, upper = bounds
    valid = 0 <= lower <= upper and lower < _LARGEST_CLASS and lower % 1 == 0
    return bounds if valid else Special.UNREADABLE


@dataclass(frozen=True, eq=False)
class ClassLine:
    """A column that may hold sizes, with the class of each row that has a number.

    `texts` are its cells, with the user's labels applied.
    """

    grid: Grid
    column: int
    texts: list[str]
    classes: dict[int, Bounds]

    @classmethod
    def of(
        cls, grid: Grid, column: int, labels: Mapping[str, str], only_labels: bool
    ) -> ClassLine:
        """Read the classes in a column, after applying the user's `labels`."""
        cells, numeric = grid.columns[column], grid.numeric
        rows = [r for r, x in enumerate(numeric) if len(x) > (column in x)]
        if only_labels:
            rows = [r for r in rows if cells[r] in labels]
        words = {cells[r] for r in rows if column not in numeric[r]} - {""}
        short = _without_shared_words(words)
        texts = [labels.get(cell, short.get(cell, cell)) for cell in cells]
        meanings = {row: read_class(texts[row]) for row in rows}
        classes = {r: x for r, x in meanings.items() if not isinstance(x, Special)}
        return cls(grid, column, texts, classes)

    @cached_property
    def header(self) -> str:
        """The nearest text above the classes."""
        return _header(self.grid, self.column, min(self.classes, default=0))

    @cached_property
    def has_words(self) -> bool:
        """Whether any label is more than a plain number."""
        return any(self.column not in self.grid.numeric[row] for row in self.classes)

    @cached_property
    def named(self) -> bool:
        """Whether the header or a label has a word such as "children"."""
        labels = {self.grid.rows[row][self.column] for row in self.classes}
        return any(SIZE_WORDS.search(normalize(x)) for x in {self.header, *labels})

    @cached_property
    def steps(self) -> int:
        """The number of classes that start just above the previous class."""
        return sum(b[0] == a[1] + 1 for a, b in pairwise(self.classes.values()))

    @property
    def like_index(self) -> bool:
        """Whether the labels could be row numbers."""
        return self.steps == len(self.classes) - 1 and not self.has_words

    @property
    def ascending(self) -> bool:
        """Whether most classes start just above the previous class."""
        return self.steps >= 0.6 * (len(self.classes) - 1)

    @property
    def place(self) -> str:
        return f"{self.grid.column_name(self.column)} ({self.header!r})"

    def looks_like_sizes(self) -> bool:
        """Return whether the classes start at 0 or 1 and have few gaps."""
        distinct = sorted(set(self.classes.values()))
        if len(distinct) < 2 or distinct[0][0] > 1 or distinct[0][1] > 2:
            return False
        dates = sum(
            read_class(c) is Special.UNREADABLE and bool(date_parts(c))
            for c in set(self.grid.columns[self.column])
        )
        joined = sum(b[0] <= a[1] + 1 for a, b in pairwise(distinct))
        enough = len(distinct) > 2 or self.has_words or self.named
        enough = enough and (joined > 0 or (dates > 1 and self.has_words))
        return enough and joined + dates >= 0.5 * (len(distinct) - 1)


def _header(grid: Grid, column: int, first_row: int) -> str:
    return next(filter(None, reversed(grid.columns[column][:first_row])), "")


def _without_shared_words(labels: set[str]) -> dict[str, str]:
    """Shorten labels such as "women_born_2" by the words that most of them share."""
    if not 3 <= len(labels) <= 100:
        return {}
    if sum(isinstance(read_class(x), tuple) for x in labels) > len(labels) / 2:
        return {}
    words = {label: normalize(label).split() for label in labels}
    for end in (0, -1):
        while shared := Counter(x[end] for x in words.values() if x[1:]).most_common(1):
            word, times = shared[0]
            if times < 0.6 * len(labels) or re.search(r"\d", word):
                break
            for own in words.values():
                if own[1:] and own[end] == word:
                    del own[end]
    short = {label: " ".join(own) for label, own in words.items()}
    # "Region 1" and "Children aged 1" are not classes.
    classes = normalize(
        " ".join(x for x in short if isinstance(read_class(short[x]), tuple))
    )
    return (
        short if SIZE_WORDS.search(classes) and not _AGE_WORDS.search(classes) else {}
    )


def find_class_line(
    grid: Grid,
    children: Any,
    across: bool | None,
    labels: Mapping[str, str],
    only_labels: bool,
) -> ClassLine:
    """Return the column or row that holds the sizes; raise unless exactly one does."""
    lines = []
    for view in (grid, grid.transpose()):
        if across is None or across == view.transposed:
            every = range(len(view.columns))
            wanted = every if children is None else find_columns(view, children)
            lines += [ClassLine.of(view, j, labels, only_labels) for j in wanted]
    likely = [line for line in lines if line.looks_like_sizes()]
    if children is None:
        # Classes that run across are a header: no row of data lies above them.
        likely = [x for x in likely if not (x.grid.transposed and _is_below_data(x))]
    elif not likely:
        likely = [line for line in lines if line.classes]
    if not likely:
        raise NoTableError(
            "No column or row has family sizes (0, 1, 2, ... or labels such as 'None' "
            "and '6+') with counts beside them"
            + (f" under children={children!r}" if children is not None else "")
            + ". Put each size in a cell of its own, name their column with "
            f"children=, or say what their labels mean with labels=. {_NEXT_STEP}"
        )
    likely = list(_narrow_down(likely))
    if len(likely) > 1:
        raise ValueError(
            f"The family sizes could be in {' or '.join(x.place for x in likely[:4])}. "
            "Pass children= with its name or number, and across=True if it is a row or "
            f"False if a column. {_NEXT_STEP}"
        )
    return likely[0]


def check_not_codes(line: ClassLine) -> str:
    """Raise if plain numbers that nothing names as sizes are likely to be codes.

    Return a note if they may be codes.
    """
    if line.has_words or line.named:
        return ""
    grid, rows = line.grid, list(line.classes)
    others: list[tuple[int, str]] = []
    names_sizes = names_codes = False
    for j, cells in enumerate(grid.columns):
        texts = [cells[row] for row in rows if j not in grid.numeric[row]]
        if len(texts) > len(rows) / 2 and len(set(texts) - {""}) > 1:
            header = _header(grid, j, rows[0])
            is_named = bool(SIZE_WORDS.search(normalize(header)))
            others.insert(0 if is_named else len(others), (j, header))
            names_sizes |= is_named and not grid.transposed
            pairs = {(line.classes[row], cells[row]) for row in rows}
            names_codes |= (
                len(pairs) == len(set(texts)) == len(set(line.classes.values()))
            )
    header = "" if grid.transposed else normalize(line.header)
    evidence = names_sizes or (bool(_CODE_WORDS.search(header)) and header != "code")
    starts_at_one = min(line.classes.values())[0] > 0
    if starts_at_one and (evidence or names_codes or (others and not line.ascending)):
        elsewhere = "If the sizes are elsewhere"
        if others:
            j, header = others[0]
            elsewhere = f"If the sizes are in {grid.column_name(j)} ({header!r})"
        raise ValueError(
            f"The numbers in {line.place} run from 1, so they may be codes and not "
            f"family sizes. {elsewhere}, say what their labels mean with labels=. If "
            f"these are the sizes, pass children={line.column + 1}."
        )
    above = [cell for row in grid.rows[: rows[0]] for cell in row]
    above += [cell for column in grid.columns[: line.column] for cell in column[:50]]
    is_explained = SIZE_WORDS.search(normalize(" ".join(above))) or not line.header
    if not (evidence or (starts_at_one and not is_explained)):
        return ""
    return (
        f"The numbers in {line.place} are taken as family sizes, but they may be "
        f"codes. Pass children={line.column + 1} to confirm that they are sizes."
    )


def find_columns(grid: Grid, name: Any) -> list[int]:
    """Return the columns that match a header's text, or a column number from 1."""
    if isinstance(name, int):
        return [name - 1] if 1 <= name <= len(grid.columns) else []
    wanted = normalize(str(name))
    tops = (cells[:50] for cells in grid.columns)
    return [j for j, top in enumerate(tops) if wanted in map(normalize, top)]


def _is_below_data(line: ClassLine) -> bool:
    return any(
        sum(column in line.grid.numeric[row] for row in line.classes)
        > len(line.classes) / 2
        for column in range(line.column)
    )


_Lines = Sequence[ClassLine]
_Rule = Callable[[ClassLine], bool]


def _narrow_down(lines: _Lines) -> _Lines:
    """Filter the candidates by each rule, skipping a rule that would reject all."""
    distinct = {(x.grid.transposed, *x.classes.items()): x for x in reversed(lines)}
    lines = list(distinct.values())[::-1]
    for rule in (
        _visible,
        _labelled,
        _few_classes,
        _long,
        _no_crossing_count,
        _no_index,
        _named,
    ):
        lines = list(filter(rule(lines), lines)) or lines
    # These rules cannot choose between a row and a column.
    for rule in (_no_count, _no_counter, _no_group_code):
        if _same_direction(lines):
            lines = list(filter(rule(lines), lines)) or lines
    return lines


def _same_direction(lines: _Lines) -> bool:
    return len({line.grid.transposed for line in lines}) == 1


def _visible(lines: _Lines) -> _Rule:
    return lambda line: not line.grid.is_hidden(line.column)


def _labelled(lines: _Lines) -> _Rule:
    """Prefer a line whose classes come from the user's labels."""
    return lambda x: sum(x.texts[r] != x.grid.rows[r][x.column] for r in x.classes) > 1


def _few_classes(lines: _Lines) -> _Rule:
    """Reject the counts of many small places, which take every value from 0 up."""
    return lambda x: x.ascending or len(set(x.classes.values())) <= _MOST_CLASSES


def _long(lines: _Lines) -> _Rule:
    """Reject a short line, since a few counts can be 0, 1 and 2 by chance."""
    needed = min(2, max(line.steps for line in lines))
    return lambda line: line.steps >= needed or line.named or len(line.classes) > 3


def _no_crossing_count(lines: _Lines) -> _Rule:
    """Reject an unordered line that ordered sizes cross: it holds a class's counts."""
    crossed = {not x.grid.transposed for x in lines if x.ascending and x.steps > 1}
    return lambda x: x.ascending or x.named or x.grid.transposed not in crossed


def _no_index(lines: _Lines) -> _Rule:
    """Reject row numbers: a header that is blank or like "id", beside other headers."""
    applies = _same_direction(lines) and len({line.header for line in lines}) > 1
    return lambda x: (
        not (applies and x.like_index and _INDEX_WORDS.fullmatch(normalize(x.header)))
    )


def _named(lines: _Lines) -> _Rule:
    return lambda line: line.named


def _no_count(lines: _Lines) -> _Rule:
    """Reject small unordered numbers beside a single table's sizes: they are counts."""
    ascending = [line for line in lines if line.ascending]
    single = {x for x in ascending if len(set(x.classes.values())) == len(x.classes)}
    settled = any(x.has_words for x in single) or len(single) == len(ascending)
    return lambda line: line in single or line.has_words or not settled


def _no_counter(lines: _Lines) -> _Rule:
    has_alternative = any(x.ascending and not x.like_index for x in lines)
    return lambda line: not (line.like_index and has_alternative)


def _no_group_code(lines: _Lines) -> _Rule:
    """Reject group codes, which repeat down the rows and start at 1."""
    return lambda x: x.ascending or x.has_words or min(x.classes.values())[0] == 0
