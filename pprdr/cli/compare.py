"""`pprdr compare`."""

from functools import partial
from pathlib import Path
from typing import Annotated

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
    Threads,
    TimeLimit,
)
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import exit_code, finish_study


def compare(
    instance: InstancePath,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help=(
                "The policies to run: built-in names, or your own as module:Class. "
                "The option can be repeated. Default: all built-in policies."
            ),
        ),
    ] = None,
    time_limit: TimeLimit = 60,
    gap: Gap = 1e-3,
    seed: Seed = 0,
    threads: Threads = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save each method's solution in DIR/METHOD. Default: save nothing."),
    ] = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Compare online policies with the solver's solution and bound, in one table.

    A policy knows only the past, and the solver knows every request in advance. Every method may leave
    requests unfinished, and then pays for their backlog. --time-limit, --gap and --threads apply only to the
    solver.

    This is the paper's period model. A request for a content that its server lacks pays for a delivery from
    another server, and a new replica pays for its copy as well. For real caches, use pprdr replay.

    Example:
      pprdr compare 50D --policy lru,predictive
    """
    names = [name.strip() for given in policy for name in given.split(",")] if policy else None
    with ProgressLine("reading") as progress:
        from pprdr.analysis.compare import compare as compare_policies
        from pprdr.analysis.compare import method_names
        from pprdr.formats.atomic import safe_name
        from pprdr.formats.instances import read_instance
        from pprdr.formats.solutions import guard_result, write_result

        problem = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folders = {} if out is None else {name: out / safe_name(name) for name in method_names(names)}
        for folder in folders.values():
            guard_result(folder)
        comparison = compare_policies(
            problem,
            names,
            progress=partial(setattr, progress, "label"),
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
        )

    def save() -> str:
        for name in folders.keys() & comparison.results.keys():
            write_result(comparison.results[name], folders[name], format=format)
        return f"Saved the solutions in {out}"

    code = exit_code([*comparison.results.values()][-1])
    finish_study(comparison, save if out else None, as_json=as_json, notes=comparison.notes, code=code)
