"""Make a plan from a history, and backtest it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pprdr.caches import options, params
from pprdr.caches.caveats import caveats, expiry_notes, import_record
from pprdr.caches.options import Several
from pprdr.caches.planning import backtest as backtesting
from pprdr.caches.planning.forecast import Forecast
from pprdr.caches.planning.history import date_of, date_words, is_masked, main_host, without_strays
from pprdr.caches.planning.holding import read_holding
from pprdr.caches.planning.plan_result import PinPlan
from pprdr.caches.planning.tables import keys_of, plan_tables
from pprdr.caches.replay import trace_of
from pprdr.caches.simulation import CacheNetwork
from pprdr.caches.study import Tell
from pprdr.caches.trace import Trace
from pprdr.formats.tables import Reading
from pprdr.model.arrays import Bools
from pprdr.model.errors import InputError, OptionError, choose
from pprdr.model.instance import Instance, require_instance
from pprdr.model.units import parse_disk
from pprdr.model.wording import amount, counted, duration, percent


def plan(
    instance: Instance,
    holding: Any = None,
    *,
    horizon: str | float = "1d",
    share: str | float = "80%",
    fill_limit: str | float | None = None,
    min_replicas: int = 1,
    fetch: str = "nearest",
    shields: Several = (),
    disk: str | float | None = None,
    backtest: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Tell | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> PinPlan:
    """Choose the objects that each server should pin after the last request, and where its misses should go.

    To pin an object is to keep it for the whole `horizon`. The terms are explained in docs/plan.md.

    Args:
        instance: The history of requests, and the network.
        holding: What the servers have pinned now. Give the last plan, its folder, a table with the columns
            `server` and `content`, or that table's file. By default nothing is pinned yet.
        horizon: How long the plan is for: `"1d"`, `"6h"` or a number of seconds.
        share: The largest share of each disk that pins may take: `"80%"` or 0.8. The rest of the disk stays
            an ordinary cache.
        fill_limit: The most that each server may fetch for its new pins: `"50GB"` or a number of MB. By
            default there is no limit.
        min_replicas: The number of servers that should hold each object of the history. The origin counts
            as one of them, so 2 asks for one pin of every object.
        fetch: Where a miss is sent. `"routes"` sends it to the nearest site that pins the object, and
            `"origin"` to the object's origin. `"nearest"` sends it to the nearest site that has a copy,
            which no unmodified server can do. For a plan to deploy, give `"routes"`, as `pprdr plan` does.
        shields: The servers that act as shields. A miss goes through the nearest of them on its way to the
            origin, unless a route sends it to a pin.
        disk: The disk size to assume at every site but the origins, such as `"50GB"` or a number of MB.
            `"5%"` is a share of all the objects' bytes. The default is the instance's own disks.
        backtest: Whether to test the planner on the end of the history. That takes most of the time.
        seed: The seed of the solver's random choices.
        threads: The number of threads to use. The default is one for each core.
        progress: A function that is called from time to time with the name of the current step, and the
            share of that step that is done, from 0 to 1.
        encoding: The text encoding of the file given as `holding`, such as `"cp1251"`. A Unicode file needs
            none.
        delimiter: The delimiter between the cells of the file given as `holding`. By default it is detected.

    Returns:
        The pins, routes, fills and drops, with their proven gap and the verdict of the backtest. The plan
        always obeys `share` and `fill_limit`. If those limits leave objects with fewer than `min_replicas`
        holders, its table `unmet` lists them.

    Raises:
        OptionError: An option cannot be read, or is out of range.
        InputError: The instance has no requests, or the holding is faulty. It is also raised if a long time
            without requests, as from a wrong clock, would make the plan drop most of the holding.

    Example:
        >>> history = pprdr.generate("A", servers=4)
        >>> options = {"fetch": "routes", "horizon": "5min", "backtest": False}
        >>> today = pprdr.plan(history, **options)
        >>> len(pprdr.plan(history, today, **options).fills) < len(today.fills)
        True
    """
    require_instance(instance)
    choose("fetch", fetch, ("routes", "origin", "nearest"))
    if shields and fetch == "nearest":
        raise OptionError("--shield needs --fetch routes or origin, and not nearest.")
    planner = options.chosen_planner(horizon, share, seed, threads, fill_limit, min_replicas)
    size = None if disk is None else parse_disk(disk, "--disk")
    tell = progress or (lambda *_: None)
    held, notes = read_holding(holding, instance, Reading(encoding=encoding, delimiter=delimiter))
    tell("planning", 0.0)
    history, clock_notes = without_strays(instance, planner.horizon_s)
    trace = trace_of(history, seed)
    rooms = trace.rooms(size)
    starts = backtesting.interval_starts(trace, planner.horizon_s)
    network = CacheNetwork(trace, options.chosen_fetch(fetch, shields, None, trace), starts)
    masked = is_masked(instance, trace.contents).to_numpy()
    forecast = Forecast(network, planner.horizon_s, masked)
    forecast.observe(len(trace.seconds), trace.seconds[-1])
    decision = planner.decide(forecast, rooms, np.unique(keys_of(held, trace)))
    tables = plan_tables(forecast, decision, held, trace.disks_mb(size), planner.min_replicas)

    notes += clock_notes
    notes += _silence_notes(instance, trace, planner.horizon_s, len(tables["drops"]), len(held))
    notes += _id_notes(instance, trace, masked, tables["drops"])
    if holding is not None:
        notes += _disk_notes(instance, trace, disk)
    notes += caveats(instance, trace, resized=size is not None)
    notes += expiry_notes(trace)
    made = PinPlan(
        instance=instance.name,
        fingerprint=instance.fingerprint,
        history_from=date_of(instance, trace.seconds[0]),
        history_until=date_of(instance, trace.seconds[-1]),
        horizon_s=planner.horizon_s,
        fetch=fetch,
        shields=_shields(network, forecast.stage),
        origins=tuple(trace.servers.filter(trace.is_origin)),
        host=main_host(instance),
        ignore_query=bool(import_record(instance).get("ignore_query")),
        share=planner.share,
        fill_limit_mb=planner.fill_limit_mb,
        min_replicas=planner.min_replicas,
        cost=decision.cost,
        bound=decision.bound,
        cost_without_pins=decision.cost_without_pins,
        **tables,  # type: ignore[arg-type]
        notes=tuple(notes),
    )
    if not backtest:
        return made
    if len(starts) == 1:
        return replace(made, notes=(_too_short(np.ptp(trace.seconds), planner.horizon_s), *made.notes))
    try:
        server = str(import_record(instance).get("server"))
        return replace(made, **backtesting.backtest(network, rooms, planner, masked, server, tell)._asdict())
    except KeyboardInterrupt:
        return replace(made, notes=("The backtest was interrupted.", *made.notes), interrupted=True)


def _shields(network: CacheNetwork, stage: int) -> dict[str, str]:
    """The shield of each server that has one."""
    trace = network.trace
    regions = network.relays.region[trace.stage_epoch[stage]]
    return {
        server: trace.servers[network.fetch.shields[region - 1]]
        for server, region in zip(trace.servers, regions, strict=True)
        if region > 0
    }


def _too_short(span_s: float, horizon_s: float) -> str:
    """The note for a history that is too short for a backtest."""
    least_s = backtesting.LEAST_HISTORY * horizon_s
    full_s = backtesting.MOST_HORIZONS * least_s
    return (
        f"No verdict: the history spans {duration(span_s)}, too little to show whether the pins pay. A "
        f"backtest needs at least {duration(least_s)}, and {duration(full_s)} for a full one. Import more, "
        "or shorten --horizon."
    )


def _silence_notes(instance: Instance, trace: Trace, horizon_s: float, drops: int, held: int) -> list[str]:
    """A note if a silence makes the forecast forget most requests, as one server's wrong clock would.

    Raises:
        InputError: The plan would also drop most of what is held.
    """
    silences = np.diff(trace.seconds)
    long = np.flatnonzero(silences > params.FORECAST_MEMORY * horizon_s)
    if not len(long) or long[-1] < len(silences) / 2:
        return []
    last = int(long[-1])
    date = date_of(instance, trace.seconds[last])
    since = f" after {date_words(date)} UTC" if date else ""
    finding = (
        f"The history has no request for {duration(silences[last], 3)}{since}, so the forecast rests on the "
        f"{counted(len(silences) - last, 'request')} that follow. If a clock is wrong, import with --until."
    )
    if drops > held / 2:
        raise InputError(
            f"the plan would drop {drops:,} of {counted(held, 'pin')}. {finding} If the silence is real, "
            "import with --since."
        )
    return [finding]


def _id_notes(instance: Instance, trace: Trace, masked: Bools, drops: pl.DataFrame) -> Iterator[str]:
    """Notes on the objects that cannot be pinned under their ids, and on those that are no longer known."""
    if masked.any():
        asked = np.bincount(trace.content, minlength=len(masked)) * trace.size
        if import_record(instance).get("exact_ids"):
            advice = "They held a password or a character that an id cannot hold."
        else:
            advice = "Import with --exact-ids to keep ids whole, or --ignore-query if queries do not matter."
        objects = counted(int(masked.sum()), "object")
        example = trace.contents.filter(masked)[0][:80]
        yield (
            f"The importer masked the ids of {objects}, such as {example!r}, which make "
            f"{percent(asked[masked].sum() / asked.sum())} of the requested bytes. None is pinned, since "
            f"such an id may mean another object tomorrow. {advice}"
        )
    if unknown := drops["note"].count():
        yield f"The drops include {counted(unknown, 'replica')} of objects that are not in the history."


def _disk_notes(instance: Instance, trace: Trace, disk: str | float | None) -> Iterator[str]:
    """A note if the disks are a share of the catalogue, since each night's import then has other disks."""
    given = str(import_record(instance).get("disk") if disk is None else disk).strip()
    if given.endswith("%") and not trace.is_origin.all():
        size = parse_disk(given, "--disk").mb(int(trace.size.sum()) * trace.unit_mb)
        yield (
            f"--disk {given} is a share of this history's catalogue, so it changes with each import. "
            f"Today it is {amount(size)}. Give a nightly job the disks' real size, such as --disk "
            f"{amount(size).replace(' ', '')}."
        )
