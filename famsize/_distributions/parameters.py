"""What a distribution declares about its parameters: ranges, links, starts, titles."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from scipy.special import expit, logit

from famsize._distributions.links import Link
from famsize._typing import Array

#: The inputs of a distribution by name, called ``eta``.
Predictors = Mapping[str, Any]


class Range(Enum):
    """The values of an ancillary parameter x, and the optimiser's working scale for x.

    The working scales are log(1 + x), -log(1 - x), log x, logit x and x. The first two
    map 0 to 0, so that a maximum on the boundary x = 0 is reached exactly. So does
    log(1 + 100 x^2) for a standard deviation, in which a likelihood has no slope at 0.
    """

    NONNEGATIVE = (0.0, np.inf, True)
    PROPORTION = (0.0, 1.0, True)
    POSITIVE = (0.0, np.inf, False)
    OPEN_PROPORTION = (0.0, 1.0, False)
    REAL = (-np.inf, np.inf, False)
    STANDARD_DEVIATION = (0.0, np.inf, True, "squared")

    def __init__(self, lower: float, upper: float, has_boundary: bool, *_: str) -> None:
        self.lower, self.upper, self.has_boundary = lower, upper, has_boundary

    def to_working(self, value: Any) -> Any:
        """Transform a value to the working scale."""
        match self:
            case Range.NONNEGATIVE:
                return np.log1p(value)
            case Range.PROPORTION:
                return -np.log1p(-value)
            case Range.POSITIVE:
                return np.log(value)
            case Range.STANDARD_DEVIATION:
                return np.log1p(100 * value * value)
        return logit(value) if self is Range.OPEN_PROPORTION else value

    def from_working(self, working: Any) -> tuple[Any, Any, Any]:
        """Return the parameter's value, and its first and second derivatives."""
        match self:
            case Range.NONNEGATIVE:
                return np.expm1(working), np.exp(working), np.exp(working)
            case Range.PROPORTION:
                return -np.expm1(-working), np.exp(-working), -np.exp(-working)
            case Range.POSITIVE:
                return np.exp(working), np.exp(working), np.exp(working)
            case Range.OPEN_PROPORTION:
                value, first = expit(working), expit(working) * expit(-working)
                return value, first, first * (1 - 2 * value)
            case Range.STANDARD_DEVIATION:
                value = np.sqrt(np.expm1(working) / 100)
                # The derivatives are infinite at 0, where they are given as 0.
                inverse = 1 / np.where(value > 0, value, np.inf)
                first = np.exp(working) * inverse / 200
                return value, first, first - first * first * inverse
        return working, 1.0, 0.0


@dataclass(frozen=True)
class FitState:
    """What a distribution may consult when it words a message about a fit.

    `constant_parts` names the regressions with no covariates, and `stopped_early` says
    that the optimiser was allowed only a few steps. `rows` returns ``eta`` and the
    weights of the rows fitted, and `is_rejected` runs the test of fit. Both are costly
    for a large sample.
    """

    has_sterile_class: bool
    truncated: bool
    constant_parts: Collection[str]
    collapsed: bool
    stopped_early: bool
    rows: Callable[[], tuple[Predictors, Array]]
    is_rejected: Callable[[], bool]


@dataclass(frozen=True)
class Parameter:
    """An ancillary parameter: one number that all the rows share.

    Attributes
    ----------
    title : str
        The title of the parameter's block in the summary.
    starts : tuple of float
        Three start values: for moderate, for high and for low dispersion. Without
        them, the parameter starts just above 0 on its working scale.
    at_zero : str or callable
        What an estimate on the boundary means. It completes the sentence "<label> is
        0, on its boundary: ".
    label : str
        The parameter's name in a sentence. Default: `name`.
    search_bound : float, optional
        A value above 0 at which the optimiser stops, for a positive parameter that
        could otherwise fall without end. A fit that reaches it has not converged.
    interval_range : (float, float), optional
        For a real parameter: the least value that a confidence limit can have, and the
        value above which a limit is reported as infinite.
    last : bool
        Whether the parameter follows any heaps in the parameter vector.
    null : float
        The value that the parameter's z statistic and p-value test.
    degenerate_above : float, optional
        For a dispersion parameter: the value above which nearly all the probability is
        on two adjacent sizes. A dispersion formula that passes it gives a warning.
    """

    name: str
    range: Range
    title: str
    starts: tuple[float, ...] = ()
    at_zero: str | Callable[[FitState], str] = "this is exactly the simpler model."
    label: str = ""
    search_bound: float | None = None
    interval_range: tuple[float, float] | None = None
    last: bool = False
    null: float = 0.0
    degenerate_above: float | None = None


@dataclass(frozen=True)
class Regression:
    """A part of the model that has a design matrix and a linear predictor.

    Attributes
    ----------
    title : str
        The title of the part's block in the summary.
    prefix : str
        The start of the names of the part's coefficients.
    parameter : Parameter, optional
        The ancillary parameter that the regression lets vary between rows.
    """

    name: str
    title: str
    link: Link
    prefix: str = ""
    parameter: Parameter | None = None

    @property
    def scalar(self) -> Parameter | None:
        """The parameter, if it has a boundary at 0, which no link can reach.

        The optimiser uses it in place of a regression that has no covariates, so the
        distribution must accept either of the two in ``eta``.
        """
        has_boundary = self.parameter and self.parameter.range.has_boundary
        return self.parameter if has_boundary else None
