"""`pprdr report`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import Decimal, Delimiter, Encoding, Json
from pprdr.cli.output import say, say_json, warn
from pprdr.cli.progress import ProgressLine


def report(
    source: Annotated[
        Path,
        typer.Argument(metavar="SOURCE", help="An instance, dataset, sweep, replay or plan."),
    ],
    solutions: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SOLUTION", help="Solutions of the instance SOURCE, or a folder of them."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")] = Path("report.html"),
    charts: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each chart as a file in this folder.")
    ] = None,
    chart_format: Annotated[
        Literal["svg", "png"], typer.Option(help="The format of the saved charts.")
    ] = "svg",
    instance: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For a dataset: the instance to show in detail. Default: the largest."
        ),
    ] = None,
    features: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y",
            help="For a dataset: the two features of the instances that are the axes of the chart of gaps. "
            "Default: two that vary.",
        ),
    ] = None,
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Write one HTML page with the answer and its charts.

    The page needs no network to open. Every solution and certificate is checked again. A solution that fails
    is marked in the page and left out of the charts, and the exit code is then 1.

    Example:
      pprdr report 50D best lru --out report.html
      pprdr report datasets/quickstart --out study.html --charts figures
      pprdr report datasets/hardness --features overflow_share,disk_ratio
    """
    with ProgressLine("checking and drawing"):
        from pprdr.tasks.report import write_report

        written = write_report(
            source,
            solutions or (),
            out,
            charts=charts,
            chart_format=chart_format,
            instance=instance,
            features=features,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
        )
    for warning in written.warnings:
        warn(warning)
    if as_json:
        say_json(written.to_dict())
    else:
        saved = "" if charts is None else f", and its charts in {charts}"
        say(f"{written.answer}\nSaved the report in {written.path}{saved}")
    raise typer.Exit(0 if written.passed else 1)
