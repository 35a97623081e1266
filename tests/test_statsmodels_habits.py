"""Arguments that users of statsmodels know, and Wald tests as exact as the fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import famsize as fs
from tests.support import fit_quietly, fit_table, table

FORMULA = "y ~ years + age"


@pytest.fixture
def pair(women):
    ours = fs.Poisson.from_formula(FORMULA, women).fit(
        full_output=1, tol=1e-8, skip_hessian=False
    )
    return ours, smf.poisson(FORMULA, women).fit(disp=0)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_use_t(women, cov_type):
    options = {"cov_type": cov_type, "use_t": True}
    if cov_type == "cluster":
        options["cov_kwds"] = {"groups": women.age}
    result = fs.Poisson.from_formula(FORMULA, women).fit(**options)
    df = 29 if cov_type == "cluster" else 597
    result.remove_data()
    assert_allclose(result.pvalues, 2 * stats.t.sf(abs(result.tvalues), df))
    assert_allclose(
        result.conf_int()[1], result.params + stats.t.isf(0.025, df) * result.bse
    )
    assert result.wald_test("age = 0").pvalue == approx(result.pvalues["age"])
    assert "P>|t|" in str(result.summary())


def test_columns_names_and_design_matrices(pair):
    ours, theirs = pair
    for cols in ([2, 0], ["age", "Intercept"]):
        pd.testing.assert_frame_equal(
            ours.conf_int(cols=cols), theirs.conf_int().iloc[[2, 0]]
        )
    text = str(ours.summary("births", ["a0", "a1", "a2"], "A title"))
    assert all(word in text for word in ("births", "a2", "A title"))
    with pytest.raises(ValueError, match="each of the 3 parameters"):
        ours.summary(xname=["a"])
    exog = theirs.model.exog
    assert_allclose(ours.predict(exog[:5], transform=False), theirs.predict()[:5])
    for matrix in (ours.model.exog, ours.model.data.orig_exog):
        assert_allclose(ours.model.predict(ours.params, matrix), theirs.predict())


def test_a_zero_part_predicts_from_design_matrices(women):
    result = fs.ZIP.from_formula("y ~ region | urban", women).fit()
    model = result.model
    assert_allclose(model.predict(result.params, model.exog), result.predict())
    found = result.predict(
        model.exog[:4], exog_infl=model.exog_infl[:4], transform=False
    )
    assert_allclose(found, result.predict()[:4])
    with pytest.raises(ValueError, match="exog_infl"):
        result.predict(model.exog[:4], transform=False)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
def test_elasticities(pair, at, method):
    ours, theirs = (result.get_margeff(at=at, method=method) for result in pair)
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-6)
    assert ours.summary_frame().columns[0] == theirs.summary_frame().columns[0]
    if method == "eyex":
        means = pair[1].model.exog.mean(axis=0)
        assert_allclose(ours.margeff_se, (pair[1].bse * means)[1:], rtol=1e-5)


def test_effects_take_weights(pair, women):
    ours, theirs = pair
    expected = theirs.params["age"] * np.average(theirs.predict(), weights=women.urban)
    for at in ("overall", women):
        assert ours.get_margeff(at, agg_weights="urban").margeff["age"] == approx(
            expected
        )


def test_influence_is_statsmodels_without_the_leverage(pair):
    ours, theirs = (result.get_influence() for result in pair)
    rest = 1 - theirs.hat_matrix_diag
    assert_allclose(ours.dfbetas, theirs.dfbetas * rest[:, None], rtol=1e-6)
    assert_allclose(
        ours.cooks_distance[0], theirs.cooks_distance[0] * rest**2, rtol=1e-6
    )


def test_influence_is_near_the_change_from_leaving_out_one_family():
    data = fs.datasets.load("reed_1965")
    result = fit_table(fs.ZINB, data)
    fewer = fit_table(fs.ZINB, data.assign(families=data.families - (data.index == 12)))
    assert_allclose(
        result.get_influence().d_params.loc[12], result.params - fewer.params, rtol=0.02
    )


def test_wald_tests_of_a_cubic_in_calendar_year(women):
    terms = "y ~ year + I(year**2) + I(year**3)"
    year = women.age // 3
    raw, centred = (
        fs.Poisson.from_formula(terms, women.assign(year=year + x)).fit()
        for x in (2000, -12)
    )
    at_2012 = 2012.0 ** np.arange(4)
    assert raw.t_test(at_2012).sd.item() == approx(centred.bse["Intercept"], rel=1e-6)
    assert raw.cov_params(r_matrix=at_2012) == approx(
        centred.bse["Intercept"] ** 2, rel=1e-6
    )
    tests = [x.wald_test(np.eye(4)[1:]) for x in (raw, centred)]
    assert (tests[0].statistic, tests[0].df_denom) == approx(
        (tests[1].statistic, 3), rel=1e-6
    )


def test_a_wald_test_with_a_given_covariance_does_not_depend_on_units(women):
    plain, scaled = (
        fs.Poisson.from_formula(FORMULA, women.assign(age=women.age * unit)).fit()
        for unit in (1, 1e9)
    )
    found = scaled.wald_test(np.eye(3)[1:], cov_p=scaled.cov_params().to_numpy())
    assert found.statistic == approx(plain.wald_test(np.eye(3)[1:]).statistic)


def test_the_shape_is_tested_against_1(women):
    result = fs.GammaCount(np.random.default_rng(0).poisson(3, 500)).fit()
    z = (result.params["shape"] - 1) / result.bse["shape"]
    assert result.pvalues["shape"] == approx(2 * stats.norm.sf(abs(z)))


def test_a_mixture_on_its_boundary_does_not_take_alpha_as_known():
    y = np.arange(40)

    def mass(v):
        low, high = (
            stats.nbinom.pmf(y, 1 / alpha, 1 / (1 + alpha * np.exp(log_mu)))
            for alpha, log_mu in ((v[1], v[0]), (v[2], v[0] + v[3]))
        )
        return (1 - v[4]) * low + v[4] * high

    # A little less spread than a Poisson's puts alpha_low at 0.
    counts = 3000 * (stats.binom.pmf(y, 60, 0.035) + stats.nbinom.pmf(y, 20, 0.73)) / 2
    result = fit_quietly(fs.NBMixture(y, freq_weights=counts))
    assert result.boundary == ("alpha_low",)
    point = result.params.to_numpy() + 1e-4 * np.eye(5)[1]
    slopes = np.array(
        [(mass(point + h) - mass(point - h)) / 1e-4 for h in 5e-5 * np.eye(5)]
    )
    expected = np.sqrt(np.diag(np.linalg.inv(3000 * slopes / mass(point) @ slopes.T)))
    assert_allclose(result.bse.drop("alpha_low"), np.delete(expected, 1), rtol=0.01)
    assert np.isnan(result.bse["alpha_low"])
    variance = (
        slopes[:, 0]
        @ np.linalg.inv(3000 * slopes / mass(point) @ slopes.T)
        @ slopes[:, 0]
    )
    se = result.get_prediction(which="prob-zero").se.iloc[0]
    assert se == approx(np.sqrt(variance), rel=0.01)


def test_births_in_no_time_warn(women):
    result = fs.HurdleNB.from_formula("y ~ 1", women, exposure="years").fit()
    with pytest.warns(fs.DataWarning, match="exposure of 0"):
        result.predict({"years": [0]})


@pytest.mark.filterwarnings("error:.*That biases the estimates")
def test_a_small_open_class_warns_if_it_biases_a_classical_estimate():
    mass = 0.95 * stats.nbinom.pmf(range(10), 3, 3 / 6.5) + 0.05 * np.eye(10)[0]
    shares = np.append(mass, 1 - mass.sum())
    with pytest.warns(fs.DataWarning, match=r"3\.4% .* sterile_fraction is 0\.05 "):
        fs.classical.waller(table(5000 * shares, open_last=True))
    longer = table(5000 * stats.nbinom.pmf(range(25), 3, 3 / 6.5), open_last=True)
    assert "is treated as exactly 24" in str(fs.classical.moments(longer).summary())


def test_shares_warn_outside_the_models_too():
    first, second = table([10, 20, 40, 30]), table([12.5, 30, 32.5, 25])
    for call in (
        lambda: fs.groups.mean_test(first, second),
        lambda: fs.groups.pool([first, second]),
        lambda: fs.groups.statistics([first, second]),
        lambda: fs.classical.statistics(first),
    ):
        with pytest.warns(fs.DataWarning, match="look like shares"):
            call()
