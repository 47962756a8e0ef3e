"""Merge the journal into the dataset, in two steps that survive a kill or a full disk at any moment.

First, the new tables are written beside the staged files, and the new manifest last. The dataset is untouched
so far. Second, the files are moved into place. If that is cut short, the next pipeline in the folder finishes
it.
"""

import json
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.atomic import atomic_file, set_aside
from pprdr.formats.checksums import file_checksum
from pprdr.model.features import features
from pprdr.model.result import library_versions
from pprdr.pipeline.contradictions import contradictions
from pprdr.pipeline.ledger import JOURNAL, STAGED, Ledger
from pprdr.pipeline.manifest import (
    CERTIFICATE_PARTITIONS,
    DATASET_FORMAT,
    KIND,
    MANIFEST,
    PARTITIONS,
    checksum,
    files_by_folder,
    files_present,
    partition_file,
    read_manifest,
)
from pprdr.pipeline.parquet import instance_from_files, parquet_bytes
from pprdr.pipeline.schemas import SCHEMAS, column_types
from pprdr.pipeline.store import writing
from pprdr.pipeline.summary import latex, markdown, summarise, variants

_ANSWER = (
    *("stop_reason", "objective", "bound", "gap", "floor", "gap_above_floor", "unfinished_mb", "explanation"),
    *("delivery_cost", "backlog_cost", "copy_cost", "hold_cost", "verified_bound"),
)


def publish(folder: Path, name: str, named: Collection[str], inputs: Collection[Path]) -> list[str]:
    """Publish what has finished, and return the contradictions found.

    A refuted run is kept as a failed one. Failed runs that the pipeline has not `named` are dropped.
    `inputs` are as for `finish_publishing`.
    """
    ledger = Ledger(folder)
    lost_folders, lost_runs = ledger.damaged()
    instances = _with_features(ledger.instances.filter(~pl.col("folder").is_in(lost_folders)), ledger)
    wanted = (pl.col("status") != "failed") | pl.col("run").is_in(named)
    whole = ~pl.col("run").is_in(lost_runs) & pl.col("fingerprint").is_in(instances["fingerprint"].to_list())
    runs = ledger.runs.filter(wanted & whole)
    refuted = contradictions(runs)
    runs = _labelled(_failed(runs, refuted))
    checksums = _checksums(ledger, instances, runs)
    with writing(folder):
        _drop_unvouched(folder / STAGED, ledger)
        for file, data in _tables(instances, runs, checksums).items():
            with atomic_file(folder / STAGED / file, None) as draft:
                draft.write_bytes(data)
            checksums[file] = checksum(data)
        with atomic_file(folder / STAGED / MANIFEST, None) as draft, draft.open("w", encoding="ascii") as out:
            json.dump(_manifest(name, ledger, instances, runs, checksums), out, indent=1)
    del ledger, checksums
    finish_publishing(folder, inputs)
    return list(refuted.values())


def finish_publishing(folder: Path, inputs: Collection[Path]) -> None:
    """Move a staged publication into place, if there is one. This can be repeated from any point.

    `inputs` are the instances that the pipeline reads, which must stay where it finds them.
    """
    staged = folder / STAGED
    if not (staged / MANIFEST).exists():
        return
    names = read_manifest(staged)["checksums"]
    with writing(folder):
        _make_room(folder, names, inputs)
        for name in names:
            if (staged / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (staged / name).replace(folder / name)
        (folder / JOURNAL).unlink(missing_ok=True)
        (staged / MANIFEST).replace(folder / MANIFEST)
    shutil.rmtree(staged, ignore_errors=True)


def _make_room(folder: Path, new: Mapping[str, str], inputs: Collection[Path]) -> None:
    """Remove the dataset's files that the `new` manifest does not name.

    Copies of them are set aside first, with those of any edited files that are about to be replaced.
    """
    old = read_manifest(folder)["checksums"] if (folder / MANIFEST).exists() else {}
    homes = {(folder / name).parent for name in new}
    spared = {path.resolve() for path in inputs} - {home.resolve() for home in homes}
    strays = [
        name
        for name in files_present(folder) - new.keys()
        if spared.isdisjoint(((file := (folder / name).resolve()), file.parent))
    ]
    edited = [
        name
        for name in new
        if (folder / STAGED / name).exists()
        and file_checksum(folder / name) not in (None, old.get(name), new[name])
    ]
    if kept := {*strays, *edited} - {partition_file(table, "empty") for table in PARTITIONS}:
        set_aside(folder, kept, "that was changed, or is no part of the dataset")
    for name in strays:
        (folder / name).unlink()
    for home in sorted({(folder / name).parent for name in strays} - homes, reverse=True):
        with suppress(OSError):
            home.rmdir()


def _with_features(instances: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Fill in the features of instances that came with a dataset of format 1 or 2."""
    lacking = instances.filter(pl.col("disk_ratio").is_null())
    if lacking.is_empty():
        return instances
    by_folder = files_by_folder(ledger.checksums)
    rows = []
    for row in lacking.iter_rows(named=True):
        files = map(ledger.locate, by_folder[row["folder"]])
        rows.append(row | features(instance_from_files({file.name: file.read_bytes() for file in files})))
    return instances.update(pl.DataFrame(rows, schema=instances.schema), on="fingerprint")


def _failed(runs: pl.DataFrame, errors: dict[str, str]) -> pl.DataFrame:
    refuted = pl.col("run").is_in(list(errors))
    return runs.with_columns(
        pl.when(~refuted).then(pl.col(_ANSWER)),
        status=pl.when(refuted).then(pl.lit("failed")).otherwise("status"),
        error=pl.coalesce(
            pl.col("run").replace_strict(errors, default=None, return_dtype=pl.String), "error"
        ),
    )


def _labelled(runs: pl.DataFrame) -> pl.DataFrame:
    labels = variants(runs["options"].unique())
    runs = runs.with_columns(variant=pl.col("options").replace(labels))
    return runs.sort("class", "servers", "instance", "variant", "seed", "run", nulls_last=True)


def _checksums(ledger: Ledger, instances: pl.DataFrame, runs: pl.DataFrame) -> dict[str, str]:
    """The checksums of the files that belong to these instances and runs."""
    by_folder = files_by_folder(ledger.checksums)
    names = [name for folder in instances["folder"] for name in by_folder[folder]]
    for table in PARTITIONS:
        having = pl.col("status") != "failed" if table == "traces" else pl.col("objective").is_not_null()
        names += (partition_file(table, run) for run in runs.filter(having)["run"])
    certified = runs.drop_nulls("verified_bound")["run"]
    names += (partition_file(table, run) for run in certified for table in CERTIFICATE_PARTITIONS.values())
    return {name: ledger.checksums[name] for name in names if name in ledger.checksums}


def _tables(instances: pl.DataFrame, runs: pl.DataFrame, checksums: dict[str, str]) -> dict[str, bytes]:
    """The bytes of the dataset's top-level files, by name.

    A folder such as `placements` that no run has a file in gets one with no rows, so Polars can always scan
    it.
    """
    summary = summarise(runs, instances)
    empty = [table for table in PARTITIONS if not any(name.startswith(f"{table}/") for name in checksums)]
    return {
        "runs.parquet": parquet_bytes(SCHEMAS["runs"].validate(runs)),
        "instances.parquet": parquet_bytes(SCHEMAS["instances"].validate(instances)),
        "summary.md": markdown(summary).encode(),
        "summary.tex": latex(summary).encode(),
        **{partition_file(t, "empty"): parquet_bytes(pl.DataFrame(schema=column_types(t))) for t in empty},
    }


def _drop_unvouched(staged: Path, ledger: Ledger) -> None:
    """Delete staged files that the journal does not name, so that they cannot replace published ones."""
    for name in ledger.checksums.keys() - ledger.staged:
        (staged / name).unlink(missing_ok=True)


def _manifest(
    name: str, ledger: Ledger, instances: pl.DataFrame, runs: pl.DataFrame, checksums: dict[str, str]
) -> dict[str, Any]:
    used = runs["environment"].drop_nulls().unique().sort()
    return {
        "kind": KIND,
        "format": DATASET_FORMAT,
        "name": name,
        **totals(instances, runs),
        "versions": library_versions(),
        "environments": {key: ledger.environments[key] for key in used},
        "pipelines": ledger.pipelines,
        "checksums": checksums,
    }


def totals(instances: pl.DataFrame, runs: pl.DataFrame) -> dict[str, Any]:
    """The part of the manifest that follows from the two tables."""
    return {
        "instances": len(instances),
        "runs": len(runs),
        "seeds": {
            "instances": instances["seed"].drop_nulls().unique().sort().to_list(),
            "methods": runs["seed"].unique().sort().to_list(),
        },
    }
