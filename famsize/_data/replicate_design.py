"""The design of a survey that comes with replicate weights."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.frame import InputData
from famsize._data.sampling_units import Replicates
from famsize._data.survey import SurveyDesign, as_columns, read_weights
from famsize._display import listed
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_METHODS = ("JK1", "JKn", "BRR", "Fay", "SDR", "bootstrap")
# R's survey package takes the rank of replicate weights with this tolerance.
_RANK_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class ReplicateDesign:
    """A survey with replicate weights, to pass to a model as ``survey=``.

    The model is fitted again with each column of replicate weights. The variance is
    `scale` times the sum of `rscales` times the squared deviations of those estimates,
    as with ``svrepdesign`` in R's survey package.

    Parameters
    ----------
    weights : str or array_like
        The full sampling weights, or their column name.
    replicates : list of str, str or array_like
        The columns of replicate weights, a regular expression that matches their whole
        names, or a matrix. They are weights on the scale of `weights`, not multipliers.
    method : {"JK1", "JKn", "BRR", "Fay", "SDR", "bootstrap"}, optional
        How the replicates were made, which sets `scale`. With R replicates, it is
        (R - 1) / R, 1, 1 / R, 1 / (R (1 - rho)^2), 4 / R and 1 / (R - 1).
    scale : float, optional
        The factor on the whole sum. It is needed if there is no `method`.
    rscales : array_like, optional
        The factor for each replicate. "JKn" needs it: (n - 1) / n for a replicate that
        drops one of the n PSUs of a stratum. Default: 1.
    rho : float, optional
        For "Fay", the factor on the weights of the half that is left out.
    mse : bool, default False
        Whether to take deviations from the full estimate, and not from the mean of the
        replicates.

    See Also
    --------
    famsize.SurveyDesign : For a file with strata and primary sampling units.

    Examples
    --------
    >>> import famsize as fs
    >>> women = fs.simulate_families(600, k=8, p=0.6, rng=0).assign(weight=1.0)
    >>> for group in range(20):
    ...     women[f"rep{group}"] = (women.index % 20 != group) * 20 / 19
    >>> design = fs.ReplicateDesign("weight", "rep[0-9]+", "JK1")
    >>> result = fs.Poisson.from_formula("children ~ 1", women, survey=design).fit()
    >>> print(f"{result.params['Intercept']:.3f} ({result.bse['Intercept']:.3f})")
    1.637 (0.023)
    """

    weights: Any
    replicates: Any
    method: str | None = None
    _: KW_ONLY
    scale: float | None = None
    rscales: Any = None
    rho: float | None = None
    mse: bool = False

    def __post_init__(self) -> None:
        method, scale, rho = self._method, self.scale, self.rho
        problems = {
            f"method must be one of {listed(_METHODS)}, not {self.method!r}.": (
                self.method is not None and not method
            ),
            "Say how the replicates were made: pass method= or scale=.": (
                self.method is None and scale is None
            ),
            f"scale must be a positive number, not {scale!r}.": not (
                scale is None or (isinstance(scale, Real) and 0 < float(scale) < np.inf)
            ),
            "method='JKn' needs rscales, with (n - 1) / n for each replicate.": (
                method == "JKn" and self.rscales is None
            ),
            "method='Fay' needs rho, from 0 up to but not including 1.": (
                method == "Fay" and not (isinstance(rho, Real) and 0 <= float(rho) < 1)
            ),
            "rho goes with method='Fay'. Pass that too.": bool(rho) and method != "Fay",
        }
        for message, applies in problems.items():
            if applies:
                raise ValueError(message)

    @property
    def _method(self) -> str | None:
        return {name.lower(): name for name in _METHODS}.get(str(self.method).lower())

    @property
    def _columns(self) -> list[Any]:
        """The arguments that may name columns."""
        pattern = isinstance(self.replicates, str) and re.compile(self.replicates)
        return [self.weights, *([pattern] if pattern else as_columns(self.replicates))]

    def _sampling_weights(
        self, data: InputData, positions: Array, families: Array
    ) -> Array:
        """Return the weights of the rows at `positions`, without rescaling."""
        return read_weights(data, "The survey weight", self.weights, positions)

    def _units(self, data: InputData, positions: Array, families: Array) -> Replicates:
        """Return the replicates of the rows at `positions`."""
        weights = self._sampling_weights(data, positions, families)
        replicates = np.array(list(self._read(data, positions)))
        if len(replicates) < 2:
            raise ValueError(
                f"replicates names {len(replicates)} column(s), and at least 2 are "
                "needed. Give a list of their names, or a pattern such as 'rep[0-9]+'."
            )
        ratios, average = replicates / weights, replicates.mean(axis=0)
        typical = np.median(average / weights)
        if not 0.5 < typical < 2:
            raise ValueError(
                f"The replicate weights are about {typical:.3g} times the full "
                "weights. Give both on one scale. If the replicates are multipliers, "
                "multiply them by the weights."
            )
        if np.mean(np.abs(average - 1)) < np.mean(np.abs(average - weights)) / 2:
            warn(
                "The replicate weights average 1 whatever the full weight is, so they "
                "may be multipliers. If they are, multiply them by the weights.",
                DataWarning,
            )
        squares = np.linalg.eigvalsh(ratios @ ratios.T)
        rank = np.sum(squares > _RANK_TOLERANCE**2 * squares[-1])
        return Replicates(
            ratios, self._scales(len(ratios)), bool(self.mse), float(rank)
        )

    def _read(self, data: InputData, positions: Array) -> Iterator[Array]:
        given = self.replicates
        if isinstance(given, str):
            given = [x for x in data.frame.columns if re.fullmatch(given, str(x))]
        elif isinstance(given, np.ndarray) and given.ndim == 2:
            given = list(given.T)
        role, rule = "The replicate weight", "It must be a finite number. Fill it in."
        for one in as_columns(given) if isinstance(given, pd.DataFrame) else given:
            column = data.per_row_at(role, one, positions)
            values = data.numbers(role, column, np.isfinite, rule)
            data.raise_if(role, column, np.isnan(values), rule)
            yield values

    def _scales(self, count: int) -> Array:
        usual = {
            "JK1": (count - 1) / count,
            "BRR": 1 / count,
            "Fay": 1 / (count * (1 - (self.rho or 0)) ** 2),
            "SDR": 4 / count,
            "bootstrap": 1 / (count - 1),
        }
        own = np.asarray(1.0 if self.rscales is None else self.rscales, dtype=float)
        if own.shape not in ((), (count,)) or not (np.all(own >= 0) and own.any()):
            raise ValueError(
                f"rscales needs a number of 0 or more for each of the {count} "
                "replicates."
            )
        return np.full(count, self.scale or usual.get(str(self._method), 1.0)) * own


Survey = SurveyDesign | ReplicateDesign


def check_design(design: Any) -> None:
    if not isinstance(design, Survey):
        raise ValueError(
            f"survey must be a famsize.SurveyDesign or ReplicateDesign, not "
            f"{type(design).__name__}. Pass SurveyDesign(weights=..., strata=..., "
            "psu=...)."
        )
