"""Bounds on the sterile fraction that assume no count distribution.

Let p0 be the proportion childless, and a1 the proportion of mothers who have a second
child. At most p0 are sterile. If a fertile woman is at least as likely to have a first
child as a mother is to have a second, then at least 1 - (1 - p0) / a1 are sterile.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from famsize._arguments import normal_quantile
from famsize._data.labels import format_label
from famsize._data.observations import Observations
from famsize._data.sample import group_members
from famsize._estimation.fit import Fit
from famsize._typing import Array

_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper"]


def observed_childless(fit: Fit) -> float:
    """Return the weighted proportion childless; NaN if the data do not record it."""

    def compute() -> float:
        rows = fit.spec.sample.aggregated
        if fit.spec.distribution.support_min or _mixed_zeros(rows).any():
            return np.nan
        return float(rows.weights @ (rows.lower == 0) / rows.nobs)

    return fit.cached("childless", compute)


def sterile_bounds(fit: Fit, by: Any, alpha: float) -> pd.Series | pd.DataFrame:
    """Return the two bounds and their confidence limits, overall or by group."""
    normal_quantile(alpha)
    if fit.spec.distribution.support_min:
        raise ValueError(
            f"{fit.spec.name} is fitted without the childless, so it has no bounds on "
            "the sterile fraction. Fit a model such as ZINB to all the families."
        )
    if np.isnan(observed_childless(fit)):
        rows = fit.spec.sample.aggregated
        label = format_label(0, rows.upper[_mixed_zeros(rows)][0])
        raise ValueError(
            f"{fit.spec.sample.response_name!r} has the class {label!r}, so the number "
            "of childless families is not known. The bounds need a class for 0 alone."
        )
    if by is None:
        key = f"sterile_bounds {alpha:.12g}"
        values = fit.cached(key, lambda: _bounds(fit, slice(None), alpha))
        return pd.Series(values, _COLUMNS, name="sterile_bounds")
    index, groups = group_members(fit.spec.sample, by)
    return pd.DataFrame([_bounds(fit, x, alpha) for x in groups], index, _COLUMNS)


def _mixed_zeros(rows: Observations) -> Array:
    return (rows.lower == 0) & (rows.upper > 0)


def _bounds(fit: Fit, members: Array | slice, alpha: float) -> list[float]:
    sample, clusters = fit.spec.sample, fit.clusters
    lower, weights = sample.rows.lower[members], sample.rows.weights[members]
    # A class such as "1-2" counts as one child, which can only lower the lower bound.
    at_risk = np.array([lower >= 0, lower >= 1])
    births = np.array([lower >= 1, lower >= 2])
    totals = at_risk @ weights
    # The progression ratios to a first and to a second birth.
    ratios = np.minimum((births @ weights) / np.where(totals > 0, totals, 1), 1)
    sizes, correlation = totals, 0.0
    if clusters:
        # Effective sample sizes: from the design's variance or, if that is 0, by Kish.
        residuals = np.zeros((len(sample.rows), 2))
        residuals[members] = (weights * (births - ratios[:, None] * at_risk)).T
        covariance = clusters.variance(residuals)
        variances, counts = np.diag(covariance), sample.frequencies[members]
        squares = at_risk @ (weights**2 / np.where(counts > 0, counts, 1))
        has_variance = variances > 1e-9 * squares
        with np.errstate(all="ignore"):
            squares = np.where(has_variance, variances / ratios / (1 - ratios), squares)
            sizes = np.nan_to_num(totals**2 / squares)
        if has_variance.all():
            correlation = covariance[0, 1] / np.sqrt(variances.prod())
        # Few sampling units estimate that variance poorly.
        df = max(clusters.units - clusters.strata, 1)
        sizes = sizes * (normal_quantile(alpha) / stdtrit(df, alpha / 2)) ** 2
    first, second = ratios
    least = clopper_pearson_lower(ratios, sizes, alpha)
    bounds = [0.0, 1 - first, 0.0, 1 - least[0]]
    if first < second:
        # The limits of the two ratios are combined on the log scale (MOVER).
        most_first = 1 - clopper_pearson_lower(1 - ratios, sizes, alpha)[0]
        up, down = np.log(most_first / first), np.log(second / max(least[1], 1e-300))
        margin = np.sqrt(max(up**2 + down**2 - 2 * correlation * up * down, 0.0))
        bounds[0] = 1 - first / second
        bounds[2] = max(1 - first / second * np.exp(min(margin, 700)), 0.0)
    return [float(bound) for bound in bounds]


def clopper_pearson_lower(proportions: Array, sizes: Array, alpha: float) -> Array:
    """Return the lower Clopper-Pearson limits of some proportions."""
    events = proportions * sizes
    limits = betaincinv(np.maximum(events, 1e-300), sizes - events + 1, alpha / 2)
    return np.where(events > 0, limits, 0.0)
