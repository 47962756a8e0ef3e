"""Notes on what makes a replay's or a plan's figures differ from those of the user's own caches."""

from collections.abc import Iterator, Mapping

import numpy as np

from pprdr.caches.logged import has_statuses
from pprdr.caches.trace import Trace
from pprdr.importers.account import Skip
from pprdr.model.arrays import Ints
from pprdr.model.instance import Instance
from pprdr.model.wording import amount, counted, listed


def import_record(instance: Instance) -> Mapping[str, object]:
    """What the import recorded, or nothing if the instance was not imported."""
    record = instance.provenance.get("import")
    return record if isinstance(record, dict) else {}


def caveats(instance: Instance, trace: Trace, *, resized: bool) -> Iterator[str]:
    """The notes that hold for any run of this trace. `resized` says that `--disk` was given."""
    record = import_record(instance)
    if "arrival_s" not in instance.requests:
        advice = (
            " Import the log again to keep its own order, which matters much to a cache." if record else ""
        )
        yield f"The requests have no arrival_s, so each period's come in a random order (--seed).{advice}"
    account = record.get("account")
    if isinstance(account, dict) and Skip.UNPOPULAR in account.get("skipped", {}):
        yield "The import kept only the most requested objects (--top), so hit ratios are too high."
    warnings = record.get("cache_warnings", record.get("warnings"))
    if isinstance(warnings, list):
        yield from (f"The import warned: {warning}" for warning in warnings)
    if resized and trace.is_origin.all():
        yield "--disk has no effect: every server is an origin, and an origin keeps its own disk."


def expiry_notes(trace: Trace) -> Iterator[str]:
    """A note if no cache statuses show what expires."""
    if has_statuses(trace):
        return
    if np.isinf(trace.ttl_s).all():
        yield (
            "The requests have no cache statuses and no TTLs, so expiry is unknown and these figures are "
            "optimistic: a real cache also misses what has expired or may not be stored. Log the cache "
            "status, or give --ttl."
        )
    else:
        yield (
            "The requests have no cache statuses, so nothing checks these figures. Any expiry beyond the "
            "given TTLs is unknown, and would make them optimistic."
        )


def warm_notes(trace: Trace, rooms: Mapping[str, Ints]) -> Iterator[str]:
    """A note on a warm start, given the rooms of each disk size by the words for it."""
    warm = trace.lookups.select(trace.warm.rows)
    if not len(warm.server):
        return
    size = np.bincount(warm.server, trace.size[warm.content], len(trace.servers))
    note = (
        f"The log starts warm: {counted(len(warm.server), 'object')} ({amount(size.sum() * trace.unit_mb)}) "
        "were already cached at their first request. The replayed caches and the bounds start with them."
    )
    if too_small := [words for words, room in rooms.items() if (size > room[0]).any()]:
        note += (
            f" They show that the logged disk is larger than {listed(too_small)}. A cache of that size "
            "starts with those that fit."
        )
    yield note
