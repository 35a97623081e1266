"""A model before and after fitting, without the statsmodels classes around it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from famsize._arguments import normal_quantile
from famsize._data.matrices import DesignMatrices, slices
from famsize._data.observations import Observations
from famsize._data.sample import Sample, SampleInfo, require_data
from famsize._data.sampling_units import SamplingUnits
from famsize._display import listed
from famsize._distributions.base import Distribution
from famsize._distributions.parameters import Parameter, Predictors, Regression
from famsize._estimation.covariance import CovarianceType, covariance_factor
from famsize._estimation.integrated import IntegratedObjective
from famsize._estimation.loglike import (
    Layout,
    all_offsets,
    linear_predictors,
    make_layout,
)
from famsize._estimation.multistart import resume
from famsize._estimation.objective import Objective
from famsize._estimation.solution import Solution, Status
from famsize._typing import Array

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Specification:
    """A distribution and a sample, which together define the public parameters."""

    name: str
    title: str
    distribution: Distribution
    sample_info: SampleInfo

    @property
    def sample(self) -> Sample:
        """The data. After ``remove_data``, this raises ValueError."""
        return require_data(self.sample_info)

    @property
    def triangular_factors(self) -> dict[str, Array]:
        return self.sample.triangular_factors

    @cached_property
    def objective(self) -> Objective:
        return self.objective_for(self.sample.aggregated, self.triangular_factors)

    def objective_for(
        self, rows: Observations, factors: Mapping[str, Array]
    ) -> Objective:
        kind = IntegratedObjective if self.distribution.random_intercept else Objective
        return kind.build(self.distribution, rows, factors)

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        columns = self.sample_info.design.names
        return {
            p.name: [p.prefix + column for column in columns[p.name]]
            if isinstance(p, Regression)
            else [p.name]
            for p in self.distribution.parameters
        }

    @cached_property
    def names(self) -> list[str]:
        """The names of the public parameters, in order."""
        return [name for names in self._names.values() for name in names]

    @cached_property
    def layout(self) -> Layout:
        return make_layout({key: len(names) for key, names in self._names.items()})

    @cached_property
    def ancillary(self) -> dict[str, Parameter]:
        """The parameters that belong to no regression."""
        parameters = self.distribution.parameters
        return {p.name: p for p in parameters if isinstance(p, Parameter)}

    @property
    def scalars(self) -> dict[str, Parameter]:
        """The ancillary parameters, and those that can replace a regression."""
        scalars = (part.scalar for part in self.distribution.regressions.values())
        return self.ancillary | {p.name: p for p in scalars if p}

    @property
    def label(self) -> str:
        """The model's name with its options, such as "ZINB + heap_2"."""
        return " + ".join([self.name, *self.distribution.label_terms])

    @property
    def has_sterile_class(self) -> bool:
        return self.distribution.has_sterile_class

    def is_constant(self, part: str) -> bool:
        """Return whether a regression has only a constant, the same for every row."""
        info = self.sample_info
        is_random = info.grouping is not None and info.grouping.part == part
        if is_random or part in info.design.offset_parts:
            return False
        return len(self._names[part]) == 1 and info.constants[part]

    def spans_constant(self, part: str) -> bool:
        """Check for a constant, which may be the sum of a category's columns."""
        info = self.sample_info
        if info.constants[part] or not isinstance(info, Sample):
            return info.constants[part] or info.design.has_every_level(part)
        rows = info.aggregated
        sums = (
            rows.weights[x] @ rows.designs.take(x).matrix(part)
            for x in slices(len(rows))
        )
        # Projection on the columns keeps a constant's mean square only if they span it.
        projection = np.linalg.solve(
            self.triangular_factors[part].T, sum(sums) / rows.nobs
        )
        return bool(np.isclose(np.linalg.norm(projection), 1.0, rtol=1e-7))

    @property
    def has_constant_zero_part(self) -> bool:
        return self.is_constant("zero")

    @property
    def has_random_zero_part(self) -> bool:
        grouping = self.sample_info.grouping
        return grouping is not None and grouping.part == "zero"

    def require_sterile_class(self, what: str) -> None:
        if not self.has_sterile_class:
            raise ValueError(
                f"{self.name} has no sterile class, so {what} is not defined. "
                "Fit a zero-inflated model, such as ZINB, to data with the childless."
            )

    def positions(self, cols: Any) -> list[int]:
        """Return the positions of parameters given by name or position; None is all."""
        places = pd.Series(range(len(self.names)), self.names)
        try:
            return [
                int(places.loc[x] if isinstance(x, str) else places.iloc[x])
                for x in (
                    places if cols is None else np.atleast_1d(np.array(cols, object))
                )
            ]
        except (KeyError, IndexError, TypeError):
            raise ValueError(
                f"cols must hold names or positions of the parameters, which are "
                f"{listed(self.names)}; got {cols!r}."
            ) from None

    def read_params(self, params: Any, keyword: str = "params") -> Array:
        """Read a user's parameter vector. A value out of range becomes NaN."""
        if isinstance(params, dict):
            params = pd.Series(params)
        if isinstance(params, pd.Series) and set(params.index) == set(self.names):
            params = params[self.names]
        vector = np.array(params, dtype=float)
        if vector.shape != (len(self.names),):
            raise ValueError(
                f"{keyword} has shape {vector.shape}, but the model has "
                f"{len(self.names)} parameters: {listed(self.names)}."
            )
        for name, p in self.ancillary.items():
            if not p.range.lower <= vector[self.layout[name]][0] <= p.range.upper:
                vector[self.layout[name]] = np.nan
        return vector

    @np.errstate(invalid="ignore")
    def linear_predictors(
        self, params: Array, designs: DesignMatrices, offset: Array
    ) -> Predictors:
        matrices = {part: designs.matrix(part) for part in designs}
        return linear_predictors(
            self.layout, matrices, all_offsets(designs, offset), params
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model: the estimates on the public scale, and their covariance.

    Attributes
    ----------
    separated, undetermined : ndarray of bool
        The parameters whose values are arbitrary because of separation, and all the
        parameters that have no standard error.
    separation : ndarray
        The directions, as columns, in which separation leaves the likelihood flat.
    cache : dict
        Statistics that were computed from the data. Nothing else is known of the data
        after ``remove_data``, so the keys are part of the saved format.
    """

    spec: Specification
    cov_type: CovarianceType
    params: Array
    llf: float
    status: Status
    iterations: int
    boundary: tuple[str, ...]
    separated: Array
    undetermined: Array
    separation: Array
    cache: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, spec: Specification, solution: Solution, cov_type: CovarianceType
    ) -> Fit:
        """Translate the optimiser's solution to the public parameters."""
        fit = cls(
            spec=spec,
            cov_type=cov_type,
            params=solution.params,
            llf=solution.point.value,
            status=solution.status,
            iterations=solution.iterations,
            boundary=solution.boundary,
            separated=solution.separated,
            undetermined=solution.undetermined,
            separation=solution.jacobian @ solution.separation,
        )
        vars(fit)["solution"] = solution
        return fit

    @cached_property
    def solution(self) -> Solution:
        """The optimiser's solution, which a loaded fit rebuilds when it is needed."""
        return resume(self.spec.objective, self.params, self.boundary)

    def cached(self, key: str, compute: Callable[[], _Value]) -> _Value:
        """Compute a statistic once, and keep it in `cache`."""
        if key not in self.cache:
            self.cache[key] = compute()
        return self.cache[key]

    def can_compute(self, key: str) -> bool:
        """Check for the data or a cached value. An older file may have neither."""
        return key in self.cache or isinstance(self.spec.sample_info, Sample)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def eta(self, rows: Observations) -> Predictors:
        """Return the fitted inputs of the distribution for some rows."""
        return self.spec.linear_predictors(self.params, rows.designs, rows.offset)

    @property
    def clusters(self) -> SamplingUnits | None:
        """The units that are independent, if the families themselves are not."""
        return self.cov_type.clusters or self.spec.sample.groups

    @property
    def is_clustered(self) -> bool:
        """Whether there are clusters, a survey design or a random intercept."""
        return self.cov_type.dependent or self.spec.sample_info.grouping is not None

    @property
    def df(self) -> float:
        """The degrees of freedom of the design, infinite except for a survey."""
        return self.cov_type.df(len(self.params))

    @property
    def t_df(self) -> float:
        """The degrees of freedom of t statistics; infinite for z statistics."""
        cov_type = self.cov_type
        if cov_type.use_t is False:
            return np.inf
        if not cov_type.use_t or cov_type.kind == "survey":
            return self.df
        if cov_type.kind == "cluster":
            return cov_type.units - 1
        return self.spec.sample_info.families - len(self.params)

    def quantile(self, alpha: float) -> float:
        """Return the critical value, z or t, of a two-sided interval."""
        z = normal_quantile(alpha)
        return z if np.isinf(self.t_df) else float(-stdtrit(self.t_df, alpha / 2))

    def pvalue(self, statistic: Array) -> Array:
        """Return the two-sided p-values of z or t statistics."""
        tail = -np.abs(statistic)
        return 2 * (ndtr(tail) if np.isinf(self.t_df) else stdtr(self.t_df, tail))

    def require_converged(self) -> None:
        if not self.converged:
            raise ValueError(
                f"{self.spec.name} did not converge, so its estimates cannot be used "
                "for this. Its summary says why, and what to try."
            )

    def require_independent(self, what: str, instead: str) -> None:
        if self.cov_type.dependent:
            raise ValueError(
                f"{what} simulates independent families, which those of a clustered "
                f"or survey sample are not. {instead}"
            )

    @property
    def cov_factor(self) -> Array:
        """C, where C C' is the covariance; see `covariance_factor`."""
        return self.cached(
            "root",
            lambda: covariance_factor(self.solution, self.spec.sample, self.cov_type),
        )

    def covariance(self, factor: Array | None = None) -> Array:
        """Return the covariance, with NaN for parameters with no standard error."""
        factor = self.cov_factor if factor is None else factor
        factor = np.where(self.undetermined[:, None], np.nan, factor)
        return factor @ factor.T

    def standard_error(self, gradient: Array) -> Any:
        """Return delta-method standard errors."""
        return np.linalg.norm(gradient @ self.cov_factor, axis=-1)

    def not_identified(self, part: str, design: Any) -> Array:
        """Mark the rows whose linear predictor is arbitrary because of separation."""
        directions = self.separation[self.spec.layout[part]]
        if not directions.size:
            return np.zeros(len(design), dtype=bool)
        return np.abs(design @ directions).max(axis=1, initial=0.0) > 1e-3
