"""The public function that reads a parity table from a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.labels import Special, format_label, normalize
from famsize._data.weights import shares_note
from famsize._display import listed
from famsize._readers.cell_values import check_thousands
from famsize._readers.class_line import (
    SKIP,
    ClassLine,
    NoTableError,
    check_not_codes,
    find_class_line,
    read_class,
)
from famsize._readers.column_layout import (
    Cells,
    apply_open_flags,
    count_columns,
    group_keys,
    stack_cells,
)
from famsize._readers.file_formats import source_name
from famsize._readers.grid import Grid, TooLargeError, read_grids
from famsize._readers.percentages import apply_base, base_hint, find_base
from famsize._readers.row_layout import Body, classify_rows, keep_only, start_body
from famsize._readers.totals import without_totals
from famsize.exceptions import DataWarning, warn

_NOT_STATED = "Not stated"
_INDENT = re.compile(r"^\.+ ?(?=[^\W\d]|\d{4}|\d+ \w)")
_IN_THOUSANDS = re.compile(
    r"thousands?\b|(?<!\d)['\u2019(]000s?\b|milliers|en miles|in 1 ?000"
)


def read_table(
    path: Any,
    *,
    children: str | int | None = None,
    families: Any = None,
    across: bool | None = None,
    labels: Mapping[str, Any] | None = None,
    thousands: str | None = None,
    empty: Any = (),
    sheet: str | int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    base: str | int | None = None,
    only_labels: bool = False,
) -> pd.DataFrame:
    """Read a table of families by number of children from a text file or workbook.

    The layout is inferred from the content. Titles, notes and percentages are dropped.
    Totals are checked and then dropped. No keyword is needed unless the file is
    ambiguous, and then the error message names the keyword to pass.

    Parameters
    ----------
    path : str, path-like or file-like
        A CSV, TSV, xlsx, xls or ods file. It is never modified.
    children : str or int, optional
        The header of the column of family sizes, or its number, counted from 1. If
        the sizes run across, this names a row. Inferred by default.
    families : str, int or list of str or int, optional
        The header or number of the column of counts. Several columns are read as
        groups. Inferred by default.
    across : bool, optional
        Whether the sizes run across the columns. Inferred by default.
    labels : dict, optional
        The meaning of each label that is not understood: a class such as ``"5-9"``,
        ``"Not stated"``, ``"Total"``, or None to skip the row.
    thousands : {",", ".", " ", "'"}, optional
        The thousands separator. Any other point or comma is the decimal mark. Inferred
        by default.
    empty : str or list of str, default ()
        The cell contents, besides a dash, that mean a count of 0.
    sheet : str or int, optional
        The name of the sheet in a workbook, or its number, counted from 1. By
        default, the only visible sheet that has a table is read.
    sep, encoding : str, optional
        The delimiter and the encoding of a text file. Inferred by default.
    base : str or int, optional
        For a table of percentages, the header or number of the column of totals that
        they apply to, or the label of a row of such totals.
    only_labels : bool, default False
        Whether to read only the rows that `labels` names, and skip all the others.

    Returns
    -------
    DataFrame
        Any grouping columns; ``children``, an ordered categorical of labels such as
        ``"0"``, ``"13+"`` and ``"Not stated"``; and the frequencies, ``families``.

    Raises
    ------
    ValueError
        If the file has no such table, or if the table is ambiguous.

    Warns
    -----
    DataWarning
        If a total disagrees with its parts, or if the counts are not whole numbers.

    See Also
    --------
    famsize.read_data : Read a file with a row for each woman.
    famsize.datasets.load : Load a published table that comes with famsize.

    Examples
    --------
    >>> import famsize as fs
    >>> import io
    >>> file = io.StringIO('''Women by children ever born
    ... Children;Women;%
    ... None;150;15.0
    ... 1;250;25.0
    ... 2;400;40.0
    ... 3 or more;200;20.0
    ... Total;1000;100.0''')
    >>> fs.read_table(file)
      children  families
    0        0       150
    1        1       250
    2        2       400
    3       3+       200
    """
    check_thousands(thousands)
    name, meanings = source_name(path), _read_labels(labels)
    if only_labels and not meanings:
        raise ValueError("only_labels=True reads the rows named in labels. Give them.")
    blanks, hint = {empty} if isinstance(empty, str) else set(empty), ""
    try:
        if hasattr(path, "read"):
            sheets = read_grids(path, sheet, encoding, sep)
        else:
            with open(os.path.expanduser(path), "rb") as file:
                sheets = read_grids(file, sheet, encoding, sep)
        line = _find_in_sheets(sheets, children, across, meanings, only_labels)
        doubt = check_not_codes(line) if children is None else _forced_note(line)
        body = start_body(line, thousands, blanks)
        if only_labels:
            keep_only(body, meanings)
        hint = base_hint(body) if base is None else ""
        cells = _read_cells(body, families, base)
        table = _build_table(cells)
    except ValueError as error:
        raise ValueError(f"{name}: {error}{hint}") from None
    # A zero class that is found later shows that the numbers do not run from 1.
    if doubt and np.nanmin(cells["lower"]) >= min(line.classes.values())[0]:
        warn(doubt, DataWarning)
    if note := _open_class_note(cells):
        warn(note, DataWarning)
    if note := _units_note(cells, body, base is not None):
        warn(note + hint, DataWarning)
    return table


def _forced_note(line: ClassLine) -> str:
    if line.looks_like_sizes():
        return ""
    return (
        f"The numbers in {line.place} do not run from 0 or 1, as family sizes do. "
        "Check children= and across=."
    )


def _read_cells(body: Body, families: Any, base: Any) -> Cells:
    """Return the numbers of families, without any totals."""
    are_shares = base is not None
    base_rows, base_columns = find_base(body, base) if are_shares else ([], set())
    classify_rows(body)
    taken = {body.column} | apply_open_flags(body) | base_columns
    keys = group_keys(body, taken)
    counts = count_columns(body, keys, taken, families, are_shares)
    cells = stack_cells(body, keys, counts, are_shares)
    if are_shares:
        cells = apply_base(cells, body, base_rows, base_columns)
    if not cells["families"][~cells["total"]].sum() > 0:
        raise ValueError("Its table has no families. Check it, or pass families=.")
    # Rounded percentages do not add up to the totals of other groups.
    return without_totals(cells, check=not are_shares)


def _read_labels(labels: Mapping[str, Any] | None) -> dict[str, str]:
    meanings = {}
    for text, meaning in dict(labels or {}).items():
        if meaning is not None and read_class(str(meaning)) is Special.UNREADABLE:
            raise ValueError(
                f"labels maps {text!r} to {meaning!r}. Give a class such as '5-9', "
                "'Not stated', 'Total' or None."
            )
        label = " ".join(str(text).split())
        meanings[label] = SKIP if meaning is None else str(meaning)
    return meanings


def _find_in_sheets(
    sheets: Mapping[str, Callable[[], Grid]], *options: Any
) -> ClassLine:
    """Return the sizes in the only sheet that has a table."""
    found: dict[str, ClassLine | ValueError] = {}
    absent: list[ValueError] = []
    for name, read in sheets.items():
        try:
            found[name] = find_class_line(read(), *options)
        except (NoTableError, TooLargeError) as error:
            absent.insert(0 if isinstance(error, TooLargeError) else len(absent), error)
        except ValueError as error:
            found[name] = error
    if len(found) > 1:
        raise ValueError(f"The sheets {listed(found)} each have a table. Pass sheet=.")
    line = next(iter(found.values()), None) or absent[0]
    if isinstance(line, ValueError):
        raise line
    return line


def _build_table(cells: Cells) -> pd.DataFrame:
    levels = [name for name in cells.levels if cells.frame[name].nunique() > 1]
    order = np.lexsort([cells["lower"], numbers := cells.group_numbers(levels)])
    frame, numbers = cells.frame.iloc[order], numbers[order]
    lower, upper, families = (cells[x][order] for x in ("lower", "upper", "families"))
    names = [
        _NOT_STATED if np.isnan(a) else format_label(a, b)
        for a, b in zip(lower.tolist(), upper.tolist(), strict=True)
    ]
    same_group = np.diff(numbers) == 0
    if (overlap := same_group & (upper[:-1] >= lower[1:])).any():
        row = int(overlap.argmax())
        raise ValueError(
            f"The classes {names[row]!r} and {names[row + 1]!r} overlap. Correct one "
            "of them, or say what it means with labels=."
        )
    # Several kinds of "not stated" become one row.
    starts = np.flatnonzero(np.append(True, ~(same_group & np.isnan(lower[:-1]))))
    categories = list(dict.fromkeys(names[i] for i in np.lexsort([upper, lower])))
    columns: dict[str, Any] = {x: _group_labels(frame[x].iloc[starts]) for x in levels}
    columns["children"] = pd.Categorical(names, categories, ordered=True)[starts]
    families = np.add.reduceat(families, starts)
    whole = bool(np.all(families % 1 == 0))
    return pd.DataFrame(
        columns | {"families": families.astype(np.int64 if whole else float)}
    )


def _group_labels(names: pd.Series) -> list[Any]:
    """Return years and ages as integers, but codes with a leading zero as text."""
    # Some offices indent a heading with dots.
    texts = [_INDENT.sub("", str(name)) for name in names]
    plain = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", text) for text in set(texts))
    return [int(text) for text in texts] if plain else texts


def _open_class_note(cells: Cells) -> str:
    top = np.nanmax(cells["upper"])
    opened = re.compile(rf"(?<!\d){top:.0f}( children)? or more(?! years)")
    remarks = {cell for row in cells.grid.rows for cell in row if len(cell) > 8}
    if top == np.inf or not any(opened.search(normalize(x)) for x in remarks):
        return ""
    return (
        f"A note speaks of {top:.0f} or more, but that class is read as exact. If it "
        f"is open, pass labels={{'{top:.0f}': '{top:.0f}+'}}."
    )


def _units_note(cells: Cells, body: Body, from_base: bool) -> str:
    """Return a note if the counts seem to be proportions, thousands or weighted."""
    families = cells["families"]
    whole = from_base or bool(np.all(families % 1 == 0))
    notes = [shares_note(families[group]) for group in cells.groups()]
    if not from_base and (all(notes) or (any(notes) and not whole)):
        return max(notes)
    above = body.grid.rows[: body.data[0]]
    if body.grid.transposed:
        above = body.grid.columns[: body.column + 1]
    above = [*above, body.texts] if from_base else above
    if any(_IN_THOUSANDS.search(normalize(cell)) for row in above for cell in row):
        return (
            "The table says that its figures are in thousands. They are returned as "
            "printed: multiply families by 1,000, or the standard errors and tests "
            "will be wrong."
        )
    if whole:
        return ""
    return (
        "The counts are not whole numbers. That is right for weighted families; if "
        "they are proportions or thousands, multiply them up to the true number."
    )
