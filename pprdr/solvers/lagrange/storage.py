"""Kernels for the storage side of the relaxation: which replicas a server keeps, given what each would earn.

A server's disk ties its contents together, and the cost of copying ties its periods together. One of the two
is priced, and what is left is solved exactly:

- `best_stays` prices the disk, and plans each content on each server over the whole horizon;
- `best_packings` prices the copies, and solves a 0-1 knapsack for each server and period.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.compiled import kernel, subkernel
from pprdr.solvers.lagrange.segments import FREE, OFF, ON, Segments

_KNAPSACK_NODES = 2000


class Knapsack(NamedTuple):
    """Scratch space for one knapsack: its items by falling profit a MB."""

    segment: Ints
    profit: Floats
    size: Floats
    taken: np.ndarray
    best: np.ndarray


def knapsack_space(segments: Segments) -> Knapsack:
    """Room for the period with the most contents."""
    items = int(np.diff(segments.of_period).max())
    return Knapsack(np.zeros(items, np.int64), *np.zeros((2, items)), *np.zeros((2, items), np.int8))


@kernel
def best_stays(segments: Segments, profit: Floats, held: np.ndarray) -> float:
    """A two-state dynamic programme along each content's segments. Returns the total profit, less copies.

    `profit` is overwritten with each holding's lead: how much better the best plan up to a segment is with the
    replica than without it.
    """
    count, servers = profit.shape
    total = 0.0
    for g in range(count):
        before, arrival_cost = segments.previous[g], segments.arrival_cost[g]
        for j in range(servers):
            lead = profit[g, j]
            if before >= 0:
                lead += min(max(profit[before, j], -arrival_cost), 0.0)
            state = segments.state[g, j]
            total += lead if state == ON else 0.0 if state == OFF else max(lead, 0.0)
            profit[g, j] = lead if state == FREE else state * np.inf
    for g in range(count - 1, -1, -1):
        after = segments.following[g]
        saved = segments.arrival_cost[after] if after >= 0 else 0.0
        for j in range(servers):
            held[g, j] = profit[g, j] + saved * held[after, j] > 0
    return total


@kernel
def prospects(segments: Segments, profit: Floats, ahead: Floats) -> None:
    """The mirror image of the lead: what holding a segment is worth to the best plan of those after it."""
    count, servers = profit.shape
    for g in range(count - 1, -1, -1):
        after = segments.following[g]
        for j in range(servers):
            ahead[g, j] = 0.0
            if after >= 0 and segments.state[after, j] != OFF:
                worth = np.inf if segments.state[after, j] == ON else profit[after, j] + ahead[after, j]
                ahead[g, j] = min(max(worth, 0.0), segments.arrival_cost[after])


@kernel
def best_packings(
    segments: Segments, profit: Floats, held: np.ndarray, value: Floats, space: Knapsack
) -> float:
    """Fill each disk in each period. `value` gets each knapsack's optimum, or a number proven to exceed it."""
    total = 0.0
    for t in range(len(segments.of_period) - 1):
        for j in range(len(segments.disk)):
            room, forced, items = segments.disk[j], 0.0, 0
            for g in range(segments.of_period[t], segments.of_period[t + 1]):
                state, gain, size = segments.state[g, j], profit[g, j], segments.size[g]
                held[g, j] = state == ON
                if state == ON:
                    room -= size
                    forced += gain
                elif state == FREE and gain > 0:
                    slot = items
                    while slot > 0 and space.profit[slot - 1] * size < gain * space.size[slot - 1]:
                        space.segment[slot] = space.segment[slot - 1]
                        space.profit[slot], space.size[slot] = space.profit[slot - 1], space.size[slot - 1]
                        slot -= 1
                    space.segment[slot], space.profit[slot], space.size[slot] = g, gain, size
                    items += 1
            value[t, j] = forced + _solve_knapsack(space, items, max(room, 0.0))
            total += value[t, j]
            for item in range(items):
                held[space.segment[item], j] = space.best[item]
    return total


@subkernel
def _solve_knapsack(space: Knapsack, items: int, capacity: float) -> float:
    """Depth-first branch and bound. Past its node limit it returns the fractional bound instead."""
    _, profit, size, taken, best_taken = space
    best, value, room, item = -1.0, 0.0, capacity, 0
    for _ in range(_KNAPSACK_NODES):
        while item < items:
            taken[item] = size[item] <= room
            room -= taken[item] * size[item]
            value += taken[item] * profit[item]
            item += 1
        if value > best:
            best = value
            for n in range(items):
                best_taken[n] = taken[n]
        while True:
            item -= 1
            if item < 0:
                return best
            if taken[item]:
                taken[item] = 0
                room += size[item]
                value -= profit[item]
                if value + _fractional(space, item + 1, items, room) > best:
                    break
        item += 1
    return _fractional(space, 0, items, capacity)


@subkernel
def _fractional(space: Knapsack, first: int, items: int, room: float) -> float:
    value = 0.0
    for item in range(first, items):
        if space.size[item] > room:
            return value + room * space.profit[item] / space.size[item]
        room -= space.size[item]
        value += space.profit[item]
    return value
