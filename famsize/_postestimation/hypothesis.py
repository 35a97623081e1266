"""The results of hypothesis tests, and their null distributions."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log1p

from famsize._display import p_text
from famsize._typing import Array

# The nodes of the trapezoidal rule, along a ray in the complex plane.
_STEP = 0.04
_RAY = np.exp(np.arange(-38.0, 45.0, _STEP) + 1.2j)


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest:
    """The result of a hypothesis test.

    Attributes
    ----------
    name : str
        What was tested.
    statistic, pvalue : float
        The test statistic and its p-value.
    df : float
        The degrees of freedom; NaN for a test that has none.
    distribution : str
        The distribution of the statistic under the null hypothesis.
    notes : tuple of str
        Cautions to read before quoting the test.
    """

    name: str
    statistic: float
    pvalue: float
    df: float
    distribution: str
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        digits = ".3f" if abs(self.statistic) >= 0.1 else ".3g"
        values = [f"statistic = {self.statistic:{digits}}"]
        if not np.isnan(self.df):
            values.append(f"df = {self.df:.4g}")
        if not np.isnan(self.pvalue):
            values.append(f"p-value {p_text(self.pvalue)}")
        lines = [
            ", ".join(values),
            f"null distribution: {self.distribution}",
            *self._details(),
            *self.notes,
        ]
        body = [
            textwrap.fill(line, 78, initial_indent="  ", subsequent_indent="  ")
            for line in lines
        ]
        return "\n".join([self.name, *body])

    def _details(self) -> list[str]:
        return []


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChiSquareTest(HypothesisTest):
    """Pearson's test of fit.

    Attributes
    ----------
    table : DataFrame
        The cells used, after pooling.
    adjusted_pvalue : float
        From the statistic's exact large-sample distribution, which allows for how the
        parameters were estimated. With covariates it is `pvalue` itself.
    """

    table: pd.DataFrame
    adjusted_pvalue: float

    def _details(self) -> list[str]:
        labels = self.table.index
        return [f"cells: {', '.join(labels)}"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class KolmogorovSmirnovTest(HypothesisTest):
    """The largest distance between the observed and fitted distribution functions.

    Attributes
    ----------
    critical_values : dict
        The classical values at the levels 0.10, 0.05 and 0.01. They are for
        continuous data and known parameters, and far too large here.
    n_boot, n_failed : int
        The simulated samples that `pvalue` rests on, and those with no fit.
    """

    critical_values: dict[float, float] = field(default_factory=dict)
    n_boot: int
    n_failed: int

    def _details(self) -> list[str]:
        values = [f"{v:.3g} ({level:.0%})" for level, v in self.critical_values.items()]
        return [f"classical critical values (conservative): {', '.join(values)}"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DifferenceTest(HypothesisTest):
    """A two-sided test that two independent groups are alike.

    Attributes
    ----------
    difference, se, lower, upper : float
        The first estimate minus the second, its standard error and its interval.
    """

    difference: float
    se: float
    lower: float
    upper: float

    def _details(self) -> list[str]:
        line = f"difference (first minus second) = {self.difference:.4g}"
        if not np.isnan(self.se):
            line += f", se {self.se:.3g}, interval {self.lower:.3g} to {self.upper:.3g}"
        return [line]


def weighted_chi2_sf(x: float, weights: Array, df_denom: float = np.inf) -> float:
    """Return P(sum of weight times chi2(1) > x), accurate far into the tail.

    With `df_denom`, the sum is divided by an independent chi2(df_denom) / df_denom,
    as the numerator of an F is.

    The moment generating function is inverted along a ray from its saddle point,
    on which the integrand dies away exponentially instead of oscillating.
    """
    weights = weights[weights > 1e-12 * weights.max(initial=0.0)]
    if not len(weights) or np.isnan(x):
        return np.nan
    x, weights = x / weights.max(), weights / weights.max()
    if x < 1e-15 or x > 1e12:
        return float(x < 1)

    # In a test of fit, most of the weights are 1.
    distinct, times = np.unique(weights.round(13), return_counts=True)
    pairs = list(zip(distinct.tolist(), times.tolist(), strict=True))

    def slope(t: float) -> float:
        total = sum(n * w / (1 - 2 * w * t) for w, n in pairs)
        return float(total - x / (1 + 2 * t * x / df_denom) - 1 / t)

    saddle = brentq(slope, 1e-12, 0.5 - 1e-15, xtol=1e-16)
    curvature = 2 * times @ (distinct / (1 - 2 * distinct * saddle)) ** 2 + saddle**-2
    ray = _RAY / np.sqrt(curvature)
    if np.isinf(df_denom):
        ray = ray[ray.real * x < 60 + 2 * len(weights)]
    t = saddle + ray
    terms = 1 - 2 * np.outer(distinct, t)
    # This is the complex logarithm, in a third of the time.
    exponent = -0.5 * (times @ np.log(np.abs(terms)) + 1j * (times @ np.angle(terms)))
    exponent -= (
        t * x if np.isinf(df_denom) else df_denom / 2 * log1p(2 * t * x / df_denom)
    )
    with np.errstate(under="ignore"):
        integral = np.sum(np.exp(exponent) * ray / t).imag * _STEP / np.pi
    return float(np.clip(integral, 0.0, 1.0))


def simulated_pvalue(
    statistic: float, replicates: np.ndarray, attempted: int
) -> tuple[float, tuple[str, ...]]:
    """Return a bootstrap p-value, counting the data as one replicate, and notes."""
    notes = []
    if failed := attempted - len(replicates):
        notes.append(
            f"{failed:,} of {attempted:,} simulated samples could not be fitted and "
            "are left out."
        )
    if not len(replicates):
        return np.nan, tuple(notes)
    as_large = int(np.sum(replicates >= statistic - 1e-9 * (1 + statistic)))
    if not as_large:
        notes.append("No simulated value was as large: the p-value is an upper bound.")
    return (1 + as_large) / (1 + len(replicates)), tuple(notes)
