"""The design matrices of some rows, held as the values of their factors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from famsize._data.sparse_design import Indicators, Matrix, SparseDesign
from famsize._typing import Array

#: A product of factors, as pairs of a name and a contrast matrix (None for a numeric
#: factor). The empty product is the intercept.
Product = Sequence[tuple[str, Array | None]]
#: Temporary arrays with this many rows fit in the processor's cache.
BLOCK_ROWS = 16_000
# From this many indicator columns, sums by level are faster than matrix products.
_MANY_LEVELS = 25
#: For each factor of a product: the column and the value of each level, and the width.
_Coding = list[tuple[str, Array | None, Array | None, int]]


def slices(rows: int, size: int = BLOCK_ROWS) -> Iterator[slice]:
    """Yield the slices that divide `rows` rows into blocks."""
    return (slice(start, start + size) for start in range(0, rows, size))


class DesignMatrices(Mapping[str, Array]):
    """The design matrix of each part, stored as the values of its factors.

    A categorical factor then takes one byte per row, however many columns it makes, and
    identical rows can be merged before any matrix is built.

    Attributes
    ----------
    factors : mapping
        Level codes for a categorical factor, and a 2-D float array for a numeric one.
    offsets : mapping
        The sum of the ``offset()`` terms of each part that has any.
    groups : ndarray or None
        The code of each row's group, if the model has a random intercept.
    """

    def __init__(
        self,
        rows: int,
        factors: Mapping[str, Array],
        products: Mapping[str, Sequence[Product]],
        offsets: Mapping[str, Array] | None = None,
        groups: Array | None = None,
    ) -> None:
        self.rows, self.factors, self.products = rows, factors, products
        self.offsets, self.groups = offsets or {}, groups
        self._built: dict[str, Array] = {}
        # This depends only on the products, so selections of the rows share it.
        self._codings: dict[str, list[_Coding | None]] = {}

    @classmethod
    def of(
        cls,
        matrices: Mapping[str, Array],
        offsets: Mapping[str, Array] | None = None,
        groups: Array | None = None,
    ) -> DesignMatrices:
        """Wrap design matrices that are already built."""
        rows = len(next(iter(matrices.values())))
        products = {part: [[(part, None)]] for part in matrices}
        return cls(rows, dict(matrices), products, offsets, groups)

    def __len__(self) -> int:
        return len(self.products)

    def __iter__(self) -> Iterator[str]:
        return iter(self.products)

    def __contains__(self, part: object) -> bool:
        return part in self.products

    def __getitem__(self, part: str) -> Array:
        if part not in self._built:
            self._built[part] = self._dense(self.products[part])
            self._built[part].flags.writeable = False
        return self._built[part]

    def _dense(self, products: Sequence[Product]) -> Array:
        # Column-major order is the fastest to build and to scale.
        columns = [self._columns(x) for x in products] or [np.empty((0, self.rows))]
        return (np.concatenate(columns) if columns[1:] else columns[0]).T

    def _columns(self, product: Product) -> Array:
        result = None
        for name, coding in product:
            values = self.factors[name]
            new = values.T if coding is None else coding.T.take(values, axis=1)
            if result is not None:
                # As in patsy and R, the first factor's columns change fastest.
                size = len(new) * len(result)
                new = (new[:, None] * result).reshape(size, self.rows)
            result = new
        return np.ones((1, self.rows)) if result is None else result

    def _widths(self, product: Product) -> list[int]:
        return [(self.factors[k] if c is None else c).shape[1] for k, c in product]

    def _sparse_codings(self, part: str) -> list[_Coding | None]:
        """Return the coding of each product of `part` that is many indicators."""

        def coding(product: Product) -> _Coding | None:
            widths = self._widths(product)
            if part != "count" or math.prod(widths) < _MANY_LEVELS:
                return None
            found: _Coding = []
            for (name, contrast), width in zip(product, widths, strict=True):
                if contrast is None and width == 1:
                    found.append((name, None, None, 1))
                elif contrast is None or np.count_nonzero(contrast, axis=1).max() > 1:
                    return None
                else:
                    columns = np.abs(contrast).argmax(axis=1)
                    found.append((name, columns, contrast.sum(axis=1), width))
            return found

        if part not in self._codings:
            self._codings[part] = list(map(coding, self.products[part]))
        return self._codings[part]

    def is_sparse(self, part: str) -> bool:
        return any(self._sparse_codings(part))

    def matrix(self, part: str) -> Matrix:
        """Return a part's design matrix, as a `SparseDesign` if it has many levels."""
        if not self.is_sparse(part):
            return self[part]
        dense, positions, indicators, start = [], list[int](), [], 0
        for product, coding in zip(
            self.products[part], self._codings[part], strict=True
        ):
            end = start + math.prod(self._widths(product))
            if coding:
                indicators.append(Indicators(slice(start, end), *self._entries(coding)))
            else:
                dense.append(product)
                positions += range(start, end)
            start = end
        return SparseDesign(
            self._dense(dense), np.array(positions, np.intp), indicators
        )

    def _entries(self, coding: _Coding) -> tuple[Array, Array]:
        codes, values, stride = np.zeros(self.rows, np.intp), np.ones(self.rows), 1
        for name, columns, entries, width in coding:
            factor = self.factors[name]
            if columns is None or entries is None:
                values *= factor[:, 0]
            else:
                codes += stride * columns.take(factor)
                values *= entries.take(factor)
            stride *= width
        return codes, values

    def take(self, which: Array | slice) -> DesignMatrices:
        """Return the rows selected by positions, a slice or a boolean mask."""
        if isinstance(which, slice):
            rows = len(range(self.rows)[which])
        else:
            which = np.flatnonzero(which) if which.dtype == bool else which
            rows = len(which)
        taken = DesignMatrices(
            rows,
            {name: _take_rows(x, which) for name, x in self.factors.items()},
            self.products,
            {part: x[which] for part, x in self.offsets.items()},
            None if self.groups is None else self.groups[which],
        )
        taken._codings = self._codings
        return taken

    def with_groups(self, groups: Array | None) -> DesignMatrices:
        return DesignMatrices(
            self.rows, self.factors, self.products, self.offsets, groups
        )

    def constants(self) -> DesignMatrices:
        """Return the design in which each part has only a constant and its offset."""
        products: dict[str, list[Product]] = {part: [[]] for part in self}
        return DesignMatrices(self.rows, {}, products, self.offsets, self.groups)

    def varies(self, part: str) -> bool:
        """Return whether any column or the offset of a part differs between rows."""
        names = {name for product in self.products[part] for name, _ in product}
        if part in self.offsets and np.any(self.offsets[part] != self.offsets[part][0]):
            return True
        if not any(np.any(self.factors[k] != self.factors[k][0]) for k in names):
            return False
        first = self.first_row(part)
        return any(np.any(self.take(x)[part] != first) for x in slices(self.rows, 2000))

    def first_row(self, part: str) -> Array:
        return self.take(slice(1))[part][0]

    def constant_column(self, part: str) -> int | None:
        """Return the position of the constant column of `part`, or None."""
        if not self.products[part][0]:
            return 0
        first = self.first_row(part)
        constant = first != 0
        for rows in slices(self.rows):
            if constant.any():
                constant &= (self.take(rows)[part] == first).all(axis=0)
        return int(constant.argmax()) if constant.any() else None


def _take_rows(values: Array, which: Array | slice) -> Array:
    if isinstance(which, slice) or not values.flags.c_contiguous:
        # take() would first copy the whole array.
        return values[which]
    return values.take(which, axis=0)
