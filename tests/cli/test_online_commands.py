"""`pprdr simulate`, `compare` and `sweep`."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pprdr.cli.app import app
from pprdr.formats.instances import write_instance
from pprdr.formats.solutions import read_result
from tests.builders import crowded_edge, overloaded, unpackable


@pytest.fixture(autouse=True)
def instances_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for instance in (crowded_edge(), overloaded(), unpackable()):
        write_instance(instance, instance.name)


def pprdr(command):
    return CliRunner().invoke(app, command.split())


def test_simulate_prints_result_json_and_hides_nothing_unfinished():
    run = pprdr("simulate overloaded --policy lru --out mine --json")
    printed = json.loads(run.stdout)
    assert (run.exit_code, printed["status"], printed["unfinished_mb"]) == (0, "feasible", 30)
    assert printed == json.loads(Path("mine/result.json").read_text())
    assert "unfinished MB" in pprdr("simulate overloaded --policy lru").stdout


def test_compare_prints_one_table_and_saves_each_solution():
    run = pprdr("compare crowded-edge --policy origin,lru --policy gdsf --out all")
    assert run.exit_code == 0
    assert run.stdout.splitlines()[1].split() == ["origin", "lru", "gdsf", "lagrange"]
    assert run.stdout.splitlines()[2].split() == ["cost", "120", "120", "120", "66"]
    assert read_result("all/lagrange").objective == pytest.approx(66)
    assert (
        json.loads(pprdr("compare crowded-edge --policy lru --json").stdout)["methods"][0]["objective"] == 120
    )


def test_sweep_goes_on_past_an_infeasible_point():
    run = pprdr("sweep crowded-edge --disk 10%,2 --json")
    assert run.exit_code == 0
    assert [point["objective"] for point in json.loads(run.stdout)["points"]] == [None, pytest.approx(42)]
    assert Path("sweeps/crowded-edge-disk/sweep.csv").exists()


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("simulate unpackable --policy origin", 4, "server 'a' in period 2"),
        ("simulate overloaded --policy lur", 2, "Did you mean 'lru'"),
        ("simulate overloaded --policy absent:Mine", 1, "no module 'absent'"),
        ("compare unpackable --policy lru", 3, "No room could be made"),
        ("sweep overloaded --bandwidth 0.5,1", 3, "infeasible"),
        ("sweep overloaded", 2, "either disk or bandwidth"),
        ("sweep overloaded --disk 50GB", 2, "--disk takes factors"),
    ],
)
def test_exit_codes(command, code, message):
    run = pprdr(command)
    assert run.exit_code == code
    assert message in run.output
