"""Plans: their limits and files, their backtest and its verdict, and the policy `planned`."""

from collections import Counter
from itertools import permutations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pprdr
from pprdr.caches.planning.pinned_run import PinnedRun
from pprdr.caches.planning.planner import Planner
from pprdr.caches.routes import Fetch
from pprdr.caches.simulation import CacheNetwork
from pprdr.caches.trace import to_trace
from pprdr.eviction.names import POLICIES
from tests.caches.support import networks, timed, two_sites

LIMITS = st.fixed_dictionaries(
    {
        "share": st.sampled_from([0.5, 0.8, 1.0]),
        "fill_limit": st.sampled_from([None, 0, 4]),
        "min_replicas": st.integers(1, 3),
        "fetch": st.sampled_from(["routes", "nearest", "origin"]),
    }
)


def steady(minutes, seed=0):
    """Ten objects are always in demand, among twice as many requests for objects that never return."""
    rng = np.random.default_rng(seed)
    names = [f"hot{rng.integers(10)}" if rng.random() < 1 / 3 else f"cold{n}" for n in range(120 * minutes)]
    return two_sites(names, minutes, rng)


def fleeting(minutes):
    """Each minute has twenty objects of its own, so the last minute's pins are all wrong."""
    rng = np.random.default_rng(0)
    return two_sites([f"{n // 120}-{n % 120 // 6}" for n in range(120 * minutes)], minutes, rng)


@pytest.mark.slow
@given(networks(), LIMITS, st.data())
def test_a_plan_can_be_carried_out_within_its_limits(instance, limits, data):
    size, origin = (dict(instance.contents.select("content", c).rows()) for c in ("size_mb", "origin"))
    pairs = [(server, content) for server in instance.servers["server"] for content in size]
    holding = set(data.draw(st.lists(st.sampled_from(pairs))))
    table = pl.DataFrame(sorted(holding), {"server": pl.String, "content": pl.String}, orient="row")
    plan = pprdr.plan(instance, table, horizon="1min", backtest=False, **limits)

    at_origins = {(server, content) for content, server in origin.items()}
    held, fetched, pinned = holding | at_origins, Counter(), Counter()
    for server, content, source, mb in plan.fills.rows():
        assert (source, content) in held
        assert (server, content) not in held
        assert mb == size[content]
        assert limits["fetch"] != "origin" or source == origin[content]
        held.add((server, content))
        fetched[server] += mb
    held -= set(plan.drops["server", "content"].rows())
    assert held >= at_origins
    assert held - at_origins == set(plan.pins.rows())
    assert limits["fill_limit"] is None or max(fetched.values(), default=0) <= limits["fill_limit"]

    now = instance.requests["arrival_period"].max()
    alive = instance.contents.filter(pl.lit(now).is_between("first_period", "last_period"))
    for server, content in plan.pins.rows():
        assert content in alive["content"]
        pinned[server] += size[content]
    for server, disk in instance.servers["server", "disk_mb"].rows():
        assert pinned[server] <= limits["share"] * (disk - alive.filter(origin=server)["size_mb"].sum())

    replicas, asked = Counter(content for _, content in held), set(instance.requests["content"])
    short = {k: limits["min_replicas"] - replicas[k] for k in alive["content"] if k in asked}
    assert dict(plan.unmet["content", "missing"].rows()) == {k: n for k, n in short.items() if n > 0}
    assert 0 <= plan.bound <= plan.cost

    held = holding - at_origins
    fullest = dict(plan.disks["server", "held_mb"].rows())
    for action, server, content, source in plan.steps.rows():
        if action == "drop":
            held.remove((server, content))
        else:
            assert (source, content) in held | at_origins
            held.add((server, content))
            fullest[server] = max(fullest[server], sum(size[k] for at, k in held if at == server))
    assert held == set(plan.pins.rows())
    assert fullest == dict(plan.disks["server", "peak_mb"].rows())


@pytest.mark.slow
@given(networks(periods=1))
def test_a_route_leads_to_the_nearest_pin_unless_the_origin_is_nearer(instance):
    plan = pprdr.plan(instance, fetch="routes", horizon="1min", backtest=False)
    servers = instance.servers["server"].to_list()
    expected = set()
    for content, origin in instance.contents["content", "origin"].rows():
        holders = sorted(plan.pins.filter(content=content)["server"])
        for server in set(servers) - {origin, *holders}:
            delays = dict(zip(servers, instance.arrays.delays.at(0)[:, servers.index(server)], strict=True))
            if (source := min([*holders, origin], key=delays.get)) != origin:
                expected.add((server, content, source))
    assert set(plan.routes.rows()) == expected


def test_a_far_region_fetches_an_object_once():
    plan = pprdr.plan(two_sites(["a"] * 200, 2, np.random.default_rng(0)), horizon="1min", backtest=False)
    (first, _, from_origin, _), (second, _, source, _) = plan.fills.rows()
    assert (from_origin, source, {first, second}) == ("origin", first, {"east", "west"})
    assert plan.gap < 1e-6


def test_a_stable_forecast_gives_few_fills_the_next_time():
    history = steady(11)
    before = history.replace(requests=history.requests.filter(pl.col("arrival_period") < 10))
    first = pprdr.plan(before, horizon="1min", backtest=False)
    second = pprdr.plan(history, first.pins, horizon="1min", backtest=False)
    assert len(first.fills) == len(first.pins) >= 8
    assert len(second.fills) <= 1


def test_the_verdict_is_yes_where_demand_is_steady():
    plan = pprdr.plan(steady(40), fetch="routes", horizon="2min")
    traffic = plan.to_dict()["backtest_traffic_mb_ms"]
    assert (plan.verdict, plan.backtest["start_s"].n_unique()) == ("yes", 5)
    assert traffic["lru hash 1"] < traffic["lru origin"] == traffic["lru"]
    assert traffic["planned"] != traffic["cooperative"]
    saving = 1 - traffic["pins+lru"] / traffic["lru hash 1"]
    requests = plan.to_dict()["backtest_requests"]
    assert requests == pytest.approx(1200, abs=1)
    assert f"last {requests:,} requests, the plan had {saving:.1%} less" in repr(plan)


@pytest.mark.parametrize("fetch", ["routes", "origin", "nearest"])
def test_the_verdict_is_no_where_demand_moves_on(fetch):
    plan = pprdr.plan(fleeting(4), fetch=fetch, horizon="1min")
    assert (plan.verdict, plan.backtest["start_s"].n_unique()) == ("no", 2)
    assert "Pins need a stable catalogue" in repr(plan)


def test_fetching_from_the_nearest_holder_is_no_merit_of_the_pins():
    """Most objects are asked for once, so hashing adds detours that the nearest holder does not."""
    requests = [(n / 2, ("east", "west")[n % 2], str(n // 2 if n % 4 < 2 else 240 + n)) for n in range(480)]
    delays = [
        (0, *pair, 40 if "origin" not in pair else 90) for pair in permutations(["origin", "east", "west"], 2)
    ]
    contents = [(str(n), 1, "origin", 0, 3) for n in range(720)]
    history = timed(
        list(zip(["origin", "east", "west"], (720, 6, 6), strict=True)), contents, requests, delays=delays
    )
    plan = pprdr.plan(history, fetch="nearest", horizon="1min", share=0)
    traffic = plan.to_dict()["backtest_traffic_mb_ms"]
    assert traffic["pins+lru"] < 0.99 * traffic[plan.best_stock_scheme]
    assert plan.verdict == "no"


def test_shields_serve_the_plan_and_are_a_stock_scheme():
    history = steady(8)
    plan = pprdr.plan(history, fetch="routes", shields="east", horizon="2min")
    assert plan.shields == {"origin": "east", "west": "east"}
    traffic = plan.to_dict()["backtest_traffic_mb_ms"]
    assert traffic["lru shields"] == traffic["lru"] != traffic["lru origin"]


@pytest.mark.parametrize("fetch", ["routes", "origin", "nearest"])
def test_the_backtest_pays_for_the_fills_that_its_plan_lists(fetch):
    """The caches hold both objects when the test begins, and that makes no fill free."""
    history = two_sites(list("ab") * 120, 2, np.random.default_rng(0))
    first_minute = history.replace(requests=history.requests.filter(arrival_period=0))
    fills = pprdr.plan(first_minute, fetch=fetch, horizon="1min", backtest=False).fills
    delay = {(source, target): ms for _, source, target, ms in history.delays.rows()}
    listed = sum(mb * delay[source, server] for server, _, source, mb in fills.rows())
    paid = pprdr.plan(history, fetch=fetch, horizon="1min").backtest.filter(policy="pins+lru")
    assert paid["fill_mb", "fill_mb_ms"].rows() == [pytest.approx((4, listed))]


def test_what_cannot_be_stored_is_never_pinned_and_what_expires_is_refreshed():
    history = two_sites(["never", "brief", "lasting"] * 160, 4, np.random.default_rng(0))
    ttl_s = pl.col("content").replace_strict({"never": 0, "brief": 20, "lasting": None})
    history = history.replace(contents=history.contents.with_columns(ttl_s=ttl_s.cast(pl.Float64)))
    plan = pprdr.plan(history, fetch="routes", horizon="1min", min_replicas=2)
    assert set(plan.pins["content"]) == {"brief", "lasting"}
    last_minute = plan.backtest.filter(policy="pins+lru").row(-1, named=True)
    assert last_minute["fill_mb"] == 0
    assert 40 + 2 <= last_minute["origin_mb"] <= 41 + 3 * len(plan.pins.filter(content="brief"))


def test_a_short_history_gets_pins_and_is_told_what_a_verdict_needs():
    plan = pprdr.plan(steady(3), horizon="2min")
    assert (plan.verdict, plan.backtest.is_empty(), plan.pins.is_empty()) == (None, True, False)
    assert "needs at least 4 min, and 20 min for a full one" in plan.notes[0]


def test_limits_that_clash_are_named_with_the_shortfall():
    history = two_sites(list("abcdefgh") * 5, 1, np.random.default_rng(0))
    plan = pprdr.plan(history, horizon="1min", min_replicas=2, fill_limit="3MB", backtest=False)
    assert (len(plan.pins), len(plan.unmet)) == (6, 2)
    assert "--min-replicas 2 is not met for 2 objects" in repr(plan)
    assert "2 replicas of 2 MB in all" in repr(plan)
    assert "--fill-limit 3 MB leaves 0 B" in repr(plan)


def test_a_holding_is_read_like_any_table(tmp_path):
    file, history = tmp_path / "held.csv", two_sites(["007"] * 50 + ["b"], 1, np.random.default_rng(0))
    file.write_text("Content;Server;Seen\r\n007;east;1\r\ngone;west;2\r\n007;east;3\r\n", "utf-16")
    plan = pprdr.plan(history, file, horizon="1min", backtest=False)
    assert ("west", "007", "east", 1.0) in plan.fills.rows()
    assert plan.drops.rows() == [("west", "gone", "not in the history, so no one asked for it")]
    file.write_text("server,content\neast,b\nEast,b\n")
    with pytest.raises(pprdr.InputError, match=r"held.csv.*row 3.*server.*did you mean 'east'"):
        pprdr.plan(history, file)


def test_masked_ids_are_never_pinned(tmp_path):
    lines = [f"{1_700_000_000 + n},/get?file={n % 2},1000,a" for n in range(100)]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,url,size,site", *lines]))
    (sites := tmp_path / "sites.csv").write_text("site,latitude,longitude\na,0,0\norigin,0,90\n")
    histories = (
        pprdr.import_logs(log, sites, origin="origin", disk="1MB", exact_ids=e) for e in (False, True)
    )
    masked, exact = (pprdr.plan(history, backtest=False) for history in histories)
    assert masked.pins.is_empty()
    assert "masked the ids of 2 objects" in masked.notes[0]
    assert "--exact-ids" in masked.notes[0]
    assert sorted(exact.fills["content"]) == ["/get?file=0", "/get?file=1"]


@pytest.mark.parametrize(
    "options",
    [{"share": "80"}, {"share": "8GB"}, {"horizon": 0}, {"fill_limit": "5%"}, {"min_replicas": 1.5}],
)
def test_a_mistake_names_its_option(options):
    with pytest.raises(pprdr.OptionError, match=f"--{next(iter(options)).replace('_', '-')}"):
        pprdr.plan(steady(1), **options)


def test_ctrl_c_in_the_backtest_keeps_the_plan():
    def interrupt(what, _):
        if what.startswith("backtest"):
            raise KeyboardInterrupt

    plan = pprdr.plan(steady(3), horizon="1min", progress=interrupt)
    assert (plan.interrupted, plan.verdict, plan.pins.is_empty()) == (True, None, False)


def test_a_saved_plan_opens_whole(tmp_path):
    plan = pprdr.plan(steady(3), horizon="1min", fill_limit=5)
    pprdr.write_plan(plan, tmp_path)
    assert pprdr.read_plan(tmp_path).to_dict() == plan.to_dict()
    assert pl.read_csv(tmp_path / "fills.csv").equals(plan.fills)


@pytest.mark.slow
@given(networks(), st.sampled_from(["nearest", "origin"]), st.sampled_from([0.5, 1.0]))
def test_planned_beats_no_bound_and_its_parts_add_up(instance, fetch, share):
    replay = pprdr.replay(instance, "planned", fetch=fetch, horizon=25, share=share)
    assert set(replay.bounds["metric"]) == {"origin_mb", "traffic_mb_ms"}
    for metric, _, lower, _ in replay.bounds.rows():
        assert lower <= replay.runs[metric][0]
        assert replay.sites[metric].sum() == pytest.approx(replay.runs[metric][0])


def test_changing_later_requests_changes_no_earlier_decision():
    history, other = steady(6), steady(6, seed=1)
    servers, contents = history.servers[:, :2].rows(), pl.concat([history.contents, other.contents])
    contents = [(name, 1, "origin", 0, 5) for name in contents["content"].unique().sort()]
    rows = [instance.requests["arrival_s", "server", "content"].rows() for instance in (history, other)]
    schedules, timelines = [], []
    for later in rows:
        instance = timed(servers, contents, rows[0][:360] + later[360:], delays=history.delays.rows())
        trace = to_trace(instance)
        network = CacheNetwork(trace, Fetch("nearest"), 60.0 * np.arange(6))
        planner = Planner(horizon_s=60, share=0.8)
        schedules.append([pins.tolist() for pins in planner.schedule(network, trace.rooms())])
        timelines.append(
            pprdr.replay(instance, "planned", fetch="nearest", horizon=60, bounds=False).timeline
        )
    assert schedules[0][:4] == schedules[1][:4]
    assert schedules[0][4:] != schedules[1][4:]
    assert timelines[0][:3].equals(timelines[1][:3])
    assert timelines[0]["fill_mb"][3] == timelines[1]["fill_mb"][3]


@pytest.mark.slow
@given(networks(periods=1), st.booleans(), st.integers(0, 2**32))
def test_pins_beside_lru_agree_with_a_slow_replay(instance, from_peers, seed):
    """The pins are drawn at random, and change once."""
    trace, rng = to_trace(instance), np.random.default_rng(seed)
    rooms, delay, servers = trace.rooms()[0], trace.delays[0], len(trace.servers)
    starts = trace.seconds[0] + np.array([0, 20, 40])
    schedule = [set(), set(), set()]
    for pins in schedule[1:]:
        for k, server in zip(
            rng.integers(len(trace.size), size=6), rng.integers(servers, size=6), strict=True
        ):
            used = sum(trace.size[other] for other, holder in pins if holder == server)
            if server != trace.origin[k] and used + trace.size[k] <= rooms[server]:
                pins.add((k, server))

    cached, pinned, sums = {}, set(), Counter()

    def distance(k, server, caches=()):
        peers = [holder for other, holder in [*pinned, *caches] if other == k and from_peers]
        return min(delay[holder, server] for holder in [trace.origin[k], *peers])

    def trim(server):
        while sum(trace.size[k] for k, holder in [*pinned, *cached] if holder == server) > rooms[server]:
            del cached[next(pair for pair in cached if pair[1] == server)]

    for pins, start, end in zip(schedule, starts, [*starts[1:], np.inf], strict=True):
        pinned = set(pinned)
        while pending := sorted(pins - pinned):
            k, server = min(pending, key=lambda pair: distance(*pair))
            sums.update(fill_mb=trace.size[k], traffic_mb_ms=trace.size[k] * distance(k, server))
            pinned.add((k, server))
        pinned = pins
        for server in range(servers):
            trim(server)
        due = (start <= trace.seconds) & (trace.seconds < end)
        for k, server in zip(trace.content[due], trace.server[due], strict=True):
            if server == trace.origin[k] or (k, server) in pinned:
                continue
            if (k, server) not in cached:
                sums.update(misses=1, traffic_mb_ms=trace.size[k] * distance(k, server, cached))
            cached.pop((k, server), None)
            if (
                trace.size[k] + sum(trace.size[other] for other, at in pinned if at == server)
                <= rooms[server]
            ):
                cached[k, server] = None
                trim(server)

    keys = [np.array(sorted(k * servers + server for k, server in pins), np.int64) for pins in schedule]
    run = PinnedRun(
        CacheNetwork(trace, Fetch("nearest" if from_peers else "origin"), starts),
        POLICIES["lru"],
        trace.rooms(),
        keys,
        20,
    )
    tally = run.run(lambda _: None)
    for metric in ("misses", "fill_mb", "traffic_mb_ms"):
        assert tally[metric].sum() == pytest.approx(sums[metric])


def test_planned_says_when_it_cannot_plan():
    assert "planned made no plan" in pprdr.replay(steady(1), "planned", bounds=False).notes[0]
    with pytest.raises(pprdr.OptionError, match="over 2,000 plans"):
        pprdr.replay(steady(1), "planned", horizon="10ms")
    with pytest.raises(pprdr.OptionError, match="--shield"):
        pprdr.replay(steady(1), "planned", shields="east")
