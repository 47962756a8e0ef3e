"""A dataset's layout, and the manifest that vouches for its files."""

import hashlib
from pathlib import Path, PurePosixPath
from typing import Any

from pprdr.formats.documents import read_json
from pprdr.model.columns import CERTIFICATE_TABLES
from pprdr.model.errors import InputError, Problem

DATASET_FORMAT = 3
"""Format 2 lacks certificates, `verified_bound` and the features. Format 1 also lacks the floor."""
KIND = "pprdr dataset"
MANIFEST = "manifest.json"
WORK = ".pprdr"
"""The hidden folder with the lock, and with the work that is finished but not yet published."""
PARTITIONS = ("placements", "deliveries", "traces")
"""The tables that every dataset has. Each is a folder with a file for each run."""
CERTIFICATES = "certificates"
CERTIFICATE_PARTITIONS = {key: f"{CERTIFICATES}/{key}" for key in CERTIFICATE_TABLES}
"""The folder of each table of a certificate. A run has a file only for the tables that it has."""
RUN_TABLES = (*PARTITIONS, *CERTIFICATE_PARTITIONS.values())
RUN_LABELS = ("run", "instance", "method")
"""The columns that each of a run's tables starts with."""
FOLDERS = ("instances", *PARTITIONS, CERTIFICATES)
TOP_FILES = ("runs.parquet", "instances.parquet", "summary.md", "summary.tex")

_FIELDS = {"name": str, "pipelines": list, "environments": dict, "checksums": dict}


def partition_file(table: str, run: str) -> str:
    """Where a run's part of a table lies, relative to the dataset."""
    return f"{table}/{run}.parquet"


def checksum(data: bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def is_ours(name: Any) -> bool:
    """Whether a dataset may have a file of this name. No such name leads out of the folder."""
    if not isinstance(name, str) or any(sign in name for sign in "\\:\0"):
        return False
    parts = name.split("/")
    inside = parts[0] in FOLDERS and len(parts) > 1 and not {"", ".", ".."} & {*parts}
    return name in TOP_FILES or inside


def files_present(folder: Path) -> set[str]:
    """The files that lie where a dataset keeps its instances and partitions, hidden ones apart."""
    files = (file for name in FOLDERS for file in (folder / name).rglob("[!.]*") if file.is_file())
    return {file.relative_to(folder).as_posix() for file in files}


def files_by_folder(names: Any) -> dict[str, list[str]]:
    """The files of each instance, by its folder."""
    folders: dict[str, list[str]] = {}
    for name in names:
        if name.startswith("instances/"):
            folders.setdefault(str(PurePosixPath(name).parent), []).append(name)
    return folders


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a dataset in a format that this version knows."""
    file = folder / MANIFEST

    def refusal(cause: str) -> InputError:
        return InputError(Problem(cause, str(file)))

    if not file.is_file():
        if (folder / WORK).is_dir():
            raise refusal("is missing, since the pipeline has not finished. Run it again to resume.")
        raise refusal("is missing, so this is not a dataset. `pprdr run` makes one.")
    manifest = read_json(file)
    if not isinstance(manifest, dict) or manifest.get("kind") != KIND:
        raise refusal("is not the manifest of a pprdr dataset")
    if manifest.get("format") not in range(1, DATASET_FORMAT + 1):
        raise refusal(
            f"has format {manifest.get('format')!r}, and this pprdr reads up to {DATASET_FORMAT}. Upgrade."
        )
    for key, kind in _FIELDS.items():
        if not isinstance(manifest.get(key), kind):
            raise refusal(f"is damaged: {key} is missing or of the wrong type")
    for name in manifest["checksums"]:
        if not is_ours(name):
            raise refusal(f"is damaged: {name!r} cannot be a file of a dataset")
    return manifest
