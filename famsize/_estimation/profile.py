"""Profile likelihoods: the highest log-likelihood with one parameter held fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from famsize._estimation.batch import Batch, Runs, newton_batch
from famsize._estimation.multistart import distinct_maxima, subsample
from famsize._estimation.newton import (
    MAXITER,
    TOLERANCE,
    NewtonResult,
    Point,
    SmoothFunction,
    newton,
)
from famsize._estimation.objective import Objective
from famsize._estimation.solution import Solution
from famsize._estimation.start_values import default_starts
from famsize._typing import Array

# A linear predictor that moves this far gives odds or means that are as good as 0.
_INFINITE = 60.0
# For a multimodal likelihood: the local maxima to follow, and the steps for each fit.
_MOST_BRANCHES, _MULTIMODAL_STEPS = 3, 30
# With more distinct rows, two local maxima are seldom within an interval's reach.
_MANY_ROWS, _SUBSAMPLE = 2000, 3000
# Near a limit, the profile is quadratic to this precision in the log-likelihood, and
# its root is linear to this precision, relative to z.
_LAST_GAIN, _NEAR_LIMIT = 1e-5, 3e-4
_LAST_STEP, _MOST_BATCH_TRIALS = 0.01, 12


@dataclass(frozen=True, eq=False)
class Reflected:
    """An objective after a Householder reflection, which is its own inverse."""

    objective: Objective
    reflection: Array

    @classmethod
    def along(cls, objective: Objective, direction: Array) -> tuple[Reflected, int]:
        """Reflect `direction` onto an axis, and return that axis's position too."""
        index, reflection = int(np.argmax(np.abs(direction))), np.eye(len(direction))
        normal = direction / np.linalg.norm(direction) - reflection[index]
        if np.linalg.norm(normal) > 1e-12:
            reflection -= 2 * np.outer(normal, normal) / (normal @ normal)
        return cls(objective, reflection), index

    @cached_property
    def lower_bounds(self) -> Array:
        bounds = self.objective.lower_bounds.copy()
        for name, parameter in self.objective.ancillary.items():
            if parameter.interval_range:
                bounds[self.objective.layout[name]] = parameter.interval_range[0]
        return bounds

    @property
    def nobs(self) -> float:
        return self.objective.nobs

    @cached_property
    def extreme_rows(self) -> Array:
        return self.objective.extreme_rows @ self.reflection

    def batch(self, starts: int) -> Batch | None:
        batch = Batch.of_starts(self.objective, starts)
        return batch and replace(
            batch, lower_bounds=self.lower_bounds, reflection=self.reflection
        )

    @cached_property
    def on_subsample(self) -> Reflected | None:
        """The function on a subsample, if there are many rows."""
        if (
            len(self.objective.rows) <= 3 * _SUBSAMPLE
            or self.objective.distribution.random_intercept
        ):
            return None
        return replace(self, objective=subsample(self.objective, _SUBSAMPLE))

    @np.errstate(all="ignore")
    def reflect(self, point: Point, theta: Array) -> Point:
        q = self.reflection
        gradient, hessian = q @ point.gradient, q @ point.hessian @ q
        return Point(theta, point.value, gradient, hessian, point.error)

    def __call__(self, theta: Array) -> Point:
        return self.reflect(self.objective(self.reflection @ theta), theta)


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile of ``theta[index]``, whose limits are z^2 / 2 below `maximum`.

    Other local maxima are searched for from `starts`. A `rough` profile is one whose
    fits need not converge, because the likelihood has ridges or plateaus. One that
    `is_regular` has none nearby, so its fits can stop sooner.
    """

    function: SmoothFunction
    maximum: Point
    index: int
    z: float
    starts: list[Array]
    rough: bool
    is_regular: bool = False

    def outermost_limit(self, step: float, tangent: Array) -> float:
        """Find a limit, and go on while another local maximum is higher there."""
        bound = self.function.lower_bounds[self.index]
        if step < 0 and self._higher_branch(bound) is not None:
            return bound
        limit = self._limit(step, tangent, self.maximum.theta)
        for _ in range(_MOST_BRANCHES):
            higher = self._higher_branch(limit)
            if higher is None or limit == bound:
                break
            limit = self._limit(step, np.eye(len(tangent))[self.index], higher)
        return limit

    def _higher_branch(self, value: float) -> Array | None:
        """Find a point that has the parameter at `value`, well inside the interval."""
        if not (self.starts and np.isfinite(value)):
            return None
        run = _best_at(
            self.function, self.index, value, self.starts, _MULTIMODAL_STEPS, 1e-8
        )
        inside = self.maximum.value - run.point.value < self.z * self.z / 2 - 1e-3
        return run.point.theta if inside else None

    def _limit(self, step: float, tangent: Array, start: Array) -> float:
        """Solve sqrt(LR statistic) = z, by Newton's method within a bracket.

        That root is nearly linear in the parameter. `tangent` predicts how the other
        parameters change with this one, and so gives each fit its start.
        """
        function, index, z = self.function, self.index, self.z
        rough, bounds = self.rough, function.lower_bounds
        steps, precision = (_MULTIMODAL_STEPS, 1e-3) if rough else (MAXITER, 1e-9)
        estimate, bound = start[index], bounds[index]
        tolerance = (
            max(_LAST_GAIN / function.nobs, TOLERANCE) if self.is_regular else TOLERANCE
        )
        if step < 0 and estimate == bound:
            return bound
        inside, outside, trial = estimate, step * np.inf, estimate + step
        for _ in range(100):
            trial = max(trial, bound)
            guess = np.maximum(start + (trial - start[index]) * tangent, bounds)
            run = _best_at(function, index, trial, [guess], steps, tolerance)
            root = np.sqrt(2 * max(self.maximum.value - run.point.value, 0.0))
            if root < z and trial == bound:
                return bound
            if root < z and abs(trial - estimate) > _INFINITE:
                return step * np.inf
            if not (run.stationary or root < z or rough):
                # An unfinished run proves nothing about this value; try a nearer one.
                if abs(trial - inside) < 1e-3 * abs(step):
                    return np.nan
                trial = (inside + trial) / 2
                continue
            inside, outside = (trial, outside) if root < z else (inside, trial)
            start = run.point.theta if root < 1.1 * z else start
            # At a constrained maximum, the profile's derivative is the partial one.
            with np.errstate(all="ignore"):
                following = trial + (root - z) * root / run.point.gradient[index]
            if abs(root - z) < (
                _NEAR_LIMIT if self.is_regular else 1e-6
            ) * z and np.isfinite(following):
                return max(float(following), bound)
            far = estimate + 4 * (trial - estimate) if np.isinf(outside) else outside
            if not min(inside, far) < following < max(inside, far):
                following = (inside + far) / 2
            if abs(outside - inside) < precision * abs(trial - estimate):
                return float(trial)
            trial = following
        return np.nan


def profile_interval(solution: Solution, direction: Array, z: float) -> Array:
    """Return the two values of ``direction @ theta`` where the profile drops z^2 / 2.

    `direction` is the axis of an ancillary parameter, or lies within one regression. A
    limit can be the lower bound, or infinite. A limit that cannot be found is NaN.
    """
    objective, length = solution.objective, np.linalg.norm(direction)
    function, index = Reflected.along(objective, direction)
    reflection = function.reflection
    maximum = function.reflect(solution.point, reflection @ solution.point.theta)
    starts = default_starts(objective) if searches_branches(objective) else []
    starts = [reflection @ start for start in starts]
    step, tangent = _first_step(solution, direction / length, z)
    is_regular = not solution.separation.size and np.abs(step * tangent).max() < 0.5
    profile = Profile(
        function, maximum, index, z, starts, objective.multimodal, is_regular
    )
    limits = [profile.outermost_limit(x, reflection @ tangent) for x in (-step, step)]
    return length * np.array(limits)


def sterile_profile(solution: Solution, fractions: Array) -> Array:
    """Return the profile log-likelihood at increasing sterile fractions, or NaN."""
    objective, estimate = solution.objective, solution.point.theta
    index, multimodal = objective.layout["sterile"].start, objective.multimodal
    values = objective.ancillary["sterile"].range.to_working(fractions)
    steps = _MULTIMODAL_STEPS if multimodal else MAXITER
    profile, function = (
        np.full(len(values), np.nan),
        Reflected(objective, np.eye(len(estimate))),
    )

    def follow(starts: list[Array], order: Array) -> None:
        for i in order:
            run = _best_at(function, index, values[i], starts, steps)
            if run.stationary or (multimodal and np.isfinite(run.point.value)):
                profile[i] = np.fmax(profile[i], run.point.value)
                starts = [run.point.theta]

    above = values >= estimate[index]
    for outward in (np.flatnonzero(above), np.flatnonzero(~above)[::-1]):
        follow([estimate], outward)
        if searches_branches(objective):
            # Far from the estimate, another local maximum may be the higher one.
            follow(default_starts(objective), outward[::-1])
    return profile


def searches_branches(objective: Objective) -> bool:
    is_affordable = objective.multimodal or len(objective.rows) <= _MANY_ROWS
    return objective.distribution.has_profile_branches and is_affordable


def _best_at(
    function: SmoothFunction,
    index: int,
    value: float,
    starts: list[Array],
    steps: int,
    tolerance: float = TOLERANCE,
) -> NewtonResult:
    """Return the best run from `starts`, with ``theta[index]`` held at `value`."""
    fixed = np.arange(len(starts[0])) == index
    if starts[1:] and isinstance(function, Reflected):
        if batch := function.batch(len(starts)):
            together = newton_batch(
                batch,
                np.where(fixed, value, starts),
                steps,
                fixed,
                tolerance,
                _LAST_STEP,
            )
            return together[int(together.llf.argmax())]
        if smaller := function.on_subsample:
            held = np.where(fixed, value, starts)
            rough = [
                newton(smaller, x, steps, fixed, 1e-5, last_step=0.1) for x in held
            ]
            starts = [
                x.point.theta
                for x in distinct_maxima(rough, smaller.nobs)[:_MOST_BRANCHES]
            ]
    held = np.where(fixed, value, starts)
    runs = (
        newton(function, x, steps, fixed, tolerance, last_step=_LAST_STEP) for x in held
    )
    return max(runs, key=lambda run: run.llf)


@np.errstate(all="ignore")
def batch_intervals(batch: Batch, maxima: Runs, index: int, z: float) -> Array:
    """Return each problem's profile limits for ``theta[index]``; NaN if not soon found.

    This is the search of `Profile`, without its bracket or its other local maxima.
    """
    theta, highest, gradient, hessian = maxima.points
    bounds, size = batch.lower_bounds, len(theta)
    fixed, free = np.arange(len(bounds)) == index, theta > bounds
    kept = np.where(free[:, None] & free[:, :, None], -hessian, np.eye(len(bounds)))
    tangents = np.linalg.inv(kept)[:, index]
    first, second = np.abs(gradient[:, index]), np.abs(hessian[:, index, index])
    from_bound = z * z / (2 * first + z * np.sqrt(second))
    steps = np.where(free[:, index], z * np.sqrt(tangents[:, index]), from_bound)
    tangents /= tangents[:, [index]]
    own, sides = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
    trials, starts = theta[own, index] + sides * np.minimum(steps[own], 1.0), theta[own]
    limits, active = np.full(2 * size, np.nan), np.arange(2 * size)
    for _ in range(_MOST_BATCH_TRIALS):
        which, trial = own[active], np.maximum(trials[active], bounds[index])
        guess = (
            starts[active] + (trial - starts[active, index])[:, None] * tangents[which]
        )
        guess = np.where(fixed, trial[:, None], np.maximum(guess, bounds))
        runs = newton_batch(
            batch.take(which), guess, _MULTIMODAL_STEPS, fixed, TOLERANCE, _LAST_STEP
        )
        root = np.sqrt(2 * np.maximum(highest[which] - runs.points.value, 0.0))
        following = trial + (root - z) * root / runs.points.gradient[:, index]
        at_bound = (root < z) & (trial == bounds[index]) & (sides[active] < 0)
        found = runs.stationary & (at_bound | (np.abs(root - z) < 1e-6 * z))
        limits[active[found]] = np.where(
            at_bound, trial, following.clip(bounds[index])
        )[found]
        trials[active], starts[active] = following, runs.points.theta
        on_its_side = sides[active] * (following - theta[which, index]) > 0
        if not len(active := active[runs.stationary & on_its_side & ~found]):
            break
    return limits.reshape(2, size).T


def _first_step(solution: Solution, axis: Array, z: float) -> tuple[float, Array]:
    """Guess the distance to a limit, and how all the parameters change on the way."""
    point, axes = solution.point, solution.estimable
    flat = axis @ solution.separation
    if np.abs(flat).max(initial=0.0) > 1e-4:
        return 1.0, solution.separation @ flat / (flat @ flat)
    along = axis @ axes
    if not along.any():
        first, second = point.gradient @ axis, axis @ point.hessian @ axis
        return float(z * z / (2 * abs(first) + z * np.sqrt(abs(second)))), axis
    covariance = axes @ np.linalg.solve(-axes.T @ point.hessian @ axes, along)
    variance = axis @ covariance
    return float(min(z * np.sqrt(variance), 1.0)), covariance / variance
