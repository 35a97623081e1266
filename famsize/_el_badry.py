"""El-Badry's correction for childless women whose parity is recorded as not stated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.ages import age_bounds
from famsize._data.frame import InputData, read_numbers
from famsize._data.labels import format_label
from famsize._data.parity_table import parity_frame
from famsize._data.response import Response, read_response
from famsize._display import count, listed, number
from famsize._postestimation.tables import CountSummary, SummaryTable
from famsize._typing import Array
from famsize.exceptions import DataWarning, warn

_STARTS = np.arange(15, 50, 5)
_LABELS = [f"{start}-{start + 4}" for start in _STARTS]
# One birth every 18 months from age 12, up to the end of each age group.
_MOST_BIRTHS = (_STARTS + 5 - 12) // 1.5
_FEWEST_GROUPS = 4
_POOR_LINE = 0.9
_NOT_STATED = "Not stated"


@dataclass(frozen=True, eq=False, repr=False)
class ElBadryResults:
    """A parity table after El-Badry's correction.

    Attributes
    ----------
    table : DataFrame
        The corrected table, with the rows and the columns that were given.
    beta : float
        The proportion of women whose parity is truly not stated, at every age.
    slope : float
        The number of childless women recorded as not stated, for each one recorded as
        childless.
    rsquared : float
        The proportion of the variance of the shares not stated that the line explains.
    shares : DataFrame
        For each age group: ``women``; the proportions ``childless`` and ``not_stated``
        that the line is fitted to; and the ``corrected`` proportion childless.
    notes : tuple of str
        What was done to the table, and any caution.
    """

    table: pd.DataFrame
    beta: float
    slope: float
    rsquared: float
    shares: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> CountSummary:
        """Summarise the line and the correction in each age group.

        Returns
        -------
        Summary
            Text in a terminal, and HTML in a notebook.
        """
        top = [
            [
                "Beta:",
                number(self.beta),
                "No. Women:",
                count(self.shares["women"].sum()),
            ],
            ["Slope:", number(self.slope), "R-squared:", f"{self.rsquared:.4f}"],
        ]
        rows = [
            [str(age), count(women), *(f"{x:.2%}" for x in shares)]
            for age, women, *shares in self.shares.itertuples()
        ]
        header = ["age", "women", "childless", "not stated", "corrected childless"]
        tables = [
            SummaryTable("El-Badry's correction", [], top),
            SummaryTable("Proportions of all women", header, rows),
        ]
        return CountSummary(tables, self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def el_badry(
    table: Any, age: str = "age", *, drop_implausible: bool = True
) -> ElBadryResults:
    """Correct a census table for childless women who are recorded as not stated.

    Enumerators often leave the answer blank for a childless woman. The proportion not
    stated, U, then rises with the proportion childless, Z, from one age group to the
    next. The line U = beta + slope Z is fitted to the five-year groups from 15 to 49.
    The childless become Z + U - beta, and beta remains not stated.

    Parameters
    ----------
    table : DataFrame
        One population, with the columns `age`, ``children`` and ``families``. A parity
        that is not stated is NaN or a label such as ``"Not stated"``.
    age : str, default "age"
        The column of age groups, such as ``"15-19"`` or 15, or of single years of age.
        Rows under 15 or over 49 are returned as they are.
    drop_implausible : bool, default True
        Whether to count first as not stated any parity above one birth every 18 months
        from age 12 to the end of the age group.

    Returns
    -------
    ElBadryResults
        The corrected ``table``, with ``beta``, ``slope`` and ``summary()``. The
        corrected numbers are not whole, and a later fit treats them as if they were
        observed.

    Raises
    ------
    ValueError
        If the correction does not apply: beta or the slope is negative, or some age
        group has a smaller proportion not stated than beta.

    Warns
    -----
    DataWarning
        If the points lie far from the line.

    See Also
    --------
    famsize.plots.el_badry : Draw the points and the line.

    Examples
    --------
    >>> import famsize as fs
    >>> import pandas as pd
    >>> table = pd.DataFrame({
    ...     "age": [15] * 3 + [20] * 3 + [25] * 3 + [30] * 3,
    ...     "children": ["0", "1+", "Not stated"] * 4,
    ...     "families": [600, 80, 320, 300, 530, 170, 100, 830, 70, 40, 920, 40],
    ... })
    >>> corrected = fs.el_badry(table)
    >>> round(corrected.beta, 3), round(corrected.slope, 3)
    (0.02, 0.5)
    >>> corrected.table["families"].tail(3).round().tolist()
    [60.0, 920.0, 20.0]
    """
    data = InputData(parity_frame(table))
    response = read_response(data, data.column("children", "el_badry"))
    column = data.column("families", "el_badry")
    families = read_numbers(data, "freq_weights", column)
    data.raise_if("The column", column, np.isnan(families), "Fill in that number.")
    group, cell = _age_groups(data, age, response)
    used = (group >= 0) & ~response.is_total
    remedy = "The correction needs the childless in a class of their own."
    mixed = used & (response.lower == 0) & (response.upper > 0)
    data.raise_if("The column", response.column, mixed, remedy)
    childless, unstated = used & (response.lower == 0), used & np.isnan(response.lower)
    implausible = used & (response.lower > _MOST_BIRTHS[group]) & drop_implausible

    def by_group(rows: Array) -> Array:
        return np.bincount(group[rows], families[rows], len(_STARTS))

    women, unknown = by_group(used), by_group(unstated | implausible)
    totals = {"women": women, "childless": by_group(childless), "not_stated": unknown}
    shares = pd.DataFrame(totals, pd.Index(_LABELS, name="age"))[women > 0]
    shares[["childless", "not_stated"]] /= shares[["women"]].to_numpy()
    beta, slope, rsquared = _fit_line(shares)
    shares["corrected"] = shares["childless"] + shares["not_stated"] - beta

    # Within an age group, each single year keeps the same part of its not stated.
    kept = np.divide(beta * women, unknown, out=np.ones(len(women)), where=unknown > 0)
    corrected, added = np.where(unstated | implausible, 0.0, families), []
    for rows in (np.flatnonzero(used & (cell == x)) for x in np.unique(cell[used])):
        own = rows[(unstated | implausible)[rows]]
        total, part = families[own].sum(), kept[group[rows[0]]]
        for label, target, value in (
            (0, rows[childless[rows]], total * (1 - part)),
            (_NOT_STATED, rows[unstated[rows]], total * part),
        ):
            if len(target):
                # Several kinds of "not stated" keep their proportions.
                weights = families[target] + (not families[target].any())
                corrected[target] += value * weights / weights.sum()
            elif value:
                added.append((rows[0], label, value))
    notes = [
        "The correction assumes that the proportion truly not stated is the same at "
        "every age. The standard errors of a later fit leave out its uncertainty."
    ]
    if moved := families[implausible].sum():
        notes.append(
            f"{count(moved)} women with an implausible parity count as not stated."
        )
    if (outside := families[(group < 0) & ~response.is_total].sum()) > 0:
        notes.append(
            f"The {count(outside)} women outside the ages 15 to 49 are not corrected."
        )
    if rsquared < _POOR_LINE:
        notes.append(
            f"The line explains only {rsquared:.0%} of the variance of the proportions "
            "not stated, so the correction is doubtful. See famsize.plots.el_badry."
        )
        warn(notes[-1], DataWarning)
    frame = _with_rows(data.frame.assign(families=corrected), added)
    return ElBadryResults(frame, beta, slope, rsquared, shares, tuple(notes))


def _age_groups(data: InputData, age: str, response: Response) -> tuple[Array, Array]:
    """Return each row's five-year group (-1 outside 15-49), and a code for its age."""
    column = data.column(age, "age")
    cell, labels = pd.factorize(column, use_na_sentinel=False)
    first, last = np.array([age_bounds(label) for label in labels])[cell].T
    inside = (last >= _STARTS[0]) & (first < _STARTS[-1] + 5)
    group = np.where(inside, np.nan_to_num(first - _STARTS[0]) // 5, -1).astype(int)
    remedy = (
        "The correction needs five-year groups from 15-19 to 45-49, or single years."
    )
    is_open = (
        column.astype(str).str.contains(r"\+|over|more|older").to_numpy(dtype=bool)
    )
    wide = inside & ((first < _STARTS[0]) | (first // 5 != last // 5) | is_open)
    data.raise_if("age", column, wide, remedy)
    if not inside.any():
        raise ValueError(f"age names {age!r}, which holds {listed(labels)}. {remedy}")
    classes = pd.DataFrame({"age": cell, "lower": response.lower})
    repeated = classes.duplicated().to_numpy() & inside & ~np.isnan(response.lower)
    if repeated.any():
        row = int(repeated.argmax())
        raise ValueError(
            f"The class {format_label(response.lower[row], response.upper[row])!r} "
            f"comes again at the same age in row {data.row_label(row)}, so the table "
            "holds several populations. Correct each by itself, or add them up first."
        )
    return group, cell


def _fit_line(shares: pd.DataFrame) -> tuple[float, float, float]:
    """Return beta, the slope and R-squared; raise if the correction does not apply."""
    z, u = shares["childless"].to_numpy(), shares["not_stated"].to_numpy()
    start = "El-Badry's correction does not apply"
    if len(shares) < _FEWEST_GROUPS:
        raise ValueError(
            f"{start}: the line needs at least {_FEWEST_GROUPS} age groups from 15 to "
            f"49, and the table has {len(shares)}. Give all seven."
        )
    if not u.any():
        raise ValueError(
            f"{start}: no woman's parity is not stated. Use the table as it is, or add "
            "the rows 'Not stated' if they were left out."
        )
    slope = np.cov(z, u)[0, 1] / np.var(z, ddof=1) if np.ptp(z) else 0.0
    beta = u.mean() - slope * z.mean()
    if slope <= 1e-12:
        cause = "the proportion not stated does not rise with the proportion childless"
    elif beta < -1e-12:
        cause = f"beta is negative ({beta:.4f}), which no proportion can be"
    elif np.any(below := u < beta):
        cause = (
            f"at the ages {listed(shares.index[below])}, the proportion not stated is "
            f"below beta ({u.min():.5f} against {beta:.5f}), so the correction would "
            "take women away from the childless"
        )
    else:
        return max(float(beta), 0.0), float(slope), float(np.corrcoef(z, u)[0, 1] ** 2)
    raise ValueError(
        f"{start}: {cause}. Use the table as it is. A fit then leaves out the women "
        "who are not stated, and its summary says how many they are."
    )


def _with_rows(
    frame: pd.DataFrame, added: list[tuple[int, Any, float]]
) -> pd.DataFrame:
    """Append the classes that the table lacked, each copied from a row of its age."""
    if not added:
        return frame
    rows, labels, families = zip(*added, strict=True)
    children: Any = [str(label) for label in labels]
    if frame["children"].dtype.kind in "iuf":
        children = [0 if label == 0 else np.nan for label in labels]
    new = frame.iloc[list(rows)].assign(children=children, families=families)
    return pd.concat([frame, new], ignore_index=True)
