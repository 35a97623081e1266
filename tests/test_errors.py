"""Bad input gets an error that names the column, the value and the remedy."""

import numpy as np
import pandas as pd
import pytest

import famsize as fs
from tests.support import MODELS


@pytest.mark.parametrize("cls", MODELS)
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", -1, r"'y' has -1 in row 12\. A count cannot be negative.*NaN"),
        ("y", "-1", r"'y' has '-1' in row 12\. A count cannot be negative"),
        ("y", 2.5, r"'y' has 2\.5 in row 12\. A count must be a whole number"),
        ("y", np.inf, r"'y' has inf in row 12\. A count must be finite"),
        ("y", 10**12, r"'y' has 1000000000000 in row 12\. The largest count"),
        ("y", "many", r"'y' has 'many' in row 12\. That is not a count"),
        ("y", "9-5", r"'y' has '9-5' in row 12"),
        ("y", "Total 5+", r"has .Total 5\+. in row 12\. That is not a count"),
        ("n", -2, r"freq_weights 'n' has -2 in row 12.*not negative"),
        ("n", np.inf, r"freq_weights 'n' has inf in row 12"),
        ("n", "1,200", r"freq_weights 'n' has '1,200' in row 12.*numbers"),
        ("t", -1, r"exposure 't' has -1 in row 12"),
        ("t", 0, r"exposure 't' has 0 in row 12\. That row has births"),
        ("t", np.inf, r"exposure 't' has inf in row 12"),
        ("o", -np.inf, r"offset 'o' has -inf in row 12"),
        ("c", 0, r"censor_at 'c' has 0 in row 12"),
        ("c", 2.5, r"censor_at 'c' has 2\.5 in row 12"),
        ("c", np.nan, r"censor_at 'c' has nan in row 12.*np\.inf"),
        ("x", np.inf, r"'x' has inf in row 12"),
    ],
)
def test_bad_values(cls, column, value, message):
    columns = {name: [1, 2, 3, 5] for name in "yntox"} | {"c": [9] * 4}
    columns[column][2] = value
    data = pd.DataFrame(columns, index=range(10, 14))
    with pytest.raises(ValueError, match=message):
        cls.from_formula(
            "y ~ x", data, freq_weights="n", exposure="t", offset="o", censor_at="c"
        )


@pytest.mark.parametrize(
    ("cls", "formula", "options", "message"),
    [
        (fs.NB, "y ~ x | urban", {}, "NB has no zero part"),
        (fs.ZINB, "y ~ x | urban | age", {}, "not of the form"),
        (fs.ZINB, "y ~ x |", {}, "not of the form"),
        (fs.ZINB, "x + urban", {}, "not of the form"),
        (fs.ZINB, "y + x ~ 1", {}, "not of the form"),
        (fs.ZINB, "y ~ x | 0", {}, "zero part .* has no terms"),
        (fs.ZINB, "y ~ (age | urban)", {}, "inside brackets"),
        (fs.NB, "y ~ x +", {}, "cannot be evaluated"),
        (fs.NB, "y ~ as.factor(x)", {}, "cannot be read"),
        (fs.NB, "y ~ x.map(lambda v: v)", {}, "Make the term a column"),
        (fs.NB, "y ~ I(age^2)", {}, "not a power"),
        (fs.NB, "y ~ regoin", {}, "'regoin'.*Did you mean 'region'"),
        (fs.NB, "kids ~ 1", {}, "needs the column 'kids'"),
        (fs.NB, "y ~ np.log(x)", {}, r"'np\.log\(x\)' has (nan|-inf) in row"),
        (fs.NB, "y ~ pd.cut(age, [30, 40])", {}, "in no category"),
        (fs.NB, "y ~ x + I(2 * x + 1)", {}, "combination of 'Intercept', 'x'"),
        (fs.ZIP, "y ~ x | urban + I(0 * x)", {}, "zero part.*is 0 in every row"),
        (fs.NB, "y ~ alpha", {}, "both be called 'alpha'"),
        (fs.ZTNB, "y ~ x", {}, "drop_zeros=True"),
        (fs.NB, "y ~ x", {"drop_zeros": True}, "zero-truncated models"),
        (fs.NB, "y ~ x", {"freq_weights": "wt"}, "freq_weights needs the column 'wt'"),
        (fs.NB, "y ~ x", {"freq_weights": [1, 2]}, "freq_weights has 2 rows"),
        (fs.NB, "y ~ x", {"freq_weights": 0}, "freq_weights of 0"),
        (fs.NB, "y ~ x", {"exposure": pd.Series([1, 2])}, "no value for row 2"),
        (fs.NB, "y ~ x", {"censor_at": True}, "not True or False"),
        (fs.NB, "y ~ x", {"subset": np.arange(600)}, "boolean mask"),
        (fs.NB, "y ~ x", {"subset": np.zeros(600, bool)}, "selects no rows"),
        (fs.NB, "y ~ x", {"missing": "none"}, "'drop' or 'raise'"),
        (fs.NB, "y ~ x", {"open_class": "upper"}, "'censor' or 'lower'"),
        (fs.NB, "y ~ blank", {"missing": "raise"}, "'blank' has nan in row 0"),
        (fs.NB, "y ~ blank", {}, "600 dropped for missing values in blank"),
    ],
)
def test_bad_models(women, cls, formula, options, message):
    with pytest.raises(ValueError, match=message):
        cls.from_formula(formula, women.assign(alpha=women.x, blank=np.nan), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.NB([]), "empty"),
        (lambda: fs.NB.from_formula("y ~ 1", {"y": []}), "empty"),
        (lambda: fs.NB.from_formula("y ~ 1", [1, 2]), "must be a DataFrame"),
        (
            lambda: fs.NB.from_formula("y ~ x", {"y": [1], "x": [1, 2]}),
            "differ in length",
        ),
        (lambda: fs.NB([1, np.nan, 2]), "missing='drop'"),
        (lambda: fs.NB([1, 2], [1, np.nan]), "missing='drop'"),
        (lambda: fs.NB([[1, 2], [3, 4]]), "one-dimensional"),
        (lambda: fs.NB([1, 2, 3], np.ones((2, 1))), "exog has 2 rows"),
        (lambda: fs.NB([1, 2], ["a", "b"]), "must hold numbers"),
        (lambda: fs.NB([True, False]), "not a count"),
        (lambda: fs.NB([1, 2], exog_infl=[1, 1]), "no zero part"),
        (lambda: fs.NB(["1", "5-9"], censor_at=7), "inside that class"),
        (lambda: fs.ZTNB(["0-2", "3"], drop_zeros=True), "mixes childless"),
        (lambda: fs.NB([0, 1, 5]).fit([0.1]), "2 parameters"),
        (lambda: fs.NB([0, 1, 5]).fit([0.1, -1]), "out of range"),
        (lambda: fs.NB([0, 1, 5]).fit(method="magic"), "method must be"),
        (lambda: fs.NB([0, 1, 5]).fit(cov_type="HC3"), "not available"),
        (lambda: fs.Poisson(["0", "1+", "2"]).fit(cov_type="expected"), "overlapping"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_unknown_keywords(women):
    with pytest.raises(TypeError, match="weigths"):
        fs.ZINB.from_formula("y ~ 1", women, weigths="age")
    with pytest.raises(TypeError, match="weights"):
        fs.ZINB(women.y, weights=women.age)
    with pytest.raises(TypeError, match="maxitr"):
        fs.ZINB(women.y).fit(maxitr=5)
