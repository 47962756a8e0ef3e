"""`pprdr gen`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from pprdr.cli.options import (
    BacklogCost,
    CopyCost,
    CopyPerMs,
    Decimal,
    Delimiter,
    DeliveryCost,
    Encoding,
    Format,
    HoldCost,
    Json,
    LargestComponent,
    LateFixed,
    Latency,
    LatePerMs,
    LinkDelay,
    Seed,
    TopologySource,
)
from pprdr.cli.output import say, say_json, warn
from pprdr.model.wording import brief, counts


def _under(heading: str | None) -> Callable[[str, str], Any]:
    """A maker of options that the help lists under this heading."""
    return lambda metavar, text: typer.Option(metavar=metavar, help=text, rich_help_panel=heading)


_general = _under(None)
_difficulty = _under("Difficulty")
_time = _under("Time")
_contents = _under("Contents")
_servers = _under("Servers")
_requests = _under("Requests")
_NETWORK = "The random network"
_network = _under(_NETWORK)


def gen(
    context: typer.Context,
    instance_class: Annotated[
        str,
        typer.Option(
            "--class",
            metavar="A|B|C|D",
            help="Class A has the most disk and bandwidth for its demand, and D the least.",
        ),
    ] = "D",
    servers: Annotated[int | None, _general("N", "The number of servers. Default: 50.")] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: instances/NAME.")
    ] = None,
    format: Format = "csv",
    as_json: Json = False,
    peak_load: Annotated[
        str | None,
        _difficulty(
            "SHARE", "Scale the bandwidths so that the busiest period needs this share of their total."
        ),
    ] = None,
    disk_ratio: Annotated[
        float | None,
        _difficulty(
            "NUMBER", "Scale the disks so that together they can hold the live contents this many times."
        ),
    ] = None,
    periods: Annotated[int | None, _time("N", "The number of periods.")] = None,
    period_seconds: Annotated[float | None, _time("NUMBER", "The length of a period, in seconds.")] = None,
    completion: Annotated[
        str | None, _time("required|optional", "Whether every request must finish before its content ends.")
    ] = None,
    contents: Annotated[
        int | None, _contents("N", "The total number of contents. It replaces --permanent.")
    ] = None,
    permanent: Annotated[
        int | None, _contents("N", "The number of contents that exist in all periods.")
    ] = None,
    short_lived: Annotated[
        str | None, _contents("RANGE", "The number of contents that exist in only some periods.")
    ] = None,
    born_within: Annotated[
        float | None,
        _contents(
            "SHARE", "How early a short-lived content appears. 0.5 means in the first half of the periods."
        ),
    ] = None,
    min_life: Annotated[
        float | None, _contents("SHARE", "A short-lived content lives at least this share of the periods.")
    ] = None,
    size: Annotated[str | None, _contents("RANGE", "A content's size, in MB.")] = None,
    disk: Annotated[str | None, _servers("RANGE", "A server's disk, in MB.")] = None,
    bandwidth: Annotated[str | None, _servers("RANGE", "A server's bandwidth, in MB/s.")] = None,
    requests: Annotated[
        int | None, _requests("N", "The total number of requests. It replaces --requests-per-server.")
    ] = None,
    requests_per_server: Annotated[
        float | None, _requests("NUMBER", "The mean number of requests that enter at a server.")
    ] = None,
    popularity: Annotated[
        float | None,
        _requests("NUMBER", "The exponent of Zipf's law. At 0, all contents are equally popular."),
    ] = None,
    load_sigma: Annotated[
        float | None,
        _requests(
            "NUMBER",
            "How unevenly the requests fall on the servers, as the sigma of a log-normal distribution.",
        ),
    ] = None,
    max_rate: Annotated[str | None, _requests("RANGE", "A request's maximum rate, in MB/s.")] = None,
    min_rate_share: Annotated[
        str | None, _requests("RANGE", "A request's minimum rate, as a share of its maximum rate.")
    ] = None,
    local_delay: Annotated[
        str | None, _requests("RANGE", "The delay from a client to its server, in ms.")
    ] = None,
    max_delay: Annotated[str | None, _requests("RANGE", "The delay that a request tolerates, in ms.")] = None,
    first_arrival: Annotated[
        int | None, _requests("N", "No request for a content arrives until N periods after it appears.")
    ] = None,
    spare_periods: Annotated[
        int | None,
        _requests("N", "A request arrives early enough to finish N periods before its content ends."),
    ] = None,
    links_per_server: Annotated[
        int | None, _network("N", "Servers join the network one by one, and each links to N earlier ones.")
    ] = None,
    link_base: Annotated[float | None, _network("NUMBER", "The delay of a link of length 0, in ms.")] = None,
    link_per_distance: Annotated[
        float | None,
        _network(
            "NUMBER", "The ms that a link adds for each unit of length. Servers lie in a square of side 1."
        ),
    ] = None,
    jitter: Annotated[
        float | None, _network("SHARE", "A link's delay varies by up to this share of its usual value.")
    ] = None,
    change_every: Annotated[
        int | None, _network("N", "The links' delays can change every N periods.")
    ] = None,
    change_share: Annotated[
        float | None, _network("SHARE", "The chance that a link's delay is drawn again at each such change.")
    ] = None,
    symmetric: Annotated[
        bool | None,
        typer.Option(
            "--symmetric/--asymmetric",
            help="Whether a link has the same delay in both directions.",
            rich_help_panel=_NETWORK,
        ),
    ] = None,
    topology: TopologySource = None,
    largest_component: LargestComponent = False,
    latency: Latency = None,
    link_delay: LinkDelay = "5ms",
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    delivery_cost: DeliveryCost = None,
    late_per_ms: LatePerMs = None,
    late_fixed: LateFixed = None,
    backlog_cost: BacklogCost = None,
    copy_cost: CopyCost = None,
    hold_cost: HoldCost = None,
    copy_per_ms: CopyPerMs = None,
) -> None:
    """Generate a random instance of class A, B, C or D.

    The same options always give the same files. A parameter that is left out takes the class's value.

    A RANGE such as 250-400 means that values are drawn uniformly from it. One number gives a fixed value.
    Sizes and rates may have units, as in 2-3GB or 1Gbit. A SHARE is a fraction such as 0.85.

    Example:
      pprdr gen --class D --servers 50
      pprdr gen --class D --servers 10 --peak-load 0.85 --disk-ratio 3
      pprdr gen --class C --servers 20 --seed 3 --disk 1000-1500 --out tight
    """
    from pprdr.formats.atomic import safe_name
    from pprdr.formats.instances import guard_instance, write_instance
    from pprdr.generator.generate import generate
    from pprdr.generator.parameters import OVERRIDES
    from pprdr.model.features import features

    if out is not None:
        guard_instance(out)
    overrides = {name: context.params[name] for name in OVERRIDES}
    network = None
    if topology is not None:
        from pprdr.importers.topology import read_topology

        network = read_topology(
            topology,
            largest_component=largest_component,
            latency=latency,
            link_delay=link_delay,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
        )
        for warning in network.warnings:
            warn(warning)
    elif largest_component or latency or link_delay != "5ms" or encoding or delimiter or decimal:
        raise typer.BadParameter("the options for reading a network go with --topology")
    instance = generate(instance_class, servers, seed, topology=network, **overrides)
    folder = out or Path("instances", safe_name(instance.name))
    write_instance(instance, folder, format=format)
    sizes = {name: len(getattr(instance, name)) for name in ("servers", "contents", "requests")}
    sizes["periods"] = instance.periods
    measured = features(instance)
    if as_json:
        found = {"name": instance.name, "path": str(folder), "fingerprint": instance.fingerprint}
        say_json(found | sizes | dict(instance.provenance) | {"features": measured})
    else:
        say(f"{instance.name}: {counts(sizes)}")
        say(f"  peak load {brief(measured['peak_load'])}, disk ratio {brief(measured['disk_ratio'])}")
        for assumption in network.assumptions if network else ():
            say(f"  {assumption}")
        say(f"Saved in {folder}")
