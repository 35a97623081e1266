"""The encoding and the delimiter of a text file."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain

from famsize._readers.cell_values import is_number

# The first delimiter wins a tie. The comma is last, since it also occurs in numbers.
_DELIMITERS = ("\t", ";", "|", ",")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_LENGTH, _BLOCK = 1 << 16, 1 << 22
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'"([^"]*)"')


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by `encoding` or a byte-order mark, or else as UTF-8 or Windows-1252."""
    return _decode_start(raw, encoding, lambda: [raw])[0]


def _decode_start(
    start: bytes, encoding: str | None, blocks: Callable[[], Iterable[bytes]]
) -> tuple[str, str]:
    """Return the text that starts a file, and an encoding that fits all `blocks`."""
    for name in [encoding] if encoding else _likely_encodings(start):
        try:
            text = codecs.getincrementaldecoder(name)().decode(start)
            for _ in codecs.iterdecode(blocks(), name):
                pass
        except LookupError:
            raise ValueError(f"encoding {name!r} is not known. Try 'utf-8'.") from None
        except UnicodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if not re.search("[\0-\x08\x0e-\x19]", text):
            return text.replace("\r\n", "\n").replace("\r", "\n"), name
    raise ValueError(
        f"It is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as "
        "CSV, or pass encoding=."
    )


@contextmanager
def open_delimited(
    path: str, encoding: str | None, sep: str | None, names: Sequence[str]
) -> Iterator[tuple[Iterator[str], str, int]]:
    """Give the lines of a file of any size, its delimiter, and about how many they are.

    `names` are some of the cells in its header.
    """
    with open(path, "rb") as file:
        start = file.read(_BLOCK)

        def blocks() -> Iterable[bytes]:
            file.seek(0)
            return iter(partial(file.read, _BLOCK), b"")

        text, encoding = _decode_start(start, encoding, blocks)
    n_lines = round(text.count("\n") * os.path.getsize(path) / max(len(start), 1))
    declared = _DECLARED.match(text)
    if sep is None and not declared:
        sep = _record_delimiter(text, names)
    _, sep = find_delimiter(text[:100], sep)
    with open(path, encoding=encoding) as lines:
        first = lines.readline().lstrip("\ufeff")
        yield chain(["" if declared else first], lines), sep, n_lines


def _record_delimiter(text: str, names: Sequence[str]) -> str:
    """Return the delimiter that divides the header and the rows into as many cells."""
    lines = [
        line for line in text[: 4 * _SNIFF_LENGTH].split("\n")[:200] if line.strip()
    ]
    wanted = {name.lower() for name in names}

    def score(sep: str) -> tuple[int, bool]:
        rows = [_QUOTED.sub(lambda x: x[1].replace(sep, "_"), line) for line in lines]
        cells = [row.split(None if sep == " " else sep) for row in rows]
        widths = Counter(map(len, cells[len(cells) // 2 :])).most_common(1)
        width = widths[0][0] if widths else 0
        headers = [x for x in cells if len(x) >= width - 1 and len(x) > 1]
        # Decimal commas divide the rows too, but not the header.
        has_header = any(
            len(x) >= width and not any(is_number(c.strip()) for c in x[-1:])
            for x in headers
        )
        found = max(
            (len(wanted & {c.strip().lower() for c in x}) for x in headers), default=0
        )
        return found * (width > 1), width > 1 and has_header

    best = max((*_DELIMITERS, " "), key=score)
    # A file with one column has no delimiter.
    return best if any(score(best)) else "\t"


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return [name]
    even, odd = raw[:_SNIFF_LENGTH:2].count(0), raw[1:_SNIFF_LENGTH:2].count(0)
    if even + odd > len(raw[:_SNIFF_LENGTH]) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    # Damaged UTF-8 would decode as Windows-1252, with every name garbled.
    is_utf8 = re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", raw)
    return ["utf-8"] if is_utf8 else ["utf-8", "cp1252"]


def find_delimiter(text: str, sep: str | None) -> tuple[str, str]:
    """Return the text without Excel's ``sep=`` line, and the delimiter."""
    if declared := _DECLARED.match(text):
        # Keep a blank line in its place, so that row numbers do not change.
        text, sep = text[declared.end() - 1 :], sep or declared[1]
    if sep is None and re.search(r"^-+\+-+$", text, re.MULTILINE):
        # This is output of Stata's tabulate, with a bar only after the first column.
        text, sep = re.sub(r"(?m)^[-+]+$", "", text).replace("|", "  "), " "
    if sep is None:
        scores = {d: _count_numbers(text[:_SNIFF_LENGTH], d) for d in _DELIMITERS}
        best = max(scores.values())
        sep = next(d for d in scores if scores[d] >= 0.6 * best) if best else " "
    sep = "\t" if sep == "\\t" else sep
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r':
        raise ValueError(f"sep must be one character, such as ';', not {sep!r}.")
    return text, sep


def _count_numbers(text: str, sep: str) -> int:
    try:
        rows = split_cells(text, sep)
    except ValueError:
        return 0
    return sum(is_number(" ".join(c.split())) for row in rows if row[1:] for c in row)


def split_cells(text: str, sep: str) -> list[list[str]]:
    if sep == " " and re.search(r"\S {2,}\S", text):
        # Columns are aligned with spaces. A single space is inside a label or number.
        return [re.split(" {2,}", line.strip()) for line in text.split("\n")]
    try:
        return list(csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(
            f"It cannot be read as CSV ({error}). Check its quotes."
        ) from None
