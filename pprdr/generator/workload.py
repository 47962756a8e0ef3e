"""Random contents and the requests for them."""

import math
from typing import NamedTuple

import numpy as np

from pprdr.generator.draws import Draws
from pprdr.generator.parameters import Parameters
from pprdr.model.arrays import Floats, Ints
from pprdr.model.errors import InfeasibleError


class Contents(NamedTuple):
    """Sizes in MB, and the first and last period of each life."""

    size: Floats
    first: Ints
    last: Ints


class Requests(NamedTuple):
    """In order of arrival. Rates are MB/s, and delays ms."""

    content: Ints
    server: Ints
    arrival: Ints
    min_rate: Floats
    max_rate: Floats
    local_delay: Floats
    max_delay: Floats


def draw_contents(draws: Draws, parameters: Parameters) -> Contents:
    """The permanent contents, then the short-lived ones."""
    periods = parameters.periods
    short = int(draws.integers("short_lived", 1, parameters.short_lived.low, parameters.short_lived.high)[0])
    count = parameters.permanent + short
    if parameters.contents is not None:
        count = parameters.contents
        short = min(short, max(count - 1, int(parameters.short_lived.low)))
    size = draws.rounded("size", count, parameters.size, decimals=0)

    # A life is never shorter than its slowest download needs, as far as the horizon allows.
    slowest = _download_periods(parameters, size[count - short :], parameters.max_rate.low)
    needed = parameters.first_arrival + slowest + parameters.spare_periods
    shortest = np.clip(needed, math.ceil(parameters.min_life * periods - 1e-9), periods)
    latest = np.minimum(max(1, int(parameters.born_within * periods + 1e-9) - 1), periods - shortest)
    first, last = np.zeros(count, np.int64), np.full(count, periods - 1)
    first[count - short :] = born = draws.integers("birth", short, np.minimum(1, latest), latest)
    last[count - short :] = np.minimum(born + draws.integers("life", short, shortest, periods), periods) - 1
    return Contents(size, first, last)


def draw_requests(
    draws: Draws, parameters: Parameters, contents: Contents, servers: int, count: int
) -> Requests:
    """Zipf popularity over the contents in a random order, and a log-normal load across the servers."""
    rank = draws.permutation("rank", len(contents.size)).astype(np.float64) + 1
    content = draws.choices("content", count, rank**-parameters.popularity)
    server = draws.choices("server", count, draws.log_normal("load", servers, parameters.load_sigma))
    size = contents.size[content]
    last = contents.last[content]
    earliest = np.minimum(contents.first[content] + parameters.first_arrival, last)

    max_rate = draws.rounded("max_rate", count, parameters.max_rate, decimals=2)
    if parameters.completion == "required":
        max_rate = _fast_enough(parameters, max_rate, size, last - earliest + 1)
    latest = last + 1 - parameters.spare_periods - _download_periods(parameters, size, max_rate)
    low, high = parameters.min_rate_share
    requests = Requests(
        content=content,
        server=server,
        arrival=draws.integers("arrival", count, earliest, np.maximum(earliest, latest)),
        min_rate=draws.rounded("min_rate", count, (low * max_rate, high * max_rate), decimals=3),
        max_rate=max_rate,
        local_delay=draws.rounded("local_delay", count, parameters.local_delay, decimals=0),
        max_delay=draws.rounded("max_delay", count, parameters.max_delay, decimals=0),
    )
    order = np.argsort(requests.arrival, kind="stable")
    return Requests._make(column[order] for column in requests)


def _download_periods(parameters: Parameters, size: Floats, rate: Floats | float) -> Ints:
    """The periods that a download takes. They are capped just above all periods, so they fit an integer."""
    periods = np.ceil(size / (parameters.period_seconds * rate))
    return np.minimum(periods, parameters.periods + 1).astype(np.int64)


def _fast_enough(parameters: Parameters, rate: Floats, size: Floats, periods_left: Ints) -> Floats:
    """Give the top rate of the range to each request that could not otherwise finish in `periods_left`."""
    top = parameters.max_rate.high
    for request in np.flatnonzero(_download_periods(parameters, size, top) > periods_left)[:1]:
        raise InfeasibleError(
            f"a content of {size[request]:g} MB takes "
            f"{math.ceil(size[request] / (parameters.period_seconds * top))} periods at {top:g} MB/s, "
            f"but a request for it has only {periods_left[request]}. "
            "Raise --periods or --max-rate, lower --size, or use --completion optional."
        )
    return np.where(_download_periods(parameters, size, rate) > periods_left, top, rate)
