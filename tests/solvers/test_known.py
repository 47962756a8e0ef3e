"""Every method on the instances whose optimum is known by hand."""

import pytest

from pprdr.model.checker import check
from pprdr.solvers.solve import solve
from tests import builders
from tests.answers import METHODS, answer, assert_proves

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize(("build", "optimum"), builders.KNOWN)
def test_proves_the_optimum_known_by_hand(method, build, optimum):
    assert_proves(answer(build(), method), optimum)


def test_optional_completion_pays_for_what_is_left(method):
    instance = builders.overloaded("optional")
    result = solve(instance, gap=0, **METHODS[method])
    assert_proves(result, 605)
    assert result.unfinished_mb == pytest.approx(30)
    assert check(instance, result.solution).objective == pytest.approx(605)


def test_a_poor_start_is_improved_on(method):
    """Never copying costs 3 · 40."""
    start = builders.solution(
        [(0, "origin", "film"), (1, "origin", "film")], [(1, f"r{n}", "origin", 60) for n in range(3)]
    )
    result = solve(builders.worth_a_copy(), start=start, gap=0, **METHODS[method])
    assert result.trace[0].objective == pytest.approx(120)
    assert_proves(result, 90)
