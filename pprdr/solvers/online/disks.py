"""What the servers hold during a simulation."""

from collections.abc import Iterable, Mapping

from pprdr.model.costs import DISK_TOLERANCE

_ROUNDING = DISK_TOLERANCE / 10
"""Lets contents that fill a disk exactly do so in whatever order they are added up."""

Change = tuple[str, str]
"""A server and a content."""


class Disks:
    """The replicas planned for the next period, by id.

    It hears of a content only at its birth, so a policy may be given it. Each step costs the same however
    large the catalogue. Dictionaries stand in for sets, whose order would change from run to run.
    """

    def __init__(self, disk_mb: Mapping[str, float]) -> None:
        self.limit = {server: mb * (1 + _ROUNDING) for server, mb in disk_mb.items()}
        self.size: dict[str, float] = {}
        self.held: dict[str, dict[str, None]] = {server: {} for server in disk_mb}
        """Each server's contents, oldest replica first."""
        self.holders: dict[str, dict[str, None]] = {}
        self.used = dict.fromkeys(disk_mb, 0.0)
        self._in_last_replicas = dict.fromkeys(disk_mb, 0.0)
        self._changes: dict[Change, bool] = {}

    def free(self, server: str) -> float:
        """The MB not in use; negative while a birth overfills the disk."""
        return self.limit[server] - self.used[server]

    def reclaimable(self, server: str) -> float:
        """The MB that would be free with every spare replica dropped."""
        return self.limit[server] - self._in_last_replicas[server]

    def is_spare(self, content: str, server: str) -> bool:
        """Whether the server holds the content and another server does too."""
        return content in self.held[server] and len(self.holders[content]) > 1

    def give_birth(self, content: str, size: float, origin: str) -> None:
        """Put a new content on its origin, room or not."""
        self.size[content], self.holders[content] = size, {}
        self.add(content, origin)

    def end(self, content: str) -> None:
        """Remove every replica of a content."""
        for server in list(self.holders[content]):
            self.remove(content, server)
        del self.size[content], self.holders[content]

    def add(self, content: str, server: str) -> None:
        """Add a replica that is not there, room or not."""
        self._count_last_replica(content, -1)
        self.held[server][content] = self.holders[content][server] = None
        self._account(content, server, +1)

    def remove(self, content: str, server: str) -> None:
        """Remove a replica that is there, spare or not."""
        self._count_last_replica(content, -1)
        del self.held[server][content], self.holders[content][server]
        self._account(content, server, -1)

    def spares_to_free(self, mb: float, server: str, candidates: Iterable[str]) -> tuple[list[str], bool]:
        """The first spare replicas among `candidates` that leave `mb` free, and whether they are enough.

        No candidate is drawn beyond the last one needed, so a cache can evict as it yields them.
        """
        chosen: dict[str, None] = {}
        lacking, candidates = mb - self.free(server), iter(candidates)
        while lacking > 0 and (content := next(candidates, None)) is not None:
            if content not in chosen and self.is_spare(content, server):
                chosen[content] = None
                lacking -= self.size[content]
        return list(chosen), lacking <= 0

    def take_changes(self) -> tuple[list[Change], list[Change]]:
        """The replicas added and those removed since the last call, net of each other."""
        changes, self._changes = self._changes, {}
        return [c for c, added in changes.items() if added], [c for c, added in changes.items() if not added]

    def _account(self, content: str, server: str, sign: int) -> None:
        self.used[server] += sign * self.size[content]
        self._count_last_replica(content, +1)
        if self._changes.pop((server, content), None) is None:
            self._changes[server, content] = sign > 0

    def _count_last_replica(self, content: str, sign: int) -> None:
        if len(self.holders[content]) == 1:
            (server,) = self.holders[content]
            self._in_last_replicas[server] += sign * self.size[content]
