"""The capacity that seems to hold a solution back. Only solving again can confirm it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.model.costs import disk_room
from pprdr.model.wording import brief
from pprdr.report.review import CheckedRun
from pprdr.report.style import short

_UNITS = {"bandwidth": ("bandwidth_mb_s", "MB/s"), "disk": ("disk_mb", "MB")}
_FULL = 0.999
"""The share of its bandwidth at which a server counts as full."""


class Bottleneck(NamedTuple):
    """A resource of one server, and the evidence against it. `weight` ranks those of one run."""

    resource: str
    server: str
    evidence: str
    weight: float


def bottlenecks(run: CheckedRun) -> list[Bottleneck]:
    """The worst first: by the solver's prices if it gave any, else by the traffic that was turned away."""
    return sorted(list(_priced(run)) or _observed(run), key=lambda found: -found.weight)


def _priced(run: CheckedRun) -> Iterator[Bottleneck]:
    """A MB of disk and a MB/s do not compare, so each is weighed as one average server's worth."""
    prices = run.claims.details.get("bottlenecks") if run.claims else None
    servers = run.instance.servers
    for resource, (column, unit) in _UNITS.items():
        rows = prices.get(resource) if isinstance(prices, dict) else None
        typical = float(servers[column].to_numpy().mean())
        for row in filter(_is_price, rows if isinstance(rows, list) else ()):
            if row["server"] in servers["server"]:
                saving = row["saving_per_unit"]
                evidence = f"each extra {unit} would cut the cost by about {short(float(f'{saving:.2g}'))}"
                yield Bottleneck(resource, row["server"], evidence, saving * typical)


def _is_price(row: Any) -> bool:
    """A result's details may have been written by another program."""
    if not isinstance(row, dict) or not isinstance(row.get("server"), str):
        return False
    return isinstance(saving := row.get("saving_per_unit"), int | float) and 0 < saving < math.inf


def _observed(run: CheckedRun) -> Iterator[Bottleneck]:
    ids = run.instance.servers["server"]
    causes = {"bandwidth": "its bandwidth was full", "disk": "its disk had no room for the content"}
    for resource, mb in _turned_away(run).items():
        for server in np.flatnonzero(mb > 1e-6 * run.metrics.delivered_mb):
            evidence = f"{brief(mb[server])} MB came from elsewhere or waited while {causes[resource]}"
            yield Bottleneck(resource, ids[int(server)], evidence, float(mb[server]))


def _turned_away(run: CheckedRun) -> dict[str, Floats]:
    """By resource and server, the MB that its clients did not get from it while that resource was short."""
    usage = run.usage
    arrays = run.instance.arrays
    sent = usage.plan.deliveries
    owed = usage.backlog
    remote = sent.server != arrays.entry[sent.request]
    # Backlog counts in the period in which it arises, and not again while it waits.
    fresh = np.minimum(owed.mb, arrays.demand(owed.request, owed.period))
    request = np.r_[sent.request[remote], owed.request]
    period = np.r_[sent.period[remote], owed.period]
    mb = np.r_[sent.mb[remote], fresh]
    server = arrays.entry[request]
    content = arrays.content[request]
    full = usage.sent.at(server, period) >= _FULL * arrays.bandwidth[server]
    needed = usage.stored.at(server, period) + arrays.size[content]
    no_room = needed > disk_room(arrays.disk[server])
    lacking = ~usage.plan.replicas.holds(arrays, period, server, content) & (period > arrays.first[content])
    short = {"bandwidth": full, "disk": lacking & no_room & ~full}
    return {
        name: np.bincount(server, mb * where, arrays.servers).astype(float) for name, where in short.items()
    }
