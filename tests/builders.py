"""Instances from plain rows, and tiny named ones whose optimum can be worked out by hand.

A period lasts 60 s, so 1 MB/s is 60 MB a period. With the default weights a request at `min_rate=1` and
`local_delay=10` pays 10 for a whole content from its own server, and 10 + 3·d from a server d ms away.
"""

from collections.abc import Iterable
from itertools import permutations
from typing import Any, NamedTuple

import polars as pl

from pprdr.model.costs import Weights
from pprdr.model.instance import Instance
from pprdr.model.solution import Solution


class Server(NamedTuple):
    server: str
    disk_mb: float = 1000.0
    bandwidth_mb_s: float = 100.0


class Content(NamedTuple):
    content: str
    size_mb: float
    origin: str
    first_period: int
    last_period: int


class Request(NamedTuple):
    request: str
    content: str
    server: str
    arrival_period: int
    min_rate_mb_s: float = 1.0
    max_rate_mb_s: float = 1.0
    local_delay_ms: float = 10.0
    max_delay_ms: float = 1000.0


class Link(NamedTuple):
    period: int
    source: str
    target: str
    delay_ms: float


class Placement(NamedTuple):
    period: int
    server: str
    content: str


class Delivery(NamedTuple):
    period: int
    request: str
    server: str
    mb: float


def table(kind: Any, rows: Iterable[tuple]) -> pl.DataFrame:
    """A table of one of the row types above. Plain tuples will do, and take the type's defaults."""
    types = kind.__annotations__
    cast = [[to(value) for to, value in zip(types.values(), kind(*row), strict=True)] for row in rows]
    return pl.DataFrame(cast, schema=types, orient="row")


def build(
    servers: Iterable[tuple],
    contents: Iterable[tuple],
    requests: Iterable[tuple] = (),
    *,
    links: Iterable[tuple] | None = None,
    delays: Iterable[tuple] | float = 10.0,
    **settings: Any,
) -> Instance:
    """An instance from rows. A number as `delays` is that of every pair; `periods` defaults to what fits."""
    tables = {
        "servers": table(Server, servers),
        "contents": table(Content, contents),
        "requests": table(Request, requests),
    }
    if isinstance(delays, int | float):
        delays = [(0, *pair, delays) for pair in permutations(tables["servers"]["server"], 2)]
    network = {"delays": table(Link, delays)} if links is None else {"links": table(Link, links)}
    if "periods" not in settings:
        settings["periods"] = max(tables["contents"]["last_period"]) + 1
    return Instance(**tables, **network, **settings)


def solution(placements: Iterable[tuple], deliveries: Iterable[tuple] = ()) -> Solution:
    """A solution from rows of (period, server, content) and (period, request, server, mb)."""
    return Solution(table(Placement, placements), table(Delivery, deliveries))


def look_ahead() -> Instance:
    """One server sends 90 MB a period, and two requests want 60 MB each in period 0, so 30 MB must wait.

    A MB of backlog costs the film 20 a period and the clip 30, so one flow a period delays the film. But the
    film runs at its top rate and stays behind for two periods (1200), where the clip catches up in one (900).
    The deliveries cost 25. Optimum 925; one flow a period pays 1225.
    """
    return build(
        [Server("a", bandwidth_mb_s=1.5)],
        [Content("film", 120, "a", 0, 3), Content("clip", 60, "a", 0, 3)],
        [Request("long", "film", "a", 0), Request("short", "clip", "a", 0, local_delay_ms=15)],
        name="look-ahead",
    )


def worth_a_copy() -> Instance:
    """Three requests at the edge pay 40 each from the origin, or 10 each after a copy at 60. Optimum 90."""
    return build(
        [Server("origin"), Server("edge")],
        [Content("film", 60, "origin", 0, 1)],
        [Request(f"r{n}", "film", "edge", 1) for n in range(3)],
        name="worth-a-copy",
    )


def crowded_edge() -> Instance:
    """The edge has room for one of two contents. A copy costs 6 and saves 30 a request.

    It takes the hit, with two requests, and leaves the flop, with one: 6 + 2 · 10 + 40. Optimum 66.
    """
    return build(
        [Server("origin"), Server("edge", disk_mb=100)],
        [Content("hit", 60, "origin", 0, 1), Content("flop", 60, "origin", 0, 1)],
        [Request("r0", "hit", "edge", 1), Request("r1", "hit", "edge", 1), Request("r2", "flop", "edge", 1)],
        costs=Weights(copy=0.1),
        name="crowded-edge",
    )


def evicted_origin() -> Instance:
    """A newborn fills the origin, so the old content moves out (60) and comes from afar (40). Optimum 100."""
    return build(
        [Server("origin", disk_mb=60), Server("edge", disk_mb=60)],
        [Content("old", 60, "origin", 0, 2), Content("new", 60, "origin", 1, 2)],
        [Request("r0", "old", "origin", 2)],
        name="evicted-origin",
    )


def overloaded(completion: str = "required") -> Instance:
    """The only server sends 30 MB of 60 in the only period, so there is no solution.

    With optional completion, half a delivery costs 5 and the 30 MB left cost 20 each. Optimum 605.
    """
    return build(
        [Server("a", bandwidth_mb_s=0.5)],
        [Content("film", 60, "a", 0, 0)],
        [Request("r0", "film", "a", 0)],
        completion=completion,
        name="overloaded",
    )


def unpackable() -> Instance:
    """Three contents of 60 MB and two disks of 90: room in total, but no way to share them out."""
    return build(
        [Server("a", disk_mb=90), Server("b", disk_mb=90)],
        [Content("c0", 60, "a", 0, 2), Content("c1", 60, "b", 0, 2), Content("c2", 60, "a", 2, 2)],
        name="unpackable",
    )


def no_requests() -> Instance:
    """Nothing is asked for, but the content must be kept for two more periods at 0.5 a MB. Optimum 60."""
    return build(
        [Server("a"), Server("b")],
        [Content("film", 60, "a", 0, 2)],
        costs=Weights(hold=0.5),
        name="no-requests",
    )


KNOWN = (
    (look_ahead, 925.0),
    (worth_a_copy, 90.0),
    (crowded_edge, 66.0),
    (evicted_origin, 100.0),
    (overloaded, None),
    (unpackable, None),
    (no_requests, 60.0),
)
"""Each named instance with its optimum, or None where it has no solution."""
