"""Writing to a dataset's folder while a pipeline runs. The published files are not touched."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pprdr.formats.atomic import Layout, guard_folder
from pprdr.formats.checksums import CHECKSUMS
from pprdr.formats.instances import write_instance
from pprdr.model.errors import InputError, Problem
from pprdr.model.instance import Instance
from pprdr.pipeline.ledger import JOURNAL, STAGED
from pprdr.pipeline.manifest import FOLDERS, KIND, MANIFEST, TOP_FILES, WORK, checksum, partition_file
from pprdr.pipeline.messages import Outcome

_LAYOUT = Layout(MANIFEST, frozenset({MANIFEST, *TOP_FILES, *FOLDERS}), KIND)


def guard(folder: Path) -> None:
    """Raise `InputError` if a dataset at `folder` would replace files that are not a dataset's."""
    if not (folder / STAGED / MANIFEST).exists():
        guard_folder(folder, _LAYOUT)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock the folder against other pipelines. The system frees the lock however the process ends."""
    guard(folder)
    with writing(folder):
        (folder / WORK).mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / WORK / "lock")
        try:
            lock.acquire(timeout=1)
        except Timeout:
            cause = "another pipeline is running in this folder. Wait for it to end, or choose another --out."
            raise InputError(Problem(cause, str(folder))) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn an `OSError`, such as a full disk, into an `InputError` that says how to resume."""
    try:
        yield
    except OSError as error:
        cause = (
            f"cannot be written: {error.strerror or error}. No finished run is lost. "
            "Put that right, and the same command resumes the pipeline."
        )
        raise InputError(Problem(cause, str(folder))) from error


class Store:
    """Stages the files of finished work, and then records them in the journal. `ledger` defines these terms.

    A staged file that the journal does not name is ignored. Nothing is synced to disk here: after a power
    cut, the checksums show which files were lost.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add_pipeline(self, document: Mapping[str, Any]) -> None:
        """Keep the definition, for the manifest. JSON has no infinity, so that becomes text."""
        row = json.loads(json.dumps(document, default=str), parse_constant=str)
        self._append(table="pipelines", row=row, checksums={})

    def add_instance(self, instance: Instance, row: Mapping[str, Any]) -> list[Path]:
        """Stage an instance, and return its files."""
        target = self._folder / STAGED / row["folder"]
        shutil.rmtree(target, ignore_errors=True)
        write_instance(instance, target, format="parquet")
        (target / CHECKSUMS).unlink()  # The manifest has them.
        files = sorted(target.iterdir())
        checksums = {f"{row['folder']}/{file.name}": checksum(file.read_bytes()) for file in files}
        self._append(table="instances", row=row, checksums=checksums)
        return files

    def add_run(self, row: Mapping[str, Any], outcome: Outcome) -> None:
        """Stage a finished run."""
        files = {partition_file(table, row["run"]): data for table, data in outcome.tables.items()}
        with writing(self._folder):
            for name, data in files.items():
                (file := self._folder / STAGED / name).parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(data)
        environment = outcome.versions and checksum(json.dumps(outcome.versions).encode())[:8]
        self._append(
            table="runs",
            row={**row, **outcome.values, "environment": environment},
            checksums={name: checksum(data) for name, data in files.items()},
            environments={environment: outcome.versions} if environment else {},
        )

    def _append(self, **entry: Any) -> None:
        """Add an entry to the journal. A line break goes before it, to end any line that was cut short."""
        with writing(self._folder), (self._folder / JOURNAL).open("ab") as journal:
            journal.write(b"\n" + json.dumps(entry).encode())
