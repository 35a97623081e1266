"""The short cuts that only many rows take must not change the answer."""

import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import gammainc

import famsize as fs
from tests.benchmark import population
from tests.support import (
    GAMMA_COUNTS,
    TWO_PART,
    bounds,
    fit_quietly,
    label,
    reference_probability,
    simulate_for,
)

SEARCH = sys.modules["famsize._estimation.multistart"]


def test_the_benchmark_fit_is_that_of_r():
    formula = f"children ~ {population.COUNT} | {population.ZERO}"
    result = fs.ZINB.from_formula(formula, population.women(100_000)).fit()
    # pscl 1.5.5 gives -215835.960691, and glmmTMB 1.1.5 -215835.960697.
    assert -215835.960691 <= result.llf < -215835.96068


def test_a_large_poisson_fit_is_that_of_statsmodels():
    formula, women = f"children ~ {population.COUNT}", population.women(70_000)
    ours = fs.Poisson.from_formula(formula, women).fit()
    theirs = sm.Poisson.from_formula(formula, women).fit(disp=False, tol=1e-12)
    assert_allclose(ours.params, theirs.params, rtol=1e-10)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-8)


def distinct_rows(cls, rows):
    women = simulate_for(cls, 3, rows)
    jitter = np.random.default_rng(0).uniform(-0.05, 0.05, len(women))
    return women.assign(x=women["x"] + jitter)


def regression(cls, women):
    formula = "y ~ x + urban" + " | urban" * (cls in TWO_PART)
    return cls.from_formula(formula, women, exposure="years")


@pytest.mark.parametrize("cls", [fs.NB, fs.ZTNB, fs.ZINB, fs.HurdleNB, *GAMMA_COUNTS])
@pytest.mark.parametrize("classes", [False, True])
def test_a_large_fit_is_a_maximum_of_the_defined_likelihood(cls, classes):
    women = distinct_rows(cls, 70_000)
    women["y"] = label(women["y"]) if classes else women["y"]
    model = regression(cls, women)
    result = fit_quietly(model)
    lower, upper = bounds(women["y"])
    masses = reference_probability(cls, women, result.params, lower, upper)
    assert result.converged
    assert_allclose(model.loglikeobs(result.params), np.log(masses), atol=1e-11)
    assert_allclose(result.llf, np.log(masses).sum(), rtol=1e-13)
    assert np.abs(model.score(result.params) * result.bse).max() < 1e-7
    covariance = np.linalg.inv(-model.hessian(result.params))
    assert_allclose(result.bse, np.sqrt(np.diag(covariance)), rtol=1e-7)


@pytest.mark.parametrize("shape", [0.05, 0.6, 3.0, 25.0])
@pytest.mark.parametrize("slope", [0.0, 0.25, 1.0, 2.0, 3.0])
def test_interpolated_gamma_counts_are_those_worked_out_row_by_row(shape, slope):
    women, params = distinct_rows(fs.GammaCount, 6000), [1.1, slope, -0.3, shape]
    many = regression(fs.GammaCount, women)
    few = regression(fs.GammaCount, women[:60])
    scale = 1 + np.abs(few.loglikeobs(params))
    gap = many.loglikeobs(params)[:60] - few.loglikeobs(params)
    assert np.abs(gap / scale).max() < 1e-12
    gaps = many.score_obs(params)[:60] - few.score_obs(params)
    assert np.abs(gaps / scale[:, None]).max() < 1e-8

    rate = women["years"] * np.exp(1.1 + slope * women["x"] - 0.3 * women["urban"])
    rows = np.flatnonzero(rate < 20)[:200]
    tails = gammainc(shape * np.arange(1, 3000)[:, None], shape * rate.to_numpy()[rows])
    assert_allclose(many.predict(params).iloc[rows], tails.sum(axis=0), rtol=1e-11)
    table = many.predict(params, which="prob", y_values=range(1, 9)).iloc[rows]
    assert_allclose(table.T, -np.diff(tails[:9], axis=0), atol=1e-13)


def test_a_group_too_small_for_the_first_samples_is_fitted():
    women = population.women(80_000).assign(rare=0)
    women.loc[[5, 6, 7], ["children", "rare"]] = [[9, 1], [12, 1], [15, 1]]
    formula = "children ~ x1 + rare"
    ours = fs.Poisson.from_formula(formula, women).fit()
    theirs = sm.Poisson.from_formula(formula, women).fit(disp=False)
    assert_allclose(ours.params, theirs.params, rtol=1e-8)


def with_miscoded_ages(seed, code):
    rng = np.random.default_rng(seed)
    age = rng.uniform(15, 49, 12_000)
    children = rng.poisson(np.exp(0.4 + 0.02 * age) * rng.gamma(50, 1 / 50, len(age)))
    age[:2] = code
    women = {"children": children, "age": age}
    return fs.NB.from_formula("children ~ age", women, dispersion_formula="age")


@pytest.mark.parametrize("code", [99, 999, -999])
@pytest.mark.parametrize("seed", range(4))
def test_outlying_covariates_do_not_mislead_the_sample(seed, code, monkeypatch):
    model = with_miscoded_ages(seed, code)
    by_sample = fit_quietly(model)
    monkeypatch.setattr(SEARCH, "_FIRST_SUBSAMPLE", 10**9)
    assert by_sample.llf >= fit_quietly(model).llf - 1e-6


@pytest.mark.parametrize(
    ("cls", "zero"),
    [(fs.ZINB, "urban"), (fs.ZINB, "x1"), (fs.ZIGammaCount, "urban")],
)
def test_a_weak_zero_part_has_the_maximum_of_the_plain_search(cls, zero, monkeypatch):
    rng = np.random.default_rng(0)
    women = population.women(9000)
    women["children"] = rng.poisson(rng.gamma(2, 1.5, 9000) * np.exp(women.x1 / 10))
    model = cls.from_formula(f"children ~ x1 | {zero}", women)
    llf = fit_quietly(model).llf
    monkeypatch.setattr(SEARCH, "_has_quadratic_sizes", lambda objective: False)
    assert llf == pytest.approx(fit_quietly(model).llf, abs=1e-5)


def test_the_users_start_is_optimised_on_every_row(monkeypatch):
    model = with_miscoded_ages(0, 40)
    best = fit_quietly(model)
    monkeypatch.setattr(SEARCH, "_refine_on_subsamples", lambda *arguments: [])
    again = model.fit(start_params=best.params * 1.1)
    assert_allclose(again.llf, best.llf, rtol=1e-12)


def test_grouping_in_duckdb_gives_the_fit_of_the_rows(tmp_path):
    women = population.census(50_000).assign(years=lambda w: 20 + 5 * w["cohort"])
    women["children"] = women["children"].astype("Int8").mask(women.index % 97 == 0)
    women["region"] = women["region"].map("region {}".format).astype(object)
    women.loc[women.index % 89 == 0, "region"] = None
    women.to_parquet(path := tmp_path / "women.parquet")
    query = """
        SELECT children, urban, region, school, years, count(*) AS families
        FROM read_parquet(?) GROUP BY ALL
    """
    with duckdb.connect() as engine:
        table = engine.execute(query, [str(path)]).df()
    formula = "children ~ urban + region + center(school) | urban"
    options = {"exposure": "years", "censor_at": 10}
    models = (
        fs.ZINB.from_formula(formula, table, freq_weights="families", **options),
        fs.ZINB.from_formula(formula, pd.read_parquet(path), **options),
    )
    grouped, rows = (model.fit(cov_type="HC1") for model in models)
    assert len(table) < len(women) / 10
    for name in ("params", "bse", "llf", "nobs", "bic"):
        assert_allclose(getattr(grouped, name), getattr(rows, name), rtol=1e-9)
    for name in ("sterile_fraction", "frequency_table"):
        assert_allclose(getattr(grouped, name)(), getattr(rows, name)(), rtol=1e-7)


def test_importing_leaves_optional_packages_alone():
    code = "import sys, famsize; print({'matplotlib', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
