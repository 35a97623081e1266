"""The base classes: what a count distribution, or a modifier of one, must declare."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from famsize._distributions.derivatives import (
    LogProb,
    log_add,
    log_complement,
    log_stack,
    log_sum,
    log_sum_runs,
    log_tails,
)
from famsize._distributions.links import Log
from famsize._distributions.parameters import (
    FitState,
    Parameter,
    Predictors,
    Regression,
)
from famsize._typing import Array

# A tail taken as one minus the rest loses a digit for each of its leading zeros.
_SMALLEST_TAIL_BY_COMPLEMENT = 1e-3
_LOG_NEGLIGIBLE = -42.0
TERMS_AT_ONCE = 1 << 16

#: Values of ancillary parameters, and constants for linear predictors, by name. The
#: entry ``"count"`` is added to the count part's linear predictor.
Values = dict[str, float]


class Null(Enum):
    """Where a nested model lies, which decides the null distribution of `lr_test`."""

    INTERIOR = "inside the parameter space: chi-square"
    BOUNDARY = "where a parameter is 0, the end of its range: chi-bar-square"
    UNIDENTIFIED = "where other parameters are not identified: simulation"


class Nested(NamedTuple):
    """A simpler distribution, which results from fixing the parameter `name`."""

    name: str
    distribution: Distribution
    null: Null


class Derived(NamedTuple):
    """A function of ``eta`` that is reported to users, with its gradient in ``eta``."""

    value: Any
    grad: Mapping[str, Any]


@dataclass(frozen=True)
class Distribution(ABC):
    """A distribution of family size: a count distribution, or a modifier around one."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        """The inputs, in the order of the parameter vector."""

    @property
    @abstractmethod
    def nested_models(self) -> tuple[Nested, ...]:
        """The distributions that result from one restriction of this one."""

    @property
    @abstractmethod
    def count_distribution(self) -> CountDistribution:
        """The count distribution, inside all the modifiers."""

    @abstractmethod
    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        """Return log P(Y = size), for sizes of 1 or more."""

    @abstractmethod
    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        """Return log P(lower <= Y <= upper), with the same bounds for every row."""

    @abstractmethod
    def moments(self, eta: Predictors) -> tuple[Array, Array]:
        """Return the mean and the variance of each row."""

    @abstractmethod
    def start_values(self, attempt: int, childless: float) -> list[Values]:
        """Return the optimiser's starts, given the observed proportion childless.

        Attempts 0, 1 and 2 are for moderate, high and low dispersion.
        """

    @property
    def support_min(self) -> int:
        """The smallest possible size."""
        return 0

    @property
    def label_terms(self) -> tuple[str, ...]:
        """The options that tell this model from others of its class."""
        return ()

    @property
    def has_profile_branches(self) -> bool:
        """Whether a profile likelihood can switch from one local maximum to another."""
        return self.count_distribution.multimodal

    @property
    def main(self) -> Distribution:
        """The distribution before any truncation, heaps and zero part."""
        return self

    @property
    def count_component(self) -> Distribution:
        """The distribution without its zero part."""
        return self

    @property
    def zero_part(self) -> Regression | None:
        """The regression for the probability of a structural zero, if there is one."""
        return None

    @property
    def has_sterile_class(self) -> bool:
        """Whether a childless family can be either sterile or childless by chance."""
        return False

    @property
    def random_intercept(self) -> Any:
        """The `RandomIntercept` around the distribution, if there is one."""
        return None

    def zero_log_odds(self, eta: Predictors) -> Any:
        """Return the log odds of a structural zero."""
        return -np.inf

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        """Explain why a fit did not converge, and what to try; "" if not known."""
        return ""

    @property
    def regressions(self) -> dict[str, Regression]:
        """The inputs that have a design matrix."""
        return {p.name: p for p in self.parameters if isinstance(p, Regression)}

    def probability(self, lower: int, upper: float, eta: Predictors) -> Array:
        """Return P(lower <= Y <= upper) for every row."""
        return np.exp(self.log_interval_prob(lower, upper, eta, False).value)

    def pmf(self, sizes: Array, eta: Predictors) -> Array:
        """Return P(Y = size) for m sizes and n rows, with shape (m, n)."""
        positive = np.maximum(sizes, 1)[:, None]
        table = np.exp(self.logpmf_positive(positive, eta, False).value)
        if np.any(sizes == 0):
            table[sizes == 0] = self.probability(0, 0, eta)
        return table


class CountDistribution(Distribution):
    """A distribution on 0, 1, 2, ..., with a log link for the count part.

    A subclass declares `count_parameter`, `ancillary` and `nested_models`, and defines
    `logpmf` and `moments`. The other members have defaults that claim nothing.
    """

    @property
    @abstractmethod
    def count_parameter(self) -> str:
        """What exp(linear predictor) is: "the mean" only if it is the mean."""

    @property
    @abstractmethod
    def ancillary(self) -> tuple[Regression | Parameter, ...]:
        """The inputs that follow the count part."""

    @abstractmethod
    def logpmf(self, sizes: Any, eta: Predictors, deriv: bool) -> LogProb:
        """Return log P(Y = size), for an array of sizes or one integer."""

    #: The positive parameter that a ``dispersion_formula`` lets vary, if any.
    dispersion: Parameter | None = None
    #: Why the count part needs a constant column, if it does.
    intercept_role = ""
    #: Whether the likelihood usually has several local maxima and long ridges.
    multimodal = False

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        title = f"Count part: log of {self.count_parameter}"
        return Regression("count", title, Log()), *self.ancillary

    @property
    def count_distribution(self) -> CountDistribution:
        return self

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        given = [p for p in self.ancillary if isinstance(p, Parameter) and p.starts]
        return [{p.name: p.starts[attempt] for p in given}]

    def relabel(self, working: Values) -> Values:
        """Return the changes, on the working scale, that put components in order."""
        return {}

    def collapse(self, working: Values) -> tuple[Values, Values] | None:
        """Return a start for a fit with one component, and the values to hold fixed."""
        return None

    def report_collapsed(self, working: Values) -> Values:
        """Return the changes that present a one-component fit to the user."""
        return {}

    def cautions(self, fit: FitState) -> list[str]:
        """Return warnings about a fit that converged close to a boundary."""
        return []

    def summary_rows(self, eta: Predictors) -> dict[str, Derived]:
        """Return more rows for the summary's block of ancillary parameters.

        A row that depends on one ancillary parameter alone must be monotone in it,
        because the row's confidence limits are those of the parameter, transformed.
        """
        return {}

    def nb_parameters(self, eta: Predictors) -> dict[str, Derived]:
        """Return mu, alpha, k and p, if the distribution is one negative binomial."""
        return {}

    def components(self, eta: Predictors) -> dict[str, dict[str, Derived]]:
        """Return the parameters of each component, if the distribution is a mixture."""
        return {}

    def logpmf_positive(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        return self.logpmf(sizes, eta, deriv)

    def log_interval_prob(
        self, lower: int, upper: float, eta: Predictors, deriv: bool
    ) -> LogProb:
        """Sum `logpmf` over the interval. A closed form can override this."""
        if lower == upper:
            return self.logpmf(lower, eta, deriv)
        if upper < np.inf:
            return self._log_run(lower, int(upper) - lower + 1, eta, deriv)
        if lower == 0:
            return LogProb(np.zeros_like(eta["count"]))
        return self._log_tail(lower, eta, deriv)

    def log_tail(self, sizes: Array, eta: Predictors, deriv: bool) -> LogProb:
        """Return log P(Y >= size), for sizes of 2 or more."""
        if sizes.ndim == 1:
            return self._log_tail(sizes, eta, deriv)
        first, last = int(sizes.min()), int(sizes.max())
        beyond = self.log_interval_prob(last, np.inf, eta, deriv)
        if first == last:
            return log_stack([beyond] * len(sizes))
        terms = self.logpmf(np.arange(first, last)[:, None], eta, deriv)
        return log_tails(terms, beyond).map(lambda x: x[sizes[:, 0] - first])

    def _log_run(self, first: Any, terms: int, eta: Predictors, deriv: bool) -> LogProb:
        """Sum the probabilities of `terms` consecutive sizes, from `first` up."""
        steps = np.arange(terms)[:, None]
        width = max(1, TERMS_AT_ONCE // max(1, len(eta["count"])))
        parts = (
            log_sum(self.logpmf(first + steps[start : start + width], eta, deriv))
            for start in range(0, terms, width)
        )
        return reduce(log_add, parts)

    def _log_tail(self, lower: Any, eta: Predictors, deriv: bool) -> LogProb:
        # Conditioning on Y >= 1 keeps a long tail accurate when P(0) is nearly 1.
        positive = log_complement(self.logpmf(0, eta, deriv))
        if np.ndim(lower):
            # Each row is repeated for its own sizes 1 to lower - 1.
            starts = np.cumsum(lower - 1) - (lower - 1)
            rows = np.repeat(np.arange(len(lower)), lower - 1)
            sizes = np.arange(1, len(rows) + 1) - starts[rows]
            terms = self.logpmf(sizes, take(eta, rows), deriv)
            below = log_sum_runs(terms, starts, rows) - positive
        elif lower == 1:
            return positive
        else:
            below = self._log_run(1, lower - 1, eta, deriv) - positive
        tail = positive + log_complement(below)
        small = below.value > np.log1p(-_SMALLEST_TAIL_BY_COMPLEMENT)
        if small.any():
            first = lower[small] if np.ndim(lower) else lower
            tail.overwrite(small, self._log_small_tail(first, take(eta, small), deriv))
        return tail

    def _log_small_tail(self, lower: Any, eta: Predictors, deriv: bool) -> LogProb:
        """Sum a small tail term by term. Beyond the mode, the terms only decrease."""
        terms = 32
        total = self._log_run(lower, terms, eta, deriv)
        while terms < 1000 * (np.max(lower) + 31) and np.any(
            self.logpmf(lower + terms - 1, eta, False).value
            > total.value + _LOG_NEGLIGIBLE
        ):
            total = log_add(total, self._log_run(lower + terms, terms - 1, eta, deriv))
            terms += terms - 1
        return total


@dataclass(frozen=True)
class Modifier(Distribution):
    """A distribution made from `base`. By default it declares what `base` declares."""

    base: Distribution

    @property
    def parameters(self) -> tuple[Regression | Parameter, ...]:
        return self.base.parameters

    @property
    def nested_models(self) -> tuple[Nested, ...]:
        return tuple(
            nested._replace(distribution=replace(self, base=nested.distribution))
            for nested in self.base.nested_models
        )

    @property
    def count_distribution(self) -> CountDistribution:
        return self.base.count_distribution

    @property
    def support_min(self) -> int:
        return self.base.support_min

    @property
    def label_terms(self) -> tuple[str, ...]:
        return self.base.label_terms

    @property
    def has_profile_branches(self) -> bool:
        return self.base.has_profile_branches

    @property
    def main(self) -> Distribution:
        return self.base.main

    def start_values(self, attempt: int, childless: float) -> list[Values]:
        return self.base.start_values(attempt, childless)

    def convergence_cause(self, eta: Predictors, fit: FitState) -> str:
        return self.base.convergence_cause(eta, fit)

    def qualified_parameters(self, words: str) -> tuple[Regression | Parameter, ...]:
        """Return the parameters of `base`, with `words` added to the count title."""
        count, *others = self.base.parameters
        # "before stopping" and then "before truncation" read as one phrase.
        if " before " in count.title and words.startswith("before "):
            words = words.replace("before", "and")
        return replace(count, title=f"{count.title} {words}"), *others


def take(eta: Predictors, rows: Array | slice) -> Predictors:
    """Select some rows of ``eta``."""
    return {name: x[rows] if np.ndim(x) else x for name, x in eta.items()}


def log_factorial(sizes: Array | int) -> Array:
    """Return log(size!) from a table, which is faster than a call for each row."""
    return gammaln(np.arange(1.0, np.max(sizes) + 2))[sizes]
