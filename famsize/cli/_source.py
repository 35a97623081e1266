"""The command's data: a packaged table, a file with a table, or a file of rows."""

from __future__ import annotations

import argparse
import builtins
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import patsy.builtins

import famsize as fs
from famsize._data.ages import is_age_name
from famsize._data.expressions import Expression, column_or_expression
from famsize._data.formula import formula_variables
from famsize._data.frame import InputData, read_subset
from famsize._readers.column_choice import ColumnChoice
from famsize._readers.file_formats import ROW_FORMATS, file_format
from famsize._readers.read_data import read_rows

#: The flags that describe the layout of a table, for `read_table`.
_LAYOUT = (
    *("children", "families", "across", "labels", "only_labels", "base", "thousands"),
    *("empty", "sheet", "sep", "encoding"),
)
_DESIGN = ("weights", "strata", "psu")
_NOT_COLUMNS = {"np", "pd", *patsy.builtins.__all__, *vars(builtins)}


@dataclass(frozen=True, eq=False)
class Source:
    """The data, the columns that name its groups, and the keywords for a model."""

    data: pd.DataFrame
    by: list[str]
    formula: str
    keywords: dict[str, Any]
    description: str = ""


def read_source(options: argparse.Namespace) -> Source:
    """Read the source that the arguments name."""
    path, description = Path(options.source).expanduser(), ""
    is_file = path.is_file() or options.source not in fs.datasets.names()
    if is_file and not path.exists() and not path.suffix and len(path.parts) == 1:
        # This is probably a misspelt dataset name, so let `load` suggest the right one.
        fs.datasets.load(options.source)
    keywords = {"censor_at": options.censor_at, "stop_after": options.stop_after}
    keywords |= {"freq_weights": "families", "survey": _design(options)}
    by = options.by or []
    if not is_file:
        data = fs.datasets.load(options.source)
        description = fs.datasets.describe(options.source)
    elif options.formula:
        choice = _columns(options, keywords["survey"])
        text = options.sep, options.encoding, options.thousands
        data = read_rows(path, choice, options.sheet, *text)
        keywords["freq_weights"] = options.freq_weights
    else:
        data = _read_table(path, options)
        if options.subset:
            subset = column_or_expression(data, "--subset", options.subset, {})
            data = data[read_subset(InputData(data), subset)]
            if data.empty:
                raise ValueError(
                    "--subset selects no rows, so there is nothing to fit."
                )
        by = by or [name for name in data.columns[:-2] if data[name].nunique() > 1]
    if options.subset and (options.formula or not is_file):
        keywords["subset"] = column_or_expression(data, "--subset", options.subset, {})
    if options.exposure:
        # As a column, the expression is named in the summary.
        exposure = column_or_expression(data, "--exposure", options.exposure, {})
        data = (
            data
            if isinstance(exposure, str)
            else data.assign(**{options.exposure: exposure})
        )
        keywords["exposure"] = options.exposure
    keywords = {name: value for name, value in keywords.items() if value is not None}
    return Source(data, by, options.formula or "children ~ 1", keywords, description)


def _design(options: argparse.Namespace) -> fs.SurveyDesign | None:
    given = {role: name for role in _DESIGN if (name := getattr(options, role))}
    if not options.dhs:
        return fs.SurveyDesign(**given) if given else None
    if re.search(r"\bmv\d{3}", options.formula.split("~")[0], re.IGNORECASE):
        # In the file of men, each name starts with an m.
        given = {"weights": "mv005", "psu": "mv021", "strata": "mv022"} | given
    return fs.SurveyDesign.dhs(**given)


def _columns(options: argparse.Namespace, design: Any) -> ColumnChoice:
    """Choose the columns that the arguments name, and any column of ages."""
    with warnings.catch_warnings():
        # The model repeats any warning about the formula.
        warnings.simplefilter("ignore")
        response, names = formula_variables(options.formula)
    if names is None:
        return ColumnChoice(None, response)
    texts = {"--subset": options.subset, "--exposure": options.exposure}
    others = [options.freq_weights, options.censor_at, *(options.by or ())]
    others += [getattr(design, role, None) for role in _DESIGN]
    required = [x for x in names if x not in _NOT_COLUMNS]
    required += [x for x in others if isinstance(x, str)]

    def further(header: Sequence[str]) -> list[str]:
        found = [x for x in header if x in names or is_age_name(x)]
        for flag, text in texts.items():
            # A column's name may have spaces, and so look like an expression.
            found += (
                []
                if not text
                else [text]
                if text in header
                else Expression(flag, text).columns
            )
        return found

    return ColumnChoice(required, response, further)


def _read_table(path: Path, options: argparse.Namespace) -> pd.DataFrame:
    if file_format(b"", path) in ROW_FORMATS:
        raise ValueError(f"{path} holds rows. Give a --formula, such as 'ceb ~ 1'.")
    given = {k: v for k in _LAYOUT if (v := getattr(options, k)) is not None}
    pairs = [pair.rpartition("=") for pair in given.pop("labels", [])]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError("--labels takes TEXT=CLASS, as in --labels Geen=0.")
    labels = {text: meaning or None for text, _, meaning in pairs}
    return fs.read_table(path, labels=labels, **given)
