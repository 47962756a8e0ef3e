"""What must hold between the methods, and between related instances, on tight random instances."""

from collections import Counter

import polars as pl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pprdr.model.feasibility import evident_infeasibility
from pprdr.model.instance import Instance
from pprdr.solvers.solve import solve
from tests.answers import AGREEMENT, answer, assert_proves, proven_optimum
from tests.strategies import instances, report_traits, traits

EXACT = st.sampled_from(["fd", "sea-compiled", "lagrange"])


@given(instances())
def test_sea_equals_fd(instance):
    result = answer(instance, "sea")
    report_traits(instance, result)
    assert_proves(result, proven_optimum(instance))


@given(instances(), st.sampled_from(["fd-printed", "fd-printed-highs", "fd-highs"]))
def test_printed_equals_compact_on_either_solver(instance, method):
    assert_proves(answer(instance, method), proven_optimum(instance))


@given(instances(), st.sampled_from([1, 5, 50]))
def test_default_brackets_the_optimum_when_stopped_early(instance, iterations):
    optimum, result = proven_optimum(instance), solve(instance, iterations=iterations)
    if optimum is None:
        assert result.solution is None
    else:
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= optimum * (1 + AGREEMENT) + 1e-12
        assert result.objective is None or optimum <= result.objective * (1 + AGREEMENT) + 1e-12


@given(instances())
def test_default_proves_the_optimum(instance):
    result = solve(instance, gap=0)
    report_traits(instance, result)
    assert_proves(result, proven_optimum(instance))


@given(instances(), EXACT, st.randoms(use_true_random=False))
def test_renaming_and_reordering_change_no_optimum(instance, method, random):
    assert_proves(answer(_disguised(instance, random), method), proven_optimum(instance, method))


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
