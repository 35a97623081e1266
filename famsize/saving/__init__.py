"""Saving and copying models and results.

A saved file is a pickle of one call, ``famsize.saving.restore(state)``, whose
argument holds only Python's built-in values. That name, and every format version
ever written, must go on working.
"""

from __future__ import annotations

import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from famsize._files import write_whole
from famsize._version import __version__
from famsize.saving._codec import decode, encode, is_saveable
from famsize.saving._design import check_saveable
from famsize.saving._state import (
    from_format_1,
    from_format_2,
    from_format_3,
    rebuilt,
    state_of,
)

__all__ = ["load", "restore"]

FORMAT_VERSION = 4
_DAMAGED = (
    pickle.UnpicklingError,
    EOFError,
    UnicodeError,
    LookupError,
    TypeError,
    AttributeError,
)


class PicklingMixin:
    """Pickles as plain values with a format version, and copies in the same way."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return reduced(self)

    def __copy__(self) -> Any:
        return copied(self)

    def __deepcopy__(self, memo: Any) -> Any:
        return copied(self)


def reduced(source: Any, with_data: bool = True) -> tuple[Any, tuple[dict[str, Any]]]:
    """Return what pickle needs to write a model or a result."""
    state = state_of(source, with_data)
    check_saveable(state["design"])
    if state["data"]:
        # A column of arbitrary objects is no reason to lose a fit that never read it.
        frame = state["data"]["frame"]
        keep = [
            c.dtype.kind != "O"
            or is_saveable(c.to_numpy() if c.dtype == object else c.array)
            for _, c in frame.items()
        ]
        state["data"]["frame"] = frame.loc[:, keep]
    content = encode(state)
    return restore, (
        {"format": FORMAT_VERSION, "famsize": __version__, "content": content},
    )


def restore(saved: dict[str, Any]) -> Any:
    """Rebuild a model or a result from its saved state."""
    if saved["format"] > FORMAT_VERSION:
        raise ValueError(
            f"This result was saved by famsize {saved['famsize']}, in a newer format "
            f"than famsize {__version__} can read. Upgrade famsize."
        )
    state = decode(saved["content"])
    for convert in (from_format_1, from_format_2, from_format_3)[saved["format"] - 1 :]:
        state = convert(state)
    return rebuilt(state)


def copied(source: Any, with_data: bool = True) -> Any:
    """Copy a model or a result; unlike saving, this works for any formula."""
    return rebuilt(state_of(source, with_data))


def save(result: Any, file: Any, with_data: bool) -> None:
    """Write a result, touching the file only once nothing else can go wrong."""
    content = pickle.dumps(_Call(reduced(result, with_data)), protocol=4)
    if hasattr(file, "write"):
        file.write(content)
    else:
        write_whole(Path(file), content)


def load(fname: Any) -> Any:
    """Open a result that was written by its ``save`` method.

    Opening a file runs no code from it, and imports nothing that it names. Predicting
    for new data and ``get_margeff`` do evaluate the formula, which is Python code, so
    use them only with a file that you trust.

    Parameters
    ----------
    fname : str, path or binary file
        The file that ``save`` wrote.

    Returns
    -------
    CountResults
        The result as it was saved.

    Examples
    --------
    >>> import famsize as fs
    >>> fs.Poisson([0, 2, 3, 1, 4]).fit().save("fit.pickle")
    >>> fs.load("fit.pickle").params.round(4)
    const    0.6931
    dtype: float64
    """
    if not hasattr(fname, "read"):
        with open(fname, "rb") as file:
            return load(file)
    try:
        call = _Reader(fname).load()
        return restore(call.saved)
    except _DAMAGED as error:
        raise ValueError(
            f"{getattr(fname, 'name', 'The file')} is not a famsize result, or is "
            "damaged. Give a file that was written by a result's save()."
        ) from error


class _Call:
    def __init__(self, call: Any) -> None:
        self.call = call

    def __reduce__(self) -> Any:
        return self.call


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != (__name__, "restore"):
            raise pickle.UnpicklingError(f"{module}.{name}")
        # The pickle is handed nothing that it could use to call other code.
        return lambda saved: SimpleNamespace(saved=saved)
