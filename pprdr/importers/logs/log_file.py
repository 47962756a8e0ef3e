"""A log on disk: its first bytes and lines, to recognise it by, and its whole as a stream."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.sources import open_bytes
from pprdr.formats.text import line_batches
from pprdr.importers.logs.log import gathered
from pprdr.model.errors import InputError, Problem

_START_BYTES = 24 * 1000
_HEAD_LINES = 1000


class LogFile:
    """Bytes that are not text are replaced, since one bad line must not cost the rest of a log."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.name, self.encoding = path, str(path), encoding
        if path.is_dir():
            raise InputError(Problem(f"it is a folder. Name the logs in it, as in {path / '*'}", self.name))
        if path.exists() and not path.is_file():
            raise InputError(
                Problem("a log is read twice, so it cannot be a pipe. Save it to a file", self.name)
            )
        with open_bytes(path) as stream:
            self.start = stream.read(_START_BYTES)

    @cached_property
    def head(self) -> pl.Series:
        """The first lines that are not blank."""
        stream: Any = line_batches(self.path, self.encoding, lenient=True)
        lines = pl.Series("text", dtype=pl.String)
        with closing(stream):
            for block in stream:
                lines = pl.concat([lines, block["text"].filter(block["text"].str.contains(r"\S"))])
                if len(lines) >= _HEAD_LINES:
                    break
        return lines.head(_HEAD_LINES)

    def blocks(self) -> Iterator[pl.DataFrame]:
        """The text from the top, as frames of `line` and `text`."""
        return gathered(line_batches(self.path, self.encoding, lenient=True))

    def chunks(self, size: int) -> Iterator[bytes]:
        """The unpacked bytes from the top."""
        with open_bytes(self.path) as stream:
            yield from iter(lambda: stream.read(size), b"")
