"""Reports on replays and plans."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import pprdr
from pprdr.tasks.report_pages import page_of
from tests.builders import worth_a_copy
from tests.caches.support import one_cache, timed, two_sites
from tests.report.support import Document, copied


def test_a_replay_draws_its_bound_as_a_band_and_keeps_ids_as_text(tmp_path):
    site = "<b>$x$"
    requests = [(second, site, name) for second, name in enumerate("abab")]
    contents = [("a", 2, "origin", 0, 0), ("b", 3, "origin", 0, 0)]
    replay = pprdr.replay(timed([("origin", 5), (site, 3)], contents, requests), "lru", disks="3MB,5MB")
    pprdr.write_replay(replay, tmp_path / "saved")
    page = Document(pprdr.write_report(tmp_path / "saved", out=tmp_path / "r.html").path.read_text("utf-8"))
    assert page.ids == ["causes", "misses", "sites", "timeline"]
    assert site in page.drawn
    assert site in page.prose
    objects = pprdr.chart("misses", replay).axes[0]
    assert [line.get_ydata().tolist() for line in objects.lines] == [[1, 0.5], [0.75, 0.5]]
    assert len(objects.collections) == 1


def test_a_long_verdict_is_shown_whole(tmp_path):
    replay = pprdr.replay(one_cache("aa", {"a": 1}, 2), "lru")
    verdict = "The real disk is probably larger. " * 25
    written = pprdr.write_report(replace(replay, notes=(verdict,)), out=tmp_path / "r.html")
    assert verdict in written.path.read_text("utf-8")


def test_a_backtest_is_drawn_with_its_fills_on_its_misses(tmp_path):
    plan = pprdr.plan(two_sites(list("abcdefghijklmn") * 20, 4, np.random.default_rng(0)), horizon="1min")
    pprdr.write_plan(plan, tmp_path / "saved")
    written = pprdr.write_report(tmp_path / "saved", out=tmp_path / "r.html")
    assert f"? {plan.verdict}. " in written.answer.lower()
    misses, fills, *_ = pprdr.chart("backtest", plan).axes[0].containers
    rows = plan.backtest.filter(policy="pins+lru").select(pl.col("traffic_mb_ms", "fill_mb_ms") / 1e3)
    assert rows["fill_mb_ms"].sum() > 0
    assert fills.datavalues == pytest.approx(rows["fill_mb_ms"].to_numpy())
    assert misses.datavalues + fills.datavalues == pytest.approx(rows["traffic_mb_ms"].to_numpy())


def test_a_plan_with_no_backtest_says_why(tmp_path):
    written = pprdr.write_report(pprdr.plan(one_cache("aa", {"a": 1}, 2)), out=tmp_path / "r.html")
    page = Document(written.path.read_text("utf-8"))
    assert page.ids == []
    assert any("No verdict" in line for line in page.prose)


def test_a_plan_in_its_instances_folder_does_not_hide_the_instance(tmp_path):
    pprdr.write_instance(worth_a_copy(), tmp_path)
    pprdr.write_plan(pprdr.plan(worth_a_copy()), tmp_path)
    assert page_of(tmp_path, (), None).title.startswith("Objects to pin")
    assert "network" in page_of(tmp_path, copied(), None).plots
