"""Imports run one way, and the public names are those meant to be."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import famsize as fs

PACKAGE = Path(fs.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in PACKAGE.rglob("*.py")
}
#: As in docs/code.md.
ORDER = [
    *("_typing", "_version", "_former_paths", "exceptions", "_display", "_arguments"),
    "_files",
    *("_data", "_readers", "_distributions", "_estimation", "_postestimation"),
    *("saving", "_results", "models", "_comparison", "classical", "sexes", "groups"),
    *("_el_badry", "_simulation", "datasets", "plots", "__init__", "cli", "__main__"),
]
PUBLIC = {
    fs: """NB ZTNB ZINB HurdleNB Poisson ZTP ZIP GammaCount ZTGammaCount ZIGammaCount
        COMPoisson ZTCOMPoisson ZICOMPoisson ReplicateDesign
        NBMixture ZTNBMixture ZINBMixture SurveyDesign BoundaryWarning DataWarning
        compare lr_test sensitivity CountModel CountResults
        read_table read_data el_badry load simulate_families
        classical datasets groups plots sexes""",
    fs.classical: "moments rider waller zinb_moments brass cohen compare statistics",
    fs.datasets: "names load describe",
    fs.groups: "fit pool statistics mean_test sterile_fraction_test",
    fs.plots: """frequencies parity_progression rootogram qq profile sterile_fractions
        el_badry random_effects""",
    fs.sexes: """implied_correlation observed_correlation correlation_limits
        joint_distribution""",
}


def imports(path):
    """Yield the package's modules that a file imports, at any depth in the file."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield from {name if name in MODULES else node.module} & MODULES.keys()
        elif isinstance(node, ast.Import):
            yield from {alias.name for alias in node.names} & MODULES.keys()
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            yield from {getattr(node.args[0], "value", None)} & MODULES.keys()


def rank(module):
    return ORDER.index([*module.split("."), "__init__"][1])


def test_a_package_imports_only_from_those_before_it_and_there_is_no_cycle():
    graph = {module: set(imports(path)) for module, path in MODULES.items()}
    assert not [(a, b) for a in graph for b in graph[a] if rank(b) > rank(a)]
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_module_whose_path_has_no_underscore_lists_its_public_names():
    public = [module for module in MODULES if "._" not in module]
    assert all(hasattr(import_module(module), "__all__") for module in public)


def test_no_file_recognises_a_distribution_by_the_names_of_its_parameters():
    names = {
        "shape",
        "alpha_low",
        "alpha_high",
        "log_mean_ratio",
        "share_high",
        "heap_",
    }
    kinds = ("poisson", "negbin", "gamma_count", "mixture", "heaps", "dispersion")
    for module, path in MODULES.items():
        if not module.startswith(("famsize._distributions", "famsize.models")):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            assert not names & {x.value for x in nodes if isinstance(x, ast.Constant)}
            assert not {f"famsize._distributions.{x}" for x in kinds} & {*imports(path)}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_public_names_are_these_and_are_documented(module):
    names = {name for name in dir(module) if not name.startswith("_")}
    assert names == set(PUBLIC[module].split()) == set(module.__all__) - {"__version__"}
    assert all(getattr(module, name).__doc__ for name in names)
