"""`pprdr validate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pprdr.cli.options import Decimal, Delimiter, Encoding, Json
from pprdr.cli.output import note, say, say_json
from pprdr.cli.progress import ProgressLine
from pprdr.model.errors import InfeasibleError, InputError

Paths = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="PATH",
        help="Instances, datasets, sweeps, replays, plans, or folders to search. Default: ./instances.",
        show_default=False,
    ),
]


def validate(
    paths: Paths = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="The number of processes that check a dataset. Default: up to one for each core.",
        ),
    ] = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """List the faults of instances, datasets or saved results.

    For an instance, it also prints the fingerprint and the features that make it hard, such as the peak load.
    For a dataset, it checks every solution again, and recomputes a bound from every certificate.

    The exit code is 1 if anything is invalid. It is 3 if a quick test shows that an instance has no solution.

    Example:
      pprdr validate
      pprdr validate datasets/study
      pprdr validate my-cdn books/*.xlsx --decimal comma
    """
    from pprdr.tasks import validate as task

    if not paths and not Path("instances").is_dir():
        raise InputError("there is no folder ./instances. Give a PATH, or make an instance with pprdr gen.")
    results = []
    for path in [found for given in paths or [Path("instances")] for found in task.find_instances(given)]:
        with ProgressLine(f"reading {path}") as line:
            result = task.validate(
                path,
                encoding=encoding,
                delimiter=delimiter,
                decimal=decimal,
                workers=workers,
                progress=partial(_show_progress, line),
            )
        results.append(result)
        if not as_json:
            say(result)
    statuses = [result.status for result in results]
    if as_json:
        say_json([result.to_dict() for result in results])
    if len(results) > 1:
        note(", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)))
    if "invalid" in statuses:
        raise typer.Exit(InputError.exit_code)
    if "infeasible" in statuses:
        raise typer.Exit(InfeasibleError.exit_code)


def _show_progress(line: ProgressLine, done: int, total: int) -> None:
    line.bar(f"{done:,} of {total:,} runs checked", done / max(total, 1))
