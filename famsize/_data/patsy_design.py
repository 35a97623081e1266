"""Design matrices from a formula. patsy evaluates the factors and codes the terms."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy

from famsize._data.design import (
    Design,
    ModelInput,
    TermColumns,
    Variable,
    missing_by_column,
)
from famsize._data.empty_cells import ReducedPart, reduce_part
from famsize._data.factor import Factor, SizeCheck
from famsize._data.formula import (
    categorical_column,
    formula_errors,
    names_in,
    offset_code,
    parse_formula,
)
from famsize._data.frame import InputData, plain, plain_frame
from famsize._data.matrices import DesignMatrices, Product
from famsize._data.missing_terms import MissingValues
from famsize._data.scope import ROLE, Scope
from famsize._data.transforms import weighted_transforms
from famsize._display import listed
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

# patsy evaluates the offsets of a part as if they were a part with this prefix.
_OFFSET = "offset of "


def formula_source(
    formula: str,
    data: Any,
    parts: Sequence[str],
    model: str,
    environment: patsy.EvalEnvironment,
    dispersion: str | None,
    reserved: Collection[Any],
) -> ModelInput:
    """Read the variables of a formula from `data`, or else from the caller's scope.

    `reserved` has names or patterns for the columns that have another role, which a dot
    leaves out.
    """
    table = InputData.of(data)
    columns = [name for name in table.frame.columns if not _is_reserved(name, reserved)]
    response_code, terms, offsets, random = parse_formula(
        formula, parts, model, dispersion, columns
    )
    terms |= {_OFFSET + part: own for part, own in offsets.items()}
    scope = Scope(table, environment)
    # Equal factors share one object, since patsy evaluates only one of them.
    factors = {
        f.code: Factor(
            f.code,
            scope.resolve(offset_code(f.code) if part.startswith(_OFFSET) else f.code),
            f.origin,
        )
        for part in sorted(terms)
        for term in terms[part]
        for f in term.factors
    }
    response = _evaluate_response(Scope(table, environment), response_code)
    if response.name in scope.columns or response_code in factors:
        warn(
            f"The response {response.name!r} is also on the right of the formula, so "
            "it explains itself and the estimates have no meaning. Remove it there.",
            DataWarning,
        )
    terms = {
        part: [patsy.Term([factors[f.code] for f in term.factors]) for term in own]
        for part, own in terms.items()
    }
    scopes = [(factor, scope.environment) for factor in factors.values()]
    return ModelInput(
        table,
        response,
        table.frame_of(scope.columns),
        partial(_learn_design, terms, scope.environment),
        partial(_incomplete, scopes),
        random and (random[0], table.column(random[1], ROLE)),
    )


def _is_reserved(name: Any, reserved: Collection[Any]) -> bool:
    patterns = (x for x in reserved if isinstance(x, re.Pattern))
    return name in reserved or any(x.fullmatch(str(name)) for x in patterns)


def _evaluate_response(scope: Scope, code: str) -> pd.Series:
    evaluated, data = scope.resolve(code), scope.data
    for name, column in scope.columns.items():
        if evaluated in (name, f"Q({name!r})"):
            return column
    factor, state = patsy.EvalFactor(evaluated), dict[str, Any]()
    with formula_errors(), np.errstate(all="ignore"):
        factor.memorize_passes_needed(state, scope.environment)
        values = factor.eval(state, plain_frame(data.frame_of(scope.columns)))
    if np.ndim(values) != 1:
        raise ValueError(
            f"The response {code!r} is not a column. Put the column of counts or "
            "class labels before the '~'."
        )
    column = pd.Series(values).reset_index(drop=True)
    data.check_length(f"The response {code!r}", len(column))
    return column.rename(code)


def _incomplete(
    factors: Iterable[tuple[Factor, patsy.EvalEnvironment]], covariates: pd.DataFrame
) -> dict[str, Array]:
    """Mark, for each variable, the rows where its absence leaves a term undefined."""
    gaps = {k: x for k, x in missing_by_column(covariates).items() if x.any()}
    found = {name: np.zeros(len(covariates), dtype=bool) for name in gaps}
    unexplained = {}
    for factor, environment in factors if gaps else ():
        if names := gaps.keys() & set(names_in(factor.evaluated)):
            term = MissingValues(factor.evaluated, covariates, environment)
            for name in names:
                found[name] |= gaps[name] & term.missing
            if term.unexplained.any():
                unexplained[factor.code] = int(term.unexplained.sum()), sorted(names)
    for code, (rows, missing) in unexplained.items():
        warn(
            f"The term {code!r} gives a value in {rows:,} row(s) where "
            f"{listed(missing)} is missing, but these rows are treated as missing. To "
            "keep them, use fillna or np.where, or make the term a column.",
            DataWarning,
        )
    return found


def _learn_design(
    terms: Mapping[str, list[patsy.Term]],
    environment: patsy.EvalEnvironment,
    covariates: pd.DataFrame,
    weights: Array,
) -> tuple[FormulaDesign, DesignMatrices]:
    """Return the design learnt from the rows to fit, and their design matrices."""
    termlists = list(terms.values())
    factors = {f.code: f for part in termlists for term in part for f in term.factors}
    size_checks = [SizeCheck(part) for part in termlists]
    values: dict[str, Any] = {}
    for factor in factors.values():
        factor.size_checks, factor.cache = size_checks, values
    namespaces = [weighted_transforms(environment, weights), environment.namespace]
    frame = plain_frame(covariates)
    with formula_errors(), np.errstate(all="ignore"):
        infos = patsy.design_matrix_builders(
            termlists,
            lambda: iter([frame]),
            patsy.EvalEnvironment(namespaces, environment.flags),
            # Incomplete rows are already dropped, and searching again is slow.
            NA_action=patsy.NAAction(on_NA="raise", NA_types=[]),
        )
    for factor in factors.values():
        del factor.size_checks, factor.cache
    by_part = dict(zip(terms, infos, strict=True))
    parts = {k: info for k, info in by_part.items() if not k.startswith(_OFFSET)}
    names = {part: list(info.column_names) for part, info in parts.items()}
    for part in by_part.keys() - parts.keys():
        for factor, details in by_part[part].factor_infos.items():
            if details.num_columns != 1:
                raise ValueError(
                    f"The term {factor.code!r} is not one column of numbers. Convert "
                    "it."
                )
    for part, info in parts.items():
        for term, columns in info.term_name_slices.items():
            if columns.start == columns.stop:
                warn(
                    f"The {part}-part term {term!r} has a category with only one level "
                    "among the families fitted, so it has no coefficient. Remove it, "
                    "or check subset and the missing values.",
                    DataWarning,
                )
    dtypes = {
        k: np.dtype(bool) if x.kind == "b" else x for k, x in frame.dtypes.items()
    }
    design = FormulaDesign(names, by_part, dtypes)
    matrices = design._assemble(values, frame)
    reductions = {k: reduce_part(k, info, matrices) for k, info in parts.items()}
    if reduced := {part: x for part, x in reductions.items() if x}:
        names |= {part: x.names for part, x in reduced.items()}
        design = replace(design, names=names, reduced=reduced)
        matrices = design._assemble(values, frame)
    return design, matrices


@dataclass(frozen=True, eq=False)
class FormulaDesign(Design):
    """A design from a formula: each part's ``DesignInfo`` and each column's dtype.

    `infos` also has the offsets of each part. `reduced` holds the parts that lost
    columns because of empty cells.
    """

    names: Mapping[str, list[str]]
    infos: Mapping[str, patsy.DesignInfo]
    dtypes: Mapping[str, Any]
    reduced: Mapping[str, ReducedPart] = field(default_factory=dict)

    @property
    def _factors(self) -> dict[Factor, patsy.FactorInfo]:
        return {f: x for i in self.infos.values() for f, x in i.factor_infos.items()}

    @property
    def is_plain(self) -> bool:
        return all(
            categorical_column(f.evaluated) in self.dtypes for f in self._factors
        )

    @property
    def offset_parts(self) -> list[str]:
        return [part for part in self.names if _OFFSET + part in self.infos]

    def variables_of(self, part: str) -> set[str]:
        factors = self.infos[part].factor_infos
        return {name for factor in factors for name in names_in(factor.evaluated)}

    def has_every_level(self, part: str) -> bool:
        return any(
            all(c is not None and len(c) == c.shape[1] for _, c in product)
            for product in _products(self.infos[part])
        )

    def incomplete(self, covariates: pd.DataFrame) -> dict[str, Array]:
        scopes = ((f, f.environment(x.state)) for f, x in self._factors.items())
        return _incomplete(scopes, covariates)

    def in_empty_cell(self, matrices: DesignMatrices) -> Array:
        marks = [part.in_empty_cell(matrices) for part in self.reduced.values()]
        return np.any([super().in_empty_cell(matrices), *marks], axis=0)

    def variables(self) -> list[Variable]:
        infos = list(self.infos.values())
        return [_describe_variable(*column, infos) for column in self.dtypes.items()]

    def terms(self, part: str) -> list[TermColumns]:
        info = self.infos[part]
        slices = list(info.term_slices.values())
        if part in self.reduced:
            ends = accumulate(self.reduced[part].widths, initial=0)
            slices = [slice(*pair) for pair in pairwise(ends)]
        return [_describe_term(info, *x) for x in zip(info.terms, slices, strict=True)]

    def read(self, exog: Any, exog_infl: Any) -> tuple[InputData, pd.DataFrame]:
        if exog_infl is not None:
            raise ValueError(
                "A model made from a formula reads both parts from the same new "
                "data. Leave out exog_infl."
            )
        if isinstance(exog, pd.Series):
            is_column = exog.name in self.dtypes
            exog = exog.to_frame() if is_column else exog.to_frame().T
        data = InputData.of(exog, "The new data")
        columns = {
            name: _cast_as_fitted(data, data.column(name, ROLE), dtype)
            for name, dtype in self.dtypes.items()
        }
        return data, data.frame_of(columns)

    def _matrices(self, covariates: pd.DataFrame) -> DesignMatrices:
        frame, factors = plain_frame(covariates), self._factors
        with formula_errors(), np.errstate(all="ignore"):
            values = {f.code: f.eval(x.state, frame) for f, x in factors.items()}
        for factor, info in factors.items():
            width = values[factor.code].size // max(len(frame), 1)
            if len(frame) and info.type == "numerical" and width != info.num_columns:
                raise ValueError(
                    f"The term {factor.code!r} gives {width} columns here, and gave "
                    f"{info.num_columns} in the fit. Make them columns of the data."
                )
        return self._assemble(values, frame)

    def _assemble(
        self, values: Mapping[str, Any], frame: pd.DataFrame
    ) -> DesignMatrices:
        """Combine the values of the factors with the products that make each term."""
        arrays = {}
        for code, value in values.items():
            if isinstance(value, pd.Categorical):
                arrays[code] = value.codes.copy()
            else:
                # Copy anything but a column, since the caller may modify it later.
                own = value if code in frame.columns else value.copy()
                arrays[code] = own if own.ndim > 1 else own[:, None]
        products = {part: _products(self.infos[part]) for part in self.names}
        products |= {part: x.products for part, x in self.reduced.items()}
        offsets = {
            part: np.sum(
                [arrays[f.code][:, 0] for f in self.infos[_OFFSET + part].factor_infos],
                axis=0,
            )
            for part in self.offset_parts
        }
        return DesignMatrices(len(frame), arrays, products, offsets)


def _describe_variable(
    name: str, dtype: Any, infos: Sequence[patsy.DesignInfo]
) -> Variable:
    """Return a column as a categorical or numeric variable, as the formula uses it."""
    stepped = False
    for info in infos:
        for factor, details in info.factor_infos.items():
            is_categorical = details.type == "categorical"
            if not is_categorical or name not in names_in(factor.evaluated):
                continue
            if categorical_column(factor.evaluated) == name:
                return Variable(name, (name,), _reference_first(info, factor))
            stepped = True
    if dtype.kind == "b":
        return Variable(name, (name,), [False, True])
    # Text used only as in I(region == "north") gets its levels later, from the data.
    return Variable(name, (name,), None if dtype.kind in "iuf" else [], stepped)


def _reference_first(info: patsy.DesignInfo, factor: Any) -> list[Any]:
    levels = list(info.factor_infos[factor].categories)
    for subterms in info.term_codings.values():
        for subterm in subterms:
            if factor in subterm.contrast_matrices:
                coding = subterm.contrast_matrices[factor].matrix
                uncoded = np.flatnonzero(~coding.any(axis=1))
                if len(uncoded) == 1:
                    return [levels.pop(uncoded[0]), *levels]
    return levels


def _describe_term(
    info: patsy.DesignInfo, term: patsy.Term, where: slice
) -> TermColumns:
    subterms = info.term_codings[term]
    is_main_effect = len(term.factors) == 1 and len(subterms) == 1
    if not (is_main_effect and subterms[0].contrast_matrices):
        return TermColumns(term.name(), where)
    [(factor, contrast)] = subterms[0].contrast_matrices.items()
    levels = list(info.factor_infos[factor].categories)
    return TermColumns(term.name(), where, levels, contrast.matrix)


def _cast_as_fitted(data: InputData, column: pd.Series, dtype: Any) -> pd.Series:
    """Cast a new column to its fitted type, on which comparisons in a term depend."""
    role = "The column"
    if isinstance(dtype, pd.CategoricalDtype):
        labels = pd.Index(column, dtype=object, tupleize_cols=False)
        codes = dtype.categories.astype(object).get_indexer(labels)
        remedy = f"The model does not know that level, only {listed(dtype.categories)}."
        data.raise_if(role, column, (codes < 0) & column.notna().to_numpy(), remedy)
        values = pd.Categorical.from_codes(codes, dtype=dtype)
        return pd.Series(values, name=column.name)
    if dtype.kind in "biuf" and column.dtype.kind not in "biuf":
        column = plain(column.astype(object))
        data.numbers(role, column, np.isfinite, "A covariate must be finite.")
    if dtype.kind in "iuf" and column.dtype.kind == "b":
        return plain(column).astype(float if column.hasnans else np.int64)
    if dtype.kind == "b" and column.dtype.kind in "iuf":
        remedy = "It was True or False in the fit, so it must be 0 or 1."
        values = data.numbers(role, column, lambda x: (x == 0) | (x == 1), remedy)
        return pd.Series(values == 1, name=column.name, dtype="boolean").mask(
            np.isnan(values)
        )
    return column


def _products(info: patsy.DesignInfo) -> list[Product]:
    return [
        [
            (f.code, c.matrix if (c := subterm.contrast_matrices.get(f)) else None)
            for f in subterm.factors
        ]
        for subterms in info.term_codings.values()
        for subterm in subterms
    ]
