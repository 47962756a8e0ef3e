"""`pprdr gen-log`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import Json, Seed
from pprdr.cli.output import say, say_json


def gen_log(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    days: Annotated[int, typer.Option(metavar="N", help="How many days the log covers.")] = 14,
    sites: Annotated[
        int, typer.Option(metavar="N", help="The number of sites that take requests. The origin is one more.")
    ] = 8,
    objects: Annotated[
        int, typer.Option(metavar="N", help="The number of objects that can be requested.")
    ] = 2000,
    requests: Annotated[
        int, typer.Option(metavar="N", help="The number of requests, which are the log's lines.")
    ] = 100_000,
    seed: Seed = 0,
    format: Annotated[Literal["csv", "parquet"], typer.Option(help="The file format of the log.")] = "csv",
    as_json: Json = False,
) -> None:
    """Generate a synthetic access log, to try import, replay and plan on.

    It writes the log and a table of sites. Each site's load follows the time of day, and some objects are
    popular mainly in one region. Objects differ in size, and most fade in popularity after they are
    published. The same options give the same log.

    Example:
      pprdr gen-log --out synthetic
      pprdr import synthetic/log.csv --topology synthetic/sites.csv \\
        --origin origin --disk 5% --out cdn
    """
    from pprdr.generator.access_log import ORIGIN, generate_log
    from pprdr.model.wording import counted

    counts = {"days": days, "sites": sites, "objects": objects, "requests": requests}
    log, table = generate_log(out, **counts, seed=seed, format=format)
    if as_json:
        paths = {"path": str(out), "log": str(log), "topology": str(table)}
        say_json({"synthetic": True, **paths, "origin": ORIGIN, **counts, "seed": seed})
        return
    say(
        f"A synthetic log: {counted(requests, 'request')} over {counted(days, 'day')}, "
        f"at {counted(sites, 'site')}, from a catalogue of {counted(objects, 'object')}."
    )
    say(f"Saved in {out}")
    # Each line is short and continued, so that wrapping leaves a command that can be pasted.
    say(f"Next: pprdr import {shlex.quote(str(log))} \\")
    say(f"  --topology {shlex.quote(str(table))} \\")
    say(f"  --origin {ORIGIN} --disk 5% --out cdn")
