"""A solution as NumPy arrays, numbered like `Arrays`."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats, Ints, spread


class Copies(NamedTuple):
    """In `period`, `source` copies `content` to `target`, which holds it from the next."""

    period: Ints
    content: Ints
    source: Ints
    target: Ints


class Replicas(NamedTuple):
    """A placement as a list of *stays*. In a stay, `server` holds `content` from period `first` to `last`.

    Stays are sorted by content, server and period. Two stays of one server and content never overlap or
    touch, so each stay begins with a birth or a copy. Memory does not grow with the number of periods. Build
    a placement with `from_stays` or `from_grid`, which sort and merge the stays.
    """

    content: Ints
    server: Ints
    first: Ints
    last: Ints

    @classmethod
    def from_stays(cls, content: Any, server: Any, first: Any, last: Any) -> Self:
        """Merge stays that may overlap or touch, in any order. Pass a period twice for single periods."""
        order = np.lexsort((first, server, content))
        content, server, first, last = (
            np.asarray(column, np.int64)[order] for column in (content, server, first, last)
        )
        if not len(order):
            return cls(content, server, first, last)
        new_pair = np.r_[True, (content[1:] != content[:-1]) | (server[1:] != server[:-1])]
        shift = np.cumsum(new_pair) * (last.max() - first.min() + 2)
        reach = np.maximum.accumulate(last + shift) - shift
        starts = np.flatnonzero(new_pair | np.r_[True, first[1:] > reach[:-1] + 1])
        return cls(content[starts], server[starts], first[starts], reach[np.r_[starts[1:], len(order)] - 1])

    @classmethod
    def from_grid(cls, held: Bools) -> Self:
        """Make the stays from a mask of the replicas, indexed by period, server and content."""
        period, server, content = np.nonzero(held)
        return cls.from_stays(content, server, period, period)

    def by_period(self) -> tuple[Ints, Ints, Ints]:
        """One (period, server, content) for each period of each stay."""
        stay, period = spread(self.first, self.last)
        return period, self.server[stay], self.content[stay]

    def grid(self, arrays: Arrays) -> Bools:
        """A mask of the replicas, indexed by period, server and content."""
        held = np.zeros((arrays.periods, arrays.servers, arrays.contents), dtype=bool)
        held[self.by_period()] = True
        return held

    def holds(self, arrays: Arrays, period: Any, server: Any, content: Any) -> Bools:
        """Whether `server` holds `content` in `period`. The three arguments broadcast."""
        pair = content * arrays.servers + server
        if not len(self.content):
            return np.zeros(np.broadcast(pair, period).shape, dtype=bool)
        pairs = self.content * arrays.servers + self.server
        starts = pairs * arrays.periods + self.first
        stay = np.searchsorted(starts, pair * arrays.periods + period, side="right") - 1
        return (stay >= 0) & (pairs[stay] == pair) & (period <= self.last[stay])

    def copies(self, arrays: Arrays) -> Copies:
        """The copies that make the new replicas. Each comes from the nearest holder of the period before.

        Where there is no holder, which breaks rule (7), the source is the target itself.
        """
        new = np.flatnonzero(self.first > arrays.first[self.content])
        period, content, target = self.first[new] - 1, self.content[new], self.server[new]
        source = target.copy()
        order = np.lexsort((period, content))
        changes = np.flatnonzero((np.diff(content[order]) != 0) | (np.diff(period[order]) != 0)) + 1
        for group in np.split(order, changes) if len(new) else ():
            when = period[group[0]]
            own = slice(*np.searchsorted(self.content, [content[group[0]], content[group[0]] + 1]))
            holders = self.server[own][(self.first[own] <= when) & (when <= self.last[own])]
            if len(holders):
                source[group] = holders[
                    arrays.delays.at(when)[holders[:, None], target[group]].argmin(axis=0)
                ]
        return Copies(period, content, source, target)

    def copy_distance(self, arrays: Arrays) -> float:
        """The MB of each copy times the ms from its source, in all: what `copy_per_ms` is paid on."""
        made = self.copies(arrays)
        delay = arrays.delays.matrices[arrays.delays.epoch[made.period], made.source, made.target]
        return float((arrays.size[made.content] * delay).sum())


class Deliveries(NamedTuple):
    """In `period`, `server` sends `mb` to `request`."""

    period: Ints
    request: Ints
    server: Ints
    mb: Floats


@dataclass(frozen=True)
class SolutionArrays:
    """The replicas and the deliveries, which define a solution. The solvers' code often calls it `plan`."""

    replicas: Replicas
    deliveries: Deliveries
