"""Women's ages, read only to check that their families are complete."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famsize._data.frame import InputData, plain
from famsize._data.labels import normalize
from famsize._typing import Array

#: Families are taken to be complete from this age.
COMPLETE_AT = 40
# The usual names, in order of preference: in general, in DHS and MICS, and in Spanish,
# Portuguese and German. A name is compared in lower case, with only letters and digits.
_NAMES = (
    *("age", "ages", "agegroup", "agegrp", "ageband", "ageyears", "ageinyears"),
    *("currentage", "womanage", "womansage", "motherage", "mothersage", "ageofmother"),
    *(
        "v012",
        "v013",
        "mv012",
        "mv013",
        "wb4",
        "edad",
        "grupoedad",
        "grupodeedad",
        "idade",
        "alter",
    ),
)
_WOMAN = "(?:the)?(?:wom[ae]n|mother|maternal|respondent|current)s?"
_OTHER_NAMES = re.compile(
    f"(?:{_WOMAN})?age(?:of{_WOMAN}|groups?|grp|cat|category|class|5|(?:in)?years|yrs)*"
)
# Groups with such a name have ages at an earlier event, or durations.
_NOT_CURRENT_AGE = re.compile("marri|union|wed|first|birth|since|durat|school|educ")
# Fewer negative values than this are codes for missing; more are centred ages.
_MANY_NEGATIVE = 0.2
_YOUNGEST, _OLDEST_FERTILE = 10, 49
_TEXT = re.compile(r"(\D*)(\d{1,3})(?:\.\d+)?(?:\D{1,5}(\d{1,3}))?(\D*)")
_YEARS = re.compile(r"\b(years?|yrs?|aged?|ans|anos|jahre)\b")
_BELOW = re.compile(r"<|under|below|less|younger|menos|moins|unter")
_ABOVE = re.compile(r"\+|>|over|above|more|older|plus|mas|mais|mehr")


class YoungWomen(NamedTuple):
    """The proportion of the women who are under 40, and the column that says so."""

    column: str
    share: float


def is_age_name(name: Any) -> bool:
    return _key(name) in _NAMES or bool(_OTHER_NAMES.fullmatch(_key(name)))


def are_age_groups(labels: pd.Index) -> bool:
    """Check for five-year groups such as "15-19", or for ranges of years from 10 up."""
    if _NOT_CURRENT_AGE.search(_key(labels.name)):
        return False
    texts = [x for x in labels if isinstance(x, str | pd.Interval)]
    groups = [(*age_bounds(x), _YEARS.search(normalize(str(x)))) for x in texts]
    # A group such as "0-4 years" shows that these are durations.
    return not any(a < _YOUNGEST for a, _, _ in groups) and any(
        b > a and (says_years or (a % 5 == 0 and b == a + 4))
        for a, b, says_years in groups
    )


def young_women(
    data: InputData, age: Any, positions: Array, weights: Array
) -> YoungWomen | None:
    """Read the argument ``age`` for some weighted rows; None if there are no ages."""
    return young_by_group(data, age, [np.arange(len(positions))], weights, positions)[0]


def young_by_group(
    data: InputData,
    age: Any,
    groups: list[Array],
    weights: Array,
    positions: Array | None = None,
) -> list[YoungWomen | None]:
    """Read the ages of each of some `groups` of the rows at `positions`, or of all."""
    found: list[YoungWomen | None] = [None] * len(groups)
    positions = np.arange(len(data)) if positions is None else positions
    if age is False:
        return found
    if age is None or age is True:
        names = [name for name in data.frame.columns if is_age_name(name)]
        names = [name for name in names if data.frame[name].ndim == 1]
        names.sort(key=lambda name: [*_NAMES, _key(name)].index(_key(name)))
        columns = [data.column(name, "age").iloc[positions] for name in names]
        index = data.frame.index
        for level in np.flatnonzero(list(map(is_age_name, index.names))):
            columns.append(pd.Series(index.get_level_values(int(level))[positions]))
    else:
        columns = [data.per_row_at("age", age, positions)]
    for column in columns:
        young = _is_young(column)
        for i, rows in enumerate(groups):
            known = rows[~np.isnan(young[rows]) & (weights[rows] > 0)]
            if len(known) and not found[i]:
                share = weights[known] @ young[known] / weights[known].sum()
                found[i] = YoungWomen(str(column.name), float(share))
        if all(found):
            break
    if age is None or age is True or any(found):
        return found
    raise ValueError(
        f"age names {columns[0].name!r}, which holds no ages. Give ages in years, or "
        "labels such as '15-19'; or pass age=False."
    )


def _key(name: Any) -> str:
    return re.sub("[^a-z0-9]", "", normalize(str(name)))


def _is_young(column: pd.Series) -> Array:
    """Return the part of each row's age group that is under 40; NaN if unknown."""
    column = plain(column)
    if column.dtype.kind in "if":
        lower = upper = column.to_numpy(dtype=float)
    else:
        try:
            codes, labels = pd.factorize(column)
        except TypeError:
            # The cells hold lists, such as the ages of the children.
            return np.full(len(column), np.nan)
        lower, upper = np.array([*map(age_bounds, labels), (np.nan, np.nan)])[codes].T
    oldest = np.fmax.reduce(upper, initial=-np.inf)
    if _key(column.name) in ("v013", "mv013") and oldest < _YOUNGEST:
        # DHS numbers its five-year groups from 1, which is 15-19.
        lower = upper = 10 + 5 * lower
    elif oldest < _YOUNGEST + 5 or np.mean(lower < 0) > _MANY_NEGATIVE:
        # These are codes, or centred ages, whose meaning is not known.
        return np.full(len(column), np.nan)
    lower = np.where(lower < 0, np.nan, lower)
    return np.clip((COMPLETE_AT - np.floor(lower)) / (upper - lower + 1), 0, 1)


def age_bounds(label: Any) -> tuple[float, float]:
    """Return the first and the last age in a label such as "15-19" or "45 and over"."""
    text = re.sub(r"(?<=\d)\.0\b", "", normalize(str(label)))
    text = re.sub(r"\binf\b", "99", text.replace("-inf", str(_YOUNGEST + 4)))
    if not (match := _TEXT.fullmatch(text)):
        return np.nan, np.nan
    before, first, last, after = match.groups()
    if last:
        # pandas writes the intervals of pd.cut as (15, 20] or [15, 20).
        return int(first) + (before == "("), int(last) - (
            after == ")" and before == "["
        )
    if _BELOW.search(before + after):
        return min(15, int(first) - 1), int(first) - 1
    is_open = _ABOVE.search(before + after)
    return int(first), max(int(first), _OLDEST_FERTILE) if is_open else int(first)
