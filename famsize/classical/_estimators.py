"""The six classical estimators, and the sample statistics that they use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from famsize._arguments import check_integer
from famsize._data.parity_table import ParityTable, read_parity_table
from famsize._postestimation.tabulation import shape_indices, table_moments
from famsize.classical import _equations
from famsize.classical._equations import Estimate, Method, NoSolutionError, Sums, Zeros
from famsize.classical._results import (
    ClassicalResults,
    WallerResults,
    data_notes,
    data_warnings,
)
from famsize.exceptions import DataWarning, warn

_Results = TypeVar("_Results", bound=ClassicalResults)


def moments(table: Any) -> ClassicalResults:
    """Estimate a negative binomial from the mean and variance of the whole table.

    This is Method I of Waller, Rao and Li (1973). The variance has divisor n.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class is required.

    Returns
    -------
    ClassicalResults
        The estimates. The model has no structural zeros, so no sterile fraction.

    Raises
    ------
    ValueError
        If the variance does not exceed the mean.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.moments(fs.datasets.load("reed_1965"))
    >>> round(result.k, 3), round(result.p, 3)
    (1.89, 0.397)
    """
    method = Method("moments", "Method of moments", Zeros.FITTED, _equations.moments)
    return _fit(method, table, ClassicalResults)


def rider(table: Any) -> ClassicalResults:
    """Estimate a zero-truncated negative binomial from three moments (Rider 1955).

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class may be absent.

    Returns
    -------
    ClassicalResults
        The estimates. Zeros in excess of the fitted number are counted as sterile.

    Raises
    ------
    ValueError
        If the estimates do not satisfy k > 0 and 0 < p < 1.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.rider(fs.datasets.load("reed_1965"))
    >>> round(result.k, 3), round(result.p, 3)
    (3.858, 0.526)
    """
    title = "Rider's three-moment estimates"
    method = Method("rider", title, Zeros.IGNORED, _equations.rider)
    return _fit(method, table, ClassicalResults)


def waller(table: Any, start: str = "moments") -> WallerResults:
    """Estimate the sterile fraction by iterated moments (Waller, Rao and Li 1973).

    The iteration alternates between the moment estimates and the fitted zero class.
    Its limit matches the mean and variance of the families with children. The
    estimates are that limit, which is computed directly.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class may be absent.
    start : {"moments", "rider"}, default "moments"
        The estimator that provides the starting values.

    Returns
    -------
    WallerResults
        A `ClassicalResults` with the iterations in ``history``.

    Raises
    ------
    ValueError
        If the table is underdispersed, or its upper tail is too long.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
    >>> round(result.sterile_fraction, 4)
    0.1096
    """
    if start not in ("moments", "rider"):
        raise ValueError(f"start must be 'moments' or 'rider', not {start!r}.")
    title = "Waller, Rao and Li's iterated moments"
    method = Method("waller", title, Zeros.IGNORED, _equations.two_moments)
    results = _fit(method, table, WallerResults)
    with _explain_failure(method, None):
        results.history, notes = _equations.waller_history(
            results._estimate.sums, start
        )
    results._notes += notes
    return results


def zinb_moments(table: Any) -> ClassicalResults:
    """Estimate a zero-inflated negative binomial by moments (Singh, Dixit and Singh).

    The fit matches the mean, the variance and the proportion of zeros. The estimates
    equal those of `waller`, but the frequency table and tests include the zero class.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class is required.

    Returns
    -------
    ClassicalResults
        The estimates. The sterile fraction is negative if there are too few zeros.

    Raises
    ------
    ValueError
        If the table is underdispersed, or its upper tail is too long.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.zinb_moments(fs.datasets.load("reed_1965"))
    >>> round(result.sterile_fraction, 4)
    0.1096
    """
    title = "Zero-inflated method of moments"
    method = Method("zinb_moments", title, Zeros.MATCHED, _equations.two_moments)
    return _fit(method, table, ClassicalResults)


def brass(table: Any, ddof: int = 1) -> ClassicalResults:
    """Estimate a zero-truncated negative binomial by the method of Brass (1958).

    The method uses the mothers' mean, variance and proportion with one child.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class may be absent.
    ddof : int, default 1
        The variance has divisor mothers - ddof. Use 0 for a table of probabilities.

    Returns
    -------
    ClassicalResults
        The estimates. ``efficiency()`` compares them with maximum likelihood.

    Raises
    ------
    ValueError
        If the estimates do not satisfy k > 0 and 0 < p < 1.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.brass(fs.datasets.load("dhs_niger"))
    >>> round(result.k, 3), round(result.p, 3)
    (4.247, 0.479)
    """
    ddof = check_integer("ddof", ddof, 0)
    title = "Brass's simplified estimates"
    method = Method("brass", title, Zeros.IGNORED, _equations.brass, ddof)
    return _fit(method, table, ClassicalResults)


def cohen(table: Any, ddof: int = 1) -> ClassicalResults:
    """Estimate a zero-truncated negative binomial by the method of Cohen (1965).

    The method uses the mothers' first two moments and births per one-child family.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. The zero class may be absent.
    ddof : int, default 1
        The variance has divisor mothers - ddof. Use 0 for a table of probabilities.

    Returns
    -------
    ClassicalResults
        The estimates. Sinha and Kumar start maximum likelihood from these values.

    Raises
    ------
    ValueError
        If the table is underdispersed, or has too few or too many one-child families.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.cohen(fs.datasets.load("reed_1965"))
    >>> round(result.k, 3), round(result.p, 3)
    (2.557, 0.448)
    """
    ddof = check_integer("ddof", ddof, 0)
    method = Method("cohen", "Cohen's estimates", Zeros.IGNORED, _equations.cohen, ddof)
    return _fit(method, table, ClassicalResults)


METHODS = (moments, rider, waller, zinb_moments, brass, cohen)


def statistics(table: Any, ddof: int = 1) -> pd.Series:
    """Compute the sample moments, indices and power sums of a frequency table.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency. An open-ended class counts as its lower bound.
    ddof : int, default 1
        The variance has divisor families - ddof.

    Returns
    -------
    Series
        ``families``, ``mean``, ``variance``, ``childless_fraction``,
        ``dispersion_index`` (variance / mean), ``zero_inflation_index``
        (1 + log(childless fraction) / mean), and ``t0`` to ``t3``, the sums of
        parity^j over families with children. Statistics that need the zero class are
        NaN if the table has none.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> fs.classical.statistics(table)[["mean", "variance"]].round(3)
    mean        2.868
    variance    7.220
    dtype: float64
    """
    parity = read_parity_table(table)
    families, ddof = parity.as_exact(), check_integer("ddof", ddof, 0)
    if ddof:
        # Only the divisor of the variance depends on the number of families.
        parity.warn_of_shares()
    mean, variance = table_moments(np.arange(len(families)), families, ddof)
    childless = families[0] / parity.total if parity.has_zeros else np.nan
    sums = Sums.of(families)._asdict()
    return pd.Series(
        {"families": parity.total}
        | shape_indices(mean, variance, childless)
        | {name: sums[name] for name in ("t0", "t1", "t2", "t3")}
    )


def _fit(method: Method, data: Any, results_class: type[_Results]) -> _Results:
    table = read_parity_table(data)
    families = table.by_size()
    if method.zeros is not Zeros.IGNORED and not table.has_zeros:
        raise ValueError(
            f"{method.name} needs the childless, and the table has no zero class. Use "
            "rider, waller, brass or cohen; or add the class, with 0 families if "
            "there truly are none."
        )
    with _explain_failure(method, table):
        estimate = Estimate.of(method, families, table.has_zeros, table.open_from)
    messages = data_warnings(estimate, table)
    if messages:
        warn(" ".join(messages), DataWarning)
    return results_class(estimate, table, messages + data_notes(estimate, table))


@contextmanager
def _explain_failure(method: Method, table: ParityTable | None) -> Iterator[None]:
    """Add the method's name to a `NoSolutionError`, and advice if `table` is given."""
    try:
        yield
    except NoSolutionError as error:
        remedy = ""
        if table:
            model = "ZINB" if table.has_zeros else "ZTNB"
            remedy = f" Try maximum likelihood, with {model}."
        raise ValueError(f"{method.name} has no solution: {error}{remedy}") from None
