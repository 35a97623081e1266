"""Goodness-of-fit plots: frequencies, progression ratios, rootogram and quantiles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv, ndtri

from famsize._arguments import check_rng
from famsize._postestimation.bounds import clopper_pearson_lower
from famsize._postestimation.residuals import class_probabilities, normal_scores
from famsize._postestimation.simulation import round_weights
from famsize._postestimation.tabulation import (
    Tabulation,
    pooled_starts,
    progression_ratios,
)
from famsize._typing import Array
from famsize.plots import _common
from famsize.plots._common import BAND, BAR, BLUE, EDGE, ORANGE, SKY, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS = 40
# In a table with more classes, this proportion of the upper tail is pooled.
_THIN_TAIL = 0.005
_BORDER: Style = {"edgecolor": EDGE, "linewidth": 0.6}
_OBSERVED: Style = {"color": BAR, "label": "Observed", **_BORDER}
_CHILDLESS_STYLES: list[Style] = [{"color": ORANGE, "hatch": "////"}, {"color": SKY}]
_MAX_DRAWS, _MAX_POINTS = 1_000_000, 1_000


def frequencies(
    *results: Any, ax: Axes | None = None, pool_from: int | None = None
) -> Axes:
    """Draw the observed frequencies as bars, and the expected frequencies as points.

    The bar at zero is split into sterile and childless by chance, according to the
    first fit that has a sterile fraction. The points at zero include both parts.

    Parameters
    ----------
    *results
        Likelihood or classical fits to the same data, one dict of such fits by name,
        or the result of `famsize.classical.compare`.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.
    pool_from : int, optional
        Pool this parity and all higher ones into the last bar. By default, only the
        last 0.5% of families are pooled, and never within the first 40 classes.

    Returns
    -------
    Axes
        The Axes that holds the plot.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> fits = fs.classical.moments(table), fs.classical.waller(table)
    >>> ax = fs.plots.frequencies(*fits)
    """
    named = _common.named_results(results, "plots.frequencies")
    tables = _tabulations(named, pool_from)
    whole = max(tables.values(), key=lambda table: len(table.starts))
    split = _split_childless(named, whole)
    ax, x = _common.get_axes(ax), _common.class_positions(whole)

    split_total = np.zeros(len(x))
    split_total[0] = sum(families for _, families in split)
    remainder = np.maximum(whole.observed - split_total, 0.0)
    handles: list[Any] = [ax.bar(x, remainder, bottom=split_total, **_OBSERVED)]
    bottom = 0.0
    for (text, families), style in zip(split, _CHILDLESS_STYLES, strict=False):
        bar = ax.bar(0, families, bottom=bottom, label=text, **style, **_BORDER)
        handles.append(bar)
        bottom += families
    for number, (name, table) in enumerate(tables.items()):
        line = _draw_fitted(ax, x[-len(table.starts) :], table, table.expected, number)
        line.set_label(f"Fitted: {_common.plain_text(name)}")
        handles.append(line)

    ax.yaxis.set_major_formatter(lambda y, _: f"{y:,.10g}")
    tops = whole.observed.copy()
    for table in tables.values():
        tops[-len(table.starts) :] = np.fmax(tops[-len(table.starts) :], table.expected)
    _make_room_for_legend(ax, x, 0.0, tops, handles)
    y_name = "Families" + _weighted_suffix(next(iter(named.values())))
    x_name = _common.set_class_ticks(ax, whole)
    _common.set_labels(ax, x_name, y_name, handles, loc="upper right")
    return ax


def rootogram(
    result: Any, *, ax: Axes | None = None, pool_from: int | None = None
) -> Axes:
    """Draw a hanging rootogram of the observed and expected frequencies.

    The observed bars hang from the expected values, on the square-root scale. A bar
    that ends below zero has more families than expected, and one that ends above zero
    has fewer. If the model is correct, about 95% of the bars end within 1 of zero.

    Parameters
    ----------
    result : results
        A likelihood or classical fit. The expected zeros include the sterile families.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.
    pool_from : int, optional
        Pool this parity and all higher ones into the last bar. By default, only the
        last 0.5% of families are pooled, and never within the first 40 classes.

    Returns
    -------
    Axes
        The Axes that holds the plot.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
    >>> ax = fs.plots.rootogram(result, pool_from=10)
    """
    name = _common.result_name(result, "plots.rootogram")
    table = _tabulations({name: result}, pool_from)[name]
    ax, x = _common.get_axes(ax), _common.class_positions(table)
    observed, expected = np.sqrt(table.observed), np.sqrt(np.maximum(table.expected, 0))
    bars = ax.bar(x, observed, bottom=expected - observed, **_OBSERVED)
    line = _draw_fitted(ax, x, table, expected, 0)
    line.set_label(f"Fitted: {name}")
    handles: list[Any] = [bars, line]
    ax.axhline(0, color=_common.text_colour(), linewidth=0.8)
    if _common.is_simple_random_sample(result):
        # The band is opaque and behind the bars, because EPS has no transparency.
        band: Style = {"color": BAND, "linewidth": 0, "zorder": 0.9}
        handles.append(ax.axhspan(-1, 1, label="Range of chance, 95%", **band))
    lowest = min(np.min(expected - observed), -1.0) - 0.01 * expected.max()
    _make_room_for_legend(ax, x, lowest, expected, handles)
    y_name = "Square root of families" + _weighted_suffix(result)
    x_name = _common.set_class_ticks(ax, table)
    _common.set_labels(ax, x_name, y_name, handles, loc="upper right")
    return ax


def parity_progression(*results: Any, ax: Axes | None = None) -> Axes:
    """Draw the observed and the fitted parity progression ratios.

    The ratio at a parity is the proportion of the families reaching it who have another
    child. A drop at one parity, which a fit misses, suggests ``stop_after`` there. For
    a simple random sample, the observed ratios have 95% confidence intervals.

    Parameters
    ----------
    *results
        Likelihood or classical fits to the same data, or one dict of such fits by name.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.

    Returns
    -------
    Axes
        The Axes that holds the plot.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> model = fs.ZINB(table["children"], freq_weights=table["families"])
    >>> ax = fs.plots.parity_progression(model.fit())
    """
    named = _common.named_results(results, "plots.parity_progression")
    tables = _tabulations(named, None)
    whole = max(tables.values(), key=lambda table: len(table.starts))
    if len(whole.starts) < 2:
        raise ValueError("Progression ratios need at least two classes of family size.")
    ax, x = _common.get_axes(ax), _common.class_positions(whole)[:-1]
    reached = np.cumsum(whole.observed[::-1])[::-1]
    ratios = progression_ratios(whole.observed)
    style: Style = {"color": _common.text_colour(), "zorder": 4, "clip_on": False}
    handles = ax.plot(x, ratios, "_", ms=11, mew=2, label="Observed", **style)
    if _common.is_simple_random_sample(result := next(iter(named.values()))):
        lower = clopper_pearson_lower(ratios, reached[:-1], 0.05)
        upper = 1 - clopper_pearson_lower(1 - ratios, reached[:-1], 0.05)
        known = np.isfinite(ratios)
        ax.vlines(x[known], lower[known], upper[known], BAR, linewidth=5, zorder=1)
        handles[0].set_label("Observed, with 95% interval")
    for number, (name, table) in enumerate(tables.items()):
        fitted, own = progression_ratios(table.expected), x[1 - len(table.starts) :]
        style = _common.line_style(number) | {"markersize": 4, "linewidth": 1.2}
        label = f"Fitted: {_common.plain_text(name)}"
        handles += ax.plot(own, fitted, label=label, **style)
    ax.set_ylim(0, 1)
    _common.format_as_percent(ax.yaxis)
    x_name = _common.set_class_ticks(ax, whole)
    ax.set_xlim(x[0] - 0.5, x[-1] + 0.5)
    has_intervals = np.any(np.diff(whole.starts) > 1)
    y_name = "Reach the next class" if has_intervals else "Go on to another child"
    y_name += _weighted_suffix(result)
    _common.set_labels(ax, x_name, y_name, handles, loc="lower left")
    return ax


def qq(result: Any, *, ax: Axes | None = None, rng: Any = None) -> Axes:
    """Draw a normal quantile-quantile plot of the randomised quantile residuals.

    If the model is correct, the points follow the diagonal. Each family in a table has
    its own residual, and survey weights are applied. In a large sample, about 1,000
    points are drawn, including the extremes.

    Parameters
    ----------
    result : results
        A likelihood or classical fit.
    ax : Axes, optional
        The Axes to draw on. The default is a new figure.
    rng : int or Generator, optional
        A seed or a random number generator. The default is a new random seed.

    Returns
    -------
    Axes
        The Axes that holds the plot.

    Examples
    --------
    >>> import famsize as fs
    >>> result = fs.classical.waller(fs.datasets.load("reed_1965"))
    >>> ax = fs.plots.qq(result, rng=0)
    """
    name = _common.result_name(result, "plots.qq")
    probabilities, families, weights = _class_probabilities(result)
    rng = check_rng(rng)
    residuals, weights = _quantile_residuals(probabilities, families, weights, rng)
    order = np.argsort(residuals)
    residuals, weights = residuals[order], weights[order]
    levels = (np.cumsum(weights) - weights / 2) / weights.sum()
    normal = ndtri(levels)
    if len(normal) > _MAX_POINTS:
        grid = np.linspace(normal[0], normal[-1], _MAX_POINTS)
        kept = np.unique(np.searchsorted(normal, grid).clip(max=len(normal) - 1))
        normal, residuals, levels = normal[kept], residuals[kept], levels[kept]

    # A count with a probability near 0 has an infinite residual, but must be shown.
    finite = np.isfinite(residuals)
    edge = 1.1 * np.abs(np.append(residuals[finite], normal)).max()
    ax = _common.get_axes(ax, (4.6, 4.4))
    style: Style = {"color": BLUE, "markersize": 2.5, "zorder": 3}
    handles: list[Any] = ax.plot(
        normal[finite], residuals[finite], "o", label=name, **style
    )
    if not finite.all():
        beyond = np.sign(residuals[~finite]) * edge
        style |= {"markersize": 7, "markeredgewidth": 1.5, "label": "Off the scale"}
        handles += ax.plot(normal[~finite], beyond, "x", **style)
    ends = normal[[0, -1]]
    handles += ax.plot(
        ends, ends, color=_common.text_colour(), linewidth=0.8, label="A perfect fit"
    )
    if _common.is_simple_random_sample(result):
        # The k-th smallest of n uniform values has a beta distribution.
        n = weights.sum()
        ranks = levels * n + 0.5
        band = (ndtri(betaincinv(ranks, n + 1 - ranks, p)) for p in (0.025, 0.975))
        text = "Range of chance, 95%"
        handles.append(
            ax.fill_between(normal, *band, color=BAR, linewidth=0, label=text)
        )
    _common.set_labels(
        ax, "Normal quantile", "Quantile residual", handles, loc="upper left"
    )
    return ax


def _tabulations(
    named: Mapping[Any, Any], pool_from: int | None
) -> dict[Any, Tabulation]:
    """Tabulate each fit over common cells. Only the zero class may be absent."""
    fitted = {name: result._fitted_distribution() for name, result in named.items()}
    tables = {name: d.tabulate(d.starts) for name, d in fitted.items()}
    support_min = max(table.starts[0] for table in tables.values())
    shared = set.intersection(*(set(table.starts) for table in tables.values()))
    starts = np.array(sorted(shared | {min(t.starts[0] for t in tables.values())}))

    def merge_at(starts: Array) -> dict[Any, Tabulation]:
        return {k: t.merged(starts[starts >= t.starts[0]]) for k, t in tables.items()}

    merged = merge_at(starts)
    whole = min(merged, key=lambda name: tables[name].starts[0])
    observed = merged[whole].observed
    for name, table in merged.items():
        reference = observed[-len(table.starts) :]
        same = support_min in shared and np.allclose(table.observed, reference, 1e-9)
        if not same:
            raise ValueError(
                f"{name!r} and {whole!r} were fitted to different families, so they "
                "have no one set of bars. Fit both to the same rows, or draw each on "
                "its own ax."
            )
    if pool_from is None and len(starts) > _MAX_BARS:
        left = np.cumsum(observed[::-1])[::-1] / observed.sum()
        n_bars = max(int(np.sum(left > _THIN_TAIL)) + 1, _MAX_BARS + 1)
        return merge_at(starts[:n_bars])
    return merge_at(pooled_starts(starts, pool_from))


def _split_childless(
    named: Mapping[Any, Any], table: Tabulation
) -> list[tuple[str, float]]:
    """Return labels and counts of the sterile and other childless, if a fit has any."""
    for name, result in named.items():
        fit = _common.likelihood_fit(result)
        has_split = fit.spec.has_sterile_class if fit else result.sterile_count >= 0
        if table.starts[0] or not has_split:
            continue
        split = result.childless()
        if split["families"].notna().all():
            source = f" ({_common.plain_text(name)})" if len(named) > 1 else ""
            sterile, chance = split["share_of_all"]
            texts = [f"Sterile: {sterile:.1%}{source}"]
            texts.append(f"Childless by chance: {chance:.1%}")
            return list(zip(texts, split["families"], strict=True))
    return []


def _draw_fitted(
    ax: Axes, x: Array, table: Tabulation, values: Array, number: int
) -> Any:
    """Draw expected values as points. Lines join only classes of a single parity."""
    style: Style = _common.line_style(number) | {"linewidth": 1.2, "zorder": 3}
    # Fits often agree, so later markers are hollow and leave the first one visible.
    style |= {"markersize": 6, "fillstyle": "none"} if number else {"markersize": 4}
    single = np.append(np.diff(table.starts) == 1, False)
    ax.plot(x, np.where(single, values, np.nan), **style)[0].set_marker("")
    [points] = ax.plot(x, values, clip_on=False, **style)
    points.set_linestyle("")
    return points


def _make_room_for_legend(
    ax: Axes, x: Array, bottom: float, tops: Array, handles: list[Any]
) -> None:
    """Extend the y axis so that the legend, at the upper right, covers no data."""
    width, height = _common.legend_fraction(ax, handles)
    under = tops[int(max(0.95 - width, 0.0) * len(tops)) :].max()
    top = max(1.01 * tops.max(), bottom + (under - bottom) / max(1 - height, 0.3))
    # Fixed limits would cut off the data of a panel that shares this axis.
    ax.update_datalim([(x[0], bottom), (x[0], top)])
    ax.autoscale_view()


def _weighted_suffix(result: Any) -> str:
    fit = _common.likelihood_fit(result)
    return ", weighted" if fit and fit.cov_type.kind == "survey" else ""


def _class_probabilities(result: Any) -> tuple[Array, Array, Array]:
    """Return each row's probabilities, frequency and weight.

    The three probabilities are those below, within and above the row's class.
    """
    if fit := _common.likelihood_fit(result):
        fit.require_converged()
        sample = fit.spec.sample
        rows = sample.rows if sample.survey else sample.aggregated
        families = sample.frequencies if sample.survey else rows.weights
        return class_probabilities(fit, rows), families, rows.weights
    fitted = result._fitted_distribution()
    table = fitted.tabulate(fitted.all_starts)
    inside = table.expected / table.expected.sum()
    below, above = np.cumsum(inside) - inside, np.cumsum(inside[::-1])[::-1] - inside
    return np.array([below, inside, above]), table.observed, table.observed


def _quantile_residuals(
    probabilities: Array, families: Array, weights: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw residuals and their weights. In a census, one draw stands for a group."""
    wanted = round_weights(families, rng)
    draws = np.minimum(wanted, max(1, _MAX_DRAWS // len(families)))
    if draws.sum() < 2:
        raise ValueError(
            "plots.qq draws a residual for each family, and freq_weights add up to "
            f"only {families.sum():.3g}. Multiply shares up to numbers of families."
        )
    row = np.repeat(np.arange(len(draws)), draws)
    uniform = rng.random(len(row))
    # With fewer draws than families, stratify them: the band allows no extra noise.
    rank = np.arange(len(row)) - (np.cumsum(draws) - draws)[row]
    uniform = np.where((draws < wanted)[row], (rank + uniform) / draws[row], uniform)
    draw_weights = weights[row] / families[row] * wanted[row] / draws[row]
    return normal_scores(probabilities[:, row], uniform), draw_weights
