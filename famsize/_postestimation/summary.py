"""The summary of a fit, with a block for each part of the model."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from famsize._display import count, interval_heads, listed, number, p_text
from famsize._distributions.zeros import STERILE
from famsize._estimation.fit import Fit
from famsize._postestimation.bounds import observed_childless
from famsize._postestimation.derived import common_row, eta_at, with_se
from famsize._postestimation.frequencies import fit_statistics
from famsize._postestimation.notes import summary_notes
from famsize._postestimation.sterility import interval_method, sterile_fraction
from famsize._postestimation.tables import CountSummary, SummaryTable
from famsize._typing import Array

_INTERVALS = {"profile": "profile-likelihood", "wald": "Wald (logit scale)"}


def summarize(
    results: Any,
    fit: Fit,
    yname: str | None,
    xname: Any,
    title: str | None,
    alpha: float,
) -> CountSummary:
    """Assemble the summary of `results`, the statsmodels view of `fit`."""
    spec, limits, heads = fit.spec, results.conf_int(alpha), interval_heads(alpha)
    names = _parameter_names(fit, xname)
    letter = "t" if results.use_t else "z"
    tables = [_header(results, fit, yname, title)]
    if spec.has_sterile_class:
        tables.append(_sterile_table(fit, alpha))
    regressions = spec.distribution.regressions
    for part in sorted(regressions, key=lambda name: name != "count"):
        rows = [
            [
                names[i],
                *map(number, (results.params[i], results.bse[i])),
                *(f"{results.tvalues[i]:.2f}", f"{results.pvalues[i]:.3f}"),
                *map(number, limits[i]),
            ]
            for i in range(len(spec.names))[spec.layout[part]]
        ]
        columns = ["", "coef", "std err", letter, f"P>|{letter}|", *heads]
        tables.append(SummaryTable(regressions[part].title, columns, rows))
    # These have no z test, because 0 is either a boundary or not the natural null.
    blocks: dict[str, list[list[str]]] = {}
    for name, parameter in spec.ancillary.items():
        i = spec.layout[name].start
        values = map(number, (results.params[i], results.bse[i], *limits[i]))
        blocks.setdefault(parameter.title, []).append([names[i], *values])
    if derived := _derived_rows(fit, limits):
        own = spec.distribution.count_distribution.ancillary[0]
        blocks.setdefault(own.title, []).extend(derived)
    columns = ["", "estimate", "std err", *heads]
    tables += [SummaryTable(heading, columns, rows) for heading, rows in blocks.items()]
    return CountSummary(tables, _notes(fit))


def _parameter_names(fit: Fit, xname: Any) -> list[str]:
    names = fit.spec.names
    if xname is not None and (isinstance(xname, str) or len(xname) != len(names)):
        raise ValueError(
            f"xname needs a name for each of the {len(names)} parameters: "
            f"{listed(names)}."
        )
    return names if xname is None else [str(name) for name in xname]


@np.errstate(all="ignore")
def _derived_rows(fit: Fit, limits: Array) -> list[list[str]]:
    """Return the count distribution's own rows, but none that vary with covariates."""
    spec, row = fit.spec, common_row(fit) or {}
    eta, rows = eta_at(fit, row), []
    derive = spec.distribution.count_distribution.summary_rows
    for label, derived in derive(eta).items():
        interval = ["", ""]
        if not (row or derived.grad.keys() <= spec.ancillary.keys()):
            continue
        if len(derived.grad) == 1 and (name := min(derived.grad)) in spec.ancillary:
            ends = limits[spec.layout[name].start]
            values = [derive({**eta, name: end})[label].value for end in ends]
            interval = [number(value) for value in np.sort(values)]
        rows.append([label, *map(number, with_se(fit, row, derived)), *interval])
    return rows


def _notes(fit: Fit) -> list[str]:
    return fit.cached("notes", lambda: summary_notes(fit))


def _header(
    results: Any, fit: Fit, yname: str | None, title: str | None
) -> SummaryTable:
    spec, sample, cov_type = fit.spec, fit.spec.sample_info, fit.cov_type
    left = [
        ("Dep. Variable:", yname or sample.response_name),
        ("Model:", spec.name),
        ("Std. errors:", cov_type.title),
        ("Converged:", "yes" if results.converged else "NO"),
    ]
    for keyword in ("freq_weights", "exposure", "offset"):
        if keyword in sample.sources:
            source = sample.sources[keyword]
            label = keyword.capitalize().replace("_", ". ") + ":"
            left.append((label, "(array)" if source is None else str(source)))
    right = [
        ("No. Families:", count(results.nobs)),
        ("No. Parameters:", str(len(spec.names))),
        ("Log-Likelihood:", f"{results.llf:.3f}"),
        ("AIC:", f"{results.aic:.2f}"),
        ("BIC:", f"{results.bic:.2f}"),
    ]
    if spec.distribution.support_min > 1:
        left.append(("Truncation:", f"{spec.distribution.support_min} or more sampled"))
    if sample.grouping:
        left.append(("No. Groups:", count(len(sample.grouping.levels))))
    if cov_type.kind == "cluster":
        left.append(("No. Clusters:", count(cov_type.units)))
    if cov_type.kind == "survey":
        units = "Strata, PSUs:", f"{count(cov_type.strata)}, {count(cov_type.units)}"
        left.append(
            ("No. Replicates:", count(cov_type.replicates))
            if cov_type.replicates
            else units
        )
        right[2:] = [
            ("Pseudo log-lik.:", f"{results.llf:.3f}"),
            ("Design-based AIC:", f"{results.aic:.2f}"),
            ("Df of t:", count(fit.df)),
        ]
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    misfit, pvalue = fit_statistics(fit)
    if not np.isnan(misfit):
        test = "none" if np.isnan(pvalue) else f"p {p_text(pvalue)}"
        rows.append(["Misfit:", f"{misfit:.1%} of families", "Test of fit:", test])
    return SummaryTable(title or f"{spec.title} regression", [], rows)


def _sterile_table(fit: Fit, alpha: float) -> SummaryTable:
    values = sterile_fraction(fit, None, alpha, "auto")
    label = "mean " * (not fit.spec.has_constant_zero_part) + "sterile fraction"
    rows = [[label, *map(number, values)]]
    if not np.isnan(childless := _childless(fit)):
        rows.append(["observed childless", number(childless), "", "", ""])
    return SummaryTable(
        f"{STERILE.title}, with {_INTERVALS[interval_method(fit)]} interval",
        ["", "estimate", "std err", *interval_heads(alpha)],
        rows,
    )


def _childless(fit: Fit) -> float:
    return observed_childless(fit) if fit.can_compute("childless") else np.nan


class FrameSummary(summary2.Summary):
    """A summary of DataFrames, rendered so that the user's names stay plain text."""

    def __repr__(self) -> str:
        return self.as_text()

    def _rendered(self) -> CountSummary:
        blocks: list[SummaryTable] = []
        for table, settings in zip(self.tables, self.settings, strict=True):
            cells = [
                [
                    settings["float_format"] % x if isinstance(x, float) else str(x)
                    for x in row
                ]
                for row in table.itertuples(index=settings["index"])
            ]
            names = [""] * settings["index"] + [str(name) for name in table.columns]
            if not blocks:
                blocks.append(SummaryTable(self.title or "", [], cells))
            else:
                heads = names if settings["header"] else [""] * len(names)
                blocks.append(SummaryTable("", heads, cells))
        return CountSummary(blocks, self.extra_txt)

    def as_text(self) -> str:
        """Render as plain text."""
        return self._rendered().as_text()

    def as_html(self) -> str:
        """Render as HTML."""
        return self._rendered().as_html()

    def as_latex(self, label: str = "") -> str:
        """Render as LaTeX."""
        return self._rendered().as_latex() + (f"\n\\label{{{label}}}" if label else "")


def summarize_frames(
    results: Any,
    fit: Fit,
    yname: str | None,
    xname: Any,
    title: str | None,
    alpha: float,
    float_format: str,
) -> FrameSummary:
    """Assemble the header, all the parameters, and any sterile fraction."""
    summary, top = FrameSummary(), _header(results, fit, yname, title)
    summary.add_title(top.title)
    summary.add_df(pd.DataFrame(top.body), index=False, header=False)
    table = summary2.summary_params(results, alpha=alpha, use_t=results.use_t)
    table.index = _parameter_names(fit, xname)
    for name in fit.spec.ancillary:
        # A test of 0 does not hold at a boundary, or is not the natural null.
        table.iloc[fit.spec.layout[name], 2:4] = np.nan
    summary.add_df(table, float_format=float_format)
    if fit.spec.has_sterile_class:
        values = sterile_fraction(fit, None, alpha, "auto").tolist()
        columns = ["Estimate", "Std.Err.", *interval_heads(alpha)]
        frame = pd.DataFrame([values], ["sterile fraction"], columns)
        if not np.isnan(childless := _childless(fit)):
            frame.loc["observed childless", "Estimate"] = childless
        summary.add_df(frame, float_format=float_format)
    summary.extra_txt += _notes(fit)
    return summary
