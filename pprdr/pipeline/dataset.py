"""Reading a published dataset."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.instances import read_instance
from pprdr.model.costs import Costs
from pprdr.model.errors import InputError, OptionError, Problem, suggest
from pprdr.model.features import FEATURES
from pprdr.model.instance import Instance
from pprdr.model.result import Progress, Result
from pprdr.model.solution import Solution
from pprdr.pipeline.manifest import (
    CERTIFICATE_PARTITIONS,
    MANIFEST,
    RUN_LABELS,
    WORK,
    is_ours,
    partition_file,
    read_manifest,
)
from pprdr.pipeline.summary import summarise

_ADDED_COLUMNS = {
    "runs": {"floor": 2, "gap_above_floor": 2, "verified_bound": 3},
    "instances": dict.fromkeys(FEATURES, 3),
}
"""The first format that has each of the later columns. In an earlier one the column reads as null."""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """The saved results of a pipeline. A *run* is one method on one instance.

    The page docs/pipelines.md lists the columns. A column that the dataset's format does not store is null.

    Attributes:
        path: The dataset's folder.
        manifest: The content of `manifest.json`: the format, versions, pipelines and checksums.

    Example:
        >>> with open("tiny.toml", "w") as file:
        ...     print("[[generate]]", "classes = 'A'", "servers = 3", "[[solve]]", sep="\\n", file=file)
        >>> dataset = pprdr.run_pipeline("tiny.toml", "study")
        >>> run = dataset.runs.row(0, named=True)
        >>> pprdr.check(dataset.instance(run["instance"]), dataset.solution(run["run"])).feasible
        True
    """

    path: Path
    manifest: dict[str, Any]

    @property
    def name(self) -> str:
        """The dataset's name, which is the `name` in the pipeline's file."""
        return self.manifest["name"]

    @cached_property
    def runs(self) -> pl.DataFrame:
        """A table with one row for each run: its options, status, cost, bound and time."""
        return self._table("runs")

    @cached_property
    def instances(self) -> pl.DataFrame:
        """A table with one row for each instance: its name, size and features, such as `peak_load`."""
        return self._table("instances")

    @property
    def placements(self) -> pl.LazyFrame:
        """All runs' replicas, as a lazy frame of `run`, `instance`, `method` and a solution's columns."""
        return self._scan("placements")

    @property
    def deliveries(self) -> pl.LazyFrame:
        """All runs' deliveries, as a lazy frame of `run`, `instance`, `method` and a solution's columns."""
        return self._scan("deliveries")

    @property
    def traces(self) -> pl.LazyFrame:
        """How each run's cost and bound improved, as a lazy frame.

        Its columns are `run`, `instance`, `method`, `seconds`, `objective` and `bound`.
        """
        return self._scan("traces")

    def instance(self, name: str) -> Instance:
        """Read the `Instance` that has this name in the table `instances`."""
        folders = self.instances.filter(instance=name)["folder"]
        if folders.is_empty():
            raise OptionError(f"there is no instance {name!r}. {suggest(name, self.instances['instance'])}")
        return stored_instance(self.path, folders[0])

    def solution(self, run: str) -> Solution:
        """Read the `Solution` of one run. Give the id from the column `run` of the table `runs`."""
        placements = self._part("placements", run)
        deliveries = self._part("deliveries", run)
        if placements is None or deliveries is None:
            raise OptionError(f"no run {run!r} has a solution. Take an id from `runs` with an objective.")
        return Solution(placements, deliveries)

    def result(self, run: str) -> Result:
        """Read one run as a `Result`, with its solution, trace and certificate. Give the run's id."""
        rows = self.runs.filter(pl.col("status") != "failed", run=run)
        if rows.is_empty():
            raise OptionError(f"no run {run!r} has a result. Take the id of one in `runs` that did not fail.")
        row = rows.row(0, named=True)
        solved = row["objective"] is not None
        trace = self._part("traces", run)
        tables = {key: self._part(table, run) for key, table in CERTIFICATE_PARTITIONS.items()}
        same = ("method", "status", "stop_reason", "objective", "bound", "floor", "unfinished_mb", "seconds")
        return Result(
            **{column: row[column] for column in (*same, "seed", "instance", "fingerprint")},
            costs=Costs(*(row[f"{part.name}_cost"] for part in fields(Costs))) if solved else None,
            options=json.loads(row["options"]) | {"completion": row["completion"]},
            solution=self.solution(run) if solved else None,
            certificate={key: table for key, table in tables.items() if table is not None} or None,
            trace=() if trace is None else tuple(map(Progress._make, trace.iter_rows())),
            explanation=tuple((row["explanation"] or "").splitlines()),
            versions=self.manifest["environments"].get(row["environment"], {}),
        )

    def summary(self) -> pl.DataFrame:
        """Return a table of mean costs, gaps and times, with one row for each class, size and method.

        If the pipeline set `peak_load` or `disk_ratio`, each value has its own row.
        """
        return summarise(self.runs, self.instances)

    def _table(self, table: str) -> pl.DataFrame:
        absent = [
            column for column, first in _ADDED_COLUMNS[table].items() if first > self.manifest["format"]
        ]
        frame = read_part(self.path / f"{table}.parquet")
        return frame.with_columns(pl.lit(None, pl.Float64).alias(column) for column in absent)

    def _part(self, table: str, run: str) -> pl.DataFrame | None:
        """A run's rows of a table, if it has a file of them."""
        file = partition_file(table, run)
        if file not in self.manifest["checksums"]:
            return None
        return read_part(self.path / file).drop(RUN_LABELS, strict=False)

    def _scan(self, table: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.path.absolute() / table, glob=False, hive_partitioning=False)

    def __repr__(self) -> str:
        return f"Dataset({self.name!r} in {self.path}: {len(self.runs):,} runs)"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def is_dataset(path: str | Path) -> bool:
    """Whether a folder looks like a dataset, even an unfinished or a damaged one."""
    folder = Path(path)
    manifest, runs, work = ((folder / sign).exists() for sign in (MANIFEST, "runs.parquet", WORK))
    return (manifest and runs) if (folder / "instance.toml").exists() else (manifest or runs or work)


def read_dataset(path: str | Path) -> Dataset:
    """Open the dataset that a pipeline wrote. Its files are not verified: `validate` does that.

    Args:
        path: The dataset's folder.

    Returns:
        The dataset. Its tables are read when they are first used.

    Raises:
        InputError: The folder holds no dataset that this release can read.

    Example:
        >>> with open("tiny.toml", "w") as file:
        ...     print("[[generate]]", "classes = 'A'", "servers = 3", "[[solve]]", sep="\\n", file=file)
        >>> folder = pprdr.run_pipeline("tiny.toml", "study").path
        >>> pprdr.read_dataset(folder).runs["method"].to_list()
        ['lagrange']
    """
    return Dataset(Path(path), read_manifest(Path(path)))


def stored_instance(dataset: Path, folder: str) -> Instance:
    """The instance in a `folder` that `instances.parquet` names."""
    if not is_ours(folder):
        raise InputError(Problem("is not a folder of the dataset", str(dataset), value=folder))
    return read_instance(dataset / folder)


def read_part(file: Path) -> pl.DataFrame:
    """One Parquet file of a dataset."""
    try:
        return pl.read_parquet(file.read_bytes())
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(Problem(f"cannot be read: {cause}", str(file))) from error
