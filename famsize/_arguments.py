"""Checks of arguments that many functions share, and the limits on size."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.special import ndtri

#: The likelihood tabulates every size up to the largest.
LARGEST_SIZE = 1_000_000
#: The limits for each part's design matrix.
MOST_COLUMNS = 2_000
MOST_DESIGN_CELLS = 2_000_000_000
#: The limits for a file given to `read_table`.
LARGEST_TABLE_FILE = 10_000_000
MOST_TABLE_CELLS = 500_000
#: The limits for any workbook, in bytes.
LARGEST_WORKBOOK = 50_000_000
LARGEST_UNPACKED_WORKBOOK = 500_000_000
#: The limits for `read_data`, in values: of all the columns, of chosen columns, and in
#: a sheet, which is slow to read.
MOST_VALUES = 50_000_000
MOST_CHOSEN_VALUES = 500_000_000
MOST_SHEET_VALUES = 5_000_000


def check_rng(rng: Any) -> np.random.Generator:
    """Return a Generator from a seed, a Generator, a RandomState or None."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31 - 1, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed such as 0, a numpy Generator or None, not {rng!r}."
        ) from None


def check_integer(keyword: str, value: Any, least: int) -> int:
    """Return an argument as an integer of at least `least`; ``1e4`` is accepted."""
    whole = isinstance(value, Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(
            f"{keyword} must be a whole number, {least} or more; got {value!r}."
        )
    return int(value)


def check_design_size(rows: int, columns: int, name: str) -> None:
    """Raise ValueError if a design matrix is over the limits."""
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"{name} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Leave out identifiers, and check that numbers are not held as text; for "
            "families that share a cluster, use cov_type='cluster'."
        )
    if rows * columns > MOST_DESIGN_CELLS:
        raise ValueError(
            f"{name} has {rows:,} rows of {columns:,} columns, over the limit of "
            f"{MOST_DESIGN_CELLS:,} cells. Count identical rows first, and fit that "
            "table with freq_weights."
        )


def normal_quantile(alpha: float) -> float:
    """Return the critical value z of a two-sided interval with confidence 1 - alpha."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(
            f"alpha is one minus the confidence level, such as 0.05; got {alpha!r}."
        )
    return float(-ndtri(alpha / 2))


def check_prob_boy(prob_boy: Any) -> float:
    """Return `prob_boy` as a float, or raise ValueError if it is not a probability."""
    if not (isinstance(prob_boy, Real) and 0 < float(prob_boy) < 1):
        raise ValueError(
            f"prob_boy must lie between 0 and 1; got {prob_boy!r}. For a sex ratio of "
            "105 boys to 100 girls, pass 105 / 205."
        )
    return float(prob_boy)
