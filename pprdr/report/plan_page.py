"""The report on a plan: its backtest horizon by horizon, and what it asks of each site."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.patches import Patch

from pprdr.caches.planning import plan_text as text
from pprdr.caches.planning.backtest import PINS_AND_LRU, BacktestTotals
from pprdr.caches.planning.plan_result import PinPlan
from pprdr.model.wording import amount, brief, counted, duration, percent
from pprdr.report import style
from pprdr.report.page import Page, PageTable, Plot, Section, Tile
from pprdr.report.style import INK, MUTED, WIDE, Chart, new_chart

_FILLS: dict[str, Any] = {"facecolor": "white", "hatch": "/////"}
_GROUP_WIDTH = 0.8
"""Of the bars of one horizon, as a share of the distance between two horizons."""


def plan_page(plan: PinPlan) -> Page:
    """The page of a plan. It opens with the verdict, if there is one."""
    subtitle = text.heading(plan)
    page = Page(
        title=f"Objects to pin on {plan.instance}",
        subtitle=subtitle[0].upper() + subtitle[1:],
        answer=f"{text.question(plan)} {text.verdict(plan)}" if plan.verdict else text.actions(plan),
        tiles=_tiles(plan),
        notes=[*(text.advice(plan) if plan.verdict else ()), *plan.notes],
        warnings=list(text.warnings(plan)),
    )
    if plan.verdict:
        caption = "A run with pins fetches all of them at the start, and after that only the new ones."
        plot = Plot("backtest", caption, partial(backtest, plan))
        totals = PageTable(text.backtest_words(plan), text.backtest_rows(plan), note=text.run_words(plan))
        page.sections.append(Section("Backtest", [plot], [totals]))
        page.sections.append(Section("Every tested horizon", tables=[_horizon_table(plan)], folded=True))
    page.sections.append(
        Section("Every site", tables=_site_tables(plan), text=text.actions(plan), folded=True)
    )
    return page


def backtest(plan: PinPlan) -> Chart:
    """The traffic in the backtest: a group of bars for each horizon, and a bar for each run."""
    chart = new_chart("Traffic of each run in the backtest", WIDE, 3.9)
    axes = chart.subplots()
    runs = text.shown_runs(plan)
    looks = style.policy_styles(runs)
    starts = _horizon_names(plan)
    step = _GROUP_WIDTH / len(runs)
    legend: dict[str, Any] = {}
    for number, run in enumerate(runs):
        rows = plan.backtest.filter(policy=run)
        # The colours of LRU, with and without pins, are taken by the bars beside it.
        colour = MUTED if run.startswith("lru hash") else looks[run]["color"]
        places = np.arange(len(rows)) + step * (number + 0.5) - _GROUP_WIDTH / 2
        misses = (rows["traffic_mb_ms"] - rows["fill_mb_ms"]) / 1e3
        legend[run] = axes.bar(places, misses, 0.9 * step, color=colour, edgecolor=colour)
        if rows["fill_mb_ms"].sum():
            axes.bar(places, rows["fill_mb_ms"] / 1e3, 0.9 * step, bottom=misses, edgecolor=colour, **_FILLS)
    axes.set_xticks(range(len(starts)), starts.values())
    axes.set_xlabel(f"start of each {duration(plan.horizon_s)}" + (" (UTC)" if plan.history_from else ""))
    axes.set(title="GB·ms: misses are solid, and fills hatched", ylim=(0, 1.04 * axes.dataLim.y1 or 1))
    style.amounts(axes.yaxis)
    axes.grid(axis="y")
    style.legend_below(chart, legend | {"fills": Patch(edgecolor=INK, **_FILLS)})
    return chart


def _tiles(plan: PinPlan) -> list[Tile]:
    pinned, _, filled = text.totals(plan)
    tiles = [
        Tile("Pinned", amount(pinned), f"in {counted(len(plan.pins), 'replica')}"),
        Tile("To fetch", amount(filled), f"for {counted(len(plan.fills), 'new pin')}"),
        Tile(
            "Proven gap", percent(plan.gap), "of the forecast traffic is the most that other pins could save"
        ),
    ]
    if plan.verdict:
        base = text.base_run(plan)
        if (change := BacktestTotals.of(plan.backtest).change(PINS_AND_LRU, base)) is not None:
            tiles.insert(
                0, Tile("Traffic with the plan", f"{change:+.1%}", f"against {text.scheme_words(base)}")
            )
    return tiles


def _horizon_names(plan: PinPlan) -> dict[float, str]:
    """The date of each tested horizon by its `start_s`, or without dates its time into the history."""
    starts = plan.backtest["start_s"].unique().sort()
    return {
        start: style.moment(plan.history_from, start) or f"after {duration(start, 3)}" for start in starts
    }


def _horizon_table(plan: PinPlan) -> PageTable:
    shown = pl.concat(plan.backtest.filter(policy=run) for run in text.shown_runs(plan))
    cells = shown.sort("start_s", maintain_order=True).select(
        "start_s",
        "policy",
        pl.col("missed_mb", "fill_mb", "origin_mb") / 1e3,
        (pl.col("traffic_mb_ms") - pl.col("fill_mb_ms")) / 1e3,
        pl.col("fill_mb_ms") / 1e3,
    )
    names = _horizon_names(plan)
    header = ["start", "run", "missed GB", "fills GB", "origin GB", "misses GB·ms", "fills GB·ms"]
    body = [[names[start], run, *map(brief, figures)] for start, run, *figures in cells.rows()]
    return PageTable("Misses and fills of each run in each tested horizon", [header, *body], 2)


def _site_tables(plan: PinPlan) -> list[PageTable]:
    disks = plan.disks.sort("pinned_mb", descending=True, maintain_order=True)
    sizes = disks.select("server", "room_mb", "pinned_mb", "fill_mb").rows()
    body = [[server, *map(amount, figures)] for server, *figures in sizes]
    tables = [PageTable("What each site pins and fetches", [["site", "may pin", "pins", "fetches"], *body])]
    if len(plan.loads):
        note = (
            "In all means to clients and to other sites. The busiest hour leaves out fills, which can wait. "
            f"The figures with no plan are for {text.scheme_words(text.base_run(plan))}."
        )
        tables.append(PageTable("GB that each site sent in the backtest", text.load_rows(plan), note=note))
    return tables
