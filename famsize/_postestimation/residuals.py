"""Raw, Pearson and randomised quantile residuals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from famsize._arguments import check_rng
from famsize._data.observations import Observations
from famsize._distributions.base import Distribution, take
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit
from famsize._typing import Array

# The mean of a smaller tail is lost in the difference from the whole mean.
_SMALL_TAIL, _TAIL_TERMS = 1e-6, 400


@np.errstate(all="ignore")
def residuals(fit: Fit, pearson: bool) -> pd.Series:
    """Return size minus its mean. Within a class, the size is its conditional mean."""
    sample, distribution = fit.spec.sample, fit.spec.distribution
    rows, eta = sample.rows, fit.eta(sample.rows)
    sizes = rows.lower.astype(float)
    for lower, upper, members in _by_class(rows, rows.lower < rows.upper):
        sizes[members] = _mean_within(distribution, lower, upper, take(eta, members))
    mean, variance = distribution.moments(eta)
    values = (sizes - mean) / (np.sqrt(variance) if pearson else 1.0)
    return pd.Series(values, sample.index, name="resid_pearson" if pearson else "resid")


def quantile_residuals(fit: Fit, rng: Any) -> pd.Series:
    """Return the randomised quantile residuals of Dunn and Smyth (1996)."""
    sample = fit.spec.sample
    uniforms = check_rng(rng).random(len(sample.rows))
    values = normal_scores(class_probabilities(fit, sample.rows), uniforms)
    return pd.Series(values, sample.index, name="resid_quantile")


@np.errstate(all="ignore")
def class_probabilities(fit: Fit, rows: Observations) -> Array:
    """Stack each row's probabilities of a size below its class, in it and above it."""
    probability, all_eta = fit.spec.distribution.probability, fit.eta(rows)
    below, inside, above = stacked = np.zeros((3, len(rows)))
    for lower, upper, members in _by_class(rows, np.ones(len(rows), dtype=bool)):
        eta = take(all_eta, members)
        inside[members] = probability(lower, upper, eta)
        if lower:
            below[members] = probability(0, lower - 1, eta)
        if upper < np.inf:
            above[members] = probability(int(upper) + 1, np.inf, eta)
    return stacked


def normal_scores(probabilities: Array, uniforms: Array) -> Array:
    """Return the normal quantile of a uniform position within each row's class."""
    below, inside, above = probabilities
    left, right = below + uniforms * inside, above + (1 - uniforms) * inside
    # Each tail is taken from its own end, where small probabilities are still exact.
    return np.where(left < right, 1.0, -1.0) * ndtri(np.minimum(left, right))


def _by_class(rows: Observations, wanted: Array) -> Iterator[tuple[int, float, Array]]:
    positions = np.flatnonzero(wanted)
    groups = pd.Series(positions).groupby([rows.lower[wanted], rows.upper[wanted]])
    for (lower, upper), members in groups:
        yield int(lower), float(upper), members.to_numpy()


def _mean_within(d: Distribution, lower: int, upper: float, eta: Predictors) -> Array:
    if upper < np.inf:
        return _mean_over(d, np.arange(lower, int(upper) + 1), eta)
    tail, below = d.probability(lower, np.inf, eta), np.arange(max(lower, 1))
    means = (d.moments(eta)[0] - below @ d.pmf(below, eta)) / tail
    if np.any(small := tail < _SMALL_TAIL):
        means[small] = _mean_over(d, lower + np.arange(_TAIL_TERMS), take(eta, small))
    return means


def _mean_over(d: Distribution, sizes: Array, eta: Predictors) -> Array:
    logs = np.array(
        [d.log_interval_prob(y, y, eta, False).value for y in sizes.tolist()]
    )
    return sizes @ np.exp(logs - logsumexp(logs, axis=0))
