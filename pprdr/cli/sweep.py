"""`pprdr sweep`."""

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
from pprdr.model.errors import OptionError
from pprdr.model.units import read_fraction


def sweep(
    instance: InstancePath,
    disk: Annotated[
        str | None,
        typer.Option(metavar="FACTORS", help="The factors by which to multiply every disk, such as 0.5,1,2."),
    ] = None,
    bandwidth: Annotated[
        str | None,
        typer.Option(
            metavar="FACTORS",
            help="The factors by which to multiply every bandwidth. Give either this or --disk.",
        ),
    ] = None,
    time_limit: TimeLimit = 60,
    gap: Gap = 1e-3,
    seed: Seed = 0,
    threads: Threads = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write. Default: a folder under ./sweeps/."),
    ] = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Show how cost changes with more or less disk or bandwidth.

    The instance is solved once for each factor, and --time-limit and --gap apply to each solve. The exit
    code is 0 if any factor has a solution, 3 if all are infeasible, and 4 if the time ran out first.

    Example:
      pprdr sweep 50D --disk 0.5,1,2
    """
    with ProgressLine("reading") as progress:
        from pprdr.analysis.sweep import chosen_factors, guard_sweep, write_sweep
        from pprdr.analysis.sweep import sweep as sweep_capacity
        from pprdr.formats.atomic import safe_name
        from pprdr.formats.instances import read_instance

        disks = _factors("--disk", disk)
        bandwidths = _factors("--bandwidth", bandwidth)
        resource, factors = chosen_factors(disks, bandwidths)
        problem = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folder = out or Path("sweeps", safe_name(f"{problem.name}-{resource}"))
        guard_sweep(folder, resource, factors)
        swept = sweep_capacity(
            problem,
            disk=disks,
            bandwidth=bandwidths,
            progress=partial(setattr, progress, "label"),
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
        )

    def save() -> str:
        write_sweep(swept, problem, folder, format=format)
        return f"Saved the sweep in {folder}. Its sweep.csv also has the parts of each cost."

    finish_study(swept, save, as_json=as_json, code=exit_code(swept.results[-1]))


def _factors(flag: str, text: str | None) -> list[float] | None:
    """The factors in an option's text. A percentage is a factor too: 50% is 0.5."""
    if text is None:
        return None
    try:
        return [read_fraction(word) for word in text.split(",")]
    except ValueError:
        raise OptionError(
            f"{flag} takes factors on the instance's own capacity, such as 0.5,1,2, and not {text!r}"
        ) from None
