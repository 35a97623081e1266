"""The estimates under each column of replicate weights."""

import numpy as np

from famsize._data.observations import Observations
from famsize._data.sampling_units import Replicates
from famsize._estimation.refits import refit_weights
from famsize._estimation.solution import Solution
from famsize._typing import Array


def replicate_changes(
    solution: Solution, rows: Observations, design: Replicates, linear: Array
) -> Array:
    """Return each replicate's estimates minus those of the full sample.

    `linear` holds the changes by one Newton step. They stand in for a replicate that
    cannot be fitted, and for all the replicates of a coefficient that is infinite in
    any, as in the zero part when nobody in a replicate is sterile.
    """
    changes, has_fit = linear.copy(), np.all(design.ratios >= 0, axis=1)
    weights = design.ratios[has_fit] * rows.weights
    refits = refit_weights(solution.objective, rows, weights, solution.params)
    has_fit[has_fit] = refits.converged
    draws = refits.draws[refits.converged]
    finite = np.isfinite(draws).all(axis=0) & ~solution.undetermined
    changes[np.ix_(has_fit, finite)] = draws[:, finite] - solution.params[finite]
    return changes
