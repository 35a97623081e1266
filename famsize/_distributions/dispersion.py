"""A count distribution whose dispersion parameter has a regression of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from famsize._distributions.base import CountDistribution, Derived, Nested, Null, Values
from famsize._distributions.derivatives import LogProb, change_variable
from famsize._distributions.links import Log
from famsize._distributions.parameters import (
    FitState,
    Parameter,
    Predictors,
    Regression,
)
from famsize._typing import Array

# The log link has no value for a start of 0.
_LEAST_START = 0.02


@dataclass(frozen=True)
class DispersionRegression(CountDistribution):
    """The distribution `base`, with the log of `parameter` in ``eta["dispersion"]``.

    ``eta`` may instead hold the parameter itself, so that alpha can be exactly 0.
    """

    base: CountDistribution
    parameter: Parameter
    label_terms = ("dispersion",)

    @property
    def count_parameter(self) -> str:
        return self.base.count_parameter

    @property
    def ancillary(self) -> tuple[Regression | Parameter, ...]:
        title = f"Dispersion part: log of {self.parameter.name}"
        own = Regression("dispersion", title, Log(), "dispersion_", self.parameter)
        return tuple(own if p == self.parameter else p for p in self.base.ancillary)

    @property
    def nested_models(self) -> tuple[Nested, ...]:
        return (Nested("dispersion", self.base, Null.INTERIOR),)

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        return [
            start
            | {"dispersion": np.log(max(start[self.parameter.name], _LEAST_START))}
            for start in self.base.start_values(attempt, childless)
        ]

    def logpmf(self, sizes: Any, eta: Predictors, deriv: bool) -> LogProb:
        return self._chain(self.base.logpmf(sizes, self._unlink(eta), deriv), eta)

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        log_prob = self.base.log_interval_prob(lower, upper, self._unlink(eta), deriv)
        return self._chain(log_prob, eta)

    def log_tail(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        return self._chain(self.base.log_tail(sizes, self._unlink(eta), deriv), eta)

    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        return self.base.moments(self._unlink(eta))

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        return self.base.convergence_cause(self._unlink(eta), fit)

    def cautions(self, fit: FitState) -> list[str]:
        notes, name = self.base.cautions(fit), self.parameter.name
        limit = self.parameter.degenerate_above
        # Beyond the limit, rounding error can hide the signs of separation.
        if limit is None or not np.max(self._unlink(fit.rows()[0])[name]) > limit:
            return notes
        note = (
            f"For some families {name} is above {limit:g}: nearly all of them have one "
            f"of two adjacent sizes, and their {name} may have no finite estimate. "
            "Simplify dispersion_formula."
        )
        return [*notes, note]

    def nb_parameters(self, eta: Predictors) -> dict[str, Derived]:
        reported = self.base.nb_parameters(self._unlink(eta))
        return {
            name: Derived(value, self._chain(LogProb(value, dict(grad)), eta).grad)
            for name, (value, grad) in reported.items()
        }

    def _unlink(self, eta: Predictors) -> Predictors:
        """Return the inputs as the base distribution reads them."""
        if "dispersion" not in eta:
            return eta
        return {**eta, self.parameter.name: np.exp(eta["dispersion"])}

    def _chain(self, log_prob: LogProb, eta: Predictors) -> LogProb:
        if "dispersion" not in eta or not log_prob.grad:
            return log_prob
        value = np.exp(eta["dispersion"])
        return change_variable(
            log_prob, self.parameter.name, "dispersion", value, value
        )
