"""The options that modify a model's distribution, checked against its sample."""

from __future__ import annotations

from typing import Any, NamedTuple

from pandas.api.types import is_list_like, is_number

from famsize._arguments import check_integer
from famsize._data.labels import format_label
from famsize._data.sample import SampleInfo
from famsize._distributions.stopping import EACH


class ModelOptions(NamedTuple):
    """The arguments of a model that have the same names."""

    heap_at: Any = ()
    stop_after: Any = ()
    inflation: str = "logit"
    truncation: int = 0

    def checked(self, info: SampleInfo) -> ModelOptions:
        """Return the options with sorted tuples, or raise if the data rule one out."""
        heaps, stops = (
            _heap_sizes(self.heap_at, info),
            _stopping_parities(self.stop_after, info),
        )
        for keyword, sizes in (("heap_at", heaps), ("stop_after", stops)):
            if lost := [x for x in sizes if x != EACH and int(x) <= self.truncation]:
                raise ValueError(
                    f"{keyword} has {lost[0]}, and with truncation={self.truncation} "
                    "no family of that size was sampled. Choose a larger one."
                )
        return self._replace(heap_at=heaps, stop_after=stops)


def _heap_sizes(heap_at: Any, sample_info: SampleInfo) -> tuple[int, ...]:
    """Read `heap_at`, whose sizes must each have a class of their own in the data."""
    given = _as_list(heap_at)
    if any(is_number(size) and size == 0 for size in given):
        raise ValueError(
            "heap_at cannot hold 0. Extra childless families are what a zero-inflated "
            "model such as ZINB is for."
        )
    sizes = sorted({check_integer("heap_at", size, 1) for size in given})
    for size in sizes:
        around = [c for c in sample_info.classes if c[0] <= size <= c[1]]
        if around and (size, size) not in around:
            raise ValueError(
                f"heap_at has {size}, which the data record only within the class "
                f"{format_label(*around[0])!r}. Choose a size with a class of its own."
            )
        if size > sample_info.largest:
            raise ValueError(
                f"heap_at has {size}, and no family is larger than "
                f"{sample_info.largest}. Choose a size that occurs."
            )
    return tuple(sizes)


def _stopping_parities(stop_after: Any, info: SampleInfo) -> tuple[int | str, ...]:
    """Read `stop_after`: "each" first, then parities that some family has exceeded."""
    given = _as_list(stop_after)
    parities = set()
    for parity in (x for x in given if not (isinstance(x, str) and x == EACH)):
        if is_number(parity) and parity == 0 and not isinstance(parity, bool):
            raise ValueError(
                "stop_after cannot hold 0. Women who stop before a first birth are the "
                "sterile class of a zero-inflated model such as ZINB."
            )
        if isinstance(parity, str):
            raise ValueError(
                f"stop_after has {parity!r}. Give 'each', a parity as a number such as "
                "2, or a list such as ['each', 2, 3]."
            )
        parities.add(check_integer("stop_after", parity, 1))
    if parities and max(parities) >= info.largest:
        raise ValueError(
            f"stop_after has {max(parities)}, and no family in {info.response_name!r} "
            "is known to have more children than that, so stopping there cannot be "
            f"estimated. Choose a parity below {info.largest}."
        )
    has_each = any(isinstance(x, str) for x in given)
    return *([EACH] * has_each), *sorted(parities)


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if is_list_like(given) else [given]
