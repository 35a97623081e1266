"""The sterile fraction and its interval, overall and by group."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize._arguments import check_integer, check_rng
from famsize._data.observations import Observations, distinct_rows
from famsize._data.sample import Sample, group_members, group_names
from famsize._display import listed, progress, shown
from famsize._distributions.links import Link
from famsize._distributions.random_intercept import normal_nodes
from famsize._distributions.zeros import STERILE
from famsize._estimation.average_profile import average_interval
from famsize._estimation.fit import Fit
from famsize._postestimation.bootstrap import (
    bootstrap_refits,
    count_failures,
    percentiles,
)
from famsize._postestimation.design_effects import design_effect
from famsize._postestimation.inference import working_interval
from famsize._postestimation.prediction import wald_interval
from famsize._postestimation.random_effects import group_intercepts
from famsize._typing import Array
from famsize.exceptions import BoundaryWarning, DataWarning, warn

#: The values of alpha for which intervals remain after ``remove_data``.
KEPT_LEVELS = (0.10, 0.05, 0.01)
_COLUMNS = ["estimate", "se", "lower", "upper"]
# With so small a derivative, each family's probability of being sterile is 0 or 1.
_NEGLIGIBLE = 1e-9
# Above these rows, and below this relative standard error, Wald limits are as good.
_MANY_ROWS, _PRECISE = 20_000, 0.03


def interval_method(
    fit: Fit, method: str = "auto", members: Array | None = None
) -> str:
    """Return the kind of interval that `method` means, overall or for some rows."""
    if method not in ("auto", "profile", "wald", "bootstrap"):
        raise ValueError(
            f"method must be 'auto', 'profile', 'wald' or 'bootstrap', not {method!r}."
        )
    has_profile = fit.spec.spans_constant("zero")
    if not isinstance(fit.spec.sample_info, Sample):
        # Without the data, the default is the interval that the summary was kept with.
        keys = (f"sterile_fraction profile {alpha:.12g}" for alpha in KEPT_LEVELS)
        has_profile = all(key in fit.cache for key in keys)
    elif method == "profile" and not has_profile:
        raise ValueError(
            "The profile interval needs a constant in the zero part. Add one, or use "
            "method='wald' or 'bootstrap'."
        )
    if method != "auto":
        return method
    return "profile" if has_profile and not _is_wald_enough(fit, members) else "wald"


def _is_wald_enough(fit: Fit, members: Array | None) -> bool:
    """Check that a profile of the average would be slow, and would change little."""
    sample = fit.spec.sample_info
    if fit.spec.has_constant_zero_part or not isinstance(sample, Sample):
        return False
    if len(sample.aggregated) <= _MANY_ROWS or fit.separation.size:
        return False
    rows = sample.aggregated if members is None else sample.rows.take(members)
    estimate, se, *_ = _by_wald(fit, rows, 0.0, 1.0)
    return bool(se < _PRECISE * min(estimate, 1 - estimate))


def mean_sterile_fraction(fit: Fit, rows: Observations) -> float:
    """Average the probability of being sterile over some families."""
    if is_ambiguous(fit, rows):
        return np.nan
    return float(rows.weights @ _probabilities(fit, rows)) / rows.nobs


def _link(fit: Fit) -> Link:
    return fit.spec.distribution.regressions["zero"].link


@np.errstate(invalid="ignore")
def _linear(fit: Fit, rows: Observations) -> Array:
    linear = rows.designs["zero"] @ fit.params[fit.spec.layout["zero"]]
    return linear + rows.designs.offsets.get("zero", 0.0)


def _intercepts(fit: Fit) -> list[tuple[float, float, float]]:
    """Return the value, the z and the weight of each node of a zero-part intercept."""
    sd = fit.params[-1] if fit.spec.has_random_zero_part else 0.0
    return [(sd * z, z, weight) for z, weight in zip(*normal_nodes(sd), strict=True)]


def _probabilities(fit: Fit, rows: Observations) -> Array:
    linear, inverse = _linear(fit, rows), _link(fit).inverse
    return np.asarray(sum(w * inverse(linear + u) for u, _, w in _intercepts(fit)))


def is_ambiguous(fit: Fit, rows: Observations) -> bool:
    """Detect a group with no births that has its own terms in both parts.

    The fit is the same if the group is all sterile, or all fertile with a mean of 0.
    """
    if not fit.separation.size:
        return False
    childless = rows.take(rows.lower == 0)
    count, zero = (
        fit.not_identified(k, childless.designs.matrix(k)) for k in ("count", "zero")
    )
    return bool(np.any(count & zero))


def sterile_fraction(
    fit: Fit, by: Any, alpha: float, method: str, nrep: int = 999, rng: Any = None
) -> pd.Series | pd.DataFrame:
    """Return the sterile fraction, its standard error and its interval."""
    fit.spec.require_sterile_class("the sterile fraction")
    if by is None:
        values = overall_fraction(fit, alpha, method, nrep, rng)
        return pd.Series(values, _COLUMNS, name="sterile_fraction")
    z = fit.quantile(alpha)
    if fit.spec.has_random_zero_part and is_by_group(fit, by):
        return _shrunken_fractions(fit, by, method, z)
    method = method if method == "auto" else interval_method(fit, method)
    index, members = group_members(fit.spec.sample, by)
    frame = pd.DataFrame(
        _estimates(fit, list(members), alpha, method, nrep, rng), index, _COLUMNS
    )
    if (observed := check_groups(fit, by, index, members)) is not None:
        frame["childless"] = observed
    return frame


def overall_fraction(
    fit: Fit, alpha: float, method: str = "auto", nrep: int = 999, rng: Any = None
) -> list[float]:
    """Return the estimate, its standard error and its limits, for all the families."""
    fit.quantile(alpha)
    method = interval_method(fit, method)

    def compute() -> list[float]:
        return _estimates(fit, [None], alpha, method, nrep, rng)[0]

    key = f"sterile_fraction {method} {alpha:.12g}"
    return compute() if method == "bootstrap" else fit.cached(key, compute)


def limits_key(z: float) -> str:
    """Return the key in `Fit.cache` of the limits of a constant sterile fraction."""
    return f"sterile_limits {z:.12g}"


def _estimates(
    fit: Fit, groups: list[Array | None], alpha: float, method: str, nrep: int, rng: Any
) -> list[list[float]]:
    sample, z = fit.spec.sample, fit.quantile(alpha)

    def common_limits() -> Array:
        working = working_interval(fit, fit.solution.objective.axis(STERILE.name), z)
        return _checked(STERILE.range.from_working(working)[0])

    rows = [sample.aggregated if x is None else sample.rows.take(x) for x in groups]
    extra = [_covariate_variance(fit, members) for members in groups]
    if method == "bootstrap":
        return _by_bootstrap(fit, rows, extra, alpha, nrep, rng)
    table = [_by_wald(fit, *pair, z) for pair in zip(rows, extra, strict=True)]
    if method != "wald" and fit.converged:
        for i in progress(len(rows), "sterile_fraction") if rows[1:] else [0]:
            if interval_method(fit, method, groups[i]) == "wald":
                continue
            if fit.spec.has_constant_zero_part:
                table[i][2:] = fit.cached(limits_key(z), common_limits)
            elif not np.isnan(table[i][0]):
                table[i][2:] = _by_profile(fit, rows[i], extra[i], z)
    return table


def is_by_group(fit: Fit, by: Any) -> bool:
    """Return whether `by` includes the column of the random intercept's groups."""
    sample = fit.spec.sample
    names = [name for _, name in group_names(sample, by)]
    return sample.grouping is not None and sample.grouping.name in names


def _shrunken_fractions(fit: Fit, by: Any, method: str, z: float) -> pd.DataFrame:
    """Return each group's fraction at its own intercept.

    The error is that of the intercept given the parameters, together with theirs.
    """
    if method not in ("auto", "wald"):
        raise ValueError(
            "Each group's own sterile fraction has only a Wald interval, which allows "
            "for its random intercept. Leave out method."
        )
    fit.require_converged()
    if not fit.params[-1] > 0:
        warn(
            f"{fit.spec.names[-1]} is 0, so the groups share one sterile fraction, and "
            "its interval leaves out any true differences between them. "
            "conf_int(method='profile') shows how large those could be.",
            BoundaryWarning,
        )
    sample, link, intercepts = fit.spec.sample, _link(fit), group_intercepts(fit)
    (index, members), rows = group_members(sample, by), sample.rows
    used, starts = np.concatenate(members), np.cumsum([0, *map(len, members[:-1])])
    rows, add = rows.take(used), partial(np.add.reduceat, indices=starts)
    assert rows.designs.groups is not None
    linear = _linear(fit, rows) + intercepts.means[rows.designs.groups]
    totals, codes = add(rows.weights), rows.designs.groups[starts]
    estimates = add(rows.weights * link.inverse(linear)) / totals
    derivatives = rows.weights * link.inverse_deriv(linear)
    slopes = add(derivatives) / totals
    gradients = slopes[:, None] * intercepts.gradients[codes]
    direct = add(derivatives[:, None] * rows.designs["zero"]) / totals[:, None]
    gradients[:, fit.spec.layout["zero"]] += direct
    variances = (
        fit.standard_error(gradients) ** 2 + slopes**2 * intercepts.variances[codes]
    )
    se = np.sqrt(np.where(slopes > _NEGLIGIBLE, variances, np.nan))
    limits = wald_interval((0.0, 1.0), estimates, z * se)
    return pd.DataFrame(np.column_stack([estimates, se, *limits]), index, _COLUMNS)


def check_groups(
    fit: Fit, by: Any, index: pd.Index, members: list[Array]
) -> Array | None:
    """Warn, and return the proportions childless, if the zero part ignores `by`."""
    sample, rows = fit.spec.sample, fit.spec.sample.rows
    known, design = sample.design.variables_of("zero"), rows.designs["zero"]
    factor, absent = fit.spec.triangular_factors["zero"], []
    for key, name in group_names(sample, by):
        groups = [] if name in known else group_members(sample, key)[1]
        for group in groups if groups[1:] else ():
            # The columns span a group if projection keeps its indicator's mean square.
            weights = rows.weights[group] / rows.nobs
            projection = np.linalg.solve(factor.T, weights @ design[group])
            if projection @ projection < (1 - 1e-6) * weights.sum():
                absent.append(name)
                break
    if not absent:
        return None
    observed = np.array(
        [np.average(rows.lower[x] == 0, None, rows.weights[x]) for x in members]
    )
    added = [
        "C(group)"
        if x is None
        else f"C({x})"
        if str(x).isidentifier()
        else f"C(Q({x!r}))"
        for x in absent
    ]
    count, zero = (
        " + ".join(
            [t.name for t in sample.design.terms(k) if t.name != "Intercept"] + x
        )
        for k, x in (("count", []), ("zero", added))
    )
    formula = f"{sample.response_name} ~ {count or 1} | {zero}"
    least, most = observed.argmin(), observed.argmax()
    warn(
        f"The zero part has no term for {listed(x or 'the groups' for x in absent)}. "
        "Apart from its other covariates, the groups' sterile fractions are therefore "
        "equal by assumption. The observed childless run from "
        f"{observed[least]:.1%} in {shown(index[least])} to {observed[most]:.1%} in "
        f"{shown(index[most])}. To estimate each group's fraction, fit {formula!r}.",
        DataWarning,
    )
    return observed


def _gradient(fit: Fit, rows: Observations) -> Array | None:
    """Return the gradient of the average; None if each probability is 0 or 1."""
    linear, shares = _linear(fit, rows), rows.weights / rows.nobs
    derivatives, gradient = np.zeros(len(rows)), np.zeros(len(fit.params))
    for intercept, z, weight in _intercepts(fit):
        own = weight * shares * _link(fit).inverse_deriv(linear + intercept)
        derivatives += own
        gradient[-1] += z * own.sum()
    if not derivatives.sum() > _NEGLIGIBLE:
        return None
    gradient[fit.spec.layout["zero"]] = derivatives @ rows.designs["zero"]
    return gradient


def _covariate_variance(fit: Fit, members: Array | None) -> float:
    """Return the variance that the sampling of the covariates adds to the average.

    Under the model, it is uncorrelated with the error of the coefficients.
    """
    if fit.spec.has_constant_zero_part or not fit.converged:
        return 0.0
    sample, clusters = fit.spec.sample, fit.clusters
    which = slice(None) if members is None else members
    rows = (
        sample.rows.take(which)
        if clusters or members is not None
        else sample.aggregated
    )
    shares, probabilities = rows.weights / rows.nobs, _probabilities(fit, rows)
    deviations = probabilities - shares @ probabilities
    if not clusters:
        return float(shares @ deviations**2 / rows.nobs)
    values = np.zeros((len(sample.rows), 1))
    values[which, 0] = shares * deviations
    return float(clusters.variance(values)[0, 0])


def _by_wald(fit: Fit, rows: Observations, extra: float, z: float) -> list[float]:
    estimate = mean_sterile_fraction(fit, rows)
    if not fit.converged or np.isnan(estimate):
        return [estimate, np.nan, np.nan, np.nan]
    if (gradient := _gradient(fit, rows)) is None:
        return [estimate, np.nan, 0.0 if estimate < _NEGLIGIBLE else np.nan, np.nan]
    se = np.sqrt(fit.standard_error(gradient) ** 2 + extra)
    lower, upper = wald_interval((0.0, 1.0), estimate, z * se)
    # No logit interval reaches 0, however little the estimate differs from it.
    return [estimate, se, lower if estimate > z * se else 0.0, upper]


def _by_profile(fit: Fit, rows: Observations, extra: float, z: float) -> Array:
    """Return the profile limits of the average, widened by the variance `extra`."""
    solution, estimate = fit.solution, mean_sterile_fraction(fit, rows)
    if STERILE.name in fit.boundary:
        direction = solution.objective.axis(STERILE.name)
    else:
        gradient = _gradient(fit, rows)
        direction = (
            0 * solution.point.theta
            if gradient is None
            else gradient @ solution.jacobian
        )
    widened = z * np.sqrt(design_effect(fit, direction))
    design, shares = rows.designs["zero"], rows.weights / rows.nobs
    offset = rows.designs.offsets.get("zero", np.zeros(len(rows)))
    if distinct := distinct_rows([*design.T, offset], shares):
        design, offset, shares = design[distinct[0]], offset[distinct[0]], distinct[1]
    limits = average_interval(
        fit.spec.objective, solution, design, offset, shares, widened
    )
    # The two independent errors are combined by their squares (MOVER).
    margins = np.hypot(_checked(limits) - estimate, z * np.sqrt(extra))
    return np.clip(estimate + np.array([-1, 1]) * margins, 0.0, 1.0)


def _checked(limits: Array) -> Array:
    if np.isnan(limits).any():
        warn(
            "A profile limit of the sterile fraction could not be found and is NaN. "
            "Try method='wald'.",
            ConvergenceWarning,
        )
    return limits


def _by_bootstrap(
    fit: Fit,
    groups: list[Observations],
    extra: list[float],
    alpha: float,
    nrep: int,
    rng: Any,
) -> list[list[float]]:
    nrep, rng = check_integer("nrep", nrep, 2), check_rng(rng)
    refits, layout = bootstrap_refits(fit, "case", nrep, rng), fit.spec.layout
    params, diverged = (
        refits.params[refits.converged],
        np.isinf(refits.draws[refits.converged]),
    )
    fits = (replace(fit, params=x, separation=fit.separation[:, :0]) for x in params)
    fractions = [mean_sterile_fraction(x, rows) for x in fits for rows in groups]
    draws = np.reshape(fractions, (-1, len(groups)))
    # A group with no births may be separated in both parts, as in `is_ambiguous`.
    diverged &= np.isfinite(params)
    draws[
        diverged[:, layout["count"]].any(axis=1)
        & diverged[:, layout["zero"]].any(axis=1)
    ] = np.nan
    count_failures(len(draws), nrep)
    if max(extra) > _NEGLIGIBLE**2:
        # Each refit is averaged over the original rows, so their sampling is added.
        draws = draws + rng.normal(size=draws.shape) * np.sqrt(extra)
    se_values = pd.DataFrame(draws).std(skipna=False)
    limits = percentiles(draws, alpha).clip(0.0, 1.0)
    if np.any(limits[:, 1] < _NEGLIGIBLE):
        # Resamples of a table with too few childless all have too few as well.
        se_values[limits[:, 1] < _NEGLIGIBLE] = np.nan
        limits[limits[:, 1] < _NEGLIGIBLE, 1] = np.nan
        warn(
            "Nobody is sterile in nearly every resample, so the bootstrap gives no "
            "upper limit. Use method='profile'.",
            BoundaryWarning,
        )
    return [
        [mean_sterile_fraction(fit, rows), se, *ends]
        for rows, se, ends in zip(groups, se_values, limits, strict=True)
    ]
