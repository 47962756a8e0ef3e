"""List the instances and runs that a pipeline needs, and mark those that its dataset already holds."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from pprdr import __version__
from pprdr.formats.atomic import safe_name
from pprdr.formats.instances import read_instance
from pprdr.formats.solutions import read_solution
from pprdr.generator.generate import from_recipe
from pprdr.generator.parameters import CLASSES
from pprdr.generator.recipe import Recipe
from pprdr.model.errors import InputError, PprdrError, Problem
from pprdr.model.features import features
from pprdr.model.instance import Instance
from pprdr.pipeline.definition import Pipeline
from pprdr.pipeline.ledger import Ledger
from pprdr.pipeline.manifest import checksum, files_by_folder
from pprdr.pipeline.method import Method, run_id
from pprdr.pipeline.parquet import parquet_bytes
from pprdr.pipeline.store import Store

_SIZES = ("servers", "contents", "requests")


@dataclass(frozen=True, slots=True)
class PendingRun:
    """A method on an instance, which is given by its row of `instances.parquet` and its files."""

    id: str
    instance: dict[str, Any]
    files: list[Path]
    method: Method
    done: bool

    def row(self) -> dict[str, Any]:
        """The columns of `runs.parquet` that are known before the run."""
        shared = ("instance", "fingerprint", "class", *_SIZES, "periods")
        return {
            "run": self.id,
            "method": self.method.name,
            "options": self.method.text,
            "seed": self.method.options["seed"],
            "completion": "optional" if self.method.is_policy else self.instance["completion"],
            **{column: self.instance[column] for column in shared},
        }


def expand_runs(
    pipeline: Pipeline, folder: Path, store: Store | None, progress: Callable[[int, int], None]
) -> list[PendingRun]:
    """Generate, load and validate the instances, and list the runs. Without a store nothing is written.

    The problems of all instances are raised together, so that no solving starts on a broken study.
    """
    ledger = Ledger(folder)
    lost_folders, lost_runs = ledger.damaged()
    done = set(ledger.runs.filter(pl.col("status") != "failed")["run"]) - lost_runs
    shelf = _Shelf(ledger, lost_folders, store)
    sources: list[Callable[[], dict[str, Any]]] = [
        *(partial(shelf.loaded, pipeline.folder, path) for path in pipeline.paths),
        *(partial(shelf.generated, recipe) for recipe in pipeline.recipes),
    ]
    runs: dict[str, PendingRun] = {}
    problems: list[Problem] = []
    for number, source in enumerate(sources):
        progress(number, len(sources))
        try:
            row = source()
            for method in _methods(pipeline, row["instance"]):
                run = run_id(row["fingerprint"], method.text)
                runs[run] = PendingRun(run, row, shelf.files[row["folder"]], method, run in done)
        except _Unusable as error:
            problems += error.problems
    if problems:
        raise InputError(dict.fromkeys(problems))
    return list(runs.values())


def start_tables(pipeline: Pipeline, method: Method, instance: str) -> dict[str, bytes] | None:
    """The solution that a method starts from, if any. `{instance}` in its path stands for the name."""
    if "start" not in method.options:
        return None
    solution = read_solution(pipeline.folder / method.options["start"].replace("{instance}", instance))
    return {table: parquet_bytes(getattr(solution, table)) for table in ("placements", "deliveries")}


class _Unusable(InputError):
    """A fault of one instance. The other instances are still looked at."""


def _methods(pipeline: Pipeline, instance: str) -> Iterator[Method]:
    """The pipeline's methods. One with a `start` gets that solution's hash, so editing it gives a new run."""
    for method in pipeline.methods:
        start = _attempt(partial(start_tables, pipeline, method, instance), instance)
        if start is None:
            yield method
        else:
            rows = "".join(pl.read_parquet(data).write_csv() for data in start.values())
            yield Method(method.options | {"start_checksum": checksum(rows.encode())[:16]})


def _attempt(make: Callable[[], Any], name: str) -> Any:
    try:
        return make()
    except InputError as error:
        raise _Unusable(error.problems) from error
    except PprdrError as error:
        raise _Unusable(Problem(str(error), name)) from error


class _Shelf:
    """The dataset's instances: one for each fingerprint, under the name that it first came with."""

    def __init__(self, ledger: Ledger, lost: set[str], store: Store | None) -> None:
        self._store = store
        self._rows = {row["fingerprint"]: row for row in ledger.instances.iter_rows(named=True)}
        self._by_source = {row["source"]: row for row in self._rows.values()}
        self._taken = {row["folder"].casefold() for row in self._rows.values()}
        self.files = {
            folder: [ledger.locate(name) for name in names]
            for folder, names in files_by_folder(ledger.checksums).items()
            if folder not in lost
        }

    def generated(self, recipe: Recipe) -> dict[str, Any]:
        """The row of a generated instance. It is drawn only if the dataset lacks it, or it uses a topology.

        A topology's file may have changed since the instance was stored.
        """
        arguments = {"class": recipe.instance_class, "servers": recipe.servers, "seed": recipe.seed}
        network = {} if recipe.topology is None else {"topology": recipe.topology.name}
        source = f"pprdr {__version__} gen {json.dumps(arguments | network | recipe.changes)}"
        known = self._by_source.get(source)
        if known is not None and known["folder"] in self.files and not network:
            return known
        return self._add(_attempt(partial(from_recipe, recipe), recipe.name), source)

    def loaded(self, folder: Path, path: Path) -> dict[str, Any]:
        return self._add(_attempt(partial(read_instance, folder / path), str(path)), path.as_posix())

    def _add(self, instance: Instance, source: str) -> dict[str, Any]:
        if instance.fingerprint not in self._rows:
            self._rows[instance.fingerprint] = self._new_row(instance, source)
        row = self._rows[instance.fingerprint]
        if row["folder"] not in self.files:
            if instance.name != row["instance"]:
                instance = instance.replace(name=row["instance"])
            self.files[row["folder"]] = [] if self._store is None else self._store.add_instance(instance, row)
        return row

    def _new_row(self, instance: Instance, source: str) -> dict[str, Any]:
        name = instance.name
        folder = f"instances/{safe_name(instance.name)}"
        if folder.casefold() in self._taken:
            name, folder = (f"{text}-{instance.fingerprint[:8]}" for text in (name, folder))
        self._taken.add(folder.casefold())
        letter, seed = (instance.provenance.get(key) for key in ("class", "seed"))
        return {
            "instance": name,
            "folder": folder,
            "fingerprint": instance.fingerprint,
            "class": letter if isinstance(letter, str) and letter in CLASSES else None,
            "seed": seed if type(seed) is int and 0 <= seed < 2**63 else None,
            **{table: len(getattr(instance, table)) for table in _SIZES},
            "periods": instance.periods,
            "completion": instance.completion,
            "source": source,
            **features(instance),
        }
