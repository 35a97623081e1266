"""Deterministic start values, on the working scale."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from famsize._estimation.loglike import RowBlock
from famsize._estimation.objective import Objective
from famsize._typing import Array

_MOST_AXES = 12
# The search for a separating hyperplane: the most rows, the directions in each round,
# the hyperplanes kept, and the log odds of the families nearest to one.
_MOST_ROWS, _DIRECTIONS, _HYPERPLANES, _STEEP = 1900, 300, 6, 3.0
# A few separated families cannot gain as much log-likelihood as this.
_CLEAR_GAIN = 50.0
# Parameters that declare no start share this, so that proportions add to far below 1.
_SMALL = 0.1


def default_starts(objective: Objective, weights: Array | None = None) -> list[Array]:
    """Return the distribution's own starts, with slopes only in the count part.

    With `weights`, each start has a row for each problem of a batch with no covariates.
    """
    distribution, rows = objective.distribution, objective.rows
    # With a zero part, only the families with children say much about the mean.
    smallest = 1 if distribution.zero_part else 0
    count = _count_start(objective, smallest)
    childless: Any = _mean(objective, lambda block: block.sizes == 0)
    if weights is not None:
        both = np.vstack([rows.weights, weights])
        means = np.log((both @ rows.lower) / (both @ (rows.lower >= smallest)))
        count = count + np.outer(means[1:] - means[0], objective.constant("count"))
        childless = (weights @ (rows.lower == 0) / weights.sum(axis=1))[:, None]
    shape = *count.shape[:-1], len(objective.lower_bounds)
    base = np.full(shape, _SMALL / len(objective.scales))
    base[..., objective.layout["count"]] = count
    starts: dict[bytes, Array] = {}
    for attempt in range(3):
        for values in distribution.start_values(attempt, childless):
            theta = base.copy()
            for name in values.keys() & objective.scales.keys():
                where, value = objective.layout[name], values[name]
                if name in objective.ancillary:
                    theta[..., where] = objective.ancillary[name].range.to_working(
                        value
                    )
                else:
                    shift = value * objective.constant(name)
                    theta[..., where] = count + shift if name == "count" else shift
            starts[theta.tobytes()] = objective.without_offsets(theta)
    return list(starts.values())


def _count_start(objective: Objective, smallest: int) -> Array:
    """Regress log size on the design matrix, then shift the fit to match the mean."""

    def used(block: RowBlock) -> Array:
        return block.sizes >= smallest

    def log_rate(block: RowBlock) -> Array:
        return np.log(block.sizes + 0.5) - block.offsets.get("count", 0.0)

    def fitted(block: RowBlock) -> Array:
        linear = block.designs["count"] @ start + block.offsets.get("count", 0.0)
        return used(block) * np.exp(linear)

    share_used = _mean(objective, used) or 1.0
    typical = _mean(objective, lambda b: used(b) * log_rate(b)) / share_used
    start = objective.regress(
        "count", lambda b: np.where(used(b), log_rate(b), typical)
    )
    with np.errstate(all="ignore"):
        observed = _mean(objective, lambda block: block.sizes)
        shift = np.log(np.divide(observed, _mean(objective, fitted)))
    return start + objective.constant("count") * shift if np.isfinite(shift) else start


def zero_part_starts(
    objective: Objective, constant: Array, extreme: Array
) -> list[Array]:
    """Return starts for a zero part with covariates, from two vectors without them.

    `constant` is the fit with a constant zero part, and `extreme` is that model's
    start in which most of the childless are sterile. Local maxima differ in which
    families are sterile, so the starts tilt the probability toward each end of each
    covariate.
    """
    one, link = (
        objective.constant("zero"),
        objective.regressions["zero"].regression.link,
    )
    from_working = objective.reducible["zero"].range.from_working
    low, high = (
        link(np.clip(from_working(theta[0])[0], 0.02, 0.9)) * one
        for theta in (constant, extreme)
    )
    starts = [(low, constant), (high, extreme)]
    for axis in _tilt_axes(objective, one):
        values = objective.extreme_rows[:, objective.layout["zero"]] @ axis
        for sign in (1, -1):
            threshold = min(np.max(sign * values), 2.0)
            starts.append((high - 0.5 * one + 1.5 * sign * axis, extreme))
            starts.append((5 * (sign * axis - threshold * one), constant))
    # The zero part comes first in the parameter vector.
    return [objective.without_offsets(np.append(zero, x[1:])) for zero, x in starts]


def separating_starts(
    objective: Objective, simple: Objective, constant: Array
) -> list[Array]:
    """Return starts at which only the childless beyond some hyperplane are sterile.

    In a small sample, that can fit better than any smooth zero part. `constant` is the
    fit of `simple`, whose zero part has no covariates. The hyperplanes are tried in
    fixed random directions, and then in directions near the best of those.
    """
    nobody = np.append(0.0, constant[1:])
    zeros = [block for block in simple.blocks if block.bounds and not block.bounds[0]]
    others = [
        block for block in objective.blocks if not block.bounds or block.bounds[0]
    ]
    if not zeros or len(objective.rows) > _MOST_ROWS:
        return []
    if simple(constant).value - simple(nobody).value > _CLEAR_GAIN:
        return []
    values = simple.natural(nobody)[0]
    with np.errstate(all="ignore"):
        logs = [
            b.log_prob(simple.distribution, simple.layout, values, False) for b in zeros
        ]
    gains = np.concatenate(
        [-b.weights * x.value for b, x in zip(zeros, logs, strict=True)]
    )
    basis, one = objective.regressions["zero"].basis, objective.constant("zero")
    positions = np.concatenate([block.positions for block in zeros])
    childless = objective.rows.designs.take(positions)["zero"] @ basis
    mothers = np.unique(np.vstack([block.designs["zero"] for block in others]), axis=0)
    rng = np.random.default_rng(0)
    directions = np.vstack(
        [childless[:_DIRECTIONS], rng.normal(size=(_DIRECTIONS, len(one)))]
    )
    for jitter in (0.3, 0.1, 0.0):
        directions -= np.outer(directions @ one, one)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        edges = (directions @ mothers.T).max(axis=1)
        beyond = directions @ childless.T - edges[:, None]
        totals = (beyond > 1e-6) @ np.nan_to_num(gains, posinf=0.0)
        # Keep one direction for each distinct set of families.
        distinct, first = np.unique(totals, return_index=True)
        best = first[distinct > 0][::-1][:_HYPERPLANES]
        if not (jitter and len(best)):
            break
        near = np.repeat(directions[best], _DIRECTIONS // len(best), axis=0)
        near += jitter * rng.normal(size=near.shape)
        directions = np.vstack([directions[best], near])
    starts = []
    for i in best[: _HYPERPLANES // 2]:
        margin = beyond[i][beyond[i] > 1e-6].min() / 2
        zero = _STEEP / margin * (directions[i] - (edges[i] + margin) * one)
        starts.append(np.concatenate([zero, constant[1:]]))
    return starts


def _tilt_axes(objective: Objective, one: Array) -> Iterator[Array]:
    """Yield the axis on which childlessness rises, then each column, standardised."""
    childless = objective.regress("zero", lambda block: block.sizes == 0)
    seen: list[Array] = []
    for axis in (childless, *objective.regressions["zero"].factor.T):
        centred = axis - (axis @ one) * one
        length = np.linalg.norm(centred)
        if length <= 1e-9 * np.linalg.norm(axis):
            continue
        centred /= length
        if len(seen) < _MOST_AXES and all(abs(centred @ s) < 0.995 for s in seen):
            seen.append(centred)
            yield centred


def _mean(objective: Objective, values: Callable[[RowBlock], Array]) -> float:
    total = sum(float(block.weights @ values(block)) for block in objective.blocks)
    return total / objective.nobs
