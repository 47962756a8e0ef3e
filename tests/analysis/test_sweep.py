"""Cost against capacity."""

import pytest

from pprdr.analysis import sweep as sweep_module
from pprdr.analysis.sweep import SWEEP, read_sweep, sweep, write_sweep
from pprdr.formats.instances import read_instance
from pprdr.formats.solutions import read_solution
from pprdr.generator.generate import generate
from pprdr.model.checker import check
from pprdr.model.errors import InputError, OptionError
from pprdr.solvers.solve import solve
from pprdr.tasks.saved_kinds import kind_of
from tests.builders import crowded_edge, overloaded


@pytest.fixture(scope="module")
def by_disk():
    return sweep(crowded_edge(), disk=[2, 0.1, 1, 0.5, 1], gap=0)


def test_each_point_has_its_optimum_and_an_infeasible_one_says_so(by_disk):
    """The origin cannot hold both contents; then the edge holds none (3 · 40), one, or both (12 + 3 · 10)."""
    table = by_disk.table
    assert table.select("factor", "capacity").rows() == [(0.1, 110), (0.5, 550), (1, 1100), (2, 2200)]
    assert table["status"].to_list() == ["infeasible", "optimal", "optimal", "optimal"]
    assert table["objective"][1:].to_list() == pytest.approx([120, 66, 42])
    assert table["bound"][1:].to_list() == pytest.approx([120, 66, 42], rel=1e-5)
    assert "At factor 0.1: " in repr(by_disk)
    assert "<td>infeasible</td>" in by_disk._repr_html_()


def test_bandwidth():
    table = sweep(overloaded("optional"), bandwidth=[0, 1, 2], gap=0).table
    assert table["objective"].to_list() == pytest.approx([1200, 605, 10])
    assert table["unfinished_mb"].to_list() == [60, 30, 0]


def test_each_point_starts_from_the_last_so_cost_and_bound_never_rise(monkeypatch):
    starts = []

    def spying(instance, *, start, **options):
        starts.append(start)
        return solve(instance, start=start, **options)

    monkeypatch.setattr(sweep_module, "solve", spying)
    swept = sweep(generate("D", 6, seed=1, requests=100), disk=[0.8, 0.81, 0.82, 1], iterations=5)
    assert starts == [None, *(result.solution for result in swept.results[:-1])]
    assert swept.table["objective"].is_sorted(descending=True)
    assert swept.table["bound"].is_sorted(descending=True)


def test_a_saved_sweep_reads_back_and_its_points_pass_the_checker(by_disk, tmp_path):
    for _ in range(2):
        write_sweep(by_disk, crowded_edge(), tmp_path)
    assert kind_of(tmp_path) is SWEEP
    assert read_sweep(tmp_path).to_dict() == by_disk.to_dict()
    verdict = check(read_instance(tmp_path / "disk-2/instance"), read_solution(tmp_path / "disk-2/solution"))
    assert (verdict.feasible, verdict.objective) == (True, pytest.approx(42))


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1, "resource": "disk", "points": [1]}'])
def test_a_damaged_sweep_is_refused(tmp_path, text):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(InputError, match="is not a sweep"):
        read_sweep(tmp_path)


def test_a_sweep_of_a_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "sweep.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade pprdr"):
        read_sweep(tmp_path)


@pytest.mark.parametrize(
    "factors",
    [
        {},
        {"disk": [1], "bandwidth": [1]},
        {"disk": []},
        {"disk": 2},
        {"disk": [-1]},
        {"disk": [float("nan")]},
    ],
)
def test_factors_that_make_no_sense(factors):
    with pytest.raises(OptionError, match=r"such as 0\.5,1,2"):
        sweep(crowded_edge(), **factors)
