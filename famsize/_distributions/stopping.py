"""Stopping: after a birth, a woman may have no further children.

N is the number of births under the base distribution, and Y the number observed. After
birth j a woman continues with probability c(j) = (1 - stop_each) (1 - stop_j). With
S(y) the product of c(j) over j < y,

    P(Y >= y)      = S(y) P(N >= y),
    P(a <= Y <= b) = S(a) [P(a <= N <= b) + h P(N > b)],  h = 1 - S(b + 1) / S(a).

The second form has no cancellation, and stays exact when a probability is 0.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from famsize._arguments import LARGEST_SIZE
from famsize._distributions.base import (
    TERMS_AT_ONCE,
    CountDistribution,
    Distribution,
    Modifier,
    Nested,
    Null,
    Values,
    take,
)
from famsize._distributions.derivatives import LogProb, pair
from famsize._distributions.interpolation import (
    can_interpolate,
    interpolate,
    interpolate_log_prob,
)
from famsize._distributions.parameters import (
    FitState,
    Parameter,
    Predictors,
    Range,
    Regression,
)
from famsize._typing import Array

EACH = "each"
_TITLE = "Stopping: probability of no further child after a birth"
_AT_ZERO = "the data show no such stopping, so this is exactly the model without it."
# Much stopping with a high mean, and little with a low mean, can both be local maxima.
# This start has much: the probability, and what it adds to the log of the mean.
_MUCH_STOPPING = 0.2, 0.6


@dataclass(frozen=True)
class Stopping(Modifier):
    """The base distribution, with stopping `after` each birth or certain parities."""

    base: CountDistribution
    after: tuple[int | str, ...]

    @property
    def label_terms(self) -> tuple[str, ...]:
        return *self.base.label_terms, *self._names

    @property
    def has_profile_branches(self) -> bool:
        # Stopping after each birth and overdispersion can replace each other.
        return EACH in self.after or self.base.has_profile_branches

    @property
    def main(self) -> Distribution:
        return self

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        stops = (
            Parameter(name, Range.PROPORTION, _TITLE, at_zero=_AT_ZERO, last=True)
            for name in self._names
        )
        return *self.qualified_parameters("before stopping"), *stops

    @property
    def nested_models(self) -> tuple[Nested, ...]:
        nested = list(super().nested_models)
        for name, parity in self._names.items():
            others = tuple(other for other in self.after if other != parity)
            simpler = replace(self, after=others) if others else self.base
            nested.append(Nested(name, simpler, Null.BOUNDARY))
        return tuple(nested)

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        starts = self.base.start_values(attempt, childless)
        stop, shift = _MUCH_STOPPING
        much = dict.fromkeys(self._names, stop) | {"count": shift}
        return [starts[0] | much, *starts] if attempt != 1 else starts

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        with np.errstate(all="ignore"):
            # If stopping ends nearly every family, the data say nothing more of N.
            ratio = np.median(self.base.moments(eta)[0] / self.moments(eta)[0])
        if not ratio < 10:
            return (
                "the mean before stopping runs to infinity, so stopping alone ends the "
                "families and the other parameters cannot be estimated. Use fewer "
                "kinds of stopping, or data with more classes."
            )
        return self.base.convergence_cause(eta, fit)

    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        return interpolate_log_prob(partial(self._logpmf, deriv=deriv), sizes, eta)

    def _logpmf(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        log_f = self.base.logpmf_positive(sizes, eta, deriv)
        # The costly tail is needed only for the sizes at which a woman can stop.
        can_stop = np.isin(sizes, self.after) if EACH not in self.after else True
        beyond = self.base.log_tail(np.where(can_stop, sizes + 1, 2), eta, deriv)
        beyond.value = np.where(can_stop, beyond.value, -np.inf)
        return self._log_class(sizes, sizes, log_f, beyond, eta, deriv)

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        log_f = self.base.log_interval_prob(lower, upper, eta, deriv)
        if upper == 0 or (upper == np.inf and lower <= 1):
            return log_f
        if upper == np.inf:
            return log_f + self._log_continue(1, lower - 1, eta, deriv)
        beyond = self.base.log_interval_prob(int(upper) + 1, np.inf, eta, deriv)
        return self._log_class(max(lower, 1), upper, log_f, beyond, eta, deriv)

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        if can_interpolate(eta) and np.ptp(eta["count"]) < 20:
            scalars = {name: x for name, x in eta.items() if not np.ndim(x)}
            logs = interpolate(
                lambda x: np.log(self._raw_moments(scalars | {"count": x})),
                eta["count"],
            )
            first, second = np.exp(logs)
        else:
            first, second = self._raw_moments(eta)
        return first, np.maximum(second - first * first, 0.0)

    def _raw_moments(self, eta: Predictors) -> Array:
        """Return E[Y] = sum of S(y) P(N >= y), and E[Y^2], with the factor 2y - 1."""
        limit, sums = 0.0, np.zeros((2, len(eta["count"])))
        if not eta.get(f"stop_{EACH}", 0.0) > 0:
            # The limit of S contributes a multiple of the moments of N, in closed form.
            limit = np.prod([1 - eta[name] for name in self._names])
            mean, variance = self.base.moments(eta)
            sums += limit * np.array([mean, variance + mean * mean])
        positive = self.base.probability(1, np.inf, eta)
        rows, tail = np.arange(len(positive)), positive
        start, given_n = 1, np.zeros((2, 1))
        while len(rows) and start < LARGEST_SIZE:
            width = max(8, min(max(start, 32), 4 * TERMS_AT_ONCE // len(rows)))
            sizes, start = np.arange(start, start + width), start + width
            excess = np.exp(self._log_continue(1, sizes - 1, eta, False).value) - limit
            excess[excess < 1e-15 * limit] = 0.0
            given_n = given_n[:, -1:] + np.cumsum([excess, (2 * sizes - 1) * excess], 1)
            pmf = self.base.pmf(sizes, take(eta, rows))
            tail = tail - pmf.sum(axis=0)
            # A very small tail is mostly rounding, so the last term stands in for it.
            rest = np.where(tail < 1e-9 * positive[rows], pmf[-1] * start, tail)
            done = ~(rest * excess[-1] * start**2 > 1e-16 * positive[rows])
            sums[:, rows] += given_n @ pmf + given_n[:, -1:] * tail * done
            rows, tail = rows[~done], tail[~done]
        sums[:, rows] = np.nan
        return sums

    @property
    def _names(self) -> dict[str, Any]:
        return {f"stop_{parity}": parity for parity in self.after}

    def _log_continue(
        self, first: Any, last: Any, eta: Predictors, deriv: bool
    ) -> LogProb:
        """Return the log-probability of not stopping after births `first` to `last`."""
        value, grad, hess = 0.0, {}, {}
        for name, parity in self._names.items():
            inside = parity == EACH or (first <= parity) & (parity <= last)
            times = last - first + 1 if parity == EACH else 1 * inside
            value = value + times * np.log1p(-eta[name])
            if deriv:
                grad[name] = -times / (1 - eta[name])
                hess[name, name] = grad[name] / (1 - eta[name])
        return LogProb(np.asarray(value), grad, hess)

    def _log_class(
        self,
        lower: Any,
        upper: Any,
        log_f: LogProb,
        beyond: LogProb,
        eta: Predictors,
        deriv: bool,
    ) -> LogProb:
        """Return the class's log-probability, from that for N and log P(N > upper)."""
        log_c = self._log_continue(lower, upper, eta, deriv)
        h = -np.expm1(log_c.value)
        value = np.logaddexp(log_f.value, np.log(h) + beyond.value)
        log_prob = LogProb(value)
        if deriv:
            ratio, ends_here = np.exp(beyond.value - value), np.exp(log_f.value - value)
            stops, by_log_c = h * ratio, -np.exp(log_c.value) * ratio
            grad, hess = log_prob.grad, log_prob.hess
            gaps = {a: beyond.grad[a] - entry for a, entry in log_f.grad.items()}
            for a, entry in log_f.grad.items():
                grad[a] = ends_here * entry + stops * beyond.grad[a]
            for a, b in log_f.pairs():
                hess[a, b] = ends_here * log_f.hess.get((a, b), 0.0) + stops * (
                    beyond.hess.get((a, b), 0.0) + ends_here * gaps[a] * gaps[b]
                )
            for name, entry in log_c.grad.items():
                grad[name] = by_log_c * entry
                for a, gap in gaps.items():
                    hess[pair(a, name)] = grad[name] * ends_here * gap
            for a, b in combinations_with_replacement(sorted(log_c.grad), 2):
                second = log_c.hess.get((a, b), 0.0) + log_c.grad[a] * log_c.grad[b]
                hess[a, b] = by_log_c * second - grad[a] * grad[b]
        return log_prob + self._log_continue(1, lower - 1, eta, deriv)
