"""One row of estimates for any fit, or the reason why there is no fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from famsize._estimation.fit import Fit
from famsize._postestimation.childless import split_childless
from famsize._postestimation.derived import (
    common_row,
    count_mean,
    is_negative_binomial,
    nb_parameters,
    with_se,
)
from famsize._postestimation.design_effects import effective_parameters
from famsize._postestimation.frequencies import LikelihoodDistribution, fit_statistics
from famsize._postestimation.goodness_of_fit import chi2_outcome, pooled_cells
from famsize._postestimation.notes import (
    dropped_notes,
    fit_not_stated_note,
    poor_fit_note,
    unfinished_note,
)
from famsize._postestimation.sterility import overall_fraction
from famsize._postestimation.tabulation import FittedDistribution
from famsize.classical._results import ClassicalResults, data_notes

_COLUMNS = [
    *("families", "mu", "mu_se", "k", "k_se", "p", "p_se"),
    *("sterile_fraction", "sterile_se", "sterile_lower", "sterile_upper"),
    *("sterile_count", "fertile_childless", "llf", "aic"),
    *("chi2", "df", "pvalue", "adjusted_pvalue", "childless", "misfit"),
]
_STERILE, _NB = _COLUMNS[7:11], ("mu", "k", "p")


@dataclass(frozen=True, eq=False)
class Attempt:
    """A row of estimates, and what must be said about it.

    `make` returns the result, and is None if there is no fit. `warnings` is the text of
    any error or warnings, and `remarks` need no warning. The notes on unfinished
    families and on a poor fit are kept apart from both.
    """

    make: Callable[[], Any] | None
    row: dict[str, Any]
    warnings: str
    remarks: str = ""
    unfinished: str = ""
    poor_fit: str = ""

    @property
    def result(self) -> Any:
        return self.make() if self.make else None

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
    if not isinstance(result, ClassicalResults):
        return describe_fit(result._fit, lambda: result, message, alpha, pool_from)
    columns, cause = _fit_columns(result._fitted_distribution(), pool_from)
    row |= _classical_columns(result, alpha) | columns
    notes = data_notes(result._estimate, result._table)
    return Attempt(lambda: result, row, message, _joined(*notes, cause))


def describe_fit(
    fit: Fit, make: Callable[[], Any], message: str, alpha: float, pool_from: int | None
) -> Attempt:
    """Return the attempt for a likelihood fit, which has warned with `message`."""
    row: dict[str, Any] = dict.fromkeys(_COLUMNS, np.nan)
    if not fit.converged:
        return Attempt(None, row, message)
    info, fitted = fit.spec.sample_info, LikelihoodDistribution(fit)
    fit_statistics(fit, None if fit.spec.sample.aggregated.has_covariates else fitted)
    columns, cause = _fit_columns(fitted, pool_from)
    row |= _likelihood_columns(fit, alpha) | columns
    notes = dropped_notes(info.dropped, "freq_weights" in info.sources)
    remarks, unfinished = (
        _joined(*notes, fit_not_stated_note(fit), cause),
        unfinished_note(fit),
    )
    return Attempt(
        make,
        row,
        message.replace(unfinished, ""),
        remarks,
        unfinished,
        poor_fit_note(fit),
    )


def _fit_columns(
    fitted: FittedDistribution, pool_from: int | None
) -> tuple[dict[str, float], str]:
    """Return the columns on the goodness of fit, and any reason for having no test."""
    cells = fitted.tabulate(fitted.starts)
    row = {"misfit": cells.misfit}
    if cells.starts[:2].tolist() == [0, 1]:
        row["childless"] = cells.observed[0] / cells.observed.sum()
    try:
        _, chi2, pvalue, df, *_, adjusted = chi2_outcome(
            fitted, pooled_cells(fitted, pool_from)
        )
    except ValueError as error:
        return row, str(error)
    return row | {
        "chi2": chi2,
        "df": df,
        "pvalue": pvalue,
        "adjusted_pvalue": adjusted,
    }, ""


def _classical_columns(result: ClassicalResults, alpha: float) -> dict[str, float]:
    table, row = (
        result.estimates(alpha).rename({"mean": "mu"}),
        {"families": result.nobs},
    )
    for name in _NB:
        row[name], row[f"{name}_se"] = table.loc[name, ["estimate", "se"]]
    row |= zip(_STERILE, table.loc["sterile_fraction"], strict=True)
    return row | table.loc[["sterile_count", "fertile_childless"], "estimate"].to_dict()


def _likelihood_columns(fit: Fit, alpha: float) -> dict[str, float]:
    spec, aic = fit.spec, 2 * effective_parameters(fit) - 2 * fit.llf
    row = {"families": spec.sample_info.families, "llf": fit.llf, "aic": aic}
    others = list(spec.ancillary)
    if common_row(fit) is None:
        others = list(spec.names)
    elif is_negative_binomial(fit):
        common, parameters = nb_parameters(fit)
        for name in _NB:
            row[name], row[f"{name}_se"] = with_se(fit, common, parameters[name])
        others = [name for name in others if name not in parameters]
    else:
        row["mu"], row["mu_se"] = count_mean(fit)
    if "zero" in spec.layout and not spec.has_constant_zero_part:
        others = list(dict.fromkeys(spec.names[spec.layout["zero"]] + others))
    for name in others:
        # A covariate may have the name of one of the table's own columns.
        key, i = (
            f"{name}_coef" if name in (*_COLUMNS, "note") else name,
            spec.names.index(name),
        )
        se = np.nan if fit.undetermined[i] else np.linalg.norm(fit.cov_factor[i])
        row[key], row[f"{key}_se"] = fit.params[i], float(se)
    if spec.has_sterile_class:
        row |= zip(_STERILE, overall_fraction(fit, alpha), strict=True)
        row["sterile_count"], row["fertile_childless"] = split_childless(
            fit, spec.sample.aggregated
        )
    return row
