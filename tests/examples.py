"""Running the examples of the manual and the notebooks, and comparing their output.

``python -m tests.examples`` rewrites the printed output, the images and the notebooks.
"""

import ast
import contextlib
import io
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyreadstat

import famsize as fs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
#: Some code, and then any output or image that is shown for it.
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```"
    r"(\n\n```text\n(?P<shown>.*?)```)?(\n\n!\[[^\n]*?\]\((?P<image>.*?)\))?",
    re.DOTALL,
)
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def run(code, names):
    """Give what the code prints, and then its last value, as a notebook shows it."""
    tree, printed = ast.parse(code), io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    display = ("display.width", 88, "display.max_columns", 20)
    with contextlib.redirect_stdout(printed), pd.option_context(*display):
        exec(compile(tree, "example", "exec"), names)
        value = last and eval(
            compile(ast.Expression(last.value), "example", "eval"), names
        )
        if value is not None:
            print(repr(value))
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def write_mics_file():
    """Write a made-up file with the names of a MICS, for the recipe in the manual."""
    rng, row = np.random.default_rng(0), np.arange(3000)
    children = fs.simulate_families(3000, 8, 0.6, 0.05, rng=0)["children"]
    columns = {"CM1": 1 + (children == 0), "CM11": children.where(children > 0)}
    columns |= {"WB4": rng.integers(15, 50, 3000), "HH1": row // 25}
    columns |= {"HH6": 1 + row // 300 % 2, "HH7": 1 + row // 600}
    women = pd.DataFrame(columns).assign(wmweight=rng.uniform(0.5, 2, 3000))
    labels = {"CM1": {1: "YES", 2: "NO"}, "HH6": {1: "URBAN", 2: "RURAL"}}
    pyreadstat.write_sav(women, "wm.sav", variable_value_labels=labels)


def _last_place(text):
    digits, _, exponent = text.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _value(text):
    return float(text.replace(",", ""))


def assert_same_output(shown, fresh):
    """Allow for other spacing, and for rounding in the last place that is printed."""
    words = [" ".join(_NUMBER.sub(" # ", x).split()) for x in (shown, fresh)]
    advice = "The output is stale. Run `python -m tests.examples`, and reread the text."
    assert words[0] == words[1], advice
    for old, new in zip(*map(_NUMBER.findall, (shown, fresh)), strict=True):
        # The optimiser's last digits differ between machines, and counts do not.
        unit = 0 if old.replace(",", "").isdigit() else 1.01 * _last_place(old)
        allowed = max(unit, 1e-6 * abs(_value(old)), 1e-7)
        assert abs(_value(old) - _value(new)) <= allowed, f"{old}, {new}: {advice}"


def unsupported_percentages(prose, printed):
    """List the decimal percentages in `prose` that no printed number rounds to."""
    numbers = np.abs([_value(x) for x in _NUMBER.findall(printed)])
    numbers = np.append(numbers, 100 * numbers)
    return [
        text
        for text in re.findall(r"(\d+\.\d+)%", prose)
        if not np.any(np.abs(numbers - float(text)) <= 0.501 * _last_place(text))
    ]


def refresh_page(page):
    text, names = page.read_text("utf-8"), {}

    def refreshed(example):
        fresh, whole = run(example["code"], names), example[0]
        if example["image"] and plt.get_fignums():
            plt.savefig(
                page.parent / example["image"], dpi=110, metadata={"Software": None}
            )
        plt.close("all")
        if example["shown"] is None:
            return whole
        start, end = (x - example.start() for x in example.span("shown"))
        return whole[:start] + fresh + whole[end:]

    page.write_text(EXAMPLE.sub(refreshed, text), "utf-8")


def refresh_notebook(path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    resources = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, resources=resources, record_timing=False).execute()
    nbformat.write(notebook, path)


def main(stems):
    os.environ["TQDM_DISABLE"] = "1"
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_mics_file()
        for path in (x for x in PAGES + NOTEBOOKS if x.stem in stems or not stems):
            (refresh_page if path in PAGES else refresh_notebook)(path)
        os.chdir(ROOT)


if __name__ == "__main__":
    main(sys.argv[1:])
