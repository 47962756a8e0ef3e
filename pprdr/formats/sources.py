"""Where bytes come from: a file or an archive's member, packed or not."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from pprdr.model import limits
from pprdr.model.errors import InputError, Problem

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_INPUTS: set[tuple[int, int, int]] = set()
"""The files that this process was given to read one by one, such as a log or a topology."""


@dataclass(frozen=True)
class Source:
    """Bytes with the name to use in messages, and how much room they take as stored."""

    name: str
    open: Callable[[], IO[bytes]]
    size: int


Readable = str | Path | Source


def as_source(path: Readable) -> Source:
    """A path as a `Source`. The file is recorded as an input, so no output replaces it without a copy."""
    if isinstance(path, Source):
        return path
    with reading_errors(str(path)):
        _INPUTS.add(_identity(Path(path)))
    return file_source(path)


def file_source(path: str | Path) -> Source:
    """Like `as_source`, but the file is not recorded as an input, since saving its folder may replace it."""
    with reading_errors(str(path)):
        return Source(str(path), lambda: Path(path).open("rb"), Path(path).stat().st_size)


def was_input(path: Path) -> bool:
    """Whether `as_source` was given this file, by any path, since it last changed."""
    return _identity(path) in _INPUTS


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns


@contextmanager
def reading_errors(name: str) -> Iterator[None]:
    """Turn what the system and the unpackers raise into an `InputError` about the file."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(Problem("no such file or folder", name)) from None
    except (OSError, *_DAMAGE) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(Problem(f"cannot be read: {reason}", name)) from error


@contextmanager
def open_bytes(path: Readable) -> Iterator[IO[bytes]]:
    """A stream of the content, unpacked if it is gzip, bzip2, xz or Zstandard, whatever the file's name."""
    source = as_source(path)
    with reading_errors(source.name), ExitStack() as stack:
        stream: Any = stack.enter_context(source.open())
        magic = stream.peek(10)[:10]
        if magic.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(stream))
        elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", magic):
            stream = stack.enter_context(bz2.open(stream))
        elif magic.startswith(b"\xfd7zXZ\x00"):
            stream = stack.enter_context(lzma.open(stream))
        elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
            stream = stack.enter_context(_open_zstandard(stream))
        yield stream


@contextmanager
def _open_zstandard(stream: IO[bytes]) -> Iterator[Any]:
    """The standard library's reader, or its backport: unlike others, it notices a file that is cut short."""
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    try:
        with zstd.open(stream) as unpacked:
            yield unpacked
    except zstd.ZstdError as error:
        raise OSError(str(error)) from error


def read_bytes(path: Readable, limit: int = limits.MAX_DOCUMENT_BYTES) -> bytes:
    """The whole content, unpacked, or `TooLargeError` as soon as it passes the limit."""
    source, pieces, total = as_source(path), [], 0
    limits.refuse_above(source.size, limit, "bytes", source.name)
    with open_bytes(source) as stream:
        while piece := stream.read(1 << 22):
            pieces.append(piece)
            total += len(piece)
            limits.refuse_above(total, limit, "bytes", source.name)
            refuse_bomb(total, source)
    return b"".join(pieces)


def refuse_bomb(unpacked: int, source: Source, limit: int = limits.MAX_UNPACKED_BYTES) -> None:
    """Raise `TooLargeError` if a source unpacks to too much, in all or for its own size."""
    for_its_size = max(limits.SMALL_ARCHIVE_BYTES, limits.MAX_PACKING_RATIO * source.size)
    limits.refuse_above(
        unpacked, min(limit, for_its_size), "unpacked bytes for a file of its size", source.name
    )


@contextmanager
def open_archive(path: Readable, limit: int = limits.MAX_UNPACKED_BYTES) -> Iterator[dict[str, Source]]:
    """A zip archive's files by path. Nothing is extracted, and none yields more than its declared size."""
    source = as_source(path)
    with reading_errors(source.name), source.open() as stream:
        try:
            archive = zipfile.ZipFile(stream)
        except ValueError as error:
            raise zipfile.BadZipFile(error) from error
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        limits.refuse_above(len(members), limits.MAX_ARCHIVE_MEMBERS, "files in an archive", source.name)
        refuse_bomb(sum(member.file_size for member in members), source, limit)
        files: dict[str, Source] = {}
        for member in members:
            name = member.filename.replace("\\", "/").removeprefix("./")
            if cause := "stands twice" if name in files else _unusable(name, member):
                raise InputError(Problem(f"the archive's file {name!r} {cause}", source.name))
            files[name] = Source(f"{source.name}/{name}", partial(_open_member, archive, member), source.size)
        yield files


def _unusable(name: str, member: zipfile.ZipInfo) -> str | None:
    if re.search(r"^/|^[A-Za-z]:|(^|/)\.\.(/|$)", name):
        return "points outside the archive"
    if member.flag_bits & 1:
        return "needs a password; unpack it first"
    # The other methods unpack a whole block at once, however large, before any limit can be applied.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return "is packed by another method than deflate; unpack it first"
    return None


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except (ValueError, OverflowError) as error:
        raise zipfile.BadZipFile(error) from error
