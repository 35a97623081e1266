"""How far the sterile fraction depends on the model, and the range to report."""

from __future__ import annotations

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famsize._comparison.compare import fit_of
from famsize._display import count, progress
from famsize._distributions.stopping import EACH
from famsize._estimation.fit import Fit
from famsize._estimation.multistart import refit
from famsize._postestimation.bounds import observed_childless, sterile_bounds
from famsize._postestimation.design_effects import effective_parameters
from famsize._postestimation.frequencies import REJECTED_BELOW, fit_statistics
from famsize._postestimation.notes import (
    boundary_notes,
    convergence_note,
    few_classes_note,
    unfinished_note,
)
from famsize._postestimation.sterility import sterile_fraction
from famsize.exceptions import DataWarning, warn
from famsize.models._classes import ZINB, ZIP, ZICOMPoisson, ZIGammaCount, ZINBMixture
from famsize.models._options import ModelOptions
from famsize.models.base import CountModel

_COLUMNS = ["sterile_fraction", "lower", "upper", "aic", "delta_aic", "note"]
_COLUMNS += ["pvalue", "misfit"]
# A model fits well within this AIC of the best. In a census every difference is huge,
# so a difference per family counts too. tests/studies/stopping.py assesses these rules.
_NEAR, _NEAR_PER_FAMILY = 10.0, 0.03
# Above this misfit, a rejected model is too far from the data to limit the range.
_POOR_MISFIT = 0.02
_MANY_ROWS = 5000


class _Candidate(NamedTuple):
    """A model to try. `heap_at` has only the heaps that the user's model lacks."""

    model: type[CountModel]
    stop_after: tuple[int | str, ...] = ()
    heap_at: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        distribution = self.model._distribution(
            ModelOptions(self.heap_at, self.stop_after)
        )
        return " + ".join([self.model.__name__, *distribution.label_terms])

    @property
    def assumptions(self) -> dict[str, Any]:
        parities = {parity for parity in self.stop_after if parity != EACH}
        return {
            "the choice of count distribution": self.model,
            "whether women may stop after each birth": EACH in self.stop_after,
            "whether women stop at a particular parity": parities,
            "whether there is a heap at two children": self.heap_at,
        }


_STOPPING: list[tuple[int | str, ...]] = [(EACH,), (2,), (2, 3), (EACH, 2, 3)]
_CANDIDATES = [
    *map(_Candidate, (ZINB, ZIGammaCount, ZINBMixture, ZIP)),
    *(_Candidate(model, stop) for stop in _STOPPING for model in (ZINB, ZIGammaCount)),
    *(_Candidate(model, heap_at=(2,)) for model in (ZINB, ZIGammaCount)),
    _Candidate(ZICOMPoisson),
]


def sensitivity(result: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Show how much the sterile fraction depends on the model, and give a range.

    The fraction is an extrapolation to zero from the other sizes, and each confidence
    interval assumes that its own model is right. This function fits five count
    distributions, and then the negative binomial and the gamma-count with four kinds of
    stopping and with a heap at 2.

    Parameters
    ----------
    result : CountResults
        A zero-inflated fit. Its data, terms, link, heaps and kind of standard errors
        are reused. Its own model is one of the rows.
    alpha : float, default 0.05
        The intervals have confidence 1 - alpha.

    Returns
    -------
    DataFrame
        A row for each model, with ``sterile_fraction``, ``lower``, ``upper``, ``aic``,
        ``delta_aic``, ``note``, ``pvalue`` (of the chi-square test of fit) and
        ``misfit`` (half the sum of the absolute differences between observed and fitted
        proportions). A model that cannot be fitted has NaN, and the reason in ``note``.
        ``attrs`` holds ``"verdict"``, the conclusion in words; ``"range"``, the lowest
        and the highest limit among the models in ``"well_fitting"``; and ``"bounds"``,
        the values of `CountResults.sterile_bounds`.

    Warns
    -----
    DataWarning
        If the models that fit well differ by more than sampling error, if no model is
        close to the data, or if `result` fits poorly and lies outside the range.

    Notes
    -----
    A model fits well if its AIC is within 10 of the best, or within 0.03 for each
    family if that is more. Stopping after each birth can fit very well while it wrongly
    calls nearly all the childless sterile, so the best negative binomial or gamma-count
    without it always counts too. The range is cut at the confidence limits of the
    bounds. If every model is rejected, and the best has a misfit above 2% or all that
    count estimate 0, the range extends up to the upper bound. If the table has too few
    classes to fit any model with stopping, or to test any model that fits well, the
    range is that of the bounds.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_women")
    >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
    >>> models = fs.sensitivity(model.fit())
    >>> [round(limit, 3) for limit in models.attrs["range"]]
    [0.0, 0.069]
    """
    table, is_alarming = sensitivity_table(result, alpha)
    if is_alarming:
        warn(table.attrs["verdict"], DataWarning)
    return table


def sensitivity_table(result: Any, alpha: float) -> tuple[pd.DataFrame, bool]:
    """Return the table of `sensitivity`, and whether it deserves a warning."""
    fit = fit_of(result, "sensitivity")
    fit.spec.require_sterile_class("its sensitivity")
    fit.quantile(alpha)
    own = _Candidate(type(result.model), result.model.stop_after)
    options = result.model._options
    tried = [c for c in _CANDIDATES if not set(c.heap_at) & set(options.heap_at)]
    candidates = {c.label: c for c in (*tried, own)}
    listed = list(candidates.values())
    is_slow = len(fit.spec.sample.aggregated) > _MANY_ROWS
    rows = [
        _row(fit if listed[i] == own else _refit(fit, listed[i], options), alpha)
        for i in (
            progress(len(listed), "sensitivity") if is_slow else range(len(listed))
        )
    ]
    table = pd.DataFrame(rows, pd.Index(list(candidates), name="model"), _COLUMNS)
    table["delta_aic"] = table["aic"] - table["aic"].min()
    bounds = {"lower": 0.0, "upper": np.nan, "ci_lower": 0.0, "ci_upper": 1.0}
    if not np.isnan(observed_childless(fit)):
        bounds = sterile_bounds(fit, None, alpha).to_dict()
    fitted = table.dropna(subset="sterile_fraction")
    conclusion = _Conclusion(fit, fitted, candidates, bounds, own.label, alpha)
    table.attrs = {
        "verdict": conclusion.verdict(),
        "range": conclusion.range(),
        "well_fitting": list(conclusion.good.index),
        "bounds": bounds,
    }
    return table, conclusion.is_alarming()


def _refit(fit: Fit, candidate: _Candidate, options: ModelOptions) -> Fit | str:
    """Fit another model to the same sample, or return why that is impossible."""
    heaps = options.heap_at + candidate.heap_at
    options = options._replace(heap_at=heaps, stop_after=candidate.stop_after)
    try:
        spec = candidate.model._specification(fit.spec.sample, options)
    except ValueError as error:
        return str(error)
    if not fit.cov_type.df(len(spec.names)) > 0:
        return "The design has too few PSUs for this model."
    return Fit.of(spec, refit(spec.objective, None), fit.cov_type)


def _row(fit: Fit | str, alpha: float) -> dict[str, Any]:
    if isinstance(fit, str):
        return {"note": fit}
    # A parameter at 0 can let a model converge although it is not identified.
    if note := convergence_note(fit) or few_classes_note(fit):
        return {"note": note}
    estimate, _, lower, upper = sterile_fraction(fit, None, alpha, "auto")
    misfit, pvalue = fit_statistics(fit)
    aic = 2 * effective_parameters(fit) - 2 * fit.llf
    note = " ".join(boundary_notes(fit))
    values = [estimate, lower, upper, aic, np.nan, note, pvalue, misfit]
    return dict(zip(_COLUMNS, values, strict=True))


class _Conclusion:
    """What follows from the rows of the models that could be fitted."""

    def __init__(
        self,
        fit: Fit,
        table: pd.DataFrame,
        candidates: dict[str, _Candidate],
        bounds: dict[str, float],
        own: str,
        alpha: float,
    ) -> None:
        self.fit, self.table, self.candidates = fit, table, candidates
        self.bounds, self.own, self.alpha = bounds, own, alpha
        near = max(_NEAR, _NEAR_PER_FAMILY * fit.spec.sample_info.families)
        is_good = table["delta_aic"] <= near
        # The data cannot show whether what stops women after a birth, such as the end
        # of a union, also stops some before the first. `stop_each` assumes it does not.
        without_each = [
            name
            for name in table.sort_values("aic", kind="stable").index
            if candidates[name].model in (ZINB, ZIGammaCount)
            and EACH not in candidates[name].stop_after
        ]
        self.good = table[is_good | table.index.isin(without_each[:1])]
        self.added = [name for name in without_each[:1] if not is_good[name]]
        self.estimates = self.good["sterile_fraction"]
        self.all_rejected = bool((table["pvalue"] < REJECTED_BELOW).all())
        self.none_close = self.all_rejected and not (
            table["misfit"].min() <= _POOR_MISFIT and self.estimates.max() > 0
        )
        # With few classes, the models that remain have no rivals, or fit any table.
        is_saturated = self.good["pvalue"].isna() & self.good["misfit"].notna()
        has_stopping = any(candidates[name].stop_after for name in table.index)
        self.untested = bool(is_saturated.all() or not has_stopping)

    def range(self) -> tuple[float, float]:
        least, most = self.bounds["ci_lower"], self.bounds["ci_upper"]
        if self.untested:
            return least, most
        lower = max(least, self.good["lower"].fillna(least).min())
        upper = min(most, self.good["upper"].fillna(most).max())
        if lower > upper:
            return least, most
        return float(lower), most if self.none_close else float(upper)

    def is_alarming(self) -> bool:
        lower, upper = self.range()
        own = self.table["sterile_fraction"].get(self.own, np.nan)
        is_outside = self.own not in self.good.index and (own < lower or own > upper)
        return bool(
            self._models_differ() or self.none_close or self.untested or is_outside
        )

    def _models_differ(self) -> bool:
        # The narrowest interval, so that a weakly identified model cannot hide this.
        narrowest = (self.good["upper"] - self.good["lower"]).min()
        return bool(self.estimates.max() - self.estimates.min() > narrowest)

    def verdict(self) -> str:
        lower, upper = self.range()
        sentences = [self._bounds_sentences(), self._models_sentences()]
        if self.own in self.table.index and self.own not in self.good.index:
            fraction = self.table["sterile_fraction"][self.own]
            sentences.append(
                f"{self.own}, the model given, fits poorly, and gives {fraction:.2%}."
            )
        sentences += [
            self._fit_sentences(),
            f"With {100 * (1 - self.alpha):g}% confidence limits, the range for the "
            f"sterile fraction is {lower:.2%} to {upper:.2%}.",
            unfinished_note(self.fit),
        ]
        return " ".join(filter(None, sentences))

    def _bounds_sentences(self) -> str:
        if np.isnan(self.bounds["upper"]):
            return ""
        families = count(self.fit.spec.sample_info.families)
        return (
            "Of {families} families, {upper:.2%} are childless. With no count "
            "distribution assumed, the sterile fraction has the bounds {lower:.2%} and "
            "{upper:.2%} (with confidence limits, {ci_lower:.2%} and {ci_upper:.2%})."
        ).format(families=families, **self.bounds)

    def _models_sentences(self) -> str:
        x = self.estimates
        if x.empty:
            return "No model could be fitted."
        well = "comparatively well" if self.all_rejected else "well"
        if f"{x.min():.2%}" == f"{x.max():.2%}":
            if len(x) == 1:
                return f"Only {x.index[0]} fits {well}, and it gives {x.min():.2%}."
            return f"The models that fit {well} all give {x.min():.2%}."
        # Of two models that differ only by a parameter of 0, the first is named.
        low, high = ((abs(x - end) < 1e-7).idxmax() for end in (x.min(), x.max()))
        text = (
            f"Among the models that fit {well}, the sterile fraction runs from "
            f"{x.min():.2%} ({low}) to {x.max():.2%} ({high})."
        )
        for name in self.added:
            text += (
                f" {name} fits less well, but counts among them as the best model "
                "without stopping after each birth."
            )
        changes = [(0.0, "")]
        for a, b in combinations(x.index, 2):
            if len(differences := self._differences(a, b)) == 1:
                changes.append((abs(x[a] - x[b]), differences[0]))
        change, assumption = max(changes)
        if change > (x.max() - x.min()) / 2:
            text += (
                f" The largest change comes from {assumption}, by up to "
                f"{100 * change:.2f} percentage points."
            )
        else:
            *others, last = self._differences(low, high)
            first = "".join(f"in {other}, " for other in others) + "and " * bool(others)
            text += f" These two differ {first}in {last}."
        if self._models_differ():
            text += " The choice of model matters more than sampling error."
        return text

    def _differences(self, a: str, b: str) -> list[str]:
        first, second = (self.candidates[name].assumptions for name in (a, b))
        return [name for name in first if first[name] != second[name]]

    def _fit_sentences(self) -> str:
        if self.untested:
            failed = len(self.candidates) - len(self.table)
            return (
                f"Of the {len(self.candidates)} models, {failed} could not be fitted, "
                "and the data cannot test whether women stop at some parity. The range "
                "is therefore that of the bounds."
            )
        if not self.all_rejected:
            return ""
        text = (
            "Every model is rejected by the test of fit, and the closest puts "
            f"{self.table['misfit'].min():.1%} of the families at the wrong size."
        )
        if self.none_close:
            text += " The models cannot rule out that all the childless are sterile."
        return text
