"""The log-likelihood of groups that share a random intercept.

A group's intercept is sd z, where z is standard normal. Its likelihood is the integral
over z of the product of its rows' probabilities, by Gauss-Hermite quadrature with the
nodes centred at the mode and scaled by the curvature there.

With s(z) the group's score given z, the score is the posterior mean of s. The Hessian
is the posterior mean of the Hessian given z, plus the posterior covariance of s.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import roots_hermitenorm

from famsize._data.observations import Observations
from famsize._distributions.derivatives import LogProb
from famsize._distributions.parameters import Predictors
from famsize._distributions.random_intercept import RandomIntercept
from famsize._estimation.loglike import Layout, RowBlock, split_blocks
from famsize._typing import Array

#: The numbers of nodes that are tried, in order.
NODES = (5, 9, 15, 25, 41, 71, 121, 201)
_ROWS_AT_ONCE = 4000
# The search for the modes: the longest step in the intercept, and the last step, in
# posterior standard deviations.
_LONGEST_STEP, _LAST_STEP, _MOST_STEPS = 1.0, 0.05, 60


def is_accurate(coarse: float, fine: float, nobs: float) -> bool:
    """Return whether two log-likelihoods show that the finer one has enough nodes."""
    return not abs(fine - coarse) > max(2e-6, 1e-9 * nobs)


@dataclass(eq=False)
class GroupRun:
    """The rows of some consecutive `groups`.

    `modes` keeps the intercepts from the last evaluation, to start the next search.
    """

    groups: slice
    blocks: list[RowBlock]
    modes: Array
    _adders: dict[tuple[int, str], Any] = field(default_factory=dict)

    def sums(self, block: int, values: Array, name: str = "") -> Array:
        """Return each group's weighted sums of `values`, times any design of `name`.

        `values` has a column for each node. The result has shape (groups, k, nodes).
        """
        own = self.blocks[block]
        key = block, name * (name in own.designs)
        if key not in self._adders:
            rows = len(own.weights)
            design = own.designs.get(name, np.ones((rows, 1)))
            width = design.shape[1]
            if isinstance(design, np.ndarray):
                entries, columns = design, np.arange(width)
            else:
                entries, columns = design.entries()
            places = (own.groups * width)[:, None] + columns
            starts = np.arange(rows + 1) * entries.shape[1]
            data = (entries * own.weights[:, None]).ravel(), places.ravel(), starts
            self._adders[key] = sparse.csc_array(data, (len(self.modes) * width, rows))
        return (self._adders[key] @ values).reshape(
            len(self.modes), -1, values.shape[1]
        )


def split_groups(
    rows: Observations, bases: Mapping[str, Array] | None = None
) -> list[GroupRun]:
    """Divide the rows into runs of whole groups; `bases` is as in `split_blocks`."""
    codes = rows.designs.groups
    assert codes is not None
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))
    starts = np.append(0, ends)
    firsts = np.unique(starts[:-1] // _ROWS_AT_ONCE, return_index=True)[1].tolist()
    runs = []
    for first, last in pairwise([*firsts, len(ends)]):
        members = order[starts[first] : starts[last]]
        blocks = [
            replace(x, positions=members[x.positions], groups=x.groups - first)
            for x in split_blocks(rows.take(members), bases)
        ]
        runs.append(GroupRun(slice(first, last), blocks, np.zeros(last - first)))
    return runs


@dataclass(frozen=True, eq=False)
class Integral:
    """The integrated log-likelihood, and what is known of each group's intercept.

    Attributes
    ----------
    values, scores : ndarray
        Each group's log-likelihood and score.
    means, variances : ndarray
        The posterior moments of each group's intercept.
    mean_gradients : ndarray
        The derivatives of `means` in the parameters.
    row_scores : list of (RowBlock, dict)
        If asked for, the posterior mean of each row's gradient in ``eta``.
    """

    hessian: Array
    values: Array
    scores: Array
    means: Array
    variances: Array
    mean_gradients: Array
    row_scores: list[tuple[RowBlock, dict[str, Array]]]

    @property
    def totals(self) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient and its Hessian."""
        return float(self.values.sum()), self.scores.sum(axis=0), self.hessian


@np.errstate(all="ignore")
def integrate(
    distribution: RandomIntercept,
    layout: Layout,
    runs: list[GroupRun],
    vector: Array,
    n_nodes: int,
    by_row: bool = False,
) -> Integral:
    """Integrate over every group's intercept."""
    size, n_groups, last = len(vector), runs[-1].groups.stop, layout[distribution.name]
    sd = vector[last][0]
    values, means, variances = np.zeros((3, n_groups))
    scores, mean_gradients = np.zeros((2, n_groups, size))
    hessian, row_scores = np.zeros((size, size)), []
    nodes, log_weights = _hermite(n_nodes if sd else 1)
    for run in runs:
        given = _Conditional(
            distribution, run, [x.eta(layout, vector) for x in run.blocks], sd
        )
        modes, spreads = given.modes()
        z = modes[:, None] + spreads[:, None] * nodes
        log_probs = list(given.log_probs(z))
        logs = log_weights + np.log(spreads)[:, None] - z * z / 2
        by_node = np.zeros((len(z), size, len(nodes)))
        for i, log_prob in enumerate(log_probs):
            logs += run.sums(i, log_prob.value)[:, 0]
            for name, entry in log_prob.grad.items():
                by_node[:, layout[name]] += run.sums(i, entry, name)
        own = run.groups
        by_node[:, last] = z[:, None] * sum(
            run.sums(i, x.grad[distribution.part])
            for i, x in enumerate(log_probs)
            if distribution.part in x.grad
        )
        largest = logs.max(axis=1, keepdims=True)
        posterior = np.exp(logs - largest)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        values[own] = (largest + np.log(total))[:, 0]
        # A far node may have no probability, and derivatives that are not finite.
        negligible = posterior < 1e-200
        if has_gaps := negligible.any():
            by_node = np.where(negligible[:, None], 0.0, by_node)
        scores[own] = np.einsum("gjk,gk->gj", by_node, posterior)
        by_node -= scores[own][:, :, None]
        root = (
            (by_node * np.sqrt(posterior)[:, None]).transpose(1, 0, 2).reshape(size, -1)
        )
        hessian += root @ root.T
        mean_z = np.sum(posterior * z, axis=1)
        gaps = sd * (z - mean_z[:, None])
        means[own], variances[own] = sd * mean_z, np.sum(posterior * gaps**2, axis=1)
        mean_gradients[own] = np.einsum("gjk,gk->gj", by_node, posterior * gaps)
        mean_gradients[own, last] += mean_z[:, None]
        for block, log_prob in zip(run.blocks, log_probs, strict=True):
            weights = posterior[block.groups]
            if has_gaps:
                log_prob = log_prob.map(
                    partial(np.where, negligible[block.groups], 0.0)
                )
            log_prob = distribution.with_sd(log_prob, z[block.groups])
            average = partial(np.einsum, "ik,ik->i", weights)
            block.add_hessian(
                hessian, {k: average(x) for k, x in log_prob.hess.items()}, layout
            )
            if by_row:
                row_scores.append(
                    (block, {k: average(x) for k, x in log_prob.grad.items()})
                )
    return Integral(
        hessian, values, scores, means, variances, mean_gradients, row_scores
    )


def accurate_integral(
    distribution: RandomIntercept, layout: Layout, rows: Observations, vector: Array
) -> Integral:
    """Integrate with more and more nodes, until the log-likelihood is steady."""
    runs, previous = split_groups(rows), np.inf
    for n_nodes in NODES[1:]:
        integral = integrate(distribution, layout, runs, vector, n_nodes)
        if is_accurate(previous, previous := integral.values.sum(), rows.nobs):
            break
    return integral


@dataclass(frozen=True, eq=False)
class _Conditional:
    """The log-probabilities of the rows of `run`, given their groups' intercepts."""

    distribution: RandomIntercept
    run: GroupRun
    etas: list[Predictors]
    sd: float

    def log_probs(self, z: Array) -> Iterator[LogProb]:
        """Yield each block's log-probabilities, with the columns of `z`."""
        part, n_nodes = self.distribution.part, z.shape[1]
        for block, eta in zip(self.run.blocks, self.etas, strict=True):
            shape = len(block.sizes), n_nodes
            repeated = {
                k: x.repeat(n_nodes) if np.ndim(x) else x
                for k, x in eta.items()
                if k != part
            }
            if part in eta:
                repeated[part] = (
                    eta[part][:, None] + (self.sd * z)[block.groups]
                ).ravel()
            log_prob = block.log_prob_at(
                self.distribution.base, repeated, True, n_nodes
            )
            yield log_prob.map(partial(_as_columns, shape))

    def modes(self) -> tuple[Array, Array]:
        """Return the posterior mode of each z, and the standard deviation there."""
        run, sd, part = self.run, self.sd, self.distribution.part
        if not sd > 0:
            return np.zeros_like(run.modes), np.ones_like(run.modes)
        z = np.clip(run.modes / sd, -10.0, 10.0)
        best, step = np.full(len(z), -np.inf), np.zeros(len(z))
        curvature = np.ones(len(z))
        for _ in range(_MOST_STEPS):
            trial, sums = z + step, np.zeros((len(z), 3))
            for i, x in enumerate(self.log_probs(trial[:, None])):
                if part in x.grad:
                    entries = np.hstack([x.value, x.grad[part], x.hess[part, part]])
                    sums += run.sums(i, entries)[:, 0]
            value = sums[:, 0] - trial * trial / 2
            better = (value >= best - 1e-9 * np.abs(value)) & np.isfinite(sums).all(
                axis=1
            )
            z, best = np.where(better, trial, z), np.where(better, value, best)
            # Where the rows are not log-concave, the prior still bounds the variance.
            curvature = np.where(
                better, np.maximum(1 - sd * sd * sums[:, 2], 0.5), curvature
            )
            newton = (sd * sums[:, 1] - z) / curvature
            step = np.where(
                better, newton.clip(-_LONGEST_STEP / sd, _LONGEST_STEP / sd), step / 2
            )
            if not np.any(step * step * curvature > _LAST_STEP**2):
                break
        run.modes = np.where(better, sd * (z + step), 0.0)
        return z + step, 1 / np.sqrt(curvature)


def _as_columns(shape: tuple[int, int], entry: Any) -> Array:
    return entry.reshape(shape) if np.ndim(entry) else np.broadcast_to(entry, shape)


@cache
def _hermite(n_nodes: int) -> tuple[Array, Array]:
    """Return the nodes, and the logs of the weights over the normal density."""
    nodes, weights = roots_hermitenorm(n_nodes)
    return nodes, np.log(weights / weights.sum()) + nodes * nodes / 2
