"""Writing that leaves no half-written output, and never replaces what pprdr did not write."""

import os
import re
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pprdr.model.errors import InputError, Problem

SIGNATURE = "Written by pprdr"
"""A file that has this near its start or its end is ours, and may be written again."""

_SEARCHED = 1 << 16
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """A kind of folder: every file name that it may have, and the one whose signature makes it ours."""

    marker: str
    names: frozenset[str]
    signature: str = SIGNATURE


def safe_name(text: str) -> str:
    """A file name that stays in its folder and is legal on every system. Different texts may share one."""
    name = re.sub(r"[^\w.+-]+", "-", unicodedata.normalize("NFC", text))
    name = name.encode()[:100].decode(errors="ignore").strip(".-") or "unnamed"
    return f"_{name}" if _RESERVED.fullmatch(name) else name


def guard_file(path: str | Path, signature: str | None = SIGNATURE) -> None:
    """Raise `InputError` unless `path` is free or ours. With no signature, any file there counts as ours."""
    path = Path(path)
    with _naming(path):
        if path.exists() and not path.is_file():
            raise _refusal(path, "exists and is not a file")
        if path.exists() and signature is not None and not is_signed(path, signature):
            raise _refusal(path, "exists and was not written by pprdr")
        _guard_parent(path.resolve().parent, path)


def guard_folder(path: str | Path, layout: Layout) -> None:
    """Raise `InputError` if writing this kind of folder at `path` would replace a file that is not ours."""
    path = Path(path)
    with _naming(path):
        _guard_parent(path.resolve(), path)
        marker = path / layout.marker
        taken = sorted(name for name in layout.names if (path / name).exists())
        if taken and not (marker.is_file() and is_signed(marker, layout.signature)):
            raise _refusal(path, f"holds {', '.join(taken)}, and is not a folder that pprdr wrote")


@contextmanager
def atomic_file(path: str | Path, signature: str | None = SIGNATURE) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` once the block has written it."""
    guard_file(path, signature)
    with _naming(Path(path)):
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft(target.parent, Path(path).suffix)
        try:
            yield draft
            _flush(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: str | Path, text: str, signature: str | None = SIGNATURE) -> None:
    """Write UTF-8 atomically. The text should hold the signature, or the file cannot be written again."""
    with atomic_file(path, signature) as draft:
        draft.write_bytes(text.encode())


@contextmanager
def atomic_folder(path: str | Path, layout: Layout) -> Iterator[Path]:
    """Yield an empty temporary folder, and put its files at `path` once the block has written them.

    A new folder appears whole. In one that exists, files that the layout does not name are left alone.
    """
    guard_folder(path, layout)
    with _naming(Path(path)):
        target = Path(path).resolve()
        draft = _draft(target if target.exists() else target.parent)
        draft.mkdir(parents=True)
        try:
            yield draft
            for file in draft.iterdir():
                _flush(file)
            if target.exists():
                _move_files(draft, target, layout)
            else:
                draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _move_files(draft: Path, target: Path, layout: Layout) -> None:
    """The marker is emptied first and moved last, so a mix of old and new files never reads as whole."""
    marker = target / layout.marker
    write_text(marker, "", None)
    written = {file.name for file in draft.iterdir()}
    for name in written - {layout.marker}:
        (draft / name).replace(target / name)
    if layout.marker in written:
        (draft / layout.marker).replace(marker)
    for name in layout.names - written:
        (target / name).unlink(missing_ok=True)


def _draft(folder: Path, suffix: str = "") -> Path:
    return folder / f".pprdr-{os.urandom(6).hex()}{suffix}"


def _flush(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def is_signed(file: Path, signature: str = SIGNATURE) -> bool:
    """Whether a file is ours. An empty one passes too: nothing is lost with it."""
    with file.open("rb") as stream:
        head = stream.read(_SEARCHED)
        stream.seek(max(0, file.stat().st_size - _SEARCHED))
        return not head or signature.encode() in head + stream.read()


def _guard_parent(folder: Path, path: Path) -> None:
    nearest = next(place for place in (folder, *folder.parents) if place.exists())
    if not nearest.is_dir():
        raise _refusal(path, f"cannot be written, since {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise _refusal(path, f"cannot be written, since {nearest} is read-only")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(Problem(f"{cause}. Choose another path, or move that away first.", str(path)))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A full disk or a denied permission is the user's to fix, so it gets a message and no traceback."""
    try:
        yield
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror or error}", str(path))) from error
