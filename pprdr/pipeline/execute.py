"""One run, inside a worker: load the instance, solve or simulate, and check what will be stored."""

import copy
import math
import platform
from collections.abc import Callable
from contextlib import chdir, nullcontext
from dataclasses import asdict
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import polars as pl
from numba.core import event

from pprdr.model.certificate import checked_certificate
from pprdr.model.checker import check
from pprdr.model.errors import SolverError
from pprdr.model.instance import Instance
from pprdr.model.result import Progress, Result, refutes
from pprdr.model.solution import Solution
from pprdr.model.verifier import verified_bound
from pprdr.pipeline.manifest import CERTIFICATE_PARTITIONS, RUN_LABELS
from pprdr.pipeline.messages import Outcome, Phase, Task
from pprdr.pipeline.parquet import instance_from_files, parquet_bytes, parquet_frame
from pprdr.solvers.solve import solve


class _Compiling(event.Listener):
    """Tells the supervisor when Numba compiles, so that the wait is not taken for a hang."""

    def __init__(self, announce: Callable[[Phase], None]) -> None:
        self.announce = announce
        self._depth = 0

    def on_start(self, event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self.announce("compiling")

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.announce("solving")


def execute(task: Task, announce: Callable[[Phase], None]) -> Outcome:
    """Carry out a task. Its solution and its certificate are checked as they will be stored."""
    # A copy has no arrays yet, so every run pays for building them, as it would on its own.
    instance = copy.copy(_instance(task.fingerprint, tuple(task.instance_files.items())))
    method = _prepared(task, instance)
    announce("solving")
    with event.install_listener("numba:compile", _Compiling(announce)):
        result = method()
    announce("preparing")
    if result.stop_reason == "interrupted":
        raise SolverError("the worker was interrupted")
    tables = _tables(task, result)
    if result.objective is not None:
        _check_stored(task, instance, tables, result.objective)
    versions = {**result.versions, "platform": f"{platform.system()} {platform.machine()}"}
    values = _values(result) | {"verified_bound": _verified_bound(instance, tables, result.objective)}
    return Outcome(values, tables, versions)


@lru_cache(maxsize=1)
def _instance(fingerprint: str, named_files: tuple[tuple[str, bytes], ...]) -> Instance:
    """Load an instance. The last one is cached, since validating it takes longer than a small run."""
    instance = instance_from_files(dict(named_files))
    if instance.fingerprint != fingerprint:
        raise SolverError("the instance reached the worker with another fingerprint")
    return instance


def _prepared(task: Task, instance: Instance) -> Callable[[], Result]:
    """Return a function that does the run. Its modules are imported first, so that is not timed."""
    method = task.method
    if not method.is_policy:
        import_module(f"pprdr.solvers.{method.name}")
        options: dict[str, Any] = {**method.options, "time_limit": method.time_limit, "threads": task.threads}
        options.pop("start_checksum", None)
        options["start"] = None if task.start is None else _solution(task.start)
        return lambda: solve(instance, **options)
    from pprdr.solvers.online.simulate import simulate

    def simulated() -> Result:
        with chdir(task.policy_folder) if Path(task.policy_folder).is_dir() else nullcontext():
            return simulate(instance, method.name, seed=method.options["seed"], time_limit=method.time_limit)

    return simulated


def _tables(task: Task, result: Result) -> dict[str, bytes]:
    frames = {}
    if result.trace:
        frames["traces"] = pl.DataFrame(
            result.trace, dict.fromkeys(Progress._fields, pl.Float64), orient="row"
        )
    if result.solution is not None:
        frames |= {"placements": result.solution.placements, "deliveries": result.solution.deliveries}
    for key, frame in (result.certificate or {}).items():
        frames[CERTIFICATE_PARTITIONS[key]] = frame
    labels = dict(zip(RUN_LABELS, (task.run, task.instance, task.method.name), strict=True))
    columns = {name: pl.lit(label) for name, label in labels.items()}
    return {
        table: parquet_bytes(frame.with_columns(**columns).select(*labels, *frame.columns))
        for table, frame in frames.items()
    }


def _check_stored(task: Task, instance: Instance, tables: dict[str, bytes], objective: float) -> None:
    verdict = check(instance, _solution(tables), completion="optional" if task.method.is_policy else None)
    if not verdict.feasible or not math.isclose(verdict.objective, objective, rel_tol=1e-9):
        raise SolverError(f"the checker rejected a solution said to cost {objective!r}:\n{verdict}")


def _verified_bound(instance: Instance, tables: dict[str, bytes], objective: float | None) -> float | None:
    """The bound that the certificate among the tables proves, if there is one."""
    certificate = {
        key: parquet_frame(tables[table]).drop(RUN_LABELS)
        for key, table in CERTIFICATE_PARTITIONS.items()
        if table in tables
    }
    if not certificate:
        return None
    required = instance.completion == "required"
    bound = verified_bound(instance, checked_certificate(instance, certificate), required=required)
    if objective is not None and refutes(objective, bound):
        raise SolverError(f"a certificate proves a bound of {bound!r}, above a checked cost of {objective!r}")
    return bound


def _values(result: Result) -> dict[str, Any]:
    names = ("status", "stop_reason", "objective", "bound", "gap", "floor", "gap_above_floor")
    costs = {} if result.costs is None else asdict(result.costs)
    return {
        **{name: getattr(result, name) for name in (*names, "seconds", "unfinished_mb")},
        **{f"{part}_cost": cost for part, cost in costs.items()},
        "explanation": "\n".join(result.explanation) or None,
    }


def _solution(tables: dict[str, bytes]) -> Solution:
    return Solution(parquet_frame(tables["placements"]), parquet_frame(tables["deliveries"]))
