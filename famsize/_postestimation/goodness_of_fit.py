"""Tests of goodness of fit, for likelihood and classical fits alike."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from famsize._arguments import check_integer, check_rng
from famsize._display import p_text
from famsize._postestimation import tabulation
from famsize._postestimation.hypothesis import (
    ChiSquareTest,
    KolmogorovSmirnovTest,
    simulated_pvalue,
    weighted_chi2_sf,
)
from famsize._postestimation.tabulation import (
    SPARSE,
    FittedDistribution,
    Tabulation,
    pooled_starts,
)
from famsize._typing import Array

# Fewer degrees of freedom than this are left over only by weak covariates.
_LEAST_DF = 0.5
# Smirnov's critical values, to the two decimals of the tables that papers use.
_CRITICAL = {0.10: 1.22, 0.05: 1.36, 0.01: 1.63}


class GoodnessOfFitMixin:
    """The methods that check a result against its data."""

    def _fitted_distribution(self) -> FittedDistribution:
        raise NotImplementedError

    def chi2_test(self, pool_from: int | None = None) -> ChiSquareTest:
        """Test the fit with Pearson's chi-square.

        Without covariates, df is the number of cells, minus one, minus the parameters
        that are not on a boundary. With covariates, the statistic is referred to its
        asymptotic distribution (Moore 1971), and df is the mean of that distribution.

        Parameters
        ----------
        pool_from : int, optional
            Merge this size and all larger ones, and nothing else. By default,
            cells are merged until each expects 5 families.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``pvalue``, ``df``, ``adjusted_pvalue`` and the
            pooled ``table``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> test = model.fit().chi2_test()
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.3f}")
        16.33 on 11 df, p = 0.129
        """
        return chi2_test(self._fitted_distribution(), pool_from)

    def ks_test(self, n_boot: int = 999, rng: Any = None) -> KolmogorovSmirnovTest:
        """Test the fit by the largest gap between the cumulative distributions.

        Parameters
        ----------
        n_boot : int, default 999
            Samples to simulate from the fit and refit, for the p-value. With 0,
            there are only the statistic and the classical critical values.
        rng : int or Generator, optional
            The source of random numbers.

        Returns
        -------
        KolmogorovSmirnovTest
            With ``statistic``, ``pvalue`` and ``critical_values``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> round(model.fit().ks_test(n_boot=19, rng=0).statistic, 4)
        0.008
        """
        return ks_test(self._fitted_distribution(), n_boot, rng)

    def parity_progression(self) -> pd.DataFrame:
        """Return the parity progression ratios, P(Y > x given Y >= x).

        Returns
        -------
        DataFrame
            ``observed`` and ``fitted``, indexed by the label of x. Sterile families
            are among those at 0, and an open class has no ratio.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> model.fit().parity_progression().head(3).round(3)
                  observed  fitted
        children
        0            0.785   0.785
        1            0.790   0.794
        2            0.737   0.746
        """
        fitted = self._fitted_distribution()
        return tabulation.progression_frame(fitted.tabulate(fitted.all_starts))

    def tail_probability(self, size: int, given: int = 0) -> pd.Series:
        """Return the proportion of families with `size` children or more.

        Parameters
        ----------
        size : int
            The smallest family counted.
        given : int, default 0
            Count only among families of at least this size: 1 for mothers.

        Returns
        -------
        Series
            ``observed`` and ``fitted``. The observed value is NaN if a size falls
            inside an open or interval class.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> model.fit().tail_probability(5, given=1).round(3)
        observed    0.297
        fitted      0.291
        Name: P(5 or more | 1 or more), dtype: float64
        """
        return tabulation.tail_probability(self._fitted_distribution(), size, given)

    def indices(self) -> pd.DataFrame:
        """Return the dispersion and zero-inflation indices, observed and fitted.

        The indices are variance / mean and 1 + log P(0) / mean, which are 1 and 0 for a
        Poisson. In both columns, an open class is counted at its lower bound.

        Returns
        -------
        DataFrame
            Rows ``mean``, ``variance``, ``childless_fraction``, ``dispersion_index``
            and ``zero_inflation_index``; columns ``observed`` and ``fitted``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> model.fit().indices().round(3)
                              observed  fitted
        mean                     2.868   2.864
        variance                 7.220   7.309
        childless_fraction       0.215   0.215
        dispersion_index         2.518   2.552
        zero_inflation_index     0.464   0.463
        """
        return tabulation.indices(self._fitted_distribution())


def chi2_test(fit: FittedDistribution, pool_from: int | None) -> ChiSquareTest:
    """Test the fit on pooled cells."""
    cells = pooled_cells(fit, pool_from)
    *outcome, adjusted = chi2_outcome(fit, cells)
    return ChiSquareTest(
        *outcome, table=cells.frame().iloc[:, :4], adjusted_pvalue=adjusted
    )


def chi2_outcome(fit: FittedDistribution, cells: Tabulation) -> tuple[Any, ...]:
    """Return the fields of a `HypothesisTest`, and then the adjusted p-value."""
    statistic = float(np.sum(cells.residuals**2))
    free, notes = fit.free_parameters, []
    if free is not None:
        _check_df(fit, cells, len(cells.starts) - 1 - free)

    # Chernoff and Lehmann (1954), Moore (1971): a weighted sum of chi2(1) variables.
    weights = _weights(fit.residual_covariance(cells.starts), cells)
    df = float(weights.sum()) if free is None else len(cells.starts) - 1 - free
    _check_df(fit, cells, df)
    name, design = "Pearson", fit.design_covariance(cells.starts)
    if design is not None:
        effects = _weights(design, cells)
        name = "Rao-Scott adjusted"
        effect = effects.sum() / weights.sum()
        null = f"weighted sum of chi2(1), with a mean design effect of {effect:.3g}"
        pvalue = adjusted = weighted_chi2_sf(statistic, effects)
    elif free is None:
        null = "weighted sum of chi2(1) with mean df, for a fit with covariates"
        pvalue = adjusted = weighted_chi2_sf(statistic, weights)
    else:
        pvalue, null = float(chdtrc(df, statistic)), f"chi2({df})"
        adjusted = weighted_chi2_sf(statistic, weights)
        if adjusted > max(1.2 * pvalue, 1e-6):
            notes.append(
                f"chi2({df}) is the convention, but it assumes that the parameters "
                "were estimated from these pooled cells. Allowing for how the "
                f"parameters were estimated, adjusted_pvalue {p_text(adjusted)}."
            )
    if fit.ignores_zeros:
        notes.append("The zero class is left out, as the method does not fit it.")
    if sparse := int(np.sum(cells.expected < SPARSE)):
        notes.append(
            f"Cells that expect under {SPARSE:g} families: {sparse}. The p-value is "
            "only approximate. Leave pool_from out to pool them."
        )
    name = f"{name} chi-square test of fit for {fit.name}"
    return name, statistic, pvalue, df, null, tuple(notes), adjusted


def chi2_pvalue(fit: FittedDistribution) -> float:
    """Return only the p-value of `chi2_test`, or NaN if there is no test."""
    try:
        if fit.free_parameters is None or fit.is_clustered:
            return chi2_test(fit, None).pvalue
    except ValueError:
        return np.nan
    cells = pooled_cells(fit, None)
    df = len(cells.starts) - 1 - fit.free_parameters
    statistic = np.sum(cells.residuals**2)
    return float(chdtrc(df, statistic)) if df > 0 else np.nan


def pooled_cells(fit: FittedDistribution, pool_from: int | None) -> Tabulation:
    cells = fit.tabulate(fit.all_starts)
    starts = cells.starts[int(fit.ignores_zeros) :]
    if pool_from is None:
        return cells.merged(starts).without_sparse()
    return cells.merged(pooled_starts(starts, pool_from))


def _weights(covariance: Array, cells: Tabulation) -> Array:
    root = np.sqrt(np.maximum(cells.expected, 1e-300))
    scaled = covariance / root / root[:, None]
    return np.linalg.eigvalsh(scaled) if np.isfinite(scaled).all() else root * np.nan


def _check_df(fit: FittedDistribution, cells: Tabulation, df: float) -> None:
    if not df >= _LEAST_DF:
        raise ValueError(
            f"There is no chi-square test of {fit.name} here: its parameters use "
            f"up all the cells ({', '.join(cells.labels)}), which leaves no degrees of "
            "freedom. It takes more families or more classes; ks_test() needs neither."
        )


def ks_test(fit: FittedDistribution, n_boot: int, rng: Any) -> KolmogorovSmirnovTest:
    """Compare the largest gap with those of samples simulated from the fit."""
    n_boot, rng = check_integer("n_boot", n_boot, 0), check_rng(rng)
    cells = fit.cumulative_cells()
    statistic = _largest_gap(cells)
    gaps = np.array([_largest_gap(cells) for cells in fit.replicates(n_boot, rng)])
    pvalue, notes = simulated_pvalue(statistic, gaps, n_boot)
    root = float(np.sqrt(cells.observed.sum()))
    return KolmogorovSmirnovTest(
        f"Kolmogorov-Smirnov test of fit for {fit.name}",
        *(statistic, pvalue, np.nan),
        f"parametric bootstrap, {len(gaps):,} refitted samples",
        notes,
        critical_values={level: c / root for level, c in _CRITICAL.items()},
        n_boot=len(gaps),
        n_failed=n_boot - len(gaps),
    )


def _largest_gap(cells: Tabulation) -> float:
    gaps = np.cumsum(cells.observed - cells.expected)
    return float(np.abs(gaps).max() / cells.observed.sum())
