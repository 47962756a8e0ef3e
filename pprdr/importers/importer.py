"""Access logs and a network in, an instance out."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pprdr.importers.account import Account, Skip
from pprdr.importers.capacity import disk_sizes, peak_rate, server_bandwidths
from pprdr.importers.catalogue import build_catalogue, state_sizes
from pprdr.importers.entry import Entry, file_stem
from pprdr.importers.expiry import with_expiry
from pprdr.importers.logs.checks import check_result
from pprdr.importers.logs.reading import read_logs
from pprdr.importers.logs.times import wall_clock
from pprdr.importers.options import ImportOptions
from pprdr.importers.pricing import choose_weights, minimum_rates
from pprdr.importers.privacy import Mask
from pprdr.importers.ranges import resolve_ranges
from pprdr.importers.site_map import read_site_map
from pprdr.importers.sites import Sites, describe_sites, state_clients
from pprdr.importers.timeline import Timeline, keep_window, lay_out, parse_window, state_span
from pprdr.importers.topology import ORIGIN, Topology, one_cache, read_topology
from pprdr.model.arrays import Floats
from pprdr.model.columns import CACHE_EVENT_KINDS
from pprdr.model.errors import OptionError
from pprdr.model.instance import Instance
from pprdr.model.ttl_rules import parse_ttl_rules


def import_logs(
    logs: str | PathLike[str] | Iterable[str | PathLike[str]],
    topology: str | PathLike[str] | Topology | None = None,
    *,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Instance:
    """Make an instance from one or more access logs, and a network if there are several sites.

    Args:
        logs: A log or several, in any format that `pprdr import` reads.
        topology: The network: a file, the name of a published network, or the result of `read_topology`. By
            default there are two servers, a cache called `edge` and an origin called `origin`.
        progress: A function that is called from time to time with the number of lines read so far.
        **options: The options of `pprdr import` as keywords, such as `disk="10%"` or
            `columns={"size": "sent"}`. They are described in docs/importing.md.

    Returns:
        The instance, with its requests in order of time. `provenance["import"]` holds the assumptions,
        the warnings, the rules for TTLs and what became of every line.

    Raises:
        InputError: A file cannot be read or has no request. It is also raised if a file can be read in two
            ways, and the message then names the option that chooses between them.
        OptionError: An option is unknown, or its value is not valid.
        TooLargeError: The logs have too many lines, or span too many periods.

    Example:
        >>> with open("trace.txt", "w") as file:
        ...     print("0 film 7000000", "30 page 5000", "45 film 7000000", sep="\\n", file=file)
        >>> instance = pprdr.import_logs("trace.txt", "Abilene", disk="10%", period_seconds=60)
        >>> instance.requests["arrival_s"].to_list()
        [60.0, 90.0, 105.0]
    """
    chosen = ImportOptions.of(options)
    paths = [Path(logs)] if isinstance(logs, str | PathLike) else [Path(log) for log in logs]
    if not paths:
        raise OptionError("name at least one log to import.")
    window = parse_window(chosen)
    account = Account()
    mask = Mask()
    network = _network(topology, chosen)
    account.assumptions += network.assumptions
    account.warnings += network.warnings
    origin = ORIGIN if topology is None and chosen.origin is None else chosen.origin
    sites = describe_sites(network, origin, chosen, account)
    site_map = read_site_map(chosen, network.sites)
    by_file = chosen.columns.get("site") != ""
    entry = Entry(network.sites, site_map, sites.origin, hash_to_origin=origin is None, by_file=by_file)

    with mask.errors():
        read = read_logs(paths, chosen, entry, mask, account, progress)
        records = keep_window(read.records, *window, account)
        check_result(records.filter(kind="download"), account)
        if topology is None:
            entry.refuse_several_sites(paths, records, account)
    server = _most_common([file.server for file in read.files])
    del read
    contents, records, host = build_catalogue(records, chosen, mask, account)
    records = records.with_columns(site=entry.settle(records, paths, account))
    records = records.sort("time", maintain_order=True)
    sent_bytes = records["sent"].cast(pl.Float64).sum()
    downloads = int((records["kind"] == "download").sum())
    contents, records, slice_bytes = resolve_ranges(contents, records, chosen.slice_bytes, account)
    used = downloads - account.skipped[Skip.SAME_DOWNLOAD]
    state_sizes(contents, records, float(sent_bytes), account)
    disk_mb = disk_sizes(sites, contents["size_mb"].to_numpy(), account)
    rules = parse_ttl_rules(chosen.ttl)
    contents, ttl_rules = with_expiry(contents, records, rules, pl.Series(disk_mb * 1e6), server, account)

    # What only the period model depends on is accounted for apart, so that a replay need not repeat it.
    model_account = Account()
    state_span(records.filter(kind="download")["time"].to_numpy(), account)
    parts, timeline = _model(contents, records, sites, disk_mb, chosen, model_account)
    account.start = wall_clock(timeline.start)
    facts = {
        "assumptions": account.assumptions + model_account.assumptions,
        "warnings": account.warnings + model_account.warnings,
        "solver_assumptions": model_account.assumptions,
        "cache_warnings": account.warnings,
        "ttl_rules": ttl_rules,
        "server": server,
        "host": host,
        "slice_bytes": slice_bytes,
        "disk": str(chosen.disk),
        "ignore_query": chosen.ignore_query,
        "exact_ids": chosen.exact_ids,
    }
    name = file_stem(paths[0]) if topology is None else f"{file_stem(paths[0])}-{network.name}"
    return Instance(
        **parts,
        links=network.links,
        delays=network.delays,
        completion=chosen.completion,
        name=chosen.name or mask.document(name),
        provenance={"import": mask.document(account.record(used=used) | facts)},
    )


def _network(topology: str | PathLike[str] | Topology | None, options: ImportOptions) -> Topology:
    if topology is None:
        return one_cache(options.link_delay)
    if isinstance(topology, Topology):
        return topology
    return read_topology(
        topology,
        largest_component=options.largest_component,
        latency=options.latency,
        link_delay=options.link_delay,
        decimal=options.decimal,
        encoding=options.encoding,
    )


def _most_common(servers: Sequence[str | None]) -> str | None:
    counts = Counter(filter(None, servers))
    return max(counts, key=counts.__getitem__, default=None)


def _model(
    contents: pl.DataFrame,
    records: pl.DataFrame,
    sites: Sites,
    disk_mb: Floats,
    options: ImportOptions,
    account: Account,
) -> tuple[dict[str, Any], Timeline]:
    """The tables and settings that follow from the records. Each download becomes a request."""
    downloads = records.filter(kind="download")
    site = downloads["site"].to_numpy()
    times = downloads["time"].to_numpy()
    sizes = contents["size_mb"].to_numpy()[downloads["content"].to_numpy()]
    max_rates = sites.max_rate[site]
    state_clients(sites, account)
    timeline, arrival = lay_out(times, sizes / max_rates, contents.height, options, account)
    min_rates, delivery = minimum_rates(sizes, max_rates, timeline.period_seconds, options, account)
    bandwidth = server_bandwidths(sites, peak_rate(arrival, sizes, max_rates, timeline), account)
    servers = pl.DataFrame({"server": sites.names, "disk_mb": disk_mb, "bandwidth_mb_s": bandwidth})
    tolerated_ms = float(np.median(sites.max_delay))
    requests = pl.DataFrame(
        {
            "request": "r" + pl.int_range(1, downloads.height + 1, eager=True).cast(pl.String),
            "content": contents["content"].gather(downloads["content"]),
            "server": servers["server"].gather(site),
            "arrival_period": arrival,
            "min_rate_mb_s": min_rates,
            "max_rate_mb_s": max_rates,
            "local_delay_ms": sites.local_delay[site],
            "max_delay_ms": sites.max_delay[site],
            "arrival_s": timeline.seconds(times, arrival),
        }
    )
    parts = {
        "servers": servers,
        "contents": contents.with_columns(
            origin=pl.lit(sites.names[sites.origin]), first_period=0, last_period=timeline.periods - 1
        ),
        "requests": requests,
        "periods": timeline.periods,
        "period_seconds": timeline.period_seconds,
        "costs": choose_weights(sizes, delivery, sites.most_saved_ms, tolerated_ms, options, account),
    }
    if "cache_status" in records.columns or "ttl_s" in contents.columns:
        statuses = downloads.select("^cache_status$")
        range_mb = downloads.select(range_mb=pl.when("partial").then(pl.col("sent").cast(pl.Float64) / 1e6))
        parts["requests"] = requests.with_columns(*statuses, *range_mb)
        events = records.filter(pl.col("time").is_between(times[0], times[-1]))
        parts["cache_events"] = _cache_events(events, contents["content"], servers["server"], timeline)
    return parts, timeline


def _cache_events(
    records: pl.DataFrame, contents: pl.Series, servers: pl.Series, timeline: Timeline
) -> pl.DataFrame:
    """The table of the records that are 304s or purges."""
    events = records.filter(pl.col("kind").is_in(CACHE_EVENT_KINDS))
    return events.select(
        "^cache_status$",
        time_s=pl.Series((events["time"].to_numpy() - timeline.start) / 1e6),
        server=servers.gather(events["site"]),
        content=contents.gather(events["content"]),
        event="kind",
    )
