"""`pprdr solve` and `pprdr route`, in process."""

import errno
import inspect
import json
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pprdr import __version__
from pprdr.cli import solve as solve_command
from pprdr.cli.app import app
from pprdr.cli.output import plain
from pprdr.cli.results import summary
from pprdr.formats import solutions
from pprdr.formats.instances import write_instance
from pprdr.model.wording import number, percent
from pprdr.solvers.options import Options
from pprdr.solvers.solve import solve
from tests.builders import unpackable, worth_a_copy


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_instance(worth_a_copy(), "in")


def pprdr(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def saved(folder):
    return json.loads(Path(folder, "result.json").read_text())


def test_the_command_has_every_option_with_the_librarys_default():
    parameters = inspect.signature(solve_command.solve).parameters
    defaults = asdict(Options())
    assert {name: parameters[name].default for name in defaults} == defaults


def test_the_summary_gives_costs_bound_gap_and_folder():
    run = pprdr("solve in --method sea")
    rows = [line.split() for line in run.stdout.splitlines()]
    assert run.exit_code == 0
    for row in (["cost", "90.00"], ["delivery", "30.00"], ["copy", "60.00"], ["bound", "90.00"]):
        assert row in rows
    assert saved(rows[-1][-1])["status"] == "optimal"
    assert Path(rows[-1][-1]) == Path("solutions/worth-a-copy-sea")


def test_json_is_the_saved_result():
    run = pprdr("solve in --method sea --json --out plan --format parquet")
    assert json.loads(run.stdout) == saved("plan")
    assert Path("plan/placements.parquet").exists()


def test_infeasible_exits_3_and_says_why():
    write_instance(unpackable(), "full")
    run = pprdr("solve full --method sea --out plan")
    assert (run.exit_code, saved("plan")["status"]) == (3, "infeasible")
    assert "30 MB of disk is missing" in run.stdout


def test_a_limit_before_any_solution_exits_4():
    run = pprdr("solve in --time-limit 1e-9 --out plan")
    assert (run.exit_code, saved("plan")["status"]) == (4, "unknown")
    assert "Try a larger --time-limit" in run.stdout


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve nowhere", 1, "nowhere"),
        ("solve in --gap 5", 2, "0.01 is 1%"),
        ("solve in --solver highs", 2, "option of the method fd"),
        ("solve in --start in", 1, "where a solution was expected"),
        ("route in in/servers.csv", 1, "period"),
    ],
)
def test_an_error_leaves_standard_output_empty(line, code, message):
    run = pprdr(f"{line} --json")
    assert (run.exit_code, run.stdout) == (code, "")
    assert message in run.stderr


def test_a_folder_that_is_not_ours_is_refused_before_solving(monkeypatch):
    monkeypatch.setattr("pprdr.solvers.solve.solve", lambda *_, **__: pytest.fail("it solved"))
    Path("in/result.json").write_text("my own notes")
    run = pprdr("solve in --out in")
    assert run.exit_code == 1
    assert Path("in/result.json").read_text() == "my own notes"


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (
            OSError(errno.ENOSPC, "No space left on device", "plan"),
            "plan: No space left on device. Free some",
        ),
        (MemoryError(), "out of memory"),
    ],
)
def test_a_failure_of_the_machine_gets_a_message(failure, message, monkeypatch):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(solutions, "write_result", fail)
    run = pprdr("solve in --method sea")
    assert run.exit_code == 1
    assert message in run.stderr


def test_a_solution_can_be_routed_again_and_started_from():
    pprdr("solve in --method sea --out plan")
    routed = json.loads(pprdr("route in plan/placements.csv --backend networkx --json").stdout)
    assert (routed["status"], routed["objective"], routed["bound"]) == ("feasible", 90, None)
    again = json.loads(pprdr("solve in --method sea --start plan --out plan --json").stdout)
    assert again["trace"][0]["objective"] == 90


def test_the_librarys_warnings_reach_standard_error():
    pprdr("solve in --method sea --out plan")
    Path("plan/placements.csv").write_text("period,server,content\n0,origin,film\n")
    run = pprdr("solve in --method sea --start plan --json")
    assert "The warm start is not used" in run.stderr
    assert json.loads(run.stdout)["status"] == "optimal"


def test_bottlenecks_are_marked_as_estimates():
    ranking = {"bandwidth": [{"server": "[b]edge", "saving_per_unit": 12.5}], "disk": []}
    result = replace(solve(worth_a_copy(), method="sea"), details={"bottlenecks": ranking})
    text = summary(result, Path("plan"))
    assert "Estimated saving for each extra MB/s of bandwidth: 12.50 on [b]edge" in text
    assert "disk" not in text


def test_version():
    assert pprdr("--version").stdout == f"pprdr {__version__}\n"


def test_figures_and_ids_are_printed_faithfully():
    assert [number(x) for x in (None, 0, 0.00315, 1942699.456)] == ["-", "0.00", "0.00315", "1,942,699.46"]
    assert [percent(x) for x in (0, 1e-9, 0.0123, 25)] == ["0%", "under 0.0001%", "1.23%", "2,500%"]
    assert plain("a\x1b[2Jb") == r"a\x1b[2Jb"
