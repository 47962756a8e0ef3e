"""Misses that go to a hashed site or by routes to a pin, and the load that they put on each site."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pprdr
from pprdr.caches.planning.pinned_run import PinnedRun
from pprdr.caches.regions import hash_relays
from pprdr.caches.routes import NO_KEYS, Fetch
from pprdr.caches.simulation import CacheNetwork
from pprdr.caches.trace import to_trace
from pprdr.eviction.names import POLICIES
from tests.caches.support import networks, timed

SITES = ["east1", "east2", "west1", "west2"]


def two_coasts(requests, sites=SITES, contents="a", disk=1000):
    """Objects of 1 MB. Sites of one coast are 5 ms apart, the coasts 40 ms, and the origin 90 ms from all."""

    def delay(one, other):
        return 90 if "origin" in (one, other) else 5 if one[:4] == other[:4] else 40

    return timed(
        [("origin", len(contents)), *((site, disk) for site in sites)],
        [(name, 1, "origin", 0, max(second for second, _, _ in requests) // 60) for name in contents],
        requests,
        delays=[(0, *pair, delay(*pair)) for pair in permutations(["origin", *sites], 2)],
    )


@pytest.mark.parametrize(("regions", "origin_mb", "traffic"), [(1, 1, 90 + 85), (2, 2, 190), (4, 4, 360)])
def test_each_hashed_region_fetches_an_object_once(regions, origin_mb, traffic):
    instance = two_coasts([(n, site, "a") for n, site in enumerate(SITES * 2)])
    replay = pprdr.replay(instance, "lru", fetch="hash", regions=regions)
    assert replay.runs["origin_mb", "traffic_mb_ms"].row(0) == pytest.approx((origin_mb, traffic))
    assert f"through a site that a hash picks, in {regions} region" in repr(replay)


def test_the_hash_is_even_and_a_site_that_leaves_takes_only_its_own_contents():
    def owners(sites):
        trace = to_trace(two_coasts([(0, "east1", "0")], sites, list(map(str, range(2000)))))
        return trace.servers[hash_relays(trace, 1).relay[1]].to_numpy()

    before = owners(SITES)
    after = owners(SITES[:3])
    assert np.unique(before, return_counts=True)[1] == pytest.approx([500] * 4, rel=0.15)
    assert set(before[before != after]) == {"west2"}


@pytest.mark.parametrize(
    ("fetch", "traffic"),
    [
        (Fetch("origin"), 90 + 90 + 90 + 2 * 90),
        (Fetch("routes"), 40 + 40 + 5 + 2 * 90),  # west2 does not know that west1 has cached a.
        (Fetch("nearest"), 40 + 5 + 5 + 90 + 5),
        (Fetch("routes", shields=(3,)), 40 + 40 + 5 + 90 + 5),  # Only b goes through the shield west1.
    ],
)
def test_where_misses_go_once_east1_pins_a(fetch, traffic):
    asked = [("west1", "a"), ("west2", "a"), ("east2", "a"), ("east1", "a"), ("west1", "b"), ("west2", "b")]
    trace = to_trace(two_coasts([(0, "origin", "a"), *((10, *pair) for pair in asked)], contents="ab"))
    network = CacheNetwork(trace, fetch, np.array([0.0, 5.0]))
    run = PinnedRun(network, POLICIES["lru"], trace.rooms(), [NO_KEYS, np.array([0])], 5)
    tally = run.run(lambda _: None)
    assert tally["fill_mb_ms"].sum() * trace.unit_mb == pytest.approx(90)
    assert tally["traffic_mb_ms"].sum() * trace.unit_mb == pytest.approx(90 + traffic)


def test_a_shields_load_and_busiest_hour():
    """The shield sends a and b in the first hour, and in the second c three times, once to its own client."""
    requests = [(0, "east2", "a"), (3599, "east2", "b")]
    requests += [(3600, site, "c") for site in ("east1", "east2", "west1")]
    replay = pprdr.replay(two_coasts(requests, contents="abc"), "lru", shields="east1", bounds=False)
    loads = replay.sites["server", "sent_mb", "outgoing_mb", "busiest_hour_mb"].rows()
    assert loads == [("east1", 4, 5, 3), ("east2", 0, 3, 2), ("west1", 0, 1, 1)]


@pytest.mark.slow
@given(networks(), st.sampled_from(["hash", "routes"]))
def test_no_run_beats_the_bound(instance, fetch):
    replay = pprdr.replay(instance, "lru,pins+lru,pins+gdsf", fetch=fetch, horizon=25)
    for metric, _, lower, _ in replay.bounds.rows():
        assert lower <= replay.runs[metric].min()


def test_a_hashed_replay_is_saved_in_a_format_that_says_so(tmp_path):
    pprdr.write_replay(pprdr.replay(two_coasts([(0, "east1", "a")]), "lru", fetch="hash"), tmp_path)
    saved = pprdr.read_replay(tmp_path)
    assert (saved.fetch, saved.regions, saved.to_dict()["format"]) == ("hash", 2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fetch": "hash", "regions": 5}, "from 1 to 4"),
        ({"regions": 2}, "belongs to --fetch hash"),
        ({"fetch": "hash", "shields": "east1"}, "cannot run with --shield"),
        ({"fetch": "hash", "policies": "planned"}, "Try pins"),
        ({"policies": "pins+lur"}, r"Did you mean 'pins\+lru'"),
    ],
)
def test_a_mistake_is_explained(options, message):
    with pytest.raises(pprdr.OptionError, match=message):
        pprdr.replay(two_coasts([(0, "east1", "a")]), **options)
