"""Derived parameters at one covariate pattern: mu, k, p, components and birth rates."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from famsize._data.matrices import DesignMatrices
from famsize._data.sample import read_prediction_data
from famsize._distributions.base import Derived
from famsize._distributions.parameters import Predictors
from famsize._estimation.fit import Fit
from famsize._estimation.loglike import linear_predictors
from famsize._postestimation.prediction import numerical_derivatives
from famsize._typing import Array

#: One row of each design matrix that the count distribution reads, and offsets.
Row = dict[str, Array]
_OFFSET = "offset of "


def common_row(fit: Fit) -> Row | None:
    """Return the row that all the observations share, if they share one."""

    def compute() -> Row | None:
        rows, grouping = fit.spec.sample.aggregated, fit.spec.sample.grouping
        if grouping and grouping.part == "count":
            return None
        return _only_row(rows.designs, rows.offset)

    return fit.cached("common_row", compute)


def one_row(fit: Fit, *new: Any) -> Row:
    """Return the one row in the arguments of ``predict``, or else the common row."""
    if all(value is None for value in new):
        row = common_row(fit)
    else:
        data = read_prediction_data(fit.spec.sample_info, *new)
        row = _only_row(data.designs, data.offset) if data.complete.all() else None
    if row is None:
        raise ValueError(
            "The distribution depends on the covariates, the exposure or the group. "
            "Pass one complete row of new data, such as exog=data.iloc[[0]]; any "
            "random intercept is then taken as 0."
        )
    return row


def _only_row(designs: DesignMatrices, offset: Array) -> Row | None:
    parts = [part for part in designs if part != "zero"]
    if (
        not len(offset)
        or np.any(offset != offset[0])
        or any(map(designs.varies, parts))
    ):
        return None
    row = {part: designs.first_row(part)[None].copy() for part in parts}
    offsets = {_OFFSET + part: x[:1].copy() for part, x in designs.offsets.items()}
    return row | offsets | {"offset": offset[:1].copy()}


def eta_at(fit: Fit, row: Row) -> Predictors:
    """Return ``eta`` at one row, as numbers. A part that `row` lacks is taken as 0."""
    names, offset = fit.spec.sample_info.design.names, row.get("offset", np.zeros(1))
    designs = {k: row.get(k, np.zeros((1, len(x)))) for k, x in names.items()}
    with np.errstate(invalid="ignore"):
        eta = dict(
            linear_predictors(fit.spec.layout, designs, {"count": offset}, fit.params)
        )
    for part, design in designs.items():
        eta[part] = (eta[part] + row.get(_OFFSET + part, 0.0))[0]
        if fit.not_identified(part, design)[0]:
            # Separation takes a dispersion to 0, and leaves a mean arbitrary.
            eta[part] = np.nan if part == "count" else -np.inf
    return eta


def gradient_at(fit: Fit, row: Row, derived: Derived) -> Array:
    """Return the gradient of a derived parameter in the public parameters."""
    gradient = np.zeros(len(fit.params))
    for name, entry in derived.grad.items():
        gradient[fit.spec.layout[name]] = entry * (row[name][0] if name in row else 1)
    return gradient


def with_se(fit: Fit, row: Row, derived: Derived) -> tuple[float, float]:
    """Return a derived parameter and its standard error, which is NaN on a boundary."""
    gradient = gradient_at(fit, row, derived)
    se = fit.standard_error(gradient) if gradient[~fit.undetermined].any() else 0.0
    return float(derived.value), se or np.nan


@np.errstate(all="ignore")
def count_mean(fit: Fit) -> tuple[float, float]:
    """Return the count distribution's mean at the common row, with its se."""
    row, distribution = one_row(fit), fit.spec.distribution.count_distribution
    eta = {k: np.full(1, x) if k in row else x for k, x in eta_at(fit, row).items()}
    grad = numerical_derivatives(fit.spec, lambda x: distribution.moments(x)[0], eta)
    mean = Derived(distribution.moments(eta)[0][0], {k: x[0] for k, x in grad.items()})
    return with_se(fit, row, mean)


@np.errstate(all="ignore")
def is_negative_binomial(fit: Fit) -> bool:
    return bool(fit.spec.distribution.count_distribution.nb_parameters(eta_at(fit, {})))


@np.errstate(all="ignore")
def nb_parameters(fit: Fit, *new: Any) -> tuple[Row, dict[str, Derived]]:
    """Return the row that `one_row` selects, and mu, alpha, k and p at that row."""
    distribution = fit.spec.distribution.count_distribution
    if not is_negative_binomial(fit):
        is_mixture = distribution.components(eta_at(fit, {}))
        instead = "components()" if is_mixture else "params and get_prediction()"
        raise ValueError(
            f"{fit.spec.name} is not one negative binomial. See {instead}."
        )
    row = one_row(fit, *new)
    return row, distribution.nb_parameters(eta_at(fit, row))


def nb_table(fit: Fit, *new: Any) -> pd.DataFrame:
    row, parameters = nb_parameters(fit, *new)
    table = [with_se(fit, row, derived) for derived in parameters.values()]
    return pd.DataFrame(table, list(parameters), ["estimate", "se"])


@np.errstate(all="ignore")
def component_table(fit: Fit, *new: Any) -> pd.DataFrame:
    row = one_row(fit, *new)
    components = fit.spec.distribution.count_distribution.components(eta_at(fit, row))
    if not components:
        raise ValueError(
            f"{fit.spec.name} has one component. Fit a mixture, such as NBMixture."
        )
    table: list[dict[str, float]] = [{} for _ in components]
    for line, parameters in zip(table, components.values(), strict=True):
        for name, derived in parameters.items():
            line[name], line[f"{name}_se"] = with_se(fit, row, derived)
    return pd.DataFrame(table, pd.Index(list(components), name="component"))


def mu_and_alpha(
    fit: Fit, exposure: float, exog: Any, exog_infl: Any, offset: Any
) -> tuple[float, float, Array]:
    """Return mu and alpha after some exposure, and their Jacobian in the parameters."""
    fit.require_converged()
    check_exposure(exposure)
    sources = fit.spec.sample_info.sources
    if "offset" in sources and offset is None:
        raise ValueError(
            "The model has an offset, which may or may not be the log of a time at "
            "risk. Pass its value too: if it is, offset=np.log(exposure)."
        )
    own = exposure if "exposure" in sources else None
    row, parameters = nb_parameters(fit, exog, exog_infl, own, offset)
    mu, alpha = parameters["mu"], parameters["alpha"]
    return (
        mu.value,
        alpha.value,
        np.array([gradient_at(fit, row, x) for x in (mu, alpha)]),
    )


def birth_rates(mu: float, alpha: float, exposure: float) -> Any:
    """Return the gamma distribution of rates that makes Poisson births NB."""
    _check_rates(mu, alpha, exposure)
    return stats.gamma(1 / alpha, scale=alpha * mu / exposure)


def yule_rate(
    mu: float,
    alpha: float,
    exposure: float,
    standard_error: Callable[[Array], float],
    z: float,
) -> pd.Series:
    """Return -log(p) / exposure. `standard_error` takes a gradient in (mu, alpha)."""
    _check_rates(mu, alpha, exposure)
    rate = np.log1p(alpha * mu) / exposure
    se = standard_error(np.array([alpha, mu]) / (1 + alpha * mu) / exposure)
    values = [rate, se, np.maximum(rate - z * se, 0.0), rate + z * se]
    return pd.Series(values, ["estimate", "se", "lower", "upper"], name="yule_rate")


def check_exposure(exposure: Any) -> None:
    if not (isinstance(exposure, Real) and 0 < float(exposure) < np.inf):
        raise ValueError(
            "exposure must be one positive number: the time over which the families "
            f"had their children, such as 20 for years. Got {exposure!r}."
        )


def _check_rates(mu: float, alpha: float, exposure: float) -> None:
    check_exposure(exposure)
    if not alpha > 0:
        raise ValueError(
            "alpha is 0 in this fit, so births are Poisson: every family has the same "
            f"rate, {mu / exposure:.4g}, whatever its size. Both interpretations need "
            "a negative binomial with alpha above 0."
        )
