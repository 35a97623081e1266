"""What all plots share: their arguments, colours, labels and import of matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from textwrap import wrap
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from famsize._comparison.compare import named
from famsize._estimation.fit import Fit
from famsize._postestimation.tabulation import Tabulation
from famsize._results import CountResultsWrapper
from famsize._typing import Array
from famsize.classical._compare import Comparison
from famsize.classical._results import ClassicalResults
from famsize.exceptions import DataWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which are distinct with any kind of colour blindness.
BLUE, ORANGE, SKY = "#0072B2", "#E69F00", "#56B4E9"
BAR, EDGE, BAND = "#D4D4D4", "#404040", "#CFE8F8"
_COLOURS = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#777777")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_DASHES = ("-", "--", ":", "-.")
FIGURE_SIZE = (6.4, 4.0)
_LONGEST_LINE = 45

#: Keyword arguments for matplotlib.
Style = dict[str, Any]

# The class labels of each Axes, kept because panels can share an x axis.
_CLASS_LABELS: WeakKeyDictionary[Axes, dict[int, str]] = WeakKeyDictionary()


def named_results(results: Sequence[Any], caller: str) -> dict[Any, Any]:
    """Return results by name, from separate arguments, a list, dict or Comparison."""
    if len(results) == 1 and isinstance(results[0], Comparison):
        results = [results[0].results]
    return named(results, caller, lambda result: result_name(result, caller))


def result_name(result: Any, caller: str) -> str:
    """Return the name of the model or method, or raise ValueError for a non-result."""
    if isinstance(result, ClassicalResults):
        return result.method
    if isinstance(result, CountResultsWrapper):
        return result._fit.spec.label
    raise ValueError(
        f"{caller} takes what a famsize model's fit() or a function of famsize."
        f"classical returns, not {type(result).__name__}. Pass that; an Axes is ax=."
    )


def likelihood_fit(result: Any) -> Fit | None:
    """Return the `Fit` of a likelihood model, or None for a classical result."""
    return None if isinstance(result, ClassicalResults) else result._fit


def is_simple_random_sample(result: Any) -> bool:
    """Return whether the observations are independent, as the 95% bands assume."""
    fit = likelihood_fit(result)
    return not (fit and fit.is_clustered)


def import_matplotlib(module: str) -> Any:
    """Import a module of matplotlib, or raise ImportError with instructions."""
    try:
        return import_module(f"matplotlib.{module}")
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("matplotlib"):
            raise
        raise ImportError(
            "Plots need matplotlib, which is not installed. Run 'pip install "
            "matplotlib', or install famsize with its 'plot' extra."
        ) from None


def get_axes(ax: Axes | None, size: tuple[float, float] = FIGURE_SIZE) -> Axes:
    """Return the user's Axes, or the Axes of a new figure."""
    if ax is None:
        ax = import_matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, import_matplotlib("axes").Axes):
        raise ValueError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. From "
            "plt.subplots(1, 2), pass axes[0] or axes[1]."
        )
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(number: int) -> Style:
    """Return the style of a fit's line. Styles also differ in black and white."""
    choices = {"color": _COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    style = {key: options[number % len(options)] for key, options in choices.items()}
    return style | {"markeredgewidth": 1.0}


def text_colour() -> Any:
    """Return the user's text colour, which is visible on the user's background."""
    return import_module("matplotlib").rcParams["text.color"]


def plain_text(text: Any) -> str:
    """Wrap a user's label, and escape it so that it is not typeset as mathematics."""
    return "\n".join(wrap(str(text), _LONGEST_LINE)).replace("$", r"\$")


def set_labels(
    ax: Axes, x: str, y: str, handles: Sequence[Any] = (), **options: Any
) -> None:
    """Label the axes and add a legend of `handles`, in plain text even under TeX."""
    ax.set_xlabel(x, usetex=False)
    ax.set_ylabel(y, usetex=False)
    if handles:
        size = _legend_scale(ax) * _font_size(ax)
        legend = ax.legend(handles=handles, frameon=False, fontsize=size, **options)
        for text in legend.get_texts():
            text.set_usetex(False)


def format_as_percent(axis: Any) -> None:
    ticker = import_matplotlib("ticker")
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10) + 0:g}%")


def class_positions(table: Tabulation) -> Array:
    """Return the x position of each class: its parity, up to any interval class."""
    return table.starts[0] + np.arange(len(table.starts))


def set_class_ticks(ax: Axes, table: Tabulation) -> str:
    """Label the ticks of the x axis with the classes, and return the axis title."""
    own = dict(zip(class_positions(table).tolist(), table.labels, strict=True))
    _CLASS_LABELS[ax] = own
    labels: dict[int, str] = {}
    for panel in ax.get_shared_x_axes().get_siblings(ax):
        labels |= _CLASS_LABELS.get(panel, {}) if panel is not ax else {}
    if clash := next((x for x in own if labels.get(x, own[x]) != own[x]), None):
        warn(
            f"Panels that share an x axis have the classes {own[clash]!r} and "
            f"{labels[clash]!r} in one place, so one is mislabelled. Give them the "
            "same pool_from, or leave out sharex.",
            DataWarning,
        )
    labels |= own
    ticks = sorted(labels)
    # Each digit is about 0.64 of the font size wide, and labels need a gap.
    width = 0.64 * max(len(labels[x]) for x in ticks[:-1] or ticks) + 0.45
    step = int(np.ceil(width * (len(ticks) + 1) / _axes_size(ax)[0]))
    rotated = step > 1 and any("-" in text for text in labels.values())
    if step > 1 and not rotated:
        ticks = [*ticks[: -step - 1 : step], ticks[-1]]
    ax.set_xticks(ticks, [labels[x] for x in ticks], rotation=90 * rotated)
    if table.name.lower() == "children":
        return "Children"
    return f"Children ({plain_text(table.name)})"


def legend_fraction(ax: Axes, handles: Sequence[Any]) -> tuple[float, float]:
    """Estimate the fractions of the Axes' width and height that the legend needs."""
    lines = [line for handle in handles for line in handle.get_label().split("\n")]
    (width, height), size = _axes_size(ax), _legend_scale(ax)
    letters = max(map(len, lines))
    return size * (4 + 0.55 * letters) / width, size * (1 + 1.5 * len(lines)) / height


def _legend_scale(ax: Axes) -> float:
    return 0.83 if _axes_size(ax)[0] > 27 else 0.65


def _axes_size(ax: Axes) -> tuple[float, float]:
    """Return the width and height of an Axes, in units of the font size."""
    scale = 72 / ax.figure.dpi / _font_size(ax)
    return ax.bbox.width * scale, ax.bbox.height * scale


def _font_size(ax: Axes) -> float:
    return ax.xaxis.label.get_fontproperties().get_size_in_points()
