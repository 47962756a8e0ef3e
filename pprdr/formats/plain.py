"""A large CSV table as pprdr writes it, read straight into its types, several times quicker than as text."""

import polars as pl

from pprdr.formats.sources import Source, open_bytes
from pprdr.model.columns import Table
from pprdr.model.limits import MAX_LINE_LENGTH
from pprdr.model.sheets import Sheet

BLOCK = 16 << 20
_ODD_ID = r'^\s|\s$|["\p{Cc}\x{feff}]'


def read_plain(source: Source, table: Table) -> Sheet | None:
    """Read a large, clean CSV table with Polars' own parser.

    Returns None for a small file, and for any file that the general reader might read differently or reject.
    The caller then uses the general reader.
    """
    frames: list[pl.DataFrame] = []
    types = {c.name: pl.String if c.is_text else pl.Float64 for c in table.columns}
    with open_bytes(source) as stream:
        header = stream.readline(1000)
        names = header.decode("latin-1").rstrip("\r\n").split(",")
        if names != [name for name in table.names if name in table.schema or name in names]:
            return None
        filled = [c.name for c in table.columns if c.name in names and not c.nullable]
        while block := stream.read(BLOCK):
            if not frames and len(block) < BLOCK:
                return None
            block += stream.readline(MAX_LINE_LENGTH)
            try:
                frame = pl.read_csv(header + block, schema={name: types[name] for name in names})
            except pl.exceptions.PolarsError:
                return None
            ids = pl.col(pl.String).str
            odd = pl.any_horizontal(pl.col(filled).is_null().any(), ids.contains(_ODD_ID).any())
            quotes = 2 * pl.sum_horizontal(ids.contains(",", literal=True).sum())
            found = frame.select(pl.len(), odd=odd, quotes=quotes).row(0)
            if found != (block.count(b"\n"), False, block.count(b'"')):
                return None
            # Polars would fill a row that is too short with empty cells.
            if len(filled) < len(names) and not _has_every_cell(frame, block):
                return None
            frames.append(frame.rechunk())
    if not frames:
        return None
    frame = pl.concat(frames)
    return Sheet(frame, source.name, pl.int_range(2, frame.height + 2, dtype=pl.UInt32, eager=True), (), ",")


def _has_every_cell(frame: pl.DataFrame, block: bytes) -> bool:
    in_ids = pl.sum_horizontal(pl.col(pl.String).str.count_matches(",", literal=True).sum())
    return block.count(b",") == frame.height * (frame.width - 1) + frame.select(in_ids).item()
