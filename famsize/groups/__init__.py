"""Analysis of several frequency tables, and tests between two populations."""

from famsize.groups._differences import mean_test, sterile_fraction_test
from famsize.groups._fitting import fit
from famsize.groups._tables import pool, statistics

__all__ = ["fit", "mean_test", "pool", "statistics", "sterile_fraction_test"]
