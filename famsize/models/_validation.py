"""Checks that a model can be estimated from its sample."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandas.api.types import is_list_like, is_number

from famsize._arguments import check_integer
from famsize._data.labels import format_label
from famsize._data.sample import Sample, SampleInfo
from famsize._display import listed
from famsize._distributions.base import Distribution
from famsize._distributions.stopping import EACH
from famsize._estimation.fit import Specification
from famsize._estimation.objective import first_redundant
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


def check_estimable(spec: Specification) -> None:
    """Raise ValueError if the model's parameters cannot be estimated from its data."""
    role = spec.distribution.count_distribution.intercept_role
    if role and not spec.sample_info.constants["count"]:
        raise ValueError(
            f"{spec.name} needs a constant in the count part, for {role}. Add one."
        )
    if repeated := [name for name, count in Counter(spec.names).items() if count > 1]:
        raise ValueError(
            f"Two parameters would both be called {listed(repeated)}. "
            "Rename that column."
        )
    if isinstance(spec.sample_info, Sample):
        _check_variation(spec.sample, spec.distribution)
        _check_rank(spec.sample, spec.triangular_factors)


def check_constants(spec: Specification) -> None:
    """Warn if a design matrix that the user made has no constant."""
    for part, keyword in (("count", "exog"), ("zero", "exog_infl")):
        if part in spec.layout and not spec.spans_constant(part):
            warn(
                f"{keyword} has no constant, so the {part} part is forced through 0 "
                "where all its columns are 0. Add one with statsmodels' "
                "add_constant. If none is meant, use from_formula with '0 +'.",
                DataWarning,
            )


def heap_sizes(heap_at: Any, sample_info: SampleInfo) -> tuple[int, ...]:
    """Read `heap_at`, whose sizes must each have a class of their own in the data."""
    given = _as_list(heap_at)
    if any(is_number(size) and size == 0 for size in given):
        raise ValueError(
            "heap_at cannot hold 0. Extra childless families are what a zero-inflated "
            "model such as ZINB is for."
        )
    sizes = sorted({check_integer("heap_at", size, 1) for size in given})
    for size in sizes:
        around = [c for c in sample_info.classes if c[0] <= size <= c[1]]
        if around and (size, size) not in around:
            raise ValueError(
                f"heap_at has {size}, which the data record only within the class "
                f"{format_label(*around[0])!r}. Choose a size with a class of its own."
            )
        if size > sample_info.largest:
            raise ValueError(
                f"heap_at has {size}, and no family is larger than "
                f"{sample_info.largest}. Choose a size that occurs."
            )
    return tuple(sizes)


def stopping_parities(stop_after: Any, info: SampleInfo) -> tuple[int | str, ...]:
    """Read `stop_after`: "each" first, then parities that some family has exceeded."""
    given = _as_list(stop_after)
    parities = set()
    for parity in (x for x in given if not (isinstance(x, str) and x == EACH)):
        if is_number(parity) and parity == 0 and not isinstance(parity, bool):
            raise ValueError(
                "stop_after cannot hold 0. Women who stop before a first birth are the "
                "sterile class of a zero-inflated model such as ZINB."
            )
        if isinstance(parity, str):
            raise ValueError(
                f"stop_after has {parity!r}. Give 'each', a parity as a number such as "
                "2, or a list such as ['each', 2, 3]."
            )
        parities.add(check_integer("stop_after", parity, 1))
    if parities and max(parities) >= info.largest:
        raise ValueError(
            f"stop_after has {max(parities)}, and no family in {info.response_name!r} "
            "is known to have more children than that, so stopping there cannot be "
            f"estimated. Choose a parity below {info.largest}."
        )
    has_each = any(isinstance(x, str) for x in given)
    return *([EACH] * has_each), *sorted(parities)


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if is_list_like(given) else [given]


def _check_variation(sample: Sample, distribution: Distribution) -> None:
    """Raise ValueError if the response makes the mean diverge to 0 or infinity."""
    rows = sample.aggregated
    if np.all(rows.lower <= distribution.support_min):
        cause = "so the mean runs to zero"
    elif np.all(np.isinf(rows.upper)):
        cause = "so the mean runs to infinity"
    else:
        return
    label = format_label(rows.lower.min(), rows.upper.max())
    raise ValueError(
        f"Every family in {sample.response_name!r} is in the class {label!r}, "
        f"{cause} and the model cannot be estimated. It needs families of other "
        "sizes: check the column, subset and censor_at."
    )


def _check_rank(sample: Sample, factors: Mapping[str, Array]) -> None:
    """Raise ValueError if a design matrix has a redundant column, and name it."""
    for part, factor in factors.items():
        if found := first_redundant(factor):
            names = sample.design.names[part]
            column, others = found
            cause = "is 0 in every row"
            if len(others):
                cause = f"is a combination of {listed(names[j] for j in others)}"
            remedy = "Remove it, or merge its category with another."
            if re.match(r"(cr|cc|te)\((?!.*constraints)", names[column]):
                remedy = "This spline holds a constant: give it constraints='center'."
            raise ValueError(
                f"In the {part} part, the column {names[column]!r} {cause} among the "
                f"families fitted, so its effect cannot be estimated. {remedy}"
            )
