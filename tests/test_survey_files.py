"""From a file in the layout of a DHS recode to an answer, in Python and by command."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import famsize as fs
from famsize.cli import main

DESIGN = fs.SurveyDesign("v005", "v022", "v021", lonely_psu="adjust")


@pytest.fixture(scope="module")
def recode():
    rng = np.random.default_rng(11)
    rows = pd.DataFrame(
        {"v021": rng.integers(1, 61, 1500), "v012": rng.integers(30, 50, 1500)}
    )
    rows["v022"], rows["v025"] = rows.v021 // 6, 1 + rows.v021 % 2
    rows["v005"] = rng.integers(400_000, 2_000_000, 61)[rows.v021]
    births = rng.negative_binomial(9, 9 / (11.5 + rows.v025))
    return rows.assign(v201=births * (rng.random(1500) > 0.1))


@pytest.fixture
def run(recode, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = {1: "urban", 2: "=1+1"}
    recode.to_stata("IR.DTA", write_index=False, value_labels={"v025": labels})
    upper = recode.rename(columns=str.upper)
    pyreadstat.write_sav(upper, "IR.SAV", variable_value_labels={"V025": labels})
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def fit(recode, formula, subset=None, model=fs.NB, **options):
    return model.from_formula(formula, recode, subset, **options).fit()


def test_a_subset_as_a_string(recode):
    least = 40  # noqa: F841
    rows = recode.astype({"v012": "int8"}).assign(**{"is old": recode.v012 >= 40})
    rows["area"] = pd.Categorical.from_codes(rows.v025 - 1, ["urban", "rural"])
    for text in ("v012 >= 40", "is old", "`is old` and area in ['urban', 'rural']"):
        assert fit(rows, "v201 ~ 1", text).nobs == (recode.v012 >= 40).sum()
    model = fs.NB.from_formula("v201 ~ 1", rows, "v012 * 12 >= 12 * @least")
    assert model.nobs == (recode.v012 >= 40).sum()
    for text, message in {
        "area != 1": "holds the labels 'urban', 'rural'",
        "v012 == '40'": "holds numbers",
        "v12 > 40": "Did you mean 'v012'",
        "v012 = 40": "neither a column nor an expression",
        "v012 + 1": "boolean",
        "v012 > @absent": "cannot be evaluated",
    }.items():
        with pytest.raises(ValueError, match=message):
            fit(rows, "v201 ~ 1", text)
    with pytest.warns(fs.DataWarning, match="'Rural', but its values are"):
        fit(rows, "v201 ~ 1", "area != 'Rural'")


def test_the_dhs_design():
    assert vars(fs.SurveyDesign.dhs()) == vars(DESIGN)
    assert fs.SurveyDesign.dhs(weights="mv005", strata=None).strata is None


@pytest.mark.parametrize("formula", ["v201 ~ 1", "v201 ~ v012"])
def test_groups_of_rows_are_subpopulations(recode, formula):
    options = {"survey": fs.SurveyDesign.dhs(), "subset": "v012 >= 40"}
    table = fs.groups.fit(fs.ZINB, recode, "v025", formula=formula, **options)
    for area in (1, 2):
        rows = (recode.v012 >= 40) & (recode.v025 == area)
        result = fit(recode, formula, rows, fs.ZINB, survey=DESIGN)
        found = table.loc[area].filter(regex="^sterile_(fraction|se|lower|upper)")
        np.testing.assert_allclose(found.astype(float), result.sterile_fraction())
        assert "v012" not in formula or table.v012_se[area] == result.bse["v012"]


@pytest.mark.parametrize(
    "weights",
    [
        lambda rows: ("finalwgt", rows.v005),
        lambda rows: ("w", rows.v005 / 1e6),
        lambda rows: ("weight", rows.v005 // 1000),
    ],
)
@pytest.mark.parametrize("as_array", [False, True])
def test_sampling_weights_given_as_frequencies_warn(recode, weights, as_array):
    name, values = weights(recode)
    rows = recode.drop(columns="v005").assign(**{name: values})
    with pytest.warns(fs.DataWarning, match="sampling weight.*SurveyDesign"):
        fit(rows, "v201 ~ 1", freq_weights=values.to_numpy() if as_array else name)


def test_a_table_with_fractions_does_not_warn(recode):
    table = recode.groupby(["v025", "v201"], as_index=False).size()
    assert (
        fit(table.assign(n=table["size"] / 2), "v201 ~ 1", freq_weights="n").nobs == 750
    )


def test_a_pile_at_the_largest_count_hints_at_censoring(recode):
    rows = recode.assign(v201=recode.v201.clip(upper=7))
    with pytest.warns(fs.DataWarning, match="pass censor_at=7"):
        fit(rows, "v201 ~ 1")
    assert fit(rows, "v201 ~ 1", censor_at=7).converged


@pytest.mark.parametrize("name", ["IR.DTA", "IR.SAV"])
def test_the_command_on_a_recode(run, recode, name):
    arguments = "--formula", "v201 ~ v025 | 1", "--subset", "v012 >= 40", "--dhs"
    status, printed, errors = run(name, *arguments, "--output", "out.csv")
    assert (status, errors) == (0, "")
    result = fit(recode, "v201 ~ C(v025)", recode.v012 >= 40, fs.ZINB, survey=DESIGN)
    assert f"{result.llf:.3f}" in printed
    saved = pd.read_csv("out.csv", index_col=0)
    np.testing.assert_allclose(
        saved[["estimate", "se"]][:4].T, [result.params, result.bse]
    )
    assert saved.estimate["sterile fraction"] == pytest.approx(
        result.sterile_fraction()["estimate"]
    )


def test_the_flags_are_the_librarys_keywords(run, recode):
    status, printed, _ = run(
        *("IR.DTA", "--formula", "v201 ~ 1", "--model", "NB", "--weights", "v005"),
        *("--psu", "v021", "--exposure", "v012 - 14", "--censor-at", "8"),
        *("--stop-after", "each,2"),
    )
    with pytest.warns(fs.BoundaryWarning):
        result = fit(
            *(recode, "v201 ~ 1"),
            survey=fs.SurveyDesign("v005", psu="v021"),
            exposure=recode.v012 - 14,
            censor_at=8,
            stop_after=["each", 2],
        )
    assert status == 0
    assert str(result.summary().tables[1].as_text()) in printed


def test_a_groups_name_stays_text_in_the_output(run):
    arguments = "IR.DTA", "--formula", "v201 ~ 1", "--by", "v025", "--dhs", "--output"
    assert "unfinished" in run(*arguments, "out.xlsx")[1]
    cell = openpyxl.load_workbook("out.xlsx")["estimates"]["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    run(*arguments, "out.csv")
    assert pd.read_csv("out.csv").v025.tolist() == ["urban", "'=1+1"]


def test_a_failed_output_leaves_the_files_as_they_were(run, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text(table := "0,500\n1,400\n2,300\n3,200\n4+,190\n")
    assert "would replace the data" in run("t.csv", "--output", "./t.csv")[2]
    (tmp_path / "old.csv").write_text("old")

    def full_disk(file):
        raise OSError("No space left")

    monkeypatch.setattr("os.fsync", full_disk)
    assert run("t.csv", "--model", "NB", "--output", "old.csv")[0] == 2
    assert [x.read_text() for x in sorted(tmp_path.glob("*.csv"))] == ["old", table]
    assert not list(tmp_path.glob(".famsize*"))


def test_a_subset_of_a_tables_groups(run, recode):
    recode.groupby(["v025", "v201"]).size().to_csv("table.csv")
    printed = run("table.csv", "--model", "NB", "--subset", "v025 == 2")[1]
    assert f"{fit(recode, 'v201 ~ 1', recode.v025 == 2).llf:.3f}" in printed
