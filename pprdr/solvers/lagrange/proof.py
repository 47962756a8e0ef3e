"""Closing the gap: the reduced MILP, solved in the background."""

import threading
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.model.result import OPTIMAL_GAP
from pprdr.solvers.lagrange.fixing import fixed_state
from pprdr.solvers.lagrange.milp import Answer
from pprdr.solvers.lagrange.reduced import ReducedModel
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.search import Search

_FEW_ARCS = 20_000
"""A model that is this small with every sender in it gets them all."""
_PATIENCE = 0.5
"""Seconds to wait for HiGHS to notice that it should stop. It is then left to end by itself."""


class Outcome(NamedTuple):
    """What the MILP found, and whether its solution leant on something that only the relaxation allows."""

    held: np.ndarray | None
    finished: bool
    detoured: bool
    exiting: Bools | None


class Proof:
    """One MILP. `bound` is valid for the instance at all times, and infinite if it is proven infeasible."""

    def __init__(
        self, search: Search, relaxation: Relaxation, incumbent: np.ndarray | None, attempt: int
    ) -> None:
        """Each further `attempt` keeps more senders."""
        problem, self._cost = relaxation.problem, search.cost
        self.bound, self._cancelled = 0.0, False
        self._answer: Answer | None = None
        state, margin = problem.segments.state, 0.5 * problem.market.scale
        if incumbent is not None:
            state = fixed_state(relaxation, search.cost, incumbent)
            margin = np.minimum(margin, (search.cost - (search.bound or 0.0)) / problem.cells.mb)
        everything = attempt > 3 or len(problem.cells) * problem.arrays.servers <= _FEW_ARCS
        self._model = model = ReducedModel(
            relaxation, state, margin * 3**attempt + (np.inf if everything else 0)
        )
        typical = search.cost if incumbent is not None else search.bound or float(problem.terrain.worth.sum())
        options = {
            "typical": typical,
            "gap": 0.9 * search.target_gap if search.target_gap > OPTIMAL_GAP else OPTIMAL_GAP / 10,
            "seconds": search.remaining,
            "nodes": search.options.iterations,
            "seed": search.options.seed,
            "start": None if incumbent is None else (model.held.ravel(), incumbent.ravel()),
        }
        self._thread = threading.Thread(target=self._solve, kwargs=options, name="pprdr-proof")
        self._thread.start()

    def wait(self, seconds: float) -> Outcome | None:
        """The outcome, if there is one within that time."""
        self._thread.join(seconds)
        if self._thread.is_alive():
            return None
        model, answer = self._model, self._answer
        if answer is None or answer.values is None:
            return Outcome(None, answer is not None and answer.finished, False, None)
        held = (answer.values[model.held] > 0.5).astype(np.int8)
        return Outcome(
            held, answer.finished, model.takes_detours(answer.values), model.exiting(answer.values)
        )

    def cancel(self) -> Outcome | None:
        """Stop, and return what was found if HiGHS answers in time."""
        self._cancelled = True
        return self.wait(_PATIENCE)

    def _solve(self, **options: object) -> None:
        self._answer = self._model.milp.solve(carry_on=self._carry_on, **options)  # type: ignore[arg-type]
        if self._answer.bound < np.inf:
            self._carry_on(self._answer.bound)
        elif self._cost == np.inf:
            self.bound = np.inf

    def _carry_on(self, bound: float) -> bool:
        """What was fixed away costs more than the incumbent, so the lesser of the two is a bound."""
        if np.isfinite(bound):
            self.bound = max(self.bound, min(bound, self._cost))
        return not self._cancelled
