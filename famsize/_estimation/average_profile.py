"""The profile likelihood of the average probability of being sterile.

The zero part's intercept is replaced by the logit of that average. For given slopes,
the one determines the other, so the average can be held fixed like any other parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from famsize._distributions.links import ProbabilityLink
from famsize._distributions.parameters import Range
from famsize._distributions.random_intercept import normal_nodes
from famsize._estimation.covariance import inverse_factor
from famsize._estimation.integrated import IntegratedObjective
from famsize._estimation.multistart import WELL_DETERMINED
from famsize._estimation.newton import MAXITER, Point, newton
from famsize._estimation.objective import Objective
from famsize._estimation.profile import Profile, Reflected, searches_branches
from famsize._estimation.solution import Solution
from famsize._estimation.start_values import default_starts
from famsize._typing import Array

# The average is searched for no nearer to 0 or 1 than this number of families.
_FEWEST = 0.01
_FAR = 50.0
# The ridge penalty of a normal prior with variance 1 on each standardised slope.
_PENALTY = 1.0
# The derivatives of the average in a variance of 0 are taken just above it.
_SD, _LEAST_VARIANCE = Range.STANDARD_DEVIATION, 1e-6


@dataclass(frozen=True, eq=False)
class _Averaged:
    """A reflected objective, with the logit of the average in place of the intercept.

    `design` holds the zero part's columns after the reflection, for the rows to average
    over with `shares`. Its column `index` is all ones. The zero part comes first, and
    the standard deviation of any `random` intercept in it comes last. `penalty` is a
    ridge penalty on its slopes.
    """

    reflected: Reflected
    index: int
    design: Array
    offset: Array
    shares: Array
    link: ProbabilityLink
    random: bool
    penalty: float = 0.0

    @property
    def lower_bounds(self) -> Array:
        bounds = self.reflected.lower_bounds.copy()
        bounds[self.index] = logit(min(_FEWEST / self.nobs, 1e-4))
        return bounds

    @property
    def nobs(self) -> float:
        return self.reflected.nobs

    @property
    def extreme_rows(self) -> Array:
        return self.reflected.extreme_rows

    def coordinates(self, theta: Array) -> Array:
        """Return the coordinates of a working vector, within the lower bounds."""
        point = self.reflected.reflection @ theta
        linear, shares, _ = self._cells(point)
        most = -self.lower_bounds[self.index]
        average = np.sum(shares * self.link.inverse(linear))
        point[self.index] = min(logit(min(average, 1)), most)
        return np.maximum(point, self.lower_bounds)

    def _cells(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the linear predictor and the share by node and row, and the nodes."""
        sd = (
            _SD.from_working(max(theta[-1], _LEAST_VARIANCE))[0] if self.random else 0.0
        )
        nodes, weights = normal_nodes(sd)
        linear = self.design @ theta[: self.design.shape[1]] + self.offset
        return linear + sd * nodes[:, None], weights[:, None] * self.shares, nodes

    @np.errstate(all="ignore")
    def __call__(self, coordinates: Array) -> Point:
        index, size = self.index, self.design.shape[1]
        theta, average = coordinates.copy(), expit(coordinates[index])
        theta[index] = 0.0
        slopes, shares, nodes = self._cells(theta)
        theta[index] = self._intercept(slopes, shares, average)
        point = self.reflected(theta)

        # The derivatives of the average in theta give those of the intercept.
        log_odds, first, second = self.link.log_odds(slopes + theta[index])
        density = shares * expit(log_odds) * expit(-log_odds)
        slope, curvature = (
            density * first,
            density * (second - np.tanh(log_odds / 2) * first**2),
        )
        gradient, own = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        gradient[:size] = slope.sum(axis=0) @ self.design
        own[:size, :size] = (self.design.T * curvature.sum(axis=0)) @ self.design
        if self.random:
            _, by_working, twice = _SD.from_working(max(theta[-1], _LEAST_VARIANCE))
            by_sd = nodes @ slope.sum(axis=1)
            gradient[-1] = by_sd * by_working
            own[-1, :size] = own[:size, -1] = (
                nodes @ curvature @ self.design * by_working
            )
            own[-1, -1] = (
                nodes**2 @ curvature.sum(axis=1) * by_working**2 + by_sd * twice
            )
        multiplier, jacobian = (
            point.gradient[index] / gradient[index],
            np.eye(len(theta)),
        )
        jacobian[index] = -gradient / gradient[index]
        jacobian[index, index] = average * (1 - average) / gradient[index]
        hessian = jacobian.T @ (point.hessian - multiplier * own) @ jacobian
        hessian[index, index] += (
            multiplier * average * (1 - average) * (1 - 2 * average)
        )
        ridge = np.zeros(len(theta))
        ridge[:size], ridge[index] = self.penalty, 0.0
        return Point(
            coordinates,
            point.value - ridge @ theta**2 / 2,
            point.gradient @ jacobian - ridge * theta,
            hessian - np.diag(ridge),
            point.error,
        )

    def _intercept(self, slopes: Array, shares: Array, average: float) -> float:
        def excess(intercept: float) -> float:
            return (
                float(np.vdot(shares, self.link.inverse(slopes + intercept))) - average
            )

        centre = self.link(average)
        least, most = centre - slopes.max() - 1, centre - slopes.min() + 1
        if not excess(least) < 0 < excess(most):
            return np.nan
        return float(brentq(excess, least, most, xtol=1e-13, disp=False))


def average_interval(
    objective: Objective,
    solution: Solution,
    design: Array,
    offset: Array,
    shares: Array,
    z: float,
) -> Array:
    """Return the two averages at which the profile drops z^2 / 2; NaN if not found.

    `objective` has a zero part that spans a constant, even if `solution` has nobody
    sterile. `design`, `offset` and `shares` are the rows to average over.
    """
    random = objective.distribution.random_intercept
    if isinstance(solution.objective, IntegratedObjective):
        objective = replace(solution.objective, scales=objective.scales).with_rows(
            objective.rows
        )
    scale, one = objective.regressions["zero"], objective.constant("zero")
    link, size = scale.regression.link, len(one)
    assert isinstance(link, ProbabilityLink)
    rest = solution.point.theta[size if "zero" in solution.objective.scales else 1 :]
    reflected, index = Reflected.along(objective, np.append(one, 0 * rest))
    columns = design @ (scale.basis @ reflected.reflection[:size, :size])
    function = _Averaged(
        reflected,
        index,
        columns,
        offset,
        shares,
        link,
        bool(random) and random.part == "zero",
    )

    flat = np.append(link(0.05) * one, rest)
    is_reduced = "zero" not in solution.objective.scales
    theta = np.append(-_FAR * one, rest) if is_reduced else solution.point.theta
    maximum = replace(solution.point, theta=function.coordinates(theta))
    starts = default_starts(objective) if searches_branches(objective) else []
    starts = [function.coordinates(start) for start in starts]
    profile = Profile(function, maximum, index, z, starts, objective.multimodal)
    if not is_reduced and _is_well_determined(solution, design @ scale.basis, shares):
        return _limits(profile, True)

    # The maximum may owe much to a few childless families with unusual covariates. The
    # limits are then too narrow, so they are widened to those with the slopes shrunk.
    shrunk, start = replace(function, penalty=_PENALTY), function.coordinates(flat)
    best = newton(shrunk, start, MAXITER, tolerance=1e-10).point
    own = _limits(replace(profile, starts=[*starts, start], rough=True), False)
    other = _limits(replace(profile, function=shrunk, maximum=best), True)
    return np.array([np.fmin(own[0], other[0]), np.fmax(own[1], other[1])])


def _is_well_determined(solution: Solution, columns: Array, shares: Array) -> bool:
    """Check the standard errors of the zero part's predictor, in the rows averaged."""
    size = columns.shape[1]
    if np.abs(columns @ solution.separation[:size]).max(initial=0.0) > 1e-3:
        return False
    errors = (
        columns @ inverse_factor(-solution.point.hessian, solution.estimable)[:size]
    )
    return bool(
        np.linalg.eigvalsh((errors.T * shares) @ errors)[-1] < WELL_DETERMINED**2
    )


def _limits(profile: Profile, is_regular: bool) -> Array:
    function, theta, index = profile.function, profile.maximum.theta, profile.index
    step, tangent = 1.0, np.eye(len(theta))[index]
    if is_regular and theta[index] > function.lower_bounds[index]:
        free = theta > function.lower_bounds
        information, covariance = -function(theta).hessian[free][:, free], 0 * tangent
        if np.isfinite(information).all():
            covariance[free] = np.linalg.lstsq(information, tangent[free], 1e-10)[0]
        if covariance[index] > 0:
            step = min(profile.z * np.sqrt(covariance[index]), 1.0)
            tangent = covariance / covariance[index]
    lower, upper = (profile.outermost_limit(x, tangent) for x in (-step, step))
    return np.array(
        [0.0 if lower <= function.lower_bounds[index] else expit(lower), expit(upper)]
    )
