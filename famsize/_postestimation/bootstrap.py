"""The case and parametric bootstraps: the estimates from many samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize._arguments import check_integer, check_rng, normal_quantile
from famsize._data.observations import (
    covariate_patterns,
)
from famsize._estimation.fit import Fit
from famsize._estimation.refits import Refits, refit_weights
from famsize._postestimation.resampling import case_samples, simulated_samples
from famsize._typing import Array
from famsize.exceptions import warn

# Losing more resamples than this begins to move the ends of a 95% interval.
_TOLERATED = 0.005


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """The estimates from each resample, as ``bootstrap`` returns them.

    As in statsmodels, it also unpacks into ``mean, std, draws``.

    Attributes
    ----------
    params : DataFrame
        A row per successful refit. A coefficient that diverged under separation is
        infinite, and one that is undefined is NaN.
    kind : str
        ``"case"`` or ``"parametric"``.
    nrep, n_failed : int
        The resamples drawn, and those with no single maximum, which are left out.
    """

    params: pd.DataFrame
    kind: str
    nrep: int
    n_failed: int

    @property
    def bse(self) -> pd.Series:
        """The bootstrap standard errors, which are NaN where a draw is not finite."""
        return self.params.where(np.isfinite(self.params)).std(skipna=False)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.

        Returns
        -------
        DataFrame
            The lower limit in column 0 and the upper in column 1.
        """
        return pd.DataFrame(
            percentiles(self.params.to_numpy(), alpha), self.params.columns
        )

    def __iter__(self) -> Iterator[Any]:
        with np.errstate(invalid="ignore"):
            return iter((self.params.mean(skipna=False), self.bse, self.params))

    def __getitem__(self, position: int) -> Any:
        return tuple(self)[position]

    def __repr__(self) -> str:
        table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table.insert(0, "std err", self.bse)
        counts = f"{self.nrep:,} resamples, {self.n_failed:,} failed"
        return f"{self.kind.title()} bootstrap: {counts}\n{table.to_string()}"


def bootstrap(fit: Fit, nrep: int, rng: Any, kind: str) -> Bootstrap:
    """Collect the parameters of each refit."""
    nrep = check_integer("nrep", nrep, 2)
    refits = bootstrap_refits(fit, kind, nrep, rng)
    table = pd.DataFrame(refits.draws[refits.converged], columns=fit.spec.names)
    return Bootstrap(table, kind, nrep, count_failures(len(table), nrep))


def count_failures(succeeded: int, nrep: int) -> int:
    """Return the number of failed refits, with a warning if they matter."""
    failed = nrep - succeeded
    if failed > _TOLERATED * nrep:
        warn(
            f"{failed:,} of {nrep:,} resamples had no single maximum and are left out, "
            "so the bootstrap may understate the uncertainty. Merge rare categories, "
            "or simplify the model.",
            ConvergenceWarning,
        )
    return failed


def percentiles(draws: Array, alpha: float) -> Array:
    """Return percentile limits as order statistics, which infinite draws do not spoil.

    A draw that is NaN could be anything, so it counts against both limits.
    """
    normal_quantile(alpha)
    if not len(draws):
        return np.full((draws.shape[1], 2), np.nan)
    rank = max(int((len(draws) + 1) * alpha / 2 + 1e-9), 1)
    lower = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)[rank - 1]
    upper = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)[-rank]
    return np.column_stack([lower, upper])


def bootstrap_refits(fit: Fit, kind: str, nrep: int, rng: Any) -> Refits:
    """Fit the model to each resample."""
    if kind not in ("case", "parametric"):
        raise ValueError(f"kind must be 'case' or 'parametric', not {kind!r}.")
    fit.require_converged()
    if kind == "parametric":
        fit.require_independent("The parametric bootstrap", "Use kind='case'.")
        patterns = covariate_patterns(fit.spec.sample.aggregated)
        samples = simulated_samples(fit, patterns, nrep, check_rng(rng), "bootstrap")
    else:
        samples = case_samples(fit, nrep, check_rng(rng))
    objective = fit.spec.objective
    return Refits.joined([refit_weights(objective, *x, fit.params) for x in samples])
