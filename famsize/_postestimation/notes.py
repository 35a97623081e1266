"""The warnings of a fit, and the notes under its summary."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize._data.ages import COMPLETE_AT, YoungWomen, is_age_name
from famsize._data.labels import format_label
from famsize._data.observations import concatenated
from famsize._data.response import (
    class_starts,
    first_overlap,
    missing_codes_note,
    top_code_note,
)
from famsize._data.sample import Dropped
from famsize._data.sampling_units import Clusters
from famsize._data.weights import sampling_weights_note, shares_note
from famsize._display import count, listed, p_text
from famsize._distributions.parameters import FitState
from famsize._estimation.fit import Fit
from famsize._estimation.quadrature import NODES
from famsize._estimation.refits import refit_rows
from famsize._estimation.solution import Status
from famsize._postestimation.frequencies import (
    REJECTED_BELOW,
    expected_frequencies,
    fit_statistics,
)
from famsize._postestimation.sterility import mean_sterile_fraction
from famsize.exceptions import BoundaryWarning, DataWarning

# Where this many are expected, observing no childless family has probability under 1%.
_SUSPECT_ZEROS = 5.0
_FEW_CLUSTERS = 20
# With 20 groups, the 95% Wald interval of their standard deviation covers under 90%.
_ENOUGH_GROUPS = 40
_ENOUGH_STEPS = 20
_MANY_NOT_STATED = 0.02
_MANY_YOUNG = 0.1
#: The key in `Fit.cache` of the sterile fraction if all the not stated were childless.
NOT_STATED_KEY = "not_stated_bound"
_TIME_AT_RISK = ("exposure", "offset")


def fit_warnings(fit: Fit) -> list[tuple[type[Warning], str]]:
    """Return the warnings of a fit, with at most one message of each category."""
    messages: dict[type[Warning], str] = {
        ConvergenceWarning: convergence_note(fit),
        BoundaryWarning: " ".join(boundary_notes(fit)),
        DataWarning: " ".join(_data_warnings(fit)),
    }
    return [(category, message) for category, message in messages.items() if message]


def summary_notes(fit: Fit) -> list[str]:
    """Return the warnings, and then notes on how the data were treated."""
    notes = [convergence_note(fit), *boundary_notes(fit), *_data_warnings(fit)]
    notes += [unfinished_note(fit) if _allows_for_age(fit) else "", poor_fit_note(fit)]
    notes += [_open_classes(fit), _overlap(fit), _survey(fit), _random_intercept(fit)]
    sample = fit.spec.sample
    notes += dropped_notes(sample.dropped, "freq_weights" in sample.keywords)
    notes.append(fit_not_stated_note(fit))
    return [note for note in notes if note]


def dropped_notes(dropped: Iterable[Dropped], weighted: bool) -> list[str]:
    """Describe which rows were left out, and why."""
    notes = []
    for d in dropped:
        families = f" ({count(d.families)} families)" if weighted else ""
        rows = "1 row" if d.rows == 1 else f"{d.rows:,} rows"
        notes.append(f"Dropped {rows}{families} with {d.reason}.")
    return notes


def _data_warnings(fit: Fit) -> list[str]:
    sample = fit.spec.sample
    dropped = sum(d.families for d in sample.dropped if "Total" not in d.reason)
    notes = [
        missing_codes_note(sample.classes, sample.response_name),
        _absent_zeros(fit),
        shares_note(sample.frequencies, dropped),
        _few_clusters(fit),
        sampling_weights_note(sample),
        _top_code(fit),
        "" if _allows_for_age(fit) else unfinished_note(fit),
        few_classes_note(fit) if fit.converged else "",
    ]
    return [note for note in notes if note]


def poor_fit_note(fit: Fit) -> str:
    """Say so if the test of fit rejects the model, and name the next step."""
    misfit, pvalue = fit_statistics(fit)
    if not pvalue < REJECTED_BELOW:
        return ""
    step = "See frequency_table(), and try stop_after or another count distribution."
    if fit.spec.has_sterile_class:
        step = (
            "The sterile fraction and its interval assume the model, so do not report "
            "them alone: famsize.sensitivity() gives a range."
        )
    return (
        f"The test of fit rejects this model (p {p_text(pvalue)}), which puts "
        f"{misfit:.1%} of the families at the wrong size. {step}"
    )


def young_women_note(young: YoungWomen | None, allows_for_age: bool = False) -> str:
    """Say so if many of the women have not completed their families."""
    if young is None or young.share <= _MANY_YOUNG:
        return ""
    note = (
        f"Unfinished families: by {young.column!r}, {young.share:.0%} of the women are "
        f"under {COMPLETE_AT}."
    )
    if allows_for_age:
        return (
            f"{note} The model allows for their shorter time at risk, but the sterile "
            "fraction can still include women who have not yet started. Compare it "
            f"with a fit to the women of {COMPLETE_AT} and over."
        )
    return (
        f"{note} The sterile fraction then counts women who have not yet started, and "
        f"can be far too high. Fit only the women of {COMPLETE_AT} and over, or put "
        "age in the count part. If that column is not their age, pass age=False."
    )


def unfinished_note(fit: Fit) -> str:
    young = fit.spec.sample_info.young if fit.spec.has_sterile_class else None
    return young_women_note(young, _allows_for_age(fit))


def _allows_for_age(fit: Fit) -> bool:
    """Check for age in the count part, or for an exposure that varies."""
    info = fit.spec.sample_info
    if info.young is None:
        return False
    if "count" in info.design.offset_parts or any(
        np.ptp(x) for k, x in fit.spec.sample.keywords.items() if k in _TIME_AT_RISK
    ):
        return True
    variables = info.design.variables_of("count")
    return info.young.column in variables or any(map(is_age_name, variables))


def few_classes_note(fit: Fit) -> str:
    """Say so if a table without covariates has too few classes for the parameters."""
    sample, rows = fit.spec.sample, fit.spec.sample.aggregated
    starts = class_starts(sample.classes, fit.spec.distribution.support_min)
    # Where no class is open, the absence of larger families is information too.
    cells = len(starts) + all(upper < np.inf for _, upper in sample.classes)
    n_params = len(fit.params)
    is_regression = rows.has_covariates or sample.grouping
    if n_params < cells or first_overlap(sample.classes) or is_regression:
        return ""
    return (
        f"{sample.response_name!r} has too few classes ({len(starts)}), so the data "
        f"cannot tell the {n_params} parameters of {fit.spec.label} apart. Use a model "
        "with fewer parameters, or a table with more classes."
    )


def _absent_zeros(fit: Fit) -> str:
    sample = fit.spec.sample
    if fit.spec.distribution.support_min or sample.rows.lower.min() == 0:
        return ""
    expected = expected_frequencies(fit, sample.aggregated, np.array([0, 1]))[0]
    lost = any(sample.response_name in d.columns for d in sample.dropped)
    if not (expected > _SUSPECT_ZEROS or lost or fit.spec.has_sterile_class):
        return ""
    note = (
        f"{sample.response_name!r} has no childless families, where this model expects "
        f"{expected:,.1f}. If they were not recorded, fit ZTNB or ZTP instead."
    )
    if lost:
        note += (
            " If the class was labelled 'None', pandas may have read it as missing: "
            "pass keep_default_na=False when reading the file."
        )
    return note


def _top_code(fit: Fit) -> str:
    sample, rows = fit.spec.sample, fit.spec.sample.aggregated
    if any(upper == np.inf for _, upper in sample.classes):
        return ""
    return top_code_note(rows.lower, rows.upper, rows.weights, sample.response_name)


def _few_clusters(fit: Fit) -> str:
    if fit.cov_type.kind != "cluster" or fit.cov_type.units >= _FEW_CLUSTERS:
        return ""
    return (
        f"With only {fit.cov_type.units:.0f} clusters, these intervals are too narrow. "
        "survey=SurveyDesign(psu=...) gives the same standard errors with t intervals."
    )


def _survey(fit: Fit) -> str:
    design = fit.spec.sample.survey
    if design is None:
        return ""
    note = (
        "Survey weights are rescaled to mean 1, so the log-likelihood is a pseudo-"
        "likelihood. AIC is design-based, and lr_test and chi2_test are Rao-Scott "
        "adjusted."
    )
    if not isinstance(design, Clusters):
        return (
            f"{note} Standard errors come from refits with the replicate weights, or "
            "from one Newton step where a refit has no finite estimate."
        )
    if lonely := int(np.sum((design.size <= 1) & (design.scale > 0))):
        note += f" Strata with one PSU: {lonely} (lonely_psu={design.lonely!r})."
    return note


def _random_intercept(fit: Fit) -> str:
    if not (grouping := fit.spec.sample_info.grouping):
        return ""
    note = (
        f"The coefficients compare families within one group of {grouping.name!r}. "
        "Predictions and frequencies are averaged over the random intercept."
    )
    if len(grouping.levels) >= _ENOUGH_GROUPS:
        return note
    return (
        f"{note} With only {len(grouping.levels)} groups, the intervals are too narrow "
        "for the standard deviation, and for terms that are constant within groups. "
        "Prefer conf_int(method='profile')."
    )


def _overlap(fit: Fit) -> str:
    sample = fit.spec.sample
    overlap = first_overlap(sample.classes)
    if not overlap or "censor_at" in sample.keywords:
        return ""
    first, second = (format_label(*bounds) for bounds in overlap)
    return (
        f"The classes {first} and {second} overlap. They are taken to hold different "
        "families; if one is a subtotal, remove it."
    )


def _open_classes(fit: Fit) -> str:
    sample = fit.spec.sample
    labels = [format_label(a, b) for a, b in sample.classes if b == np.inf]
    if not labels:
        return ""
    names = ", ".join(labels[:6]) + (", ..." if len(labels) > 6 else "")
    classes = f"classes {names} are" if labels[1:] else f"class {names} is"
    if sample.open_class == "lower":
        return f"The open {classes} treated as exactly the lower bound."
    return f"The open {classes} censored on the right: that many children or more."


def convergence_note(fit: Fit) -> str:
    """Explain why a fit did not converge, and what to try; "" if it converged."""
    if fit.converged:
        return ""
    state = _state(fit)
    cause = few_classes_note(fit) or fit.spec.distribution.convergence_cause(
        state.rows()[0], state
    )
    if not cause and fit.status is Status.INACCURATE:
        cause = (
            "the integral over the random intercept is not accurate, even with "
            f"{NODES[-1]} nodes. Use larger groups, or a simpler model."
        )
    elif not cause and fit.status is Status.UNIDENTIFIED:
        cause = (
            "the data cannot tell its parameters apart, so many values fit equally "
            "well. Use a model with fewer parameters, or data with more classes."
        )
    elif not cause:
        cause = (
            f"the solver stopped after {fit.iterations} steps, before it reached a "
            "maximum. Raise maxiter, or simplify the model."
        )
    return f"The fit did not converge: {cause} Do not use these estimates."


def boundary_notes(fit: Fit) -> list[str]:
    """Explain each parameter that is on its boundary, and any separation."""
    if not fit.converged:
        return []
    state, notes = _state(fit), []
    for p in map(fit.spec.scalars.__getitem__, fit.boundary):
        meaning = p.at_zero(state) if callable(p.at_zero) else p.at_zero
        notes.append(
            f"{p.label.capitalize() or p.name} is 0, on its boundary: {meaning}"
        )
    notes += fit.spec.distribution.count_distribution.cautions(state)
    if fit.separated.any():
        names = np.array(fit.spec.names)[fit.separated]
        notes.append(
            f"Separation: {listed(names)} cannot be estimated, because the best fit "
            "gives some families a probability of exactly 0 or 1 (of being sterile, "
            "or of their size), or an alpha of 0. The values shown for them are "
            "arbitrary and have no standard error. The other estimates are valid. "
            "Merge or remove those terms."
        )
        if fit.spec.has_sterile_class and fit.separated[fit.spec.layout["zero"]].any():
            notes.append(
                "The sterile fraction of a separated zero part can be far too low, so "
                "read its interval and not only the estimate."
            )
    return notes


def _state(fit: Fit) -> FitState:
    spec, rows = fit.spec, fit.spec.sample.aggregated
    return FitState(
        has_sterile_class=spec.has_sterile_class,
        truncated=spec.distribution.count_component.support_min > 0,
        constant_parts=[part for part in rows.designs if spec.is_constant(part)],
        collapsed=fit.status is Status.COLLAPSED,
        stopped_early=fit.status is Status.STOPPED and fit.iterations < _ENOUGH_STEPS,
        rows=lambda: (fit.eta(rows), rows.weights),
        is_rejected=lambda: fit_statistics(fit)[1] < REJECTED_BELOW,
    )


def not_stated_note(unstated: float, stated: float, bound: Callable[[], float]) -> str:
    """Count the families of unknown size. `bound` takes them all to be childless."""
    if not unstated:
        return ""
    share = unstated / (unstated + stated)
    note = (
        f"Not stated: {count(unstated)} families ({100 * share:.2g}%) have no size, "
        "and are left out."
    )
    if share <= _MANY_NOT_STATED or np.isnan(fraction := bound()):
        return note
    return (
        f"{note} Such families are often childless. If they all were, the sterile "
        f"fraction would be {fraction:.4f}."
    )


def fit_not_stated_note(fit: Fit) -> str:
    """Return `not_stated_note` for a likelihood model, which is refitted for it."""
    sample = fit.spec.sample

    def bound() -> float:
        if not (fit.spec.has_sterile_class and fit.converged and sample.unstated):
            return np.nan
        rows = concatenated(sample.aggregated, sample.unstated)
        again = refit_rows(fit.spec.objective, rows, None)
        if not (again and again.converged):
            return np.nan
        return mean_sterile_fraction(Fit.of(fit.spec, again, fit.cov_type), rows)

    return not_stated_note(
        sample.not_stated, sample.families, lambda: fit.cached(NOT_STATED_KEY, bound)
    )
