"""A run of periods as a problem of its own.

Where no kind has spare cells, only copies tie one period to the next. With the deposits at its two ends held
fixed, a window comes apart from the rest, and the windows' optima add up to a lower bound on the whole.
"""

from dataclasses import replace

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.subproblems import Loadings, Packings


class Window(Loadings):
    """Periods `first` up to `end` of a relaxation, within `state`, starting at its prices."""

    def __init__(self, whole: Packings, state: np.ndarray, first: int, end: int) -> None:
        problem, prices, segments = whole.problem, whole.prices, whole.problem.segments
        own = slice(*segments.of_period[[first, end]])
        cells = slice(*np.searchsorted(problem.cells.period, [first, end]))
        super().__init__(_part(problem, state, own, cells))
        following, deposit = segments.following[own], prices.storage
        entering, leaving = segments.first[own] == first, following >= own.stop
        self._at_ends = deposit[following] * leaving[:, None] - deposit[own] * entering[:, None]
        toll = np.zeros_like(prices.toll)
        toll[first:end] = prices.toll[first:end]
        self.start_at(prices.bid[cells], toll)
        self.prices.bounty[:], self.prices.storage[:] = prices.bounty[own], deposit[own]
        self.share[:] = whole.share[own]

    def _own_profits(self, inertia: float, profit: Floats) -> None:
        super()._own_profits(inertia, profit)
        profit += self._at_ends


def _part(problem: Problem, state: np.ndarray, own: slice, cells: slice) -> Problem:
    whole, market = problem.segments, problem.market
    previous, following = whole.previous[own] - own.start, whole.following[own]
    segments = whole._replace(
        **{name: getattr(whole, name)[own] for name in ("content", "first", "last", "size", "upkeep")},
        previous=np.maximum(previous, -1),
        following=np.where((following >= 0) & (following < own.stop), following - own.start, -1),
        of_period=np.clip(whole.of_period - own.start, 0, own.stop - own.start),
        arrival_cost=whole.arrival_cost[own] * (previous >= 0),
        state=state[own].copy(),
    )
    market = market._replace(
        **{name: getattr(market, name)[cells] for name in ("period", "mb", "scale", "spare", "wait", "late")},
        segment=market.segment[cells] - np.uint32(own.start),
    )
    return replace(
        problem, cells=problem.cells.some(cells), segments=segments, market=market, worth=problem.worth[own]
    )
