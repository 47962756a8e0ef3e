"""Expiry, the causes of misses, warm starts, the servers' models and what a replay says of the log."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pprdr
from pprdr.caches.replay_result import CAUSES
from pprdr.eviction.names import POLICIES
from pprdr.model.columns import CACHE_STATUSES
from tests.caches.support import networks, timed

EVERY_POLICY = list(POLICIES)


def cache(requests, ttls=None, *, disk=100, sizes=None, events=None, **columns):
    """One cache. `requests` is as in "a0 b1 a7:hit": a content, its second and perhaps its status."""
    words = [(word[0], *word[1:].partition(":")[::2]) for word in requests.split()]
    sizes = dict.fromkeys(sorted(name for name, _, _ in words), 1) | (sizes or {})
    last = max(int(second) for _, second, _ in words) // 60
    instance = timed(
        [("origin", sum(sizes.values())), ("cache", disk)],
        [(name, size, "origin", 0, last) for name, size in sizes.items()],
        [(int(second), "cache", name) for name, second, _ in words],
    )
    ttl_s = pl.Series([(ttls or {}).get(name) for name in sizes], dtype=pl.Float64)
    by_content = {name: pl.lit(columns.pop(name)) for name in ["revalidated_share"] if name in columns}
    by_request = {name: pl.Series(values) for name, values in columns.items()}
    return instance.replace(
        contents=instance.contents.with_columns(ttl_s=ttl_s, **by_content),
        requests=instance.requests.with_columns(cache_status=pl.Series([w[2] for w in words]), **by_request),
        cache_events=events and [(second, "cache", name, event) for second, name, event in events],
    )


def run(instance, policy="lru", **options):
    return pprdr.replay(instance, policy, bounds=False, **options).runs.row(0, named=True)


def causes(instance, policy="lru", **options):
    row = run(instance, policy, **options)
    return {cause: row[f"{cause}_misses"] for cause in CAUSES if row[f"{cause}_misses"]}


@pytest.mark.parametrize("policy", [*(name for name in POLICIES if name != "second-hit"), "planned"])
def test_every_policy_obeys_the_ttl(policy):
    instance = cache("a0 a5 a9 a10 a19 a20 n1 n2", {"a": 10, "n": 0})
    assert causes(instance, policy) == {"uncacheable": 2, "first": 1, "expired": 2}


def test_a_miss_is_evicted_only_if_its_copy_would_be_fresh():
    instance = cache("a0 b1 a2 b30", {"a": 10, "b": 10}, disk=1)
    assert causes(instance) == {"first": 2, "evicted": 1, "expired": 1}


def test_a_304_refreshes_a_copy_and_a_purge_removes_one():
    events = [(12, "a", "not_modified"), (3, "b", "purge")]
    row = run(cache("a0 b1 b5 a15", {"a": 10}, events=events))
    assert (row["requests"], row["misses"], row["expired_misses"], row["origin_mb"]) == (4, 3, 1, 4)


def test_a_revalidation_is_a_miss_that_moves_no_body():
    row = run(cache("a0 a10 a20 a30 a40", {"a": 5}, revalidated_share=0.5))
    assert (row["misses"], row["missed_mb"], row["origin_mb"]) == (5, 5, 3)


def test_ttl_asks_what_if():
    instance = cache("a0 a20 n1 n2 p3:pass p4:pass", {"a": 10, "n": 0})
    assert run(instance)["misses"] == 6
    assert run(instance, ttl="a=1min")["misses"] == 5
    assert run(instance, ttl=["n=5s", "p=5s"])["misses"] == 4
    assert run(instance, ttl="none")["misses"] == 3
    assert "no content takes the rule for /x" in repr(pprdr.replay(instance, "lru", ttl="/x=0"))


def test_the_largest_lever_is_measured():
    """Most misses are expired ones, but on this disk they would be evicted too."""
    instance = cache(" ".join(f"{'abc'[n % 3]}{4 * n}" for n in range(30)), dict.fromkeys("ab", 10), disk=1)
    replay = pprdr.replay(instance, "lru", bounds=False)
    assert causes(instance) == {"first": 3, "expired": 18, "evicted": 9}
    assert dict(replay.levers.select("lever", "misses").rows()) == {"disk": 21, "ttl": 30}
    assert "More disk would help most" in repr(replay)


def test_the_bytes_that_fit_no_disk_are_named():
    replay = pprdr.replay(cache("a0 X1 X2 a3", disk=4, sizes={"X": 9}), "lru", bounds=False)
    assert "18 MB (90.0% of the requested bytes) are of objects too large" in repr(replay)


def test_nginx_counts_blocks_and_drops_what_is_inactive():
    tiny = cache("a0 b1 a2", disk=0.006, sizes={"a": 0.001, "b": 0.001})
    assert (run(tiny, "lru")["misses"], run(tiny, "nginx")["misses"]) == (2, 3)
    idle = cache("a0 b1 b50 a61 b100")
    assert causes(idle, "nginx", inactive="1min") == {"first": 2, "evicted": 1}


def test_varnish_frees_what_has_expired():
    instance = cache("a0 b1 c9 a10", {"b": 5}, disk=2.1)
    assert (run(instance, "lru")["misses"], run(instance, "varnish")["misses"]) == (4, 3)


def test_squid_stores_no_range_and_nothing_large_unless_the_log_shows_it():
    assert run(cache("a0 a1 a2 a3", range_mb=[0.5, None, 0.5, None]), "squid")["misses"] == 2
    assert run(cache("X0 X1", sizes={"X": 5}), "squid")["misses"] == 2
    assert run(cache("X0:miss X1:hit", sizes={"X": 5}), "squid")["misses"] == 1


def test_an_old_version_keeps_its_room_in_traffic_server():
    requests = "a0 b1 b10 b20 a21"
    assert run(cache(requests, {"b": 5}, disk=3.2), "trafficserver")["evicted_misses"] == 1
    assert (
        run(cache(requests, {"b": 5}, disk=3.2, revalidated_share=1), "trafficserver")["evicted_misses"] == 0
    )
    assert run(cache(requests, {"b": 5}, disk=3.2), "fifo")["evicted_misses"] == 0


def test_a_ttl_starts_again_at_each_tier_but_not_between_peers():
    servers = [("origin", 1), ("east", 1), ("west", 1)]
    delays = [(0, a, b, 50 if "origin" in (a, b) else 1) for a, _ in servers for b, _ in servers if a != b]
    instance = timed(
        servers,
        [("a", 1, "origin", 0, 0)],
        [(0, "east", "a"), (9, "west", "a"), (15, "west", "a")],
        delays=delays,
    )
    instance = instance.replace(contents=instance.contents.with_columns(ttl_s=10))
    assert (run(instance, shields="east")["origin_mb"], run(instance, fetch="nearest")["origin_mb"]) == (1, 2)


def test_a_stale_pin_is_refreshed_and_paid_for():
    requests = " ".join(f"a{second}" for second in range(0, 180, 5))
    row = run(cache(requests, {"a": 20}, disk=2), "pins+lru", horizon="1min")
    assert row["fill_mb"] == 1
    assert (row["expired_misses"], row["origin_mb"]) == (7, 9)


def test_a_warm_log_starts_runs_and_bounds_warm():
    replay = pprdr.replay(cache("a0:hit b1:hit c2:miss a3:hit"), EVERY_POLICY[:6])
    assert set(replay.runs.select("misses", "misses_lower", "agreement").rows()) == {(1, 1, 1)}
    assert (replay.logged["requests"], replay.logged["hit_ratio"]) == (4, 0.75)
    assert causes(cache("a0:hit b1:hit"), disks="1MB") == {"evicted": 1}


def test_a_warm_copy_expires_when_the_log_says():
    assert run(cache("a0:hit a3:expired a12:hit", {"a": 10}))["agreement"] == 1


def test_a_bound_that_the_log_beats_is_not_shown_as_holding():
    requests = "a0:miss b1:miss " + " ".join(f"{'ab'[n % 2]}{n}:hit" for n in range(2, 20))
    text = repr(pprdr.replay(cache(requests, disk=1.1)))
    assert "bound*" in text
    assert "This proves that its disk is larger than 1.1 MB" in text
    assert "The predictions cannot be trusted" in text
    assert "The real disk is probably larger" in text
    enough = repr(pprdr.replay(cache(requests, disk=3)))
    assert "bound*" not in enough
    assert "trusted? Yes" in enough


@pytest.mark.parametrize("skip", ["50%", "10s", 0.5])
def test_skip_replays_the_first_part_and_counts_none_of_it(skip):
    replay = pprdr.replay(cache("a0:miss b5:miss a10:hit c11:miss"), "lru", skip=skip)
    assert replay.runs.select("requests", "misses", "misses_lower").row(0) == (2, 1, 1)
    assert (replay.skipped, replay.logged["requests"], replay.uncached["first_requests"]) == (2, 2, 1)


def test_requests_at_the_origin_are_no_hits_in_what_is_printed():
    requests = [(0, "cache", "a"), (1, "cache", "a"), (2, "origin", "a"), (3, "origin", "a")]
    replay = pprdr.replay(timed([("origin", 1), ("cache", 1)], [("a", 1, "origin", 0, 0)], requests), "lru")
    assert ["lru", "50.0%", "50.0%"] in [line.split()[:3] for line in repr(replay).splitlines()]
    assert "2 of them enter at their origin" in repr(replay)


def test_replay_and_plan_repeat_the_imports_warnings():
    record = {"warnings": ["Of ranges.", "Of bandwidth."], "cache_warnings": ["Of ranges."]}
    instance = cache("a0 a1").replace(provenance={"import": record})
    for notes in (pprdr.replay(instance, "lru").notes, pprdr.plan(instance).notes):
        assert [note for note in notes if "warned" in note] == ["The import warned: Of ranges."]


@st.composite
def with_cache_data(draw):
    instance = draw(networks())
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    contents, requests = instance.contents, instance.requests

    def drawn(table, choices, dtype):
        return pl.Series([choices[n] for n in rng.integers(len(choices), size=table.height)], dtype=dtype)

    events = requests.sample(min(6, requests.height), seed=0).select("server", "content")
    return instance.replace(
        contents=contents.with_columns(
            ttl_s=drawn(contents, [None, 0, 3, 20, 70], pl.Float64),
            revalidated_share=drawn(contents, [None, None, 0.5, 1], pl.Float64),
        ),
        requests=requests.with_columns(
            cache_status=drawn(requests, [None, "hit", *CACHE_STATUSES], pl.String),
            range_mb=drawn(requests, [None, None, None, 0.5], pl.Float64),
        ),
        cache_events=events.with_columns(
            time_s=rng.integers(0, 180, events.height),
            event=drawn(events, ["purge", "not_modified"], pl.String),
            cache_status=drawn(events, [None, "hit", "miss"], pl.String),
        ),
    )


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(
    with_cache_data(), st.sampled_from(["origin", "nearest", "shield", "routes"]), st.sampled_from([0, 0.3])
)
def test_no_run_beats_a_bound_and_the_causes_add_up(instance, fetch, skip):
    options = {"shields": instance.servers["server"][-1]} if fetch == "shield" else {"fetch": fetch}
    policies = ["pins+lru", "pins+varnish", "planned"] if fetch == "routes" else EVERY_POLICY
    replay = pprdr.replay(instance, policies, skip=skip, horizon="1min", threads=1, **options)
    for metric, _, lower, upper in replay.bounds.rows():
        assert lower <= replay.runs[metric].min()
        assert upper is None or lower <= upper
        assert not (replay.sites[f"{metric}_lower"] > replay.sites[metric]).any()
    for table in (replay.runs, replay.sites, replay.timeline):
        assert (
            table.select(sum(pl.col(f"{cause}_misses") for cause in CAUSES) == pl.col("misses"))
            .to_series()
            .all()
        )
    assert repr(replay)


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(0, 59), st.sampled_from("abcde")), min_size=1, max_size=60),
    st.integers(0, 5),
)
def test_lru_with_expiry_agrees_with_a_slow_replay(requests, disk):
    ttls = {"a": 0, "b": 4, "c": 15, "d": 40}
    held, until, expected = [], {}, Counter()
    for now, name in sorted(requests):
        if name == "a":
            expected["uncacheable"] += 1
            continue
        if name not in held or now >= until[name]:
            expected["first" if name not in until else "expired" if now >= until[name] else "evicted"] += 1
            until[name] = now + ttls.get(name, np.inf)
        held = [name, *(other for other in held if other != name)][:disk]
    assert (
        causes(cache(" ".join(f"{name}{now}" for now, name in sorted(requests)), ttls, disk=disk)) == expected
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "server", "mib"),
    [
        ("nginx", "nginx", 24),
        ("varnish", "varnish", 24),
        ("squid", "squid", 24),
        ("ats", "trafficserver", 160),
    ],
)
def test_real_servers_are_reproduced_and_predicted(shared, log, server, mib):
    def replayed(name, mib):
        instance = pprdr.import_logs(shared / "data" / "servers" / f"{name}.log.xz", disk=f"{mib}MiB")
        return pprdr.replay(instance, server, disks=[f"{mib}MiB", f"{3 * mib}MiB"], bounds=False)

    small, large = replayed(f"{log}-mix", mib), replayed(f"{log}-mix-large", 3 * mib)
    assert (small.model["policy"], small.model["trusted"]) == (server, True)
    assert large.model["inactive_s"] == (86400 if server == "nginx" else None)
    for ratio in ("hit_ratio", "byte_hit_ratio"):
        assert small.runs[ratio][0] == pytest.approx(small.logged[ratio], abs=0.01)
        assert small.runs[ratio][1] == pytest.approx(large.logged[ratio], abs=0.02)


@pytest.mark.parametrize(("disk", "cause"), [("8MiB", "larger"), ("72MiB", "smaller")])
def test_a_wrong_disk_is_not_fitted_away(shared, disk, cause):
    instance = pprdr.import_logs(shared / "data" / "servers" / "nginx-mix.log.xz", disk=disk)
    model = pprdr.replay(instance, "lru", bounds=False).model
    assert (model["policy"], model["trusted"]) == ("nginx", False)
    assert f"The real disk is probably {cause}" in model["likely_cause"]


def test_a_stored_replay_of_a_log_with_statuses_opens_whole(tmp_path):
    replay = pprdr.read_replay(Path(__file__).parents[1] / "stored" / "cache-data" / "replay")
    assert (replay.skipped, replay.ttl, replay.logged["misses"]) == (1, ("b=60s",), 3)
    assert (replay.model["policy"], replay.model["agreement"]) == ("nginx", 1)
    assert replay.runs.select("policy", "expired_misses", "misses_lower").rows() == [("lru", 1, 3)]
    assert replay.levers["lever"].to_list() == ["disk", "ttl", "uncacheable"]
    assert (
        "The log says that 40.0% of requests hit"
        in pprdr.write_report(replay, out=tmp_path / "r.html").answer
    )
