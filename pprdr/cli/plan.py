"""`pprdr plan`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from pprdr.cli.options import (
    Decimal,
    Delimiter,
    Encoding,
    Format,
    Horizon,
    InstancePath,
    Json,
    Seed,
    Share,
    Threads,
)
from pprdr.cli.output import warn
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import finish_study
from pprdr.model.errors import OptionError
from pprdr.runtime.signals import INTERRUPTED

_NIGHTLY = "A nightly job"
_SAME_HISTORY = (
    "The folder already had a plan from this history. It is written again with the same fills and drops, "
    "since those may not have been carried out yet."
)


def plan(
    instance: InstancePath,
    fetch: Annotated[
        Literal["routes", "nearest", "origin"],
        typer.Option(
            help="Where a miss is sent. routes: to the nearest site that pins the object. origin: to the "
            "origin. nearest: to the nearest site with a copy, which no unmodified server can find."
        ),
    ] = "routes",
    shield: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERVER",
            help="A cache through which misses go to the origin, unless they have a route to a pin. If the "
            "option is repeated, each site uses its nearest shield.",
        ),
    ] = None,
    horizon: Horizon = "1d",
    share: Share = "80%",
    disk: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="The disk of each cache, such as 50GB. A size such as 5% is a share of all the objects' "
            "bytes. Default: the instance's own disks.",
        ),
    ] = None,
    fill_limit: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="The most that each site may fetch for its new pins, such as 50GB. Default: no limit.",
        ),
    ] = None,
    min_replicas: Annotated[
        int,
        typer.Option(
            metavar="N", help="The number of servers that should hold each object. The origin counts as one."
        ),
    ] = 1,
    no_backtest: Annotated[
        bool,
        typer.Option(
            "--no-backtest", help="Skip the backtest, which takes most of the time. There is then no verdict."
        ),
    ] = False,
    holding: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="What the sites have pinned now: the last plan's folder, or a table with the columns "
            "server and content.",
            rich_help_panel=_NIGHTLY,
        ),
    ] = None,
    export: Annotated[
        Literal["nginx"] | None,
        typer.Option(
            help="Also write each site's configuration, and a list of URLs that fetch the new pins and drop "
            "the old ones.",
            rich_help_panel=_NIGHTLY,
        ),
    ] = None,
    addresses: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where each server listens, for --export: a table with the columns server and address.",
            rich_help_panel=_NIGHTLY,
        ),
    ] = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: under ./plans/.")
    ] = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Plan what each site pins and where its misses go, and say whether that pays.

    A pin is an object that a site keeps for the whole --horizon, which starts at the instance's last request.
    A backtest replays the last requests with and without plans. It compares the plan's traffic with the best
    that unmodified cache servers can do without one.

    Example:
      pprdr plan cdn --out current
      pprdr plan cdn --holding current --out current --no-backtest
      pprdr plan cdn --export nginx --addresses addresses.csv
    """
    if (export is None) != (addresses is None):
        raise OptionError("--export nginx and --addresses FILE go together. Give both, or neither.")
    with ProgressLine("reading") as progress:
        from pprdr.caches.options import chosen_planner
        from pprdr.caches.planning import nginx
        from pprdr.caches.planning.holding import guard_replacement, held_before, replaced_plan
        from pprdr.caches.planning.plan import plan as plan_pins
        from pprdr.caches.planning.plan_result import PLAN, write_plan
        from pprdr.caches.planning.plan_text import warnings
        from pprdr.formats.atomic import guard_folder, safe_name
        from pprdr.formats.instances import read_instance
        from pprdr.formats.tables import Reading

        # Mistakes are found before the long work.
        chosen_planner(horizon, share, seed, threads, fill_limit, min_replicas)
        history = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folder = out or Path("plans", safe_name(history.name))
        guard_folder(folder, PLAN.layout)
        exported = folder / "nginx"
        if export:
            nginx.check_exportable(fetch, history.contents["origin"].unique().sort().to_list())
            nginx.read_addresses(
                addresses, history.servers["server"], Reading(encoding=encoding, delimiter=delimiter)
            )
            guard_folder(exported, nginx.export_layout(exported))
        replaced = replaced_plan(holding, folder)
        repeated = replaced if replaced and replaced.fingerprint == history.fingerprint else None
        made = plan_pins(
            history,
            held_before(repeated) if repeated else holding,
            horizon=horizon,
            share=share,
            fill_limit=fill_limit,
            min_replicas=min_replicas,
            fetch=fetch,
            shields=shield or (),
            disk=disk,
            backtest=not no_backtest,
            seed=seed,
            threads=threads,
            progress=progress.bar,
            encoding=encoding,
            delimiter=delimiter,
        )
        if replaced:
            guard_replacement(replaced, made, folder)
        if repeated:
            made = replace(made, notes=(_SAME_HISTORY, *made.notes))

    def save() -> str:
        write_plan(made, folder, format=format)
        saved = f"Saved the plan in {folder}. For charts: pprdr report {folder}"
        if export:
            nginx.export_nginx(made, addresses, exported, encoding=encoding, delimiter=delimiter)
            return f"{saved}\nSaved each site's configuration for nginx, and {nginx.URLS}, in {exported}"
        if (exported / nginx.MARKER).exists():
            warn(f"{exported} is from an earlier run. Give --export nginx to renew it.")
        return saved

    code = INTERRUPTED if made.interrupted else 0
    finish_study(made, save, as_json=as_json, notes=[*warnings(made), *made.notes], code=code)
