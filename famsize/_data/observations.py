"""The arrays that the likelihood reads, and the merging of identical rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from famsize._data.frame import small_span
from famsize._data.matrices import DesignMatrices
from famsize._data.sampling_units import sum_by
from famsize._typing import Array

# Up to this many rows are always merged, without testing whether that saves time.
_FEW_ROWS = 16_384
_VECTORS = ("lower", "upper", "weights", "offset", "censor_at")


@dataclass(frozen=True, eq=False)
class Observations:
    """Weighted observations of a count that lies from `lower` to `upper`, inclusive.

    Attributes
    ----------
    lower, upper : ndarray
        Equal for an exact count. ``upper`` is infinite for a right-censored count.
    weights : ndarray
        The number of observations that each row represents.
    offset : ndarray
        Added to the linear predictor of the count part. Includes log exposure.
    censor_at : ndarray
        The count from which each row is, or would have been, right-censored.
    designs : DesignMatrices
        The design matrix of each part, such as ``"count"`` and ``"zero"``.
    """

    lower: Array
    upper: Array
    weights: Array
    offset: Array
    censor_at: Array
    designs: DesignMatrices

    def __post_init__(self) -> None:
        for name in _VECTORS:
            getattr(self, name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def nobs(self) -> float:
        """The number of observations, which is the sum of the weights."""
        return float(np.sum(self.weights))

    @cached_property
    def has_covariates(self) -> bool:
        """Whether the offset or any column of a design differs between the rows."""
        varies = np.any(self.offset != self.offset[0])
        return bool(varies) or any(map(self.designs.varies, self.designs))

    def take(self, which: Array | slice, weights: Array | None = None) -> Observations:
        """Return the selected rows, with new `weights` if those are given."""
        if not isinstance(which, slice) and which.dtype == bool:
            which = np.flatnonzero(which)
        lower = self.lower[which]

        def taken(values: Array) -> Array:
            if is_broadcast(values):
                return broadcast(values[0], len(lower))
            return values[which]

        return Observations(
            lower=lower,
            upper=self.upper[which],
            weights=taken(self.weights) if weights is None else weights,
            offset=taken(self.offset),
            censor_at=taken(self.censor_at),
            designs=self.designs.take(which),
        )


def broadcast(value: float, rows: int) -> Array:
    """Return a read-only vector that repeats `value` but stores it only once."""
    return np.ndarray((rows,), float, np.float64(value).tobytes(), strides=(0,))


def is_broadcast(values: Array) -> bool:
    """Return whether a vector stores one repeated value, as `broadcast` does."""
    return values.strides == (0,) and len(values) > 0


def total_offset(size: int, offset: Array | None, exposure: Array | None) -> Array:
    total = broadcast(0.0, size) if offset is None else offset
    if exposure is None:
        return total
    with np.errstate(divide="ignore"):
        return total + np.log(exposure)


def concatenated(first: Observations, second: Observations) -> Observations:
    """Return the rows of `first` followed by the rows of `second`."""
    vectors = {k: np.append(getattr(first, k), getattr(second, k)) for k in _VECTORS}
    designs = {k: np.vstack([x, second.designs[k]]) for k, x in first.designs.items()}
    offsets = {
        part: np.append(x, second.designs.offsets[part])
        for part, x in first.designs.offsets.items()
    }
    return Observations(**vectors, designs=DesignMatrices.of(designs, offsets))


def aggregate(rows: Observations) -> Observations:
    """Merge identical rows, if that saves time. The likelihood does not change."""
    if not np.all(rows.weights > 0):
        rows = rows.take(rows.weights > 0)
    if len(rows) > _FEW_ROWS and not _has_duplicates(rows):
        return rows
    merged = _merge_duplicates(rows)
    if len(merged) <= _FEW_ROWS:
        return _with_full_matrices(merged)
    return merged if len(merged) < 0.8 * len(rows) else rows


def merged_weights(rows: Observations, weights: Array) -> tuple[Observations, Array]:
    """Merge identical rows, which have a weight in each row of `weights`."""
    used = np.flatnonzero(weights.any(axis=0))
    rows, weights = rows.take(used), weights[:, used]
    if (found := _row_codes(_varying_columns(rows), len(rows))) is None:
        return rows, weights
    _, examples, codes = np.unique(found[0], return_index=True, return_inverse=True)
    return rows.take(examples), sum_by(codes, weights.T, len(examples)).T


def canonical(rows: Observations) -> Observations:
    """Merge and sort rows, so that a frequency table and microdata simulate alike."""
    rows = _merge_duplicates(_with_full_matrices(rows))
    keys = list(_varying_columns(rows))
    return rows.take(np.lexsort(keys)) if keys else rows


def covariate_patterns(rows: Observations) -> Observations:
    """Merge the rows that differ only in the response, which is set to zero."""
    zeros = np.zeros(len(rows), dtype=np.int64)
    return canonical(replace(rows, lower=zeros, upper=zeros.astype(float)))


def _has_duplicates(rows: Observations) -> bool:
    """Estimate from 6 sqrt(n) random rows whether duplicate rows are common."""
    size = int(6 * np.sqrt(len(rows)))
    drawn = np.unique(np.random.default_rng(0).integers(len(rows), size=size))
    # If every row occurred twice, about 18 matching pairs would be expected.
    return len(drawn) - len(_merge_duplicates(rows.take(drawn))) > 8


def _with_full_matrices(rows: Observations) -> Observations:
    designs = rows.designs
    if any(map(designs.is_sparse, designs.products)):
        return rows
    return replace(
        rows, designs=DesignMatrices.of(designs, designs.offsets, designs.groups)
    )


def _merge_duplicates(rows: Observations) -> Observations:
    distinct = distinct_rows(_varying_columns(rows), rows.weights)
    return rows.take(*distinct) if distinct else rows


def _varying_columns(rows: Observations) -> Iterator[Array]:
    """Yield the columns, other than the weights, that are not constant."""
    columns = [rows.lower, rows.offset, rows.censor_at]
    if not np.array_equal(rows.lower, rows.upper):
        columns.insert(1, rows.upper)
    for values in rows.designs.factors.values():
        columns += [values] if values.ndim == 1 else list(values.T)
    columns += rows.designs.offsets.values()
    if rows.designs.groups is not None:
        columns.append(rows.designs.groups)
    return (x for x in columns if not (is_broadcast(x) or np.all(x == x[0])))


def distinct_rows(
    columns: Iterable[Array], weights: Array
) -> tuple[Array, Array] | None:
    """Return a position and the total weight of each distinct row.

    Return None if a float column has no repeated value, so that no rows can merge.
    """
    rows = len(weights)
    if (found := _row_codes(columns, rows)) is None:
        return None
    patterns, count = found
    example = np.full(count, -1)
    example[patterns] = np.arange(rows)
    occurs = example >= 0
    if is_broadcast(weights):
        return example[occurs], np.bincount(patterns, None, count)[occurs] * weights[0]
    return example[occurs], np.bincount(patterns, weights, count)[occurs]


def _row_codes(columns: Iterable[Array], rows: int) -> tuple[Array, int] | None:
    """Return a code that identical rows share, and a bound above all the codes."""
    patterns, count = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        codes, distinct = _factorize(column)
        if distinct == rows and column.dtype == float:
            return None
        if count * distinct >= 2**62:  # Renumber before int64 overflows.
            patterns, count = _factorize(patterns)
        patterns *= distinct
        patterns += codes
        count *= distinct
    if count > 4 * rows:
        patterns, count = _factorize(patterns)
    return patterns, count


def _factorize(values: Array) -> tuple[Array, int]:
    """Return non-negative codes for the values, and a bound above all the codes."""
    if span := small_span(values):
        if span.start:
            values = np.subtract(values, span.start, dtype=np.int64)
        return values, len(span)
    codes, distinct = pd.factorize(values)
    return codes, len(distinct)
