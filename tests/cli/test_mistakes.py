"""A newcomer's likeliest mistakes, and advice that must be of use in whichever command gave it."""

import shlex

import pytest
from typer.testing import CliRunner

import pprdr
from pprdr.cli.app import app
from tests.builders import worth_a_copy


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line beside an instance `in` and its solution `plan`."""
    monkeypatch.chdir(tmp_path)
    pprdr.write_instance(worth_a_copy(), "in")
    pprdr.write_result(pprdr.solve(worth_a_copy(), method="sea"), "plan")
    return lambda line: CliRunner().invoke(app, shlex.split(line))


@pytest.mark.parametrize(
    ("line", "code", "advice"),
    [
        ("slove in", 2, "'solve'"),
        ("solve absent", 1, "pprdr gen"),
        ("solve in/servers.csv", 1, "Give the folder"),
        ("solve in --time-limit 5min", 2, "plain seconds"),
        ("solve in --gap 5", 2, "0.01 is 1%"),
        ("solve in --gap tight", 2, "such as 0.01"),
        ("check plan in", 1, "pprdr check INSTANCE SOLUTION"),
        ("simulate in --policy LRU", 2, "'lru'"),
        ("sweep in --disk 50GB", 2, "0.5,1,2"),
        ("run in", 1, "a TOML file was expected"),
        ("gen --decimal comma", 2, "--topology"),
    ],
)
def test_a_mistake_gets_advice(run, line, code, advice):
    outcome = run(line)
    assert (outcome.exit_code, outcome.stdout) == (code, "")
    assert advice in outcome.stderr


def test_a_gap_may_be_a_percentage(run):
    assert run("solve in --method sea --gap 2% --out plan").exit_code == 0
    assert pprdr.read_result("plan").options["gap"] == 0.02


@pytest.mark.parametrize(
    "line",
    [
        "validate in",
        "solve in --method sea",
        "route in plan --backend networkx",
        "check in plan",
        "convert in in.json",
        "simulate in --policy origin",
        "compare in --policy origin",
        "sweep in --disk 1",
        "report in",
    ],
)
def test_the_advice_on_an_ambiguous_number_can_be_followed(run, tmp_path, line):
    (tmp_path / "in" / "servers.csv").write_text(
        "server;disk_mb;bandwidth_mb_s\norigin;1,000;9\nedge;1,000;9\n"
    )
    refused = run(line)
    assert (refused.exit_code, "--decimal point" in refused.output) == (1, True)
    assert run(f"{line} --decimal point").exit_code == 0


@pytest.mark.parametrize(
    "line", ["check in plan", "route in plan", "solve in --method sea --start plan", "report in plan"]
)
def test_the_reading_options_reach_a_solution_too(run, tmp_path, line):
    for table in (tmp_path / "plan").glob("*.csv"):
        table.write_text(table.read_text().replace(",", "~"))
    for table in (tmp_path / "in").glob("*.csv"):
        table.write_text(table.read_text().replace(",", "~"))
    assert run(f"{line} --delimiter ~").exit_code == 0


def test_the_reading_options_reach_a_topology(run, tmp_path):
    (tmp_path / "links.csv").write_bytes("source,target,delay\nМосква,Казань,7\n".encode("cp1251"))
    line = "gen --class A --topology links.csv --out real"
    assert "--encoding" in run(line).stderr
    assert run(f"{line} --encoding cp1251").exit_code == 0
    assert set(pprdr.read_instance("real").servers["server"]) == {"Москва", "Казань"}
