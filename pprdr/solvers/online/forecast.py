"""Forecast the demand, from the downloads under way and from recent arrivals.

Arrivals for content k at server j are taken to be Poisson. Their prior rate is the server's share of the load
times the content's popularity. The estimate moves from there towards the pair's own count, the further the
more the servers have differed in what they ask for. This is empirical Bayes with a gamma prior.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.solvers.online.policy import Request, View

_MEMORY_PERIODS = 20
_MEMORY_A_SERVER = 500
"""An arrival is forgotten once it is `_MEMORY_PERIODS` old, if over this many for each server are kept."""
_PAIRS_A_SERVER = 200
"""Only so many of the likeliest contents are forecast for each server."""
_UNSEEN_LOAD = 0.5
"""Before any request is seen, the network is expected to use this share of its bandwidth."""
_UNSEEN_PERIODS = 4
"""Before any request is seen, a download is expected to take so many periods."""


class RequestGroups(NamedTuple):
    """Rows of like requests. Contents are numbered as in the `contents` given, and servers by position."""

    content: Ints
    entry: Ints
    number: Floats
    """How many requests the row stands for; for a forecast, how many a period."""
    remaining: Floats
    """The MB that each still lacks."""
    intake: Floats
    min_rate: Floats
    local_delay: Floats
    max_delay: Floats


def groups_of(requests: Sequence[Request], view: View, contents: Mapping[str, int]) -> RequestGroups:
    """Return a group of one for each request."""
    numbers = [(contents[r.content], view.servers[r.server].position) for r in requests]
    terms = [
        (
            1,
            r.remaining_mb,
            r.max_rate_mb_s * view.period_seconds,
            r.min_rate_mb_s,
            r.local_delay_ms,
            r.max_delay_ms,
        )
        for r in requests
    ]
    return RequestGroups(
        *np.array(numbers, np.int64).reshape(-1, 2).T, *np.array(terms, float).reshape(-1, 6).T
    )


class Forecaster:
    """Remembers recent arrivals, and turns them into rates."""

    def __init__(self) -> None:
        self.recent: deque[Request] = deque()

    def observe(self, view: View) -> None:
        """Take in a period's arrivals, and forget old ones."""
        self.recent.extend(view.arrivals)
        while self.has_surplus(view) and self.recent[0].arrival_period <= view.period - _MEMORY_PERIODS:
            self.recent.popleft()

    def has_surplus(self, view: View) -> bool:
        """Whether some arrivals will be forgotten as time passes."""
        return len(self.recent) > _MEMORY_A_SERVER * len(view.servers)

    def periods(self, view: View) -> int:
        """How far back the memory reaches."""
        return view.period + 1 - self.recent[0].arrival_period if self.recent else 0

    def arrivals(self, view: View, contents: Mapping[str, int], size: Floats) -> RequestGroups:
        """The requests to expect in each coming period."""
        seen = groups_of([r for r in self.recent if r.content in contents], view, contents)
        bandwidth = np.array([server.bandwidth_mb_s for server in view.servers.values()])
        if not len(seen.content):
            return _uninformed(size, bandwidth * view.period_seconds, view.period_seconds)
        # A content's first period does not count towards its age, since few requests come so early.
        age = np.array([view.period - content.first_period for content in view.contents.values()])
        exposure = np.minimum(age, self.periods(view))
        mean_rate = len(seen.content) / max(exposure.sum(), len(size))
        popularity = (np.bincount(seen.content, minlength=len(size)) + 1) / (exposure + 1 / mean_rate)
        share = (np.bincount(seen.entry, minlength=len(bandwidth)) + 1) / (len(seen.entry) + len(bandwidth))
        content, entry, rate = _likeliest_pairs(seen, popularity, share, exposure)
        # Lateness is dear, so the forecast has the tolerance of the stricter requests.
        strict_max_delay = np.quantile(seen.max_delay - seen.local_delay, 0.25) + seen.local_delay.mean()
        return RequestGroups(
            content=content,
            entry=entry,
            number=rate,
            remaining=size[content],
            intake=np.full(len(rate), seen.intake.mean()),
            min_rate=np.full(len(rate), seen.min_rate.mean()),
            local_delay=np.full(len(rate), seen.local_delay.mean()),
            max_delay=np.full(len(rate), strict_max_delay),
        )


def _likeliest_pairs(
    seen: RequestGroups, popularity: Floats, share: Floats, exposure: Ints
) -> tuple[Ints, Ints, Floats]:
    """Return the content, the entry server and the posterior rate of each server's likeliest requests."""
    servers = len(share)
    top = np.argsort(-popularity, kind="stable")[:_PAIRS_A_SERVER]
    asked = seen.content * servers + seen.entry
    pair = np.union1d(asked, top[:, None] * servers + np.arange(servers))
    content, entry = np.divmod(pair, servers)
    count = np.bincount(np.searchsorted(pair, asked), minlength=len(pair))
    prior = popularity[content] * share[entry]
    # `taste` is the variance of the prior. It is estimated from how much more often than by chance two
    # requests for one content have the same server.
    by_content = np.bincount(seen.content)
    by_chance = (by_content * (by_content - 1.0)).sum() * (share**2).sum()
    taste = max(0.0, ((count * (count - 1.0)).sum() + 1) / (by_chance + 1) - 1)
    rate = prior * (1 + taste * count) / (1 + taste * prior * exposure[content])
    order = np.lexsort((-rate, entry))
    kept = order[np.arange(len(order)) - np.searchsorted(entry[order], entry[order]) < _PAIRS_A_SERVER]
    return content[kept], entry[kept], rate[kept]


def _uninformed(size: Floats, bandwidth: Floats, period_seconds: float) -> RequestGroups:
    """The forecast before any request: equal popularity, or no requests at all in a large catalogue.

    In a large catalogue, a content that is copied at random would seldom be requested.
    """
    guessed = len(size) if len(size) <= _PAIRS_A_SERVER else 0
    entry, content = np.indices((len(bandwidth), guessed)).reshape(2, -1)
    intake = size[content] / _UNSEEN_PERIODS
    return RequestGroups(
        content=content,
        entry=entry,
        number=_UNSEEN_LOAD * bandwidth[entry] / size.sum(),
        remaining=size[content],
        intake=intake,
        min_rate=intake / period_seconds,
        local_delay=np.zeros(len(entry)),
        max_delay=np.full(len(entry), 1e12),
    )
