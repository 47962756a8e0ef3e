"""Kernels that evaluate the Lagrangian function and move the prices uphill."""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.routing.compiled import kernel, subkernel
from pprdr.routing.senders import Senders
from pprdr.solvers.lagrange.segments import Segments
from pprdr.solvers.lagrange.serving import Market, earnings, purchases, supply
from pprdr.solvers.lagrange.storage import Knapsack, best_packings, best_stays

_ROUNDING = 1e-13
"""The bound is lowered by this share of its terms' sizes, which covers the rounding of their sum."""
_STEEPEST = 3.0
"""No rule counts as broken more than this many times over, so that one wild iterate does little harm."""
_CAPACITY_GAIN = 3.0
"""A capacity is missed by a few percent where a demand is missed by all of it, so its price steps further."""


class Prices(NamedTuple):
    """The multipliers, none negative, as views of `flat`. Either `rent` or `deposit` is empty."""

    flat: Floats
    bid: Floats
    """u, by cell: for each MB that it gets."""
    toll: Floats
    """λ, by period and server: for each MB sent."""
    bounty: Floats
    """σ, by segment: for each replica, since there must be one."""
    rent: Floats
    """ν, by period and server: for each MB of disk."""
    deposit: Floats
    """μ, by segment and server: paid for a replica, and returned for having had it the period before."""


class Course(NamedTuple):
    """Where the prices are heading, and within what."""

    drift: Prices
    """The momentum."""
    anchor_bid: Floats
    anchor_toll: Floats
    """Where bids and tolls began. Under overload that is some 10⁵ times a delivery's cost, and yet placement
    turns on differences of one delivery's cost. So steps start at that size, and grow with the way travelled.
    """
    highest_bid: Floats


class Choices(NamedTuple):
    """What the subproblems chose at the latest prices, and scratch space for choosing."""

    held: np.ndarray
    share: Floats
    """The running average of `held`."""
    profit: Floats
    bought: Floats
    served: Floats
    load: Floats
    by_server: Floats
    """By period, with one row to spare, and server."""
    knapsack: Knapsack


class Terrain(NamedTuple):
    """The data of the relaxation."""

    market: Market
    segments: Segments
    bandwidth: Floats
    worth: Floats
    """By segment: the size of one cell's cost, to scale steps by."""
    toll_scale: float
    rent_scale: float


class Pace(NamedTuple):
    """How to move."""

    step: float
    momentum: float
    memory: float
    """The weight of the latest choice in `share`."""
    inertia: float
    """A bonus for repeating recent choices, in units of `worth`. Above 0 the function's value is no bound."""


@kernel
def replica_profits(
    terrain: Terrain, senders: Senders, prices: Prices, choices: Choices, inertia: float
) -> None:
    """What holding each segment on each server nets at these prices."""
    segments, profit, rent_before = terrain.segments, choices.profit, choices.by_server
    servers = profit.shape[1]
    for t in range(len(prices.rent)):
        for j in range(servers):
            rent_before[t + 1, j] = prices.rent[t, j] + (rent_before[t, j] if t else 0.0)
            rent_before[0, j] = 0.0
    for g in range(len(profit)):
        fixed, pull = prices.bounty[g] - segments.upkeep[g], inertia * terrain.worth[g]
        for j in range(servers):
            profit[g, j] = fixed + pull * (2 * choices.share[g, j] - 1)
        if len(prices.rent):
            first, end, size = segments.first[g], segments.last[g] + 1, segments.size[g]
            for j in range(servers):
                profit[g, j] -= size * (rent_before[end, j] - rent_before[first, j])
        else:
            after = segments.following[g]
            for j in range(servers):
                profit[g, j] += (after >= 0) * prices.deposit[after, j] - prices.deposit[g, j]
    earnings(terrain.market, senders, prices.bid, prices.toll, profit)


@kernel
def evaluate(terrain: Terrain, senders: Senders, prices: Prices, choices: Choices, inertia: float) -> float:
    """Solve the subproblems, and return the Lagrangian function's value.

    It is a lower bound if `senders` has every arc that earns, no price passes its limit, and `inertia` is 0.
    """
    segments = terrain.segments
    replica_profits(terrain, senders, prices, choices, inertia)
    if len(prices.rent):
        profit = best_stays(segments, choices.profit, choices.held)
    else:
        profit = best_packings(segments, choices.profit, choices.held, choices.by_server, choices.knapsack)
    paid, waiting = purchases(terrain.market, prices.bid, choices.bought)
    for bounty in prices.bounty:
        paid += bounty
    capacity = 0.0
    for t in range(len(prices.toll)):
        for j in range(len(segments.disk)):
            capacity += prices.toll[t, j] * terrain.bandwidth[j]
            if len(prices.rent):
                capacity += prices.rent[t, j] * segments.disk[j]
    return paid + waiting - capacity - profit - _ROUNDING * (paid + waiting + capacity + abs(profit))


@kernel
def climb(
    terrain: Terrain,
    senders: Senders,
    prices: Prices,
    course: Course,
    choices: Choices,
    pace: Pace,
    steps: int,
    total: Floats,
) -> None:
    """Take subgradient steps with momentum, each price scaled to its own size, and add each point to `total`."""
    for _ in range(steps):
        evaluate(terrain, senders, prices, choices, pace.inertia)
        _move_market(terrain, senders, prices, course, choices, pace)
        _move_storage(terrain, prices, course.drift, choices, pace)
        for n in range(len(total)):
            total[n] += prices.flat[n]


@subkernel
def _blend(drift: float, excess: float, pace: Pace) -> float:
    """Momentum: a running average of how far a rule is broken. Dust is zeroed, as denormal floats are slow."""
    blended = pace.momentum * drift + (1 - pace.momentum) * min(max(excess, -_STEEPEST), _STEEPEST)
    return blended if abs(blended) > 1e-30 else 0.0


@subkernel
def _move_market(
    terrain: Terrain,
    senders: Senders,
    prices: Prices,
    course: Course,
    choices: Choices,
    pace: Pace,
) -> None:
    market, bid, toll, load = terrain.market, prices.bid, prices.toll, choices.load
    drift = course.drift
    supply(market, senders, bid, toll, choices.held, choices.served, load)
    for n in range(len(bid)):
        drift.bid[n] = _blend(drift.bid[n], choices.bought[n] / market.mb[n] - choices.served[n], pace)
        scale = 0.7 * market.scale[n] + 0.3 * abs(bid[n] - course.anchor_bid[n])
        bid[n] = min(max(bid[n] + pace.step * scale * drift.bid[n], 0.0), course.highest_bid[n])
    for t in range(len(toll)):
        for j in range(toll.shape[1]):
            if terrain.bandwidth[j] > 0:
                drift.toll[t, j] = _blend(drift.toll[t, j], load[t, j] / terrain.bandwidth[j] - 1, pace)
                scale = _CAPACITY_GAIN * (
                    terrain.toll_scale + 0.25 * abs(toll[t, j] - course.anchor_toll[t, j])
                )
                toll[t, j] = max(toll[t, j] + pace.step * scale * drift.toll[t, j], 0.0)
            load[t, j] = 0.0


@subkernel
def _move_storage(terrain: Terrain, prices: Prices, drift: Prices, choices: Choices, pace: Pace) -> None:
    segments, held, change = terrain.segments, choices.held, choices.by_server
    servers = held.shape[1]
    for g in range(len(held)):
        replicas = 0
        for j in range(servers):
            replicas += held[g, j]
            share = choices.share[g, j] + pace.memory * (held[g, j] - choices.share[g, j])
            choices.share[g, j] = share if share > 1e-30 else 0.0
        drift.bounty[g] = _blend(drift.bounty[g], 1.0 - replicas, pace)
        bounty = prices.bounty[g] + pace.step * (terrain.worth[g] + prices.bounty[g]) * drift.bounty[g]
        # A bounty that outweighed the upkeep of an idle stretch would make holding part of it worthwhile.
        highest = np.inf if segments.first[g] == segments.last[g] else segments.upkeep[g]
        prices.bounty[g] = min(max(bounty, 0.0), highest)

    for g in range(len(prices.deposit)):
        before, limit = segments.previous[g], segments.arrival_cost[g]
        scale = pace.step * np.sqrt(terrain.worth[g] * limit)
        for j in range(servers):
            drift.deposit[g, j] = _blend(drift.deposit[g, j], float(held[g, j] - held[before, j]), pace)
            prices.deposit[g, j] = min(max(prices.deposit[g, j] + scale * drift.deposit[g, j], 0.0), limit)

    if len(prices.rent):
        for t in range(len(change)):
            for j in range(servers):
                change[t, j] = 0.0
        for g in range(len(held)):
            first, end, size = segments.first[g], segments.last[g] + 1, segments.size[g]
            for j in range(servers):
                change[first, j] += size * held[g, j]
                change[end, j] -= size * held[g, j]
        for t in range(len(prices.rent)):
            for j in range(servers):
                change[t + 1, j] += change[t, j]
                if segments.disk[j] > 0:
                    drift.rent[t, j] = _blend(drift.rent[t, j], change[t, j] / segments.disk[j] - 1, pace)
                    scale = terrain.rent_scale + prices.rent[t, j]
                    prices.rent[t, j] = max(prices.rent[t, j] + pace.step * scale * drift.rent[t, j], 0.0)
