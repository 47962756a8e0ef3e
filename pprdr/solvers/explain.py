"""Why there is no solution: who cannot be served, when, and how much bandwidth or disk is missing where."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats, Ints
from pprdr.model.costs import disk_room
from pprdr.model.delays import abandoning_delays
from pprdr.model.feasibility import OPTIONAL_COMPLETION
from pprdr.model.instance import Instance
from pprdr.model.solution_arrays import Replicas
from pprdr.model.wording import first_of
from pprdr.routing.demand import NOISE
from pprdr.routing.exact import Routing, route_exactly
from pprdr.solvers.elastic import Budget, Lack, missing_disk, undelivered
from pprdr.solvers.search import Search
from pprdr.solvers.shortage import Senders, Shortage, senders_of, separate_shortages

_MOST_SECONDS = 20.0
_MOST_SECONDS_IF_EVIDENT = 5.0
_LISTED = 5


def explain(search: Search, evident: list[str]) -> list[str]:
    """Return sentences on why an instance is infeasible. `evident` has those that are known already.

    It takes part of the time that is left, and says less if that runs out.
    """
    lines = [line for line in evident if line != OPTIONAL_COMPLETION]
    inquiry = _Inquiry(search, _MOST_SECONDS_IF_EVIDENT if evident else _MOST_SECONDS)
    packing: list[str] = []
    serving: list[str] = []
    with abandoning_delays(inquiry.should_stop):
        if not evident:
            packing = inquiry.packing()
        if search.instance.completion == "required":
            serving = inquiry.serving(fits=not (evident or packing))
    hint = [OPTIONAL_COMPLETION] if serving or len(lines) < len(evident) else []
    return [*lines, *packing, *serving, *hint] or [
        "No placement keeps every rule. The cause was not found within the limits on time and size."
    ]


def explain_placements(instance: Instance, replicas: Replicas, routing: Routing) -> list[str]:
    """Return sentences on why some placements allow no complete routing."""
    return [
        f"With these placements, {_mb(routing.unfinished.sum())} cannot be delivered in time. "
        "That does not rule out other placements.",
        *_shortages(instance, senders_of(instance.arrays, replicas), routing),
        OPTIONAL_COMPLETION,
    ]


def _shortages(instance: Instance, senders: Senders, routing: Routing) -> Iterator[str]:
    """Sentences on which requests a maximum flow leaves unfinished, and which servers are at their limit."""
    arrays = instance.arrays
    missing = routing.unfinished
    most = arrays.due(np.arange(arrays.requests), arrays.last[arrays.content])
    slow = most < arrays.size[arrays.content] * (1 - NOISE)
    if slow.any():
        yield f"The maximum rate is too low to finish in time for {_named(instance, 'request', slow)}."
    for group in separate_shortages(arrays, senders, routing.deliveries, missing * ~slow, _LISTED):
        too_slow = float((arrays.size[arrays.content] - most)[group.requests & slow].sum())
        yield _describe_shortage(instance, group, float(missing[group.requests].sum()), too_slow)


class _Inquiry:
    def __init__(self, search: Search, seconds: float) -> None:
        self.search = search
        self.instance = search.instance
        self.arrays = search.instance.arrays
        self.deadline = time.perf_counter() + min(search.remaining, seconds)

    def should_stop(self) -> bool:
        return self.search.interrupted or time.perf_counter() >= self.deadline

    def budget(self) -> Budget:
        """The time for one MILP: half of what is left, since another MILP may follow."""
        return Budget(max(0.0, self.deadline - time.perf_counter()) / 2, self.should_stop)

    def packing(self) -> list[str]:
        """Sentences on the disk that is missing for one replica of each content, if any is.

        Only periods with a birth are examined, since in no other period does the packing get harder.
        """
        arrays = self.arrays
        if (
            self.should_stop()
            or (np.bincount(arrays.origin, arrays.size, arrays.servers) <= disk_room(arrays.disk)).all()
        ):
            return []
        lack = missing_disk(arrays, np.unique(arrays.first), self.budget(), serve=False)
        # The MILP cannot prove a lack of a few bytes. With optional completion, only disk can be the cause.
        if lack is None or not lack.mb.any() or (lack.least == 0 and arrays.completion_required):
            return []
        period = int(lack.mb.sum(axis=1).argmax())
        alive = (arrays.first <= period) & (period <= arrays.last)
        return [
            "The disks cannot keep a whole replica of every living content, with each new one on its origin. "
            f"In period {period}, {_named(self.instance, 'content', alive)} are alive and take "
            f"{_mb(arrays.size[alive].sum())}.",
            self._remedy(lack, "They would fit"),
        ]

    def serving(self, *, fits: bool) -> list[str]:
        """Sentences on why the requests cannot all finish: too little bandwidth, or too few replicas.

        The second cause is examined only if one replica of each content `fits` the disks.
        """
        arrays = self.arrays
        if self.should_stop() or (routing := self._route_from_everywhere()) is None:
            return []
        if not routing.feasible:
            return [
                f"{_mb(routing.unfinished.sum())} cannot be delivered in time even with every content on "
                "every server as early as possible, so more disk would not be enough.",
                *_shortages(self.instance, partial(_any_server, arrays), routing),
            ]
        if not fits:
            return []
        lines = []
        if (short := undelivered(arrays, self.budget())) is not None and short.least > 0 and short.mb.any():
            lines.append(self._describe_undelivered(short))
        lack = missing_disk(arrays, np.arange(arrays.periods), self.budget(), serve=True)
        if lack is not None and lack.mb.any():
            lines.append(self._remedy(lack, "Every request could finish"))
        if not lines:
            return []
        return [
            "There is enough bandwidth, but the disks lack room for the replicas that would use it.",
            *lines,
        ]

    def _route_from_everywhere(self) -> Routing | None:
        arrays = self.arrays
        content, server = np.divmod(np.arange(arrays.contents * arrays.servers), arrays.servers)
        first = arrays.first[content] + (server != arrays.origin[content])
        last = arrays.last[content]
        stays = (column[first <= last] for column in (content, server, first, last))
        return route_exactly(arrays, Replicas.from_stays(*stays), should_stop=self.should_stop)

    def _describe_undelivered(self, short: Lack) -> str:
        arrays = self.arrays
        requests = short.mb > 0
        return (
            f"Whatever the placement, at least {_mb(short.least)} cannot be delivered. "
            "The best placement that was found leaves "
            f"{_named(self.instance, 'request', requests)} short of "
            f"{_named(self.instance, 'content', _marked(arrays.content[requests], arrays.contents))}, "
            f"due by {_periods(_marked(arrays.last[arrays.content[requests]], arrays.periods))}."
        )

    def _remedy(self, lack: Lack, outcome: str) -> str:
        extra = lack.mb.max(axis=0)
        places = [
            f"{_mb(extra[j])} more on server {self.instance.servers['server'][j]!r} "
            f"(used in {_periods(lack.mb[:, j] > 0)})"
            for j in _largest(extra)
        ]
        least = f"At least {_mb(lack.least)} of disk is missing. " if lack.least > 0 else ""
        return f"{least}{outcome} with {first_of(places, int((extra > 0).sum()))}."


def _any_server(arrays: Arrays, wanted: Bools) -> Bools:
    """The `Senders` of a placement that has everything everywhere, but for a content's first period."""
    at_birth = wanted[arrays.first, np.arange(arrays.contents)]
    later = wanted.sum(axis=1) > np.bincount(arrays.first[at_birth], minlength=arrays.periods)
    servers = np.repeat(later[:, None], arrays.servers, axis=1)
    servers[arrays.first[at_birth], arrays.origin[at_birth]] = True
    return servers


def _describe_shortage(instance: Instance, group: Shortage, missing: float, too_slow: float) -> str:
    """Describe a group of requests that lack `missing` MB.

    Of those MB, `too_slow` are due to the requests' maximum rates, so more bandwidth would not deliver them.
    """
    arrays = instance.arrays
    contents = arrays.content[group.requests]
    need = float(arrays.size[contents].sum())
    periods = group.servers.sum(axis=1) > 0
    servers = group.servers.sum(axis=0) > 0
    return (
        f"At least {_mb(missing - too_slow)} of bandwidth is missing in {_periods(periods)} on "
        f"{_named(instance, 'server', servers)}, where {_mb((group.servers @ arrays.bandwidth).sum())} can "
        f"be sent. That leaves {_named(instance, 'request', group.requests)} with at most "
        f"{_mb(need - missing)} of the {_mb(need)} wanted of "
        f"{_named(instance, 'content', _marked(contents, arrays.contents))}."
    )


def _marked(numbers: Ints, count: int) -> Bools:
    return np.bincount(numbers, minlength=count) > 0


def _largest(values: Floats) -> list[int]:
    return [n for n in np.argsort(-values, kind="stable")[:_LISTED].tolist() if values[n] > 0]


def _named(instance: Instance, kind: str, chosen: Bools) -> str:
    """Such as `requests 'a', 'b' and 7 more`."""
    rows = np.flatnonzero(chosen)
    names = getattr(instance, f"{kind}s")[kind].gather(rows[:_LISTED])
    noun = f"{kind}s" if len(rows) > 1 else kind
    return f"{noun} {first_of([repr(name) for name in names], len(rows))}"


def _periods(chosen: Bools) -> str:
    """Such as `periods 2 to 4, 7`."""
    runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{first} to {end - 1}" if end - first > 1 else f"{first}" for first, end in runs[:_LISTED]]
    noun = "periods" if chosen.sum() > 1 else "period"
    return f"{noun} {first_of(spans, len(runs))}"


def _mb(amount: float) -> str:
    return f"{amount:,.1f} MB" if amount >= 1e6 else f"{amount:,.7g} MB"
