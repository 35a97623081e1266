"""Expressions in the language of ``DataFrame.eval``, such as "v012 >= 45"."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.frame import InputData, plain_frame
from famsize._display import listed, shown
from famsize.exceptions import DataWarning, warn

# Quoted text, a column in backticks, or a variable of the caller.
_SPECIAL = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|@(\w+)""")
_NOT_COLUMNS = ("inf", "Inf")
_EQUALITIES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


class Expression:
    """An expression, with the `columns` and the caller's `variables` that it reads."""

    def __init__(self, keyword: str, text: str) -> None:
        self.keyword, self.text = keyword, text
        self.variables: list[str] = []
        self._quoted: dict[str, str] = {}
        try:
            self._tree = ast.parse(
                _SPECIAL.sub(self._as_python, text).strip(), mode="eval"
            )
        except SyntaxError:
            raise ValueError(
                f"{keyword} is {text!r}, which is neither a column nor an expression. "
                "Write, for example, \"age >= 45 and area == 'urban'\", with backticks "
                "around a name that has spaces."
            ) from None
        nodes = list(ast.walk(self._tree))
        called = {x.func for x in nodes if isinstance(x, ast.Call)}
        names = (self._column(x) for x in nodes if x not in called)
        self.columns = list(dict.fromkeys(filter(None, names)))

    def _as_python(self, match: re.Match[str]) -> str:
        if match[1] is not None:
            self._quoted[name := f"_quoted_{len(self._quoted)}"] = match[1]
            return name
        if match[2]:
            self.variables.append(match[2])
            return "(...)"
        return match[0]

    def _column(self, node: ast.AST) -> str | None:
        if not isinstance(node, ast.Name) or node.id in _NOT_COLUMNS:
            return None
        return self._quoted.get(node.id, node.id)

    def evaluate(self, data: InputData, outside: Any) -> pd.Series:
        """Return a value for each row. `outside` maps the names after "@" to values."""
        index_names = {"index", *data.frame.index.names} - set(data.frame.columns)
        names = [name for name in self.columns if name not in index_names]
        columns = {name: data.column(name, self.keyword) for name in names}
        self._check_comparisons(columns)
        frame = plain_frame(data.frame_of(columns)).set_axis(data.frame.index)
        variables = {name: outside[name] for name in self.variables if name in outside}
        try:
            with np.errstate(all="ignore"):
                values = frame.eval(
                    " ".join(self.text.splitlines()).strip(),
                    engine="python",
                    local_dict=variables,
                    global_dict={},
                )
        # pandas raises errors of many kinds for an expression that it cannot evaluate.
        except Exception as error:
            raise ValueError(
                f"{self.keyword} is {self.text!r}, which cannot be evaluated: {error}. "
                "Check it with data.eval()."
            ) from error
        return data.per_row(self.keyword, values).set_axis(data.frame.index)

    def _check_comparisons(self, columns: Mapping[str, pd.Series]) -> None:
        """Catch comparisons that pandas answers with False in every row."""
        for node in (x for x in ast.walk(self._tree) if isinstance(x, ast.Compare)):
            pairs = pairwise([node.left, *node.comparators])
            for operator, pair in zip(node.ops, pairs, strict=True):
                for side, other in (pair, pair[::-1]):
                    if (name := self._column(side) or "") in columns:
                        items = getattr(other, "elts", [other])
                        values = [x.value for x in items if isinstance(x, ast.Constant)]
                        is_order = not isinstance(operator, _EQUALITIES)
                        self._check_values(columns[name], values, is_order)

    def _check_values(
        self, column: pd.Series, values: list[Any], is_order: bool
    ) -> None:
        values = [x for x in values if isinstance(x, str | int | float)]
        if not values or column.dtype.kind in "mM":
            return
        is_number = column.dtype.kind in "biuf"
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        levels = [0] if is_number else list(column.dropna().unique())
        levels = list(column.cat.categories) if is_category else levels
        for value in values:
            start = f"{self.keyword} compares {column.name!r} with {shown(value)}, but"
            if levels and all(
                isinstance(x, str) != isinstance(value, str) for x in levels
            ):
                holds = "numbers" if is_number else f"the labels {listed(levels)}"
                raise ValueError(
                    f"{start} that column holds {holds}. Compare it with one of those."
                )
            if not (is_number or is_order or value in levels):
                warn(f"{start} its values are {listed(levels)}.", DataWarning)


def column_or_expression(data: Any, keyword: str, value: Any, outside: Any) -> Any:
    """Evaluate a string that is not the name of a column. Return anything else."""
    if not isinstance(value, str):
        return value
    table = InputData.of(data)
    if value in table.frame.columns:
        return value
    return Expression(keyword, value).evaluate(table, outside)
