"""`pprdr solve`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pprdr.cli.options import (
    Decimal,
    Delimiter,
    Encoding,
    Format,
    Gap,
    InstancePath,
    Json,
    Seed,
    SolutionOut,
    Threads,
    TimeLimit,
)
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import finish, solution_folder

_FD = "Options of --method fd"
_SEA = "Options of --method sea"


def solve(
    instance: InstancePath,
    method: Annotated[
        Literal["lagrange", "fd", "sea"],
        typer.Option(
            help=(
                "lagrange is Lagrangian relaxation, and suits any size. fd solves the problem as one MILP, "
                "and sea is the paper's enumeration. Those two suit small instances."
            )
        ),
    ] = "lagrange",
    time_limit: TimeLimit = 60,
    gap: Gap = 1e-4,
    seed: Seed = 0,
    threads: Threads = None,
    iterations: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=(
                "Stop after N iterations of lagrange, or N nodes of fd or sea. Unlike a time limit, "
                "this gives the same result on every run."
            ),
        ),
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(
            metavar="SOLUTION", help="The folder of a saved solution, from which the search begins."
        ),
    ] = None,
    solver: Annotated[
        Literal["scip", "highs", "ecos"],
        typer.Option(help="The MILP solver. ecos works only with --relax.", rich_help_panel=_FD),
    ] = "scip",
    formulation: Annotated[
        Literal["compact", "printed"],
        typer.Option(
            help="printed is the MILP as the paper prints it. compact is smaller, and has the same optimum.",
            rich_help_panel=_FD,
        ),
    ] = "compact",
    relax: Annotated[
        bool,
        typer.Option(
            "--relax",
            help="Solve only the LP relaxation. That gives a bound and no solution.",
            rich_help_panel=_FD,
        ),
    ] = False,
    backend: Annotated[
        Literal["auto", "networkx", "compiled"],
        typer.Option(
            help="The solver of the minimum-cost flows. auto chooses by the instance's size.",
            rich_help_panel=_SEA,
        ),
    ] = "auto",
    lagrangian: Annotated[
        bool,
        typer.Option(
            "--lagrangian",
            help="Run lagrange first, and go on from its solution and bound.",
            rich_help_panel=_SEA,
        ),
    ] = False,
    certificate: Annotated[
        bool,
        typer.Option(
            "--certificate",
            help="Also save the Lagrange multipliers, so that pprdr check can verify a bound.",
        ),
    ] = False,
    out: SolutionOut = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Choose which servers hold each content, and which serve each request.

    The command saves the cheapest solution that it finds. It also proves a bound, which is a cost that no
    solution can go below. It stops at --gap or at --time-limit, whichever comes first. Ctrl-C stops it early,
    and saves the best solution so far.

    The exit code is 0 if there is a solution. It is 3 if the instance is proven to have none, and 4 if a
    limit was reached before any was found. It is 130 after Ctrl-C, and 143 after SIGTERM.

    Example:
      pprdr solve 50D --time-limit 30 --gap 0.001 --out best
    """
    from pprdr.solvers.options import Options

    options: dict[str, Any] = {
        "method": method,
        "time_limit": time_limit,
        "gap": gap,
        "seed": seed,
        "threads": threads,
        "iterations": iterations,
        "solver": solver,
        "formulation": formulation,
        "relax": relax,
        "backend": backend,
        "lagrangian": lagrangian,
    }
    Options(**options)  # A bad option is refused before anything is read.
    with ProgressLine("reading") as progress:
        from pprdr.formats.instances import read_instance
        from pprdr.formats.solutions import read_solution
        from pprdr.solvers.solve import solve as solve_instance

        problem = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folder = solution_folder(out, problem.name, method)
        warm = (
            None
            if start is None
            else read_solution(start, encoding=encoding, delimiter=delimiter, decimal=decimal)
        )
        progress.label = method
        result = solve_instance(problem, start=warm, progress=progress, certificate=certificate, **options)
    finish(result, folder, format=format, as_json=as_json)
