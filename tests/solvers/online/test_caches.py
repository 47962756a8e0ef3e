"""The classic policies on one cache in front of an origin, with one request a period."""

import numpy as np
import pytest

from pprdr.solvers.online.simulate import simulate
from tests.builders import Request, build


def hits(policy, trace, sizes, disk):
    """Whether the cache holds each request's content when it arrives."""
    instance = build(
        [("origin", sum(sizes.values())), ("cache", disk)],
        [(name, size, "origin", 0, len(trace)) for name, size in sizes.items()],
        [Request(f"r{t}", name, "cache", t, 1, 10) for t, name in enumerate(trace)],
    )
    placements = set(simulate(instance, policy).solution.placements.rows())
    return [(t, "cache", name) in placements for t, name in enumerate(trace)]


def admit_all(cache, request):
    """Their GDSF turns away a content that ranks below its victims. Ours takes every miss."""
    hit = cache.find(request) is not None
    if not hit and request.obj_size <= cache.cache_size:
        while cache.get_occupied_byte() + request.obj_size > cache.cache_size:
            cache.evict(request)
        cache.insert(request)
    return hit


@pytest.mark.parametrize(("policy", "theirs"), [("lru", "LRU"), ("lfu", "LFU"), ("gdsf", "GDSF")])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_same_hits_as_libcachesim(policy, theirs, seed):
    libcachesim = pytest.importorskip("libcachesim")
    rng = np.random.default_rng(seed)
    sizes = {str(n): int(size) for n, size in enumerate(rng.integers(1, 60, 40))} | {"3": 400}
    trace = [str(n) for n in (rng.zipf(1.2, 400) - 1) % 40]
    cache = getattr(libcachesim, theirs)(cache_size=300, hashpower=10)
    requests = [libcachesim.Request(obj_size=sizes[name], obj_id=int(name) + 1) for name in trace]
    expected = [admit_all(cache, request) if policy == "gdsf" else cache.get(request) for request in requests]
    assert 0.2 < np.mean(expected) < 0.8
    assert hits(policy, trace, sizes, 300) == expected


@pytest.mark.parametrize(
    ("policy", "disk", "trace", "expected"),
    [
        ("lru", 2, "aabcab", ".H...."),  # c pushes out a, although a was asked for twice.
        ("lfu", 2, "aabcab", ".H..H."),
        ("gdsf", 2, "aabcdea", ".H....."),  # Each eviction lifts the newcomers, until they pass a.
        ("lfu", 2, "aabcdea", ".H....H"),
        ("s3fifo", 3, "aaabcdefa", ".HH.....H"),  # Two hits earn the main queue, which a scan cannot touch.
        ("s3fifo", 3, "aabcdefa", ".H......"),  # One hit does not.
        ("s3fifo", 3, "abcdaefgha", ".........H"),  # A ghost that returns goes straight there.
    ],
)
def test_traces_worked_by_hand(policy, disk, trace, expected):
    found = hits(policy, trace, dict.fromkeys(trace, 1), disk)
    assert "".join("H" if hit else "." for hit in found) == expected


@pytest.mark.parametrize("policy", ["lru", "lfu", "gdsf", "s3fifo"])
def test_a_last_replica_is_passed_over(policy):
    instance = build(
        [("origin",), ("cache", 2)],
        [("own", 1, "cache", 0, 3), ("x", 1, "origin", 0, 3), ("y", 1, "origin", 0, 3)],
        [("r0", "x", "cache", 0), ("r1", "y", "cache", 1)],
    )
    last = simulate(instance, policy).solution.placements.filter(period=3, server="cache")
    assert set(last["content"]) == {"own", "y"}
