"""What a pipeline and its workers send each other. Nothing in here names a file, so no disk is shared."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pprdr.pipeline.method import Method

Phase = Literal["preparing", "solving", "compiling"]
"""What a worker is doing. It announces each change, since each phase has its own deadline."""


@dataclass(frozen=True)
class Limits:
    """What every run of a pipeline gets. `threads` is the most that any of them uses."""

    threads: int
    grace_seconds: float
    memory_mb: float | None


@dataclass(frozen=True)
class Task:
    """One run. `instance_files` and `start` are the bytes of files, by file name and by table.

    `policy_folder` is where a user's policy is looked for first, on a machine that has that folder.
    """

    run: str
    instance: str
    fingerprint: str
    method: Method
    threads: int
    limits: Limits
    policy_folder: str
    instance_files: dict[str, bytes] = field(repr=False)
    start: dict[str, bytes] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Outcome:
    """What a run gave. `values` are cells of its row, and `tables` has its Parquet files' bytes by table."""

    values: dict[str, Any]
    tables: dict[str, bytes] = field(default_factory=dict, repr=False)
    versions: dict[str, str] | None = None


def failure(error: str) -> Outcome:
    """The outcome of a run that gave no answer."""
    return Outcome({"status": "failed", "error": error})
