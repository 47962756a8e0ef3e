"""validate, check and convert, as typed."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pprdr.cli.app import app
from pprdr.formats.instances import write_instance
from pprdr.formats.solutions import read_result, write_result
from pprdr.model.errors import InputError
from pprdr.tasks.check import check
from pprdr.tasks.validate import validate
from tests.builders import overloaded, solution, worth_a_copy
from tests.formats.samples import FILES, copied_result, write_sample


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_instance(worth_a_copy(), "cdn")
    write_result(copied_result(), "plan")


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def test_validate_finds_every_instance_and_exits_with_the_worst():
    assert "pprdr gen" in run("validate").stderr
    write_instance(worth_a_copy(), "instances/deep/a")
    Path("instances/notes.json").write_text("{}")
    done = run("validate")
    assert (done.exit_code, worth_a_copy().fingerprint in done.stdout) == (0, True)
    write_instance(overloaded(), "instances/b.json")
    done = run("validate")
    assert (done.exit_code, "need 60 MB" in done.stdout) == (3, True)
    write_sample(Path("instances/c"), servers=FILES["servers.csv"].replace("3000", "NaN"))
    done = run("validate --json")
    found = json.loads(done.stdout)
    assert (done.exit_code, [entry["status"] for entry in found]) == (1, ["infeasible", "invalid", "valid"])
    assert found[1]["problems"][0].items() >= {"row": 4, "column": "disk_mb", "value": "NaN"}.items()


def test_validate_hands_a_dataset_to_its_verifier():
    Path("study").mkdir()
    Path("study/runs.parquet").touch()
    assert (validate("study").kind, validate("study").status) == ("dataset", "invalid")
    assert validate(worth_a_copy())


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("validate nowhere", 1, "no such file or folder"),
        ("validate plan", 1, "it holds a solution"),
        ("validate cdn/servers.csv", 1, "Give the folder"),
        ("validate cdn/instance.toml", 0, "valid"),
        ("validate cdn --decimal x", 2, "point or comma"),
        ("check cdn cdn", 1, "an instance, where a solution was expected"),
        ("check cdn nowhere", 1, "no such file or folder"),
        ("check cdn plan/result.json", 0, "90.00"),
        ("convert cdn cdn.csv", 2, "--format"),
        ("convert plan plan.xlsx", 2, "a folder only"),
    ],
)
def test_likely_slips(command, code, message):
    done = run(command)
    assert (done.exit_code, message in done.output) == (code, True)


def test_check_names_the_broken_rule():
    Path("plan/placements.csv").write_text("period,server,content\n0,origin,film\n1,origin,film\n")
    done = run("check cdn plan --json")
    assert (done.exit_code, json.loads(done.stdout)["violations"][0]["rule"]) == (1, "(6) holder")
    assert "server 'edge' sends 60 MB to request 'r0' in period 1" in run("check cdn plan").stdout


def test_check_needs_only_the_two_tables():
    Path("plan/result.json").unlink()
    Path("plan/copies.csv").write_text("anything")
    done = run("check cdn plan --json")
    assert (done.exit_code, json.loads(done.stdout)["objective"], done.stderr) == (0, 90, "")


def test_check_says_where_the_record_disagrees():
    write_result(replace(copied_result(), objective=80.0, bound=95.0, fingerprint="0" * 64), "plan")
    done = run("check cdn plan")
    assert done.exit_code == 0
    assert all(part in done.stderr for part in ("another instance", "a cost of 80", "a bound of 95"))
    write_instance(overloaded(), "other")
    assert "the solution is for another instance" in run("check other plan").stderr


def test_a_simulation_is_checked_with_optional_completion():
    write_instance(overloaded(), "cdn")
    half = solution([(0, "a", "film")], [(0, "r0", "a", 30)])
    result = replace(copied_result(), solution=half, options={"completion": "optional"})
    write_result(result, "plan")
    assert json.loads(run("check cdn plan --json").stdout)["unfinished_mb"] == 30
    assert run("check cdn plan").exit_code == 0
    assert run("check cdn plan --completion required").exit_code == 1
    assert check(overloaded(), result).feasible
    assert not check(overloaded(), half).feasible
    with pytest.raises(InputError, match="column mb: the column is missing"):
        check(overloaded(), replace(half, deliveries=half.deliveries.drop("mb")))


def test_convert_keeps_the_fingerprint_through_every_format():
    steps = ["cdn", "a.xlsx", "a.json", "a.zip", "a"]
    for step in range(1, len(steps)):
        done = run(f"convert {steps[step - 1]} {steps[step]} --format parquet --json")
        assert json.loads(done.stdout)["fingerprint"] == worth_a_copy().fingerprint
    assert Path("a/servers.parquet").exists()


def test_convert_a_solution_there_and_back():
    assert run("convert plan packed --format parquet").exit_code == run("convert packed again").exit_code == 0
    assert read_result("packed").to_dict() == copied_result().to_dict()
    assert all(file.read_bytes() == Path("again", file.name).read_bytes() for file in Path("plan").iterdir())


def test_convert_writes_a_model():
    assert run("convert cdn cdn.mps --formulation printed").exit_code == 0
    assert "ENDATA" in Path("cdn.mps").read_text()
