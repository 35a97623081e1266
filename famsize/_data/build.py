"""Selection of the rows to fit, and construction of the `Sample`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.ages import young_women
from famsize._data.design import Design, ModelInput, complete_rows
from famsize._data.frame import InputData, read_numbers, read_subset
from famsize._data.grouping import read_grouping
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import Observations, broadcast, total_offset
from famsize._data.replicate_design import Survey, check_design
from famsize._data.response import (
    RESPONSE_ROLE,
    add_empty_classes,
    censor,
    distinct_classes,
    missing_codes_note,
    read_response,
)
from famsize._data.sample import Dropped, Sample
from famsize._display import described
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_SAMPLING = "sampling weights"


def build_sample(
    source: ModelInput,
    per_row: Mapping[str, Any],
    *,
    subset: Any,
    missing: str,
    open_class: str,
    support_min: int,
    drop_zeros: bool,
    survey: Survey | None = None,
    age: Any = False,
) -> Sample:
    """Return a validated sample; `per_row` holds arguments such as ``offset``."""
    _check_choice("missing", missing, ("drop", "raise"))
    _check_choice("open_class", open_class, ("censor", "lower"))
    data = source.table
    if not len(data):
        raise ValueError("The data are empty: there are no rows to fit.")
    selection = Selection(source, per_row, read_subset(data, subset))
    selection.drop(selection.response.is_total, "a 'Total' label")
    unstated = selection.rows_without_size()
    selection.drop_missing(missing)
    if survey is not None:
        check_design(survey)
        if source.random:
            raise ValueError(
                "A random intercept cannot be combined with survey=. Keep the design, "
                "whose standard errors already allow for the clusters, or the random "
                "intercept, which fits the sample without weights."
            )
        frequencies = _frequency_weights(data, per_row)
        sampling = survey._sampling_weights(data, selection.positions, frequencies)
        selection.keywords[_SAMPLING] = sampling
        selection.drop(sampling == 0, "a survey weight of 0")
    selection.drop_unexposed()
    if support_min:
        selection.drop_truncated(support_min, drop_zeros)
    design, matrices = selection.build_design()

    response, keywords = selection.response, selection.keywords
    lower, upper = response.lower, response.upper
    weights = selection.weights
    size = len(lower)
    limit = broadcast(np.inf, size)
    has_weight = slice(None) if weights.all() else weights > 0
    if "censor_at" in keywords:
        # Look for missing-value codes such as 99 now, before censoring hides them.
        uncensored = distinct_classes(lower[has_weight], lower[has_weight])
        if note := missing_codes_note(uncensored, str(response.column.name)):
            warn(note, DataWarning)
        limit = keywords["censor_at"]
        lower, upper = censor(data, response, limit)
    lower = lower.astype(np.int64)
    occupied = distinct_classes(lower[has_weight], upper[has_weight])
    if open_class == "lower":
        upper, limit = np.where(np.isinf(upper), lower, upper), broadcast(np.inf, size)
    offset = total_offset(size, keywords.get("offset"), keywords.get("exposure"))
    positions = selection.positions
    families = float(weights.sum())
    units = grouping = as_childless = None
    if selection.groups is not None and source.random:
        grouping, codes = read_grouping(source.random[0], selection.groups, weights)
        matrices = matrices.with_groups(codes)
    elif unstated:
        weigh = None
        if survey:
            weigh = partial(survey._sampling_weights, data, families=frequencies)
        as_childless = _as_childless(unstated, design, weigh)
    if survey is not None:
        sampling = keywords.pop(_SAMPLING)
        scale = families / (weights @ sampling)
        weights = weights * sampling * scale
        if as_childless:
            as_childless = as_childless.take(slice(None), as_childless.weights * scale)
        units = survey._units(data, positions, frequencies)
    listed = [bounds for bounds in response.listed if bounds[0] >= support_min]
    return Sample(
        rows=Observations(lower, upper, weights, offset, limit, matrices),
        table=data,
        positions=positions,
        response_name=str(response.column.name),
        design=design,
        keywords=keywords,
        sources={k: v if np.isscalar(v) else None for k, v in per_row.items()},
        classes=add_empty_classes(occupied, listed),
        open_class=open_class,
        young=young_women(data, age, positions, weights),
        grouping=grouping,
        dropped=tuple(selection.dropped),
        families=families,
        largest=int(max(b if b < np.inf else a for a, b in occupied)),
        constants={
            part: matrices.take(has_weight).constant_column(part) is not None
            for part in matrices
        },
        covariates=selection.covariates,
        survey=units,
        not_stated=float(np.nansum(unstated.weights)) if unstated else 0.0,
        unstated=as_childless,
    )


def _as_childless(
    unstated: Selection, design: Design, weigh: Callable[[Array], Array] | None
) -> Observations | None:
    """Return the otherwise complete rows of unknown size, with a response of 0."""
    size, keywords = len(unstated.covariates), unstated.keywords
    offset = total_offset(size, keywords.get("offset"), keywords.get("exposure"))
    complete = complete_rows(design.incomplete(unstated.covariates), size)
    usable = complete & np.isfinite(offset) & (unstated.weights > 0)
    if not usable.any():
        return None
    weights, zeros = unstated.weights[usable], np.zeros(usable.sum())
    try:
        designs = design.build(unstated.data, unstated.covariates[usable])
        if weigh:
            weights = weights * weigh(unstated.positions[usable])
    except ValueError:
        # These rows may have a level that no fitted row has. The fit can omit them.
        return None
    return Observations(
        zeros.astype(np.int64), zeros, weights, offset[usable], zeros + np.inf, designs
    )


def _frequency_weights(data: InputData, per_row: Mapping[str, Any]) -> Array:
    """Return the weights of all rows, since a survey design covers the whole file."""
    if "freq_weights" not in per_row:
        return np.ones(len(data))
    column = data.per_row("freq_weights", per_row["freq_weights"])
    return np.nan_to_num(read_numbers(data, "freq_weights", column))


def _check_choice(keyword: str, value: Any, choices: tuple[str, str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{keyword} must be {choices[0]!r} or {choices[1]!r}, not {value!r}."
        )


class Selection:
    """The rows that remain in the sample, and a record of the rows dropped."""

    def __init__(self, source: ModelInput, per_row: Mapping[str, Any], subset: Array):
        if not subset.any():
            raise ValueError("subset selects no rows, so there is nothing to fit.")
        self.data, self.learn = source.table, source.learn
        self.incomplete, self.is_copy = source.incomplete, source.is_copy
        rows = slice(None) if subset.all() else subset
        self.response = read_response(self.data, source.response[rows])
        self.covariates = source.covariates[rows]
        self.groups = source.random[1][rows] if source.random else None
        self.columns = {
            keyword: self.data.per_row_at(keyword, value, np.flatnonzero(subset))
            for keyword, value in per_row.items()
        }
        self.keywords = {
            keyword: read_numbers(self.data, keyword, column)
            for keyword, column in self.columns.items()
        }
        self.dropped: list[Dropped] = []

    @property
    def positions(self) -> Array:
        """The position of each remaining row in the input data."""
        return self.response.column.index.to_numpy()

    @property
    def weights(self) -> Array:
        """The frequency weight of each remaining row."""
        if "freq_weights" in self.keywords:
            return self.keywords["freq_weights"]
        return broadcast(1.0, len(self.covariates))

    def drop(
        self, bad: Array, reason: str | None = None, columns: tuple[str, ...] = ()
    ) -> None:
        """Drop the `bad` rows, and record any `reason` for the summary."""
        if not bad.any():
            return
        if reason:
            families = float(np.nansum(self.weights[bad]))
            self.dropped.append(
                Dropped(reason, int(bad.sum()), families, columns, self.positions[bad])
            )
        keep = np.flatnonzero(~bad)
        self.response = self.response.take(keep)
        self.covariates = self.covariates.take(keep)
        self.groups = None if self.groups is None else self.groups.take(keep)
        self.columns = {k: column.take(keep) for k, column in self.columns.items()}
        self.keywords = {k: values[keep] for k, values in self.keywords.items()}

    def rows_without_size(self) -> Selection | None:
        """Return a new selection of the rows whose response is missing, if any."""
        if not np.isnan(self.response.lower).any():
            return None
        others = copy(self)
        others.drop(~np.isnan(self.response.lower))
        return others

    def drop_missing(self, missing: str) -> None:
        """Drop the rows with a missing value, or raise if `missing` is "raise"."""
        checks = [(RESPONSE_ROLE, self.response.column, np.isnan(self.response.lower))]
        for name, bad in self.incomplete(self.covariates).items():
            checks.append(("The covariate", self.covariates[name], bad))
        if self.groups is not None:
            checks.append(("The group", self.groups, self.groups.isna().to_numpy()))
        for keyword, column in self.columns.items():
            if keyword != "censor_at":
                checks.append((keyword, column, np.isnan(self.keywords[keyword])))
        checks = [check for check in checks if check[2].any()]
        if missing == "raise":
            remedy = "That is a missing value. Fill it in, or pass missing='drop'."
            for role, column, bad in checks:
                self.data.raise_if(role, column, bad, remedy)
        if checks:
            self._warn_of_missing_weights()
            names = tuple(dict.fromkeys(str(column.name) for _, column, _ in checks))
            incomplete = np.logical_or.reduce([bad for _, _, bad in checks])
            self.drop(incomplete, f"missing values in {', '.join(names)}", names)
        if "censor_at" in self.keywords:
            # NaN could mean "not censored", so dropping these rows would bias the fit.
            blank = np.isnan(self.keywords["censor_at"])
            remedy = "Give np.inf for a row with no limit, or leave the row out."
            self.data.raise_if("censor_at", self.columns["censor_at"], blank, remedy)

    def _warn_of_missing_weights(self) -> None:
        blank = np.isnan(self.weights) & ~np.isnan(self.response.lower)
        if blank.any():
            warn(
                f"{described('freq_weights', self.columns['freq_weights'])} is missing "
                f"in {blank.sum()} row(s), first in row "
                f"{self.data.row_label(self.covariates.index[blank.argmax()])}. They "
                "are dropped, which is the same as saying that no family is in them. "
                "Fill in the numbers if that is not so.",
                DataWarning,
            )

    def drop_unexposed(self) -> None:
        """Drop the rows with zero exposure, and raise if such a row has births."""
        if "exposure" not in self.keywords:
            return
        unexposed = self.keywords["exposure"] == 0
        self.data.raise_if(
            "exposure",
            self.columns["exposure"],
            unexposed & (self.response.lower > 0) & (self.weights > 0),
            "That row has births, which take some time. Correct it, or leave it out.",
        )
        if np.any(unexposed & (self.weights > 0)):
            warn(
                f"{described('exposure', self.columns['exposure'])} is 0 in "
                f"{unexposed.sum()} childless row(s). They hold no information on "
                "fertility and are dropped. Leave them out to avoid this warning.",
                DataWarning,
            )
        self.drop(unexposed, "zero exposure")

    def drop_truncated(self, support_min: int, drop_zeros: bool) -> None:
        """Drop counts below `support_min`; raise unless `drop_zeros` is set."""
        response, occupied = self.response, self.weights > 0
        too_few = response.lower < support_min
        model, families, reason = (
            "A zero-truncated model",
            "childless families",
            "no children",
        )
        if support_min > 1:
            model = f"A model with truncation={support_min - 1}"
            reason = f"fewer than {support_min} children"
            families = f"families with {reason}"
        self.data.raise_if(
            RESPONSE_ROLE,
            response.column,
            too_few & (response.upper >= support_min) & occupied,
            f"{model} cannot use a class that mixes {families} with others. Use a "
            "model that allows zeros, such as NB or ZINB.",
        )
        if not drop_zeros:
            self.data.raise_if(
                RESPONSE_ROLE,
                response.column,
                too_few & occupied,
                f"{model} has no {families}. Pass drop_zeros=True to leave them out, "
                "or use NB or ZINB.",
            )
        self.drop(too_few, f"{reason} (drop_zeros)" if drop_zeros else None)

    def build_design(self) -> tuple[Design, DesignMatrices]:
        """Return the design, learnt from rows of weight above 0, and its matrices."""
        empty = self.weights == 0
        if empty.all():
            causes = [f"{step.rows} dropped for {step.reason}" for step in self.dropped]
            if len(empty):
                causes.append(f"{len(empty)} with freq_weights of 0")
            raise ValueError(
                f"No families are left to fit. Rows: {'; '.join(causes) or 'none'}. "
                "Check those columns."
            )
        if not self.is_copy:
            # The matrices share this memory, and the user may modify it later.
            copies = {name: column.copy() for name, column in self.covariates.items()}
            self.covariates = pd.DataFrame(copies, self.covariates.index, copy=False)
        fitted = self.covariates[~empty] if empty.any() else self.covariates
        weights = self.weights[~empty] if empty.any() else self.weights
        design, matrices = self.learn(fitted, weights)
        design.check_finite(self.data, fitted.index, matrices)
        is_table = "freq_weights" in self.keywords and np.any(self.weights != 1)
        unstable = design.unstable_term(self.data, fitted, matrices) if is_table else ""
        if unstable and np.any(weights != 1):
            warn(
                f"{unstable} of the formula depends on other rows, as a median or "
                "pd.qcut does. It counts each row once, and not freq_weights times, so "
                "this is not the fit of the repeated rows. Use center(), standardize() "
                "or fixed numbers.",
                DataWarning,
            )
        if empty.any() and not unstable:
            # Rows of weight 0 do not affect the fit, and may have an unknown level.
            with suppress(ValueError):
                every_row = design.build(self.data, self.covariates)
                if not design.in_empty_cell(every_row).any():
                    return design, every_row
        self.drop(empty)
        return design, matrices
