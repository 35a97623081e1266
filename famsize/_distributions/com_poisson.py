"""The Conway-Maxwell-Poisson distribution, with a log link for its true mean.

P(y) = lambda^y / (y!)^nu / Z, where lambda is solved for from the mean. With
d = y - mu, V = Var(Y), and r(y) the residual of log y! after its regression on y,

    d log P / d mu = d / V,    d log P / d nu = -r(y).

The second derivatives need only E d^3, E d^2 r, E r^2 and E r^2 d. These moments do not
depend on y, so they are summed once for each row, or interpolated if there are many.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaln

from famsize._distributions.base import CountDistribution, Nested, Null, log_factorial
from famsize._distributions.derivatives import LogProb
from famsize._distributions.interpolation import can_interpolate, interpolate
from famsize._distributions.parameters import FitState, Parameter, Predictors, Range
from famsize._distributions.poisson import PoissonDistribution
from famsize._typing import Array

# At this nu the distribution is nearly geometric, which is its limit.
_LEAST_NU, _DIVERGING_NU = 0.01, 50.0
_MOST_TERMS, _CELLS_AT_ONCE, _FEW_CELLS = 50_000, 1 << 16, 1 << 13
# Solving for lambda adds rounding error, so a series cannot be as exact as usual.
_SERIES_TOLERANCE = 2e-14


class COMPoissonDistribution(CountDistribution):
    """COM-Poisson with mean ``exp(count)``, and a variance near mean / nu."""

    count_parameter = "the mean"
    dispersion = Parameter(
        "nu",
        Range.POSITIVE,
        "COM-Poisson: nu 1 is Poisson; above 1, underdispersed",
        starts=(0.7, 0.3, 1.8),
        search_bound=_LEAST_NU,
        null=1.0,
        degenerate_above=_DIVERGING_NU,
    )
    ancillary = (dispersion,)
    nested_models = (Nested("nu", PoissonDistribution(), Null.INTERIOR),)

    def logpmf(self, sizes: Any, eta: Predictors, deriv: bool) -> LogProb:
        log_lambda, log_log_z, ratio, mean_log, slope, *higher = _row_moments(eta)
        logs = log_factorial(sizes)
        value = sizes * log_lambda - eta["nu"] * logs - np.exp(log_log_z)
        if not deriv:
            return LogProb(value)
        mu, (d3, d2r, r2, r2d) = np.exp(eta["count"]), higher
        d = sizes - mu
        grad = {"count": ratio * d, "nu": mu * mean_log + slope * d - logs}
        hess = {
            ("count", "count"): ratio * (d - mu - ratio * d * d3),
            ("count", "nu"): ratio * d * d2r,
            ("nu", "nu"): -mu * r2 - d * r2d,
        }
        return LogProb(value, grad, hess)

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        mu = np.exp(eta["count"])
        return mu, mu / _row_moments(eta)[2]

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        if np.min(eta["nu"]) < 2 * _LEAST_NU:
            return (
                "nu runs to 0, because the tail is longer than a COM-Poisson "
                "distribution allows, which is at most geometric. Use a negative "
                "binomial."
            )
        if np.max(eta["nu"]) > _DIVERGING_NU:
            return (
                "nu runs to infinity, because nearly all the families have one of two "
                "adjacent sizes. A count model cannot describe them."
            )
        return ""


def _row_moments(eta: Predictors) -> Array:
    # A tail takes several calls with the same rows, so the last results are kept.
    count, nu = (np.asarray(eta[name], dtype=float) for name in ("count", "nu"))
    return _cached_moments(count.tobytes(), nu.tobytes(), can_interpolate(eta))


@lru_cache(maxsize=2)
def _cached_moments(count: bytes, nu: bytes, many_rows: bool) -> Array:
    log_mu, nus = np.frombuffer(count), np.frombuffer(nu)
    if len(nus) > 1:
        pairs, back = np.unique(log_mu + 1j * nus, return_inverse=True, equal_nan=False)
        return _summed_moments(pairs.real, pairs.imag)[:, back]

    def summed(x: Array) -> Array:
        x, back = np.unique(x, return_inverse=True)
        return _summed_moments(x, np.full(len(x), nus[0]))[:, back]

    # At a very small mean, a series would lose the relative accuracy of P(Y > 0).
    if many_rows and log_mu.min() > -10:
        return interpolate(summed, log_mu, _SERIES_TOLERANCE)
    return summed(log_mu)


def _summed_moments(log_mu: Array, nu: Array) -> Array:
    """Stack what `logpmf` needs of each row; NaN if that takes too many terms.

    These are log lambda, log log Z, mu / V, E log y! / mu, the slope of log y! on y,
    E d^3 / V, E d^2 r / V, E r^2 / mu and E r^2 d / V.
    """
    log_mu = np.maximum(log_mu, -700.0)
    mu = np.exp(log_mu)
    # The terms are summed until they have fallen by a factor of about exp(-45).
    sd = np.sqrt(np.minimum((mu + 1) / nu, mu * (mu + 1) + 1))
    first = np.floor(np.maximum(mu - 10 * sd - 3, 0.0))
    reach = np.minimum(10 * sd + 5 + 22 / nu, 50 * (mu + 1))
    # Rows of similar width are summed together, and a few rows all at once.
    widths = np.ceil(1.5 ** np.ceil(np.log(mu + reach - first) / np.log(1.5)))
    if widths.max(initial=0) * len(mu) < _FEW_CELLS:
        widths[:] = np.ceil(np.max(mu + reach - first, initial=1))
    moments = np.full((9, len(mu)), np.nan)
    for width in np.unique(widths[widths <= _MOST_TERMS]):
        rows = np.flatnonzero(widths == width)
        for part in np.array_split(rows, 1 + len(rows) * int(width) // _CELLS_AT_ONCE):
            sizes = first[part] + np.arange(width)[:, None]
            moments[:, part] = _moments_over(sizes, log_mu[part], nu[part])
    return moments


def _moments_over(sizes: Array, log_mu: Array, nu: Array) -> list[Array]:
    mu, logs = np.exp(log_mu), gammaln(sizes + 1)
    # This start is exact for the Poisson and for the geometric distribution.
    log_lambda = log_mu + (nu - 1) * np.log1p(mu)
    low, high = np.full((2, len(mu)), np.inf) * [[-1], [1]]
    d, is_solved = sizes - mu, False
    for _ in range(100):
        exponents = sizes * log_lambda - nu * logs
        largest = exponents.max(axis=0)
        terms = np.exp(exponents - largest)
        probs = terms / terms.sum(axis=0)
        excess, variance = (probs * d).sum(axis=0), (probs * d * d).sum(axis=0)
        if is_solved:
            break
        # Newton's method on the log of the mean, with bisection if it overshoots.
        step = -np.log1p(excess / mu) * (mu + excess) / (variance - excess**2)
        low = np.where(excess < 0, log_lambda, low)
        high = np.where(excess > 0, log_lambda, high)
        trial = log_lambda + np.clip(np.nan_to_num(step), -3 - nu / 4, 3 + nu / 4)
        is_near = np.abs(excess) <= 1e-8 * np.minimum(variance, np.sqrt(variance))
        is_inside = is_near | ((low < trial) & (trial < high))
        log_lambda = np.where(is_inside | np.isinf(high - low), trial, (low + high) / 2)
        is_solved = bool(is_near.all())

    def mean(values: Array) -> Array:
        return np.einsum("ij,ij->j", probs, values)

    # Leaving out the largest term keeps log Z accurate when P(0) is nearly 1.
    terms[exponents.argmax(axis=0), np.arange(len(mu))] = 0.0
    log_z, mean_log = largest + np.log1p(terms.sum(axis=0)), mean(logs)
    slope = mean((logs - mean_log) * d) / variance
    r = logs - mean_log - slope * d
    d2, r2 = d * d, r * r
    higher = mean(d2 * d) / variance, mean(d2 * r) / variance, mean(r2) / mu
    scaled = mu / variance, mean_log / mu, slope, *higher, mean(r2 * d) / variance
    return [log_lambda, np.log(log_z), *scaled]
