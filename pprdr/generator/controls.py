"""The controls of difficulty: scale a drawn instance to a peak load and a disk ratio.

Only bandwidths and disks change. `model.features` defines the two figures.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pprdr.generator.parameters import Parameters
from pprdr.generator.witness import Witness
from pprdr.model.arrays import Floats
from pprdr.model.costs import disk_room
from pprdr.model.errors import InfeasibleError, OptionError
from pprdr.model.features import demand_steps, largest_catalogue

_SPAN_ENDS = 40
"""A proof of infeasibility tries the spans between at most this many periods."""
_PROOF_MARGIN = 1 + 1e-5
"""More than the checker's tolerances on rates and on completion together."""


def apply_controls(drawn: Witness, parameters: Parameters, name: str) -> tuple[Witness, bool]:
    """The scaled draw, and whether it is known to be feasible.

    A draw that is proven infeasible is an error. One that is in doubt gets a warning.
    """
    scaled = _scaled(drawn, parameters.peak_load, parameters.disk_ratio)
    if parameters.completion == "optional" or scaled.completes():
        return scaled, True
    asked = f"{name} with {_as_flags(parameters.peak_load, parameters.disk_ratio)}"
    advice = _advice(drawn, parameters.peak_load, parameters.disk_ratio)
    if (proof := _proof_of_infeasibility(scaled)) is not None:
        raise InfeasibleError(f"{asked} has no solution. {proof} {advice}")
    logging.getLogger("pprdr").warning(
        "%s may be infeasible: no schedule was found that finishes every request. %s", asked, advice
    )
    return scaled, False


def _scaled(drawn: Witness, peak_load: float | None, disk_ratio: float | None) -> Witness:
    bandwidth = drawn.bandwidth if peak_load is None else _bandwidths(drawn, peak_load)
    disk = drawn.disk if disk_ratio is None else _disks(drawn, disk_ratio)
    return replace(drawn, bandwidth=bandwidth, disk=disk)


def _bandwidths(drawn: Witness, peak_load: float) -> Floats:
    """The drawn bandwidths, all times one factor."""
    content = drawn.requests.content
    if not len(content):
        raise OptionError("peak_load cannot be reached, since the instance has no requests")
    if not drawn.bandwidth.any():
        raise OptionError("peak_load scales the bandwidths, so bandwidth must be above 0")
    demand = demand_steps(
        drawn.requests.arrival,
        drawn.contents.last[content],
        drawn.contents.size[content],
        drawn.period_seconds * drawn.requests.max_rate,
    )
    total = demand.peak() / drawn.period_seconds / peak_load
    return drawn.bandwidth * (total / math.fsum(drawn.bandwidth))


def _disks(drawn: Witness, disk_ratio: float) -> Floats:
    """The drawn disks, all times one factor, except that an origin keeps room for its own contents.

    The other disks give up that room. So the total is as asked, and no content needs another origin.
    """
    if not drawn.disk.any():
        raise OptionError("disk_ratio scales the disks, so disk must be above 0")
    catalogue = largest_catalogue(*drawn.contents)
    total = disk_ratio * catalogue
    own = _own_contents_mb(drawn)
    if total < math.fsum(own):
        least = math.ceil(100 * math.fsum(own) / catalogue) / 100
        if disk_ratio < 1:
            raise InfeasibleError(
                f"--disk-ratio {disk_ratio:g} has no solution. The contents that are alive at one time "
                f"take {catalogue:,.10g} MB, and all disks together would hold {total:,.10g} MB. "
                f"Give at least {least:g}."
            )
        raise OptionError(
            f"--disk-ratio {disk_ratio:g} leaves the origins no room for their own contents. "
            f"Give at least {least:g}."
        )
    at_minimum = np.zeros(len(own), dtype=bool)
    while rest := math.fsum(drawn.disk[~at_minimum]):
        factor = max(0.0, total - math.fsum(own[at_minimum])) / rest
        disk = np.where(at_minimum, own, drawn.disk * factor)
        if (disk >= own).all():
            return disk
        at_minimum |= disk < own
    return own


def _own_contents_mb(drawn: Witness) -> Floats:
    """For each server, the most MB that are alive at one time among the contents born on it."""
    size, first, last = drawn.contents
    own = np.zeros(len(drawn.disk))
    for server in np.unique(drawn.origin):
        born_here = drawn.origin == server
        own[server] = largest_catalogue(size[born_here], first[born_here], last[born_here])
    return own


def _proof_of_infeasibility(scaled: Witness) -> str | None:
    """Why the requests cannot all finish, if there is a span of periods that shows it.

    Within a span, a request must get whatever it cannot receive at its top rate before and after the span.
    """
    content = scaled.requests.content
    arrival = scaled.requests.arrival
    last = scaled.contents.last[content]
    size = scaled.contents.size[content]
    intake = scaled.period_seconds * scaled.requests.max_rate
    ends = np.unique(np.linspace(arrival.min(), last.max(), _SPAN_ENDS).round().astype(int)).tolist()
    for start in ends:
        for end in reversed([end for end in ends if end >= start]):
            outside = np.maximum(start - arrival, 0) + np.maximum(last - end, 0)
            within = np.maximum(size / _PROOF_MARGIN - intake * outside, 0.0) / _PROOF_MARGIN
            needed = np.bincount(content, within, len(scaled.origin)).astype(np.float64)
            proof = _lack_of_bandwidth(scaled, needed, start, end) or _lack_of_disk(
                scaled, needed, start, end
            )
            if proof is not None:
                return proof
    return None


def _lack_of_bandwidth(scaled: Witness, needed: Floats, start: int, end: int) -> str | None:
    """A sentence that proves too little bandwidth for the MB `needed` from `start` to `end`, or None.

    Only the servers whose disks have room for some content count.
    """
    can_send = disk_room(scaled.disk) >= scaled.contents.size.min()
    most = scaled.period_seconds * scaled.bandwidth[can_send].sum() * (end - start + 1)
    if needed.sum() <= most:
        return None
    senders = "all servers"
    if not can_send.all():
        senders = f"the {can_send.sum():,} of {len(can_send):,} servers with room for a content"
    return (
        f"The requests need {needed.sum():,.0f} MB in periods {start} to {end}, "
        f"and {senders} can send {most:,.0f} MB in that time."
    )


def _lack_of_disk(scaled: Witness, needed: Floats, start: int, end: int) -> str | None:
    """A sentence that proves too little disk for the MB `needed` from `start` to `end`, or None.

    A replica sends no more than the fastest server can, so each content needs a least number of replicas.
    """
    size, first, last = scaled.contents
    periods_alive = np.maximum(np.minimum(last, end) - np.maximum(first, start) + 1, 0)
    fastest = scaled.period_seconds * scaled.bandwidth.max()
    if not fastest:
        return None
    replica_periods = np.maximum(np.ceil(needed / fastest), periods_alive)
    mean_mb = (size * replica_periods).sum() / (end - start + 1)
    if mean_mb <= scaled.disk.sum() * _PROOF_MARGIN:
        return None
    return (
        f"To send what the requests need in periods {start} to {end}, replicas must take {mean_mb:,.0f} MB "
        f"on average, and all disks together hold {scaled.disk.sum():,.0f} MB."
    )


def _advice(drawn: Witness, peak_load: float | None, disk_ratio: float | None) -> str:
    """Name a nearby value of each control with which the schedule finishes every request."""
    remedies = []
    if peak_load is not None:
        load = _nearest(lambda value: _scaled(drawn, value, disk_ratio).completes(), peak_load, 0.01)
        if load is not None:
            remedies.append(_as_flags(load, None))
    if disk_ratio is not None:
        ample = max(disk_ratio, 2.0 * len(drawn.disk))
        ratio = _nearest(lambda value: _scaled(drawn, peak_load, value).completes(), disk_ratio, ample)
        if ratio is not None:
            remedies.append(_as_flags(None, ratio))
    return f"It is feasible with {', or with '.join([*remedies, '--completion optional'])}."


def _nearest(works: Callable[[float], bool], failing: float, farthest: float) -> float | None:
    """Bisect, in hundredths, for a value that works near one that fails. None if `farthest` fails too."""
    bad = round(100 * failing)
    good = round(100 * farthest)
    if not works(good / 100):
        return None
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        if works(middle / 100):
            good = middle
        else:
            bad = middle
    return good / 100


def _as_flags(peak_load: float | None, disk_ratio: float | None) -> str:
    flags = {"--peak-load": peak_load, "--disk-ratio": disk_ratio}
    return " and ".join(f"{flag} {value:.10g}" for flag, value in flags.items() if value is not None)
