"""The likelihood-ratio test, with the correct null distribution on a boundary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from famsize._arguments import check_integer, check_rng
from famsize._comparison.compare import check_same_data, fit_of
from famsize._data.factorization import triangular_factors
from famsize._data.matrices import DesignMatrices
from famsize._data.observations import Observations, covariate_patterns
from famsize._data.sample import Sample
from famsize._distributions.base import Distribution, Null
from famsize._estimation.covariance import expected_information
from famsize._estimation.fit import Fit, Specification
from famsize._estimation.loglike import all_offsets
from famsize._estimation.newton import MAXITER, newton
from famsize._estimation.refits import refit_weights
from famsize._postestimation.design_effects import restriction_effects
from famsize._postestimation.hypothesis import (
    HypothesisTest,
    simulated_pvalue,
    weighted_chi2_sf,
)
from famsize._postestimation.inference import lr_statistic
from famsize._postestimation.resampling import simulated_samples
from famsize._typing import Array

_N_BOOT = 199
# A column is in a span if this proportion of its standard deviation is left over.
_IN_SPAN = 1e-7
# The prefix of the full model's design matrices, when both models' are held together.
_FULL = "full "


def lr_test(
    restricted: Any, full: Any, *, n_boot: int | None = None, rng: Any = None
) -> HypothesisTest:
    """Test a model against a larger model that contains it, by their likelihood ratio.

    The restricted model may set a parameter to 0 where that is the boundary of its
    range, as for alpha, the sterile fraction or a heap. The statistic then has a
    chi-bar-square distribution, which is a mixture of chi-square distributions. The
    p-value is simulated if more than two parameters are on the boundary, or if the
    null hypothesis leaves parameters unidentified, as against a mixture or a zero part
    with covariates. If the full fit has a survey design or clusters, the test is
    Rao-Scott adjusted.

    Parameters
    ----------
    restricted, full : CountResults
        Converged fits to the same data.
    n_boot : int, optional
        Take the p-value from this many samples simulated from the restricted fit.
        By default that is done only where it is necessary, with 199 samples.
    rng : int or Generator, optional
        The source of random numbers.

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``pvalue`` and ``df``.

    Raises
    ------
    ValueError
        If the data differ, the models are not nested or a fit did not converge; or
        if the test needs simulation and the sample is clustered.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> nb = fs.NB.from_formula("children ~ 1", table, freq_weights="families")
    >>> zinb = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
    >>> fs.lr_test(nb.fit(), zinb.fit())
    Likelihood-ratio test of NB against ZINB
      statistic = 33.469, df = 1, p-value = 3.62e-09
      null distribution: 0.5 chi2(0) + 0.5 chi2(1) (null on a boundary)
    """
    small, large = fit_of(restricted, "lr_test"), fit_of(full, "lr_test")
    check_same_data(small, large)
    restrictions = _restrictions(small.spec, large.spec)
    boundaries = [name for name, null in restrictions.items() if null is Null.BOUNDARY]
    small.require_converged()
    large.require_converged()
    if small.cov_type.dependent and not large.cov_type.dependent:
        raise ValueError(
            "Only the restricted fit has clustered standard errors, and the test "
            "takes its adjustment from the full one. Fit that with the same cov_type "
            "and groups."
        )
    statistic = lr_statistic(large, small.llf)
    if statistic < 0:
        raise ValueError(
            "The larger model has the lower likelihood, so it stopped at a local "
            "maximum. Fit it again, with start_params made of the restricted estimates "
            "and 0 for each added parameter."
        )
    df = len(large.params) - len(small.params)
    name = f"Likelihood-ratio test of {small.spec.label} against {large.spec.label}"
    must_simulate = len(boundaries) > 2 or _leaves_unidentified(
        large.spec, restrictions
    )
    if must_simulate or n_boot is not None:
        n_boot = check_integer("n_boot", _N_BOOT if n_boot is None else n_boot, 1)
        large.require_independent(
            "The bootstrap test",
            "Test in two steps: first against a constant part, and then add its "
            "covariates. Or use compare()."
            if must_simulate
            else "Leave out n_boot.",
        )
        draws = _simulated_statistics(small, large, n_boot, rng)
        pvalue, notes = simulated_pvalue(statistic, draws, n_boot)
        null = f"parametric bootstrap, {len(draws):,} refitted samples"
        return HypothesisTest(name, statistic, pvalue, df, null, notes)

    weights = _chi_bar_square_weights(large, boundaries)
    mixture = dict(enumerate(weights, start=df - len(boundaries)))
    null = f"chi2({df})"
    if boundaries:
        null = " + ".join(f"{w:.3g} chi2({k})" for k, w in mixture.items())
        null += " (null on a boundary)"
    if large.cov_type.dependent:
        pvalue, adjustment = _rao_scott(small, large, restrictions, mixture, statistic)
        name, null = f"{name}, Rao-Scott adjusted", null + adjustment
    else:
        pvalue = sum(w * chdtrc(k, statistic) for k, w in mixture.items() if k)
    pvalue = float(pvalue) if statistic else 1.0
    return HypothesisTest(name, statistic, pvalue, df, null, _cautions(small, large))


def _leaves_unidentified(full: Specification, restrictions: Mapping[str, Null]) -> bool:
    """Check for parameters with no meaning under the null, such as slopes of pi = 0."""
    return Null.UNIDENTIFIED in restrictions.values() or any(
        part.scalar and part.scalar.name in restrictions and not full.is_constant(name)
        for name, part in full.distribution.regressions.items()
    )


def _chi_bar_square_weights(large: Fit, boundaries: list[str]) -> list[float]:
    """Return the null probabilities that 0, 1 or 2 estimates leave the boundary.

    With two parameters, they depend on the correlation of the two estimators.
    """
    if len(boundaries) < 2:
        return [0.5, 0.5] if boundaries else [1.0]
    objective = large.solution.objective
    bounded = np.any([objective.axis(name) for name in boundaries], axis=0)
    start = np.where(bounded, 0.0, large.solution.point.theta)
    null = newton(objective, start, MAXITER, fixed=bounded).point.theta
    classes = large.spec.sample.grouped_classes(strict=False)
    information = expected_information(objective, null, classes)
    (a, b), (_, c) = np.linalg.inv(information)[bounded][:, bounded]
    both = 0.25 + float(np.arcsin(b / np.sqrt(a * c))) / (2 * np.pi)
    return [0.5 - both, 0.5, both]


def _rao_scott(
    small: Fit,
    large: Fit,
    restrictions: Mapping[str, Null],
    mixture: dict[int, float],
    statistic: float,
) -> tuple[float, str]:
    """Weight each squared normal of the null distribution by a design effect."""
    mine, _ = _matching_rows(small.spec.sample, large.spec.sample)
    designs = dict(small.spec.sample.rows.take(mine).designs)
    for name, part in large.spec.distribution.regressions.items():
        # One free value for all rows is a constant column; a fixed value is no column.
        is_free = part.parameter is not None and part.parameter.name not in restrictions
        designs.setdefault(name, np.ones((len(mine), int(is_free))))
    effects = restriction_effects(large, designs, restrictions)
    if not len(effects):
        effects = np.ones(1)
    if len(mixture) > 1 or len(effects) != max(mixture):
        # It is not defined which effect belongs to which term, so use their mean.
        parts = [(w, np.full(k, effects.mean())) for k, w in mixture.items() if k]
    else:
        parts = [(1.0, effects)]
    pvalue = sum(w * weighted_chi2_sf(statistic, x, large.df) for w, x in parts)
    text = f", weighted by design effects of mean {effects.mean():.3g}"
    if np.isfinite(large.df):
        text += f", with {large.df:g} denominator df"
    return pvalue, text


def _cautions(small: Fit, large: Fit) -> tuple[str, ...]:
    at_zero = (small.spec.scalars[name] for name in small.boundary)
    reasons = [f"{p.label or p.name} is 0 in the restricted fit" for p in at_zero]
    if small.separated.any() or large.separated.any():
        reasons.append("a fit has separation")
    if large.cov_type.kind in ("HC0", "HC1"):
        reasons.append(
            "unlike wald_test, it makes no use of the robust standard errors"
        )
    if not reasons:
        return ()
    return (f"The p-value is only approximate: {' and '.join(reasons)}.",)


def _restrictions(restricted: Specification, full: Specification) -> dict[str, Null]:
    """Return the restrictions that turn `full` into `restricted`; raise if none do."""
    path = _path(full.distribution, restricted.distribution)
    if path is None:
        cause = f"{restricted.label} is not a special case of {full.label}"
    elif len(restricted.names) >= len(full.names):
        cause = (
            f"the first has {len(restricted.names)} parameters and the second "
            f"{len(full.names)}"
        )
    else:
        cause = _unspanned(restricted.sample, full.sample)
        for part, has_constant in full.sample_info.constants.items():
            if part in path and not has_constant:
                cause = f"the second model's {part}_formula has no constant"
        if not cause:
            return path
    raise ValueError(
        f"The models are not nested: {cause}. Give the restricted model first, or "
        "use compare() for models that are not nested."
    )


def _path(distribution: Distribution, target: Distribution) -> dict[str, Null] | None:
    if distribution == target:
        return {}
    for nested in distribution.nested_models:
        if (rest := _path(nested.distribution, target)) is not None:
            return {nested.name: nested.null} | rest
    return None


def _unspanned(small: Sample, large: Sample) -> str:
    """Name what `small` has that the columns of `large` cannot reproduce."""
    mine, theirs = _matching_rows(small, large)
    weights = large.rows.weights[theirs]
    for part, design in small.rows.designs.items():
        columns = design[mine]
        names = [f"its {part}-part column {c!r}" for c in small.design.names[part]]
        first, second = (
            all_offsets(x.rows.designs, x.rows.offset).get(part, np.zeros(len(x.rows)))
            for x in (small, large)
        )
        gap = first[mine] - second[theirs]
        # The same exposure given two ways differs by rounding.
        columns = np.column_stack([columns, gap * (np.abs(gap).max() > 1e-10)])
        names.append("its exposure or offset")
        basis = large.rows.designs[part][theirs]
        both = DesignMatrices.of({part: np.hstack([basis, columns])})
        factor = triangular_factors(both, weights)[part]
        added = factor[:, basis.shape[1] :]
        left_over = np.linalg.norm(added[basis.shape[1] :], axis=0)
        # Relative to the standard deviation, since a calendar year's mean is large.
        tolerance = _IN_SPAN * columns.std(axis=0) + 1e-11 * np.abs(columns).max(axis=0)
        if np.any(left_over > tolerance):
            name = names[np.argmax(left_over > tolerance)]
            return f"the second model cannot reproduce the first in {name}"
    return ""


def _matching_rows(small: Sample, large: Sample) -> tuple[Array, Array]:
    """Pair each row of `large` that has families with its row in `small`."""
    mine, theirs = (np.flatnonzero(s.rows.weights > 0) for s in (small, large))
    if not (small.aggregated.has_covariates or small.grouping):
        return np.full(len(theirs), mine[0]), theirs
    candidates = [mine]
    if small.index.is_unique:
        found = small.index.get_indexer(large.index[theirs])
        candidates += [found] if np.all(found >= 0) else []
    for order in candidates:
        if np.array_equal(small.rows.lower[order], large.rows.lower[theirs]):
            return order, theirs
    raise ValueError(
        "Whether the models are nested cannot be checked, because their rows do not "
        "match one to one. Fit both to the same data frame."
    )


def _simulated_statistics(small: Fit, large: Fit, n_boot: int, rng: Any) -> Array:
    """Return the statistic in each sample that both models can be fitted to."""
    patterns, statistics = _patterns(small, large), []
    for rows, weights in simulated_samples(
        small, patterns, n_boot, check_rng(rng), "lr_test"
    ):
        null = refit_weights(
            small.spec.objective, _view(rows, small, ""), weights, small.params
        )
        # The search must be as wide as it was for the data, and no better informed. A
        # ridge is accepted, since only the likelihood is wanted.
        full = refit_weights(
            large.spec.objective, _view(rows, large, _FULL), weights, None
        )
        gains = (full.llf - null.llf)[null.converged & np.isfinite(full.llf)]
        statistics.append(np.maximum(2 * gains, 0.0))
    return np.concatenate(statistics)


def _patterns(small: Fit, large: Fit) -> Observations:
    """Return the covariate patterns, with the designs and offsets of both models."""
    mine, theirs = _matching_rows(small.spec.sample, large.spec.sample)
    a, b = small.spec.sample.rows.take(mine), large.spec.sample.rows.take(theirs)
    matrices, offsets = dict[str, Array](), dict[str, Array]()
    for prefix, rows in (("", a), (_FULL, b)):
        matrices |= {prefix + part: x for part, x in rows.designs.items()}
        offsets |= {
            prefix + part: x
            for part, x in all_offsets(rows.designs, rows.offset).items()
        }
    designs = DesignMatrices.of(matrices, offsets, b.designs.groups)
    return covariate_patterns(replace(b, offset=np.zeros(len(b)), designs=designs))


def _view(rows: Observations, fit: Fit, prefix: str) -> Observations:
    info, both = fit.spec.sample_info, rows.designs
    names = {part: prefix + part for part in info.design.names}
    offsets = {part: both.offsets[x] for part, x in names.items() if x in both.offsets}
    matrices = {part: both[name] for part, name in names.items()}
    designs = DesignMatrices.of(
        matrices, offsets, both.groups if info.grouping else None
    )
    return replace(rows, designs=designs)
