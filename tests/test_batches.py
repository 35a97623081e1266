"""Short cuts for many tables and many levels give the results of the plain method."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import famsize as fs
from famsize._estimation import refits
from famsize.groups import _fitting
from tests.support import fit_quietly, fit_table, simulate


def random_tables(seed, smallest=0, count=10):
    """Draw tables of 40 to 30,000 families, many of them with a boundary maximum."""
    rng, tables = np.random.default_rng(seed), {}
    for place in range(count):
        n, k = round(10 ** rng.uniform(1.6, 4.5)), 10 ** rng.uniform(0, 2.5)
        births = rng.negative_binomial(k, k / (k + rng.uniform(1.5, 6)), n)
        births *= rng.random(n) > rng.choice([0, 0.02, 0.2])
        families = [*np.bincount(np.minimum(births, 9), minlength=10), n // 20]
        labels = [*"012345678", "9+", "Not stated"]
        table = pd.DataFrame({"children": labels, "families": families})
        tables[place] = table[int(smallest) : None if seed % 2 else -1]
    return tables


@pytest.mark.filterwarnings("ignore:See the column 'note'")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (fs.ZINB, {}),
        (fs.ZINB, {"censor_at": 7, "inflation": "probit"}),
        (fs.ZIP, {"heap_at": 2}),
        (fs.ZTNB, {"open_class": "lower"}),
        (fs.HurdleNB, {}),
        (fs.ZIGammaCount, {}),
        (fs.ZICOMPoisson, {}),
        (fs.NB, {"stop_after": 2}),
    ],
)
def test_tables_fitted_together_equal_tables_fitted_alone(
    cls, options, seed, monkeypatch
):
    tables, settled = random_tables(seed, cls is fs.ZTNB), []

    def spy(*arguments, original=_fitting.fit_together):
        settled.extend(original(*arguments))
        return iter(settled)

    monkeypatch.setattr(_fitting, "fit_together", spy)
    together = fs.groups.fit(cls, tables, **options)
    assert len(settled) >= len(tables) / 2
    monkeypatch.setattr(_fitting, "fit_together", lambda *_: iter(()))
    alone = fs.groups.fit(cls, tables, **options)
    assert_allclose(together["llf"], alone["llf"], rtol=1e-12)
    pd.testing.assert_frame_equal(together, alone, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("cls", [fs.ZINB, fs.ZIGammaCount, fs.NB])
@pytest.mark.parametrize("seed", range(3))
def test_resamples_fitted_together_equal_resamples_fitted_alone(cls, seed, monkeypatch):
    result = fit_table(cls, random_tables(2 * seed, count=1)[0])

    def resample():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return result.bootstrap(12, rng=0).params, result.ks_test(12, rng=0).pvalue

    draws, pvalue = resample()
    monkeypatch.setattr(refits, "can_batch", lambda _: False)
    expected, expected_pvalue = resample()
    assert_allclose(draws, expected, rtol=1e-5, atol=1e-7)
    assert pvalue == expected_pvalue


@pytest.mark.parametrize(
    "terms", ["x + C(place)", "0 + C(place) + urban", "x:C(place)"]
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
def test_a_factor_with_many_levels_equals_its_dense_matrix(terms, cov_type):
    data = simulate(3, 3000).assign(place=lambda d: d.index % 40)
    options = {"cov_type": cov_type}
    options["cov_kwds"] = {"groups": data.index // 7} if cov_type == "cluster" else None
    model = fs.ZINB.from_formula(f"y ~ {terms} | urban", data, exposure="years")
    exog, zero = (np.asarray(patsy.dmatrix(x, data)) for x in (terms, "urban"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "exog has no constant")
        arrays = fs.ZINB(data.y, exog, exog_infl=zero, exposure=data.years)
    sparse, dense = fit_quietly(model, **options), fit_quietly(arrays, **options)
    assert model._spec.sample.rows.designs.is_sparse("count")
    assert sparse.llf == approx(dense.llf, abs=1e-8)
    assert_allclose(sparse.params, dense.params, atol=1e-7)
    assert_allclose(sparse.cov_params(), dense.cov_params(), rtol=1e-6, atol=1e-10)
    assert_allclose(sparse.resid_pearson, dense.resid_pearson, atol=1e-7)
    assert_allclose(
        *(x.get_prediction().summary_frame() for x in (sparse, dense)), 1e-6
    )
