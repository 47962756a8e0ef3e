"""Each server's subproblem against a list of all its packings."""

from unittest.mock import patch

import numpy as np
import pytest

from pprdr import generate, solve
from pprdr.model import verifier
from pprdr.routing.demand import demand_of
from pprdr.routing.flow import never
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual import bandwidth_knapsack, knapsack, small_knapsack
from pprdr.solvers.lagrange.dual.schedule import StepSchedule
from pprdr.solvers.lagrange.dual.subproblems import BandwidthKnapsack, PeriodKnapsack
from pprdr.solvers.lagrange.problem import decompose
from pprdr.solvers.lagrange.segments import FREE, OFF, ON, segments_of


def tight_problem(seed):
    """Disks for half of the contents, little bandwidth, and some choices forced at random."""
    arrays = generate("D", 4, seed=seed, contents=11, periods=16, disk="1500-2100", bandwidth="25-35").arrays
    cells = demand_of(arrays).cells(demand_of(arrays).first_reach(), required=False)
    segments = segments_of(arrays, cells, by_period=True)
    drawn = np.random.default_rng(seed).choice([OFF, FREE, ON], segments.state.shape, p=[0.05, 0.9, 0.05])
    segments.state[:] = np.where(segments.state == FREE, drawn, segments.state)
    return decompose(arrays, cells, segments)


def packings(segments, period, server):
    """The period's segments, and a row for each subset of them that the server may hold."""
    own = np.arange(*segments.of_period[period : period + 2])
    rows, state = np.arange(1 << len(own))[:, None] >> np.arange(len(own)) & 1, segments.state[own, server]
    allowed = rows[:, state == ON].all(axis=1) & ~rows[:, state == OFF].any(axis=1)
    return own, rows[allowed & (rows @ segments.size[own] <= segments.disk[server])]


def climbed(relaxation):
    StepSchedule(relaxation).advance(200, never)
    return relaxation


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("most_items", [0, 20], ids=["core", "halves"])
def test_a_packing_is_the_best_that_fits(seed, most_items):
    problem = tight_problem(seed)
    with patch.object(params, "TABLE_ITEMS", most_items):
        assert (small_knapsack.subset_tables(problem) is None) == (most_items == 0)
    relaxation = climbed(PeriodKnapsack(problem))
    profit, held = relaxation._profit, relaxation.held
    for (period, server), value in np.ndenumerate(relaxation._value):
        own, rows = packings(problem.segments, period, server)
        assert (rows == held[own, server]).all(axis=1).any()
        assert value == pytest.approx((rows @ profit[own, server]).max())
        assert value == pytest.approx(
            held[own, server] @ profit[own, server], rel=1e-6 if most_items else 0.1
        )


def large_knapsacks(spread, seed):
    """Segments of some forty contents, and profits a MB that differ by about `spread`."""
    arrays = generate("D", 3, seed=1, permanent=40, periods=16, requests=20, disk="1200-7000").arrays
    cells = demand_of(arrays).cells(demand_of(arrays).first_reach(), required=False)
    segments = segments_of(arrays, cells, by_period=True)
    segments = segments._replace(size=segments.size.round(), state=0 * segments.state)
    noise = np.random.default_rng(seed).normal(size=segments.state.shape)
    return segments, segments.size[:, None] * (1 + spread * noise)


def optima(segments, profit):
    """By period and server: the knapsack's optimum, from the textbook dynamic programme."""
    optimum = np.zeros((len(segments.of_period) - 1, len(segments.disk)))
    for period, server in np.ndindex(optimum.shape):
        own = np.arange(*segments.of_period[period : period + 2])
        best = np.zeros(int(segments.disk[server]) + 1)
        for size, gain in zip(segments.size[own].astype(int), profit[own, server], strict=True):
            best[size:] = np.maximum(best[size:], best[:-size] + gain)
        optimum[period, server] = best[-1]
    return optimum


def solved(segments, profit, held, states):
    """Solve the knapsacks from the packings in `held`. Return the bounds and the packings' profits."""
    bound = np.zeros((len(segments.of_period) - 1, len(segments.disk)))
    knapsack.solve_knapsacks(segments, profit, held, bound, knapsack.knapsack_space(segments), states)
    assert (np.add.reduceat(held * segments.size[:, None], segments.of_period[:-1]) <= segments.disk).all()
    return bound, np.add.reduceat(held * profit, segments.of_period[:-1])


SPREADS = pytest.mark.parametrize("spread", [0, 0.01, 0.1, 1], ids=["ties", "near ties", "close", "no ties"])


@SPREADS
@pytest.mark.parametrize(("states", "core"), [(0, 256), (1, 256), (8, 256), (2048, 2), (2048, 12)])
def test_a_search_that_is_cut_short_fits_and_never_underrates_a_knapsack(states, core, spread):
    segments, profit = large_knapsacks(spread, seed=states)
    with patch.object(params, "CORE_ITEMS", core):
        bound, _ = solved(segments, profit, np.ones_like(segments.state), states)
    assert (optima(segments, profit) * (1 - 1e-12) <= bound).all()


@SPREADS
def test_a_whole_search_gives_the_optimum_and_a_packing_near_it(spread):
    segments, profit = large_knapsacks(spread, seed=1)
    bound, earned = solved(segments, profit, np.zeros_like(segments.state), params.CORE_STATES)
    # Exact ties make it a subset-sum problem, which needs more states than are kept.
    assert bound == pytest.approx(optima(segments, profit), rel=1e-12 if spread else 1e-3)
    assert earned.sum() > 0.999 * bound.sum()


def test_the_packing_before_steers_the_quick_search_but_no_bound():
    """Reduced-cost fixing subtracts two bounds, so the same profits must always give the same one."""
    segments, profit = large_knapsacks(0.01, seed=2)
    held = np.zeros_like(segments.state)
    first_bound, first_earned = solved(segments, profit, held, 4)
    _, earned = solved(segments, profit, held, 0)
    assert (earned >= first_earned * (1 - 1e-12)).all()
    assert (solved(segments, profit, held, 4)[0] == first_bound).all()


@SPREADS
@pytest.mark.parametrize("states", [2, 4096])
def test_the_verifier_rates_a_large_knapsack_at_its_optimum_or_if_cut_short_above(spread, states):
    segments, profit = large_knapsacks(spread, seed=3)
    no_sales = verifier._Sales(*np.zeros((2, 0), int), *np.zeros((2, 0)))
    for (period, server), optimum in np.ndenumerate(optima(segments, profit)):
        own = np.arange(*segments.of_period[period : period + 2])
        free = np.ones(len(own), bool)
        disk = verifier._Server(segments.disk[server], 0.0, 0.0)
        with patch.object(verifier, "_STATES", states):
            bound = verifier._best_packing(
                disk, segments.size[own], profit[own, server], 0, ~free, free, no_sales
            )
        assert bound >= optimum * (1 - 1e-12)
        if states > 2 and spread:
            assert bound == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_bandwidth_knapsack_is_the_best_use_of_disk_and_bandwidth(seed):
    problem = tight_problem(seed)
    relaxation = climbed(BandwidthKnapsack.after(climbed(PeriodKnapsack(problem))))
    arcs, pruned = relaxation._arcs, 0
    for place, ((period, server), value) in enumerate(np.ndenumerate(relaxation._value)):
        own, rows = packings(problem.segments, period, server)
        listed, floor = slice(*arcs.start[place : place + 2]), arcs.floor[period, server]
        margin, bandwidth = arcs.margin[listed], arcs.bandwidth[server]
        # By LP duality, a packing's true value is its least over all bandwidth prices from the floor up.
        levels = np.r_[floor, margin[margin > floor]]
        earned = (rows[:, arcs.item[listed]] * arcs.mb[listed]) @ np.maximum(margin[:, None] - levels, 0)
        values = (rows @ relaxation._own[own, server])[:, None] + earned + levels * bandwidth
        assert value == pytest.approx(values.min(axis=1).max(), rel=1e-10)
        upper = (
            rows @ relaxation._profit[own, server] + relaxation.prices.bandwidth[period, server] * bandwidth
        )
        pruned += (upper > value).sum() > bandwidth_knapsack._FEW_EVALUATIONS
    assert pruned


@pytest.mark.slow
def test_full_disks_of_few_contents_out_of_many_get_a_close_bound_that_the_verifier_confirms():
    """A search of only the 16 most doubtful contents leaves a gap of over 3% here."""
    instance = generate("D", 12, seed=1, contents=60, periods=16, disk="2200-2800", bandwidth=200)
    result = solve(instance, gap=0, iterations=1260, certificate=True)
    assert result.gap_above_floor < 0.02
    verified = verifier.verified_bound(instance, result.certificate, required=True)
    assert result.bound * (1 - 1e-7) <= verified <= result.objective
