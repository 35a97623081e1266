"""Parsing of two-part formulas, ``response ~ count terms | zero terms``."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from keyword import iskeyword
from typing import Any, NamedTuple

import patsy
from patsy.parse_formula import parse_formula as parse_operators

from famsize._arguments import MOST_COLUMNS, check_design_size
from famsize.exceptions import DataWarning, warn

_GROUP = re.compile(r"\(\s*1\s*\|\s*(\w+)")
_ONLY_INTERCEPTS = (
    "The term {} has a '|' inside brackets. Random slopes are not supported, only a "
    "random intercept such as (1 | village). Put the bar between the two parts outside "
    "any brackets, and write I(a | b) for a logical or."
)
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[()\[\]{}|]""")


class Formula(NamedTuple):
    """The code of the response, and the ordinary terms of each part.

    `offsets` has the ``offset()`` terms of each part that has any, and `random` the
    part and the column of any random intercept.
    """

    response: str
    terms: dict[str, list[patsy.Term]]
    offsets: dict[str, list[patsy.Term]]
    random: tuple[str, str] | None


def parse_formula(
    formula: str,
    parts: Sequence[str],
    model: str,
    dispersion: str | None,
    columns: Sequence[Any],
) -> Formula:
    """Parse a formula. A dot stands for all of `columns` that have no other role."""
    if not isinstance(formula, str):
        raise ValueError(
            f"The formula must be a string such as 'children ~ 1', not "
            f"{type(formula).__name__}. It comes first, then the data."
        )
    first, *rest = _split_at_bars(" ".join(formula.splitlines()))
    if rest and "zero" not in parts:
        raise ValueError(
            f"{model} has no zero part, so its formula cannot have a '|': "
            f"{formula!r}. Use ZINB or ZIP, or remove the terms after the bar."
        )
    columns = [name for name in columns if name not in _GROUP.findall(formula)]
    main = _describe(first, columns)
    response = [factor for term in main.lhs_termlist for factor in term.factors]
    used = {name for factor in response for name in names_in(factor.code)}
    columns = [name for name in columns if name not in used]
    zero = _describe(rest[0] if rest else "1", columns)
    if len(rest) > 1 or len(response) != 1 or zero.lhs_termlist or "" in rest:
        raise ValueError(
            f"The formula {formula!r} is not of the form 'response ~ terms' or "
            "'response ~ count terms | zero terms'. Write 1 for a part with no "
            "covariates, and I(a + b) for a sum as the response."
        )
    terms = {"count": main.rhs_termlist, "zero": zero.rhs_termlist}
    if "dispersion" in parts:
        terms["dispersion"] = _dispersion_terms(dispersion, columns)
    offsets: dict[str, list[patsy.Term]] = {}
    random = []
    for part in parts:
        for term in list(terms[part]):
            if name := _grouping_column(term, part):
                random.append((part, name))
            elif _is_offset(term):
                offsets.setdefault(part, []).append(term)
            else:
                continue
            terms[part].remove(term)
        if not terms[part]:
            raise ValueError(
                f"The {part} part of {formula!r} has no terms. Write 1 for a constant."
            )
        for term in (*terms[part], *offsets.get(part, ())):
            for factor in term.factors:
                _check_syntax(factor.code)
    if len(random) > 1:
        raise ValueError(
            f"The formula has {len(random)} random terms, and a model can have only "
            "one. Keep one, and enter any other grouping as C(name)."
        )
    kept = {part: terms[part] for part in parts}
    return Formula(response[0].code, kept, offsets, random[0] if random else None)


def _grouping_column(term: patsy.Term, part: str) -> str | None:
    """Return g if `term` is (1 | g); raise ValueError for any other bar in brackets."""
    for factor in term.factors:
        if "||" in factor.code.replace(" ", ""):
            raise ValueError(_ONLY_INTERCEPTS.format(repr(factor.code)))
        tree = parse_code(factor.code)
        if not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr)):
            continue
        if getattr(tree.left, "value", None) != 1:
            raise ValueError(_ONLY_INTERCEPTS.format(repr(factor.code)))
        name = categorical_column(ast.unparse(tree.right))
        if not name or len(term.factors) > 1:
            raise ValueError(
                f"In the term {term.name()!r}, the groups of a random intercept must "
                "be one column, as in (1 | village). Nested or crossed random terms "
                "are not supported. For combinations of two columns, make them one "
                "column."
            )
        if part == "dispersion":
            raise ValueError(
                "dispersion_formula cannot have a random intercept. Put it in the "
                "count part or in the zero part."
            )
        return name
    return None


def _is_offset(term: patsy.Term) -> bool:
    for tree in (parse_code(factor.code) for factor in term.factors):
        if isinstance(tree, ast.Call) and _function_name(tree) == "offset":
            if len(term.factors) > 1 or len(tree.args) != 1 or tree.keywords:
                raise ValueError(
                    f"In the term {term.name()!r}, offset() takes one expression, and "
                    "cannot be in an interaction. Write, for example, "
                    "offset(log(years))."
                )
            return True
    return False


def offset_code(code: str) -> str:
    """Return the expression in ``offset(...)``, where ``log`` means ``np.log``."""
    call = parse_code(code)
    assert isinstance(call, ast.Call)
    for node in ast.walk(call.args[0]):
        if isinstance(node, ast.Call) and _function_name(node) == "log":
            if len(node.args) != 1:
                raise ValueError(
                    f"In {code!r}, log takes one argument. Remove the base."
                )
            node.func = parse_code("np.log")
    return ast.unparse(call.args[0])


def _split_at_bars(formula: str) -> list[str]:
    """Split at bars outside brackets and quotes, which patsy reads as bitwise or."""
    pieces, start, depth = [], 0, 0
    for token in _TOKEN.finditer(formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "|" and depth == 0:
            pieces.append(formula[start : token.start()].strip())
            start = token.end()
    return [*pieces, formula[start:].strip()]


def _describe(formula: str, columns: Sequence[Any]) -> patsy.ModelDesc:
    """Expand the operators of one part, once it is known to be of a possible size."""
    with formula_errors():
        if "." in formula:
            formula = _expand_dots(formula, columns)
        if re.search("[*:/]", formula):
            _expand(parse_operators(formula).args[-1])
        return patsy.ModelDesc.from_formula(formula)


def _expand_dots(formula: str, columns: Sequence[Any]) -> str:
    *response, terms = parse_operators(formula).args
    dots = [x.origin for x in _factors(terms) if x.token.extra == "."]
    used = {n for x in response for f in _factors(x) for n in names_in(f.token.extra)}
    others = [name for name in columns if name not in used]
    if dots and not (others and all(isinstance(name, str) for name in others)):
        raise ValueError(
            "The '.' in the formula stands for the other columns of the data. There "
            "must be some, and their names must be text. Name the terms instead."
        )
    for dot in reversed(dots):
        codes = [
            x if x.isidentifier() and not iskeyword(x) else f"Q({x!r})" for x in others
        ]
        formula = f"{formula[: dot.start]}({' + '.join(codes)}){formula[dot.end :]}"
    return formula


def _factors(node: Any) -> Iterator[Any]:
    if node.type == "PYTHON_EXPR":
        yield node
    for argument in node.args:
        yield from _factors(argument)


def _expand(node: Any) -> set[frozenset[str]]:
    """Return the terms under an operator, but stop as soon as there are too many."""
    if len(node.args) < 2:
        return {frozenset([x.token.extra]) for x in _factors(node)}
    left, right = map(_expand, node.args)
    power = node.args[1].token.extra if node.args[1].type == "NUMBER" else ""
    is_square = power if node.type == "**" else node.type in "*:" and left == right
    if is_square and len(left) == 1:
        written = node.origin.relevant_code()
        name = " * ".join(min(left))
        warn(
            f"In a formula, {written!r} is the interaction of {name} with itself, "
            f"which is only {name}. For a power, write I({name}**{power or 2}).",
            DataWarning,
        )
    match node.type:
        case "-":
            return left - right
        case ":":
            return _interact(left, right, node)
        case "*":
            return left | right | _interact(left, right, node)
        case "/":
            return left | _interact({frozenset().union(*left)}, right, node)
        case "**":
            terms = left
            for _ in range(1, min(int(power), len(left)) if power.isdigit() else 0):
                terms = _interact(left, terms, node)
            return terms
    return left | right


def _interact(
    left: set[frozenset[str]], right: set[frozenset[str]], node: Any
) -> set[frozenset[str]]:
    terms: set[frozenset[str]] = set()
    for term in left:
        terms |= {term | other for other in right}
        if len(terms) > MOST_COLUMNS:
            raise ValueError(
                f"{node.origin.relevant_code()!r} makes more than {MOST_COLUMNS:,} "
                "terms, which is the limit on columns. Use fewer interactions."
            )
    return terms


def _dispersion_terms(formula: str | None, columns: Sequence[Any]) -> list[patsy.Term]:
    pieces = _split_at_bars(formula) if isinstance(formula, str) else []
    if len(pieces) == 1 and pieces[0]:
        description = _describe(pieces[0], columns)
        if not description.lhs_termlist:
            return description.rhs_termlist
    raise ValueError(
        "dispersion_formula must be a right-hand side only, such as 'urban + age'; "
        f"got {formula!r}."
    )


def _check_syntax(code: str) -> None:
    """Raise ValueError for syntax that patsy lacks, or reads differently from R."""
    tree = parse_code(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda | ast.comprehension):
            raise ValueError(
                f"The term {code!r} has a lambda or a comprehension, which patsy "
                "cannot evaluate. Make the term a column."
            )
        if isinstance(node, ast.keyword) and node.arg == "df":
            columns = getattr(node.value, "value", 0)
            check_design_size(0, columns if isinstance(columns, int) else 0, repr(code))
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.BitXor)
            and isinstance(node.right, ast.Constant)
        ):
            raise ValueError(
                f"In the term {code!r}, '^' is not a power. Write I(x**2) for a square."
            )


@contextmanager
def formula_errors() -> Iterator[None]:
    """Convert patsy's errors, which are not ValueErrors, to ValueError."""
    try:
        yield
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"The formula cannot be evaluated. {error}") from error


def names_in(code: str | ast.AST) -> list[str]:
    """Return the names that some code reads but does not call, with those in Q()."""
    nodes = list(ast.walk(parse_code(code) if isinstance(code, str) else code))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = (
        quoted_name(x) or getattr(x, "id", None) for x in nodes if x not in functions
    )
    return list(dict.fromkeys(name for name in names if name))


def quoted_name(node: Any) -> str | None:
    """Return x if `node` is Q("x")."""
    if _function_name(node) != "Q" or not node.args:
        return None
    if not isinstance(node.args[0], ast.Constant):
        raise ValueError(
            f"In {ast.unparse(node)!r}, write the column's name in quotes."
        )
    return str(node.args[0].value)


def categorical_column(code: str) -> str | None:
    """Return the column name x if `code` is x, C(x) or C(Q("x")), or else None."""
    node = parse_code(code)
    if isinstance(node, ast.Call) and _function_name(node) == "C" and node.args:
        node = node.args[0]
    return quoted_name(node) or getattr(node, "id", None)


def called_name(node: ast.AST) -> str | None:
    """Return f if `node` is a call of the function f, or of a method f."""
    return _function_name(node) or getattr(getattr(node, "func", None), "attr", None)


def is_patsy_function(value: Any) -> bool:
    """Check for a function such as I, C or center, which only patsy can evaluate."""
    return callable(value) and (
        str(getattr(value, "__module__", "")).startswith("patsy.")
        or hasattr(value, "__patsy_stateful_transform__")
    )


def _function_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def parse_code(code: str) -> ast.expr:
    """Return the syntax tree of a factor."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"The formula's term {code!r} cannot be read. Write a column with spaces "
            "or punctuation as Q('its name'), and a category as C(x)."
        ) from None


def formula_variables(formula: str) -> tuple[str | None, list[str] | None]:
    """Return the response's column, if it is one, and every name that a formula reads.

    The names are None if the formula has a dot.
    """
    dot = "_all_other_columns"
    response, parts, offsets, random = parse_formula(
        formula, ("count", "zero"), "", None, [dot]
    )
    terms = [term for own in (*parts.values(), *offsets.values()) for term in own]
    codes = [response, *(factor.code for term in terms for factor in term.factors)]
    names = [name for code in codes for name in names_in(code)] + list(random or ())[1:]
    node = parse_code(response)
    return quoted_name(node) or getattr(
        node, "id", None
    ), None if dot in names else names
