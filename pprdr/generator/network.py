"""A random network, and how its delays change over time."""

import math
from typing import NamedTuple

import numpy as np

from pprdr.generator.draws import Draws
from pprdr.generator.parameters import Parameters
from pprdr.model.arrays import Floats, Ints

_WAXMAN_REACH = 0.15 * math.sqrt(2)
"""The chance of a link falls by a factor of e over this distance: 15% of the square's diagonal."""


class Links(NamedTuple):
    """Directed links between numbered servers, each with its usual delay in ms."""

    source: Ints
    target: Ints
    delay: Floats


def waxman_links(draws: Draws, parameters: Parameters, servers: int) -> Links:
    """Servers join one at a time, and each links both ways to earlier ones, the nearer the likelier."""
    x, y = draws.uniform("x", servers), draws.uniform("y", servers)
    source: list[int] = []
    target: list[int] = []
    length: list[float] = []
    for new in range(1, servers):
        distance = np.sqrt(np.square(x[:new] - x[new]) + np.square(y[:new] - y[new]))
        chance = np.exp(-distance / _WAXMAN_REACH)
        for _ in range(min(new, parameters.links_per_server)):
            old = int(draws.choices("neighbour", 1, chance)[0])
            chance[old] = 0.0
            source += (new, old)
            target += (old, new)
            length += (distance[old], distance[old])
    delay = parameters.link_base + parameters.link_per_distance * np.array(length)
    return Links(np.array(source, np.int64), np.array(target, np.int64), delay)


def delays_over_time(draws: Draws, parameters: Parameters, usual: Links) -> tuple[Ints, Links]:
    """Every link in period 0 and the links that change later, with the period of each row.

    The two directions of a link change together, and in a symmetric class by the same factor.
    """
    if not parameters.jitter:
        return np.zeros(len(usual.delay), np.int64), usual
    ends = np.sort(np.column_stack([usual.source, usual.target]), axis=1)
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    pair = pair.reshape(-1)
    periods = []
    links = []
    delays = []
    for period in range(0, parameters.periods, parameters.change_every):
        changes = draws.uniform("change", len(pairs)) < (parameters.change_share if period else 1.0)
        share = draws.uniform("jitter", len(pair))
        if parameters.symmetric:
            share = share[pair]
        link = np.flatnonzero(changes[pair])
        periods.append(np.full(len(link), period))
        links.append(link)
        delays.append(_jittered(usual.delay[link], share[link], parameters.jitter))
    link = np.concatenate(links)
    return np.concatenate(periods), Links(usual.source[link], usual.target[link], np.concatenate(delays))


def _jittered(usual: Floats, share: Floats, jitter: float) -> Floats:
    """Vary the delays. They are rounded to whole ms, except under 10 ms, where that would hide the change."""
    delay = usual * (1 + jitter * (2 * share - 1))
    return np.where(usual >= 10, np.rint(delay), np.rint(delay * 1000) / 1000)
