"""Fitting one model to each of several groups."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famsize._arguments import normal_quantile
from famsize._comparison.sensitivity import sensitivity_table
from famsize._data.ages import YoungWomen, are_age_groups, young_by_group
from famsize._data.expressions import column_or_expression
from famsize._data.frame import InputData, read_subset, split_by
from famsize._data.scope import caller_environment
from famsize._display import listed, progress
from famsize._estimation.fit import Fit
from famsize._postestimation.notes import fit_warnings, young_women_note
from famsize._typing import Array
from famsize.classical._attempts import Attempt, describe_fit, try_fit
from famsize.classical._estimators import METHODS
from famsize.exceptions import DataWarning, warn
from famsize.groups._tables import stacked_tables
from famsize.groups._together import fit_together, table_model
from famsize.models.base import CountModel


def fit(
    model: Any,
    tables: Any,
    by: Any = None,
    *,
    alpha: float = 0.05,
    pool_from: int | None = None,
    sensitivity: bool = False,
    age: Any = None,
    formula: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit one model separately to each of several tables, or groups of survey rows.

    Parameters
    ----------
    model : class or function
        A model such as `famsize.ZINB`, or a method such as `famsize.classical.brass`.
    tables : dict, list or DataFrame
        Frequency tables, each with the columns ``children`` and ``families`` or a
        mapping from parity to frequency. With `by`, one DataFrame of stacked tables,
        or with `formula` of survey rows.
    by : str or list of str, optional
        The columns that identify the groups, if the tables are stacked.
    alpha : float, default 0.05
        The confidence level for the sterile fraction is 1 - alpha.
    pool_from : int, optional
        Where the chi-square test's last cell begins. By default, sparse cells merge.
    sensitivity : bool, default False
        Also run `famsize.sensitivity` on each table, which takes a few seconds each.
    age : str or False, optional
        The column of ages or age groups, as in ``from_formula``. By default, groups
        with labels such as ``"15-19"`` are taken as age groups too.
    formula : str, optional
        The formula for survey rows, such as ``"v201 ~ 1"``. Each group is fitted as a
        subpopulation of the whole file, so a survey design keeps all its PSUs.
    **options
        Keywords of the model or method, such as ``open_class`` or ``drop_zeros``. With
        `formula`, any keyword of ``from_formula``, such as ``survey`` or ``subset``.

    Returns
    -------
    DataFrame
        One row per group: ``families``; ``mu``, ``k`` and ``p``, each with an ``_se``;
        ``sterile_fraction``, ``sterile_se``, ``sterile_lower``, ``sterile_upper``,
        ``sterile_count`` and ``fertile_childless``; ``llf`` and ``aic``; the test of
        fit as ``chi2``, ``df``, ``pvalue`` and ``adjusted_pvalue``; ``childless``, the
        observed proportion; ``misfit``, the proportion put at the wrong size; any other
        parameter, such as ``shape`` or a coefficient, with its ``_se``; with
        `sensitivity`,
        ``best_model``, ``range_lower`` and ``range_upper``; and ``note``, for warnings
        and remarks, such as that the families are unfinished. Values that the model
        does not define are NaN. A table that cannot be fitted keeps its row, with the
        reason in ``note``.

    Warns
    -----
    DataWarning
        If any fit fails or warns. One warning names the groups concerned.

    Examples
    --------
    >>> import famsize as fs
    >>> urban = fs.datasets.load("up_nfhs1_urban")
    >>> rural = fs.datasets.load("up_nfhs1_rural")
    >>> estimates = fs.groups.fit(fs.ZINB, {"urban": urban, "rural": rural})
    >>> estimates[["mu", "sterile_fraction"]].round(3)
              mu  sterile_fraction
    group
    urban  2.826             0.014
    rural  2.968             0.022
    """
    if formula is not None:
        options["eval_env"] = caller_environment(options.get("eval_env"))
    fits = fit_groups(
        model, tables, by, alpha, pool_from, age, formula, options, sensitivity
    )
    messages = pd.Series([attempt.message for attempt in fits.attempts], fits.labels)
    if len(messages := messages[messages != ""]):
        warn(
            f"See the column 'note' for {listed(messages.index, 5)}. The first says: "
            f"{messages.iloc[0]}",
            DataWarning,
        )
    return fits.table()


class GroupFits(NamedTuple):
    """The label and the fit of each group."""

    labels: pd.Index
    attempts: list[Attempt]

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([attempt.row for attempt in self.attempts], self.labels)
        return table.assign(note=[attempt.note for attempt in self.attempts])


def fit_groups(
    model: Any,
    tables: Any,
    by: Any,
    alpha: float,
    pool_from: int | None,
    age: Any,
    formula: str | None,
    options: Mapping[str, Any],
    sensitivity: bool = False,
) -> GroupFits:
    """Fit each group, without warning. The arguments are those of `fit`."""
    normal_quantile(alpha)
    is_model = isinstance(model, type) and issubclass(model, CountModel)
    if not (is_model or any(model is method for method in METHODS)):
        raise ValueError(
            "model must be a model class such as famsize.ZINB, or a function of "
            f"famsize.classical such as brass; got {type(model).__name__}."
        )
    if sensitivity and not (is_model and model._distribution().has_sterile_class):
        raise ValueError(
            "sensitivity=True needs a zero-inflated model, such as famsize.ZINB."
        )
    fits: list[Callable[[], Any]]
    settled: Iterable[tuple[int, Fit]] = ()
    if formula is None:
        if "survey" in options:
            raise ValueError("A survey design needs rows. Pass formula=, as 'ceb ~ 1'.")
        index, stacked, members = stacked_tables(tables, by)
        fits = [partial(_fit_table, model, stacked, x, options) for x in members]
        young = _young_by_group(index, stacked, members, age)
        if is_model:
            settled = fit_together(
                model, stacked, members, options, normal_quantile(alpha)
            )
    elif is_model and by is not None:
        index, fits = _row_groups(model, tables, by, formula, {**options, "age": age})
    else:
        raise ValueError(
            "A formula needs a model such as famsize.ZINB, one DataFrame of rows, and "
            "by= naming its grouping columns."
        )
    attempts, known = [], {}
    for i, found in settled:
        message = " ".join(text for _, text in fit_warnings(found))
        known[i] = describe_fit(
            found, partial(_quietly, fits[i]), message, alpha, pool_from
        )
    for i in progress(len(fits), "groups.fit"):
        attempt = known.get(i) or try_fit(fits[i], alpha, pool_from)
        if sensitivity:
            attempt.row.update(_range_columns(attempt.result, alpha))
        has_fraction = not np.isnan(attempt.row["sterile_fraction"])
        if has_fraction and formula is None:
            attempt = replace(attempt, unfinished=young_women_note(young[i]))
        attempts.append(attempt)
    causes = {re.sub(r"\d+", "", attempt.message) for attempt in attempts}
    if attempts[1:] and len(causes) == 1 and not any(x.make for x in attempts):
        raise ValueError(f"No table could be fitted. {attempts[0].message}")
    return GroupFits(index, attempts)


def _row_groups(
    model: type[CountModel], rows: Any, by: Any, formula: str, options: dict[str, Any]
) -> tuple[pd.Index, list[Callable[[], Any]]]:
    """Return the groups that have rows in any subset, and a function to fit each."""
    data = InputData.of(rows, "With a formula, tables")
    outside = getattr(options.get("eval_env"), "namespace", {})
    subset = column_or_expression(
        data.frame, "subset", options.pop("subset", None), outside
    )
    chosen = np.flatnonzero(read_subset(data, subset))
    if not len(chosen):
        raise ValueError("subset selects no rows, so there is nothing to fit.")
    names = list(by) if isinstance(by, list | tuple) else [by]
    keys = [data.column(name, "by").iloc[chosen] for name in names]
    index, members = split_by(keys)

    def fit_one(own: Array) -> Any:
        mask = np.isin(np.arange(len(data)), chosen[own])
        return model.from_formula(formula, data.frame, mask, **options).fit()

    return index, [partial(fit_one, own) for own in members]


def _range_columns(result: Any, alpha: float) -> dict[str, Any]:
    if result is None:
        return {"best_model": None, "range_lower": np.nan, "range_upper": np.nan}
    table, _ = sensitivity_table(result, alpha)
    lower, upper = table.attrs["range"]
    best = table["aic"].idxmin()
    return {"best_model": best, "range_lower": lower, "range_upper": upper}


def _young_by_group(
    index: pd.Index, stacked: pd.DataFrame, members: list[Array], age: Any
) -> list[YoungWomen | None]:
    """Read the ages in each group's table, or else in the labels of the groups."""
    families = pd.to_numeric(stacked["families"], errors="coerce")
    weights = families.to_numpy(dtype=float, na_value=0.0)
    found = young_by_group(InputData(stacked), age, members, weights)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    labels = next((level for level in levels if are_age_groups(level.unique())), None)
    if age is not None or labels is None:
        return found
    rows, ages = (
        np.arange(len(labels))[:, None],
        InputData(pd.DataFrame({"age": labels})),
    )
    named = young_by_group(ages, None, list(rows), np.ones(len(rows)))
    column = str(labels.name or "group")
    return [
        a or (b and b._replace(column=column))
        for a, b in zip(found, named, strict=True)
    ]


def _fit_table(
    model: Any, stacked: pd.DataFrame, rows: Array, options: Mapping[str, Any]
) -> Any:
    table = stacked.iloc[rows]
    if isinstance(model, type):
        return table_model(model, table, **options).fit()
    return model(table, **options)


def _quietly(fit_one: Callable[[], Any]) -> Any:
    """Fit a group again for its whole result. Its warnings are in its note already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit_one()
