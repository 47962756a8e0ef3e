"""Kernels for a server whose copies have a price, so that each period is a 0-1 knapsack of its own.

Each knapsack's LP relaxation is solved here, and `knapsack_core` searches around that solution. It also
defines the terms. Knapsacks of few contents are solved in `small_knapsack` instead.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.runtime.compiled import inlined, kernel, subkernel
from pprdr.solvers.lagrange.dual.knapsack_core import Core, empty_core, least_loss, search_quickly
from pprdr.solvers.lagrange.problem import Multipliers
from pprdr.solvers.lagrange.segments import FREE, ON, Segments, most_alive


class Knapsack(NamedTuple):
    """Scratch space for one knapsack. Its items are the free replicas that have a profit."""

    segment: Ints
    ratio: Floats
    """The profit a MB."""
    core: Core


def knapsack_space(segments: Segments) -> Knapsack:
    """Allocate scratch space that is large enough for any period."""
    items = most_alive(segments)
    return Knapsack(segment=np.zeros(items, np.int64), ratio=np.zeros(items), core=empty_core(items))


@kernel
def holding_profits(
    segments: Segments, prices: Multipliers, average: np.ndarray, bonus: Floats, profit: Floats
) -> None:
    """Fill `profit` with what each replica earns before it serves anyone.

    It earns its cover price, its proximity bonus and the copy price of the next segment on its server. It
    pays its hold cost and its own copy price.
    """
    for g in range(len(profit)):
        fixed = prices.cover[g] - segments.hold_cost[g]
        weight = bonus[g]
        after = segments.following[g]
        for j in range(profit.shape[1]):
            next_copy_price = prices.storage[after, j] if after >= 0 else 0.0
            copying = next_copy_price - prices.storage[g, j]
            profit[g, j] = fixed + weight * (2 * average[g, j] - 1) + copying


@kernel
def solve_knapsacks(
    segments: Segments, profit: Floats, held: np.ndarray, value: Floats, space: Knapsack, most_states: int
) -> None:
    """Give each disk in each period a good packing in `held`, and an upper bound on its profit in `value`.

    If `most_states` is 0, the bound is that of the LP, and the search starts from the packing in `held`.
    Otherwise `held` has no influence, and the bound is the optimum unless its proof needs more states.
    """
    for t in range(len(segments.of_period) - 1):
        for j in range(len(segments.disk)):
            room = segments.disk[j]
            forced_profit = 0.0
            items = 0
            for g in range(segments.of_period[t], segments.of_period[t + 1]):
                if segments.state[g, j] == FREE and profit[g, j] > 0:
                    space.segment[items] = g
                    space.ratio[items] = profit[g, j] / segments.size[g]
                    items += 1
                elif segments.state[g, j] == ON:
                    held[g, j] = 1
                    room -= segments.size[g]
                    forced_profit += profit[g, j]
                else:
                    held[g, j] = 0
            best_profit = _pack(space, segments.size, items, max(room, 0.0), held[:, j], most_states)
            value[t, j] = forced_profit + best_profit


@inlined
def _pack(
    space: Knapsack, size: Floats, items: int, disk: float, held: np.ndarray, most_states: int
) -> float:
    """Solve one knapsack as `solve_knapsacks` describes, and return the bound. `held` is by segment."""
    split, room = _split_at_break_item(space, size, items, disk)
    break_ratio = space.ratio[split] if split < items else 0.0
    lp_profit = break_ratio * room
    held_profit = 0.0
    held_mb = 0.0
    for item in range(items):
        g = space.segment[item]
        lp_profit += (item < split) * space.ratio[item] * size[g]
        held_profit += held[g] * space.ratio[item] * size[g]
        held_mb += held[g] * size[g]

    loss = break_ratio * room  # That of the LP's solution without its break item.
    if most_states == 0 and split < items and held_mb <= disk and lp_profit - held_profit < loss:
        loss = lp_profit - held_profit
    else:
        _take_up_to(space, items, split, held)
    if loss <= 0:
        return lp_profit

    core = space.core
    core_items, _ = _list_core(space, size, items, split, loss)
    found_loss = search_quickly(core, core_items, room, break_ratio, loss)
    if found_loss < loss:
        _take_up_to(space, items, split, held)
        for n in range(core_items):
            held[core.segment[n]] ^= core.reversed[n]
    if most_states == 0:
        return lp_profit
    core_items, limit = _list_core(space, size, items, split, found_loss)
    return lp_profit - least_loss(core, core_items, room, break_ratio, limit, most_states)


@inlined
def _take_up_to(space: Knapsack, items: int, split: int, held: np.ndarray) -> None:
    """Hold the items before the break item, and no others."""
    for item in range(items):
        held[space.segment[item]] = item < split


@subkernel
def _split_at_break_item(space: Knapsack, size: Floats, items: int, room: float) -> tuple[int, float]:
    """Move the items that the LP takes whole to the front, by quickselect, with the break item next.

    Return how many they are, and the room that they leave.
    """
    segment = space.segment
    ratio = space.ratio
    first = 0
    end = items
    while first < end:
        last = end - 1
        middle = (first + end) // 2
        segment[middle], segment[last] = segment[last], segment[middle]
        ratio[middle], ratio[last] = ratio[last], ratio[middle]
        pivot = first
        better_mb = 0.0
        for n in range(first, last):  # This loop has no branches, as they could not be predicted.
            # Every other item that ties counts as better, so that many ties still split evenly.
            is_better = (ratio[n] > ratio[last]) | ((ratio[n] == ratio[last]) & (n % 2 == 0))
            better_mb += is_better * size[segment[n]]
            segment[pivot], segment[n] = segment[n], segment[pivot]
            ratio[pivot], ratio[n] = ratio[n], ratio[pivot]
            pivot += is_better
        segment[pivot], segment[last] = segment[last], segment[pivot]
        ratio[pivot], ratio[last] = ratio[last], ratio[pivot]
        if better_mb > room:
            end = pivot
            continue
        room -= better_mb
        if size[segment[pivot]] > room:
            return pivot, room
        room -= size[segment[pivot]]
        first = pivot + 1
    return first, room


@subkernel
def _list_core(space: Knapsack, size: Floats, items: int, split: int, limit: float) -> tuple[int, float]:
    """Fill the core with the items whose reduced profit is under `limit`, or under less if they are too many.

    Return the number of items in the core, and a reduced profit that every other item has at least.
    """
    core = space.core
    most = len(core.segment)
    for _ in range(2):
        count = 0
        for item in range(items):
            g = space.segment[item]
            reduced_profit = abs(space.ratio[item] - space.ratio[split]) * size[g]
            if count < most:
                core.segment[count] = g
                core.freed_mb[count] = size[g] if item < split else -size[g]
                core.reduced_profit[count] = reduced_profit
            count += reduced_profit < limit
        if count <= most:
            return count, limit
        limit *= most / (2 * count)
    return most, 0.0
