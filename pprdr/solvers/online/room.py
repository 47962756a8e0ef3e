"""Making room for contents born on a full server, whatever the policy."""

import math
from collections.abc import Callable, Collection, Iterable
from itertools import chain

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.online.disks import Disks

_PACKING_SECONDS = 20.0

Victims = Callable[[str], Iterable[str]]
"""The order in which a server gives up contents."""


def make_room(disks: Disks, newborn: Collection[str], victims: Victims, delays: Floats) -> str | None:
    """Bring every disk back within its size, or return a server for which that failed.

    The gentlest remedy comes first: drop spare replicas, then move last replicas to the nearest server that
    can take them, then repack the last replicas of all servers. `newborn` contents must stay where they are.
    """
    origins = dict.fromkeys(server for content in newborn for server in disks.holders[content])
    for server in origins:
        _drop_spares(disks, server, victims)
        _move_last_replicas(disks, server, newborn, victims, delays)
    overfull = [server for server in origins if disks.free(server) < 0]
    for server in overfull:
        if math.fsum(disks.size[c] for c in newborn if c in disks.held[server]) > disks.limit[server]:
            return server
    return overfull[0] if overfull and not _repack(disks, newborn) else None


def _drop_spares(disks: Disks, server: str, victims: Victims) -> None:
    if disks.free(server) < 0:
        for content in disks.spares_to_free(0.0, server, chain(victims(server), disks.held[server]))[0]:
            disks.remove(content, server)


def _move_last_replicas(
    disks: Disks, server: str, newborn: Collection[str], victims: Victims, delays: Floats
) -> None:
    """A move costs a copy, so take the smallest content that is enough, or else the largest."""
    if disks.free(server) >= 0:
        return
    servers = list(disks.held)
    nearest = [servers[j] for j in np.argsort(delays[servers.index(server)], kind="stable")]
    movable = [content for content in disks.held[server] if content not in newborn]
    while movable and (excess := -disks.free(server)) > 0:
        enough = [content for content in movable if disks.size[content] >= excess]
        content = (
            min(enough, key=disks.size.__getitem__) if enough else max(movable, key=disks.size.__getitem__)
        )
        movable.remove(content)
        with_room = (
            other
            for room in (disks.free, disks.reclaimable)
            for other in nearest
            if other != server and room(other) >= disks.size[content]
        )
        if (target := next(with_room, None)) is not None:
            disks.add(content, target)
            disks.remove(content, server)
            _drop_spares(disks, target, victims)


def _repack(disks: Disks, newborn: Collection[str]) -> bool:
    """Give each content one server, so that they all fit, and keep what spare replicas still do."""
    if (keeper := _packing(disks, newborn)) is None:
        return False
    for content, server in keeper.items():
        if content not in disks.held[server]:
            disks.add(content, server)
    for server, held in disks.held.items():
        for content in disks.spares_to_free(0.0, server, [c for c in held if keeper[c] != server])[0]:
            disks.remove(content, server)
    return all(disks.free(server) >= 0 for server in disks.held)


def _packing(disks: Disks, newborn: Collection[str]) -> dict[str, str] | None:
    """Bin packing as a MILP, with few MB moved. Rows are scaled so that its tolerance is below a disk's."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    contents, servers = list(disks.size), list(disks.held)
    size, limit = np.array(list(disks.size.values())), np.array(list(disks.limit.values()))
    there = np.array([[server in disks.holders[content] for server in servers] for content in contents])
    movable = np.array([content not in newborn for content in contents])
    allowed = (size[:, None] <= limit) & (there | movable[:, None])
    if size.sum() > limit.sum() or not allowed.any(axis=1).all():
        return None
    content, server = np.nonzero(allowed)
    choice, scale = np.arange(len(content)), 1e5
    one_each = csr_array((np.ones(len(choice)), (content, choice)))
    fill = csr_array((scale * size[content] / limit[server], (server, choice)))
    answer = milp(
        size[content] / size.max() * ~there[content, server],
        integrality=np.ones(len(choice)),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(one_each, 1, 1), LinearConstraint(fill, ub=scale)],
        options={"mip_rel_gap": 0.5, "time_limit": _PACKING_SECONDS},
    )
    if answer.x is None:
        return None
    return {contents[content[n]]: servers[server[n]] for n in np.flatnonzero(answer.x > 0.5)}
