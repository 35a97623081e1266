"""The results of a classical estimator: inference, summary and goodness of fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from famsize._arguments import normal_quantile
from famsize._data.labels import Bounds
from famsize._data.parity_table import ParityTable
from famsize._data.response import missing_codes_note
from famsize._data.weights import shares_note
from famsize._display import count, interval_heads, number, progress
from famsize._postestimation import derived
from famsize._postestimation.childless import childless_frame
from famsize._postestimation.goodness_of_fit import GoodnessOfFitMixin
from famsize._postestimation.notes import dropped_notes, not_stated_note
from famsize._postestimation.simulation import round_weights
from famsize._postestimation.tables import CountSummary, SummaryTable
from famsize._postestimation.tabulation import (
    FittedDistribution,
    Tabulation,
    count_by_cell,
    pooled_starts,
)
from famsize._typing import Array
from famsize.classical import _equations
from famsize.classical._equations import QUANTITIES, Estimate, Zeros, sum_matrix

# A bias of this many standard errors lowers the coverage of a 95% interval to 92%.
_MOST_BIAS = 0.5
# If this many families are expected, the probability of observing none is under 1%.
_MAX_EXPECTED_ABSENT = 5.0
_NB_LABELS = {
    "k": "k",
    "p": "p",
    "alpha": "alpha = 1 / k",
    "mean": "mean",
    "variance": "variance",
    "prob_zero": "P(0) = p^k",
}
_CHILDLESS_LABELS = {
    "sterile_fraction": "sterile fraction",
    "sterile_count": "sterile families",
    "fertile_childless": "childless by chance",
    "n_fertile": "fertile families",
}


class ClassicalResults(GoodnessOfFitMixin):
    """A negative binomial fitted to a table by one of the classical methods.

    Attributes
    ----------
    method : str
        The name of the estimator, such as ``"rider"``.
    nobs : float
        The number of observations (families) in the table.
    k, p, alpha : float
        The parameters of ``scipy.stats.nbinom(k, p)``, and the dispersion 1 / k.
    mean, variance, prob_zero : float
        The moments and P(0) of the fertile families' untruncated distribution.
    n_fertile, fertile_childless : float
        The estimated numbers of fertile families, and of fertile families with no
        children. Both are NaN for `moments`, which has no structural zeros.
    sterile_count, sterile_fraction : float
        The number of structural zeros, and its proportion of `nobs`. Both can be
        negative. Both are NaN for `moments`, and for a table with no zero class.
    """

    k: float
    p: float
    alpha: float
    mean: float
    variance: float
    prob_zero: float
    n_fertile: float
    fertile_childless: float
    sterile_count: float
    sterile_fraction: float

    def __init__(
        self, estimate: Estimate, table: ParityTable, notes: list[str]
    ) -> None:
        self._estimate, self._table, self._notes = estimate, table, notes
        self.method, self.nobs = estimate.method.name, table.total
        vars(self).update(zip(QUANTITIES, estimate.values().tolist(), strict=True))

    def __repr__(self) -> str:
        text = f"k = {self.k:.5g}, p = {self.p:.5g}"
        if self._estimate.splits_childless:
            text += f", sterile fraction {self.sterile_fraction:.4g}"
        return f"<{self.method} estimates: {text}; see summary()>"

    def _fitted_distribution(self) -> _ClassicalDistribution:
        return _ClassicalDistribution(self._estimate, self._table)

    def summary(self, alpha: float = 0.05) -> CountSummary:
        """Summarise the estimates, with delta-method standard errors and notes.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence level is 1 - alpha.

        Returns
        -------
        Summary
            Tables that print as text, and display as HTML in a notebook.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> print(result.summary())
                            Waller, Rao and Li's iterated moments
        ==============================================================================
        Method:                           waller  No. Families:                  2,393
        Std. errors:                delta method  No. Childless:                   514
        <BLANKLINE>
        The childless
                                                estimate   std err    [0.025    0.975]
        ------------------------------------------------------------------------------
        sterile fraction                         0.10959   0.01328   0.08357   0.13562
        sterile families                           262.3      31.8     200.0     324.5
        childless by chance                        251.7      22.4     207.9     295.6
        fertile families                         2,130.7      31.8   2,068.5   2,193.0
        <BLANKLINE>
        Negative binomial of fertile families
                                                estimate   std err    [0.025    0.975]
        ------------------------------------------------------------------------------
        k                                         2.7668   0.24010    2.3646    3.3338
        p                                        0.46212   0.01952   0.42386   0.50037
        alpha = 1 / k                            0.36143   0.03136   0.29995   0.42290
        mean                                      3.2205   0.07212    3.0791    3.3618
        variance                                  6.9690   0.29745    6.3860    7.5520
        P(0) = p^k                               0.11815   0.00920   0.10011   0.13618
        ==============================================================================
        """
        return _summarize(self._estimate, self._notes, alpha)

    def estimates(
        self,
        alpha: float = 0.05,
        method: str = "delta",
        *,
        nrep: int = 1999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Return every estimate with its standard error and confidence limits.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence level is 1 - alpha.
        method : {"delta", "bootstrap"}, default "delta"
            The delta method, or percentiles of multinomial resamples of the table.
        nrep : int, default 1999
            The number of bootstrap resamples.
        rng : int or Generator, optional
            A seed or a random number generator. The default is a new random seed.

        Returns
        -------
        DataFrame
            One row for each attribute from ``k`` to ``sterile_fraction``, with columns
            ``estimate``, ``se``, ``lower`` and ``upper``. After a bootstrap,
            ``attrs["n_failed"]`` is the number of resamples with no solution.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> result.estimates().loc[["k", "p", "sterile_fraction"]].round(3)
                          estimate     se  lower  upper
        k                    2.767  0.240  2.365  3.334
        p                    0.462  0.020  0.424  0.500
        sterile_fraction     0.110  0.013  0.084  0.136
        """
        if method == "bootstrap":
            return _equations.bootstrap_table(self._estimate, alpha, nrep, rng)
        if method != "delta":
            raise ValueError(f"method must be 'delta' or 'bootstrap', not {method!r}.")
        return _equations.delta_table(self._estimate, alpha)

    def cov_params(self, method: str = "delta") -> pd.DataFrame:
        """Return the covariance matrix of k and p.

        Parameters
        ----------
        method : {"delta", "information"}, default "delta"
            ``"delta"`` is the covariance of this estimator. ``"information"`` inverts
            the observed information at these estimates, as Sharma (2015) does for
            Brass's method. That is the precision which maximum likelihood would have.

        Returns
        -------
        DataFrame
            The rows and the columns are ``k`` and ``p``.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> result.cov_params().round(4)
                k       p
        k  0.0576  0.0045
        p  0.0045  0.0004
        """
        return _equations.covariance_table(self._estimate, method)

    def efficiency(self) -> pd.Series:
        """Return the asymptotic efficiency relative to maximum likelihood.

        Returns
        -------
        Series
            For ``k`` and ``p``, the variance of maximum likelihood over that of this
            method, at the fitted values. ``joint`` is the ratio of the determinants.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.brass(fs.datasets.load("reed_1965"))
        >>> result.efficiency().round(2)
        k        0.95
        p        0.95
        joint    0.93
        Name: efficiency, dtype: float64
        """
        return _equations.efficiency(self._estimate)

    def childless(self) -> pd.DataFrame:
        """Split the childless families into sterile and childless by chance.

        Returns
        -------
        DataFrame
            The rows are ``sterile`` (structural zeros) and ``by_chance``. The columns
            are ``families``, ``share_of_childless`` and ``share_of_all``.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> result.childless().round(2)
                   families  share_of_childless  share_of_all
        sterile      262.26                0.51          0.11
        by_chance    251.74                0.49          0.11
        """
        self._require_split()
        families = np.array([self.sterile_count, self.fertile_childless])
        return childless_frame(families, self.nobs)

    def _require_split(self) -> None:
        if not self._estimate.splits_childless:
            raise ValueError(
                f"This {self.method} result has no sterile fraction. It takes a table "
                "that includes the childless, and a method other than moments."
            )

    def frequency_table(self, pool_from: int | None = None) -> pd.DataFrame:
        """Return the observed and expected frequencies of each parity.

        Parameters
        ----------
        pool_from : int, optional
            Pool this parity and all higher ones. By default, nothing is pooled.

        Returns
        -------
        DataFrame
            ``observed``, ``expected``, residuals and proportions. The last row holds
            the whole upper tail. If the method ignores the zero class, row 0 expects
            only the fertile childless, so its ``difference`` is the sterile count.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> result.frequency_table(pool_from=3)[["observed", "expected"]].round(1)
                  observed  expected
        children
        0            514.0     251.7
        1            394.0     374.6
        2            391.0     379.5
        3+          1094.0    1124.8
        """
        fitted = self._fitted_distribution()
        cells = fitted.tabulate(pooled_starts(fitted.starts, pool_from))
        if not fitted.ignores_zeros:
            return cells.frame()
        cells.expected[0] = self.fertile_childless
        frame = cells.frame()
        frame.loc["0", "pearson_residual"] = np.nan
        return frame

    def birth_rates(self, exposure: float) -> Any:
        """Return the distribution of birth rates under the gamma-Poisson model.

        Parameters
        ----------
        exposure : float
            The time at risk of a birth. Rates are per unit of this time.

        Returns
        -------
        frozen scipy.stats.gamma
            The rates of fertile couples, with shape k and mean ``mean / exposure``.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> round(float(result.birth_rates(exposure=20).mean()), 3)
        0.161
        """
        return derived.birth_rates(self.mean, self.alpha, exposure)

    def yule_rate(self, exposure: float, *, alpha: float = 0.05) -> pd.Series:
        """Estimate lambda in a Yule process, with rate (k + x) lambda after x births.

        Parameters
        ----------
        exposure : float
            The time at risk of a birth. Rates are per unit of this time.
        alpha : float, default 0.05
            The confidence level is 1 - alpha.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``lower``, ``upper`` of lambda = -log(p) / exposure.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
        >>> result.yule_rate(exposure=20).round(4)
        estimate    0.0386
        se          0.0021
        lower       0.0345
        upper       0.0427
        Name: yule_rate, dtype: float64
        """
        covariance = self._estimate.covariance(lambda e: [e.mu, e.alpha])
        return derived.yule_rate(
            self.mean,
            self.alpha,
            exposure,
            lambda gradient: float(np.sqrt(gradient @ covariance @ gradient)),
            normal_quantile(alpha),
        )


class WallerResults(ClassicalResults):
    """The estimates of Waller, Rao and Li (1973), with the history of the iteration.

    Attributes
    ----------
    history : DataFrame
        One row per iteration, with ``k``, ``p``, ``mean``, ``variance``, ``prob_zero``,
        ``n_fertile`` and ``fertile_childless``. Row 0 holds the starting values.
    """

    history: pd.DataFrame


def _summarize(estimate: Estimate, notes: list[str], alpha: float) -> CountSummary:
    table = _equations.delta_table(estimate, alpha)
    method, s = estimate.method, estimate.sums
    header = ["", "estimate", "std err", *interval_heads(alpha)]
    childless = count(s.f0) if estimate.has_zeros else "not recorded"
    top = [
        ["Method:", method.name, "No. Families:", count(s.f0 + s.t0)],
        ["Std. errors:", "delta method", "No. Childless:", childless],
    ]
    blocks = [SummaryTable(method.title, [], top)]
    split = []
    for name, label in _CHILDLESS_LABELS.items():
        if not np.isnan(table.loc[name, "estimate"]):
            formatter = number if "fraction" in name else "{:,.1f}".format
            split.append([label, *map(formatter, table.loc[name])])
    if split:
        blocks.append(SummaryTable("The childless", header, split))
    nb = [[label, *map(number, table.loc[name])] for name, label in _NB_LABELS.items()]
    whose = "all" if method.zeros is Zeros.FITTED else "fertile"
    blocks.append(SummaryTable(f"Negative binomial of {whose} families", header, nb))
    return CountSummary(blocks, notes)


def data_warnings(estimate: Estimate, table: ParityTable) -> list[str]:
    """Return the warnings about the table and its estimates."""
    messages = []
    fraction = estimate.values()[-1]
    if fraction < -1e-9:
        messages.append(
            f"The sterile fraction is negative, {fraction:.3g}: fewer families are "
            "childless than the fitted distribution expects by chance alone. This "
            "means either no sign of sterility or a poor fit."
        )
    first = int(table.classes[0][0])
    if first > 1 and estimate.expected(np.array([1, first]))[0] > _MAX_EXPECTED_ABSENT:
        messages.append(
            f"The table starts at {first}, and is taken to have no smaller families. "
            "If they were left out, the estimates are wrong: give the whole table."
        )
    messages.append(_open_class_bias(estimate, table))
    messages.append(shares_note(table.families, table.not_stated))
    messages.append(missing_codes_note(table.classes, "children"))
    if not table.has_zeros and any("children" in d.columns for d in table.dropped):
        messages.append(
            "The table has no zero class, and a row with no label was dropped. If it "
            "was 'None', pass keep_default_na=False when pandas reads the file."
        )
    return [note for note in messages if note]


def _open_class_bias(estimate: Estimate, table: ParityTable) -> str:
    """Say so if treating the open class as exact biases an estimate."""
    if table.open_caution() or not table.open_note():
        return table.open_caution()
    before, after = estimate.values(), estimate.with_open_class_distributed().values()
    se = np.sqrt(np.diag(estimate.covariance(Estimate.values)))
    for name in ("sterile_fraction", "alpha", "mean"):
        i = QUANTITIES.index(name)
        if abs(after[i] - before[i]) > _MOST_BIAS * se[i]:
            return (
                f"{table.open_note()} That biases the estimates: if the class is "
                f"distributed over the fitted tail, {name} is {after[i]:.3g} and not "
                f"{before[i]:.3g}, a change of {abs(after[i] - before[i]) / se[i]:.1f} "
                "standard errors. A model such as ZINB or ZTNB censors the class "
                "instead."
            )
    return ""


def data_notes(estimate: Estimate, table: ParityTable) -> list[str]:
    """Return the notes on how the table's rows and classes were treated."""
    notes = []
    if table.open_note() and not _open_class_bias(estimate, table):
        notes.append(table.open_note())
    if table.repeats:
        notes.append("Rows of the same class were added together.")

    def fraction_if_childless() -> float:
        families = estimate.families.copy()
        families[0] += table.not_stated
        refitted = estimate.refit(families)
        return refitted.values()[-1] if refitted else np.nan

    notes += dropped_notes(table.dropped, weighted=True)
    if note := not_stated_note(table.not_stated, table.total, fraction_if_childless):
        notes.append(note)
    return notes


@dataclass(frozen=True, eq=False)
class _ClassicalDistribution(FittedDistribution):
    """The fitted distribution of a classical estimate, for goodness of fit."""

    estimate: Estimate
    table: ParityTable

    @property
    def name(self) -> str:
        return self.estimate.method.name

    @property
    def classes(self) -> Sequence[Bounds]:
        return self.table.classes

    @property
    def support_min(self) -> int:
        return 0 if self.table.has_zeros else 1

    @property
    def free_parameters(self) -> int:
        return 3 if self.estimate.method.zeros is Zeros.MATCHED else 2

    @property
    def ignores_zeros(self) -> bool:
        return self.table.has_zeros and self.estimate.method.zeros is Zeros.IGNORED

    def tabulate(self, starts: Array) -> Tabulation:
        return _tabulate(self.estimate, starts)

    def shares(self, starts: Array, fertile: bool) -> Array:
        if fertile:
            return self.estimate.fertile_probabilities(starts)
        expected = self.estimate.expected(np.maximum(starts, self.support_min))
        return expected / self.table.total

    def moments(self, fertile: bool) -> tuple[float, float]:
        mu, alpha = self.estimate.mu, self.estimate.alpha
        weight = 1.0 if fertile else self.estimate.fertile / self.table.total
        return weight * mu, weight * mu * (1 + mu * (1 + alpha - weight))

    def residual_covariance(self, starts: Array) -> Array:
        """Return the covariance of the residuals, from their influence function."""
        ideal = self.estimate.ideal
        cell = np.searchsorted(starts, np.arange(len(ideal.families)), "right") - 1
        in_cell = cell == np.arange(len(starts))[:, None]
        jacobian = ideal.jacobian(lambda other: other.expected(starts))
        influence = in_cell - jacobian @ sum_matrix(len(ideal.families))
        return (influence * ideal.families) @ influence.T

    def cumulative_cells(self) -> Tabulation:
        """Return the cells. If the method ignores zeros, omit the sterile families."""
        return self._cumulative(self.estimate)

    def replicates(self, n_boot: int, rng: np.random.Generator) -> Iterator[Tabulation]:
        """Simulate the observations that the method uses, and refit the method."""
        expected = self.estimate.recorded.copy()
        if self.estimate.method.zeros is Zeros.IGNORED:
            expected[0] = 0.0
        total = expected.sum(keepdims=True)
        for _ in progress(n_boot, "ks_test"):
            families = rng.multinomial(round_weights(total, rng)[0], expected / total)
            if again := self.estimate.refit(np.trim_zeros(families, "b").astype(float)):
                yield self._cumulative(again)

    def _cumulative(self, estimate: Estimate) -> Tabulation:
        last = self.table.open_from or len(estimate.families)
        cells = _tabulate(estimate, np.arange(self.support_min, last + 1))
        if self.ignores_zeros:
            cells.observed[0] = cells.expected[0] = estimate.fertile - estimate.sums.t0
        return cells


def _tabulate(estimate: Estimate, starts: Array) -> Tabulation:
    sizes = np.arange(starts[0], len(estimate.families))
    observed = count_by_cell(starts, sizes, estimate.families[sizes])
    return Tabulation("children", starts, observed, estimate.expected(starts))
