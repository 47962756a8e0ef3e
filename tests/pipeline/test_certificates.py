"""Certificates in a dataset: asked for, stored, resumed and verified."""

import json
import shutil
import weakref
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import pprdr
from pprdr.cli.app import app
from pprdr.model.errors import InputError, OptionError, PprdrError, SolverError
from pprdr.pipeline import execute, recheck_pool
from pprdr.pipeline.definition import read_pipeline
from pprdr.pipeline.verify import verify_dataset
from tests.pipeline.support import InlinePool, edit_manifest, published, rewrite, run_inline, tiny

STORED = Path(__file__).parents[1] / "stored"
CERTIFIED = "certificate = true\niterations = 50"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    solve = f'method = ["lagrange", "origin"]\n{CERTIFIED}'
    return run_inline(tiny([1, 2], solve), tmp_path_factory.mktemp("study"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.path, tmp_path / "out", ignore=shutil.ignore_patterns(".pprdr"))


def methods(tmp_path, solve):
    (tmp_path / "study.toml").write_text(tiny(solve=solve))
    return [method.options for method in read_pipeline(tmp_path / "study.toml").methods]


def test_a_stored_run_proves_its_bound_to_check_and_after_saving(original, tmp_path):
    assert original.runs.filter(method="origin")["verified_bound"].to_list() == [None, None]
    for run in original.runs.filter(method="lagrange").iter_rows(named=True):
        instance, result = original.instance(run["instance"]), original.result(run["run"])
        pprdr.write_result(result, tmp_path / run["run"])
        for given in (result, tmp_path / run["run"]):
            assert pprdr.check(instance, given).verified_bound == run["verified_bound"]
        assert run["floor"] < run["verified_bound"] <= run["objective"] == pytest.approx(result.costs.total)
    prices = pl.scan_parquet(original.path / "certificates" / "requests").collect()
    assert set(prices["run"]) == set(original.runs.filter(method="lagrange")["run"])
    with pytest.raises(OptionError, match="no run 'other'"):
        original.result("other")


def test_the_summary_says_which_gaps_are_verified(original, folder, monkeypatch):
    assert original.summary().select("method", "verified").rows() == [("lagrange", 2), ("origin", 0)]
    assert "| Verified | Mean verified gap |" in (folder / "summary.md").read_text()
    monkeypatch.setenv("COLUMNS", "80")
    shown = CliRunner().invoke(app, ["run", str(original.path.parent / "study.toml"), "--out", str(folder)])
    assert "Certificates verify 2 of 2 gaps." in shown.stdout
    assert shown.stdout.count("Instances") == 1


def test_the_option_goes_to_the_methods_with_multipliers_and_leaves_other_ids_alone(tmp_path):
    found = methods(tmp_path, 'method = ["lagrange", "sea", "fd", "lru"]\ncertificate = true')
    assert [options.get("certificate") for options in found] == [True, None, None, None]
    assert methods(tmp_path, 'method = "sea"\nlagrangian = true\ncertificate = true')[0]["certificate"]
    assert methods(tmp_path, "certificate = false") == methods(tmp_path, "")


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        ('method = "fd"\ncertificate = true', "fd gives no certificate"),
        ('method = "lru"\ncertificate = true', "not an option of lru"),
        ('certificate = "please"', "must be true or false"),
    ],
)
def test_a_certificate_that_cannot_be_had_is_refused_before_any_run(tmp_path, solve, words):
    with pytest.raises(InputError, match=words):
        methods(tmp_path, solve)


@pytest.mark.parametrize(
    ("pattern", "change", "words"),
    [
        ("runs.parquet", lambda t: t.with_columns(pl.col("verified_bound") * 0.999), "column verified_bound"),
        ("runs.parquet", lambda t: t.with_columns(pl.col("verified_bound") * 2), "contradiction"),
        ("runs.parquet", lambda t: t.with_columns(verified_bound=pl.lit(None, pl.Float64)), "exactly if"),
        ("certificates/requests/*", lambda t: t[1:], "column verified_bound"),
        ("certificates/requests/*", lambda t: t.with_columns(request=pl.lit("nobody")), "no such request"),
        ("certificates/requests/*", lambda t: t.drop("period"), "does not fit its instance"),
        ("certificates/requests/*", lambda t: t.drop("run"), "column run"),
    ],
)
def test_a_bound_that_its_certificate_does_not_prove_is_found(folder, pattern, change, words):
    rewrite(folder, pattern, change)
    with pytest.raises(InputError, match=words):
        verify_dataset(folder)


def test_a_certificate_of_no_run_is_found(folder):
    file = min(folder.glob("certificates/requests/*"))
    shutil.copy(file, file.with_name("other.parquet"))
    known = json.loads((folder / "manifest.json").read_text())["checksums"][
        f"certificates/requests/{file.name}"
    ]
    edit_manifest(folder, lambda m: m["checksums"].update({"certificates/requests/other.parquet": known}))
    with pytest.raises(InputError, match="belongs to no run"):
        verify_dataset(folder)


@pytest.mark.slow
def test_workers_find_what_one_process_finds_and_report_their_progress(folder):
    rewrite(folder, "runs.parquet", lambda t: t.with_columns(pl.col("verified_bound") * 0.999))
    found = {}
    for workers in (1, 2):
        steps = []
        with pytest.raises(InputError) as error:
            verify_dataset(folder, workers, lambda *step, steps=steps: steps.append(step))
        found[workers] = error.value.problems
        assert steps == [(done, 4) for done in range(5)]
    assert found[1] == found[2] and len(found[1]) == 2


def test_a_worker_that_dies_is_no_verdict_on_the_dataset(folder, monkeypatch):
    start = recheck_pool.WorkerProcess
    monkeypatch.setattr(
        recheck_pool, "WorkerProcess", lambda _, *rest, **more: start("missing", *rest, **more)
    )
    with pytest.raises(PprdrError, match="did not finish") as error:
        verify_dataset(folder, 2)
    assert not isinstance(error.value, InputError)


class Killed(BaseException):
    """Stands for `kill -9`: nothing in the pipeline handles it."""


def test_certificates_survive_a_kill_and_a_damaged_one_is_made_again(tmp_path):
    def kill(step):
        if step.stage == "runs" and step.done == 2:
            raise Killed

    study = tiny([1, 2, 3], CERTIFIED)
    with pytest.raises(Killed):
        run_inline(study, tmp_path, progress=kill)
    run_inline(study, tmp_path, pool := InlinePool())
    assert len(pool.tasks) == 1
    assert verify_dataset(tmp_path / "out").runs["verified_bound"].count() == 3

    before = published(tmp_path / "out").keys()
    damaged = min((tmp_path / "out").glob("certificates/requests/*"))
    damaged.unlink()
    run_inline(study, tmp_path, pool := InlinePool())
    assert [task.run for task in pool.tasks] == [damaged.stem]
    assert published(verify_dataset(tmp_path / "out").path).keys() == before


@pytest.mark.parametrize("lost", ["requests", "replicas"])
def test_a_run_that_is_done_again_keeps_no_table_of_its_last_certificate(lost, tmp_path, monkeypatch):
    def solve_without_replicas(instance, **options):
        result = pprdr.solve(instance, **options)
        return replace(result, certificate={k: v for k, v in result.certificate.items() if k != "replicas"})

    shutil.copytree(STORED / "format-1" / "instance-csv", tmp_path / "stored")
    study = '[[load]]\npaths = "stored"\n[[solve]]\ncertificate = true\ngap = 0'
    min(run_inline(study, tmp_path).path.glob(f"certificates/{lost}/*")).unlink()
    monkeypatch.setattr(execute, "solve", solve_without_replicas)
    dataset = verify_dataset(run_inline(study, tmp_path).path)
    assert "replicas" not in dataset.result(dataset.runs["run"].item()).certificate


def test_a_certificate_leaves_memory_once_it_is_stored(tmp_path):
    outcomes = []
    held = []
    pool = InlinePool(lambda task, outcome: outcomes.append(weakref.ref(outcome)))
    study = tiny(solve=f"{CERTIFIED}\nseed = {list(range(8))}")
    run_inline(
        study, tmp_path, pool, progress=lambda _: held.append(sum(one() is not None for one in outcomes))
    )
    assert len(outcomes) == 8 and 0 < max(held) <= pool.capacity() + 1


def test_a_certificate_above_the_cost_fails_its_run(tmp_path, monkeypatch):
    monkeypatch.setattr(execute, "verified_bound", lambda *_, **__: 1e30)
    with pytest.raises(SolverError, match="above a checked cost"):
        run_inline(tiny(solve=CERTIFIED), tmp_path)
