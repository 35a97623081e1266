"""The gamma-count distribution (Winkelmann 1995): gamma-distributed birth intervals.

With G the regularised lower incomplete gamma function, rate = exp(count) and
x = shape rate, P(Y >= y) = G(shape y, x). The probability of any class of sizes is a
difference of two such terms.

G is slow to evaluate. With one shape for all rows, the probability of a class is a
smooth function of the rate alone, so for many rows it is interpolated by a Chebyshev
series that is accurate to rounding error.
"""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from famsize._distributions.base import CountDistribution, Nested, Null
from famsize._distributions.derivatives import LogProb
from famsize._distributions.interpolation import (
    can_interpolate,
    interpolate,
    interpolate_by_size,
)
from famsize._distributions.parameters import FitState, Parameter, Predictors, Range
from famsize._distributions.poisson import PoissonDistribution
from famsize._typing import Array

# At this shape the gamma-count is nearly geometric, which is its limit.
_LEAST_SHAPE = 0.01
# SciPy has no derivative of G in its first argument. Five points this far apart in
# log shape give the first derivative to about 1e-11 and the second to about 1e-8.
_STEP = 2e-3
_STENCIL = np.exp(_STEP * np.arange(-2, 3))
_FIRST = np.array([1, -8, 0, 8, -1]) / (12 * _STEP)
_SECOND = np.array([-1, 16, -30, 16, -1]) / (12 * _STEP**2)
# The moments of a renewal process are used in their linear limits once the error of
# those limits is below exp(-this).
_LINEAR_FROM = 40.0
_UNDERFLOW, _MOST_TERMS = 1e-280, 2000


class GammaCountDistribution(CountDistribution):
    """Births at intervals with mean 1 / rate and variance 1 / (shape rate^2)."""

    count_parameter = "the rate"
    dispersion = Parameter(
        "shape",
        Range.POSITIVE,
        "Gamma-count: shape 1 is Poisson; above 1, under-dispersed",
        starts=(0.6, 0.3, 2.0),
        search_bound=_LEAST_SHAPE,
        null=1.0,
    )
    ancillary = (dispersion,)
    nested_models = (Nested("shape", PoissonDistribution(), Null.INTERIOR),)

    def logpmf(self, sizes: Any, eta: Predictors, deriv: bool) -> LogProb:
        return self._log_from(sizes, 1, eta, deriv)

    def log_tail(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        return self._log_from(sizes, np.inf, eta, deriv)

    def _log_from(
        self, sizes: Any, width: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        """Return log P(size <= Y < size + width)."""
        count, shape = eta["count"], eta["shape"]

        def entries(size: Array, log_rate: Array) -> Array:
            return _entries(size, size + width, log_rate, shape, deriv)

        if can_interpolate(eta) and np.shape(sizes) == count.shape:
            return _unstack(interpolate_by_size(entries, sizes, count))
        if can_interpolate(eta) and np.shape(sizes)[1:] == (1,):
            return _unstack(interpolate(lambda x: entries(sizes, x), count))
        return _unstack(entries(sizes, count))

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        if lower == 0 and upper == np.inf:
            return LogProb(np.zeros_like(eta["count"]))

        def entries(log_rate: Array) -> Array:
            return _entries(lower, upper + 1, log_rate, eta["shape"], deriv)

        if can_interpolate(eta):
            return _unstack(interpolate(entries, eta["count"]))
        return _unstack(entries(eta["count"]))

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        if not can_interpolate(eta):
            return _moments(eta["count"], eta["shape"])
        logs = interpolate(lambda x: np.log(_moments(x, eta["shape"])), eta["count"])
        return np.exp(logs[0]), np.exp(logs[1])

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        if not np.min(eta["shape"]) < 2 * _LEAST_SHAPE:
            return ""
        return (
            "shape runs to 0, because the tail is longer than a gamma-count "
            "distribution allows, which is at most geometric. Use a negative "
            "binomial."
        )


def _moments(count: Array, shape: Any) -> tuple[Array, Array]:
    rate, shape = np.broadcast_arrays(np.exp(count), shape)
    mean, variance = rate + (1 / shape - 1) / 2, rate / shape + (1 - shape**-2) / 12
    x = shape * rate
    decay = x * (1 - np.cos(2 * np.pi / np.maximum(shape, 4)))
    rows = np.flatnonzero(decay < _LINEAR_FROM)
    mean[rows], variance[rows] = _summed_moments(shape[rows], x[rows])
    return mean, variance


def _summed_moments(shape: Array, x: Array) -> tuple[Array, Array]:
    """Sum P(Y >= y) and (2y - 1) P(Y >= y), until each row's terms are negligible."""
    first, second = np.zeros((2, len(x)))
    rows, start = np.arange(len(x)), 1
    while len(rows):
        sizes = np.arange(start, start + max(4, min(start, 65536 // len(rows))))
        tails = gammainc(shape[rows] * sizes[:, None], x[rows])
        first[rows] += tails.sum(axis=0)
        second[rows] += (2 * sizes - 1) @ tails
        rows, start = rows[tails[-1] > 1e-17 * first[rows]], sizes[-1] + 1
    return first, np.maximum(second - first**2, 0.0)


def _unstack(entries: Array) -> LogProb:
    value, *rest = entries
    pairs = ("count", "count"), ("count", "shape"), ("shape", "shape")
    grad = dict(zip(("count", "shape"), rest[:2], strict=False))
    return LogProb(value, grad, dict(zip(pairs, rest[2:], strict=False)))


def _entries(lower: Any, beyond: Any, count: Array, shape: Any, deriv: bool) -> Array:
    """Stack log P(lower <= Y < beyond) and, with `deriv`, its five derivatives."""
    if not deriv:
        return _log_between(lower, beyond, count, shape)[0][None]
    stencil = _STENCIL.reshape(5, *[1] * max(np.ndim(lower), np.ndim(count)))
    values, first, second = _rate_derivatives(lower, beyond, count, shape * stencil)
    changes = values - values[2]
    by_log_shape = np.tensordot(_FIRST, changes, 1)
    cross = np.tensordot(_FIRST, first, 1) / shape
    twice = (np.tensordot(_SECOND, changes, 1) - by_log_shape) / shape**2
    return np.array(
        [values[2], first[2], by_log_shape / shape, second[2], cross, twice]
    )


def _rate_derivatives(
    lower: Any, beyond: Any, count: Array, shape: Array
) -> tuple[Array, Array, Array]:
    """Return the log-probability and its two exact derivatives in the log rate."""
    value, ends, log_x, x = _log_between(lower, beyond, count, shape)
    first, second = np.zeros((2, *value.shape))
    for sign, s in zip((1, -1), ends, strict=True):
        if np.isfinite(s).any():
            term = sign * np.exp(_log_density(s, log_x, x) - value)
            first += term
            second += term * (s - x)
    return value, first, second - first**2


def _log_between(
    lower: Any, beyond: Any, count: Array, shape: Array
) -> tuple[Array, tuple[Array, Array], Array, Array]:
    log_x = count + np.log(shape)
    low, high, log_x = np.broadcast_arrays(shape * lower, shape * beyond, log_x)
    x = np.exp(log_x)
    if np.all(np.isinf(beyond)):
        return _log_lower_gamma(low, log_x, x), (low, high), log_x, x
    # Subtract within the nearer tail, where both terms are small and exact.
    above = (low > 0) & (2 * x < low + high)
    larger, smaller = np.empty((2, *x.shape))
    for rows, function, ends in (
        (above, _log_lower_gamma, (low, high)),
        (~above, _log_upper_gamma, (high, low)),
    ):
        larger[rows], smaller[rows] = (
            function(s[rows], log_x[rows], x[rows]) for s in ends
        )
    smaller[low == 0] = -np.inf
    return larger + np.log(-np.expm1(smaller - larger)), (low, high), log_x, x


def _log_density(s: Array, log_x: Array, x: Array) -> Array:
    """Return log(x^s e^-x / Gamma(s)), the log of the derivative of G in log x."""
    return s * log_x - x - gammaln(s)


def _log_lower_gamma(s: Array, log_x: Array, x: Array) -> Array:
    """Return log G(s, x), by its power series where G underflows."""
    value = gammainc(s, x)
    # x itself may have underflowed, where x^s has not.
    tiny = (value < _UNDERFLOW) | (x < _UNDERFLOW)
    logs = np.log(value)
    if tiny.any():
        s, log_x, x = s[tiny], log_x[tiny], x[tiny]
        term, total = 1 / s, 1 / s
        for n in range(1, _MOST_TERMS):
            term = term * x / (s + n)
            total = total + term
            if not np.any(term > 1e-17 * total):
                break
        logs[tiny] = _log_density(s, log_x, x) + np.log(total)
    return logs


def _log_upper_gamma(s: Array, log_x: Array, x: Array) -> Array:
    """Return log(1 - G(s, x)), by Legendre's continued fraction where it underflows."""
    value = gammaincc(s, x)
    tiny = (value < _UNDERFLOW) & (s > 0)
    logs = np.log(value)
    if tiny.any():
        s, log_x, x = s[tiny], log_x[tiny], x[tiny]
        # With x so far above s, 40 levels are enough.
        fraction = np.zeros_like(x)
        for n in range(40, 0, -1):
            fraction = n * (s - n) / (x + 2 * n + 1 - s + fraction)
        logs[tiny] = _log_density(s, log_x, x) - np.log(x + 1 - s + fraction)
    return logs
