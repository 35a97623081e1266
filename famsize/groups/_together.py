"""Fitting one model to many frequency tables at once.

Tables with the same classes differ only in their weights, so they form a batch. A table
that the batch cannot settle is left for the ordinary search.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.observations import concatenated, merged_weights
from famsize._data.sample import Sample
from famsize._distributions.zeros import STERILE
from famsize._estimation.batch import Batch
from famsize._estimation.covariance import CovarianceType
from famsize._estimation.fit import Fit, Specification
from famsize._estimation.profile import batch_intervals
from famsize._estimation.refits import clear_maxima
from famsize._estimation.solution import check_convergence
from famsize._postestimation.notes import NOT_STATED_KEY
from famsize._postestimation.sterility import limits_key
from famsize._typing import Array
from famsize.models.base import CountModel

# Any other keyword may name a column, and so differ between tables.
_SHARED = {
    "open_class",
    "drop_zeros",
    "heap_at",
    "stop_after",
    "inflation",
    "truncation",
}


def table_model(
    model: type[CountModel], table: pd.DataFrame, **options: Any
) -> CountModel:
    return model.from_formula(
        "children ~ 1", table, freq_weights="families", age=False, **options
    )


def fit_together(
    model: type[CountModel],
    stacked: pd.DataFrame,
    members: Sequence[Array],
    options: Mapping[str, Any],
    z: float,
) -> Iterator[tuple[int, Fit]]:
    """Yield the number and the fit of each table that a batch settles.

    `members` holds each table's rows in `stacked`, and `z` is for the sterile fraction.
    """
    shared = _SHARED | (
        {"censor_at"} if _is_number(options.get("censor_at")) else set()
    )
    if not options.keys() <= shared or stacked["families"].dtype.kind not in "iuf":
        return
    families = stacked["families"].to_numpy(dtype=float, na_value=np.nan)
    codes, alike = pd.factorize(stacked["children"])[0], dict[bytes, list[int]]()
    for number, rows in enumerate(members):
        if np.all(families[rows] >= 0) and 0 < families[rows].sum() < np.inf:
            alike.setdefault(codes[rows].tobytes(), []).append(number)
    for numbers in (np.array(x) for x in alike.values() if x[1:]):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                first = stacked.iloc[members[numbers[0]]].assign(families=1.0)
                spec = table_model(model, first, **options)._spec
        except (ValueError, Warning):
            continue
        weights = np.array([families[members[number]] for number in numbers])
        for i, fit in _fits(spec, weights, z):
            yield int(numbers[i]), fit


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, Real)


def _fits(
    spec: Specification, frequencies: Array, z: float
) -> Iterator[tuple[int, Fit]]:
    template, objective = spec.sample, spec.objective
    rows, weights = merged_weights(template.rows, frequencies[:, template.positions])
    # A heap or a parity for stopping may need a class that some table has left empty.
    if spec.distribution.label_terms and not weights.all():
        usable = np.flatnonzero(weights.all(axis=1))
    else:
        usable = np.arange(len(weights))
    for found, runs, together in clear_maxima(objective, rows, weights[usable], None):
        which = usable[found]
        samples = [template.with_frequencies(frequencies[i]) for i in which]
        caches: list[dict[str, Any]] = [{} for _ in which]
        if spec.has_sterile_class and len(which):
            if not spec.distribution.has_profile_branches:
                axis = together.layout[STERILE.name].start
                limits = batch_intervals(
                    Batch.of(together, weights[which]), runs, axis, z
                )
                for i in np.flatnonzero(np.isfinite(limits).all(axis=1)):
                    caches[i][limits_key(z)] = STERILE.range.from_working(limits[i])[0]
            for table, fraction in _if_not_stated_are_childless(spec, samples):
                caches[table][NOT_STATED_KEY] = fraction
        for table, sample in enumerate(samples):
            own = replace(spec, sample_info=sample)
            vars(own)["objective"] = together.with_rows(sample.aggregated)
            solution = check_convergence(own.objective, runs[table])
            if solution.converged:
                fit = Fit.of(own, solution, CovarianceType())
                fit.cache.update(caches[table])
                yield which[table], fit


def _if_not_stated_are_childless(
    spec: Specification, samples: Sequence[Sample]
) -> Iterator[tuple[int, float]]:
    if not spec.sample.unstated:
        return
    rows = concatenated(spec.sample.rows, spec.sample.unstated.take(slice(1)))
    weights = np.array([[*x.rows.weights, x.not_stated] for x in samples])
    for which, runs, together in clear_maxima(
        spec.objective, *merged_weights(rows, weights), None
    ):
        working = runs.points.theta[:, together.layout[STERILE.name].start]
        yield from zip(which, STERILE.range.from_working(working)[0], strict=True)
