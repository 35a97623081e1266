"""Recognition of a file's format, and import of the package that reads it."""

from __future__ import annotations

import os
from importlib import import_module
from typing import Any

_SIGNATURES = {
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"PAR1": "Parquet",
    b"PK\3\4": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_SUFFIXES = {
    ".dta": "Stata",
    **dict.fromkeys([".sav", ".zsav"], "SPSS"),
    **dict.fromkeys([".parquet", ".pq"], "Parquet"),
}
_UNSUPPORTED = {
    **dict.fromkeys([".zip", ".gz", ".bz2", ".xz", ".7z"], "compressed. Unpack it"),
    **dict.fromkeys([".sas7bdat", ".xpt"], "a SAS file. Save it for Stata or as CSV"),
    **dict.fromkeys([".rds", ".rdata", ".rda"], "an R file. Save it as CSV"),
}
#: The formats that always have a row for each observation.
ROW_FORMATS = frozenset(_SUFFIXES.values())


def file_format(start: bytes, name: Any) -> str:
    """Return "text", "workbook" or one of `ROW_FORMATS`, given the first bytes."""
    suffix = os.path.splitext(str(name))[1].lower()
    if suffix in _UNSUPPORTED:
        raise ValueError(f"It is {_UNSUPPORTED[suffix]} first.")
    # Before Stata 13, a file starts with its version, byte order and type.
    if b"i" <= start[:1] <= b"s" and start[1:3] in (b"\1\1", b"\2\1"):
        return "Stata"
    known = (kind for mark, kind in _SIGNATURES.items() if start.startswith(mark))
    return next(known, _SUFFIXES.get(suffix, "text"))


def source_name(source: Any) -> str:
    """Return the name of a path or an open file, to begin a message with."""
    if hasattr(source, "read"):
        return str(getattr(source, "name", "The file"))
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"path must be a file's name, not {type(source).__name__}.")
    return os.fspath(source)


def import_reader(package: str, kind: str) -> Any:
    """Import an optional package, or raise ImportError that says what needs it."""
    try:
        return import_module(package)
    except ImportError:
        name = package.split(".")[0]
        raise ImportError(
            f"Reading {kind} files needs {name}. Run 'pip install {name}', install "
            "famsize with its 'all' extra, or save the file as CSV."
        ) from None
