"""The floor: the part of the cost that no solution avoids."""

import numpy as np

from pprdr.model.arrays import Arrays, Ints, spread


def floor(arrays: Arrays, completion: str | None = None) -> float:
    """The cost if every request were served by its own server, which is its cheapest, with no copies.

    Where completion is optional, a MB that is cheaper never sent counts at the price of its backlog.
    `completion` overrides the instance's setting.
    """
    every, size = np.arange(arrays.requests), arrays.size[arrays.content]
    local = arrays.delivery_cost(every, arrays.entry, arrays.arrival) / size
    cost = local * arrays.due(every, arrays.last[arrays.content])
    if completion == "optional" or (completion is None and not arrays.completion_required):
        # One period of backlog costs a MB at least backlog · L times its local delivery.
        request, period = _due_periods(arrays, np.flatnonzero(arrays.weights.backlog * size < 1))
        last, never_sent = arrays.last[arrays.content[request]], np.zeros(len(request))
        starts = np.flatnonzero(np.diff(arrays.delays.epoch, prepend=-1))
        for start, end in zip(starts, np.r_[starts[1:], arrays.periods] - 1, strict=True):
            waited = np.minimum(last, end) - np.maximum(period, start) + 1
            rows = np.flatnonzero((waited > 0) & (never_sent < local[request]))
            never_sent[rows] += waited[rows] * arrays.backlog_price(request[rows], np.full(len(rows), start))
        cheaper = arrays.demand(request, period) * np.minimum(local[request], never_sent)
        cost[request] = np.bincount(request, cheaper)[request]
    return float(cost.sum())


def _due_periods(arrays: Arrays, request: Ints) -> tuple[Ints, Ints]:
    """Each of some requests, with each period in which it has demand."""
    content, arrival = arrays.content[request], arrays.arrival[request]
    last = np.minimum(arrival + arrays.size[content] // arrays.intake[request], arrays.last[content])
    row, period = spread(arrival, last.astype(np.int64))
    return request[row], period
