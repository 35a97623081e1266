"""Tests of a difference between two independent groups."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from famsize._arguments import normal_quantile
from famsize._comparison.compare import fit_of
from famsize._data.parity_table import read_parity_table
from famsize._estimation.profile import sterile_profile
from famsize._postestimation.hypothesis import DifferenceTest
from famsize._postestimation.notes import dropped_notes
from famsize._postestimation.tabulation import table_moments
from famsize.classical._results import ClassicalResults
from famsize.groups._tables import require_same_coverage

_STERILE = "sterile fractions"


def mean_test(first: Any, second: Any, alpha: float = 0.05) -> DifferenceTest:
    """Test whether two populations have the same mean number of children.

    Parameters
    ----------
    first, second : DataFrame, Series or dict
        Frequency tables of independent random samples; `pool` can sum several. Both
        are top-coded at the lowest open-ended class that is not empty.
    alpha : float, default 0.05
        The confidence level for the difference is 1 - alpha.

    Returns
    -------
    DifferenceTest
        ``statistic`` is z, from each table's own variance (divisor n - 1). The other
        attributes are ``pvalue``, ``difference``, ``se``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import famsize as fs
    >>> niger, ghana = fs.datasets.load("dhs_niger"), fs.datasets.load("dhs_ghana")
    >>> test = fs.groups.mean_test(niger, ghana)
    >>> round(float(test.difference), 2), round(float(test.statistic), 2)
    (1.18, 7.35)
    """
    tables = [read_parity_table(first), read_parity_table(second)]
    require_same_coverage(tables, ["1", "2"])
    # Top-coding only one of the tables would itself create a difference in means.
    tops = [t.open_from for t in tables if t.open_from is not None and t.families[-1]]
    top = min(tops, default=np.inf)
    means, variances, notes = [], [], []
    for number, table in enumerate(tables, start=1):
        families = table.as_exact()
        table.warn_of_shares()
        sizes = np.minimum(np.arange(len(families)), top)
        mean, variance = table_moments(sizes, families)
        means.append(mean)
        variances.append(variance / table.total)
        notes += [f"Table {number}: {n}" for n in dropped_notes(table.dropped, True)]
    if tops:
        notes.append(f"In both tables, {top} or more is treated as exactly {top}.")
    if not sum(variances) > 0:
        raise ValueError(
            "The tables have no sample variance, so there is no test. Give numbers of "
            "families, of more than one size."
        )
    return _wald_test("mean family sizes", means, variances, alpha, tuple(notes))


def sterile_fraction_test(
    first: Any, second: Any, alpha: float = 0.05, method: str = "auto"
) -> DifferenceTest:
    """Test whether two populations have the same sterile fraction.

    Parameters
    ----------
    first, second : results
        Zero-inflated fits or classical results, from samples with no family in common.
    alpha : float, default 0.05
        The confidence level for the difference is 1 - alpha.
    method : {"auto", "wald", "lr"}, default "auto"
        ``"wald"`` divides the difference by its standard error. ``"lr"`` is the signed
        root of the likelihood-ratio statistic, and needs two likelihood fits with
        constant zero parts. ``"auto"`` uses the Wald test, unless a fraction is 0 and
        therefore has no standard error.

    Returns
    -------
    DifferenceTest
        ``statistic`` (z), ``pvalue`` and ``difference``, with the Wald ``se``,
        ``lower`` and ``upper``. The last three are NaN if a fraction is 0.

    Examples
    --------
    >>> import famsize as fs
    >>> first = fs.classical.waller(fs.datasets.load("up_nfhs1_total"))
    >>> second = fs.classical.waller(fs.datasets.load("up_nfhs3_total"))
    >>> round(float(fs.groups.sterile_fraction_test(first, second).pvalue), 2)
    0.47
    """
    if method not in ("auto", "wald", "lr"):
        raise ValueError(f"method must be 'auto', 'wald' or 'lr', not {method!r}.")
    values, std_errors = zip(
        _estimate_and_se(first), _estimate_and_se(second), strict=True
    )
    notes = _check_independent(first, second)
    wald = _wald_test(_STERILE, values, np.square(std_errors), alpha, notes)
    if method != "lr" and not np.isnan(wald.se):
        return wald
    fits = [getattr(result, "_fit", None) for result in (first, second)]
    lr_applies = all(
        fit and fit.spec.has_constant_zero_part and not fit.cov_type.robust
        for fit in fits
    )
    if method == "wald" or not lr_applies:
        raise ValueError(
            "The Wald test needs a standard error for both sterile fractions, which "
            "one of 0 lacks; the likelihood-ratio test (method='lr') needs two fits "
            "such as ZINB with no covariates in the zero part, and no robust standard "
            "errors."
        )
    z = float(np.sign(wald.difference)) * _root_likelihood_ratio(first, second, values)
    return DifferenceTest(
        f"Likelihood-ratio test of equal {_STERILE}",
        *(
            z,
            _two_sided_pvalue(z),
            np.nan,
            "standard normal (signed root), two-sided",
            notes,
        ),
        difference=wald.difference,
        se=wald.se,
        lower=wald.lower,
        upper=wald.upper,
    )


def _estimate_and_se(result: Any) -> tuple[float, float]:
    if isinstance(result, ClassicalResults):
        result._require_split()
        row = result.estimates().loc["sterile_fraction"]
    else:
        fit_of(result, "sterile_fraction_test").require_converged()
        row = result.sterile_fraction(method="wald")
    return float(row["estimate"]), float(row["se"])


def _check_independent(first: Any, second: Any) -> tuple[str, ...]:
    """Raise ValueError for two fits to the same data. Otherwise return any notes."""
    a, b = first._fitted_distribution(), second._fitted_distribution()
    shared = np.intersect1d(a.starts, b.starts)
    if np.allclose(a.tabulate(shared).observed, b.tabulate(shared).observed, 1e-9, 0):
        raise ValueError(
            "Both results are of the same families, so they are not independent and "
            "their difference has no test. To set fits to one table side by side, use "
            "famsize.compare or famsize.classical.compare."
        )
    notes = []
    if a.name != b.name:
        notes.append(
            f"The first is by {a.name} and the second by {b.name}; that alone can make "
            "them differ."
        )
    if all(hasattr(r, "_fit") and r._fit.is_clustered for r in (first, second)):
        notes.append(
            "The two are taken to share no cluster. For parts of one survey, put the "
            "group in the zero part of one model and test its coefficient."
        )
    return tuple(notes)


def _wald_test(
    what: str, values: Any, variances: Any, alpha: float, notes: tuple[str, ...]
) -> DifferenceTest:
    difference, se = values[0] - values[1], float(np.sqrt(np.sum(variances)))
    margin = normal_quantile(alpha) * se
    return DifferenceTest(
        f"z-test of equal {what}",
        *(difference / se, _two_sided_pvalue(difference / se), np.nan),
        *("standard normal, two-sided", notes),
        difference=difference,
        se=se,
        lower=difference - margin,
        upper=difference + margin,
    )


def _root_likelihood_ratio(first: Any, second: Any, values: tuple[float, ...]) -> float:
    """Return the square root of the likelihood-ratio statistic for equal fractions."""
    low, high = sorted(values)
    if low == high:
        return 0.0

    def loglike_drop(fraction: float) -> float:
        return sum(
            r.llf - sterile_profile(r._fit.solution, np.array([fraction]))[0]
            for r in (first, second)
        )

    # The best common fraction lies between the two estimates.
    best = minimize_scalar(
        loglike_drop, bounds=(low, high), options={"xatol": 1e-7 * high}
    )
    return float(np.sqrt(2 * max(min(best.fun, loglike_drop(low)), 0.0)))


def _two_sided_pvalue(z: float) -> float:
    return float(2 * ndtr(-abs(z)))
