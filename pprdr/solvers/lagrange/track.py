"""The schedule of step sizes: ever longer runs, each from a large step down to a small one."""

from collections.abc import Callable

from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.relaxation import Relaxation

_RUNS = ((1, 0.25, 3e-3), (2, 0.08, 1.5e-4), (6, 0.05, 1e-4), (16, 0.1, 3e-5), (48, 0.2, 1e-5))
"""Rounds, first step and last step of each run. The last one repeats."""
_MOMENTUM = 0.9
_MEMORY = 0.02


class Track:
    """A relaxation on its way up, and the best bound that it has proven."""

    def __init__(self, relaxation: Relaxation, runs: int = 0) -> None:
        self.relaxation, self.runs, self.bound = relaxation, runs, 0.0
        self._round = 0

    @property
    def between_runs(self) -> bool:
        """Whether the prices have just come to rest."""
        return self._round == 0

    def warm_up(self, steps: int, should_stop: Callable[[], bool]) -> None:
        """A few large steps, enough to tell roughly where replicas are wanted."""
        self._descend(steps, 0.3, 0.05, 0.1, should_stop, rest=False)

    def advance(self, steps: int, should_stop: Callable[[], bool]) -> None:
        """Make the next round of the current run, in so many steps."""
        rounds, first, last = _RUNS[min(self.runs, len(_RUNS) - 1)]
        start, end = (first * (last / first) ** (n / rounds) for n in (self._round, self._round + 1))
        self._round = (self._round + 1) % rounds
        self.runs += self.between_runs
        self._descend(steps, start, end, _MEMORY, should_stop, rest=self.between_runs)

    def _descend(
        self,
        steps: int,
        first: float,
        last: float,
        memory: float,
        should_stop: Callable[[], bool],
        *,
        rest: bool,
    ) -> None:
        """Go in stages, since the senders are listed afresh for each. Small steps let a list last longer."""
        done = 0
        while done < steps and not should_stop():
            step = first * (last / first) ** (done / steps)
            stage = min(steps - done, 20 if step > 0.02 else 40)
            done += stage
            pace = Pace(step, _MOMENTUM, memory, 0.0)
            proven = self.relaxation.advance(stage, pace, should_stop, settle=rest and done == steps)
            self.bound = max(self.bound, proven)
        if not should_stop():
            self.bound = max(self.bound, self.relaxation.bound())
