"""From prices to a good holding: let the subproblems freeze, then polish what they chose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.rounding import feasible_holding
from pprdr.solvers.lagrange.segments import FREE
from pprdr.solvers.lagrange.subproblems import Packings

_STAGE = 25
_MOMENTUM = 0.85
_NARROW_GAP = 5e-4
_FROZEN = 0.05
"""A dive goes on for up to half as long again, until no more than this share of its doubts are left."""


class Dive(NamedTuple):
    """A holding, and the places where the subproblems wavered before they froze."""

    held: np.ndarray | None
    doubtful: Bools


def dive(
    relaxation: Relaxation,
    steps: int,
    gap: float | None,
    rng: np.random.Generator,
    should_stop: Callable[[], bool],
) -> Dive:
    """Go on moving the prices, with a growing bonus for each replica that was lately held.

    Servers give up their wavering one by one while the prices let the others adapt, much as in annealing. A
    wide `gap` says that they waver over much, which takes larger steps and a larger bonus. With none, the
    prices are fresh and still have far to go. The relaxation's prices are spoiled by this, so pass a copy.
    """
    # Rents do not keep a disk from overfilling, so force gains nothing without knapsacks.
    forceful = isinstance(relaxation, Packings)
    heat = 1.0 if gap is None or not forceful else np.clip(gap / _NARROW_GAP, 1, 100) ** rng.uniform(0.3, 0.7)
    first_step, memory = min(heat * rng.uniform(0.015, 0.035), 0.2), rng.uniform(0.05, 0.09)
    doubtful = np.zeros(relaxation.held.shape, dtype=bool)
    stages = max(2, steps // _STAGE)
    for stage in range(stages + forceful * (stages // 2)):
        way = stage / (stages - 1)
        wavering = (relaxation.share > 0.05) & (relaxation.share < 0.95)
        if should_stop() or (way > 1 and wavering.sum() <= _FROZEN * doubtful.sum()):
            break
        if stage and way < 0.35:
            doubtful |= wavering
        inertia = 0.01 * heat * 20**way * 10 ** max(0.0, way - 1)
        step = first_step * 0.25**way * (8 if gap is None else 1) ** max(0.0, 1 - way) ** 1.5
        pace = Pace(float(max(step, min(inertia / 40, 0.1))), _MOMENTUM, memory, float(inertia))
        relaxation.advance(_STAGE, pace, should_stop, settle=False)
    held = feasible_holding(relaxation.problem.segments, 0.6 * relaxation.held + 0.4 * relaxation.share)
    if held is not None:
        doubtful |= held != relaxation.held
    return Dive(held, doubtful & (relaxation.problem.segments.state == FREE))
