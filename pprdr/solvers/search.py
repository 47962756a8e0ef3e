"""The state that every method shares: the clock, the best solution, the best bound and when to stop."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pprdr.model.checker import Verdict, check_plan
from pprdr.model.errors import SolverError
from pprdr.model.floor import floor
from pprdr.model.instance import Instance
from pprdr.model.result import OPTIMAL_GAP, Certificate, Progress, Result, Status, refutes, relative_gap
from pprdr.model.solution import to_solution
from pprdr.model.solution_arrays import SolutionArrays
from pprdr.runtime.stopwatch import COMPILING
from pprdr.solvers.options import Options

_TRACE_POINTS = 400
_CHECKS_TO_FINISH = 4
"""Checking a last solution, making its tables and saving them takes about as long as so many checks."""


class Search:
    """One run of one method. The method offers plans and proves bounds, and polls `should_stop`.

    Nothing becomes the incumbent without passing the checker, and a bound above its cost is an error.
    """

    def __init__(
        self, instance: Instance, options: Options, progress: Callable[[Progress], None] | None = None
    ) -> None:
        self.instance, self.options = instance, options
        self.plan: SolutionArrays | None = None
        self.verdict: Verdict | None = None
        self.bound: float | None = None
        self.infeasible = False
        self.interrupted = False
        self.iterations = 0
        self.explanation: list[str] = []
        self.details: dict[str, Any] = {}
        self.certificates: dict[float, Certificate] | None = None
        """By the bound that each proves, or None if none is wanted."""
        self._progress = progress
        self._trace: list[Progress] = []
        self._finishing_seconds = 0.0
        self._started = time.perf_counter() - COMPILING.seconds

    @property
    def seconds(self) -> float:
        """The time used, less any spent on compiling kernels."""
        return time.perf_counter() - COMPILING.seconds - self._started

    @property
    def remaining(self) -> float:
        """The time left to search, which leaves out the time that it will take to finish."""
        return max(0.0, self.options.time_limit - self.seconds - self._finishing_seconds)

    @property
    def cost(self) -> float:
        """The incumbent's cost, or infinity."""
        return math.inf if self.verdict is None else self.verdict.objective

    @property
    def gap(self) -> float:
        """The incumbent's distance from the bound as a share of its cost, or 1 without an incumbent."""
        if self.verdict is None:
            return 1.0
        return relative_gap(self.cost, self.bound or 0.0) or 0.0

    @property
    def target_gap(self) -> float:
        """The gap to stop at. A request for 0 stops just inside what counts as optimal."""
        return max(self.options.gap, 0.9 * OPTIMAL_GAP)

    def offer(self, plan: SolutionArrays, *, completion: str | None = None) -> bool:
        """Check a plan that should be feasible, and keep it if it is the cheapest so far."""
        began = self.seconds
        verdict = check_plan(self.instance, plan, completion=completion)
        self._finishing_seconds = _CHECKS_TO_FINISH * (self.seconds - began)
        if not verdict.feasible:
            raise SolverError(f"the checker rejected a solution. Please report this bug.\n{verdict}")
        if verdict.objective >= self.cost:
            return False
        self.plan, self.verdict = plan, verdict
        self._record()
        return True

    def prove(self, bound: float) -> None:
        """Take a proven lower bound on the optimum. No cost is negative, so neither is a bound."""
        if math.isfinite(bound) and (self.bound is None or bound > self.bound):
            self.bound = max(0.0, float(bound))
            self._record()

    def prove_infeasible(self) -> None:
        """Take a proof that there is no solution."""
        if self.plan is not None:
            raise SolverError("a method called a solved instance infeasible. Please report this bug.")
        self.infeasible = True

    def stop_reason(self) -> str | None:
        """Why the method must stop now, if it must."""
        gap = None if self.verdict is None else relative_gap(self.cost, self.bound)
        if self.infeasible or (gap is not None and gap <= OPTIMAL_GAP and gap <= self.target_gap):
            return "finished"
        if self.interrupted:
            return "interrupted"
        if gap is not None and gap <= self.target_gap:
            return "gap"
        if self.options.iterations is not None and self.iterations >= self.options.iterations:
            return "iteration_limit"
        return "time_limit" if self.remaining <= 0 else None

    def should_stop(self) -> bool:
        """Whether the method must stop now. Poll it at least once a second."""
        return self.stop_reason() is not None

    def must_stop(self) -> bool:
        """Whether time is up or Ctrl-C was pressed: the only reasons to drop a piece of work halfway."""
        return self.interrupted or self.remaining <= 0

    def delegate(self, method: str, share: float) -> None:
        """Run another method for a share of the time left. Its solutions and bounds stay with this search."""
        own, iterations = self.options, self.iterations
        shared = {name: getattr(own, name) for name in ("gap", "seed", "threads", "iterations")}
        self.options = Options(method=method, time_limit=self.seconds + share * self.remaining, **shared)
        try:
            import_module(f"pprdr.solvers.{method}").run(self)
        finally:
            self.options, self.iterations = own, iterations

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn Ctrl-C into a request to stop. A second one, or one while compiling, raises as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            again, self.interrupted = self.interrupted, True
            if again or COMPILING.running:
                raise KeyboardInterrupt

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)

    def result(self, *, method: str | None = None, options: Mapping[str, Any] | None = None) -> Result:
        """What is known now. `method` and `options` replace the solver's, for a routing or a simulation."""
        verdict, stop_reason = self.verdict, self.stop_reason() or "finished"
        objective, bound = self._point()[1:]
        gap, known = relative_gap(objective, bound), objective is not None or bound is not None
        status: Status = "infeasible" if self.infeasible else "unknown"
        if gap is not None and gap <= OPTIMAL_GAP:
            status = "optimal"
        elif verdict is not None:
            status = "feasible"
        solution = None if self.plan is None else to_solution(self.instance, self.plan)
        return Result(
            method=method or self.options.method,
            status=status,
            stop_reason="interrupted" if self.interrupted else stop_reason,
            objective=objective,
            bound=bound,
            floor=floor(self.instance.arrays, (options or {}).get("completion")) if known else None,
            costs=None if verdict is None else verdict.costs,
            unfinished_mb=None if verdict is None else verdict.unfinished_mb,
            seed=self.options.seed,
            options=self.options.to_dict() if options is None else options,
            instance=self.instance.name,
            fingerprint=self.instance.fingerprint,
            solution=solution,
            certificate=self.certificates[max(self.certificates)] if self.certificates else None,
            trace=tuple(self._trace),
            explanation=tuple(self.explanation),
            details=self.details,
            seconds=self.seconds,
        )

    def _point(self) -> Progress:
        bound = None if self.infeasible or self.bound is None else min(self.bound, self.cost)
        return Progress(self.seconds, None if self.verdict is None else self.cost, bound)

    def _record(self) -> None:
        if self.bound is not None and refutes(self.cost, self.bound):
            raise SolverError(
                f"the bound {self.bound!r} exceeds the checked cost {self.cost!r}. Please report this bug."
            )
        point, trace = self._point(), self._trace
        if len(trace) >= _TRACE_POINTS:
            first_solution = next((p for p in trace if p.objective is not None), None)
            trace[:] = [p for n, p in enumerate(trace) if n % 2 == 0 or p is first_solution]
        trace.append(point)
        if self._progress is not None:
            self._progress(point)
