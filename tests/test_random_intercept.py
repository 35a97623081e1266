"""Random intercepts, against dense numerical integration with SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from statsmodels.tools.numdiff import approx_fprime

import famsize as fs
from tests.support import (
    TWO_PART,
    VARIANTS,
    bounds,
    fit_quietly,
    label,
    reference_probability,
    simulate,
    smallest,
    with_options,
)

GRID = np.linspace(-9, 9, 181)
LOG_PRIOR = stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])
NAMED = {cls.__name__: cls for cls in VARIANTS}
CASES = [
    *((cls, "count") for cls in (fs.Poisson, fs.ZTNB, fs.ZINB, fs.HurdleNB)),
    *((cls, "count") for cls in (fs.ZIGammaCount, NAMED["StoppingZIP"])),
    *((NAMED[name], "count") for name in ("VaryingZINB", "AboveTwoZTP")),
    *((cls, "zero") for cls in (fs.ZIP, NAMED["ProbitZINB"], NAMED["CLogLogHurdle"])),
]


def villages(seed=0, groups=30, size=25, count_sd=0.3, zero_sd=0.0, sterile=-1.3):
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(groups), size)
    own = rng.normal(size=groups)[village]
    data = pd.DataFrame(
        {"village": village, "x": rng.normal(size=len(village)).round(1)}
    )
    data = data.assign(urban=village % 2, years=rng.integers(2, 6, len(village)) / 3)
    mu = data.years * np.exp(1.2 + 0.2 * data.x - 0.3 * data.urban + count_sd * own)
    births = rng.poisson(mu * rng.gamma(8, 1 / 8, len(mu)))
    return data.assign(
        y=births * (rng.random(len(mu)) > expit(sterile + zero_sd * own))
    )


def build(cls, part, data, **options):
    terms = {"count": "x + urban", "zero": "urban"}
    terms[part] += " + (1 | village)"
    formula = "y ~ " + " | ".join([*terms.values()][: 1 + (cls in TWO_PART)])
    return cls.from_formula(formula, data, exposure="years", **options)


def joint(cls, part, data, params):
    """Give log P(a village's sizes, z) on the grid, with a row for each village."""
    name = "Intercept" if part == "count" else params.index[0]
    lower, upper = bounds(data.y)
    columns = []
    for z in GRID:
        shifted = params.copy()
        shifted[name] += params.iloc[-1] * z
        with np.errstate(divide="ignore"):
            logs = np.log(reference_probability(cls, data, shifted, lower, upper))
        columns.append(np.bincount(data.village, logs))
    return np.transpose(columns) + LOG_PRIOR


@pytest.fixture(scope="module", params=["count", "zero"])
def fitted(request):
    part = request.param
    data = villages(**({"count_sd": 0, "zero_sd": 1} if part == "zero" else {}))
    return part, data, build(fs.ZINB, part, data).fit()


@pytest.mark.parametrize(("cls", "part"), CASES)
def test_the_maximum_and_its_derivatives(cls, part):
    sds = {"count_sd": 0.3 * (part == "count"), "zero_sd": 1.0 * (part == "zero")}
    data = villages(1, 14, 20, **sds, sterile=-1 if cls in TWO_PART else -9)
    data = data[data.y >= smallest(cls)]
    data = data.assign(y=label(data.y))
    model = build(cls, part, data)
    result = fit_quietly(model)
    assert result.converged
    assert result.params.index[-1].endswith("sd_village")
    by_village = logsumexp(joint(cls, part, data, result.params), axis=1)
    assert result.llf == approx(by_village.sum(), abs=1e-6)
    assert_allclose(model.loglikeobs(result.params), by_village, atol=1e-6)
    free = result.bse.notna().to_numpy()
    assert_allclose(model.score(result.params)[free], 0, atol=1e-4)
    information = -model.hessian(result.params)[free][:, free]
    assert_allclose(result.bse[free], np.diag(np.linalg.inv(information)) ** 0.5, 1e-4)
    near = result.params.to_numpy() + 0.03
    for exact, function in ((model.score, model.loglike), (model.hessian, model.score)):
        numerical = approx_fprime(near, function, 1e-4, centered=True)
        assert_allclose(exact(near), numerical, rtol=1e-4, atol=2e-3)


def test_the_random_effects_are_the_posterior_moments(fitted):
    part, data, result = fitted
    logs = joint(fs.ZINB, part, data, result.params)
    posterior = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    intercepts = result.params.iloc[-1] * GRID
    means = posterior @ intercepts
    expected = np.c_[means, np.sqrt(posterior @ intercepts**2 - means**2)]
    assert_allclose(result.random_effects[["estimate", "se"]], expected, atol=1e-6)
    ax = fs.plots.random_effects(result, ax=Figure().add_subplot())
    assert_allclose(ax.lines[0].get_xdata(), np.sort(means), atol=1e-6)


def test_predictions_average_over_the_intercept_or_use_the_groups_own(fitted):
    part, data, result = fitted
    params, name = (
        result.params,
        "Intercept" if part == "count" else "inflate_Intercept",
    )
    new = data.iloc[[0, 30, 60]].assign(village=[0, 1, 999])

    def given(intercept, size):
        shifted = params.copy()
        shifted[name] += intercept
        return reference_probability(
            fs.ZINB, new, shifted, np.array(size), np.array(size)
        )

    sizes = np.arange(120)[:, None]
    table = sum(
        np.exp(w) * given(params.iloc[-1] * z, sizes)
        for z, w in zip(GRID, LOG_PRIOR, strict=True)
    )
    assert_allclose(result.predict(new, "prob", range(12)).T, table[:12], rtol=1e-9)
    assert_allclose(result.predict(new), sizes[:, 0] @ table, rtol=1e-7)
    assert_allclose(result.predict(new.drop(columns="village")), result.predict(new))
    assert_allclose(result.get_distribution(new).sf(3), 1 - table[:4].sum(axis=0))
    own = result.predict(new, "prob-zero", conditional=True).to_numpy()
    effects = result.random_effects.estimate
    assert_allclose(
        own, [given(effects[0], 0)[0], given(effects[1], 0)[1], table[0, 2]]
    )
    expected = result.predict(which="prob", y_values=range(5)).sum()
    assert_allclose(result.frequency_table().expected[:5], expected)


def test_the_errors_of_predictions_and_effects(fitted):
    _, data, result = fitted
    model, params, new = result.model, result.params.to_numpy(), data.iloc[[0, 30]]
    slopes = approx_fprime(params, lambda p: model.predict(p, new), centered=True)
    expected = np.diag(slopes @ result.cov_params() @ slopes.T) ** 0.5
    assert_allclose(result.get_prediction(new).se, expected, rtol=1e-5)
    assert result.get_margeff().margeff["x"] == approx(
        result.params.x * result.predict().mean()
    )
    own = result.get_prediction(new[:1], conditional=True)
    average = result.get_prediction(new.iloc[[0, 0]], conditional=True, average=True)
    assert_allclose(average.summary_frame(), own.summary_frame())


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # From SLSQP.
def test_the_sterile_fraction_with_an_intercept_in_the_zero_part():
    data = villages(count_sd=0, zero_sd=1)
    result = fs.ZINB.from_formula("y ~ x | (1 | village)", data, exposure="years").fit()

    def average(params):
        return np.exp(LOG_PRIOR) @ expit(params[0] + params[-1] * GRID)

    params = result.params.to_numpy()
    slope = approx_fprime(params, average, centered=True)
    estimate, se, lower, upper = result.sterile_fraction()
    assert (estimate, se) == approx(
        (average(params), np.sqrt(slope @ result.cov_params() @ slope))
    )
    for limit in (lower, upper):
        assert 2 * (result.llf - constrained_maximum(result, average, limit)) == approx(
            3.8415, abs=2e-3
        )
    table, effects = result.sterile_fraction(by="village"), result.random_effects
    assert_allclose(table.estimate, expit(params[0] + effects.estimate))
    observed = data.y.eq(0).groupby(data.village).mean()
    assert table.estimate.std() < observed.std()
    assert np.all((table.lower < table.estimate) & (table.estimate < table.upper))
    own = result.get_prediction(data[::25], "prob-sterile", conditional=True)
    assert_allclose(table, own.summary_frame(), rtol=1e-6)
    assert_allclose(
        result.childless("village").families.groupby(level=0).sum(), 25 * observed
    )


def constrained_maximum(result, function, value):
    best = minimize(
        lambda p: -result.model.loglike(p),
        result.params.to_numpy(),
        jac=lambda p: -result.model.score(p),
        method="SLSQP",
        bounds=[(None, None)] * 3 + [(0.01, None)] * 2,
        constraints={"type": "eq", "fun": lambda p: function(p) - value},
        tol=1e-8,
    )
    return -best.fun


def test_a_table_equals_its_rows():
    data = villages()
    table = data.groupby(["village", "urban", "y"], as_index=False).size()
    formula = "y ~ urban + (1 | village)"
    rows = fs.ZINB.from_formula(formula, data).fit()
    counted = fs.ZINB.from_formula(formula, table, freq_weights="size").fit()
    for statistic in (
        lambda x: x.cov_params(),
        lambda x: x.random_effects,
        lambda x: x.sterile_fraction(),
        lambda x: x.sterile_bounds(),
        lambda x: [x.llf, x.aic, x.chi2_test().pvalue],
        lambda x: x.bootstrap(3, rng=0).params,
    ):
        assert_allclose(statistic(counted), statistic(rows), rtol=1e-6, atol=1e-9)


def test_a_census_of_large_districts():
    """With so many women, the intercepts are known, and sd is their spread."""
    intercepts = np.random.default_rng(0).normal(1, 0.2, 12)
    families = 1e7 * stats.poisson.pmf(np.arange(30), np.exp(intercepts)[:, None])
    table = pd.DataFrame(families.round()).stack().rename_axis(["district", "y"])
    result = fs.Poisson.from_formula(
        "y ~ (1 | district)", table.reset_index(name="n"), freq_weights="n"
    ).fit()
    sd = intercepts.std()
    assert_allclose(result.params, [intercepts.mean(), sd], rtol=1e-4)
    assert_allclose(result.bse, [sd / 12**0.5, sd / 24**0.5], rtol=1e-3)


def test_a_standard_deviation_of_zero_is_the_model_without_it():
    one = villages(groups=1, size=120)
    data = pd.concat([one.assign(village=i) for i in range(8)], ignore_index=True)
    simple = fs.ZINB.from_formula("y ~ x", data).fit()
    with pytest.warns(fs.BoundaryWarning, match="sd_village is 0"):
        result = fs.ZINB.from_formula("y ~ x + (1 | village)", data).fit()
    assert (result.boundary, result.llf) == (("sd_village",), approx(simple.llf))
    assert_allclose(result.bse[:-1], simple.bse, rtol=1e-6)
    assert fs.lr_test(simple, result).pvalue == 1
    lower, upper = result.conf_int(method="profile", cols="sd_village").iloc[0]
    best = minimize(
        lambda p: -result.model.loglike([*p, upper]),
        simple.params,
        method="Nelder-Mead",
        tol=1e-5,
    )
    assert (lower, 2 * (result.llf + best.fun)) == approx((0, 3.8415), abs=2e-3)


def test_nobody_sterile_leaves_the_zero_parts_intercept_at_zero():
    data = villages(count_sd=0, sterile=-30).query("y > 0 or index % 3 == 0")
    with pytest.warns(fs.BoundaryWarning):
        result = fs.ZINB.from_formula("y ~ x | (1 | village)", data).fit()
    assert result.boundary == ("inflate_sd_village", "sterile")
    assert result.llf == approx(fs.NB.from_formula("y ~ x", data).fit().llf)
    # With a large sd, whole villages could be sterile, and 0 of the 30 are.
    assert 0 < result.sterile_fraction()["upper"] < 1 - np.exp(-3.8415 / 2 / 30)


def test_the_likelihood_ratio_test_is_half_and_half(fitted):
    _, data, result = fitted
    simple = fs.ZINB.from_formula("y ~ x + urban | urban", data, exposure="years").fit()
    test = fs.lr_test(simple, result)
    assert test.pvalue == approx(stats.chi2.sf(2 * (result.llf - simple.llf), 1) / 2)
    assert fs.lr_test(simple, result, n_boot=2, rng=0).pvalue == approx(1 / 3)


def test_simulated_families_share_their_groups_intercept():
    data = villages(groups=40, size=50, sterile=-30)
    result = fs.Poisson.from_formula("y ~ (1 | village)", data).fit()
    mean, sd = result.predict().iloc[0], result.params.sd_village
    means = result.simulate(60, rng=0).groupby(data.village).mean().to_numpy()
    assert means.mean() == approx(mean, rel=0.02)
    assert means.var() == approx(mean**2 * np.expm1(sd**2) + mean / 50, rel=0.1)
    for kind in ("case", "parametric"):
        assert_allclose(
            result.bootstrap(60, rng=0, kind=kind).bse, result.bse, rtol=0.3
        )


def test_cluster_robust_errors_are_the_sandwich_of_the_groups_scores(fitted):
    _, _, result = fitted
    robust = result.model.fit(cov_type="cluster", cov_kwds={"groups": "village"})
    changes = result.model.score_obs(result.params) @ result.cov_params().to_numpy()
    assert_allclose(
        robust.bse, np.sqrt(np.sum(changes**2, axis=0) * 30 / 29), rtol=1e-4
    )


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(fitted, remove_data):
    _, data, result = fitted
    again = pickle.loads(pickle.dumps(result))
    if remove_data:
        again.remove_data()
    assert str(again.summary()) == str(result.summary())
    pd.testing.assert_frame_equal(again.random_effects, result.random_effects)
    assert_allclose(
        *(x.get_prediction(data[:30], conditional=True).se for x in (again, result))
    )


def test_a_missing_group_is_dropped():
    data = villages().astype({"village": object})
    data.loc[3, "village"] = None
    result = fs.NB.from_formula("y ~ (1 | village)", data).fit()
    assert "Dropped 1 row with missing values in village" in str(result.summary())


@pytest.mark.parametrize(
    ("cls", "formula", "message"),
    [
        (fs.NB, "y ~ (1 | village) + (1 | urban)", "2 random terms"),
        (fs.ZINB, "y ~ (1 | village) | (1 | village)", "2 random terms"),
        (fs.NB, "y ~ (1 | urban / village)", "Nested or crossed"),
        (fs.NB, "y ~ (1 | urban:village)", "one column"),
        *(
            (fs.NB, f"y ~ ({x} village)", "Random slopes")
            for x in ("x |", "1 + x |", "1 ||")
        ),
        (fs.NB, "y ~ (1 | hamlet)", "column 'hamlet'"),
        (fs.NBMixture, "y ~ (1 | village)", "mixture"),
        (
            with_options("S", fs.NB, survey=fs.SurveyDesign()),
            "y ~ (1 | village)",
            "survey=",
        ),
        (
            with_options("O", fs.NB, subset="village == 1"),
            "y ~ (1 | village)",
            "single group",
        ),
        (
            with_options("D", fs.NB, dispersion_formula="(1 | village)"),
            "y ~ 1",
            "dispersion_formula",
        ),
    ],
)
def test_what_is_not_supported(cls, formula, message):
    with pytest.raises(ValueError, match=message):
        cls.from_formula(formula, villages())


def test_other_refusals(fitted):
    _, data, result = fitted
    with pytest.raises(ValueError, match="cov_type='cluster'"):
        result.model.fit(cov_type="HC0")
    with pytest.raises(ValueError, match="more than one cluster"):
        result.model.fit(cov_type="cluster", cov_kwds={"groups": "years"})
    with pytest.raises(ValueError, match="needs a random intercept"):
        fs.NB.from_formula("y ~ 1", data).fit().predict(conditional=True)
    assert not hasattr(fs.NB.from_formula("y ~ 1", data).fit(), "random_effects")
    with pytest.warns(fs.DataWarning, match="only 2 groups"):
        fs.NB.from_formula("y ~ (1 | urban)", data)


@pytest.mark.parametrize("groups", [12, 40])
def test_the_summary_says_if_few_groups_make_the_intervals_too_narrow(groups):
    rows = simulate(0, 400).assign(g=lambda d: d.index % groups)
    result = fs.Poisson.from_formula("c ~ (1 | g)", rows.eval("c = y + g % 3")).fit()
    assert ("too narrow" in " ".join(str(result.summary()).split())) == (groups < 40)
