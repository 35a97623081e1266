"""Comparison of the classical estimators and maximum likelihood on one table."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.parity_table import parity_frame, read_parity_table
from famsize._data.response import class_starts
from famsize._postestimation.tables import as_html_text
from famsize._postestimation.tabulation import Tabulation, count_by_cell, pooled_starts
from famsize.classical._attempts import try_fit
from famsize.classical._estimators import METHODS, moments, zinb_moments
from famsize.models._classes import NB, ZINB, ZTNB

_FORMATS = {
    **dict.fromkeys(["k", "k_se"], "{:.3f}"),
    **dict.fromkeys(["p", "p_se", "sterile_fraction", "sterile_se"], "{:.4f}"),
    "chi2": "{:.1f}",
    "df": "{:.0f}",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Several fits to one table. Printing shows the main estimates and frequencies.

    Attributes
    ----------
    estimates : DataFrame
        One row per method, with the columns of `famsize.groups.fit`. A method with no
        solution keeps its row, with the reason in ``note``.
    frequencies : DataFrame
        ``observed``, then the expected frequencies under each method. The zero class
        includes the sterile families, so every column sums to the table's total.
    results : dict
        The result of each method that has a solution, by name.
    """

    estimates: pd.DataFrame
    frequencies: pd.DataFrame
    results: dict[str, Any]

    def __repr__(self) -> str:
        tables = [table.to_string() for table in self._tables()]
        notes = [
            textwrap.fill(note, 78, subsequent_indent="  ") for note in self._notes()
        ]
        return "\n\n".join([*tables, "\n".join(notes)]).rstrip()

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{as_html_text(note)}</li>" for note in self._notes())
        return "\n".join([*(t.to_html() for t in self._tables()), f"<ul>{notes}</ul>"])

    def _tables(self) -> list[pd.DataFrame]:
        main = self.estimates[list(_FORMATS)].dropna(axis=1, how="all")
        main = main.apply(lambda c: c.map(_FORMATS[c.name].format, na_action="ignore"))
        counts = self.frequencies.map("{:.1f}".format, na_action="ignore")
        return [
            table.astype(object).where(table.notna(), "-").rename_axis(None)
            for table in (main, counts)
        ]

    def _notes(self) -> list[str]:
        notes = self.estimates["note"]
        return [
            note
            if note.split()[0] in notes.index
            else f"{', '.join(notes.index[notes == note])}: {note}"
            for note in dict.fromkeys(notes)
            if note
        ]


def compare(
    table: Any,
    *,
    open_class: str = "censor",
    pool_from: int | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """Fit a table by every classical method that applies, and by maximum likelihood.

    Parameters
    ----------
    table : DataFrame, Series or dict
        A frequency table: the columns ``children`` and ``families``, or a mapping
        from parity to frequency.
    open_class : {"censor", "lower"}, default "censor"
        Whether maximum likelihood treats an open-ended class as right-censored, or as
        equal to its lower bound. The classical methods always use the lower bound.
    pool_from : int, optional
        Pool this parity and all higher ones in the frequencies and chi-square tests.
        By default, only the tests pool cells, until each expects 5 families.
    alpha : float, default 0.05
        The confidence level for the sterile fractions is 1 - alpha.

    Returns
    -------
    Comparison
        The ``estimates`` and ``frequencies``. The likelihood models are ``NB`` and
        ``ZINB``, or ``ZTNB`` for a table with no zero class.

    Examples
    --------
    >>> import famsize as fs
    >>> comparison = fs.classical.compare(fs.datasets.load("reed_1965"))
    >>> comparison.estimates[["k", "sterile_fraction"]].round(3)
                      k  sterile_fraction
    method
    moments       1.890               NaN
    rider         3.858             0.143
    waller        2.767             0.110
    zinb_moments  2.767             0.110
    brass         2.675             0.105
    cohen         2.557             0.099
    NB            1.602               NaN
    ZINB          2.513             0.100
    """
    frame = parity_frame(table)
    parity = read_parity_table(frame)
    support_min = int(not parity.has_zeros)
    starts = pooled_starts(class_starts(parity.classes, support_min), pool_from)
    fits: dict[str, Callable[[], Any]] = {
        method.__name__: partial(method, frame)
        for method in METHODS
        if parity.has_zeros or method not in (moments, zinb_moments)
    }
    for model in (NB, ZINB) if parity.has_zeros else (ZTNB,):
        fits[model.__name__] = model(
            frame["children"],
            freq_weights=frame["families"],
            open_class=open_class,
            missing="drop",
        ).fit
    attempts = {name: try_fit(fit, alpha, pool_from) for name, fit in fits.items()}
    results = {name: a.result for name, a in attempts.items() if a.result is not None}

    sizes = np.array([lower for lower, _ in parity.classes])
    observed = count_by_cell(starts, sizes, parity.families)
    cells = Tabulation("children", starts, observed, observed)
    frequencies = pd.DataFrame({"observed": observed}, cells.labels)
    for name in fits:
        frequencies[name] = np.nan
        if name in results:
            fitted = results[name]._fitted_distribution()
            frequencies[name] = fitted.tabulate(starts).expected
    estimates = pd.DataFrame(
        [a.row | {"note": a.note} for a in attempts.values()], list(fits)
    )
    return Comparison(estimates.rename_axis("method"), frequencies, results)
