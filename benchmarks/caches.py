"""Time replay and plan, and say how close their bounds are. Each command prints a table of the manual.

    python benchmarks/caches.py {loop,replay,misses,planned,verdicts} [INSTANCE] [--disk 1%] [--requests N]

With no instance, a log of 35 days at 40 sites is generated and imported.
"""

import argparse
import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import measure
import numpy as np
import polars as pl
from measure import print_header, print_row
from scipy import sparse
from scipy.optimize import linprog

import pprdr
from pprdr.caches.bounds.intervals import Intervals, lookups_by_server, to_intervals
from pprdr.caches.bounds.origin_fetch import origin_fetch_bounds
from pprdr.caches.routes import Fetch
from pprdr.caches.simulation import CacheNetwork, CacheRun
from pprdr.caches.trace import Trace, to_trace
from pprdr.eviction.names import POLICIES
from pprdr.model.units import parse_disk

THEIRS = {
    "lru": "LRU",
    "fifo": "FIFO",
    "lfu": "LFU",
    "gdsf": "GDSF",
    "s3fifo": "S3FIFO",
    "sieve": "Sieve",
    "clock": "Clock",
}
ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
TUNED_DAYS = 14


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def loop(instance: Path, arguments: argparse.Namespace) -> None:
    """All requests through one cache, here and in libCacheSim, which reads them from a binary file."""
    import libcachesim

    trace = to_trace(pprdr.read_instance(instance))
    edge = np.flatnonzero(~trace.is_origin)[0]
    trace = replace(trace, server=np.full_like(trace.server, edge))
    rooms = trace.rooms(parse_disk(arguments.disk[0], "--disk"))
    network = CacheNetwork(trace, Fetch(), trace.seconds[:1])
    records = np.zeros(len(trace.content), ORACLE_GENERAL)
    records["id"], records["size"], records["next"] = trace.content + 1, trace.size[trace.content], -1
    records.tofile(file := arguments.scratch / "trace.oracleGeneral.bin")
    network.uncached()  # Compile.
    print_header(["Policy", "Miss ratio", "libCacheSim's", "Time, s", "libCacheSim's, s", "Times as fast"])
    for policy, name in THEIRS.items():
        tally, ours = timed(lambda rule: CacheRun(network, rule, rooms).run(lambda _: None), POLICIES[policy])
        reader = libcachesim.TraceReader(str(file), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        (ratio, _), theirs = timed(getattr(libcachesim, name)(int(rooms[0, edge])).process_trace, reader)
        ratios = (f"{value:.6f}" for value in (tally["misses"].sum() / len(records), ratio))
        print_row([f"`{policy}`", *ratios, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"])


def replay(instance: Path, arguments: argparse.Namespace) -> None:
    """The whole command, with every default policy and its bounds."""
    print_header(["Requests", "`--disk`", "`--fetch`", "Time, s", "Peak, GB"])
    for disk in arguments.disk:
        for fetch in arguments.fetch:
            done = measure.pprdr("replay", instance, "--disk", disk, "--fetch", fetch, "--json")
            requests = json.loads(done.stdout)["uncached"]["requests"]
            print_row([f"{requests:,}", disk, fetch, f"{done.seconds:.1f}", f"{done.peak_gb:.1f}"])


def misses(instance: Path, arguments: argparse.Namespace) -> None:
    """One site's bound and schedule, beside its linear program on HiGHS if it has few enough requests."""
    trace = to_trace(pprdr.read_instance(instance))
    by_server = lookups_by_server(trace)
    print_header(["Site", "Requests", "`--disk`", "`lower`", "`upper`", "Time, s", "LP", "LP's time, s"])
    for site in arguments.site or [f"{trace.servers[int(np.argmax(list(map(len, by_server))))]}:30000"]:
        name, _, first = site.partition(":")
        server = trace.servers.to_list().index(name)
        requests = by_server[server][: int(first) if first else None]
        for disk in arguments.disk:
            rooms = trace.rooms(parse_disk(disk, "--disk"))
            origin_fetch_bounds(_part(trace, requests[:100]), rooms)  # Compile.
            bounds, seconds = timed(origin_fetch_bounds, _part(trace, requests), rooms, threads=1)
            exact = ["", ""]
            if len(requests) <= 50_000:
                words, lp_seconds = timed(_linear_program, to_intervals(trace, requests, rooms[:, [server]]))
                exact = [words, f"{lp_seconds:.1f}"]
            ends = (f"{value:,.0f}" for value in (bounds["misses"].lower, bounds["misses"].upper))
            print_row([name, f"{len(requests):,}", disk, *ends, f"{seconds:.1f}", *exact])


def _part(trace: Trace, requests: np.ndarray) -> Trace:
    columns = {name: getattr(trace, name)[requests] for name in ("seconds", "server", "content")}
    return replace(trace, stage_start=np.searchsorted(requests, trace.stage_start), **columns)


def _linear_program(intervals: Intervals) -> str:
    """FOO's two bounds: the optimum of its flow, and the misses if only whole intervals are kept."""
    count, unit = len(intervals), intervals.size.max()
    start = np.flatnonzero(intervals.end > np.arange(count))
    identity = sparse.eye_array(count, format="csc")
    kept = (identity[:, start] - identity[:, intervals.end[start]]) * (intervals.size[start] / unit)
    limit = np.r_[np.ones(len(start)), intervals.room / unit]
    answer = linprog(
        np.r_[-np.ones(len(start)), np.zeros(count)],
        A_eq=sparse.hstack([kept, sparse.eye_array(count, k=-1) - identity]),
        b_eq=np.zeros(count),
        bounds=np.c_[np.zeros(len(limit)), limit],
    )
    return f"{count + answer.fun:,.1f} to {count - np.count_nonzero(answer.x[: len(start)] > 1 - 1e-7):,}"


def planned(instance: Path, arguments: argparse.Namespace) -> None:
    """Daily pins over the whole log, with and without routes, beside LRU from the origin and hashed."""
    history = pprdr.read_instance(instance)
    most_regions = min(history.servers.height - 1, 20)

    def days(policy: str, **options) -> pl.DataFrame:
        """A run's timeline with each disk."""
        replayed = pprdr.replay(history, policy, disks=arguments.disk, bounds=False, **options)
        return replayed.timeline.with_columns(regions=pl.lit(options.get("regions")))

    runs = {
        "LRU from the origin": days("lru"),
        "LRU, hashed in the best number of regions": pl.concat(
            days("lru", fetch="hash", regions=regions) for regions in range(1, most_regions + 1)
        ),
        "Pins and LRU, from the origin": days("pins+lru"),
        "Pins and LRU, with routes": days("pins+lru", fetch="routes"),
    }
    print_header(["`--disk`", "Run", "Traffic, GB·ms", f"From day {TUNED_DAYS + 1} on", "Fills", "Origin GB"])
    later = pl.col("traffic_mb_ms").filter(pl.col("start_s") >= TUNED_DAYS * 86400).sum()
    for disk in arguments.disk:
        for name, timeline in runs.items():
            sums = timeline.filter(disk=disk).group_by("regions")
            sums = sums.agg(pl.sum("traffic_mb_ms", "fill_mb_ms", "origin_mb"), later=later)
            regions, traffic, fills, origin_mb, traffic_later = sums.sort("traffic_mb_ms").row(0)
            label = f"{name}, {regions}" if regions else name
            figures = [f"{traffic / 1e3:,.0f}", f"{traffic_later / 1e3:,.0f}", f"{fills / traffic:.1%}"]
            print_row([disk, label, *figures, f"{origin_mb / 1e3:,.0f}"])


def verdicts(instance: Path, arguments: argparse.Namespace) -> None:
    """What `pprdr plan` answers with each disk."""
    history = pprdr.read_instance(instance)
    print_header(
        ["`--disk`", "Requests tested", "New bytes", "Best stock scheme", "Change with pins", "Verdict"]
    )
    for disk in arguments.disk:
        plan = pprdr.plan(history, fetch="routes", disk=disk)
        saved = plan.to_dict()
        traffic = saved["backtest_traffic_mb_ms"]
        change = traffic["pins+lru"] / traffic[plan.best_stock_scheme] - 1
        tested = [f"{saved['backtest_requests']:,}", f"{plan.unseen_share:.1%}"]
        print_row([disk, *tested, f"`{plan.best_stock_scheme}`", f"{change:+.1%}", plan.verdict])


def main() -> None:
    commands = {command.__name__: command for command in (loop, replay, misses, planned, verdicts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=commands)
    parser.add_argument("instance", nargs="?", type=Path)
    parser.add_argument("--disk", default=["1%"], type=lambda text: text.split(","))
    parser.add_argument("--fetch", nargs="+", default=["origin", "nearest"], help="for replay")
    parser.add_argument("--requests", type=int, default=3_500_000, help="of the generated log")
    parser.add_argument(
        "--site", action="append", help="for misses: NAME, or NAME:N for its first N requests"
    )
    arguments = parser.parse_args()
    print(measure.machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.scratch = Path(scratch)
        if not (instance := arguments.instance):
            instance, counts = Path(scratch, "cdn"), ["--days", 35, "--sites", 40, "--objects", 40_000]
            measure.pprdr(
                "gen-log", *counts, "--requests", arguments.requests, "--format", "parquet", "--out", scratch
            )
            log = [f"{scratch}/log.parquet", "--topology", f"{scratch}/sites.csv", "--origin", "origin"]
            measure.pprdr("import", *log, "--format", "parquet", "--out", instance)
        commands[arguments.command](instance, arguments)


if __name__ == "__main__":
    main()
