"""The variance of a total, from clusters in strata or from replicate weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from famsize._data.frame import InputData
from famsize._data.matrices import slices
from famsize._typing import Array

_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class Clusters:
    """The sampling units of one stage, drawn within strata.

    Attributes
    ----------
    unit : ndarray
        The unit of each fitted row.
    copies, stratum : ndarray
        The number of identical units that each unit represents, and its stratum. A row
        of an unclustered frequency table represents several units.
    size : ndarray
        The number of units in each stratum, including units with no fitted row.
    lonely : str
        The treatment of a stratum with one unit: ``"adjust"`` or ``"certainty"``.
    scale : ndarray or float
        The factor on each stratum's variance, from the sampling fractions.
    within : Clusters or None
        The next stage, whose strata are the units of this one.
    """

    unit: Array
    copies: Array
    stratum: Array
    size: Array
    lonely: str = "certainty"
    scale: Any = 1.0
    within: Clusters | None = None

    @classmethod
    def of(cls, codes: Array, used: Array) -> Clusters:
        """Return unstratified clusters, from the codes of the rows that are `used`."""
        unit = np.zeros(len(used), dtype=np.intp)
        unit[used] = pd.factorize(codes[used], sort=True)[0]
        count = unit.max() + 1
        return cls(unit, np.ones(count), np.zeros(count, np.intp), np.array([count]))

    @property
    def units(self) -> float:
        """The number of units that contain fitted observations."""
        return float(self.copies.sum())

    @property
    def strata(self) -> int:
        return len(self.size)

    def variance(self, values: Any) -> Array:
        """Return the covariance matrix of the column totals of weighted `values`."""
        totals = sum_by(self.unit, values, len(self.copies))
        several = self.size > 1
        # A stratum with one unit is centred at zero, the overall mean of the scores.
        means = as_dense(sum_by(self.stratum, totals, len(self.size)))
        means *= (several / self.size)[:, None]
        factor = np.full(len(self.size), float(self.lonely == "adjust"))
        factor[several] = self.size[several] / (self.size[several] - 1)
        factor *= self.scale
        variance = (means.T * (self._unfitted_units() * factor)) @ means
        for run in slices(len(self.copies), _CELLS_AT_ONCE // len(variance)):
            copies, stratum = self.copies[run], self.stratum[run]
            deviations = as_dense(totals[run]) / copies[:, None] - means[stratum]
            deviations *= np.sqrt(copies * factor[stratum])[:, None]
            variance += deviations.T @ deviations
        return variance + self.within.variance(values) if self.within else variance

    def resample(self, rng: np.random.Generator, outer: Any = 1.0) -> Array:
        """Draw a multiplier for each row's weight, by the Rao-Wu (1988) bootstrap.

        `outer` is the mean square of each row's multiplier at the earlier stages.
        """
        multipliers, unfitted = np.ones(len(self.copies)), self._unfitted_units()
        for members, size, others in zip(
            self._members, self.size, unfitted, strict=True
        ):
            if size > 1:
                draws = max(round(size) - 1, 1)
                probs = np.append(self.copies[members], others) / size
                drawn = rng.multinomial(draws, probs / probs.sum())[:-1]
                multipliers[members] = drawn * size / draws / self.copies[members]
            elif self.lonely == "adjust":
                multipliers[members] = 2 * rng.integers(2)
        if not np.ndim(self.scale):
            return multipliers[self.unit]
        scale = self.scale[self.stratum][self.unit]
        own = 1 + np.sqrt(scale / outer) * (multipliers[self.unit] - 1)
        return own * self.within.resample(rng, outer + scale) if self.within else own

    @cached_property
    def _members(self) -> list[Array]:
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])

    def _unfitted_units(self) -> Array:
        return np.maximum(self.size - np.bincount(self.stratum, self.copies), 0.0)


@dataclass(frozen=True, eq=False)
class Replicates:
    """Replicate weights, as `ratios` to the full weight with a row for each replicate.

    Attributes
    ----------
    scales : ndarray
        The factor on each replicate's squared deviation.
    mse : bool
        Whether deviations are from the full estimate, and not from the replicates'
        mean.
    units : float
        The rank of the weights. As in R's survey package, the design has one degree of
        freedom fewer.
    """

    ratios: Array
    scales: Array
    mse: bool
    units: float
    strata = 1

    def variance(self, values: Any) -> Array:
        """Return the covariance matrix of the column totals of weighted `values`."""
        factor = self.factor(self.changes(values))
        return factor @ factor.T

    def changes(self, values: Any) -> Array:
        """Return each replicate's totals minus those of the full sample."""
        return self.ratios @ values - np.ones(values.shape[0]) @ values

    def factor(self, changes: Array) -> Array:
        """Return C, where C C' is the covariance, from each replicate's `changes`."""
        centre = 0.0 if self.mse else changes[self.scales > 0].mean(axis=0)
        return (changes - centre).T * np.sqrt(self.scales)


SamplingUnits = Clusters | Replicates


def read_clusters(
    data: InputData, groups: Any, positions: Array, used: Array
) -> Clusters:
    """Return unstratified clusters for the rows at `positions` that are `used`."""
    unlabelled = np.ndim(groups) == 1 and not isinstance(groups, pd.Series)
    if unlabelled and len(groups) == len(positions):
        # Accept one value per row kept, which is what statsmodels requires.
        column = pd.Series(groups, positions, name="groups")[used]
    else:
        column = data.per_row_at("groups", groups, positions[used])
    codes = np.zeros(len(positions), dtype=np.intp)
    codes[used] = label_codes(data, "groups", column)
    if not codes.any():
        raise ValueError(
            "groups puts every family in one cluster, which gives no standard errors. "
            "Name the column that identifies the clusters."
        )
    return Clusters.of(codes, used)


def label_codes(data: InputData, role: str, column: pd.Series) -> Array:
    """Return the codes of the sorted labels; raise ValueError if a label is missing."""
    codes = pd.factorize(column, sort=True)[0]
    remedy = "Every family fitted needs one. Fill it in, or leave the row out."
    data.raise_if(role, column, codes < 0, remedy)
    return codes


def sum_by(codes: Array, values: Any, length: int) -> Any:
    """Add up the rows of a dense or sparse matrix that have the same code."""
    rows = len(codes)
    indicators = sparse.csc_array(
        (np.ones(rows), codes, np.arange(rows + 1)), (length, rows)
    )
    totals = indicators @ values
    return totals.tocsr() if sparse.issparse(totals) else totals


def as_dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values
