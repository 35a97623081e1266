"""A model or a result as nested dicts, and back.

Nothing on the optimiser's working scale is kept, so the optimiser is free to change.
The keys are those of the saved format, and stay the same when attributes are renamed.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np

from famsize._data.ages import YoungWomen, young_women
from famsize._data.arithmetic import guard_arithmetic
from famsize._data.frame import InputData
from famsize._data.grouping import Grouping
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import Observations
from famsize._data.sample import Dropped, Sample, SampleInfo
from famsize._data.sampling_units import Clusters, Replicates, SamplingUnits
from famsize._estimation.covariance import CovarianceType
from famsize._estimation.fit import Fit
from famsize._estimation.solution import Status
from famsize._postestimation.bounds import observed_childless
from famsize._postestimation.derived import common_row
from famsize._postestimation.margins import few_values
from famsize._postestimation.random_effects import group_intercepts
from famsize._postestimation.sterility import KEPT_LEVELS
from famsize.exceptions import DataWarning, warn
from famsize.saving._codec import ImportPath
from famsize.saving._design import State, design_state, holds_rows, rebuilt_design

_SAMPLE_INFO = (
    *("response_name", "sources", "classes", "open_class"),
    *("families", "largest", "constants"),
)
_ROWS = ("lower", "upper", "weights", "offset", "limit")
#: The attribute that each saved key stands for, where the two names differ.
_ATTRIBUTES = {"limit": "censor_at", "drift": "separation"}
_CLUSTERS = ("unit", "copies", "stratum", "size", "lonely", "scale")
_REPLICATES = ("ratios", "scales", "mse", "units")
_OPTIONS = ("heap_at", "stop_after", "inflation", "truncation")
_ESTIMATES = (
    "params",
    "llf",
    "iterations",
    "boundary",
    "separated",
    "undetermined",
    "drift",
)


def state_of(source: Any, with_data: bool) -> State:
    """Describe a model or a result."""
    is_model = not hasattr(source, "_fit")
    model = source if is_model else source.model
    sample_info = model._spec.sample_info
    with_data = with_data and isinstance(sample_info, Sample)
    unstable = sample_info.unstable_term
    if not (with_data or unstable) and (term := holds_rows(sample_info)):
        unstable = f"The term {term!r}"
        warn(
            f"{unstable} looks its values up in a table of the respondents. That "
            "table is removed with the data, so the result cannot predict. To keep "
            "predictions, make the term a column before fitting.",
            DataWarning,
        )
    return {
        "class": type(model),
        "formula": getattr(model, "formula", None),
        **_fields(model, _OPTIONS),
        "grouping": sample_info.grouping
        and _fields(sample_info.grouping, ("part", "name", "levels")),
        "outline": _fields(sample_info, _SAMPLE_INFO),
        "dropped": [
            _fields(d, ("reason", "rows", "families", "columns"))
            for d in sample_info.dropped
        ],
        "young": sample_info.young and list(sample_info.young),
        "unstable_term": unstable,
        # An unstable term may read whole columns from outside, and cannot predict.
        "design": design_state(sample_info.design, usable=not unstable),
        "data": _data_state(sample_info) if with_data else None,
        "fit": None if is_model else _fit_state(source, with_data, not unstable),
    }


def rebuilt(state: State) -> Any:
    """Invert `state_of`."""
    common = state["outline"] | {
        "design": rebuilt_design(state["design"]),
        "young": state["young"] and YoungWomen(*state["young"]),
        "grouping": state["grouping"] and Grouping(**state["grouping"]),
        "dropped": tuple(Dropped(**saved) for saved in state["dropped"]),
    }
    sample_info = SampleInfo(**common)
    if data := state["data"]:
        sample_info = Sample(
            **common,
            rows=_rows(data["rows"]),
            table=InputData(data["frame"].copy(), data["indexed"]),
            positions=data["positions"],
            keywords=data["keywords"],
            covariates=data["covariates"],
            survey=_clusters(data["survey"]),
            not_stated=data["not_stated"],
            unstated=data["unstated"] and _rows(data["unstated"]),
        )
    vars(sample_info)["unstable_term"] = state["unstable_term"]
    kind = _model_class(state["class"])
    options = kind._read_options(*(state[name] for name in _OPTIONS))
    model = kind._from_sample(sample_info, state["formula"], options)
    if not (saved := state["fit"]):
        return model
    fit = Fit(
        spec=model._spec,
        cov_type=CovarianceType(
            **saved["errors"], clusters=_clusters(saved["clusters"])
        ),
        status=Status[saved["status"]],
        cache=deepcopy(saved["memo"]),
        **_attributes(deepcopy(saved["outcome"])),
    )
    return model._results_of(fit)


def _model_class(named: Any) -> Any:
    """Return the class of a model, which must already have been imported."""
    found = named.if_imported() if isinstance(named, ImportPath) else named
    if not any(
        base.__module__ == "famsize.models.base"
        for base in getattr(found, "__mro__", ())
    ):
        raise ValueError(
            f"The saved model's class, {named}, is not a famsize model that has been "
            "imported. Import it, and then open the file again."
        )
    return found


def from_format_1(state: State) -> State:
    """Convert a state that holds whole design matrices, not their factors."""
    if data := state["data"]:
        for rows in filter(None, (data["rows"], data["unstated"])):
            rows |= _designs_state(DesignMatrices.of(rows.pop("designs")))
    return state


def from_format_2(state: State) -> State:
    """Convert a state that has no stopping, and whose ages have not been read."""
    young = None
    if data := state["data"]:
        frame, weights = InputData(data["frame"]), data["rows"]["weights"]
        young = young_women(frame, None, data["positions"], weights)
    if (design := state["design"])["kind"] == "formula":
        design |= {"columns": design["names"], "reduced": {}}
        for code, factor in design["factors"].items():
            # These models took a sum of booleans as their logical or.
            factor["evaluated"] = guard_arithmetic(code, sums=False)
    return state | {"stop_after": [], "young": young and list(young)}


def from_format_3(state: State) -> State:
    """Convert a state with the logit link, and no random intercept or offset()."""
    data = state["data"] or {}
    for rows in filter(None, (data.get("rows"), data.get("unstated"))):
        rows |= {"offsets": {}, "groups": None}
    return state | {"inflation": "logit", "truncation": 0, "grouping": None}


def _data_state(sample: Sample) -> State:
    return _fields(sample, ("positions", "keywords", "covariates", "not_stated")) | {
        "rows": _rows_state(sample.rows),
        "unstated": sample.unstated and _rows_state(sample.unstated),
        "frame": sample.table.frame,
        "indexed": sample.table.indexed,
        "survey": _clusters_state(sample.survey),
    }


def _rows_state(rows: Observations) -> State:
    return _fields(rows, _ROWS) | _designs_state(rows.designs)


def _designs_state(designs: DesignMatrices) -> State:
    parts = {
        name: dict(getattr(designs, name))
        for name in ("factors", "products", "offsets")
    }
    return parts | {"groups": designs.groups}


def _rows(saved: State) -> Observations:
    designs = DesignMatrices(
        len(saved["lower"]),
        *(saved[k] for k in ("factors", "products", "offsets", "groups")),
    )
    return Observations(**_attributes({k: saved[k] for k in _ROWS}), designs=designs)


def _fit_state(result: Any, with_data: bool, can_predict: bool) -> State:
    fit = result._fit
    memo = {"root": fit.cov_factor}
    if not with_data:
        _cache_summary(result)
        memo = dict(fit.cache)
        if can_predict and fit.can_compute("few_values"):
            memo["few_values"] = few_values(fit)
        else:
            memo.pop("few_values", None)
    clusters = fit.cov_type.clusters if with_data else None
    return {
        "outcome": _fields(fit, _ESTIMATES),
        "status": fit.status.name,
        "errors": _fields(
            fit.cov_type, ("kind", "units", "strata", "use_t", "replicates")
        ),
        "clusters": _clusters_state(clusters),
        # With the data at hand the rest is computed afresh, so corrections reach it.
        "memo": memo,
    }


def _cache_summary(result: Any) -> None:
    """Fill the fit's cache with what the summary needs after the data are removed."""
    if isinstance(result._fit.spec.sample_info, Sample):
        for alpha in KEPT_LEVELS:
            result.summary(alpha=alpha)
            if result._fit.spec.has_sterile_class:
                result.sterile_fraction(alpha=alpha, method="wald")
            if not np.isnan(observed_childless(result._fit)):
                result.sterile_bounds(alpha=alpha)
        for name in ("llnull", "llr_pvalue", "aic"):
            getattr(result, name)
        common_row(result._fit)
        if result._fit.spec.sample_info.grouping and result.converged:
            group_intercepts(result._fit)


def _fields(source: Any, names: Iterable[str]) -> State:
    return {name: getattr(source, _ATTRIBUTES.get(name, name)) for name in names}


def _attributes(saved: State) -> State:
    return {_ATTRIBUTES.get(key, key): value for key, value in saved.items()}


def _clusters_state(units: SamplingUnits | None) -> State | None:
    if isinstance(units, Clusters):
        return _fields(units, _CLUSTERS) | {"within": _clusters_state(units.within)}
    return _fields(units, _REPLICATES) if units else None


def _clusters(saved: State | None) -> Any:
    if not saved or "ratios" in saved:
        return saved and Replicates(**saved)
    return Clusters(**saved | {"within": _clusters(saved.get("within"))})
