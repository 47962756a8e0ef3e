"""Making room for contents that are born on a full server, whatever the policy."""

import time
from collections.abc import Callable, Collection, Iterable
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.disks import SUMMING_ERROR
from pprdr.solvers.online.disks import Disks, to_mb

if TYPE_CHECKING:
    from pprdr.solvers.milp.builder import Milp

_PACKING_SECONDS = 20.0
_PACKING_GAP = 0.5
"""The gap at which the packing MILP stops. Its answer then moves at most twice the fewest possible MB."""

Victims = Callable[[str], Iterable[str]]
"""The order in which a server gives up contents."""


class _Choice(NamedTuple):
    """A server on which a content may be kept."""

    content: str
    server: str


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
        if sum(disks.size[c] for c in newborn if c in disks.held[server]) > disks.limit[server]:
            return server
    if overfull and not _repack(disks, newborn):
        return overfull[0]
    return None


def _drop_spares(disks: Disks, server: str, victims: Victims) -> None:
    if disks.free(server) < 0:
        spares, _ = disks.spares_to_free(0, server, chain(victims(server), disks.held[server]))
        for content in spares:
            disks.remove(content, server)


def _move_last_replicas(
    disks: Disks, server: str, newborn: Collection[str], victims: Victims, delays: Floats
) -> None:
    """Move contents off an overfull server, each to the nearest server that has room or can make it.

    A move costs a copy, so take the smallest content that frees enough, or else the largest.
    """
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
    """Give each content one server, so that they all fit, and keep the spare replicas that still fit."""
    if (keeper := pack(disks, newborn)) is None:
        return False
    for content, server in keeper.items():
        if content not in disks.held[server]:
            disks.add(content, server)
    for server, held in disks.held.items():
        spares, _ = disks.spares_to_free(0, server, [c for c in held if keeper[c] != server])
        for content in spares:
            disks.remove(content, server)
    return True


def pack(disks: Disks, newborn: Collection[str]) -> dict[str, str] | None:
    """Return one server for each content so that all fit, or None if there is no way or time runs out.

    This is bin packing, as a MILP that moves few MB and leaves the `newborn` where they are. The MILP has
    tolerances, so each answer is checked exactly, and one that overfills a disk is cut off.
    """
    deadline = time.monotonic() + _PACKING_SECONDS
    if sum(disks.size.values()) > sum(disks.limit.values()):
        return None
    contents = sorted(disks.size, key=lambda content: (content not in newborn, -disks.size[content]))
    choices = [
        _Choice(content, server)
        for content in contents
        for server in (disks.holders[content] if content in newborn else disks.limit)
        if disks.size[content] <= disks.limit[server]
    ]
    if len({choice.content for choice in choices}) < len(contents):
        return None
    milp = _packing_milp(disks, choices)
    largest_mb = to_mb(max(disks.size.values()))
    while (seconds := deadline - time.monotonic()) > 0:
        answer = milp.solve(typical=largest_mb, gap=_PACKING_GAP, seconds=seconds, carry_on=lambda _: True)
        if answer.values is None:
            break
        keeper, cover = _fitted(disks, [choices[column] for column in np.flatnonzero(answer.values > 0.5)])
        if not cover:
            return keeper
        columns = np.array([choices.index(choice) for choice in cover])
        milp.add_rows(1, -np.inf, len(cover) - 1, (0, columns, 1.0))
    return None


def _packing_milp(disks: Disks, choices: list[_Choice]) -> "Milp":
    """Return the MILP with a binary column for each choice, whose cost is the MB that it moves."""
    from pprdr.solvers.milp.builder import Milp  # Few simulations need HiGHS.

    contents, content_row = np.unique([choice.content for choice in choices], return_inverse=True)
    servers, server_row = np.unique([choice.server for choice in choices], return_inverse=True)
    moved_mb = [
        0.0 if content in disks.held[server] else to_mb(disks.size[content]) for content, server in choices
    ]
    share_of_disk = np.array([disks.size[content] / disks.limit[server] for content, server in choices])
    milp = Milp()
    columns = milp.add_columns(np.array(moved_mb), integer=True)
    milp.add_rows(len(contents), 1.0, 1.0, (content_row, columns, 1.0))
    milp.add_rows(len(servers), -np.inf, 1 + SUMMING_ERROR, (server_row, columns, share_of_disk))
    return milp


def _fitted(disks: Disks, chosen: list[_Choice]) -> tuple[dict[str, str], list[_Choice]]:
    """Follow the choices in exact arithmetic, and put what does not fit where most is free.

    Returns each content's server and an empty list. If a content fits nowhere, the list is a *cover*
    instead: choices for one server that cannot all be made.
    """
    free = dict(disks.limit)
    keeper = {}
    left_over = []
    for choice in chosen:
        if disks.size[choice.content] <= free[choice.server]:
            keeper[choice.content] = choice.server
            free[choice.server] -= disks.size[choice.content]
        else:
            left_over.append(choice)
    for choice in left_over:
        roomiest = max(free, key=free.__getitem__)
        if disks.size[choice.content] > free[roomiest]:
            so_far = chosen[: chosen.index(choice) + 1]
            return {}, [other for other in so_far if other.server == choice.server]
        keeper[choice.content] = roomiest
        free[roomiest] -= disks.size[choice.content]
    return keeper, []
