"""What must hold between the methods, and between related instances, on tight random instances."""

from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import assume, currently_in_test_context, event, given, seed, settings
from hypothesis import strategies as st

from pprdr.model.feasibility import evident_infeasibility
from pprdr.model.instance import Instance
from pprdr.routing import demand
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual import small_knapsack, subproblems
from pprdr.solvers.lagrange.exact.branching import WindowTree
from pprdr.solvers.lagrange.solver import Solver
from pprdr.solvers.search import Search
from pprdr.solvers.solve import solve
from tests.answers import AGREEMENT, METHODS, answer, assert_proves, proven_optimum
from tests.builders import build
from tests.strategies import awkward_instances, catalogues, instances, meshes, report_traits, traits

EXACT = st.sampled_from(["sea-compiled", "lagrange", "fd"])
FD = st.sampled_from(["fd-highs", "fd", "fd-printed-highs", "fd-printed"])
ANY = awkward_instances() | instances()
STAGES = {
    "content DP": (subproblems.ContentDP, "_solve_servers"),
    "period knapsack": (subproblems.PeriodKnapsack, "_solve_servers"),
    "subset tables": (small_knapsack, "solve_small_knapsacks"),
    "bandwidth knapsack": (subproblems.BandwidthKnapsack, "_solve_servers"),
    "branching": (WindowTree, "_child"),
}
"""A function that only this stage of the default method calls."""


def fewer(divisor):
    return settings(max_examples=settings().max_examples // divisor)


def enumerated(instance):
    """SEA's answer, which rests on no MILP solver. The few trees that take long are left out."""
    result = answer(instance, "sea-compiled", iterations=5000)
    assume(result.stop_reason != "iteration_limit")
    assert result.status in ("optimal", "infeasible"), result
    report_traits(instance, result)
    return result


def assert_brackets(result, optimum):
    if optimum is None:
        assert result.solution is None
    else:
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= optimum * (1 + AGREEMENT) + 1e-12
        assert result.objective is None or optimum <= result.objective * (1 + AGREEMENT) + 1e-12


def through_every_stage(instance):
    """The default method without its MILP, in short runs that go on after a proof, and what it reached."""
    runs = tuple(run._replace(rounds=1) for run in params.RUNS)
    with ExitStack() as patches:
        for change in (
            patch.multiple(params, TINY_SIZE=0, ROUND_STEPS=40, RUNS=runs, WINDOW=2, WORTHWHILE=0),
            patch.object(demand, "_FEW_CELLS", 0),
            patch.object(Solver, "_milp_is_due", lambda _: False),
            patch.object(Search, "target_gap", -1.0),
        ):
            patches.enter_context(change)
        reached = set()
        for stage, (owner, name) in STAGES.items():
            patches.enter_context(patch.object(owner, name, _noting(getattr(owner, name), stage, reached)))
        result = solve(instance, iterations=320, threads=1, time_limit=None)
    if "period knapsack" in reached and "subset tables" not in reached:
        reached.add("large knapsack")
    for stage in reached if currently_in_test_context() else ():
        event(stage)
    return result, reached


def _noting(function, stage, reached):
    return lambda *arguments, **keywords: reached.add(stage) or function(*arguments, **keywords)


@pytest.mark.slow
@given(ANY, FD)
def test_fd_equals_sea(instance, method):
    optimum = enumerated(instance).objective
    assert_proves(answer(instance, method), optimum)


@pytest.mark.slow
@given(ANY)
def test_default_proves_the_optimum(instance):
    optimum = enumerated(instance).objective
    assert_proves(solve(instance, gap=0), optimum)


@fewer(4)
@given(ANY)
def test_sea_is_the_same_on_networkx(instance):
    optimum = enumerated(instance).objective
    assert_proves(answer(instance, "sea"), optimum)


@fewer(2)
@given(ANY, st.sampled_from([1, 5, 50]))
def test_default_brackets_the_optimum_when_stopped_early(instance, iterations):
    assert_brackets(solve(instance, iterations=iterations), enumerated(instance).objective)


@pytest.mark.slow
@fewer(2)
@given(ANY)
def test_every_stage_of_the_default_brackets_the_optimum(instance):
    assert_brackets(through_every_stage(instance)[0], enumerated(instance).objective)


def test_copy_prices_that_dwarf_the_optimum_leave_no_rounding_in_the_bound():
    """A copy costs 4e10, and each replica is charged and paid half of that."""
    instance = build(
        [(name, 2999.999999, 500 / 9) for name in "ab"],
        [("c0", 1000, "b", 0, 2), ("c1", 1000, "b", 0, 2), ("c2", 1000, "b", 1, 3)],
        [
            ("r0", "c2", "b", 2, 25 / 3, 50 / 3, 20, 100),
            *((name, "c0", "b", 0, 25 / 3, 50 / 3, 20, 50) for name in ("r1", "r2")),
            ("r3", "c1", "b", 0, 50 / 9, 50 / 9, 0, 100),
        ],
        delays=40,
        completion="optional",
        costs={"delivery": 1e-3, "late_per_ms": 10, "late_fixed": 10, "backlog": 1e-6, "copy_per_ms": 1e6},
    )
    result, reached = through_every_stage(instance)
    assert "period knapsack" in reached
    assert_brackets(result, proven_optimum(instance))


@pytest.mark.slow
@fewer(13)
@pytest.mark.parametrize("family", [catalogues, meshes])
@given(data=st.data(), method=st.sampled_from(["fd", "fd-highs"]))
def test_default_equals_fd_beyond_enumeration(family, data, method):
    instance = data.draw(family())
    optimum = proven_optimum(instance, method)
    assert_proves(solve(instance, gap=0), optimum)
    assert_brackets(through_every_stage(instance)[0], optimum)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "examples", "stages"),
    [
        (ANY, 15, STAGES.keys() - {"branching"}),
        (catalogues(), 3, {"large knapsack"}),
        (meshes(), 4, STAGES.keys()),
    ],
    ids=["any", "catalogues", "meshes"],
)
def test_each_stage_of_the_default_is_reached(family, examples, stages):
    counts = Counter()

    @seed(0)
    @settings(max_examples=examples)
    @given(family)
    def count(instance):
        counts.update(through_every_stage(instance)[1])

    count()
    assert all(counts[stage] >= 2 for stage in stages), counts


@pytest.mark.slow
@fewer(2)
@given(ANY, st.sampled_from([name for name in METHODS if name != "sea"] + ["lagrange"] * 3), st.booleans())
def test_a_warm_start_changes_no_optimum(instance, method, optimal):
    """The start is the optimum itself, or that of the same instance with the opposite price on copies."""
    best = enumerated(instance)
    other = {"copy": 0 if instance.costs.copy else 1e6, "hold": 0}
    start = best if optimal else enumerated(instance.replace(costs=other))
    assert_proves(solve(instance, start=start, gap=0, **METHODS[method]), best.objective)


@pytest.mark.slow
@fewer(4)
@given(instances(), EXACT, st.randoms(use_true_random=False))
def test_renaming_and_reordering_change_no_optimum(instance, method, random):
    assert_proves(answer(_disguised(instance, random), method), proven_optimum(instance, method))


@pytest.mark.slow
@fewer(4)
@given(instances(), EXACT, st.sampled_from(["bandwidth_mb_s", "disk_mb"]), st.data())
def test_more_disk_or_bandwidth_never_costs_more(instance, method, resource, data):
    count, most = len(instance.servers), instance.servers[resource].max()
    shares = data.draw(st.lists(st.sampled_from([0.3, 0.0, 1.0]), min_size=count, max_size=count))
    richer = instance.servers.with_columns(pl.col(resource) + most * pl.Series(shares))
    before, after = (proven_optimum(i, method) for i in (instance, instance.replace(servers=richer)))
    if before is not None:
        assert after is not None
        assert after <= before * (1 + AGREEMENT) + 1e-12


@pytest.fixture(scope="module")
def sample():
    """A fixed sample, so that the shares below do not vary from run to run."""
    drawn = []

    @seed(0)
    @settings(max_examples=150)
    @given(instances())
    def draw(instance):
        drawn.append((instance, answer(instance, "sea-compiled")))

    draw()
    return drawn


@pytest.mark.slow
def test_each_hard_trait_is_common(sample):
    counts = Counter(trait for instance, result in sample for trait in traits(instance, result))
    for trait in ("backlog", "full disk", "late delivery", "copy", "no solution"):
        assert counts[trait] >= 0.1 * len(sample), counts
    assert counts["no solution"] <= 0.4 * len(sample), counts


def test_what_is_called_evidently_infeasible_is_infeasible(sample):
    assert {result.status for instance, result in sample if evident_infeasibility(instance)} == {"infeasible"}


def _disguised(instance: Instance, random) -> Instance:
    """The same instance with its ids swapped for numerals, and every table shuffled."""
    names = {}
    for key in ("server", "content", "request"):
        ids = instance.tables[f"{key}s"][key].to_list()
        names[key] = dict(zip(ids, map(str, random.sample(range(100), len(ids))), strict=True))
    names |= dict.fromkeys(("origin", "source", "target"), names["server"])
    tables = {
        name: table.with_columns(pl.col(key).replace(names[key]) for key in table.columns if key in names)
        for name, table in instance.tables.items()
    }
    return instance.replace(
        **{name: table[random.sample(range(len(table)), len(table))] for name, table in tables.items()}
    )
