"""Stata and SPSS files, whose codes have value labels."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.labels import Special, normalize, parse_label
from famsize._data.response import is_missing_code
from famsize._display import listed, shown
from famsize._readers.column_choice import ColumnChoice
from famsize._readers.column_types import as_numbers, class_column
from famsize._readers.file_formats import import_reader
from famsize.exceptions import DataWarning, warn

_Labels = Mapping[Any, str]
_Variables = dict[str, tuple[pd.Series, _Labels]]
# A parity table can mean other people by these words, but a variable has no value.
_NO_VALUE = re.compile(
    r"(\d+\W+)?(iap|niu|inap|(not |in)applicable|not (in universe|asked|present)"
    r"|flagged cases?|can'?t (choose|remember)|skipped|undecided|incoherent)\b.*"
    r"|.*\b(missing|unknown|non-? ?numeric|do(n'?t| not) know|refused|dk)\b\D*"
)


def read_labelled(
    path: str, kind: str, choice: ColumnChoice, encoding: str | None
) -> pd.DataFrame:
    """Read a file, and decide for each variable what its value labels mean."""
    try:
        pyreadstat = import_reader("pyreadstat", kind)
    except ImportError:
        if kind != "Stata":
            raise
        variables = _read_with_pandas(path, choice)
    else:
        read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
        variables = _read(partial(read, path), kind, choice, encoding)
    columns, coded = {}, []
    for name, (values, labels) in variables.items():
        values = _plain_values(values)
        if name == choice.children:
            columns[name] = _children(name, values, labels)
        else:
            columns[name], code = _variable(values, labels)
            coded += [] if code is None else [f"{name} = {shown(code)}, {labels[code]}"]
    if coded:
        warn(
            "These labelled codes are read as ordinary numbers, because other values "
            f"of the variable have no label: {listed(coded, 5)}. For the number of "
            "children, pass children= to keep its labels. Otherwise recode them, or "
            "leave them out with subset=.",
            DataWarning,
        )
    return pd.DataFrame(columns, copy=False)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except OSError:
        raise
    # A damaged file fails in many ways.
    except Exception as error:
        raise ValueError(
            f"It cannot be read as rows in the format of {kind} ({error}). Save it "
            "again, or pass encoding= if its text is the cause."
        ) from error


def _read(
    read: Callable[..., Any], kind: str, choice: ColumnChoice, encoding: str | None
) -> _Variables:
    def attempt(**options: Any) -> Any:
        try:
            return read(encoding=encoding, dates_as_pandas_datetime=True, **options)
        except Exception:
            # One wrong byte in a label, or one impossible date, must not lose the file.
            safe = {
                "encoding": encoding or "latin1",
                "disable_datetime_conversion": True,
            }
            return read(**safe, **options)

    with _reading(kind):
        _, header = attempt(metadataonly=True)
    names = header.column_names
    positions = choice.select(names)
    choice.check_size(max(header.number_rows or 0, 0), len(positions))
    with _reading(kind):
        frame, _ = attempt(usecols=list({names[j] for j in positions.values()}))
    labels = header.variable_value_labels
    return {
        k: (frame[names[j]], labels.get(names[j], {})) for k, j in positions.items()
    }


def _read_with_pandas(path: str, choice: ColumnChoice) -> _Variables:
    """Read a Stata file without pyreadstat. This holds the whole file in memory."""
    with _reading("Stata"), pd.read_stata(path, iterator=True) as reader:
        frame = reader.read(convert_categoricals=False, convert_dates=False)
        sets = reader.value_labels()
        # pandas has no public way to tell which labels belong to which variable.
        labels = [sets.get(name, {}) for name in reader._lbllist]
    positions = choice.select(list(frame.columns))
    choice.check_size(len(frame), len(positions))
    return {name: (frame.iloc[:, j], labels[j]) for name, j in positions.items()}


def _plain_values(values: pd.Series) -> pd.Series:
    """Return numbers as int64 or float64, and text with a blank as missing."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "string":
        text = values.str.strip()
        return text.mask(text == "")
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        return values.astype(np.int64 if values.dtype.kind == "i" else float)
    return values


def _is_unknown(label: str) -> bool:
    is_missing = parse_label(label) is Special.MISSING and bool(label.strip())
    return is_missing or bool(_NO_VALUE.fullmatch(normalize(label)))


def _variable(values: pd.Series, labels: _Labels) -> tuple[pd.Series, Any]:
    """Return a category or a number, and any labelled code that is no plain number."""
    present = sorted(values.dropna().unique().tolist()) if labels else []
    used = {
        code: labels[code].strip() for code in present if labels.get(code, "").strip()
    }
    if not used:
        return values, None
    if len(used) == len(present):
        # Two codes with one label are still two groups.
        times = Counter(used.values())
        names = [x if times[x] == 1 else f"{x} ({shown(k)})" for k, x in used.items()]
        codes = pd.Index(present).get_indexer(values)
        return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True)), None
    unknown = [code for code, label in used.items() if _is_unknown(label)]
    if values.dtype.kind not in "if":
        return values.mask(values.isin(unknown)), None
    plain = [code for code in present if code not in used]
    doubtful = (
        code
        for code, label in used.items()
        if code not in unknown
        and (code < 0 <= plain[0] or (code > plain[-1] and _is_code(code, label)))
    )
    return as_numbers(values.mask(values.isin(unknown))), next(doubtful, None)


def _is_code(code: float, label: str) -> bool:
    """Tell 96 "at first union" and 8 "eight or more" from 7 "strongly agree"."""
    meaning = parse_label(label)
    if isinstance(meaning, tuple):
        # A top code, such as an age of 95+, matters only if it could be a parity.
        return meaning[0] != code or (meaning[1] > code and code <= 30)
    return is_missing_code(code)


def _children(name: str, values: pd.Series, labels: _Labels) -> pd.Series:
    """Return the numbers of children, where a label replaces its code."""
    codes, present = pd.factorize(values)
    texts, unread, absent = [], [], []
    for code in present.tolist():
        label = labels.get(code, "").strip()
        if label and isinstance(parse_label(label), tuple):
            texts.append(label)
        elif label and (_is_unknown(label) or is_missing_code(code)):
            texts.append("")
            absent += [] if _is_unknown(label) else [f"{shown(code)}, {label}"]
        else:
            texts.append(code)
            unread += [f"{shown(code)}, {label}"] * bool(label)
    for found, meaning in ((unread, "a number of children"), (absent, "not stated")):
        if found:
            warn(
                f"In {name!r}, the labelled codes {listed(found, 4)} are not "
                f"understood, and each is taken as {meaning}. Recode them if that is "
                "wrong; for an open class, pass censor_at to the model.",
                DataWarning,
            )
    return class_column(codes, texts)
