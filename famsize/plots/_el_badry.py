"""The line of El-Badry's correction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from famsize._el_badry import ElBadryResults
from famsize.plots import _common

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def el_badry(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the proportion not stated against the proportion childless, by age group.

    The correction is credible if the points lie close to the line.

    Parameters
    ----------
    result : ElBadryResults
        What `famsize.el_badry` returned.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.

    Returns
    -------
    Axes
        The Axes that holds the plot.

    Examples
    --------
    >>> import famsize as fs
    >>> import pandas as pd
    >>> table = pd.DataFrame({
    ...     "age": [15] * 3 + [20] * 3 + [25] * 3 + [30] * 3,
    ...     "children": ["0", "1+", "Not stated"] * 4,
    ...     "families": [600, 80, 320, 300, 530, 170, 100, 830, 70, 40, 920, 40],
    ... })
    >>> ax = fs.plots.el_badry(fs.el_badry(table))
    """
    if not isinstance(result, ElBadryResults):
        raise ValueError(
            "plots.el_badry takes what famsize.el_badry returns, not "
            f"{type(result).__name__}. Pass famsize.el_badry(table)."
        )
    ax, shares = _common.get_axes(ax), result.shares
    z, u = shares["childless"].to_numpy(), shares["not_stated"].to_numpy()
    ends = np.array([0.0, 1.1 * z.max()])
    line = f"Line: beta = {result.beta:.2%}, slope = {result.slope:.3f}"
    handles = [
        *ax.plot(z, u, "o", color=_common.BLUE, label="Age groups", zorder=3),
        *ax.plot(
            ends, result.beta + result.slope * ends, color=_common.ORANGE, label=line
        ),
    ]
    # The older groups lie too close together to be labelled one by one.
    order = np.argsort(z)
    for run in np.split(order, np.flatnonzero(np.diff(z[order]) > 0.04 * z.max()) + 1):
        ages = sorted(shares.index[run])
        is_consecutive = np.ptp(run) == len(run) - 1
        text = f"{ages[0][:2]}-{ages[-1][-2:]}" if is_consecutive else ", ".join(ages)
        point = z[run].max(), u[run].min()
        ax.annotate(text, point, (6, -9), textcoords="offset points", fontsize="small")
    ax.set_xlim(0, 1.15 * z.max())
    ax.set_ylim(bottom=0)
    for axis in (ax.xaxis, ax.yaxis):
        _common.format_as_percent(axis)
    _common.set_labels(
        ax, "Recorded as childless", "Parity not stated", handles, loc="upper left"
    )
    return ax
