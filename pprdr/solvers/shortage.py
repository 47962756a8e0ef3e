"""Why a routing falls short: requests that, together, need more than the servers open to them can send."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.model.backlog import receipts
from pprdr.model.plan import Deliveries

Senders = Callable[[Bools], Bools]
"""From a set of (period, content) to the set of (period, server) that hold any of them."""

_FULL = 1 - 1e-9


class Shortage(NamedTuple):
    """One side of a minimum cut: the `requests` can get more from nobody, as the `servers` are flat out."""

    requests: Bools
    servers: Bools
    """By period and server."""


def senders_of(held: Bools) -> Senders:
    """For a placement given as y."""
    return lambda wanted: (held & wanted[:, None]).any(axis=2)


def shortage(arrays: Arrays, senders: Senders, sent: Deliveries, unfinished: Bools) -> Shortage:
    """Follow unfinished requests to the servers they could use, those to the requests they serve, and so on.

    `sent` must be a routing that delivers as much as can be delivered.
    """
    got = receipts(arrays, sent)
    at_top_rate = got.mb >= _FULL * arrays.intake[got.request]
    requests, servers = unfinished.copy(), np.zeros((arrays.periods, arrays.servers), dtype=bool)
    while True:
        waiting = np.zeros((arrays.periods + 1, arrays.contents), np.int32)
        np.add.at(waiting, (arrays.arrival[requests], arrays.content[requests]), 1)
        waiting[arrays.last + 1, np.arange(arrays.contents)] = -waiting.sum(axis=0)
        waiting = waiting.cumsum(axis=0, dtype=np.int32)[:-1]
        sated = at_top_rate & requests[got.request]
        np.subtract.at(waiting, (got.period[sated], arrays.content[got.request[sated]]), 1)
        wanted, served = waiting > 0, servers[sent.period, sent.server]
        wanted[sent.period[served], arrays.content[sent.request[served]]] = True
        reached = senders(wanted)
        if (reached == servers).all():
            return Shortage(requests, servers)
        servers = reached
        requests[sent.request[servers[sent.period, sent.server]]] = True
