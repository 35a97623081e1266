"""The range across models, and the test of fit beside each sterile fraction."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import famsize as fs
from tests.studies.birth_histories import POPULATIONS, parity_table, sterile_couples
from tests.support import fit_quietly, fit_table, table


@cache
def analysis(name):
    """Give the table for a packaged or simulated population, and its warnings."""
    data = name
    if name in POPULATIONS:
        data = parity_table(POPULATIONS[name], 20_000, np.random.default_rng(0))
    result = fit_table(fs.ZINB, data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return fs.sensitivity(result), [str(w.message) for w in caught]


def words(summary):
    return " ".join(str(summary).split())


def test_rows_and_columns():
    found, _ = analysis("jordan_1994")
    assert list(found.index[:4]) == ["ZINB", "ZIGammaCount", "ZINBMixture", "ZIP"]
    options = ["stop_each", "stop_2", "stop_2 + stop_3", "stop_each + stop_2 + stop_3"]
    assert found.index[-1] == "ZICOMPoisson"
    assert set(found.index[4:-1]) == {
        f"{model} + {option}"
        for model in ("ZINB", "ZIGammaCount")
        for option in (*options, "heap_2")
    }
    assert " ".join(found) == (
        "sterile_fraction lower upper aic delta_aic note pvalue misfit"
    )
    rows = found.loc[["ZINB", "ZIGammaCount", "ZINB + stop_each"]]
    assert_allclose(rows.sterile_fraction, [0.05442, 0.03388, 0.08735], atol=5e-6)
    llf = np.array([-1547547.330, -1545933.038, -1545833.6812])
    assert_allclose(rows.aic, -2 * llf + [6, 6, 8], atol=2e-3, rtol=0)


def test_misfit_and_pvalue_are_those_of_the_frequencies():
    row = analysis("reed_1965")[0].loc["ZINB + stop_each"]
    observed = fs.datasets.load("reed_1965").families.to_numpy()
    y, alpha = np.arange(16), 0.14632
    tail = stats.nbinom.sf(y - 1, 1 / alpha, 1 / (1 + alpha * np.exp(1.92599)))
    tail[1:] *= (1 - 0.20795) * (1 - 0.19473) ** y[:-1]
    fitted = -np.diff(tail, append=0)
    assert row.misfit == approx(np.abs(observed / 2393 - fitted).sum() / 2, abs=2e-5)
    result = fit_table(fs.ZINB, "reed_1965", stop_after="each")
    assert row.pvalue == approx(result.chi2_test().pvalue)


def test_the_verdict_gives_the_childless_the_bounds_the_range_and_the_assumption():
    found, [warning] = analysis("jordan_1994")
    good = found.loc[found.attrs["well_fitting"]]
    assert found.attrs["range"] == (good.lower.min(), good.upper.max())
    assert warning == found.attrs["verdict"]
    for part in (
        "636,796 families, 9.42% are childless",
        "bounds 0.00% and 9.42%",
        "from 3.39% (ZIGammaCount)",
        "stop after each birth",
        "Every model is rejected",
        "{:.2%} to {:.2%}.".format(*found.attrs["range"]),
    ):
        assert part in warning


def test_a_weakly_identified_model_does_not_switch_the_warning_off():
    found, messages = analysis("reed_1965")
    good = found.loc[found.attrs["well_fitting"]]
    assert (good.upper - good.lower).max() > np.ptp(good.sterile_fraction)
    assert "matters more than sampling error" in messages[0]
    assert "rejected" not in messages[0]


@pytest.mark.parametrize("name", ["Early transition", "Late unions"])
def test_the_range_holds_the_truth_of_birth_histories(name):
    found, messages = analysis(name)
    truth, (lower, upper) = sterile_couples(POPULATIONS[name]), found.attrs["range"]
    bounds = found.attrs["bounds"]
    assert bounds["ci_lower"] <= lower <= truth <= upper <= bounds["ci_upper"]
    assert messages


def test_a_model_that_cannot_be_fitted_keeps_its_row():
    data = table([150, 180, 420, 180, 70], open_last=True)
    with pytest.warns(fs.DataWarning, match="ZINB, the model given, fits poorly"):
        found = fs.sensitivity(fit_table(fs.ZINB, data))
    row = found.loc["ZINB + stop_each + stop_2 + stop_3"]
    assert "too few classes" in row.note
    assert row.name not in found.attrs["well_fitting"]
    assert np.isnan(row.sterile_fraction)


@pytest.mark.filterwarnings("ignore:.*the range for the sterile fraction")
def test_the_users_options_are_kept(women):
    options = {"dispersion_formula": "urban", "heap_at": 2, "stop_after": 4}
    result = fit_quietly(fs.ZINB.from_formula("y ~ 1", women, **options))
    found = fs.sensitivity(result)
    assert "dispersion_formula" in found.note["ZIP"]
    assert found.aic["ZINB + stop_4"] == result.aic
    assert "ZINB + heap_2" not in found.index
    assert "Unfinished families" in found.attrs["verdict"]


def test_the_figure_is_ordered_by_fit_inside_the_bounds():
    found, _ = analysis("reed_1965")
    ax = fs.plots.sterile_fractions(found)
    ordered = found.sort_values("aic", kind="stable")
    assert [x.get_text() for x in ax.get_yticklabels()] == list(ordered.index)
    assert_allclose(ax.lines[0].get_xdata(), ordered.sterile_fraction)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[0].endswith(f"to {514 / 2393:.1%}")
    assert labels[1] == "Range: {:.1%} to {:.1%}".format(*found.attrs["range"])
    plt.close("all")


def test_groups_show_the_childless_the_misfit_and_the_range():
    reed = {"reed": fs.datasets.load("reed_1965")}
    row, (found, _) = (
        fs.groups.fit(fs.ZINB, reed, sensitivity=True).iloc[0],
        analysis("reed_1965"),
    )
    assert row.childless == approx(514 / 2393)
    assert row.misfit == approx(found.misfit["ZINB"])
    assert row.best_model == found.aic.idxmin()
    assert (row.range_lower, row.range_upper) == approx(found.attrs["range"])
    assert fs.groups.fit(fs.classical.waller, reed).childless.item() == row.childless
    with pytest.raises(ValueError, match="zero-inflated"):
        fs.groups.fit(fs.NB, reed, sensitivity=True)


def test_the_summary_shows_the_childless_and_the_misfit():
    result = fit_table(fs.ZINB, "jordan_1994")
    counts, text = result.frequency_table(), words(result.summary())
    misfit = (counts.observed - counts.expected).abs().sum() / 2 / 636796
    assert f"Misfit: {misfit:.1%} of families Test of fit: p < " in text
    assert f"observed childless {59979 / 636796:.5f}" in text
    assert "famsize.sensitivity() gives a range" in text
    assert "rejects" not in words(fit_table(fs.ZINB, "reed_1965").summary())


def test_the_upper_limit_is_advised_only_if_the_model_fits():
    families = np.round(2000 * stats.nbinom.pmf(range(25), 4, 0.5))
    families[0] -= 10
    with pytest.warns(fs.BoundaryWarning, match="upper limit"):
        fs.ZINB(range(25), freq_weights=families).fit()
    families[[0, 2]] += [-40, 400]
    with pytest.warns(fs.BoundaryWarning, match="sensitivity") as caught:
        fs.ZINB(range(25), freq_weights=families).fit()
    assert "Report the upper limit" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("cls", "families"),
    [(fs.ZIP, [59979, 64047, 512770]), (fs.ZIGammaCount, [1195, 1093, 2948, 2342])],
)
def test_with_few_classes_the_range_is_that_of_the_bounds(cls, families):
    result = fit_table(cls, table(families, open_last=True))
    with pytest.warns(fs.DataWarning, match="could not be fitted"):
        found = fs.sensitivity(result)
    assert found.attrs["range"] == tuple(result.sterile_bounds()[2:])
