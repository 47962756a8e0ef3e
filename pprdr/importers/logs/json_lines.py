"""JSON Lines: an object a line. A nested key is named with dots, as in `http.response.bytes`."""

import io
import json
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import polars as pl

from pprdr.importers.logs.columns import find_columns
from pprdr.importers.logs.log import Log, line_skip
from pprdr.importers.logs.log_file import LogFile
from pprdr.model.limits import MAX_NESTING

_Key = tuple[str, ...]
_PART = 2000
"""Lines parsed together once a block has turned out to hold a bad one."""
_MOST_BRACKETS = 200
"""A line with more might nest deep enough to overflow Polars' stack, so Python reads it."""


def open_json_lines(source: LogFile, given: Mapping[str, str]) -> Log | None:
    """The log, if its head is in this format."""
    lines = source.head
    records = [record for line in lines if (record := _record(line)) is not None]
    if not records or len(records) < len(lines) / 5:
        return None
    keys = list(dict.fromkeys(key for record in records for key in _keys(record, ())))
    names = [".".join(key).encode(errors="replace").decode() for key in keys]
    found = find_columns(names, given, source.name)
    wanted = {role: keys[at] for role, at in found.items()}
    columns = {role: names[at] for role, at in found.items()}
    return Log("JSON Lines", lambda: (_parse(block, wanted) for block in source.blocks()), columns)


def _record(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line.removesuffix(","), parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _keys(record: dict[str, Any], above: _Key) -> Iterator[_Key]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name)
        elif len(above) < MAX_NESTING:
            yield from _keys(value, (*above, name))


def _parse(block: pl.DataFrame, wanted: Mapping[str, _Key]) -> pl.DataFrame:
    text = pl.col("text")
    usual = block.select(
        text.str.starts_with("{")
        & text.str.ends_with("}")
        & (text.str.count_matches(r"[\[{]") <= _MOST_BRACKETS)
    ).to_series()
    objects = block.filter(usual)
    parts = [_all_at_once(objects, wanted)]
    if parts[0] is None:
        pieces = list(objects.iter_slices(_PART))
        fast = (_all_at_once(piece, wanted) for piece in pieces)
        parts = [
            _one_by_one(piece, wanted) if part is None else part
            for piece, part in zip(pieces, fast, strict=True)
        ]
    lines = pl.concat(
        [*(part for part in parts if part is not None), _one_by_one(block.filter(~usual), wanted)]
    )
    return lines.select("line", line_skip(pl.col("time").is_not_null()), *wanted)


def _all_at_once(lines: pl.DataFrame, wanted: Mapping[str, _Key]) -> pl.DataFrame | None:
    """Polars' parser is many times faster than Python's, but gives up at the first bad line."""
    buffer = io.BytesIO()
    lines.select("text").write_csv(buffer, include_header=False, quote_style="never")
    try:
        records = pl.read_ndjson(buffer.getvalue(), schema=_schema(list(wanted.values())))
        cells = records.select(_cell(key).alias(role) for role, key in wanted.items())
    except (pl.exceptions.PolarsError, UnicodeError):
        return None
    return lines.hstack(cells) if cells.height == lines.height else None


def _schema(keys: list[_Key]) -> dict[str, Any]:
    inner = {key[0]: [other[1:] for other in keys if other[0] == key[0] and other[1:]] for key in keys}
    return {name: pl.Struct(_schema(below)) if below else pl.String for name, below in inner.items()}


def _cell(key: _Key) -> pl.Expr:
    return reduce(lambda cell, name: cell.struct.field(name), key[1:], pl.col(key[0]))


def _one_by_one(lines: pl.DataFrame, wanted: Mapping[str, _Key]) -> pl.DataFrame:
    records = [_record(line) for line in lines["text"]]
    return lines.hstack(
        [
            pl.Series(role, [_value(record, key) for record in records], pl.String)
            for role, key in wanted.items()
        ]
    )


def _value(record: Any, key: _Key) -> str | None:
    for name in key:
        record = record.get(name) if isinstance(record, dict) else None
    return record.encode(errors="replace").decode() if isinstance(record, str) else None
