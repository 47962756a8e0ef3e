"""A min-cost flow from many buyers to a few hubs, solved as a small one.

The hubs' prices are estimated on a sample. At those prices most buyers have a clear best choice, and only the
rest go into a flow, whose prices then show whether the others chose well.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools, Floats, Ints
from pprdr.model.backlog import running_total
from pprdr.routing.demand import NOISE
from pprdr.routing.flow import FlowProblem

_FEW_ARCS = 100_000
_SAMPLE = 6
"""One buyer in so many is in a sample."""
_DOUBTFUL = 0.1
"""The share of the buyers that the first flow takes."""
_REGRET = 3e-6
"""The share of the cost that buyers outside the flow may lose by their choices."""


class Pool(NamedTuple):
    """Arcs from buyers to hubs, sorted by buyer. The last hub is the sink, and has no limit."""

    buyer: Ints
    hub: Ints
    mb: Floats
    cost: Floats
    due: Floats
    """A buyer needs the sum of this over its arcs."""
    onward: Ints
    """By hub: the hub that it passes its flow on to, which is the sink or passes it on to the sink."""
    capacity: Floats
    """By hub."""

    def of(self, arcs: Bools, capacity: Floats) -> "Pool":
        """The pool of some buyers' arcs."""
        buyer = np.cumsum(np.diff(self.buyer[arcs], prepend=-1) > 0) - 1
        return Pool(
            buyer, self.hub[arcs], self.mb[arcs], self.cost[arcs], self.due[arcs], self.onward, capacity
        )

    def load(self, amount: Floats) -> Floats:
        """By hub: what passes through it."""
        direct = np.bincount(self.hub, amount, len(self.onward))
        return np.add(direct, np.bincount(self.onward, direct, len(self.onward)), dtype=float)


class Trade(NamedTuple):
    """MB by arc, and the price of a MB by hub."""

    amount: Floats
    price: Floats


def cheapest_trade(pool: Pool, should_stop: Callable[[], bool]) -> Trade | None:
    """Optimal up to `_REGRET`. None if stopped, or if the buyers cannot all be served."""
    if len(pool.buyer) > _FEW_ARCS and (estimate := _sampled(pool, should_stop)) is not None:
        amount, clearance = _best_choices(pool, estimate.price)
        share, doubtful = _DOUBTFUL, np.zeros(len(clearance), dtype=bool)
        # A hub that feeds another has too few buyers for a sample to price it.
        doubtful[pool.buyer[pool.onward[pool.hub] != pool.onward[-1]]] = True
        while share < 1 and not should_stop():
            doubtful |= clearance <= np.quantile(clearance, share, method="lower")
            arcs, share = doubtful[pool.buyer], 2 * share
            room = pool.capacity - pool.load(amount * ~arcs)
            if room.min() < 0 or (trade := _by_flow(pool.of(arcs, room), should_stop)) is None:
                continue
            whole = amount.copy()
            whole[arcs] = trade.amount
            lost = (whole - _best_choices(pool, trade.price)[0]) * (pool.cost + trade.price[pool.hub])
            if lost.sum() <= _REGRET * ((whole - pool.due) * pool.cost).sum():
                return Trade(whole, trade.price)
    return _by_flow(pool, should_stop)


def _sampled(pool: Pool, should_stop: Callable[[], bool]) -> Trade | None:
    """A hub keeps the same share of its capacity as of what is due through it, which cancels most noise."""
    arcs = (np.random.default_rng(0).integers(_SAMPLE, size=pool.buyer[-1] + 1) == 0)[pool.buyer]
    due, prior = pool.load(pool.due), pool.due.max()
    share = (pool.load(pool.due * arcs) + prior) / (due + _SAMPLE * prior)
    return cheapest_trade(pool.of(arcs, share * pool.capacity), should_stop)


def _best_choices(pool: Pool, price: Floats) -> tuple[Floats, Floats]:
    """What each buyer would take at the prices, and how far those would have to move to change its mind."""
    ask = pool.cost + price[pool.hub]
    order = np.lexsort((ask, pool.buyer))
    buyer, mb, ask = pool.buyer, pool.mb[order], ask[order]
    need = np.bincount(buyer, pool.due)[buyer]
    taken = np.clip(need - (running_total(mb, buyer) - mb), 0.0, mb)
    amount, first = np.empty(len(mb)), np.flatnonzero(np.diff(buyer, prepend=-1))
    amount[order] = taken
    marginal = np.maximum.reduceat(np.where(taken > 0, np.arange(len(mb)), first[buyer]), first)[buyer]
    hub = pool.hub[order]
    return amount, np.minimum.reduceat(
        np.where(hub == hub[marginal], np.inf, abs(ask - ask[marginal])), first
    )


def _by_flow(pool: Pool, should_stop: Callable[[], bool]) -> Trade | None:
    hubs, need = len(pool.onward), np.bincount(pool.buyer, pool.due)
    problem = FlowProblem(np.r_[np.zeros(hubs), need], hubs - 1, "compiled")
    problem.add_arcs(hubs + pool.buyer, pool.hub, pool.mb, pool.cost)
    problem.add_arcs(np.arange(hubs - 1), pool.onward[:-1], pool.capacity[:-1], 0.0)
    flow = problem.solve(should_stop)
    if flow is None or (flow.unrouted[hubs:] > NOISE * need).any():
        return None
    return Trade(flow.flow[: len(pool.buyer)], np.maximum(flow.potential[:hubs], 0.0))
