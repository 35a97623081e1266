"""A finite mixture of two negative binomials, with a constant ratio of their means."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from famsize._distributions.base import CountDistribution, Derived, Nested, Null, Values
from famsize._distributions.derivatives import LogProb, pair
from famsize._distributions.negbin import DIVERGING_ALPHA, NBDistribution
from famsize._distributions.parameters import FitState, Parameter, Predictors, Range
from famsize._typing import Array

_NB = NBDistribution()
_RATIO, _SHARE = "log_mean_ratio", "share_high"
_TITLE = "Mixture of two negative binomials"
_POISSON = "that component is exactly a Poisson, as is common in a mixture."
# For each component, the input of the negative binomial that each parameter moves.
_INPUTS = (
    {"count": "count", "alpha_low": "alpha"},
    {"count": "count", _RATIO: "count", "alpha_high": "alpha"},
)
# alpha_low, alpha_high, the log ratio and the share. The components differ in their
# means, then in their dispersion, and last in how many are childless.
_STARTS = [
    *((0.05, 0.05, ratio, share) for share in (0.1, 0.5, 0.9) for ratio in (0.6, 1.6)),
    *((1.5, 0.0, 0.2, 0.7), (0.0, 1.0, 0.2, 0.2)),
    *((0.0, 15.0, 1.0, 0.1), (0.0, 0.1, 3.5, 0.9)),
]
# The logit of a share that is 0 to rounding error.
_ABSENT = -35.0
_DIVERGING_RATIO = 10.0


class NBMixtureDistribution(CountDistribution):
    """Two negative binomials, where ``exp(count)`` is the lower of the two means."""

    count_parameter = "the low component's mean"
    ancillary = (
        Parameter("alpha_low", Range.NONNEGATIVE, _TITLE, at_zero=_POISSON),
        Parameter("alpha_high", Range.NONNEGATIVE, _TITLE, at_zero=_POISSON),
        # Below 0 the components only change places, and far above 0 one has vanished.
        Parameter(_RATIO, Range.REAL, _TITLE, interval_range=(0.0, 15.0)),
        Parameter(_SHARE, Range.OPEN_PROPORTION, _TITLE),
    )
    nested_models = (Nested(_SHARE, _NB, Null.UNIDENTIFIED),)
    intercept_role = "the low component's intercept"
    multimodal = True

    def logpmf(self, sizes: Any, eta: Predictors, deriv: bool) -> LogProb:
        return _mix([_NB.logpmf(sizes, x, deriv) for x in _split(eta)], eta[_SHARE])

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        parts = [_NB.log_interval_prob(lower, upper, x, deriv) for x in _split(eta)]
        return _mix(parts, eta[_SHARE])

    def log_tail(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        return _mix([_NB.log_tail(sizes, x, deriv) for x in _split(eta)], eta[_SHARE])

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        (low, within_low), (high, within_high) = map(_NB.moments, _split(eta))
        share = eta[_SHARE]
        between = share * (1 - share) * (high - low) ** 2
        within = within_low + share * (within_high - within_low)
        return low + share * (high - low), within + between

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        starts = []
        # The first attempt covers the dispersion; later ones vary only a zero part.
        for low, high, ratio, share in _STARTS[:: 4 if attempt else 1]:
            # The shift of the count part keeps the overall mean.
            start = {"count": -np.log1p(share * np.expm1(ratio)), _RATIO: ratio}
            starts.append(start | {"alpha_low": low, "alpha_high": high, _SHARE: share})
        return starts

    def relabel(self, working: Values) -> Values:
        if working[_RATIO] >= 0:
            return {}
        alphas = {
            "alpha_low": working["alpha_high"],
            "alpha_high": working["alpha_low"],
        }
        negated = {name: -working[name] for name in (_RATIO, _SHARE)}
        return {"count": working[_RATIO]} | alphas | negated

    def collapse(self, working: Values) -> tuple[Values, Values]:
        # Start from the component that holds most of the families.
        high = {"count": working[_RATIO], "alpha_low": working["alpha_high"]}
        fixed = {_RATIO: 0.0, _SHARE: _ABSENT, "alpha_high": 0.0}
        return high if working[_SHARE] > 0 else {}, fixed

    def report_collapsed(self, working: Values) -> Values:
        return {"alpha_high": working["alpha_low"], _SHARE: 0.0}

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        if fit.collapsed:
            return (
                "the mixture has collapsed to one component, because a second "
                "component does not improve the fit. Fit the model with a single "
                "negative binomial."
            )
        if not fit.stopped_early and _childless_in_low(fit) > 0.99:
            return (
                "the low component's mean runs to 0, so it cannot be distinguished "
                "from a sterile class (or, after truncation, from a heap at 1). Fit "
                "ZINB, or use heap_at."
            )
        if eta[_RATIO] > _DIVERGING_RATIO:
            return (
                "the high component's mean runs to infinity, so it describes only the "
                "childless and the open class. Use one component, with a sterile "
                "class."
            )
        if max(eta["alpha_low"], eta["alpha_high"]) > DIVERGING_ALPHA:
            return (
                "one component's alpha runs to infinity, so it is nearly all "
                "childless and cannot be distinguished from a sterile class. Fit "
                "ZINB."
            )
        return ""

    def cautions(self, fit: FitState) -> list[str]:
        if not (fit.has_sterile_class and _childless_in_low(fit) > 0.5):
            return []
        return [
            "Most of the low component is childless, so it can hardly be "
            "distinguished from the sterile class. Do not report the sterile fraction "
            "on its own."
        ]

    def components(self, eta: Predictors) -> dict[str, dict[str, Derived]]:
        low, high = (np.exp(x["count"]) for x in _split(eta))
        return {
            "low": {
                "share": Derived(1 - eta[_SHARE], {_SHARE: -1.0}),
                "mean": Derived(low, {"count": low}),
                "alpha": Derived(eta["alpha_low"], {"alpha_low": 1.0}),
            },
            "high": {
                "share": Derived(eta[_SHARE], {_SHARE: 1.0}),
                "mean": Derived(high, {"count": high, _RATIO: high}),
                "alpha": Derived(eta["alpha_high"], {"alpha_high": 1.0}),
            },
        }

    def summary_rows(self, eta: Predictors) -> dict[str, Derived]:
        return {f"mean of {k}": x["mean"] for k, x in self.components(eta).items()}


def _split(eta: Predictors) -> tuple[Predictors, Predictors]:
    """Return the inputs of the low component and of the high component."""
    low = {"count": eta["count"], "alpha": eta["alpha_low"]}
    return low, {"count": eta["count"] + eta[_RATIO], "alpha": eta["alpha_high"]}


@np.errstate(all="ignore")
def _childless_in_low(fit: FitState) -> float:
    eta, weights = fit.rows()
    return float(np.average(_NB.probability(0, 0, _split(eta)[0]), weights=weights))


def _mix(parts: list[LogProb], share: float) -> LogProb:
    """Return the log of the components' weighted average probability."""
    priors = (1 - share, share)
    logs = [part.value + np.log(p) for part, p in zip(parts, priors, strict=True)]
    value = np.logaddexp(*logs)
    if not parts[0].grad:
        return LogProb(value)
    posteriors = [np.exp(log - value) for log in logs]
    by_share = (-1 / priors[0], 1 / share)
    grads = [
        {name: part.grad[own] for name, own in inputs.items()} | {_SHARE: score}
        for part, inputs, score in zip(parts, _INPUTS, by_share, strict=True)
    ]
    names = sorted({*grads[0], *grads[1]})
    gaps = {name: grads[1].get(name, 0.0) - grads[0].get(name, 0.0) for name in names}
    grad = {
        a: sum(p * g[a] for p, g in zip(posteriors, grads, strict=True) if a in g)
        for a in names
    }
    both, hess = posteriors[0] * posteriors[1], dict[tuple[str, str], Any]()
    for a, b in combinations_with_replacement(names, 2):
        hess[a, b] = both * gaps[a] * gaps[b]
        for part, inputs, posterior in zip(parts, _INPUTS, posteriors, strict=True):
            if a in inputs and b in inputs:
                own = pair(inputs[a], inputs[b])
                hess[a, b] = hess[a, b] + posterior * part.hess[own]
    # The probability is linear in the share.
    hess[_SHARE, _SHARE] = -(grad[_SHARE] ** 2)
    return LogProb(value, grad, hess)
