"""Pipeline files: grids, paths, and mistakes."""

import json

import pytest
from typer.testing import CliRunner

from pprdr.cli.app import app
from pprdr.formats.instances import write_instance
from pprdr.generator.generate import generate
from pprdr.model.errors import InputError
from pprdr.pipeline.definition import read_pipeline
from tests.pipeline.support import tiny

STUDY = """name = "study"

[[generate]]
classes = ["A", "D"]
servers = [10, 20]
seeds = [1, 2]

[[load]]                    # optional; relative to this file
paths = ["mine/*"]

[[solve]]
method = "lagrange"         # any option of `pprdr solve`; a list makes a grid
time_limit = 10
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return read_pipeline(tmp_path / "study.toml")


def test_a_dry_run_lists_the_runs_and_their_time_and_writes_nothing(tmp_path):
    write_instance(generate("A", 3).replace(name="own"), tmp_path / "mine" / "own")
    (tmp_path / "mine" / "README.md").write_text("notes")
    (tmp_path / "study.toml").write_text(STUDY)
    command = [
        "run",
        str(tmp_path / "study.toml"),
        "--out",
        str(tmp_path / "out"),
        "--dry-run",
        "--workers",
        "2",
    ]

    result = CliRunner().invoke(app, [*command, "--json"])

    listed = json.loads(result.stdout)
    names = {f"{servers}{letter}-s{seed}" for letter in "AD" for servers in (10, 20) for seed in (1, 2)}
    assert sorted(run["instance"] for run in listed["runs"]) == sorted({"own", *names})
    assert (listed["total_time_limit"], listed["most_seconds"]) == (90, 50)
    assert "README.md" in result.stderr
    assert "9 runs, 9 of them to do" in CliRunner().invoke(app, command).stdout
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert read(tmp_path, STUDY, encoding).document == read(tmp_path, STUDY).document


def test_quoted_numbers_and_capitals_read_the_same(tmp_path):
    typed = read(
        tmp_path, STUDY.replace('"lagrange"', '"Lagrange"').replace("10", '"10"').replace("seeds", "Seed")
    )
    clean = read(tmp_path, STUDY)
    assert typed.methods == clean.methods
    assert [recipe.name for recipe in typed.recipes] == [recipe.name for recipe in clean.recipes]


def test_an_option_goes_to_the_methods_that_have_it_and_repeats_are_merged(tmp_path):
    solve = 'method = ["fd", "sea", "lru"]\nsolver = ["scip", "highs"]\ntime-limit = [5, 5.0]'
    methods = read(tmp_path, tiny(solve=solve) + '[[simulate]]\npolicy = "lfu"').methods
    found = [(method.name, method.options.get("solver"), method.time_limit) for method in methods]
    assert found == [
        ("fd", "scip", 5),
        ("fd", "highs", 5),
        ("sea", None, 5),
        ("lru", None, 5),
        ("lfu", None, 600),
    ]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("time_limit", "time_limt", "Did you mean 'time_limit'?"),
        ("[[generate]]", "[[genrate]]", "Did you mean 'generate'?"),
        ("servers", "server", "Did you mean 'servers'?"),
        ('"lagrange"', '"lagrang"', "Did you mean 'lagrange'?"),
        ("= 10", "= -1", "time_limit must be a number of seconds above 0"),
        ("time_limit = 10", 'solver = "highs"', "solver is not an option of lagrange"),
        ("time_limit = 10", 'memory_limit = "1GB"', "belongs at the top"),
        ('"D"', '"E"', "no class 'E'"),
        ("[1, 2]", "[]", "seeds is an empty list"),
        ("[10, 20]", "[10, 2.5]", "servers must be a whole number"),
        ("[10, 20]", "1000000", "limit of 20,000 servers"),
        ("mine/*", "mine/absent", "relative to the pipeline's file"),
        ('"lagrange"', '"nowhere:Policy"', "no module 'nowhere'"),
        ('"study"', "3", "name must be text"),
        ("[[solve]]", "[[simulate]]\n[[solve]]", "names no policy"),
    ],
)
def test_a_mistake_is_named_with_advice(tmp_path, old, new, advice):
    with pytest.raises(InputError, match=r"study\.toml") as error:
        read(tmp_path, STUDY.replace(old, new))
    assert advice in str(error.value)


def test_all_mistakes_are_reported_before_any_work(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("seeds", "sedes").replace("method", "metod"))
    result = CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])
    assert result.exit_code == 1
    assert "'seeds'?" in result.stderr
    assert "'method'?" in result.stderr
    assert not (tmp_path / "out").exists()


def test_shipped_pipelines_are_found_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quickstart").mkdir()
    assert read_pipeline("quickstart").name == "quickstart"
    assert {method.name for method in read_pipeline("crosscheck").methods} == {"fd", "sea", "lagrange"}
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        read_pipeline("papr")


def test_the_paper_pipeline_is_the_grid_of_105():
    sizes = [f"{servers}{letter}" for letter in "ABCD" for servers in (10, 20, 30, 50)]
    sizes += ["100C", "100D", "200C", "300C", "400C"]
    names = [recipe.name for recipe in read_pipeline("paper").recipes]
    assert sorted(names) == sorted(f"{size}-s{seed}" for size in sizes for seed in range(1, 6))
