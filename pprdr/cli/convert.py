"""`pprdr convert`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import Decimal, Delimiter, Encoding, Format, Json
from pprdr.cli.output import say, say_json


def convert(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="An instance in any format, or a solution.")
    ],
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="A folder, or a .json, .zip, .xlsx, .mps or .lp file.")
    ],
    format: Format = "csv",
    formulation: Annotated[
        Literal["compact", "printed"],
        typer.Option(
            "--formulation",
            help="The MILP in a .mps or .lp file. printed is the paper's, and compact is smaller.",
        ),
    ] = "compact",
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Write an instance or a solution in another format.

    No value changes, so an instance keeps its fingerprint. A solution converts to a folder only. A .mps or
    .lp file holds the instance as one MILP, for CPLEX, Gurobi or any other solver.

    Example:
      pprdr convert 50D 50D.xlsx
      pprdr convert 50D.xlsx 50D-parquet --format parquet
      pprdr convert 10A 10A.mps
    """
    from pprdr.model.instance import Instance
    from pprdr.tasks import convert as task

    converted = task.convert(
        source,
        target,
        format=format,
        formulation=formulation,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
    )
    fingerprint = converted.fingerprint if isinstance(converted, Instance) else None
    if as_json:
        kind = "instance" if fingerprint else "solution"
        say_json({"source": str(source), "target": str(target), "kind": kind, "fingerprint": fingerprint})
    else:
        say(f"Wrote {target}" + (f"\n  fingerprint {fingerprint}" if fingerprint else ""))
