"""The notebooks run, and were committed with the output that they give."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests import examples

# Starting a kernel takes longer than most notebooks do, so they share one.
RESET = """%reset -f
import sys, warnings, pandas
warnings.filters[:] = vars(sys).setdefault("first_filters", list(warnings.filters))
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    pandas.reset_option("^display")
del sys, warnings, pandas"""


@pytest.fixture(scope="module")
def client():
    resources = {"metadata": {"path": examples.ROOT / "notebooks"}}
    found = NotebookClient(nbformat.v4.new_notebook(), resources=resources)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TQDM_DISABLE", "1")
        patch.delenv("MPLBACKEND", raising=False)
        with found.setup_kernel():
            yield found


def outputs(cell):
    # matplotlib says this once, on a slow machine that is new to it.
    return [
        x for x in cell.outputs if "building the font cache" not in x.get("text", "")
    ]


def kinds(cell):
    return {x.get("name", x.output_type) for x in outputs(cell)}


def text(cell):
    return "".join(x.get("text") or x.data["text/plain"] for x in outputs(cell))


# Jupyter's own machinery warns; a warning in a notebook shows up as stderr instead.
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", examples.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_without_warnings(path, client):
    cells = nbformat.read(path, 4).cells
    committed = [cell for cell in cells if cell.cell_type == "code"]
    sources = [RESET, *(cell.source for cell in committed)]
    client.nb.cells = list(map(nbformat.v4.new_code_cell, sources))
    fresh = [client.execute_cell(cell, i) for i, cell in enumerate(client.nb.cells)][1:]
    assert list(map(kinds, committed)) == list(map(kinds, fresh))
    every_kind = set().union(*map(kinds, fresh))
    assert {"execute_result", "display_data"} <= every_kind
    assert not {"stderr", "error"} & every_kind
    for old, new in zip(committed, fresh, strict=True):
        examples.assert_same_output(text(old), text(new))
    prose = "".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert examples.unsupported_percentages(prose, " ".join(map(text, fresh))) == []
