"""TOML and JSON files, as people save them."""

import json
import re
import tomllib
from itertools import pairwise
from typing import Any

from pprdr.formats.sources import Readable, as_source
from pprdr.formats.text import read_text
from pprdr.model.errors import InputError, Problem, TooLargeError
from pprdr.model.limits import MAX_NESTING, MAX_SETTINGS_BYTES, past_limit, refuse_deep

_PIECE = re.compile(
    r'(?P<kept>"""[\s\S]*?(?:"""|\Z)|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''[\s\S]*?(?:'''|\Z)|'[^'\n]*+'?|\#.*)"
    r"|[“„‘](?P<curly>[^“”„‘’\n]*+)[”“’]"
    r"|(?P<space>^```\w*$|[^\S \t\n]|[\u200b\ufeff\x1a])"
    r"|^(?P<whole>[ \t]*+[\w.-]++\s*+=\s*+[+-]?\d++),"
    r"(?P<fraction>\d++(?:[eE][+-]?\d++)?)(?=[^\S\n]*+(?:\#|$))",
    re.MULTILINE,
)
"""Matches a piece of TOML for `_repaired`: a curly-quoted text, an odd space or a decimal comma.

It also matches strings and comments, so that nothing inside them is changed.
"""
_DEEP_KEY = re.compile(
    rf"""(?:^|[{{,])[\[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_NESTING + 1}}}""",
    re.MULTILINE,
)
_HINTS = (
    (r"=\s*[+-]?[1-9]\d{0,2},\d{3}\s*(#|$)", "The comma is ambiguous: write 1234 or 1.234."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes, or use forward slashes."),
    (r"=\s*[^\W\d]", 'Text needs quotes, as in name = "study"; true and false are in lower case.'),
    (r"=\s*(#|$)", "The value is missing."),
    (r"^\s*[\w.-]+\s*:", "Write key = value."),
)


def read_toml(path: Readable, encoding: str | None = None) -> dict[str, Any]:
    """A TOML file in any encoding."""
    source = as_source(path)
    return parse_toml(read_text(source, encoding, limit=MAX_SETTINGS_BYTES), source.name)


def parse_toml(text: str, file: str) -> dict[str, Any]:
    """Valid TOML is read as it is. In other text, curly quotes, odd spaces and decimal commas are mended."""
    if _DEEP_KEY.search(text):
        raise _too_deep(file)
    if re.search(r"\b0[xob][\da-fA-F_]{1000}", text):
        raise InputError(Problem("a number has more than 1,000 digits", file))
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            values = tomllib.loads(_PIECE.sub(_repaired, text))
    except RecursionError:
        raise _too_deep(file) from None
    except ValueError as error:
        raise InputError(_toml_problem(str(error), text.rstrip().split("\n"), file)) from None
    refuse_deep(values, file)
    return values


def _repaired(piece: re.Match[str]) -> str:
    if piece["curly"] is not None:
        return json.dumps(piece["curly"], ensure_ascii=False)
    if piece["space"] is not None:
        return " "
    if piece["whole"] is not None and not re.search(_HINTS[0][0], piece[0]):
        return f"{piece['whole']}.{piece['fraction']}"
    return piece[0]


def _toml_problem(message: str, lines: list[str], file: str) -> Problem:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    if place is None:
        return Problem(f"not valid TOML: {message}", file)
    row = min(int(place[1] or len(lines)), len(lines))
    line, cause = lines[row - 1].strip()[:120], message[: place.start()]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if cause.startswith("Cannot"):
        cause, hint = "this key or table stands twice", "Remove one."
    return Problem(f"not valid TOML: {cause}. {hint}".strip(), file, row, value=line)


def read_json(path: Readable, encoding: str | None = None) -> Any:
    """A JSON file in any encoding. A key that stands twice is an error, since one value would be lost."""
    source = as_source(path)
    return parse_json(read_text(source, encoding), source.name)


def parse_json(text: str, file: str) -> Any:
    """`read_json`, for text."""
    if not text.strip():
        raise InputError(Problem("the file is empty", file))
    try:
        values = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise _too_deep(file) from None
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20].strip()
        raise InputError(Problem(f"not valid JSON: {error.msg}", file, error.lineno, value=near)) from None
    except ValueError as error:
        raise InputError(Problem(f"not valid JSON: {error}", file)) from None
    refuse_deep(values, file)
    return values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        raise ValueError(f"the key {next(a for a, b in pairwise(keys) if a == b)!r} stands twice")
    return values


def _too_deep(file: str) -> TooLargeError:
    return past_limit(MAX_NESTING, "levels of nesting", file)


def dump_json(value: Any) -> str:
    """Indented JSON, in which NumPy's numbers are numbers and anything else foreign is text."""
    return (
        json.dumps(value, indent=2, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else str(odd))
        + "\n"
    )


def check_version(found: Any, newest: int, file: str) -> None:
    """Raise `InputError` unless a file's `format` is one that this release reads."""
    if isinstance(found, bool) or not isinstance(found, int | float) or found % 1 != 0 or found < 1:
        raise InputError(
            Problem(f"format must be a whole number, such as {newest}", file, value=str(found)[:80])
        )
    if found > newest:
        cause = f"format {found} is newer than the {newest} that this release reads. Upgrade pprdr"
        raise InputError(Problem(cause, file))
