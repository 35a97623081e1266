"""The public function that reads survey rows from a file."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from famsize._arguments import MOST_SHEET_VALUES
from famsize._display import listed
from famsize._readers.cell_values import check_thousands
from famsize._readers.column_choice import ColumnChoice
from famsize._readers.column_types import typed_column
from famsize._readers.file_formats import file_format, import_reader, source_name
from famsize._readers.labelled_data import read_labelled
from famsize._readers.records import Records, read_records, split_records
from famsize._readers.text_files import open_delimited
from famsize._readers.workbooks import Sheet, read_sheets
from famsize.exceptions import DataWarning, warn


def read_data(
    path: Any,
    columns: Sequence[str] | str | None = None,
    *,
    children: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    thousands: str | None = None,
) -> pd.DataFrame:
    """Read a file with a row for each woman, as a data frame for a formula.

    In a Stata or SPSS file, a variable with a label on every value becomes a category.
    Any other variable is a number, and its labelled codes for "unknown" are missing. In
    a text file or a sheet, titles above the header and a row of units are left out.

    Parameters
    ----------
    path : str, path-like or file-like
        A CSV, TSV, xlsx, xls, ods, Stata, SPSS or Parquet file. It is never modified.
    columns : str or list of str, optional
        The columns to read, in any letter case. Default: all. Name them for a file with
        thousands of columns, such as a DHS recode.
    children : str, optional
        The column with the number of children. Its labels, such as "eight or more", are
        kept as classes. It is read even if `columns` leaves it out.
    sheet : str or int, optional
        The name of the sheet in a workbook, or its number, counted from 1. By default,
        the only visible sheet that has the columns is read.
    sep, encoding : str, optional
        The delimiter and the encoding. Inferred by default.
    thousands : {",", ".", " ", "'"}, optional
        The thousands separator, if a number such as ``1.234`` can be read in two ways.

    Returns
    -------
    DataFrame
        The rows, in the order of the file. The first category of a labelled variable,
        which is the reference level in a formula, is the one with the lowest code.

    Raises
    ------
    ValueError
        If a column is absent or ambiguous, or if the file is over the limits on size.

    Warns
    -----
    DataWarning
        If a column of numbers has a cell that is no number, or a labelled code that is
        not understood. The warning names the cell or the code.

    See Also
    --------
    famsize.read_table : Read a table of women by number of children.

    Examples
    --------
    >>> import famsize as fs
    >>> import io
    >>> file = io.StringIO('''Pilot survey, made up
    ... ceb;age;income
    ... 2;44;1200,5
    ... 6 or more;47;n/a
    ... none;41;980''')
    >>> fs.read_data(file, children="ceb")
             ceb  age  income
    0          2   44  1200.5
    1  6 or more   47     NaN
    2          0   41   980.0
    """
    names: Any = columns
    if names is not None:
        names = list(names) if pd.api.types.is_list_like(names) else [names]
    given = [*(names or ()), *([] if children is None else [children])]
    if not all(isinstance(name, str) for name in given) or (names == [] == given):
        raise ValueError(
            "columns and children take the names of columns, not "
            f"{listed(given) or []}."
        )
    choice = ColumnChoice(names, children)
    return read_rows(path, choice, sheet, sep, encoding, thousands)


def read_rows(
    source: Any,
    choice: ColumnChoice,
    sheet: Any,
    sep: str | None,
    encoding: str | None,
    thousands: str | None,
) -> pd.DataFrame:
    """Read the chosen columns of a file in any format."""
    check_thousands(thousands)
    name = source_name(source)
    try:
        with _on_disk(source, encoding) as (path, encoding):
            with open(path, "rb") as file:
                kind = file_format(file.read(16), name)
            if sheet is not None and kind != "workbook":
                raise ValueError("It is not a workbook. Leave out sheet=.")
            if kind == "Parquet":
                return _read_parquet(path, choice)
            if kind == "workbook":
                return _typed(
                    _read_workbook(path, choice, sheet), choice, thousands, ""
                )
            if kind != "text":
                return read_labelled(path, kind, choice, encoding)
            with open_delimited(path, encoding, sep, choice.named) as (lines, sep, n):
                records = read_records(split_records(lines, sep), choice, n, True)
            return _typed(records, choice, thousands, sep)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


@contextmanager
def _on_disk(source: Any, encoding: str | None) -> Iterator[tuple[str, str | None]]:
    """Give the path and the encoding of a file, or of a copy of an open file."""
    if not hasattr(source, "read"):
        yield os.path.expanduser(source), encoding
        return
    with tempfile.TemporaryDirectory() as folder:
        path, is_text = os.path.join(folder, "rows"), isinstance(source.read(0), str)
        text: dict[str, Any] = {"mode": "w", "encoding": "utf-8", "newline": ""}
        with open(path, **(text if is_text else {"mode": "wb"})) as copy:
            shutil.copyfileobj(source, copy)
        yield path, "utf-8" if is_text else encoding


def _typed(
    records: Records, choice: ColumnChoice, thousands: str | None, sep: str
) -> pd.DataFrame:
    proven = "".join(records.separators) if len(records.separators) == 1 else ""
    likely = proven or ("," if sep == "," else "")
    columns = {}
    for name, text in records.columns.items():
        try:
            is_children = name == choice.children
            columns[name] = typed_column(name, text, is_children, thousands, likely)
        except ValueError as error:
            if name in choice.named:
                raise
            warn(f"{error} That column is left out.", DataWarning)
    return pd.DataFrame(columns, copy=False)


def _read_workbook(path: str, choice: ColumnChoice, wanted: Any) -> Records:
    with open(path, "rb") as file:
        sheets = read_sheets(file, wanted)
    found, errors = {}, []
    for sheet in sheets:
        try:
            found[sheet.name] = _read_sheet(sheet, choice)
        except ValueError as error:
            errors.append(f"In the sheet {sheet.name!r}: {error}")
    if not found:
        raise ValueError(" ".join(errors[:3]))
    if len(found) > 1:
        raise ValueError(f"The sheets {listed(found)} each have rows. Pass sheet=.")
    return next(iter(found.values()))


def _read_sheet(sheet: Sheet, choice: ColumnChoice) -> Records:
    if sheet.cells > MOST_SHEET_VALUES:
        raise ValueError(
            f"It has {sheet.cells:,} values, and the limit for a sheet is "
            f"{MOST_SHEET_VALUES:,}. Save it as CSV."
        )
    return read_records(enumerate(sheet.rows(), start=1), choice, 0, False)


def _read_parquet(path: str, choice: ColumnChoice) -> pd.DataFrame:
    parquet = import_reader("pyarrow.parquet", "Parquet")
    try:
        file = parquet.ParquetFile(path)
    except Exception as error:
        raise ValueError(f"It cannot be read as rows in Parquet ({error}).") from error
    with file:
        stored = file.schema_arrow.names
        # pandas saves an index as a column, but an index of row numbers as a range.
        indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        ranges = {x["name"]: x for x in indexes if isinstance(x, dict) and x["name"]}
        names = [x for x in (*stored, *ranges) if not x.startswith("__index_level_")]
        chosen = {new: names[j] for new, j in choice.select(names).items()}
        choice.check_size(file.metadata.num_rows, len(chosen))
        table = file.read(list(set(chosen.values()) - set(ranges)))
        frame = table.to_pandas(ignore_metadata=True)
    for name, x in ranges.items():
        frame[name] = range(x["start"], x["stop"], x["step"])
    return pd.DataFrame({new: frame[old] for new, old in chosen.items()}, copy=False)
