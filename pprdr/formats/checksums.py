"""Recognise what pprdr wrote. A folder lists its files' checksums, and a single file holds its own."""

import hashlib
import mmap
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

SIGNATURE = "Written by pprdr"
"""A file that has this near its start or its end began as ours, though someone may have edited it since."""
SIGNATURE_WITH_CHECKSUM = f"{SIGNATURE}, checksum {'0' * 32}"
"""The text that a writer puts into a single file. `embed_checksum` then replaces the zeros."""
CHECKSUMS = "pprdr.sha256"
"""The file that lists a folder's checksums, in the format of `sha256sum`."""

_SEARCHED = 1 << 16
_EMBEDDED = re.compile(rf"{SIGNATURE}, checksum ([0-9a-f]{{32}})".encode())


def is_signed(file: Path, signature: str = SIGNATURE) -> bool:
    """Whether a file has the signature of pprdr. An empty file passes too, as replacing it loses nothing."""
    with file.open("rb") as stream:
        head = stream.read(_SEARCHED)
        stream.seek(max(0, file.stat().st_size - _SEARCHED))
        return not head or signature.encode() in head + stream.read()


def file_checksum(file: Path) -> str | None:
    """SHA-256 of a file's content, in hexadecimal, or None if there is no such file."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_checksums(folder: Path) -> dict[str, str]:
    """The checksums that a folder lists, by file name. Damaged lines are skipped."""
    file = folder / CHECKSUMS
    text = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
    return {name: checksum for checksum, name in re.findall(r"(?m)^([0-9a-f]{64})  (.+)$", text)}


def write_checksums(folder: Path, checksums: Mapping[str, str]) -> None:
    """Write the file that lists a folder's checksums."""
    lines = (f"{checksums[name]}  {name}\n" for name in sorted(checksums))
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())


def embed_checksum(file: Path) -> None:
    """Fill in a file's `SIGNATURE_WITH_CHECKSUM`, if it has one."""
    if found := _embedded(file):
        with file.open("rb+") as stream:
            stream.seek(found[0])
            stream.write(found[2])


def is_unchanged(file: Path) -> bool:
    """Whether a single file still has the content that its own checksum was made of."""
    found = _embedded(file)
    return found is not None and found[1] == found[2]


def _embedded(file: Path) -> tuple[int, bytes, bytes] | None:
    """Where a file's checksum stands, the bytes that are there, and those that should be.

    In a PNG the checksum ends a chunk of text, so that chunk's CRC follows it and changes with it.
    """
    if not file.stat().st_size:
        return None
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not (found := _EMBEDDED.search(data)):
            return None
        is_png = data[:4] == b"\x89PNG"
        start, end = found.start(1), found.end(1) + (4 if is_png else 0)
        with memoryview(data) as view:
            digest = hashlib.sha256(view[:start])
            digest.update(view[end:])
        expected = digest.hexdigest()[:32].encode()
        if is_png:
            expected += zlib.crc32(data[data.rfind(b"tEXt", 0, start) : start] + expected).to_bytes(4)
        return start, data[start:end], expected
