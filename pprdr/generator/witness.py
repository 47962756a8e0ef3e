"""A *witness* of feasibility: a simple solution, called the schedule, that finishes every request.

The schedule ignores cost. Every content stays on its origin. Copies use no bandwidth, so any other server may
hold anything from a content's second period on. Each period can thus be decided alone. First the bandwidth of
all servers is shared out, starting with the requests that have the least time to spare. The servers then
split that load, as far as their disks allow.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pprdr.generator.workload import Contents, Requests
from pprdr.model.arrays import Floats, Ints

_NOTHING = 1e-10
"""A share of a content that is rounding error, and well inside the checker's tolerance."""


class PeriodSchedule(NamedTuple):
    """One period: what each request gets, and who sends how much of what as (content, server, MB)."""

    period: int
    request: Ints
    mb: Floats
    supply: list[tuple[int, int, float]]


@dataclass(frozen=True)
class Witness:
    """The parts of an instance that decide whether it is feasible. Bandwidth is MB/s."""

    contents: Contents
    requests: Requests
    origin: Ints
    disk: Floats
    bandwidth: Floats
    period_seconds: float

    def completes(self) -> bool:
        """Whether the schedule finishes every request. If not, another schedule still might."""
        size = self.contents.size[self.requests.content]
        left = size.copy()
        for sent in self.steps():
            left[sent.request] -= sent.mb
        return bool((left <= _NOTHING * size).all())

    def steps(self) -> Iterator[PeriodSchedule]:
        """The schedule, a period at a time."""
        content = self.requests.content
        size = self.contents.size[content]
        last = self.contents.last[content]
        intake = self.period_seconds * self.requests.max_rate
        pooled = self.period_seconds * np.cumsum(self.bandwidth)[-1]
        left = size.copy()
        for period in range(int(last.max(initial=-1)) + 1):
            waiting = (self.requests.arrival <= period) & (period <= last) & (left > _NOTHING * size)
            request = np.flatnonzero(waiting)
            if not len(request):
                continue
            spare = last[request] - left[request] / intake[request]
            request = request[np.argsort(spare, kind="stable")]
            mb = _share(np.minimum(intake[request], left[request]), pooled)
            unsent = np.bincount(content[request], mb, len(self.origin)).astype(np.float64)
            load = unsent.copy()
            supply = self._split(period, unsent)
            for short in np.flatnonzero(unsent > 0):
                own = content[request] == short
                mb[own] = _share(mb[own], load[short] - unsent[short])
            left[request] -= mb
            yield PeriodSchedule(period, request, mb, supply)

    def _split(self, period: int, unsent: Floats) -> list[tuple[int, int, float]]:
        """Assign the `unsent` MB of each content to servers, and reduce `unsent` by what was assigned.

        Origins send their own contents first, starting with the least requested. Each server then takes
        replicas of the contents with the most MB left, while it has disk and bandwidth.
        """
        size, first, last = self.contents
        alive = (first <= period) & (period <= last)
        room = (self.disk - np.bincount(self.origin[alive], size[alive], len(self.disk))).tolist()
        spare = (self.period_seconds * self.bandwidth).tolist()
        supply = []

        def send(content: int, server: int) -> None:
            mb = min(float(unsent[content]), spare[server])
            supply.append((content, server, mb))
            unsent[content] -= mb
            spare[server] -= mb

        wanted = np.flatnonzero(unsent)
        for content in wanted[np.argsort(unsent[wanted], kind="stable")].tolist():
            send(content, int(self.origin[content]))
        heaviest = [(-float(unsent[k]), k) for k in np.flatnonzero((unsent > 0) & (first < period)).tolist()]
        heapq.heapify(heaviest)
        for server in range(len(spare)):
            while heaviest and spare[server] > 0 and size[content := heaviest[0][1]] <= room[server]:
                heapq.heappop(heaviest)
                room[server] -= size[content]
                send(content, server)
                if unsent[content] > 0:
                    heapq.heappush(heaviest, (-float(unsent[content]), content))
        return supply


def _share(wanted: Floats, available: float) -> Floats:
    """Give each entry what it wants, in order, until the `available` MB are used up."""
    return np.clip(available - (np.cumsum(wanted) - wanted), 0.0, wanted)
