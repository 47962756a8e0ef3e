"""What a policy is, what it sees and what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pprdr.model.arrays import Floats
from pprdr.model.costs import Weights
from pprdr.model.errors import PprdrError
from pprdr.solvers.online.disks import Change, Disks, to_mb


class PolicyError(PprdrError):
    """A policy could not be loaded, raised an exception, or made an invalid call on its `View`.

    Example:
        >>> class Careless(pprdr.Policy):
        ...     def place(self, view):
        ...         view.held("nowhere")
        >>> pprdr.simulate(pprdr.generate("A", servers=3), Careless)
        Traceback (most recent call last):
        PolicyError: ... there is no server 'nowhere'...
    """


class Server(NamedTuple):
    """A server's capacities, and its row and column in `View.delays_ms`."""

    disk_mb: float
    bandwidth_mb_s: float
    position: int


class Content(NamedTuple):
    """What is known of a content. When it will end is not."""

    size_mb: float
    origin: str
    first_period: int


class Request(NamedTuple):
    """A row of the requests table, with what it still lacks and how much of that is overdue."""

    request: str
    content: str
    server: str
    arrival_period: int
    min_rate_mb_s: float
    max_rate_mb_s: float
    local_delay_ms: float
    max_delay_ms: float
    remaining_mb: float
    backlog_mb: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class View:
    """The network at the end of a period, and the means to choose the next period's replicas.

    A view shows only what has happened, and gives no access to the instance. Its methods show and edit
    the next period's replicas, which start as this period's. No sequence of calls can overfill a disk or
    drop a content's last replica.

    Attributes:
        period: The period that has just ended.
        period_seconds: The length of a period, in seconds.
        costs: The weights of the objective.
        seed: The seed, for a policy that draws random numbers.
        servers: Every server, by its id. Each has `disk_mb`, `bandwidth_mb_s` and `position`, which is its
            index in `delays_ms`.
        contents: The contents that are alive in this period, by their ids. Each has `size_mb`, `origin` and
            `first_period`.
        births: The contents that appear on their origins in the next period. They cannot be copied yet.
        arrivals: The requests that arrived in this period, by `arrival_s` if there is one, and then by id.
            Each has the required columns of the requests table as attributes. It also has `remaining_mb`,
            which it has yet to receive, and `backlog_mb`, the part of that which is overdue.
        downloads: The requests that are not complete, whenever they arrived.
        delays_ms: This period's delays. The row is the source's `position`, and the column the target's.
        added: Each (server, content) that the simulation added since the last call of `place`. These are
            new contents on their origins, and last replicas that were moved to make room for them.
        removed: Each (server, content) that the simulation removed in that time, because the content ended
            or a new content needed its room.

    Example:
        >>> class Everywhere(pprdr.Policy):
        ...     def place(self, view):
        ...         for server in view.servers:
        ...             for content in view.contents:
        ...                 view.copy(content, server)
        >>> pprdr.simulate(pprdr.generate("A", servers=3), Everywhere).costs.copy > 0
        True
    """

    period: int
    period_seconds: float
    costs: Weights
    seed: int
    servers: Mapping[str, Server]
    contents: Mapping[str, Content]
    births: Mapping[str, Content]
    arrivals: tuple[Request, ...]
    downloads: tuple[Request, ...]
    delays_ms: Floats
    added: tuple[Change, ...]
    removed: tuple[Change, ...]
    _disks: Disks

    def held(self, server: str) -> list[str]:
        """Return the contents that a server holds, with the oldest replica first."""
        return list(self._disks.held[self._server(server)])

    def holders(self, content: str) -> list[str]:
        """Return the servers that hold a content."""
        return list(self._disks.holders.get(self._content(content), ()))

    def holds(self, content: str, server: str) -> bool:
        """Whether a server holds a content."""
        return self._content(content) in self._disks.held[self._server(server)]

    def is_spare(self, content: str, server: str) -> bool:
        """Whether a server holds a content and could drop it, because another server holds it too."""
        return self._disks.is_spare(self._content(content), self._server(server))

    def free_mb(self, server: str) -> float:
        """Return the MB of a server's disk that are not in use."""
        return max(0.0, self.servers[self._server(server)].disk_mb - to_mb(self._disks.used[server]))

    def copy(self, content: str, server: str, evict: Iterable[str] = ()) -> bool:
        """Copy a content to a server. Return whether the server now holds it.

        If the disk lacks room, the contents in `evict` are dropped from it in order, until there is enough. A
        content that no other server holds is never dropped. If there would still be too little room, nothing
        changes.
        """
        if self.holds(content, server):
            return True
        if content in self.births:
            raise PolicyError(f"the content {content!r} is born in the next period and cannot be copied yet")
        disks = self._disks
        if disks.size[content] > disks.reclaimable(server):
            return False
        victims, enough = disks.spares_to_free(disks.size[content], server, checked_ids(self, evict))
        if enough:
            for victim in victims:
                disks.remove(victim, server)
            disks.add(content, server)
        return enough

    def drop(self, content: str, server: str) -> bool:
        """Drop a content from a server, unless no other server holds it. Return whether it was dropped."""
        if spare := self.is_spare(content, server):
            self._disks.remove(content, server)
        return spare

    def __repr__(self) -> str:
        return (
            f"View(period {self.period}, {len(self.arrivals):,} arrivals, {len(self.downloads):,} downloads)"
        )

    def _server(self, server: str) -> str:
        if not isinstance(server, str) or server not in self.servers:
            raise PolicyError(f"there is no server {server!r}; the ids are the keys of view.servers")
        return server

    def _content(self, content: str) -> str:
        if not isinstance(content, str) or (content not in self.contents and content not in self.births):
            raise PolicyError(f"no content {content!r} is alive; the ids are the keys of view.contents")
        return content


def checked_ids(view: View, contents: Iterable[str]) -> Iterator[str]:
    """A policy's list of contents to evict, each id checked as it is drawn."""
    if isinstance(contents, str) or not isinstance(contents, Iterable):
        raise PolicyError(f"the contents to evict must be a list of ids, not {contents!r}")
    return map(view._content, contents)


class Policy(ABC):
    """The base class of an online policy, which chooses replicas from the past alone.

    Subclass it, and define `place`. One object serves a whole simulation, so it can keep what it learns in
    its attributes.

    Example:
        >>> class Eager(pprdr.Policy):
        ...     def place(self, view):
        ...         for request in view.arrivals:
        ...             view.copy(request.content, request.server, evict=view.held(request.server))
        >>> pprdr.simulate(pprdr.generate("A", servers=3), Eager).status
        'feasible'
    """

    @abstractmethod
    def place(self, view: View) -> None:
        """Choose the next period's replicas, by calling `view.copy` and `view.drop`.

        The simulation calls this method at the end of each period.
        """

    def victims(self, view: View, server: str) -> Iterable[str]:
        """Return a server's contents, in the order in which to drop them when a new content needs room.

        By default, the oldest replica goes first.
        """
        return view.held(server)

    def _is_at_rest(self, view: View) -> bool:
        """Whether the simulation may skip `place` in periods in which nothing happens.

        It may not for a user's policy, which could act on the passing of time alone.
        """
        return False
