"""Small MILPs that measure how far an instance is from having a solution, when disk is the cause.

Any holder can be copied from, so only rules (7), (9), (10) and (13) bear on a period's placement.
Costs play no part, so what a server sends of one content is a single variable for all its requests.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Floats, Ints, spread
from pprdr.model.costs import RATE_TOLERANCE, disk_room
from pprdr.solvers.milp.builder import Milp

_MOST_COLUMNS = 300_000
_DOUBT = 1e-9
"""Taken off a bound, as a share of the largest content, for what the solver's tolerances may hide."""


class Lack(NamedTuple):
    """The smallest shortfall that a MILP found. `least` is a proven lower bound on its total, in MB."""

    mb: Floats
    """Disk by (period, server), or undelivered MB by request."""
    least: float


class Budget(NamedTuple):
    """How long a MILP may take."""

    seconds: float
    should_stop: Callable[[], bool]


def missing_disk(arrays: Arrays, periods: Ints, budget: Budget, *, serve: bool) -> Lack | None:
    """The least extra disk with which every content has a replica in `periods`.

    With `serve`, every request must also finish. Returns None if the MILP is too large, has no solution or
    was stopped without one.
    """
    if _too_large(arrays, periods, serve):
        return None
    model = _Model(arrays, periods)
    most = arrays.size.sum() / model.unit
    model.limit_disk(model.add_columns(np.full(arrays.servers, model.unit), high=most))
    if serve:
        model.serve(None)
    if (solved := model.least(budget)) is None:
        return None
    used = np.zeros((arrays.periods, arrays.servers))
    np.add.at(used, model.period, arrays.size[model.content, None] * solved[0][model.held].round())
    return Lack(np.where(used > disk_room(arrays.disk), used - arrays.disk, 0.0), solved[1])


def undelivered(arrays: Arrays, budget: Budget) -> Lack | None:
    """The fewest MB that stay unsent with the disks as they are, or None as for `missing_disk`."""
    if _too_large(arrays, periods := np.arange(arrays.periods), serve=True):
        return None
    model = _Model(arrays, periods)
    size = arrays.size[arrays.content]
    short = model.add_columns(size)
    model.limit_disk(None)
    model.serve(short)
    if (solved := model.least(budget)) is None:
        return None
    share = solved[0][short]
    return Lack(np.where(share > RATE_TOLERANCE, share * size, 0.0), solved[1])


def _too_large(arrays: Arrays, periods: Ints, serve: bool) -> bool:
    alive = np.searchsorted(periods, arrays.last, side="right") - np.searchsorted(periods, arrays.first)
    cells = (arrays.last[arrays.content] - arrays.arrival + 1).sum()
    return bool((1 + serve) * alive.sum() * arrays.servers + serve * cells > _MOST_COLUMNS)


class _Model(Milp):
    """A column of y for each server and (content, period) pair. Costs are in MB."""

    def __init__(self, arrays: Arrays, periods: Ints) -> None:
        super().__init__()
        self.arrays = arrays
        self.unit = float(arrays.size.max())
        first = np.searchsorted(periods, arrays.first)
        end = np.searchsorted(periods, arrays.last + 1)
        self.content, row = spread(first, end - 1)
        self.period = periods[row]
        self.pairs = np.arange(len(row))[:, None]
        self.disks = np.arange(len(periods) * arrays.servers).reshape(len(periods), -1)
        self.disk = self.disks[row]
        """By pair and server: the number of the rows for that server and period."""
        content = self.content[:, None]
        origin = np.arange(arrays.servers) == arrays.origin[content]
        allowed = origin | (self.period[:, None] > arrays.first[content])
        self.held = self.add_columns(np.zeros(allowed.shape), high=allowed, integer=True)
        self.add_rows(len(row), 1.0, np.inf, (self.pairs, self.held, 1.0))

    def limit_disk(self, extra: Ints | None) -> None:
        """Add rule (13), the disks. `extra` has a column for each server, for the disk that is added."""
        terms: list[Any] = [(self.disk, self.held, self.arrays.size[self.content, None] / self.unit)]
        terms += [] if extra is None else [(self.disks, extra, -1.0)]
        room = np.tile(disk_room(self.arrays.disk), len(self.disks))
        self.add_rows(len(room), -np.inf, room / self.unit, *terms)

    def serve(self, short: Ints | None) -> None:
        """Add rules (3) to (6). `short` has a column for each request, for its share that stays unsent.

        The model must have every period. What is sent and received is a share of the content too, so that a
        content of bytes counts as much as one of gigabytes.
        """
        arrays = self.arrays
        size = self.arrays.size[self.content, None]
        request, period = spread(arrays.arrival, arrays.last[arrays.content])
        pair = (
            np.searchsorted(self.content, arrays.content[request])
            + period
            - arrays.first[arrays.content[request]]
        )
        intake = np.minimum(arrays.intake[request] / size[pair, 0], 1.0)
        most = np.minimum(np.bincount(pair, intake, len(size))[:, None], arrays.bandwidth / size)
        received, sent = (self.add_columns(np.zeros(high.shape), high=high) for high in (intake, most))
        load = np.divide(size, arrays.bandwidth, out=np.zeros(most.shape), where=most > 0)
        self.add_rows(self.disks.size, -np.inf, 1.0, (self.disk, sent, load))
        each = sent - sent[0, 0]
        self.add_rows(each.size, -np.inf, 0.0, (each, sent, 1.0), (each, self.held, -most))
        self.add_rows(len(size), 0.0, 0.0, (self.pairs, sent, 1.0), (pair, received, -1.0))
        lacking = [] if short is None else [(np.arange(arrays.requests), short, 1.0)]
        self.add_rows(arrays.requests, 1.0, 1.0, (request, received, 1.0), *lacking)

    def least(self, budget: Budget) -> tuple[Floats, float] | None:
        """The best solution found, and the bound in MB."""
        values, bound, _ = self.solve(
            typical=self.unit, gap=0.0, seconds=budget.seconds, carry_on=lambda _: not budget.should_stop()
        )
        return None if values is None else (values, max(0.0, bound - _DOUBT * self.unit))
