"""Routing from given placements."""

import polars as pl
import pytest

from pprdr.model.checker import check
from pprdr.model.errors import InputError, OptionError
from pprdr.solvers.route import route
from tests.builders import Content, Request, Server, build, crowded_edge, look_ahead, solution, worth_a_copy


def on_origins(instance):
    """Each content on its origin, and nowhere else, for all its life."""
    contents = instance.contents.select("content", "origin", "first_period", "last_period").rows()
    return solution((t, origin, k) for k, origin, first, last in contents for t in range(first, last + 1))


@pytest.mark.parametrize("backend", ["compiled", "networkx"])
@pytest.mark.parametrize(("one_period", "cost"), [(False, 925), (True, 1225)])
def test_only_the_flow_over_all_periods_looks_ahead(backend, one_period, cost):
    instance = look_ahead()
    result = route(instance, on_origins(instance), backend=backend, one_period=one_period)
    assert result.objective == pytest.approx(cost)
    assert check(instance, result.solution).objective == pytest.approx(cost)
    assert result.details.get("placement_bound") == (None if one_period else pytest.approx(cost))


def test_a_routing_claims_nothing_about_the_instance():
    """These placements cost 120 at best, and the instance's optimum is 90."""
    instance = worth_a_copy()
    result = route(instance, on_origins(instance).placements)
    assert result.objective == pytest.approx(120)
    assert (result.method, result.status, result.bound, result.gap) == ("route", "feasible", None, None)
    assert all(point.bound is None for point in result.trace)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([(1, "edge", "hit"), (1, "edge", "flop")], r"\(13\) disk: server 'edge' holds 120 MB in period 1"),
        ([(0, "edge", "hit")], r"\(10\) first period"),
        ([(1, "moon", "hit")], "'moon': the instance has no such server"),
    ],
)
def test_placements_that_break_a_rule_are_bad_input(extra, message):
    instance = crowded_edge()
    with pytest.raises(InputError, match=message):
        route(instance, pl.concat([on_origins(instance).placements, solution(extra).placements]))


def test_bad_arguments_are_named():
    instance = look_ahead()
    with pytest.raises(OptionError, match="Did you mean 'networkx'"):
        route(instance, on_origins(instance), backend="network")
    with pytest.raises(InputError, match="column server"):
        route(instance, on_origins(instance).placements.drop("server"))


@pytest.mark.parametrize("one_period", [False, True])
def test_placements_with_no_complete_routing_are_explained(one_period):
    """The origin sends 60 MB of the 180 wanted. A copy at the edge would have done."""
    instance = worth_a_copy()
    instance = instance.replace(servers=instance.servers.with_columns(bandwidth_mb_s=pl.Series([1.0, 9.0])))
    result = route(instance, on_origins(instance), one_period=one_period)
    assert (result.status, result.solution) == ("infeasible", None)
    assert result.explanation[0].startswith("With these placements, 120 MB cannot be delivered")
    assert "120 MB of bandwidth is missing in period 1 on server 'origin'" in result.explanation[1]


def test_a_request_stranded_by_one_flow_a_period_is_no_proof_of_infeasibility():
    """The patient request has the dearer backlog, so it takes the only period that the urgent one has."""
    instance = build(
        [Server("a", bandwidth_mb_s=1)],
        [Content("news", 60, "a", 0, 0), Content("film", 60, "a", 0, 1)],
        [Request("urgent", "news", "a", 0), Request("patient", "film", "a", 0, local_delay_ms=50)],
    )
    result = route(instance, on_origins(instance), one_period=True)
    assert result.status == "unknown"
    assert "leaves 60 MB undelivered" in result.explanation[0]
    assert route(instance, on_origins(instance)).status == "feasible"
