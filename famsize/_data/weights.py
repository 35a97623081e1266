"""Signs that frequency weights are not numbers of families."""

from __future__ import annotations

import re

import numpy as np

from famsize._data.sample import Sample
from famsize._typing import Array

# The names in DHS, MICS, IPUMS, GSS, ESS, NHANES, ACS and CPS, and in other languages.
_WEIGHT = "(?:weights?|wgh?ts?|wts?)"
_SAMPLING_WEIGHT = re.compile(
    r"[hm]?v005|wtss\w*|wtfa\w*|wtfinl|wt(int|mec)\dyr|p?wgtp|fexp|factor(exp|07)\w*"
    r"|pesos?|ponder\w*|poids|gewicht"
    r"|(final|fnl|sampl?(e|ing)?|per(s|son)?|p|psp|d|an|svy|survey|design|hh|wm|mn|ind"
    rf"|base|raked?|post|asec|pop){_WEIGHT}\d*|{_WEIGHT}(final|sampl\w*)"
)
_ANY_WEIGHT = re.compile(rf"{_WEIGHT}\d*")
# Fewer rows than this may be a table, whatever their classes.
_FEW_ROWS = 12
_LARGE_WEIGHT = 20


def shares_note(weights: Array, dropped: float = 0.0) -> str:
    """Return a note if weights sum to 1 or 100, with or without `dropped` added."""
    if weights.sum() > 2100 or weights.max() > 100:
        return ""
    whole = np.all(weights % 1 == 0)

    def is_round(total: float) -> bool:
        # Percentages within each of several groups sum to a multiple of 100.
        one_group = whole or weights.mean() < 2
        hundreds = 1 if one_group else np.clip(round(total / 100), 1, 20)
        slack = 0.0 if whole else 0.35 * np.sqrt(hundreds) + 0.2
        return abs(total - 1) < 0.03 or abs(total - 100 * hundreds) <= slack

    total = next(filter(is_round, (weights.sum(), weights.sum() + dropped)), None)
    if total is None or np.all(np.isin(weights, [0, 1])):
        return ""
    return (
        f"The numbers of families add up to {total:.4g}, so they look like shares "
        "(proportions or percentages). Standard errors and tests then take that sum "
        "as the sample size. Multiply the shares up to the true number of families."
    )


def sampling_weights_note(sample: Sample) -> str:
    """Return a note if `freq_weights` seem to be the sampling weights of a survey."""
    source = sample.sources.get("freq_weights")
    if "freq_weights" not in sample.keywords or not isinstance(source, str | None):
        return ""
    weights, name = sample.frequencies, source or _source_column(sample)
    if _SAMPLING_WEIGHT.fullmatch(_key(name)):
        cause = f"is {name!r}, the usual name of a sampling weight"
    elif name == "families" or _is_table(sample.rows.lower):
        return ""
    elif np.any(weights % 1 > 0):
        cause = "has fractions, as sampling weights do"
    elif _ANY_WEIGHT.fullmatch(_key(name)) and weights.mean() > _LARGE_WEIGHT:
        cause = f"is {name!r}, which looks like a sampling weight"
    else:
        return ""
    given = repr(name) if name else "..."
    return (
        f"freq_weights {cause}. If it is one, counting it as {weights.sum():,.0f} "
        "families makes the standard errors wrong, and often far too small. Pass "
        f"survey=SurveyDesign(weights={given}) instead, with any strata and PSUs."
    )


def _key(name: object) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def _source_column(sample: Sample) -> str | None:
    """Return a column named like a weight to which the weights are proportional."""
    frame, weights = sample.table.frame, sample.frequencies
    for position, name in enumerate(frame.columns):
        key = _key(name)
        if (
            _SAMPLING_WEIGHT.fullmatch(key)
            or _ANY_WEIGHT.fullmatch(key)
            or key == "families"
        ):
            column = frame.iloc[sample.positions, position]
            if column.dtype.kind in "iuf":
                values = column.to_numpy(dtype=float, na_value=np.nan)
                if np.allclose(values * weights.sum(), weights * values.sum(), 1e-4, 0):
                    return str(name)
    return None


def _is_table(sizes: Array) -> bool:
    """Return whether the common classes have a row each for the same groups."""
    rows = np.sort(np.bincount(sizes))[::-1]
    return len(sizes) < _FEW_ROWS or bool(np.all(rows[:3] == rows[0]))
