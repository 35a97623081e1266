"""The log-likelihood on the optimiser's working scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.observations import Observations
from famsize._data.sparse_design import Matrix, SparseDesign
from famsize._distributions.base import Distribution, Values
from famsize._distributions.parameters import Parameter, Regression
from famsize._estimation import loglike
from famsize._estimation.newton import Point
from famsize._estimation.scales import AncillaryScale, InterceptScale, OrthonormalScale
from famsize._typing import Array

# A row is outlying at this many standard deviations of a covariate.
_OUTLYING = 5.0


@dataclass(frozen=True, eq=False)
class Objective:
    """A distribution, its data, and a working scale for each of its inputs."""

    distribution: Distribution
    rows: Observations
    scales: Mapping[str, OrthonormalScale | AncillaryScale]
    blocks: list[loglike.RowBlock]

    @classmethod
    def build(
        cls,
        distribution: Distribution,
        rows: Observations,
        factors: Mapping[str, Array],
    ) -> Objective:
        """Set up the objective, given the triangular factor of each design matrix."""
        scales = {
            p.name: OrthonormalScale.of(p, factors[p.name], rows.designs)
            if isinstance(p, Regression)
            else AncillaryScale(p)
            for p in distribution.parameters
        }
        objective = cls(distribution, rows, scales, [])
        for part in objective.reducible:
            if objective.is_constant(part):
                objective = objective.reduced(part) or objective
        return objective.with_rows(rows)

    def with_rows(self, rows: Observations) -> Objective:
        """Return the objective for other rows, with the same working scales."""
        blocks = list(loglike.split_blocks(rows, self.bases))
        return replace(self, rows=rows, blocks=blocks)

    def __call__(self, theta: Array) -> Point:
        values = self.natural(theta)[0]
        totals = loglike.evaluate(self.distribution, self.layout, self.blocks, values)
        return self.on_working_scale(theta, *totals)

    @np.errstate(all="ignore")
    def on_working_scale(
        self, theta: Array, value: float, gradient: Array, hessian: Array
    ) -> Point:
        """Apply the chain rule to derivatives in the values that `natural` returns."""
        _, first, second = self.natural(theta)
        hessian = hessian * first * first[:, None] + np.diag(gradient * second)
        return Point(theta, value, gradient * first, hessian)

    def scores(self, theta: Array) -> Any:
        """Return the score of one observation in each row; sparse if the design is."""
        values, first, _ = self.natural(theta)
        _, scores = loglike.evaluate_by_row(
            self.distribution,
            self.layout,
            self.blocks,
            values,
            len(self.rows),
            True,
            True,
        )
        return scores * first

    def is_constant(self, part: str) -> bool:
        """Return whether a regression could be the same for every row."""
        return self.scales[part].size == 1 and part not in self.rows.designs.offsets

    @property
    def bases(self) -> dict[str, Array]:
        return {name: scale.basis for name, scale in self.regressions.items()}

    @cached_property
    def nobs(self) -> float:
        return self.rows.nobs

    @cached_property
    def regressions(self) -> dict[str, OrthonormalScale]:
        return {k: s for k, s in self.scales.items() if isinstance(s, OrthonormalScale)}

    @cached_property
    def ancillary(self) -> dict[str, Parameter]:
        scales = self.scales.items()
        return {k: s.parameter for k, s in scales if isinstance(s, AncillaryScale)}

    @cached_property
    def layout(self) -> loglike.Layout:
        return loglike.make_layout({k: scale.size for k, scale in self.scales.items()})

    @cached_property
    def lower_bounds(self) -> Array:
        scales = self.scales.values()
        return np.concatenate([np.full(s.size, s.lower_bound) for s in scales])

    @property
    def multimodal(self) -> bool:
        return self.distribution.count_distribution.multimodal

    @property
    def reducible(self) -> dict[str, Parameter]:
        """The regressions that one bounded parameter could replace."""
        scalars = {k: s.regression.scalar for k, s in self.regressions.items()}
        return {part: scalar for part, scalar in scalars.items() if scalar}

    def reduced(self, part: str, force: bool = False) -> Objective | None:
        """Replace a regression with one parameter, if it has a constant or `force`."""
        row = self.rows.designs.first_row(part)
        column = self.rows.designs.constant_column(part)
        if column is None and not force:
            return None
        parameter, regression = self.reducible[part], self.regressions[part].regression
        unit = 1.0 if column is None else float(row[column])
        scalar = InterceptScale(parameter, regression, len(row), column or 0, unit)
        scales = [
            (parameter.name, scalar) if name == part else (name, scale)
            for name, scale in self.scales.items()
        ]
        return replace(self, scales=dict(scales))

    def regress(
        self, part: str, response: Callable[[loglike.RowBlock], Array | float]
    ) -> Array:
        """Return least-squares coefficients on a part's working columns."""
        sums = [(b.weights * response(b)) @ b.designs[part] for b in self.blocks]
        return self.regressions[part].solve(np.sum(sums, axis=0) / self.nobs)

    def without_offsets(self, theta: Array) -> Array:
        """Take from a start what the offsets outside the count part add, on average."""
        theta = theta.copy()
        for part in self.regressions.keys() & self.rows.designs.offsets.keys() - {
            "count"
        }:
            theta[..., self.layout[part]] -= self.regress(part, partial(_offset, part))
        return theta

    def constant(self, part: str) -> Array:
        """Return the working coefficients that add 1 to a part's linear predictor."""
        column = self.rows.designs.constant_column(part)
        if column is None:
            return self.regress(part, lambda block: 1.0)
        unit = self.rows.designs.first_row(part)[column]
        return self.regressions[part].factor[:, column] / unit

    def axis(self, name: str) -> Array:
        """Return the unit vector of an ancillary parameter."""
        return np.eye(len(self.lower_bounds))[self.layout[name].start]

    def ancillary_values(self, theta: Array) -> Values:
        """Return the working values of the ancillary parameters, by name."""
        return {name: theta[self.layout[name]][0] for name in self.ancillary}

    def changed(self, theta: Array, changes: Values) -> Array:
        """Return `theta` with new ancillary values, and the count part shifted."""
        theta = theta.copy()
        for name, value in changes.items():
            if name == "count":
                theta[self.layout[name]] += value * self.constant(name)
            else:
                theta[self.layout[name]] = value
        return theta

    @cached_property
    def extreme_rows(self) -> Array:
        """A matrix that turns a step into the largest changes that it makes to ``eta``.

        A step that is short on average can be very long for a small group of rows.
        """
        parts = [
            _extreme_rows([block.designs[k] for block in self.blocks])
            if k in self.regressions
            else np.ones((1, 1))
            for k in self.scales
        ]
        return _block_diag(parts)

    @cached_property
    def outlying(self) -> Array:
        """The positions of the rows with outlying covariates, the farthest first."""
        positions, distances = [], []
        for block in self.blocks:
            for design in block.designs.values():
                # With orthonormal columns, squared lengths average 1 for each column.
                excess = _squared_lengths(design) - 2 * design.shape[1]
                far = np.flatnonzero(excess > _OUTLYING**2)
                positions.append(block.positions[far])
                distances.append(excess[far])
        order = np.argsort(-np.concatenate(distances), kind="stable")
        return pd.unique(np.concatenate(positions)[order])

    @np.errstate(over="ignore")
    def natural(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the values that the distribution reads, and two derivatives.

        `theta` may have a column for each problem of a batch.
        """
        values, first, second = (
            theta.copy(),
            np.ones(theta.shape),
            np.zeros(theta.shape),
        )
        for name, parameter in self.ancillary.items():
            i = self.layout[name].start
            values[i], first[i], second[i] = parameter.range.from_working(theta[i])
        return values, first, second

    def public(self, theta: Array) -> tuple[Array, Array]:
        """Return the public parameters and their Jacobian."""
        jacobians = [s.jacobian(theta[self.layout[k]]) for k, s in self.scales.items()]
        return self.public_many(theta[None])[0], _block_diag(jacobians)

    def public_many(self, theta: Array) -> Array:
        """Return the public parameters for each row of `theta`."""
        return np.vstack(
            [s.values(theta.T[self.layout[k]]) for k, s in self.scales.items()]
        ).T

    @np.errstate(all="ignore")
    def working(self, params: Array) -> Array:
        """Return the working vector of a public parameter vector."""
        scales = self.scales.items()
        layout = loglike.make_layout({k: s.public_size for k, s in scales})
        return np.concatenate([s.working(params[layout[k]]) for k, s in scales])


def _offset(part: str, block: loglike.RowBlock) -> Array:
    return block.offsets[part]


def _block_diag(blocks: Sequence[Array]) -> Array:
    # SciPy's block_diag takes as long as the whole likelihood of a frequency table.
    matrix = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        rows, columns = block.shape
        matrix[row : row + rows, column : column + columns] = block
        row, column = row + rows, column + columns
    return matrix


def _squared_lengths(design: Matrix) -> Array:
    if isinstance(design, SparseDesign):
        return design.squared_lengths()
    return np.einsum("ij,ij->i", design, design)


def _extreme_rows(designs: list[Matrix]) -> Array:
    if not isinstance(designs[0], SparseDesign):
        return _extremes(np.vstack(list(map(_extremes, designs))))
    dense, width = _extreme_rows([x.dense for x in designs]), designs[0].shape[1]
    rows, largest = np.zeros((len(dense), width)), np.zeros(width)
    rows[:, designs[0].columns] = dense
    for columns, codes, values in (own for x in designs for own in x.indicators):
        np.maximum.at(largest[columns], codes, np.abs(values))
    return np.vstack([rows, np.diag(largest)[largest > 0]])


def _extremes(design: Array) -> Array:
    if len(design) <= 64:
        return design
    longest = [_squared_lengths(design).argmax()]
    ends = [design.T.argmin(axis=1), design.T.argmax(axis=1), longest]
    return design[np.unique(np.concatenate(ends))]
