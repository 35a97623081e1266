"""The check of convergence: a maximum, a boundary, separation or a ridge."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from famsize._distributions.parameters import Range
from famsize._estimation.newton import TOLERANCE, NewtonResult, Point
from famsize._estimation.objective import Objective
from famsize._typing import Array

# Information per observation, for a unit change in a predictor, that counts as none.
_NO_INFORMATION = 100 * TOLERANCE
# Some probabilities approach their limit doubly exponentially. A run toward infinity
# then stops with more information than that, but with a step that is still long.
_LITTLE_INFORMATION, _LONG_STEP = 1e-7, 0.01
_SINGULAR = 1e-10
_ZERO = 1e-10


class Status(Enum):
    """How a fit ended. The names are part of the saved format."""

    CONVERGED = "converged"
    STOPPED = "stopped before a maximum"
    UNIDENTIFIED = "no single maximum"
    COLLAPSED = "one component"
    INACCURATE = "an integral that is not accurate"


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimiser's result, on the working scale.

    Attributes
    ----------
    params, jacobian : ndarray
        The public parameters, and their derivatives in the working parameters.
    boundary : tuple of str
        The parameters that are estimated as exactly 0.
    estimable, separation : ndarray
        The axes that the data determine, and the axes along which the likelihood is
        flat because a group of rows is separated.
    """

    objective: Objective
    point: Point
    iterations: int
    status: Status
    params: Array
    jacobian: Array
    boundary: tuple[str, ...]
    estimable: Array
    separation: Array

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def separated(self) -> Array:
        """Mark the public parameters that diverge, or that separation leaves free."""
        changes = np.abs(self.jacobian @ self.separation).max(axis=1, initial=0.0)
        return changes > 1e-4 * np.linalg.norm(self.jacobian, axis=1)

    @property
    def undetermined(self) -> Array:
        """Mark the public parameters that have no standard error."""
        on_boundary = ~(self.jacobian @ self.estimable).any(axis=1)
        return on_boundary | self.separated | (not self.converged)


def check_convergence(objective: Objective, run: NewtonResult) -> Solution:
    """Classify the point at which a run of Newton's method stopped."""
    point, bounds = run.point, objective.lower_bounds
    above = point.theta - bounds
    if np.any((above > 0) & (above < _ZERO)):
        point = objective(np.where(above < _ZERO, bounds, point.theta))
    on_bound = point.theta <= bounds
    identity = np.eye(len(bounds))
    estimable, separation = identity[:, ~on_bound], identity[:, :0]
    status = Status.STOPPED
    if run.stationary:
        estimable, separation = _find_separation(objective, point, on_bound)
        # A bound at which the gradient is zero may be one end of a ridge.
        slack = on_bound & (point.gradient > -_ZERO * objective.nobs)
        axes = np.hstack([estimable, identity[:, slack]])
        gradient = axes.T @ point.gradient / objective.nobs
        information = -axes.T @ point.hessian @ axes / objective.nobs
        is_maximum = _is_strict_maximum(information, gradient) and not _diverges(
            objective, axes, information
        )
        status = Status.CONVERGED if is_maximum else Status.UNIDENTIFIED
    boundary = []
    for name, parameter in objective.ancillary.items():
        if on_bound[objective.layout[name]][0]:
            if parameter.search_bound is None:
                boundary.append(name)
            else:
                status = Status.UNIDENTIFIED
    params, jacobian = objective.public(point.theta)
    return Solution(
        objective=objective,
        point=point,
        iterations=run.iterations,
        status=status,
        params=params,
        jacobian=jacobian,
        boundary=tuple(sorted(boundary)),
        estimable=estimable,
        separation=separation,
    )


def _find_separation(
    objective: Objective, point: Point, on_bound: Array
) -> tuple[Array, Array]:
    """Return the estimable axes, and the axes within a regression with no information.

    The design matrices have full rank. An axis with no information therefore moves
    only rows whose probabilities no longer respond, which is separation.
    """
    axes = np.eye(len(on_bound))
    flat = np.zeros(len(on_bound), dtype=bool)
    for name in objective.regressions:
        where = objective.layout[name]
        curvature, axes[where, where] = np.linalg.eigh(-point.hessian[where, where])
        largest = np.abs(objective.extreme_rows @ axes[:, where]).max(axis=0)
        information = np.abs(curvature) / objective.nobs / np.maximum(largest, 1) ** 2
        slope = np.abs(point.gradient @ axes[:, where]) * largest
        flat[where] = (information < _NO_INFORMATION) | (
            (information < _LITTLE_INFORMATION)
            & (slope > _LONG_STEP * np.abs(curvature))
        )
    return axes[:, ~flat & ~on_bound], axes[:, flat]


def _diverges(objective: Objective, axes: Array, information: Array) -> bool:
    """Check for a parameter on the log scale that can grow without any loss of fit."""
    for name, parameter in objective.ancillary.items():
        if parameter.range is Range.POSITIVE:
            own = axes[objective.layout[name]][0]
            if own @ np.linalg.solve(information, own) * _LITTLE_INFORMATION > 1:
                return True
    return False


def _is_strict_maximum(information: Array, gradient: Array) -> bool:
    """Check that the information is positive definite, and not only by rounding.

    Just beside a curved ridge the information is positive definite too, but only in
    proportion to the remaining gradient. At a strict maximum it is far larger.
    """
    diagonal = np.diag(information)
    if not len(diagonal) or np.linalg.eigvalsh(information)[0] < _NO_INFORMATION / 10:
        return False
    correlation = information / np.sqrt(np.outer(diagonal, diagonal))
    least = _SINGULAR + 1e3 * np.linalg.norm(gradient / np.sqrt(diagonal))
    return bool(np.linalg.eigvalsh(correlation)[0] > least)
