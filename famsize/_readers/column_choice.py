"""Which columns of a file of rows are read, and the limit on their size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from famsize._arguments import MOST_CHOSEN_VALUES, MOST_VALUES
from famsize._display import listed


@dataclass(frozen=True)
class ColumnChoice:
    """The `required` columns, or None for all, and the column of `children`.

    `further` names more columns to read, once the file's own names are known.
    """

    required: Sequence[str] | None = None
    children: str | None = None
    further: Callable[[Sequence[str]], list[str]] | None = None

    @property
    def named(self) -> list[str]:
        """The names that the user gave."""
        names = [*(self.required or ()), *filter(None, [self.children])]
        return list(dict.fromkeys(names))

    def select(self, names: Sequence[str]) -> dict[str, int]:
        """Return the position in the file of each column to read, by its new name."""
        found = {name: _position(name, names) for name in self.named}
        if self.required is None:
            given = {position: name for name, position in found.items()}
            return {given.get(j, name): j for j, name in enumerate(_numbered(names))}
        for name in self.further(names) if self.further else ():
            found[name] = _position(name, names)
        return found

    def check_size(self, rows: int, columns: int) -> None:
        """Raise ValueError if that many values are over the limit."""
        most = MOST_VALUES if self.required is None else MOST_CHOSEN_VALUES
        if rows * columns > most:
            remedy = "Pass columns= with the few that you need."
            if self.required is not None:
                remedy = "Count identical rows first, and fit them with freq_weights."
            raise ValueError(
                f"It has about {rows:,} rows of {columns:,} columns, over the limit of "
                f"{most:,} values. {remedy}"
            )


def _position(name: str, names: Sequence[str]) -> int:
    # DHS writes v201 in its Stata files, and V201 in its SPSS files.
    matches = [j for j, x in enumerate(names) if x == name]
    matches = matches or [j for j, x in enumerate(names) if x.lower() == name.lower()]
    if len(matches) > 1:
        raise ValueError(
            f"Its columns {matches[0] + 1} and {matches[1] + 1} are both named "
            f"{name!r}. Rename one of them."
        )
    if not matches:
        close = get_close_matches(name, names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listed(names)}."
        raise ValueError(f"It has no column {name!r}. {hint}")
    return matches[0]


def _numbered(names: Sequence[str]) -> list[str]:
    """Make the names distinct, in the way that pandas does."""
    distinct: dict[str, None] = {}
    for j, name in enumerate(names):
        new, copy = name or f"Unnamed: {j}", 0
        while new in distinct:
            copy += 1
            new = f"{name}.{copy}"
        distinct[new] = None
    return list(distinct)
