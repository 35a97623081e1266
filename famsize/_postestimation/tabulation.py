"""Observed and expected frequencies, for likelihood and classical fits alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from famsize._arguments import LARGEST_SIZE, check_integer
from famsize._data.labels import Bounds, format_label
from famsize._data.response import class_starts, first_overlap
from famsize._typing import Array

#: A cell that expects fewer families is too sparse for a chi-square test.
SPARSE = 5.0


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Cells that begin at the sizes `starts`; the last takes the whole tail."""

    name: str
    starts: Array
    observed: Array
    expected: Array

    @property
    def labels(self) -> pd.Index:
        """The cells' names: "0", ..., "5-9", "10+"."""
        labels = map(format_label, self.starts, [*(self.starts[1:] - 1), np.inf])
        return pd.Index(list(labels), name=self.name)

    def merged(self, starts: Array) -> Tabulation:
        """Join cells, so that they begin only at `starts`; drop any before those."""
        cuts = np.searchsorted(self.starts, starts)
        return replace(
            self,
            starts=starts,
            observed=np.add.reduceat(self.observed, cuts),
            expected=np.add.reduceat(self.expected, cuts),
        )

    def without_sparse(self) -> Tabulation:
        """Pool the upper tail by Sinha and Kumar's rule, then the sparse cells below.

        The tail starts where cells first expect too few for good, or as much earlier
        as it takes to be large enough itself.
        """
        expected = self.expected
        full = np.flatnonzero(expected[:-1] >= SPARSE)
        tails = np.cumsum(expected[::-1])[::-1]
        last = max(int(np.sum(tails >= SPARSE)) - 1, 0)
        # A long thin tail is worth several cells, or it would hide most of the data.
        if len(full) and tails[full[-1] + 1] < max(0.2 * tails[0], 3 * SPARSE):
            last = min(last, full[-1] + 1)
        cuts, gathered = [0], 0.0
        for cell in range(last):
            gathered += expected[cell]
            if gathered >= SPARSE:
                cuts.append(cell + 1)
                gathered = 0.0
        return self.merged(self.starts[cuts])

    @property
    def misfit(self) -> float:
        """The proportion of the families that the fit puts in the wrong cell."""
        gaps = np.abs(self.observed - self.expected)
        return float(gaps.sum() / 2 / self.observed.sum())

    @property
    @np.errstate(all="ignore")
    def residuals(self) -> Array:
        """Pearson's residuals."""
        gaps = self.observed - self.expected
        return np.where(gaps == 0, 0.0, gaps / np.sqrt(self.expected))

    def frame(self) -> pd.DataFrame:
        """Return the frequency table that users see."""
        observed, expected = self.observed, self.expected
        return pd.DataFrame(
            {
                "observed": observed,
                "expected": expected,
                "difference": observed - expected,
                "pearson_residual": self.residuals,
                "observed_share": observed / observed.sum(),
                "expected_share": expected / observed.sum(),
            },
            index=self.labels,
        )


def count_by_cell(starts: Array, sizes: Array, families: Array) -> Array:
    """Add up the families whose size falls in each cell."""
    cells = np.searchsorted(starts, sizes, side="right") - 1
    return np.bincount(cells, families, minlength=len(starts))


def pooled_starts(starts: Array, pool_from: int | None) -> Array:
    """Make `pool_from` the start of the last cell."""
    if pool_from is None:
        return starts
    if isinstance(pool_from, Real) and pool_from >= starts[-1]:
        return starts
    if not isinstance(pool_from, Real) or pool_from not in starts[1:]:
        raise ValueError(
            f"pool_from must be a size where a class begins, above {starts[0]} and up "
            f"to {starts[-1]}; got {pool_from!r}."
        )
    return starts[starts <= pool_from]


class FittedDistribution(ABC):
    """A fitted distribution of family size, and the families it was fitted to.

    With covariates, the distribution is the average over those families.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The model or method."""

    @property
    @abstractmethod
    def classes(self) -> Sequence[Bounds]:
        """The classes that the sizes were recorded in."""

    @property
    @abstractmethod
    def support_min(self) -> int:
        """0, or 1 if the childless were not recorded."""

    @property
    @abstractmethod
    def free_parameters(self) -> int | None:
        """The degrees of freedom that fitting uses up; None with covariates."""

    @property
    def ignores_zeros(self) -> bool:
        """Whether there is a zero class that the estimates do not depend on."""
        return False

    @property
    def is_clustered(self) -> bool:
        """Whether the sample has clusters or a survey design."""
        return False

    @abstractmethod
    def tabulate(self, starts: Array) -> Tabulation:
        """Count all the families, sterile ones too, in cells that split no class."""

    @abstractmethod
    def shares(self, starts: Array, fertile: bool) -> Array:
        """Return the fitted proportions in cells, of all families or of the fertile."""

    @abstractmethod
    def moments(self, fertile: bool) -> tuple[float, float]:
        """Return the fitted mean and variance, among all families or the fertile."""

    @abstractmethod
    def residual_covariance(self, starts: Array) -> Array:
        """Return the asymptotic covariance of observed minus expected frequencies."""

    def design_covariance(self, starts: Array) -> Array | None:
        """Return the residual covariance under clusters or a survey design, if any."""
        return None

    @abstractmethod
    def cumulative_cells(self) -> Tabulation:
        """Return the cells that a Kolmogorov-Smirnov test accumulates."""

    @abstractmethod
    def replicates(self, n_boot: int, rng: np.random.Generator) -> Iterator[Tabulation]:
        """Simulate and refit the data, and yield `cumulative_cells` of each success."""

    @cached_property
    def starts(self) -> Array:
        """Where the rows of the frequency table begin."""
        return class_starts(self.classes, self.support_min)

    @property
    def open_ended(self) -> bool:
        """Whether the largest families were recorded only as "that many or more"."""
        return any(upper == np.inf for _, upper in self.classes)

    @property
    def all_starts(self) -> Array:
        """`starts`, and one empty cell more if the last class is not open."""
        if self.open_ended:
            return self.starts
        return np.append(self.starts, int(max(b for _, b in self.classes)) + 1)


def stack_groups(index: pd.Index, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the groups' tables, which have the same rows, under the groups' labels."""
    keys = index.repeat(len(tables[0]))
    levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
    stacked = pd.concat(tables)
    return stacked.set_axis(pd.MultiIndex.from_arrays([*levels, stacked.index]))


def progression_frame(cells: Tabulation) -> pd.DataFrame:
    """Return the proportion of the families reaching each class who go beyond it."""
    columns = {"observed": cells.observed, "fitted": cells.expected}
    ratios = {name: progression_ratios(families) for name, families in columns.items()}
    return pd.DataFrame(ratios, index=cells.labels[:-1])


@np.errstate(invalid="ignore")
def progression_ratios(families: Array) -> Array:
    reached = np.cumsum(families[::-1])[::-1]
    return reached[1:] / reached[:-1]


def tail_probability(fit: FittedDistribution, size: int, given: int) -> pd.Series:
    """Return P(Y >= size given Y >= given)."""
    size, given = check_integer("size", size, 0), check_integer("given", given, 0)
    if not given <= size <= LARGEST_SIZE:
        raise ValueError(
            f"size must lie from given ({given}) to {LARGEST_SIZE:,}; got {size}."
        )
    cells = fit.tabulate(fit.all_starts)

    def at_least(bound: int) -> Array:
        if bound <= fit.support_min:
            return np.array([1.0, 1.0])
        splits_none = bound in cells.starts or (
            bound > cells.starts[-1] and not fit.open_ended
        )
        seen = cells.observed[cells.starts >= bound].sum() / cells.observed.sum()
        fitted = fit.shares(np.array([fit.support_min, bound]), False)[1]
        return np.array([seen if splits_none else np.nan, fitted])

    with np.errstate(invalid="ignore"):
        values = at_least(size) / at_least(given)
    name = f"P({size} or more" + (f" | {given} or more)" if given else ")")
    return pd.Series(values, ["observed", "fitted"], name=name)


def indices(fit: FittedDistribution) -> pd.DataFrame:
    """Return the moments and two indices, treating an open class alike in both."""
    cells = fit.tabulate(fit.all_starts)
    wide = np.flatnonzero(np.diff(cells.starts) > 1)
    if len(wide):
        label = format_label(cells.starts[wide[0]], cells.starts[wide[0] + 1] - 1)
        raise ValueError(
            f"{cells.name!r} has the class {label!r}, so its mean and variance are "
            "not known. Use frequency_table() or chi2_test() to check the fit."
        )
    if first_overlap(fit.classes):
        raise ValueError(
            f"{cells.name!r} is censored at more than one size, so its mean and "
            "variance are not known. Use frequency_table() or chi2_test()."
        )
    total = cells.observed.sum()
    fitted = fit.moments(False)
    if fit.open_ended:
        fitted = table_moments(cells.starts, cells.expected, ddof=0)
    columns = {
        "observed": (table_moments(cells.starts, cells.observed), cells.observed[0]),
        "fitted": (fitted, cells.expected[0]),
    }
    return pd.DataFrame(
        {
            name: shape_indices(*moments, np.nan if fit.support_min else zeros / total)
            for name, (moments, zeros) in columns.items()
        }
    )


def table_moments(sizes: Array, families: Array, ddof: int = 1) -> tuple[float, float]:
    """Return the mean and the variance of a frequency table."""
    total = families.sum()
    mean = families @ sizes / total
    divisor = total - ddof if total > ddof + 1e-9 else np.nan
    return float(mean), float(families @ (sizes - mean) ** 2 / divisor)


@np.errstate(all="ignore")
def shape_indices(mean: float, variance: float, childless: float) -> dict[str, float]:
    """Return the moments with the two indices, which are 1 and 0 for a Poisson."""
    return {
        "mean": mean,
        "variance": variance,
        "childless_fraction": childless,
        "dispersion_index": np.divide(variance, mean),
        "zero_inflation_index": 1 + np.log(childless) / mean,
    }
