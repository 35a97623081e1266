"""The correlation and joint distribution of the numbers of boys and girls."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from famsize._arguments import check_prob_boy, normal_quantile
from famsize._data.frame import InputData, read_numbers
from famsize._data.labels import Special, parse_label
from famsize._data.parity_table import read_parity_table
from famsize._data.response import read_response
from famsize._data.weights import shares_note
from famsize._display import listed
from famsize._postestimation.tabulation import FittedDistribution, table_moments
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

__all__ = [
    "correlation_limits",
    "implied_correlation",
    "joint_distribution",
    "observed_correlation",
]

_NEGLIGIBLE = 1e-12
_LARGEST_FAMILY = 2048
# If this many rows are all distinct, they are probably cells of a table.
_MIN_TABLE_ROWS = 8


def implied_correlation(
    source: Any, prob_boy: float = 0.5, among: str = "sample"
) -> float:
    """Compute the correlation of boys and girls that variation in parity implies.

    With mean M, variance V, s = `prob_boy` and t = 1 - s, the correlation is
    sqrt(st) (V - M) / sqrt((sV + tM)(tV + sM)). It is zero for a Poisson distribution.

    Parameters
    ----------
    source : results, DataFrame, Series or dict
        A fitted model, a classical result or a frequency table. For a table, V has
        divisor n - 1 and an open-ended class counts as its lower bound.
    prob_boy : float, default 0.5
        The probability that a child is a boy: 105 / 205 for a sex ratio of 105.
    among : {"sample", "mothers", "fertile"}, default "sample"
        ``"sample"`` is the population sampled, which for a truncated model is mothers.
        ``"mothers"`` is families with children (Hamdan 1975). ``"fertile"`` is a fit's
        count distribution, without truncation or structural zeros (Rao et al. 1973).

    Returns
    -------
    float
        The correlation. With covariates, it is taken over all the families fitted.

    Examples
    --------
    >>> import famsize as fs
    >>> round(fs.sexes.implied_correlation(fs.datasets.load("dhs_niger")), 3)
    0.288
    """
    s, t = check_prob_boy(prob_boy), 1 - prob_boy
    fitted = _fitted_distribution(source, among)
    if fitted is None:
        families = _table_frequencies(source, among)
        mean, variance = table_moments(np.arange(len(families)), families)
        if np.isnan(variance):
            raise ValueError(
                "The table adds up to one family or less, so it has no sample "
                "variance. Give numbers of families, not shares."
            )
    else:
        mean, variance = fitted.moments(among == "fertile")
        if among == "mothers" and not fitted.support_min:
            mothers = fitted.shares(np.array([0, 1]), False)[1]
            second_moment = (variance + mean**2) / mothers
            mean = mean / mothers
            variance = second_moment - mean**2
    denominator = (s * variance + t * mean) * (t * variance + s * mean)
    return float(np.sqrt(s * t / denominator) * (variance - mean))


def joint_distribution(
    source: Any, prob_boy: float = 0.5, among: str = "sample"
) -> pd.DataFrame:
    """Compute the joint probabilities of the numbers of boys and girls.

    Parameters
    ----------
    source : results, DataFrame, Series or dict
        A fitted model, a classical result or a frequency table.
    prob_boy : float, default 0.5
        The probability that a child is a boy: 105 / 205 for a sex ratio of 105.
    among : {"sample", "mothers", "fertile"}, default "sample"
        The population sampled, families with children, or a fit's fertile families.

    Returns
    -------
    DataFrame
        Boys are in the rows and girls in the columns. The table is large enough for
        the probabilities to sum to 1. Select small families with ``.loc[:5, :5]``.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
    >>> fs.sexes.joint_distribution(result).loc[:2, :2].round(3)
    girls      0      1      2
    boys
    0      0.215  0.078  0.040
    1      0.078  0.079  0.051
    2      0.040  0.051  0.039
    """
    check_prob_boy(prob_boy)
    fitted = _fitted_distribution(source, among)
    pmf = _table_frequencies(source, among) if fitted is None else _pmf(fitted, among)
    if len(pmf) > _LARGEST_FAMILY:
        raise ValueError(
            f"Families of more than {_LARGEST_FAMILY:,} children would be needed to "
            "tabulate this distribution. Check it for missing-value codes."
        )
    sizes = np.arange(len(pmf))
    totals = sizes[:, None] + sizes
    padded = np.pad(pmf / pmf.sum(), (0, len(pmf)))
    table = padded[totals] * stats.binom.pmf(sizes[:, None], totals, prob_boy)
    return pd.DataFrame(table).rename_axis(index="boys", columns="girls")


def observed_correlation(
    data: Any,
    boys: Any = "boys",
    girls: Any = "girls",
    *,
    freq_weights: Any = None,
    alpha: float = 0.05,
    method: str = "delta",
) -> pd.Series:
    """Estimate the correlation between the numbers of boys and girls in a family.

    Parameters
    ----------
    data : DataFrame or dict of columns
        One row per family, rows with `freq_weights`, or a cross-table of frequencies
        with boys in the rows and girls in the columns, as from ``pd.crosstab``.
        Rows with a missing count are omitted.
    boys, girls : str or array_like, default "boys" and "girls"
        The two counts. An open-ended class counts as its lower bound, with a warning.
    freq_weights : str or array_like, optional
        The number of families that each row represents. The default is 1.
    alpha : float, default 0.05
        The confidence level is 1 - alpha.
    method : {"delta", "normal"}, default "delta"
        ``"delta"`` assumes no distribution, and computes limits on Fisher's z scale.
        ``"normal"`` uses `correlation_limits`, as published papers do.

    Returns
    -------
    Series
        ``estimate``, ``se``, ``lower`` and ``upper``; the number of ``families`` used;
        and ``prob_boy``, the proportion of their children who are boys.

    Examples
    --------
    >>> import famsize as fs
    >>> families = fs.simulate_families(2000, k=4, p=0.5, prob_boy=0.51, rng=0)
    >>> fs.sexes.observed_correlation(families).round(2)
    estimate       0.35
    se             0.02
    lower          0.30
    upper          0.39
    families    2000.00
    prob_boy       0.51
    Name: correlation, dtype: float64
    """
    if method not in ("delta", "normal"):
        raise ValueError(f"method must be 'delta' or 'normal', not {method!r}.")
    z, table = normal_quantile(alpha), InputData.of(data)
    pairs = (boys, "boys"), (girls, "girls")
    defaults = all(isinstance(given, str) and given == name for given, name in pairs)
    if defaults and freq_weights is None and _is_cross_table(table.frame):
        table, freq_weights = InputData(_stack_cross_table(table.frame)), "families"
    counts, weights = _read_counts(table, {"boys": boys, "girls": girls}, freq_weights)

    total = weights.sum()
    means = counts @ weights / total
    centred = counts - means[:, None]
    x, y = centred / np.sqrt(centred**2 @ weights / total)[:, None]
    r = float(np.clip(weights @ (x * y) / total, -1.0, 1.0))
    if method == "normal":
        limits = correlation_limits(r, total, alpha).tolist()
    else:
        influence = x * y - r * (x * x + y * y) / 2
        se = float(np.sqrt(weights @ influence**2) / total)
        limits = [r, se, r, r]
        if abs(r) < 1 - 1e-12:
            limits[2:] = np.tanh(np.arctanh(r) + np.array([-z, z]) * se / (1 - r * r))
    names = ["estimate", "se", "lower", "upper", "families", "prob_boy"]
    prob_boy = means[0] / means.sum()
    return pd.Series([*limits, total, prob_boy], names, name="correlation")


def correlation_limits(r: float, families: float, alpha: float = 0.05) -> pd.Series:
    """Compute the confidence limits r +- z (1 - r^2) / sqrt(n) of a correlation.

    The limits assume bivariate normality, and can be too narrow for skewed counts. Use
    them for a published r. If you have the data, use `observed_correlation`.

    Parameters
    ----------
    r : float
        The sample correlation.
    families : float
        The sample size n from which `r` was computed.
    alpha : float, default 0.05
        The confidence level is 1 - alpha.

    Returns
    -------
    Series
        ``estimate``, ``se``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import famsize as fs
    >>> fs.sexes.correlation_limits(0.3, families=1000).round(3)
    estimate    0.300
    se          0.029
    lower       0.244
    upper       0.356
    Name: correlation, dtype: float64
    """
    if not (isinstance(r, Real) and abs(r) <= 1):
        raise ValueError(f"r must be a correlation, from -1 to 1; got {r!r}.")
    if not (isinstance(families, Real) and 0 < families < np.inf):
        raise ValueError(f"families must be a positive number; got {families!r}.")
    se = (1 - r * r) / np.sqrt(float(families))
    limits = np.clip(r + np.array([-1, 1]) * normal_quantile(alpha) * se, -1.0, 1.0)
    names = ["estimate", "se", "lower", "upper"]
    return pd.Series([r, se, *limits], names, name="correlation")


def _fitted_distribution(source: Any, among: str) -> FittedDistribution | None:
    """Check `among`. Return the distribution of a result, or None for a table."""
    if among not in ("sample", "mothers", "fertile"):
        raise ValueError(
            f"among must be 'sample', 'mothers' or 'fertile', not {among!r}."
        )
    if isinstance(source, pd.DataFrame | pd.Series):
        return None
    is_result = hasattr(source, "_fitted_distribution")
    return source._fitted_distribution() if is_result else None


def _table_frequencies(table: Any, among: str) -> Array:
    if among == "fertile":
        raise ValueError(
            "A table does not say which families are fertile. Pass a fitted result, "
            "or use among='mothers'."
        )
    families = read_parity_table(table).as_exact()
    if not families[1:].any():
        raise ValueError("No family in the table has children. Check its columns.")
    families[0] *= among != "mothers"
    return families


def _pmf(fitted: FittedDistribution, among: str) -> Array:
    """Return the probabilities of 0, 1, 2, ... children, omitting a negligible tail."""
    fertile, longest = among == "fertile", 32
    first = 0 if fertile else fitted.support_min
    while True:
        pmf = np.pad(fitted.shares(np.arange(first, longest), fertile), (first, 0))
        pmf[0] *= among != "mothers"
        tails = np.cumsum(pmf[::-1])[::-1] / pmf.sum()
        if tails[-1] < _NEGLIGIBLE or longest > _LARGEST_FAMILY:
            return pmf[tails >= _NEGLIGIBLE]
        longest *= 2


def _is_cross_table(frame: pd.DataFrame) -> bool:
    if any(parse_label(name) is Special.UNREADABLE for name in frame.columns):
        return False
    if frame.shape[1] == 2 and len(frame) > 6:
        raise ValueError(
            f"The two columns {listed(frame.columns)} could be a cross-table or a row "
            "per family. For rows, name them 'boys' and 'girls'."
        )
    return bool(frame.size)


def _stack_cross_table(cross: pd.DataFrame) -> pd.DataFrame:
    """Return one row per cell, omitting the blank cells of a triangular table."""
    if cross.index.name == "girls" or cross.columns.name == "boys":
        cross = cross.T
    cells = pd.MultiIndex.from_product([cross.index.astype(object), cross.columns])
    families = pd.Series(cross.to_numpy().ravel(), cells)
    frame = cells.to_frame(name=["boys", "girls"]).assign(families=families.to_numpy())
    return frame[families.notna().to_numpy()]


def _read_counts(
    table: InputData, given: dict[str, Any], freq_weights: Any
) -> tuple[Array, Array]:
    weights = np.ones(len(table))
    if freq_weights is not None:
        column = table.per_row("freq_weights", freq_weights)
        weights = read_numbers(table, "freq_weights", column)
        table.raise_if(
            "freq_weights", column, np.isnan(weights), "Give 0 for an empty cell."
        )
    responses = [read_response(table, table.per_row(*pair)) for pair in given.items()]
    counts = np.array([response.lower for response in responses])
    used = ~np.isnan(counts).any(axis=0) & (weights > 0)
    for role, response in zip(given, responses, strict=True):
        grouped = used & (response.lower < response.upper)
        table.raise_if(
            role,
            response.column,
            grouped & np.isfinite(response.upper),
            "A correlation needs exact counts, not interval classes.",
        )
        if len(np.unique(response.lower[used])) < 2:
            raise ValueError(
                f"The number of {role} does not vary, so it has no correlation. Check "
                f"the column {response.column.name!r}."
            )
        if grouped.any():
            warn(
                f"An open class of {role} is treated as exactly its lower bound, which "
                "changes the correlation. Use exact counts if you have them.",
                DataWarning,
            )
    counts, weights = counts[:, used], weights[used]
    distinct = not pd.DataFrame(counts.T).duplicated().any()
    like_a_table = "families" in table.frame or (
        distinct and len(weights) >= _MIN_TABLE_ROWS
    )
    if freq_weights is None and like_a_table:
        warn(
            "The rows look like cells of a table, but each is counted as one family: "
            "pass freq_weights if it is not.",
            DataWarning,
        )
    if note := shares_note(weights):
        warn(note, DataWarning)
    return counts, weights


def __dir__() -> list[str]:
    return list(__all__)
