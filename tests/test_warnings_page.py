"""docs/warnings.md quotes the start of every warning, and nothing else."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TREES = {
    path.relative_to(ROOT / "famsize").as_posix(): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "famsize").rglob("*.py")
}
QUOTES = re.findall(
    r"^\| ``(.+?)`` \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.M
)
#: For each file that passes `warn` a variable, the functions that write the messages.
WRITERS = {
    "_comparison/sensitivity.py": "",
    "_data/build.py": "missing_codes_note",
    "_data/factor.py": "_similar_levels_note _numbers_note _times_note",
    "_data/parity_table.py": "open_caution shares_note",
    "_el_badry.py": "",
    "_postestimation/margins.py": "",
    "_readers/read_table.py": (
        "check_not_codes _forced_note _open_class_note _units_note"
    ),
    "classical/_estimators.py": "data_warnings _open_class_bias",
    "models/base.py": (
        "convergence_note convergence_cause boundary_notes cautions few_classes_note "
        "_absent_zeros _few_clusters sampling_weights_note top_code_note"
    ),
    "sexes.py": "shares_note",
}
#: The messages of the files that have no such function, and one built in several steps.
OTHERS = [
    "Of … families, … are childless.",
    "Unfinished families: by …",
    "The line explains only …",
    "… has no slope at some values",
]
#: The starts of strings in those functions that are only parts of a message.
PARTS = ("If the sizes are in", "is …")


def template(node):
    """Give the text of a string, with an ellipsis for each part that varies."""
    if isinstance(node, ast.JoinedStr):
        return "".join(template(x) or "…" for x in node.values)
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return re.sub(r"{.*?}", "…", node.value) if is_text else ""


def nodes(kind, trees=None):
    for name, tree in (trees or TREES).items():
        yield from ((name, x) for x in ast.walk(tree) if isinstance(x, kind))


def warn_calls():
    for name, call in nodes(ast.Call):
        if getattr(call.func, "id", "") == "warn":
            yield name, template(call.args[0])


def written_messages():
    writers = " ".join(WRITERS.values()).split()
    functions = [x for _, x in nodes(ast.FunctionDef) if x.name in writers]
    assert {x.name for x in functions} == set(writers)
    for _, x in nodes(ast.Return | ast.Assign | ast.Call, dict(enumerate(functions))):
        if not isinstance(x, ast.Call):
            values = getattr(x.value, "elts", [x.value])
        else:
            values = x.args if getattr(x.func, "attr", "") == "append" else []
        yield from (
            text
            for text in map(template, values)
            if text.count(" ") > 5 and not text.startswith(PARTS)
        )


MESSAGES = sorted({*(x for _, x in warn_calls() if x), *written_messages(), *OTHERS})


def test_every_file_that_warns_with_a_variable_is_listed():
    assert {name for name, text in warn_calls() if not text} == set(WRITERS)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda x: ascii(x[:40]))
def test_every_warning_is_on_the_page(message):
    assert any(message.startswith(quote) for quote in QUOTES)


def test_every_quote_is_the_start_of_a_message_in_the_source():
    texts = [template(x) for _, x in nodes(ast.JoinedStr | ast.Constant)]
    assert [x for x in QUOTES if not any(t.startswith(x) for t in texts)] == []
