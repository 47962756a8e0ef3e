"""Births on a full server."""

import pytest

from pprdr.solvers.online.policies import POLICIES
from pprdr.solvers.online.policy import Policy
from pprdr.solvers.online.simulate import simulate
from tests.builders import build, evicted_origin, unpackable


def held(result, period):
    return {(server, content) for t, server, content in result.solution.placements.rows() if t == period}


@pytest.mark.parametrize("policy", POLICIES)
def test_a_last_replica_moves_out_for_a_newborn(policy):
    assert held(simulate(evicted_origin(), policy), 1) == {("origin", "new"), ("edge", "old")}


@pytest.mark.parametrize("policy", POLICIES)
def test_with_no_room_the_server_and_period_are_named(policy):
    result = simulate(unpackable(), policy)
    assert (result.status, result.solution) == ("unknown", None)
    assert "server 'a' in period 2" in result.explanation[0]


def test_an_origin_too_small_from_the_start():
    result = simulate(build([("a", 50), ("b",)], [("film", 60, "a", 0, 1)]), "origin")
    assert "server 'a' in period 0" in result.explanation[0]


def test_a_content_that_has_just_ended_leaves_its_room():
    instance = build([("a", 60), ("b", 0)], [("old", 60, "a", 0, 0), ("new", 60, "a", 1, 1)])
    assert simulate(instance, "lru").objective == 0


def test_the_nearest_server_with_room_takes_the_smallest_content_that_is_enough():
    instance = build(
        [("a", 100), ("far",), ("full", 5), ("near",)],
        [("big", 60, "a", 0, 1), ("small", 30, "a", 0, 1), ("tiny", 10, "a", 0, 1), ("new", 20, "a", 1, 1)],
        links=[
            (0, *pair, ms)
            for s, ms in (("full", 1), ("near", 2), ("far", 3))
            for pair in (("a", s), (s, "a"))
        ],
    )
    assert simulate(instance, "origin").solution.copies.rows() == [(0, "small", "a", "near")]


def test_last_replicas_swap_places_when_no_single_move_helps():
    """`b` can take the 60 MB only by giving up its own 30, which fit beside the newborn."""
    instance = build(
        [("a", 100), ("b", 60)], [("big", 60, "a", 0, 1), ("small", 30, "b", 0, 1), ("new", 70, "a", 1, 1)]
    )
    assert held(simulate(instance, "origin"), 1) == {("a", "new"), ("a", "small"), ("b", "big")}


def test_a_spare_replica_goes_before_anything_moves_and_the_policy_says_which():
    class NewestFirst(Policy):
        def place(self, view):
            view.copy("x", "b")
            view.copy("y", "b")

        def victims(self, view, server):
            return reversed(view.held(server))

    instance = build(
        [("a",), ("b", 20)], [("x", 10, "a", 0, 2), ("y", 10, "a", 0, 2), ("new", 10, "b", 2, 2)]
    )
    assert held(simulate(instance, NewestFirst), 2) == {("a", "x"), ("a", "y"), ("b", "x"), ("b", "new")}
