"""El-Badry's correction, on tables that are made by the error that it corrects."""

import numpy as np
import pandas as pd
import pytest

import famsize as fs

AGES = np.arange(15, 50, 5)
WOMEN = np.array([9000, 8000, 7000, 6000, 5000, 4000, 3000])
CHILDLESS = np.array([0.8, 0.35, 0.14, 0.08, 0.06, 0.05, 0.045])


def census(beta=0.02, blank=0.4, ages=AGES):
    """A proportion `blank` of the childless is recorded as not stated."""
    rows = []
    for age, n, z in zip(ages, WOMEN, CHILDLESS, strict=True):
        mothers = n * (1 - z - beta)
        rows += [(age, "0", n * z * (1 - blank)), (age, "1", 0.6 * mothers)]
        rows += [
            (age, "2+", 0.4 * mothers),
            (age, "Not stated", n * (beta + z * blank)),
        ]
    return pd.DataFrame(rows, columns=["age", "children", "families"])


@pytest.mark.parametrize("ages", [AGES, [f"{a}-{a + 4}" for a in AGES]])
def test_the_true_table_is_recovered(ages):
    table = census(ages=ages).sample(frac=1, random_state=0).assign(note="x")
    before = table.copy()
    result = fs.el_badry(table)
    assert (result.beta, result.slope) == pytest.approx((0.02, 0.4 / 0.6))
    truth = census(blank=0, ages=ages).assign(note="x").loc[table.index]
    pd.testing.assert_frame_equal(result.table, truth)
    pd.testing.assert_frame_equal(table, before)
    assert "4.50%" in str(result.summary())


def test_single_years_and_older_women():
    table = census()
    halves = pd.concat([table, table.assign(age=table.age + 3)], ignore_index=True)
    older = table[table.age == 45].assign(age=50)
    result = fs.el_badry(pd.concat([halves, older], ignore_index=True))
    expected = [*np.tile(census(blank=0).families, 2), *older.families]
    np.testing.assert_allclose(result.table.families, expected)
    assert "3,000 women outside" in str(result)


def test_implausible_parities_count_as_not_stated():
    table = census()
    table.loc[3, "families"] -= 90
    table.loc[len(table)] = 15, "6", 90.0
    result = fs.el_badry(table)
    assert result.beta == pytest.approx(0.02)
    assert result.table.families.iloc[-1] == 0
    kept = fs.el_badry(table, drop_implausible=False)
    assert kept.table.families.iloc[-1] == 90
    line = np.polyfit(kept.shares.childless, kept.shares.not_stated, 1)
    assert [kept.slope, kept.beta] == pytest.approx(line)


def changed(row, column, value):
    table = census().astype({"age": object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed(27, "families", 5.0), "'45-49'.*below beta"),
        (census(beta=-0.01), "beta is negative"),
        (census(blank=0), "does not rise"),
        (census().query("children != 'Not stated'"), "no woman's parity"),
        (census().query("age > 30"), "at least 4 age groups"),
        (pd.concat([census(), census()]), "several populations"),
        (changed(0, "age", "15-24"), "five-year groups"),
        (changed(0, "children", "0-1"), "class of their own"),
        (census().drop(columns="age"), "column 'age'"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(ValueError, match=message):
        fs.el_badry(table)


def test_the_plot_draws_the_points_and_the_line():
    from matplotlib.figure import Figure

    ax = fs.plots.el_badry(fs.el_badry(census()), Figure().add_subplot())
    points, line = (x.get_xydata() for x in ax.lines)
    np.testing.assert_allclose(points, np.c_[0.6 * CHILDLESS, 0.02 + 0.4 * CHILDLESS])
    np.testing.assert_allclose(line[:, 1], 0.02 + line[:, 0] * 2 / 3)
