"""Kernels for the strongest subproblem: a server fills its disk and its bandwidth together.

With one toll for all its packings, a server can mix one that overloads it with one that leaves it idle. Here
each packing sells its bandwidth to the cells with the best margins, and so finds its own toll.

Arcs that are not listed have a margin of at most the server's `floor`, so bandwidth left over earns that.
The value of a packing at any one toll from the floor up is at least its true value, which prunes the search.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.compiled import int64, kernel, subkernel
from pprdr.solvers.lagrange.segments import Segments
from pprdr.solvers.lagrange.storage import Knapsack, fractional_value, list_items


class Offers(NamedTuple):
    """The arcs, by server: those into server j in period t are `start[t·servers + j]` and on."""

    start: Ints
    arc: Ints
    """Positions in the arrays below, kept in order of falling margin."""
    margin: Floats
    """Of the arc in the same place of `arc`: the bid less the cost."""
    cell: Ints
    segment: Ints
    cost: Floats
    mb: Floats
    bandwidth: Floats
    floor: Floats
    """By period and server."""


@kernel
def best_loadings(
    segments: Segments,
    offers: Offers,
    bid: Floats,
    toll: Floats,
    own: Floats,
    profit: Floats,
    held: np.ndarray,
    served: Floats,
    value: Floats,
    own_toll: Floats,
    space: Knapsack,
) -> None:
    """Solve each server and period. `profit` is `own` plus the earnings at `toll`, at least the floor.

    `value` gets each optimum or a number proven to exceed it, `own_toll` the toll of each best packing, and
    what it sends is added to `served`.
    """
    for t in range(len(toll)):
        for j in range(len(segments.disk)):
            _sort_offers(offers, bid, t * len(segments.disk) + j)
            items, room, forced = list_items(segments, profit, held, t, j, -np.inf, space)
            forced += toll[t, j] * offers.bandwidth[j]
            value[t, j] = _search(segments, offers, own, held, t, j, space, items, room, forced, served)
            for item in range(items):
                held[space.segment[item], j] = space.best[item]
            own_toll[t, j] = _sell(segments, offers, own, held, t, j, served, 1.0)[1]


@subkernel
def _sort_offers(offers: Offers, bid: Floats, place: int) -> None:
    """By insertion, since the order changes little from one step to the next."""
    first = offers.start[place]
    for n in range(first, offers.start[place + 1]):
        arc, slot = offers.arc[n], n
        margin = bid[offers.cell[arc]] - offers.cost[arc]
        while slot > first and offers.margin[slot - 1] < margin:
            offers.arc[slot], offers.margin[slot] = offers.arc[slot - 1], offers.margin[slot - 1]
            slot -= 1
        offers.arc[slot], offers.margin[slot] = arc, margin


@subkernel
def _search(
    segments: Segments,
    offers: Offers,
    own: Floats,
    held: np.ndarray,
    t: int,
    j: int,
    space: Knapsack,
    items: int,
    capacity: float,
    forced: float,
    served: Floats,
) -> float:
    """Depth first through the packings whose value at the common toll could beat the best true value."""
    best, hope, room, item, descending = -np.inf, forced, capacity, 0, True
    for _ in range(8 * space.nodes + items):
        if descending and hope + fractional_value(space, item, items, room) <= best:
            descending = False
        elif descending and item == items:
            true_value = _sell(segments, offers, own, held, t, j, served, 0.0)[0]
            if true_value > best:
                best = true_value
                for n in range(items):
                    space.best[n] = held[space.segment[n], j]
            descending = False
        else:
            if not descending:
                item -= 1
                while item >= 0 and space.taken[item]:
                    item -= 1
                    hope, room = _put(space, held, j, item + 1, int64(0), hope, room)
                if item < 0:
                    return best
            # `taken` marks an item whose two choices are used up. The one that looks better goes first.
            fits, now = space.size[item] <= room, held[space.segment[item], j] > 0
            choice = fits and space.profit[item] > 0 if descending else not now
            space.taken[item] = not descending or not fits
            hope, room = _put(space, held, j, item, int64(choice), hope, room)
            item, descending = item + 1, True
    return forced + fractional_value(space, int64(0), items, capacity)


@subkernel
def _put(
    space: Knapsack, held: np.ndarray, j: int, item: int, choice: int, hope: float, room: float
) -> tuple[float, float]:
    change = choice - held[space.segment[item], j]
    held[space.segment[item], j] = choice
    return hope + change * space.profit[item], room - change * space.size[item]


@subkernel
def _sell(
    segments: Segments,
    offers: Offers,
    own: Floats,
    held: np.ndarray,
    t: int,
    j: int,
    served: Floats,
    sure: float,
) -> tuple[float, float]:
    """The true value of the packing in `held`, and its toll. `sure` times each sale is added to `served`."""
    value, left, floor, place = 0.0, offers.bandwidth[j], offers.floor[t, j], t * len(segments.disk) + j
    for g in range(segments.of_period[t], segments.of_period[t + 1]):
        value += held[g, j] * own[g, j]
    for n in range(offers.start[place], offers.start[place + 1]):
        arc, margin = offers.arc[n], offers.margin[n]
        if margin <= floor:
            break
        mb = min(left, held[offers.segment[arc], j] * offers.mb[arc])
        served[offers.cell[arc]] += sure * mb
        value, left = value + mb * margin, left - mb
        if left <= 0:
            return value, margin
    return value + left * floor, floor
