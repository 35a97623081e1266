"""The examples in the README and the manual run, and print what the pages show."""

import re

import matplotlib.pyplot as plt
import pytest

import famsize as fs
from tests import examples
from tests.examples import EXAMPLE, PAGES, ROOT

WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]


@pytest.mark.filterwarnings("error:Unfinished families")
@pytest.mark.filterwarnings("ignore:.*the range for the sterile fraction")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_converge_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples.write_mics_file()
    text, names, printed = page.read_text("utf-8"), {}, ""
    for example in EXAMPLE.finditer(text):
        if "# Warns" in example["code"]:
            with pytest.warns(fs.BoundaryWarning):
                fresh = examples.run(example["code"], names)
        else:
            fresh = examples.run(example["code"], names)
        plt.close("all")
        if example["shown"] is not None:
            examples.assert_same_output(example["shown"], fresh)
            printed += fresh
    fits = [value for value in names.values() if hasattr(value, "mle_retvals")]
    assert fits or any(hasattr(value, "summary") for value in names.values())
    assert all(fit.converged for fit in fits)
    assert examples.unsupported_percentages(EXAMPLE.sub("", text), printed) == []


@pytest.mark.parametrize(
    "stale", ["mean 4.58 of 12", "mean 4.56 of 13", "sum 4.56 of 12"]
)
def test_stale_output_is_noticed(stale):
    examples.assert_same_output("mean  4.55 of 12", "mean 4.56 of 12")
    with pytest.raises(AssertionError, match="stale"):
        examples.assert_same_output(stale, "mean 4.56 of 12")
    assert examples.unsupported_percentages("5.4% or 5.5%", "0.0544") == ["5.5"]


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    documented = set(re.findall(r":: famsize\.(\w+)", page))
    assert set(fs.__all__) - documented == {"__version__"}


def test_the_readme_links_every_page_and_nothing_absent():
    links = re.findall(r"\]\(((?!http)[^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert all((ROOT / link).exists() for link in links)
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= set(links)
