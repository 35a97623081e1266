"""Each group's own intercept, given its data: the empirical Bayes estimates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from famsize._data.grouping import Grouping
from famsize._data.sample import PredictionData
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit
from famsize._estimation.quadrature import accurate_integral
from famsize._typing import Array


class GroupIntercepts(NamedTuple):
    """The posterior means and variances, and the means' gradients in the parameters."""

    means: Array
    variances: Array
    gradients: Array


def require_grouping(
    fit: Fit, what: str, error: type[Exception] = ValueError
) -> Grouping:
    grouping = fit.spec.sample_info.grouping
    if grouping is None:
        raise error(
            f"{what} needs a random intercept, and this model has none. Add a term "
            "such as (1 | village) to the formula."
        )
    fit.require_converged()
    return grouping


def group_intercepts(fit: Fit) -> GroupIntercepts:
    """Return what is known of each group's intercept."""

    def compute() -> list[Array]:
        spec, random = fit.spec, fit.spec.distribution.random_intercept
        found = accurate_integral(
            random, spec.layout, spec.sample.aggregated, fit.params
        )
        # A group with no weight keeps the population's distribution.
        absent = len(require_grouping(fit, "").levels) - len(found.means)
        return [
            np.pad(found.means, (0, absent)),
            np.pad(found.variances, (0, absent), constant_values=fit.params[-1] ** 2),
            np.pad(np.nan_to_num(found.mean_gradients), ((0, absent), (0, 0))),
        ]

    return GroupIntercepts(*fit.cached("group_intercepts", compute))


def random_effects(fit: Fit) -> pd.DataFrame:
    levels = require_grouping(fit, "random_effects").levels
    means, variances, _ = group_intercepts(fit)
    return pd.DataFrame({"estimate": means.copy(), "se": np.sqrt(variances)}, levels)


def group_codes(fit: Fit, data: PredictionData) -> Array:
    """Return the group of each complete row; -1 if the fit did not have it."""
    grouping = require_grouping(fit, "conditional=True")
    if data.designs.groups is not None:
        return data.designs.groups
    return grouping.codes(data.table)[data.complete]


def given_groups(fit: Fit, eta: Predictors, codes: Array) -> Predictors:
    """Return ``eta`` with each group's own intercept added, and no variance left."""
    random = fit.spec.distribution.random_intercept
    shifted = eta[random.part] + group_intercepts(fit).means[codes]
    return {**eta, random.part: shifted, random.name: 0.0}
