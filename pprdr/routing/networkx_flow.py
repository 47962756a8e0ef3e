"""The reference back end: networkx's network simplex, in exact integer arithmetic."""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np

from pprdr.model.arrays import Floats, Ints


class NetworkxFlow:
    """The interface of `Simplex`. A float is a multiple of a power of two, so nothing is rounded."""

    def __init__(self, supply: Floats, sink: int) -> None:
        self._supply, self._sink = np.maximum(supply, 0.0), sink
        self._arcs: list[tuple[int, int, float, float]] = []

    def add_arcs(self, tail: Ints, head: Ints, capacity: Floats, cost: Floats) -> None:
        """Add empty arcs. Costs are not negative."""
        self._arcs += zip(tail.tolist(), head.tolist(), capacity.tolist(), cost.tolist(), strict=True)

    def solve(self, should_stop: Callable[[], bool]) -> tuple[Floats, Floats, Floats, np.ndarray] | None:
        """As `Simplex.solve`."""
        if should_stop():
            return None
        nodes, sink = len(self._supply), self._sink
        tail, head, limits, prices = zip(*self._arcs, strict=True) if self._arcs else ((),) * 4
        enough = 2 * float(self._supply.sum()) + 1
        amounts, per_mb = _whole([*self._supply.tolist(), enough, *(min(limit, enough) for limit in limits)])
        supply, unlimited, capacity = amounts[:nodes], amounts[nodes], amounts[nodes + 1 :]
        supply[sink] = -sum(supply)
        cost, per_unit = _whole(prices)
        infinite = 4 * sum(cost) + 4
        arcs = [(v, sink, unlimited, infinite * (1 if supply[v] > 0 else 2)) for v in range(nodes)]
        arcs += zip(tail, head, capacity, cost, strict=True)

        graph = nx.MultiDiGraph()
        graph.add_nodes_from((v, {"demand": -supply[v]}) for v in range(nodes))
        graph.add_edges_from((u, v, n, {"capacity": c, "weight": w}) for n, (u, v, c, w) in enumerate(arcs))
        found = nx.network_simplex(graph)[1]
        flow = [found[u][v][n] for n, (u, v, _, _) in enumerate(arcs)]

        distance = _distances(arcs, flow, sink)
        rank = [(2 * distance[v] + infinite) // (2 * infinite) for v in range(nodes)]
        value = [(distance[v] - rank[v] * infinite) / per_unit for v in range(nodes)]
        mb = np.array([amount / per_mb for amount in flow])
        return mb[nodes:], mb[:nodes], np.array(value), np.array(rank)


def _whole(values: Any) -> tuple[list[int], int]:
    """Floats as numerators over one denominator."""
    ratios = [value.as_integer_ratio() for value in values]
    denominator = max((below for _, below in ratios), default=1)
    return [above * (denominator // below) for above, below in ratios], denominator


def _distances(arcs: list[tuple[int, int, int, int]], flow: list[int], sink: int) -> dict[int, int]:
    """Each node's distance to the sink in the residual network: the duals, which networkx does not return."""
    backwards = nx.MultiDiGraph()
    backwards.add_node(sink)
    for (tail, head, capacity, cost), amount in zip(arcs, flow, strict=True):
        if amount < capacity:
            backwards.add_edge(head, tail, weight=cost)
        if amount > 0:
            backwards.add_edge(tail, head, weight=-cost)
    return nx.single_source_bellman_ford_path_length(backwards, sink)
