"""Printing: results on standard output, everything else on standard error, always as plain text."""

import json
import logging
import os
import sys
from typing import Any

from pprdr.model.errors import PprdrError
from pprdr.model.text_table import wrapped
from pprdr.model.wording import escaped

ERASE_LINE = "\r\x1b[K"


def plain(text: object) -> str:
    """Spell out control characters, so that an id from a file cannot steer the terminal."""
    return escaped(text, keep="\n\t")


def on_terminal() -> bool:
    """Whether standard error is a terminal that can redraw a line."""
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(text: object = "") -> None:
    """Print a result, with its long lines wrapped."""
    _print_result(wrapped(plain(text)))


def _print_result(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        cause = "its reader closed the pipe" if isinstance(error, BrokenPipeError) else error.strerror
        raise PprdrError(f"cannot write to standard output: {cause}") from error


def say_json(value: Any) -> None:
    """Print the one JSON value of a `--json` run."""
    _print_result(json.dumps(value, indent=2, allow_nan=False))


def note(text: object) -> None:
    """Print a message that is not a result, with its long lines wrapped."""
    _print_message(wrapped(plain(text)))


def fail(text: object) -> None:
    """Print an error. In a pipe each problem keeps to one line, so that a log of errors can be searched."""
    message = plain(f"error: {text}")
    _print_message(wrapped(message) if on_terminal() else message)


def _print_message(text: str) -> None:
    """Print to standard error. A failure to print is ignored, so that it does not end the work."""
    try:
        print((ERASE_LINE if on_terminal() else "") + text, file=sys.stderr, flush=True)
    except OSError:
        return


def warn(text: object) -> None:
    """Print a warning."""
    note(f"warning: {text}")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"note: {record.getMessage()}")


_NOTES = _Notes(logging.WARNING)


def show_library_warnings() -> None:
    """Show what the library logs as a warning, such as that it is compiling its kernels."""
    logging.getLogger("pprdr").addHandler(_NOTES)
