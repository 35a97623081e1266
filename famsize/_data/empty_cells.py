"""Interactions with empty cells, which have fewer coefficients than columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from famsize._data.matrices import DesignMatrices, Product
from famsize._data.observations import distinct_rows
from famsize._display import listed
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


@dataclass(frozen=True)
class ReducedPart:
    """A part of the design without the columns that empty cells make redundant.

    Attributes
    ----------
    widths : list of int
        The number of columns that each term keeps.
    empty : list of (list of str, ndarray)
        For each term that lost a column: its categorical factors, and an array with one
        axis for each of them that marks the empty cells.
    """

    names: list[str]
    products: list[Product]
    widths: list[int]
    empty: list[tuple[list[str], Array]]

    def in_empty_cell(self, matrices: DesignMatrices) -> Array:
        """Mark the rows whose combination of categories was not in the data."""
        return np.any(
            [
                cells[tuple(matrices.factors[code] for code in codes)]
                for codes, cells in self.empty
            ],
            axis=0,
        )


def reduce_part(
    part: str, info: patsy.DesignInfo, matrices: DesignMatrices
) -> ReducedPart | None:
    """Drop the last columns that empty cells make redundant, as R does, and warn."""
    empty = {term: _empty_cells(info, term, matrices) for term in info.terms}
    empty = {term: found for term, found in empty.items() if found[1].any()}
    if not empty:
        return None
    terms = [term for term, subterms in info.term_codings.items() for _ in subterms]
    products = matrices.products[part]
    independent = _independent_columns(products, matrices)
    names, kept, widths = list[str](), list[Product](), dict.fromkeys(info.terms, 0)
    start = 0
    for term, product, keep in zip(terms, products, independent, strict=True):
        shape = [(matrices.factors[k] if c is None else c).shape[1] for k, c in product]
        positions = start + np.arange(np.prod(shape, dtype=int)).reshape(
            shape, order="F"
        )
        start += positions.size
        pieces = [(product, positions)]
        if term in empty and not keep.all():
            pieces = [
                x for x, k in zip(_split(product, positions), keep, strict=True) if k
            ]
        for piece, columns in pieces:
            kept.append(piece)
            names += [info.column_names[j] for j in np.ravel(columns, order="F")]
            widths[term] += np.size(columns)
    reduced = []
    for term, (codes, cells) in empty.items():
        if lost := [x for x in info.column_names[info.slice(term)] if x not in names]:
            reduced.append((codes, cells))
            levels = {f.code: x.categories for f, x in info.factor_infos.items()}
            labels = [
                tuple(levels[code][i] for code, i in zip(codes, cell, strict=True))
                for cell in np.argwhere(cells)
            ]
            warn(
                f"In the {part}-part term {term.name()!r}, no family is in the cell(s) "
                f"{listed(labels, 5)}. The column(s) {listed(lost, 5)} therefore "
                "cannot be estimated and are dropped, which changes the meaning of the "
                "other coefficients. Merge categories to avoid this.",
                DataWarning,
            )
    return ReducedPart(names, kept, list(widths.values()), reduced) if reduced else None


def _empty_cells(
    info: patsy.DesignInfo, term: patsy.Term, matrices: DesignMatrices
) -> tuple[list[str], Array]:
    levels: Mapping[str, Any] = {
        f.code: info.factor_infos[f].categories
        for f in term.factors
        if info.factor_infos[f].type == "categorical"
    }
    if len(levels) < 2:
        return [], np.zeros(0, dtype=bool)
    cells = np.ones([len(x) for x in levels.values()], dtype=bool)
    cells[tuple(matrices.factors[code] for code in levels)] = False
    return list(levels), cells


def _independent_columns(
    products: Sequence[Product], matrices: DesignMatrices
) -> list[Array]:
    """Mark the columns of each product's categorical factors that add to earlier ones.

    Only products with the same numeric factors are compared with each other.
    """
    codes = {k: x for k, x in matrices.factors.items() if x.ndim == 1}
    distinct = distinct_rows(codes.values(), np.ones(matrices.rows))
    assert distinct is not None
    cells = {name: x[distinct[0]] for name, x in codes.items()}
    bases: dict[frozenset[str], Array] = {}
    marks = []
    for product in products:
        numeric = frozenset(name for name, coding in product if coding is None)
        basis = bases.get(numeric, np.empty((0, len(distinct[0]))))
        categorical = [factor for factor in product if factor[0] not in numeric]
        columns = DesignMatrices(len(distinct[0]), cells, {"": [categorical]})[""].T
        keep = np.zeros(len(columns), dtype=bool)
        for j, column in enumerate(columns):
            residual = column - (basis @ column) @ basis
            residual -= (basis @ residual) @ basis
            length = np.linalg.norm(residual)
            if length > 1e-9 * np.linalg.norm(column):
                keep[j], basis = True, np.vstack([basis, residual / length])
        bases[numeric] = basis
        marks.append(keep)
    return marks


def _split(product: Product, positions: Array) -> Iterator[tuple[Product, Array]]:
    """Yield a product for each column of the categories, with its positions."""
    shape = [1 if coding is None else coding.shape[1] for _, coding in product]
    for backwards in np.ndindex(*shape[::-1]):
        pairs = list(zip(product, backwards[::-1], strict=True))
        piece = [(name, c if c is None else c[:, [j]]) for (name, c), j in pairs]
        where = tuple(slice(None) if c is None else j for (_, c), j in pairs)
        yield piece, positions[where]
