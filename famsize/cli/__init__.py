"""The ``famsize`` command: the standard analysis of a table, or a regression."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from famsize.cli._options import parse_options
from famsize.cli._output import check_targets, save_plot, save_tables
from famsize.cli._report import group_report, model_report
from famsize.cli._source import read_source

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Print the analysis that the arguments request, and return the exit status."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            text = "\n\n".join(_run(argv))
    except (ValueError, OSError, ImportError) as error:
        _print_error(str(error))
        return 2
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        # Most warnings are already among the summary's notes.
        if " ".join(message.split()[:8]) not in " ".join(text.split()):
            _print_error(f"warning: {message}")
    try:
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return int(any(w.category is ConvergenceWarning for w in caught))


def _print_error(message: str) -> None:
    print("famsize:", *message.split(), file=sys.stderr)


def _run(argv: Sequence[str] | None) -> Iterator[str]:
    """Yield the sections of the report, and save any files."""
    options = parse_options(argv)
    check_targets(options)
    source = read_source(options)
    report = (group_report if source.by else model_report)(source, options)
    yield from filter(None, [source.description, *report.sections])
    if options.output:
        yield save_tables(options.output, report.tables)
    if options.plot:
        yield save_plot(options.plot, report.panels)
