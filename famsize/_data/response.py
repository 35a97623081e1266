"""The response: exact counts, and the classes in which counts are recorded."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from famsize._arguments import LARGEST_SIZE
from famsize._data.frame import InputData, plain
from famsize._data.labels import Bounds, Special, parse_label
from famsize._display import count, listed
from famsize._typing import Array

RESPONSE_ROLE = "The response"
# Usual missing-value codes: 55, 66, 77, 88, 90 to 99, 777, 888, 990 to 999 and so on.
_MISSING_CODE = re.compile(r"([5-8])\1+|9+\d")


@dataclass(frozen=True, eq=False)
class Response:
    """The bounds of the count in each row; NaN for a missing count or a total.

    `listed` holds the open-ended and interval classes that occur in the rows or the
    categories of the column, including classes with no observations.
    """

    column: pd.Series
    lower: Array
    upper: Array
    is_total: Array
    listed: tuple[Bounds, ...]

    def take(self, keep: Array) -> Response:
        return replace(
            self,
            column=self.column.take(keep),
            lower=self.lower[keep],
            upper=self.upper[keep],
            is_total=self.is_total[keep],
        )


def read_response(data: InputData, column: pd.Series) -> Response:
    """Parse and check a column of counts or class labels."""
    column = plain(column)
    if column.dtype.kind in "if":
        sizes = column.to_numpy(dtype=float, copy=True)
        response = Response(column, sizes, sizes, np.zeros(len(sizes), dtype=bool), ())
    else:
        response = _read_labels(data, column)
    lower, upper = response.lower, response.upper
    is_integer = column.dtype.kind == "i"
    if is_integer and 0 <= lower.min(initial=0) <= lower.max(initial=0) <= LARGEST_SIZE:
        return response
    checks = {
        "A count cannot be negative. If this is a code for a missing value, "
        "replace it with NaN.": (lower < 0) | (upper < 0),
        "A count must be finite. Write an open class as a label such as '13+', "
        "or use censor_at.": np.isinf(lower),
        "A count must be a whole number. Give counts of children, not rates or "
        "means; class labels such as '5-9' are accepted.": np.floor(lower) < lower,
        f"The largest count famsize takes is {LARGEST_SIZE:,}. If this is a code for "
        "a missing value, replace it with NaN.": (lower > LARGEST_SIZE)
        | (np.isfinite(upper) & (upper > LARGEST_SIZE)),
    }
    for remedy, bad in checks.items():
        data.raise_if(RESPONSE_ROLE, column, bad, remedy)
    return response


def _read_labels(data: InputData, column: pd.Series) -> Response:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, labels = pd.factorize(column)
    # A missing value has the code -1, which selects the extra last entry.
    parsed = [*map(parse_label, labels), Special.MISSING]

    def where(kind: Special) -> Array:
        return np.array([entry is kind for entry in parsed])[codes]

    data.raise_if(
        RESPONSE_ROLE,
        column,
        where(Special.UNREADABLE),
        "That is not a count or a class label. Write classes like '3', '5-9' or "
        "'13+', and missing values as NaN or 'Not stated'.",
    )
    bounds = np.array([(np.nan,) * 2 if isinstance(p, Special) else p for p in parsed])
    listed = {
        (lower, upper)
        for lower, upper in bounds.tolist()
        if lower < upper and lower <= LARGEST_SIZE
    }
    lower, upper = bounds[codes, 0], bounds[codes, 1]
    return Response(column, lower, upper, where(Special.TOTAL), tuple(sorted(listed)))


def censor(data: InputData, response: Response, limit: Array) -> tuple[Array, Array]:
    """Return the lower and upper bounds after right-censoring at `limit`."""
    lower, upper = response.lower, response.upper
    data.raise_if(
        RESPONSE_ROLE,
        response.column,
        (lower < limit) & (limit <= upper) & np.isfinite(upper),
        "censor_at falls inside that class. Set it to where a class begins.",
    )
    return np.minimum(lower, limit), np.where(lower >= limit, np.inf, upper)


def distinct_classes(lower: Array, upper: Array) -> list[Bounds]:
    """Return the sorted distinct pairs of lower and upper bounds."""
    exact = lower == upper
    which = slice(None) if exact.all() else exact
    frequencies = np.bincount(lower.astype(np.int64, copy=False)[which])
    sizes = np.flatnonzero(frequencies).tolist()
    # Complex numbers sort by real then imaginary part, so one pass finds the pairs.
    pairs = np.empty(int((~exact).sum()), dtype=complex)
    pairs.real, pairs.imag = lower[~exact], upper[~exact]
    grouped = [(pair.real, pair.imag) for pair in np.unique(pairs).tolist()]
    return sorted([(size, size) for size in sizes] + grouped)


def first_overlap(classes: Iterable[Bounds]) -> tuple[Bounds, Bounds] | None:
    """Return the first two classes that overlap, or None."""
    ordered = sorted(classes)
    return next(((a, b) for a, b in pairwise(ordered) if b[0] <= a[1]), None)


def add_empty_classes(
    occupied: Sequence[Bounds], listed: Iterable[Bounds]
) -> list[Bounds]:
    """Return the `occupied` classes, plus `listed` classes that overlap no other."""
    classes = list(occupied)
    for lower, upper in listed:
        if not any(lower <= b and a <= upper for a, b in classes):
            classes.append((lower, upper))
    return sorted(classes)


def class_starts(classes: Sequence[Bounds], support_min: int) -> Array:
    """Return the lower bounds of the rows of a frequency table that splits no class.

    Classes that overlap are merged, and the last row is open-ended.
    """
    last = int(max(lower for lower, _ in classes))
    starts = np.arange(support_min, last + 1)
    for lower, upper in classes:
        if lower < upper:
            starts = starts[(starts <= lower) | (starts > upper)]
    return starts


def is_missing_code(value: Any) -> bool:
    """Return whether a value is negative, or is a usual code such as 99 or 888."""
    if isinstance(value, str):
        return False
    return value < 0 or bool(_MISSING_CODE.fullmatch(f"{value:.15g}"))


def missing_codes_note(classes: Sequence[Bounds], name: str) -> str:
    """Return a note on outlying counts, with a lower threshold for codes like 99."""
    ordinary, suspects = 0, list[int]()
    for size in sorted({int(lower) for lower, _ in classes}):
        like_a_code = is_missing_code(size) and size > 1.5 * ordinary + 10
        if suspects or (ordinary and (like_a_code or size > 3 * ordinary + 25)):
            suspects.append(size)
        else:
            ordinary = size
    if not suspects:
        return ""
    return (
        f"{name!r} has the size {listed(suspects)}, and otherwise none above "
        f"{ordinary}. That looks like a missing-value code, but is fitted as a number "
        "of children. Replace it with NaN if it is one."
    )


def top_code_note(lower: Array, upper: Array, weights: Array, name: str) -> str:
    """Return a note if the largest count has more families than a tail could have."""
    families = np.bincount(lower, weights)
    largest = len(families) - 1
    if largest < 3 or is_missing_code(largest) or upper.max() > largest:
        return ""
    first, second, last = families[-3:]
    # A tail falls at least as fast as it did between the two counts before.
    expected = second * (min(second / first, 1.0) if first else 1.0)
    if not (
        last >= max(10, 0.75 * second)
        and second > 0
        and last - expected > 4 * np.sqrt(last)
    ):
        return ""
    return (
        f"{name!r} has {count(round(last))} families at its largest count, {largest}, "
        f"and {count(round(second))} at {largest - 1}. If {largest} means '{largest} "
        f"or more', pass censor_at={largest}: it is now fitted as exactly {largest}."
    )
