"""The method's main loop: rounds in which the bound climbs while dives look for solutions.

The tasks of a round are fixed before it starts and share nothing that changes, and their results are taken in a
fixed order. So the number of threads changes the time, and nothing else.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.routing.compiled import in_parallel
from pprdr.routing.exact import Routing
from pprdr.solvers.lagrange.bottlenecks import bottlenecks
from pprdr.solvers.lagrange.dive import Dive, dive
from pprdr.solvers.lagrange.incumbent import Incumbent
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.rounding import feasible_holding
from pprdr.solvers.lagrange.segments import from_replicas, single_periods
from pprdr.solvers.lagrange.track import ROUND, Track
from pprdr.solvers.search import Search

if TYPE_CHECKING:
    from pprdr.solvers.lagrange.proof import Outcome, Proof

_WARM_UP = 60
_KNAPSACK_ITEMS = 128
"""With more contents than this alive at once, knapsacks cost much and add little to the bound."""
_SIZE_A_ROUND = 3000
"""The MILP is tried after one round for every so many cells and placements, so late on a large instance."""


class Refine(Exception):
    """The cells or segments are too coarse for the gap to close. `exiting` marks the cells that need reach."""

    def __init__(self, exiting: Bools, price: Floats) -> None:
        self.exiting, self.price = exiting, price


class Rounds:
    """Works on one `Problem` until the search must stop, or raises `Refine`."""

    def __init__(self, search: Search, problem: Problem, relaxed: Routing) -> None:
        self._search, self._problem, self._round = search, problem, 0
        relaxation = Relaxation(problem, knapsacks=False)
        relaxation.start_at(relaxed.routed.price, relaxed.bandwidth_price)
        self._tracks, self._rent = [Track(relaxation)], relaxation.prices.rent
        self._incumbent = Incumbent(search, problem, relaxed)
        self._proof: Proof | None = None
        self._attempts, self._exhausted = 0, False

    def run(self) -> None:
        """Start with a quick solution, then go round."""
        search = self._search
        try:
            self._first_solution()
            while not search.should_stop() and not self._exhausted:
                if self._proof is None or (
                    search.options.iterations is None and search.options.thread_count > 1
                ):
                    self._one_round()
                self._attend_to_proof()
        finally:
            if self._proof is not None:
                self._take_outcome(self._proof, self._proof.cancel())
            search.details["bottlenecks"] = bottlenecks(search.instance, self._leader.prices.toll, self._rent)

    @property
    def _leader(self) -> Relaxation:
        return self._tracks[0].relaxation

    def _steps(self, wanted: int) -> int:
        """Count some steps against the iteration limit."""
        search = self._search
        steps = min(wanted, max(0, (search.options.iterations or 1 << 62) - search.iterations))
        search.iterations += steps
        return steps

    def _first_solution(self) -> None:
        search, track = self._search, self._tracks[0]
        track.warm_up(self._steps(_WARM_UP), search.must_stop)
        search.prove(track.bound)
        if search.plan is None and not search.must_stop():
            held = feasible_holding(self._problem.segments, self._leader.choices.share + 0.2)
            if held is not None:
                self._incumbent.offer(held, self._leader.prices.toll)

    def _one_round(self) -> None:
        search, tracks = self._search, self._tracks
        steps, self._round = self._steps(ROUND), self._round + 1
        if tracks[0].between_runs and not self._leader.knapsacks and self._knapsacks_may_help():
            tracks.append(Track(self._leader.with_knapsacks(), tracks[0].runs))
        climbing = [] if self._proof is not None or (tracks[0].runs > 2 and self._round % 2) else tracks
        tasks: list[Callable[[], Any]] = [
            partial(track.advance, steps, search.must_stop) for track in climbing
        ]
        divers = 1 if self._proof is not None else max(2 - len(tasks), 1) if self._round > 1 else 0
        tasks += [partial(self._dive, self._leader.clone(), steps, n) for n in range(divers)]
        dives = in_parallel(lambda task: task(), tasks, search.options.thread_count)[len(climbing) :]

        search.prove(max(track.bound for track in tracks))
        at_rest = bool(climbing) and tracks[0].between_runs
        if at_rest and len(tracks) > 1:
            # Knapsacks must be clearly ahead, since dives go better without them where disks are roomy.
            self._tracks = [tracks[tracks[1].bound > tracks[0].bound * (1 + 1e-5)]]
        if not dives and search.stop_reason() == "iteration_limit":
            dives = [self._dive(self._leader.clone(), steps, 0)]
        for found, local in dives:
            self._incumbent.take(found, local)
        self._incumbent.publish()
        if at_rest and not search.should_stop():
            self._check_reach()

    def _dive(self, relaxation: Relaxation, steps: int, number: int) -> tuple[Dive, Any]:
        rng = np.random.default_rng([self._search.options.seed, self._round, number])
        toll, bid = relaxation.prices.toll.copy(), relaxation.prices.bid.copy()
        found = dive(relaxation, steps, rng, self._search.must_stop)
        return self._incumbent.polish(
            found, np.maximum(bid, relaxation.prices.bid), (toll + relaxation.prices.toll) / 2
        )

    def _knapsacks_may_help(self) -> bool:
        segments = self._problem.segments
        return (
            single_periods(segments)
            and np.diff(segments.of_period).max() <= _KNAPSACK_ITEMS
            and bool(self._leader.prices.rent.any())
        )

    def _check_reach(self) -> None:
        """A bid at the price of a provisional exit means that the bound is held down by it."""
        cells, bid = self._problem.cells, self._leader.prices.bid
        pressing = cells.provisional[cells.kind] & (bid >= 0.99 * cells.ceiling) & ~cells.spare
        if pressing.any():
            raise Refine(pressing, bid)

    def _attend_to_proof(self) -> None:
        search, problem = self._search, self._problem
        if self._proof is None:
            size = len(problem.cells) + problem.segments.state.size
            if (
                search.should_stop()
                or not self._tracks[0].between_runs
                or self._round < 2 + size // _SIZE_A_ROUND
            ):
                return
            if not single_periods(problem.segments):
                raise Refine(np.zeros(len(problem.cells), dtype=bool), self._leader.prices.bid)
            from pprdr.solvers.lagrange.proof import Proof

            held = (
                None
                if search.plan is None
                else from_replicas(problem.arrays, problem.segments, search.plan.replicas)
            )
            self._proof = Proof(search, self._leader, held, self._attempts)
        proof, outcome = self._proof, self._proof.wait(0.05)
        if search.options.iterations is None and proof.bound < np.inf:
            search.prove(proof.bound)
        if outcome is None:
            return
        self._proof, self._attempts = None, self._attempts + 1
        self._take_outcome(proof, outcome)
        if outcome.exiting is not None and outcome.exiting.any() and not search.should_stop():
            raise Refine(outcome.exiting, self._leader.prices.bid)
        self._exhausted = outcome.finished and not outcome.detoured and self._attempts > 1

    def _take_outcome(self, proof: "Proof", outcome: "Outcome | None") -> None:
        if proof.bound == np.inf:
            self._search.prove_infeasible()
            return
        self._search.prove(proof.bound)
        if outcome is not None and outcome.held is not None:
            held = feasible_holding(self._problem.segments, outcome.held)
            if held is not None:
                self._incumbent.offer(held, self._leader.prices.toll)
