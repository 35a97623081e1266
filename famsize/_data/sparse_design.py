"""A design matrix with many indicator columns, which are never written out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from famsize._typing import Array


class Indicators(NamedTuple):
    """Columns with at most one entry in each row: its position and its value."""

    columns: slice
    codes: Array
    values: Array

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    def sums(self, weights: Array) -> Array:
        return np.bincount(self.codes, weights * self.values, self.width)


@dataclass(frozen=True, eq=False)
class SparseDesign:
    """The `dense` columns at the positions `columns`, and some `indicators`.

    It can stand for an array in ``design @ x``, ``weights @ design`` and
    ``design[rows]``.
    """

    dense: Array
    columns: Array
    indicators: list[Indicators]
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        width = len(self.columns) + sum(x.width for x in self.indicators)
        return len(self.dense), width

    def __len__(self) -> int:
        return len(self.dense)

    def __getitem__(self, rows: Any) -> SparseDesign:
        taken = [Indicators(j, a[rows], b[rows]) for j, a, b in self.indicators]
        return replace(self, dense=self.dense[rows], indicators=taken)

    def __matmul__(self, right: Array) -> Array:
        product = self.dense @ right[self.columns]
        for columns, codes, values in self.indicators:
            product += (right[columns][codes].T * values).T
        return product

    def __rmatmul__(self, weights: Array) -> Array:
        if weights.ndim > 1:
            return np.array([row @ self for row in weights])
        sums = np.empty(self.shape[1])
        sums[self.columns] = weights @ self.dense
        for own in self.indicators:
            sums[own.columns] = own.sums(weights)
        return sums

    def add_cross_product(self, matrix: Array, weights: Array) -> None:
        """Add X' diag(weights) X to `matrix`."""
        weighted = self.dense.T * weights
        matrix[np.ix_(self.columns, self.columns)] += weighted @ self.dense
        for n, own in enumerate(self.indicators):
            mixed = np.reshape([own.sums(x) for x in weighted], (-1, own.width))
            matrix[self.columns, own.columns] += mixed
            matrix[own.columns, self.columns] += mixed.T
            diagonal = np.arange(own.columns.start, own.columns.stop)
            matrix[diagonal, diagonal] += own.sums(weights * own.values)
            for other in self.indicators[:n]:
                cells = np.bincount(
                    own.codes * other.width + other.codes,
                    weights * own.values * other.values,
                    own.width * other.width,
                ).reshape(own.width, -1)
                matrix[own.columns, other.columns] += cells
                matrix[other.columns, own.columns] += cells.T

    def scaled(self, basis: Array) -> SparseDesign:
        """Return ``self @ basis``, where `basis` mixes only the dense columns."""
        dense = (basis[np.ix_(self.columns, self.columns)].T @ self.dense.T).T
        scales = np.diag(basis)
        indicators = [
            Indicators(j, codes, values * scales[j][codes])
            for j, codes, values in self.indicators
        ]
        return SparseDesign(dense, self.columns, indicators)

    def squared_lengths(self) -> Array:
        squares = sum(x.values**2 for x in self.indicators)
        return np.einsum("ij,ij->i", self.dense, self.dense) + squares

    def entries(self) -> tuple[Array, Array]:
        """Return the entries of each row that can differ from 0, and their columns."""
        rows, own = len(self), self.indicators
        values = np.column_stack([self.dense, *(x.values for x in own)])
        columns = np.column_stack(
            [
                np.tile(self.columns, (rows, 1)),
                *(x.codes + x.columns.start for x in own),
            ]
        )
        return values, columns

    def tocsr(self) -> Any:
        values, columns = self.entries()
        starts = np.arange(len(self) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), self.shape)


#: A design matrix in either form.
Matrix = Any
