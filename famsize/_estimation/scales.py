"""The optimiser's working scale for each input of a distribution.

The design matrices are made orthonormal, so that the units and the origin of a
covariate do not matter. Ancillary parameters are transformed as their `Range` says.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from famsize._data.factorization import by_qr
from famsize._data.matrices import DesignMatrices
from famsize._distributions.parameters import Parameter, Regression
from famsize._typing import Array


@dataclass(frozen=True, eq=False)
class OrthonormalScale:
    """The coefficients of a regression whose design matrix is made orthonormal.

    Many indicator columns are only scaled, so that they stay sparse. The working
    columns then have the triangular factor `remainder`.
    """

    regression: Regression
    factor: Array
    remainder: Array | None = None
    lower_bound = -np.inf

    @classmethod
    def of(
        cls, regression: Regression, factor: Array, designs: DesignMatrices
    ) -> OrthonormalScale:
        if not designs.is_sparse(regression.name):
            return cls(regression, factor)
        dense = designs.take(slice(1)).matrix(regression.name).columns
        own = np.diag(np.linalg.norm(factor, axis=0))
        own[np.ix_(dense, dense)] = by_qr(iter([factor[:, dense]]))
        return cls(regression, own, solve_triangular(own, factor.T, "T").T)

    def solve(self, means: Array) -> Array:
        """Return least-squares coefficients from the means of y times the columns."""
        return (
            means
            if self.remainder is None
            else cho_solve((self.remainder, False), means)
        )

    @property
    def size(self) -> int:
        return len(self.factor)

    public_size = size

    @cached_property
    def basis(self) -> Array:
        """The matrix that makes the columns uncorrelated, each with mean square 1."""
        return solve_triangular(self.factor, np.eye(self.size))

    def values(self, working: Array) -> Array:
        """Return the public parameters, for each column of `working`."""
        return self.basis @ working

    def jacobian(self, working: Array) -> Array:
        return self.basis

    def working(self, public: Array) -> Array:
        return self.factor @ public


@dataclass(frozen=True)
class AncillaryScale:
    """One ancillary parameter."""

    parameter: Parameter
    size = 1

    @property
    def public_size(self) -> int:
        return 1

    @property
    def lower_bound(self) -> float:
        if self.parameter.search_bound is not None:
            return float(self.parameter.range.to_working(self.parameter.search_bound))
        return 0.0 if self.parameter.range.has_boundary else -np.inf

    @np.errstate(over="ignore")
    def values(self, working: Array) -> Array:
        """Return the public parameters, for each column of `working`."""
        return self.parameter.range.from_working(working)[0]

    @np.errstate(over="ignore")
    def jacobian(self, working: Array) -> Array:
        return np.array([[self.parameter.range.from_working(working[0])[1]]])

    def working(self, public: Array) -> Array:
        return self.parameter.range.to_working(public)


@dataclass(frozen=True)
class InterceptScale(AncillaryScale):
    """One parameter for all rows, in place of a regression, so that it can reach 0.

    Users see its link, as the coefficient of the constant column `column`, whose
    entries equal `unit`. Any other coefficients among the `columns` are 0.
    """

    regression: Regression
    columns: int
    column: int
    unit: float

    @property
    def public_size(self) -> int:
        return self.columns

    @np.errstate(all="ignore")
    def values(self, working: Array) -> Array:
        values = np.zeros((self.columns, working.shape[1]))
        values[self.column] = self.regression.link(super().values(working)) / self.unit
        return values

    @np.errstate(all="ignore")
    def jacobian(self, working: Array) -> Array:
        jacobian, link = np.zeros((self.columns, 1)), self.regression.link
        value, first, _ = self.parameter.range.from_working(working[0])
        if value != 0:
            jacobian[self.column] = first / link.inverse_deriv(link(value)) / self.unit
        return jacobian

    def working(self, public: Array) -> Array:
        linear = public[[self.column]] * self.unit
        return super().working(self.regression.link.inverse(linear))
