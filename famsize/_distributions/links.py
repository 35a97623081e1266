"""The link functions: log, logit, probit and complementary log-log."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri

from famsize._distributions.derivatives import LogProb, change_variable
from famsize._typing import Array

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Link(ABC):
    """The link between a parameter and the linear predictor of its regression."""

    #: The linear predictor's name in a title, such as "log odds".
    name: ClassVar[str]

    @abstractmethod
    def __call__(self, value: Any) -> Any:
        """Return the linear predictor at which the parameter has this value."""

    @abstractmethod
    def inverse(self, linear: Any) -> Any:
        """Return the parameter's value at a linear predictor."""

    @abstractmethod
    def inverse_deriv(self, linear: Any) -> Any:
        """Return the derivative of `inverse`."""


class Log(Link):
    """The log link."""

    name = "log"

    def __call__(self, value: Any) -> Any:
        return np.log(value)

    def inverse(self, linear: Any) -> Any:
        return np.exp(linear)

    inverse_deriv = inverse


class ProbabilityLink(Link):
    """A link for the zero part, defined by the log odds of the probability.

    Log odds stay accurate where the probability is very near 0 or 1.
    """

    @abstractmethod
    def log_odds(self, linear: Any) -> tuple[Any, Any, Any]:
        """Return the log odds at a linear predictor, and its first two derivatives."""

    def inverse(self, linear: Any) -> Any:
        return expit(self.log_odds(linear)[0])

    def inverse_deriv(self, linear: Any) -> Any:
        log_odds, first, _ = self.log_odds(linear)
        return expit(log_odds) * expit(-log_odds) * first

    def chain(self, log_prob: LogProb, name: str, linear: Array) -> LogProb:
        """Turn derivatives in the log odds into derivatives in the linear predictor."""
        return change_variable(log_prob, name, name, *self.log_odds(linear)[1:])


class Logit(ProbabilityLink):
    """The logit link, whose linear predictor is the log odds itself."""

    name = "log odds"

    def __call__(self, value: Any) -> Any:
        return logit(value)

    def log_odds(self, linear: Any) -> tuple[Any, Any, Any]:
        return linear, 1.0, 0.0

    def chain(self, log_prob: LogProb, name: str, linear: Array) -> LogProb:
        return log_prob


class Probit(ProbabilityLink):
    """The probit link: the probability is the normal distribution function."""

    name = "probit"

    def __call__(self, value: Any) -> Any:
        return ndtri(value)

    def inverse(self, linear: Any) -> Any:
        return ndtr(linear)

    def inverse_deriv(self, linear: Any) -> Any:
        return np.exp(-linear * linear / 2 - _LOG_ROOT_TWO_PI)

    @np.errstate(all="ignore")
    def log_odds(self, linear: Any) -> tuple[Any, Any, Any]:
        # Further out, the probability is 0 or 1 and only the derivatives would
        # overflow.
        x = np.clip(linear, -1e3, 1e3)
        logs = log_ndtr(x), log_ndtr(-x)
        low, high = (np.exp(-x * x / 2 - _LOG_ROOT_TWO_PI - log) for log in logs)
        second = high * (high - x) - low * (low + x)
        return np.where(np.isinf(linear), linear, logs[0] - logs[1]), low + high, second


class CLogLog(ProbabilityLink):
    """The complementary log-log link: the probability is 1 - exp(-exp(linear))."""

    name = "complementary log-log"

    def __call__(self, value: Any) -> Any:
        return np.log(-np.log1p(-value))

    @np.errstate(all="ignore")
    def log_odds(self, linear: Any) -> tuple[Any, Any, Any]:
        x = np.clip(linear, -700.0, 20.0)
        hazard = np.exp(x)
        probability = -np.expm1(-hazard)
        first = hazard / probability
        second = first * (1 - first * np.exp(-hazard))
        return hazard + np.log(probability) + (linear - x), first, second


#: The links of the zero part, by their names in statsmodels.
ZERO_LINKS = {"logit": Logit(), "probit": Probit(), "cloglog": CLogLog()}
