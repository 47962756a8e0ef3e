"""Check some runs of a dataset again from their files: the instance, the solutions and the certificates."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import polars as pl
from pandera.errors import SchemaErrors

from pprdr.model.certificate import checked_certificate
from pprdr.model.checker import check
from pprdr.model.errors import InputError, Problem
from pprdr.model.features import features
from pprdr.model.floor import floor
from pprdr.model.instance import Instance
from pprdr.model.result import OPTIMAL_GAP, gap_above_floor, relative_gap
from pprdr.model.solution import Solution
from pprdr.model.verifier import verified_bound
from pprdr.pipeline.dataset import read_part, stored_instance
from pprdr.pipeline.manifest import CERTIFICATE_PARTITIONS, RUN_LABELS, RUN_TABLES, partition_file
from pprdr.pipeline.method import SOLVERS, run_id
from pprdr.pipeline.schemas import SCHEMAS

Row = dict[str, Any]
_LISTED = 10
_SAME = 1e-9
_SAME_ON_ANY_MACHINE = 1e-7
"""The relative tolerance for features, which are rounded, and for bounds, which come from long sums."""


@dataclass(frozen=True)
class Batch:
    """Runs on one instance, with all that is needed to check them without the manifest.

    `instance` and `runs` are rows of the dataset's two tables. A run also has its number, as `row`.
    `files` names the files that these runs have. `has_features` is false for a dataset of format 1 or 2.
    """

    dataset: Path
    instance: Row
    runs: list[Row]
    files: frozenset[str]
    has_features: bool

    @property
    def runs_file(self) -> str:
        return str(self.dataset / "runs.parquet")


def recheck(batch: Batch) -> list[Problem]:
    """All that is wrong with a batch. One run's tables are held at a time."""
    try:
        instance = stored_instance(batch.dataset, batch.instance["folder"])
    except InputError as error:
        return list(error.problems)
    facts = _facts(instance)
    instances_file = str(batch.dataset / "instances.parquet")
    problems = list(_differences(batch.instance, facts, instances_file))
    if batch.has_features:
        problems += _differences(batch.instance, features(instance), instances_file, _SAME_ON_ANY_MACHINE)
    for run in batch.runs:
        problems += _differences(run, facts | _implied(run, instance), batch.runs_file)
        try:
            tables = _tables(batch, run)
            problems += _solution_problems(instance, run, tables, batch.runs_file)
            problems += _certificate_problems(instance, run, tables, batch.runs_file)
        except InputError as error:
            problems += error.problems
    return problems


def conforming(frame: pl.DataFrame, file: Path, table: str) -> pl.DataFrame:
    """The frame, if it keeps to the schema of a dataset's table. If not, an `InputError`."""
    try:
        return SCHEMAS[table].validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases.head(_LISTED).iter_rows(named=True)
        raise InputError(
            Problem(
                f"breaks the schema: {case['check']}", str(file), None, case["column"], case["failure_case"]
            )
            for case in cases
        ) from errors


def _facts(instance: Instance) -> Row:
    sizes = {table: len(getattr(instance, table)) for table in ("servers", "contents", "requests")}
    settings = {name: getattr(instance, name) for name in ("fingerprint", "periods", "completion")}
    return sizes | settings


def _implied(run: Row, instance: Instance) -> Row:
    """The columns of a run that follow from its other columns."""
    gap = relative_gap(run["objective"], run["bound"])
    implied = {"run": run_id(instance.fingerprint, run["options"]), "gap": gap}
    implied["gap_above_floor"] = gap_above_floor(run["objective"], run["bound"], run["floor"])
    if run["floor"] is not None:
        implied["floor"] = floor(instance.arrays, run["completion"])
    if run["objective"] is not None:
        implied["status"] = "optimal" if gap is not None and gap <= OPTIMAL_GAP else "feasible"
    elif run["status"] in ("optimal", "feasible"):
        implied["status"] = "unknown"
    if run["method"] not in SOLVERS:
        implied |= {"completion": "optional", "bound": None}
    try:
        options = json.loads(run["options"])
        return implied | {"method": options["method"], "seed": options["seed"]}
    except (ValueError, KeyError, TypeError):
        return implied | {"options": "a JSON object with method and seed"}


def _tables(batch: Batch, run: Row) -> dict[str, pl.DataFrame]:
    """The tables that are stored for a run, without the columns that name the run."""
    tables = {}
    for table in RUN_TABLES:
        if (name := partition_file(table, run["run"])) not in batch.files:
            continue
        file = batch.dataset / name
        frame = read_part(file)
        if table in SCHEMAS:  # A certificate's tables are held against the instance instead.
            frame = conforming(frame, file, table)
        if mislabelled := [column for column in RUN_LABELS if not _holds_only(frame, column, run[column])]:
            raise InputError(
                Problem(f"should be {run[column]!r}", str(file), column=column) for column in mislabelled
            )
        tables[table] = frame.drop(RUN_LABELS)
    return tables


def _holds_only(frame: pl.DataFrame, column: str, text: str) -> bool:
    return frame.schema.get(column) == pl.String and frame[column].eq_missing(text).all()


def _solution_problems(
    instance: Instance, run: Row, tables: Mapping[str, pl.DataFrame], file: str
) -> Iterator[Problem]:
    solved = run["objective"] is not None
    if any((table in tables) != solved for table in ("placements", "deliveries")):
        yield Problem(
            "a run has an objective exactly if its solution is stored", file, run["row"], "objective"
        )
    elif solved:
        solution = Solution(tables["placements"], tables["deliveries"])
        verdict = check(instance, solution, completion=run["completion"])
        if not verdict.feasible:
            yield Problem(f"the solution of run {run['run']} fails the checker:\n{verdict}", file, run["row"])
        costs = {f"{part}_cost": cost for part, cost in asdict(verdict.costs).items()}
        found = costs | {"objective": verdict.objective, "unfinished_mb": verdict.unfinished_mb}
        yield from _differences(run, found, file)


def _certificate_problems(
    instance: Instance, run: Row, tables: Mapping[str, pl.DataFrame], file: str
) -> Iterator[Problem]:
    certificate = {key: tables[table] for key, table in CERTIFICATE_PARTITIONS.items() if table in tables}
    if bool(certificate) != (run["verified_bound"] is not None):
        cause = "a run has a verified bound exactly if its certificate is stored"
        yield Problem(cause, file, run["row"], "verified_bound")
    elif certificate:
        try:
            certificate = dict(checked_certificate(instance, certificate))
        except InputError as error:
            cause = f"the certificate of run {run['run']} does not fit its instance:\n{error}"
            yield Problem(cause, file, run["row"])
            return
        bound = verified_bound(instance, certificate, required=instance.completion == "required")
        yield from _differences(run, {"verified_bound": bound}, file, _SAME_ON_ANY_MACHINE)


def _differences(row: Row, expected: Row, file: str, tolerance: float = _SAME) -> Iterator[Problem]:
    for column, value in expected.items():
        stated = row[column]
        if isinstance(value, float) and isinstance(stated, float):
            if math.isclose(value, stated, rel_tol=tolerance, abs_tol=1e-9):
                continue
        elif value == stated:
            continue
        yield Problem(f"should be {value!r} for {row['instance']}", file, row.get("row"), column, str(stated))
