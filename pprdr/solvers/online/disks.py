"""What the servers hold during a simulation."""

import math
import sys
from collections.abc import Iterable, Mapping

from pprdr.model.costs import disk_room

_MB = 2**1075
"""One MB, in the integer unit of `Disks`. Every float is a whole number of that unit, so sums are exact."""

Change = tuple[str, str]
"""A server and a content."""


def to_mb(amount: int) -> float:
    """An amount of `Disks` in MB."""
    return amount / _MB


def _amount(mb: float) -> int:
    numerator, denominator = mb.as_integer_ratio()
    return numerator * (_MB // denominator)


def _limit(disk_mb: float) -> int:
    """The largest sum that is within the disk's room once it is rounded to a float."""
    room = min(disk_room(disk_mb), sys.float_info.max)
    return _amount(room) + _amount(math.ulp(room)) // 2 - 1


class Disks:
    """The replicas planned for the next period, by id.

    It learns of a content only at the content's birth, so it cannot reveal the future to a policy. The time
    of an operation does not grow with the catalogue. Where order matters, a dict with values of None serves
    as a set, since a real set's order would differ from run to run.
    """

    def __init__(self, disk_mb: Mapping[str, float]) -> None:
        self.limit = {server: _limit(mb) for server, mb in disk_mb.items()}
        self.size: dict[str, int] = {}
        self.held: dict[str, dict[str, None]] = {server: {} for server in disk_mb}
        """Each server's contents, oldest replica first."""
        self.holders: dict[str, dict[str, None]] = {}
        self.last: dict[str, set[str]] = {server: set() for server in disk_mb}
        """Each server's contents that no other server holds."""
        self.used = dict.fromkeys(disk_mb, 0)
        self._in_last_replicas = dict.fromkeys(disk_mb, 0)
        self._changes: dict[Change, bool] = {}

    def free(self, server: str) -> int:
        """What is not in use; negative while a birth overfills the disk."""
        return self.limit[server] - self.used[server]

    def reclaimable(self, server: str) -> int:
        """What would be free with every spare replica dropped."""
        return self.limit[server] - self._in_last_replicas[server]

    def is_spare(self, content: str, server: str) -> bool:
        """Whether the server holds the content and another server does too."""
        return content in self.held[server] and len(self.holders[content]) > 1

    def give_birth(self, content: str, size_mb: float, origin: str) -> None:
        """Put a new content on its origin, even if that overfills the disk."""
        self.size[content] = _amount(size_mb)
        self.holders[content] = {}
        self.add(content, origin)

    def end(self, content: str) -> None:
        """Remove every replica of a content."""
        for server in list(self.holders[content]):
            self.remove(content, server)
        del self.size[content], self.holders[content]

    def add(self, content: str, server: str) -> None:
        """Add a replica that is not there yet, even if that overfills the disk."""
        self._count_last_replica(content, -1)
        self.held[server][content] = self.holders[content][server] = None
        self._account(content, server, +1)

    def remove(self, content: str, server: str) -> None:
        """Remove a replica that is there, even if it is the content's last."""
        self._count_last_replica(content, -1)
        del self.held[server][content], self.holders[content][server]
        self._account(content, server, -1)

    def spares_to_free(self, need: int, server: str, candidates: Iterable[str]) -> tuple[list[str], bool]:
        """The first spare replicas among `candidates` that leave `need` free, and whether they are enough.

        No candidate is drawn beyond the last one needed, so a cache can evict as it yields them.
        """
        chosen: dict[str, None] = {}
        lacking = need - self.free(server)
        candidates = iter(candidates)
        while lacking > 0 and (content := next(candidates, None)) is not None:
            if content not in chosen and self.is_spare(content, server):
                chosen[content] = None
                lacking -= self.size[content]
        return list(chosen), lacking <= 0

    def take_changes(self) -> tuple[list[Change], list[Change]]:
        """The replicas added and those removed since the last call, net of each other."""
        added = [change for change, is_added in self._changes.items() if is_added]
        removed = [change for change, is_added in self._changes.items() if not is_added]
        self._changes = {}
        return added, removed

    def _account(self, content: str, server: str, sign: int) -> None:
        self.used[server] += sign * self.size[content]
        self._count_last_replica(content, +1)
        if self._changes.pop((server, content), None) is None:
            self._changes[server, content] = sign > 0

    def _count_last_replica(self, content: str, sign: int) -> None:
        if len(self.holders[content]) == 1:
            (server,) = self.holders[content]
            self._in_last_replicas[server] += sign * self.size[content]
            self.last[server] ^= {content}
