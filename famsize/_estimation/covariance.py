"""The covariance of the estimates: from the information, or from a sandwich."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any

import numpy as np

from famsize._data.matrices import BLOCK_ROWS
from famsize._data.sample import Sample
from famsize._data.sampling_units import (
    Replicates,
    SamplingUnits,
    as_dense,
    read_clusters,
)
from famsize._display import listed
from famsize._distributions.base import Distribution, take
from famsize._distributions.derivatives import LogProb
from famsize._distributions.parameters import Predictors
from famsize._estimation.integrated import IntegratedObjective
from famsize._estimation.loglike import RowBlock
from famsize._estimation.objective import Objective
from famsize._estimation.replicates import replicate_changes
from famsize._estimation.solution import Solution
from famsize._typing import Array

_TITLES = {
    "nonrobust": "observed information",
    "expected": "expected information",
    "HC0": "robust (HC0)",
    "HC1": "robust (HC1)",
    "cluster": "cluster-robust",
    "survey": "survey, linearised",
}
_Class = tuple[int, float]


@dataclass(frozen=True, eq=False)
class CovarianceType:
    """The kind of standard errors.

    `units` and `strata` count the sampling units and the strata that hold fitted rows.
    They are kept when `clusters` is removed with the data. `use_t` is None for the
    default, which is t statistics for a survey and z statistics otherwise.
    """

    kind: str = "nonrobust"
    clusters: SamplingUnits | None = None
    units: float = np.nan
    strata: float = np.nan
    use_t: bool | None = None
    replicates: int = 0

    @classmethod
    def clustered(cls, kind: str, clusters: SamplingUnits) -> CovarianceType:
        replicates = len(clusters.ratios) if isinstance(clusters, Replicates) else 0
        return cls(kind, clusters, clusters.units, clusters.strata, None, replicates)

    @property
    def title(self) -> str:
        return "survey, replicates" if self.replicates else _TITLES[self.kind]

    @property
    def robust(self) -> bool:
        """Whether the covariance is a sandwich estimator."""
        return self.kind not in ("nonrobust", "expected")

    @property
    def dependent(self) -> bool:
        """Whether the observations are not a simple random sample."""
        return self.kind in ("cluster", "survey")

    def df(self, n_params: int) -> float:
        """Return the degrees of freedom of t statistics, as R's svyglm counts them."""
        if self.kind != "survey":
            return np.inf
        return self.units - self.strata + 1 - n_params


def choose_cov_type(
    sample: Sample, n_params: int, cov_type: Any, cov_kwds: Mapping[str, Any] | None
) -> CovarianceType:
    """Check the covariance arguments of ``fit``, before the fit itself begins."""
    kinds = {
        kind.lower(): kind for kind in _TITLES if kind != "survey" or sample.survey
    }
    kind = kinds.get(str(cov_type).lower())
    if kind is None:
        raise ValueError(
            f"cov_type {cov_type!r} is not available. Use {listed(kinds.values())}; "
            "for a survey, give the model survey=."
        )
    options = dict(cov_kwds) if isinstance(cov_kwds, Mapping) else cov_kwds or {}
    if sample.survey:
        if kind not in ("nonrobust", "survey") or options:
            raise ValueError(
                "A survey model's standard errors always come from its design. Leave "
                "out cov_type and cov_kwds."
            )
        design = CovarianceType.clustered("survey", sample.survey)
        if design.df(n_params) <= 0 and design.replicates:
            raise ValueError(
                f"The replicate weights have rank {design.units:g}, too low for "
                f"{n_params} parameters. Check replicates, or use a smaller model."
            )
        if design.df(n_params) <= 0:
            raise ValueError(
                f"The design has {design.units:g} PSUs in {design.strata} strata, too "
                f"few for {n_params} parameters. Check psu and strata, or use a "
                "smaller model."
            )
        return design
    if kind == "cluster":
        if not isinstance(options, dict) or set(options) != {"groups"}:
            raise ValueError(
                "cov_type 'cluster' needs cov_kwds={'groups': a column name or an "
                "array}, and takes nothing else."
            )
        used = sample.rows.weights > 0
        groups = read_clusters(sample.table, options["groups"], sample.positions, used)
        if sample.grouping and sample.groups:
            pairs = sample.groups.unit * len(groups.copies) + groups.unit
            if len(np.unique(pairs[used])) > sample.groups.units:
                raise ValueError(
                    f"Some groups of {sample.grouping.name!r} lie in more than one "
                    "cluster. Cluster by that column, or by larger areas that hold it."
                )
        return CovarianceType.clustered(kind, groups)
    if options:
        raise ValueError(f"cov_type {kind!r} takes no cov_kwds. Leave them out.")
    if sample.grouping and kind != "nonrobust":
        raise ValueError(
            f"cov_type {kind!r} is for independent families, and not for a random "
            "intercept. For robust standard errors, pass cov_type='cluster' and "
            f"cov_kwds={{'groups': {sample.grouping.name!r}}}."
        )
    if kind == "HC1" and sample.families <= n_params:
        raise ValueError("HC1 needs more families than parameters. Use 'HC0'.")
    return CovarianceType(kind)


def covariance_factor(
    solution: Solution, sample: Sample, cov_type: CovarianceType
) -> Array:
    """Return C, where C C' is the covariance of the estimates.

    Parameters on a boundary are held fixed, except those of a mixture's components.
    Variances computed through C stay accurate for raw calendar years. Computed through
    the covariance matrix itself, they would be lost to cancellation.
    """
    if not solution.converged:
        return np.full((len(solution.params), 1), np.nan)
    objective, theta = solution.objective, solution.point.theta
    information = -solution.point.hessian
    if cov_type.kind == "expected":
        information = expected_information(objective, theta, sample.grouped_classes())
    factor = inverse_factor(information, solution.estimable)
    own = [p.name for p in objective.distribution.count_distribution.ancillary]
    if objective.multimodal and (freed := [x for x in solution.boundary if x in own]):
        # A mixture is often on a boundary by chance. Taking that parameter as known
        # would make the other errors far too small.
        axes = np.column_stack([solution.estimable, *map(objective.axis, freed)])
        classes = sample.grouped_classes(strict=False)
        with suppress(np.linalg.LinAlgError):
            factor = inverse_factor(
                expected_information(objective, theta, classes), axes
            )
    if isinstance(design := cov_type.clusters, Replicates):
        scores = _weighted_scores(solution, sample)
        linear = design.changes(scores) @ factor @ (solution.jacobian @ factor).T
        return design.factor(replicate_changes(solution, sample.rows, design, linear))
    if cov_type.robust:
        meat = factor.T @ score_variance(solution, sample, cov_type) @ factor
        effects, vectors = np.linalg.eigh(meat)
        factor = factor @ vectors * np.sqrt(np.maximum(effects, 0.0))
    return solution.jacobian @ factor


def outer_product_factor(solution: Solution, sample: Sample) -> Array:
    """Return a factor of the covariance from the outer product of the scores."""
    variance = score_variance(solution, sample, CovarianceType("HC0"))
    return solution.jacobian @ inverse_factor(variance, solution.estimable)


def inverse_factor(information: Array, axes: Array) -> Array:
    """Return B, where B B' is the inverse information within the span of `axes`."""
    return np.linalg.solve(np.linalg.cholesky(axes.T @ information @ axes), axes.T).T


def score_variance(
    solution: Solution, sample: Sample, cov_type: CovarianceType
) -> Array:
    """Estimate the covariance of the total score, on the working scale."""
    objective, theta = solution.objective, solution.point.theta
    if clusters := cov_type.clusters or sample.groups:
        return clusters.variance(_weighted_scores(solution, sample))
    scores, total = objective.scores(theta), solution.point.gradient
    variance = as_dense((scores.T * objective.rows.weights) @ scores)
    # The mean score is not zero for a parameter on its boundary.
    variance -= np.outer(total, total) / objective.nobs
    if cov_type.kind == "HC1":
        variance *= objective.nobs / (objective.nobs - solution.estimable.shape[1])
    return variance


def _weighted_scores(solution: Solution, sample: Sample) -> Any:
    scores = solution.objective.with_rows(sample.rows).scores(solution.point.theta)
    return scores * sample.rows.weights[:, None]


@np.errstate(all="ignore")
def expected_information(
    objective: Objective, theta: Array, grouped: Sequence[_Class]
) -> Array:
    """Average the squared score over every class that a family could be recorded in.

    `grouped` lists the open and interval classes, which must not overlap. Any other
    size below a row's censoring point is a class of its own. With a random intercept,
    that average has no closed form, and an estimate from the groups replaces it.
    """
    if isinstance(objective, IntegratedObjective):
        return objective.information(theta)
    values, first, _ = objective.natural(theta)
    distribution, layout = objective.distribution, objective.layout
    total = np.zeros((len(theta), len(theta)))
    for block in _pattern_blocks(objective):
        eta = block.eta(layout, values)
        points = objective.rows.censor_at[block.positions]
        for censor_at in np.unique(points):
            rows = points == censor_at
            classes = _classes(distribution.support_min, grouped, censor_at)
            entries = _row_information(distribution, take(eta, rows), classes)
            designs = {name: x[rows] for name, x in block.designs.items()}
            subset = replace(block, designs=designs, weights=block.weights[rows])
            subset.add_hessian(total, entries, layout)
    return total * np.outer(first, first)


@np.errstate(all="ignore")
def cell_moments(
    objective: Objective, theta: Array, starts: Array
) -> tuple[Array, Array]:
    """Return the covariance of cell frequencies, and the Jacobian of their means."""
    values, first, _ = objective.natural(theta)
    distribution, layout, cells = objective.distribution, objective.layout, len(starts)
    covariance, jacobian = np.zeros((cells, cells)), np.zeros((cells, len(theta)))
    classes = list(
        zip(starts.tolist(), [*(starts[1:] - 1).tolist(), np.inf], strict=True)
    )
    for block in _pattern_blocks(objective):
        probs, cell = np.empty((cells, len(block.weights))), 0
        for log_prob in _log_probs(
            distribution, block.eta(layout, values), iter(classes)
        ):
            own = np.atleast_2d(np.exp(log_prob.value))
            run, cell = slice(cell, cell + len(own)), cell + len(own)
            probs[run] = own
            for name, entry in log_prob.grad.items():
                change = np.where(own > 0, own * entry, 0.0) * block.weights
                design = block.designs.get(name, np.ones((len(block.weights), 1)))
                jacobian[run, layout[name]] += change @ design
        weighted = probs * block.weights
        covariance += np.diag(weighted.sum(axis=1)) - weighted @ probs.T
    return covariance, jacobian * first


def _pattern_blocks(objective: Objective) -> list[RowBlock]:
    """Return the blocks or, if the rows differ only in their sizes, one row for all."""
    rows, first = objective.rows, objective.blocks[0]
    if rows.has_covariates or np.any(rows.censor_at != rows.censor_at[0]):
        return objective.blocks
    designs, offsets = (
        {k: x[:1] for k, x in own.items()} for own in (first.designs, first.offsets)
    )
    weights = np.array([objective.nobs])
    return [
        RowBlock(first.positions[:1], None, first.sizes[:1], weights, offsets, designs)
    ]


def _classes(
    lower: int, grouped: Sequence[_Class], censor_at: float
) -> Iterator[_Class]:
    ends = dict(grouped)
    while True:
        upper = np.inf if lower >= censor_at else ends.get(lower, lower)
        yield lower, upper
        if upper == np.inf:
            return
        lower = int(upper) + 1


def _row_information(
    distribution: Distribution, eta: Predictors, classes: Iterator[_Class]
) -> dict[tuple[str, str], Any]:
    entries: dict[tuple[str, str], Any] = {}
    covered = np.zeros_like(eta["count"])
    for log_prob in _log_probs(distribution, eta, classes):
        probs = np.atleast_2d(np.exp(log_prob.value))
        for a, b in log_prob.pairs():
            term = np.sum(probs * log_prob.grad[a] * log_prob.grad[b], axis=0)
            entries[a, b] = entries.get((a, b), 0.0) + term
        covered += probs.sum(axis=0)
        if not np.any((covered < 1 - 1e-6) | (probs[-1] > 1e-18)):
            break
    return entries


def _log_probs(
    distribution: Distribution, eta: Predictors, classes: Iterator[_Class]
) -> Iterator[LogProb]:
    """Yield the log-probability of each class; with few rows, several sizes at once."""
    step = int(np.clip(BLOCK_ROWS // len(eta["count"]), 1, 32))
    for exact, run in groupby(classes, lambda bounds: 0 < bounds[0] == bounds[1]):
        if exact:
            while sizes := [size for size, _ in islice(run, step)]:
                yield distribution.logpmf_positive(np.array(sizes)[:, None], eta, True)
        else:
            yield from (distribution.log_interval_prob(*x, eta, True) for x in run)
