"""Traces of `time id size`, as cache simulators take them, and other logs whose columns go by position."""

from collections.abc import Iterator, Mapping

import polars as pl

from pprdr.importers.account import Skip, skip
from pprdr.importers.logs.columns import REQUIRED, find_columns, guess_columns
from pprdr.importers.logs.fields import SPACES, split_fields
from pprdr.importers.logs.log import Log
from pprdr.importers.logs.log_file import LogFile

_NUMBER = r"[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?"
_SEPARATORS = ("\t", ",", ";", "|")


def open_trace(source: LogFile, given: Mapping[str, str]) -> Log | None:
    """The log, if it has no header, one that names only its first columns, or spaces between them."""
    lines = source.head.filter(~source.head.str.starts_with("#"))
    if lines.is_empty():
        return None
    separator = next((mark for mark in _SEPARATORS if lines.str.contains(mark, literal=True).all()), SPACES)
    first = lines[0].split(None if separator == SPACES else separator)
    has_header = (
        set(REQUIRED) <= guess_columns(first, {r: n for r, n in given.items() if not n.isdigit()}).keys()
    )
    if has_header:
        spaced = separator == SPACES and not any(mark in lines[0] for mark in _SEPARATORS)
        if not (spaced or _outgrows_header(lines, separator)):
            return None
        names = first
    elif all(given.get(role, "").isdigit() for role in REQUIRED) or _is_trace(lines, separator):
        names = [str(number) for number in range(1, len(first) + 1)]
        given = dict(zip(REQUIRED, "123", strict=True)) | dict(given)
    else:
        return None
    wanted = find_columns(names, given, source.name)
    columns = {role: names[at] for role, at in wanted.items()}
    format = "table read by position" if has_header else "trace"
    return Log(format, lambda: _batches(source, separator, wanted, lines[0] if has_header else None), columns)


def _outgrows_header(lines: pl.Series, separator: str) -> bool:
    """Whether most rows go on past the header. Digits there may be the rest of a number like 1,234."""
    width = lines[0].count(separator) + 1
    if separator == SPACES or lines.str.contains('"', literal=True).any():
        return False
    beyond = lines.str.splitn(separator, width + 1).struct[width].str.strip_chars(f"{separator} ")
    return beyond.str.contains("^[^0-9]" if separator == "," else ".").sum() >= (len(lines) - 1) / 2 > 0


def _is_trace(lines: pl.Series, separator: str) -> bool:
    mark = rf"\x{ord(separator):02x}"
    gap, token = (r"\s+", r"\S+") if separator == SPACES else (f" *{mark} *", f"[^{mark}]+")
    fits = lines.str.contains(rf"^\s*{_NUMBER}{gap}{token}{gap}{_NUMBER}(?:{gap}|\s*$)")
    return bool(fits[0] and fits.sum() >= len(lines) / 2)


def _batches(
    source: LogFile, separator: str, wanted: Mapping[str, int], header: str | None
) -> Iterator[pl.DataFrame]:
    for block in source.blocks():
        batch = split_fields(block, separator, wanted)
        if header is not None:
            batch = batch.with_columns(
                skip=pl.when(block["text"] == header).then(skip(Skip.HEADER)).otherwise("skip")
            )
        yield batch
