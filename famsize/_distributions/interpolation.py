"""Chebyshev interpolation of costly functions of the count part's linear predictor."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from famsize._distributions.parameters import Predictors
from famsize._typing import Array

_FEWEST_NODES, _MOST_NODES = 32, 128
# A series whose last terms are this small, relative to its values, is exact.
_SERIES_TOLERANCE = 5e-15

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


def interpolate_by_size(
    function: Callable[[Array, Array], Array], sizes: Array, x: Array
) -> Array:
    """Return ``function(sizes, x)`` row by row, with a series for each size."""
    order = np.argsort(sizes, kind="stable")
    starts = np.flatnonzero(np.diff(sizes[order], prepend=-1))
    distinct, budget = sizes[order[starts], None], len(x) / len(starts)
    series = _chebyshev_series(lambda t: function(distinct, t), x[order], budget)
    if series is None:
        return function(sizes, x)
    coefficients, basis = series
    results = np.empty((len(coefficients), len(x)))
    for number, rows in enumerate(map(slice, starts, [*starts[1:], None])):
        results[:, order[rows]] = coefficients[:, number] @ basis[:, rows]
    return results


def _chebyshev_series(
    function: _Curves, x: Array, budget: float, tolerance: float = _SERIES_TOLERANCE
) -> tuple[Array, Array] | None:
    """Return coefficients and a basis, whose matrix product is ``function(x)``.

    The function's first two results must be matched to rounding error; later ones may
    be noisy. Return None if that would take more than `budget` evaluations.
    """
    if budget < _FEWEST_NODES:
        return None
    middle, half = (x.max() + x.min()) / 2, (x.max() - x.min()) / 2
    nodes = _FEWEST_NODES
    while 0 < half < np.inf and nodes <= min(budget, _MOST_NODES):
        values = function(middle + half * chebyshev.chebpts1(nodes)[::-1])
        if not np.isfinite(values).all():
            return None
        coefficients = dct(values) / nodes
        coefficients[..., 0] /= 2
        size = np.abs(values[:2]).max(axis=-1, keepdims=True, initial=4.0)
        if np.all(np.abs(coefficients[:2, ..., -4:]) < tolerance * size):
            return coefficients, chebyshev.chebvander((x - middle) / half, nodes - 1).T
        nodes += nodes // 2
    return None
