"""The search for solutions: candidates from dives, and the incumbent that takes over their better parts."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.model.solution_arrays import SolutionArrays
from pprdr.routing.exact import Routing, route_exactly, route_timed
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.relaxation import Relaxation
from pprdr.solvers.lagrange.primal.dive import dive
from pprdr.solvers.lagrange.primal.local_search import LocalSearch
from pprdr.solvers.lagrange.primal.neighbourhoods import crossovers, exchanges, repair_moves
from pprdr.solvers.lagrange.primal.replanning import Replanning
from pprdr.solvers.lagrange.primal.rounding import overfull_disks, round_placement
from pprdr.solvers.lagrange.problem import Decomposition, FlowPrices, waiting_is_common
from pprdr.solvers.lagrange.segments import FREE, from_replicas, single_periods, storage_cost, to_replicas
from pprdr.solvers.search import Search


class Candidate(NamedTuple):
    """A dive's placement after local search, and the variables that the dive found undecided."""

    local: LocalSearch
    undecided: Bools


class PrimalSearch:
    """Makes placements from multipliers, improves them by local search, and offers them once routed.

    The local search works on a *schedule*, which is the MB that each cell gets. That is `amount`, which an
    exact routing of the incumbent may replace. `wind_up` says when work must end for there to be time
    to route its result.
    """

    def __init__(
        self,
        search: Search,
        problem: Decomposition,
        amount: Floats,
        wind_up: Callable[[], bool],
        *,
        warm: bool,
    ) -> None:
        self._search = search
        self._problem = problem
        self.amount = amount
        self._wind_up = wind_up
        self._few_servers = problem.arrays.servers <= params.FEW_SERVERS
        self._incumbent: LocalSearch | None = None
        # The placement that was last offered, its cost in the local search, and how it was routed.
        self._offered = self.best_placement() if warm else None
        self._offered_cost = np.inf
        self._offered_rescheduled = False

    @cached_property
    def waiting_is_common(self) -> bool:
        """Whether many requests wait, and cheaply, so that one placement's schedule suits no other."""
        return waiting_is_common(self._problem, self.amount)

    def best_placement(self) -> np.ndarray | None:
        """Return the placement of the search's best solution, if it has one."""
        solution = self._search.plan
        if solution is None:
            return None
        return from_replicas(self._problem.arrays, self._problem.segments, solution.replicas)

    def offer(self, held: np.ndarray, price: Floats, *, reschedule: bool) -> Routing | None:
        """Route a placement from a guess at the bandwidth prices, and offer it if it is the best so far.

        Unless `reschedule`, the routing keeps to the schedule if it can, which under overload is far quicker.
        Returns the routing, or None if the placement overfills a disk or the search was stopped.
        """
        search = self._search
        arrays = self._problem.arrays
        segments = self._problem.segments
        cells = self._problem.cells
        threads = search.options.thread_count
        if overfull_disks(arrays, segments, held):
            return None
        replicas = to_replicas(segments, held)
        routing = None
        if not reschedule:
            routing = route_timed(arrays, replicas, cells, self.amount, price, search.must_stop, threads)
        if routing is None or not routing.feasible:
            routing = route_exactly(
                arrays,
                replicas,
                should_stop=search.must_stop,
                threads=threads,
                bandwidth_price=price,
                reach=cells.reach,
            )
        if routing and routing.feasible and routing.cost + storage_cost(segments, held) < search.cost:
            search.offer(SolutionArrays(replicas, routing.deliveries))
        return routing

    def round_and_offer(self, relaxation: Relaxation, *, reschedule: bool) -> None:
        """Round the primal average, and offer that."""
        held = round_placement(self._problem.segments, relaxation.primal_average + params.FIRST_ROUNDING_BIAS)
        if held is not None:
            self.offer(held, relaxation.prices.bandwidth, reschedule=reschedule)

    def replan_and_offer(self, relaxation: Relaxation, rng: np.random.Generator, *, reschedule: bool) -> None:
        """Round the primal average, replan it briefly, and offer that."""
        held = self._replanned(relaxation, params.FIRST_SWEEPS, rng)
        if held is not None:
            self.offer(held, relaxation.prices.bandwidth, reschedule=reschedule)

    # Making candidates. These methods change nothing, so several threads may be in them at once.

    def dive_and_improve(
        self, relaxation: Relaxation, steps: int, gap: float | None, rng: np.random.Generator
    ) -> Candidate | None:
        """Dive from the relaxation's prices, which spoils them, and improve the result by local search."""
        before = relaxation.prices.of_flow()
        held, undecided = dive(relaxation, steps, gap, rng, self._wind_up)
        after = relaxation.prices
        if held is None:
            return None
        if self.waiting_is_common:
            return self._improved_on_own_schedule(held, undecided, after.bandwidth)
        # Building a local search cannot be stopped, and only the first dive is worth that risk.
        too_late = self._search.must_stop if self._incumbent is None else self._wind_up
        if too_late():
            return None
        prices = FlowPrices(np.maximum(before.demand, after.demand), (before.bandwidth + after.bandwidth) / 2)
        return self.improve(held, undecided, prices)

    def replan_and_improve(
        self, relaxation: Relaxation, steps: int, rng: np.random.Generator
    ) -> Candidate | None:
        """Replan the rounded primal average for about so many steps, and improve it by local search."""
        held = self._replanned(relaxation, max(1, steps // params.SWEEP_STEPS), rng)
        if held is None or self._wind_up():
            return None
        moved = np.abs(held - relaxation.primal_average) > params.DECIDED
        undecided = moved & (self._problem.segments.state == FREE)
        return self.improve(held, undecided, relaxation.prices.of_flow())

    def _replanned(self, relaxation: Relaxation, sweeps: int, rng: np.random.Generator) -> np.ndarray | None:
        held = round_placement(self._problem.segments, relaxation.primal_average)
        if held is None or self._wind_up():
            return None
        replanning = Replanning(self._problem, held, self.amount, relaxation.prices)
        return replanning.anneal(sweeps, rng, self._wind_up)

    def improve(self, held: np.ndarray, undecided: Bools, prices: FlowPrices) -> Candidate:
        """Search around a placement on the common schedule, and cross it with the incumbent."""
        segments = self._problem.segments
        local = LocalSearch(self._problem, held, self.amount, prices)
        self._descend(local, undecided)
        if single_periods(segments):
            local.improve(repair_moves(segments, local.held, local.short), self._wind_up)
        if self._offered is not None and (self._incumbent is None or self._few_servers):
            self._cross_over(local, self._offered, undecided)
        return Candidate(local, undecided)

    def _improved_on_own_schedule(
        self, held: np.ndarray, undecided: Bools, price: Floats
    ) -> Candidate | None:
        """Route a placement exactly, and search around it on the schedule of that routing."""
        problem = self._problem
        routing = route_exactly(
            problem.arrays,
            to_replicas(problem.segments, held),
            should_stop=self._search.must_stop,
            bandwidth_price=price,
            reach=problem.cells.reach,
        )
        if routing is None:
            return None
        if self._gives_a_schedule(routing):
            local = LocalSearch(problem, held, routing.amount, FlowPrices.of(routing))
        else:
            local = LocalSearch(problem, held, self.amount, FlowPrices(np.zeros(len(problem.cells)), price))
        self._descend(local, undecided)
        return Candidate(local, undecided)

    # Merging them into the incumbent.

    def merge_and_offer(self, candidates: list[Candidate | None], *, reschedule: bool) -> None:
        """Let the incumbent adopt the better parts of each candidate, and offer it if it has changed."""
        for candidate, undecided in filter(None, candidates):
            if self.waiting_is_common:
                self.offer(candidate.held, candidate.bandwidth_price, reschedule=True)
                continue
            if self._incumbent is not None:
                self._cross_over(self._incumbent, candidate.held, undecided)
            if self._incumbent is None or candidate.cost < self._incumbent.cost:
                self._incumbent = candidate
        if self._incumbent is not None:
            self._offer_if_new(self._incumbent, reschedule)

    def _offer_if_new(self, incumbent: LocalSearch, reschedule: bool) -> None:
        """Offer the incumbent if it is cheaper than before, or may now be rescheduled for the first time."""
        cost = incumbent.cost
        is_cheaper = cost < self._offered_cost * (1 - 1e-12)
        if not is_cheaper and (self._offered_rescheduled or not reschedule):
            return
        held = incumbent.held
        self._offered = held
        self._offered_cost = cost
        self._offered_rescheduled = reschedule
        routing = self.offer(held, incumbent.bandwidth_price, reschedule=reschedule)
        if routing is None or not self._gives_a_schedule(routing):
            return
        if not np.allclose(routing.amount, self.amount, rtol=1e-9):
            self.amount = routing.amount
            self._incumbent = LocalSearch(self._problem, held, self.amount, FlowPrices.of(routing))
            self._incumbent.improve((), self._search.must_stop)
            self._offered_cost = self._incumbent.cost

    def _gives_a_schedule(self, routing: Routing) -> bool:
        """Whether a routing serves everything, and does so on this problem's cells."""
        return routing.feasible and routing.cells is self._problem.cells

    # Local search.

    def _cross_over(self, local: LocalSearch, donor: np.ndarray, undecided: Bools) -> None:
        """Adopt the parts of another placement that pay, and descend from there."""
        local.improve(crossovers(self._problem.segments, local.held, donor), self._wind_up)
        self._descend(local, undecided)

    def _descend(self, local: LocalSearch, undecided: Bools) -> None:
        """Sweep through the exchanges. After the first sweep, only servers that changed are tried again."""
        for _ in range(params.SWEEPS):
            before = local.held
            if not local.improve(exchanges(self._problem.segments, undecided), self._wind_up):
                return
            undecided = undecided & (local.held != before).any(axis=0)
