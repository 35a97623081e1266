"""The integrated log-likelihood of a random intercept, on the working scale."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from famsize._data.factorization import exceeds
from famsize._data.observations import Observations, aggregate
from famsize._distributions.random_intercept import DIVERGING_SD, RandomIntercept
from famsize._estimation import loglike
from famsize._estimation.newton import Point
from famsize._estimation.objective import Objective
from famsize._estimation.quadrature import (
    NODES,
    GroupRun,
    Integral,
    integrate,
    split_groups,
)
from famsize._typing import Array

# Derivatives in the variance are 0 / 0 at sd = 0. Below this many standard errors of a
# group's own intercept, they are extrapolated from there.
_NEARLY_ZERO = 0.03
_LEAST_START, _MOST_START = 0.03, 1.0
_NODES_PER_VARIANCE = 10


@dataclass(frozen=True, eq=False)
class IntegratedObjective(Objective):
    """An objective that adds up groups of rows. The standard deviation comes last."""

    distribution: RandomIntercept
    runs: list[GroupRun] = field(default_factory=list)
    n_nodes: int = NODES[0]

    def with_rows(self, rows: Observations) -> IntegratedObjective:
        runs = split_groups(rows, self.bases)
        blocks = [block for run in runs for block in run.blocks]
        return replace(self, rows=rows, runs=runs, blocks=blocks)

    def is_constant(self, part: str) -> bool:
        return part != self.distribution.part and super().is_constant(part)

    def refined(self, theta: Array) -> IntegratedObjective | None:
        """Return the objective with more nodes at `theta`, unless it has the most."""
        more = [n for n in NODES if n > self._nodes_at(theta)]
        return replace(self, n_nodes=more[0]) if more else None

    def _nodes_at(self, theta: Array) -> int:
        # A profile can reach a far larger sd than the one at which nodes were checked.
        least = _NODES_PER_VARIANCE * self.natural(theta)[0][-1] ** 2
        return max(self.n_nodes, next((n for n in NODES[:-1] if n >= least), NODES[-2]))

    def without_intercept(self) -> Objective:
        """Return the objective at sd = 0, whose working vector lacks the last entry."""
        rows = replace(self.rows, designs=self.rows.designs.with_groups(None))
        scales = dict(list(self.scales.items())[:-1])
        objective = Objective(self.distribution.base, rows, scales, self.blocks)
        return objective.with_rows(aggregate(rows))

    def with_intercept(self, theta: Array) -> Array:
        """Add a moment estimate of the standard deviation to a vector without it."""
        vector, part = self.natural(np.append(theta, 0.0))[0], self.distribution.part
        squares = np.zeros(2)
        for run in self.runs:
            sums = np.zeros((len(run.modes), 2))
            for i, block in enumerate(run.blocks):
                with np.errstate(all="ignore"):
                    x = block.log_prob(
                        self.distribution.base, self.layout, vector, True
                    )
                entries = x.grad.get(part, 0.0), -x.hess.get((part, part), 0.0)
                sums += run.sums(
                    i, np.column_stack(np.broadcast_arrays(*entries, x.value)[:2])
                )[:, 0]
            score, information = sums[sums[:, 1] > 0].T
            squares += [np.sum(score**2 / information - 1), information.sum()]
        variance = np.nan_to_num(squares[0] / squares[1]) if squares[1] else 0.0
        sd = np.clip(np.sqrt(max(variance, 0.0)), _LEAST_START, _MOST_START)
        return np.append(
            theta, self.ancillary[self.distribution.name].range.to_working(sd)
        )

    def __call__(self, theta: Array) -> Point:
        if self.natural(theta)[0][-1] > 1.05 * DIVERGING_SD:
            # Beyond this, no number of nodes gives an accurate integral.
            return Point(
                theta, -np.inf, theta * np.nan, np.outer(theta, theta) * np.nan
            )
        point = self._point(theta)
        if self.distribution.part not in self.layout:
            # With nobody sterile, an intercept in the zero part has no effect.
            point.gradient[-1] = -self.nobs
        elif theta[-1] < self._least:
            near = self._point(self._near(theta))
            point.hessian[-1] = point.hessian[:, -1] = near.hessian[-1]
            gap = theta[-1] - self._least
            point.gradient[-1] = near.gradient[-1] + gap * near.hessian[-1, -1]
        return point

    def _point(self, theta: Array) -> Point:
        point = self.on_working_scale(theta, *self._integral(theta).totals)
        # With few nodes, the gradient is not quite the derivative of the value.
        return replace(point, error=1e-3 + 1e-7 * self.nobs)

    def _integral(self, theta: Array, by_row: bool = False) -> Integral:
        vector = self.natural(theta)[0]
        return integrate(
            self.distribution,
            self.layout,
            self.runs,
            vector,
            self._nodes_at(theta),
            by_row,
        )

    @cached_property
    def _least(self) -> float:
        rows = self.rows
        assert rows.designs.groups is not None
        information = np.bincount(rows.designs.groups, rows.weights * (rows.lower + 1))
        sd = _NEARLY_ZERO / np.sqrt(information.max())
        return float(self.ancillary[self.distribution.name].range.to_working(sd))

    def _near(self, theta: Array) -> Array:
        return np.append(theta[:-1], max(theta[-1], self._least))

    def scores(self, theta: Array) -> Any:
        """Return each row's part of its group's score, for one observation."""
        near = self._near(theta)
        gradients = self._integral(near, True).row_scores
        scores = loglike.row_scores(self.layout, gradients, len(self.rows), True)
        return scores * self.natural(near)[1]

    def information(self, theta: Array) -> Array:
        """Return the observed information or, if that is indefinite, the scores'."""
        information = -self(theta).hessian
        if exceeds(information, 0.0):
            return information
        near = self._near(theta)
        scores = self._integral(near).scores * self.natural(near)[1]
        return scores.T @ scores + 1e-10 * self.nobs * np.eye(len(theta))
