"""Run a pipeline: generate or load, validate, solve, check, publish."""

import heapq
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from pprdr.formats.atomic import safe_name
from pprdr.model.errors import PprdrError, SolverError
from pprdr.pipeline.dataset import Dataset, read_dataset
from pprdr.pipeline.definition import Pipeline, read_pipeline
from pprdr.pipeline.expansion import PendingRun, expand_runs, start_tables
from pprdr.pipeline.messages import Limits, Task
from pprdr.pipeline.pools import LocalPool, Pool, check_workers, outcomes
from pprdr.pipeline.publish import finish_publishing, publish
from pprdr.pipeline.store import Store, guard, locked
from pprdr.pipeline.summary import variants
from pprdr.solvers.options import available_cores


class Step(NamedTuple):
    """How far a stage has come."""

    stage: Literal["instances", "runs", "publishing"]
    done: int
    total: int
    failed: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """What a pipeline would do. `runs` has run, instance, method, variant, seed, time_limit and done."""

    name: str
    path: Path
    runs: pl.DataFrame
    workers: int

    @property
    def seconds(self) -> float:
        """How long the new runs take if each uses its whole time limit."""
        ends = [0.0] * self.workers
        for limit in self.runs.filter(~pl.col("done"))["time_limit"].fill_null(math.inf):
            heapq.heapreplace(ends, ends[0] + limit)
        return max(ends)

    def __repr__(self) -> str:
        return f"Schedule({self.name!r}: {len(self.runs):,} runs, {self.runs['done'].sum():,} of them done)"


def dry_run(
    pipeline: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    encoding: str | None = None,
) -> Schedule:
    """Check a pipeline and its instances, and list its runs. Nothing is solved or written."""
    check_workers(workers)
    definition = read_pipeline(pipeline, encoding)
    guard(folder := _folder(definition, out))
    runs = expand_runs(definition, folder, None, lambda *_: None)
    labels = variants({run.method.text for run in runs})
    table = {
        "run": [run.id for run in runs],
        "instance": [run.instance["instance"] for run in runs],
        "method": [run.method.name for run in runs],
        "variant": [labels[run.method.text] for run in runs],
        "seed": [run.method.options["seed"] for run in runs],
        "time_limit": pl.Series([run.method.options["time_limit"] for run in runs], dtype=pl.Float64),
        "done": [run.done for run in runs],
    }
    workers = _local_workers(_to_do(runs), workers)
    return Schedule(definition.name, folder, pl.DataFrame(table), workers)


def run_pipeline(
    pipeline: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    encoding: str | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Dataset:
    """Run every method of a pipeline on every instance, and save the results as a dataset.

    Runs that the dataset already holds are not done again. A run that fails gets the status `failed`, and is
    tried again by the next call.

    Args:
        pipeline: The path of a TOML file, or the name of a pipeline that comes with pprdr, such as
            `quickstart`.
        out: The dataset's folder. By default it is `datasets/NAME`, with the pipeline's name.
        workers: The number of runs to do at the same time. By default, one for each core.
        scheduler: The address of a Dask scheduler. The runs then go to its cluster, and not to this machine.
        encoding: The character encoding of the TOML file, if it is not Unicode.
        progress: A function that is called with an object of four attributes. `stage` is `instances`, `runs`
            or `publishing`. `done`, `total` and `failed` count that stage's steps.

    Returns:
        The dataset, which includes the runs that it held before.

    Raises:
        InputError: The TOML file or one of its instances is invalid. Or another pipeline is using the folder,
            or writing would replace a file that is not a dataset's.
        OptionError: An argument has an invalid value.
        MissingExtraError: A scheduler is given, and Dask is not installed.
        SolverError: Two runs contradict each other. The dataset is saved before this is raised.

    Example:
        >>> with open("tiny.toml", "w") as file:
        ...     print("[[generate]]", "classes = 'A'", "servers = 3", "[[solve]]", sep="\\n", file=file)
        >>> len(pprdr.run_pipeline("tiny.toml", "study").runs)
        1
    """
    check_workers(workers)
    definition = read_pipeline(pipeline, encoding)
    folder = _folder(definition, out)
    tell = progress or (lambda _: None)
    inputs = [definition.folder / path for path in definition.paths]
    with locked(folder):
        finish_publishing(folder, inputs)
        store = Store(folder)
        runs = expand_runs(
            definition, folder, store, lambda done, total: tell(Step("instances", done, total))
        )
        named = [run.id for run in runs]
        new = _to_do(runs)
        store.add_pipeline(definition.document)
        try:
            if new:
                _carry_out(definition, new, store, workers, scheduler, tell)
        except KeyboardInterrupt:
            with suppress(PprdrError):
                _log_all(publish(folder, definition.name, named, inputs))
            raise
        del runs, new
        tell(Step("publishing", 0, 1))
        if refuted := publish(folder, definition.name, named, inputs):
            advice = f"Those runs are marked as failed in {folder}. Please report this bug."
            raise SolverError("\n".join([*refuted, advice]))
        return read_dataset(folder)


def _to_do(runs: list[PendingRun]) -> list[PendingRun]:
    """The runs that are not done, sorted by method, since changing method takes a new worker process."""
    return sorted((run for run in runs if not run.done), key=lambda run: run.method.name)


def _carry_out(
    pipeline: Pipeline,
    runs: list[PendingRun],
    store: Store,
    workers: int | None,
    scheduler: str | None,
    tell: Callable[[Step], None],
) -> None:
    pool, threads = _pool(runs, workers, scheduler)
    by_id = {run.id: run for run in runs}
    done = 0
    failed = 0
    with closing(pool):
        for finished in outcomes(pool, _tasks(pipeline, runs, threads)):
            if finished is not None:
                task, outcome = finished
                store.add_run(by_id[task.run].row() | {"threads": task.threads}, outcome)
                done = done + 1
                failed = failed + (outcome.values["status"] == "failed")
            tell(Step("runs", done, len(runs), failed))


def _pool(runs: list[PendingRun], workers: int | None, scheduler: str | None) -> tuple[Pool, int]:
    """Return the pool, and the threads for a run whose options do not set `threads`."""
    if scheduler is not None:
        from pprdr.pipeline.cluster import ClusterPool

        return ClusterPool(scheduler, workers), 1
    workers = _local_workers(runs, workers)
    return LocalPool(workers), max(1, available_cores() // workers)


def _local_workers(runs: list[PendingRun], workers: int | None) -> int:
    threads = max((run.method.options.get("threads") or 1 for run in runs), default=1)
    return max(1, min(workers or available_cores() // threads, len(runs)))


def _tasks(pipeline: Pipeline, runs: list[PendingRun], share: int) -> Iterator[Task]:
    threads = [run.method.options.get("threads") or share for run in runs]
    limits = Limits(max(threads), pipeline.grace_seconds, pipeline.memory_limit_mb)
    for run, own_threads in zip(runs, threads, strict=True):
        yield Task(
            run=run.id,
            instance=run.instance["instance"],
            fingerprint=run.instance["fingerprint"],
            method=run.method,
            threads=own_threads,
            limits=limits,
            policy_folder=str(pipeline.folder),
            instance_files={file.name: file.read_bytes() for file in run.files},
            start=start_tables(pipeline, run.method, run.instance["instance"]),
        )


def _folder(pipeline: Pipeline, out: str | Path | None) -> Path:
    return Path("datasets", safe_name(pipeline.name)) if out is None else Path(out)


def _log_all(lines: Iterable[str]) -> None:
    for line in lines:
        logging.getLogger("pprdr").warning("%s", line)
