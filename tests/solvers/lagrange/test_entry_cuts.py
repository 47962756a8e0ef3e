"""Entry cuts raise the bound where waiting is cheap, and never above the optimum."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pprdr
from pprdr.routing.demand import demand_of
from pprdr.routing.flow import never
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.certificate import certificate_of
from pprdr.solvers.lagrange.dual.entry_cuts import EntryCutKnapsack
from pprdr.solvers.lagrange.dual.schedule import DualSolution, StepSchedule
from pprdr.solvers.lagrange.dual.subproblems import PeriodKnapsack
from pprdr.solvers.lagrange.problem import decompose
from pprdr.solvers.lagrange.segments import segments_of
from tests.answers import assert_proves
from tests.model.test_verifier import bound, tamperings
from tests.strategies import instances

STORED = Path(__file__).parents[2] / "stored" / "result-2-arrivals"


def patient_request():
    """One request that may wait for any of ten periods, at no cost.

    It costs 10 from the edge and 310 from the origin, and a copy costs 60. So the optimum is 70. The LP holds
    a tenth of the content in each period, and pays 10 + 6.
    """
    return pprdr.Instance(
        servers=[("origin", 1000, 100), ("edge", 1000, 100)],
        contents=[("film", 60, "origin", 0, 10)],
        requests=[("r", "film", "edge", 1, 1, 1, 10, 1000)],
        delays=[(0, "origin", "edge", 100), (0, "edge", "origin", 100)],
        periods=11,
        costs={"backlog": 0},
    )


def climbed(instance, kind, rounds):
    """A relaxation with every spare cell, after some rounds of ascent."""
    arrays = instance.arrays
    cells = demand_of(arrays).cells(demand_of(arrays).full_reach, required=arrays.completion_required)
    schedule = StepSchedule(kind(decompose(arrays, cells, segments_of(arrays, cells, by_period=True))))
    for _ in range(rounds):
        schedule.advance(200, never)
    return schedule.relaxation


def certified(instance, relaxation):
    """A relaxation's bound at its present prices, and the certificate of that bound."""
    proven = relaxation.bound()
    solution = DualSolution(proven, relaxation.prices, type(relaxation))
    return proven, certificate_of(instance, relaxation.problem, solution)


def test_a_patient_request_pays_for_a_whole_copy():
    instance = patient_request()
    assert climbed(instance, PeriodKnapsack, 9).bound() <= 16
    proven, certificate = certified(instance, climbed(instance, EntryCutKnapsack, 9))
    assert 69 < proven <= 70
    assert bound(instance, certificate) == pytest.approx(proven, rel=1e-6)


def test_entry_prices_written_by_hand():
    """The request pays 70. The edge passes 60 of that on to the copy, which then just breaks even."""
    certificate = {
        "requests": [(period, "r", 70 / 60, 70 / 60, 70 / 60) for period in range(1, 11)],
        "replicas": [(1, "edge", "film", 1e9)],
        "arrivals": [(1, "r", 1.0)],
    }
    instance = patient_request()
    result = pprdr.solve(instance, gap=0)
    verdict = pprdr.check(instance, replace(result, certificate=certificate))
    assert verdict.verified_bound == pytest.approx(70) == verdict.objective


@pytest.mark.slow
@given(instances(), st.sampled_from([0, 1e-4]), st.sampled_from([0, 0.05]), st.integers(0, 2**32))
def test_no_entry_prices_prove_more_than_the_optimum_of_fd(instance, backlog, copy_per_ms, seed):
    instance = instance.replace(costs={"backlog": backlog, "copy_per_ms": 0})
    optimum = pprdr.solve(instance, method="fd", solver="highs", gap=0).objective
    assume(optimum is not None and instance.arrays.requests)
    random = np.random.default_rng(seed)
    relaxation = climbed(instance, EntryCutKnapsack, 1)
    proven, certificate = certified(instance, relaxation)
    assert proven <= optimum * (1 + 2e-6) + 1e-9
    assert bound(instance, certificate) >= proven - 1e-4 * optimum - 1e-6
    for scale in (0.01, 1, 100):
        relaxation.prices.entry[:] = random.exponential(scale, len(relaxation.prices.entry))
        assert relaxation.bound() <= optimum * (1 + 2e-6) + 1e-9

    # The verifier takes entry prices with `copy_per_ms` too, though the solver then makes none.
    instance = instance.replace(costs={"copy_per_ms": copy_per_ms})
    optimum = pprdr.solve(instance, gap=0).objective
    for tampered in tamperings(instance, certificate, random):
        assert bound(instance, tampered) <= optimum * (1 + 1e-9)


@pytest.mark.slow
@given(instances())
def test_the_method_proves_the_optimum_of_fd_with_entry_cuts(instance):
    instance = instance.replace(costs={"backlog": 0, "copy_per_ms": 0})
    expected = pprdr.solve(instance, method="fd", solver="highs", gap=0)
    with patch.multiple(params, MUCH_WAITING=-1, TINY_SIZE=0, ROUND_STEPS=40):
        assert_proves(pprdr.solve(instance, gap=0), expected.objective)


@pytest.mark.slow
def test_a_solve_with_free_waiting_saves_entry_prices_that_prove_its_bound(tmp_path):
    instance = pprdr.generate("D", 8, seed=1, backlog_cost=0)
    result = pprdr.solve(instance, gap=0, iterations=460, certificate=True)
    assert "arrivals" in result.certificate
    assert result.to_dict()["format"] == 2
    pprdr.write_result(result, tmp_path / "best")
    verdict = pprdr.check(instance, pprdr.read_result(tmp_path / "best"))
    assert result.bound * (1 - 1e-6) <= verdict.verified_bound <= result.objective


@pytest.mark.parametrize("name", ["certificate-csv", "certificate-parquet"])
def test_stored_entry_prices_still_prove_their_bound(name):
    instance = pprdr.read_instance(STORED / "instance")
    assert pprdr.check(instance, pprdr.read_result(STORED / name)).verified_bound == pytest.approx(70, abs=1)
