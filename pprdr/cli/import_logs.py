"""`pprdr import`: an instance from access logs and a network."""

import shlex
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

from pprdr.cli import options as shared
from pprdr.cli.options import Format, Json
from pprdr.cli.output import say, say_json, warn
from pprdr.cli.progress import ProgressLine
from pprdr.model.errors import OptionError

_CACHES = "What the caches do"
_NETWORK = "Several sites"
_REQUESTS = "Choosing the requests"
_READING = "Reading a log that is not recognised"
_MODEL = "For the period model only (solve, simulate)"


def _options_under(heading: str | None) -> Callable[..., Any]:
    """A maker of options that the help lists under this heading."""

    def option(metavar: str | None, text: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=heading)

    return option


def _under(heading: str, annotated: object) -> Any:
    """An option that other commands have too, under a heading of this one's help."""
    option = copy(get_args(annotated)[1])
    option.rich_help_panel = heading
    return option


_main = _options_under(None)
_caches = _options_under(_CACHES)
_network = _options_under(_NETWORK)
_requests = _options_under(_REQUESTS)
_reading = _options_under(_READING)
_model = _options_under(_MODEL)


def import_command(
    context: typer.Context,
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG",
            help="Logs of a web server, proxy, load balancer or CDN, tables (CSV, xlsx, JSON, Parquet) or "
            "cache traces. Plain, gz, bz2, xz or zst, in any order.",
        ),
    ],
    out: Annotated[Path | None, _main("DIR", "The folder to write. Default: under ./instances/.")] = None,
    name: Annotated[
        str | None, _main("TEXT", "The instance's name. Default: from the names of the log and the network.")
    ] = None,
    format: Format = "csv",
    details: Annotated[
        bool,
        _main(None, "Also print the rates, periods and costs assumed for the period model.", "--details"),
    ] = False,
    as_json: Json = False,
    disk: Annotated[
        str,
        _caches(
            "SIZE",
            "The disk of each cache, such as 50GB. A size such as 10% is a share of all the objects' bytes.",
        ),
    ] = "10%",
    ttl: Annotated[
        list[str] | None,
        _caches(
            "PATTERN=DURATION",
            "How long some objects stay fresh, as in '*.json=5min'. A TTL of 0 means never stored. The "
            "option can be repeated. With --ttl none, nothing expires. Default: the log's max-age, or learnt "
            "from its cache statuses.",
        ),
    ] = None,
    slice: Annotated[
        str | None,
        _caches(
            "SIZE", "Cut files that are fetched in ranges into slices of this size. Default: 1MiB or less."
        ),
    ] = None,
    topology: Annotated[str | None, _under(_NETWORK, shared.TopologySource)] = None,
    origin: Annotated[
        str | None, _network("SITE", "The site that holds every object. Default: the most central site.")
    ] = None,
    site_map: Annotated[
        Path | None,
        _network(
            "CSV",
            "A table of the site at which each client enters, with the columns client and site. A client is "
            "an address, a CIDR block, a pattern or the log's name for an edge.",
        ),
    ] = None,
    sites: Annotated[
        Path | None,
        _network(
            "CSV",
            "A table of values that differ by site. It has the column site, and any of disk, bandwidth, "
            "max_rate, local_delay and max_delay.",
        ),
    ] = None,
    local_delay: Annotated[str, _network("MS", "The delay between a client and its site.")] = "10ms",
    link_delay: Annotated[str, _under(_NETWORK, shared.LinkDelay)] = "5ms",
    latency: Annotated[Literal["round-trip", "one-way"] | None, _under(_NETWORK, shared.Latency)] = None,
    largest_component: Annotated[bool, _under(_NETWORK, shared.LargestComponent)] = False,
    since: Annotated[
        str | None,
        _requests(
            "TIME",
            "Leave out requests before this time, such as 2025-03-31T08:00. +2h counts from the first "
            "request.",
        ),
    ] = None,
    until: Annotated[str | None, _requests("TIME", "Leave out requests at this time and later.")] = None,
    where: Annotated[
        list[str] | None,
        _requests(
            "COLUMN=VALUE",
            "Keep only the records that have this value. COLUMN!=VALUE keeps the others. * stands for any "
            "text. The option can be repeated.",
        ),
    ] = None,
    top: Annotated[int | None, _requests("N", "Keep only the N most requested contents.")] = None,
    partial: Annotated[
        Literal["whole", "skip"],
        _requests(
            None,
            "How to count a range (status 206). whole: as a request for its whole file or slice. skip: not "
            "at all.",
        ),
    ] = "whole",
    ignore_query: Annotated[
        bool, _requests(None, "Count URLs that differ only in their query as one object.", "--ignore-query")
    ] = False,
    exact_ids: Annotated[
        bool,
        _requests(
            None,
            "Keep the queries and IP addresses in URLs, so that a plan can fetch them. Otherwise they are "
            "masked for privacy.",
            "--exact-ids",
        ),
    ] = False,
    log_format: Annotated[
        str | None,
        _reading(
            "TEXT",
            "The server's own nginx log_format or Apache LogFormat, as pasted from its configuration, or a "
            "file that holds it.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        _reading(
            "ROLE=NAME",
            "Say which column has a role, as in size=sent. NAME is a heading or a position, and a+b joins "
            "two columns. The roles are time, date, content, query, host, size, whole, range, range_start, "
            "range_end, duration, status, cache_status, max_age, method, count, client and site. The option "
            "can be repeated.",
        ),
    ] = None,
    timezone: Annotated[
        str, _reading("ZONE", "The time zone of times that state none, such as Europe/Paris or -03:00.")
    ] = "UTC",
    date_order: Annotated[
        Literal["day-first", "month-first"] | None, _reading(None, "How to read a date such as 01/02/2025.")
    ] = None,
    time_unit: Annotated[
        str | None,
        _reading(
            "UNIT",
            "The unit of times that are plain numbers: s, ms, us, ns or spreadsheet. Default: guessed.",
        ),
    ] = None,
    size_unit: Annotated[
        str | None, _reading("UNIT", "The unit of the sizes, such as B, kB or MiB. Default: bytes.")
    ] = None,
    decimal: Annotated[str | None, _under(_READING, shared.Decimal)] = None,
    delimiter: Annotated[str | None, _under(_READING, shared.Delimiter)] = None,
    encoding: Annotated[str | None, _under(_READING, shared.Encoding)] = None,
    period_seconds: Annotated[
        str | None,
        _model(
            "TIME",
            "The length of a period, such as 60 or 5min. Default: chosen from the time that the logs span.",
        ),
    ] = None,
    warm_up: Annotated[int, _model("PERIODS", "The number of empty periods before the first request.")] = 1,
    bandwidth: Annotated[
        str | None,
        _model(
            "RATE",
            "The rate at which each server can send. Default: 10Gbit, and more for an origin that needs it.",
        ),
    ] = None,
    max_rate: Annotated[str, _model("RATE", "The highest rate at which a client can receive.")] = "100Mbit",
    min_rate: Annotated[
        str | None,
        _model("RATE", "The rate that a client needs. Default: in proportion to the content's size."),
    ] = None,
    max_delay: Annotated[
        str | None,
        _model(
            "MS",
            "A delivery with more delay than this is late. Default: 200ms, or more if the origin needs it.",
        ),
    ] = None,
    completion: Annotated[
        Literal["required", "optional"], _model(None, "Whether every request must finish.")
    ] = "required",
    delivery_cost: Annotated[float | None, _under(_MODEL, shared.DeliveryCost)] = None,
    late_per_ms: Annotated[float | None, _under(_MODEL, shared.LatePerMs)] = None,
    late_fixed: Annotated[float | None, _under(_MODEL, shared.LateFixed)] = None,
    backlog_cost: Annotated[float | None, _under(_MODEL, shared.BacklogCost)] = None,
    copy_cost: Annotated[float | None, _under(_MODEL, shared.CopyCost)] = None,
    copy_per_ms: Annotated[float | None, _under(_MODEL, shared.CopyPerMs)] = None,
    hold_cost: Annotated[float | None, _under(_MODEL, shared.HoldCost)] = None,
) -> None:
    """Make an instance from access logs.

    The log of one cache needs only that cache's disk size. Logs of several sites also need a network.
    The instance records what was assumed, and what became of every line.

    Example:
      pprdr import access.log.gz --disk 50GB --out mine
      pprdr replay mine --disk 50GB,150GB

    Example for several sites, each with a log that is named after it:
      pprdr import edge-*.log --topology sites.csv --origin home --out cdn
    """
    from pprdr.formats.atomic import safe_name
    from pprdr.formats.instances import guard_instance, write_instance
    from pprdr.importers.importer import import_logs
    from pprdr.importers.summary import describe_import

    own = ("logs", "topology", "out", "column", "format", "details", "as_json")
    options = {key: value for key, value in context.params.items() if key not in own}
    options["columns"] = _columns(column)
    if out is not None:
        guard_instance(out)
    with ProgressLine("reading") as line:
        instance = import_logs(
            logs, topology, progress=lambda lines: setattr(line, "label", f"{lines:,} lines read"), **options
        )
        line.label = "writing"
        folder = out or Path("instances", safe_name(instance.name))
        write_instance(instance, folder, format=format)
    record = instance.provenance["import"]
    if as_json:
        sizes = {table: instance.tables[table].height for table in ("servers", "contents", "requests")}
        horizon = {"periods": instance.periods, "period_seconds": instance.period_seconds}
        say_json({"name": instance.name, "path": str(folder), **sizes, **horizon, **record})
    else:
        say(describe_import(instance, details=details))
        say(f"\nSaved in {folder}. Next: pprdr replay {shlex.quote(str(folder))}")
    for warning in record["warnings"]:
        warn(warning)


def _columns(texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for role, equals, _ in pairs:
        if not equals:
            raise OptionError(f"--column {role} needs an equals sign, as in --column size=sent.")
    return {role.strip().lower(): name.strip() for role, _, name in pairs}
