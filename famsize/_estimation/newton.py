"""Newton's method for a local maximum, with lower bounds.

This is an active-set method with a backtracking line search under the Armijo
condition. Where the Hessian is not negative definite, its eigenvalues are replaced by
minus their absolute values, so that the step still increases the objective.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from famsize._data.factorization import exceeds
from famsize._typing import Array

#: The tolerance on the Newton decrement (twice the remaining gain) per observation.
#: Near a maximum each step squares the decrement. Toward a maximum at infinity it only
#: shrinks by a constant factor, so two small decrements in a row also end the search.
TOLERANCE = 1e-14
MAXITER = 200
ARMIJO, MOST_HALVINGS = 1e-4, 30
_ROUNDING = 1e-15
# The largest change that one step may make to a linear predictor near 0.
_LONGEST_STEP = 3.0
# With this curvature per observation in every direction, there is no ridge or plateau.
STRICT_CURVATURE = 1e-4
# A step is taken to lead to a known maximum if it ends this near to it, both in the
# Newton decrement per observation and in the largest change of a linear predictor.
_NEAR_DECREMENT, _NEAR_PREDICTOR = 2e-3, 1.0
# When pruning, the remaining gain is taken to be at most this many times the last.
_STEPS_AHEAD = 10
_MANY_PARAMETERS = 40


@dataclass(frozen=True, eq=False)
class Point:
    """The log-likelihood and its derivatives at one working vector.

    `error` bounds any error of `value` beyond rounding.
    """

    theta: Array
    value: float
    gradient: Array
    hessian: Array
    error: float = 0.0


class SmoothFunction(Protocol):
    """What Newton's method needs of an `Objective`."""

    @property
    def lower_bounds(self) -> Array: ...
    @property
    def nobs(self) -> float: ...
    @property
    def extreme_rows(self) -> Array: ...
    def __call__(self, theta: Array, /) -> Point: ...


@dataclass(frozen=True, eq=False)
class NewtonResult:
    """Where one run stopped.

    The point is `stationary` if nothing was left to gain, and `strictly_concave` if
    the Hessian of the free parameters is clearly negative definite.
    """

    point: Point
    iterations: int
    stationary: bool
    strictly_concave: bool = False

    @property
    def llf(self) -> float:
        """The log-likelihood, or minus infinity if it is not finite."""
        return self.point.value if np.isfinite(self.point.value) else -np.inf


class Step(NamedTuple):
    """A step, with the least `curvature` per observation; arrays for a batch."""

    change: Array
    decrement: Any
    concave: Any
    curvature: Any


def newton(
    objective: SmoothFunction,
    start: Array | Point,
    maxiter: int,
    fixed: Array | None = None,
    tolerance: float = TOLERANCE,
    *,
    last_step: float = 0.0,
    prune_below: float = -np.inf,
    known_maxima: Sequence[NewtonResult] = (),
) -> NewtonResult:
    """Maximise from `start`, holding the parameters marked in `fixed`.

    A final step that changes no linear predictor by more than `last_step` is taken
    without another evaluation. The run stops early if it approaches one of
    `known_maxima`, which it then returns, or if it gains too slowly to reach the
    log-likelihood `prune_below`.
    """
    point = start if isinstance(start, Point) else objective(start)
    movable = np.ones(len(point.theta), dtype=bool) if fixed is None else ~fixed
    if not _is_finite(point, movable):
        return NewtonResult(point, 0, False)
    was_small = False
    for iteration in range(maxiter + 1):
        step = feasible_step(
            point,
            movable,
            objective.lower_bounds,
            objective.extreme_rows,
            objective.nobs,
        )
        small = bool(step.concave and step.decrement <= tolerance * objective.nobs)
        is_strict = bool(step.curvature > STRICT_CURVATURE)
        if small and (last := _extrapolate(objective, point, step, last_step)):
            return NewtonResult(last, iteration, True, is_strict)
        for maximum in known_maxima if is_strict else ():
            if _leads_to(objective, point, step, maximum):
                return maximum
        tiny = step.decrement <= 1e-10 * tolerance * objective.nobs
        if small and (was_small or tiny):
            return NewtonResult(point, iteration, True, is_strict)
        if iteration == maxiter:
            break
        better = _line_search(objective, point, step.change, movable)
        if better is None:
            return NewtonResult(point, iteration, small)
        if better.value + _STEPS_AHEAD * (better.value - point.value) < prune_below:
            return NewtonResult(better, iteration + 1, False)
        point, was_small = better, small
    return NewtonResult(point, maxiter, False)


def _extrapolate(
    objective: SmoothFunction, point: Point, step: Step, longest: float
) -> Point | None:
    """Return the point after a short step, from the quadratic approximation alone."""
    theta = point.theta + step.change
    length = np.abs(objective.extreme_rows @ step.change).max()
    if not can_extrapolate(step, length, longest) or np.any(
        theta < objective.lower_bounds
    ):
        return None
    with np.errstate(invalid="ignore"):
        gradient = point.gradient + point.hessian @ step.change
    return Point(
        theta,
        point.value + float(step.decrement) / 2,
        gradient,
        point.hessian,
        point.error,
    )


def can_extrapolate(step: Step, length: Any, longest: float) -> Any:
    """Check a last step, whose `length` must be shorter where the curvature is weak."""
    is_curved = (step.curvature > STRICT_CURVATURE) | (
        (step.curvature > 1e-7) & (length < 1e-3)
    )
    return is_curved & (length <= longest)


def _leads_to(
    objective: SmoothFunction, point: Point, step: Step, maximum: NewtonResult
) -> bool:
    gap = point.theta + step.change - maximum.point.theta
    return bool(
        maximum.strictly_concave
        and point.value <= maximum.point.value
        and abs(gap @ maximum.point.hessian @ gap) < _NEAR_DECREMENT * objective.nobs
        and np.abs(objective.extreme_rows @ gap).max() < _NEAR_PREDICTOR
    )


def _is_finite(point: Point, movable: Array) -> bool:
    gradient, hessian = point.gradient[movable], _submatrix(point.hessian, movable)
    return math.isfinite(point.value) and bool(
        np.isfinite(gradient).all() and np.isfinite(hessian).all()
    )


def _submatrix(matrix: Array, kept: Array) -> Array:
    return matrix if kept.all() else matrix[kept][:, kept]


def feasible_step(
    point: Any, movable: Array, bounds: Array, extreme: Array, nobs: Any
) -> Step:
    """Return an ascent step that no active bound blocks, for one point or a batch."""
    on_bound = point.theta <= bounds
    free = movable & ~(on_bound & (point.gradient <= 0))
    while True:
        step = _newton_step(point, free, extreme, np.asarray(nobs))
        blocked = on_bound & (step.change < 0)
        if not blocked.any():
            return step
        free = free & ~blocked


def _newton_step(point: Any, free: Array, extreme: Array, nobs: Array) -> Step:
    information, gradient = -point.hessian, point.gradient
    if not free.all():
        # A parameter that is held gets an axis of its own, with no gradient.
        both = free[..., None] & free[..., None, :]
        information = np.where(
            both, information, np.multiply.outer(nobs, np.eye(free.shape[-1]))
        )
        gradient = np.where(free, gradient, 0.0)
    # A long step can leave a group of rows on a plateau, with no gradient to return by.
    allowed = _LONGEST_STEP + 0.5 * np.abs(point.theta @ extreme.T)
    if free.shape[-1] > _MANY_PARAMETERS and free.ndim == 1:
        # Eigenvectors are costly here, and needless where the function is concave.
        least: Any = 2 * STRICT_CURVATURE
        if exceeds(information, least * float(nobs)) or exceeds(
            information, (least := 1e-8) * float(nobs)
        ):
            change = dposv(information, gradient)[1]
            if np.all(np.abs(extreme @ change) <= allowed):
                return Step(change, gradient @ change, True, least)
    curvature, axes = np.linalg.eigh(information)
    gradient = (gradient[..., None, :] @ axes)[..., 0, :]
    absolute, least = np.abs(curvature), curvature[..., 0]
    noise = _ROUNDING * np.maximum(absolute.max(axis=-1), nobs)[..., None]
    lengths = gradient / np.maximum(absolute, noise)
    # Far toward a maximum at infinity, rounding hides the remaining curvature.
    is_hidden = (absolute < 10 * noise) & (np.abs(gradient) < 1e5 * noise)
    decrement = np.sum(gradient * lengths, axis=-1, where=~is_hidden)
    excess = np.abs(extreme @ axes * lengths[..., None, :]) / allowed[..., None]
    lengths /= excess.max(axis=-2, initial=1.0)
    change = (axes @ lengths[..., None])[..., 0] * free
    return Step(change, decrement, least > -100 * noise[..., 0], least / nobs)


def _line_search(
    objective: SmoothFunction, point: Point, step: Array, movable: Array
) -> Point | None:
    """Cut the step at the first bound, then halve it until it gains enough."""
    bounds, to_bound = objective.lower_bounds, np.full(len(step), np.inf)
    down = step < 0
    with np.errstate(over="ignore"):
        to_bound[down] = (bounds[down] - point.theta[down]) / step[down]
    length = min(1.0, float(to_bound.min()))
    slope = float(point.gradient[movable] @ step[movable])
    for _ in range(MOST_HALVINGS):
        theta = np.where(to_bound <= length, bounds, point.theta + length * step)
        trial = objective(theta)
        if _is_finite(trial, movable):
            slopes = slope, trial.gradient[movable] @ step[movable]
            gain = step_gain(
                point.value, trial.value, length, *slopes, objective.nobs, point.error
            )
            if gain > ARMIJO * length * slope:
                return trial
        length /= 2
    return None


def step_gain(
    before: Any,
    after: Any,
    length: Any,
    first: Any,
    last: Any,
    nobs: Any,
    error: float = 0.0,
) -> Any:
    """Return the gain of a step, given the values and the slopes at its two ends."""
    rounding = 1e-10 * (abs(before) + nobs) + error
    # If the values differ only by rounding, the gradient is integrated instead.
    is_rounding = (abs(after - before) < rounding) & (length * first < rounding)
    return np.where(is_rounding, length * (first + last) / 2, after - before)
