"""Exact routing for SEA, which remembers the last few placements that it routed."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.model.solution_arrays import Deliveries, Replicas
from pprdr.routing.exact import Routing, route_exactly
from pprdr.routing.one_period import PeriodRouter, joined
from pprdr.solvers.sea.tree import Tree
from pprdr.solvers.search import Search

_NETWORKX_ARCS = 1500
"""`auto` uses networkx up to so many (request, period, server) arcs. It cannot be stopped within a flow."""
_NETWORKX_FLOWS = 25
"""A search that needs more flows than this goes on with the compiled solver."""
_REMEMBERED_CELLS = 100_000
_SLACK = 1e-11
"""A share of the bandwidth that is well above rounding."""


class StoppedError(Exception):
    """The search had to stop before a flow was solved."""


class _Routed(NamedTuple):
    """`offered` and `used` are sets of replicas, one bit each."""

    offered: int
    used: int
    routing: Routing


def _cells(arrays: Arrays) -> int:
    return int((arrays.last[arrays.content] - arrays.arrival + 1).sum())


def _bits(grid: Bools) -> int:
    return int.from_bytes(np.packbits(grid).tobytes())


class Router:
    """Routes placements, each given as a mask by period, server and content."""

    def __init__(self, search: Search, tree: Tree) -> None:
        self.search = search
        self.tree = tree
        cells = _cells(tree.arrays)
        self.backend = search.options.backend
        if self.backend == "auto":
            self.backend = "networkx" if cells * tree.arrays.servers <= _NETWORKX_ARCS else "compiled"
        self.flows = 0
        self._memory: deque[_Routed] = deque(maxlen=2 + _REMEMBERED_CELLS // (cells + 200))

    def recall(self, held: Bools) -> Routing | None:
        """A remembered routing that also holds for `held`, or None.

        A routing still holds if `held` only lacks replicas that it did not use. An infeasible one stays
        infeasible with any fewer replicas.
        """
        offered = _bits(held & self.tree.useful)
        for known in reversed(self._memory):
            if not offered & ~known.offered and not known.used & ~offered:
                return known.routing
        return None

    def route(self, held: Bools) -> Routing:
        """Solve the flow."""
        search = self.search
        arrays = self.tree.arrays
        if search.options.backend == "auto" and self.flows == _NETWORKX_FLOWS:
            self.backend = "compiled"
        routing = route_exactly(
            arrays,
            Replicas.from_grid(held),
            backend=self.backend,
            should_stop=search.should_stop,
            threads=search.options.thread_count,
        )
        if routing is None:
            raise StoppedError
        used = np.zeros_like(held)
        sent = routing.deliveries
        used[sent.period, sent.server, arrays.content[sent.request]] = routing.feasible
        self._memory.append(_Routed(_bits(held & self.tree.useful), _bits(used), routing))
        self.flows += 1
        return routing

    def bound_with_slack(self, held: Bools) -> float:
        """Return a lower bound on the cost of routing, from a flow in which every server has a little more.

        A flow's bound allows for rounding in proportion to its prices. A server that is exactly full can have
        a huge price although no request needs more of it. With a little slack its price is 0.
        """
        arrays = self.tree.arrays
        routing = route_exactly(
            replace(arrays, bandwidth=arrays.bandwidth * (1 + _SLACK)),
            Replicas.from_grid(held),
            backend=self.backend,
            should_stop=self.search.should_stop,
        )
        if routing is None:
            raise StoppedError
        return routing.bound

    def route_by_period(self, held: Bools) -> Deliveries:
        """The paper's one flow a period: quick under any load, but it may cost more or strand requests."""
        router = PeriodRouter(self.tree.arrays, self.backend)
        sent = []
        for period, holders in enumerate(held):
            if self.search.should_stop():
                raise StoppedError
            sent.append(router.serve(period, holders.T))
        return joined(sent)
