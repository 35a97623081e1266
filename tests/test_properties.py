"""One grid of properties, over every model and every way of recording sizes."""

import inspect
from functools import cache
from itertools import cycle, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import count_model, discrete_model, truncated_model
from statsmodels.tools.numdiff import approx_fprime

import famsize as fs
from tests.support import (
    COM_POISSONS,
    EVERY_MODEL,
    GAMMA_COUNTS,
    INFLATED,
    MIXTURES,
    MODELS,
    TRUNCATED,
    TWO_PART,
    VARIANTS,
    WEAKLY_IDENTIFIED,
    bounds,
    fit_quietly,
    label,
    reference_probability,
    simulate_for,
    smallest,
)

models = pytest.mark.parametrize("cls", EVERY_MODEL)
likelihoods = pytest.mark.parametrize("cls", [*EVERY_MODEL, *WEAKLY_IDENTIFIED])
recordings = pytest.mark.parametrize("recording", ["exact", "classes", "censor_at"])
# A fit takes far longer than an evaluation, so the slower models get one recording.
fits = pytest.mark.parametrize(
    ("cls", "recording"),
    [
        *product(MODELS, ["exact", "classes", "censor_at"]),
        *product((*MIXTURES, VARIANTS[0]), ["exact"]),
        *zip(
            (fs.HurdleNB, *GAMMA_COUNTS, *COM_POISSONS, *VARIANTS[1:]),
            cycle(["classes", "censor_at"]),
        ),
    ],
)


def sample(cls, recording="exact", seed=1, n=600):
    data = simulate_for(cls, seed, n)
    data = data.assign(
        limit=np.where(data.urban, 4, 9) if recording == "censor_at" else np.inf
    )
    return data.assign(y=label(data.y)) if recording == "classes" else data


def build(cls, data, terms="x + urban", zero="urban", **options):
    formula = f"y ~ {terms}" + (f" | {zero}" if cls in TWO_PART else "")
    return cls.from_formula(
        formula, data, exposure="years", censor_at="limit", **options
    )


@cache
def small_model(cls):
    return build(cls, sample(cls, n=40))


def some_params(cls, seed, alpha=0.4):
    rng, names = np.random.default_rng(seed), small_model(cls).exog_names
    params = pd.Series(rng.normal(0, 0.4, len(names)).clip(-0.4, 0.4), names)
    chosen = {
        **dict.fromkeys(["inflate_Intercept", "zero_Intercept"], rng.normal(-1, 1)),
        **dict.fromkeys(["alpha", "alpha_low"], alpha),
        "Intercept": rng.normal(1, 0.7),
        **dict.fromkeys(["shape", "nu"], 1 / (0.3 + alpha)),
        "dispersion_Intercept": np.log(min(alpha, 1) + 0.05),
        **{"alpha_high": 0.1, "log_mean_ratio": 0.8, "share_high": 0.3},
        **{"heap_1": 0.05, "heap_2": 0.2, "heap_3": 0.1},
        **{"stop_each": 0.1, "stop_1": 0.05, "stop_2": 0.3, "stop_3": 0.4},
    }
    params.update(pd.Series(chosen))
    return params


@models
def test_is_a_statsmodels_model(cls):
    assert isinstance(build(cls, sample(cls)), GenericLikelihoodModel)
    assert "freq_weights" in inspect.getdoc(cls)


@pytest.mark.parametrize("seed", range(3))
@likelihoods
def test_probabilities_add_to_one_and_give_the_moments(cls, seed):
    model, params = small_model(cls), some_params(cls, seed)
    sizes = np.arange(1500)
    table = model.predict(params, which="prob", y_values=sizes).to_numpy()
    mean = table @ sizes
    assert_allclose(table.sum(axis=1), 1, rtol=1e-12)
    assert_allclose(model.predict(params), mean, rtol=1e-11)
    assert_allclose(model.predict(params, which="var"), table @ sizes**2 - mean**2)
    assert_allclose(model.predict(params, which="prob-zero"), table[:, 0])
    assert_allclose(
        model.predict(params, which="mean-nonzero"), mean / (1 - table[:, 0])
    )


@recordings
@pytest.mark.parametrize("seed", range(3))
@likelihoods
def test_rows_match_scipy(cls, recording, seed):
    data, params = sample(cls, recording), some_params(cls, seed)
    lower, upper = bounds(data.y)
    upper = np.where(lower >= data.limit, np.inf, upper)
    mass = reference_probability(
        cls, data, params, np.minimum(lower, data.limit.values), upper
    )
    model = build(cls, data)
    assert_allclose(model.loglikeobs(params), np.log(mass), rtol=1e-9, atol=1e-11)
    assert model.loglike(params) == approx(np.log(mass).sum(), rel=1e-11)


@recordings
@pytest.mark.parametrize(("seed", "alpha"), [(0, 0.4), (1, 0.002), (2, 6.0)])
@likelihoods
def test_derivatives_match_numerical_ones(cls, recording, seed, alpha):
    data = sample(cls, recording, n=150)
    model = build(cls, data, freq_weights=np.arange(len(data)) % 3 * 0.75)
    params = some_params(cls, seed, alpha).to_numpy()

    def slope(function):
        # The score in shape is itself a difference, whose noise a tiny step magnifies.
        step = 4e-5 if issubclass(cls, GAMMA_COUNTS) else 2e-6
        return approx_fprime(params, function, epsilon=step, centered=True)

    assert_allclose(model.score(params), slope(model.loglike), rtol=1e-6, atol=1e-6)
    assert_allclose(model.score_obs(params), slope(model.loglikeobs), 1e-6, 1e-6)
    assert_allclose(model.hessian(params), slope(model.score), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("cls", MODELS)
def test_loglike_equals_statsmodels(cls):
    data, params = sample(cls), some_params(cls, 4).to_numpy()
    exog = np.column_stack([np.ones(len(data)), data.x, data.urban])
    options = {"offset": data.age.to_numpy() / 100}
    # statsmodels' truncated models take the logarithm of an exposure twice.
    if cls not in TRUNCATED:
        options["exposure"] = data.years.to_numpy()
    if cls in INFLATED:
        options["exog_infl"] = exog[:, [0, 2]]
    peer = {
        fs.Poisson: discrete_model.Poisson,
        fs.NB: discrete_model.NegativeBinomialP,
        fs.ZTP: truncated_model.TruncatedLFPoisson,
        fs.ZTNB: truncated_model.TruncatedLFNegativeBinomialP,
        fs.ZIP: count_model.ZeroInflatedPoisson,
        fs.ZINB: count_model.ZeroInflatedNegativeBinomialP,
    }[cls](data.y.to_numpy(), exog, **options)
    ours = cls(data.y.to_numpy(), exog, **options)
    assert ours.loglike(params) == approx(peer.loglike(params), rel=1e-11)
    assert ours.exog_names[: len(peer.exog_names)] == peer.exog_names
    for which in ("mean", "linear"):
        assert_allclose(
            ours.predict(params, which=which), peer.predict(params, which=which)
        )


def statistics(result):
    values = {
        name: getattr(result, name)
        for name in (
            "params",
            "bse",
            "pvalues",
            "llf",
            "aic",
            "bic",
            "nobs",
            "df_resid",
        )
    }
    values["conf_int"] = result.conf_int()
    values["frequencies"] = result.frequency_table(by="urban")
    if type(result.model) in INFLATED:
        values["sterile"] = result.sterile_fraction()
        values["childless"] = result.childless()
    return values


@fits
@pytest.mark.parametrize(
    ("cov_type", "terms", "zero"),
    [
        ("expected", "center(x) + urban", "1"),
        ("nonrobust", "bs(x, df=5)", "standardize(urban)"),
    ],
)
def test_a_table_equals_its_rows_repeated(cls, recording, cov_type, terms, zero):
    data = sample(cls, recording)
    data["n"] = np.random.default_rng(0).integers(0, 3, len(data)) * (
        1 + 2 * (data.x > 0)
    )
    rows = data.loc[data.index.repeat(data.n)]
    weighted = fit_quietly(
        build(cls, data, terms, zero, freq_weights="n"), cov_type=cov_type
    )
    repeated = fit_quietly(build(cls, rows, terms, zero), cov_type=cov_type)
    expected = statistics(repeated)
    for name, value in statistics(weighted).items():
        assert_allclose(value, expected[name], rtol=1e-7, atol=1e-9, err_msg=name)
    assert fs.compare(weighted, repeated).delta_aic.max() < 1e-7


@fits
def test_rescaling_a_covariate_changes_nothing(cls, recording):
    data = sample(cls, recording)
    before = fit_quietly(build(cls, data, zero="x"))
    slopes = [name for name in before.params.index if name.endswith("x")]
    for scale, shift in [(1e7, 0), (-1e-7, 0), (1, 1990)]:
        after = fit_quietly(build(cls, data.assign(x=data.x * scale + shift), zero="x"))
        assert after.llf == approx(before.llf, abs=1e-8)
        assert_allclose(after.params[slopes] * scale, before.params[slopes], rtol=1e-7)
        assert_allclose(after.bse[slopes] * abs(scale), before.bse[slopes], rtol=1e-7)
        assert_allclose(after.predict(), before.predict(), rtol=1e-8)
        joint = [fit.wald_test("x = 0, urban = 0").statistic for fit in (after, before)]
        assert joint[0] == approx(joint[1], rel=1e-7)
        if cls in INFLATED:
            fractions = after.sterile_fraction(), before.sterile_fraction()
            assert_allclose(*fractions, rtol=1e-7)


@fits
@pytest.mark.parametrize("zero", ["1", "urban"])
def test_the_fit_is_a_maximum_with_the_observed_information(cls, recording, zero):
    model = build(cls, sample(cls, recording), zero=zero)
    result = model.fit()
    assert result.converged
    assert result.llf == approx(model.loglike(result.params), rel=1e-13)
    assert_allclose(model.score(result.params), 0, atol=1e-7)
    assert_allclose(
        result.cov_params(), np.linalg.inv(-model.hessian(result.params)), 1e-7
    )
    size = len(result.params)
    assert result.aic == approx(-2 * result.llf + 2 * size)
    assert result.bic == approx(-2 * result.llf + np.log(len(model.endog)) * size)


@fits
def test_expected_information_matches_a_sum_over_classes(cls, recording):
    data = sample(cls, recording, n=300)
    result = fit_quietly(build(cls, data), cov_type="expected")
    classes = [
        (y, y) for y in range(smallest(cls), 4 if recording == "classes" else 200)
    ]
    classes += [(4, 6), (7, np.inf)] * (recording == "classes")
    lower, upper = np.array(classes).T[:, :, None]
    limit = data.limit.to_numpy()

    def masses(params):
        top = np.where(lower >= limit, np.inf, upper)
        return (
            reference_probability(
                cls, data, pd.Series(params, result.params.index), lower, top
            )
            * (lower <= limit)
        ).ravel()

    params = result.params.to_numpy()
    mass, slopes = masses(params), approx_fprime(params, masses, 1e-5, centered=True)
    seen = mass > 1e-30
    information = slopes[seen].T @ (slopes[seen] / mass[seen, None])
    assert_allclose(
        result.cov_params(), np.linalg.inv(information), rtol=1e-5, atol=1e-9
    )


@pytest.mark.parametrize("cls", EVERY_MODEL[:-3])
def test_arrays_give_the_fit_of_the_formula(cls):
    data = sample(cls, "exact" if cls in MIXTURES else "classes")
    exog = data[["x", "urban"]].assign(Intercept=1)[["Intercept", "x", "urban"]]
    zero = {"exog_infl": exog[["Intercept", "urban"]]} if cls in TWO_PART else {}
    arrays = cls(
        data.y, exog, exposure=data.years, **zero, **getattr(cls, "fixed", {})
    ).fit()
    pd.testing.assert_series_equal(arrays.params, build(cls, data).fit().params)


# Every name runs the same solver, so each model needs only one of them.
@pytest.mark.parametrize(
    ("cls", "method"), list(zip(EVERY_MODEL, cycle(["bfgs", "nm"])))
)
def test_statsmodels_method_names_reach_the_same_maximum(cls, method, capsys):
    model = build(cls, sample(cls))
    result = model.fit(some_params(cls, 0), method=method, maxiter=35, disp=0)
    assert_allclose(result.params, model.fit().params, rtol=1e-7)
    assert capsys.readouterr().out == ""
