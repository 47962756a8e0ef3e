"""How far a replay can be trusted: its model beside the log, and its bounds beside the logged cache."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from pprdr.caches.logged import ServerModel, disagreements, logged_sums, longest_idle_s
from pprdr.caches.replay_result import summed
from pprdr.caches.replay_text import LARGEST_ERROR, LEAST_AGREEMENT, beaten_disks
from pprdr.caches.simulation import CacheNetwork
from pprdr.eviction.state import Records
from pprdr.model.wording import amount, duration


def judge_model(
    network: CacheNetwork, model: ServerModel, disk_mb: float, unlimited: Records
) -> dict[str, Any]:
    """The `model` of a `Replay`. `unlimited` is the tally of the same model with unlimited disks."""
    requests = logged_sums(network, None)["requests"].item()
    agreement = 1 - disagreements(model.tally) / requests
    error = _surplus_hits(model.tally) / requests
    trusted = agreement >= LEAST_AGREEMENT and abs(error) <= LARGEST_ERROR
    inactive_s = model.policy.storage.inactive_s
    metrics = summed(network, model.tally, None).select("misses", "missed_mb", "origin_mb").row(0, named=True)
    return {
        "policy": model.name,
        "disk_mb": disk_mb,
        "inactive_s": inactive_s if math.isfinite(inactive_s) else None,
        **metrics,
        "agreement": agreement,
        "hit_ratio_error": error,
        "error_with_unlimited_disk": _surplus_hits(unlimited) / requests,
        "trusted": trusted,
        "likely_cause": None if trusted else _likely_cause(network, model, disk_mb, unlimited),
    }


def _surplus_hits(tally: Records) -> float:
    """How many more hits a run has than the log, among the requests that have a status."""
    return float(tally["false_hits"].sum() - tally["false_misses"].sum())


def _likely_cause(network: CacheNetwork, model: ServerModel, disk_mb: float, unlimited: Records) -> str:
    """Why a model and the log disagree, as a sentence with what to try."""
    logged = logged_sums(network, None).row(0, named=True)
    false_hits = model.tally["false_hits"].sum()
    false_misses = model.tally["false_misses"].sum()
    size = amount(disk_mb)
    if false_misses > 2 * false_hits:
        beyond_any_disk = unlimited["false_misses"].sum() / false_misses
        causes = []
        if beyond_any_disk < 0.75:
            causes.append(f"The real disk is probably larger than {size}: import again with its true --disk.")
        if beyond_any_disk > 0.25:
            causes.append(
                "The log has hits that no disk explains. Copies probably stay fresh for longer than the TTLs "
                "say (--ttl), or the cache also saw requests that the log lacks."
            )
        return " ".join(causes)
    if false_hits > 2 * false_misses:
        stale = logged["expired"] + logged["revalidated"]
        if stale - model.tally["expired_misses"].sum() > false_hits / 2:
            return (
                "Copies probably expire sooner than the TTLs say. Import again with the true ones as --ttl."
            )
        return (
            f"The real disk is probably smaller than {size} (--disk of the import). Or else the log mixes "
            "several caches, or the cache tells requests apart by more than the URL, as with Vary or cookies."
        )
    return (
        "The cache probably evicts in a way that no model has, or TTLs vary within a folder, or the log's "
        "times are out of order."
    )


def inactive_notes(network: CacheNetwork, model: Mapping[str, Any], largest_mb: float) -> Iterator[str]:
    """A note if nginx's unknown `inactive` may spoil what a larger disk promises."""
    if model["policy"] != "nginx" or model["inactive_s"] is not None or largest_mb <= model["disk_mb"]:
        return
    yield (
        "nginx also drops objects that stay idle for longer than its setting inactive. The log shows only "
        f"that this setting is at least {duration(longest_idle_s(network.trace), 2)}. Give yours as "
        "--inactive, or the gain from a larger disk may be overstated."
    )


def bound_notes(
    runs: pl.DataFrame,
    sites: pl.DataFrame,
    logged: Mapping[str, Any],
    model: Mapping[str, Any],
    *,
    other_ttls: bool,
) -> Iterator[str]:
    """A note for the bounds that the logged cache beats. `other_ttls` says that `--ttl` was given."""
    beaten = runs.filter(pl.col("disk").is_in(beaten_disks(runs, sites, logged)))
    if beaten.is_empty():
        return
    size = amount(max(beaten["disk_mb"]))
    fact = f"The logged cache beats the bound for disks of {size}, which therefore does not hold for it."
    if other_ttls:
        yield f"{fact} That bound is for the TTLs of --ttl."
    elif model["error_with_unlimited_disk"] < -LARGEST_ERROR:
        yield (
            f"{fact} Even a larger disk would not explain all its hits: its copies stay fresh for longer "
            "than the TTLs say, or requests that the log lacks filled it."
        )
    else:
        yield (
            f"{fact} This proves that its disk is larger than {size}, unless its copies stay fresh for "
            "longer than the TTLs say, or requests that the log lacks filled it."
        )
