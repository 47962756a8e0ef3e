"""A plan in an operator's words, for the terminal, the notebook and the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import polars as pl

from pprdr.caches.options import PLANNED
from pprdr.caches.planning.backtest import (
    LEAST_SAVING,
    MOST_HORIZONS,
    PINS_AND_LRU,
    WITHOUT_PINS,
    BacktestTotals,
)
from pprdr.caches.planning.history import date_words
from pprdr.caches.replay_text import TRAFFIC_WORDS, ratio, source_words
from pprdr.model.text_table import TextTable
from pprdr.model.wording import amount, brief, counted, duration, percent

if TYPE_CHECKING:
    from pprdr.caches.planning.plan_result import PinPlan

_SITES_SHOWN = 3
_UNSTABLE_SHARE = 0.1
"""A catalogue counts as unstable if this share of a horizon's bytes is for objects that are new in it."""
_FEW_REQUESTS = 10_000
"""A verdict on fewer is said to be weak."""


def text_tables(plan: PinPlan) -> Iterator[TextTable]:
    """The verdict, what to do, the evidence, and what to bear in mind."""
    yield TextTable(f"{plan.instance}: {heading(plan)}", [], [])
    if plan.verdict:
        yield TextTable(f"{question(plan)} {verdict(plan)}", [], list(advice(plan)))
    yield TextTable(actions(plan), [], [forecast_words(plan)])
    if plan.verdict:
        yield TextTable(backtest_words(plan), backtest_rows(plan), [run_words(plan)])
    if plan.verdict == "yes" and len(plan.loads):
        title = "GB sent in the backtest, by the sites that sent most to other sites"
        yield TextTable(title, load_rows(plan)[: 1 + _SITES_SHOWN], [])
    if closing := [*warnings(plan), *plan.notes]:
        yield TextTable(closing[0], [], closing[1:])


def heading(plan: PinPlan) -> str:
    """Which dates the plan is for and from, and where misses go."""
    horizon = duration(plan.horizon_s)
    if plan.history_from and plan.history_until:
        dates = (
            f"a plan for the {horizon} after {date_words(plan.history_until)} UTC, from the requests since "
            f"{date_words(plan.history_from)}."
        )
    else:
        dates = f"a plan for the {horizon} after the last request."
    return f"{dates} Misses come {source_words(plan.fetch, sorted(set(plan.shields.values())))}."


def totals(plan: PinPlan) -> tuple[float, ...]:
    """The MB that are pinned, that may be pinned, and that are fetched."""
    return plan.disks.select("pinned_mb", "room_mb", "fill_mb").sum().row(0)


def actions(plan: PinPlan) -> str:
    """How much there is to pin, fetch and drop."""
    pinned, room, filled = totals(plan)
    objects = counted(plan.pins["content"].n_unique(), "object")
    sites = counted(plan.pins["server"].n_unique(), "site")
    return (
        f"Pin {counted(len(plan.pins), 'replica')} of {objects} at {sites}. "
        f"They take {amount(pinned)} of the {amount(room)} that --share allows. "
        f"Fetch {counted(len(plan.fills), 'new pin')} ({amount(filled)}), and drop "
        f"{counted(len(plan.drops), 'old pin')}."
    )


def forecast_words(plan: PinPlan) -> str:
    """The proven gap. It holds for the forecast, and says nothing of how good the forecast is."""
    if not plan.cost_without_pins:
        return "The forecast expects no traffic that a pin could save."
    return f"It is proven that other pins could save at most {percent(plan.gap)} of the forecast traffic."


def base_run(plan: PinPlan) -> str:
    """The run against which the others are set: the best stock scheme, if the backtest has any."""
    return plan.best_stock_scheme or BacktestTotals.of(plan.backtest).best_plain


def shown_runs(plan: PinPlan) -> list[str]:
    """The plan as it would be deployed, the stock schemes, and what other caches would do."""
    sums = BacktestTotals.of(plan.backtest)
    runs = [PINS_AND_LRU, *sums.stock_schemes]
    if plan.fetch == "nearest":
        runs.append("lru")
    if sums.best_plain != "lru" or not sums.stock_schemes:
        runs.append(sums.best_plain)
    return [run for run in dict.fromkeys([*runs, PLANNED, WITHOUT_PINS]) if run in sums.by_run]


def question(plan: PinPlan) -> str:
    """What the verdict answers."""
    rival = "the best that unmodified cache servers can do without one"
    if plan.best_stock_scheme is None:
        rival = "the best plain policy"
    return f"Does the plan cut traffic by at least {percent(LEAST_SAVING)}, against {rival}?"


def verdict(plan: PinPlan) -> str:
    """Yes or no, by how much, and on how many requests."""
    sums = BacktestTotals.of(plan.backtest)
    base = base_run(plan)
    requests = counted(tested_requests(plan), "request")
    answer = (
        f"{str(plan.verdict).capitalize()}. On the last {requests}, the plan had "
        f"{_against(sums, base)} {scheme_words(base)}."
    )
    if plan.fetch == "nearest" and base != "lru":
        answer += f" It had {_against(sums, 'lru')} LRU caches that also fetch from the nearest copy."
    return answer


def _against(sums: BacktestTotals, base: str) -> str:
    change = sums.change(PINS_AND_LRU, base)
    if not change:
        return "no less traffic than"
    return f"{abs(change):.1%} {'less' if change < 0 else 'more'} traffic than"


def tested_requests(plan: PinPlan) -> int:
    """How many requests the verdict rests on."""
    return int(plan.backtest.filter(policy=PINS_AND_LRU)["requests"].sum())


def scheme_words(run: str) -> str:
    """A stock scheme such as `lru hash 8`, in words."""
    policy, _, fetch = run.replace("lru", "LRU").partition(" ")
    if fetch.startswith("hash"):
        regions = counted(int(fetch.split()[1]), "region")
        return f"{policy} caches that share objects by a hash, in {regions}"
    sources = {"origin": "from the origin", "shields": "through the shields"}
    return f"{policy} caches that fetch {sources[fetch]}" if fetch in sources else policy


def advice(plan: PinPlan) -> Iterator[str]:
    """How far the verdict can be trusted, and after a no, what to try."""
    if plan.best_stock_scheme is None:
        yield "This backtest took the fill of a cached object as free. Plan again for one that pays for it."
        return
    if plan.fetch == "nearest":
        yield "No unmodified server can find the nearest copy. For a plan to deploy, use --fetch routes."
    if plan.backtest["start_s"].n_unique() < MOST_HORIZONS or tested_requests(plan) < _FEW_REQUESTS:
        yield (
            f"That is weak evidence. A full backtest needs {duration(2 * MOST_HORIZONS * plan.horizon_s)} of "
            f"history, with {_FEW_REQUESTS:,} requests or more in its later half."
        )
    if plan.verdict == "yes":
        return
    sums = BacktestTotals.of(plan.backtest)
    fill_traffic = float(plan.backtest.filter(policy=PINS_AND_LRU)["fill_mb_ms"].sum())
    if plan.fetch == "origin":
        yield "Try --fetch routes, with which a pin also serves the sites near it."
    if (plan.unseen_share or 0.0) >= _UNSTABLE_SHARE:
        yield (
            f"Pins need a stable catalogue, but {percent(plan.unseen_share)} of the requested bytes were for "
            "objects that nobody had asked for when the plan was made. Try a shorter --horizon, or a smaller "
            "--share."
        )
    elif sums.by_run[PINS_AND_LRU] - fill_traffic < (1 - LEAST_SAVING) * sums.by_run[plan.best_stock_scheme]:
        yield "Fetching the pins cost the traffic that they saved. Try a --fill-limit, or a smaller --share."
    else:
        yield "Try a smaller --share, which leaves LRU more room for what the forecast misses."
    if (gain := -(sums.change(plan.best_stock_scheme, "lru origin") or 0.0)) >= LEAST_SAVING:
        best = scheme_words(plan.best_stock_scheme)
        yield f"With no plan, {best} had {gain:.1%} less traffic than {scheme_words('lru origin')}."


def backtest_words(plan: PinPlan) -> str:
    """What was tested."""
    span = duration(plan.backtest["start_s"].n_unique() * plan.horizon_s)
    return f"Backtest: the last {span} replayed with and without a plan"


def backtest_rows(plan: PinPlan) -> list[list[str]]:
    """A row for each run that is shown."""
    traffic = BacktestTotals.of(plan.backtest)
    base = base_run(plan)
    rows = [["run", "byte hits", "origin GB", "fills GB", "traffic GB·ms", f"against {base}"]]
    for run in shown_runs(plan):
        sums = plan.backtest.filter(policy=run).select(pl.col(pl.Float64).sum()).row(0, named=True)
        hits = 1 - sums["missed_mb"] / sums["requested_mb"] if sums["requested_mb"] else None
        amounts = [brief(sums[metric] / 1e3) for metric in ("origin_mb", "fill_mb", "traffic_mb_ms")]
        change = None if run == base else traffic.change(run, base)
        rows.append([run, ratio(hits), *amounts, "-" if change is None else f"{change:+.1%}"])
    return rows


def run_words(plan: PinPlan) -> str:
    """What the rows and columns of the backtest mean, and which runs need a cache that no server has."""
    sentences = [
        f"{PINS_AND_LRU} is the plan: its pins, and LRU in the rest of each disk.",
        "It starts with no pins, and a fill is the fetch of a new one.",
        TRAFFIC_WORDS,
        "It includes the fills, and is what the last column compares.",
    ]
    stock = (PINS_AND_LRU, "lru", *BacktestTotals.of(plan.backtest).stock_schemes)
    if others := [run for run in shown_runs(plan) if run not in stock]:
        sentences.append(f"The verdict leaves out what unmodified servers cannot run: {', '.join(others)}.")
    if WITHOUT_PINS in others:
        sentences.append(f"{WITHOUT_PINS} keeps what saves most traffic, and {PLANNED} adds the pins to it.")
    return " ".join(sentences)


def load_rows(plan: PinPlan) -> list[list[str]]:
    """The GB that each site sent in the backtest, with pins and without. Most to others comes first."""
    base = plan.loads.filter(policy=plan.best_stock_scheme)
    loads = plan.loads.filter(policy=PINS_AND_LRU).join(base, "server", suffix="_base", maintain_order="left")
    loads = loads.sort(pl.col("server").is_in(plan.origins), -pl.col("sent_mb"), maintain_order=True)
    columns = {
        "to other sites": "sent_mb",
        "in all": "outgoing_mb",
        "in all, with no plan": "outgoing_mb_base",
        "busiest hour": "busiest_hour_mb",
        "busiest hour, with no plan": "busiest_hour_mb_base",
    }
    rows = [["site", *columns]]
    for site in loads.to_dicts():
        rows.append([site["server"], *(brief(site[column] / 1e3) for column in columns.values())])
    return rows


def warnings(plan: PinPlan) -> Iterator[str]:
    """The limits that the plan cannot keep."""
    yield from shortfall(plan)
    excess = pl.col("peak_mb") - pl.max_horizontal("room_mb", "held_mb")
    over = plan.disks.with_columns(excess=excess).filter(pl.col("excess") > 1e-9 * pl.col("room_mb"))
    if len(over):
        worst = over.sort(pl.col("peak_mb") / pl.col("disk_mb")).row(-1, named=True)
        yield (
            f"While objects move between sites, the pins exceed --share at {counted(len(over), 'site')}. The "
            f"fullest is {worst['server']}, by {amount(worst['excess'])}: its pins then take "
            f"{percent(worst['peak_mb'] / worst['disk_mb'])} of its disk."
        )


def shortfall(plan: PinPlan) -> Iterator[str]:
    """Which limits keep `--min-replicas` from being met, and by how much."""
    if plan.unmet.is_empty():
        return
    pinned, room, filled = totals(plan)
    limits = [f"--share {percent(plan.share)} leaves {amount(max(room - pinned, 0))} free in all"]
    if (most := plan.fill_limit_mb) is not None:
        unused = most * (plan.disks["room_mb"] > 0).to_numpy().sum() - filled
        limits.append(f"--fill-limit {amount(most)} leaves {amount(max(unused, 0))} to fetch")
    if plan.min_replicas > len(plan.disks):
        limits.append(f"there are only {counted(len(plan.disks), 'server')}")
    missing, missing_mb = plan.unmet.select("missing", "missing_mb").sum().row(0)
    yield (
        f"--min-replicas {plan.min_replicas} is not met for {counted(len(plan.unmet), 'object')}, listed in "
        f"the table unmet. They lack {counted(missing, 'replica')} of "
        f"{amount(missing_mb)} in all, where {', and '.join(limits)}."
    )
