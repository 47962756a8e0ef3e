"""`replay`: its options, and the result that it makes of a study's runs and bounds."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from pprdr.caches import options, verdict
from pprdr.caches.caveats import caveats, expiry_notes, import_record, warm_notes
from pprdr.caches.logged import has_statuses, logged_sums
from pprdr.caches.options import PLANNED, Several
from pprdr.caches.replay_result import Replay
from pprdr.caches.replay_text import distrust
from pprdr.caches.simulation import CacheNetwork
from pprdr.caches.study import Study, Tell
from pprdr.caches.trace import Trace, to_trace
from pprdr.eviction.names import POLICIES
from pprdr.importers.options import ImportOptions
from pprdr.importers.timeline import default_period
from pprdr.model.arrays import Floats
from pprdr.model.errors import InputError, OptionError, choose
from pprdr.model.instance import Instance, require_instance
from pprdr.model.ttl_rules import TtlOption, parse_ttl_rules
from pprdr.model.units import Disk
from pprdr.model.wording import amount, duration

_MOST_PLANS = 2000


def replay(
    instance: Instance,
    policies: Several | None = None,
    *,
    fetch: str = "origin",
    shields: Several = (),
    regions: int | None = None,
    disks: Several | float | Iterable[float] | None = None,
    ttl: TtlOption | None = None,
    skip: str | float | None = None,
    inactive: str | float | None = None,
    horizon: str | float = "1d",
    share: str | float = "80%",
    bounds: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Tell | None = None,
) -> Replay:
    """Replay an instance's requests one by one through caches, and compare the result with the log.

    Args:
        instance: The requests and the network. Rates and bandwidth play no part.
        policies: The eviction policies to run, of those that docs/replay.md lists. The default is `lru`,
            `fifo`, `lfu`, `gdsf`, `s3fifo`, `sieve` and `second-hit`. If the log has cache statuses, the
            default also has the model of the server that agrees best with them. A name such as `pins+lru`
            pins objects by a new plan in each `horizon`, and runs that policy in the rest of the disk.
        fetch: Where a miss is sent. `"origin"` sends it to the object's origin, and `"nearest"` to the
            nearest site that has a fresh copy. `"hash"` sends it to the site of its region that a hash of the
            object picks. `"routes"` sends it to the nearest site that pins the object.
        shields: The servers that act as shields. A miss goes through the nearest of them on its way to the
            origin, unless `fetch="routes"` sends it to a pin.
        regions: The number of regions into which `fetch="hash"` groups the sites. The default is the square
            root of the number of sites.
        disks: The disk sizes to try at every site but the origins, such as `"50GB"` or a number of MB.
            `"1%"` is a share of all the objects' bytes. The default is the instance's own disks.
        ttl: Rules that override the instance's TTLs, such as `"*.json=5min"` or a list of such rules.
            With `"none"`, everything is stored and nothing expires.
        skip: The first part of the log, which only warms the caches and is not counted. Give a share of the
            requests such as `"10%"`, or a duration such as `"6h"`.
        inactive: The time after which the policy `nginx` drops an object that nobody asks for, such as
            `"1d"`. By default it is learnt from the log, if the log shows it.
        horizon: How often a policy with pins makes a new plan: `"1d"`, `"6h"` or a number of seconds.
        share: The largest share of each disk that a plan may fill with pins: `"80%"` or 0.8.
        bounds: Whether to prove bounds that no cache can beat. They take most of the time.
        seed: The seed of the planner. If the instance has no `arrival_s`, it also sets the random order of
            each period's requests.
        threads: The number of threads to use. The default is one for each core.
        progress: A function that is called from time to time with the name of the current step, and the
            share of that step that is done, from 0 to 1.

    Returns:
        The runs and their bounds. After Ctrl-C, it holds only those that were finished.

    Raises:
        OptionError: A policy or a shield is not known, or an option cannot be read.
        InputError: The instance has no requests.

    Example:
        >>> instance = pprdr.generate("A", servers=10)
        >>> pprdr.replay(instance, "lru", disks=["10%", "50%"]).runs.select("policy", "disk").rows()
        [('lru', '10%'), ('lru', '50%')]
    """
    require_instance(instance)
    choose("fetch", fetch, options.FETCH_MODES)
    planner = options.chosen_planner(horizon, share, seed, threads)
    names = options.chosen_policies(policies)
    sizes = options.chosen_disks(disks)
    rules = parse_ttl_rules(ttl)
    inactive_s = options.chosen_inactive(inactive)
    pinning = [name for name in names if name not in POLICIES]
    trace = trace_of(instance, seed)
    trace = replace(trace, first_counted=options.chosen_skip(skip, trace.seconds))
    source = options.chosen_fetch(fetch, shields, regions, trace)
    if PLANNED in names and (source.shields or source.mode == "hash"):
        raise OptionError("planned cannot run with --shield or --fetch hash. Try pins+lru.")
    starts = _interval_starts(instance, trace, planner.horizon_s if pinning else None)
    as_logged = CacheNetwork(trace, source, starts)
    network = as_logged.with_trace(trace.with_ttl_rules(rules))
    study = Study(network, sizes, planner, progress or (lambda *_: None))
    study.inactive_s = math.inf if inactive_s is None else inactive_s
    logged = logged_sums(as_logged, None).row(0, named=True) if has_statuses(trace) else None
    model = None
    interrupted = False
    try:
        if logged is not None:
            named = str(import_record(instance).get("server"))
            model = study.fit(as_logged, _logged_disk(instance, sizes), named, inactive_s)
            if policies is None:
                names.insert(0, model["policy"])
        study.run(names)
        if plain := [name for name in names if name in POLICIES]:
            study.try_levers(plain, model)
            if len(sizes) > 1 and not trace.is_origin.all():
                study.match(plain)
        if bounds:
            study.prove(any_scheme=bool(pinning or source.shields) or source.mode in ("nearest", "hash"))
    except KeyboardInterrupt:
        interrupted = True

    tables = study.tables(names)
    notes = [
        *_option_notes(network, fetch, pinning),
        *caveats(instance, network.trace, resized=disks is not None),
        *expiry_notes(network.trace),
        *filter(None, [rules.unused_note(trace.contents)]),
        *warm_notes(network.trace, {amount(study.edge_mb(disk)): room for disk, room in study.rooms.items()}),
    ]
    if logged is not None and model is not None:
        notes += verdict.bound_notes(tables["runs"], tables["sites"], logged, model, other_ttls=bool(rules))
    if model is not None and inactive_s is None and "nginx" in names:
        notes += verdict.inactive_notes(as_logged, model, max(map(study.edge_mb, sizes)))
    if inactive_s is not None and not any(name.endswith("nginx") for name in names):
        notes.append("--inactive changes only the policy nginx, which was not run.")
    if model is not None and not model["trusted"]:
        notes.insert(0, distrust(model))
    if interrupted:
        notes.append("The replay was interrupted, so runs or bounds are missing.")
    return Replay(
        instance=instance.name,
        fingerprint=instance.fingerprint,
        fetch="shield" if source.shields and source.mode == "origin" else source.mode,
        shields=tuple(trace.servers[number] for number in source.shields),
        regions=source.regions if source.mode == "hash" else None,
        **tables,
        uncached=study.uncached(),
        notes=tuple(notes),
        interrupted=interrupted,
        logged=logged,
        model=model,
        ttl=tuple(rules.texts()),
        first_request_time=_first_request_time(instance, trace),
        skipped=trace.first_counted,
    )


def _logged_disk(instance: Instance, sizes: dict[str, Disk | None]) -> Disk | None:
    """The disk of the logged caches: the instance's own, unless the import was left at its default."""
    if import_record(instance).get("disk") == ImportOptions.disk:
        return next(iter(sizes.values()))
    return None


def _option_notes(network: CacheNetwork, fetch: str, pinning: list[str]) -> Iterator[str]:
    """Notes on options that had no effect."""
    if network.fetch.mode != fetch:
        yield "--fetch has no effect beside --shield: a shield fetches its misses from the origin."
    if fetch == "routes" and not pinning:
        yield "--fetch routes has no effect without pins. Add a policy such as pins+lru."
    if pinning and len(network.interval_s) == 1:
        span = duration(np.ptp(network.trace.seconds))
        yield f"The requests span {span}, less than one --horizon, so {pinning[0]} made no plan."


def _first_request_time(instance: Instance, trace: Trace) -> str | None:
    try:
        start = datetime.fromisoformat(str(import_record(instance).get("start")))
        return (start + timedelta(seconds=trace.seconds[0])).isoformat()
    except (ValueError, OverflowError):
        return None


def trace_of(instance: Instance, seed: int) -> Trace:
    """The instance's trace, which must not be empty."""
    if instance.requests.is_empty():
        raise InputError(f"the instance {instance.name!r} has no requests to replay.")
    return to_trace(instance, seed)


def _interval_starts(instance: Instance, trace: Trace, horizon_s: float | None) -> Floats:
    """When each interval of the timeline starts. If there are plans, an interval is one horizon."""
    span = np.ptp(trace.seconds)
    if horizon_s and span / horizon_s > _MOST_PLANS:
        raise OptionError(
            f"--horizon {duration(horizon_s)} would need over {_MOST_PLANS:,} plans for requests that span "
            f"{duration(span)}. Give a longer one, with its unit, such as 1d or 6h."
        )
    least = 0 if "arrival_s" in instance.requests else instance.period_seconds
    interval = horizon_s or max(default_period(span, 1), least)
    return trace.seconds[0] + interval * np.arange(span // interval + 1)
