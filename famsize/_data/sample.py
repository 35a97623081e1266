"""The validated, immutable estimation sample, and the data for predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from famsize._data.ages import YoungWomen
from famsize._data.design import ArrayDesign, Design, complete_rows
from famsize._data.factorization import triangular_factors
from famsize._data.frame import InputData, read_numbers, split_by
from famsize._data.grouping import Grouping
from famsize._data.labels import Bounds, format_label
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import Observations, aggregate, broadcast, total_offset
from famsize._data.response import distinct_classes, first_overlap
from famsize._data.sampling_units import Clusters, SamplingUnits
from famsize._display import shown
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn


@dataclass(frozen=True)
class Dropped:
    """The rows dropped for one reason, such as missing values in `columns`.

    Their `positions` in the data are not saved.
    """

    reason: str
    rows: int
    families: float
    columns: tuple[str, ...] = ()
    positions: Any = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class SampleInfo:
    """The metadata of a sample, which are enough to label results and to predict.

    Attributes
    ----------
    sources : mapping
        The column name or scalar given for each per-row argument; None for an array.
    classes : list of bounds
        The classes as recorded, even if `open_class` is ``"lower"``.
    families : float
        The number of observations, which is the sum of the frequency weights.
    largest : int
        The largest finite bound of any observed class.
    constants : mapping
        Whether each part has a constant column.
    young : YoungWomen or None
        The proportion of the women who are under 40, if their ages were read.
    grouping : Grouping or None
        The groups of any random intercept.
    """

    response_name: str
    design: Design
    sources: Mapping[str, Any]
    classes: list[Bounds]
    open_class: str
    dropped: tuple[Dropped, ...]
    families: float
    largest: int
    constants: Mapping[str, bool]
    young: YoungWomen | None
    grouping: Grouping | None

    @cached_property
    def unstable_term(self) -> str:
        """The name of any term that depends on other rows, as I(x - x.mean()) does."""
        return ""


@dataclass(frozen=True, eq=False)
class Sample(SampleInfo):
    """The estimation sample: the observations together with their metadata.

    Attributes
    ----------
    rows : Observations
        The rows fitted, weighted by frequency weights times any sampling weights.
    positions : ndarray
        The position of each row in `table`, which holds the input data.
    keywords : mapping of str to ndarray
        The values of the per-row arguments that were given.
    covariates : DataFrame
        The variables that the design reads, indexed by `positions`.
    survey : SamplingUnits or None
        The primary sampling units or the replicates, if the model has a survey design.
    not_stated : float
        The number of observations dropped because the response is missing.
    unstated : Observations or None
        The rows that lack only the response, with the response set to 0.
    """

    rows: Observations
    table: InputData
    positions: Array
    keywords: Mapping[str, Array]
    covariates: pd.DataFrame
    survey: SamplingUnits | None
    not_stated: float
    unstated: Observations | None

    @property
    def frequencies(self) -> Array:
        """The frequency weight of each row, without any sampling weight."""
        return self.keywords.get("freq_weights", broadcast(1.0, len(self.rows)))

    def with_frequencies(self, frequencies: Array) -> Sample:
        """Return this table, which has no covariates, with other frequencies."""
        weights = frequencies[self.positions]
        rows = self.rows.take(slice(None), weights)
        occupied = rows.take(weights > 0)
        dropped = [
            replace(x, families=float(frequencies[x.positions].sum()))
            for x in self.dropped
        ]
        not_stated = sum(x.families for x in dropped if self.response_name in x.columns)
        exact = set(occupied.lower.tolist())
        classes = [(a, b) for a, b in self.classes if a < b or a in exact]
        largest = np.where(
            occupied.upper < np.inf, occupied.upper, occupied.lower
        ).max()
        sample = replace(
            self,
            rows=rows,
            keywords={**self.keywords, "freq_weights": weights},
            classes=classes,
            dropped=tuple(dropped),
            families=rows.nobs,
            largest=int(largest),
            not_stated=float(not_stated),
            unstated=self.unstated
            and self.unstated.take(slice(1), np.array([not_stated])),
        )
        vars(occupied)["has_covariates"] = False
        vars(sample).update(
            aggregated=occupied, triangular_factors=self.triangular_factors
        )
        return sample

    @cached_property
    def index(self) -> pd.Index:
        """The user's index labels of the rows fitted."""
        index = self.table.frame.index
        return index if len(index) == len(self.rows) else index[self.positions]

    @cached_property
    def aggregated(self) -> Observations:
        """The rows of positive weight, with identical rows merged for speed."""
        return aggregate(self.rows)

    @cached_property
    def unstable_term(self) -> str:
        """The name of any term that changes when a fitted row is evaluated alone."""
        return self.design.unstable_term(self.table, self.covariates, self.rows.designs)

    @cached_property
    def triangular_factors(self) -> dict[str, Array]:
        return triangular_factors(self.aggregated.designs, self.aggregated.weights)

    @cached_property
    def groups(self) -> Clusters | None:
        """The groups of any random intercept, as clusters."""
        codes = self.rows.designs.groups
        return None if codes is None else Clusters.of(codes, self.rows.weights > 0)

    @cached_property
    def _recorded(self) -> list[Bounds]:
        rows = self.aggregated
        uncensored = rows.lower < rows.censor_at
        occupied = {lower for lower, _ in distinct_classes(rows.lower, rows.upper)}
        return distinct_classes(rows.lower[uncensored], rows.upper[uncensored]) + [
            (lower, upper)
            for lower, upper in self.classes
            if lower not in occupied and (upper < np.inf or self.open_class == "censor")
        ]

    def grouped_classes(self, strict: bool = True) -> list[tuple[int, float]]:
        """Return the open-ended and interval classes that apply to all observations.

        If labels overlap, these classes are unknown: raise if `strict`, or return [].
        """
        if not strict and first_overlap(self._recorded):
            return []
        self._check_no_overlap(self._recorded)
        return [(int(lower), upper) for lower, upper in self._recorded if lower < upper]

    def record(self, sizes: Array, limit: Array) -> tuple[Array, Array]:
        """Return the bounds with which the true counts `sizes` would be recorded."""
        classes: list[Bounds] = list(self.grouped_classes())
        if self.open_class == "lower":
            self._check_no_overlap(self.classes)
            classes += [bounds for bounds in self.classes if bounds[1] == np.inf]
        lower, upper = sizes.copy(), sizes.astype(float)
        for first, last in classes:
            inside = (first <= sizes) & (sizes <= last)
            lower[inside], upper[inside] = first, last
        censored = sizes >= limit
        lower[censored], upper[censored] = limit[censored], np.inf
        if self.open_class == "lower":
            upper = np.where(np.isinf(upper), lower, upper)
        return lower, upper

    def _check_no_overlap(self, classes: list[Bounds]) -> None:
        if overlap := first_overlap(classes):
            first, second = (format_label(*bounds) for bounds in overlap)
            raise ValueError(
                "The expected information and simulation need to know how each "
                f"family's size would have been recorded, but {self.response_name!r} "
                f"has the overlapping classes {first!r} and {second!r}. Give each "
                "row's limit as censor_at, with open_class='censor'."
            )


def require_data(sample_info: SampleInfo) -> Sample:
    """Return the full sample, or raise ValueError if the data have been removed."""
    if not isinstance(sample_info, Sample):
        raise ValueError(
            "This needs the data, which remove_data() has removed. What still works "
            "is the estimates and their Wald tests, prediction for new data, and the "
            "summary at alpha 0.10, 0.05 or 0.01. For the rest, fit again."
        )
    return sample_info


def require_stable(sample_info: SampleInfo) -> None:
    """Raise ValueError if a term of the formula would change meaning in new data."""
    if sample_info.unstable_term:
        raise ValueError(
            f"{sample_info.unstable_term} of the formula depends on more than its own "
            "row, so it would mean something else in new data. Use center(), "
            "standardize() or fixed numbers, or make it a column before fitting."
        )


def split_rows(sample: Sample, by: Any) -> tuple[pd.Index, list[Observations]]:
    """Return the group labels and the observations of each group."""
    index, members = group_members(sample, by)
    return index, [sample.rows.take(which) for which in members]


def group_names(sample: Sample, by: Any) -> list[tuple[Any, Any]]:
    """Return each key in `by` with its name, which is None for an array."""
    keys = _group_keys(sample, by)
    return [(k, k if isinstance(k, str) else getattr(k, "name", None)) for k in keys]


def group_members(sample: Sample, by: Any) -> tuple[pd.Index, list[Array]]:
    """Return the group labels, and the positions of each group's rows in the sample.

    `by` is a column name, one value per row of the data, or a list of these. Rows with
    a missing value form their own group, so that no observation is lost.
    """
    occupied = np.flatnonzero(sample.rows.weights > 0)
    keys = []
    for key, name in group_names(sample, by):
        if isinstance(key, str) and key not in sample.table.frame.columns:
            raise ValueError(
                f"by names {key!r}, which was not a column of the data when the model "
                "was made. Check the spelling, or pass the Series itself."
            )
        column = sample.table.per_row_at("by", key, sample.positions[occupied])
        keys.append(column.rename(name))
    index, members = split_by(keys)
    return index, [occupied[x] for x in members]


def _group_keys(sample: Sample, by: Any) -> list[Any]:
    if isinstance(by, pd.DataFrame):
        return [column for _, column in by.items()]
    if isinstance(by, list | tuple) and by:
        first, frame = by[0], sample.table.frame
        is_name = isinstance(first, str) and first in frame.columns
        if is_name or is_list_like(first):
            return list(by)
        if isinstance(first, str) and len(by) != len(frame):
            return list(by)
    if isinstance(by, str) or is_list_like(by):
        return [by]
    raise ValueError(
        "by must be a column name, one value per row, or a list of those; not "
        f"{shown(by)}. Pass any other argument by its keyword."
    )


@dataclass(frozen=True, eq=False)
class PredictionData:
    """Design matrices, offsets and covariates for the `complete` rows of `table`."""

    table: InputData
    complete: Array
    designs: DesignMatrices
    offset: Array
    covariates: pd.DataFrame

    @property
    def index(self) -> pd.Index:
        """The index labels of all rows, including the incomplete rows."""
        return self.table.frame.index


def read_prediction_data(
    sample_info: SampleInfo,
    exog: Any,
    exog_infl: Any,
    exposure: Any,
    offset: Any,
    transform: bool = True,
) -> PredictionData:
    """Read new data for prediction, or use the fitted rows if none are given.

    Without `transform`, `exog` and `exog_infl` are design matrices.
    """
    if exog_infl is not None and "zero" not in sample_info.design.names:
        raise ValueError("This model has no zero part. Leave out exog_infl.")
    given = {"offset": offset, "exposure": exposure}
    if exog is None and exog_infl is None:
        return _fitted_rows(require_data(sample_info), given)
    design = sample_info.design
    if transform or isinstance(design, ArrayDesign):
        require_stable(sample_info)
    else:
        design = _design_of_columns(sample_info, exog_infl is not None)
    data, covariates = design.read(exog, exog_infl)
    for keyword, value in given.items():
        if value is None and keyword in sample_info.sources:
            given[keyword] = sample_info.sources[keyword]
            if given[keyword] is None:
                raise ValueError(
                    f"The model was fitted with {keyword} as an array, so new data "
                    f"need their own. Pass {keyword}= with a number or one per row."
                )
    total = _read_offset(data, given, {})
    complete = complete_rows(design.incomplete(covariates), len(data)) & ~np.isnan(
        total
    )
    names = sample_info.design.names
    designs = DesignMatrices.of({k: np.empty((0, len(x))) for k, x in names.items()})
    if complete.any():
        designs = built = design.build(data, covariates[complete])
        if (unknown := design.in_empty_cell(built)).any():
            warn(
                f"{unknown.sum():,} row(s) of the new data have a combination of "
                "categories that no fitted family has, so their predictions are NaN.",
                DataWarning,
            )
            designs, complete[complete] = built.take(~unknown), ~unknown
    covariates = covariates[complete]
    return PredictionData(data, complete, designs, total[complete], covariates)


def _design_of_columns(sample_info: SampleInfo, has_exog_infl: bool) -> Design:
    """Return a design that takes the columns which a formula made."""
    names = sample_info.design.names
    given = [k for k, x in names.items() if k == "count" or x != ["Intercept"]]
    if "dispersion" in given or sample_info.design.offset_parts:
        raise ValueError(
            "A model with a dispersion_formula or an offset() term cannot predict from "
            "design matrices. Pass new data with the variables of the formulas."
        )
    given += ["zero"] * (has_exog_infl and "zero" not in given)
    return ArrayDesign(names, given, given, {})


def _fitted_rows(sample: Sample, given: Mapping[str, Any]) -> PredictionData:
    by_name = any(isinstance(value, str) for value in given.values())
    frame = sample.table.frame if by_name else sample.table.frame.iloc[:, :0]
    data = InputData(frame.iloc[sample.positions], sample.table.indexed)
    total = _read_offset(data, given, sample.keywords)
    complete = ~np.isnan(total)
    rows = slice(None) if complete.all() else complete
    designs = sample.rows.designs.take(rows)
    covariates = sample.covariates.reset_index(drop=True)[rows]
    return PredictionData(data, complete, designs, total[rows], covariates)


def _read_offset(
    data: InputData, given: Mapping[str, Any], fitted: Mapping[str, Array]
) -> Array:
    values = dict(fitted) | {
        keyword: read_numbers(data, keyword, data.per_row(keyword, value))
        for keyword, value in given.items()
        if value is not None
    }
    return total_offset(len(data), values.get("offset"), values.get("exposure"))
