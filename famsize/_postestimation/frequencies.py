"""The expected frequencies of a fitted model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from famsize._data.labels import Bounds
from famsize._data.matrices import slices
from famsize._data.observations import Observations, covariate_patterns
from famsize._data.response import class_starts
from famsize._data.sample import split_rows
from famsize._distributions.base import Distribution
from famsize._distributions.interpolation import can_interpolate, interpolated_sum
from famsize._distributions.parameters import Predictors
from famsize._estimation.covariance import (
    cell_moments,
    expected_information,
    inverse_factor,
)
from famsize._estimation.fit import Fit, Specification
from famsize._estimation.multistart import subsample
from famsize._estimation.objective import Objective
from famsize._estimation.refits import refit_weights
from famsize._postestimation.goodness_of_fit import chi2_pvalue
from famsize._postestimation.resampling import simulated_samples
from famsize._postestimation.tabulation import (
    FittedDistribution,
    Tabulation,
    count_by_cell,
    pooled_starts,
    progression_frame,
    stack_groups,
)
from famsize._typing import Array

#: The level of the test of fit that notes and verdicts rest on.
REJECTED_BELOW = 0.05
# Sizes above this are not family sizes, and tabulating them all would be slow.
_LARGEST_TABULATED = 200
# With many distinct rows, a summary's null distribution comes from a subsample.
_SUBSAMPLE = 2000
_CELLS_AT_ONCE = 1 << 17
# A smaller tail would be mostly rounding if it were taken as the remainder.
_LEAST_REMAINDER = 1e-8


def fit_statistics(
    fit: Fit, fitted: LikelihoodDistribution | None = None
) -> list[float]:
    """Return the misfit and the p-value of the chi-square test. Either can be NaN."""

    def compute() -> list[float]:
        if not fit.converged or fit.spec.sample.largest > _LARGEST_TABULATED:
            return [np.nan, np.nan]
        own = fitted or LikelihoodDistribution(fit, _SUBSAMPLE)
        return [own.tabulate(own.starts).misfit, chi2_pvalue(own)]

    if not fit.can_compute("fit_statistics"):
        return [np.nan, np.nan]
    return fit.cached("fit_statistics", compute)


def frequency_table(fit: Fit, by: Any, pool_from: int | None) -> pd.DataFrame:
    """Tabulate the whole sample, or each group over the same classes."""
    sample = fit.spec.sample
    starts = class_starts(sample.classes, fit.spec.distribution.support_min)
    starts = pooled_starts(starts, pool_from)
    if by is None:
        return tabulate(fit, sample.aggregated, starts).frame()
    index, groups = split_rows(sample, by)
    return stack_groups(index, [tabulate(fit, x, starts).frame() for x in groups])


def parity_progression(fit: Fit, by: Any) -> pd.DataFrame:
    """Return the progression ratios of the whole sample, or of each group."""
    fitted = LikelihoodDistribution(fit)
    if by is None:
        return progression_frame(fitted.tabulate(fitted.all_starts))
    index, groups = split_rows(fit.spec.sample, by)
    tables = [tabulate(fit, rows, fitted.all_starts) for rows in groups]
    return stack_groups(index, list(map(progression_frame, tables)))


def tabulate(fit: Fit, rows: Observations, starts: Array) -> Tabulation:
    """Return observed and expected frequencies of the cells that begin at `starts`."""
    return Tabulation(
        fit.spec.sample.response_name,
        starts,
        count_by_cell(starts, rows.lower, rows.weights),
        expected_frequencies(fit, rows, starts),
    )


@np.errstate(all="ignore")
def expected_frequencies(
    fit: Fit, rows: Observations, starts: Array, other: Distribution | None = None
) -> Array:
    """Sum each family's probability of each cell, under the fit or under `other`."""
    distribution, sizes = other or fit.spec.distribution, np.arange(starts[-1])
    by_size = np.zeros(len(sizes) + 1)
    for block in map(rows.take, slices(len(rows))):
        for run in slices(len(sizes), _CELLS_AT_ONCE // min(len(block), 1000)):
            by_size[sizes[run]] += _summed_pmf(
                distribution, sizes[run], fit.eta(block), block.weights
            )
    by_size[-1] = rows.nobs - by_size.sum()
    if by_size[-1] < _LEAST_REMAINDER * rows.nobs:
        by_size[-1] = sum(
            distribution.probability(len(sizes), np.inf, fit.eta(block)) @ block.weights
            for block in map(rows.take, slices(len(rows)))
        )
    return np.add.reduceat(by_size, starts)


def _summed_pmf(
    distribution: Distribution, sizes: Array, eta: Predictors, weights: Array
) -> Array:
    if not (can_interpolate(eta) and len(weights) > 2 * _SUBSAMPLE):
        step = max(_CELLS_AT_ONCE // len(weights), 1)
        return np.concatenate(
            [
                distribution.pmf(sizes[x], eta) @ weights
                for x in slices(len(sizes), step)
            ]
        )
    log_odds, component = distribution.zero_log_odds(eta), distribution.count_component
    scalars = {name: x for name, x in eta.items() if not np.ndim(x)}
    fertile = interpolated_sum(
        lambda x: component.pmf(sizes, scalars | {"count": x}),
        eta["count"],
        weights * expit(-log_odds),
    )
    return np.maximum(fertile, 0.0) + (sizes == 0) * np.sum(weights * expit(log_odds))


@dataclass(frozen=True, eq=False)
class LikelihoodDistribution(FittedDistribution):
    """The distribution that a converged maximum likelihood fit gives its sample.

    With `subsample_size`, the covariances are approximated on that many rows.
    """

    fit: Fit
    subsample_size: int | None = None
    _moments: dict[bytes, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.fit.require_converged()

    @property
    def name(self) -> str:
        return self.fit.spec.name

    @property
    def classes(self) -> Sequence[Bounds]:
        return self.fit.spec.sample.classes

    @property
    def support_min(self) -> int:
        return self.fit.spec.distribution.support_min

    @property
    def free_parameters(self) -> int | None:
        sample = self.fit.spec.sample
        if sample.aggregated.has_covariates or sample.grouping:
            return None
        return int(self.fit.solution.estimable.shape[1])

    def tabulate(self, starts: Array) -> Tabulation:
        if {*starts} <= {*self._cells.starts} and starts[0] == self.support_min:
            return self._cells.merged(starts)
        return tabulate(self.fit, self.fit.spec.sample.aggregated, starts)

    @cached_property
    def _cells(self) -> Tabulation:
        return tabulate(self.fit, self.fit.spec.sample.aggregated, self.all_starts)

    @property
    def is_clustered(self) -> bool:
        return self.fit.is_clustered

    def shares(self, starts: Array, fertile: bool) -> Array:
        rows, distribution = self._population(fertile)
        return expected_frequencies(self.fit, rows, starts, distribution) / rows.nobs

    @np.errstate(all="ignore")
    def moments(self, fertile: bool) -> tuple[float, float]:
        rows, distribution = self._population(fertile)
        means, variances = distribution.moments(self.fit.eta(rows))
        mean = rows.weights @ means / rows.nobs
        return mean, rows.weights @ (variances + (means - mean) ** 2) / rows.nobs

    @np.errstate(all="ignore")
    def _population(self, fertile: bool) -> tuple[Observations, Distribution]:
        """Return the rows and the distribution of all families, or of the fertile."""
        rows, whole = self.fit.spec.sample.aggregated, self.fit.spec.distribution
        if not fertile:
            return rows, whole
        own, eta = whole.count_component, self.fit.eta(rows)
        # Heaps are not defined before truncation.
        own = whole.main if own.support_min else own
        share = whole.probability(1, np.inf, eta) / own.probability(1, np.inf, eta)
        return rows.take(slice(None), rows.weights * np.nan_to_num(share, nan=1.0)), own

    def _cell_moments(self, starts: Array) -> tuple[Objective, Array, Array, Array]:
        """Return the rows used, their `cell_moments`, and each cell's scale factor."""
        key = starts.tobytes()
        if key not in self._moments:
            solution = self.fit.solution
            objective, ratios = solution.objective, np.ones(len(starts))
            if self.subsample_size and len(objective.rows) > 2 * self.subsample_size:
                objective = subsample(objective, self.subsample_size)
                own = expected_frequencies(self.fit, objective.rows, starts)
                ratios = self.tabulate(starts).expected / np.maximum(own, 1e-300)
            moments = cell_moments(objective, solution.point.theta, starts)
            self._moments[key] = objective, *moments, ratios
        return self._moments[key]

    def residual_covariance(self, starts: Array) -> Array:
        objective, covariance, jacobian, ratios = self._cell_moments(starts)
        sample, solution = self.fit.spec.sample, self.fit.solution
        # Estimating the parameters absorbs part of the covariance of the frequencies.
        # With a random intercept, only `design_covariance` can say how much.
        if not sample.grouping:
            axes, classes = solution.estimable, sample.grouped_classes(False)
            information = expected_information(objective, solution.point.theta, classes)
            jacobian, information = jacobian @ axes, axes.T @ information @ axes
            covariance = covariance - jacobian @ np.linalg.solve(
                information, jacobian.T
            )
        return covariance * np.sqrt(np.outer(ratios, ratios))

    @np.errstate(all="ignore")
    def design_covariance(self, starts: Array) -> Array | None:
        # Each family's residuals are linearised, and then summed within clusters.
        fit, clusters = self.fit, self.fit.clusters
        if clusters is None:
            return None
        solution, rows = fit.solution, fit.spec.sample.rows
        _, _, jacobian, ratios = self._cell_moments(starts)
        factor = inverse_factor(-solution.point.hessian, solution.estimable)
        scores = solution.objective.with_rows(rows).scores(solution.point.theta)
        values = -(scores @ (factor @ (jacobian @ factor).T * ratios))
        for run in slices(len(rows)):
            by_size = fit.spec.distribution.pmf(
                np.arange(starts[-1]), fit.eta(rows.take(run))
            )
            by_size = np.vstack([by_size, 1 - by_size.sum(axis=0)])
            values[run] -= np.add.reduceat(by_size, starts).T
        values[
            np.arange(len(rows)), np.searchsorted(starts, rows.lower, "right") - 1
        ] += 1
        # The test is of proportions, so the sampling of the total weight is left out.
        values -= rows.weights @ values / rows.nobs
        return clusters.variance(values * rows.weights[:, None])

    def cumulative_cells(self) -> Tabulation:
        return self.tabulate(self.all_starts)

    def replicates(self, n_boot: int, rng: np.random.Generator) -> Iterator[Tabulation]:
        fit, spec = self.fit, self.fit.spec
        if n_boot:
            fit.require_independent("ks_test", "Use chi2_test, which is adjusted.")
        patterns = covariate_patterns(spec.sample.aggregated)
        for rows, weights in simulated_samples(fit, patterns, n_boot, rng, "ks_test"):
            refits = refit_weights(spec.objective, rows, weights, fit.params)
            params, weights = refits.params[refits.converged], weights[refits.converged]
            beyond = np.where(np.isinf(rows.upper), rows.lower, rows.upper).max() + 1
            starts = class_starts([*self.classes, (beyond, beyond)], self.support_min)
            if len(patterns) == 1:
                shares = cell_shares(spec, params, patterns, starts)
                expected = list(shares * weights.sum(axis=1)[:, None])
            else:
                expected = [
                    expected_frequencies(
                        replace(fit, params=x), rows.take(w > 0, w[w > 0]), starts
                    )
                    for x, w in zip(params, weights, strict=True)
                ]
            for own, cells in zip(weights, expected, strict=True):
                yield Tabulation(
                    "", starts, count_by_cell(starts, rows.lower, own), cells
                )


@np.errstate(all="ignore")
def cell_shares(
    spec: Specification, params: Array, row: Observations, starts: Array
) -> Array:
    """Return one row's probability of each cell, for each row of `params`."""
    if not len(params):
        return np.empty((0, len(starts)))
    eta = spec.linear_predictors(params.T, row.designs, row.offset)
    by_size = spec.distribution.pmf(
        np.arange(starts[-1]), {k: x.ravel() for k, x in eta.items()}
    )
    return np.add.reduceat(np.vstack([by_size, 1 - by_size.sum(axis=0)]), starts).T
