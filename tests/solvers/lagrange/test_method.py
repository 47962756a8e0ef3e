"""The method as a whole, with the shortcuts that only large instances take."""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, event, given

from pprdr import generate, solve
from pprdr.model.checker import check_plan
from pprdr.model.feasibility import evident_infeasibility
from pprdr.model.solution_arrays import SolutionArrays
from pprdr.routing import demand
from pprdr.routing.exact import route_exactly
from pprdr.routing.flow import never
from pprdr.solvers.lagrange import params, segments, sources
from pprdr.solvers.lagrange.dual.schedule import StepSchedule
from pprdr.solvers.lagrange.dual.subproblems import ContentDP
from pprdr.solvers.lagrange.initial import transportation
from pprdr.solvers.lagrange.initial.backlog_schedule import pooled_schedule
from pprdr.solvers.lagrange.initial.quick_solution import quick_solution
from pprdr.solvers.lagrange.primal.local_search import LocalSearch
from pprdr.solvers.lagrange.primal.neighbourhoods import crossovers, exchanges
from pprdr.solvers.lagrange.primal.rounding import round_placement
from pprdr.solvers.lagrange.problem import FlowPrices, decompose
from tests.answers import assert_proves
from tests.builders import Content, Link, Request, Server, build
from tests.strategies import instances

AS_IF_LARGE = [
    (demand, {"_FEW_CELLS": 0, "_FIRST_REACH": 1}),
    (params, {"FEW_DECISIONS": 0, "LEAST_SAVING": 0, "FEW_MILP_ARCS": 0}),
    (params, {"SOURCES": 1, "MILP_SOURCES": 1}),
    (params, {"MANY_CELLS": 0, "MANY_PATIENT_CELLS": 0, "SLOW_FLOW": 0, "HUGE_CELLS": 0}),
]


@pytest.mark.slow
@given(instances())
def test_the_shortcuts_for_large_instances_lose_no_optimum(instance):
    expected = solve(instance, method="sea", gap=0)
    with ExitStack() as patches:
        for module, values in AS_IF_LARGE:
            patches.enter_context(patch.multiple(module, **values))
        result = solve(instance, gap=0)
    assert_proves(result, expected.objective)


@pytest.mark.slow
def test_a_seed_and_an_iteration_limit_give_one_solution_on_any_threads():
    instance = generate("D", 8, seed=3)
    one, three = (solve(instance, gap=0, iterations=900, seed=5, threads=n) for n in (1, 3))
    assert one.stop_reason == "iteration_limit"
    assert (one.objective, one.bound) == (three.objective, three.bound)
    assert one.solution.placements.equals(three.solution.placements)
    assert one.solution.deliveries.equals(three.solution.deliveries)


@pytest.mark.parametrize("copy_per_ms", [0, 0.05])
def test_the_local_search_keeps_its_flow_optimal_and_its_cost_true(copy_per_ms):
    changes = {"requests": 150, "bandwidth": "8-10", "disk": "1500-2000", "copy_per_ms": copy_per_ms}
    arrays = (instance := generate("D", 6, seed=1, **changes)).arrays
    relaxed = route_exactly(arrays, segments.allowed_replicas(arrays))
    problem = decompose(arrays, relaxed.cells, segments.segments_of(arrays, relaxed.cells, by_period=True))
    own, rng = problem.segments, np.random.default_rng(0)
    first, donor = (round_placement(own, rng.random(own.state.shape) + 0.4) for _ in range(2))
    local = LocalSearch(problem, first, relaxed.amount, FlowPrices.of(relaxed))
    local.improve((), never)
    before = local.cost
    saved = local.improve(crossovers(own, first, donor), never)
    saved += sum(local.improve(exchanges(own, own.state == segments.FREE), never) for _ in range(3))

    exact = route_exactly(arrays, replicas := segments.to_replicas(own, local.held))
    assert exact.bandwidth_price.any()
    assert local.cost == pytest.approx(before - saved)
    assert local.cost == pytest.approx(
        check_plan(instance, SolutionArrays(replicas, exact.deliveries)).objective
    )
    assert local.cost < 0.9 * before


@given(instances())
def test_rounding_keeps_every_rule_of_placement(instance):
    rounded(instance)


@pytest.mark.parametrize("changes", [{}, {"permanent": 28, "disk": "2500-3200"}], ids=["roomy", "tight"])
def test_rounding_finds_a_placement_where_the_disks_hold_the_catalogue(changes):
    assert rounded(generate("D", 5, seed=1, requests=50, **changes)) is not None


def rounded(instance):
    """A random fractional placement, rounded and checked."""
    arrays = instance.arrays
    cells = demand.demand_of(arrays).cells(demand.demand_of(arrays).full_reach, required=False)
    own = segments.segments_of(arrays, cells, by_period=True)
    held = round_placement(own, np.random.default_rng(0).random(own.state.shape))
    if held is not None:
        replicas = segments.to_replicas(own, held)
        plan = SolutionArrays(replicas, route_exactly(arrays, replicas, required=False).deliveries)
        verdict = check_plan(instance, plan, completion="optional")
        assert verdict.feasible
        transfers = sources.transfer_cost(own, sources.nearest_sources(arrays, own, arrays.servers), held)
        storage = segments.storage_cost(own, held) + transfers
        assert verdict.costs.copy + verdict.costs.hold == pytest.approx(storage)
    return held


def test_a_long_idle_horizon_is_planned_in_stretches():
    # The edge holds one of the two. Each is asked for in its own half, so each is copied once: 2·(10 + 2·10).
    periods = 60_000
    asked = [("a", 100), ("a", 20_000), ("b", 40_000), ("b", 59_000)]
    instance = build(
        [Server("core"), Server("edge", disk_mb=10)],
        [Content(name, 10, "core", 0, periods - 1) for name in "ab"],
        [Request(f"r{when}", name, "edge", when) for name, when in asked],
        links=[Link(0, "core", "edge", 10), Link(0, "edge", "core", 10)],
        periods=periods,
    )
    result = solve(instance, iterations=460)
    assert result.objective == pytest.approx(60)
    assert result.gap < 0.01


def test_overload_at_size_is_timed_by_the_pooled_flow():
    instance = generate("D", 20, seed=1, bandwidth="11-15", first_arrival=0, completion="optional")
    result = solve(instance, gap=1e-3, iterations=500)
    assert result.costs.backlog > 100 * result.costs.delivery
    assert result.gap <= 1e-3
    # The quick solution comes before any bound, and the solutions from prices replace it.
    assert result.trace[0].bound is None
    assert result.objective < result.trace[0].objective < 1.01 * result.objective


@pytest.mark.slow
@given(instances())
def test_a_quick_solution_is_feasible_and_keeps_to_the_schedule(instance):
    assume(not evident_infeasibility(instance))
    event("found" if checked_quick_solution(instance) else "none")


def test_an_overload_gets_a_quick_solution():
    assert checked_quick_solution(generate("D", 6, seed=1, bandwidth="8-10", completion="optional"))


def checked_quick_solution(instance):
    arrays, kinds = instance.arrays, demand.demand_of(instance.arrays)
    schedule = pooled_schedule(arrays, kinds.full_reach, never)
    plan = schedule and quick_solution(arrays, schedule, never)
    if plan:
        assert check_plan(instance, plan).feasible
        sent = np.bincount(plan.deliveries.period, plan.deliveries.mb, arrays.periods)
        assert sent == pytest.approx(np.bincount(schedule.cells.period, schedule.amount, arrays.periods))
    return plan


@pytest.mark.parametrize("changes", [{}, {"first_arrival": 0, "completion": "optional"}])
def test_a_schedule_from_a_sample_is_as_good_as_from_the_whole_flow(changes):
    arrays = generate("D", 20, seed=1, bandwidth="14-18", **changes).arrays
    reach = demand.demand_of(arrays).first_reach()
    whole = pooled_schedule(arrays, reach, never)
    with (
        patch.object(params, "FEW_POOLED_ARCS", 1000),
        patch.object(transportation, "_by_flow", wraps=transportation._by_flow) as flows,
    ):
        cells, amount, _ = pooled_schedule(arrays, reach, never)
    due = cells.mb * ~cells.spare
    assert len(flows.call_args.args[0].source) < len(cells)
    assert np.bincount(cells.period, amount).max() == pytest.approx(arrays.bandwidth.sum())
    assert np.bincount(cells.kind, amount) == pytest.approx(np.bincount(whole.cells.kind, whole.amount))
    assert (amount - due) @ cells.wait == pytest.approx((whole.amount - due) @ cells.wait, rel=1e-5)


@pytest.mark.slow
def test_disks_that_barely_hold_the_catalogue_upset_neither_prices_nor_rounding():
    instance = generate("D", 20, seed=1, permanent=130, disk="2500-3200")
    warmed_up, result = (solve(instance, gap=0, iterations=steps) for steps in (60, 460))
    assert result.bound > 1.01 * warmed_up.bound
    assert result.costs.backlog == 0
    assert result.gap < 0.15


def test_where_waiting_is_free_each_dive_keeps_its_own_schedule():
    result = solve(generate("D", 12, seed=1, backlog_cost=0), gap=0, iterations=460)
    assert result.gap < 0.02


def test_the_first_flow_of_a_huge_instance_gives_a_fair_solution():
    with patch.object(params, "HUGE_CELLS", 0):
        result = solve(generate("D", 20, seed=4), iterations=params.WARM_UP_STEPS)
    assert result.trace[0].bound is None
    assert result.trace[0].objective == result.objective
    assert result.gap < 0.05


def test_a_huge_instance_gets_a_good_solution_before_any_local_search():
    with patch.object(params, "HUGE_CELLS", 0), patch.object(LocalSearch, "improve") as improve:
        result = solve(generate("D", 20, seed=4), iterations=params.WARM_UP_STEPS + params.QUICK_STEPS)
    improve.assert_not_called()
    assert result.gap < 0.002


def test_a_hold_cost_on_roomy_disks_does_not_slow_the_bound():
    """Each content's last replica needs a cover price of just its hold cost, far under a delivery's."""
    changes = {"contents": 60, "requests": 300, "disk": 30000, "bandwidth": 200}
    instance = generate("D", 10, seed=1, copy_cost=0.3, hold_cost=0.015, **changes)
    assert solve(instance, gap=0, iterations=460).gap_above_floor < 0.0005


@pytest.mark.parametrize(("rounds_left", "rounds_made"), [(np.inf, 6), (2, 2), (1, 1)])
def test_a_run_of_the_ascent_ends_on_its_smallest_step_within_the_rounds_left(rounds_left, rounds_made):
    arrays = generate("A", 3, seed=1).arrays
    cells = demand.demand_of(arrays).cells(demand.demand_of(arrays).first_reach(), required=True)
    problem = decompose(arrays, cells, segments.segments_of(arrays, cells, by_period=True))
    schedule = StepSchedule(ContentDP(problem), runs=2)
    for made in range(rounds_made):
        assert schedule.runs == 2
        schedule.advance(1, never, rounds_left - made)
    assert schedule.runs == 3
    assert schedule._step_size == pytest.approx(params.RUNS[2].last_step)
