"""Newton's method for many small problems at once.

A batch has one set of rows, and a weight for each row in each problem. The problems can
be resamples, replicates, the tables of several groups, or several starts for one table.
Their log-probabilities come from one call to the distribution, in which every parameter
is an array.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from famsize._distributions.derivatives import LogProb
from famsize._estimation.loglike import RowBlock
from famsize._estimation.newton import (
    ARMIJO,
    MOST_HALVINGS,
    STRICT_CURVATURE,
    TOLERANCE,
    NewtonResult,
    Point,
    can_extrapolate,
    feasible_step,
    step_gain,
)
from famsize._estimation.objective import Objective
from famsize._typing import Array

# With more rows than this, the arithmetic takes longer than the calls that a batch
# saves.
_MOST_ROWS = 300


def can_batch(objective: Objective) -> bool:
    rows = objective.rows
    is_plain = not (
        objective.distribution.random_intercept or rows.designs.is_sparse("count")
    )
    return is_plain and len(rows) <= _MOST_ROWS


class Points(NamedTuple):
    """A `Point` for each problem, stacked along the first axis."""

    theta: Array
    value: Array
    gradient: Array
    hessian: Array

    def take(self, which: Array) -> Points:
        return Points(*(x[which] for x in self))

    def put(self, which: Array, others: Points) -> None:
        for mine, theirs in zip(self, others, strict=True):
            mine[which] = theirs

    def are_finite(self, movable: Array) -> Array:
        derivatives = self.gradient[:, movable], self.hessian[:, movable][:, :, movable]
        sums = self.value + derivatives[0].sum(axis=1) + derivatives[1].sum(axis=(1, 2))
        return np.isfinite(sums)


@dataclass(frozen=True, eq=False)
class Batch:
    """An objective with a row of `weights` for each problem.

    The rows of the objective must all have weight. A `reflection` is as in `Reflected`.
    """

    objective: Objective
    weights: Array
    lower_bounds: Array
    reflection: Array | None = None

    @classmethod
    def of(cls, objective: Objective, weights: Array) -> Batch:
        return cls(objective, weights, objective.lower_bounds)

    @classmethod
    def of_starts(cls, objective: Objective, starts: int) -> Batch | None:
        """Return copies of one problem, if it is small enough to gain by a batch."""
        if not can_batch(objective) or (
            objective.rows.has_covariates and len(objective.rows) > _MOST_ROWS / 3
        ):
            return None
        return cls.of(objective, np.tile(objective.rows.weights, (starts, 1)))

    def take(self, which: Array) -> Batch:
        return replace(self, weights=self.weights[which])

    @cached_property
    def nobs(self) -> Array:
        return self.weights.sum(axis=1)

    @property
    def extreme_rows(self) -> Array:
        rows = self.objective.extreme_rows
        return rows if self.reflection is None else rows @ self.reflection

    @np.errstate(all="ignore")
    def __call__(self, theta: Array, which: Any = slice(None)) -> Points:
        """Evaluate the problems `which`, each at its own row of `theta`."""
        objective, q = self.objective, self.reflection
        layout, weights = objective.layout, self.weights[which].T
        values, first, second = objective.natural((theta if q is None else theta @ q).T)
        size, problems = values.shape
        total, gradient = np.zeros(problems), np.zeros((size, problems))
        hessian = np.zeros((size, size, problems))
        for block in objective.blocks:
            own, designs = weights[block.positions], block.designs
            log_prob = self._log_prob(block, values)
            terms = log_prob.map(own.__mul__)
            if not own.all():
                # A class with no families may have no probability either.
                terms = terms.map(partial(np.where, own == 0, 0.0))
            total += terms.value.sum(axis=0)
            ones = np.ones((len(own), 1))
            for a, entry in terms.grad.items():
                gradient[layout[a]] += designs.get(a, ones).T @ entry
            for (a, b), entry in terms.hess.items():
                products = designs.get(a, ones).T[:, None] * designs.get(b, ones).T
                hessian[layout[a], layout[b]] += (cells := products @ entry)
                if a != b:
                    hessian[layout[b], layout[a]] += cells.transpose(1, 0, 2)
        hessian *= first * first[:, None]
        hessian[range(size), range(size)] += gradient * second
        gradient, hessian = (gradient * first).T, hessian.transpose(2, 0, 1)
        if q is not None:
            gradient, hessian = gradient @ q, q @ hessian @ q
        return Points(theta, total, gradient, hessian)

    def _log_prob(self, block: RowBlock, values: Array) -> LogProb:
        """Return entries that broadcast to the shape (rows, problems)."""
        distribution, layout = self.objective.distribution, self.objective.layout
        rows = slice(None if self.objective.rows.has_covariates else 1)
        eta = {
            name: block.designs[name][rows] @ values[where]
            if name in block.designs
            else values[where]
            for name, where in layout.items()
        }
        for name in block.offsets.keys() & eta.keys():
            eta[name] += block.offsets[name][rows, None]
        shape = eta["count"].shape
        if shape[0] == 1:
            eta = {name: x[0] for name, x in eta.items()}
            if block.bounds is None:
                return distribution.logpmf_positive(block.sizes[:, None], eta, True)
            return distribution.log_interval_prob(*block.bounds, eta, True)
        eta = {name: np.broadcast_to(x, shape).ravel() for name, x in eta.items()}
        log_prob = block.log_prob_at(distribution, eta, True, shape[1])
        return log_prob.map(lambda x: x.reshape(shape) if np.ndim(x) else x)


@dataclass(frozen=True, eq=False)
class Runs:
    """Where each run stopped, with the `curvature` of its last `Step` if stationary."""

    points: Points
    iterations: Array
    stationary: Array
    curvature: Array

    def __len__(self) -> int:
        return len(self.iterations)

    def __getitem__(self, i: int) -> NewtonResult:
        theta, value, gradient, hessian = (x[i] for x in self.points)
        point, is_strict = (
            Point(theta, float(value), gradient, hessian),
            self.curvature[i] > STRICT_CURVATURE,
        )
        return NewtonResult(
            point, int(self.iterations[i]), bool(self.stationary[i]), bool(is_strict)
        )

    def take(self, which: Array) -> Runs:
        rest = self.iterations, self.stationary, self.curvature
        return Runs(self.points.take(which), *(x[which] for x in rest))

    @property
    def llf(self) -> Array:
        return np.where(np.isfinite(self.points.value), self.points.value, -np.inf)


@np.errstate(all="ignore")
def newton_batch(
    batch: Batch,
    starts: Array,
    maxiter: int,
    fixed: Array | None = None,
    tolerance: float = TOLERANCE,
    last_step: float = 0.0,
) -> Runs:
    """Take the steps of `newton` for every problem, from its own row of `starts`."""
    points, size, bounds = batch(np.array(starts)), len(starts), batch.lower_bounds
    movable = np.ones(starts.shape[1], dtype=bool) if fixed is None else ~fixed
    runs = Runs(points, np.zeros(size, int), np.zeros(size, bool), np.zeros(size))
    # Each round evaluates one trial of every run, so that none waits for another's
    # line search. A run that has just moved needs a new step.
    active = moved = np.flatnonzero(points.are_finite(movable))
    steps, to_bound = np.zeros((2, *starts.shape))
    lengths, halvings = np.ones(size), np.zeros(size, int)
    while len(active):
        if len(moved):
            steps[moved], ends = _next_steps(
                batch, runs, moved, movable, tolerance, last_step
            )
            ends |= runs.iterations[moved] >= maxiter
            active = np.setdiff1d(active, moved[ends], assume_unique=True)
            room = (bounds - points.theta[moved]) / steps[moved]
            to_bound[moved] = np.where(steps[moved] < 0, room, np.inf)
            lengths[moved], halvings[moved] = (
                to_bound[moved].min(axis=1, initial=1.0),
                0,
            )
        if not len(active):
            break
        start, step, length = points.take(active), steps[active], lengths[active]
        theta = start.theta + length[:, None] * step
        trial = batch(
            np.where(to_bound[active] <= length[:, None], bounds, theta), active
        )
        slopes = [
            np.sum(x.gradient * step, axis=1, where=movable) for x in (start, trial)
        ]
        gain = step_gain(
            start.value, trial.value, length, slopes[0], slopes[1], batch.nobs[active]
        )
        gained = trial.are_finite(movable) & (gain > ARMIJO * length * slopes[0])
        points.put(moved := active[gained], trial.take(gained))
        runs.iterations[moved] += 1
        lengths[active], halvings[active] = length / 2, halvings[active] + 1
        active = active[gained | (halvings[active] < MOST_HALVINGS)]
    return runs


def _next_steps(
    batch: Batch,
    runs: Runs,
    which: Array,
    movable: Array,
    tolerance: float,
    last_step: float,
) -> tuple[Array, Array]:
    """Return the steps of some runs, and mark and record the runs that end."""
    here, nobs, extreme = runs.points.take(which), batch.nobs[which], batch.extreme_rows
    step = feasible_step(here, movable, batch.lower_bounds, extreme, nobs)
    small = step.concave & (step.decrement <= tolerance * nobs)
    ends = small & (
        runs.stationary[which] | (step.decrement <= 1e-10 * tolerance * nobs)
    )
    runs.stationary[which], runs.curvature[which] = (
        small,
        np.where(small, step.curvature, 0.0),
    )
    theta, length = (
        here.theta + step.change,
        np.abs(step.change @ extreme.T).max(axis=1),
    )
    is_last = small & can_extrapolate(step, length, last_step)
    if (is_last := is_last & np.all(theta >= batch.lower_bounds, axis=1)).any():
        gradient = here.gradient + np.einsum("bij,bj->bi", here.hessian, step.change)
        last = Points(theta, here.value + step.decrement / 2, gradient, here.hessian)
        runs.points.put(which[is_last], last.take(is_last))
    return step.change, ends | is_last
