"""offset() terms in either part, other links, and truncation above zero."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import famsize as fs
from tests.support import INVERSE_LINKS, fit_quietly, scipy_class_probability


def test_an_offset_in_the_count_part_is_an_exposure(women):
    given = fs.ZINB.from_formula("y ~ x | urban", women, exposure="years").fit()
    formula = "y ~ x + offset(log(years) - age / 50) + offset(age / 100) | urban"
    written = fs.ZINB.from_formula(formula, women, offset=women.age / 100).fit()
    assert_allclose(written.cov_params(), given.cov_params(), rtol=1e-7)
    written = fs.ZINB.from_formula("y ~ x + offset(log(years)) | urban", women).fit()
    new = women[:5].assign(years=9)
    for statistic in (
        lambda x: x.get_prediction(new).summary_frame(),
        lambda x: x.nb_params(new[:1]),
        lambda x: x.frequency_table(),
        lambda x: [x.llnull, x.chi2_test().pvalue, x.get_margeff().margeff["x"]],
    ):
        assert_allclose(statistic(written), statistic(given), rtol=1e-6)
    effect = written.get_margeff().margeff["years"]
    assert effect == approx(np.mean(written.predict() / women.years), rel=1e-4)


@pytest.mark.parametrize("link", INVERSE_LINKS)
@pytest.mark.parametrize("zero", ["1", "urban"])
def test_an_offset_in_the_zero_part(women, link, zero):
    formula = f"y ~ x | {zero} + offset(log(years))"
    result = fs.ZINB.from_formula(formula, women, inflation=link).fit()
    y, columns = women.y.to_numpy(), result.model.exog_infl

    def sterile(params):
        return INVERSE_LINKS[link](columns @ params[:-3] + np.log(women.years))

    def loglike(params):
        mu = np.exp(params[-3] + params[-2] * women.x)
        return np.log(
            scipy_class_probability(fs.ZINB, y, y, mu, params[-1], sterile(params))
        ).sum()

    params = result.params.to_numpy()
    assert result.llf == approx(loglike(params), rel=1e-12)
    assert_allclose(approx_fprime(params, loglike, centered=True), 0, atol=1e-5)
    assert_allclose(result.predict(women, "prob-sterile"), sterile(params))
    estimate, _, lower, upper = result.sterile_fraction()
    assert estimate == approx(sterile(params).mean())
    # The interval is widened for the sampling of the covariates.
    limit = estimate + np.sqrt(
        (upper - estimate) ** 2 - 3.8415 * sterile(params).var() / 600
    )
    constraint = {"type": "eq", "fun": lambda p: sterile(p).mean() - limit}
    best = optimize.minimize(
        lambda p: -loglike(p) / 600, params, constraints=constraint, tol=1e-12
    )
    assert 2 * (result.llf + 600 * best.fun) == approx(3.8415, abs=0.01)
    assert lower < estimate
    again = pickle.loads(pickle.dumps(result))
    assert str(again.summary()) == str(result.summary())
    again.remove_data()
    assert_allclose(again.predict(women), result.predict())


def test_an_offset_is_nested_in_its_coefficient(women):
    small, large, other = (
        fs.ZIP.from_formula(f"y ~ x | {term}", women).fit()
        for term in ("offset(years)", "years", "urban")
    )
    assert fs.lr_test(small, large).df == 1
    with pytest.raises(ValueError, match="exposure or offset"):
        fs.lr_test(small, other)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_a_constant_zero_part_is_the_same_under_any_link(women, link):
    for rows in (women, women[(women.y > 0) | (women.index < 20)]):
        logit, other = (
            fit_quietly(fs.ZINB.from_formula("y ~ x", rows, inflation=x))
            for x in ("logit", link)
        )
        assert other.boundary == logit.boundary
        assert_allclose(other.sterile_fraction(), logit.sterile_fraction(), rtol=1e-6)
        assert_allclose(
            other.predict(which="prob"), logit.predict(which="prob"), rtol=1e-7
        )
    with pytest.raises(ValueError, match="not log odds ratios"):
        other.odds_ratios()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("cls", [fs.ZINB, fs.HurdleNB])
@pytest.mark.parametrize("all_childless", [False, True])
def test_separation_is_found_under_any_link(women, link, cls, all_childless):
    apart = women.index % 5 == 0
    y = np.where(apart, 0 if all_childless else women.y + 1, women.y)
    rows = women.assign(y=y, apart=apart.astype(int))
    with pytest.warns(Warning, match="Separation: '.*apart' cannot be estimated"):
        result = cls.from_formula("y ~ x | apart", rows, inflation=link).fit()
    assert list(result.bse.isna()) == [x.endswith("apart") for x in result.bse.index]


def test_truncation_in_tables_simulations_and_files(women):
    result = fs.ZTNB.from_formula("y ~ x", women, truncation=2, drop_zeros=True).fit()
    table = result.frequency_table()
    assert (table.index[0], table.expected.sum()) == ("3", approx((women.y > 2).sum()))
    assert result.simulate(5, rng=0).min(axis=None) == 3
    assert result.bootstrap(5, rng=0, kind="parametric").n_failed == 0
    assert "3 or more sampled" in str(pickle.loads(pickle.dumps(result)).summary())


@pytest.mark.parametrize("mu", [1e-4, 0.05, 3.0])
def test_truncated_moments_when_few_families_are_sampled(mu):
    model, sizes = fs.ZTP([4, 5, 6], truncation=3), np.arange(4, 80)
    law = stats.poisson.pmf(sizes, mu) / stats.poisson.sf(3, mu)
    assert model.predict([np.log(mu)])[0] == approx(law @ sizes, rel=1e-9)
    variance = law @ (sizes - law @ sizes) ** 2
    assert model.predict([np.log(mu)], which="var")[0] == approx(variance, rel=1e-6)


@pytest.mark.parametrize(
    ("cls", "formula", "options", "message"),
    [
        (fs.NB, "y ~ x:offset(years)", {}, "interaction"),
        (fs.NB, "y ~ offset(region)", {}, "not one column of numbers"),
        (fs.ZIP, "y ~ 1 | offset(log(urban))", {}, "zero part's offset has -inf"),
        (fs.NB, "y ~ 1", {"inflation": "probit"}, "no zero part"),
        (fs.ZIP, "y ~ 1", {"inflation": "cauchit"}, "inflation must be one of"),
        (fs.HurdleNB, "y ~ 1", {"truncation": 1}, "for truncated models"),
        (fs.ZTP, "y ~ 1", {"truncation": -1}, "0 or more"),
        (
            fs.ZTP,
            "y ~ 1",
            {"truncation": 1, "subset": "y > 0"},
            "fewer than 2 children",
        ),
        (
            fs.ZTP,
            "y ~ 1",
            {"truncation": 1, "drop_zeros": True, "stop_after": 1},
            "sampled",
        ),
    ],
)
def test_refusals(women, cls, formula, options, message):
    with pytest.raises(ValueError, match=message):
        cls.from_formula(formula, women, **options)
