"""A replay in an operator's words, for the terminal, the notebook and the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from pprdr.caches.options import OWN_DISKS
from pprdr.model.text_table import TextTable
from pprdr.model.wording import amount, brief, counted, duration, listed, percent

if TYPE_CHECKING:
    from pprdr.caches.replay_result import Replay

Row = Mapping[str, Any]

WORDS = {
    "misses": "misses",
    "missed_mb": "missed bytes",
    "origin_mb": "origin bytes",
    "traffic_mb_ms": "traffic",
}
CAUSE_WORDS = {
    "uncacheable": "uncacheable",
    "first": "first request",
    "expired": "expired",
    "evicted": "evicted",
}
LEAST_AGREEMENT = 0.9
LARGEST_ERROR = 0.03
"""A model is trusted if it agrees with the log on that share of requests, and its hit ratio is this near."""

TRAFFIC_WORDS = "Traffic is size times delay, summed over all transfers between servers."

_LEVERS = {
    "disk": ("More disk", "with unlimited disk", "Try sizes with --disk, and policies with --policy."),
    "ttl": ("Longer TTLs", "if nothing expired", "Try them with --ttl 'PATTERN=1d'."),
    "uncacheable": (
        "Storing uncacheable objects",
        "if every object could be stored",
        "Try that with --ttl 'PATTERN=1h'.",
    ),
    "inactive": ("A longer inactive in nginx", "if nginx kept idle objects", "Try one with --inactive."),
}
"""For each lever: the change, its extreme, and how to try less than the extreme."""
_BUSIEST = 8


def summary(replay: Replay, *, details: bool = False) -> str:
    """The whole text. `details` adds the tables of sites."""
    return "\n\n".join(table.text() for table in text_tables(replay, details=details))


def text_tables(replay: Replay, *, details: bool = False) -> Iterator[TextTable]:
    """What the log says, why the caches miss, a table for each disk size, and the notes."""
    yield TextTable(f"{replay.instance}: {workload(replay)}", [], list(left_out(replay)))
    if opening := list(log_words(replay)):
        yield TextTable(opening[0], [], opening[1:])
    disks = replay.runs["disk"].unique(maintain_order=True)
    if len(disks):
        yield TextTable(cause_title(replay), cause_rows(replay), list(advice(replay)))
    for disk in disks:
        yield TextTable(disk_words(replay, disk), policy_rows(replay, disk), [])
    if len(disks) and at_caches(replay.sites)["server"].n_unique() > 1:
        if details:
            yield TextTable(load_title(replay), load_rows(replay), [])
            yield TextTable(site_title(replay, disks[-1]), site_rows(replay, disks[-1]), [])
        elif replay.logged:
            title = f"{load_title(replay)} (see --details)"
            yield TextTable(title, load_rows(replay)[: _BUSIEST + 1], [])
    notes = [note for note in replay.notes if note not in opening]
    if closing := [*column_words(replay), *bound_words(replay), *matches(replay), *notes]:
        yield TextTable("Notes", [], [f"- {line}" for line in closing])


def workload(replay: Replay) -> str:
    """What was asked for, and where misses came from."""
    source = source_words(replay.fetch, replay.shields, replay.regions)
    asked = replay.uncached
    return (
        f"{counted(asked['requests'], 'request')} for {amount(asked['requested_mb'])}. Misses come {source}."
    )


def left_out(replay: Replay) -> Iterator[str]:
    """The requests that the printed hit ratios do not cover, and the TTLs that the runs try."""
    if replay.skipped:
        yield f"The {counted(replay.skipped, 'request')} before them only warm the caches (--skip)."
    if at_origin := replay.uncached["requests"] - replay.uncached["misses"]:
        yield (
            f"{at_origin:,} of them enter at their origin and meet no cache, so the shares below are of the "
            "other requests."
        )
    if replay.ttl:
        yield f"The runs and bounds try --ttl {listed(replay.ttl)}."


def source_words(fetch: str, shields: Sequence[str], regions: int | None = None) -> str:
    """Where misses come from, as the end of a sentence."""
    if fetch == "nearest":
        return "from the nearest site that has a copy"
    if fetch == "hash":
        return f"through a site that a hash picks, in {counted(regions or 1, 'region')}"
    otherwise = f"through the shields {listed(shields)}" if shields else "from the origin"
    return f"from the nearest pin, or else {otherwise}" if fetch == "routes" else otherwise


def hit_ratios(replay: Replay, run: Row) -> tuple[float | None, float | None]:
    """A run's object and byte hit ratios, among the requests that enter at a cache.

    Those are the requests that miss when there is no cache.
    """
    ratios = [
        1 - run[metric] / replay.uncached[metric] if replay.uncached[metric] and metric in run else None
        for metric in ("misses", "missed_mb")
    ]
    return ratios[0], ratios[1]


def log_words(replay: Replay) -> Iterator[str]:
    """What the log says, how well the model reproduces it, and whether its predictions can be trusted."""
    logged = replay.logged
    model = replay.model
    if logged is None:
        return
    among = "requests"
    if logged["requests"] < replay.uncached["misses"]:
        among = f"the {logged['requests']:,} requests with a cache status"
    yield (
        f"The log says that {ratio(logged['hit_ratio'])} of {among} hit, and "
        f"{ratio(logged['byte_hit_ratio'])} of the bytes."
    )
    if model is None:
        return
    objects, bytes_ = map(ratio, hit_ratios(replay, model))
    inactive = f" and inactive={duration(model['inactive_s'], 3)}" if model["inactive_s"] else ""
    yield (
        f"The model that fits the log best is {model['policy']}. With disks of {amount(model['disk_mb'])}"
        f"{inactive}, it hits {objects} of requests and {bytes_} of the bytes. It agrees with the log on hit "
        f"or miss for {ratio(model['agreement'])} of requests."
    )
    if model["trusted"]:
        yield f"Can the predictions below be trusted? Yes. {_THRESHOLD}"
    else:
        yield distrust(model)


_THRESHOLD = (
    f"The test is that the model agrees with the log on at least {LEAST_AGREEMENT:.0%} of requests, and that "
    f"the two hit ratios are within {100 * LARGEST_ERROR:g} percentage points."
)


def distrust(model: Row) -> str:
    """The verdict on a model that agrees poorly with the log."""
    return (
        f"The predictions cannot be trusted. {_THRESHOLD} This model agrees on {ratio(model['agreement'])}, "
        f"and its hit ratio is {100 * abs(model['hit_ratio_error']):.1f} points off. {model['likely_cause']}"
    )


def main_run(replay: Replay) -> Row:
    """The run whose misses are explained: that of the log's own server and disk, or else the first."""
    runs = replay.runs
    if replay.levers.height:
        runs = runs.filter(policy=replay.levers["policy"][0], disk=replay.levers["disk"][0])
    return runs.row(0, named=True)


def cause_title(replay: Replay) -> str:
    """What `cause_rows` shows."""
    run = main_run(replay)
    return f"Why {run['policy']} misses, with disks of {amount(run['disk_mb'])}"


def cause_rows(replay: Replay) -> list[list[str]]:
    """The main run's misses by cause. A replay that was saved without causes has only its first requests."""
    run = dict(main_run(replay))
    asked = replay.uncached
    first = {"first_misses": asked["first_requests"], "first_mb": asked["first_request_mb"]}
    if run["first_misses"] is None:
        run |= first
    rows = [["cause", "misses", "of all requests", "of all bytes"]]
    for cause, words in CAUSE_WORDS.items():
        if (misses := run[f"{cause}_misses"]) is not None:
            shares = (misses / (asked["misses"] or 1), run[f"{cause}_mb"] / (asked["missed_mb"] or 1))
            rows.append([words, f"{misses:,}", *map(ratio, shares)])
    return rows


def advice(replay: Replay) -> Iterator[str]:
    """Which lever is the largest, what more disk would do, and the bytes that fit no disk."""
    run = main_run(replay)
    if run["evicted_misses"] is None or not run["misses"]:
        return
    yield lever_words(replay, run)
    larger = replay.runs.filter(pl.col("disk_mb") > run["disk_mb"], policy=run["policy"]).sort("disk_mb")
    if larger.height and run["origin_mb"]:
        best = larger.row(-1, named=True)
        saved = 1 - best["origin_mb"] / run["origin_mb"]
        yield (
            f"With disks of {amount(best['disk_mb'])}, {ratio(hit_ratios(replay, best)[0])} of requests "
            f"would hit, and the origin would send {abs(saved):.0%} {'fewer' if saved >= 0 else 'more'} "
            f"bytes than with {amount(run['disk_mb'])}."
        )
    if run["oversized_mb"]:
        yield (
            f"{amount(run['oversized_mb'])} ({ratio(run['oversized_mb'] / replay.uncached['missed_mb'])} of "
            f"the requested bytes) are of objects too large for a disk of {amount(run['disk_mb'])}."
        )


def lever_words(replay: Replay, run: Row) -> str:
    """What each lever could give at most, and which is the largest."""
    only = "More disk or a better policy can avoid only the misses of evicted objects."
    if replay.levers.is_empty():
        most = 1 - (run["misses"] - run["evicted_misses"]) / replay.uncached["misses"]
        if run["evicted_misses"] < run["first_misses"]:
            largest = "Most misses are first requests, which only fetching ahead of demand avoids."
        else:
            largest = "Those are the largest cause here."
        return f"{only} {largest} With unlimited disk, {ratio(most)} of requests would hit."
    levers = replay.levers.sort("misses", maintain_order=True).to_dicts()
    gains = [f"{ratio(hit_ratios(replay, row)[0])} {_LEVERS[row['lever']][1]}" for row in levers]
    name, _, how = _LEVERS[levers[0]["lever"]]
    largest = f"{name} would help most. {how}"
    if levers[0]["misses"] >= run["misses"]:
        largest = "No single change helps."
    now = ratio(hit_ratios(replay, run)[0])
    return f"{only} Now {now} of requests hit. That would be {', or '.join(gains)}. {largest}"


def disk_words(replay: Replay, disk: str) -> str:
    """A disk size in bytes, as well as by its name."""
    size = amount(replay.runs.filter(disk=disk)["disk_mb"][0])
    if disk == OWN_DISKS:
        return f"With the instance's own disks, {size} a site on average"
    return f"With disks of {size} (--disk {disk})"


def policy_rows(replay: Replay, disk: str) -> list[list[str]]:
    """No cache, each policy and the bound. A bound that the logged cache beats has a star."""
    runs = replay.runs.filter(disk=disk)
    lower = dict(replay.bounds.filter(disk=disk).select("metric", "lower").iter_rows())
    distances = [metric for metric in WORDS if metric in lower][:2]
    amounts = {"origin_mb": "origin GB", "traffic_mb_ms": "traffic GB·ms"}
    if runs["fill_mb"].sum():
        amounts["fill_mb"] = "fills GB"

    def row(name: str, values: Row) -> list[str]:
        return [
            name,
            *map(ratio, hit_ratios(replay, values)),
            *(_gigabytes(values.get(column)) for column in amounts),
            brief(values.get("mean_delay_ms")),
            *(_excess(values.get(f"{metric}_excess")) for metric in distances),
        ]

    header = ["policy", "object hits", "byte hits", *amounts.values(), "mean delay ms"]
    rows = [[*header, *(f"{WORDS[metric]} over bound" for metric in distances)]]
    rows.append(row("no cache", replay.uncached))
    rows += [row(run["policy"], run) for run in runs.to_dicts()]
    if lower:
        rows.append(row("bound*" if disk in _beaten(replay) else "bound", lower))
    return rows


def beaten_disks(runs: pl.DataFrame, sites: pl.DataFrame, logged: Row) -> list[str]:
    """The disk sizes with a bound that the logged cache beats, in all or at some site."""
    at_origin = {"misses": logged["origin_requests"], "missed_mb": logged["origin_requested_mb"]}
    # A request with no status counts as a miss of the logged cache.
    unknown = pl.col("requests") - at_origin["misses"] - logged["requests"]
    unknown_mb = pl.col("requested_mb") - at_origin["missed_mb"] - logged["requested_mb"]
    lower_mb = pl.coalesce("missed_mb_lower", "origin_mb_lower") * (1 - 1e-9)
    beaten = (logged["misses"] + unknown < pl.col("misses_lower")) | (
        logged["missed_mb"] + unknown_mb < lower_mb
    )
    disks = runs.filter(beaten)["disk"].to_list()
    if runs.select((unknown == 0).all()).item():
        site_misses = (1 - pl.col("logged_hit_ratio")) * (pl.col("requests") - pl.col("origin_requests"))
        disks += sites.filter(site_misses.round() < pl.col("misses_lower"))["disk"].to_list()
    return list(dict.fromkeys(disks))


def _beaten(replay: Replay) -> list[str]:
    return beaten_disks(replay.runs, replay.sites, replay.logged) if replay.logged else []


def column_words(replay: Replay) -> Iterator[str]:
    """What the columns of `policy_rows` mean, where their headings cannot say it."""
    if replay.runs.is_empty():
        return
    words = f"Object hits are a share of the requests, and byte hits of their bytes. {TRAFFIC_WORDS}"
    if len(replay.bounds):
        words += " Over bound is a policy's excess, as a share of the bound: +100% is twice the bound."
    yield words


def bound_words(replay: Replay) -> Iterator[str]:
    """What the bounds hold for."""
    if "misses" in replay.bounds["metric"]:
        yield (
            "The bound is proven: no cache with these disks and TTLs that fetches from the origin can beat "
            "it, even one that knows the future. Each of its figures may need a different cache."
        )
    elif len(replay.bounds):
        yield (
            "The bound is proven: no way of sharing or fetching ahead with these disks can beat it, even one "
            "that knows the future. It ignores expiry, and may be well out of reach."
        )
    if _beaten(replay):
        yield "A bound with a * holds for the runs, but not for the logged cache."


def matches(replay: Replay) -> Iterator[str]:
    """How little disk the best policy needs."""
    for match in replay.matches.to_dicts():
        what = {"misses": "object hit ratio", "origin_mb": "load on the origin"}[match["metric"]]
        goal = f"the {what} that LRU has with {amount(match['lru_disk_mb'])}"
        if match["disk_mb"] is None:
            yield f"With less disk, even the best policy did not reach {goal}."
        else:
            part = percent(match["disk_mb"] / match["lru_disk_mb"])
            size = amount(match["disk_mb"])
            yield f"{match['policy']} needs {size} a site to match {goal}. That is {part} of LRU's disk."


def at_caches(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows of `sites` or `timeline` in which a cache is asked, less what enters at an origin."""
    rows = rows.with_columns(
        requests=pl.col("requests") - pl.col("origin_requests").fill_null(0),
        requested_mb=pl.col("requested_mb") - pl.col("origin_requested_mb").fill_null(0),
    )
    return rows.filter(pl.col("requests") > 0).with_columns(
        hit_ratio=1 - pl.col("misses") / pl.col("requests"),
        byte_hit_ratio=1 - pl.col("missed_mb") / pl.col("requested_mb"),
    )


def busiest_first(replay: Replay, disk: str) -> pl.DataFrame:
    """Each run with this disk at each site whose cache is asked, the busiest site first."""
    return at_caches(replay.sites).filter(disk=disk).sort(-pl.col("requests"), "server", maintain_order=True)


def site_title(replay: Replay, disk: str) -> str:
    """What `site_rows` shows."""
    size = amount(replay.runs.filter(disk=disk)["disk_mb"][0])
    return f"Byte hits of each policy at each site, with disks of {size}"


def site_rows(replay: Replay, disk: str) -> list[list[str]]:
    """Each policy's byte hit ratio at each site, and the bound on it."""
    sites = busiest_first(replay, disk)
    policies = replay.runs.filter(disk=disk)["policy"].to_list()
    bounded = sites["missed_mb_lower"].is_not_null().any()
    rows = [["site", *policies, "bound*" if disk in _beaten(replay) else "bound"]]
    for runs in sites.partition_by("server", maintain_order=True):
        by_policy = dict(runs.select("policy", "byte_hit_ratio").iter_rows())
        most = 1 - runs["missed_mb_lower"][0] / runs["requested_mb"][0] if bounded else None
        rows.append([runs["server"][0], *(ratio(by_policy.get(policy)) for policy in policies), ratio(most)])
    return rows if bounded else [row[:-1] for row in rows]


def _loaded_run(replay: Replay) -> Row:
    """The run whose sites are listed: the first with pins, which draw load to them, or the main one."""
    pinning = replay.runs.filter(pl.col("fill_mb") > 0)
    return pinning.row(0, named=True) if pinning.height else main_run(replay)


def load_title(replay: Replay) -> str:
    """What `load_rows` shows."""
    run = _loaded_run(replay)
    return f"Hits and load of each site with {run['policy']} and disks of {amount(run['disk_mb'])}"


def load_rows(replay: Replay) -> list[list[str]]:
    """For one run: each site's hits, beside the log's if it has statuses, and what the site sends."""
    run = _loaded_run(replay)
    hits = busiest_first(replay, run["disk"]).filter(policy=run["policy"])
    others = replay.sites.filter(~pl.col("server").is_in(hits["server"].implode()))
    others = others.filter(policy=run["policy"], disk=run["disk"]).with_columns(hit_ratio=None)
    shares = {"hit_ratio": "object hits"}
    if replay.logged:
        shares |= {"logged_hit_ratio": "logged hits", "agreement": "agreement"}
    amounts = {"outgoing_mb": "GB sent", "busiest_hour_mb": "in busiest hour"}
    rows = [["site", "requests", *shares.values(), *amounts.values()]]
    for site in [*hits.to_dicts(), *others.to_dicts()]:
        rows.append(
            [
                site["server"],
                f"{site['requests']:,}",
                *(ratio(site[column]) for column in shares),
                *(_gigabytes(site[column]) for column in amounts),
            ]
        )
    return rows


def _gigabytes(mb: float | None) -> str:
    return brief(None if mb is None else mb / 1e3)


def ratio(fraction: float | None) -> str:
    """A hit ratio."""
    return "-" if fraction is None else f"{max(fraction, 0.0):.1%}"


def _excess(fraction: float | None) -> str:
    """How far a run is above a bound, as a share of the bound."""
    if fraction is None:
        return "-"
    return f"+{fraction:.1%}" if fraction < 0.1 else f"+{fraction:.0%}"
