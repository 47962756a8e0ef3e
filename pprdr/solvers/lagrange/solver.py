"""The main loop of the Lagrangian method.

    1. A min-cost flow with every possible replica gives the first bound and the first multipliers.
    2. A warm-up of large subgradient steps gives a primal average, which is rounded to a first solution.
    3. In each round, subgradient ascent or branching raises the bound. Beside it a dive turns the multipliers
       into a placement, which local search improves. While the gap is wide, annealing may replace the dives.
    4. Once the rounds gain little, reduced-cost fixing leaves a small MILP, which closes the gap.

Where copies are priced by distance, the decomposition by content (`pprdr.solvers.by_content`) comes after
step 1. It may use up the time, or hand its solution on to step 2.

The tasks of a round are fixed before it starts and share nothing that changes, and their results are taken in
a fixed order. So under an iteration limit the number of threads changes the time and nothing else. Without
one, rounds are cut to fit the time, and a second thread lets them go on beside the MILP.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np

from pprdr.routing.demand import demand_of
from pprdr.runtime.compiled import in_parallel
from pprdr.solvers.by_content import solver as by_content
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.bottlenecks import bottlenecks
from pprdr.solvers.lagrange.bounding import DualBound
from pprdr.solvers.lagrange.budget import TimeBudget
from pprdr.solvers.lagrange.catalogue import is_large_catalogue, replan_once, solve_data_placement
from pprdr.solvers.lagrange.certificate import certificate_of
from pprdr.solvers.lagrange.dual.relaxation import Relaxation
from pprdr.solvers.lagrange.dual.subproblems import ContentDP
from pprdr.solvers.lagrange.exact.milp_runner import MilpRunner
from pprdr.solvers.lagrange.initial.flow import InitialFlow, initial_flow
from pprdr.solvers.lagrange.precompile import ensure_compiled
from pprdr.solvers.lagrange.primal.annealing_runs import AnnealingRuns
from pprdr.solvers.lagrange.primal.dive import dive
from pprdr.solvers.lagrange.primal.incumbent import Candidate, PrimalSearch
from pprdr.solvers.lagrange.problem import Grid, decompose, waiting_is_dear
from pprdr.solvers.lagrange.segments import segments_of, single_periods
from pprdr.solvers.search import Search

Outcome = TypeVar("Outcome")


def run(search: Search) -> None:
    """Solve on a coarse grid, and start again on a finer one whenever the grid holds the gap open."""
    ensure_compiled(search.options.thread_count)
    demand = demand_of(search.instance.arrays, search.options.thread_count)
    grid: Grid | None = Grid(demand.first_reach(), by_period=False)
    is_first_grid = True
    while grid is not None and not search.should_stop():
        # This is read before the flow, whose quick solution is too poor to build on.
        warm = search.plan is not None
        flow = initial_flow(search, grid.reach)
        if flow is None or search.must_stop():
            return
        if is_first_grid and _decompose_by_content(search, flow):
            if search.should_stop():
                return
            warm = search.plan is not None
        is_first_grid = False
        grid = Solver(search, grid, flow, warm=warm).solve()


def _decompose_by_content(search: Search, flow: InitialFlow) -> bool:
    """Run the decomposition by content if it suits, as it may where copies are priced by distance."""
    waiting = flow.amount[flow.cells.spare].sum() / (flow.amount.sum() or 1.0)
    if not params.BY_CONTENT or not by_content.suits(search.instance.arrays, waiting):
        return False
    bandwidth_price, disk_price = by_content.run(search, flow.prices.bandwidth)
    search.details["bottlenecks"] = bottlenecks(search.instance, bandwidth_price, disk_price.sum(axis=0))
    return True


class Solver:
    """The search on one grid. It is `warm` if the search already has a solution to build on."""

    def __init__(self, search: Search, grid: Grid, flow: InitialFlow, *, warm: bool) -> None:
        arrays = search.instance.arrays
        segments = segments_of(arrays, flow.cells, by_period=grid.by_period)
        self._search = search
        self._problem = decompose(arrays, flow.cells, segments)
        self._budget = TimeBudget(search)
        self._primal = PrimalSearch(search, self._problem, flow.amount, self._budget.is_spent, warm=warm)
        self._dual = DualBound(self._problem, flow.prices, waiting_is_common=self._primal.waiting_is_common)
        self._annealing = AnnealingRuns(search, self._problem, self._budget, self._primal)
        self._milp = MilpRunner(search, self._primal)
        self._warm = warm
        self._tiny = self._problem.size <= params.TINY_SIZE
        self._huge = len(flow.cells) > params.HUGE_CELLS
        self._round = 0

    def solve(self) -> Grid | None:
        """Return a finer grid to go on with, or None when the search is over."""
        try:
            self._start()
            return self._close_gap()
        finally:
            self._milp.stop()
            self._report_multipliers()

    def _start(self) -> None:
        """Find the first good multipliers and solutions."""
        relaxation = self._dual.relaxation
        relaxation.threads = self._search.options.thread_count
        large_catalogue = is_large_catalogue(self._problem)
        if large_catalogue:
            self._start_large_catalogue()
        else:
            self._warm_up()
        relaxation.threads = 1  # From here on, tasks run side by side and occupy the threads.
        if self._huge and not large_catalogue and not self._search.should_stop():
            self._quick_round()

    def _close_gap(self) -> Grid | None:
        """Run rounds, and in time the MILP, until the search must stop or needs the finer grid returned."""
        search = self._search
        milp = self._milp
        while not search.should_stop() and not milp.exhausted:
            if self._round_is_due():
                self._one_round()
                if self._dual.between_runs and not search.should_stop():
                    finer = self._dual.longer_reach()
                    if finer is not None:
                        return finer  # An exit caps a multiplier, and so holds the bound down.
            if not milp.busy and not search.should_stop() and self._milp_is_due():
                if not single_periods(self._problem.segments):
                    return Grid(self._problem.cells.reach, by_period=True)
                milp.start(self._dual.relaxation)  # Reduced-cost fixing, and then HiGHS in a thread.
            finer = milp.poll()
            if finer is not None:
                return finer  # The MILP's solution uses an exit.
        return None

    # The start.

    def _warm_up(self) -> None:
        """Take a few large steps, and round their primal average to a first solution."""
        search = self._search
        began = search.seconds
        steps = self._budget.take_steps(params.WARM_UP_STEPS)
        search.prove(self._dual.warm_up(steps, search.must_stop))
        ascent_seconds = search.seconds - began
        routing_seconds = ascent_seconds  # A stand-in, in case nothing is routed here.
        has_fair_solution = self._warm or (self._huge and search.gap <= params.FAIR_GAP)
        if not has_fair_solution and not search.must_stop():
            self._primal.round_and_offer(self._dual.relaxation, reschedule=self._may_reschedule())
            routing_seconds = search.seconds - began - ascent_seconds
        self._budget.record_warm_up(ascent_seconds / params.WARM_UP_STEPS, routing_seconds)

    def _start_large_catalogue(self) -> None:
        """Put the data placement before the warm-up, and replanning after it. That often reaches the gap."""
        search = self._search
        parts = (search, self._budget, self._dual, self._primal)
        reschedule = self._may_reschedule()
        if solve_data_placement(*parts, reschedule=reschedule):
            self._warm = search.plan is not None
        if not search.should_stop():
            self._warm_up()
        if not search.should_stop():
            replan_once(*parts, self._random_generator(), reschedule=reschedule)

    def _quick_round(self) -> None:
        """Run a short ascent beside a dive, and offer the dive's placement with no local search."""
        search = self._search
        dual = self._dual
        steps = self._budget.take_steps(params.QUICK_STEPS)
        self._budget.reserve_for_routing(share=0.5)
        self._round += 1
        stop = self._budget.is_spent
        ascents = dual.tasks(steps, 1, search.cost, stop)
        dives = [
            partial(dive, dual.copy_for_diving(thorough=False), steps, None, self._random_generator(), stop)
        ]
        [(held, _)] = self._side_by_side(ascents, dives)
        dives.clear()  # The routing needs the dive's memory.
        search.prove(dual.collect_bounds())
        if held is not None and not search.must_stop():
            self._primal.offer(held, dual.relaxation.prices.bandwidth, reschedule=self._may_reschedule())

    # The rounds.

    def _one_round(self) -> None:
        """Raise the bound beside one or two dives, and merge their placements into the incumbent."""
        search = self._search
        began = search.seconds
        steps = self._budget.take_steps(params.ROUND_STEPS // 4 if self._tiny else params.ROUND_STEPS)
        self._budget.reserve_for_routing()
        self._round += 1

        if self._round == 1 and is_large_catalogue(self._problem):
            # Replanning beats a first dive, and needs the disk prices that a change to knapsacks would drop.
            primal_tasks = self._primal_tasks(steps, bound_tasks=1)
            bound_tasks = self._bound_tasks(steps)
        else:
            bound_tasks = self._bound_tasks(steps)
            primal_tasks = self._primal_tasks(steps, len(bound_tasks))
        candidates = self._side_by_side(bound_tasks, primal_tasks)
        tasks_ended = search.seconds

        search.prove(self._dual.collect_bounds())
        self._primal.merge_and_offer(candidates, reschedule=self._may_reschedule())
        self._annealing.review(self._round)
        if steps == params.ROUND_STEPS:
            self._budget.record_round((tasks_ended - began) / steps, search.seconds - tasks_ended)

    def _bound_tasks(self, steps: int) -> list[Callable[[], None]]:
        """This round's work on the bound: ascent or branching, or none while the MILP does that work."""
        if self._milp.busy:
            return []
        if self._is_affordable(params.EARLY_EXACT) and not self._tiny:
            self._dual.consider_branching(self._search.cost, self._primal.best_placement)
        return self._dual.tasks(steps, self._budget.rounds_left(), self._search.cost, self._budget.is_spent)

    def _primal_tasks(self, steps: int, bound_tasks: int) -> list[Callable[[], Candidate | None]]:
        """This round's work on solutions: annealing, or else dives, of which thorough and quick alternate."""
        if self._annealing.is_due(self._round):
            return [self._annealing.task(self._dual.relaxation, steps, self._random_generator())]
        even_round = self._round % 2 == 0
        thoroughness = [even_round]
        if bound_tasks == 2 and self._dual.is_branching:
            # Two trees fill two threads, so the dives come in pairs, which fill both as well.
            thoroughness = [] if even_round else [True, False]
        copies = [self._dual.copy_for_diving(thorough=thorough) for thorough in thoroughness]
        return [partial(self._find_candidate, relaxation, steps) for relaxation in copies]

    def _find_candidate(self, relaxation: Relaxation, steps: int) -> Candidate | None:
        """Turn a copy of the multipliers into a placement, and improve that by local search."""
        rng = self._random_generator()
        may_replan = is_large_catalogue(self._problem) and isinstance(relaxation, ContentDP)
        if may_replan and self._round % params.DIVE_EVERY != 0:
            return self._primal.replan_and_improve(relaxation, steps, rng)
        prices_are_fresh = self._round == 1 and not self._primal.waiting_is_common
        gap = None if prices_are_fresh else self._search.gap
        return self._primal.dive_and_improve(relaxation, steps, gap, rng)

    def _side_by_side(
        self, bound_tasks: Sequence[Callable[[], None]], primal_tasks: Sequence[Callable[[], Outcome]]
    ) -> list[Outcome]:
        """Run all the tasks on the search's threads, and return what the primal ones found."""
        tasks = [*bound_tasks, *primal_tasks]
        outcomes = in_parallel(lambda task: task(), tasks, self._search.options.thread_count)
        return cast("list[Outcome]", outcomes[len(bound_tasks) :])

    def _random_generator(self) -> np.random.Generator:
        """A generator that depends on the seed and the round alone."""
        return np.random.default_rng([self._search.options.seed, self._round])

    # When each kind of work is due.

    def _round_is_due(self) -> bool:
        """Rounds run until the MILP starts. They go on beside it if there is a thread and a time limit."""
        if not self._milp.attempts:
            return True
        options = self._search.options
        return self._milp.busy and options.iterations is None and options.thread_count > 1 and not self._tiny

    def _milp_is_due(self) -> bool:
        """The MILP starts once ascent and branching have done their part, and later on a larger problem."""
        if self._milp.attempts or self._tiny:
            return True
        if self._round <= 2 or not self._dual.between_runs or self._dual.branching_pays(self._search.cost):
            return False
        return self._is_affordable(params.EARLY_EXACT if self._search.gap < params.NEARLY_CLOSED else 1)

    def _may_reschedule(self) -> bool:
        """Whether a placement may be routed exactly, and not on the backlog schedule of the initial flow.

        Where waiting is cheap the best schedule depends on the placement, so this is worth far more time.
        """
        return self._is_affordable(1 if waiting_is_dear(self._problem.arrays) else params.EARLY_RESCHEDULE)

    def _is_affordable(self, factor: float) -> bool:
        """Whether enough rounds have passed for work that grows faster than the problem does."""
        return self._problem.size < factor * params.SIZE_A_ROUND * (self._round + 1)

    def _report_multipliers(self) -> None:
        """Give the search what the multipliers say: the bottlenecks, and the certificate of their bound."""
        search = self._search
        relaxation = self._dual.relaxation
        disk_value = relaxation.disk_value()
        search.details["bottlenecks"] = bottlenecks(search.instance, relaxation.prices.bandwidth, disk_value)
        if search.certificates is not None:
            best = self._dual.best
            search.certificates[best.bound] = certificate_of(search.instance, self._problem, best)
