"""Writing that leaves no half-written output, and loses nothing that pprdr could not make again.

A file is *ours* if pprdr wrote it. A file that is not ours is never replaced. One that is ours is replaced,
but a copy is set aside first if the user may have edited it.
"""

import itertools
import logging
import os
import re
import shutil
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pprdr.formats.checksums import (
    SIGNATURE,
    embed_checksum,
    file_checksum,
    is_signed,
    is_unchanged,
    read_checksums,
    write_checksums,
)
from pprdr.formats.drafts import new_draft
from pprdr.formats.sources import was_input
from pprdr.model.errors import InputError, Problem

SET_ASIDE = "set-aside-"
"""The start of the name of a folder of copies, as in `set-aside-1`."""

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """A kind of folder.

    Attributes:
        marker: The file that makes a folder one of this kind.
        names: Every file name that it may have, the marker's included.
        signature: Text that our marker always holds.
        subject: Returns what problem a folder's result answers, such as an instance's fingerprint, or None if
            the folder has no answer. An old result is set aside if the new one has another subject.
    """

    marker: str
    names: frozenset[str]
    signature: str = SIGNATURE
    subject: Callable[[Path], object] = lambda _: None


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
        if marker.is_file() and is_signed(marker, layout.signature):
            return
        # Without our marker, the files are of this kind only if they are exactly those in the checksum list.
        if taken and {name: file_checksum(path / name) for name in taken} != read_checksums(path):
            raise _refusal(path, f"holds {', '.join(taken)}, and is not a folder that pprdr wrote")


@contextmanager
def atomic_file(path: str | Path, signature: str | None = SIGNATURE) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` once the block has written it.

    The file should hold `SIGNATURE_WITH_CHECKSUM`. With no signature, any file at `path` is replaced.
    """
    guard_file(path, signature)
    with _naming(Path(path)):
        target = Path(path).resolve() if Path(path).is_symlink() else Path(path)
        with new_draft(target.parent, Path(path).suffix) as draft:
            yield draft
            if signature is not None:
                embed_checksum(draft)
                old = _checksums(target.parent, [target.name])
                if old and old[target.name] != file_checksum(draft) and not is_unchanged(target):
                    set_aside(target.parent, old, "no checksum shows that it is as pprdr wrote it")
            _flush(draft)
            draft.replace(target)


def write_text(path: str | Path, text: str, signature: str | None = SIGNATURE) -> None:
    """Write UTF-8 by the rules of `atomic_file`."""
    with atomic_file(path, signature) as draft:
        draft.write_bytes(text.encode())


@contextmanager
def atomic_folder(path: str | Path, layout: Layout) -> Iterator[Path]:
    """Yield an empty temporary folder, and put its files at `path` once the block has written them.

    A new folder appears whole. In one that exists, files that the layout does not name are left alone,
    and the others are set aside together if any would otherwise be lost.
    """
    guard_folder(path, layout)
    with _naming(Path(path)):
        target = Path(path).resolve()
        with new_draft(target if target.exists() else target.parent) as draft:
            draft.mkdir()
            yield draft
            new = _checksums(draft, layout.names)
            listed = read_checksums(target)
            write_checksums(draft, {name: listed[name] for name in listed.keys() - layout.names} | new)
            for file in draft.iterdir():
                _flush(file)
            if target.exists():
                old = _checksums(target, layout.names)
                if reason := _reason_to_keep(target, draft, layout, old):
                    set_aside(Path(path), old, reason)
                _move_files(draft, target, layout)
            else:
                draft.rename(target)


def set_aside(folder: Path, names: Collection[str], reason: str) -> None:
    """Copy files of a folder into a new `set-aside-N` there, unless one has them all, and say where."""
    wanted = _checksums(folder, names)
    for number in itertools.count(1):
        place = folder / f"{SET_ASIDE}{number}"
        if not os.path.lexists(place):
            _copy(folder, names, place)
        elif _checksums(place, names) != wanted:
            continue
        what = min(names) if len(names) == 1 else f"{len(names):,} files"
        logging.getLogger("pprdr").warning("Set aside %s in %s, since %s.", what, place, reason)
        return


def _copy(folder: Path, names: Collection[str], place: Path) -> None:
    with new_draft(folder) as draft:
        for name in names:
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            _flush(shutil.copyfile(folder / name, draft / name))
        draft.rename(place)


def _checksums(folder: Path, names: Collection[str]) -> dict[str, str]:
    """The checksum of each named file that exists and is not empty."""
    found = {name: file_checksum(folder / name) for name in names}
    return {name: checksum for name, checksum in found.items() if checksum and (folder / name).stat().st_size}


def _reason_to_keep(target: Path, draft: Path, layout: Layout, old: Mapping[str, str]) -> str | None:
    """The reason to set the folder's files aside before the draft replaces them, or None if there is none.

    `old` has the checksums of those files as they are now.
    """
    new = read_checksums(draft)
    listed = read_checksums(target)
    lost = [name for name in sorted(old) if old[name] != new.get(name)]
    if changed := [name for name in lost if old[name] != listed.get(name)]:
        if listed.keys() & layout.names:
            return f"{', '.join(changed)} had been changed"
        return "no checksum shows that it is as pprdr wrote it"
    if lost and layout.marker in listed.keys() - old.keys():
        return f"{layout.marker} was empty or missing"
    if inputs := [name for name in lost if was_input(target / name)]:
        return f"{', '.join(inputs)} was read as input"
    if lost and layout.subject(target) not in (None, subject := layout.subject(draft)):
        return "the new result has no solution" if subject is None else "it answers another problem"
    return None


def _move_files(draft: Path, target: Path, layout: Layout) -> None:
    """Move the draft's files into an existing folder.

    The marker is emptied first and replaced last. So if the process is killed in between, readers refuse the
    folder, and never take a mix of old and new files for a whole one.
    """
    marker = target / layout.marker
    write_text(marker, "", None)
    written = {file.name for file in draft.iterdir()}
    for name in written - {layout.marker}:
        (draft / name).replace(target / name)
    if layout.marker in written:
        (draft / layout.marker).replace(marker)
    for name in layout.names - written:
        (target / name).unlink(missing_ok=True)


def _flush(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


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
    """Turn an `OSError`, such as a full disk, into an `InputError` that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror or error}", str(path))) from error
