"""Hypothesis strategies for small instances in which disk, bandwidth and deadlines all bite.

Capacities are drawn relative to the load, since independent draws give mostly slack or hopeless instances.
The first value of each choice is the one that Hypothesis favours and shrinks to.
"""

from itertools import permutations
from math import ceil

import numpy as np
from hypothesis import event
from hypothesis import strategies as st

from pprdr.model.costs import LATE_TOLERANCE, Weights
from pprdr.model.instance import Instance
from pprdr.model.plan import Replicas
from pprdr.model.result import Result
from pprdr.model.solution import to_plan
from tests.builders import Content, Link, Request, Server, build

_PERIOD_SECONDS = 60


def _one_of(*values):
    return st.sampled_from(values)


@st.composite
def instances(draw, *, completion: str | None = None) -> Instance:
    """Up to 3 servers, 3 contents, 5 periods and 7 requests: small enough to enumerate."""
    names = [f"s{n}" for n in range(draw(_one_of(2, 3, 2, 3, 3, 1)))]
    periods = draw(_one_of(3, 4, 4, 5, 3, 4, 2, 1))
    count = draw(_one_of(2, 2, 3, 1))
    if len(names) * count * periods > 36:
        periods = 4
    contents = [draw(_contents(f"c{n}", names, periods)) for n in range(count)]
    requests = draw(_requests(contents, names))
    network = draw(_one_of("delays", "links"))
    return build(
        [draw(_servers(name, len(names), contents, requests)) for name in names],
        contents,
        requests,
        **{network: draw(_network(names, periods, complete=network == "delays"))},
        periods=periods,
        completion=completion or draw(_one_of("required", "required", "optional")),
        costs=draw(_weights()),
    )


@st.composite
def placements(draw, instance: Instance) -> Replicas:
    """Any placement that keeps each content somewhere from its origin on. Disk is not looked at."""
    arrays = instance.arrays
    held = np.zeros((arrays.periods, arrays.servers, arrays.contents), dtype=bool)
    for content in range(arrays.contents):
        held[arrays.first[content], arrays.origin[content], content] = True
        for period in range(arrays.first[content] + 1, arrays.last[content] + 1):
            holders = draw(st.sets(st.integers(0, arrays.servers - 1), min_size=1))
            held[period, sorted(holders), content] = True
    return Replicas.from_grid(held)


@st.composite
def _contents(draw, name, servers, periods) -> Content:
    first = min(draw(_one_of(0, 0, 0, 1, 1, 2)), periods - 1)
    last = max(first, periods - 1 - draw(_one_of(0, 0, 0, 1)))
    size = draw(_one_of(120, 60, 90, 135, 180, 100, 47.3, 0.003))
    return Content(name, size, draw(_one_of(*servers)), first, last)


@st.composite
def _requests(draw, contents, servers) -> list[Request]:
    requests: list[Request] = []
    for number in range(draw(_one_of(4, 3, 5, 6, 7, 4, 5, 2, 1, 0))):
        if requests and draw(_one_of(False, False, False, False, True)):
            requests.append(requests[-1]._replace(request=f"r{number}"))
        else:
            requests.append(draw(_request(f"r{number}", draw(_one_of(*contents)), servers)))
    return requests


@st.composite
def _request(draw, name, content, servers) -> Request:
    """It can finish in time if nothing holds it up, and often has a period or two to spare."""
    life = content.last_period - content.first_period + 1
    duration = min(draw(_one_of(2, 1, 1.5, 1, 0.5, 2.5, 3)), life)
    arrival = content.first_period + min(draw(_one_of(1, 0, 0, 1, 2, 3)), life - ceil(duration))
    rate = content.size_mb / duration / _PERIOD_SECONDS
    return Request(
        name,
        content.content,
        draw(_one_of(*servers)),
        arrival,
        min_rate_mb_s=rate * draw(_one_of(0.5, 1, 0.8, 0.2)),
        max_rate_mb_s=rate,
        local_delay_ms=draw(_one_of(20, 5, 47, 60, 0)),
        max_delay_ms=draw(_one_of(50, 100, 200, 60, 400)),
    )


@st.composite
def _servers(draw, name, count, contents, requests) -> Server:
    """The disk takes what is born on it in one period, and perhaps no more, so older contents must leave."""
    own = [content for content in contents if content.origin == name]
    newborn = max((sum(c.size_mb for c in own if c.first_period == o.first_period) for o in own), default=0)
    sizes = [content.size_mb for content in contents]
    disk = draw(_one_of(max(sizes), sum(sizes), newborn + min(sizes), sum(sizes) - min(sizes) / 2, 0))
    fair_share = sum(request.max_rate_mb_s for request in requests) / count
    return Server(name, max(disk, newborn), fair_share * draw(_one_of(0.7, 1, 0.5, 1.5, 0.35, 3, 0.85, 0)))


@st.composite
def _network(draw, servers, periods, *, complete) -> list[Link]:
    """Asymmetric delays that heed no triangle inequality, on a ring with chords or on every pair."""
    ring = set(zip(servers, servers[1:] + servers[:1], strict=True))
    pairs = [pair for pair in permutations(servers, 2) if complete or pair in ring or draw(st.booleans())]
    delay = _one_of(40, 10, 25, 75, 140, 3, 0)
    rows = {(0, *pair): draw(delay) for pair in pairs}
    for _ in range(draw(_one_of(0, 1, 3)) if pairs and periods > 1 else 0):
        period, pair = draw(st.integers(1, periods - 1)), draw(_one_of(*permutations(servers, 2)))
        rows[period, *pair] = draw(delay)
    return [Link(*place, ms) for place, ms in rows.items()]


@st.composite
def _weights(draw) -> Weights:
    copy = draw(_one_of(1.0, 0.1, 1.0, 20.0, 0.0))
    return Weights(
        delivery=draw(_one_of(1.0, 60.0, 1.0, 60.0, 0.0)),
        late_per_ms=draw(_one_of(1000.0, 1.0, 0.0)),
        late_fixed=draw(_one_of(1000.0, 50.0, 0.0)),
        backlog=draw(_one_of(2.0, 2.0, 0.01, 0.001, 0.0)),
        copy=copy,
        hold=copy * draw(_one_of(0.0, 0.0, 0.25, 1.0)),
    )


def traits(instance: Instance, result: Result) -> set[str]:
    """Which of `backlog`, `full disk`, `late delivery`, `copy` and `no solution` an answer shows.

    A disk is full when it has no room for some living content that it lacks, or none left at all.
    """
    if result.solution is None:
        return {"no solution"}
    arrays, plan = instance.arrays, to_plan(instance, result.solution)
    held, sent = plan.replicas.grid(arrays), plan.deliveries
    free = (arrays.disk - held @ arrays.size)[:, :, None]
    period = np.arange(arrays.periods)[:, None, None]
    lacking = (arrays.first < period) & (period <= arrays.last) & ~held
    out = arrays.delays.matrices[arrays.delays.epoch[sent.period], arrays.entry[sent.request], sent.server]
    lateness = out + arrays.local_delay[sent.request] - arrays.max_delay[sent.request]
    found = {
        "backlog": len(result.solution.backlog) > 0,
        "full disk": (held.any(axis=2, keepdims=True) & ((free <= 0) | lacking & (free < arrays.size))).any(),
        "late delivery": (lateness > LATE_TOLERANCE).any(),
        "copy": len(result.solution.copies) > 0,
    }
    return {trait for trait, present in found.items() if present}


def report_traits(instance: Instance, result: Result) -> None:
    """Count an answer's traits in `pytest --hypothesis-show-statistics`."""
    for trait in traits(instance, result):
        event(trait)
