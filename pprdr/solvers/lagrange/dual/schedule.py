"""The step sizes of the ascent: ever longer runs, each of which goes from a large step down to a small one.

A run lasts one or more rounds. A round is made in stages, each on a fresh list of senders.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.relaxation import Relaxation
from pprdr.solvers.lagrange.dual.subgradient import StepParams
from pprdr.solvers.lagrange.problem import Multipliers


class DualSolution(NamedTuple):
    """A bound, the multipliers that prove it, and the kind of relaxation that they belong to."""

    bound: float
    prices: Multipliers
    kind: type[Relaxation]


class StepSchedule:
    """The subgradient ascent of one relaxation.

    Attributes:
        runs: How many runs have ended.
        best: The multipliers with the best bound so far.
    """

    def __init__(self, relaxation: Relaxation, runs: int = 0) -> None:
        self.relaxation = relaxation
        self.runs = runs
        self.best = DualSolution(0.0, relaxation.prices.copy(), type(relaxation))
        self._rounds_to_go = 0  # Of the run that is under way.
        self._step_size = 0.0

    @property
    def bound(self) -> float:
        """The best bound so far."""
        return self.best.bound

    @property
    def between_runs(self) -> bool:
        """Whether no run is under way, so that the prices are at rest."""
        return self._rounds_to_go == 0

    def warm_up(self, steps: int, should_stop: Callable[[], bool]) -> None:
        """Take a few large steps, which are enough to tell roughly where replicas are wanted."""
        self._ascend(steps, params.WARM_UP_RUN, params.WARM_UP_MEMORY, should_stop, ends_run=False)

    def settle(self, steps: int, should_stop: Callable[[], bool]) -> None:
        """Go on from the warm-up down to small steps. This takes the place of the first run."""
        self._ascend(steps, params.SETTLING_RUN, params.WARM_UP_MEMORY, should_stop, ends_run=True)
        self.runs = 1

    def advance(self, steps: int, should_stop: Callable[[], bool], rounds_left: float = inf) -> None:
        """Make the next round of the current run, in so many steps.

        Only a run's small last steps give a good bound, so it is shortened to fit the `rounds_left`.
        """
        run = params.RUNS[min(self.runs, len(params.RUNS) - 1)]
        if self.between_runs:
            self._rounds_to_go = run.rounds
            self._step_size = run.first_step
        self._rounds_to_go = int(min(self._rounds_to_go, rounds_left))
        start = self._step_size
        end = _geometric(start, run.last_step, 1 / self._rounds_to_go)
        self._step_size = end
        self._rounds_to_go -= 1
        if self.between_runs:
            self.runs += 1
        self._ascend(steps, (start, end), params.MEMORY, should_stop, ends_run=self.between_runs)

    def _ascend(
        self,
        steps: int,
        step_sizes: tuple[float, float],
        memory: float,
        should_stop: Callable[[], bool],
        *,
        ends_run: bool,
    ) -> None:
        """Step from the first size down to the second. A run ends on the mean prices of its last stage."""
        relaxation = self.relaxation
        done = 0
        while done < steps and not should_stop():
            step = StepParams(_geometric(*step_sizes, done / steps), params.MOMENTUM, memory)
            # Large steps soon leave a list of senders behind.
            longest_stage = params.STAGE_STEPS // 2 if step.size > params.LARGE_STEP else params.STAGE_STEPS
            stage = min(steps - done, longest_stage)
            done += stage
            prices_before = relaxation.prices.copy()
            bound_before = relaxation.advance(stage, step, should_stop, average=ends_run and done == steps)
            self._keep_if_best(bound_before, prices_before)
        if not should_stop():
            bound = relaxation.bound()
            self._keep_if_best(bound, relaxation.prices.copy())

    def _keep_if_best(self, bound: float, prices: Multipliers) -> None:
        if bound > self.bound:
            self.best = self.best._replace(bound=bound, prices=prices)


def _geometric(first: float, last: float, progress: float) -> float:
    """Interpolate geometrically from `first`, at a `progress` of 0, to `last` at 1."""
    return first * (last / first) ** progress
