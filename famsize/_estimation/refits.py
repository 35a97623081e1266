"""Fits of one model under many sets of weights: resamples, replicates and groups.

Small problems take their Newton steps together. Any that does not end at a clear
maximum is fitted again by itself, with the full search.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from famsize._data.factorization import first_redundant, triangular_factors
from famsize._data.matrices import slices
from famsize._data.observations import Observations, aggregate, merged_weights
from famsize._display import progress
from famsize._estimation.batch import Batch, Runs, can_batch, newton_batch
from famsize._estimation.multistart import WELL_DETERMINED, refit
from famsize._estimation.objective import Objective
from famsize._estimation.scales import InterceptScale
from famsize._estimation.solution import Solution
from famsize._estimation.start_values import default_starts
from famsize._typing import Array

_CELLS_AT_ONCE = 1 << 15
# A clear maximum has this curvature, and this slope into any bound, per observation.
_CLEAR = 1e-7
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Refits:
    """The result of each refit, with NaN if it had nothing to estimate from.

    `draws` is `params`, but with infinity for a coefficient that diverged under
    separation, and NaN for one that is undefined.
    """

    params: Array
    draws: Array
    llf: Array
    converged: Array

    @classmethod
    def empty(cls, number: int, objective: Objective) -> Refits:
        size = sum(scale.public_size for scale in objective.scales.values())
        params, draws = np.full((2, number, size), np.nan)
        return cls(params, draws, np.full(number, np.nan), np.zeros(number, dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence[Refits]) -> Refits:
        return cls(
            *map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True))
        )

    def record(self, i: int, solution: Solution | None) -> None:
        if solution is None:
            return
        self.params[i] = draws = solution.params.copy()
        self.llf[i], self.converged[i] = solution.point.value, solution.converged
        start = 0
        for name, scale in solution.objective.scales.items():
            own = draws[start : (start := start + scale.public_size)]
            if isinstance(scale, InterceptScale) and name in solution.boundary:
                own[np.isfinite(own)] = np.nan
        # Only the sign of a separated coefficient has a meaning.
        self.draws[i] = np.where(solution.separated, np.copysign(np.inf, draws), draws)


def refit_rows(
    objective: Objective, rows: Observations, start: Array | None
) -> Solution | None:
    """Fit the model of `objective` to other rows; None if they cannot estimate it."""
    if not _is_informative(objective, rows, rows.weights):
        return None
    rows = aggregate(rows) if len(rows) > 100 else rows
    solution = refit(objective.with_rows(rows), start)
    # A category that was not drawn looks like separation, but says nothing at all.
    lost = solution.separation.size and any(
        map(first_redundant, triangular_factors(rows.designs, rows.weights).values())
    )
    return None if lost else solution


def _is_informative(objective: Objective, rows: Observations, weights: Array) -> Array:
    above = rows.lower > objective.distribution.support_min
    return (weights @ above > 0) & (weights @ np.isfinite(rows.upper) > 0)


def refit_weights(
    objective: Objective, rows: Observations, weights: Array, start: Array | None
) -> Refits:
    """Fit `rows` under each row of `weights`, from the public parameters `start`."""
    refits = Refits.empty(len(weights), objective)
    if len(weights) > 1:
        rows, weights = merged_weights(rows, weights)
    for which, runs, together in clear_maxima(objective, rows, weights, start):
        refits.params[which] = refits.draws[which] = together.public_many(
            runs.points.theta
        )
        refits.llf[which], refits.converged[which] = runs.llf, True
    rest = np.flatnonzero(~refits.converged).tolist()
    for i in (rest[n] for n in progress(len(rest), "refits")) if rest[1:] else rest:
        own = rows.take(weights[i] > 0, weights[i][weights[i] > 0])
        refits.record(i, refit_rows(objective, own, start))
    return refits


def clear_maxima(
    objective: Objective, rows: Observations, weights: Array, start: Array | None
) -> Iterator[tuple[Array, Runs, Objective]]:
    """Yield the problems that a batch can settle, their runs, and its objective.

    Without `start`, every default start is tried, which takes a model with no
    covariates.
    """
    if (
        len(weights) < 2
        or objective.multimodal
        or (start is None and rows.has_covariates)
    ):
        return
    together = objective.with_rows(
        rows.take(slice(None), weights.mean(axis=0) + 1e-300)
    )
    if not can_batch(together):
        return
    usable = np.flatnonzero(_is_informative(objective, rows, weights))
    for run in slices(len(usable), _CELLS_AT_ONCE // len(rows)):
        batch = Batch.of(together, weights[usable[run]])
        is_highest: Any = True
        if start is None:
            runs, is_highest = _best_of_starts(batch)
        else:
            starts = np.tile(together.working(start), (len(batch.weights), 1))
            runs = newton_batch(batch, starts, _MOST_STEPS, last_step=1e-7)
        clear = _is_clear(batch, runs) & is_highest
        yield usable[run][clear], runs.take(clear), together


def _best_of_starts(batch: Batch) -> tuple[Runs, Array]:
    """Return each problem's best run, and whether all its other runs had finished."""
    starts = np.array(default_starts(batch.objective, batch.weights))
    number, problems, size = starts.shape
    repeated = batch.take(np.tile(np.arange(problems), number))
    rough = newton_batch(
        repeated, starts.reshape(-1, size), _MOST_STEPS, None, 1e-6, 0.1
    )
    best = rough.llf.reshape(number, -1).argmax(axis=0) * problems + np.arange(problems)
    runs = newton_batch(batch, rough.points.theta[best], _MOST_STEPS)
    runs.iterations[:] += rough.iterations[best]
    return runs, np.asarray(rough.stationary.reshape(number, -1).all(axis=0))


def _is_clear(batch: Batch, runs: Runs) -> Array:
    """Mark the strict maxima that no other maximum is likely to be above."""
    objective, (theta, _, gradient, hessian) = batch.objective, runs.points
    with np.errstate(invalid="ignore"):  # A start on a boundary can be infinite.
        above = theta - objective.lower_bounds
    is_on_bound = (above == 0) & (gradient < -_CLEAR * batch.nobs[:, None])
    for name, parameter in objective.ancillary.items():
        is_on_bound[:, objective.layout[name]] &= parameter.search_bound is None
    clear = runs.stationary & (runs.curvature > _CLEAR)
    clear &= np.all(is_on_bound | (above > _CLEAR), axis=1)
    for part, scale in objective.regressions.items():
        if scale.regression.parameter and clear.any():
            free, where = ~is_on_bound[clear], objective.layout[part]
            kept = free[:, None] & free[:, :, None]
            covariance = np.linalg.inv(
                np.where(kept, -hessian[clear], np.eye(free.shape[1]))
            )
            largest = np.linalg.eigvalsh(covariance[:, where, where])[:, -1]
            clear[clear] = largest < WELL_DETERMINED**2
    return clear
