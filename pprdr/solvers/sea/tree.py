"""The paper's tree: one yes-or-no decision for each (period, server, content), in that order."""

from array import array

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.model.costs import disk_room
from pprdr.model.errors import TooLargeError
from pprdr.model.solution_arrays import Replicas
from pprdr.solvers.disks import SUMMING_ERROR

_MOST_SLOTS = 20_000_000
"""A path and its stack take up to 200 bytes a slot."""


def refuse_if_too_large(arrays: Arrays) -> None:
    """Raise `TooLargeError` for a tree whose height alone would take gigabytes."""
    if (slots := arrays.periods * arrays.servers * arrays.contents) > _MOST_SLOTS:
        raise TooLargeError(
            f"SEA's tree would have {slots:,} levels (periods × servers × contents), and its limit is "
            f"{_MOST_SLOTS:,}. Use the default method, lagrange."
        )


class Tree:
    """The present path from the tree's root. Each level decides one *slot*, a (period, server, content).

    Slots that the rules settle beforehand have no level. Nothing is kept about any other path, so memory
    grows with the depth alone.
    """

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        period = np.arange(arrays.periods)[:, None]
        content = np.arange(arrays.contents)
        self.alive: Bools = (arrays.first <= period) & (period <= arrays.last)
        self.born = np.zeros((arrays.periods, arrays.servers, arrays.contents), dtype=bool)
        self.born[arrays.first, arrays.origin, content] = True
        self.room = disk_room(arrays.disk) * (1 + SUMMING_ERROR) - self.born @ arrays.size
        """By period and server: the disk that newborn contents leave. Rounding loses no leaf, but a leaf may
        be overfull by it."""
        self.doubt = 2 * SUMMING_ERROR * arrays.disk
        """By server: a bound on the rounding error in `room`. Replicas that leave this much surely fit."""
        self.movable: Bools = self.alive & (arrays.first < period)
        self.free: Bools = self.movable[:, None] & (arrays.size <= self.room[:, :, None])
        asked = np.full(arrays.contents, arrays.periods)
        np.minimum.at(asked, arrays.content, arrays.arrival)
        self.useful: Bools = (asked <= period)[:, None] & (arrays.bandwidth > 0)[:, None]
        """Where a replica could send something."""

        self.held = self.born.copy()
        self.slots = np.flatnonzero(self.free)
        self.height = len(self.slots)
        self.depth = 0
        self._prepare_lookups()

    def _prepare_lookups(self) -> None:
        """A decision reads single values, which memory views and lists give far quicker than NumPy does."""
        arrays = self.arrays
        free = self.free
        rest = np.cumsum((free * arrays.size)[:, :, ::-1], axis=2)[:, :, ::-1]
        last_chance = arrays.servers - 1 - free[:, ::-1].argmax(axis=1)
        self._slot = self.slots.data
        self._held = self.held.reshape(-1).data
        self._useful = self.useful.reshape(-1).data
        self._rest = (rest + self.doubt[:, None])[free].data
        self._last_chance = last_chance.reshape(-1).data
        self._room = self.room.reshape(-1).data
        self._size = arrays.size.tolist()
        self._last = arrays.last.tolist()
        self._shape = arrays.servers, arrays.contents
        delays = arrays.delays.matrices
        weights = arrays.weights
        nearer = delays.max(axis=1).sum(axis=1)[:, None] - delays.sum(axis=2)
        self._saving = weights.copy - weights.hold + weights.copy_per_ms * nearer[arrays.delays.epoch]
        """By period and server: the most that a MB held there can take off the next period's copies."""
        self._first_holder = array("q", [self.height]) * self.alive.size
        self._used, self._spent, self._reserved = (array("d", [0.0]) * (self.height + 1) for _ in range(3))
        self._reserved[0] = arrays.weights.hold * float((self.movable @ arrays.size).sum())

    @property
    def has_leaves(self) -> bool:
        """False if some origin or some content plainly lacks room."""
        return bool((self.room >= 0).all() and (self.free.any(axis=1) == self.movable).all())

    @property
    def spent(self) -> float:
        """What the path's replicas cost to copy and to hold."""
        return self._spent[self.depth]

    @property
    def committed(self) -> float:
        """`spent`, and the least that keeping every content alive will add to it."""
        return self._spent[self.depth] + self._reserved[self.depth]

    def cost_of(self, held: Bools) -> float:
        """What the replicas of a whole placement cost to copy and to hold."""
        arrays = self.arrays
        weights = self.arrays.weights
        later = held[1:] & self.free[1:]
        kept, copied = ((later & before).sum(axis=(0, 1)) for before in (held[:-1], ~held[:-1]))
        cost = (weights.hold * kept + weights.copy * copied) @ arrays.size
        if weights.copy_per_ms:
            cost += weights.copy_per_ms * Replicas.from_grid(held).copy_distance(arrays)
        return float(cost)

    def place(self, depth: int) -> tuple[int, int, int]:
        """The (period, server, content) that is decided at a depth."""
        servers, contents = self._shape
        shelf, content = divmod(self._slot[depth], contents)
        return shelf // servers, shelf % servers, content

    def choices(self) -> tuple[bool, ...]:
        """The answers for the next slot that keep the rules and are not dominated.

        An answer is dominated when, in any solution below it, changing this one slot to the other answer
        keeps the rules and costs no more. The path above stays as it is, so an optimum always survives.

        - A replica that costs nothing here is taken, if it fits beside all that the server may yet take.
        - A replica that can send nothing is left out, if another server has the content and it costs at
          least what it could save, which is its own copy in the next period and some distance on the others'.
        """
        period, server, content = self.place(self.depth)
        key = period * self._shape[1] + content
        room = self._room[period * self._shape[0] + server] - self._used[self.depth]
        covered = self._is_covered(key)
        price = self._price()
        may_leave = covered or server < self._last_chance[key]
        if self._size[content] > room:
            return (False,) if may_leave else ()
        if not may_leave or (price == 0 and self._rest[self.depth] <= room):
            return (True,)
        idle = covered and not self._useful[self._slot[self.depth]]
        if idle and (period == self._last[content] or price >= self._saving[period, server]):
            return (False,)
        return (True, False)

    def descend(self, hold: bool) -> None:
        """Go down one level, with the decision to `hold` the next slot's replica or not."""
        depth = self.depth
        contents = self._shape[1]
        used = self._used[depth]
        spent = self._spent[depth]
        reserved = self._reserved[depth]
        if hold:
            period, _, content = self.place(depth)
            size = self._size[content]
            key = period * contents + content
            used = used + size
            spent = spent + self._price() * size
            if not self._is_covered(key):
                self._first_holder[key] = depth
                reserved = max(0.0, reserved - self.arrays.weights.hold * size)
            self._held[self._slot[depth]] = True
        self.depth = below = depth + 1
        same_disk = below < self.height and self._slot[below] // contents == self._slot[depth] // contents
        self._used[below] = used if same_disk else 0.0
        self._spent[below] = spent
        self._reserved[below] = reserved

    def climb(self, depth: int) -> None:
        """Take back every answer from a depth on."""
        self.held.reshape(-1)[self.slots[depth : self.depth]] = False
        self.depth = depth

    def relaxed(self) -> Bools:
        """Every replica that some leaf below could have, whether or not they fit together."""
        grid = self.held.copy()
        if self.depth < self.height:
            period, server, content = self.place(self.depth)
            grid.reshape(-1)[self.slots[self.depth :]] = True
            room = self.room[period, server] - self._used[self.depth]
            later = slice(content, None)
            grid[period, server, later] &= self.born[period, server, later] | (
                self.arrays.size[later] <= room
            )
        return grid

    def _price(self) -> float:
        """The cost for each MB of holding the next slot's replica: that of keeping it, or of copying it."""
        servers, contents = self._shape
        weights = self.arrays.weights
        if self._held[self._slot[self.depth] - servers * contents]:
            return weights.hold
        if not weights.copy_per_ms:
            return weights.copy
        period, server, content = self.place(self.depth)
        delays = self.arrays.delays.at(period - 1)[self.held[period - 1, :, content], server]
        return weights.copy + weights.copy_per_ms * float(delays.min())

    def _is_covered(self, key: int) -> bool:
        """Whether some server on the present path holds the (period, content) with this key.

        `_first_holder` is not cleared on climbing, so its entry is checked against the present path.
        """
        depth = self._first_holder[key]
        return depth < self.depth and bool(self._held[self._slot[depth]])
