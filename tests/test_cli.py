"""The command, on each kind of source."""

import pandas as pd
import pytest

import famsize as fs
from famsize._comparison import sensitivity
from famsize.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_a_table_file_gives_the_analysis_of_the_dataset(run):
    fs.datasets.load("jordan_1994").to_csv("jordan.csv", sep=";")
    status, printed, errors = run("jordan.csv")
    assert (status, errors) == (0, "")
    assert "Sterile fraction: 5.44%" in printed
    assert "Observed childless: 9.42%\nMisfit: " in printed
    assert run()[1].endswith(printed)


def test_groups_get_a_row_each(run):
    tables = {name: fs.datasets.load(name) for name in ("jordan_1994", "reed_1965")}
    pd.concat(tables, names=["place"]).reset_index(level=0).to_csv(
        "both.csv", index=False
    )
    printed = run("both.csv")[1]
    assert "0.0544" in printed
    assert "0.0997" in printed


@pytest.fixture
def few_models(monkeypatch):
    """Shorten the sensitivity analysis, for tests that do not read it."""
    monkeypatch.setattr(sensitivity, "_CANDIDATES", sensitivity._CANDIDATES[:1])


@pytest.mark.usefixtures("few_models")
@pytest.mark.parametrize("name", ["rows.csv", "rows.txt", "rows.dta", "rows.parquet"])
def test_rows_give_the_librarys_fit(run, women, name):
    women["y"] = women.y.astype(str).replace("0", "None")
    {
        "rows.csv": lambda: women.to_csv(name),
        "rows.txt": lambda: women.to_csv(name, sep=";", decimal=",", encoding="utf-16"),
        "rows.dta": lambda: women.astype(
            {"region": "category", "age": "int8"}
        ).to_stata(name),
        "rows.parquet": lambda: women.to_parquet(name),
    }[name]()
    formula = "y ~ x + I(age**2) + region | urban"
    expected = fs.ZINB.from_formula(formula, women, exposure="years").fit().summary()
    status, printed, _ = run(name, "--formula", formula, "--exposure", "years")
    assert status == 0
    assert str(expected) in printed


@pytest.mark.usefixtures("few_models")
def test_stata_labels_on_a_few_sizes_say_what_they_mean(run, women):
    coded = women.assign(y=women.y.clip(upper=6).mask(women.index < 20, 9))
    coded.to_stata("rows.dta", value_labels={"y": {6: "6+", 9: "Don't know"}})
    expected = fs.ZINB.from_formula("y ~ 1", women[20:], censor_at=6).fit()
    assert f"{expected.llf:.3f}" in run("rows.dta", "--formula", "y ~ 1")[1]


def test_groups_of_young_women_are_marked(run):
    tables = dict.fromkeys(["20-24", "45-49"], fs.datasets.load("reed_1965"))
    stacked = pd.concat(tables, names=["age"]).reset_index(level=0)
    stacked.to_csv("ages.csv", index=False)
    lines = run("ages.csv")[1].splitlines()
    rows = [line for line in lines if line.startswith(tuple(tables))]
    assert [row.endswith("yes") for row in rows] == [True, False]
    assert all(f"{514 / 2393:.4f}" in row for row in rows)


def test_thousands_in_rows_are_not_guessed(run, tmp_path):
    (tmp_path / "t.csv").write_text("c;n\n0;1.514\n1;1.394\n2;1.391\n3;1.200\n7;900\n")
    arguments = "t.csv", "--formula", "c ~ 1", "--freq-weights", "n", "--model", "NB"
    assert "--thousands" in run(*arguments)[2]
    assert "6,399" in run(*arguments, "--thousands", ".")[1]


def test_a_keyword_that_an_error_names_is_a_flag(run):
    pd.Series({"Sifir": 500, 1: 400, 2: 300, 3: 200, 4: 120, "5+": 90}).to_csv(
        "t.csv", header=False
    )
    assert "labels=" in run("t.csv")[2]
    assert "1,610" in run("t.csv", "--labels", "Sifir=0")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["jordan"], "Did you mean 'jordan_1994'"),
        (["absent.csv"], "absent.csv"),
        (["."], "directory"),
        (["junk.csv"], "No column or row"),
        (["junk.dta"], "--formula"),
        (["junk.dta", "--formula", "y ~ 1"], "cannot be read as rows"),
        (["junk.parquet", "--formula", "y ~ 1"], "cannot be read as rows"),
        (["junk.csv", "--formula", "y ~ 1"], "column 'y'"),
        (["junk.csv", "--formula", "a ~ ("], "formula"),
        (["--model", "OLS"], "invalid choice"),
        (["--exposure", "years"], "--formula"),
    ],
)
def test_bad_input_is_one_line_and_a_failure(run, tmp_path, arguments, message):
    for suffix in ("csv", "dta", "parquet"):
        (tmp_path / f"junk.{suffix}").write_text("a,b\nc,d\n")
    status, printed, errors = run(*arguments)
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("flag", "text"), [("--help", "--formula"), ("--version", fs.__version__)]
)
def test_help_and_version(capsys, flag, text):
    with pytest.raises(SystemExit, match="0"):
        main([flag])
    assert text in capsys.readouterr().out
