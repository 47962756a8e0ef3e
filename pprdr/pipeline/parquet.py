"""Tables as bytes, which can be hashed, sent and written without asking Polars about a disk."""

import io

import polars as pl


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    """The content of a Parquet file."""
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
