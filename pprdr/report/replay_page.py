"""The report on a replay: why the caches miss, misses against disk, and hits by site and over time."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.ticker import FuncFormatter

from pprdr.caches import replay_text as text
from pprdr.caches.replay_result import Replay
from pprdr.model.arrays import Floats
from pprdr.model.wording import amount, percent
from pprdr.report import style
from pprdr.report.page import Page, PageTable, Plot, Section, Tile
from pprdr.report.style import INK, WIDE, Chart, label, new_chart

Legend = dict[str, Artist | Container]

_PANELS = (
    ("misses", "requests", "hit_ratio", "requests"),
    ("missed_mb", "requested_mb", "byte_hit_ratio", "bytes"),
)
"""For objects and for bytes: the columns of the misses, of the total and of the hit ratio, and their noun."""
_CAUSE_COLOURS = {"uncacheable": "#7b8794", "first": "#c5cdd6", "expired": "#f0b35b", "evicted": "#35618f"}
_CAUSES_CAPTION = (
    "An uncacheable object may not be stored. A first request is for an object that this cache has never "
    "fetched. An expired copy was no longer fresh. An evicted copy would have been fresh, but was not kept."
)
_BAND = "#9aa5b1"
_LOGGED = "the log"
_MOST_SITES = 40
_MOST_POINTS = 150


def replay_page(replay: Replay) -> Page:
    """The page of a replay. Sites and times are shown for the disk of its main run."""
    title = f"Cache policies replayed on {replay.instance}"
    subtitle = " ".join([text.workload(replay), *text.left_out(replay)])
    if replay.runs.is_empty():
        return Page(title, subtitle, "No run was finished.", [], list(replay.notes))
    run = text.main_run(replay)
    disk = run["disk"]
    opening = list(text.log_words(replay))
    notes = [*text.bound_words(replay), *text.matches(replay), *(n for n in replay.notes if n not in opening)]
    page = Page(title, subtitle, " ".join(opening) or _least_origin_traffic(replay), _tiles(replay), notes)
    if run["first_misses"] is not None:
        by_cause = Plot("causes", _CAUSES_CAPTION, partial(causes, replay))
        page.sections.append(Section("Why the caches miss", [by_cause], text=" ".join(text.advice(replay))))
    band = "No cache can go below the black line. Where there is a grey band, the best cache lies within it."
    size = f"{text.disk_words(replay, disk)}."
    plots = [
        Plot("misses", band if len(replay.bounds) else "No bound was proven.", partial(misses, replay)),
        Plot("sites", f"{size} The busiest sites come first.", partial(sites, replay, disk)),
        Plot("timeline", size, partial(timeline, replay, disk)),
    ]
    disks = replay.runs.sort("disk_mb", maintain_order=True)["disk"].unique(maintain_order=True)
    run_tables = [PageTable(text.disk_words(replay, each), text.policy_rows(replay, each)) for each in disks]
    site_tables = [
        PageTable(text.load_title(replay), text.load_rows(replay)),
        PageTable(text.site_title(replay, disk), text.site_rows(replay, disk)),
    ]
    page.sections += [
        Section("Disk, sites and time", plots),
        Section("Hits and traffic of every run", tables=run_tables, text=" ".join(text.column_words(replay))),
        Section("Every site", tables=site_tables, folded=True),
    ]
    return page


def causes(replay: Replay) -> Chart:
    """A bar of misses by cause for the main run's policy with each disk, and for the other policies."""
    main = text.main_run(replay)
    own = pl.col("policy") == main["policy"]
    runs = replay.runs.filter(own | (pl.col("disk") == main["disk"]))
    runs = runs.sort(~own, "disk_mb", maintain_order=True)
    chart = new_chart("Misses by cause", WIDE, 1.6 + 0.27 * len(runs))
    legend: Legend = {}
    places = np.arange(len(runs))
    panels = chart.subplots(1, 2, sharey=True)
    for axes, suffix, (metric, _, ratio, noun) in zip(panels, ("misses", "mb"), _PANELS, strict=True):
        left = np.zeros(len(runs))
        for cause, words in text.CAUSE_WORDS.items():
            share = runs[f"{cause}_{suffix}"].to_numpy() / (replay.uncached[metric] or 1)
            legend[words] = axes.barh(places, share, 0.7, left, color=_CAUSE_COLOURS[cause])
            left = left + share
        if replay.logged:
            legend["misses in the log"] = axes.axvline(1 - replay.logged[ratio], color=INK, ls="--", lw=1)
        axes.set(title=f"share of all {noun}", ylim=(len(runs) - 0.4, -0.6))
        axes.set_yticks(places, [f"{name}, {amount(mb)}" for name, mb in runs["policy", "disk_mb"].rows()])
        style.percentages(axes.xaxis)
        axes.grid(axis="x")
    style.legend_below(chart, legend)
    return chart


def misses(replay: Replay) -> Chart:
    """Miss ratios against disk. Where caches cooperate, the bounds are on traffic, so that is drawn too."""
    headings = {metric: f"{noun} missed" for metric, _, _, noun in _PANELS}
    if len(replay.bounds) and "misses" not in replay.bounds["metric"]:
        for metric in ("origin_mb", "traffic_mb_ms"):
            headings[metric] = f"{text.WORDS[metric]}, as a share of that with no cache"
    chart = new_chart("Miss ratio against disk", WIDE, 0.9 + 1.5 * len(headings))
    panels = chart.subplots(len(headings) // 2, 2, squeeze=False).ravel()
    runs = replay.runs.sort("disk_mb", maintain_order=True)
    looks = style.policy_styles(runs["policy"])
    sizes = runs.select("disk", "disk_mb").unique(maintain_order=True)
    logged_ratios = {metric: ratio for metric, _, ratio, _ in _PANELS}
    legend: Legend = {}
    for axes, (metric, heading) in zip(panels, headings.items(), strict=True):
        whole = replay.uncached[metric] or 1.0
        for (policy,), rows in runs.group_by("policy", maintain_order=True):
            (legend[policy],) = axes.plot(
                rows["disk_mb"], rows[metric] / whole, markersize=4, **looks[policy]
            )
        if len(bounds := sizes.join(replay.bounds.filter(metric=metric), on="disk", maintain_order="left")):
            legend |= _band(axes, bounds, whole)
        if replay.logged and metric in logged_ratios:
            missed = 1 - replay.logged[logged_ratios[metric]]
            (legend[_LOGGED],) = axes.plot(
                sizes["disk_mb"][[0, -1]] * pl.Series([0.9, 1.1]), [missed] * 2, "--", color=INK, lw=1
            )
        axes.set(title=heading, xlabel="disk at each site")
        _disk_axis(axes, sizes["disk_mb"].to_numpy())
        style.fit_shares(axes, "y")
        axes.grid()
    style.legend_below(chart, legend)
    return chart


def sites(replay: Replay, disk: str) -> Chart:
    """A row for each site, and a dot for each policy."""
    rows = text.busiest_first(replay, disk)
    busiest = rows.unique("server", keep="first", maintain_order=True).head(_MOST_SITES)
    chart = new_chart("Hit ratio by site", WIDE, 1.5 + 0.18 * len(busiest))
    looks = style.policy_styles(rows["policy"])
    places = np.arange(len(busiest))
    legend: Legend = {}
    for axes, (metric, total, ratio, noun) in zip(chart.subplots(1, 2, sharey=True), _PANELS, strict=True):
        for policy, look in looks.items():
            own = rows.filter(policy=policy).head(_MOST_SITES)
            (legend[policy],) = axes.plot(own[ratio], places, ls="", ms=4.5, **look)
        if busiest[f"{metric}_lower"].count():
            best = 1 - busiest[f"{metric}_lower"] / busiest[total]
            (legend["bound"],) = axes.plot(best, places, "|", color=INK, markersize=9, markeredgewidth=1.6)
        if replay.logged:
            (legend[_LOGGED],) = axes.plot(busiest[f"logged_{ratio}"], places, "o", ms=8, mfc="none", mec=INK)
        axes.set(title=f"{noun} hit", ylim=(len(busiest) - 0.4, -0.6))
        axes.set_yticks(places, [label(server) for server in busiest["server"]], fontsize=8)
        style.fit_shares(axes, "x")
        axes.grid()
    style.legend_below(chart, legend)
    return chart


def timeline(replay: Replay, disk: str) -> Chart:
    """Hit ratios of each interval, with neighbours joined until few enough are left."""
    chart = new_chart("Hit ratio over time", WIDE, 4.8)
    rows = text.at_caches(replay.timeline.filter(disk=disk))
    joined = rows["start_s"].n_unique() // _MOST_POINTS + 1
    rows = rows.with_columns(group=(pl.col("start_s").rank("dense") - 1) // joined)
    looks = style.policy_styles(rows["policy"])
    legend: Legend = {}
    for axes, (_, total, ratio, noun) in zip(chart.subplots(2, sharex=True), _PANELS, strict=True):
        points = rows.group_by("policy", "group", maintain_order=True).agg(
            pl.min("start_s"), hit=_mean(ratio, total), logged=_mean(f"logged_{ratio}", total)
        )
        for (policy,), own in points.group_by("policy", maintain_order=True):
            dots = 3 if len(own) < 40 else 0
            (legend[policy],) = axes.plot(own["start_s"], own["hit"], lw=1.1, ms=dots, **looks[policy])
        if replay.logged:
            once = points.unique("group", maintain_order=True)
            (legend[_LOGGED],) = axes.plot(once["start_s"], once["logged"], "--", color=INK, lw=1)
        axes.set(title=f"{noun} hit")
        style.fit_shares(axes, "y")
        axes.grid()
    style.time_axis(axes, replay.first_request_time)
    style.legend_below(chart, legend)
    return chart


def _mean(ratio: str, weight: str) -> pl.Expr:
    """The weighted mean of a column of ratios, where they are known."""
    return (pl.col(ratio) * pl.col(weight)).sum() / pl.col(weight).filter(pl.col(ratio).is_not_null()).sum()


def _band(axes: Axes, bounds: pl.DataFrame, whole: float) -> Legend:
    """Draw the range in which the best possible lies. With one disk size, the band is a short bar."""
    disk, lower, upper = (bounds[column].to_numpy() for column in ("disk_mb", "lower", "upper"))
    if len(disk) == 1:
        disk = disk * [0.9, 1.1]
        lower = lower.repeat(2)
        upper = upper.repeat(2)
    legend: Legend = {"proven bound": axes.plot(disk, lower / whole, color=INK, linewidth=1)[0]}
    if np.isfinite(upper).all():
        legend["best possible"] = axes.fill_between(disk, lower / whole, upper / whole, color=_BAND, lw=3)
    return legend


def _disk_axis(axes: Axes, sizes: Floats) -> None:
    style.logarithmic(axes, "x", sizes.min(), sizes.max())
    if len(sizes) == 1:
        axes.set_xlim(0, 2 * sizes[0] or 1)
    if len(sizes) <= 3 or axes.get_xscale() == "log":
        axes.set_xticks(sizes[:: len(sizes) // 8 + 1])
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(FuncFormatter(lambda mb, _: amount(max(mb, 0))))


def _best(replay: Replay, metric: str) -> text.Row:
    """The run with the least of a metric, among those with the main run's disk."""
    runs = replay.runs.filter(disk=text.main_run(replay)["disk"])
    return runs.sort(metric, maintain_order=True).row(0, named=True)


def _least_origin_traffic(replay: Replay) -> str:
    best = _best(replay, "origin_mb")
    return (
        f"{text.disk_words(replay, best['disk'])}, {best['policy']} leaves the origin "
        f"{amount(best['origin_mb'])} to send, against {amount(replay.uncached['origin_mb'])} with no cache."
    )


def _tiles(replay: Replay) -> list[Tile]:
    tiles = []
    if replay.logged:
        tiles.append(Tile("Logged hit ratio", text.ratio(replay.logged["hit_ratio"]), "of requests"))
    for name, metric in (("Best object hit ratio", "misses"), ("Least sent by the origin", "origin_mb")):
        best = _best(replay, metric)
        value = text.ratio(text.hit_ratios(replay, best)[0]) if metric == "misses" else amount(best[metric])
        remark = f"by {best['policy']} with {amount(best['disk_mb'])}"
        if (excess := best[f"{metric}_excess"]) is not None:
            remark += f", which has {percent(excess)} more {text.WORDS[metric]} than the bound"
        tiles.append(Tile(name, value, remark))
    if not replay.logged:
        first = text.ratio(replay.uncached["first_requests"] / (replay.uncached["misses"] or 1))
        tiles.append(Tile("First requests", first, "of requests can hit only if fetched ahead of demand"))
    return tiles
