"""Verify all of a dataset again: files, schemas, fingerprints, solutions, costs, certificates and claims."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import polars as pl

from pprdr.formats.checksums import file_checksum
from pprdr.model.errors import InputError, Problem
from pprdr.pipeline.contradictions import contradictions
from pprdr.pipeline.dataset import Dataset, read_dataset
from pprdr.pipeline.ledger import STAGED
from pprdr.pipeline.manifest import (
    CERTIFICATES,
    MANIFEST,
    PARTITIONS,
    RUN_TABLES,
    TOP_FILES,
    files_present,
    partition_file,
)
from pprdr.pipeline.pools import check_workers
from pprdr.pipeline.publish import totals
from pprdr.pipeline.recheck import Batch, conforming, recheck
from pprdr.pipeline.recheck_pool import recheck_in_workers
from pprdr.solvers.options import available_cores

OnProgress = Callable[[int, int], None]
"""A function that is called with the number of runs checked and their total."""

_LARGEST_BATCH = 16
_BATCHES_A_WORKER = 4
"""Enough that the workers finish at about the same time."""
_BYTES_A_WORKER = 1_000_000
_RUNS_A_WORKER = 50
"""A worker takes seconds to start. By default there is one for so many runs, or so many bytes of them."""


def verify_dataset(
    path: str | Path, workers: int | None = None, progress: OnProgress | None = None
) -> Dataset:
    """Open a dataset, and raise one `InputError` with all that is wrong.

    `workers` processes check the runs: by default up to one a core, as the size of the dataset warrants.
    """
    check_workers(workers)
    if (Path(path) / STAGED / MANIFEST).exists():
        raise InputError(
            Problem("its publishing was cut short. Run the pipeline again to finish.", str(path))
        )
    dataset = read_dataset(path)
    if problems := list(_file_problems(dataset)):
        raise InputError(problems)
    runs = conforming(dataset.runs, dataset.path / "runs.parquet", "runs").with_row_index("row", 1)
    instances = conforming(dataset.instances, dataset.path / "instances.parquet", "instances")
    workers = min(workers or _default_workers(dataset), len(runs)) or 1
    problems = [
        *_run_problems(dataset, _batches(dataset, instances, runs, workers), workers, progress),
        *_table_problems(dataset, instances, runs),
    ]
    if problems:
        raise InputError(dict.fromkeys(problems))
    return dataset


def _file_problems(dataset: Dataset) -> Iterator[Problem]:
    folder = dataset.path
    checksums = dataset.manifest["checksums"]
    for name, known in checksums.items():
        if (found := file_checksum(folder / name)) != known:
            cause = "is missing" if found is None else "does not match its checksum in the manifest"
            yield Problem(cause, str(folder / name))
    for name in sorted({*TOP_FILES, *files_present(folder)} - checksums.keys()):
        # Before format 3, a folder of certificates could only be the user's own.
        if dataset.manifest["format"] >= 3 or not name.startswith(f"{CERTIFICATES}/"):
            yield Problem("is not in the manifest", str(folder / name))


def _table_problems(dataset: Dataset, instances: pl.DataFrame, runs: pl.DataFrame) -> Iterator[Problem]:
    """Find where `runs.parquet`, `instances.parquet` and the manifest disagree."""
    runs_file = str(dataset.path / "runs.parquet")
    for key, value in totals(instances, runs).items():
        if dataset.manifest.get(key) != value:
            yield Problem(f"{key} should be {value}, going by the tables", str(dataset.path / MANIFEST))
    for row in runs.join(instances, on="instance", how="anti").iter_rows(named=True):
        yield Problem("the dataset has no such instance", runs_file, row["row"], "instance", row["instance"])
    owned = {partition_file(table, run) for table in RUN_TABLES for run in runs["run"]}
    owned |= {partition_file(table, "empty") for table in PARTITIONS}
    for name in dataset.manifest["checksums"]:
        if name.startswith((*PARTITIONS, CERTIFICATES)) and name not in owned:
            yield Problem("belongs to no run", str(dataset.path / name))
    yield from (Problem(text, runs_file) for text in contradictions(runs).values())


def _default_workers(dataset: Dataset) -> int:
    names = (name for name in dataset.manifest["checksums"] if name.startswith(RUN_TABLES))
    size = sum((dataset.path / name).stat().st_size for name in names)
    warranted = max(size // _BYTES_A_WORKER, len(dataset.runs) // _RUNS_A_WORKER, 1)
    return min(warranted, available_cores())


def _batches(dataset: Dataset, instances: pl.DataFrame, runs: pl.DataFrame, workers: int) -> Iterator[Batch]:
    """Split the runs into batches that share an instance. An instance with no run gets an empty batch."""
    size = min(max(1, len(runs) // (_BATCHES_A_WORKER * workers)), _LARGEST_BATCH)
    has_features = dataset.manifest["format"] >= 3
    for instance in instances.iter_rows(named=True):
        own = runs.filter(instance=instance["instance"])
        for start in range(0, max(1, len(own)), size):
            rows = own.slice(start, size).to_dicts()
            names = (partition_file(table, row["run"]) for row in rows for table in RUN_TABLES)
            files = frozenset(name for name in names if name in dataset.manifest["checksums"])
            yield Batch(dataset.path, instance, rows, files, has_features)


def _run_problems(
    dataset: Dataset, batches: Iterator[Batch], workers: int, progress: OnProgress | None
) -> list[Problem]:
    """The problems of all batches, in an order that does not depend on which worker finished first."""
    if workers == 1:
        results = ((batch, recheck(batch)) for batch in batches)
    else:
        results = recheck_in_workers(batches, workers)
    tell = progress or (lambda done, total: None)
    problems = []
    done = 0
    tell(done, len(dataset.runs))
    with closing(results):
        for batch, found in results:
            problems += found
            done += len(batch.runs)
            tell(done, len(dataset.runs))
    return sorted(problems, key=lambda problem: (problem.file or "", problem.row or 0, str(problem)))
