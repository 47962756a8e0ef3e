"""A greedy placement, which gives SEA its first solution and guides its dive."""

from collections.abc import Callable

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.model.solution_arrays import Deliveries
from pprdr.solvers.sea.tree import Tree

_DISCOUNT = 0.7
"""The weight of a MB that is sent one period later, relative to one that is sent now."""
_LOYALTY = 1.5
"""A replica that is in place counts so many times more, which keeps copies few."""


def guess(tree: Tree, ideal: Deliveries, urgency: Floats, should_stop: Callable[[], bool]) -> Bools | None:
    """Fill each disk with what it would send most of, were every content everywhere.

    `ideal` is that routing, and `urgency` weighs each content. None if stopped, or if some content finds
    no room.
    """
    arrays = tree.arrays
    held = tree.born.copy()
    sent = np.zeros(held.shape, np.float32)
    np.add.at(sent, (ideal.period, ideal.server, arrays.content[ideal.request]), ideal.mb)
    worth = sent * (urgency / arrays.size).astype(np.float32)
    for period in reversed(range(arrays.periods - 1)):
        worth[period] += _DISCOUNT * worth[period + 1]
    for period in range(1, arrays.periods):
        kept = held[period - 1] & tree.free[period]
        room = tree.room[period].copy()
        score = worth[period] * np.where(kept, _LOYALTY, 1.0)
        homes = _homes(tree, period, np.where(kept, 1 + score, 0.0))
        if homes is None or should_stop():
            return None
        room -= homes @ arrays.size
        wanted = (sent[period] > 0) | kept & ((score > 0) | (arrays.weights.hold == 0))
        extras = _fill(np.where(wanted & tree.free[period] & ~homes, score, -1.0), arrays.size, room)
        held[period] |= homes | extras
    return held


def _homes(tree: Tree, period: int, liking: Floats) -> Bools | None:
    """Choose one server for each content in a period, largest content first. None if they do not fit.

    Each content goes to the server with room that has the highest `liking`. If that fails, best fit is tried.
    """
    size = tree.arrays.size
    contents = np.flatnonzero(tree.movable[period])
    for tightly in (False, True):
        room = tree.room[period].copy()
        homes = np.zeros(liking.shape, dtype=bool)
        for content in contents[np.argsort(-size[contents], kind="stable")]:
            merit = np.where(room >= size[content], -room if tightly else liking[:, content], -np.inf)
            server = merit.argmax()
            if room[server] < size[content]:
                break
            room[server] -= size[content]
            homes[server, content] = True
        else:
            return homes
    return None


def _fill(score: Floats, size: Floats, room: Floats) -> Bools:
    """On all servers at once, take the contents that fit, best score first. A negative one is not wanted."""
    taken = np.zeros(score.shape, dtype=bool)
    servers = np.arange(len(room))
    ranks = np.argsort(-score, axis=1, kind="stable").T
    for content in ranks[: (score >= 0).sum(axis=1).max()]:
        takes = (score[servers, content] >= 0) & (size[content] <= room)
        taken[servers, content] = takes
        room = room - takes * size[content]
    return taken
