"""Confidence intervals for the parameters, and the test against the null model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize._data.observations import aggregate
from famsize._display import listed
from famsize._estimation.fit import Fit
from famsize._estimation.multistart import TIE, refit
from famsize._estimation.profile import profile_interval
from famsize._postestimation.design_effects import design_effect, restriction_effects
from famsize._postestimation.hypothesis import weighted_chi2_sf
from famsize._typing import Array
from famsize.exceptions import warn


def intervals(fit: Fit, alpha: float, method: str, which: Iterable[int]) -> Array:
    """Return the confidence limits of the parameters at the positions `which`."""
    if method not in ("wald", "profile"):
        raise ValueError(f"method must be 'wald' or 'profile', not {method!r}.")
    which, z = list(which), fit.quantile(alpha)
    half = z * np.sqrt(np.diag(fit.covariance()))
    limits = np.column_stack([fit.params - half, fit.params + half])
    if method == "profile" and fit.converged:
        limits = _profile_intervals(fit, z, which)
    for name, p in fit.spec.ancillary.items():
        least, finite_below = p.interval_range or (p.range.lower, np.inf)
        own = limits[fit.spec.layout[name]].clip(least, p.range.upper)
        limits[fit.spec.layout[name]] = np.where(own > finite_below, np.inf, own)
    return limits[which]


@np.errstate(over="ignore")
def ratios(fit: Fit, part: str, alpha: float, method: str) -> pd.DataFrame:
    """Tabulate the exponentiated coefficients of one part."""
    which = range(len(fit.params))[fit.spec.layout[part]]
    logs, se = fit.params[which], np.sqrt(np.diag(fit.covariance()))[which]
    # A separated coefficient, or a slope when nobody is sterile, is arbitrary.
    arbitrary = fit.converged & np.isnan(se) & np.isfinite(logs)
    estimates = np.exp(np.where(arbitrary, np.nan, logs))
    lower, upper = np.exp(intervals(fit, alpha, method, which)).T
    columns = {"estimate": estimates, "se": estimates * se, "lower": lower}
    columns |= {"upper": upper, "pvalue": fit.pvalue(logs / se)}
    return pd.DataFrame(columns, [fit.spec.names[i] for i in which])


def working_interval(fit: Fit, direction: Array, z: float) -> Array:
    """Return the profile limits of ``direction @ theta``, with its design effect."""
    widened = z * np.sqrt(design_effect(fit, direction))
    return profile_interval(fit.solution, direction, widened)


def _profile_intervals(fit: Fit, z: float, which: list[int]) -> Array:
    spec, solution, objective = fit.spec, fit.solution, fit.solution.objective
    limits, not_found = np.full((len(spec.names), 2), np.nan), []
    # The public and the working layout have their entries in the same order.
    for (part, where), name in zip(spec.layout.items(), objective.scales, strict=True):
        for i in set(range(where.start, where.stop)) & set(which):
            if name in objective.regressions:
                limits[i] = working_interval(fit, solution.jacobian[i], z)
            elif part == name or spec.is_constant(part):
                working = working_interval(fit, objective.axis(name), z)
                ends = objective.scales[name].values(working[None])[0]
                bound = objective.ancillary[name].search_bound
                if bound and ends[0] < 1.001 * bound:
                    ends[0] = 0.0
                limits[i] = ends[:: -1 if ends[0] > ends[1] else 1]
            else:
                # With pi or alpha at 0, the coefficients of its link are undefined.
                continue
            if np.isnan(limits[i]).any():
                not_found.append(spec.names[i])
    if not_found:
        warn(
            f"A profile limit of {listed(not_found)} could not be found and is NaN. "
            "Try method='wald', or bootstrap().",
            ConvergenceWarning,
        )
    return limits


def null_loglike(fit: Fit) -> float:
    """Return the log-likelihood with only constants and the exposure, or NaN."""

    def compute() -> float:
        rows = fit.spec.sample.aggregated
        rows = aggregate(replace(rows, designs=rows.designs.constants()))
        factors = dict.fromkeys(rows.designs, np.ones((1, 1)))
        solution = refit(fit.spec.objective_for(rows, factors), None)
        return solution.point.value if solution.converged else np.nan

    return fit.cached("llnull", compute)


def null_statistic(fit: Fit) -> float:
    """Return the likelihood-ratio statistic against the model with only constants."""
    if not fit.converged:
        return np.nan
    return lr_statistic(fit, null_loglike(fit))


def lr_statistic(full: Fit, restricted_llf: float) -> float:
    """Return twice the gain in log-likelihood, or exactly 0 if the gain is rounding."""
    gain = full.llf - restricted_llf
    return 0.0 if abs(gain) < 10 * TIE * full.spec.sample_info.families else 2 * gain


def null_pvalue(fit: Fit) -> float:
    """Test all the slopes at once; NaN if there are none, or a part has no constant."""

    def compute() -> float:
        rows = fit.spec.sample.rows
        rows = rows.take(rows.weights > 0)
        df = sum(len(names) - 1 for names in fit.spec.sample_info.design.names.values())
        if not (
            df and fit.converged and all(map(fit.spec.spans_constant, rows.designs))
        ):
            return np.nan
        if not fit.cov_type.dependent:
            return float(chdtrc(df, null_statistic(fit)))
        effects = restriction_effects(fit, rows.designs.constants(), ())
        return weighted_chi2_sf(null_statistic(fit), effects, fit.df)

    return fit.cached("llr_pvalue", compute)
