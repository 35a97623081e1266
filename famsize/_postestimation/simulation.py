"""Random family sizes from a fitted model, and its SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from famsize._arguments import LARGEST_SIZE, check_integer, check_rng
from famsize._data.sample import PredictionData
from famsize._display import progress
from famsize._distributions.base import Distribution, take
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit
from famsize._typing import Array

_SIZES_AT_ONCE, _FEW_ROWS = 24, 100
_CELLS_AT_ONCE = 1 << 18
# Less mass than this beyond the sizes so far is rounding, not a tail.
_NO_TAIL = 1e-12
_MOST_SIMULATED = 500_000_000


#: The row, the size and the frequency of each occupied cell.
_Cells = tuple[Array, Array, Array]


def size_sampler(
    distribution: Distribution, eta: Predictors, groups: Array | None
) -> Callable[[Array, np.random.Generator], _Cells]:
    """Return a function that draws the sizes of each row's families.

    With a random intercept, each draw gives every one of the `groups` a new intercept.
    """
    random, least = distribution.random_intercept, distribution.support_min

    @cache
    def every_row(first: int, width: int) -> Array:
        return distribution.pmf(np.arange(first, first + width), eta).T

    def draw(families: Array, rng: np.random.Generator) -> _Cells:
        drawn_from, own = distribution, eta
        if random and groups is not None:
            intercepts = rng.normal(0.0, eta[random.name], groups.max() + 1)
            drawn_from, own = (
                random.base,
                {**eta, random.part: eta[random.part] + intercepts[groups]},
            )

        def masses(first: int, width: int, rows: Array) -> Array:
            if drawn_from is distribution and len(families) <= _FEW_ROWS:
                return every_row(first, width)[rows]
            return drawn_from.pmf(np.arange(first, first + width), take(own, rows)).T

        return _draw_counts(masses, least, families, rng)

    return draw


@np.errstate(all="ignore")
def _draw_counts(
    masses: Callable[[int, int, Array], Array],
    first: int,
    families: Array,
    rng: np.random.Generator,
) -> _Cells:
    """Draw multinomials, at a cost that does not grow with the number of families."""
    rows = np.flatnonzero(families)
    remaining, tail = families[rows], np.ones(len(rows))
    cells = [(rows[:0], rows[:0], remaining[:0])]
    while len(rows):
        if first > LARGEST_SIZE:
            raise ValueError(
                f"The model gives families of more than {LARGEST_SIZE:,} children, "
                "so it cannot be simulated. Check the fit and the covariates."
            )
        width = max(_SIZES_AT_ONCE, min(first, _CELLS_AT_ONCE // len(rows)))
        mass = masses(first, width, rows)
        tail = tail - mass.sum(axis=1)
        shares = np.hstack([mass, (tail * (tail >= _NO_TAIL))[:, None]])
        drawn = rng.multinomial(remaining, shares / shares.sum(axis=1, keepdims=True))
        row, column = np.nonzero(drawn[:, :-1])
        cells.append((rows[row], first + column, drawn[row, column]))
        beyond = drawn[:, -1] > 0
        rows, remaining, tail = rows[beyond], drawn[beyond, -1], tail[beyond]
        first += width
    row, size, count = map(np.concatenate, zip(*cells, strict=True))
    return row, size, count


def round_weights(weights: Array, rng: np.random.Generator) -> Array:
    """Round fractional weights up or down at random, keeping their expectation."""
    return np.floor(np.round(weights, 6) + rng.random(len(weights))).astype(np.int64)


def frozen_distribution(fit: Fit, data: PredictionData) -> Any:
    """Return a frozen ``rv_discrete`` with one set of parameters for each row."""
    distribution = fit.spec.distribution
    eta = fit.spec.linear_predictors(fit.params, data.designs, data.offset)
    # The one shape parameter is the row's number, so one class serves every model.
    rows = np.where(data.complete, np.cumsum(data.complete) - 1.0, np.nan)

    def of(row: Array) -> Predictors:
        return take(eta, np.ravel(row).astype(np.intp))

    def by_size(k: Array, row: Array, bounds: Any) -> Array:
        k, row = np.broadcast_arrays(np.floor(k), row)
        values = np.empty(k.shape)
        with np.errstate(all="ignore"):
            for size in np.unique(k):
                here = k == size
                lower, upper = bounds(int(size))
                values[here] = distribution.probability(lower, upper, of(row[here]))
        return values

    class FamilySize(stats.rv_discrete):
        def _argcheck(self, row: Array) -> Array:
            return row >= 0

        def _pmf(self, k: Array, row: Array) -> Array:
            return by_size(k, row, lambda y: (y, y))

        def _cdf(self, k: Array, row: Array) -> Array:
            return np.minimum(by_size(k, row, lambda y: (0, y)), 1.0)

        def _sf(self, k: Array, row: Array) -> Array:
            return by_size(k, row, lambda y: (y + 1, np.inf))

        def _ppf(self, q: Array, row: Array) -> Array:
            q, row = np.broadcast_arrays(q, row)
            return _quantiles(distribution, of(row), q.ravel()).reshape(q.shape)

        def _stats(self, row: Array) -> tuple[Any, ...]:
            with np.errstate(all="ignore"):
                moments = distribution.moments(of(row))
            return *(x.reshape(np.shape(row)) for x in moments), None, None

    return FamilySize(a=distribution.support_min, name=fit.spec.name)(rows)


@np.errstate(all="ignore")
def _quantiles(distribution: Distribution, eta: Predictors, levels: Array) -> Array:
    total, size = np.zeros(len(levels)), distribution.support_min
    sizes, remaining = np.full(len(levels), float(size)), np.arange(len(levels))
    while len(remaining):
        before = total[remaining]
        total[remaining] = before + distribution.probability(
            size, size, take(eta, remaining)
        )
        # Rounding can hold the total just short of a level very near 1.
        stuck = (total[remaining] == before) & (before > 0.5)
        remaining = remaining[
            (total[remaining] < levels[remaining] * (1 - 1e-14)) & ~stuck
        ]
        sizes[remaining] = size = size + 1
    return sizes


def simulate(
    fit: Fit, data: PredictionData, weights: Array, n_sim: int, rng: Any
) -> pd.DataFrame:
    """Draw a size for each family of each row, `n_sim` times."""
    n_sim, rng = check_integer("n_sim", n_sim, 1), check_rng(rng)
    if not data.complete.all():
        raise ValueError(
            "Some rows of the new data lack a variable, so their families cannot be "
            "simulated. Drop those rows first."
        )
    if weights.sum() * n_sim > _MOST_SIMULATED:
        raise ValueError(
            f"{n_sim:,} simulations of {weights.sum():,.0f} families would not fit in "
            "memory. Pass fewer rows as exog, or use bootstrap(kind='parametric')."
        )
    families = round_weights(weights, rng)
    eta = fit.spec.linear_predictors(fit.params, data.designs, data.offset)
    draw = size_sampler(fit.spec.distribution, eta, _groups(fit, data))
    draws = np.empty((families.sum(), n_sim), dtype=np.int64)
    for column in progress(n_sim, "simulate"):
        rows, sizes, counts = draw(families, rng)
        shuffle = rng.permutation(len(draws))
        order = np.argsort(np.repeat(rows, counts)[shuffle], kind="stable")
        draws[:, column] = np.repeat(sizes, counts)[shuffle[order]]
    return pd.DataFrame(draws, data.index.repeat(families))


def _groups(fit: Fit, data: PredictionData) -> Array | None:
    """Return the groups of some data. A row without one is a group by itself."""
    grouping = fit.spec.sample_info.grouping
    if not grouping or grouping.name not in data.table.frame:
        return data.designs.groups
    codes = pd.factorize(data.table.column(grouping.name, "simulate"))[0]
    return np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)
