"""Constraints that forbid a placement which the solver accepted only because of its tolerances."""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.model.costs import disk_room
from pprdr.solvers.disks import SUMMING_ERROR, overfull


class Cut(NamedTuple):
    """The constraint that a placement lacks some replica of `dropped`, or has some replica of `added`.

    Both are masks by period, server and content.
    """

    dropped: Bools
    added: Bools


def overfull_disks(arrays: Arrays, held: Bools) -> list[Cut]:
    """For each overfull disk, a cut that forbids the smallest set of its contents that overfills it."""
    cuts = []
    room = disk_room(arrays.disk) * (1 + SUMMING_ERROR)
    for period, server in np.argwhere(overfull(arrays, held)):
        contents = np.flatnonzero(held[period, server])
        contents = contents[np.argsort(-arrays.size[contents], kind="stable")]
        fitting = np.searchsorted(np.cumsum(arrays.size[contents]), room[server], side="right")
        dropped = np.zeros_like(held)
        dropped[period, server, contents[: fitting + 1]] = True
        cuts.append(Cut(dropped, np.zeros_like(held)))
    return cuts


def more_replicas(arrays: Arrays, held: Bools) -> Cut:
    """A cut that demands a further useful replica, for a placement that cannot finish every request."""
    return Cut(np.zeros_like(held), ~held & _useful(arrays))


def another_placement(held: Bools) -> Cut:
    """A cut that forbids exactly this placement, so that the solver's bound covers only the others."""
    return Cut(held, ~held)


def _useful(arrays: Arrays) -> Bools:
    """Where a replica could send something."""
    wanted_from = np.full(arrays.contents, arrays.periods)
    np.minimum.at(wanted_from, arrays.content, arrays.arrival)
    return (np.arange(arrays.periods)[:, None, None] >= wanted_from) & (arrays.bandwidth[:, None] > 0)
