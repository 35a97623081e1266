"""A cheaper log-likelihood, for trying many starts of a zero part with covariates.

A mother's log-probability is that of being fertile plus that of her size. The sum of
the second term does not depend on the zero part, and many mothers make it nearly
quadratic.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from famsize._data.factorization import exceeds
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import aggregate
from famsize._estimation.loglike import RowBlock, split_blocks
from famsize._estimation.newton import Point
from famsize._estimation.objective import Objective
from famsize._typing import Array

# In log-likelihood. Close maxima share most of this error, so their order holds.
_MOST_ERROR = 1.0


@dataclass(frozen=True, eq=False)
class QuadraticInCounts:
    """An objective whose mothers' sizes enter by their quadratic approximation.

    `childless` holds the other rows, `mothers` the zero part's columns, and `sizes` the
    derivatives that the approximation is made from.
    """

    objective: Objective
    childless: Objective
    mothers: list[RowBlock]
    sizes: Point

    @classmethod
    def around(cls, objective: Objective, theta: Array) -> QuadraticInCounts:
        is_mother = [not x.bounds or x.bounds[0] > 0 for x in objective.blocks]
        blocks = [
            x for x, drop in zip(objective.blocks, is_mother, strict=True) if not drop
        ]
        rows = objective.rows.take(objective.rows.lower > 0)
        offsets = {k: x for k, x in rows.designs.offsets.items() if k == "zero"}
        designs = DesignMatrices.of({"zero": rows.designs["zero"]}, offsets)
        ones = np.ones(len(rows))
        rows = replace(
            rows,
            lower=ones.astype(np.int64),
            upper=ones,
            offset=0 * ones,
            designs=designs,
        )
        mothers = list(split_blocks(aggregate(rows), {"zero": objective.bases["zero"]}))
        zeros = Point(theta, 0.0, 0 * theta, np.zeros((len(theta),) * 2))
        rest = cls(objective, replace(objective, blocks=blocks), mothers, zeros)
        whole, others = objective(theta), rest(theta)
        gradient, hessian = (
            whole.gradient - others.gradient,
            whole.hessian - others.hessian,
        )
        return replace(
            rest, sizes=Point(theta, whole.value - others.value, gradient, hessian)
        )

    @property
    def is_concave(self) -> bool:
        """Whether the quadratic has a maximum; if not, a search would diverge."""
        rest = np.ones(len(self.sizes.theta), dtype=bool)
        rest[self.objective.layout["zero"]] = False
        information = -self.sizes.hessian[np.ix_(rest, rest)]
        return bool(np.isfinite(information).all()) and exceeds(information, 0.0)

    def is_accurate_at(self, point: Point) -> bool:
        return abs(self.objective(point.theta).value - point.value) < _MOST_ERROR

    @property
    def lower_bounds(self) -> Array:
        return self.objective.lower_bounds

    @property
    def nobs(self) -> float:
        return self.objective.nobs

    @property
    def extreme_rows(self) -> Array:
        return self.objective.extreme_rows

    @np.errstate(all="ignore")
    def __call__(self, theta: Array) -> Point:
        point, sizes, gap = self.childless(theta), self.sizes, theta - self.sizes.theta
        value = (
            point.value + sizes.value + gap @ (sizes.gradient + sizes.hessian @ gap / 2)
        )
        gradient = point.gradient + sizes.gradient + sizes.hessian @ gap
        hessian, layout = (
            point.hessian + sizes.hessian,
            {"zero": self.objective.layout["zero"]},
        )
        zero_part: Any = self.objective.distribution
        for block in self.mothers:
            fertile = zero_part.log_fertile(block.eta(layout, theta), True)
            value += block.weighted_sum(fertile.value)
            gradient[layout["zero"]] += block.weighted_sum(fertile.grad["zero"], "zero")
            block.add_hessian(hessian, fertile.hess, layout)
        return Point(theta, float(value), gradient, hessian)
