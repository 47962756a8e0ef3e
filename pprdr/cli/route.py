"""`pprdr route`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import (
    Decimal,
    Delimiter,
    Encoding,
    Format,
    InstancePath,
    Json,
    OptionalTimeLimit,
    SolutionOut,
    Threads,
)
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import finish, solution_folder


def route(
    instance: InstancePath,
    placements: Annotated[
        Path,
        typer.Argument(
            metavar="PLACEMENTS",
            help="A table with the columns period, server and content, or a solution's folder.",
        ),
    ],
    backend: Annotated[
        Literal["compiled", "networkx"],
        typer.Option(
            help="The solver of the minimum-cost flows. networkx is exact in integers, and far slower."
        ),
    ] = "compiled",
    one_period: Annotated[
        bool,
        typer.Option(
            "--one-period", help="Route each period by itself, as in the paper. This can cost more."
        ),
    ] = False,
    time_limit: OptionalTimeLimit = None,
    threads: Threads = None,
    out: SolutionOut = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Find the cheapest way to serve the requests from given replicas.

    Other placements may cost less, so the status is at best feasible. If no routing from these replicas
    finishes every request, the shortage is explained and the exit code is 3.

    Example:
      pprdr route 50D best/placements.csv --out routed
    """
    with ProgressLine("reading") as progress:
        from pprdr.formats.instances import read_instance
        from pprdr.formats.solutions import read_placements
        from pprdr.formats.tables import Reading
        from pprdr.solvers.route import route as route_requests

        problem = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folder = solution_folder(out, problem.name, "route")
        table = read_placements(
            placements, problem, Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
        )
        progress.label = "routing"
        result = route_requests(
            problem, table, backend=backend, one_period=one_period, time_limit=time_limit, threads=threads
        )
    finish(result, folder, format=format, as_json=as_json)
