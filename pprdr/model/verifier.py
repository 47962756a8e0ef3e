"""The lower bound that a certificate's multipliers prove. docs/certificates.md has the argument.

This file has the bound by server, and `tree_verifier` the bound by content. Both use the instance's arrays
and the cost formulas, as the checker does, and nothing of any solver.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from pprdr.model.arrays import Arrays, Bools, Floats, Ints
from pprdr.model.costs import disk_room
from pprdr.model.instance import Instance
from pprdr.model.multipliers import DOWN, UP, by_period, dense
from pprdr.model.result import POTENTIALS, Certificate
from pprdr.model.tree_verifier import tree_bound

_BLOCK = 1 << 18
"""How many pairs of a demand and a server are held at once."""
_ENUMERATED = 16
"""How many contents of a knapsack are tried both ways."""
_REFINED = 1024
"""How many packings of a knapsack get a bandwidth price of their own."""
_STATES = 4096
"""How many undominated packings of a larger knapsack are kept at once."""
_BITS = (np.arange(256) >> np.arange(8)[:, None] & 1).astype(float)


class _Sales(NamedTuple):
    """If `server` holds `content`, it can send up to `mb` and gain `margin` on each."""

    content: Ints
    server: Ints
    margin: Floats
    mb: Floats


def verified_bound(instance: Instance, certificate: Certificate, *, required: bool) -> float:
    """Return a lower bound on the optimum, whatever numbers the certificate's tables hold."""
    bounds = [0.0]
    if certificate.keys() & POTENTIALS:
        bounds.append(tree_bound(instance, certificate, required=required))
    if certificate.keys() - POTENTIALS - {"servers"}:
        bounds.append(_server_bound(instance, certificate, required))
    return max(bounds)


def _server_bound(instance: Instance, certificate: Certificate, required: bool) -> float:
    """Return the requests' least payments and the cover prices, less the servers' greatest profits."""
    arrays = instance.arrays
    weights = instance.costs
    requests, servers, contents, replicas = (
        by_period(instance, certificate, name) for name in ("requests", "servers", "contents", "replicas")
    )
    by_knapsack = "replicas" in certificate
    entry_price = _entry_prices(instance, certificate) * by_knapsack
    room = disk_room(arrays.disk) * (1 + 1e-12)
    # An origin with room for every content, at no cost, loses nothing by keeping its own.
    roomy = (arrays.size.sum() * (1 + 1e-10) <= room) & (weights.hold == 0)
    # What the periods after this one pass back: by request, and by content and server.
    backlog_value = np.full(arrays.requests, np.inf if required else 0.0)
    next_income, if_held, if_not_held = np.zeros((3, arrays.contents, arrays.servers))
    bound = 0.0
    for period in reversed(range(arrays.periods)):
        bandwidth_price = dense(servers[period], "bandwidth_price", server=arrays.servers)
        paid, demands = _requests(arrays, period, requests[period], backlog_value)
        least_margin = np.zeros(arrays.servers) if by_knapsack else bandwidth_price
        sales = _sales(arrays, period, *demands, least_margin, entry_price)
        alive = np.flatnonzero((arrays.first <= period) & (period <= arrays.last))
        sales = sales._replace(content=np.searchsorted(alive, sales.content))
        size = arrays.size[alive, None]
        born = arrays.first[alive, None] == period
        forced = (born | roomy) & (arrays.origin[alive, None] == np.arange(arrays.servers))
        free = ~born & ~forced & (size <= room)

        cover_price = dense(contents[period], "cover_price", content=arrays.contents)[alive, None]
        bound += paid + DOWN * cover_price.sum()
        own = UP * cover_price - DOWN * weights.hold * size * ~born + np.zeros(arrays.servers)
        earned = np.zeros(own.shape)
        gains = sales.mb * np.maximum(sales.margin - bandwidth_price[sales.server], 0.0)
        np.add.at(earned, (sales.content, sales.server), gains)
        appearing, dearest = DOWN * _copy_costs(arrays, alive, period) * ~born

        if by_knapsack:
            given = dense(replicas[period], "copy_price", content=arrays.contents, server=arrays.servers)
            copy_price = np.minimum(given[alive], dearest)
            own += UP * next_income[alive] - DOWN * copy_price
            next_income[alive] = copy_price
            # Entry prices go to the replica at a request's arrival, and to each later copy to its server.
            own += _entry_payments(arrays, entry_price, arrays.arrival == period)[alive]
            for_a_copy = _entry_payments(arrays, entry_price, arrays.arrival < period)[alive]
            bound -= np.maximum(for_a_copy - np.maximum(appearing - UP * copy_price, 0.0), 0.0).sum()
            for k, j in np.argwhere(copy_price > appearing):
                # A price above the cost of the copy goes to each server that could be its source.
                cost = weights.copy - weights.hold + weights.copy_per_ms * arrays.delays.at(period - 1)[:, j]
                margin = np.maximum(UP * copy_price[k, j] - DOWN * size[k] * cost, 0.0)
                next_income[alive[k]] += margin * (np.arange(arrays.servers) != j)
            order = np.lexsort((-sales.margin, sales.server))
            by_server = np.split(order, np.searchsorted(sales.server[order], range(1, arrays.servers)))
            for j, rows in enumerate(by_server):
                server = _Server(room[j], UP * arrays.bandwidth[j], bandwidth_price[j])
                offered = _Sales._make(column[rows] for column in sales)
                bound -= _best_packing(
                    server, size[:, 0], own[:, j], earned[:, j], forced[:, j], free[:, j], offered
                )
        else:
            disk_price = dense(servers[period], "disk_price", server=arrays.servers)
            bound -= UP * (bandwidth_price @ arrays.bandwidth + disk_price @ room)
            take = np.where(forced | free, own + earned - DOWN * size * disk_price + if_held[alive], -np.inf)
            leave = np.where(forced, -np.inf, if_not_held[alive])
            if_held[alive] = np.maximum(take, leave)
            if_not_held[alive] = np.maximum(take - appearing, leave)
    return float(bound - if_not_held.sum())


def _entry_prices(instance: Instance, certificate: Certificate) -> Floats:
    """Return each request's entry price. Only a row for the period of its arrival counts."""
    arrays = instance.arrays
    entry_price = np.zeros(arrays.requests)
    for period, rows in by_period(instance, certificate, "arrivals").items():
        entry_price += dense(rows, "entry_price", request=arrays.requests) * (arrays.arrival == period)
    return entry_price


def _entry_payments(arrays: Arrays, entry_price: Floats, chosen: Bools) -> Floats:
    """By content and entry server: the entry prices of the chosen requests, on their whole size."""
    request = np.flatnonzero(chosen & (entry_price > 0))
    payments = np.zeros((arrays.contents, arrays.servers))
    np.add.at(payments, (arrays.content[request], arrays.entry[request]), entry_price[request])
    return UP * arrays.size[:, None] * payments


def _requests(
    arrays: Arrays, period: int, rows: pl.DataFrame, backlog_value: Floats
) -> tuple[float, tuple[Ints, Floats, Floats]]:
    """The least that requests pay in a period, and their demands: request, MB and price.

    `backlog_value` is moved from the start of the next period to the start of this one.
    """
    in_window = (arrays.arrival <= period) & (period <= arrays.last[arrays.content])
    rows = rows.filter(in_window[rows["request"].to_numpy()])
    request, demand_price, catch_up_price, claimed = (
        rows[column].to_numpy() for column in ("request", "demand_price", "catch_up_price", "backlog_value")
    )
    size = arrays.size[arrays.content[request]]
    due = arrays.demand(request, period)
    spare = np.minimum(arrays.intake[request], size) - due
    waiting = arrays.backlog_price(request, np.full(len(request), period)) + backlog_value[request]
    value = np.minimum(claimed, waiting)
    backlog_value[in_window] = 0.0
    backlog_value[request] = value
    # What is due is a difference, so its rounding error is relative to the content's size.
    paid = DOWN * np.maximum(due - 1e-12 * size, 0.0) @ np.minimum(demand_price, waiting)
    paid -= UP * spare @ np.maximum(value - catch_up_price, 0.0)
    price = UP * np.r_[demand_price, catch_up_price]
    return paid, (np.r_[request, request], np.r_[due, spare], price)


def _sales(
    arrays: Arrays, period: int, request: Ints, mb: Floats, price: Floats, least: Floats, entry_price: Floats
) -> _Sales:
    """Every sale whose margin exceeds its server's `least`. Most are too far even without the late fine."""
    wanted = (mb > 0) & (price > 0)
    request = request[wanted]
    mb = mb[wanted]
    price = price[wanted]
    content = arrays.content[request]
    delays = arrays.delays.at(period)
    per_ms = arrays.weights.delivery * arrays.min_rate[request] / arrays.size[content]
    left = price - per_ms * arrays.local_delay[request]
    trip = 2 * delays + delays.T
    found = []
    for block in np.array_split(np.arange(len(request)), 1 + len(request) * arrays.servers // _BLOCK):
        needed = trip[arrays.entry[request[block]]] * per_ms[block, None] + least
        row, server = np.nonzero(needed <= left[block, None])
        row = block[row]
        cost = arrays.delivery_cost(request[row], server, period) / arrays.size[content[row]]
        cost += entry_price[request[row]] * (server == arrays.entry[request[row]])
        margin = price[row] - DOWN * cost
        found.append([column[margin > 0] for column in (content[row], server, margin, mb[row])])
    return _Sales._make(map(np.concatenate, zip(*found, strict=True)))


def _copy_costs(arrays: Arrays, content: Ints, period: int) -> Floats:
    """By content and server: the least and the most that a new replica costs, beyond keeping one."""
    weights = arrays.weights
    delay = np.zeros((2, 1, arrays.servers))
    if weights.copy_per_ms and arrays.servers > 1 and period:
        delays = arrays.delays.at(period - 1)
        nearest = np.where(np.eye(arrays.servers, dtype=bool), np.inf, delays).min(axis=0)
        just_born = arrays.first[content, None] == period - 1
        from_origin = delays[arrays.origin[content]]
        delay = np.where(just_born, from_origin, np.array([nearest, delays.max(axis=0)])[:, None])
    return arrays.size[content, None] * (weights.copy - weights.hold + weights.copy_per_ms * delay)


class _Server(NamedTuple):
    room: float
    bandwidth: float
    bandwidth_price: float


def _best_packing(
    server: _Server, size: Floats, own: Floats, earned: Floats, forced: Bools, free: Bools, sales: _Sales
) -> float:
    """At least the most that one server can net in one period. `sales` are its own, by falling margin.

    At any one bandwidth price, a packing nets at most its profit plus the worth of the whole bandwidth.
    """
    profit = own + earned
    worth = server.bandwidth_price * server.bandwidth
    wanted = forced | (free & (profit > 0))
    unhindered = size @ wanted <= server.room and sales.mb @ wanted[sales.content] <= server.bandwidth
    if unhindered and not server.bandwidth_price:
        return float(profit @ wanted)
    free = free & (own + np.bincount(sales.content, sales.mb * sales.margin, len(own)) > 0)
    held = forced
    tried = np.flatnonzero(free)
    untried = -np.inf
    if len(tried) > _ENUMERATED:
        # The clearest choices stay as the LP has them. Reversing one costs the LP's bound its reduced profit.
        room = max(0.0, server.room - size[forced].sum())
        tried = tried[np.argsort(-profit[tried] / size[tried])]
        critical = tried[size[tried].cumsum() > room][:1]
        disk_price = (profit[critical] / size[critical]).max(initial=0.0)
        reduced = profit - disk_price * size
        tried, settled = np.split(tried[np.argsort(abs(reduced[tried]))], [_ENUMERATED])
        held = forced | (np.isin(np.arange(len(size)), settled) & (reduced > 0))
        relaxed = UP * (disk_price * room + np.maximum(reduced[free], 0.0).sum())
        least_loss = _least_loss(reduced[free], size[free], room, disk_price)
        untried = worth + profit[forced].sum() + relaxed - DOWN * max(least_loss, abs(reduced[settled[0]]))

    subsets = _Subsets(worth + profit[held].sum(), profit[tried], size[tried], server.room - size[held].sum())
    first = subsets.worth_at_least(subsets.best)[0][:1]
    chosen = held.copy()
    chosen[tried] = first >> np.arange(len(tried)) & 1
    if not server.bandwidth_price and sales.mb @ chosen[sales.content] <= server.bandwidth:
        return max(untried, subsets.best)

    # The profits of the held contents together, and of each tried one, were bandwidth priced at each sale's
    # margin in turn, and last at 0.
    prices = np.append(sales.margin, 0.0)
    sold = sales.mb * np.vstack([held[sales.content], sales.content == tried[:, None]])
    profits = np.repeat(np.append(own[held].sum(), own[tried])[:, None], len(prices), axis=1)
    profits[:, 1:] += (sold.cumsum(axis=1) * (prices[:-1] - prices[1:])).cumsum(axis=1)
    base = prices * server.bandwidth + profits[0]

    def refined(packings: Ints) -> Floats:
        return (base + (packings[:, None] >> np.arange(len(tried)) & 1) @ profits[1:]).min(axis=1)

    rivals, values = subsets.worth_at_least(min(refined(first)[0], subsets.best))
    order = np.argsort(-values)
    top, rest = np.split(order, [_REFINED])
    return max(values[rest].max(initial=untried), np.minimum(values[top], refined(rivals[top])).max())


def _least_loss(reduced: Floats, size: Floats, room: float, disk_price: float) -> float:
    """Return at most the amount by which a knapsack's optimum falls short of its LP's.

    The LP takes the items whose `reduced` profit is positive. A packing loses the reduced profit of each item
    for which it reverses that choice, and the price of the room that it leaves free.
    """
    free_mb = np.array([room - size[reduced > 0].sum()])
    reversal_loss = np.zeros(1)
    best = disk_price * room + reduced[reduced > 0].sum()  # The loss of the empty packing.
    for item in np.argsort(abs(reduced)):
        step = abs(reduced[item])
        best = (reversal_loss + disk_price * free_mb).min(where=free_mb >= 0, initial=best)
        if step >= best or len(free_mb) > _STATES:
            return min(best, step)  # Every packing not yet seen reverses this item or a later one.
        # Each further reversal loses at least `step`, and changes the free room by at most the largest size.
        further_loss = np.maximum(step, min(step / size.max(), disk_price) * abs(free_mb))
        hopeful = reversal_loss + further_loss < best
        freed_mb = size[item] if reduced[item] > 0 else -size[item]
        free_mb = np.concatenate([free_mb[hopeful], free_mb[hopeful] + freed_mb])
        reversal_loss = np.concatenate([reversal_loss[hopeful], reversal_loss[hopeful] + step])
        # A packing is dominated if one with more free room loses no more.
        order = np.argsort(-free_mb, kind="stable")
        loss = (reversal_loss + disk_price * free_mb)[order]
        undominated = order[loss < np.minimum.accumulate(np.append(np.inf, loss))[:-1]]
        free_mb = free_mb[undominated]
        reversal_loss = reversal_loss[undominated]
    return (reversal_loss + disk_price * free_mb).min(where=free_mb >= 0, initial=best)


class _Subsets:
    """The subsets of up to 16 items that fit a room, each as a part of the first eight and of the rest."""

    def __init__(self, base: float, profit: Floats, size: Floats, room: float) -> None:
        low, high = (
            np.array([profit[half], size[half]]) @ _BITS[: len(size[half]), : 1 << len(size[half])]
            for half in (slice(8), slice(8, 16))
        )
        self._low = base + low[0]
        self._high = high[0]
        self._left = max(room, 0.0) - low[1]
        self._needed = high[1]
        by_size = np.argsort(self._needed)
        fitting = np.searchsorted(self._needed[by_size], self._left, side="right")
        self._best = self._low + np.maximum.accumulate(np.append(-np.inf, self._high[by_size]))[fitting]
        self.best = self._best.max()

    def worth_at_least(self, least: float) -> tuple[Ints, Floats]:
        """Those subsets, as numbers with a bit for each item, and their values."""
        low = np.flatnonzero(self._best >= least)
        values = self._low[low, None] + self._high
        row, high = np.nonzero((values >= least) & (self._needed <= self._left[low, None]))
        return low[row] | high << 8, values[row, high]
