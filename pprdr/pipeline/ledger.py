"""What a dataset's folder already holds, published or not.

A finished run's files are first *staged*, which means written under `.pprdr/staged`. A line in the *journal*
then records the run and its checksums. To *publish* is to merge the journal into the dataset's tables and
manifest, and to move the staged files into place.
"""

import json
import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.checksums import file_checksum
from pprdr.model.errors import InputError, Problem
from pprdr.pipeline.dataset import read_part
from pprdr.pipeline.manifest import (
    MANIFEST,
    RUN_TABLES,
    WORK,
    files_by_folder,
    is_ours,
    partition_file,
    read_manifest,
)
from pprdr.pipeline.schemas import column_types

JOURNAL = f"{WORK}/journal.jsonl"
"""A line for each instance and run, added once its files are staged: `table`, `row` and `checksums`."""
STAGED = f"{WORK}/staged"
"""Files that wait to be published, laid out as in the dataset."""
_KEYS = {"instances": "fingerprint", "runs": "run"}
_BATCH = 500


class Ledger:
    """The rows and checksums of the published dataset, together with those of the journal.

    Making a ledger changes nothing on disk. If two rows have the same key, the later one counts.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        self.environments: dict[str, Any] = {}
        self.pipelines: list[Any] = []
        self.staged: set[str] = set()
        parts = {table: [pl.DataFrame(schema=column_types(table))] for table in _KEYS}
        # A staged manifest is a publication that was cut short while its files were moved. It is complete.
        pending = (folder / STAGED / MANIFEST).exists()
        if pending or (folder / MANIFEST).exists():
            self._read_published(parts, pending)
        if not pending:
            self._read_journal(parts)
        self.instances, self.runs = (
            pl.concat(parts[table], how="diagonal").unique(key, keep="last", maintain_order=True)
            for table, key in _KEYS.items()
        )

    def locate(self, name: str) -> Path:
        """Where a file of the dataset is just now."""
        return self.folder / STAGED / name if name in self.staged else self.folder / name

    def damaged(self) -> tuple[set[str], set[str]]:
        """The folders of the instances, and the ids of the runs, with a missing or changed file."""
        bad = {name for name, known in self.checksums.items() if file_checksum(self.locate(name)) != known}
        folders = set(files_by_folder(bad))
        runs = {run for run in self.runs["run"] if any(partition_file(t, run) in bad for t in RUN_TABLES)}
        if folders or runs:
            logging.getLogger("pprdr").warning(
                "%d instances and %d runs in %s have missing or changed files, and do not count as done.",
                *(len(folders), len(runs), self.folder),
            )
        return folders, runs

    def _read_published(self, parts: dict[str, list[pl.DataFrame]], pending: bool) -> None:
        manifest = read_manifest(self.folder / STAGED if pending else self.folder)
        self.checksums = manifest["checksums"]
        self.environments = manifest["environments"]
        self.pipelines = manifest["pipelines"]
        if pending:
            self.staged = {name for name in self.checksums if (self.folder / STAGED / name).exists()}
        for table in _KEYS:
            file = self.locate(name := f"{table}.parquet")
            if file_checksum(file) != self.checksums.get(name, ""):
                cause = "is missing or was changed. Restore it, or choose another --out."
                raise InputError(Problem(cause, str(file)))
            parts[table].append(read_part(file))

    def _read_journal(self, parts: dict[str, list[pl.DataFrame]]) -> None:
        entries = _entries(self.folder / JOURNAL)
        while batch := list(islice(entries, _BATCH)):
            for entry in batch:
                if entry["table"] == "runs":
                    self._forget_files(entry["row"]["run"])
                self.checksums |= entry["checksums"]
                self.staged |= entry["checksums"].keys()
                self.environments |= entry.get("environments", {})
                if entry["table"] == "pipelines" and entry["row"] not in self.pipelines:
                    self.pipelines.append(entry["row"])
            for table, frames in parts.items():
                rows = [entry["row"] for entry in batch if entry["table"] == table]
                frames.append(pl.DataFrame(rows, schema=frames[0].schema))

    def _forget_files(self, run: str) -> None:
        """Forget the files of a run's last attempt, since the new attempt may not have the same tables."""
        for table in RUN_TABLES:
            self.checksums.pop(partition_file(table, run), None)
            self.staged.discard(partition_file(table, run))


def _entries(journal: Path) -> Iterator[dict[str, Any]]:
    """Yield the journal's entries. A line that was cut short is skipped, so its run is done again."""
    if not journal.exists():
        return
    with journal.open("rb") as lines:
        for line in lines:
            try:
                entry = json.loads(line)
            except ValueError:
                continue
            if isinstance(entry, dict) and all(map(is_ours, entry.get("checksums", [None]))):
                yield entry
