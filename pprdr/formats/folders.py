"""A folder of tables, on disk or in a zip archive."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from pprdr.formats.atomic import SET_ASIDE
from pprdr.formats.documents import parse_toml, read_json
from pprdr.formats.parts import Parts, only_one
from pprdr.formats.sources import (
    Readable,
    Source,
    as_source,
    file_source,
    open_archive,
    read_bytes,
    reading_errors,
)
from pprdr.formats.tables import Reading, read_sheet
from pprdr.formats.text import read_text
from pprdr.model.columns import INSTANCE_TABLES
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.limits import MAX_SETTINGS_BYTES
from pprdr.model.sheets import Sheet

SETTINGS = "instance.toml"
PROVENANCE = "provenance.json"
RESULT = "result.json"
_TABLE_SUFFIXES = (r"\.(csv|parquet)", r"\.(tsv|txt|xlsx|csv\.(txt|csv|gz|bz2|xz|zst))")
"""A table's endings, in two ranks. The second is used only if no file has the first.

A file such as `servers.xlsx` is often what the user exported `servers.csv` from.
"""


@dataclass(frozen=True)
class Folder:
    """The files of one folder by name."""

    place: str
    name: str
    files: Mapping[str, Readable]

    def find(self, what: str, *patterns: str) -> Readable | None:
        """The file whose name matches a pattern, in any letter case. Earlier patterns take precedence.

        With no `patterns`, the name must be `what`, with or without a final `.txt`.
        """
        for pattern in patterns or [re.escape(what) + r"(\.txt)?"]:
            fitting = (name for name in self.files if re.fullmatch(pattern, name, re.IGNORECASE))
            if name := only_one(what, fitting, self.place):
                file = self.files[name]
                return file if isinstance(file, Source) else file_source(file)
        return None

    def table(self, name: str) -> Readable | None:
        """The file of a table."""
        return self.find(f"the table {name}", *(name + suffix for suffix in _TABLE_SUFFIXES))

    def path_of(self, name: str) -> str:
        """Where a file is or should be, for a message."""
        return str(Path(self.place, name))


@contextmanager
def open_folder(path: Path) -> Iterator[Folder]:
    """A folder, or a zip archive of one: with its files at the top, or in a single folder inside."""
    if path.is_dir():
        with reading_errors(str(path)):
            files: dict[str, Readable] = {file.name: file for file in path.iterdir()}
        yield Folder(str(path), path.resolve().name, files)
        return
    with open_archive(path) as members:
        names = [PurePosixPath(name) for name in members]
        homes = {str(name.parent) for name in names if re.match(r"(servers|placements)\.", name.name.lower())}
        current = {home for home in homes if not PurePosixPath(home).name.startswith(SET_ASIDE)}
        home = only_one("the folder of tables", current or homes, str(path)) or "."
        inside = {
            name.name: file
            for name, file in zip(names, members.values(), strict=True)
            if str(name.parent) == home
        }
        yield Folder(str(path / home), path.stem, inside)


def is_solution(folder: Folder) -> bool:
    """Whether a folder holds a solution and no instance."""
    return not folder.find(SETTINGS) and bool(folder.find(RESULT) or folder.table("placements"))


def folder_parts(folder: Folder, asked: Reading) -> Parts:
    """The parts of the instance in a folder."""
    files = {name: file for name in INSTANCE_TABLES if (file := folder.table(name))}
    toml = folder.find(SETTINGS)
    provenance = folder.find(PROVENANCE)
    if toml is None and not files:
        found = f"no {SETTINGS} and no tables. Make one with pprdr gen or pprdr import"
        if is_solution(folder):
            found = "a solution. Its instance comes first, as in pprdr check INSTANCE SOLUTION"
        raise InputError(Problem(f"not an instance: it holds {found}", folder.place))
    file = folder.path_of(SETTINGS) if toml is None else as_source(toml).name
    text = ""
    settings = None
    problems: tuple[Problem, ...] = ()
    try:
        text = _settings_text(toml, file, asked.encoding)
        settings = parse_toml(text, file)
    except InputError as error:
        problems = error.problems
    return Parts(
        file=file,
        default_name=folder.name,
        settings=settings,
        tables={name: partial(_read, name, table) for name, table in files.items()},
        place_of=lambda name: folder.path_of(f"{name}.csv"),
        provenance=provenance and read_json(provenance),
        line_of=partial(_line_of, text),
        problems=problems,
    )


def _read(name: str, file: Readable, reading: Reading) -> Sheet:
    return read_sheet(file, INSTANCE_TABLES[name].schema, reading, title=name)


def _settings_text(toml: Readable | None, file: str, encoding: str | None) -> str:
    """Read `instance.toml`. It may name its own encoding, so its bytes are searched for that first."""
    if toml is None:
        raise InputError(Problem("the file is missing. It needs at least a line such as periods = 35", file))
    named = re.search(
        rb"""(?m)^[ \t]*encoding[ \t]*=[ \t]*["']([\w-]+)""", read_bytes(toml, MAX_SETTINGS_BYTES)
    )
    try:
        text = read_text(toml, encoding or (named[1].decode() if named else None))
    except OptionError as error:
        raise InputError(Problem(str(error), file)) from None
    if not text.strip():
        raise InputError(
            Problem("the file is empty. If pprdr was stopped while writing it, run that again", file)
        )
    return text


def _line_of(text: str, key: str) -> int | None:
    start = re.search(r"(?im)^[ \t]*\[?[ \t]*costs\b", text) if key.startswith("costs.") else None
    pattern = re.compile(rf"(?im)^[^#\n]*?\b{re.escape(key.rpartition('.')[2])}\b[\"' \t]*[=\]]")
    found = pattern.search(text, start.start() if start else 0)
    return text.count("\n", 0, found.start()) + 1 if found else None
