"""Simulated annealing: it keeps the rules, prices its moves truly, and pays where disks are tight."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings

from pprdr import generate, solve
from pprdr.model.verifier import verified_bound
from pprdr.routing.exact import route_exactly
from pprdr.routing.flow import never
from pprdr.solvers.lagrange import params, segments, sources
from pprdr.solvers.lagrange.dual.schedule import StepSchedule
from pprdr.solvers.lagrange.dual.subproblems import ContentDP
from pprdr.solvers.lagrange.primal.annealing import Annealing
from pprdr.solvers.lagrange.primal.rounding import overfull_disks, round_placement
from pprdr.solvers.lagrange.problem import FlowPrices, decompose
from tests.answers import assert_proves
from tests.strategies import instances


def annealing_of(instance, excess):
    """A run from a random placement, or None if there is none."""
    arrays, rng = instance.arrays, np.random.default_rng(0)
    flow = route_exactly(arrays, segments.allowed_replicas(arrays))
    problem = decompose(arrays, flow.cells, segments.segments_of(arrays, flow.cells, by_period=True))
    relaxation = ContentDP(problem)
    relaxation.start_at(FlowPrices.of(flow))
    StepSchedule(relaxation).warm_up(20, never)
    held = round_placement(problem.segments, rng.random(problem.segments.state.shape))
    return None if held is None else Annealing(relaxation, held, flow.amount, excess, rng)


@settings(max_examples=30)
@given(instances())
def test_a_hot_run_keeps_every_rule_of_placement(instance):
    run = annealing_of(instance, excess=1e12)
    assume(run is not None)
    run.advance(1, 0.1, never)
    own, held = run._problem.segments, run.held
    assert held.any(axis=1).all()
    assert held[own.state == segments.ON].all()
    assert not held[own.state == segments.OFF].any()
    assert not overfull_disks(instance.arrays, own, held)


@pytest.mark.parametrize("changes", [{}, {"copy_per_ms": 0.5, "hold_cost": 0.5}, {"copy_cost": 60}])
def test_a_cold_run_never_raises_the_cost(changes):
    run = annealing_of(generate("D", 6, seed=1, requests=60, bandwidth=1e4, disk=1500, **changes), excess=0)
    problem = run._problem

    def cost():
        delivery = run._state.mb @ run._graph.cost[run._state.arc]
        transfers = sources.transfer_cost(problem.segments, problem.sources, run.held)
        return delivery + segments.storage_cost(problem.segments, run.held) + transfers

    costs = [cost()]
    run._chains_a_sweep = 5
    for _ in range(400):
        run.advance(1e-9, 1.0, never)
        costs.append(cost())
    assert np.diff(costs).max() < 1e-9 * costs[0]
    assert costs[-1] < 0.95 * costs[0]


@pytest.mark.slow
def test_annealing_beats_dives_on_tight_disks_and_repeats_on_any_threads():
    instance = generate("D", 12, seed=1, permanent=70, periods=16, requests=400, bandwidth=100)
    one, two = (solve(instance, gap=0, iterations=2060, threads=threads) for threads in (1, 2))
    with patch.object(params, "ANNEALING_GAP", 1.0):
        dived = solve(instance, gap=0, iterations=2060)
    assert one.objective == two.objective
    assert one.objective - one.bound < 0.95 * (dived.objective - dived.bound)


@pytest.mark.slow
@settings(max_examples=25)
@given(instances())
def test_annealing_and_large_knapsacks_agree_with_fd_and_with_their_certificate(instance):
    expected = solve(instance, method="fd", solver="highs", gap=0)
    from_the_start = {"ANNEALING_GAP": -1, "FIRST_ANNEALING_ROUND": 1, "KNAPSACK_GAIN": -1e12}
    as_if_large = {"TABLE_ITEMS": 0, "CORE_STATES": 2, "FIXING_STATES": 1, "TINY_SIZE": 0}
    with patch.multiple(params, ROUND_STEPS=40, BY_CONTENT=False, **from_the_start, **as_if_large):
        result = solve(instance, gap=0, certificate=True)
    assert_proves(result, expected.objective)
    if result.certificate is not None and expected.objective is not None:
        verified = verified_bound(instance, result.certificate, required=instance.arrays.completion_required)
        assert verified <= expected.objective * (1 + 1e-6)


@pytest.mark.slow
def test_a_large_catalogue_takes_up_knapsacks_whose_bound_the_verifier_confirms():
    instance = generate("D", 5, seed=1, permanent=140, periods=16, requests=700, disk=13000, bandwidth=500)
    with patch.object(params, "KNAPSACK_GAIN", -1e12):
        result = solve(instance, gap=0, iterations=900, certificate=True)
    assert "replicas" in result.certificate
    verified = verified_bound(instance, result.certificate, required=True)
    assert result.bound * (1 - 1e-7) <= verified <= result.objective
