"""Predictions with delta-method standard errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from famsize._arguments import LARGEST_SIZE
from famsize._data.frame import InputData, read_numbers
from famsize._data.matrices import DesignMatrices, slices
from famsize._data.sample import PredictionData
from famsize._data.sampling_units import sum_by
from famsize._display import listed
from famsize._distributions.base import Distribution, take
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit, Specification
from famsize._postestimation.random_effects import (
    given_groups,
    group_codes,
    group_intercepts,
)
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

# Zero exposure gives a log mean of -inf. This finite value has the same limits.
_NO_EXPOSURE = -700.0
# Central differences of this width are accurate to about 1e-8, also when taken twice.
_STEP = 1e-4
# Beyond this linear predictor, a mean or a probability is as good as 0 or 1.
_EXTREME = 10.0
_CELLS_AT_ONCE = 1 << 18

_FUNCTIONS: dict[str, Callable[[Distribution, Predictors], Any]] = {
    "mean": lambda d, eta: d.moments(eta)[0],
    "mean-main": lambda d, eta: d.main.moments(eta)[0],
    "mean-nonzero": lambda d, eta: (
        d.count_component.moments(eta)[0]
        / d.count_component.probability(1, np.inf, eta)
    ),
    "linear": lambda d, eta: eta["count"],
    "var": lambda d, eta: d.moments(eta)[1],
    "prob-zero": lambda d, eta: d.probability(0, 0, eta),
    "prob-main": lambda d, eta: expit(-d.zero_log_odds(eta)),
    "prob-sterile": lambda d, eta: expit(d.zero_log_odds(eta)),
    "prob-sterile-if-childless": lambda d, eta: expit(
        d.zero_log_odds(eta)
        - d.count_component.log_interval_prob(0, 0, eta, False).value
    ),
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """What to predict: a value of ``which``, with the `sizes` for ``"prob"``."""

    distribution: Distribution
    which: str
    sizes: Array | None
    in_logs: bool = False

    @classmethod
    def of(cls, spec: Specification, which: str, y_values: Any) -> Quantity:
        """Check the user's arguments."""
        if not isinstance(which, str) or which not in ("prob", *_FUNCTIONS):
            raise ValueError(
                f"which must be one of {listed(['prob', *_FUNCTIONS], 10)}; "
                f"got {which!r}."
            )
        if which.startswith("prob-sterile"):
            spec.require_sterile_class(f"which={which!r}")
        if y_values is not None and which != "prob":
            raise ValueError("y_values goes with which='prob'. Pass that too.")
        sizes = _read_sizes(spec, y_values) if which == "prob" else None
        return cls(spec.distribution, which, sizes)

    @property
    def range(self) -> tuple[float, float]:
        if self.which.startswith("prob"):
            return 0.0, 1.0
        mean = self.distribution.support_min
        least = {"linear": -np.inf, "mean": mean, "mean-nonzero": 1.0}
        return least.get(self.which, 0.0), np.inf

    @np.errstate(all="ignore")
    def __call__(self, eta: Predictors) -> Array:
        """Return a value for each row or, for ``"prob"``, for each size and row."""
        if self.in_logs:
            return np.log(replace(self, in_logs=False)(eta))
        if self.which != "linear":
            eta = {**eta, "count": np.maximum(eta["count"], _NO_EXPOSURE)}
        if self.sizes is not None:
            return self.distribution.pmf(self.sizes, eta)
        values = _FUNCTIONS[self.which](self.distribution, eta)
        values = np.broadcast_to(values, eta["count"].shape)
        return np.where((values > 0) & (values < 1e-300), 0.0, values)


def _read_sizes(spec: Specification, y_values: Any) -> Array:
    if y_values is None:
        return np.arange(spec.sample_info.largest + 1)
    sizes = np.atleast_1d(y_values)
    if not (
        sizes.ndim == 1
        and len(sizes)
        and sizes.dtype.kind in "iuf"
        and np.all((sizes >= 0) & (sizes <= LARGEST_SIZE) & (sizes == np.floor(sizes)))
    ):
        raise ValueError(
            f"y_values must be whole numbers from 0 to {LARGEST_SIZE:,}, such as "
            f"range(10); got {listed(sizes.ravel())}."
        )
    return sizes.astype(np.int64)


@np.errstate(all="ignore")
def numerical_derivatives(
    spec: Specification, function: Callable[[Predictors], Array], eta: Predictors
) -> dict[str, Array]:
    """Differentiate a row-wise function in each of its inputs.

    Central differences serve every quantity, so a distribution need not supply these.
    """
    derivatives = {}
    for name, value in eta.items():
        step = _STEP
        if parameter := spec.ancillary.get(name):
            room = min(value - parameter.range.lower, parameter.range.upper - value)
            step = min(_STEP * max(abs(value), 0.1), room / 2)
        if step > 0:
            up, down = (function({**eta, name: value + h}) for h in (step, -step))
            derivatives[name] = (up - down) / (2 * step)
        elif spec.distribution.count_distribution.multimodal:
            # Only a mixture's errors allow for a parameter on its boundary.
            up = function({**eta, name: value + _STEP})
            derivatives[name] = (up - function(eta)) / _STEP
    return derivatives


def gradient(
    spec: Specification,
    derivatives: Mapping[str, Array],
    designs: DesignMatrices,
    weights: Array,
) -> Array:
    """Turn derivatives in ``eta`` into the gradient of a weighted sum over the rows."""
    shape = next(iter(derivatives.values())).shape
    result = np.zeros((*shape[:-1], len(spec.names)))
    for name, values in derivatives.items():
        design = designs.matrix(name) if name in designs else np.ones((shape[-1], 1))
        result[..., spec.layout[name]] = (values * weights) @ design
    return result


def predict(
    spec: Specification, params: Array, data: PredictionData, quantity: Quantity
) -> pd.Series | pd.DataFrame:
    """Return the quantity for each row, with NaN where a covariate is missing."""
    _check_exposure(spec, params, data)
    eta = spec.linear_predictors(params, data.designs, data.offset)
    return _labelled(quantity(eta), data, quantity)


def predict_conditional(fit: Fit, data: PredictionData, quantity: Quantity) -> Any:
    """Return the quantity at each group's own intercept, or else the average."""
    _check_exposure(fit.spec, fit.params, data)
    values = _empty(data, quantity)
    for rows, _, eta, _ in _blocks(fit, data, True):
        values[..., rows] = quantity(eta)
    return _labelled(values, data, quantity)


def _empty(data: PredictionData, quantity: Quantity) -> Array:
    sizes = () if quantity.sizes is None else quantity.sizes.shape
    return np.empty((*sizes, len(data.offset)))


def _blocks(
    fit: Fit, data: PredictionData, conditional: bool
) -> Iterator[tuple[Array, DesignMatrices, Predictors, Array | None]]:
    """Yield some rows, their designs and ``eta``, and their groups if conditional."""
    codes = group_codes(fit, data) if conditional else np.full(len(data.offset), -1)
    for is_known in (True, False):
        positions = np.flatnonzero((codes >= 0) == is_known)
        for run in slices(len(positions), _CELLS_AT_ONCE // max(len(fit.params), 16)):
            designs = data.designs.take(rows := positions[run])
            eta = fit.spec.linear_predictors(fit.params, designs, data.offset[rows])
            if is_known:
                yield rows, designs, given_groups(fit, eta, codes[rows]), codes[rows]
            else:
                yield rows, designs, eta, None


def _check_exposure(spec: Specification, params: Array, data: PredictionData) -> None:
    """Warn if the model expects births in a row with no time at risk."""
    if not (unexposed := data.offset == -np.inf).any():
        return
    eta = take(spec.linear_predictors(params, data.designs, data.offset), unexposed)
    if np.any(Quantity(spec.distribution, "prob-zero", None)(eta) < 1 - 1e-9):
        warn(
            f"{spec.label} predicts births in {unexposed.sum():,} row(s) with an "
            "exposure of 0, because the exposure does not affect its truncation, heaps "
            "or hurdle. Do not use it for exposures far below those fitted.",
            DataWarning,
        )


def _labelled(values: Array, data: PredictionData, quantity: Quantity) -> Any:
    table = np.full((len(data.index), *values.shape[:-1]), np.nan)
    table[data.complete] = values.T
    if quantity.sizes is None:
        return pd.Series(table, data.index, name=quantity.which)
    return pd.DataFrame(table, data.index, quantity.sizes)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction:
    """Predictions with their standard errors, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        Shaped as by ``predict``, or with the one row ``"average"``.
    """

    predicted: Any
    se: Any
    _range: tuple[float, float]
    _quantile: Callable[[float], float]

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return self.summary_frame()._repr_html_()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``ci_lower`` and ``ci_upper`` of `summary_frame`."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with confidence intervals.

        An interval is symmetric on the logit scale for a probability and on the log
        scale for a mean or a variance, so it stays within the quantity's range.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. For
            ``which="prob"``, the index has a last level ``size``.
        """
        values, se = (x.to_numpy().ravel() for x in (self.predicted, self.se))
        index = self.predicted.index
        if self.predicted.ndim == 2:
            sizes = self.predicted.columns
            rows = index.repeat(len(sizes))
            levels = [rows.get_level_values(n) for n in range(rows.nlevels)]
            levels.append(pd.Index(np.tile(sizes, len(index)), name="size"))
            index = pd.MultiIndex.from_arrays(levels)
        lower, upper = wald_interval(self._range, values, self._quantile(alpha) * se)
        columns = {"predicted": values, "se": se, "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, index)


@np.errstate(all="ignore")
def wald_interval(bounds: tuple[float, float], values: Any, half_width: Any) -> Array:
    """Return Wald limits on the log or logit scale, which stay within `bounds`."""
    least, most = bounds
    sides = np.multiply.outer([-1.0, 1.0], half_width)
    if np.isinf(least):
        return values + sides
    if np.isinf(most):
        limits = least + (values - least) * np.exp(sides / (values - least))
    else:
        limits = expit(logit(values) + sides / (values * (1 - values)))
    # At the end of the range, the standard error is only rounding noise.
    return np.where((values <= least) | (values >= most), values + 0 * sides, limits)


def get_prediction(
    fit: Fit,
    data: PredictionData,
    quantity: Quantity,
    weights: Array | None,
    conditional: bool = False,
) -> Prediction:
    """Predict each row or, given `weights`, the average over the rows."""
    spec, predicted, se = fit.spec, _empty(data, quantity), _empty(data, quantity)
    _check_exposure(spec, fit.params, data)
    total: Any = 0.0
    # The derivatives in the intercept of each row's own group, and that group.
    slopes, groups = np.zeros_like(predicted), np.zeros(len(data.offset), dtype=np.intp)
    for rows, designs, eta, codes in _blocks(fit, data, conditional):
        derivatives = numerical_derivatives(spec, quantity, eta)
        predicted[..., rows] = quantity(eta)
        if codes is not None:
            slopes[..., rows], groups[rows] = (
                derivatives[spec.distribution.random_intercept.part],
                codes,
            )
        if weights is None:
            se[..., rows] = _row_errors(fit, derivatives, designs, codes)
        else:
            total = total + gradient(spec, derivatives, designs, weights[rows])
    no_se = has_no_se(fit, data.designs, quantity)
    if weights is None:
        se = np.where(no_se, np.nan, se)
    else:
        variance = 0.0
        if conditional:
            intercepts = group_intercepts(fit)
            sums = sum_by(groups, (slopes * weights).T, len(intercepts.means)).T
            total, variance = (
                total + sums @ intercepts.gradients,
                sums**2 @ intercepts.variances,
            )
        predicted = (predicted @ weights)[..., None]
        se = np.sqrt(fit.standard_error(total) ** 2 + variance)[..., None]
        se = se * (np.nan if no_se.all() else 1.0)
        average = InputData(pd.DataFrame(index=["average"]))
        data = replace(data, table=average, complete=np.ones(1, dtype=bool))
    predicted, se = (_labelled(x, data, quantity) for x in (predicted, se))
    return Prediction(predicted, se, quantity.range, fit.quantile)


def _row_errors(
    fit: Fit,
    derivatives: Mapping[str, Array],
    designs: DesignMatrices,
    codes: Array | None,
) -> Array:
    """Return each row's standard error; `codes` adds the variance of its intercept."""
    factor, layout = fit.cov_factor, fit.spec.layout
    # With C C' the covariance, these are the changes in eta along the columns of C.
    changes = {
        name: designs.matrix(name) @ factor[layout[name]]
        if name in designs
        else factor[layout[name]]
        for name in derivatives
    }
    variances: Any = 0.0
    if codes is not None:
        part, intercepts = (
            fit.spec.distribution.random_intercept.part,
            group_intercepts(fit),
        )
        changes[part] = changes[part] + intercepts.gradients[codes] @ factor
        variances = derivatives[part] ** 2 * intercepts.variances[codes]
    total = sum(x[..., None] * changes[name] for name, x in derivatives.items())
    return np.sqrt(np.einsum("...j,...j->...", total, total) + variances)


def has_no_se(fit: Fit, designs: DesignMatrices, quantity: Quantity) -> Array:
    """Mark the predictions on a boundary, where a gradient of 0 would mislead."""
    if quantity.which.startswith(("prob-sterile", "prob-main")) and "zero" in designs:
        return fit.not_identified("zero", designs["zero"]) | ("sterile" in fit.boundary)
    return fit.not_identified("count", designs.matrix("count")) | is_arbitrary(
        fit, designs
    )


def is_arbitrary(fit: Fit, designs: DesignMatrices) -> Array:
    """Mark the rows that separation leaves undetermined, and not at an extreme."""
    if not fit.separation.size:
        return np.zeros(designs.rows, dtype=bool)
    eta = dict(fit.spec.linear_predictors(fit.params, designs, np.zeros(designs.rows)))
    if "zero" in designs:
        eta["zero"] = fit.spec.distribution.zero_log_odds(eta)
    distance = {k: -eta[k] if k == "count" else np.abs(eta[k]) for k in designs}
    marks = [
        fit.not_identified(k, designs.matrix(k)) & (distance[k] < _EXTREME)
        for k in designs
    ]
    return np.any(marks, axis=0)


def averaging_weights(data: PredictionData, given: Any, own: Array | None) -> Array:
    """Return weights for the complete rows that add up to 1."""
    weights = np.ones(len(data.index)) if own is None else own
    if given is not None:
        column = data.table.per_row("agg_weights", given)
        weights = read_numbers(data.table, "agg_weights", column)
    weights = weights[data.complete]
    if not weights.sum() > 0:
        raise ValueError(
            "There is nothing to average: no complete row has weight, or agg_weights "
            "has missing values. Check the new data and the weights."
        )
    return weights / weights.sum()
