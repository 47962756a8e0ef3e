"""What a replay returns: its tables, and the folder in which it is saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pprdr.caches.bounds.bound import MetricBound
from pprdr.caches.replay_text import summary, text_tables
from pprdr.caches.simulation import CacheNetwork
from pprdr.eviction.state import Records
from pprdr.formats.atomic import Layout
from pprdr.formats.frames import file_names
from pprdr.formats.saved import SavedKind, Schema, fields_as_json

BOUNDED = ("misses", "missed_mb", "origin_mb", "traffic_mb_ms")
"""The metrics that can have a bound."""

CAUSES = ("uncacheable", "first", "expired", "evicted")
"""Why a request misses."""

_SUMS: dict[str, type[pl.DataType]] = {
    "requests": pl.Int64,
    "requested_mb": pl.Float64,
    "misses": pl.Int64,
    **dict.fromkeys(("missed_mb", "fill_mb", "origin_mb", "traffic_mb_ms", "fill_mb_ms"), pl.Float64),
}
_BY_CAUSE = {f"{cause}_misses": pl.Int64 for cause in CAUSES} | {
    f"{cause}_mb": pl.Float64 for cause in CAUSES
}
_RATIOS = ("hit_ratio", "byte_hit_ratio")
METRICS = _SUMS | dict.fromkeys(_RATIOS, pl.Float64)
LOADS = dict.fromkeys(("sent_mb", "outgoing_mb", "busiest_hour_mb"), pl.Float64)
_RUN = {"policy": pl.String, "disk": pl.String}
_DISTANCES = {f"{metric}_{what}": pl.Float64 for metric in BOUNDED for what in ("lower", "excess")}
_FIGURES = {"disk_mb": pl.Float64, **METRICS, "mean_delay_ms": pl.Float64, **_DISTANCES}
_EXPLAINED = {"agreement": pl.Float64, **_BY_CAUSE}
_LOGGED = {f"logged_{ratio}": pl.Float64 for ratio in _RATIOS}
_AT_ORIGIN = {"origin_requests": pl.Int64, "origin_requested_mb": pl.Float64}
_SITE = {"server": pl.String, "first_requests": pl.Int64}
SCHEMAS: dict[str, Schema] = {
    "runs": _RUN | _FIGURES | _EXPLAINED | {"oversized_mb": pl.Float64},
    "bounds": {"metric": pl.String, "disk": pl.String, "lower": pl.Float64, "upper": pl.Float64},
    "sites": _RUN | _SITE | _FIGURES | LOADS | _EXPLAINED | _LOGGED | _AT_ORIGIN,
    "timeline": _RUN | {"start_s": pl.Float64} | METRICS | _BY_CAUSE | _LOGGED | _AT_ORIGIN,
    "matches": {"metric": pl.String, "policy": pl.String, "disk_mb": pl.Float64, "lru_disk_mb": pl.Float64},
    "levers": _RUN | {"lever": pl.String} | METRICS,
}


def summed(network: CacheNetwork, tally: Records, axis: int | None) -> pl.DataFrame:
    """A row for each server (axis 0), for each interval (axis 1) or for all, with sizes in MB."""
    sums = {}
    for name in (*_SUMS, *_BY_CAUSE, "fetch_ms", "false_hits", "false_misses"):
        unit = network.trace.unit_mb if "_mb" in name else 1
        sums[name] = np.atleast_1d(tally[name].sum(axis)) * unit
    local_ms = np.atleast_1d((tally["requests"] * network.trace.local_delay_ms).sum(axis))
    frame = pl.DataFrame(sums).cast(pl.Schema(_SUMS | _BY_CAUSE))
    return frame.with_columns(
        hit_ratio=1 - pl.col("misses") / pl.col("requests"),
        byte_hit_ratio=1 - pl.col("missed_mb") / pl.col("requested_mb"),
        mean_delay_ms=(pl.col("fetch_ms") + pl.Series(local_ms)) / pl.col("requests"),
    ).fill_nan(None)


def site_loads(network: CacheNetwork, tally: Records) -> pl.DataFrame:
    """For each server, the MB that it sent: to other servers, in all, and in its busiest hour."""
    sent = tally["sent_mb"].sum(axis=0)
    loads = {
        "sent_mb": sent,
        "outgoing_mb": sent + tally["requested_mb"].sum(axis=0),
        "busiest_hour_mb": tally["busiest_hour_mb"].max(axis=0),
    }
    return pl.DataFrame(loads) * network.trace.unit_mb


def with_bounds(rows: pl.DataFrame, bounds: Mapping[str, MetricBound], *, by_server: bool) -> pl.DataFrame:
    """Add each metric's bound, and its excess over it as a share of the bound."""
    for metric in BOUNDED:
        lower = getattr(bounds.get(metric), "lower_by_server" if by_server else "lower", None)
        bound = pl.lit(lower, pl.Float64)
        value = pl.col(metric)
        excess = pl.when(value <= bound).then(0.0).when(bound > 0).then(value / bound - 1)
        rows = rows.with_columns(bound.alias(f"{metric}_lower"), excess.alias(f"{metric}_excess"))
    return rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replay:
    """The result of `replay`. Print it for a summary.

    A run is one policy with one disk size. The columns of the tables are described in docs/replay.md.

    Attributes:
        instance: The instance's name.
        fingerprint: The instance's fingerprint.
        fetch: Where misses were sent: `origin`, `nearest`, `shield`, `hash` or `routes`.
        shields: The ids of the servers that acted as shields.
        regions: The number of regions with `fetch="hash"`, and otherwise None.
        runs: A table with a row for each run. It has the run's hit ratios, its traffic and its misses by
            cause. It also says how far the run is above each bound, and how well it agrees with the log.
        bounds: A table with a row for each `metric` and `disk`. No run with that disk can go below the proven
            value `lower`. A cache that knows the future reached the value `upper`.
        sites: A table like `runs`, with a row for each run and `server`. It adds what the server sent:
            `sent_mb` to other servers, `outgoing_mb` to those and its clients, and `busiest_hour_mb`. A
            server is left out if it had no requests or fills, and passed nothing on for other sites.
        timeline: A table like `runs`, with a row for each run and interval of time. `start_s` is the
            interval's start, in seconds after the first request.
        matches: A table of the least disk with which the best policy does as well as LRU does with the
            largest disk. It is empty unless several disk sizes were run.
        levers: A table that shows which change would help most. Each row repeats one run with one cause of
            misses removed, which `lever` names. `disk` is an unlimited disk, `ttl` is no expiry,
            `uncacheable` stores every object, and `inactive` lets nginx keep idle objects.
        logged: The metrics of the real cache, counted from the log's cache statuses. It is None if the log
            has no statuses.
        model: The model of a server that agrees best with the log. Its keys include `policy`, `agreement` and
            `trusted`. It is None if the log has no statuses.
        ttl: The rules that overrode the instance's TTLs.
        first_request_time: When the first request came, in ISO 8601, if the log has dates.
        skipped: The number of requests that only warmed the caches, and were not counted.
        uncached: The metrics with no cache at all. `first_requests` and `first_request_mb` count each site's
            first request for each object, which hits only if the object is fetched ahead of demand.
        notes: Sentences on what may make the figures differ from those of the real caches.
        interrupted: Whether Ctrl-C stopped the replay, so that runs or bounds are missing.

    Example:
        >>> outcome = pprdr.replay(pprdr.generate("A", servers=4), "lru,sieve")
        >>> outcome.runs["policy"].to_list()
        ['lru', 'sieve']
    """

    instance: str
    fingerprint: str
    fetch: str
    shields: tuple[str, ...]
    regions: int | None = None
    runs: pl.DataFrame
    bounds: pl.DataFrame
    sites: pl.DataFrame
    timeline: pl.DataFrame
    matches: pl.DataFrame
    uncached: Mapping[str, Any]
    notes: tuple[str, ...]
    interrupted: bool
    levers: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=SCHEMAS["levers"]))
    logged: Mapping[str, Any] | None = None
    model: Mapping[str, Any] | None = None
    ttl: tuple[str, ...] = ()
    first_request_time: str | None = None
    skipped: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The content of `replay.json`, with each table as a list of rows."""
        # A reader of format 1 would take these modes for shields, and every cache for cold.
        needs_format_2 = self.fetch in ("hash", "routes") or self.logged is not None or self.skipped > 0
        return {"format": 2 if needs_format_2 else 1, **fields_as_json(self)}

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in text_tables(self, details=True))


REPLAY = SavedKind(
    name="replay",
    layout=Layout("replay.json", frozenset({"replay.json", *file_names(SCHEMAS)}), '"fetch":'),
    format=2,
    cls=Replay,
    schemas=SCHEMAS,
)


def write_replay(replay: Replay, path: str | Path, *, format: str = "csv") -> None:
    """Save a replay, for a report or a spreadsheet.

    Args:
        replay: The result of `replay`.
        path: The folder to write.
        format: The file format of the tables: `"csv"` or `"parquet"`.

    Raises:
        InputError: The folder holds files that are not part of a saved replay.

    Example:
        >>> pprdr.write_replay(pprdr.replay(pprdr.generate("A", servers=4), "lru"), "replayed")
    """
    REPLAY.write(replay, path, format)


def read_replay(path: str | Path) -> Replay:
    """Read a saved replay.

    Args:
        path: The folder that `write_replay` or `pprdr replay --out` wrote.

    Returns:
        The replay, with all its tables.

    Raises:
        InputError: The folder holds no replay that this release can read.

    Example:
        >>> pprdr.write_replay(pprdr.replay(pprdr.generate("A", servers=4), "lru"), "replayed")
        >>> pprdr.read_replay("replayed").fetch
        'origin'
    """
    return REPLAY.read(path)
