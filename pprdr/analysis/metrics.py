"""What a solution means for clients and for the network, apart from its cost."""

from dataclasses import dataclass

import numpy as np

from pprdr.model.arrays import Arrays, Floats
from pprdr.model.backlog import Receipts, backlog, receipts
from pprdr.model.costs import BACKLOG_TOLERANCE, LATE_TOLERANCE, RATE_TOLERANCE
from pprdr.model.instance import Instance
from pprdr.model.solution import Solution, to_plan
from pprdr.model.solution_arrays import Deliveries


@dataclass(frozen=True)
class Metrics:
    """A solution's quality of service. The share and the delays are None if nothing was delivered.

    A delivery's latency is the delay from the entry server to the sender, plus the client's local delay.

    Attributes:
        delivered_mb: The MB that were sent to clients.
        local_share: The share of those MB that the request's entry server sent.
        mean_delay_ms: The mean latency, weighted by bytes.
        p95_delay_ms: The latency that 95% of the bytes stay within.
        late_mb: The MB whose latency was above the request's tolerated delay.
        backlog_mb: Backlog summed over the periods, so a MB that waits three periods counts three times.
        slow_requests: How many requests fell below their minimum rate in a period that did not complete them.
        copied_mb: The MB that were sent between servers to make replicas.
    """

    delivered_mb: float
    local_share: float | None
    mean_delay_ms: float | None
    p95_delay_ms: float | None
    late_mb: float
    backlog_mb: float
    slow_requests: int
    copied_mb: float


def metrics(instance: Instance, solution: Solution) -> Metrics:
    """Measure a solution that has passed the checker."""
    arrays, plan = instance.arrays, to_plan(instance, solution)
    sent, stays = plan.deliveries, plan.replicas
    latency, total, got = latencies(arrays, sent), float(sent.mb.sum()), receipts(arrays, sent)
    local = sent.server == arrays.entry[sent.request]
    return Metrics(
        delivered_mb=total,
        local_share=float(sent.mb[local].sum()) / total if total else None,
        mean_delay_ms=float((latency * sent.mb).sum()) / total if total else None,
        p95_delay_ms=float(np.quantile(latency, 0.95, weights=sent.mb, method="inverted_cdf"))
        if total
        else None,
        late_mb=float(sent.mb[latency - arrays.max_delay[sent.request] > LATE_TOLERANCE].sum()),
        backlog_mb=float(backlog(arrays, got).mb.sum()),
        slow_requests=_slow_requests(arrays, got, instance.period_seconds),
        copied_mb=float(arrays.size[stays.content[stays.first > arrays.first[stays.content]]].sum()),
    )


def latencies(arrays: Arrays, sent: Deliveries) -> Floats:
    """The latency of each delivery in ms: from the entry server to the sender, plus the local delay."""
    out = arrays.delays.matrices[arrays.delays.epoch[sent.period], arrays.entry[sent.request], sent.server]
    return out + arrays.local_delay[sent.request]


def _slow_requests(arrays: Arrays, got: Receipts, period_seconds: float) -> int:
    """Count the requests that got under their minimum rate in a period that did not complete them."""
    size = arrays.size[arrays.content[got.request]]
    least = np.minimum(period_seconds * arrays.min_rate[got.request], arrays.intake[got.request])
    incomplete = size - got.so_far > BACKLOG_TOLERANCE * size
    worst = np.where(got.until > got.period, 0.0, got.mb)
    return len(np.unique(got.request[incomplete & (worst < least * (1 - RATE_TOLERANCE))]))
