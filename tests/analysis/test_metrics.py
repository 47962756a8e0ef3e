"""Quality of service, on a solution small enough to read."""

import pytest

from pprdr.analysis.metrics import Metrics, metrics
from tests.builders import Request, build, no_requests, solution


def test_every_figure_by_hand():
    """Latency is 10 ms from the edge and 50 ms from the origin. A period needs 30 MB and is due 60."""
    instance = build(
        [("origin",), ("edge",)],
        [("film", 100, "origin", 0, 3)],
        [
            Request("steady", "film", "edge", 0, 0.5, max_delay_ms=49),
            Request("starved", "film", "edge", 1, 0.5),
            Request("paused", "film", "edge", 1, 0.5),
        ],
        delays=40,
    )
    held = [(t, "origin", "film") for t in range(4)] + [(t, "edge", "film") for t in (1, 2, 3)]
    sent = [(0, "steady", "origin", 30), (1, "steady", "edge", 60), (2, "steady", "edge", 10)]
    sent += [(1, "starved", "edge", 29), (2, "starved", "edge", 60), (3, "starved", "edge", 11)]
    sent += [(1, "paused", "edge", 60), (3, "paused", "edge", 40)]
    assert metrics(instance, solution(held, sent)) == Metrics(
        delivered_mb=300,
        local_share=0.9,
        mean_delay_ms=pytest.approx(14),
        p95_delay_ms=50,
        late_mb=30,
        backlog_mb=(30 + 10) + (31 + 11) + 40,
        slow_requests=2,
        copied_mb=100,
    )


def test_with_nothing_delivered_there_is_no_delay_to_speak_of():
    held = [(t, "a", "film") for t in range(3)]
    assert metrics(no_requests(), solution(held)) == Metrics(0, None, None, None, 0, 0, 0, 0)
