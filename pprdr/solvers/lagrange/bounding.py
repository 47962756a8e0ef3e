"""The work on the bound: ever stronger subproblems, and then branching."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pprdr.solvers.lagrange.branching import Tree, plant
from pprdr.solvers.lagrange.fixing import fixed_state
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.segments import single_periods
from pprdr.solvers.lagrange.start import Start
from pprdr.solvers.lagrange.storage import FEW_ITEMS
from pprdr.solvers.lagrange.subproblems import Loadings, Packings, Stays
from pprdr.solvers.lagrange.track import Track

_KNAPSACK_ITEMS = 128
"""With more contents than this alive at once, knapsacks cost much and add little to the bound."""
_FEW_CELLS = 10_000
"""With more cells than this, packings get a second run before the slower loadings take over."""
_CHEAP_COPY = 4
"""Where a copy costs more than this many cells, deposits settle slowly, so knapsacks must win a race."""
_STEPS_A_BRANCHING = 80
"""A window's steps are cheap, so one branching counts as only this many."""
_WINDOW = 7
"""Periods in a window. Longer ones lose less at their ends, and have larger trees."""
_PLANTINGS = 3
"""Trees that stall are planted again in shifted windows, up to this many times in all."""
_WORTHWHILE = 5e-3
"""Branching goes on while a round of it promises this share of the gap."""


class Bounding:
    """Hands out the tasks of each round, and keeps the best bound that they prove."""

    def __init__(self, problem: Problem, start: Start) -> None:
        stays = Stays(problem)
        stays.start_at(start.bid, start.toll)
        self._tracks, self.bound = [Track(stays)], 0.0
        self._trees: list[Tree] = []
        self._plantings = 0
        self._cost_when_planted = np.inf
        self._items = int(np.diff(problem.segments.of_period).max())

    @property
    def leader(self) -> Relaxation:
        """The relaxation that is ahead."""
        return self._tracks[0].relaxation

    @property
    def at_rest(self) -> bool:
        """Whether the leader's prices have just ended a run."""
        return self._tracks[0].between_runs

    @property
    def is_branching(self) -> bool:
        return bool(self._trees)

    def warm_up(self, steps: int, should_stop: Callable[[], bool]) -> None:
        """A few large steps, enough to tell roughly where replicas are wanted."""
        self._tracks[0].warm_up(steps, should_stop)
        self.take_stock()

    def copy_for_diving(self, *, thorough: bool) -> Relaxation:
        """The leader's prices, on knapsacks where those suit, as their choices always fit the disks.

        A `thorough` dive is on loadings once the leader is. It is slower, and finds other solutions.
        """
        if thorough and isinstance(self.leader, Loadings):
            return Loadings.after(self.leader)
        stays = isinstance(self.leader, Stays) and not (self._knapsacks_suit() and self._copies_are_cheap())
        return (Stays if stays else Packings).after(self.leader)

    def consider_branching(self, cost: float, holding: Callable[[], np.ndarray | None]) -> None:
        """Plant trees once the strongest subproblem has had a run, and drop them when they stall."""
        leader = self.leader
        if self._trees and not self._trees_promise(cost):
            self._trees = []
        if self._trees or not (self.at_rest and self.branching_pays(cost)):
            return
        if isinstance(leader, Loadings) and (incumbent := holding()) is not None:
            state, self._cost_when_planted = fixed_state(leader, cost, incumbent), cost
            self._trees = plant(leader, state, cost - self.bound, _WINDOW, self._plantings)
            self._plantings += 1

    def branching_pays(self, cost: float) -> bool:
        """Whether the trees, planted or soon to be, may still close a fair part of the gap."""
        to_come = self._plantings < _PLANTINGS and self._can_branch() and cost < np.inf
        return to_come or self._trees_promise(cost)

    def _trees_promise(self, cost: float) -> bool:
        return any(tree.promise > _WORTHWHILE * (cost - self.bound) for tree in self._trees)

    def tasks(self, steps: int, should_stop: Callable[[], bool]) -> list[Callable[[], None]]:
        """One or two pieces of work that can run side by side."""
        if self._trees:
            best = sorted(self._trees, key=lambda tree: -tree.promise)[:2]
            worthwhile = [tree for tree in best if tree.promise >= best[0].promise / 5]
            return [partial(tree.grow, 1 + steps // _STEPS_A_BRANCHING, should_stop) for tree in worthwhile]
        if self.at_rest:
            self._strengthen()
        return [partial(track.advance, steps, should_stop) for track in self._tracks]

    def take_stock(self) -> None:
        """Gather the bounds after a round, and end a race between two subproblems."""
        tracks = self._tracks
        self.bound = max(self.bound, *(track.bound for track in tracks))
        if self._trees:
            # What was fixed away costs more than the incumbent of that time.
            self.bound = max(
                self.bound, min(sum(tree.bound for tree in self._trees), self._cost_when_planted)
            )
        if len(tracks) > 1 and self.at_rest:
            # Knapsacks must be clearly ahead, since dives go better without them where disks are roomy.
            self._tracks = [tracks[1] if tracks[1].bound > tracks[0].bound * (1 + 1e-5) else tracks[0]]

    def _can_branch(self) -> bool:
        return isinstance(self.leader, Loadings) and not self.leader.problem.cells.reach.any()

    def _knapsacks_suit(self) -> bool:
        """Whether the leader, with its rents, could gain from knapsacks at a fair price."""
        leader = self.leader
        few = single_periods(leader.problem.segments) and self._items <= _KNAPSACK_ITEMS
        return few and bool(leader.prices.storage.any())

    def _copies_are_cheap(self) -> bool:
        problem = self.leader.problem
        return bool(problem.segments.arrival_cost.sum() < _CHEAP_COPY * problem.worth.sum())

    def _strengthen(self) -> None:
        """Before a run, bring in a stronger subproblem where one could help."""
        leader, runs = self.leader, self._tracks[0].runs
        if isinstance(leader, Stays):
            if self._knapsacks_suit():
                rivals = [] if self._copies_are_cheap() and self._items <= FEW_ITEMS else self._tracks
                self._tracks = [*rivals, Track(Packings.after(leader), runs)]
        elif (
            runs >= 1 + (len(leader.problem.cells) > _FEW_CELLS)
            and leader.problem.halves is not None
            and not isinstance(leader, Loadings)
        ):
            self._tracks[0] = Track(Loadings.after(leader), runs=1)
