"""Cheap proofs that an instance has no solution.

Each is sound: it fires only if no solution could pass the checker, even with all its tolerances.
An empty answer proves nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from pprdr.model.costs import DISK_TOLERANCE, RATE_TOLERANCE
from pprdr.model.instance import Instance
from pprdr.model.wording import first_of

_LISTED = 20
_DISK_SLACK = 1 + 2 * DISK_TOLERANCE
_RATE_SLACK = (1 + RATE_TOLERANCE) / (1 - RATE_TOLERANCE)
"""The checker's tolerances let a server send a little more, and let a request receive a little less."""
OPTIONAL_COMPLETION = 'With completion = "optional", what cannot be sent in time is only charged as backlog.'


def evident_infeasibility(instance: Instance) -> list[str]:
    """Why the instance cannot have a solution, a line each and with the numbers."""
    reasons = [*_small_origins(instance), *_small_disks(instance)]
    if instance.completion == "required":
        sizes = instance.contents.select("content", "size_mb", "last_period")
        columns = instance.requests.select("request", "content", "arrival_period", "max_rate_mb_s")
        requests = columns.join(sizes, on="content", maintain_order="left")
        if unserved := [*_slow_requests(instance, requests), *_small_bandwidth(instance, requests)]:
            reasons += [*unserved, OPTIONAL_COMPLETION]
    return reasons


def _each(rows: pl.DataFrame, what: str, describe: Callable[[dict], str]) -> Iterator[str]:
    yield from map(describe, rows.head(_LISTED).iter_rows(named=True))
    if rows.height > _LISTED:
        yield f"The same goes for {rows.height - _LISTED:,} more {what}."


def _small_origins(instance: Instance) -> Iterator[str]:
    """Find origins that cannot hold the contents born on them in one period. Older ones could be dropped."""
    births = (
        instance.contents.group_by("origin", "first_period", maintain_order=True)
        .agg(pl.col("size_mb").sum(), pl.col("content").head(5), born=pl.len())
        .join(instance.servers, left_on="origin", right_on="server", maintain_order="left")
    )
    return _each(
        births.filter(pl.col("size_mb") > pl.col("disk_mb") * _DISK_SLACK),
        "origins and periods",
        lambda row: (
            f"Origin {row['origin']!r} is too small: the contents born on it in period {row['first_period']} "
            f"({first_of([repr(name) for name in row['content']], row['born'])}) "
            f"take {row['size_mb']:,.12g} MB, and its disk has {row['disk_mb']:,.12g} MB."
        ),
    )


def _small_disks(instance: Instance) -> Iterator[str]:
    """Find a period whose live contents do not fit all the disks together."""
    first, last, size = (instance.contents[c].to_numpy() for c in ("first_period", "last_period", "size_mb"))
    change = np.bincount(first, size, instance.periods + 1) - np.bincount(
        last + 1, size, instance.periods + 1
    )
    period = int(np.cumsum(change)[:-1].argmax())
    # Summed afresh, since the running total carries the rounding of contents long gone.
    alive, disk = (
        size[(first <= period) & (period <= last)].sum(),
        instance.servers["disk_mb"].to_numpy().sum(),
    )
    if alive > disk * _DISK_SLACK:
        yield (
            f"The contents alive in period {period} take {alive:,.12g} MB, "
            f"and all disks together have {disk:,.12g} MB."
        )


def _slow_requests(instance: Instance, requests: pl.DataFrame) -> Iterator[str]:
    periods = pl.col("last_period") - pl.col("arrival_period") + 1
    reach = requests.with_columns(most=periods * instance.period_seconds * pl.col("max_rate_mb_s"))
    return _each(
        reach.filter(pl.col("size_mb") > pl.col("most") * _RATE_SLACK),
        "requests",
        lambda row: (
            f"Request {row['request']!r} cannot finish in time: at {row['max_rate_mb_s']:.9g} MB/s "
            f"it receives at most {row['most']:,.9g} MB in periods {row['arrival_period']} "
            f"to {row['last_period']}, and content {row['content']!r} has {row['size_mb']:,.9g} MB."
        ),
    )


def _small_bandwidth(instance: Instance, requests: pl.DataFrame) -> Iterator[str]:
    """Find a span of periods whose requests need more than all servers can send in it.

    Spans that run to the last deadline and spans that start at the first arrival are tried.
    """
    if requests.is_empty():
        return
    arrival, last, size = (requests[c].to_numpy() for c in ("arrival_period", "last_period", "size_mb"))
    rate = instance.period_seconds * instance.servers["bandwidth_mb_s"].to_numpy().sum()
    start, end, periods = int(arrival.min()), int(last.max()), np.arange(instance.periods)
    from_then = np.cumsum(np.bincount(arrival, size, instance.periods)[::-1])[::-1] - rate * (
        end - periods + 1
    )
    by_then = np.cumsum(np.bincount(last, size, instance.periods)) - rate * (periods - start + 1)
    for low, high in (
        (start + int(from_then[start : end + 1].argmax()), end),
        (start, start + int(by_then[start : end + 1].argmax())),
    ):
        need, most = size[(arrival >= low) & (last <= high)].sum(), rate * (high - low + 1)
        # The checker also lets each server send 1e-9 MB a period, whatever its bandwidth.
        if need > (most + 1e-9 * instance.servers.height * (high - low + 1)) * _RATE_SLACK:
            yield (
                f"The requests that arrive and must finish in periods {low} to {high} need {need:,.9g} MB, "
                f"and all servers together can send {most:,.9g} MB in that time."
            )
            return
