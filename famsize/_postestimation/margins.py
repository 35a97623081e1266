"""Marginal effects of the variables that the user named, through every term."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.design import Variable
from famsize._data.frame import InputData, plain_frame
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import distinct_rows
from famsize._display import interval_heads, listed, number, shown
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit
from famsize._estimation.loglike import all_offsets
from famsize._postestimation.prediction import (
    Quantity,
    gradient,
    has_no_se,
    is_arbitrary,
    numerical_derivatives,
)
from famsize._postestimation.tables import CountSummary, SummaryTable
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_METHODS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}
_STEP = 1e-4
# A numeric variable with no derivative and at most this many values codes categories.
_FEW_VALUES = 12
#: An estimate, and its gradient in the parameters.
_Effect = tuple[float, Array]


@dataclass(frozen=True, repr=False, eq=False)
class MarginalEffects:
    """The effect of each variable on a prediction, as ``get_margeff`` returns it.

    Attributes
    ----------
    margeff, margeff_se : Series
        The effects and their delta-method standard errors.
    """

    margeff: pd.Series
    margeff_se: pd.Series
    _title: str
    _notes: list[str]
    _quantile: Callable[[float], float]
    _pvalue: Callable[[Array], Array]
    _letter: str
    _heading: str = "dy/dx"

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.

        Returns
        -------
        DataFrame
            ``dy/dx``, ``Std. Err.``, the test statistic, its p-value and the limits.
        """
        effect, se = self.margeff, self.margeff_se
        half, ratio = self._quantile(alpha) * se, effect / se.replace(0.0, np.nan)
        return pd.DataFrame(
            {
                self._heading: effect,
                "Std. Err.": se,
                self._letter: ratio,
                f"Pr(>|{self._letter}|)": self._pvalue(ratio.to_numpy()),
                "Conf. Int. Low": effect - half,
                "Conf. Int. Hi.": effect + half,
            }
        )

    def summary(self, alpha: float = 0.05) -> CountSummary:
        """Return `summary_frame` with a title and notes, to print or to typeset."""
        letter = self._letter
        header = ["", self._heading, "std err", letter, f"P>|{letter}|"]
        header += interval_heads(alpha)
        rows = [
            [name, number(a), number(b), f"{z:.2f}", f"{p:.3f}", *map(number, limits)]
            for name, a, b, z, p, *limits in self.summary_frame(alpha).itertuples()
        ]
        return CountSummary([SummaryTable(self._title, header, rows)], self._notes)


class _UndefinedError(Exception):
    """An effect needs an empty cell of an interaction, or a value that is missing."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """The rows that an effect is averaged over, with `shares` that add up to 1.

    With `at_mean_row`, they are replaced by the mean row of each design matrix. With
    `in_log_x`, a derivative is in the logarithm of its variable.
    """

    fit: Fit
    table: InputData
    covariates: pd.DataFrame
    offset: Array
    shares: Array
    at_mean_row: bool = False
    in_log_x: bool = False

    def merged(self) -> Scenario:
        """Keep one row for each covariate pattern, with the sum of its shares."""
        codes = (pd.factorize(column)[0] for _, column in self.covariates.items())
        patterns = distinct_rows([self.offset, *codes], self.shares)
        if patterns is None:
            return self
        rows, shares = patterns
        covariates, offset = self.covariates.iloc[rows], self.offset[rows]
        return replace(self, covariates=covariates, offset=offset, shares=shares)

    def at_means(self, variables: list[Variable]) -> Scenario:
        """Set each numeric variable to its mean, unless a term cuts it into classes."""
        means = {
            column: self._at_mean(self.values(variable))
            for variable in variables
            for column in variable.columns
            if variable.levels is None and not variable.stepped
        }
        covariates = self.covariates.copy()
        for column, mean in means.items():
            covariates[column] = mean
        return replace(self, covariates=covariates, at_mean_row=True)

    def _at_mean(self, values: Array) -> Any:
        """Return the mean, or keep a value missing where a term fills it in."""
        known = ~np.isnan(values)
        mean = self.shares[known] @ values[known] / (self.shares[known].sum() or 1.0)
        return mean if known.all() else np.where(known, mean, np.nan)

    def values(self, variable: Variable) -> Array:
        return self.covariates[variable.columns[0]].to_numpy(dtype=float)

    def designs(self, variable: Variable, values: Any) -> tuple[DesignMatrices, Array]:
        """Return the design matrices and the offset, with one variable changed."""
        covariates, offset = self.covariates.copy(deep=False), self.offset
        for column in variable.columns:
            is_whole = not variable.levels and np.all(np.mod(values, 1) == 0)
            own = variable.levels or (
                is_whole and covariates[column].dtype.kind in "iu"
            )
            dtype = plain_frame(covariates[[column]])[column].dtype if own else float
            covariates[column] = pd.Series(values, covariates.index, dtype=dtype)
        sample_info = self.fit.spec.sample_info
        for keyword, scale in (("exposure", np.log), ("offset", np.asarray)):
            if sample_info.sources.get(keyword) == variable.name:
                with np.errstate(all="ignore"):
                    offset = offset + scale(values) - scale(self.values(variable))
        if any(x.any() for x in sample_info.design.incomplete(covariates).values()):
            raise _UndefinedError
        designs = sample_info.design.build(self.table, covariates)
        if sample_info.design.in_empty_cell(designs).any():
            raise _UndefinedError
        if not self.at_mean_row:
            return designs, offset
        means = {part: (self.shares @ x)[None] for part, x in designs.items()}
        offsets = {part: (self.shares @ x)[None] for part, x in designs.offsets.items()}
        return DesignMatrices.of(means, offsets), (self.shares @ offset)[None]

    @property
    def weights(self) -> Array:
        """The share of each row of `designs`."""
        return np.ones(1) if self.at_mean_row else self.shares


def marginal_effects(
    scenario: Scenario, quantity: Quantity, at_means: bool, dummy: bool, method: str
) -> MarginalEffects:
    """Return a derivative for each numeric variable, and contrasts for a category."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {listed(_METHODS)}; got {method!r}.")
    fit, scenario = scenario.fit, scenario.merged()
    scenario = replace(scenario, in_log_x=method.endswith("ex"))
    quantity = replace(quantity, in_logs=method.startswith("ey"))
    variables = fit.spec.sample_info.design.variables()
    variables = [_with_levels(fit, variable, dummy) for variable in variables]
    if not variables:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    ranges = {v.name: scenario.values(v) for v in variables if v.levels is None}
    if at_means:
        scenario = scenario.at_means(variables)
    rows, notes = {}, []
    for variable in variables:
        for label, effect, note in _effects(scenario, quantity, variable, ranges):
            rows[label] = effect
            notes += [note] if note and note not in notes else []
    estimates, gradients = zip(*rows.values(), strict=True)
    if fit.separated.any() and np.isnan(estimates).any():
        notes.append(
            "An effect that depends on a separated coefficient is NaN. For a 0/1 "
            "variable, dummy=True may still give the change from 0 to 1."
        )
    elif np.isnan(estimates).any():
        notes.append(
            "An effect is NaN if it needs an empty cell of an interaction, or values "
            "that are missing."
        )
    where = "at the means" if at_means else "averaged over families"
    return MarginalEffects(
        pd.Series(estimates, list(rows)),
        pd.Series(fit.standard_error(np.array(gradients)), list(rows)),
        f"Marginal effects on {quantity.which!r}, {where}",
        notes,
        fit.quantile,
        fit.pvalue,
        "z" if np.isinf(fit.t_df) else "t",
        _METHODS[method],
    )


def few_values(fit: Fit) -> dict[str, list[Any]]:
    """Return the observed values of each variable that is text or has few values."""

    def compute() -> dict[str, list[Any]]:
        sample, values_of = fit.spec.sample, {}
        for variable in sample.design.variables():
            column = sample.covariates[variable.columns[0]][sample.rows.weights > 0]
            values = pd.factorize(column, sort=True)[1]
            if variable.levels == [] or (
                not variable.levels and len(values) <= _FEW_VALUES
            ):
                values_of[variable.name] = values.tolist()
        return values_of

    return fit.cached("few_values", compute)


def _with_levels(fit: Fit, variable: Variable, dummy: bool) -> Variable:
    values = few_values(fit).get(variable.name)
    is_category = (
        variable.levels == [] or variable.stepped or (dummy and values == [0, 1])
    )
    return replace(variable, levels=values) if values and is_category else variable


def _effects(
    scenario: Scenario,
    quantity: Quantity,
    variable: Variable,
    ranges: Mapping[str, Array],
) -> Iterator[tuple[str, _Effect, str]]:
    """Yield the label, the effect and any note of each of a variable's rows."""
    name, levels = variable.name, variable.levels
    if levels is None and not variable.stepped:
        if (
            d_designs := _design_derivatives(scenario, variable, ranges[name])
        ) is not None:
            yield name, _derivative(scenario, quantity, variable, d_designs), ""
            return
        levels = few_values(scenario.fit).get(name)
    if levels is not None:
        note = f"The rows for {name} are changes from {shown(levels[0])}."
        coded = replace(variable, levels=levels)
        first = _average(scenario, quantity, coded, levels[0])
        for level in levels[1:]:
            label = f"{name}[T.{shown(level) if isinstance(level, float) else level}]"
            other = _average(scenario, quantity, coded, level)
            yield label, _change(first, other), note
        return
    values = scenario.values(variable)
    note = (
        f"{name} has no slope at some values, so its row is the change from adding 1."
    )
    try:
        ends = (_average(scenario, quantity, variable, x) for x in (values, values + 1))
        effect = _change(*ends)
    except ValueError as error:
        effect = _undefined(scenario.fit)
        note += f" That fails, so it is NaN; make its classes a column. {error}"
        warn(note, DataWarning)
    yield f"{name}[+1]", effect, note


def _undefined(fit: Fit) -> _Effect:
    return np.nan, np.full(len(fit.params), np.nan)


def _change(before: _Effect, after: _Effect) -> _Effect:
    return after[0] - before[0], after[1] - before[1]


def _average(
    scenario: Scenario, quantity: Quantity, variable: Variable, values: Any
) -> _Effect:
    """Return the mean of the quantity with one variable set to `values`."""
    fit, spec, weights = scenario.fit, scenario.fit.spec, scenario.weights
    try:
        designs, offset = scenario.designs(variable, values)
    except _UndefinedError:
        return _undefined(fit)
    if is_arbitrary(fit, designs).any():
        return _undefined(fit)
    eta = spec.linear_predictors(fit.params, designs, offset)
    derivatives = numerical_derivatives(spec, quantity, eta)
    change = gradient(spec, derivatives, designs, weights).ravel()
    no_se = has_no_se(fit, designs, quantity).all()
    return float(np.sum(quantity(eta) @ weights)), change * (np.nan if no_se else 1)


def _derivative(
    scenario: Scenario,
    quantity: Quantity,
    variable: Variable,
    d_designs: DesignMatrices,
) -> _Effect:
    """Apply the chain rule, from the derivatives of the design matrices."""
    fit, spec, weights = scenario.fit, scenario.fit.spec, scenario.weights
    span = _span(scenario.values(variable)) or 1.0
    if any(
        fit.not_identified(part, d_designs[part] * span).any()
        for part in spec.sample_info.design.names
    ):
        return _undefined(fit)
    designs, offset = scenario.designs(variable, x := scenario.values(variable))
    if scenario.in_log_x:
        x = np.nan_to_num(
            np.fmax.reduce(x, keepdims=True) if scenario.at_mean_row else x
        )
        d_designs = DesignMatrices.of(
            {part: (d.T * x).T for part, d in d_designs.items()},
            {part: d * x for part, d in d_designs.offsets.items()},
        )
    eta = spec.linear_predictors(fit.params, designs, offset)
    finite = np.where(np.isfinite(fit.params), fit.params, 0.0)
    d_eta = spec.linear_predictors(finite, d_designs, np.zeros(d_designs.rows))

    def effect(point: Predictors) -> Array:
        derivatives = numerical_derivatives(spec, quantity, point)
        return np.sum([derivatives[part] * d_eta[part] for part in designs], axis=0)

    # The parameters enter both through eta and through the derivative of eta.
    derivatives = numerical_derivatives(spec, quantity, eta)
    direct = {part: derivatives[part] for part in designs}
    change = gradient(spec, numerical_derivatives(spec, effect, eta), designs, weights)
    change = (change + gradient(spec, direct, d_designs, weights)).ravel()
    no_se = has_no_se(fit, designs, quantity).all()
    return float(np.sum(effect(eta) @ weights)), change * (np.nan if no_se else 1)


def _span(values: Array) -> float:
    return float(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)))


def _design_derivatives(
    scenario: Scenario, variable: Variable, observed: Array
) -> DesignMatrices | None:
    """Differentiate the design matrices and offset; None if they jump or are flat."""
    try:
        d_designs, finer = (
            _differences(scenario, variable, observed, h) for h in (_STEP, _STEP / 4)
        )
    except (ValueError, _UndefinedError):
        # A term such as I(a & b) takes only whole numbers.
        return None
    pairs = [(x, finer[part]) for part, x in d_designs.items()]
    pairs += [(x, finer.offsets[part]) for part, x in d_designs.offsets.items()]
    smooth = all(np.all(np.abs(b - a) <= 0.1 * np.abs(a).max(axis=0)) for a, b in pairs)
    return d_designs if smooth and any(a.any() for a, _ in pairs) else None


def _differences(
    scenario: Scenario, variable: Variable, observed: Array, fraction: float
) -> DesignMatrices:
    """Take finite differences of the design matrices, within the observed range."""
    values, span = scenario.values(variable), _span(observed) / 4
    observed = np.nan_to_num(observed, nan=np.nan_to_num(np.fmax.reduce(observed)))
    if not span:
        span, observed = max(abs(observed[0]), 1.0), np.array([-np.inf, np.inf])
    # Near zero the step shrinks, as a logarithm there would need.
    step = fraction * np.where(values, np.clip(np.abs(values), 1e-4 * span, span), span)
    high = np.minimum(values + step, observed.max())
    low = np.maximum(values - step, observed.min())
    up, up_offset = scenario.designs(variable, high)
    down, down_offset = scenario.designs(variable, low)
    width = high - low
    if scenario.at_mean_row:
        width = np.fmax.reduce(width, keepdims=True)
    # Where a term fills in a missing value, the variable has no effect.
    width = np.nan_to_num(width, nan=1.0)
    d_designs = {part: (up[part] - down[part]) / width[:, None] for part in up}
    highs, lows = all_offsets(up, up_offset), all_offsets(down, down_offset)
    with np.errstate(invalid="ignore"):
        offsets = {
            k: np.nan_to_num(x - lows.get(k, 0.0)) / width for k, x in highs.items()
        }
    return DesignMatrices.of(d_designs, offsets)
