"""The common and combined formats of Apache and nginx, with or without a leading virtual host.

client ident user [time] "GET /path HTTP/1.1" status bytes ...
"""

import polars as pl

from pprdr.importers.account import SKIP
from pprdr.importers.logs.log import Log, in_parallel, line_skip
from pprdr.importers.logs.log_file import LogFile

_LINE = (
    r'^(?P<who>.+?)\[(?P<time>[0-9][^\]]+)\] +(?:[^" ]+ +)*"(?P<request>(?:[^\\]|\\.)*?)" +'
    r"(?P<status>[0-9]{3}) +(?P<size>[0-9]+|-)(?:[ \t]|$)"
)
"""A quote may stand within the request, since old servers did not escape it."""
_HOSTED = r"^[^ ]*[^ ,] (?:[^- ]|-[^ ])[^ ]* - [^ ]+ (?:\[|$)"
"""The ident field is all but always a dash, and moves to third place behind a virtual host."""
_WORDS = ("client", "ident", "user", "day", "zone", "method", "content", "protocol", "status", "size", "rest")
_COLUMNS = ("line", "skip", "time", "method", "content", "status", "size", "client", "host")


def open_common(source: LogFile) -> Log | None:
    """The log, if its head is in this format."""
    records = source.head.filter(~source.head.str.starts_with("#"))
    if records.is_empty() or records.str.contains(_LINE).sum() < len(records) / 5:
        return None
    hosted = records.str.contains(_HOSTED).sum() > len(records) / 2
    return Log("Apache or nginx", lambda: (_parse(block, hosted) for block in source.blocks()), {})


def _parse(block: pl.DataFrame, hosted: bool) -> pl.DataFrame:
    """Cutting at spaces is several times faster than the pattern, and serves nearly every line."""
    names = ("host", *_WORDS) if hosted else _WORDS
    words = block["text"].str.splitn(" ", len(names)).struct.rename_fields(names).struct.unnest()
    regular = words.select(
        pl.all_horizontal(
            pl.col("day").str.starts_with("["),
            pl.col("zone").str.ends_with("]"),
            pl.col("method").str.starts_with('"'),
            pl.col("protocol").str.starts_with("HTTP/") & pl.col("protocol").str.ends_with('"'),
            pl.col("status").cast(pl.UInt16, strict=False).is_not_null() & pl.col("size").is_not_null(),
            ~pl.col(names[0]).str.starts_with("#"),
        ).fill_null(False)
    ).to_series()
    lines = words.with_columns(
        line=block["line"],
        skip=pl.lit(None, dtype=SKIP),
        time=pl.concat_str(
            pl.col("day").str.strip_prefix("["), pl.col("zone").str.strip_suffix("]"), separator=" "
        ),
        method=pl.col("method").str.strip_prefix('"'),
        host=pl.col("host") if hosted else pl.lit(None, dtype=pl.String),
    ).select(_COLUMNS)
    return lines if regular.all() else pl.concat([lines.filter(regular), _by_pattern(block.filter(~regular))])


def _by_pattern(block: pl.DataFrame) -> pl.DataFrame:
    lines = in_parallel(block, pl.col("text").str.extract_groups(_LINE).struct.unnest())
    who, request = pl.col("who").str.splitn(" ", 3).struct, pl.col("request").str.splitn(" ", 2).struct
    hosted = pl.col("who").str.contains(_HOSTED)
    return lines.with_columns(
        line_skip(pl.col("who").is_not_null()),
        method=request[0],
        content=request[1],
        host=pl.when(hosted).then(who[0]),
        client=pl.when(hosted).then(who[1]).otherwise(who[0]),
    ).select(_COLUMNS)
