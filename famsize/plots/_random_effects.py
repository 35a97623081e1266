"""The caterpillar plot of the groups' random intercepts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from famsize._arguments import normal_quantile
from famsize._comparison.compare import fit_of
from famsize._postestimation.random_effects import random_effects as estimates
from famsize.plots import _common
from famsize.plots._common import BLUE, SKY, Style, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40


def random_effects(result: Any, *, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
    """Draw a caterpillar plot: each group's intercept and its interval, in order.

    Parameters
    ----------
    result : CountResults
        A fit with a random intercept.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.
    alpha : float, default 0.05
        The intervals hold 1 - alpha of each intercept's posterior distribution.

    Returns
    -------
    Axes
        The Axes that holds the plot. Up to 40 groups are labelled.

    Examples
    --------
    >>> import famsize as fs
    >>> women = fs.simulate_families(600, k=8, p=0.7, rng=0)
    >>> women["village"] = women.index % 12
    >>> women["children"] += women["village"] % 3
    >>> result = fs.Poisson.from_formula("children ~ (1 | village)", women).fit()
    >>> ax = fs.plots.random_effects(result)
    """
    fit = fit_of(result, "plots.random_effects")
    table = estimates(fit).sort_values("estimate", kind="stable")
    means, half = (
        table["estimate"].to_numpy(),
        normal_quantile(alpha) * table["se"].to_numpy(),
    )
    is_few, y = len(table) <= _MOST_LABELS, np.arange(1, len(table) + 1)
    height = 1.4 + 0.2 * len(table) if is_few else 5.0
    ax = _common.get_axes(ax, (_common.FIGURE_SIZE[0], height))
    width = float(np.clip(150 / len(table), 0.3, 1.5))
    ax.hlines(y, means - half, means + half, SKY, linewidth=width)
    ax.plot(means, y, "o", color=BLUE, markersize=3 * width)
    line: Style = {"color": _common.text_colour(), "linewidth": 0.8}
    ax.axvline(0, **line)
    name = plain_text(table.index.name)
    if is_few:
        ax.set_yticks(y, list(map(plain_text, table.index)), usetex=False)
    ax.set_ylim(0, len(table) + 1)
    distribution = fit.spec.distribution
    part = distribution.random_intercept.part
    scale = distribution.regressions[part].link.name
    level = f"{100 * (1 - alpha):g}%"
    x_name = f"Intercept in the {part} part ({scale}), with its {level} interval"
    _common.set_labels(ax, x_name, name if is_few else f"Rank of {name}")
    return ax
