"""Large catalogues: the data placement stage, and replanning one server at a time."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pprdr import Weights, generate, solve
from pprdr.solvers.data_placement import params as placement_params
from pprdr.solvers.data_placement.core_knapsack import pack, state_space
from pprdr.solvers.lagrange import params
from tests.answers import assert_proves
from tests.builders import Content, Link, Request, Server, build
from tests.strategies import catalogues, instances


@pytest.mark.slow
@settings(max_examples=25)
@given(instances() | catalogues())
def test_the_stages_for_catalogues_lose_no_optimum(instance):
    expected = solve(instance, gap=0)
    with patch.multiple(
        params,
        CATALOGUE_ITEMS=0,
        KNAPSACK_GAIN=np.inf,
        SETTLING_STEPS=10,
        PLACES_A_SWEEP=1,
        FEW_DECISIONS=0,
        LEAST_SAVING=0,
    ):
        assert_proves(solve(instance, gap=0), expected.objective)


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 30)), max_size=9), st.integers(0, 100))
def test_a_core_knapsack_of_few_items_is_optimal(items, room):
    profit, size = np.array(sorted(items, key=lambda item: item[1] / item[0]), float).reshape(-1, 2).T.copy()
    taken = np.empty(len(items), bool)
    pack(profit, size, float(room), taken, state_space(1000))
    subsets = np.array(list(itertools.product([0, 1], repeat=len(items))))
    assert size @ taken <= room
    assert profit @ taken == (subsets @ profit)[subsets @ size <= room].max()


def edges_that_are_alike(periods, share, copy):
    """Six edges near each other and far from the origin, whose disks hold a `share` of 300 contents."""
    rng, edges = np.random.default_rng(0), [f"e{n}" for n in range(6)]
    sizes, asked = rng.integers(1, 100, 300), rng.zipf(1.2, 3000) % 300
    when = 1 + (asked + rng.integers(2, size=len(asked))) % (periods - 1)
    return build(
        [Server("origin", 1e6, 1e6), *(Server(edge, share * sizes.sum() / 6, 1e6) for edge in edges)],
        [Content(f"c{k}", size, "origin", 0, periods - 1) for k, size in enumerate(sizes)],
        [Request(f"r{n}", f"c{k}", rng.choice(edges), when[n], 1, 10) for n, k in enumerate(asked)],
        links=[
            Link(0, a, b, 100 if "origin" in (a, b) else 1)
            for a, b in itertools.permutations(["origin", *edges], 2)
        ],
        costs=Weights(copy=copy),
    )


@pytest.mark.parametrize(
    ("periods", "share", "copy"), [(2, 0.9, 0), (13, 0.2, 1)], ids=["static", "changing"]
)
def test_edges_that_are_alike_divide_the_catalogue_on_any_threads(periods, share, copy):
    instance = edges_that_are_alike(periods, share, copy)
    with patch.object(placement_params, "FEW_CLIENTS", 0), patch.object(params, "FEW_PLACES", 0):
        one, two = (solve(instance, gap=0, iterations=300, threads=n) for n in (1, 2))
    assert one.gap < 0.02
    assert (one.objective, one.bound) == (two.objective, two.bound)


@pytest.mark.slow
def test_disks_that_barely_hold_the_catalogue_are_packed_well():
    instance = generate("D", 24, seed=1, permanent=140, disk="2500-3200", periods=16, requests=600)
    assert solve(instance, gap=0, iterations=600).gap < 0.045
