"""The rules that make design matrices, and the design of a model given as arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from famsize._arguments import check_design_size
from famsize._data.frame import InputData, as_series
from famsize._data.matrices import DesignMatrices, Product
from famsize._display import listed
from famsize._typing import Array

# A product of factors below this magnitude cannot overflow.
_NO_OVERFLOW = 1e20
_KEYWORDS = {"count": "exog", "zero": "exog_infl"}
_PANDAS = (pd.Series, pd.DataFrame)
_MUST_BE_FINITE = "A covariate must be finite. Correct it, or leave such rows out."


@dataclass(frozen=True)
class Variable:
    """An explanatory variable, which the design reads from one or more `columns`.

    A categorical variable has `levels`, with the reference level first. A numeric
    variable is `stepped` if a term divides it into categories.
    """

    name: str
    columns: tuple[str, ...]
    levels: list[Any] | None = None
    stepped: bool = False


@dataclass(frozen=True)
class TermColumns:
    """The columns of a term; a categorical main effect has a contrast `coding`."""

    name: str
    where: slice
    levels: list[Any] | None = None
    coding: Array | None = None


class Design(ABC):
    """The rules, fixed at fitting, that turn covariates into design matrices."""

    #: The column names of each part.
    names: Mapping[str, list[str]]

    @abstractmethod
    def read(self, exog: Any, exog_infl: Any) -> tuple[InputData, pd.DataFrame]:
        """Return the new data, and their covariates indexed by position."""

    @abstractmethod
    def variables(self) -> list[Variable]:
        """Return the variables that can have a marginal effect."""

    def terms(self, part: str) -> list[TermColumns]:
        """Return the terms of `part`. Without a formula, each column is a term."""
        names = self.names[part]
        return [TermColumns(name, slice(j, j + 1)) for j, name in enumerate(names)]

    @property
    def is_plain(self) -> bool:
        """Whether each factor is a column as it stands, and no code is evaluated."""
        return True

    @property
    def offset_parts(self) -> list[str]:
        """The parts whose formula has an ``offset()`` term."""
        return []

    def variables_of(self, part: str) -> set[str]:
        """Return the names of the variables that `part` reads."""
        return set(self.names[part])

    def has_every_level(self, part: str) -> bool:
        """Check for a term with a column for every level, which implies a constant."""
        return False

    def incomplete(self, covariates: pd.DataFrame) -> dict[str, Array]:
        """Mark, for each variable, the rows that are lost because it is missing."""
        return missing_by_column(covariates)

    def in_empty_cell(self, matrices: DesignMatrices) -> Array:
        """Mark the rows in a cell of an interaction that no fitted family is in."""
        return np.zeros(matrices.rows, dtype=bool)

    def unstable_term(
        self, data: InputData, covariates: pd.DataFrame, matrices: DesignMatrices
    ) -> str:
        """Name any term that changes when one row of `matrices` is evaluated alone."""
        if self.is_plain:
            return ""
        # A term that depends on other rows most likely changes at these rows.
        positions = {0, len(covariates) // 2, len(covariates) - 1}
        for _, column in covariates.items():
            positions.add(int(pd.isna(column.array).argmax()))
            if column.dtype.kind in "iuf" and column.notna().any():
                positions |= {int(column.argmin()), int(column.argmax())}
        for row in sorted(positions):
            try:
                rebuilt = self.build(data, covariates.iloc[[row]])
            except ValueError:
                return "A term"
            for part, offset in rebuilt.offsets.items():
                if not np.isclose(offset[0], matrices.offsets[part][row], 1e-9, 1e-12):
                    return "An offset"
            for part, matrix in rebuilt.items():
                fitted = matrices.take(slice(row, row + 1))[part][0]
                same = np.isclose(matrix[0], fitted, rtol=1e-9, atol=1e-12)
                if not same.all():
                    return f"The term {self.names[part][same.argmin()]!r}"
        return ""

    @abstractmethod
    def _matrices(self, covariates: pd.DataFrame) -> DesignMatrices:
        """Return the design matrices, without checking that they are finite."""

    def build(self, data: InputData, covariates: pd.DataFrame) -> DesignMatrices:
        """Return the design matrices for covariates that have no missing values."""
        return self.check_finite(data, covariates.index, self._matrices(covariates))

    def check_finite(
        self, data: InputData, rows: pd.Index, matrices: DesignMatrices
    ) -> DesignMatrices:
        """Return `matrices`, or raise ValueError if a value is not finite."""
        for part, offset in matrices.offsets.items():
            role, column = f"The {part} part's offset", pd.Series(offset, rows)
            remedy = "An offset must be finite. Correct it, or leave such rows out."
            data.raise_if(role, column, ~np.isfinite(offset), remedy)
        numbers = [x for x in matrices.factors.values() if x.ndim > 1 and x.size]
        if all(x.min() > -_NO_OVERFLOW and x.max() < _NO_OVERFLOW for x in numbers):
            return matrices
        for part in matrices:
            with np.errstate(all="ignore"):
                columns = matrices[part].T
            for name, values in zip(self.names[part], columns, strict=True):
                column = pd.Series(values, rows, name=name)
                data.raise_if("The term", column, ~np.isfinite(values), _MUST_BE_FINITE)
        return matrices


def missing_by_column(covariates: pd.DataFrame) -> dict[str, Array]:
    return {str(name): pd.isna(column.array) for name, column in covariates.items()}


def complete_rows(incomplete: Mapping[str, Array], rows: int) -> Array:
    return ~np.logical_or.reduce([np.zeros(rows, dtype=bool), *incomplete.values()])


@dataclass(frozen=True, eq=False)
class ModelInput:
    """The response and covariates, indexed by position, before any row is dropped.

    `learn` takes the covariates and weights of the rows to fit. It returns the `Design`
    and the design matrices, which are not yet checked. `incomplete` is as in `Design`.
    `random` is the part and the column of any random intercept. `is_copy` says that the
    covariates share no memory with the user's data.
    """

    table: InputData
    response: pd.Series
    covariates: pd.DataFrame
    learn: Callable[[pd.DataFrame, Array], tuple[Design, DesignMatrices]]
    incomplete: Callable[[pd.DataFrame], dict[str, Array]] = missing_by_column
    random: tuple[str, pd.Series] | None = None
    is_copy: bool = False


@dataclass(frozen=True, eq=False)
class ArrayDesign(Design):
    """A design whose columns are used as given; a part not `given` is a constant.

    `named` lists the parts whose columns had names, so that new data can be matched by
    name. `same` maps each non-constant variable to its covariate columns: two columns,
    if the variable is in both parts.
    """

    names: Mapping[str, list[str]]
    given: Sequence[str]
    named: Sequence[str]
    same: Mapping[str, Sequence[str]]

    def variables(self) -> list[Variable]:
        return [Variable(name, tuple(keys)) for name, keys in self.same.items()]

    def read(self, exog: Any, exog_infl: Any) -> tuple[InputData, pd.DataFrame]:
        frames, originals = {}, []
        for part, values in {"count": exog, "zero": exog_infl}.items():
            if values is not None:
                frames[part] = self._read_part(part, values)
                if isinstance(values, _PANDAS) and len(values) == len(frames[part]):
                    originals.append(values)
            elif part in self.given:
                raise ValueError(
                    f"The model was fitted with {_KEYWORDS[part]}, so new data need "
                    f"it too. Pass {_KEYWORDS[part]}= with {listed(self.names[part])}."
                )
        data = _input_data(originals, len(next(iter(frames.values()))))
        for part, values in {"count": exog, "zero": exog_infl}.items():
            if any(values is original for original in originals):
                frames[part] = data.align(_KEYWORDS[part], frames[part])
        return data, _read_covariates(data, frames)

    def _read_part(self, part: str, values: Any) -> pd.DataFrame:
        keyword, names = _KEYWORDS[part], self.names[part]
        if isinstance(values, pd.Series) and len(names) > 1:
            values = values.to_frame().T
        elif np.ndim(values) == 1 and len(names) > 1:
            values = [values]
        frame = _as_frame(keyword, values)
        if part in self.named and _has_names(values):
            source = InputData(frame.rename(columns=str))
            columns = {name: source.column(name, keyword) for name in names}
            return pd.DataFrame(columns).set_axis(frame.index)
        if frame.shape[1] != len(names):
            raise ValueError(
                f"{keyword} has {frame.shape[1]} columns but the model has "
                f"{len(names)}: {listed(names)}. Give the same columns, in that order."
            )
        return frame.set_axis(names, axis=1)

    def _matrices(self, covariates: pd.DataFrame) -> DesignMatrices:
        values = {str(key): x.to_numpy()[:, None] for key, x in covariates.items()}
        products: dict[str, list[Product]] = {
            part: [[(_key(part, name), None)] for name in names]
            if part in self.given
            else [[]]
            for part, names in self.names.items()
        }
        return DesignMatrices(len(covariates), values, products)


def array_source(endog: Any, parts: Mapping[str, Any]) -> ModelInput:
    """Read `endog` and the columns of each part, where None means a constant."""
    response = as_series("endog", endog)
    data = _input_data([endog, *parts.values()], len(response))
    data.check_length("endog", len(response))
    frames, names = {}, {}
    for part, values in parts.items():
        names[part] = ["const"]
        if values is None:
            continue
        frame = _as_frame(_KEYWORDS[part], values)
        if isinstance(values, _PANDAS):
            frame = data.align(_KEYWORDS[part], frame)
        frames[part] = frame.set_axis(_column_names(frame), axis=1)
        names[part] = list(frames[part].columns)
    named = [part for part, values in parts.items() if _has_names(values)]
    if response.name is None:
        response = response.rename("y")

    def learn(
        covariates: pd.DataFrame, weights: Array
    ) -> tuple[Design, DesignMatrices]:
        given = {part: names[part] for part in sorted(frames)}
        same = _match_columns(covariates, given)
        design = ArrayDesign(names, list(frames), named, same)
        return design, design._matrices(covariates)

    covariates = _read_covariates(data, frames)
    return ModelInput(data, response, covariates, learn, is_copy=True)


def _input_data(arguments: Sequence[Any], rows: int) -> InputData:
    """Return data that have only the row labels of the first pandas argument."""
    for values in arguments:
        if isinstance(values, _PANDAS):
            return InputData(pd.DataFrame(index=values.index))
    return InputData(pd.DataFrame(index=pd.RangeIndex(rows)), indexed=False)


def _as_frame(keyword: str, values: Any) -> pd.DataFrame:
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    if isinstance(values, _PANDAS):
        frame = pd.DataFrame(values)
    elif np.ndim(values) in (1, 2):
        info = getattr(values, "design_info", None)
        names = info.column_names if info else None
        # The columns are copied when they are read, so pandas need not copy them.
        frame = pd.DataFrame(values, columns=names, copy=False)
    else:
        frame = pd.DataFrame()
    if not frame.shape[1]:
        raise ValueError(
            f"{keyword} must be a matrix with a row per family and at least one "
            "column. For a data frame and a formula, use from_formula."
        )
    check_design_size(len(frame), frame.shape[1], keyword)
    return frame


def _has_names(values: Any) -> bool:
    if isinstance(values, pd.DataFrame):
        return not values.columns.equals(pd.RangeIndex(values.shape[1]))
    if isinstance(values, pd.Series):
        return values.name is not None
    return getattr(values, "design_info", None) is not None


def _column_names(frame: pd.DataFrame) -> list[str]:
    """Return the user's column names, or else const, x1, x2, ... as in statsmodels."""
    if _has_names(frame):
        return [str(name) for name in frame.columns]
    names = [f"x{number + 1}" for number in range(frame.shape[1])]
    for position, (_, column) in enumerate(frame.items()):
        if _is_constant(column):
            return [*names[:position], "const", *names[position:-1]]
    return names


def _read_covariates(
    data: InputData, frames: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    columns = {}
    for part, frame in frames.items():
        keyword = _KEYWORDS[part]
        role = f"The {keyword} column"
        data.check_length(keyword, len(frame))
        for name in frame.columns:
            column = InputData(frame).column(name, keyword)
            columns[_key(part, name)] = data.numbers(
                role, column, np.isfinite, _MUST_BE_FINITE
            )
    return data.frame_of(columns)


def _match_columns(
    covariates: pd.DataFrame, names: Mapping[str, list[str]]
) -> dict[str, list[str]]:
    """Return the keys of each non-constant variable, pairing equal columns of parts."""
    same: dict[str, list[str]] = {}
    for part, columns in names.items():
        for name in columns:
            key = _key(part, name)
            column = covariates[key]
            if _is_constant(column):
                continue
            equal = (k for k in same.values() if covariates[k[0]].equals(column))
            if part == "zero" and (shared := next(equal, None)):
                shared.append(key)
            else:
                same[f"inflate_{name}" if name in same else name] = [key]
    return same


def _is_constant(column: pd.Series) -> bool:
    # Most columns already vary in their first rows.
    values = column.to_numpy()
    if values.dtype.kind == "f" and np.any(values[:50] > values[:1]):
        return False
    return bool(column.min() == column.max())


def _key(part: str, name: str) -> str:
    return f"{_KEYWORDS[part]}[{name}]"
