"""The influence of each observation on the estimates, from its score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from famsize._estimation.covariance import inverse_factor
from famsize._estimation.fit import Fit


@dataclass(frozen=True, repr=False, eq=False)
class Influence:
    """What leaving out one family would change, as ``get_influence`` returns it.

    The values are first-order approximations, so they understate the influence of a
    family with extreme covariates. A row of a table shows one of its families.

    Attributes
    ----------
    d_params : DataFrame
        The estimates minus those without the family, with a column for each parameter.
    dfbetas : DataFrame
        `d_params` in units of the standard errors.
    cooks_distance : (Series, Series)
        Cook's distance and, as in statsmodels, its upper tail in an F distribution.
    """

    d_params: pd.DataFrame
    dfbetas: pd.DataFrame
    cooks_distance: tuple[pd.Series, pd.Series]

    def summary_frame(self) -> pd.DataFrame:
        """Return the DFBETAs, as ``dfb_<parameter>``, and ``cooks_d``."""
        distances = self.cooks_distance[0].to_numpy()
        return self.dfbetas.add_prefix("dfb_").assign(cooks_d=distances)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def influence(fit: Fit) -> Influence:
    """Take one Newton step without each family."""
    fit.require_converged()
    sample, solution = fit.spec.sample, fit.solution
    rows, frequencies = sample.rows, sample.frequencies
    scores = solution.objective.with_rows(rows).scores(solution.point.theta)
    scores = (
        scores * (rows.weights / np.where(frequencies > 0, frequencies, 1))[:, None]
    )
    factor = inverse_factor(-solution.point.hessian, solution.estimable)
    whitened, k = scores @ factor, factor.shape[1]
    changes = whitened @ (solution.jacobian @ factor).T
    changes[:, fit.undetermined] = np.nan
    d_params = pd.DataFrame(changes, sample.index, fit.spec.names)
    distance = pd.Series(np.sum(whitened**2, axis=1) / k, sample.index, name="cooks_d")
    tail = pd.Series(
        fdtrc(k, sample.families - k, distance), sample.index, name="pvalue"
    )
    return Influence(
        d_params, d_params / np.sqrt(np.diag(fit.covariance())), (distance, tail)
    )
