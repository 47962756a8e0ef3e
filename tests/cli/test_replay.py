"""`pprdr replay` and `pprdr plan`, and `compare` on a log."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pprdr.cli.app import app
from pprdr.formats.instances import write_instance
from tests.caches.support import one_cache


@pytest.fixture(autouse=True)
def instance_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    instance = one_cache("abab", {"a": 2, "b": 3}, 3)
    write_instance(instance, "made")
    write_instance(instance.replace(provenance={"import": {"assumptions": []}}), "imported")


def pprdr(command):
    return CliRunner().invoke(app, command.split())


def test_json_is_what_is_saved():
    run = pprdr("replay made --policy lru --policy sieve --disk 3MB,100% --out saved --json")
    printed = json.loads(run.stdout)
    assert printed == json.loads(Path("saved/replay.json").read_text())
    assert [(row["policy"], row["disk"], row["misses"]) for row in printed["runs"]] == [
        ("lru", "3MB", 4),
        ("sieve", "3MB", 4),
        ("lru", "100%", 2),
        ("sieve", "100%", 2),
    ]
    assert {"metric": "misses", "disk": "3MB", "lower": 3, "upper": 3} in printed["bounds"]


def test_the_table_is_in_an_operators_words():
    lines = pprdr("replay made --policy lru").stdout.splitlines()
    rows = [line.split() for line in lines]
    assert ["policy", "object", "hits", "byte", "hits", "origin", "GB"] in [row[:7] for row in rows]
    assert ["bound", "25.0%", "30.0%", "0.007"] in [row[:4] for row in rows]
    assert "expiry is unknown and these figures are optimistic" in lines[-1]
    assert "bound" not in pprdr("replay made --no-bounds").stdout


@pytest.mark.parametrize(
    "mistake",
    [
        "--policy lur",
        "--disk much",
        "--shield nowhere",
        "--ttl 5min",
        "--skip 10",
        "--skip 1d",
        "--inactive soon",
    ],
)
def test_a_mistake_is_bad_usage(mistake):
    run = pprdr(f"replay made {mistake}")
    assert (run.exit_code, run.stdout) == (2, "")
    assert mistake.split()[1] in run.stderr


def test_compare_sends_the_owner_of_a_log_to_replay():
    assert "pprdr replay" in pprdr("compare imported --policy lru").stdout
    assert "pprdr replay" in pprdr("compare imported --policy lru --json").stderr
    assert "replay" not in pprdr("compare made --policy lru").output


def test_a_plan_is_saved_and_is_the_next_ones_holding():
    run = pprdr("plan made --horizon 1min --share 100% --no-backtest --json")
    printed = json.loads(run.stdout)
    (folder,) = Path("plans").iterdir()
    assert printed == json.loads((folder / "plan.json").read_text())
    assert (folder / "pins.csv").read_text().split() == ["server,content", "cache,b"]
    again = pprdr(f"plan made --horizon 1min --share 100% --holding {folder}/pins.csv --out next")
    assert "Fetch 0 new pins (0 B), and drop 0 old pins" in again.stdout
    assert "No verdict" in again.stdout
