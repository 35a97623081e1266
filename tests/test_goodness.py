"""Tests of fit and measures of shape."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import famsize as fs
from famsize._postestimation.hypothesis import weighted_chi2_sf
from famsize._postestimation.resampling import simulated_samples
from tests.support import (
    MODELS,
    TRUNCATED,
    fit_quietly,
    fit_table,
    label,
    simulate,
    table,
    table_model,
)

REED = fs.datasets.load("reed_1965")


@pytest.mark.parametrize("df", [1, 2, 7, 300])
@pytest.mark.parametrize("tail", [0.999, 0.5, 0.05, 1e-9, 1e-200])
def test_equal_weights_give_the_chi_square(df, tail):
    x = 0.3 * stats.chi2.isf(tail, df)
    assert weighted_chi2_sf(x, np.full(df, 0.3)) == pytest.approx(tail, rel=1e-9, abs=0)


@pytest.mark.parametrize("weight", [1e-5, 0.2, 9.0])
@pytest.mark.parametrize("x", [0.5, 8.0, 60.0])
def test_unequal_weights_give_the_convolution(weight, x):
    def given(z):
        return 2 * stats.norm.pdf(z) * stats.chi2.sf(x - weight * z * z, 4)

    kink = min(np.sqrt(x / weight), 11)
    expected = integrate.quad(given, 0, 12, points=[kink], epsabs=0)[0]
    found = weighted_chi2_sf(x, np.array([1, 1, 1, 1, weight]))
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_fit_to_the_very_cells_needs_no_adjustment():
    result = fit_table(fs.ZINB, REED, censor_at=9)
    test, cells = result.chi2_test(), result.frequency_table()
    scipy = stats.chisquare(cells.observed, cells.expected, ddof=3)
    assert (test.statistic, test.pvalue) == pytest.approx(tuple(scipy))
    assert test.df == 6
    assert test.adjusted_pvalue == pytest.approx(test.pvalue, rel=1e-8)


def test_a_boundary_parameter_uses_no_degree_of_freedom():
    zinb, nb = (
        fit_table(m, "patna_1955_male_births").chi2_test() for m in (fs.ZINB, fs.NB)
    )
    assert (zinb.statistic, zinb.df) == pytest.approx((nb.statistic, nb.df))


@pytest.mark.parametrize("seed", range(12))
def test_default_cells_all_expect_five(seed):
    rng = np.random.default_rng(seed)
    k, mean, n = rng.uniform(1, 20), rng.choice([3, 9, 40]), rng.choice([60, 300])
    sizes = rng.negative_binomial(k, k / (k + mean), n)
    cells = fit_quietly(fs.NB(sizes)).chi2_test().table
    assert cells.expected.min() >= 5
    assert cells[["observed", "expected"]].sum().tolist() == pytest.approx([n, n])


def test_the_law_with_covariates_is_moores():
    data = simulate(3, n=400)
    result = fs.ZINB.from_formula("y ~ x | urban", data, exposure="years").fit()
    test, params = result.chi2_test(pool_from=5), result.params.to_numpy()

    def mass(vector):
        sterile = 1 / (1 + np.exp(-vector[0] - vector[1] * data.urban.to_numpy()))
        mu = (data.years * np.exp(vector[2] + vector[3] * data.x)).to_numpy()
        sizes = np.arange(150)[:, None]
        nb = stats.nbinom.pmf(sizes, 1 / vector[4], 1 / (1 + vector[4] * mu))
        return (1 - sterile) * nb + sterile * (sizes == 0)

    def pooled(array):
        return np.add.reduceat(array, np.arange(6))

    p = mass(params)
    slopes = approx_fprime(params, lambda v: mass(v).ravel(), centered=True).reshape(
        150, 400, 5
    )
    information = np.einsum("sia,sib,si->ab", slopes, slopes, 1 / p)
    cells, moves = pooled(p), pooled(slopes).sum(axis=1)
    expected = cells.sum(axis=1)
    covariance = np.diag(expected) - cells @ cells.T
    covariance -= moves @ np.linalg.solve(information, moves.T)
    weights = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(expected, expected)))
    assert test.df == pytest.approx(weights.sum(), rel=1e-6)
    draws = np.random.default_rng(0).chisquare(1, (200_000, 6)) @ weights
    assert test.pvalue == pytest.approx(np.mean(draws > test.statistic), abs=0.004)


def test_the_adjusted_pvalue_holds_its_size_for_riders_method():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(150):
        sizes = fs.simulate_families(4000, 3, 0.5, 0.3, rng=rng).children
        test = fs.classical.rider(sizes.value_counts()).chi2_test()
        rejections.append(test.adjusted_pvalue)
    assert stats.kstest(rejections, "uniform").pvalue > 0.01


def test_ks_statistic_counts_the_gap_beyond_the_largest_family():
    result = fit_table(fs.Poisson, table([120, 120, 160]))
    gaps = np.array([0.3, 0.6, 1.0]) - stats.poisson.cdf([0, 1, 2], 1.1)
    test = result.ks_test(n_boot=0)
    assert test.statistic == pytest.approx(np.abs(gaps).max())
    assert np.isnan(test.pvalue)
    assert test.critical_values[0.05] == pytest.approx(0.068)


def test_ks_pvalue_is_that_of_a_bootstrap_written_by_hand():
    rng = np.random.default_rng(5)
    sizes = rng.poisson(2.5, 200)

    def gap(sample):
        observed = np.cumsum(np.bincount(sample, minlength=30)) / 200
        return np.abs(observed - stats.poisson.cdf(range(30), sample.mean())).max()

    gaps = [gap(rng.poisson(sizes.mean(), 200)) for _ in range(4000)]
    expected = np.mean(np.array(gaps) >= gap(sizes))
    found = fs.Poisson(sizes).fit().ks_test(600, rng=0).pvalue
    assert found == pytest.approx(expected, abs=3.3 * np.sqrt(0.25 / 520))


def test_ks_rejects_a_wrong_model_that_the_classical_value_lets_pass():
    test = fs.classical.zinb_moments(fs.datasets.load("up_nfhs3_total")).ks_test(199, 0)
    assert test.statistic < test.critical_values[0.05]
    assert test.pvalue < 0.02


@pytest.mark.parametrize("cls", MODELS)
def test_a_table_and_its_rows_give_the_same_checks(cls):
    rows = simulate(1, n=400).query("y > 0" if cls in TRUNCATED else "y >= 0")
    rows = rows.assign(c=label(rows.y))
    cells = rows.groupby(["c", "urban"]).size().reset_index(name="n")
    a = fit_quietly(cls.from_formula("c ~ urban", rows))
    b = fit_quietly(cls.from_formula("c ~ urban", cells, freq_weights="n"))
    for check in (lambda r: r.chi2_test(), lambda r: r.ks_test(15, rng=2)):
        assert (check(a).statistic, check(a).pvalue) == pytest.approx(
            (check(b).statistic, check(b).pvalue)
        )
    pd.testing.assert_frame_equal(a.parity_progression(), b.parity_progression())


@pytest.mark.parametrize("cls", MODELS)
@pytest.mark.parametrize("open_class", ["censor", "lower"])
def test_simulated_samples_follow_the_fit_and_are_recorded_alike(cls, open_class):
    data = pd.DataFrame(
        {"c": ["0", "1", "2-3", "4", "5+"], "n": [3e5, 2e5, 3e5, 1e5, 2e5]}
    )
    options = {"drop_zeros": cls in TRUNCATED, "open_class": open_class}
    result = fit_quietly(cls.from_formula("c ~ 1", data, freq_weights="n", **options))
    real = result._fit.spec.sample.aggregated
    [(rows, _)] = simulated_samples(result._fit, real, 1, np.random.default_rng(0), "")
    assert set(zip(rows.lower, rows.upper, strict=True)) == set(
        zip(real.lower, real.upper, strict=True)
    )
    drawn = pd.Series(rows.weights).groupby(rows.lower).sum()
    assert stats.chisquare(drawn, result.frequency_table().expected).pvalue > 0.001


@pytest.mark.parametrize("method", ["likelihood", "rider", "zinb_moments"])
def test_progression_and_tails_are_those_of_the_fitted_law(method):
    if method == "likelihood":
        result = fit_table(fs.ZINB, REED)
        k, p = result.nb_params().estimate[["k", "p"]]
        fertile = 1 - result.sterile_fraction().estimate
    else:
        result = getattr(fs.classical, method)(REED)
        k, p, fertile = result.k, result.p, 1 - result.sterile_fraction
    reach = np.append(1, fertile * stats.nbinom.sf(np.arange(40), k, p))
    ratios = result.parity_progression()
    assert ratios.index[-1] == "14"
    np.testing.assert_allclose(ratios.fitted, reach[1:16] / reach[:15])
    assert ratios.observed[["0", "1"]].tolist() == pytest.approx(
        [1879 / 2393, 1485 / 1879]
    )
    tail = result.tail_probability(3, given=1)
    assert tail.tolist() == pytest.approx([1094 / 1879, reach[3] / reach[1]])
    inside_the_open_class = result.tail_probability(40)
    assert np.isnan(inside_the_open_class.observed)
    assert inside_the_open_class.fitted == pytest.approx(reach[40], rel=1e-6)


def test_indices_of_a_poisson_are_one_and_zero():
    sizes = np.random.default_rng(0).poisson(2, 300)
    indices = fs.Poisson(sizes).fit().indices()
    assert indices.fitted.iloc[-2:].tolist() == pytest.approx([1, 0], abs=1e-9)
    observed = [
        sizes.var(ddof=1) / sizes.mean(),
        1 + np.log(np.mean(sizes == 0)) / sizes.mean(),
    ]
    assert indices.observed.iloc[-2:].tolist() == pytest.approx(observed)


def test_indices_score_an_open_class_alike_in_both_columns():
    shares = stats.nbinom.pmf(range(4), 3, 0.5)
    exact = table(1e9 * np.append(shares, 1 - shares.sum()), open_last=True)
    indices = fit_table(fs.NB, exact).indices()
    np.testing.assert_allclose(indices.observed, indices.fitted, rtol=1e-7)


def test_fitted_variance_includes_that_between_families(women):
    result = fs.ZINB.from_formula("y ~ x | urban", women).fit()
    variance = result.predict(which="var").mean() + result.predict().var(ddof=0)
    assert result.indices().fitted["variance"] == pytest.approx(variance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.chi2_test(3), "no degrees of freedom"),
        (lambda r: r.chi2_test(2.5), "pool_from"),
        (lambda r: r.ks_test(-1), "n_boot"),
        (lambda r: r.ks_test(9, rng="seed"), "rng"),
        (lambda r: r.tail_probability(1, given=3), "size must lie"),
        (lambda r: r.yule_rate(0), "exposure"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit_table(fs.ZINB, REED))


def test_a_fit_that_did_not_converge_is_not_checked():
    with pytest.warns(ConvergenceWarning):
        result = table_model(fs.ZINB, REED).fit(maxiter=1)
    with pytest.raises(ValueError, match="did not converge"):
        result.chi2_test()
