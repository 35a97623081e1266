"""Modifiers for the childless: truncation, zero inflation and the hurdle."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from famsize._distributions.base import (
    Distribution,
    Modifier,
    Nested,
    Null,
    Values,
    take,
)
from famsize._distributions.derivatives import (
    LogProb,
    chain_rule_mixture,
    log1p_and_derivative,
    pair,
)
from famsize._distributions.links import ZERO_LINKS, Logit, ProbabilityLink
from famsize._distributions.parameters import (
    FitState,
    Parameter,
    Predictors,
    Range,
    Regression,
)
from famsize._typing import Array

# Both overdispersion and structural zeros can explain many zeros. These are the
# proportions of the childless who start as sterile, at each start of the dispersion.
_STERILE_STARTS = (0.3, 0.01, 0.9)
_RARELY_SAMPLED, _TAIL_TERMS = 1e-6, 400


def _nobody_sterile_note(fit: FitState) -> str:
    if fit.is_rejected():
        advice = (
            "But the test of fit rejects the model, so this is no evidence that nobody "
            "is sterile: see famsize.sensitivity() and sterile_bounds()."
        )
    else:
        advice = "sterile_fraction() gives an upper limit."
    if "zero" not in fit.constant_parts:
        advice = f"The zero part's slopes are undefined and shown as 0. {advice}"
    return (
        "there are no more childless families than chance explains, so this is exactly "
        f"the model without a sterile class. {advice}"
    )


STERILE = Parameter(
    "sterile",
    Range.PROPORTION,
    "Probability of being sterile",
    at_zero=_nobody_sterile_note,
    label="the sterile fraction",
)


@dataclass(frozen=True)
class Truncated(Modifier):
    """The base distribution, conditional on more than `truncation` children."""

    truncation: int = 0

    @property
    def support_min(self) -> int:
        return self.truncation + 1

    @property
    def label_terms(self) -> tuple[str, ...]:
        own = [f"truncation_{self.truncation}"] * bool(self.truncation)
        return *self.base.label_terms, *own

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        return self.qualified_parameters("before truncation")

    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        sampled = self.base.log_interval_prob(self.support_min, np.inf, eta, deriv)
        log_prob = self.base.logpmf_positive(sizes, eta, deriv) - sampled
        if self.truncation:
            log_prob.value = np.where(sizes > self.truncation, log_prob.value, -np.inf)
        return log_prob

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        least = self.support_min
        if upper < least:
            return LogProb(np.full_like(eta["count"], -np.inf))
        sampled = self.base.log_interval_prob(least, np.inf, eta, deriv)
        return (
            self.base.log_interval_prob(max(lower, least), upper, eta, deriv) - sampled
        )

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        mean, variance = self.base.moments(eta)
        sampled = self.base.probability(self.support_min, np.inf, eta)
        raw = np.array([mean, variance + mean * mean]) / sampled
        if self.truncation:
            lost = np.arange(1, self.support_min)
            raw -= np.array([lost, lost**2]) @ self.base.pmf(lost, eta) / sampled
            if np.any(rare := sampled < _RARELY_SAMPLED):
                # The difference would be mostly rounding, but this tail falls quickly.
                kept = self.support_min + np.arange(_TAIL_TERMS)
                raw[:, rare] = np.array([kept, kept**2]) @ self.pmf(
                    kept, take(eta, rare)
                )
        return raw[0], np.maximum(raw[1] - raw[0] ** 2, 0.0)


@dataclass(frozen=True)
class _ZeroPart(Modifier):
    """A structural zero with probability pi, and otherwise the base distribution.

    ``eta`` holds either ``"zero"``, the linear predictor of pi, or ``"sterile"``, pi
    itself. Only the second form can show that a maximum lies at pi = 0.
    """

    link: ProbabilityLink = field(default_factory=Logit)
    support_min = 0

    @property
    def label_terms(self) -> tuple[str, ...]:
        own = [
            name for name, link in ZERO_LINKS.items() if link == self.link != Logit()
        ]
        return *self.base.label_terms, *own

    @property
    def count_component(self) -> Distribution:
        return self.base

    def zero_log_odds(self, eta: Predictors) -> Any:
        return self.link.log_odds(eta["zero"])[0]

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        own = {
            "zero": self.link(np.clip(childless, 0.01, 0.99)),
            STERILE.name: _STERILE_STARTS[attempt] * childless,
        }
        return [start | own for start in self.base.start_values(attempt, childless)]

    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        fertile = self.log_fertile(eta, deriv)
        return self.base.logpmf_positive(sizes, eta, deriv) + fertile

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        log_f = self.base.log_interval_prob(lower, upper, eta, deriv)
        if lower == 0 and "zero" not in eta:
            return _log_inflated(log_f, eta[STERILE.name], deriv)
        if lower == 0:
            log_f = _log_odds_plus(log_f, self.zero_log_odds(eta), deriv)
            log_f = self.link.chain(log_f, "zero", eta["zero"])
        return log_f + self.log_fertile(eta, deriv)

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        mean, variance = self.base.moments(eta)
        log_odds = self.zero_log_odds(eta)
        fertile = expit(-log_odds)
        return fertile * mean, fertile * (variance + expit(log_odds) * mean * mean)

    def log_fertile(self, eta: Predictors, deriv: bool) -> LogProb:
        """Return log(1 - pi)."""
        if "zero" not in eta:
            name, pi = STERILE.name, eta[STERILE.name]
            value, first = np.log1p(-pi), -1 / (1 - pi)
            if not deriv:
                return LogProb(value)
            return LogProb(value, {name: first}, {(name, name): -first * first})
        log_odds = self.zero_log_odds(eta)
        log_total, fertile = log1p_and_derivative(odds := np.exp(log_odds))
        value, first = -log_total, -odds * fertile
        if not np.isfinite(np.add.reduce(odds, None)):
            value = -np.logaddexp(0.0, log_odds)
            first = np.expm1(value)
        if not deriv:
            return LogProb(value)
        in_odds = LogProb(value, {"zero": first}, {("zero", "zero"): first * fertile})
        return self.link.chain(in_odds, "zero", eta["zero"])


class ZeroInflated(_ZeroPart):
    """A proportion pi of families is sterile, and the others follow the base."""

    has_sterile_class = True

    @property
    def zero_part(self) -> Regression:
        title = f"Zero part: {self.link.name} of being sterile"
        return Regression("zero", title, self.link, "inflate_", STERILE)

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        return self.zero_part, *self.qualified_parameters("if fertile")

    @property
    def nested_models(self) -> tuple[Nested, ...]:
        return Nested(STERILE.name, self.base, Null.BOUNDARY), *super().nested_models


class Hurdle(_ZeroPart):
    """A zero part around a truncated distribution, so it holds all the childless."""

    @property
    def zero_part(self) -> Regression:
        title = f"Zero part: {self.link.name} of being childless"
        return Regression("zero", title, self.link, "zero_")

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        return self.zero_part, *self.base.parameters


def _log_odds_plus(log_f: LogProb, log_odds: Array, deriv: bool) -> LogProb:
    """Return log(odds + f), with derivatives in the log odds."""
    value = np.logaddexp(log_odds, log_f.value)
    if not deriv:
        return LogProb(value)
    sterile, by_chance = np.exp(log_odds - value), np.exp(log_f.value - value)
    both = sterile * by_chance
    log_prob = chain_rule_mixture(value, log_f, by_chance)
    return _with_input(log_prob, log_f, "zero", (sterile, both, -both))


def _log_inflated(log_f: LogProb, pi: float, deriv: bool) -> LogProb:
    """Return log(pi + (1 - pi) f), with derivatives in pi."""
    value = np.logaddexp(np.log(pi), np.log1p(-pi) + log_f.value)
    if not deriv:
        return LogProb(value)
    inverse, ratio = np.exp(-value), np.exp(log_f.value - value)
    first = -np.expm1(log_f.value) * inverse
    log_prob = chain_rule_mixture(value, log_f, (1 - pi) * ratio)
    derivatives = first, -first * first, -ratio * inverse
    return _with_input(log_prob, log_f, STERILE.name, derivatives)


def _with_input(
    log_prob: LogProb, log_f: LogProb, name: str, derivatives: tuple[Array, ...]
) -> LogProb:
    """Add the derivatives in `name`: first, second, and mixed with log f."""
    log_prob.grad[name], log_prob.hess[name, name], cross = derivatives
    for other, entry in log_f.grad.items():
        log_prob.hess[pair(other, name)] = cross * entry
    return log_prob
