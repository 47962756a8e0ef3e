"""The first bound and the first prices: a flow in which every replica that could exist does."""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.demand import Cells, demand_of
from pprdr.routing.exact import route_exactly, route_timed
from pprdr.routing.senders import cheapest_senders, holders_of
from pprdr.solvers.lagrange.draft import draft
from pprdr.solvers.lagrange.segments import allowed_replicas
from pprdr.solvers.lagrange.timing import pooled_timing, waiting_is_dear
from pprdr.solvers.search import Search

_MANY_CELLS = 10_000


class Start(NamedTuple):
    """The cells, the MB that each gets in the flow, and the flow's duals."""

    cells: Cells
    amount: Floats
    bid: Floats
    toll: Floats


def first_flow(search: Search, reach: Ints) -> Start | None:
    """None if stopped, or if the flow proves the instance infeasible."""
    arrays, threads = search.instance.arrays, search.options.thread_count
    cells = demand_of(arrays).cells(reach, required=arrays.completion_required)
    many = _MANY_CELLS * (1 if waiting_is_dear(arrays) else 5)
    if len(cells) > many and (start := _with_pooled_timing(search, reach)) is not None:
        return start
    flow = route_exactly(
        arrays, allowed_replicas(arrays), should_stop=search.must_stop, reach=reach, threads=threads
    )
    if flow is None:
        return None
    if not flow.feasible:
        search.prove_infeasible()
        return None
    search.prove(flow.bound)
    return Start(flow.cells, flow.amount, flow.routed.price, flow.bandwidth_price)


def _with_pooled_timing(search: Search, reach: Ints) -> Start | None:
    """Prices close to the flow's, from one period at a time. They prove nothing until they are evaluated."""
    arrays, stop, threads = search.instance.arrays, search.must_stop, search.options.thread_count
    if (timing := pooled_timing(arrays, reach, stop)) is None:
        return None
    if search.plan is None and timing.toll.any() and (plan := draft(arrays, timing, stop)) is not None:
        search.offer(plan)
    cells, allowed, free = timing.cells, allowed_replicas(arrays), np.zeros((arrays.periods, arrays.servers))
    flow = route_timed(arrays, allowed, cells, timing.amount, free, stop, threads)
    if flow is None or not flow.feasible:
        return None
    toll, none = flow.bandwidth_price + timing.toll, np.zeros(len(cells))
    tariff, holders = demand_of(arrays).tariff, holders_of(arrays, allowed)
    asks = cheapest_senders(
        tariff, holders, cells.request, cells.period, toll, none, least=0, most=1, threads=threads
    )
    return Start(cells, timing.amount, np.where(np.isfinite(asks.beyond), asks.beyond, 0.0), toll)
