"""One row of estimates for any fit, or the reason why there is no fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from famsize._postestimation.derived import common_row, count_mean, is_negative_binomial
from famsize._postestimation.notes import (
    dropped_notes,
    fit_not_stated_note,
    poor_fit_note,
    unfinished_note,
)
from famsize.classical._results import ClassicalResults, data_notes

_COLUMNS = [
    *("families", "mu", "mu_se", "k", "k_se", "p", "p_se"),
    *("sterile_fraction", "sterile_se", "sterile_lower", "sterile_upper"),
    *("sterile_count", "fertile_childless", "llf", "aic"),
    *("chi2", "df", "pvalue", "adjusted_pvalue", "childless", "misfit"),
]
_STERILE = _COLUMNS[7:11]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A result, or None, with its row of estimates and what must be said about it.

    `warnings` is the text of any error or warnings, and `remarks` need no warning. The
    notes on unfinished families and on a poor fit are kept apart from both.
    """

    result: Any
    row: dict[str, Any]
    warnings: str
    remarks: str = ""
    unfinished: str = ""
    poor_fit: str = ""

    @property
    def message(self) -> str:
        """Everything that deserves a warning."""
        return _joined(self.unfinished, self.warnings)

    @property
    def note(self) -> str:
        return _joined(self.message, self.remarks, self.poor_fit)


def _joined(*texts: str) -> str:
    return " ".join(filter(None, map(str.strip, texts)))


def try_fit(fit: Callable[[], Any], alpha: float, pool_from: int | None) -> Attempt:
    """Call `fit`, and record its warnings, or its error if it fails."""
    row: dict[str, Any] = dict.fromkeys(_COLUMNS, np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fit()
        except ValueError as error:
            return Attempt(None, row, str(error))
    message = " ".join(str(warning.message) for warning in caught)
    unfinished = poor_fit = ""
    if isinstance(result, ClassicalResults):
        row |= _classical_columns(result, alpha)
        notes = data_notes(result._estimate, result._table)
    elif result.converged:
        row |= _likelihood_columns(result, alpha)
        info = result._fit.spec.sample_info
        notes = dropped_notes(info.dropped, "freq_weights" in info.sources)
        notes.append(fit_not_stated_note(result._fit))
        unfinished, poor_fit = unfinished_note(result._fit), poor_fit_note(result._fit)
        message = message.replace(unfinished, "")
    else:
        return Attempt(None, row, message)
    fitted = result._fitted_distribution()
    cells = fitted.tabulate(fitted.starts)
    row["misfit"] = cells.misfit
    if cells.labels[0] == "0":
        row["childless"] = cells.observed[0] / cells.observed.sum()
    try:
        test = result.chi2_test(pool_from)
        values = (test.statistic, test.df, test.pvalue, test.adjusted_pvalue)
        row |= dict(zip(_COLUMNS[15:19], values, strict=True))
    except ValueError as error:
        notes.append(str(error))
    return Attempt(result, row, message, _joined(*notes), unfinished, poor_fit)


def _classical_columns(result: ClassicalResults, alpha: float) -> dict[str, float]:
    table = result.estimates(alpha).rename({"mean": "mu"})
    return (
        _nb_columns(result, table)
        | dict(zip(_STERILE, table.loc["sterile_fraction"], strict=True))
        | table.loc[["sterile_count", "fertile_childless"], "estimate"].to_dict()
    )


def _likelihood_columns(result: Any, alpha: float) -> dict[str, float]:
    fit = result._fit
    row = {"families": result.nobs, "llf": result.llf, "aic": result.aic}
    others = list(fit.spec.ancillary)
    if common_row(fit) is None:
        others = list(fit.spec.names)
    elif is_negative_binomial(fit):
        nb_params = result.nb_params()
        row |= _nb_columns(result, nb_params)
        others = [name for name in others if name not in nb_params.index]
    else:
        row["mu"], row["mu_se"] = count_mean(fit)
    if (
        common_row(fit) is not None
        and "zero" in fit.spec.layout
        and not fit.spec.has_constant_zero_part
    ):
        others = fit.spec.names[fit.spec.layout["zero"]] + others
    for name in others:
        # A covariate may have the name of one of the table's own columns.
        key = f"{name}_coef" if name in (*_COLUMNS, "note") else name
        row[key], row[f"{key}_se"] = result.params[name], result.bse[name]
    if fit.spec.has_sterile_class:
        row |= dict(zip(_STERILE, result.sterile_fraction(alpha=alpha), strict=True))
        row["sterile_count"], row["fertile_childless"] = result.childless()["families"]
    return row


def _nb_columns(result: Any, table: Any) -> dict[str, float]:
    """Return the number of families, and mu, k and p with their standard errors."""
    row = {"families": result.nobs}
    for name in ("mu", "k", "p"):
        row[name], row[f"{name}_se"] = table.loc[name, ["estimate", "se"]]
    return row
