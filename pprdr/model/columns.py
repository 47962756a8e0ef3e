"""The tables of instances and solutions, described once.

Validation, the readers, the pandera schemas and the exported schemas all follow from these descriptions.
"""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from pprdr.model.limits import MAX_MAGNITUDE, MAX_PERIODS, MIN_POSITIVE

CACHE_STATUSES = ("hit", "revalidated", "expired", "miss", "pass")
"""The statuses that a cache can log for a request. All but `hit` involve another server."""
CACHE_EVENT_KINDS = ("not_modified", "purge")


@dataclass(frozen=True)
class Column:
    """A column of a table. `refers` names the table whose ids it holds.

    An `optional` column may be left out as a whole, and only a `nullable` one may have empty cells.
    A `word` is one of `words`. A `price` is any float, even NaN.
    """

    name: str
    kind: Literal["id", "word", "period", "number", "price"]
    description: str
    minimum: float | None = 0.0
    refers: str | None = None
    optional: bool = False
    nullable: bool = False
    maximum: float = MAX_MAGNITUDE
    words: tuple[str, ...] = ()

    @property
    def is_text(self) -> bool:
        """Whether it holds text, and not numbers."""
        return self.kind in ("id", "word")

    @property
    def lowest(self) -> float:
        """The least value of a period or a number."""
        return -MAX_MAGNITUDE if self.minimum is None else self.minimum

    @property
    def highest(self) -> float:
        """The greatest value of a period or a number."""
        return MAX_PERIODS if self.kind == "period" else self.maximum

    @property
    def dtype(self) -> pl.DataType:
        """The column's Polars type."""
        if self.is_text:
            return pl.String()
        return pl.Int64() if self.kind == "period" else pl.Float64()


@dataclass(frozen=True)
class Table:
    """A table's description. If `key` names any columns, no two rows may have the same values in them."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    @property
    def schema(self) -> dict[str, pl.DataType]:
        """The type of each column that the table must have, in order."""
        return {column.name: column.dtype for column in self.columns if not column.optional}

    @property
    def names(self) -> list[str]:
        """Every column that it may have, the optional ones last."""
        return [column.name for column in self.columns]


def _id(name: str, description: str, refers: str | None = None) -> Column:
    return Column(name, "id", description, None, refers)


def _for_caches(name: str, description: str, maximum: float = MAX_MAGNITUDE) -> Column:
    """A number that only real caches use. The solvers ignore it."""
    return Column(name, "number", description, optional=True, nullable=True, maximum=maximum)


def _network(name: str, description: str) -> Table:
    columns = (
        Column("period", "period", "The row holds from this period until a later one replaces it."),
        _id("source", "The server at the near end.", "servers"),
        _id("target", "The server at the far end.", "servers"),
        Column("delay_ms", "number", "The one-way delay from source to target, in ms."),
    )
    return Table(name, description, columns, ("period", "source", "target"))


_PERIOD = Column("period", "period", "The period, counted from 0.")
_CONTENT = _id("content", "The content.", "contents")
_REQUEST = _id("request", "The request.", "requests")
_CACHE_STATUS = Column(
    "cache_status", "word", "What the logged cache did.", optional=True, nullable=True, words=CACHE_STATUSES
)

SERVERS = Table(
    "servers",
    "The servers of the CDN.",
    (
        _id("server", "The server's id."),
        Column("disk_mb", "number", "Room for replicas, in MB."),
        Column("bandwidth_mb_s", "number", "What it can send to clients, in MB/s."),
    ),
    ("server",),
)
CONTENTS = Table(
    "contents",
    "The contents and their lifetimes.",
    (
        _id("content", "The content's id."),
        Column("size_mb", "number", "Its size, in MB.", MIN_POSITIVE),
        _id("origin", "The only server that holds it in its first period.", "servers"),
        Column("first_period", "period", "The first period of its life."),
        Column("last_period", "period", "The last period of its life."),
        _for_caches("ttl_s", "Seconds for which a fetched copy is fresh. Empty is for ever, 0 never stored."),
        _for_caches("revalidated_share", "The share of its stale copies that the origin finds unchanged.", 1),
    ),
    ("content",),
)
REQUESTS = Table(
    "requests",
    "The clients' requests, each for one whole content.",
    (
        _id("request", "The request's id."),
        _CONTENT,
        _id("server", "The server at which it enters.", "servers"),
        Column("arrival_period", "period", "The period in which it arrives."),
        Column("min_rate_mb_s", "number", "The rate that the client needs, in MB/s. It weighs the cost."),
        Column("max_rate_mb_s", "number", "The most that the client can receive, in MB/s.", MIN_POSITIVE),
        Column("local_delay_ms", "number", "The delay between the client and its server, in ms."),
        Column("max_delay_ms", "number", "The delay beyond which a delivery is late, in ms."),
        Column("arrival_s", "number", "When it arrives, in s from the start of period 0.", optional=True),
        _CACHE_STATUS,
        _for_caches("range_mb", "The MB that were sent, if the client asked for only a range."),
    ),
    ("request",),
)
CACHE_EVENTS = Table(
    "cache_events",
    "What reached a cache and was no download. The solvers ignore it.",
    (
        Column("time_s", "number", "When it happened, in s from the start of period 0."),
        _id("server", "The server whose cache it reached.", "servers"),
        _CONTENT,
        Column("event", "word", "A request answered with 304, or a purge.", words=CACHE_EVENT_KINDS),
        _CACHE_STATUS,
    ),
)
LINKS = _network("links", "Directed links. The delay between two servers is the shortest path.")
DELAYS = _network("delays", "The delay itself, for every ordered pair of servers.")

PLACEMENTS = Table(
    "placements",
    "Which server holds which content in each period.",
    (_PERIOD, _id("server", "The holder.", "servers"), _CONTENT),
)
DELIVERIES = Table(
    "deliveries",
    "What each server sends to each request in each period.",
    # A negative amount is for the checker to reject, as a broken rule.
    (_PERIOD, _REQUEST, _id("server", "The sender.", "servers"), Column("mb", "number", "MB sent.", None)),
)
COPIES = Table(
    "copies",
    "Copies made in a period and usable from the next.",
    (
        _PERIOD,
        _CONTENT,
        _id("source", "The nearest holder.", "servers"),
        _id("target", "The new holder.", "servers"),
    ),
)
BACKLOG = Table(
    "backlog",
    "What is due to a request and not sent by the end of a period.",
    (_PERIOD, _REQUEST, Column("mb", "number", "MB owed.")),
)


def _multipliers(name: str, ids: tuple[Column, ...], **prices: str) -> Table:
    columns = (_PERIOD, *ids, *(Column(price, "price", description) for price, description in prices.items()))
    return Table(f"certificate_{name}", f"Multipliers of {name}. One that is not listed is 0.", columns)


_SERVER = _id("server", "The server.", "servers")
CERTIFICATE_TABLES = {
    "requests": _multipliers(
        "requests",
        (_REQUEST,),
        demand_price="For a MB that is sent in the period in which it is due.",
        catch_up_price="For a MB of backlog that is sent in the period.",
        backlog_value="Of a MB of backlog at the start of the period.",
    ),
    "servers": _multipliers(
        "servers", (_SERVER,), bandwidth_price="For a MB sent.", disk_price="For a MB held."
    ),
    "contents": _multipliers("contents", (_CONTENT,), cover_price="For a replica, since there must be one."),
    "replicas": _multipliers("replicas", (_SERVER, _CONTENT), copy_price="For a replica that appears."),
    "arrivals": _multipliers(
        "arrivals",
        (_REQUEST,),
        entry_price="For a MB that the entry server sends to the request. The period is that of its arrival.",
    ),
    "request_potentials": _multipliers(
        "request_potentials",
        (_SERVER, _REQUEST, Column("due_period", "period", "The period in which the demand is due.")),
        potential="Of the replica, in the flow from the origin to that demand.",
    ),
    "content_potentials": _multipliers(
        "content_potentials",
        (_SERVER, _CONTENT),
        potential="Of the replica, in the flow from the origin to the content's last period.",
    ),
}
INSTANCE_TABLES = {table.name: table for table in (SERVERS, CONTENTS, REQUESTS, LINKS, DELAYS, CACHE_EVENTS)}
SOLUTION_TABLES = {table.name: table for table in (PLACEMENTS, DELIVERIES, COPIES, BACKLOG)}
TABLES = INSTANCE_TABLES | SOLUTION_TABLES | {table.name: table for table in CERTIFICATE_TABLES.values()}
"""Every table, by the name of its file."""
