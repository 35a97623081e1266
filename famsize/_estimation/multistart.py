"""Multi-start Newton: the search for the highest of the local maxima.

Each start is optimised to a loose tolerance, on a subsample if there are many rows.
The distinct local maxima that are close to the best are refined on larger subsamples,
and then on all the rows.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from famsize._data.observations import is_broadcast
from famsize._estimation.batch import Batch, newton_batch
from famsize._estimation.integrated import IntegratedObjective
from famsize._estimation.newton import (
    MAXITER,
    TOLERANCE,
    NewtonResult,
    SmoothFunction,
    newton,
)
from famsize._estimation.objective import Objective
from famsize._estimation.quadrature import NODES, is_accurate
from famsize._estimation.solution import Solution, Status, check_convergence
from famsize._estimation.start_values import (
    default_starts,
    separating_starts,
    zero_part_starts,
)
from famsize._estimation.zero_search import QuadraticInCounts
from famsize._typing import Array

#: Log-likelihoods per observation that differ by less than this are equal.
TIE = 1e-12
_FIRST_SUBSAMPLE, _GROWTH, _ROWS_PER_PARAMETER = 2000, 8, 40
# For a multimodal likelihood: the steps from each start, and the maxima to refine.
_MULTIMODAL_STEPS, _MULTIMODAL_MAXIMA = 25, 3
# Up to this many starts are faster one by one, since later ones can stop early.
_FEW_STARTS = 3
# The next five are in log-likelihood per observation.
_LOOSE_TOLERANCE = 1e-6
_SUBSAMPLE_TOLERANCE = 1e-2
_SAME_MAXIMUM = 1e-4
_TOO_FAR_BELOW = 2e-3
_LEAST_GAIN_OF_A_COMPONENT = 1e-8
# Sampling can move one maximum past another by this many times the root of nobs.
_SAMPLING_MARGIN = 0.5
# A zero part or a dispersion is well determined below this standard error of its link.
WELL_DETERMINED = 0.5


def maximize(
    objective: Objective, maxiter: int, start: Array | None = None
) -> Solution:
    """Optimise from several starts, the user's among them, and keep the best."""
    extra_starts = [] if start is None else [start]
    if isinstance(objective, IntegratedObjective):
        return _maximize_integrated(objective, maxiter, extra_starts)
    users_run: list[NewtonResult] = []
    # Many close maxima take more observations to rank.
    size = _FIRST_SUBSAMPLE * (_GROWTH if objective.multimodal else 1)
    size = max(size, _ROWS_PER_PARAMETER * len(objective.lower_bounds))
    while len(objective.rows) > 3 * size:
        maxima = _coarse_search(subsample(objective, size), maxiter, extra_starts)
        maxima = _refine_on_subsamples(objective, maxima, size * _GROWTH, maxiter)
        if start is not None:
            # The user's start is never discarded on the evidence of a subsample.
            users_run = users_run or [newton(objective, start, maxiter)]
        # This saves a pass over the rows, and standard errors keep eight digits.
        runs = [_continue(objective, x, maxiter, TOLERANCE, 1e-8) for x in maxima]
        solution = _check_collapse(_best(objective, runs + users_run))
        if _is_well_determined(solution, size) and _is_real_separation(
            solution, maxiter
        ):
            return _check_boundaries(solution, maxiter)
        extra_starts.append(solution.point.theta)
        size *= _GROWTH
        # A subsample that is known to be too small is not tried.
        while len(objective.rows) > 3 * size and not _is_well_determined(
            solution, 2 * size
        ):
            size *= _GROWTH
    maxima = _coarse_search(objective, maxiter, extra_starts)
    runs = [_continue(objective, x, maxiter, TOLERANCE, 0.0) for x in maxima]
    return _check_boundaries(_check_collapse(_best(objective, runs)), maxiter)


def _maximize_integrated(
    objective: IntegratedObjective, maxiter: int, extra_starts: list[Array]
) -> Solution:
    """Start from the fit without the intercept, and search further only if in doubt."""
    simple = maximize(objective.without_intercept(), maxiter)
    is_alike = simple.objective.scales.keys() <= objective.scales.keys()
    if is_alike and np.isfinite(simple.point.theta).all():
        starts = [objective.with_intercept(simple.point.theta), *extra_starts]
        runs = [
            newton(objective, x, maxiter, None, _LOOSE_TOLERANCE, last_step=0.1)
            for x in starts
        ]
        solution = _with_enough_nodes(
            objective, max(runs, key=lambda x: x.llf), maxiter
        )
        is_higher = solution.point.value > simple.point.value - TIE * objective.nobs
        is_regular = _is_well_determined(solution, objective.nobs) and not (
            solution.separation.size or objective.distribution.has_profile_branches
        )
        if is_higher and is_regular:
            return solution
        extra_starts = [*starts, solution.point.theta]
    objective = replace(objective, n_nodes=NODES[1])
    maxima = _coarse_search(objective, maxiter, extra_starts)
    best = max(
        (
            _with_enough_nodes(objective, run, maxiter)
            for run in maxima[:_MULTIMODAL_MAXIMA]
        ),
        key=lambda solution: np.nan_to_num(solution.point.value, nan=-np.inf),
    )
    if (
        best.point.value
        > simple.point.value + _LEAST_GAIN_OF_A_COMPONENT * objective.nobs
        or not simple.converged
    ):
        return _check_boundaries(best, maxiter)
    return resume(objective, np.append(simple.params, 0.0), simple.boundary)


def _with_enough_nodes(
    objective: IntegratedObjective, run: NewtonResult, maxiter: int
) -> Solution:
    """Continue a run with more and more nodes, until the maximum is steady."""
    while finer := objective.refined(run.point.theta):
        first = finer(run.point.theta)
        is_enough = is_accurate(run.llf, first.value, objective.nobs)
        steps, tolerance = maxiter - run.iterations, TOLERANCE if is_enough else 1e-10
        rest = newton(finer, first, steps, None, tolerance, last_step=1e-6)
        objective, run = (
            finer,
            replace(rest, iterations=run.iterations + rest.iterations),
        )
        if is_enough:
            return _classify(objective, run)
    return replace(check_convergence(objective, run), status=Status.INACCURATE)


def refit(objective: Objective, params: Array | None) -> Solution:
    """Fit data like those that gave `params`, with a full search only if in doubt."""
    start = None if params is None else objective.working(params)
    if start is None or not np.isfinite(start).all():
        return maximize(objective, MAXITER)
    solution = _from_start(objective, start)
    if _is_well_determined(solution, objective.nobs) and not solution.separation.size:
        return _check_collapse(solution)
    return maximize(objective, MAXITER, start)


def resume(objective: Objective, params: Array, boundary: Collection[str]) -> Solution:
    """Rebuild the solution at a maximum that was found before."""
    for part, parameter in objective.reducible.items():
        if parameter.name in boundary:
            objective = objective.reduced(part) or objective
    return _from_start(objective, objective.working(params))


def _from_start(objective: Objective, start: Array) -> Solution:
    if not isinstance(objective, IntegratedObjective):
        return _best(objective, [newton(objective, start, MAXITER)])
    run = newton(objective, start, MAXITER, None, _LOOSE_TOLERANCE)
    return _with_enough_nodes(objective, run, MAXITER)


def _coarse_search(
    objective: Objective, maxiter: int, extra_starts: list[Array]
) -> list[NewtonResult]:
    """Find, roughly, the local maxima that could be the highest, the best first."""
    if "zero" not in objective.reducible or not (
        simple := objective.reduced("zero", True)
    ):
        starts = default_starts(objective) + extra_starts
        return _from_starts(objective, objective, starts, maxiter)
    constant = _coarse_search(simple, maxiter, [])[0].point.theta
    starts = zero_part_starts(objective, constant, default_starts(simple)[-1])
    starts += separating_starts(objective, simple, constant) + extra_starts
    if len(objective.rows) > 3 * _FIRST_SUBSAMPLE and _has_quadratic_sizes(objective):
        cheaper = QuadraticInCounts.around(objective, starts[0])
        if cheaper.is_concave:
            maxima = _from_starts(objective, cheaper, starts, maxiter)
            if cheaper.is_accurate_at(maxima[0].point):
                return maxima
    return _from_starts(objective, objective, starts, maxiter)


def _from_starts(
    objective: Objective, function: SmoothFunction, starts: list[Array], maxiter: int
) -> list[NewtonResult]:
    """Maximise `function`, which is the objective or an approximation of it."""
    # Along a ridge, the parameters move for long after the likelihood has settled.
    steps = min(maxiter, _MULTIMODAL_STEPS) if objective.multimodal else maxiter
    runs: list[NewtonResult] = []
    if len(starts) > _FEW_STARTS and (batch := Batch.of_starts(objective, len(starts))):
        together = newton_batch(
            batch, np.array(starts), steps, None, _LOOSE_TOLERANCE, 0.1
        )
        runs, starts = [together[i] for i in range(len(starts))], []
    for start in starts:
        strict = [
            x.llf for x in runs if x.strictly_concave and not objective.multimodal
        ]
        run = newton(
            function,
            start,
            steps,
            tolerance=_LOOSE_TOLERANCE,
            last_step=0.1,
            prune_below=max(strict, default=-np.inf) - _margin(objective.nobs),
            known_maxima=runs,
        )
        if run not in runs:
            runs.append(run)
    maxima = distinct_maxima(runs, objective.nobs)
    return maxima[:_MULTIMODAL_MAXIMA] if objective.multimodal else maxima


def _has_quadratic_sizes(objective: Objective) -> bool:
    """Check that the mothers alone determine everything outside the zero part."""
    distribution = objective.distribution
    is_simple = not (distribution.has_profile_branches or distribution.random_intercept)
    is_simple &= objective.regressions.keys() == {"zero", "count"}
    mothers = int(np.count_nonzero(objective.rows.lower > 1))
    return is_simple and mothers > 2 * _FIRST_SUBSAMPLE


def _continue(
    objective: Objective, run: NewtonResult, maxiter: int, tolerance: float, last: float
) -> NewtonResult:
    """Continue a run, with the steps that it has left."""
    start, steps = run.point.theta, maxiter - run.iterations
    rest = newton(objective, start, steps, None, tolerance, last_step=last)
    return replace(rest, iterations=run.iterations + rest.iterations)


def distinct_maxima(runs: Sequence[NewtonResult], nobs: float) -> list[NewtonResult]:
    """Keep the best run, and each distinct run that could still overtake it."""
    best, *others = sorted(runs, key=lambda run: run.llf, reverse=True)
    maxima = [best]
    for run in others:
        gaps = (run.point.theta - maximum.point.theta for maximum in maxima)
        if run.llf > best.llf - _margin(nobs) and all(
            abs(gap @ run.point.hessian @ gap) > _SAME_MAXIMUM * nobs for gap in gaps
        ):
            maxima.append(run)
    return maxima


def _margin(nobs: float) -> float:
    return max(_TOO_FAR_BELOW * nobs, _SAMPLING_MARGIN * np.sqrt(nobs))


def subsample(objective: Objective, size: int) -> Objective:
    """Take one observation from each of `size` equal strata of consecutive rows.

    One outlying row can move a maximum, so the most outlying rows are added, with
    weights that keep their true proportion.
    """
    rows = objective.rows
    quantiles = (np.arange(size) + np.random.default_rng(0).random(size)) / size
    if is_broadcast(rows.weights):
        picks = (quantiles * (len(rows) - 1)).astype(np.intp)
    else:
        picks = np.searchsorted(np.cumsum(rows.weights)[:-1], quantiles * rows.nobs)
    picks, counts = np.unique(picks, return_counts=True)
    outlying = objective.outlying[: size // 8]
    usual = ~np.isin(picks, outlying)
    weights = np.append(counts[usual], rows.weights[outlying] * size / rows.nobs)
    return objective.with_rows(rows.take(np.append(picks[usual], outlying), weights))


def _refine_on_subsamples(
    objective: Objective, maxima: list[NewtonResult], size: int, maxiter: int
) -> list[NewtonResult]:
    """Refine the maxima on larger and larger subsamples, where steps are cheap."""
    while len(objective.rows) > 4 * size:
        sample = subsample(objective, size)
        runs = [
            _continue(sample, x, maxiter, _SUBSAMPLE_TOLERANCE, 0.5) for x in maxima
        ]
        maxima, size = distinct_maxima(runs, size), size * _GROWTH
    return maxima


def _is_well_determined(solution: Solution, size: float) -> bool:
    """Check that `size` observations determine the zero part and the dispersion."""
    if not solution.converged:
        return False
    objective, axes = solution.objective, solution.estimable
    information = -axes.T @ solution.point.hessian @ axes * size / objective.nobs
    for part, scale in objective.regressions.items():
        if scale.regression.parameter:
            own = axes[objective.layout[part]]
            covariance = own @ np.linalg.solve(information, own.T)
            if not 0 < np.linalg.eigvalsh(covariance)[-1] < WELL_DETERMINED**2:
                return False
    return True


def _is_real_separation(solution: Solution, maxiter: int) -> bool:
    """Check that any separation returns in a run that starts without it.

    A subsample can miss a small group of rows, and leave its coefficient on a plateau.
    """
    objective, theta = solution.objective, solution.point.theta
    if not solution.separation.size:
        return True
    projection = solution.separation @ solution.separation.T
    start = theta + projection @ (default_starts(objective)[0] - theta)
    again = newton(objective, start, maxiter)
    gain = again.point.value - solution.point.value
    return again.stationary and abs(gain) < TIE * objective.nobs


def _best(objective: Objective, runs: list[NewtonResult]) -> Solution:
    relabel = objective.distribution.count_distribution.relabel
    for i, run in enumerate(runs):
        if changes := relabel(objective.ancillary_values(run.point.theta)):
            point = objective(objective.changed(run.point.theta, changes))
            runs[i] = replace(run, point=point)
    highest = max(run.llf for run in runs)
    tied = [run for run in runs if run.llf >= highest - TIE * objective.nobs]
    solutions = [_classify(objective, run) for run in tied if run.stationary]
    # One end of a ridge can look like a boundary, so any sign of the ridge decides.
    ridges = [solution for solution in solutions if not solution.converged]
    return (ridges or solutions or [check_convergence(objective, tied[0])])[0]


def _classify(objective: Objective, run: NewtonResult) -> Solution:
    solution = check_convergence(objective, run)
    if solution.converged:
        return solution
    # A few more steps tell a very flat maximum from a ridge.
    closer = newton(objective, run.point.theta, 5, tolerance=0.0).point
    return check_convergence(objective, replace(run, point=closer))


def _check_boundaries(solution: Solution, maxiter: int) -> Solution:
    """Return the fit with pi = 0 or alpha = 0, if its log-likelihood is as high.

    A regression cannot reach that boundary, which is minus infinity for its link.
    """
    objective = solution.objective
    for part, parameter in objective.reducible.items():
        flat = solution.converged and solution.separation[objective.layout[part]].any()
        if flat and (simple := objective.reduced(part)):
            constant = maximize(simple, maxiter)
            least = solution.point.value - TIE * objective.nobs
            if constant.point.value >= least and parameter.name in constant.boundary:
                return constant
    return solution


def _check_collapse(solution: Solution) -> Solution:
    """Return a mixture's fit with one component, marked as such, if it is as good."""
    objective, theta = solution.objective, solution.point.theta
    distribution = objective.distribution.count_distribution
    collapse = distribution.collapse(objective.ancillary_values(theta))
    if not (collapse and np.isfinite(solution.point.value)):
        return solution
    start, held = collapse
    fixed = np.any([objective.axis(name) for name in held], axis=0)
    single = newton(objective, objective.changed(theta, start | held), MAXITER, fixed)
    gain = solution.point.value - single.point.value
    least = _LEAST_GAIN_OF_A_COMPONENT * objective.nobs
    # A search that was cut short says nothing about the data.
    cut_short = solution.status is Status.STOPPED and gain < -1e3 * least
    if cut_short or not (single.stationary and gain < least):
        return solution
    changes = distribution.report_collapsed(
        objective.ancillary_values(single.point.theta)
    )
    point = objective(objective.changed(single.point.theta, changes))
    run = replace(single, point=point, stationary=False)
    return replace(check_convergence(objective, run), status=Status.COLLAPSED)
