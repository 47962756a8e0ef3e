"""From prices to a good holding: let the subproblems freeze, then polish what they chose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.rounding import feasible_holding
from pprdr.solvers.lagrange.segments import FREE

_STAGE = 25
_MOMENTUM = 0.85


class Dive(NamedTuple):
    """A holding, and the places where the subproblems wavered before they froze."""

    held: np.ndarray | None
    doubtful: Bools


def dive(
    relaxation: Relaxation,
    steps: int,
    rng: np.random.Generator,
    should_stop: Callable[[], bool],
    *,
    cold: bool,
) -> Dive:
    """Go on moving the prices, with a growing bonus for each replica that was lately held.

    Servers give up their wavering one by one while the prices let the others adapt, much as in annealing.
    The relaxation's prices are spoiled by this, so pass a copy. `cold` prices still have far to go.
    """
    first_step, memory = rng.uniform(0.015, 0.035), rng.uniform(0.05, 0.09)
    doubtful = np.zeros(relaxation.held.shape, dtype=bool)
    stages = max(2, steps // _STAGE)
    for way in np.linspace(0, 1, stages):
        if should_stop():
            break
        pace = Pace(
            first_step * 0.25**way * (8 if cold else 1) ** (1 - way) ** 1.5, _MOMENTUM, memory, 0.01 * 20**way
        )
        relaxation.advance(_STAGE, pace, should_stop, settle=False)
        if way < 0.3:
            doubtful |= (relaxation.share > 0.05) & (relaxation.share < 0.95)
    held = feasible_holding(relaxation.problem.segments, 0.6 * relaxation.held + 0.4 * relaxation.share)
    if held is not None:
        doubtful |= held != relaxation.held
    return Dive(held, doubtful & (relaxation.problem.segments.state == FREE))
