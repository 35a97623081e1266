"""Chebyshev interpolation of costly functions of the count part's linear predictor."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from famsize._distributions.derivatives import LogProb
from famsize._distributions.parameters import Predictors
from famsize._typing import Array

_FEWEST_NODES, _MOST_NODES = 32, 128
# A series whose last terms are this small, relative to its values, is exact.
_SERIES_TOLERANCE, _LOOSE_TOLERANCE = 5e-15, 1e-12
# Numerical second derivatives can be this noisy.
_NOISE = 1e-5
_MANY_ROWS, _WIDEST_RATIO = 4000, 200

#: A function of a vector, whose result has a last axis that runs along that vector.
_Curves = Callable[[Array], Array]


def can_interpolate(eta: Predictors) -> bool:
    """Check that there are many rows, and that only the count part varies."""
    many_rows = np.ndim(eta["count"]) == 1 and len(eta["count"]) > 256
    return many_rows and not any(
        np.ndim(eta[k]) for k in eta.keys() - {"count", "zero"}
    )


def interpolate(
    function: _Curves, x: Array, tolerance: float = _SERIES_TOLERANCE
) -> Array:
    """Return ``function(x)``, from a Chebyshev series if that is less work."""
    series = _chebyshev_series(function, x, len(x) / 4, tolerance)
    return function(x) if series is None else series[0] @ series[1]


def interpolated_sum(function: _Curves, x: Array, weights: Array) -> Array:
    """Return ``function(x) @ weights``, accurate to rounding error in the largest."""
    series = _chebyshev_series(function, x, len(x) / 4, exact=None)
    return (
        function(x) @ weights if series is None else series[0] @ (series[1] @ weights)
    )


def interpolate_log_prob(
    function: Callable[[Array, Predictors], LogProb], sizes: Array, eta: Predictors
) -> LogProb:
    """Return ``function(sizes, eta)`` for one size a row, by series if faster."""
    if not (can_interpolate(eta) and sizes.ndim == 1 and len(sizes) > _MANY_ROWS):
        return function(sizes, eta)
    scalars = {name: x for name, x in eta.items() if not np.ndim(x)}
    shapes: list[LogProb] = []

    def entries(own: Array, count: Array) -> Array:
        shapes.append(x := function(own, scalars | {"count": count}))
        return np.array(
            np.broadcast_arrays(x.value, *x.grad.values(), *x.hess.values())
        )

    values = iter(interpolate_by_size(entries, sizes, eta["count"], _LOOSE_TOLERANCE))
    value, last = next(values), shapes[-1]
    return LogProb(
        value,
        {k: next(values) for k in last.grad},
        {k: next(values) for k in last.hess},
    )


def interpolate_by_size(
    function: Callable[[Array, Array], Array],
    sizes: Array,
    x: Array,
    tolerance: float = _SERIES_TOLERANCE,
) -> Array:
    """Return ``function(sizes, x)`` row by row, with a series for each size."""
    # NumPy sorts small integers in linear time.
    order = np.argsort(sizes.astype(np.min_scalar_type(sizes.max())), kind="stable")
    starts = np.flatnonzero(np.diff(sizes[order], prepend=-1))
    distinct, budget = sizes[order[starts], None], len(x) / len(starts)
    series = _chebyshev_series(
        lambda t: function(distinct, t), x[order], budget, tolerance
    )
    if series is None:
        return function(sizes, x)
    coefficients, basis = series
    results = np.empty((len(coefficients), len(x)))
    for number, rows in enumerate(map(slice, starts, [*starts[1:], None])):
        np.matmul(coefficients[:, number], basis[:, rows], out=results[:, rows])
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return results.take(back, axis=1)


def _chebyshev_series(
    function: _Curves,
    x: Array,
    budget: float,
    tolerance: float = _SERIES_TOLERANCE,
    exact: int | None = 2,
) -> tuple[Array, Array] | None:
    """Return coefficients and a basis, whose matrix product is ``function(x)``.

    The function's first results, `exact` in number, must be matched to `tolerance`;
    later ones may be noisy. Return None if that would take more than `budget`
    evaluations.
    """
    if budget < _FEWEST_NODES:
        return None
    middle, half = (x.max() + x.min()) / 2, (x.max() - x.min()) / 2
    nodes = _FEWEST_NODES
    while 0 < half < np.inf and nodes <= min(budget, _MOST_NODES):
        values = function(middle + half * chebyshev.chebpts1(nodes)[::-1])
        if not np.isfinite(values).all():
            return None
        size = np.abs(values[:exact]).max(axis=-1, keepdims=True, initial=4.0)
        # The rounding error of the largest value would spoil far smaller ones.
        least = 1 + np.abs(values[0]).min(axis=-1)
        if np.any(np.abs(values[0]).max(axis=-1) > _WIDEST_RATIO * least):
            return None
        coefficients = dct(values) / nodes
        coefficients[..., 0] /= 2
        sizes, last = np.abs(coefficients[:exact]), np.abs(coefficients[..., -4:])
        if np.all(last[:exact] < tolerance * size) and last.max() < _NOISE:
            # The last terms are left out if they change no value, however small it is.
            needed = np.flatnonzero((sizes > 4 * tolerance).reshape(-1, nodes).any(0))
            terms = min(3 + needed.max(initial=0), nodes)
            basis = _chebyshev_basis((x - middle) / half, terms)
            return coefficients[..., :terms], basis
        nodes += nodes // 2
    return None


def _chebyshev_basis(x: Array, terms: int) -> Array:
    # This is NumPy's chebvander, without its temporary arrays.
    basis, twice = np.empty((terms, len(x))), 2 * x
    basis[0], basis[1] = 1.0, x
    for j in range(2, terms):
        np.multiply(basis[j - 1], twice, out=basis[j])
        basis[j] -= basis[j - 2]
    return basis
