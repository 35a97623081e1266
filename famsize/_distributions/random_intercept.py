"""A normal random intercept, and the distribution of one family averaged over it.

This marginal distribution gives predictions and expected frequencies. The likelihood
is not its product over the families, because the families of a group share one
intercept: see `famsize._estimation.quadrature`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from famsize._distributions.base import (
    TERMS_AT_ONCE,
    Distribution,
    Modifier,
    Nested,
    Null,
    take,
)
from famsize._distributions.derivatives import (
    LogProb,
    log_concatenate,
    log_sum,
    pair,
)
from famsize._distributions.interpolation import can_interpolate, interpolate
from famsize._distributions.parameters import (
    FitState,
    Parameter,
    Predictors,
    Range,
    Regression,
)
from famsize._typing import Array

_AT_ZERO = (
    "the groups differ no more than chance explains, so this is exactly the model "
    "without the random intercept. conf_int(method='profile') gives an upper limit."
)
_SERIES_TOLERANCE = 1e-12
DIVERGING_SD, _MOST_NODES = 8.0, 2000


@dataclass(frozen=True)
class RandomIntercept(Modifier):
    """The base distribution, with a normal intercept for each `group` in one `part`."""

    part: str
    group: str

    @property
    def name(self) -> str:
        """The name of the intercept's standard deviation."""
        return f"{self.base.regressions[self.part].prefix}sd_{self.group}"

    @property
    def random_intercept(self) -> "RandomIntercept":
        return self

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        own = Parameter(
            self.name,
            Range.STANDARD_DEVIATION,
            f"Random intercept in the {self.part} part: standard deviation",
            at_zero=_AT_ZERO,
        )
        parts = (
            replace(p, title=f"{p.title}, given the group")
            if p.name == self.part
            else p
            for p in self.base.parameters
        )
        return *parts, own

    @property
    def label_terms(self) -> tuple[str, ...]:
        return *self.base.label_terms, self.name

    @property
    def nested_models(self) -> tuple[Nested, ...]:
        nested = []
        for simpler in self.base.nested_models:
            if self.part in simpler.distribution.regressions:
                wrapped = replace(self, base=simpler.distribution)
                nested.append(simpler._replace(distribution=wrapped))
            else:
                nested.append(simpler._replace(null=Null.UNIDENTIFIED))
        return *nested, Nested(self.name, self.base, Null.BOUNDARY)

    def _around(self, inner: Distribution) -> Distribution:
        return replace(self, base=inner) if self.part == "count" else inner

    @property
    def main(self) -> Distribution:
        return self._around(self.base.main)

    @property
    def count_component(self) -> Distribution:
        return self._around(self.base.count_component)

    @property
    def zero_part(self) -> Regression | None:
        return self.base.zero_part

    @property
    def has_sterile_class(self) -> bool:
        return self.base.has_sterile_class

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        if eta[self.name] > DIVERGING_SD:
            return (
                f"{self.name} runs to infinity, because many groups are entirely "
                "childless or have nobody childless. Use larger groups."
            )
        return self.base.convergence_cause(eta, fit)

    def zero_log_odds(self, eta: Predictors) -> Any:
        if self.part != "zero":
            return self.base.zero_log_odds(eta)
        nodes, weights = normal_nodes(eta[self.name])
        linear = np.add.outer(eta[self.name] * nodes, eta["zero"])
        log_odds = self.base.zero_log_odds({"zero": linear}).T
        sterile, fertile = (
            logsumexp(-np.logaddexp(0.0, x), axis=-1, b=weights)
            for x in (-log_odds, log_odds)
        )
        return sterile - fertile

    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        def given(rows: Array, own: Predictors) -> LogProb:
            is_shared = sizes.shape[-1] == 1 and sizes.ndim == 2
            return self.base.logpmf_positive(
                sizes if is_shared else sizes[..., rows], own, deriv
            )

        return self._average(given, eta, int(sizes.max()))

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        if upper < self.support_min:
            return LogProb(np.full_like(eta["count"], -np.inf))
        return self._average(
            lambda _, own: self.base.log_interval_prob(lower, upper, own, deriv),
            eta,
            lower if upper == np.inf else upper,
        )

    def pmf(self, sizes: Array, eta: Predictors) -> Array:
        if self.zero_part:
            # The intercept is in only one of the two parts, so they are independent.
            log_odds = self.zero_log_odds(eta)
            table = self.count_component.pmf(sizes, eta) * expit(-log_odds)
            return table + np.outer(sizes == 0, expit(log_odds))
        if not (can_interpolate(eta) and np.ptp(eta["count"]) < 20):
            return super().pmf(sizes, eta)
        scalars = {name: x for name, x in eta.items() if not np.ndim(x)}

        def logs(count: Array) -> Array:
            return np.log(Modifier.pmf(self, possible, scalars | {"count": count}))

        table, kept = (
            np.zeros((len(sizes), len(eta["count"]))),
            sizes >= self.support_min,
        )
        if len(possible := sizes[kept]):
            table[kept] = np.exp(interpolate(logs, eta["count"], _SERIES_TOLERANCE))
        return table

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        nodes, weights = normal_nodes(eta[self.name])
        first = second = np.zeros_like(eta["count"])
        for node, weight in zip(nodes, weights, strict=True):
            shifted = eta[self.part] + eta[self.name] * node
            mean, variance = self.base.moments({**eta, self.part: shifted})
            first, second = (
                first + weight * mean,
                second + weight * (variance + mean**2),
            )
        return first, np.maximum(second - first**2, 0.0)

    def _average(
        self,
        given: Callable[[Array, Predictors], LogProb],
        eta: Predictors,
        size: float,
    ) -> LogProb:
        """Average a probability, which `given` computes for some repeated rows."""
        sd, n_rows = eta[self.name], len(eta["count"])
        if self.part not in eta or not n_rows:
            return given(np.arange(n_rows), eta)
        sharpness = 0.0
        if self.part == "count":
            # The probability of a large size is a narrow peak in the intercept.
            typical = {**take(eta, slice(1)), "count": np.log([size + 1.0])}
            mean, variance = self.count_distribution.moments(typical)
            sharpness = size * max(1.0, np.nan_to_num(mean[0] / variance[0]))
        nodes, weights = normal_nodes(sd, sharpness)
        parts, step = [], max(TERMS_AT_ONCE // 8 // len(nodes), 1)
        for start in range(0, n_rows, step):
            own = np.arange(start, min(start + step, n_rows))
            rows, z = np.tile(own, len(nodes)), np.repeat(nodes, len(own))
            shifted = {**take(eta, rows), self.part: eta[self.part][rows] + sd * z}
            terms = self.with_sd(given(rows, shifted), z)
            terms = terms.map(partial(_by_node, terms.value.shape, len(nodes)))
            # Sizes below a truncation point have no probability at any node.
            impossible = np.all(terms.value == -np.inf, axis=0)
            terms.value = (terms.value.T + np.log(weights)).T
            parts.append(log_sum(terms))
            parts[-1].value[impossible] = -np.inf
        return log_concatenate(parts)

    def with_sd(self, log_prob: LogProb, z: Array) -> LogProb:
        """Add the derivatives in sd, where the intercept is sd times `z`."""
        if self.part not in log_prob.grad:
            return log_prob
        grad, hess, part = dict(log_prob.grad), dict(log_prob.hess), self.part
        for name in log_prob.grad:
            if pair(name, part) in hess:
                hess[pair(name, self.name)] = z * hess[pair(name, part)]
        hess[self.name, self.name] = z * hess[pair(part, self.name)]
        return LogProb(log_prob.value, grad | {self.name: z * grad[part]}, hess)


def _by_node(shape: tuple[int, ...], n_nodes: int, entry: Any) -> Array:
    """Move the nodes, which repeat the rows along the last axis, to a first axis."""
    entry = np.broadcast_to(entry, shape).reshape(*shape[:-1], n_nodes, -1)
    return np.moveaxis(entry, -2, 0)


def normal_nodes(sd: float, sharpness: float = 0.0) -> tuple[Array, Array]:
    """Return nodes z and weights for the normal average of a function of sd z.

    The trapezoidal rule is exact to rounding error once its step is well below the
    width of the function's peak, which is about 1 / sqrt(`sharpness`).
    """
    if not sd > 0:
        return np.zeros(1), np.ones(1)
    # The mean square of a count has most of its weight near z = 2 sd.
    reach, step = 7 + 2 * sd, 0.75 / np.sqrt(1 + sd * sd * (6 + sharpness))
    half = int(min(np.ceil(reach / step), _MOST_NODES))
    nodes = np.linspace(-reach, reach, 2 * half + 1)
    weights = np.exp(-nodes * nodes / 2)
    return nodes, weights / weights.sum()
