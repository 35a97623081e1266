"""The classical estimators: exactness, refusals, input and uncertainty."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import famsize as fs
from famsize import classical
from tests.support import fit_table, table

SPLITTING = ["rider", "waller", "zinb_moments", "brass", "cohen"]
METHODS = ["moments", *SPLITTING]
REED = fs.datasets.load("reed_1965")
NIGER = fs.datasets.load("dhs_niger")


def population(k, p, sterile=0.0, total=1.0):
    shares = (1 - sterile) * stats.nbinom.pmf(np.arange(1500), k, p)
    shares[0] += sterile
    return pd.Series(total * shares)


def estimate(method, data, exact=False):
    options = {"ddof": 0} if exact and method in ("brass", "cohen") else {}
    return getattr(classical, method)(data, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "p"), [(0.3, 0.1), (2.5, 0.44), (14, 0.7), (400, 0.99)])
def test_exact_frequencies_give_the_true_parameters(method, k, p):
    sterile = 0.0 if method == "moments" else 0.07
    result = estimate(method, population(k, p, sterile, 1000.5), exact=True)
    assert (result.k, result.p) == pytest.approx((k, p), rel=1e-8)
    law = stats.nbinom(k, p)
    assert (result.mean, result.variance) == pytest.approx(law.stats(), rel=1e-8)
    assert result.prob_zero == pytest.approx(law.pmf(0), rel=1e-8)
    if sterile:
        assert result.sterile_fraction == pytest.approx(sterile, rel=1e-7)
    assert result.chi2_test().statistic == pytest.approx(0, abs=1e-9)
    assert result.ks_test(0).statistic == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_census_of_billions_does_not_overflow(method):
    jordan = fs.datasets.load("jordan_1994")
    huge = jordan.assign(families=jordan.families * 10**7)
    small, large = (estimate(method, t, exact=True).estimates() for t in (jordan, huge))
    rows = ["k", "p", "sterile_fraction"]
    np.testing.assert_allclose(large.estimate[rows], small.estimate[rows], rtol=1e-10)
    np.testing.assert_allclose(large.se[rows] * 10**3.5, small.se[rows], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "families",
    [
        [150, 180, 420, 180, 50, 15, 5],
        stats.binom.pmf(range(9), 8, 0.4) * 900,
        stats.poisson.pmf(range(60), 3) * 900,
        # The one large family gives Rider's formula a k above 0.
        [5, 30, 900, 30, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
        [3, 40],
    ],
)
def test_under_dispersed_tables_are_refused(method, families):
    with pytest.raises(ValueError, match=f"{method} has no solution.*not over-disp"):
        estimate(method, table(families))


@pytest.mark.parametrize(
    ("method", "data", "reason"),
    [
        ("rider", fs.datasets.load("patna_working"), r"k = -54\.65 and p = 1\.083"),
        ("waller", {1: 900, 2: 50, 60: 5}, "tail is longer"),
        ("cohen", {0: 9, 2: 50, 3: 20, 12: 20}, "families with one child"),
        ("brass", {1: 900, 2: 50, 60: 5}, "share with one child gives k = -"),
        ("brass", population(3, 0.5), "not shares"),
        ("rider", {0: 10}, "no family has children"),
        ("moments", NIGER, "no zero class"),
        ("zinb_moments", NIGER, "no zero class"),
        ("waller", {"0": 5, "1": 9, "2-4": 20}, "the class '2-4'"),
        ("waller", {"1": 9, "2": 20, "2+": 40, "3": 20}, "overlap"),
        ("waller", {1: 9, 2: -1}, "not negative"),
        ("waller", {1.5: 9}, "whole number"),
        ("waller", [5, 9, 3], "value_counts"),
        ("waller", pd.DataFrame({"n": [1], "w": [2]}), "set_index"),
        ("waller", pd.Series([2, 0, 3, 1] * 50), "one row per family"),
    ],
)
def test_refusals_give_the_reason(method, data, reason):
    with pytest.raises(ValueError, match=reason):
        estimate(method, data)


def test_every_form_of_a_table_is_the_same_table():
    sizes = np.repeat(np.arange(16), REED.families)
    forms = [
        REED.sample(frac=1, random_state=0),
        REED.set_index("children").families,
        dict(enumerate(REED.families)),
        REED.to_dict("list"),
        pd.Series(sizes).value_counts(),
        pd.DataFrame({"children": sizes, "families": 1}),
        dict(zip(REED.children, REED.families, strict=True)) | {"Total": 2393},
    ]
    for form in forms:
        assert classical.waller(form).k == pytest.approx(2.76683, abs=1e-5)


@pytest.mark.parametrize("method", ["rider", "waller", "brass", "cohen"])
def test_without_a_zero_class_only_the_sterile_are_unknown(method):
    whole, mothers = estimate(method, REED), estimate(method, REED[1:])
    assert (mothers.k, mothers.n_fertile) == pytest.approx((whole.k, whole.n_fertile))
    assert np.isnan([mothers.sterile_count, mothers.sterile_fraction]).all()
    frequencies = mothers.frequency_table()
    assert frequencies.index[0] == "1"
    assert frequencies.expected.sum() == pytest.approx(1879)
    with pytest.raises(ValueError, match="no sterile fraction"):
        mothers.childless()


@pytest.mark.parametrize("method", SPLITTING)
def test_a_negative_sterile_fraction_is_kept_with_a_warning(method):
    with pytest.warns(fs.DataWarning, match="negative") as caught:
        result = estimate(method, population(3, 0.5, -0.05, 2000), exact=True)
    assert caught[0].filename == __file__
    assert result.sterile_fraction == pytest.approx(-0.05)
    assert "negative" in str(result.summary())
    assert result.ks_test(20, rng=0).pvalue == 1


@pytest.mark.parametrize(
    "use", [classical.waller, classical.statistics, fs.sexes.implied_correlation]
)
def test_a_large_open_class_warns(use):
    with pytest.warns(
        fs.DataWarning, match=r"8\+ \(7% of families\) is treated as exactly 8"
    ):
        use(table([*REED.families[:8], 167], open_last=True))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (NIGER.families, "row numbers"),
        (REED.assign(families=REED.families / 23.93), "look like shares"),
        (REED[2:], "starts at 2"),
    ],
)
def test_a_table_that_may_not_be_what_it_seems_warns(data, message):
    with pytest.warns(fs.DataWarning, match=message):
        classical.waller(data)


@pytest.mark.parametrize("start", ["moments", "rider"])
def test_wallers_history_is_the_iteration(start):
    result = classical.waller(REED, start=start)
    history = result.history
    assert history.k[0] == pytest.approx(
        {"moments": 1.89038, "rider": 3.85752}[start], abs=1e-5
    )
    for step in (1, 2, 7):
        completed = [history.fertile_childless[step - 1], *REED.families[1:]]
        mean = np.average(range(16), weights=completed)
        variance = np.cov(range(16), aweights=completed, ddof=0)
        assert history.p[step] == pytest.approx(mean / variance)
        assert history.k[step] == pytest.approx(mean**2 / (variance - mean))
    assert history.k.iloc[-1] == pytest.approx(result.k, rel=1e-9)


def test_waller_reaches_its_limit_when_a_start_does_not_exist():
    working = fs.datasets.load("patna_working")
    result = classical.waller(working)
    assert result.history.k.iloc[-1] == pytest.approx(result.k, rel=1e-7)
    assert "nearest Poisson" in str(result.summary())
    with pytest.raises(ValueError, match="start='moments'"):
        classical.waller(working, start="rider")


@pytest.mark.parametrize("method", METHODS)
def test_delta_errors_are_the_spread_of_resampled_estimates(method):
    result = estimate(method, population(4, 0.55, 0.1 * (method != "moments"), 2e5))
    delta = result.estimates()
    boot = result.estimates(method="bootstrap", nrep=1500, rng=1)
    # Four times the Monte Carlo error of a standard deviation.
    np.testing.assert_allclose(boot.se, delta.se, rtol=4 / np.sqrt(3000))
    gaps = (boot[["lower", "upper"]] - delta[["lower", "upper"]]).div(delta.se, axis=0)
    assert gaps.abs().max(axis=None) < 0.3


def test_the_error_of_the_mean_is_the_textbook_one():
    result = classical.moments(population(3, 0.5, total=800))
    assert result.estimates().se["mean"] == pytest.approx(np.sqrt(6 / 800))


def test_moment_efficiency_is_fishers_series():
    # Fisher (1941), in terms of q: 1 / E = 1 + 2 sum q^(j-1) j! / ((j+1) (k+2)..(k+j)).
    k, q = 3.0, 0.6
    terms = [
        np.prod([q * i / (k + i) for i in range(2, j + 1)]) / (j + 1)
        for j in range(2, 200)
    ]
    efficiency = classical.moments(population(k, 1 - q, total=500)).efficiency()
    assert efficiency[["k", "joint"]].tolist() == pytest.approx(
        [1 / (1 + 2 * sum(terms))] * 2, rel=1e-6
    )


@pytest.mark.parametrize("method", ["rider", "waller", "brass", "cohen"])
def test_efficiency_is_the_ratio_to_the_likelihoods_variance(method):
    mothers = population(4, 0.48, total=5000)[1:120]
    result = estimate(method, mothers, exact=True)
    best = fs.ZTNB(mothers.index, freq_weights=mothers.to_numpy()).fit().nb_params().se
    ratios = (best / result.estimates().se)[["k", "p"]] ** 2
    np.testing.assert_allclose(result.efficiency()[["k", "p"]], ratios, rtol=1e-5)
    assert (ratios < 1).all()


def test_resamples_with_no_solution_are_counted():
    result = classical.brass(fs.datasets.load("patna_working"))
    with pytest.warns(fs.DataWarning, match="no solution in"):
        boot = result.estimates(method="bootstrap", nrep=100, rng=0)
    assert 10 < boot.attrs["n_failed"] < 70


def test_compare_sets_every_method_beside_the_likelihood():
    both = classical.compare(REED, pool_from=13)
    assert both.estimates.index.tolist() == [*METHODS, "NB", "ZINB"]
    fractions = both.estimates.sterile_fraction
    assert fractions[["waller", "ZINB"]].tolist() == pytest.approx(
        [0.1096, 0.09974], abs=5e-5
    )
    assert both.estimates.chi2["rider"] == pytest.approx(42.44679)
    np.testing.assert_allclose(both.frequencies.sum(), 2393)
    expected = fit_table(fs.ZINB, REED).frequency_table(pool_from=13).expected
    np.testing.assert_allclose(both.frequencies.ZINB, expected)
    assert "0.1096" in repr(both)
    assert "0.1096" in both._repr_html_()


def test_compare_keeps_a_failed_method_with_its_reason():
    both = classical.compare(fs.datasets.load("patna_working"), open_class="lower")
    assert both.estimates.k["ZTNB"] == pytest.approx(116.9361, abs=1e-3)
    assert "-54.65" in both.estimates.note["rider"]
    assert both.frequencies.rider.isna().all()


def test_results_survive_pickling():
    result = classical.waller(REED)
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
