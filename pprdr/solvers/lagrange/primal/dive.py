"""The diving heuristic, which turns multipliers into a placement."""

from collections.abc import Callable

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.relaxation import Relaxation
from pprdr.solvers.lagrange.dual.subgradient import StepParams
from pprdr.solvers.lagrange.dual.subproblems import PeriodKnapsack
from pprdr.solvers.lagrange.primal.rounding import round_placement
from pprdr.solvers.lagrange.segments import FREE


def dive(
    relaxation: Relaxation, steps: int, gap: float | None, rng: np.random.Generator, stop: Callable[[], bool]
) -> tuple[np.ndarray | None, Bools]:
    """Go on with subgradient steps, with a growing bonus for each replica that was lately held, and round.

    The servers settle their choices one by one while the prices let the others adapt, much as in annealing.

    Args:
        relaxation: Where to start. Its prices are spoiled, so pass a copy.
        steps: The dive's length.
        gap: The search's gap. A wide one says that much is undecided, which takes larger steps and a larger
            bonus. None says that the prices are fresh and still have far to go.
        rng: Draws the dive's settings.
        stop: Ends the steps early.

    Returns:
        A placement, if rounding finds one, and the variables that were undecided early in the dive.
    """
    # Disk prices do not keep a disk from overfilling, so a hotter dive pays only on knapsacks.
    temperature = 1.0
    if gap is not None and isinstance(relaxation, PeriodKnapsack):
        ratio = np.clip(gap / params.NARROW_GAP, 1, params.WIDEST_RATIO)
        temperature = ratio ** rng.uniform(*params.TEMPERATURE_POWER)
    first_size = min(temperature * rng.uniform(*params.DIVE_STEP), params.LARGEST_DIVE_STEP)
    memory = rng.uniform(*params.DIVE_MEMORY)
    boost = params.FRESH_BOOST if gap is None else 1
    momentum = params.FRESH_MOMENTUM if gap is None else params.DIVE_MOMENTUM

    average = relaxation.primal_average
    undecided = np.zeros(average.shape, dtype=bool)
    stages = max(2, steps // params.DIVE_STAGE)
    for stage in range(stages):
        if stop():
            break
        progress = stage / (stages - 1)
        if 0 < progress < params.EARLY_PART:
            undecided |= (average > params.DECIDED) & (average < 1 - params.DECIDED)
        bonus = float(params.FIRST_BONUS * temperature * params.BONUS_GROWTH**progress)
        size = _step_size(first_size, boost, bonus, progress)
        relaxation.advance(params.DIVE_STAGE, StepParams(size, momentum, memory, bonus), stop)

    segments = relaxation.problem.segments
    weight = params.LATEST_WEIGHT
    held = round_placement(segments, weight * relaxation.held + (1 - weight) * average)
    if held is not None:
        undecided |= held != relaxation.held
    return held, undecided & (segments.state == FREE)


def _step_size(first_size: float, boost: float, bonus: float, progress: float) -> float:
    """The step shrinks and its `boost` fades, but it stays large enough for prices to answer the bonus."""
    fading_boost = boost ** ((1 - progress) ** 1.5)
    size = first_size * params.STEP_DECAY**progress * fading_boost
    return float(max(size, min(bonus / params.BONUS_A_STEP, params.LARGEST_DIVE_STEP / 2)))
