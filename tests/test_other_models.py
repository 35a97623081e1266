"""Gamma-counts, heaps, mixtures, hurdles and dispersion formulas."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import famsize as fs
from famsize._distributions.gamma_count import GammaCountDistribution
from tests.support import (
    EVERY_MODEL,
    INFLATED,
    MODELS,
    TWO_PART,
    fit_quietly,
    fit_table,
    simulate_for,
    smallest,
    table,
    table_model,
)

NORM = table([150, 180, 420, 180, 50, 15, 5])


@pytest.mark.parametrize(
    ("data", "cls", "heap_at", "llf", "expected"),
    [
        (
            "jordan_1994",
            fs.ZIGammaCount,
            None,
            "-1545933.038",
            {"sterile": 0.03388, "shape": 0.39359},
        ),
        (
            "reed_1965",
            fs.ZIGammaCount,
            None,
            "-5223.1149",
            {"sterile": 0.05584, "shape": 0.26316},
        ),
        ("dhs_niger", fs.ZTGammaCount, None, "-1809.1071", {"shape": 0.34625}),
        ("dhs_niger", fs.ZTNB, [1], "-1808.8016", {"heap_1": 0.06514}),
        (
            NORM,
            fs.ZIGammaCount,
            None,
            "-1523.0567",
            {"sterile": 0.12823, "shape": 2.8166},
        ),
        (
            NORM,
            fs.ZIGammaCount,
            [2],
            "-1508.5467",
            {"sterile": 0.11534, "heap_2": 0.17891},
        ),
    ],
)
def test_independent_maxima(data, cls, heap_at, llf, expected):
    result = table_model(cls, data, heap_at=heap_at).fit()
    assert f"{result.llf:.{len(llf.split('.')[1])}f}" == llf
    for name, value in expected.items():
        found = (
            result.sterile_fraction().estimate
            if name == "sterile"
            else result.params[name]
        )
        assert found == approx(value, abs=5e-6)


def test_the_mixture_for_niger():
    with pytest.warns(fs.BoundaryWarning, match="alpha_high is 0"):
        result = table_model(fs.ZTNBMixture, "dhs_niger").fit()
    assert result.llf >= -1798.750
    assert (result.converged, result.boundary) == (True, ("alpha_high",))
    assert result.components()["mean"].tolist() == approx([2.49, 6.78], abs=5e-3)
    swapped = [np.log(6.78), 0.01, 0.25, -1.0, 0.53]
    assert_allclose(
        fit_quietly(result.model, start_params=swapped).params, result.params, atol=1e-6
    )


@pytest.mark.parametrize("shape", [0.05, 0.4, 3.0, 40.0])
@pytest.mark.parametrize(
    ("rate", "lower", "upper"),
    [
        (3, 2, 2),
        (3, 0, 0),
        (3, 300, 300),
        (0.001, 40, np.inf),
        (900, 1, 1),
        (900, 0, 4),
        (4, 5, 9),
    ],
)
def test_the_gamma_count_is_accurate_in_both_tails(shape, rate, lower, upper):
    def exact(count, a):
        x = a * mpmath.exp(count)
        ends = (0, x) if lower > rate else (x, mpmath.inf)
        first, beyond = (
            mpmath.gammainc(a * y, *ends, regularized=True) if 0 < y < np.inf else 0
            for y in (lower, upper + 1)
        )
        return mpmath.log(abs(first - beyond))

    at = {"count": np.log([rate]), "shape": shape}
    with np.errstate(all="ignore"):
        jet = GammaCountDistribution().log_interval_prob(lower, upper, at, True)
    found = [jet.value, *jet.grad.values(), *jet.hess.values()]
    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    with mpmath.workdps(30):
        point = mpmath.log(rate), mpmath.mpf(shape)
        expected = [float(mpmath.diff(exact, point, n)) for n in orders]
    for value, truth, (m, n) in zip(found, expected, orders, strict=True):
        scale = (1 + abs(expected[0])) / shape**n
        assert value[0] == approx(truth, abs=scale * [1e-13, 1e-9, 1e-6][m + n])


@pytest.mark.parametrize("shape", [0.2, 1.0, 5.0, 60.0])
def test_gamma_count_moments_either_side_of_their_linear_limit(shape):
    at, sizes = (
        {"count": np.log([0.01, 2.5, 7.9, 8.1, 130.0, 250.0]), "shape": shape},
        np.arange(900),
    )
    with np.errstate(all="ignore"):
        mass, (mean, variance) = (
            GammaCountDistribution().pmf(sizes, at),
            GammaCountDistribution().moments(at),
        )
    assert_allclose(mean, sizes @ mass, rtol=1e-11)
    assert_allclose(variance, sizes**2 @ mass - mean**2, rtol=1e-8)


def draw(kind, rng, x, urban):
    """Simulate by each model's own story, and give the true parameters."""
    n, mu = len(x), np.exp(1 + 0.3 * x)
    truth = {"inflate_Intercept": -1.5, "Intercept": 1.0, "x": 0.3}
    if kind == "gamma":
        shape = np.exp(0.7 - 1.2 * urban)
        times = rng.gamma(shape, 1 / (shape * mu), (70, n)).cumsum(axis=0)
        y, more = (
            (times < 1).sum(axis=0),
            {"dispersion_Intercept": 0.7, "dispersion_urban": -1.2},
        )
    elif kind == "mixture":
        high = rng.random(n) < 0.3
        alpha = np.where(high, 0.05, 0.1)
        y = rng.poisson(mu * np.exp(1.5 * high) * rng.gamma(1 / alpha, alpha))
        more = {
            "alpha_low": 0.1,
            "alpha_high": 0.05,
            "log_mean_ratio": 1.5,
            "share_high": 0.3,
        }
    else:
        y = rng.poisson(mu * rng.gamma(4, 0.25, n))
        heap = rng.choice([1, 2, 0], n, p=[0.05, 0.2, 0.75])
        y, more = (
            np.where(heap, heap, y),
            {"alpha": 0.25, "heap_1": 0.05, "heap_2": 0.2},
        )
    return y * (rng.random(n) > 1 / (1 + np.exp(1.5))), pd.Series(truth | more)


@pytest.mark.parametrize(
    ("kind", "cls", "options"),
    [
        ("gamma", fs.ZIGammaCount, {"dispersion_formula": "urban"}),
        ("mixture", fs.ZINBMixture, {}),
        ("heaps", fs.ZINB, {"heap_at": [2, 1]}),
    ],
)
def test_simulated_parameters_are_recovered(kind, cls, options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.integers(-2, 3, 60_000) / 2, "urban": rng.integers(0, 2, 60_000)}
    )
    data["y"], truth = draw(kind, rng, data.x.to_numpy(), data.urban.to_numpy())
    result = cls.from_formula("y ~ x", data, **options).fit()
    assert result.params.index.equals(truth.index)
    assert ((result.params - truth).abs() < 3.5 * result.bse).all()
    assert result.bse.max() < 0.05
    assert result.get_prediction(average=True).predicted.iloc[0] == approx(
        data.y.mean(), rel=2e-3
    )


def test_a_hurdle_is_a_logit_and_a_truncated_fit(women):
    hurdle = fs.HurdleNB.from_formula("y ~ x | urban + x", women).fit()
    logit = smf.logit("I(1 * (y == 0)) ~ urban + x", women).fit(disp=0)
    mothers = fs.ZTNB.from_formula("y ~ x", women, drop_zeros=True).fit()
    assert_allclose(hurdle.params, [*logit.params, *mothers.params], rtol=1e-7)
    assert_allclose(hurdle.bse, [*logit.bse, *mothers.bse], rtol=1e-6)
    assert hurdle.odds_ratios().index[1] == "zero_urban"
    assert "odds of being childless" in str(hurdle.summary())
    with pytest.raises(ValueError, match="no sterile class"):
        hurdle.sterile_fraction()


@pytest.mark.parametrize(("cls", "name"), [(fs.NB, "alpha"), (fs.GammaCount, "shape")])
def test_a_dispersion_for_each_group_is_a_fit_to_each(cls, name):
    women = simulate_for(cls, 0)
    both = cls.from_formula("y ~ urban", women, dispersion_formula="0 + C(urban)").fit()
    parts = [cls(group.y).fit() for _, group in women.groupby("urban")]
    assert both.llf == approx(sum(part.llf for part in parts))
    assert_allclose(
        np.exp(both.params[2:]), [part.params[name] for part in parts], rtol=1e-6
    )
    constant = cls.from_formula("y ~ urban", women, dispersion_formula="1").fit()
    plain = cls.from_formula("y ~ urban", women).fit()
    assert np.exp(constant.params.iloc[-1]) == approx(plain.params[name])
    assert constant.bse.iloc[-1] == approx(
        plain.bse[name] / plain.params[name], rel=1e-6
    )
    if cls is fs.NB:
        assert_allclose(both.nb_params({"urban": 1}), parts[1].nb_params(), rtol=1e-6)


@pytest.mark.parametrize("formula", ["1", "urban"])
def test_a_dispersion_formula_reaches_the_poisson_boundary(women, formula):
    women["y"] = np.random.default_rng(0).binomial(6, 0.5, 600)
    with pytest.warns(fs.BoundaryWarning, match="alpha is 0.*GammaCount"):
        result = fs.NB.from_formula("y ~ x", women, dispersion_formula=formula).fit()
    plain = fs.Poisson.from_formula("y ~ x", women).fit()
    assert (result.boundary, result.params["dispersion_Intercept"]) == (
        ("alpha",),
        -np.inf,
    )
    again = pickle.loads(pickle.dumps(result))
    assert_allclose(
        again.conf_int(method="profile")[:2],
        plain.conf_int(method="profile"),
        rtol=1e-5,
    )
    assert_allclose(
        again.get_prediction().summary_frame(),
        plain.get_prediction().summary_frame(),
        rtol=1e-6,
    )


def test_a_size_with_no_excess_has_its_heap_on_the_boundary():
    with pytest.warns(fs.BoundaryWarning, match="heap_3 is 0"):
        heaped = table_model(fs.ZINB, "reed_1965", heap_at=3).fit()
    plain = fit_table(fs.ZINB, "reed_1965")
    assert_allclose(heaped.bse[:3], plain.bse)
    assert fs.lr_test(plain, heaped).pvalue == 1


@pytest.mark.parametrize("cls", [fs.NBMixture, fs.ZINBMixture])
@pytest.mark.parametrize(
    "shares", [stats.nbinom.pmf(range(60), 3, 0.5), stats.binom.pmf(range(7), 6, 0.4)]
)
def test_a_mixture_that_collapses_says_so(cls, shares):
    data = table(5000 * shares)
    with pytest.warns(ConvergenceWarning, match="collapsed to one component"):
        result = table_model(cls, data).fit()
    single = fit_table(fs.NB, data)
    assert not result.converged
    assert result.llf == approx(single.llf, abs=1e-6)


@pytest.mark.parametrize("cls", [fs.NBMixture, fs.ZINBMixture])
def test_a_low_component_that_is_the_sterile_class_says_so(cls):
    shares = 0.8 * stats.nbinom.pmf(range(60), 8, 0.6) + 0.2 * (np.arange(60) == 0)
    with pytest.warns(ConvergenceWarning, match="sterile class|collapsed"):
        assert not table_model(cls, table(5000 * shares)).fit().converged


def test_a_mixtures_profile_finds_the_branch_with_nobody_sterile():
    data = table([137, 121, 249, 197, 89, 35, 24, 14, 14], open_last=True)
    result = fit_table(fs.ZINBMixture, data)
    # Found with SciPy: a component with a huge alpha takes the childless.
    elsewhere = result.model.loglike([-30, np.log(2.523), 0, 20, 0.962, 0.106])
    assert 2 * (result.llf - elsewhere) < 3.84
    assert result.sterile_fraction().lower == 0


def test_a_tail_too_long_for_a_gamma_count_says_so():
    with pytest.warns(ConvergenceWarning, match="shape runs to 0"):
        table_model(
            fs.GammaCount, table(900 * stats.nbinom.pmf(range(200), 0.5, 0.2))
        ).fit()


def test_each_null_gets_its_own_law():
    women = simulate_for(fs.GammaCount, 0)

    def test(small, large, first=None, second=None, **options):
        fits = (
            fit_quietly(m.from_formula("y ~ 1", women, **o or {}))
            for m, o in ((small, first), (large, second))
        )
        return fs.lr_test(*fits, **options)

    shape = test(fs.Poisson, fs.GammaCount)
    assert (shape.distribution, shape.df) == ("chi2(1)", 1)
    assert (
        test(fs.NB, fs.NB, None, {"dispersion_formula": "region"}).distribution
        == "chi2(2)"
    )
    assert test(fs.Poisson, fs.ZIGammaCount).distribution.startswith(
        "0.5 chi2(1) + 0.5 chi2(2)"
    )
    assert test(fs.ZIP, fs.ZIP, None, {"heap_at": 2}).distribution.startswith(
        "0.5 chi2(0)"
    )
    assert "chi2(2)" in test(fs.ZIP, fs.ZIP, None, {"heap_at": [1, 2]}).distribution
    mixture = test(fs.NB, fs.NBMixture, n_boot=3, rng=0)
    assert (mixture.distribution, mixture.notes[1:]) == (
        "parametric bootstrap, 3 refitted samples",
        (),
    )
    for pair in ((fs.NB, fs.GammaCount), (fs.NB, fs.HurdleNB)):
        with pytest.raises(ValueError, match="not nested"):
            test(*pair)


@pytest.mark.parametrize("cls", [cls for cls in EVERY_MODEL if cls not in MODELS])
def test_the_results_work_with_a_survey_and_after_saving(cls):
    data = simulate_for(cls, 1).assign(
        n=lambda d: 1 + d.age % 2, x=lambda d: d.x.round()
    )
    formula = "y ~ x" + " | urban" * (cls in TWO_PART)
    options = {
        "freq_weights": "n",
        "censor_at": 40,
        "survey": fs.SurveyDesign("years", psu="age"),
    }
    base = cls.__base__ if hasattr(cls, "fixed") else cls
    result = fit_quietly(
        base.from_formula(formula, data, **options, **getattr(cls, "fixed", {}))
    )
    again = pickle.loads(pickle.dumps(result))
    assert str(again.summary()) == str(result.summary())
    assert all(name in str(again.summary2()) for name in result.params.index)
    slope = again.predict(data.eval("x = x + 1e-5")) - again.predict(
        data.eval("x = x - 1e-5")
    )
    effect = np.average(slope / 2e-5, weights=data.n * data.years)
    assert again.get_margeff().margeff["x"] == approx(effect, rel=1e-5)
    assert again.frequency_table().expected.sum() == approx(data.n.sum())
    assert 0 <= again.chi2_test().pvalue <= 1
    # Families of three or more are too few to show the effect of x.
    assert 0 <= again.llr_pvalue < (0.05 if smallest(cls) < 3 else 1)
    assert np.isfinite([again.resid, again.resid_quantile(rng=0)]).all()
    assert len(again.bootstrap(2, rng=0).params) == 2
    wald, profile = (again.rate_ratios(method=m).loc["x"] for m in ("wald", "profile"))
    # Stopping after each birth makes the likelihood asymmetric; see test_stopping.py.
    if "stop_each" not in again.params:
        assert_allclose(profile, wald, rtol=0.02)
    assert again.simulate(20, rng=0).mean(axis=None) == approx(
        np.average(again.predict(), weights=data.n), rel=0.03
    )
    if cls in INFLATED:
        assert again.childless().families.sum() == approx(
            again.frequency_table().observed["0"]
        )


def test_groups_take_any_model():
    tidy = fs.groups.fit(fs.ZIGammaCount, {"norm": NORM}, heap_at=2)
    assert tidy.sterile_fraction["norm"] == approx(0.11534, abs=5e-6)
    assert tidy.heap_2["norm"] == approx(0.17891, abs=5e-6)
    assert np.isnan(tidy.k["norm"])


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (fs.NB, {"heap_at": [0]}, "zero-inflated"),
        (fs.NB, {"heap_at": [2.5]}, "whole number"),
        (fs.NB, {"heap_at": 5, "censor_at": 4}, "only within the class '4\\+'"),
        (fs.NB, {"heap_at": 70}, "no family is larger"),
        (fs.ZIP, {"dispersion_formula": "x"}, "no single alpha, shape or nu"),
        (fs.NBMixture, {"dispersion_formula": "x"}, "no single alpha, shape or nu"),
        (fs.NB, {"dispersion_formula": "y ~ x"}, "right-hand side"),
        (fs.NB, {"dispersion_formula": "x + I(2 * x)"}, "In the dispersion part"),
    ],
)
def test_bad_input(women, cls, options, message):
    with pytest.raises(ValueError, match=message):
        cls.from_formula("y ~ 1", women, **options)
