"""Count models of family size, and the sterile fraction among the childless.

Fit a model such as `ZINB` to a frequency table or to survey rows, and read the
`CountResults`. Compare fits with `compare` and `lr_test`, and use `sensitivity` before
you report a sterile fraction.

Examples
--------
>>> import famsize as fs
>>> jordan = fs.datasets.load("jordan_1994")
>>> model = fs.ZINB.from_formula("children ~ 1", jordan, freq_weights="families")
>>> round(float(model.fit().sterile_fraction()["estimate"]), 4)
0.0544
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from famsize import _former_paths
from famsize._comparison.compare import compare
from famsize._comparison.lr_test import lr_test
from famsize._comparison.sensitivity import sensitivity
from famsize._data.replicate_design import ReplicateDesign
from famsize._data.survey import SurveyDesign
from famsize._results import CountResults
from famsize._simulation import simulate_families
from famsize._version import __version__
from famsize.exceptions import BoundaryWarning, DataWarning
from famsize.models._classes import (
    NB,
    ZINB,
    ZIP,
    ZTNB,
    ZTP,
    COMPoisson,
    GammaCount,
    HurdleNB,
    NBMixture,
    Poisson,
    ZICOMPoisson,
    ZIGammaCount,
    ZINBMixture,
    ZTCOMPoisson,
    ZTGammaCount,
    ZTNBMixture,
)
from famsize.models.base import CountModel
from famsize.saving import load

if _TYPE_CHECKING:
    from famsize import classical, datasets, groups, plots, sexes
    from famsize._el_badry import el_badry
    from famsize._readers.read_data import read_data
    from famsize._readers.read_table import read_table

_former_paths.register()

# What a fit does not need is imported on first use.
_LATER = {
    "el_badry": "_el_badry",
    "read_data": "_readers.read_data",
    "read_table": "_readers.read_table",
}

__all__ = [
    "NB",
    "ZINB",
    "ZIP",
    "ZTNB",
    "ZTP",
    "BoundaryWarning",
    "COMPoisson",
    "CountModel",
    "CountResults",
    "DataWarning",
    "GammaCount",
    "HurdleNB",
    "NBMixture",
    "Poisson",
    "ReplicateDesign",
    "SurveyDesign",
    "ZICOMPoisson",
    "ZIGammaCount",
    "ZINBMixture",
    "ZTCOMPoisson",
    "ZTGammaCount",
    "ZTNBMixture",
    "__version__",
    "classical",
    "compare",
    "datasets",
    "el_badry",
    "groups",
    "load",
    "lr_test",
    "plots",
    "read_data",
    "read_table",
    "sensitivity",
    "sexes",
    "simulate_families",
]


def __getattr__(name: str) -> _Any:
    if name not in __all__:
        raise AttributeError(f"module 'famsize' has no attribute {name!r}")
    module = _import_module(f"famsize.{_LATER.get(name, name)}")
    return getattr(module, name) if name in _LATER else module


def __dir__() -> list[str]:
    return list(__all__)
