"""The files that the command saves: its tables and its plot."""

from __future__ import annotations

import argparse
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from famsize._files import write_whole
from famsize.cli._report import Panel
from famsize.plots import frequencies
from famsize.plots._common import FIGURE_SIZE, import_matplotlib, plain_text

_FORMATS = {"plot": (".png", ".pdf", ".svg", ".eps"), "output": (".csv", ".xlsx")}
_MAX_PANELS = 40
# A spreadsheet evaluates a CSV cell that starts with one of these.
_FORMULA_START = re.compile(r"\s*[=+\-@]")
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f]")


def check_targets(options: argparse.Namespace) -> None:
    """Check the paths before fitting, so that no data file is overwritten."""
    source = Path(options.source).expanduser()
    for flag, formats in _FORMATS.items():
        if (name := getattr(options, flag)) is None:
            continue
        path = Path(name).expanduser()
        if path.suffix.lower() not in formats:
            raise ValueError(
                f"--{flag} takes the file to save, ending in {', '.join(formats)}; got "
                f"{name!r}. Write, for example, famsize table.csv --{flag} "
                f"fit{formats[0]}."
            )
        if not path.parent.is_dir():
            raise ValueError(
                f"--{flag} needs the folder {str(path.parent)!r}. Make it first."
            )
        if path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"--{flag} would replace the data, {name!r}. Rename it.")
        if flag == "plot":
            import_matplotlib("figure")
        elif path.suffix.lower() == ".xlsx":
            _new_workbook()


def save_tables(name: str, tables: Mapping[str, pd.DataFrame]) -> str:
    """Save the first table as CSV or all as xlsx, and return a line for the report."""
    if not tables:
        return "No table was saved, because the fit did not converge."
    path = Path(name).expanduser()
    rows = {title: _rows(table) for title, table in tables.items()}
    if path.suffix.lower() == ".xlsx":
        write_whole(path, _as_workbook(rows))
        return f"Saved the tables as {name}"
    cells = pd.DataFrame(next(iter(rows.values())), dtype=object).map(_guarded)
    # The byte-order mark tells Excel that the text is UTF-8.
    write_whole(path, cells.to_csv(index=False, header=False).encode("utf-8-sig"))
    return f"Saved the estimates as {name}"


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    flat = table.reset_index(allow_duplicates=True).astype(object)
    return [list(flat.columns), *flat.where(flat.notna(), None).to_numpy().tolist()]


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def _new_workbook() -> Any:
    try:
        from openpyxl import Workbook
    except ImportError:
        raise ImportError(
            "Saving xlsx needs openpyxl. Install it, or give --output a .csv file."
        ) from None
    return Workbook()


def _as_workbook(tables: Mapping[str, list[list[Any]]]) -> bytes:
    book, content = _new_workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows, start=1):
            for j, value in enumerate(row, start=1):
                if value is None or (
                    isinstance(value, int | float) and abs(value) < 1e308
                ):
                    sheet.cell(i, j, value)
                else:
                    # openpyxl would store text that starts with "=" as a formula.
                    sheet.cell(i, j, _CONTROL.sub("", str(value))).data_type = "s"
    book.save(content)
    return content.getvalue()


def save_plot(name: str, panels: Sequence[Panel]) -> str:
    """Save the panels without using a display, and return a line for the report."""
    if not panels:
        return "No plot was saved, because the fit did not converge."
    if len(panels) > _MAX_PANELS:
        raise ValueError(
            f"--plot draws at most {_MAX_PANELS} groups, and there are {len(panels)}. "
            "Leave it out, or choose some with --subset."
        )
    columns = min(len(panels), 2 if len(panels) < 7 else 3)
    rows = -(-len(panels) // columns)
    size = (FIGURE_SIZE[0] * columns, FIGURE_SIZE[1] * rows)
    figure = import_matplotlib("figure").Figure(size, layout="constrained")
    for number, (title, fits) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        ax.set_title(plain_text(title), usetex=False)
        if fits:
            frequencies(*(fit() for fit in fits), ax=ax)
        else:
            ax.text(0.5, 0.5, "No fit", ha="center")
            ax.set_axis_off()
    path, drawing = Path(name).expanduser(), io.BytesIO()
    dpi = 200 if rows < 4 else 150
    figure.savefig(drawing, format=path.suffix[1:].lower(), dpi=dpi)
    write_whole(path, drawing.getvalue())
    return f"Saved the plot as {name}"
