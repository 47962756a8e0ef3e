"""`pprdr check`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import InstancePath, Json
from pprdr.cli.output import number, say, say_json, table
from pprdr.cli.reading_options import Decimal, Delimiter, Encoding

Completion = Annotated[
    Literal["required", "optional"] | None,
    typer.Option(
        "--completion",
        help="Whether requests must finish. Default: as the instance says, but optional for a simulation.",
    ),
]


def check(
    instance: InstancePath,
    solution: Annotated[
        Path, typer.Argument(metavar="SOLUTION", help="A folder with placements and deliveries.")
    ],
    completion: Completion = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Recompute a solution's feasibility and cost from its tables.

    Names each broken rule and where, and then exits 1.

    Example:
      pprdr check 50D plan
    """
    from pprdr.formats.instances import read_instance
    from pprdr.tasks.check import check as check_solution

    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    verdict = check_solution(read_instance(instance, **reading), solution, completion=completion, **reading)
    if as_json:
        say_json({"feasible": verdict.feasible, "objective": verdict.objective, **asdict(verdict)})
    elif verdict.feasible:
        parts = [(f"  {part}", number(cost)) for part, cost in asdict(verdict.costs).items()]
        unfinished = [("unfinished MB", number(verdict.unfinished_mb))] if verdict.unfinished_mb else []
        say(f"{solution}: feasible\n{table([('cost', number(verdict.objective)), *parts, *unfinished])}")
    else:
        say("\n  ".join([f"{solution}: not feasible", *map(str, verdict.violations)]))
    raise typer.Exit(0 if verdict.feasible else 1)
