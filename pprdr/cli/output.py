"""Printing: results on standard output, everything else on standard error, always as plain text."""

import json
import logging
import os
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from pprdr.model.errors import PprdrError

ERASE_LINE = "\r\x1b[K"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """Spell out control characters, so that an id from a file cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def on_terminal() -> bool:
    """Whether standard error is a terminal that can redraw a line."""
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(text: object = "") -> None:
    """Print a result."""
    try:
        print(plain(text), flush=True)
    except OSError as error:
        cause = "its reader closed the pipe" if isinstance(error, BrokenPipeError) else error.strerror
        raise PprdrError(f"cannot write to standard output: {cause}") from error


def say_json(value: Any) -> None:
    """Print the one JSON value of a `--json` run."""
    say(json.dumps(value, indent=2, allow_nan=False))


def note(text: object) -> None:
    """Print a message that is not a result. One that cannot be shown must not end the work."""
    try:
        print((ERASE_LINE if on_terminal() else "") + plain(text), file=sys.stderr, flush=True)
    except OSError:
        return


def warn(text: object) -> None:
    """Print a warning."""
    note(f"warning: {text}")


def number(value: float | None) -> str:
    """A cost or an amount for people: 1,942,699.46, 0.00315, or a dash for what is not known."""
    if value is None:
        return "-"
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(fraction: float | None) -> str:
    """A gap or a share for people. Only an exact zero reads as 0%."""
    if fraction is None:
        return "-"
    if 0 < abs(fraction) < 1e-6:
        return "under 0.0001%"
    return f"{100 * fraction:.3g}%" if abs(fraction) < 1 else f"{100 * fraction:,.0f}%"


def table(rows: Iterable[Sequence[object]], *, left: Collection[int] = (0,)) -> str:
    """Rows as aligned columns. Those numbered in `left` are flush left, and the rest flush right."""
    cells = [[plain(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[n]) if n in left else cell.rjust(widths[n]) for n, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"note: {record.getMessage()}")


_NOTES = _Notes(logging.WARNING)


def show_library_warnings() -> None:
    """Show what the library logs as a warning, such as that it is compiling its kernels."""
    logging.getLogger("pprdr").addHandler(_NOTES)
