"""Finite populations, stages and replicate weights, against their textbook formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import hadamard

import famsize as fs
from tests.support import fit_quietly, simulate


@pytest.fixture(scope="module")
def sample():
    """Six strata of 2 to 4 villages, with 8 households of 5 women in each."""
    rows = simulate(2, 720)
    rows["village"], rows["household"] = rows.index // 40, rows.index // 5 % 8
    rows["stratum"] = np.repeat(np.arange(6), [2, 3, 4, 2, 3, 4])[rows.village]
    rows["villages"], rows["households"] = 4 + rows.stratum, 10 + rows.village
    sampled = rows.groupby("stratum").village.transform("nunique")
    return rows.assign(weight=rows.villages / sampled * rows.households / 8)


def fit(rows, design, formula="y ~ x", cls=fs.ZINB, **options):
    return fit_quietly(cls.from_formula(formula, rows, survey=design, **options))


def spread(totals):
    return len(totals) * np.cov(totals.T)


@pytest.mark.parametrize("subset", [None, "x > 0.8"])
@pytest.mark.parametrize("stages", [1, 2])
def test_two_stages_without_replacement(sample, stages, subset):
    counts = ["villages", "households"][:stages]
    design = fs.SurveyDesign("weight", "stratum", ["village", "household"], fpc=counts)
    result = fit(sample, design, subset=subset)
    scores = pd.DataFrame(result.model.score_obs(result.params), result.resid.index)
    scores, meat = scores.reindex(sample.index, fill_value=0.0), 0
    for _, stratum in sample.groupby("stratum"):
        first = stratum.village.nunique() / stratum.villages.iloc[0]
        meat += (1 - first) * spread(scores.groupby(stratum.village).sum())
        for _, village in stratum.groupby("village"):
            second = 8 / village.households.iloc[0] if stages == 2 else 0
            meat += (
                first * (1 - second) * spread(scores.groupby(village.household).sum())
            )
    bread = np.linalg.inv(result.model.hessian(result.params))
    assert_allclose(result.cov_params(), bread @ meat @ bread, rtol=1e-6)
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())


def test_weights_follow_from_the_population_counts_and_the_bootstrap_agrees(sample):
    stages = {"psu": ["village", "household"], "fpc": ["villages", "households"]}
    given, derived = (
        fit(
            sample,
            fs.SurveyDesign(weights, "stratum", **stages),
            "y ~ urban",
            fs.Poisson,
        )
        for weights in ("weight", None)
    )
    assert_allclose(derived.cov_params(), given.cov_params())
    assert_allclose(given.bootstrap(600, rng=0).bse, given.bse, rtol=0.1)


def test_a_sampling_fraction_scales_the_variance(sample):
    plain = fit(sample, fs.SurveyDesign())
    for fpc in (0.75, 960):
        assert_allclose(fit(sample, fs.SurveyDesign(fpc=fpc)).bse, plain.bse / 2)


def test_crossed_strata(sample):
    rows = sample.assign(a=sample.stratum // 3, b=sample.stratum % 3)
    crossed, single = (
        fit(rows, fs.SurveyDesign("weight", x, "village"))
        for x in (["a", "b"], "stratum")
    )
    assert_allclose(crossed.cov_params(), single.cov_params())
    assert crossed.df_design == 12


def replicates(sample, method):
    """Give the multipliers, the keywords and the factor on each squared deviation."""
    village = sample.village.to_numpy()
    if method in ("JK1", "JKn"):
        strata = sample.stratum.to_numpy() * (method == "JKn")
        own = strata[::40]
        sizes = np.bincount(own)[own]
        ratios = np.where(strata[:, None] == own, sizes / (sizes - 1), 1)
        ratios *= village[:, None] != np.arange(18)
        factors = (sizes - 1) / sizes
        return ratios, {"rscales": factors} if method == "JKn" else {}, factors
    signs = hadamard(12 + 4)[1 + village // 2] * (1 - 2 * (village % 2))[:, None]
    change, options, factor = {
        "BRR": (1, {}, 1 / 16),
        "Fay": (0.7, {"rho": 0.3}, 1 / 16 / 0.49),
        "SDR": (0.5, {}, 4 / 16),
        "bootstrap": (1, {}, 1 / 15),
    }[method]
    return 1 + change * signs, options, factor


@pytest.mark.parametrize(
    ("method", "mse"),
    [
        ("JK1", False),
        ("JKn", True),
        ("BRR", False),
        ("Fay", True),
        ("SDR", True),
        ("bootstrap", False),
    ],
)
def test_the_variance_of_refits_with_each_column_of_weights(sample, method, mse):
    ratios, options, factors = replicates(sample, method)
    weights = ratios * sample.weight.to_numpy()[:, None]
    result = fit(
        sample, fs.ReplicateDesign("weight", weights, method, mse=mse, **options)
    )
    estimates = np.array([fit(sample, fs.SurveyDesign(w)).params for w in weights.T])
    deviations = estimates - (
        result.params.to_numpy() if mse else estimates.mean(axis=0)
    )
    assert_allclose(
        result.cov_params(), (deviations.T * factors) @ deviations, rtol=1e-6
    )
    assert result.df_design == np.linalg.matrix_rank(weights) - 1


def test_the_jackknife_agrees_with_linearisation_in_every_statistic(sample):
    ratios, options, _ = replicates(sample, "JKn")
    columns = pd.DataFrame(ratios).mul(sample.weight, axis=0).add_prefix("rep")
    rows = sample.join(columns)
    designs = [
        fs.ReplicateDesign("weight", r"rep\d+", "JKn", **options),
        fs.SurveyDesign("weight", "stratum", "village"),
    ]
    found, expected = (fit(rows, design) for design in designs)
    tests = [
        fs.lr_test(fit(rows, x, "y ~ 1"), y)
        for x, y in zip(designs, (found, expected), strict=True)
    ]
    # For totals, the two are equal.
    assert tests[0].pvalue == approx(tests[1].pvalue)
    assert (found.aic, found.chi2_test().pvalue) == approx(
        (expected.aic, expected.chi2_test().pvalue)
    )
    assert_allclose(found.sterile_bounds(), expected.sterile_bounds())
    assert_allclose(found.sterile_fraction(), expected.sterile_fraction(), rtol=0.02)
    assert_allclose(found.get_prediction().se, expected.get_prediction().se, rtol=0.05)
    assert_allclose(
        found.get_margeff().margeff_se, expected.get_margeff().margeff_se, rtol=0.05
    )
    again = pickle.loads(pickle.dumps(found))
    assert "No. Replicates:" in str(again.summary())
    assert_allclose(again.model.fit().bse, found.bse)
    with pytest.raises(ValueError, match="no clusters to resample"):
        found.bootstrap()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x | urban"])
def test_replicates_on_a_boundary_or_with_negative_weights_keep_the_errors(
    sample, formula
):
    rows = sample[(sample.y > 0) | (sample.index % 90 < 50)]
    weights = replicates(sample, "BRR")[0][rows.index] * rows.weight.to_numpy()[:, None]
    assert any(fit(rows, fs.SurveyDesign(w)).boundary for w in weights.T)
    weights[0, 0] = -1
    result = fit(rows, fs.ReplicateDesign("weight", weights, "BRR"), formula)
    linear = fit(rows, fs.SurveyDesign("weight", rows.village // 2, "village"), formula)
    assert not result.boundary
    assert_allclose(result.bse, linear.bse, rtol=0.35)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda: fs.SurveyDesign(psu="village", fpc=5), "fewer than the units sampled"),
        (lambda: fs.SurveyDesign(psu="village", fpc="households"), "another value"),
        (lambda: fs.SurveyDesign(psu="village", fpc=["villages"] * 2), "every stage"),
        (
            lambda: fs.SurveyDesign(None, "stratum", ["village"] * 2, fpc="villages"),
            "next stage",
        ),
        (lambda: fs.ReplicateDesign("weight", ["x"]), "method= or scale="),
        (lambda: fs.ReplicateDesign("weight", ["x"], "JKn"), "needs rscales"),
        (lambda: fs.ReplicateDesign("weight", ["x"], "Fay"), "needs rho"),
        (lambda: fs.ReplicateDesign("weight", "rep.*", "JK1"), "names 0 column"),
        (lambda: fs.ReplicateDesign("weight", np.ones((720, 9)), "JK1"), "multipliers"),
        (lambda: fs.ReplicateDesign("weight", ["weight"] * 9, "JK1"), "rank 1"),
    ],
)
def test_refusals(sample, design, message):
    with pytest.raises(ValueError, match=message):
        fit(sample, design())
