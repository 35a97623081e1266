"""The triangular factor of a design matrix, which shows its rank."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.linalg.lapack import dpotrf

from famsize._data.matrices import DesignMatrices, slices
from famsize._data.observations import is_broadcast
from famsize._typing import Array

# With columns this far from collinear, X'X still gives its factor to ten digits.
_LEAST_EIGENVALUE = 1e-5


def triangular_factors(designs: DesignMatrices, weights: Array) -> dict[str, Array]:
    """Return each part's upper triangular R, where R'R is the weighted mean of x x'."""
    equal, total = is_broadcast(weights), weights.sum()

    def weighted(part: str) -> Iterator[Array]:
        for run in slices(len(weights)):
            matrix = designs.take(run)[part]
            yield matrix if equal else matrix * np.sqrt(weights[run] / total)[:, None]

    def products(part: str) -> Array:
        if not designs.is_sparse(part):
            return np.asarray(sum(x.T @ x for x in weighted(part)))
        matrix = designs.matrix(part)
        sums = np.zeros((matrix.shape[1],) * 2)
        matrix.add_cross_product(
            sums, np.ones(len(weights)) if equal else weights / total
        )
        return sums

    with np.errstate(all="ignore"):
        factors = {part: _by_cholesky(products(part)) for part in designs}
    scale = np.sqrt(len(weights)) if equal else 1.0
    return {
        k: (by_qr(weighted(k)) if x is None else x) / scale for k, x in factors.items()
    }


def _by_cholesky(products: Array) -> Array | None:
    lengths = np.sqrt(np.diag(products))
    scaled = products / np.outer(lengths, lengths)
    if not (lengths.min() > 1e-100 and np.isfinite(scaled).all()):
        return None
    # A constant lies near the span of many indicators, which does no harm.
    if not exceeds(scaled, _LEAST_EIGENVALUE / max(len(scaled) / 20, 1)):
        return None
    return np.linalg.cholesky(scaled).T * lengths


def by_qr(runs: Iterator[Array]) -> Array:
    """Use QR, which is slower but stays accurate for a cubic in calendar year."""
    first = next(runs)
    factor = np.zeros((first.shape[1],) * 2)
    for run in chain([first], runs):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, run]), mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None]


def first_redundant(factor: Array) -> tuple[int, Array] | None:
    """Find a column that is a linear combination of earlier columns, and those."""
    lengths = np.linalg.norm(factor, axis=0)
    redundant = np.flatnonzero(np.diag(factor) <= 1e-11 * lengths)
    if not len(redundant):
        return None
    j = int(redundant[0])
    coefficients = np.linalg.solve(factor[:j, :j], factor[:j, j])
    return j, np.flatnonzero(np.abs(coefficients) * lengths[:j] > 1e-8 * lengths[j])


def exceeds(matrix: Array, least: float) -> bool:
    """Return whether every eigenvalue of a symmetric matrix is above `least`."""
    return not dpotrf(matrix - least * np.eye(len(matrix)), clean=False)[1]
