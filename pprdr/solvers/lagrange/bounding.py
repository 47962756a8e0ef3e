"""The work on the lower bound: subgradient ascent on ever stronger subproblems, and then branching."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.entry_cuts import EntryCutKnapsack
from pprdr.solvers.lagrange.dual.relaxation import Relaxation
from pprdr.solvers.lagrange.dual.schedule import StepSchedule
from pprdr.solvers.lagrange.dual.small_knapsack import subset_tables
from pprdr.solvers.lagrange.dual.subproblems import BandwidthKnapsack, ContentDP, PeriodKnapsack
from pprdr.solvers.lagrange.exact.branching import WindowTree, make_trees
from pprdr.solvers.lagrange.exact.fixing import fixed_state
from pprdr.solvers.lagrange.problem import Decomposition, FlowPrices, Grid
from pprdr.solvers.lagrange.segments import most_alive, single_periods


class DualBound:
    """Hands out each round's work on the bound, and keeps the best bound that this work has proven.

    Attributes:
        best: The multipliers with the best bound so far. Branching may have proven more.
    """

    def __init__(self, problem: Decomposition, prices: FlowPrices, *, waiting_is_common: bool) -> None:
        self._problem = problem
        self._needs_entry_cuts = waiting_is_common and not problem.segments.transfer.any()
        self._schedule = StepSchedule(ContentDP(problem))
        self.relaxation.start_at(prices)
        self.best = self._schedule.best
        self._bound = 0.0
        self._trees: list[WindowTree] = []
        self._tree_starts = 0
        self._cost_at_fixing = np.inf

    @property
    def relaxation(self) -> Relaxation:
        """The relaxation that the ascent works on."""
        return self._schedule.relaxation

    @property
    def between_runs(self) -> bool:
        """Whether the ascent has just ended a run, so that its multipliers are at rest."""
        return self._schedule.between_runs

    @property
    def is_branching(self) -> bool:
        """Whether trees have taken the place of the ascent."""
        return bool(self._trees)

    def warm_up(self, steps: int, should_stop: Callable[[], bool]) -> float:
        """Take a few large steps, and return the best bound."""
        self._schedule.warm_up(steps, should_stop)
        return self.collect_bounds()

    def settle(self, steps: int, should_stop: Callable[[], bool]) -> float:
        """Take a few smaller steps, and return the best bound."""
        self._schedule.settle(steps, should_stop)
        return self.collect_bounds()

    def tasks(
        self, steps: int, rounds_left: float, cost: float, should_stop: Callable[[], bool]
    ) -> list[Callable[[], None]]:
        """Return one or two pieces of work that can run side by side.

        `rounds_left` is how many rounds fit within the search's limits, and `cost` is the incumbent's.
        """
        if self._trees:
            branchings = 1 + steps // params.STEPS_A_BRANCHING
            return [partial(tree.grow, branchings, should_stop) for tree in self._most_promising_trees()]
        if self.between_runs:
            self._strengthen(cost)
        return [partial(self._schedule.advance, steps, should_stop, rounds_left)]

    def collect_bounds(self) -> float:
        """Return the best bound after a round."""
        if self._schedule.bound > self.best.bound:
            self.best = self._schedule.best
        # The solutions that were fixed away before branching cost more than the incumbent of that time.
        branched = min(sum(tree.bound for tree in self._trees), self._cost_at_fixing)
        self._bound = max(self._bound, self.best.bound, branched)
        return self._bound

    def longer_reach(self) -> Grid | None:
        """Return a finer grid if a demand price has risen to the cost of a provisional exit."""
        cells = self._problem.cells
        price = self.relaxation.prices.demand
        capped = cells.provisional[cells.kind] & (price >= params.AT_EXIT * cells.ceiling) & ~cells.spare
        return self._problem.longer_reach(capped, price)

    def copy_for_diving(self, *, thorough: bool) -> Relaxation:
        """Return a copy of the multipliers for a dive, on the subproblem that the bound uses.

        Only a `thorough` dive uses bandwidth knapsacks. The others are quicker, and end elsewhere.
        """
        current = self.relaxation
        if not thorough and isinstance(current, BandwidthKnapsack):
            return PeriodKnapsack.after(current)
        return type(current).after(current)

    def consider_branching(self, cost: float, best_placement: Callable[[], np.ndarray | None]) -> None:
        """Start trees once the strongest subproblem has had a run, and drop them when they stall."""
        if self._trees_pay(cost):
            return
        self._trees = []
        if not self.between_runs or not self.branching_pays(cost):
            return
        incumbent = best_placement()
        if incumbent is None:
            return
        current = self.relaxation
        assert isinstance(current, BandwidthKnapsack)
        state = fixed_state(current, cost, incumbent)
        self._cost_at_fixing = cost
        self._trees = make_trees(current, state, cost - self._bound, params.WINDOW, self._tree_starts)
        self._tree_starts += 1

    def branching_pays(self, cost: float) -> bool:
        """Whether the present trees, or trees still to be started, may close a fair part of the gap."""
        possible = isinstance(self.relaxation, BandwidthKnapsack) and not self._problem.cells.reach.any()
        may_start = possible and self._tree_starts < params.TREE_STARTS and cost < np.inf
        return may_start or self._trees_pay(cost)

    def _trees_pay(self, cost: float) -> bool:
        if not self._trees:
            return False
        worthwhile_gain = params.WORTHWHILE * (cost - self._bound)
        return any(tree.expected_gain > worthwhile_gain for tree in self._trees)

    def _most_promising_trees(self) -> list[WindowTree]:
        """The best tree, and the second best unless it promises far less."""
        best_two = sorted(self._trees, key=lambda tree: -tree.expected_gain)[:2]
        return [tree for tree in best_two if tree.expected_gain >= best_two[0].expected_gain / 5]

    def _strengthen(self, cost: float) -> None:
        """Before a run, change to the next stronger subproblem where it could help."""
        problem = self._problem
        current = self.relaxation
        runs = self._schedule.runs
        if isinstance(current, ContentDP):
            # The prices of dear copies are slow to settle, so they need the start that a run gives them.
            if self._knapsacks_suit(cost) and (runs > 0 or self._copies_are_cheap()):
                kind = EntryCutKnapsack if self._needs_entry_cuts else PeriodKnapsack
                self._schedule = StepSchedule(kind.after(current))
        elif type(current) is PeriodKnapsack:
            runs_needed = 2 if len(problem.cells) > params.FEW_CELLS else 1
            if runs >= runs_needed and subset_tables(problem) is not None:
                self._schedule = StepSchedule(BandwidthKnapsack.after(current), runs=1)

    def _knapsacks_suit(self, cost: float) -> bool:
        """Whether knapsacks could close a fair share of the gap.

        They see the sources of copies, they take entry cuts, and they see the room that whole contents leave
        free on a disk. That room is worth at most about one content, at the disk's price. Knapsacks of few
        contents are so quick that any gain will do.
        """
        segments = self._problem.segments
        many_contents = most_alive(segments) > params.CATALOGUE_ITEMS
        if not single_periods(segments) or (many_contents and segments.state.size > params.FEW_PLACES):
            return False
        if segments.transfer.any() or self._needs_entry_cuts:
            return True
        room_value = self.relaxation.prices.storage.sum() * segments.size.mean()
        if cost == np.inf or most_alive(segments) <= params.TABLE_ITEMS:
            return bool(room_value > 0)
        return bool(room_value > params.KNAPSACK_GAIN * (cost - self._bound))

    def _copies_are_cheap(self) -> bool:
        return self._problem.segments.copy_cost.sum() < params.CHEAP_COPY * self._problem.cost_scale.sum()
