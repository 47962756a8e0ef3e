"""When each request is served, decided as if one server had all the bandwidth.

Under overload, backlog ties all periods into one flow, too large to solve for every holding at hundreds of
servers. But who waits turns on backlog prices, far more than on where the replicas are. So that is settled
once, in a small flow, and each period is then routed alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Floats, Ints
from pprdr.routing.demand import NOISE, Cells, Demand, demand_of
from pprdr.solvers.lagrange.pool import Pool, cheapest_trade

_SLACK = 1e-9
"""The share of the bandwidth left unused, so that rounding cannot make a period infeasible."""
_LONGEST_WAIT = 32
_DEAR = 20


class Timing(NamedTuple):
    """The MB that each cell gets, and the price of bandwidth by period and server."""

    cells: Cells
    amount: Floats
    toll: Floats


def waiting_is_dear(arrays: Arrays) -> bool:
    """Whether a period's wait costs many times a delivery, for most MB. The ratio is at least backlog·L."""
    size = arrays.size[arrays.content]
    return bool(2 * size[arrays.weights.backlog * size >= _DEAR].sum() >= size.sum())


def pooled_timing(arrays: Arrays, reach: Ints, should_stop: Callable[[], bool]) -> Timing | None:
    """None if stopped, or if even the pooled bandwidth cannot serve all that must be served."""
    demand, required = demand_of(arrays), arrays.completion_required
    cells = demand.cells(reach, required=required)
    excess = np.bincount(cells.period, cells.mb * ~cells.spare, arrays.periods) - arrays.bandwidth.sum()
    queue = np.cumsum(excess) - np.minimum.accumulate(np.minimum(np.cumsum(excess), 0.0))
    if (busy := np.flatnonzero(queue > 0)).size:
        caught = np.zeros(len(reach), dtype=bool)
        caught[cells.kind[np.isin(cells.period, busy)]] = True
        needed = np.clip(busy[-1] + 4 - demand.last_due, 3, _LONGEST_WAIT)
        reach = np.minimum(np.maximum(reach, needed * caught), demand.full_reach)
    while True:
        cells = demand.cells(reach, required=required)
        if (solved := _solve(arrays, demand, cells, should_stop)) is None:
            return None
        timing, exiting = solved
        if not exiting.any():
            return timing
        reach = demand.further(cells, exiting, timing.toll.max(axis=1)[cells.period])


def _solve(
    arrays: Arrays, demand: Demand, cells: Cells, should_stop: Callable[[], bool]
) -> tuple[Timing, np.ndarray] | None:
    """The hubs are the periods, the origins in their contents' first periods, and the sink.

    A buyer is a kind with spare cells, or a cell of any other. Each cell is an arc from its buyer to its
    period, and an exit is one to the sink, with room to spare.
    """
    periods, content = arrays.periods, arrays.content[cells.request]
    due, flexible = cells.mb * ~cells.spare, cells.reach[cells.kind] > 0
    newborn = cells.period == arrays.first[content]
    origins, origin = np.unique(
        (cells.period * arrays.servers + arrays.origin[content])[newborn], return_inverse=True
    )
    origin_period, origin_server = np.divmod(origins, arrays.servers)
    total = arrays.bandwidth.sum() * (1 - _SLACK)
    if not flexible.any() and not newborn.any() and np.bincount(cells.period, due).max(initial=0) <= total:
        return Timing(cells, due, np.zeros((periods, arrays.servers))), flexible

    key = np.where(flexible, cells.kind, len(demand.count) + np.arange(len(cells)))
    _, earliest, buyer = np.unique(key, return_index=True, return_inverse=True)
    hub, sink = cells.period.copy(), periods + len(origins)
    hub[newborn] = periods + origin
    exits = np.flatnonzero(np.isfinite(cells.ceiling[earliest]))
    order = np.argsort(np.r_[buyer, exits], kind="stable")
    arcs = (
        np.r_[buyer, exits],
        np.r_[hub, np.full(len(exits), sink)],
        np.r_[cells.mb, 2 * np.bincount(buyer, due)[exits]],
        np.r_[cells.wait - cells.wait[earliest[buyer]], cells.ceiling[earliest[exits]]],
        np.r_[due, np.zeros(len(exits))],
    )
    pool = Pool._make(
        [
            *(column[order] for column in arcs),
            np.r_[np.full(periods, sink), origin_period, sink],
            np.r_[np.full(periods, total), arrays.bandwidth[origin_server], np.inf],
        ]
    )
    if (trade := cheapest_trade(pool, should_stop)) is None:
        return None
    amount, left = np.empty(len(order)), np.zeros(len(earliest))
    amount[order] = trade.amount
    left[exits] = amount[len(cells) :]
    exiting = (left[buyer] > NOISE * demand.size[cells.kind]) & cells.provisional[cells.kind]
    toll = np.repeat(trade.price[:periods, None], arrays.servers, axis=1)
    toll[origin_period, origin_server] = trade.price[periods:sink]
    return Timing(cells, amount[: len(cells)], toll), exiting
