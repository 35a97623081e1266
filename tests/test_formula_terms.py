"""Terms that fill gaps, read the caller's variables, or do not mean what they seem."""

import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import famsize as fs
from tests.support import simulate


def poisson(formula, data, **options):
    return fs.Poisson.from_formula(formula, data, eval_env=2, **options)


@pytest.fixture
def gaps(women):
    women["married"] = women.index % 5 > 0
    women["time"] = women.years.where(women.married & (women.index % 37 > 0))
    women["place"] = women.region.where(women.index % 7 > 0)
    women["flag"] = (women.urban == 1).astype("boolean").where(women.married)
    return women


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.where(married, time, 0)", lambda d: d.time.where(d.married, 0)),
        ("time.where(married, 0)", lambda d: d.time.where(d.married, 0)),
        ("time.mask(~married, 0)", lambda d: d.time.where(d.married, 0)),
        ("center(time.fillna(0))", lambda d: d.time.fillna(0)),
        ("np.where(np.isnan(time), x, time)", lambda d: d.time.fillna(d.x)),
        ("np.nan_to_num(np.log(time))", lambda d: np.log(d.time).fillna(0)),
        ("time.isna()", lambda d: d.time.isna()),
        ("C(place.fillna('other'))", lambda d: d.place.fillna("other")),
        ("np.select([married], [time], 0)", lambda d: d.time.where(d.married, 0)),
        (
            "np.where(married, center(time), 0)",
            lambda d: (d.time - d.time.mean()).where(d.married, 0),
        ),
        ("np.nanmax([time, x], axis=0)", lambda d: np.fmax(d.time, d.x)),
        ("time.add(x, fill_value=0)", lambda d: d.time.fillna(0) + d.x),
        ("place.str.contains('w', na=False)", lambda d: d.place == "west"),
        ("I(~flag.fillna(False))", lambda d: d.married * d.urban),
        ("I(married & ~flag)", lambda d: d.married * (1 - d.urban)),
        # A comparison with a missing value is missing, as in R.
        ("I(time > 1)", lambda d: np.sign(d.time - 1.1)),
        ("np.where(time > 1, 1, 0)", lambda d: np.sign(d.time - 1.1)),
        ("I((time > 1).fillna(False))", lambda d: np.sign(d.time - 1.1)),
        (
            "I(place == 'west')",
            lambda d: d.place.map({"west": 1, "east": 0, "north": 0}),
        ),
        (
            "I(married & (time > 1))",
            lambda d: np.sign(d.time - 1.1).where(d.married, -1),
        ),
        ("I(married * time)", lambda d: d.time),
    ],
)
def test_a_term_keeps_the_rows_whose_gaps_it_fills(gaps, term, column):
    gaps["made"] = column(gaps)
    found, expected = (poisson(f"y ~ {x}", gaps).fit() for x in (term, "made"))
    assert (found.nobs, found.llf) == approx((gaps.made.count(), expected.llf))
    for result in (found, pickle.loads(pickle.dumps(found))):
        assert_allclose(result.predict(gaps), expected.predict(gaps))


def test_a_variable_is_needed_wherever_any_term_needs_it(gaps):
    assert poisson("y ~ time.fillna(0) + time:x", gaps).nobs == gaps.time.count()
    assert poisson("y ~ time.fillna(0)", gaps, missing="raise").nobs == 600


def test_a_gap_filled_with_a_group_mean(gaps):
    term = "time.fillna(time.groupby(region).transform('mean'))"
    assert_allclose(poisson(f"y ~ {term}", gaps).exog[:, 1], eval(term, dict(gaps)))


def test_an_effect_that_needs_the_missing_values_is_nan(gaps):
    result = poisson(
        "y ~ np.where(married, time, 0) + I(~flag.fillna(False))", gaps
    ).fit()
    effects = result.get_margeff().margeff
    assert effects.isna().tolist() == [True, False, False]


def test_another_function_that_fills_gaps_warns(gaps):
    def clean(x):
        return x.fillna(0)

    with pytest.warns(fs.DataWarning, match="'clean\\(time\\)' gives a value in"):
        assert poisson("y ~ clean(time)", gaps).nobs == gaps.time.count()


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_a_filled_value_has_no_marginal_effect(gaps, at):
    result, known = poisson("y ~ time.fillna(0)", gaps).fit(), gaps.time.notna()
    a, b = result.params
    mean = (
        result.predict() if at == "overall" else np.exp(a + b * gaps.time.sum() / 600)
    )
    assert result.get_margeff(at).margeff["time"] == approx(b * np.mean(mean * known))


@pytest.mark.parametrize(
    "term",
    [
        "I(age - other.x)",
        "I(age - other['x'])",
        "I(age - series)",
        "I(age - columns['x'])",
        "I(age - in_order)",
        "I(age - np.array(in_order))",
        "I(age - series.loc[data.index])",
        "I(age - other.eval('x + 0'))",
        "I(age.sub(other=series))",
    ],
)
def test_outside_rows_are_paired_by_label(women, term):
    other, data = women.copy(), women.sort_values("age")
    data.loc[data.index[::9], "y"] = np.nan
    series, columns, in_order = other.x, dict(other), list(data.x)  # noqa: F841
    expected = poisson("y ~ I(age - x)", data, subset=data.urban == 0)
    found = poisson(f"y ~ {term}", data, subset=data.urban == 0)
    assert_allclose(found.exog, expected.exog)


def test_an_outside_response_and_an_outside_mean(women):
    data = women.query("urban == 1").sort_values("x")[["x"]]
    model = poisson("women.y ~ I(x - women.x.mean())", data)
    assert_allclose(model.endog, women.y[data.index])
    assert_allclose(model.exog[:, 1], data.x - women.x.mean())


@pytest.mark.parametrize(
    "term",
    [
        "region.map(codes)",
        "region.map(codes.get)",
        "region.map(series)",
        "region.isin(chosen)",
        "I(region == chosen[0])",
        "I(array[(region == 'north') * 2])",
    ],
)
def test_later_edits_do_not_change_predictions(women, term):
    codes, chosen = {"east": 0, "north": 1, "west": 0}, ["north"]
    series, array = pd.Series(codes), np.arange(3.0)
    result = poisson(f"y ~ {term}", women).fit()
    codes["west"], series["west"], chosen[0], array[0] = 1, 1, "west", 9
    expected = women.y[women.region != "north"].mean()
    assert result.predict({"region": ["west"]}).item() == approx(expected)


def test_a_lookup_table_as_long_as_the_data_is_not_a_column():
    table = pd.DataFrame({"k": [2, 0, 1], "y": [1, 4, 2]})
    lookup = pd.Series([5.0, 7.0, 8.0])  # noqa: F841
    assert poisson("y ~ k.map(lookup)", table).exog[:, 1].tolist() == [8, 5, 7]


@pytest.mark.parametrize(
    "term",
    [
        *("key.map(lookup.fillna(0))", "key.map(lookup.get)", "lookup.values[key]"),
        *("lookup.take(key).values", "lookup.reindex(key).values", "lookup[key]"),
        *("rows.loc[key.index]", "rows[x < 9].reindex(key.index)"),
    ],
)
def test_lookups_are_not_reordered_with_the_rows(women, term):
    women["key"] = np.random.default_rng(0).permutation(600)
    lookup = women.years + women.x
    rows = women.key.map(lookup)
    data = women.sort_values("x")
    model = poisson(f"y ~ {term}", data, subset=data.urban == 1)
    assert_allclose(model.exog[:, 1], rows[data.index[data.urban == 1]])


def test_eval_env(women):
    power = 2  # noqa: F841
    for eval_env in (0, 1, {"power": 2}, patsy.EvalEnvironment.capture()):
        model = fs.NB.from_formula("y ~ I(x**power)", women, eval_env=eval_env)
        assert_allclose(model.exog[:, 1], women.x**2)
    with pytest.raises(ValueError, match="needs the column 'power'"):
        fs.NB.from_formula("y ~ I(x**power)", women, eval_env=-1)


def test_booleans_add_as_numbers_in_the_fit_and_in_new_data(women):
    flags = women.assign(a=women.urban == 1, b=women.x > 0)
    numbers = flags.astype({"a": int, "b": int})
    expected = poisson("y ~ n", numbers.eval("n = a + b")).fit().predict()
    for fitted in (flags, numbers):
        result = poisson("y ~ I(a + b)", fitted).fit()
        for new in (flags, numbers):
            assert_allclose(result.predict(new), expected)
    either = poisson("y ~ I((a + b) & (age > 30))", flags).exog[:, 1]
    assert_allclose(either, (flags.a | flags.b) & (flags.age > 30))
    negated = poisson("y ~ I(~a)", flags).fit()
    assert_allclose(negated.predict(numbers), negated.predict())


@pytest.mark.parametrize("term", ["I(x > x.median())", "pd.qcut(years + x, 3)"])
def test_terms_that_depend_on_other_rows(women, term):
    with pytest.warns(fs.DataWarning, match="counts each row once"):
        poisson(f"y ~ {term}", women, freq_weights="age")
    weights = 1 * (women.x > -0.5)
    found = poisson(f"y ~ {term}", women, freq_weights=weights).fit()
    assert found.llf == approx(poisson(f"y ~ {term}", women[weights > 0]).fit().llf)


@pytest.mark.parametrize(
    ("formula", "column", "message"),
    [
        ("y ~ age + age**2", 0, r"write I\(age\*\*2\)"),
        ("y ~ urban | x * x", 0, r"write I\(x\*\*2\)"),
        ("y ~ x + y", 0, "also on the right"),
        ("y ~ 1 | np.sqrt(y)", 0, "also on the right"),
        ("y ~ z", lambda d: pd.to_datetime(d.age, unit="D"), "dates or durations"),
        ("y ~ z", lambda d: pd.to_timedelta(d.age, unit="D"), "dates or durations"),
        ("y ~ z", lambda d: pd.to_datetime(d.age, unit="D").dt.date, "dates"),
        ("y ~ z", lambda d: (d.age % 6).replace(5, "unknown").astype(str), "'unknown'"),
        (
            "y ~ z",
            lambda d: d.age.astype(str).replace("49", "dk").astype("category"),
            "'dk'",
        ),
        ("y ~ z", lambda d: np.where(d.urban, "north ", d.region), "look alike"),
        ("y ~ C(z)", lambda d: np.where(d.urban, "North", d.region), "look alike"),
        ("y ~ z", lambda d: np.where(d.urban, "Par\xe1", "Para\u0301"), "look alike"),
    ],
)
def test_doubtful_terms_warn(women, formula, column, message):
    with pytest.warns(fs.DataWarning, match=message):
        fs.ZIP.from_formula(formula, women.assign(z=column))


def test_a_forgotten_constant_warns_and_a_full_set_of_dummies_does_not(women):
    with pytest.warns(fs.DataWarning, match="exog has no constant"):
        fs.NB(women.y, women[["x"]])
    with pytest.warns(fs.DataWarning, match="exog_infl has no constant"):
        fs.ZINB(women.y, exog_infl=women[["urban"]])
    assert fs.NB(women.y, pd.get_dummies(women.region)).df_model == 2
    result = poisson("y ~ 0 + region + x", women).fit()
    result.remove_data()
    assert result.df_model == 3


@pytest.mark.parametrize(
    "terms",
    [
        "region * C(urban)",
        "C(urban) / region",
        "region:C(urban)",
        "0 + region:C(urban)",
    ],
)
def test_an_empty_cell_is_dropped_and_named(women, terms):
    data = women.query("not (region == 'east' and urban == 0)")
    with pytest.warns(fs.DataWarning, match=r"cell\(s\) \((0, 'east'|'east', 0)\)"):
        result = poisson(f"y ~ {terms}", data).fit()
    assert len(result.params) == 5 == result.wald_test_terms().table.df_constraint.sum()
    means = data.groupby(["region", "urban"]).y.transform("mean")
    with pytest.warns(fs.DataWarning, match="predictions are NaN"):
        found = pickle.loads(pickle.dumps(result)).predict(women)
    assert_allclose(found, means.reindex(women.index))
    assert result.get_margeff().margeff.isna().all()


def test_an_empty_cell_beside_a_spline_and_in_a_table(women):
    women["n"] = 1 - (women.region == "west") * women.urban
    with pytest.warns(fs.DataWarning, match="are dropped"):
        result = poisson(
            "y ~ C(urban):region:bs(x, df=3)", women, freq_weights="n"
        ).fit()
    data = women[women.n > 0]
    full = patsy.dmatrix("C(urban):region:bs(x, df=3)", data, return_type="dataframe")
    assert_allclose(result.model.exog, full[result.params.index], atol=1e-12)
    assert len(result.params) == np.linalg.matrix_rank(full)


def test_a_dot_is_the_columns_with_no_other_role(women):
    data = women.rename(columns={"x": "its name"})
    model = fs.ZIP.from_formula(
        "y ~ . - region | .", data, freq_weights="age", exposure="years"
    )
    count = ["Intercept", "Q('its name')", "urban"]
    assert model.exog_names[-3:] == count
    assert len(model.exog_names) == 8


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("log(age)", r"np\.log"),
        ("factor(region)", r"C\(x\)"),
        ("poly(age, 2)", r"I\(x\*\*2\)"),
        ("ns(age, 3)", r"cr\("),
        ("cr(age, df=3)", "constraints='center'"),
    ],
)
def test_hints_for_users_of_r(women, term, hint):
    with pytest.raises(ValueError, match=hint):
        poisson(f"y ~ {term}", women)


def test_a_variable_called_c_and_a_list_of_cluster_columns(women):
    C = 5  # noqa: F841
    model = poisson("y ~ C(urban)", women)
    with pytest.raises(ValueError, match="ngroup"):
        model.fit(cov_type="cluster", cov_kwds={"groups": ["region", "age"]})


@pytest.mark.parametrize("formula", ["({sum})**16", "{product}", "{interaction}"])
def test_too_many_terms_are_refused_before_they_are_made(formula):
    data = pd.DataFrame(np.eye(17, dtype=bool)).add_prefix("v").assign(y=range(17))
    joined = {"sum": "+", "product": "*", "interaction": ":"}
    pieces = {name: sign.join(data.columns[:16]) for name, sign in joined.items()}
    with pytest.raises(ValueError, match="2,000"):
        poisson("y ~ " + formula.format(**pieces), data)


NUMBERS = [
    *("x", "years", "np.log(years)", "I(x * age)", "I(age**2)", "center(x).abs()"),
    *("standardize(age)", "bs(age, df=3)", "z.fillna(0)", "z", "I(z - 1)"),
    *("I(table[urban * 2])", "np.where(urban, x, years)", "Q('x')"),
]
CATEGORIES = [
    *("region", "C(urban)", "C(region, Sum)", "C(age // 10)", "I(x > 0)", "place"),
    *("C(region, Treatment('west'))", "region.map(codes)"),
]


@pytest.mark.parametrize("seed", range(60))
def test_generated_formulas_agree_with_patsy(seed):
    rng, data = np.random.default_rng(seed), simulate(seed, 400)
    data["z"] = np.where(rng.random(400) < 0.1, np.nan, rng.normal(size=400))
    data["place"] = rng.choice(np.array(["a", "b", None]), 400)
    data.index = rng.permutation(1000)[:400] if seed % 2 else data.index[::-1]
    table, codes = np.sqrt([1, 2, 5]), {"east": "e", "north": "n", "west": "n"}  # noqa: F841
    a, b = rng.choice(NUMBERS, 2, replace=False)
    terms = rng.choice(["{a} + {c}", "{a} * {c}", "{c} / {a}", "0 + {c} + {a}:{b}"])
    terms = terms.format(a=a, b=b, c=rng.choice(CATEGORIES))
    # patsy learns a transform from every row, and famsize from the rows that it fits.
    complete = data.loc[patsy.dmatrix(terms, data, return_type="dataframe").index]
    expected = patsy.dmatrix(terms, complete, return_type="dataframe")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.BoundaryWarning)
        result = poisson(f"y ~ {terms}", data).fit()
    pd.testing.assert_frame_equal(result.model.data.orig_exog, expected)
    new = data.sample(60, random_state=seed)
    [rows] = patsy.build_design_matrices(
        [expected.design_info], new, return_type="dataframe"
    )
    linear = (rows @ result.params).reindex(new.index)
    for found in (result, pickle.loads(pickle.dumps(result))):
        assert_allclose(found.predict(new, which="linear"), linear, atol=1e-9)
