"""The negative binomial distribution (NB2), exact down to alpha = 0.

With x = alpha mu and g(x) = log(1 + x) / x,

    log P(y) = sum over j < y of log(1 + j alpha) - log y!
               + y (log mu - log(1 + x)) - mu g(x).

Near x = 0, g comes from its power series, so the Poisson limit is no special case.
"""

from typing import Any

import numpy as np

from famsize._distributions.base import (
    TERMS_AT_ONCE,
    CountDistribution,
    Derived,
    Nested,
    Null,
)
from famsize._distributions.derivatives import LogProb, log1p_and_derivative
from famsize._distributions.parameters import FitState, Parameter, Predictors, Range
from famsize._distributions.poisson import PoissonDistribution
from famsize._typing import Array

#: An alpha above this value is taken to be diverging.
DIVERGING_ALPHA = 1e4
# Below this x, the closed form of g'' has lost four digits and its series has not.
_SERIES_BELOW = 0.01
_SERIES = [(-1) ** n * (n + 1) * (n + 2) / (n + 3) for n in reversed(range(9))]
_COUNT, _CROSS, _ALPHA = ("count", "count"), ("alpha", "count"), ("alpha", "alpha")


def _poisson_note(fit: FitState) -> str:
    prefix = "ZI" if fit.has_sterile_class else "ZT" * fit.truncated
    return (
        "the data show no overdispersion, so this is exactly the Poisson version of "
        "the model. If they are underdispersed, no negative binomial fits them: try "
        f"the gamma-count, {prefix}GammaCount."
    )


class NBDistribution(CountDistribution):
    """Negative binomial with mean ``mu = exp(count)``, variance mu + alpha mu^2."""

    count_parameter = "the mean"
    dispersion = Parameter(
        "alpha",
        Range.NONNEGATIVE,
        "Negative binomial: variance = mu + alpha mu^2",
        starts=(0.2, 2.0, 0.0),
        at_zero=_poisson_note,
    )
    ancillary = (dispersion,)
    nested_models = (Nested("alpha", PoissonDistribution(), Null.BOUNDARY),)

    def logpmf(self, sizes: Array | int, eta: Predictors, deriv: bool) -> LogProb:
        alpha, mu = eta["alpha"], np.exp(eta["count"])
        x = alpha * mu
        log1p_x, p = log1p_and_derivative(x)
        mu_p = mu * p
        g, g1, g2 = _scaled_g(alpha, mu, x, log1p_x, mu_p)
        if isinstance(sizes, int) and sizes == 0:
            if not deriv:
                return LogProb(-g)
            hess = {_COUNT: -p * mu_p, _CROSS: mu_p * mu_p, _ALPHA: -g2}
            return LogProb(-g, {"count": -mu_p, "alpha": -g1}, hess)

        constant, *sums = _gamma_terms(alpha, sizes, deriv)
        y = np.asarray(sizes, dtype=float)
        value = constant + y * (eta["count"] - log1p_x) - g
        if not deriv:
            return LogProb(value)
        minus_score, y_mu_p = mu_p - y * p, y * mu_p
        grad = {"count": -minus_score, "alpha": sums[0] - y_mu_p - g1}
        hess = {
            _COUNT: p * (-alpha * y_mu_p - mu_p),
            _CROSS: minus_score * mu_p,
            _ALPHA: y_mu_p * mu_p - sums[1] - g2,
        }
        return LogProb(value, grad, hess)

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        mu = np.exp(eta["count"])
        return mu, mu * (1 + eta["alpha"] * mu)

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        if np.ndim(eta["alpha"]) or not eta["alpha"] > DIVERGING_ALPHA:
            return ""
        return (
            "alpha runs to infinity, because the tail is longer than a negative "
            "binomial distribution allows. Look for outliers or missing-value codes "
            "among the counts."
        )

    def nb_parameters(self, eta: Predictors) -> dict[str, Derived]:
        alpha, mu = eta["alpha"], np.exp(eta["count"])
        if alpha == 0:
            return PoissonDistribution().nb_parameters(eta)
        p = 1 / (1 + alpha * mu)
        return {
            "mu": Derived(mu, {"count": mu}),
            "alpha": Derived(alpha, {"alpha": 1.0}),
            "k": Derived(1 / alpha, {"alpha": -1 / alpha**2}),
            "p": Derived(p, {"count": -p * p * alpha * mu, "alpha": -p * p * mu}),
        }

    def summary_rows(self, eta: Predictors) -> dict[str, Derived]:
        mu, _, k, p = self.nb_parameters(eta).values()
        # At alpha = 0 the gradients are empty, but must still name their inputs.
        k = Derived(k.value, {"alpha": 0.0, **k.grad})
        p = Derived(p.value, {"count": 0.0, **p.grad})
        return {"k = 1 / alpha": k, "mu": mu, "p = k / (k + mu)": p}


def _gamma_terms(alpha: Any, sizes: Array | int, deriv: bool) -> list[Array]:
    """Return the sums over j < size in log P and in its two derivatives in alpha."""

    def terms(j: Array) -> list[Array]:
        growth = 1 + alpha * j
        value, first = np.log(growth / (1 + j)), j / growth
        return [value, first, first * first] if deriv else [value]

    largest = int(np.asarray(sizes).max())
    if not np.ndim(alpha):
        # With one alpha the sums depend on the size alone, so they are tabulated.
        tables = np.zeros((1 + 2 * deriv, largest + 1))
        tables[:, 1:] = terms(np.arange(float(largest)))
        return [table.take(sizes) for table in tables.cumsum(axis=1)]
    if largest * len(alpha) <= TERMS_AT_ONCE:
        tables = np.zeros((1 + 2 * deriv, largest + 1, len(alpha)))
        tables[:, 1:] = terms(np.arange(float(largest))[:, None])
        return list(tables.cumsum(axis=1)[:, sizes, np.arange(len(alpha))])
    wanted, rows = np.broadcast_arrays(sizes, np.arange(len(alpha)))
    totals, sums = np.zeros((1 + 2 * deriv, *wanted.shape)), np.zeros((1, 1, 1))
    step = max(1, TERMS_AT_ONCE // max(1, len(alpha)))
    for start in range(0, largest, step):
        j = np.arange(float(start), min(start + step, largest))[:, None]
        sums = sums[:, -1:] + np.cumsum(terms(j), axis=1)
        here = (start < wanted) & (wanted <= start + step)
        totals[:, here] = sums[:, wanted[here] - start - 1, rows[here]]
    return list(totals)


def _scaled_g(
    alpha: Any, mu: Array, x: Array, log1p_x: Array, mu_p: Array
) -> tuple[Array, Array, Array]:
    """Return mu g(x) and two derivatives in alpha: mu^2 g'(x) and mu^3 g''(x)."""
    k = np.float64(1.0) / alpha
    g = log1p_x * k
    g1 = (mu_p - g) * k
    g2 = (mu_p * mu_p + 2 * g1) * -k
    small = x < _SERIES_BELOW
    if small.any():
        rows = slice(None) if small.all() else small
        # Run backwards, the same recurrence has no cancellation.
        x, mu, mu_p = x[rows], mu[rows], mu_p[rows]
        second = np.polyval(_SERIES if x.any() else _SERIES[-1:], x) * mu * mu
        first = (x * second + mu_p * mu_p) * -0.5
        g[rows] = mu_p - (alpha[rows] if np.ndim(alpha) else alpha) * first
        g1[rows], g2[rows] = first, second * mu
    return g, g1, g2
