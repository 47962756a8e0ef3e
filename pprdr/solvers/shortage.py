"""Why a routing falls short: requests that, together, need more than the servers open to them can send."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats
from pprdr.model.backlog import receipts
from pprdr.model.solution_arrays import Deliveries, Replicas

Senders = Callable[[Bools], Bools]
"""A function from a mask by (period, content) to the mask by (period, server) of their holders."""

_FULL = 1 - 1e-9


class Shortage(NamedTuple):
    """One side of a minimum cut: the `servers` that could send more to the `requests` are at their limit."""

    requests: Bools
    servers: Bools
    """By period and server."""


def senders_of(arrays: Arrays, replicas: Replicas) -> Senders:
    """Return the `Senders` of a placement."""
    period, server, content = replicas.by_period()

    def senders(wanted: Bools) -> Bools:
        servers = np.zeros((arrays.periods, arrays.servers), dtype=bool)
        holds = wanted[period, content]
        servers[period[holds], server[holds]] = True
        return servers

    return senders


def shortage(arrays: Arrays, senders: Senders, sent: Deliveries, unfinished: Bools) -> Shortage:
    """Find the requests and servers that share a shortage with the `unfinished` requests.

    Starting from those requests, add the servers that could send to them, then the requests that those
    servers serve, and so on. `sent` must be a routing that delivers as much as can be delivered.
    """
    got = receipts(arrays, sent)
    at_top_rate = got.mb >= _FULL * arrays.intake[got.request]
    requests = unfinished.copy()
    servers = np.zeros((arrays.periods, arrays.servers), dtype=bool)
    while True:
        waiting = np.zeros((arrays.periods + 1, arrays.contents), np.int32)
        np.add.at(waiting, (arrays.arrival[requests], arrays.content[requests]), 1)
        waiting[arrays.last + 1, np.arange(arrays.contents)] = -waiting.sum(axis=0)
        waiting = waiting.cumsum(axis=0, dtype=np.int32)[:-1]
        sated = at_top_rate & requests[got.request]
        np.subtract.at(waiting, (got.period[sated], arrays.content[got.request[sated]]), 1)
        wanted = waiting > 0
        served = servers[sent.period, sent.server]
        wanted[sent.period[served], arrays.content[sent.request[served]]] = True
        reached = senders(wanted)
        if (reached == servers).all():
            return Shortage(requests, servers)
        servers = reached
        requests[sent.request[servers[sent.period, sent.server]]] = True


def separate_shortages(
    arrays: Arrays, senders: Senders, sent: Deliveries, missing: Floats, most: int
) -> list[Shortage]:
    """Up to `most` shortages that do not overlap, and cover all that is `missing` by request."""
    groups: list[Shortage] = []
    left = missing > 0
    for tries_left in reversed(range(most)):
        if not left.any():
            break
        worst = np.arange(arrays.requests) == (missing * left).argmax()
        new = shortage(arrays, senders, sent, worst if tries_left else left)
        touches = [(old.servers & new.servers).any() for old in groups]
        for old in compress(groups, touches):
            new = Shortage(old.requests | new.requests, old.servers | new.servers)
        groups = [*compress(groups, np.logical_not(touches)), new]
        left &= ~new.requests
    return groups
