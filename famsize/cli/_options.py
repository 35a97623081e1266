"""The arguments of the command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

import famsize as fs

_MODELS = [name for name in fs.__all__ if hasattr(getattr(fs, name), "_definition")]
_ROW_FLAGS = ("freq_weights", "exposure", "weights", "strata", "psu", "dhs")


def parse_options(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the arguments, or raise ValueError."""
    options = _make_parser().parse_args(argv)
    for flag in _ROW_FLAGS:
        if getattr(options, flag) and not options.formula:
            name = flag.replace("_", "-")
            raise ValueError(f"--{name} goes with --formula. Give one, as 'ceb ~ 1'.")
    return options


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See famsize --help.")


def _make_parser() -> argparse.ArgumentParser:
    """Return the argument parser, which raises ValueError for a bad argument."""
    parser = _Parser(prog="famsize", description="Fit count models of family size.")
    parser.add_argument(
        "source",
        nargs="?",
        default="jordan_1994",
        help="a name from famsize.datasets.names() (default: %(default)s); a parity "
        "table (CSV, TSV, xlsx, xls, ods); or, with --formula, rows (also Stata, SPSS "
        "or Parquet)",
    )
    parser.add_argument("--version", action="version", version=fs.__version__)
    parser.add_argument(
        "--model",
        choices=_MODELS,
        metavar="MODEL",
        help="default: ZINB, or ZTNB if nobody is childless",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="save the observed and fitted frequencies as .png, .pdf, .svg or .eps",
    )
    add = parser.add_argument
    add(
        "--output",
        metavar="FILE",
        help="save the estimates as .csv, or every table as .xlsx",
    )
    add("--subset", metavar="CONDITION", help="the rows to fit, such as 'v012 >= 40'")
    add(
        "--by",
        metavar="COLUMNS",
        type=_names,
        action="extend",
        help="fit each group by itself",
    )
    add(
        "--censor-at",
        metavar="N",
        type=_name_or_number,
        help="the count that means 'N or more'",
    )
    add(
        "--stop-after",
        metavar="PARITIES",
        type=_parities,
        action="extend",
        help="the births after which a woman may stop, such as each,2",
    )
    add = parser.add_argument_group("rows").add_argument
    add("--formula", help="such as 'ceb ~ educ + urban | urban'")
    add("--freq-weights", metavar="COLUMN", help="families per row")
    add("--exposure", metavar="EXPRESSION", help="time at risk, such as 'v012 - 14'")
    add = parser.add_argument_group("survey design, for rows").add_argument
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--strata", metavar="COLUMN")
    add("--psu", metavar="COLUMN", help="primary sampling units")
    add("--dhs", action="store_true", help="v005, v021 and v022, unless given above")
    add = parser.add_argument_group("files, as for famsize.read_table").add_argument
    column: dict[str, Any] = {"type": _name_or_number, "metavar": "COLUMN"}
    add("--children", **column, help="where the sizes are")
    add("--families", **column, action="append", help="where the counts are")
    yes_or_no = argparse.BooleanOptionalAction
    add("--across", action=yes_or_no, help="whether the sizes run across")
    add(
        "--labels",
        metavar="TEXT=CLASS",
        action="append",
        help="a label's meaning; TEXT= skips it",
    )
    add(
        "--only-labels",
        action="store_true",
        help="skip rows that --labels does not name",
    )
    add("--base", **column, help="the totals that percentages apply to")
    add(
        "--thousands",
        choices=[",", ".", " ", "'"],
        metavar="MARK",
        help="the thousands separator",
    )
    add("--empty", metavar="TEXT", action="append", help="what marks an empty class")
    add("--sheet", help="the sheet's name, or else its number")
    add("--sep", help="the delimiter")
    add("--encoding")
    return parser


def _name_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() and len(text) < 4 else text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _parities(text: str) -> list[str | int]:
    return [_name_or_number(name) for name in _names(text)]
