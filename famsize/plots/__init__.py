"""Plots of fits, drawn with matplotlib. Each accepts ``ax=`` and returns the Axes."""

from famsize.plots._el_badry import el_badry
from famsize.plots._fit import frequencies, parity_progression, qq, rootogram
from famsize.plots._random_effects import random_effects
from famsize.plots._sterile_fraction import profile, sterile_fractions

__all__ = [
    "el_badry",
    "frequencies",
    "parity_progression",
    "profile",
    "qq",
    "random_effects",
    "rootogram",
    "sterile_fractions",
]
