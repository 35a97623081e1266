"""Checks that a model can be estimated from its sample."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from famsize._data.factorization import first_redundant
from famsize._data.labels import format_label
from famsize._data.sample import Sample
from famsize._display import listed
from famsize._distributions.base import Distribution
from famsize._estimation.fit import Specification
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


def check_estimable(spec: Specification) -> None:
    """Raise ValueError if the model's parameters cannot be estimated from its data."""
    if spec.sample_info.grouping and spec.distribution.count_distribution.multimodal:
        raise ValueError(
            f"{spec.name} is a mixture, which cannot have a random intercept. Use a "
            "Poisson, negative binomial, gamma-count or COM-Poisson model."
        )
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
