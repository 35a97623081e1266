"""The report that the command prints, with its tables and the fits to plot."""

from __future__ import annotations

import argparse
import textwrap
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import famsize as fs
from famsize._display import listed, p_text
from famsize._postestimation.bounds import observed_childless
from famsize._postestimation.frequencies import fit_statistics
from famsize._postestimation.notes import unfinished_note
from famsize.cli._source import Source
from famsize.groups._fitting import fit_groups

_UNFINISHED = (
    "In the groups marked unfinished, many women are under 40. Their sterile fraction "
    "counts women who have not yet started, and must not be read as sterility."
)
_POOR_FIT = (
    "Where fit_pvalue is below 0.05, the test of fit rejects the model, and its "
    "estimates must not be reported alone. For a sterile fraction, "
    "famsize.groups.fit(..., sensitivity=True) gives a range."
)
#: The title of a panel, and a function that returns each fit to draw in it.
Panel = tuple[str, list[Callable[[], Any]]]


@dataclass
class Report:
    """The text to print, the tables by name with the main one first, and the plot."""

    sections: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    panels: list[Panel] = field(default_factory=list)


def _model(source: Source, name: str) -> Any:
    return getattr(fs, name).from_formula(
        source.formula, source.data, drop_zeros=name.startswith("ZT"), **source.keywords
    )


def _model_name(source: Source, options: argparse.Namespace) -> str:
    if options.model:
        return str(options.model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return "ZTNB" if _model(source, "ZINB").endog.min() > 0 else "ZINB"


def group_report(source: Source, options: argparse.Namespace) -> Report:
    """Fit the model to each group, and report a row for each."""
    name = _model_name(source, options)
    keywords = source.keywords | {"drop_zeros": name.startswith("ZT")}
    if not options.formula:
        del keywords["freq_weights"]
    model = getattr(fs, name)
    fits = fit_groups(
        model, source.data, source.by, 0.05, None, None, options.formula, keywords
    )
    estimates, attempts = fits.table(), fits.attempts
    sterile = ["childless", "sterile_fraction", "sterile_lower", "sterile_upper"]
    shown = estimates[["families", "mu", "k", *sterile, "misfit", "pvalue"]]
    shown = shown.dropna(axis=1, how="all").rename(columns={"pvalue": "fit_pvalue"})
    # The table shows these two notes for each group, so each is explained only once.
    notes = []
    if any(attempt.unfinished for attempt in attempts):
        shown["unfinished"] = ["yes" if x.unfinished else "" for x in attempts]
        notes.append(_UNFINISHED)
    if any(attempt.poor_fit for attempt in attempts):
        notes.append(_POOR_FIT)
    others = pd.Series(
        [f"{x.warnings} {x.remarks}".strip() for x in attempts], fits.labels
    )
    for note, rows in others[others != ""].groupby(
        others[others != ""].to_numpy(), sort=False
    ):
        notes.append(f"{listed(rows.index, 5)}: {note}")
    sections = [
        f"{name}, fitted to each group\n" + shown.round(4).to_string(na_rep="-")
    ]
    if "mu" not in shown and len(
        own := estimates.columns[estimates.columns.get_loc("misfit") + 1 : -1]
    ):
        sections.append("Parameters\n" + estimates[own].round(4).to_string(na_rep="-"))
    sections += [textwrap.fill(note, 78) for note in notes]
    panels = []
    for key, attempt in zip(fits.labels, attempts, strict=True):
        pairs = zip(source.by, key if source.by[1:] else [key], strict=True)
        title = ", ".join(f"{column}: {level}" for column, level in pairs)
        panels.append((title, [attempt.make] if attempt.make else []))
    return Report(sections, {"estimates": estimates}, panels)


def model_report(source: Source, options: argparse.Namespace) -> Report:
    """Fit one model, and compare it with simpler models and with its rivals."""
    name = _model_name(source, options)
    result = _model(source, name).fit()
    summary = result.summary()
    report = Report([str(summary)])
    if not result.converged:
        return report
    add, tables = report.sections.append, report.tables
    limits = result.conf_int().set_axis(["lower", "upper"], axis=1)
    estimates = pd.DataFrame({"estimate": result.params, "se": result.bse}).join(limits)
    tables["estimates"] = estimates.rename_axis("parameter")
    notes = list(summary.notes)
    if name.startswith("ZI"):
        fraction = tables["estimates"].loc["sterile fraction"] = (
            result.sterile_fraction()
        )
        text = (
            "Sterile fraction: {estimate:.2%} of families "
            "(95% interval {lower:.2%} to {upper:.2%})"
        )
        add(text.format(**fraction) + _context(result))
        tables["childless"] = result.childless()
        add("Childless families\n" + _format_table(tables["childless"], 1, 4, 4))
    tables["frequencies"] = result.frequency_table()
    add(
        "Frequency table\n"
        + _format_table(tables["frequencies"].iloc[:, :4], 0, 1, 1, 2)
    )
    simpler = {"ZINB": ["Poisson", "ZIP", "NB"], "ZTNB": ["ZTP"]}.get(name)
    report.panels.append(("", [lambda: result]))
    if simpler and "|" not in source.formula:
        with warnings.catch_warnings():
            # Warnings from these fits repeat those of the main fit, or do not matter.
            warnings.simplefilter("ignore")
            others = [_model(source, other).fit() for other in simpler]
        tables["comparison"] = fs.compare(*others, result)
        add(
            "Model comparison\n"
            + _format_table(tables["comparison"], 2, 0, 2, 2, 2, 3, 4)
        )
        if others[-1].converged:
            add(str(fs.lr_test(others[-1], result)))
            report.panels[0][1].append(lambda: others[-1])
    if name.startswith("ZI"):
        table = tables["sensitivity"] = fs.sensitivity(result)
        report.sections += _sensitivity_report(table)
        row = [np.nan, np.nan, *table.attrs["range"]]
        tables["estimates"].loc["sterile fraction, range over models"] = row
        notes.append(table.attrs["verdict"])
    tables["notes"] = pd.DataFrame({"note": notes}, range(1, len(notes) + 1))
    return report


def _context(result: Any) -> str:
    """Return the lines that a sterile fraction must not be read without."""
    childless = observed_childless(result._fit)
    misfit, pvalue = fit_statistics(result._fit)
    lines = [f"Observed childless: {childless:.2%}"] * (not np.isnan(childless))
    if not np.isnan(misfit):
        test = "" if np.isnan(pvalue) else f" (test of fit: p {p_text(pvalue)})"
        lines.append(f"Misfit: {misfit:.1%} of families{test}")
    lines.append(textwrap.fill(unfinished_note(result._fit), 78))
    return "".join(f"\n{line}" for line in lines if line)


def _sensitivity_report(table: pd.DataFrame) -> Iterator[str]:
    columns = ["sterile_fraction", "lower", "upper", "delta_aic", "misfit", "pvalue"]
    shown = table[columns].rename(columns={"sterile_fraction": "sterile"})
    text = _format_table(shown, 4, 4, 4, 0, 3, 3)
    yield "Sensitivity to the model\n" + text
    failed = table[table["aic"].isna()].groupby("note", sort=False)
    notes = [f"{', '.join(rows.index)}: {note}" for note, rows in failed]
    yield "\n".join(textwrap.fill(n, 78) for n in (table.attrs["verdict"], *notes))


def _format_table(table: pd.DataFrame, *decimals: int) -> str:
    # A survey's tables have further columns.
    decimals += (2,) * (table.shape[1] - len(decimals))
    formats = [f"{{:.{places}f}}".format for places in decimals]
    return table.rename_axis(index=None, columns=table.index.name).to_string(
        formatters=formats, na_rep="-"
    )
