"""Saving, pickling, copying and removing the data."""

import copy
import gc
import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit  # noqa: F401 - a formula calls it

import famsize as fs
from tests.support import (
    INFLATED,
    MODELS,
    TRUNCATED,
    fit_quietly,
    fit_table,
    label,
    simulate,
)

SAVED = Path(__file__).parent / "saved"
KNOTS = [25, 35]
HALVES = patsy.ContrastMatrix([[-0.5], [0.5]], [".gap"])
FORMULAS = [
    "c ~ bs(age, knots=KNOTS) + center(x):C(urban, HALVES) | standardize(age)",
    "c ~ cr(age, df=3, constraints='center') + np.log(years) + expit(x) | region",
    "c ~ te(cr(age, df=3), cc(x, df=3), constraints='center')",
    "c ~ C(region, Treatment('west')) * I(x > 0) + pd.cut(age, [0, 30, 99])",
    "c ~ 0 + C(urban) + C(region, Poly) + Q('has work')",
]


@pytest.fixture
def data(women):
    extra = {
        "has work": women.age % 2 == 0,
        "secret": [f"name {i}" for i in range(600)],
    }
    return women.assign(c=label(women.y), n=1 + women.age % 2, **extra)


def reloaded(result, **options):
    file = io.BytesIO()
    result.save(file, **options)
    return fs.load(io.BytesIO(file.getvalue()))


def assert_same_without_data(a, b, new):
    assert type(a) is type(b)
    pd.testing.assert_frame_equal(a.cov_params(), b.cov_params())
    for alpha in (0.05, 0.01):
        assert str(a.summary(alpha=alpha)) == str(b.summary(alpha=alpha))
    assert str(a.summary2()) == str(b.summary2())
    for figure in (
        lambda r: r.get_prediction(new).summary_frame(),
        lambda r: r.get_margeff(new).summary_frame(),
        lambda r: r.wald_test_terms().table,
        lambda r: r.rate_ratios(),
    ):
        pd.testing.assert_frame_equal(figure(a), figure(b))
    assert_allclose([a.aic, a.llr, a.llr_pvalue], [b.aic, b.llr, b.llr_pvalue])


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_kind_of_term_survives(data, formula):
    result = fit_quietly(fs.ZINB.from_formula(formula, data, exposure="years"))
    for remove_data in (False, True):
        again = reloaded(result, remove_data=remove_data)
        assert_same_without_data(again, result, data[:20])
    assert len(result.fittedvalues) == 600


@pytest.mark.parametrize("cls", MODELS)
@pytest.mark.parametrize("kind", ["nonrobust", "cluster", "survey"])
def test_a_result_opens_whole(data, cls, kind):
    options = {
        "freq_weights": "n",
        "drop_zeros": cls in TRUNCATED,
        "subset": data.age > 22,
    }
    fitting = {
        "cov_type": kind,
        "cov_kwds": {"groups": "age"} if kind == "cluster" else None,
    }
    if kind == "survey":
        options["survey"] = fs.SurveyDesign("years", "region", "age")
    formula = "c ~ x" + " | urban" * (cls in INFLATED)
    result = cls.from_formula(formula, data, **options).fit(**fitting)
    again = pickle.loads(pickle.dumps(result))
    assert_same_without_data(again, result, data[:5])
    for figure in (
        lambda r: r.frequency_table(by="region"),
        lambda r: r.bootstrap(2, rng=0).params,
        lambda r: r.resid.to_frame(),
        lambda r: r.model.fit(**fitting).cov_params(),
        lambda r: fs.compare(r, result),
    ):
        pd.testing.assert_frame_equal(figure(again), figure(result))
    assert again.chi2_test().pvalue == pytest.approx(result.chi2_test().pvalue)


def test_boundaries_arrays_and_bare_models_survive(data):
    data["y"] = np.random.default_rng(1).binomial(5, 0.4 + 0.1 * data.urban)
    exog = np.column_stack([np.ones(600), data.urban])
    for model in (fs.ZINB(data.y, exog, exog_infl=exog), fs.ZINB(data.y, exog)):
        result = fit_quietly(model)
        copies = [reloaded(result), copy.deepcopy(result), copy.copy(result)]
        for again in (*copies, fit_quietly(pickle.loads(pickle.dumps(model)))):
            assert again.boundary == ("alpha", "sterile")
            assert_allclose(
                again.conf_int(method="profile"), result.conf_int(method="profile")
            )


def test_columns_and_labels_of_any_type_come_back(data):
    days = pd.date_range("2020-01-01", periods=600)
    columns = {
        "band": pd.cut(data.age, [0, 30, 99]),
        "nullable": data.urban.astype("Int8").where(data.x > 0),
        "text": data.region.astype("string"),
        "arrow": data.region.astype("string[pyarrow]"),
        "month": days.to_period("M"),
        "zoned": days.tz_localize("UTC").floor("200D"),
        "date": days.floor("200D").date,
    }
    data = data.assign(**columns, junk=object())
    data.index = pd.MultiIndex.from_arrays(
        [days, data.region.to_numpy()], names=["day", None]
    )
    result = fs.NB.from_formula("y ~ band + text", data).fit()
    again = reloaded(result)
    assert again.predict().equals(result.predict())
    assert_allclose(again.predict(data), result.predict())
    for name in columns:
        a, b = (r.frequency_table(by=name) for r in (again, result))
        assert_allclose(a, b)
        assert list(map(str, a.index)) == list(map(str, b.index))


def test_the_file_is_plain_values_and_opens_in_a_fresh_process(data, tmp_path):
    result = fs.ZINB.from_formula(FORMULAS[0], data).fit()
    path = tmp_path / "fit.pickle"
    result.save(path)
    operations = [
        operation.name for operation, _, _ in pickletools.genops(path.read_bytes())
    ]
    assert sum("GLOBAL" in name for name in operations) == 1
    script = (
        "import pickle, sys; result = pickle.load(open(sys.argv[1], 'rb'));"
        "print(result.predict({'age': 30, 'x': 1.0, 'urban': 1})[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path])
    assert float(printed) == result.predict({"age": 30, "x": 1.0, "urban": 1})[0]


def reachable(root):
    seen, stack = {}, [root]
    while stack:
        thing = stack.pop()
        if id(thing) not in seen and not isinstance(
            thing, type | ModuleType | FunctionType
        ):
            seen[id(thing)] = thing
            stack += gc.get_referents(thing)
            stack += [thing.base] if isinstance(thing, np.ndarray) else []
    return seen.values()


def test_remove_data_leaves_nothing_of_the_respondents(data):
    age = data.age  # noqa: F841 - a global of the same name must not be kept either
    design = fs.SurveyDesign("years", "region", "age")
    model = fs.ZINB.from_formula(FORMULAS[0], data, freq_weights="n", survey=design)
    result, whole = model.fit(), model.fit()
    result.score_obsv, result.resid, result.chi2_test()
    result.remove_data()
    long = [
        x
        for x in reachable(result)
        if isinstance(x, np.ndarray | list | pd.Index) and len(x) > 40
    ]
    assert not long
    assert b"name 17" in pickle.dumps(whole)
    assert len(pickle.dumps(result)) < 6000
    assert_same_without_data(result, whole, data[:5])
    assert model.loglike(whole.params) == pytest.approx(whole.llf)
    for call in (
        result.predict,
        result.frequency_table,
        result.model.fit,
        lambda: result.summary(alpha=0.2),
    ):
        with pytest.raises(ValueError, match="remove_data"):
            call()


def test_a_table_keeps_its_profile_interval_without_data():
    result = reloaded(fit_table(fs.ZINB, "reed_1965"), remove_data=True)
    limits = result.sterile_fraction()[["lower", "upper"]].tolist()
    assert limits == pytest.approx([0.07033, 0.12670], abs=5e-6)
    assert result.nb_params().estimate["k"] == pytest.approx(2.5129, abs=5e-5)


def test_a_local_function_is_copied_but_not_saved(data, tmp_path):
    def double(values):
        return 2 * values

    result = fs.NB.from_formula("y ~ double(x)", data).fit()
    path = tmp_path / "kept"
    path.write_text("kept")
    with pytest.raises(ValueError, match=r"'double\(x\)' uses 'double'.*as a column"):
        result.save(path)
    assert path.read_text() == "kept"
    again = copy.deepcopy(result)
    again.remove_data()
    assert_allclose(again.predict(data), result.predict())


@pytest.mark.parametrize(
    "content", [b"", b"children,families", pickle.dumps(Path()), pickle.dumps(3)]
)
def test_other_files_are_refused(content):
    with pytest.raises(ValueError, match="not a famsize result"):
        fs.load(io.BytesIO(content))


def test_a_newer_format_asks_for_an_upgrade():
    restore, [state] = fit_table(fs.NB, "reed_1965").__reduce_ex__(4)
    with pytest.raises(ValueError, match="Upgrade"):
        restore(state | {"format": 99})


def test_a_category_is_saved_as_codes_and_not_as_columns():
    rng, rows = np.random.default_rng(0), 20_000
    women = {"district": rng.integers(100, size=rows), "y": rng.poisson(3, rows)}
    result = fs.Poisson.from_formula("y ~ C(district)", women).fit()
    content = pickle.dumps(result)
    assert len(content) < result.model.exog.nbytes / 5
    assert_allclose(pickle.loads(content).model.exog, result.model.exog)


def test_format_1_table():
    result = fs.load(SAVED / "format_1_table.pickle")
    assert result.llf == pytest.approx(-1547547.330, abs=5e-4)
    assert result.sterile_fraction()[:2].tolist() == pytest.approx(
        [0.05442, 0.00044], abs=5e-6
    )
    assert result.frequency_table().observed["13+"] == 7843
    assert result.model.fit().llf == pytest.approx(result.llf)


@pytest.mark.parametrize("name", ["1_survey", "1_no_data", "2_survey"])
def test_a_saved_regression_of_each_format(name):
    """The model is refitted to the rows in the file, and must agree with it."""
    rows = fs.load(SAVED / "format_1_survey.pickle").model._spec.sample.table.frame
    result = fs.load(SAVED / f"format_{name}.pickle")
    design = fs.SurveyDesign("weight", "region", "psu")
    fresh = fs.ZINB.from_formula(
        result.model.formula, rows, exposure="years", survey=design
    ).fit()
    assert_allclose(result.cov_params(), fresh.cov_params(), rtol=1e-5, atol=1e-9)
    assert_allclose(
        *(r.get_prediction(rows[:9].dropna()).summary_frame() for r in (result, fresh)),
        rtol=1e-5,
    )
    expected = fresh.sterile_fraction()
    if name == "1_no_data":
        # This file holds the Wald interval, with the covariates taken as fixed.
        average = fresh.get_prediction(which="prob-sterile", average=True)
        expected = average.summary_frame().iloc[0]
        assert "Wald (logit scale)" in str(result.summary())
    assert_allclose(result.sterile_fraction(), expected, rtol=1e-5)
    assert "Dropped 1 row" in str(result.summary())


@pytest.mark.parametrize("name", ["1_table", "1_no_data", "2_survey"])
def test_older_formats_gain_the_test_of_fit_if_they_hold_data(name):
    result = fs.load(SAVED / f"format_{name}.pickle")
    assert result.model.stop_after == ()
    for text in map(str, (result.summary(), reloaded(result).summary())):
        assert (
            ("Misfit" in text)
            == ("observed childless" in text)
            == (name != "1_no_data")
        )


@pytest.mark.parametrize("name", ["stopping", "no_data"])
def test_format_3(name):
    """The file holds Reed's table, with a made-up age of 30."""
    result = fs.load(SAVED / f"format_3_{name}.pickle")
    assert result.model.stop_after == ("each",)
    assert result.llf == pytest.approx(-5223.5433, abs=1e-4)
    assert result.sterile_fraction()["estimate"] == pytest.approx(0.20795, abs=1e-5)
    assert result.sterile_bounds()["upper"] == pytest.approx(514 / 2393)
    assert all(x in str(result.summary()) for x in ("Misfit", "Unfinished families"))


def format_4_models():
    """Give the models whose results are in the files of format 4."""
    rows = simulate(4, 240).assign(village=lambda d: d.index // 10)
    rows["y"] *= 1 + rows.village % 2
    jackknife = (rows.village.to_numpy()[:, None] % 6 != np.arange(6)) * 1.2
    strata, units = ["urban", "region"], ["village", "age"]
    stages = fs.SurveyDesign("years", strata, units, "adjust", fpc=[90, 60])
    return {
        "random_intercept": fs.ZINB.from_formula(
            "y ~ x + (1 | village)", rows, age=False
        ),
        "com_poisson": fs.ZICOMPoisson.from_formula(
            "y ~ x + offset(log(years)) | urban",
            rows,
            censor_at=6,
            inflation="probit",
            age=False,
        ),
        "two_stages": fs.ZTNB.from_formula(
            "y ~ x", rows, truncation=1, drop_zeros=True, survey=stages
        ),
        "replicates": fs.NB.from_formula(
            "y ~ x", rows, survey=fs.ReplicateDesign(np.ones(240), jackknife, "JK1")
        ),
    }


@pytest.mark.parametrize(
    "name", ["random_intercept", "com_poisson", "two_stages", "replicates"]
)
def test_format_4(name):
    saved = fs.load(SAVED / f"format_4_{name}.pickle")
    fresh, new = format_4_models()[name].fit(), simulate(5, 9).assign(village=3)
    for result in (saved, saved.model.fit(), reloaded(fresh, remove_data=True)):
        assert_allclose(result.params, fresh.params, rtol=1e-6)
        assert_allclose(result.conf_int(), fresh.conf_int(), rtol=1e-5)
        assert_allclose(result.predict(new), fresh.predict(new), rtol=1e-6)
    assert_allclose(saved.frequency_table(), fresh.frequency_table(), 1e-5, 1e-7)


def test_format_1_arrays():
    result = fs.load(SAVED / "format_1_arrays.pickle")
    assert result.boundary == ("alpha",)
    assert_allclose(result.predict([[1, 0], [1, 1]]), [2, 3])
    assert result.bootstrap(5, rng=0).n_failed == 0


def test_format_1_heaps_and_dispersion():
    result = fs.load(SAVED / "format_1_heaped.pickle")
    assert result.params["heap_2"] == pytest.approx(0.17891, abs=5e-6)
    assert result.model.loglike(result.params) == pytest.approx(-1508.5467, abs=5e-5)


def test_other_objects_pickled_by_a_release_still_open():
    saved = pickle.loads((SAVED / "format_2_other_objects.pickle").read_bytes())
    table = fs.datasets.load("reed_1965")
    zinb = fit_table(fs.ZINB, table)
    assert saved["design"].psu == "village"
    assert repr(saved["lr_test"]) == repr(fs.lr_test(fit_table(fs.NB, table), zinb))
    assert saved["chi2_test"].statistic == pytest.approx(zinb.chi2_test().statistic)
    assert_allclose(saved["bootstrap"].bse, zinb.bootstrap(5, rng=0).bse, rtol=1e-7)
    for name in ("moments", "rider", "waller", "zinb_moments", "brass", "cohen"):
        again = getattr(fs.classical, name)(table)
        assert_allclose(saved[name].estimates(), again.estimates(), rtol=1e-6)
        assert saved[name].ks_test(9, rng=0).pvalue == again.ks_test(9, rng=0).pvalue
    assert "Not stated: 3 families" in str(saved["not_stated"].summary())
    assert "Zero-inflated" in saved["summary"].as_text() + saved["summary2"].as_html()
    assert all(map(repr, saved.values()))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, result = tmp_path / "fit", fit_table(fs.NB, "reed_1965")
    path.write_bytes(b"old")

    def full(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(OSError, match="No space"):
            result.save(path)
    assert [(x.name, x.read_bytes()) for x in tmp_path.iterdir()] == [("fit", b"old")]
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    result.save(tmp_path / "link")
    assert (fs.load(path).llf, path.stat().st_mode & 0o777) == (result.llf, 0o640)


def test_remove_data_keeps_only_what_was_computed_from_a_named_frame(data):
    result = fs.NB.from_formula("y ~ I(age - data.age.mean())", data).fit()
    result.save(file := io.BytesIO(), remove_data=True)
    assert b"name 599" not in file.getvalue()
    assert_allclose(
        fs.load(io.BytesIO(file.getvalue())).predict(data), result.predict()
    )


@pytest.mark.parametrize(
    "term",
    ["secret.map(ages)", "people.loc[secret, 'age'].to_numpy()", "secret.str.len()"],
)
@pytest.mark.parametrize("dtype", [str, "category"])
def test_remove_data_leaves_out_a_value_for_each_respondent(data, term, dtype):
    people = data.set_index("secret")
    ages = people.age.to_dict()  # noqa: F841
    result = fs.NB.from_formula(
        f"y ~ I(1.0 * np.array({term}))", data.astype({"secret": dtype})
    ).fit()
    with pytest.warns(fs.DataWarning, match="cannot predict"):
        result.save(file := io.BytesIO(), remove_data=True)
    assert b"name 599" not in file.getvalue()
    assert fs.load(io.BytesIO(file.getvalue())).llf == result.llf


def test_remove_data_leaves_out_a_lookup_for_some_respondents(women):
    some = women.x[:250] + np.pi
    model = fs.NB.from_formula(
        "y ~ key.map(some).fillna(0)", women.assign(key=women.index)
    )
    with pytest.warns(fs.DataWarning, match="cannot predict"):
        model.fit().save(file := io.BytesIO(), remove_data=True)
    assert some.to_numpy().tobytes() not in file.getvalue()


def test_loading_imports_and_calls_nothing(women, tmp_path, monkeypatch):
    (tmp_path / "own_terms.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    names = {"double": __import__("own_terms").double}
    result = fs.NB.from_formula("y ~ double(x)", women, eval_env=names).fit()
    result.save(tmp_path / "fit")
    del sys.modules["own_terms"]
    again = reloaded(fs.load(tmp_path / "fit"))
    assert str(again.summary()) == str(result.summary())
    assert "own_terms" not in sys.modules
    assert_allclose(again.predict(women), result.predict())
    del sys.modules["own_terms"]

    restore, [saved] = result.model.__class__(women.y).__reduce_ex__(4)
    mark = str(tmp_path / "made")
    saved["content"] = (
        "contrast",
        ("import", "os", "mkdir"),
        ("dict", ["path"], [mark]),
    )
    call = type("Call", (), {"__reduce__": lambda self: (restore, (saved,))})
    with pytest.raises(ValueError, match="not a famsize result"):
        fs.load(io.BytesIO(pickle.dumps(call())))
    assert not Path(mark).exists()


def test_an_unused_column_of_lists_is_no_obstacle(women):
    arrow = pytest.importorskip("pyarrow")
    women["births"] = pd.array(
        [[1, 2]] * 600, pd.ArrowDtype(arrow.list_(arrow.int64()))
    )
    result = fs.NB.from_formula("y ~ x", women).fit()
    assert reloaded(result).llf == result.llf
