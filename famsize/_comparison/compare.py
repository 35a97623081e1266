"""The comparison of fits to the same data, by information criteria."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize._data.sample import Sample
from famsize._data.sampling_units import Clusters, SamplingUnits
from famsize._display import count, listed
from famsize._estimation.fit import Fit
from famsize._postestimation.design_effects import effective_parameters
from famsize._postestimation.sterility import mean_sterile_fraction
from famsize.exceptions import warn


def compare(*results: Any) -> pd.DataFrame:
    """Compare fits to the same data by AIC and BIC.

    Parameters
    ----------
    *results
        Fitted models, or one dict that gives each a name.

    Returns
    -------
    DataFrame
        A row per model, in the order given: ``llf``, ``n_params``, ``aic``, ``bic``,
        ``delta_aic`` (above the best), ``aic_weight`` and ``sterile_fraction`` (NaN
        for a model with no sterile class). A fit that did not converge gets a
        warning, and NaN for all but `n_params`. For survey fits, ``aic`` is
        design-based, ``bic`` is NaN, and ``effective_params`` gives the penalty.

    Raises
    ------
    ValueError
        If the models were fitted to different data.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> fits = [
    ...     model.from_formula("children ~ 1", table, freq_weights="families").fit()
    ...     for model in (fs.NB, fs.ZINB)
    ... ]
    >>> fs.compare(*fits)[["llf", "delta_aic", "sterile_fraction"]].round(3)
                llf  delta_aic  sterile_fraction
    model
    NB    -5242.676     31.469               NaN
    ZINB  -5225.941      0.000               0.1
    """
    by_name = named(results, "compare", lambda x: fit_of(x, "compare").spec.name)
    names, results = list(by_name), tuple(by_name.values())
    fits = [fit_of(result, "compare") for result in results]
    for fit in fits[1:]:
        check_same_data(fits[0], fit)

    table = pd.DataFrame(
        {
            "llf": [result.llf for result in results],
            "n_params": [len(fit.params) for fit in fits],
            "aic": [result.aic for result in results],
            "bic": [result.bic for result in results],
            "sterile_fraction": [
                mean_sterile_fraction(fit, fit.spec.sample.aggregated)
                if fit.spec.has_sterile_class
                else np.nan
                for fit in fits
            ],
        },
        index=pd.Index(names, name="model", tupleize_cols=False),
    )
    if fits[0].cov_type.kind == "survey":
        table["effective_params"] = [effective_parameters(fit) for fit in fits]
        table.columns.name = "design-based"
    failed = np.array([not fit.converged for fit in fits])
    if failed.any():
        table.loc[failed, table.columns != "n_params"] = np.nan
        warn(
            f"{listed(table.index[failed])} did not converge, and is left out of the "
            "comparison. Its summary says why.",
            ConvergenceWarning,
        )
    delta = table["aic"] - table["aic"].min()
    support = np.exp(-delta / 2)
    table.insert(4, "delta_aic", delta)
    table.insert(5, "aic_weight", support / support.sum())
    return table


def named(
    results: Sequence[Any], caller: str, name_of: Callable[[Any], str]
) -> dict[Any, Any]:
    """Read results given one by one, or as one list or dict.

    `name_of` checks a result and returns its name. Repeated names are numbered:
    NB, ZINB (1), ZINB (2).
    """
    given: Any = results[0] if len(results) == 1 else None
    if isinstance(given, Mapping | list | tuple):
        results = list(given.values() if isinstance(given, Mapping) else given)
    if not results:
        raise ValueError(f"{caller} needs at least one fitted model.")
    names = [name_of(result) for result in results]
    if isinstance(given, Mapping):
        return dict(given)
    totals, seen, found = Counter(names), Counter[str](), {}
    for name, result in zip(names, results, strict=True):
        seen[name] += 1
        found[f"{name} ({seen[name]})" if totals[name] > 1 else name] = result
    return found


def fit_of(result: Any, caller: str) -> Fit:
    """Return the `Fit` inside a results object."""
    fit = getattr(result, "_fit", None)
    if not isinstance(fit, Fit):
        raise ValueError(
            f"{caller} takes the results of famsize models, not "
            f"{type(result).__name__}. Pass what fit() returns."
        )
    return fit


def check_same_data(first: Fit, other: Fit) -> None:
    """Raise ValueError unless two fits are of the same families and classes."""
    a, b = first.spec.sample, other.spec.sample
    sizes_a, sizes_b = _families_by_class(a), _families_by_class(b)
    if not np.isclose(a.aggregated.nobs, b.aggregated.nobs, rtol=1e-10, atol=0):
        cause = (
            f"{count(a.aggregated.nobs)} and {count(b.aggregated.nobs)} families. "
            "Missing values, subset, freq_weights and drop_zeros all change which are "
            "fitted"
        )
    elif not (
        sizes_a.index.equals(sizes_b.index)
        and np.allclose(sizes_a, sizes_b, rtol=1e-10, atol=0)
    ):
        cause = (
            f"the sizes in {a.response_name!r} and {b.response_name!r} differ. Check "
            "the response, censor_at, open_class, the weights and the rows dropped"
        )
    elif not _same_clusters(a.survey, b.survey):
        cause = "their survey designs differ"
    elif _are_other_rows(a, b):
        cause = "they keep different rows. Check subset and the missing values"
    else:
        return
    raise ValueError(
        f"{first.spec.name} and {other.spec.name} were fitted to different data, so "
        f"their likelihoods cannot be compared: {cause}. Fit both to the same rows."
    )


def _same_clusters(a: SamplingUnits | None, b: SamplingUnits | None) -> bool:
    """Check that two designs have the same numbers of units in each stratum."""
    if a is None or b is None:
        return a is b
    if not (isinstance(a, Clusters) and isinstance(b, Clusters)):
        return type(a) is type(b) and a.units == b.units
    return a.units == b.units and np.array_equal(np.sort(a.size), np.sort(b.size))


def _families_by_class(sample: Sample) -> pd.Series:
    rows = sample.aggregated
    return pd.Series(rows.weights).groupby([rows.lower, rows.upper]).sum()


def _are_other_rows(a: Sample, b: Sample) -> bool:
    """Detect two subsets of one data frame that happen to have the same frequencies."""
    if not a.table.frame.index.equals(b.table.frame.index):
        return False
    kept_a, kept_b = (s.positions[s.rows.weights > 0] for s in (a, b))
    if np.array_equal(kept_a, kept_b):
        return False
    _, in_a, in_b = np.intersect1d(a.positions, b.positions, return_indices=True)
    # If shared rows disagree, one frame is the other in a new order.
    return np.array_equal(a.rows.lower[in_a], b.rows.lower[in_b])
