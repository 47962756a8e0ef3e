"""Two searches of a knapsack's core: a quick one for a good packing, and a thorough one for a bound.

The LP relaxation takes items by falling profit a MB, until the *break item* does not fit. Let r be the break
item's profit a MB, and call |profit − r·size| an item's *reduced profit*. Any packing *reverses* the LP's
choice for some items. It earns the LP's optimum less a *loss*: the reduced profits of the reversed items,
plus r times the room that it leaves free. So a packing that beats a known one reverses only items whose
reduced profit is under the known loss. Those items are the *core*, as in Balas and Zemel.

Near the best prices most items earn almost the same a MB, so the core is large. The exact search then takes
some tens of times as long as the quick one, and is kept for the bounds that are reported.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools, Floats, Ints
from pprdr.runtime.compiled import inlined, int64, subkernel, uint64
from pprdr.solvers.lagrange import params

_UNREACHED = 16_000
"""The quick search scales the known loss to this integer. Twice as much still fits 16 bits."""
_DROPPED_ITEMS = 3
"""The quick search frees at most the room of so many of the core's largest items."""
_TRIES = 4
"""How many of its best packings it tries. Rounding can make a packing seem to fit that does not."""


class Core(NamedTuple):
    """The items of a core, and scratch space for searching it."""

    # By item.
    segment: Ints
    freed_mb: Floats
    """The room that reversing the item frees. It is negative for an item that the LP leaves out."""
    reduced_profit: Floats
    reversed: Bools
    """Whether the quick search's packing reverses the item."""
    table: np.ndarray
    """At [n, c]: the least reduced profit with which the first n items leave c units of room free."""
    # Two lists of states by falling room, the old and the new. A state is a set of reversed items.
    state_room: Floats
    """The room that the state leaves free, which is negative if it does not fit."""
    state_reduced_profit: Floats


def empty_core(items: int) -> Core:
    """Allocate a core for knapsacks of up to so many items."""
    items = min(items, params.CORE_ITEMS)
    return Core(
        segment=np.zeros(items, np.int64),
        freed_mb=np.zeros(items),
        reduced_profit=np.zeros(items),
        reversed=np.zeros(items, bool),
        table=np.zeros((items + 1, params.ROOM_UNITS), np.int16),
        state_room=np.zeros((2, 2 * params.CORE_STATES)),
        state_reduced_profit=np.zeros((2, 2 * params.CORE_STATES)),
    )


@subkernel
def search_quickly(core: Core, items: int, room: float, break_ratio: float, known_loss: float) -> float:
    """Look for a packing that loses less than `known_loss`, by dynamic programming on rounded sizes.

    The items that the LP takes must come first, and `room` is what they leave free. If a better packing is
    found, it is marked in `core.reversed` and its loss is returned. Otherwise the result is `known_loss`.
    """
    droppable_mb = 0.0
    largest_mb = 0.0
    for n in range(items):
        droppable_mb += max(core.freed_mb[n], 0.0)
        largest_mb = max(largest_mb, core.freed_mb[n])
    units = core.table.shape[1]
    units_a_mb = (units - 1) / (room + min(droppable_mb, _DROPPED_ITEMS * largest_mb))
    scale = _UNREACHED / known_loss
    if not (units_a_mb < np.inf and scale < np.inf):
        return known_loss

    core.table[0, :] = _UNREACHED
    core.table[0, int(room * units_a_mb + 0.5)] = 0
    for n in range(items):
        shift = _shift(core, n, units_a_mb)
        _extend_table(core.table[n], core.table[n + 1], shift, np.int16(core.reduced_profit[n] * scale))

    last_row = core.table[items]
    for _ in range(_TRIES):
        free_units = _least_loss_in(last_row, break_ratio / units_a_mb * scale)
        if free_units < 0:
            break
        free_mb, reduced_profit = _trace_back(core, items, free_units, units_a_mb)
        loss = reduced_profit + break_ratio * (room + free_mb)
        if room + free_mb >= 0 and loss < known_loss:
            return loss
        last_row[free_units] = _UNREACHED
    return known_loss


@inlined
def _shift(core: Core, item: int, units_a_mb: float) -> int:
    """Return the units of room that reversing an item frees, or the table's whole width if that is less."""
    width = core.table.shape[1]
    return int64(np.rint(min(max(core.freed_mb[item] * units_a_mb, -width), width)))


@inlined
def _extend_table(old: np.ndarray, new: np.ndarray, shift: int, cost: np.int16) -> None:
    """Fill the row of one more item. Unsigned indices and 16-bit sums let the loops be vectorised."""
    overlap = uint64(len(old) - abs(shift))
    source = uint64(max(-shift, 0))
    target = uint64(max(shift, 0))
    outside = uint64(0) if shift > 0 else overlap
    for c in range(uint64(abs(shift))):
        new[outside + c] = old[outside + c]
    for c in range(overlap):
        new[target + c] = min(old[target + c], np.int16(old[source + c] + cost))


@inlined
def _least_loss_in(row: np.ndarray, loss_a_unit: float) -> int:
    """Return the free units at which a row of the table has its least loss, or -1 if none is reached."""
    best = -1
    least_loss = float(_UNREACHED)
    for free_units in range(len(row)):
        if free_units * loss_a_unit >= least_loss:
            break
        loss = row[free_units] + free_units * loss_a_unit
        if loss < least_loss:
            best = free_units
            least_loss = loss
    return best


@inlined
def _trace_back(core: Core, items: int, free_units: int, units_a_mb: float) -> tuple[float, float]:
    """Mark the items behind an entry of the table's last row. Return their true MB and reduced profit."""
    freed_mb = 0.0
    reduced_profit = 0.0
    for n in range(items - 1, -1, -1):
        core.reversed[n] = core.table[n + 1, free_units] < core.table[n, free_units]
        if core.reversed[n]:
            freed_mb += core.freed_mb[n]
            reduced_profit += core.reduced_profit[n]
            free_units -= _shift(core, n, units_a_mb)
    return freed_mb, reduced_profit


@subkernel
def least_loss(
    core: Core, items: int, room: float, break_ratio: float, known_loss: float, most_states: int
) -> float:
    """Return the least loss of any packing, or a lower bound on it if there are over `most_states` states.

    This is Nemhauser and Ullmann's dynamic programme. For each item, the list of states is merged with the
    list of the same states with that item reversed. A state is dropped if one with more room has no greater
    loss, or if it cannot beat the best packing.
    """
    _sort_by_reduced_profit(core, items)
    largest_mb = 0.0
    for n in range(items):
        largest_mb = max(largest_mb, abs(core.freed_mb[n]))
    best_loss = known_loss
    core.state_room[0, 0] = room
    core.state_reduced_profit[0, 0] = 0.0
    states = 1
    for n in range(items):
        reduced_profit = core.reduced_profit[n]
        if states > most_states or reduced_profit >= best_loss:
            return min(best_loss, reduced_profit)  # Any other packing reverses this item or a later one.
        # From here on, this is the least that a MB of room costs to fill, to clear or to leave free.
        loss_a_mb = min(reduced_profit / largest_mb, break_ratio)
        freed_mb = core.freed_mb[n]
        old = n % 2
        old_room = core.state_room[old]
        plain = 0
        changed = 0
        kept = 0
        loss_to_beat = np.inf
        while plain < states or changed < states:
            # The choice is multiplied in, as a branch on it could not be predicted.
            reverse = plain == states or (changed < states and old_room[changed] + freed_mb > old_room[plain])
            state = changed if reverse else plain
            changed += reverse
            plain += not reverse
            free = old_room[state] + reverse * freed_mb
            total = core.state_reduced_profit[old, state] + reverse * reduced_profit
            loss = total + break_ratio * free
            if loss >= loss_to_beat:
                continue
            loss_to_beat = loss
            if free >= 0:
                best_loss = min(best_loss, loss)
            if total + max(reduced_profit, loss_a_mb * abs(free)) < best_loss:
                core.state_room[1 - old, kept] = free
                core.state_reduced_profit[1 - old, kept] = total
                kept += 1
        states = kept
    return best_loss


@inlined
def _sort_by_reduced_profit(core: Core, items: int) -> None:
    """Sort the reduced profits and their sizes by insertion. The other fields keep their order."""
    for n in range(1, items):
        reduced_profit = core.reduced_profit[n]
        freed_mb = core.freed_mb[n]
        slot = n
        while slot > 0 and core.reduced_profit[slot - 1] > reduced_profit:
            core.reduced_profit[slot] = core.reduced_profit[slot - 1]
            core.freed_mb[slot] = core.freed_mb[slot - 1]
            slot -= 1
        core.reduced_profit[slot] = reduced_profit
        core.freed_mb[slot] = freed_mb
