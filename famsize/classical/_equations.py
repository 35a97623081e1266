"""The estimating equations of the classical methods, and inference from them.

Each solver takes the six `Sums` of a table and returns mu and alpha. All solvers
accept `ddof`, but only `brass` and `cohen` use it. In this module,
theta = alpha mu = q / p, and R = T2 / T1 - 1 estimates mu + theta.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import exprel, polygamma

from famsize._arguments import check_integer, check_rng, normal_quantile
from famsize._display import progress
from famsize._postestimation.simulation import round_weights
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

# Less overdispersion than this is rounding error in exact Poisson frequencies.
_ROUNDING = 1e-11
_WALLER_TOLERANCE = 1e-12
_MAX_ITERATIONS = 10_000
_HISTORY_COLUMNS = [
    *("k", "p", "mean", "variance", "prob_zero"),
    *("n_fertile", "fertile_childless"),
]
QUANTITIES = [
    *("k", "p", "alpha", "mean", "variance", "prob_zero"),
    *("n_fertile", "fertile_childless", "sterile_count", "sterile_fraction"),
]
# Rounds of spreading an open class and refitting, which change little after these.
_IMPUTATIONS = 5
_RELATIVE_STEP = 1e-6
_COLUMNS = ["estimate", "se", "lower", "upper"]
_K_AND_P = ["k", "p"]
# The sterile count and fraction have no bounds, because they can be negative.
_RANGES = dict.fromkeys(QUANTITIES[:-2], (0.0, np.inf))
_RANGES |= dict.fromkeys(["p", "prob_zero"], (0.0, 1.0))


class NoSolutionError(ValueError):
    """A method's equations have no negative binomial solution for a table."""


class Sums(NamedTuple):
    """The frequencies f0 and f1 of 0 and 1, and T_j, the sum of x^j over x >= 1."""

    f0: float
    f1: float
    t0: float
    t1: float
    t2: float
    t3: float

    @classmethod
    def of(cls, families: Array) -> Sums:
        """Compute the sums from the frequencies of 0, 1, 2, ... children."""
        return cls(*(sum_matrix(len(families)) @ families).tolist())

    @property
    def ratio(self) -> float:
        """R, the mean number of siblings that a child has."""
        return self.t2 / self.t1 - 1


def sum_matrix(length: int) -> Array:
    """Return the matrix that maps frequencies to `Sums`. Integers could overflow."""
    x = np.arange(float(length))
    return np.array([x == 0, x == 1, x > 0, x, x**2, x**3])


class Zeros(Enum):
    """How a method treats the zero class. Pickles hold these values, so keep them."""

    FITTED = "takes them all to be childless by chance"
    IGNORED = "leaves them out, then splits them"
    MATCHED = "gives the excess to a sterile class"


@dataclass(frozen=True)
class Method:
    """An estimator. `solve` takes the sums and the `ddof` of the variance."""

    name: str
    title: str
    zeros: Zeros
    solve: Callable[[Sums, float], tuple[float, float]]
    ddof: float = 0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A method's solution for `families`, the frequencies of 0, 1, 2, ... children.

    `open_from` is the lower bound of the table's open-ended class, if it has one.
    """

    method: Method
    families: Array
    has_zeros: bool
    open_from: int | None
    sums: Sums
    mu: float
    alpha: float

    @classmethod
    def of(
        cls, method: Method, families: Array, has_zeros: bool, open_from: int | None
    ) -> Estimate:
        """Solve the method's equations, or raise `NoSolutionError`."""
        sums = Sums.of(families)
        if not sums.t0 > 0:
            raise NoSolutionError("no family has children.")
        mu, alpha = method.solve(sums, method.ddof)
        return cls(method, families, has_zeros, open_from, sums, mu, alpha)

    def refit(self, families: Array) -> Estimate | None:
        """Apply the method to other frequencies. Return None if it has no solution."""
        try:
            return Estimate.of(self.method, families, self.has_zeros, self.open_from)
        except NoSolutionError:
            return None

    @property
    def splits_childless(self) -> bool:
        """Whether the estimates include a sterile fraction."""
        return self.has_zeros and self.method.zeros is not Zeros.FITTED

    @property
    def fertile(self) -> float:
        """The number of families that the negative binomial describes."""
        if self.method.zeros is Zeros.FITTED:
            return self.sums.f0 + self.sums.t0
        return self.sums.t0 / (1 - _prob_zero(self.mu, self.alpha))

    def values(self) -> Array:
        """Return the `QUANTITIES`, with NaN for those that are not defined."""
        mu, alpha, s = self.mu, self.alpha, self.sums
        zero = _prob_zero(mu, alpha)
        fertile = np.nan if self.method.zeros is Zeros.FITTED else self.fertile
        sterile = s.f0 - fertile * zero if self.has_zeros else np.nan
        nb = [1 / alpha, 1 / (1 + alpha * mu), alpha, mu, mu * (1 + alpha * mu), zero]
        split = [fertile, fertile * zero, sterile, sterile / (s.f0 + s.t0)]
        return np.array(nb + split)

    @property
    def _nbinom_args(self) -> tuple[float, float]:
        return 1 / self.alpha, 1 / (1 + self.alpha * self.mu)

    def fertile_probabilities(self, starts: Array) -> Array:
        """Return the negative binomial probability of each cell. The last is open."""
        by_size = stats.nbinom.pmf(np.arange(starts[-1]), *self._nbinom_args)
        tail = stats.nbinom.sf(starts[-1] - 1, *self._nbinom_args)
        return np.add.reduceat(np.append(by_size, tail), starts)

    def expected(self, starts: Array) -> Array:
        """Return the expected frequency of each cell, including structural zeros."""
        families = self.fertile * self.fertile_probabilities(starts)
        if starts[0] == 0 and self.method.zeros is not Zeros.FITTED:
            families[0] += self.sums.f0 + self.sums.t0 - self.fertile
        return families

    @cached_property
    def ideal(self) -> Estimate:
        """The estimate with the expected frequencies in place of the observed ones."""
        # The tail beyond this parity adds nothing, even to the third moment.
        longest = int(1.5 * stats.nbinom.isf(1e-14, *self._nbinom_args)) + 10
        families = self.expected(np.arange(longest))
        if self.method.zeros is not Zeros.FITTED:
            families[0] = self.sums.f0
        method = replace(self.method, ddof=0)
        return replace(self, method=method, families=families, sums=Sums.of(families))

    @cached_property
    def recorded(self) -> Array:
        """The expected frequencies, with the open-ended class at its lower bound."""
        families, top = self.ideal.families, self.open_from
        return np.append(families[:top], families[top:].sum()) if top else families

    def with_open_class_distributed(self) -> Estimate:
        """Estimate again, with the open class distributed over the fitted tail."""
        estimate, top = self, self.open_from
        for _ in range(_IMPUTATIONS if top and self.families[top:].any() else 0):
            tail = estimate.ideal.families[top:]
            if not tail.sum() > 0:
                break
            in_tail = self.families[top:].sum() * tail / tail.sum()
            estimate = self.refit(np.append(self.families[:top], in_tail)) or estimate
        return estimate

    def jacobian(self, statistic: Callable[[Estimate], Any]) -> Array:
        """Differentiate the vector `statistic` numerically with respect to the sums.

        The result is NaN if a small change in the sums leaves no solution.
        """
        jacobian = np.zeros((len(statistic(self)), len(self.sums)))
        for j, size in enumerate(self.sums):
            step = _RELATIVE_STEP * (size or self.sums.t0) * np.eye(len(self.sums))[j]
            try:
                up, down = (
                    statistic(self._with_sums(self.sums + d)) for d in (step, -step)
                )
            except NoSolutionError:
                up = down = np.nan
            jacobian[:, j] = np.subtract(up, down) / (2 * step[j])
        return jacobian

    def _with_sums(self, values: Array) -> Estimate:
        sums = Sums(*values.tolist())
        mu, alpha = self.method.solve(sums, self.method.ddof)
        return replace(self, sums=sums, mu=mu, alpha=alpha)

    def covariance(self, statistic: Callable[[Estimate], Any]) -> Array:
        """Return the delta-method covariance of `statistic`, for multinomial data."""
        jacobian = self.jacobian(statistic)
        return jacobian @ self._spread @ jacobian.T

    @cached_property
    def _spread(self) -> Array:
        """The covariance of the sums, from the observed or the expected frequencies.

        The one that gives alpha the larger variance is used. The variance is too small
        both when a sample lacks large families and when a fit lacks the sample's tail.
        """
        [gradient] = self.jacobian(lambda estimate: [estimate.alpha])
        candidates = map(_sums_covariance, (self.families, self.recorded))
        return max(candidates, key=lambda cov: gradient @ cov @ gradient)


def _sums_covariance(families: Array) -> Array:
    matrix = sum_matrix(len(families))
    centred = matrix - (matrix @ families / families.sum())[:, None]
    return (centred * families) @ centred.T


def moments(s: Sums, ddof: float = 0) -> tuple[float, float]:
    """Match the mean and the variance (divisor n) of the whole table."""
    mean = s.t1 / (s.f0 + s.t0)
    variance = s.t2 / (s.f0 + s.t0) - mean**2
    if not variance > mean * (1 + _ROUNDING):
        raise NoSolutionError(
            f"the table is not over-dispersed. Its variance, {variance:.4g}, is no "
            f"more than its mean, {mean:.4g}, and a negative binomial's always is."
        )
    return mean, (variance - mean) / mean**2


def rider(s: Sums, ddof: float = 0) -> tuple[float, float]:
    """Match two ratios of factorial moments, which zero truncation does not change."""
    _require_overdispersion(s)
    theta = (s.t3 - 3 * s.t2 + 2 * s.t1) / (s.t2 - s.t1) - s.ratio
    return _mu_and_alpha(s.ratio - theta, theta, "third moment")


def two_moments(s: Sums, ddof: float = 0) -> tuple[float, float]:
    """Match the mean and the variance of the families with children."""
    _require_overdispersion(s)
    mean, ratio = s.t1 / s.t0, s.ratio
    if not _truncated_mean(0.0, ratio) < mean:
        raise NoSolutionError(
            "the tail is longer than a truncated negative binomial allows, so k runs "
            "to 0. Look for outliers or missing-value codes among the sizes."
        )
    theta = _root(lambda t: _truncated_mean(ratio - t, t) - mean, ratio)
    return _mu_and_alpha(ratio - theta, theta, "variance")


def brass(s: Sums, ddof: float) -> tuple[float, float]:
    """Match the mothers' mean, variance and proportion with one child."""
    _require_overdispersion(s)
    mean, one_child = s.t1 / s.t0, s.f1 / s.t0
    p = mean / _mothers_variance(s, ddof) * (1 - one_child)
    return _mu_and_alpha(mean - one_child / p, 1 / p - 1, "share with one child")


def cohen(s: Sums, ddof: float) -> tuple[float, float]:
    """Match R and the ratio P(1) / mu = p^(k + 1)."""
    _require_overdispersion(s)
    if not s.f1 > 0:
        raise NoSolutionError("it needs families with one child, and there are none.")
    mean = s.t1 / s.t0
    ratio = _mothers_variance(s, ddof) / mean + mean - 1
    target = np.log(s.t1 / s.f1) / ratio
    if not _log1p_ratio(ratio) < target < 1:
        few = "few" if target >= 1 else "many"
        raise NoSolutionError(
            f"too {few} families have one child for a negative binomial with this "
            "mean and variance."
        )
    theta = _root(lambda t: _log1p_ratio(t) - target, ratio)
    return _mu_and_alpha(ratio - theta, theta, "share with one child")


def waller_history(sums: Sums, start: str) -> tuple[pd.DataFrame, list[str]]:
    """Return Waller's iterations and any notes. The limit must be known to exist."""
    rows, notes, previous = [], [], np.inf
    try:
        mu, alpha = {"moments": moments, "rider": rider}[start](sums)
    except NoSolutionError as error:
        if start == "rider":
            raise NoSolutionError(
                f"it cannot start from rider, where {error} The limit does exist: "
                "use start='moments'."
            ) from None
        # Start from the Poisson: with enough zeros added, the variance equals the mean.
        mu, alpha = sums.ratio, 0.0
        notes.append(
            "The observed table has no moments estimate, so the iteration starts "
            "from the nearest Poisson. The limit is the same from any start."
        )
    for _ in range(_MAX_ITERATIONS):
        zero, dispersion = _prob_zero(mu, alpha), 1 + alpha * mu
        fertile = sums.t0 / (1 - zero)
        k = 1 / alpha if alpha else np.inf
        rows.append(
            [k, 1 / dispersion, mu, mu * dispersion, zero, fertile, fertile * zero]
        )
        if abs(fertile - previous) < _WALLER_TOLERANCE * fertile:
            break
        previous = fertile
        mu = sums.t1 / fertile
        alpha = max(sums.ratio / mu - 1, 0.0)
        if not alpha:
            mu = sums.ratio
    else:
        notes.append(
            f"The history stops after {_MAX_ITERATIONS:,} iterations, before the limit "
            "is reached. The estimates are the limit itself."
        )
    return pd.DataFrame(rows, columns=_HISTORY_COLUMNS).rename_axis("iteration"), notes


def _require_overdispersion(s: Sums) -> None:
    if not _truncated_mean(s.ratio, 0.0) > s.t1 / s.t0 * (1 + _ROUNDING):
        raise NoSolutionError(
            "the table is not over-dispersed. The parities of mothers vary no more "
            "than in a truncated Poisson distribution, and in a negative binomial "
            "they always vary more."
        )


def _mothers_variance(s: Sums, ddof: float) -> float:
    if not s.t0 > ddof:
        raise NoSolutionError(
            f"its variance divides by the mothers less {ddof:g}, and the table has "
            f"{s.t0:.3g}. Give numbers of families, not shares, or pass ddof=0."
        )
    return (s.t2 - s.t1**2 / s.t0) / (s.t0 - ddof)


def _mu_and_alpha(mu: float, theta: float, evidence: str) -> tuple[float, float]:
    """Convert theta to alpha, or raise `NoSolutionError` if either is out of range."""
    if mu > 0 and theta > _ROUNDING:
        return mu, theta / mu
    with np.errstate(all="ignore"):
        k, p = np.divide(mu, theta), np.divide(1, 1 + theta)
    raise NoSolutionError(
        f"the table's {evidence} gives k = {k:.4g} and p = {p:.4g}, but a negative "
        "binomial has k > 0 and 0 < p < 1."
    )


def _root(function: Callable[[float], float], upper: float) -> float:
    return float(brentq(function, 0.0, upper, xtol=1e-300, rtol=1e-15, maxiter=500))


def _truncated_mean(mu: float, theta: float) -> float:
    """Return mu / (1 - p^k), in a form that is also valid at mu = 0 and theta = 0."""
    g = _log1p_ratio(theta)
    return float(1 / (g * exprel(-mu * g)))


def _prob_zero(mu: float, alpha: float) -> float:
    """Return p^k, which is exp(-mu) at alpha = 0."""
    return float(np.exp(-mu * _log1p_ratio(alpha * mu)))


def _log1p_ratio(theta: float) -> float:
    return float(np.log1p(theta) / theta) if theta else 1.0


def delta_table(estimate: Estimate, alpha: float) -> pd.DataFrame:
    """Return the estimates with delta-method standard errors and Wald limits.

    The limits of k are the reciprocals of those of alpha, which is closer to normal.
    """
    values = estimate.values()
    se = np.sqrt(np.diag(estimate.covariance(Estimate.values)))
    margin = normal_quantile(alpha) * se
    limits = np.column_stack([values - margin, values + margin])
    for name, bounds in _RANGES.items():
        limits[QUANTITIES.index(name)] = limits[QUANTITIES.index(name)].clip(*bounds)
    with np.errstate(divide="ignore"):
        limits[QUANTITIES.index("k")] = 1 / limits[QUANTITIES.index("alpha"), ::-1]
    return pd.DataFrame(np.column_stack([values, se, limits]), QUANTITIES, _COLUMNS)


def bootstrap_table(
    estimate: Estimate, alpha: float, nrep: int, rng: Any
) -> pd.DataFrame:
    """Return the estimates with percentile limits from multinomial resamples."""
    normal_quantile(alpha)
    nrep, rng = check_integer("nrep", nrep, 2), check_rng(rng)
    total = estimate.families.sum(keepdims=True)
    draws = []
    for _ in progress(nrep, "bootstrap"):
        table = rng.multinomial(round_weights(total, rng)[0], estimate.families / total)
        if refitted := estimate.refit(table.astype(float)):
            draws.append(refitted.values())
    failed = nrep - len(draws)
    if failed > nrep * alpha / 10:
        warn(
            f"{estimate.method.name} has no solution in {failed:,} of {nrep:,} "
            "resamples. They are left out, so the intervals are too narrow. Use the "
            "delta method, or a likelihood model, which can reach alpha = 0.",
            DataWarning,
        )
    columns = np.full((3, len(QUANTITIES)), np.nan)
    if len(draws) > 1:
        columns[0] = np.std(draws, axis=0, ddof=1)
        columns[1:] = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    frame = pd.DataFrame(
        np.vstack([estimate.values(), columns]).T, QUANTITIES, _COLUMNS
    )
    frame.attrs["n_failed"] = failed
    return frame


def covariance_table(estimate: Estimate, method: str) -> pd.DataFrame:
    """Return the covariance matrix of k and p."""
    if method not in ("delta", "information"):
        raise ValueError(f"method must be 'delta' or 'information', not {method!r}.")
    if method == "delta":
        return pd.DataFrame(estimate.covariance(_k_and_p), _K_AND_P, _K_AND_P)
    information = _information(estimate)
    if not (information[0, 0] > 0 and np.linalg.det(information) > 0):
        raise ValueError(
            f"The {estimate.method.name} estimates are so far from the likelihood's "
            "maximum that the information there is not positive definite. Use "
            "method='delta'."
        )
    return pd.DataFrame(np.linalg.inv(information), _K_AND_P, _K_AND_P)


def efficiency(estimate: Estimate) -> pd.Series:
    """Return the asymptotic variance ratios: maximum likelihood over the method."""
    expected = estimate.ideal
    ml_cov, method_cov = (
        np.linalg.inv(_information(expected)),
        expected.covariance(_k_and_p),
    )
    with np.errstate(invalid="ignore"):
        joint = np.linalg.det(ml_cov) / np.linalg.det(method_cov)
    ratios = [*(np.diag(ml_cov) / np.diag(method_cov)), joint]
    return pd.Series(ratios, [*_K_AND_P, "joint"], name="efficiency")


def _k_and_p(estimate: Estimate) -> Array:
    return estimate.values()[:2]


def _information(estimate: Estimate) -> Array:
    """Return the observed information for k and p, in the data that the method uses.

    The likelihood models work in log mu and alpha. Their information cannot be reused,
    because away from a maximum the Jacobian alone does not change its scale.
    """
    k, p, *_, zero = estimate.values()[:6]
    families, s = estimate.families, estimate.sums
    n, odds = s.f0 + s.t0, 0.0
    if estimate.method.zeros is not Zeros.FITTED:
        n, odds = s.t0, zero / (1 - zero)
    # Truncation adds -n log(1 - p^k). These are its derivatives in k log p.
    first, second = n * odds, n * odds * (1 + odds)
    trigamma = polygamma(1, k) - polygamma(1, k + np.arange(len(families)))
    kk = families @ trigamma - second * np.log(p) ** 2
    kp = -(n + first + second * k * np.log(p)) / p
    pp = (n + first - second * k) * k / p**2 + s.t1 / (1 - p) ** 2
    return np.array([[kk, kp], [kp, pp]])
