"""Starting from a saved solution."""

import logging

import polars as pl
import pytest

from pprdr.solvers.solve import solve
from tests.builders import solution, worth_a_copy

ON_ORIGIN = [(0, "origin", "film"), (1, "origin", "film")]
FROM_ORIGIN = [(1, f"r{n}", "origin", 60) for n in range(3)]


def first_cost(result):
    return next(point.objective for point in result.trace if point.objective is not None)


@pytest.mark.parametrize(
    "deliveries",
    [FROM_ORIGIN, FROM_ORIGIN[:1], [(1, "gone", "origin", 60)], [(1, "r0", "edge", 60)]],
    ids=["sound", "incomplete", "unknown request", "not from a holder"],
)
def test_the_starts_placements_give_the_first_solution(deliveries, caplog):
    result = solve(worth_a_copy(), method="sea", start=solution(ON_ORIGIN, deliveries))
    assert first_cost(result) == pytest.approx(120)
    assert result.objective == pytest.approx(90)
    assert "warm start" not in caplog.text


def test_a_result_serves_as_a_start():
    first = solve(worth_a_copy(), method="sea")
    assert solve(worth_a_copy(), method="sea", start=first).trace[0].objective == pytest.approx(90)


@pytest.mark.parametrize(
    ("placements", "cause"),
    [
        (ON_ORIGIN[:1], "(7) last replica"),
        ([*ON_ORIGIN, (1, "moon", "film")], "no such server"),
        (ON_ORIGIN, "leave 120 MB undelivered"),
    ],
)
def test_a_useless_start_is_left_out_with_a_warning(placements, cause, caplog):
    instance = worth_a_copy()
    instance = instance.replace(servers=instance.servers.with_columns(bandwidth_mb_s=pl.Series([1.0, 9.0])))
    with caplog.at_level(logging.WARNING, "pprdr"):
        result = solve(instance, method="sea", start=solution(placements, FROM_ORIGIN))
    assert result.objective == pytest.approx(90)
    assert cause in caplog.text
