"""How much a sample's design inflates variances, after Rao and Scott (1984).

A design effect here is an eigenvalue of the sandwich covariance over the model's own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from scipy.linalg import orth

from famsize._estimation.covariance import (
    expected_information,
    inverse_factor,
    score_variance,
)
from famsize._estimation.fit import Fit
from famsize._typing import Array


def effective_parameters(fit: Fit) -> float:
    """Return the penalty of AIC: for a survey, the sum of the design effects.

    This is Lumley and Scott's (2015) criterion. A parameter on its boundary counts
    as an average one.
    """
    if fit.cov_type.kind != "survey":
        return len(fit.params)

    def compute() -> float:
        if not fit.converged:
            return np.nan
        _, meat = _sandwich(fit, ())
        return float(np.trace(meat) / len(meat) * len(fit.params))

    return fit.cached("effective_parameters", compute)


def design_effect(fit: Fit, direction: Array) -> float:
    """Return the design effect of ``direction @ theta``, at least 1 on a boundary."""
    if not fit.cov_type.robust:
        return 1.0
    layout = fit.solution.objective.layout
    freed = [name for name in fit.boundary if direction[layout[name]].any()]
    factor, meat = _sandwich(fit, freed)
    along = direction @ factor
    # Under separation there may be no variance to take a ratio of.
    if (
        not np.linalg.norm(along)
        > 1e-9 * np.linalg.norm(direction) * np.abs(factor).max()
    ):
        return max(float(np.trace(meat)) / len(meat), 1.0)
    effect = float(along @ meat @ along / (along @ along))
    # Scores that nearly all point into the boundary understate their own variance.
    return max(effect, 1.0) if freed else effect


def restriction_effects(
    fit: Fit, designs: Mapping[str, Array], boundaries: Collection[str]
) -> Array:
    """Return the design effects of restricting the model.

    The restricted model has `designs`, given for the rows of `fit` that have
    weight, and puts the parameters named in `boundaries` at zero.
    """
    objective, rows = fit.solution.objective, fit.spec.sample.rows
    rows = rows.take(rows.weights > 0)
    identity = np.eye(len(objective.lower_bounds))
    kept = []
    for name, where in objective.layout.items():
        if name in objective.regressions:
            scale = objective.regressions[name]
            sums = (designs[name].T * rows.weights) @ rows.designs.matrix(name)
            inside = scale.solve((sums.reshape(-1, scale.size) @ scale.basis).T)
            kept.append(identity[:, where] @ np.linalg.qr(inside)[0])
        elif name not in boundaries:
            kept.append(identity[:, where])
    factor, meat = _sandwich(fit, [b for b in boundaries if b in fit.boundary])
    # Where the information is the identity, the test is of the orthogonal complement.
    rest = orth(np.linalg.pinv(factor) @ np.hstack(kept), rcond=1e-8)
    tested = np.eye(len(meat)) - rest @ rest.T
    effects = np.linalg.eigvalsh(tested @ meat @ tested)
    return np.maximum(effects[rest.shape[1] :], 0.0)


def _sandwich(fit: Fit, freed: Collection[str]) -> tuple[Array, Array]:
    """Return B and B' J B: B B' is the inverse information, J the score's variance.

    The boundary parameters in `freed` count as estimated.
    """
    solution, sample = fit.solution, fit.spec.sample
    objective, information = solution.objective, -solution.point.hessian
    identity = np.eye(len(objective.lower_bounds))
    axes = np.hstack(
        [solution.estimable, *(identity[:, objective.layout[b]] for b in freed)]
    )
    if freed:
        # On a boundary, only the expected information is sure to be positive definite.
        classes = sample.grouped_classes(strict=False)
        information = expected_information(objective, solution.point.theta, classes)
    factor = inverse_factor(information, axes)
    return factor, factor.T @ score_variance(solution, sample, fit.cov_type) @ factor
