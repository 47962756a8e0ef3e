"""Branch and bound inside windows of time.

The gap that prices leave is a sum of many small, local ones. One tree over all of them would grow as their
product; a tree for each window grows as their sum.
"""

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.segments import FREE, OFF, ON
from pprdr.solvers.lagrange.subproblems import Loadings
from pprdr.solvers.lagrange.window import Window

_NODE_STEPS = ((30, 0.04), (40, 0.01), (40, 0.0025), (30, 0.0005))
_WAVERING = 0.03


class _Node(NamedTuple):
    bound: float
    number: int
    prices: Floats
    state: np.ndarray
    share: np.ndarray


class Tree:
    """A best-first search of one window. `bound` is the least of its open nodes' bounds."""

    def __init__(self, window: Window, promise: float) -> None:
        self._window, self._nodes = window, 0
        self._open = [self._node(window.bound())]
        self._stakes = window.stakes()
        self._gains, self._tries = np.zeros(window.share.shape), np.zeros(window.share.shape)
        self.promise = promise
        """What the next batch of nodes may add to the bound, judging by the last ones."""

    @property
    def bound(self) -> float:
        return self._open[0].bound

    def grow(self, branchings: int, should_stop: Callable[[], bool]) -> None:
        """Split the node with the least bound, so many times."""
        before = self.bound
        for _ in range(branchings):
            if should_stop() or not self._split(should_stop):
                self.promise = 0.0
                return
        gain = self.bound - before
        self.promise = 0.5 * (self.promise + gain) if gain > 0 else self.promise / 8

    def _split(self, should_stop: Callable[[], bool]) -> bool:
        parent = self._open[0]
        doubt = np.minimum(parent.share, 1 - parent.share) * (parent.state == FREE)
        if doubt.max(initial=0.0) < _WAVERING:
            return False
        place = np.unravel_index(np.argmax(doubt * self._expected_gain()), doubt.shape)
        children = [self._child(parent, place, choice, should_stop) for choice in (OFF, ON)]
        rises = [child.bound - parent.bound for child in children if child is not None]
        self._gains[place] += (0.8 * min(rises) + 0.2 * max(rises)) / doubt[place]
        self._tries[place] += 1
        heapq.heappop(self._open)
        for child in filter(None, children):
            heapq.heappush(self._open, child)
        return True

    def _expected_gain(self) -> Floats:
        """By place: the rise that branching there has brought for each unit of doubt, or a hopeful guess."""
        guess, tried = self._stakes, self._tries > 0
        seen = self._gains / np.maximum(self._tries, 1)
        typical = (seen[tried] / guess[tried]).mean() if self._gains.any() else 1.0
        return np.where(tried, seen, guess * typical)

    def _child(
        self, parent: _Node, place: tuple[np.intp, ...], choice: int, should_stop: Callable[[], bool]
    ) -> _Node | None:
        """None if the replicas that it forces overfill a disk."""
        window, segments = self._window, self._window.problem.segments
        segments.state[:], window.prices.flat[:], window.share[:] = parent.state, parent.prices, parent.share
        segments.state[place] = choice
        alongside = (segments.first == segments.first[place[0]]) & (segments.state[:, place[1]] == ON)
        if choice == ON and segments.size[alongside].sum() > segments.disk[place[1]]:
            return None
        for steps, step in _NODE_STEPS:
            window.advance(steps, Pace(step, 0.9, 0.02, 0.0), should_stop, settle=step == _NODE_STEPS[-1][1])
        return self._node(max(parent.bound, window.bound()))

    def _node(self, bound: float) -> _Node:
        window, self._nodes = self._window, self._nodes + 1
        state = window.problem.segments.state
        return _Node(bound, self._nodes, window.prices.flat.copy(), state.copy(), window.share.copy())


def plant(whole: Loadings, state: np.ndarray, gap: float, length: int, turn: int = 0) -> list[Tree]:
    """One tree for each window of `length` periods, shifted so that they end where the servers waver least.

    What is lost at those ends is partly luck, so each further `turn` shifts them on by nearly half a window.
    The `gap` is shared out by how much they waver in each, as a first guess at what the trees will gain.
    """
    segments, periods = whole.problem.segments, whole.problem.arrays.periods
    doubt = np.minimum(whole.share, 1 - whole.share) * whole.stakes()
    tension = np.bincount(segments.first, doubt.sum(axis=1), periods)
    at_cut = tension + np.roll(tension, 1)
    shift = min(range(1, length + 1), key=lambda shift: at_cut[shift::length].sum())
    shift = (shift - 1 + turn * (length // 2)) % length + 1
    cuts = [0, *range(shift, periods, length), periods]
    spans = [(a, b) for a, b in pairwise(cuts) if segments.of_period[a] < segments.of_period[b]]
    share = (tension / tension.sum() if tension.any() else 0.0 * tension) + 0.1 / periods
    return [Tree(Window(whole, state, a, b), 0.3 * gap * share[a:b].sum()) for a, b in spans]
