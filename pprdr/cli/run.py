"""`pprdr run`."""

from __future__ import annotations

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pprdr.cli.options import Encoding, Json
from pprdr.cli.output import note, say, say_json
from pprdr.cli.progress import ProgressLine
from pprdr.model.text_table import aligned
from pprdr.model.wording import counted, duration

if TYPE_CHECKING:
    from pprdr.pipeline.dataset import Dataset
    from pprdr.pipeline.run import Schedule, Step

_BAR = 20
_FAILURES_SHOWN = 10


def run(
    pipeline: Annotated[
        str,
        typer.Argument(
            metavar="PIPELINE",
            help="A TOML file, or a built-in pipeline: quickstart, crosscheck, hardness or paper.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The dataset's folder. Default: datasets/NAME.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="The number of runs to do at the same time. Default: one for each core."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Send the runs to the Dask cluster whose scheduler has this address."
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Solve nothing. List the runs, and the most time that they can take."),
    ] = False,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Run a study from a TOML file, and save the results as a dataset.

    The file names instances and methods, and every method is run on every instance. A run that the dataset
    already holds is not done again, so the same command resumes after any stop.

    The exit code is 1 if a run failed or two methods contradict each other.

    Example:
      pprdr run quickstart --out demo
      pprdr run study.toml --dry-run
    """
    with ProgressLine("reading") as line:
        from pprdr.pipeline import run as library

        if dry_run:
            schedule = library.dry_run(pipeline, out, workers=workers, encoding=encoding)
        else:
            bar = _Bar(line)
            try:
                dataset = library.run_pipeline(
                    pipeline, out, workers=workers, scheduler=scheduler, encoding=encoding, progress=bar
                )
            except KeyboardInterrupt:
                note("Interrupted. The finished runs are kept, and the same command resumes.")
                raise
    if dry_run:
        _show_schedule(schedule, as_json)
    elif _show_dataset(dataset, bar.new_runs, as_json):
        raise typer.Exit(1)


class _Bar:
    """Turns a pipeline's steps into the label of the progress line."""

    def __init__(self, line: ProgressLine) -> None:
        self.new_runs = 0
        self._line = line
        self._stage = ""
        self._began = 0.0
        self._done = 0
        self._ends = 0.0

    def __call__(self, step: Step) -> None:
        now = time.monotonic()
        if step.stage != self._stage:
            self._stage = step.stage
            self._began = now
            self._done = 0
        if step.stage == "publishing":
            self._line.label = step.stage
            return
        if step.stage == "runs":
            self.new_runs = step.done
        if step.done > self._done:
            self._done = step.done
            self._ends = self._began + (now - self._began) * step.total / step.done
        full = _BAR * step.done // step.total
        self._line.label = (
            f"[{'#' * full}{'-' * (_BAR - full)}] {step.done:,}/{step.total:,} {step.stage}"
            + (f", {step.failed:,} failed" if step.failed else "")
            + (f", about {duration(max(1.0, self._ends - now), 2)} left" if step.done else "")
        )


def _show_schedule(schedule: Schedule, as_json: bool) -> None:
    runs = schedule.runs
    seconds = schedule.seconds
    limits = runs.filter(~runs["done"])["time_limit"]
    total = float(limits.sum()) if math.isfinite(seconds) else None
    if as_json:
        found = {"name": schedule.name, "path": str(schedule.path), "workers": schedule.workers}
        times = {"most_seconds": None if total is None else seconds, "total_time_limit": total}
        say_json(found | times | {"new": len(limits), "runs": runs.to_dicts()})
        return
    rows = [
        (instance, variant, seed, "none" if limit is None else f"{limit:g} s", "done" if done else "")
        for instance, variant, seed, limit, done in runs.drop("run", "method").iter_rows()
    ]
    say(aligned([("Instance", "Method", "Seed", "Time limit", ""), *rows], left=(0, 1, 4), header=True))
    say(f"\n{counted(len(runs), 'run')}, {len(limits):,} of them to do, into {schedule.path}")
    if total is None:
        say("Some have no time limit, so they can take any time.")
    elif len(limits):
        at_once = f"{schedule.workers} at a time"
        say(f"Their time limits add up to {duration(total, 2)}, or {duration(seconds, 2)} with {at_once}.")


def _show_dataset(dataset: Dataset, new_runs: int, as_json: bool) -> int:
    """Print the outcome, and return how many runs failed."""
    failed = dataset.runs.filter(status="failed").select("run", "instance", "variant", "error")
    for _, instance, variant, error in failed.head(_FAILURES_SHOWN).iter_rows():
        note(f"failed: {variant} on {instance}: {error}")
    if as_json:
        found = {"name": dataset.name, "path": str(dataset.path), "runs": len(dataset.runs), "new": new_runs}
        say_json(found | {"failed": failed.to_dicts(), "summary": dataset.summary().to_dicts()})
    else:
        runs = counted(len(dataset.runs), "run")
        say(f"{runs} ({new_runs:,} new, {len(failed):,} failed) in {dataset.path}")
        _show_summary(dataset)
    if len(failed):
        note(
            f"error: {counted(len(failed), 'run')} failed. The column `error` of runs.parquet says why, "
            "and the same command tries again."
        )
    return len(failed)


def _show_summary(dataset: Dataset) -> None:
    from pprdr.pipeline.summary import brief_rows

    summary = dataset.summary()
    rows = brief_rows(summary)
    gaps = dataset.runs["gap"].count()
    verified = int(summary["verified"].sum())
    if verified:
        say(f"Certificates verify {verified:,} of {counted(gaps, 'gap')}.")
    elif gaps:
        say("No gap is verified: the dataset has no certificates.")
    say()
    say(aligned(rows, left=range(1 + ("Method" in rows[0])), header=True))
    say()
    if summary["completion"].n_unique() > 1:
        say("* Requests may stay unfinished, so these costs do not compare with the others.")
    say(
        "Costs and gaps are means. A gap is cost minus bound, as a share of the cost. The gap above floor "
        "is a share of the cost minus the floor, which is the cost that no solution can avoid. The verified "
        "gap uses the bound that a certificate proves. summary.md has more columns."
    )
