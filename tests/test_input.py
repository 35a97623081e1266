"""Labels, formulas, frames and keywords that must be read rightly."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import famsize as fs
from tests.support import fit_table, scipy_table_loglike, table, table_model

SPELLINGS = {
    "0": ["None", "no children", "Childless", "zero", "0 children", " 0 "],
    "3": [3, 3.0, "3.0", "3 children", "Three", "three children"],
    "6+": [
        "6 +",
        "6 or more",
        "6 or more children",
        "6 children or more",
        "Six or more",
    ],
    "10+": ["10 and over", "10 & above", ">=10", "\u2265 10", "more than 9", ">9"],
    "5-9": ["5 - 9", "5\u20139", "5 to 9", "5-9 children"],
    "0-2": ["<3", "under 3", "2 or fewer", "<=2"],
}


@pytest.mark.parametrize(
    ("label", "spelling"), [(k, v) for k, values in SPELLINGS.items() for v in values]
)
def test_class_labels(label, spelling):
    model = fs.NB(pd.Series([spelling, "4"], dtype=object))
    meant = pd.DataFrame({"children": [label, "4"], "families": 1})
    expected = scipy_table_loglike(fs.NB, meant, 3.0, 0.5)
    assert model.loglike([np.log(3), 0.5]) == approx(expected)


@pytest.mark.parametrize(
    "label", ["Not stated", "unknown", "N/A", "Don't know", "", None]
)
def test_missing_labels_and_totals_are_not_data(label):
    clean = table([514, 394, 391, 294, 241, 174, 385], open_last=True)
    extra = pd.DataFrame({"children": [label, "Total"], "families": [70, 2463]})
    result = fit_table(fs.ZINB, pd.concat([clean, extra]))
    assert result.nobs == 2393
    assert result.llf == approx(fit_table(fs.ZINB, clean).llf)
    assert "1 row (70 families) with missing values in children" in str(
        result.summary()
    )


def test_censor_at_and_open_class():
    labelled = table([514, 394, 391, 294, 241, 559], open_last=True)
    for open_class, expected in [
        ("censor", labelled),
        ("lower", table(labelled.families)),
    ]:
        result = fit_table(fs.NB, "reed_1965", censor_at=5, open_class=open_class)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*pass censor_at=5")
            assert_allclose(result.params, fit_table(fs.NB, expected).params)


def test_rows_are_dropped_once_for_all_parts(women):
    holes = women.copy()
    for row, column in enumerate(["y", "x", "region", "years", "age"]):
        holes[column] = holes[column].where(holes.index != row)
    formula = "y ~ center(x) + I(age > 30) | region"
    result = fs.ZINB.from_formula(formula, holes, exposure="years").fit()
    clean = fs.ZINB.from_formula(formula, women[5:], exposure="years").fit()
    pd.testing.assert_series_equal(result.params, clean.params)
    assert result.predict().index.equals(women.index[5:])
    assert "Dropped 5 rows" in str(result.summary())


def test_subset_applies_to_keywords_and_the_callers_variables(women):
    keep, own = (women.region != "east") & (women.age > 25), women.x.to_numpy()
    women["region"] = women.region.astype("category")

    def double(values):
        return 2 * values

    result = fs.NB.from_formula(
        "y ~ double(own) + region", women, keep, offset=np.log(women.years.to_numpy())
    ).fit()
    clean = women[keep].assign(
        x=double(own[keep]), region=lambda d: d.region.astype(str)
    )
    expected = fs.NB.from_formula("y ~ x + region", clean, exposure="years").fit()
    assert_allclose(result.params, expected.params)


def test_a_series_is_aligned_by_its_index(women):
    expected = fs.NB.from_formula("y ~ 1", women, women.x > 0, exposure="years").fit()
    backwards = women[::-1]
    formula = fs.NB.from_formula(
        "y ~ 1", women, backwards.x > 0, exposure=backwards.years
    )
    arrays = fs.NB(women.y[women.x > 0], exposure=backwards.years)
    for model in (formula, arrays):
        assert_allclose(model.fit().params, expected.params)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"age": "int8", "y": "uint8", "region": "category"}),
        lambda d: d.astype({"y": "category"}),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.to_dict("list"),
        pa.Table.from_pandas,
    ],
)
def test_storage_changes_nothing(women, convert):
    formula = "y ~ x + I(age**2) + region + old | C(urban)"
    women["old"] = women.age > 40
    expected = fs.ZINB.from_formula(formula, women, exposure="years").fit()
    result = fs.ZINB.from_formula(formula, convert(women), exposure="years").fit()
    pd.testing.assert_series_equal(result.params, expected.params)
    assert_allclose(result.predict(convert(women)), expected.fittedvalues)


@pytest.mark.parametrize(
    "terms",
    [
        "0 + region + x",
        "region * x + C(urban, Sum)",
        "C(region, Treatment('west')):urban + x",
        "C(region, levels=['west', 'east', 'north'])",
        "bs(age, df=5) + standardize(x, ddof=1) + center(years)",
        "bs(age, knots=[30, 40], degree=2) + scale(x, center=False)",
        "0 + cr(age, df=4) + np.log(years)",
        "I((urban == 1) | (x > 1)) + Q('x') + C(age // 10, Poly)",
        "pd.cut(age, [19, 30, 40, 50])",
    ],
)
def test_designs_are_patsys(women, terms):
    model, expected = (
        fs.NB.from_formula(f"y ~ {terms}", women),
        patsy.dmatrix(terms, women),
    )
    assert model.exog_names[:-1] == expected.design_info.column_names
    assert_allclose(model.exog, expected, atol=1e-12)
    result = model.fit()
    assert_allclose(result.predict(women[7:9]), result.fittedvalues[7:9])


def test_names_with_spaces_and_bars(women):
    renamed = women.rename(columns={"y": "ever born", "x": "a|b"})
    result = fs.ZINB.from_formula("Q('ever born') ~ Q('a|b') | urban", renamed).fit()
    assert result.llf == approx(fs.ZINB.from_formula("y ~ x | urban", women).fit().llf)
    assert result.model.endog_names == "ever born"


def test_empty_rows_are_kept_unless_they_have_a_level_of_their_own(women):
    women["n"] = (women.region != "west").astype(int)
    kept = fs.NB.from_formula("y ~ x", women, freq_weights="n").fit()
    assert len(kept.predict()) == len(women)
    levels = fs.NB.from_formula("y ~ region", women, freq_weights="n").fit()
    assert list(levels.params.index) == ["Intercept", "region[T.north]", "alpha"]


def test_the_callers_data_are_neither_changed_nor_watched(women):
    women["n"] = 2.0
    before = women.copy(deep=True)
    model = fs.ZINB.from_formula(
        "y ~ x + region", women, freq_weights="n", exposure="years"
    )
    llf = model.fit().llf
    pd.testing.assert_frame_equal(women, before)
    women.loc[:, ["y", "x", "n", "years"]] = 1
    assert model.loglikeobs(model.fit().params).sum() == approx(llf)


def test_a_table_without_its_zero_class_warns():
    with pytest.warns(fs.DataWarning, match="no childless families.*ZTNB"):
        table_model(fs.NB, "dhs_niger").fit()
    unread = table([514, 394, 391, 294, 241]).replace({"0": None})
    with pytest.warns(fs.DataWarning, match="keep_default_na"):
        table_model(fs.Poisson, unread).fit()


def test_blank_weights_and_unexposed_rows_are_dropped_with_a_warning(women):
    with pytest.warns(fs.DataWarning, match="'families' is missing in 1 row"):
        assert table_model(fs.NB, table([5, np.nan, 3, 2])).nobs == 10
    women.loc[0, ["y", "years"]] = 0
    with pytest.warns(fs.DataWarning, match="'years' is 0 in 1 childless row"):
        result = fs.NB.from_formula("y ~ x", women, exposure="years").fit()
    rest = fs.NB.from_formula("y ~ x", women[1:], exposure="years").fit()
    assert result.llf == approx(rest.llf)


def test_a_lost_zero_class_warns_even_where_few_are_expected():
    unread = table([30, 4, 10, 20, 40, 60, 65, 60, 150], open_last=True)
    with pytest.warns(fs.DataWarning, match="keep_default_na"):
        table_model(fs.Poisson, unread.replace({"0": None})).fit()


def test_another_frame_in_a_different_order_is_aligned(women):
    expected = fs.NB.from_formula("y ~ x", women).fit().params
    for formula in ("y ~ women.x", "women['y'] ~ x"):
        assert_allclose(fs.NB.from_formula(formula, women[::-1]).fit().params, expected)


def test_a_series_need_cover_only_the_subset(women):
    old = women[women.age > 35]
    result = fs.ZINB.from_formula(
        "y ~ 1", women, women.age > 35, exposure=old.years
    ).fit()
    expected = fs.ZINB.from_formula("y ~ 1", old, exposure="years").fit()
    pd.testing.assert_frame_equal(
        result.frequency_table(by=["urban", old.region]),
        expected.frequency_table(by=old[["urban", "region"]]),
    )


def test_powers_of_large_integers_do_not_overflow(women):
    women["income"] = women.age * 300_000
    model = fs.NB.from_formula("y ~ I(income**3) + center(income**4)", women)
    income = women.income.astype(float)
    assert_allclose(model.exog[:, 1], income**3)
    assert_allclose(model.exog[:, 2], income**4 - (income**4).mean())


def test_a_term_left_with_one_level_warns(women):
    with pytest.warns(fs.DataWarning, match="'region' has a category with only one"):
        fs.NB.from_formula("y ~ x + region", women, women.region == "east")
