"""Cutting the lines of a log that has no header row into fields."""

from collections.abc import Mapping

import polars as pl

from pprdr.importers.logs.columns import REQUIRED
from pprdr.importers.logs.log import in_parallel, line_skip

SPACES = " "
"""As a separator: any run of spaces and tabs."""
_QUOTED = '"(?:[^"]|"")*"'


def split_fields(block: pl.DataFrame, separator: str, wanted: Mapping[str, int]) -> pl.DataFrame:
    """A block's `line`, `skip` and wanted fields. A field in double quotes may hold the separator."""
    text, gap = pl.col("text"), rf"\x{ord(separator):02x}"
    if not block["text"].str.contains(r'"|\t|  |^ ' if separator == SPACES else f'(?:^|{gap})"').any():
        fields = text.str.splitn(separator, max(wanted.values()) + 2).struct
        lines = in_parallel(block, *(fields[at].alias(role) for role, at in wanted.items()))
    else:
        if separator == SPACES:
            found = text.str.extract_all(rf"(?:{_QUOTED}|\S+)(?:\s|$)")
        else:
            found = (text + separator).str.extract_all(f"(?:{_QUOTED}|[^{gap}]*){gap}")
        lines = in_parallel(block, found.alias("fields"))
        lines = lines.with_columns(_field(at, separator).alias(role) for role, at in wanted.items())
    return lines.select("line", line_skip(pl.all_horizontal(pl.col(REQUIRED).is_not_null())), *wanted)


def _field(at: int, separator: str) -> pl.Expr:
    cell = pl.col("fields").list.get(at, null_on_oob=True).str.strip_chars_end(f"{separator}\t")
    inner = cell.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
    return pl.when(cell.str.contains(f"^{_QUOTED}$")).then(inner).otherwise(cell)
