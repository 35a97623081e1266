"""The log-likelihood, its gradient and its Hessian, summed over the rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from famsize._data.matrices import DesignMatrices, slices
from famsize._data.observations import Observations, is_broadcast
from famsize._data.sampling_units import as_dense, sum_by
from famsize._data.sparse_design import Matrix, SparseDesign
from famsize._distributions.base import Distribution
from famsize._distributions.derivatives import LogProb
from famsize._distributions.parameters import Predictors
from famsize._typing import Array

#: The position of each regression's coefficients, and each ancillary parameter.
Layout = Mapping[str, slice]


def make_layout(sizes: Mapping[str, int]) -> Layout:
    """Place named groups of parameters one after another in a vector."""
    layout, start = {}, 0
    for name, size in sizes.items():
        layout[name] = slice(start, start + size)
        start += size
    return layout


def linear_predictors(
    layout: Layout,
    matrices: Mapping[str, Matrix],
    offsets: Mapping[str, Array],
    vector: Array,
) -> Predictors:
    """Return ``eta``. An entry with no design matrix is an ancillary parameter."""
    eta = {
        name: matrices[name] @ vector[where] if name in matrices else vector[where][0]
        for name, where in layout.items()
    }
    return eta | {name: eta[name] + x for name, x in offsets.items() if name in eta}


def all_offsets(designs: DesignMatrices, offset: Array) -> dict[str, Array]:
    """Return the offsets of the formula, with `offset` added in the count part."""
    offsets = dict(designs.offsets)
    if not (is_broadcast(offset) and offset[0] == 0):
        offsets["count"] = offsets["count"] + offset if "count" in offsets else offset
    return offsets


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Rows whose log-probabilities come from one call to the distribution.

    The rows share the class `bounds`. If that is None, they are positive exact counts.
    """

    positions: Array
    bounds: tuple[int, float] | None
    sizes: Array
    weights: Array
    offsets: Mapping[str, Array]
    designs: Mapping[str, Matrix]
    groups: Any = None

    def eta(self, layout: Layout, vector: Array) -> Predictors:
        return linear_predictors(layout, self.designs, self.offsets, vector)

    def log_prob(
        self, distribution: Distribution, layout: Layout, vector: Array, deriv: bool
    ) -> LogProb:
        """Return each row's log-probability, unweighted."""
        return self.log_prob_at(distribution, self.eta(layout, vector), deriv)

    def log_prob_at(
        self, distribution: Distribution, eta: Predictors, deriv: bool, repeats: int = 1
    ) -> LogProb:
        """Return the log-probabilities at `eta`, which `repeats` each row."""
        if self.bounds is not None:
            return distribution.log_interval_prob(*self.bounds, eta, deriv)
        sizes = self.sizes.repeat(repeats) if repeats > 1 else self.sizes
        return distribution.logpmf_positive(sizes, eta, deriv)

    @cached_property
    def _unweighted(self) -> bool:
        return is_broadcast(self.weights) and self.weights[0] == 1

    def _weighted(self, values: Any) -> Array:
        is_ready = self._unweighted and isinstance(values, np.ndarray)
        return values if is_ready else self.weights * values

    def weighted_sum(self, values: Any, name: str = "") -> Any:
        """Return the weighted sum of `values`, times any design matrix of `name`."""
        if name in self.designs:
            return self._weighted(values) @ self.designs[name]
        if self._unweighted or not isinstance(values, np.ndarray):
            return np.add.reduce(self._weighted(values))
        return self.weights.dot(values)

    def add_hessian(
        self, matrix: Array, entries: Mapping[tuple[str, str], Any], layout: Layout
    ) -> None:
        """Add the weighted sum of row-wise second derivatives to `matrix`."""
        designs = self.designs
        for (a, b), entry in entries.items():
            # It is faster to weight the narrower of the two design matrices.
            if a in designs and (
                b not in designs
                or isinstance(designs[a], SparseDesign)
                or (
                    designs[b].shape[1] < designs[a].shape[1]
                    and not isinstance(designs[b], SparseDesign)
                )
            ):
                a, b = b, a
            cells = matrix[layout[a], layout[b]]
            if a not in designs:
                cells += self.weighted_sum(entry, b)
            elif isinstance(designs[a], SparseDesign):
                designs[a].add_cross_product(cells, self._weighted(entry))
            elif a == b:
                cells += _cross_product(designs[a].T, self._weighted(entry))
            else:
                cells += (designs[a].T * self._weighted(entry)) @ designs[b]
            if a != b:
                matrix[layout[b], layout[a]] = cells.T


def _cross_product(columns: Array, weights: Array) -> Array:
    if columns.size > 1 << 15 and weights.max() <= 0:
        # A matrix times its own transpose takes half the work.
        scaled = columns * np.sqrt(-weights)
        return -(scaled @ scaled.T)
    return (columns * weights) @ columns.T


def split_blocks(
    rows: Observations, bases: Mapping[str, Array] | None = None
) -> Iterator[RowBlock]:
    """Split the rows that have weight into blocks.

    With `bases`, only the design matrices named in it are kept, each times its basis.
    """
    # One allocation gets large pages from the system, where many small ones would not.
    dense = [x for part, x in (bases or {}).items() if not rows.designs.is_sparse(part)]
    space = np.empty(len(rows) * sum(map(len, dense)))
    for bounds, members in _by_class(rows):
        for run in slices(len(members)):
            block = rows.take(members[run])
            designs = {
                part: block.designs.matrix(part) for part in bases or block.designs
            }
            for part, basis in (bases or {}).items():
                if isinstance(designs[part], SparseDesign):
                    designs[part] = designs[part].scaled(basis)
                    continue
                size = len(basis) * len(block)
                # Contiguous columns are the fastest to weight.
                columns, space = space[:size].reshape(len(basis), -1), space[size:]
                designs[part] = np.matmul(basis.T, designs[part].T, out=columns).T
            offsets, groups = (
                all_offsets(block.designs, block.offset),
                block.designs.groups,
            )
            yield RowBlock(
                members[run],
                bounds,
                block.lower,
                block.weights,
                offsets,
                designs,
                groups,
            )


def _by_class(rows: Observations) -> Iterator[tuple[tuple[int, float] | None, Array]]:
    weighted = rows.weights > 0
    exact = (rows.lower == rows.upper) & (rows.lower > 0)
    yield None, np.flatnonzero(weighted & exact)
    rest = np.flatnonzero(weighted & ~exact)
    while len(rest):
        lower, upper = rows.lower[rest], rows.upper[rest]
        same = (lower == lower[0]) & (upper == upper[0])
        yield (int(lower[0]), float(upper[0])), rest[same]
        rest = rest[~same]


@np.errstate(all="ignore")
def evaluate(
    distribution: Distribution,
    layout: Layout,
    blocks: Iterable[RowBlock],
    vector: Array,
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, its gradient and its Hessian, from one pass."""
    size = len(vector)
    value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    for block in blocks:
        log_prob = block.log_prob(distribution, layout, vector, True)
        value += block.weighted_sum(log_prob.value)
        for name, entry in log_prob.grad.items():
            gradient[layout[name]] += block.weighted_sum(entry, name)
        block.add_hessian(hessian, log_prob.hess, layout)
    return float(value), gradient, hessian


@np.errstate(all="ignore")
def evaluate_by_row(
    distribution: Distribution,
    layout: Layout,
    blocks: Iterable[RowBlock],
    vector: Array,
    n_rows: int,
    deriv: bool = True,
    keep_sparse: bool = False,
) -> tuple[Array, Any]:
    """Return each row's unweighted log-likelihood and score; 0 if it has no weight."""
    values, gradients = np.zeros(n_rows), []
    for block in blocks:
        log_prob = block.log_prob(distribution, layout, vector, deriv)
        values[block.positions] = log_prob.value
        gradients.append((block, log_prob.grad))
    return values, row_scores(layout, gradients, n_rows, keep_sparse) if deriv else None


def row_scores(
    layout: Layout,
    gradients: Sequence[tuple[RowBlock, Mapping[str, Any]]],
    n_rows: int,
    keep_sparse: bool,
) -> Any:
    """Turn gradients in ``eta`` into scores, which may be sparse with `keep_sparse`."""
    parts = []
    for block, grad in gradients:
        ones = np.ones((len(block.weights), 1))
        designs = {name: block.designs.get(name, ones) for name in layout}
        columns = [
            (x if isinstance(x, np.ndarray) else x.tocsr())
            * (ones[:, 0] * grad.get(name, 0.0))[:, None]
            for name, x in designs.items()
        ]
        is_sparse = any(map(sparse.issparse, columns))
        parts.append(
            sparse.hstack(list(map(sparse.csr_array, columns)))
            if is_sparse
            else np.hstack(columns)
        )
    positions = np.concatenate([block.positions for block, _ in gradients])
    scores = sum_by(
        positions, sparse.vstack(parts) if is_sparse else np.vstack(parts), n_rows
    )
    return scores if keep_sparse else as_dense(scores)
