"""The common and combined formats of Apache and nginx, with or without a leading virtual host.

client ident user [time] "GET /path HTTP/1.1" status bytes ...
"""

import polars as pl

from pprdr.importers.logs.log import Log, in_parallel, line_skip
from pprdr.importers.logs.log_file import LogFile

_RESPONSE = r'" +(?P<status>[0-9]{3}) +(?P<size>[0-9]+|-)(?:[ \t]|$)'
_LINE = r'^(?P<who>[^\[]+)\[(?P<time>[^\]]+)\] "(?P<request>(?:[^"\\]|\\.)*)' + _RESPONSE
# Several times slower, so kept for the lines that need it: old servers did not escape quotes.
_LOOSE_LINE = r'^(?P<who>.+?)\[(?P<time>[0-9][^\]]+)\] +(?:[^" ]+ +)*"(?P<request>.*?)' + _RESPONSE


def open_common(source: LogFile) -> Log | None:
    """The log, if its head is in this format."""
    records = source.head.filter(~source.head.str.starts_with("#"))
    if records.is_empty() or records.str.contains(_LOOSE_LINE).sum() < len(records) / 5:
        return None
    return Log("Apache or nginx", lambda: map(_parse, source.blocks()), {})


def _parse(block: pl.DataFrame) -> pl.DataFrame:
    text = pl.col("text")
    lines = in_parallel(block, text.str.extract_groups(_LINE).struct.unnest())
    if lines["who"].has_nulls():
        loose = block.filter(lines["who"].is_null())
        loose = loose.with_columns(text.str.extract_groups(_LOOSE_LINE).struct.unnest())
        lines = pl.concat([lines.drop_nulls("who"), loose])
    lines = in_parallel(
        lines,
        pl.col("who")
        .str.splitn(" ", 4)
        .struct.rename_fields(["first", "second", "third", "_"])
        .struct.unnest(),
        pl.col("request").str.splitn(" ", 2).struct.rename_fields(["method", "target"]).struct.unnest(),
        line_skip(pl.col("who").is_not_null()),
    )
    # The ident field is all but always a dash. It moves to third place behind a virtual host.
    hosted = (pl.col("second") != "-") & (pl.col("third") == "-") & (pl.col("_") != "")
    hosted &= ~pl.col("first").str.ends_with(",")
    return lines.select(
        "line",
        "skip",
        "time",
        "method",
        "status",
        "size",
        content="target",
        host=pl.when(hosted).then("first"),
        client=pl.when(hosted).then("second").otherwise("first"),
    )
