"""Which lines of a log are requests, whatever its format."""

import polars as pl

from pprdr.importers.account import Skip, skip
from pprdr.importers.logs.cells import CellReader
from pprdr.importers.logs.log import in_parallel
from pprdr.importers.options import ImportOptions

_LEAST_BYTES, _MOST_BYTES = 1e-3, 1e15
"""Sizes may be fractions, since published logs are often rescaled. A petabyte is a misprint."""
_NOTHING = ["", "-"]


def screen(batch: pl.DataFrame, cells: CellReader, options: ImportOptions) -> pl.DataFrame:
    """The records of a batch, as line, skip, time, bytes, partial, object, host, client and site."""
    records = batch.with_columns(moment=cells.times(batch), bytes=cells.sizes(batch))
    texts = {
        role: _text(role, batch)
        for role in ("content", "query", "host", "status", "method", "client", "site")
    }
    records = in_parallel(records, *(text.alias(role) for role, text in texts.items()), _text("size", batch))
    status = pl.col("status").cast(pl.Int32, strict=False) if "status" in batch.columns else pl.lit(200)
    records = in_parallel(records, status.alias("code"), _object(options.ignore_query).alias("object"))
    if (records["code"].is_null() & records["status"].is_not_null()).any():
        # As in `200 OK`, `200.0` and Squid's `TCP_HIT/200`.
        found = pl.col("status").str.extract(r"(?:^|[^0-9])([0-9]{3})(?:$|[^0-9])").cast(pl.Int32)
        records = records.with_columns(code=pl.coalesce("code", found))
    return records.select(
        "line",
        "bytes",
        "object",
        "host",
        "client",
        "site",
        time="moment",
        skip=_verdict(options.partial == "skip"),
        partial=pl.col("code") == 206,
    )


def _text(role: str, batch: pl.DataFrame) -> pl.Expr:
    """A cell as trimmed text, and null where it says nothing."""
    if role not in batch.columns:
        return pl.lit(None, dtype=pl.String).alias(role)
    cell = pl.col(role)
    if batch[role].dtype == pl.Binary:
        return cell.bin.encode("hex")
    text = cell.cast(pl.String).str.strip_chars()
    if batch[role].dtype.is_float():
        text = text.str.strip_suffix(".0")
    return pl.when(~text.is_in(_NOTHING)).then(text)


def _object(ignore_query: bool) -> pl.Expr:
    """The URL, which may stand within a request line."""
    url = pl.col("content").str.replace(r" HTTP/[0-9.]+$", "").str.strip_prefix("GET ")
    if ignore_query:
        return url.str.replace(r"(?s)\?.*", "")
    with_query = url + "?" + pl.col("query").str.strip_prefix("?")
    return (
        pl.when(pl.col("query").is_null() | url.str.contains("?", literal=True))
        .then(url)
        .otherwise(with_query)
    )


def _verdict(skip_partial: bool) -> pl.Expr:
    """The first reason that applies."""
    code, size = pl.col("code"), pl.col("bytes")
    other_method = pl.col("content").str.contains(
        "^(?:HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|PURGE) [/h*]"
    )
    rules = (
        (pl.col("moment").is_null(), Skip.MALFORMED),
        (code == 304, Skip.NOT_MODIFIED),
        (code.is_between(300, 399), Skip.REDIRECT),
        (code.is_between(400, 599), Skip.ERROR),
        (~code.is_in([200, 203, 206]), Skip.OTHER_STATUS),
        ((pl.col("method").str.to_uppercase() != "GET") | other_method, Skip.METHOD),
        (pl.col("size").is_null() | size.is_nan() | (size < _LEAST_BYTES), Skip.NO_SIZE),
        (size.is_null() | (size > _MOST_BYTES) | code.is_null() | pl.col("object").is_null(), Skip.MALFORMED),
        ((code == 206) & skip_partial, Skip.PARTIAL),
    )
    return pl.coalesce(pl.when(applies).then(skip(reason)) for applies, reason in rules)
