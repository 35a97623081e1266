"""Samples like the observed one: its families drawn again, or simulated from a fit.

Each function yields some rows, with a row of weights for each of several samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from famsize._data.observations import Observations, canonical
from famsize._data.sampling_units import Clusters
from famsize._display import progress
from famsize._estimation.fit import Fit
from famsize._postestimation.simulation import round_weights, size_sampler
from famsize._typing import Array

Samples = Iterator[tuple[Observations, Array]]
# Samples with more rows than this gain nothing from being fitted together.
_FEW_ROWS, _AT_ONCE = 2000, 1000


def _runs(number: int, together: bool, label: str) -> Iterator[int]:
    size = _AT_ONCE if together else 1
    return (min(size, number - i * size) for i in progress(-(-number // size), label))


def case_samples(fit: Fit, nrep: int, rng: np.random.Generator) -> Samples:
    """Resample the families, or else the clusters or the groups that hold them."""
    sample, clusters = fit.spec.sample, fit.clusters
    if not isinstance(clusters, Clusters | None):
        raise ValueError(
            "A design with replicate weights has no clusters to resample. Its "
            "standard errors already come from refits: use bse and conf_int()."
        )
    if clusters and sample.groups:
        for _ in progress(nrep, "bootstrap"):
            rows = _resampled_groups(sample.rows, sample.groups, clusters, rng)
            yield rows, rows.weights[None]
        return
    rows = sample.rows if clusters else canonical(sample.aggregated)
    total = rows.weights.sum(keepdims=True)
    shares = rows.weights / total

    def draw() -> Array:
        if clusters:
            return rows.weights * clusters.resample(rng)
        return rng.multinomial(round_weights(total, rng)[0], shares)

    for size in _runs(nrep, len(rows) <= _FEW_ROWS, "bootstrap"):
        yield rows, np.array([draw() for _ in range(size)], dtype=float)


def _resampled_groups(
    rows: Observations, groups: Clusters, clusters: Clusters, rng: np.random.Generator
) -> Observations:
    """Draw clusters. Each copy of a group has an intercept of its own."""
    number = len(clusters.copies)
    times = np.bincount(rng.integers(number, size=number), minlength=number)
    times = times[clusters.unit] * (rows.weights > 0)
    which = np.repeat(np.arange(len(rows)), times)
    copy = np.arange(len(which)) - np.repeat(np.cumsum(times) - times, times)
    codes = np.unique(groups.unit[which] * times.max() + copy, return_inverse=True)[1]
    drawn = rows.take(which)
    return replace(drawn, designs=drawn.designs.with_groups(codes))


def simulated_samples(
    fit: Fit, patterns: Observations, nrep: int, rng: np.random.Generator, label: str
) -> Samples:
    """Draw sizes for the covariate patterns, recorded as the observed sizes were."""
    draw = size_sampler(
        fit.spec.distribution, fit.eta(patterns), patterns.designs.groups
    )
    for size in _runs(nrep, len(patterns) <= _FEW_ROWS // 20, label):
        draws = [draw(round_weights(patterns.weights, rng), rng) for _ in range(size)]
        which, sizes, counts = map(np.concatenate, zip(*draws, strict=True))
        samples = np.repeat(np.arange(size), [len(x[0]) for x in draws])
        keys = which * (sizes.max(initial=0) + 1) + sizes
        _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.zeros((size, len(first)))
        weights[samples, cells] = counts
        rows = patterns.take(which[first], weights.mean(axis=0))
        lower, upper = fit.spec.sample.record(sizes[first], rows.censor_at)
        yield replace(rows, lower=lower, upper=upper), weights
