"""The requests' part of a subgradient step, taken as a proximal step.

At good prices many cells of a request tie, and its best choice jumps between them from step to step. So a
step uses the choice that is best at the prices *after* the step. Among cells that nearly tie, the request
then takes what the servers send. This only steers the prices, and no bound rests on it.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.runtime.compiled import inlined, int64, kernel
from pprdr.solvers.lagrange.dual.subgradient import Scaling, StepParams
from pprdr.solvers.lagrange.problem import CellArrays

_NEWTON_STEPS = 60
_PRECISION = 1e-4  # The share of what is due by which a kind may miss it.

# Which of a kind's cells are left out. The last two are the values of `Ramps.late`.
_SKIP_NONE = -1
_SKIP_EARLY = 0
_SKIP_LATE = 1


class Ramps(NamedTuple):
    """How much a kind takes from each cell, as a function of the kind's marginal price, or *level*.

    The share taken rises linearly from 0 at the level `foot` to 1 at `foot + width`. The cells are those of
    `CellArrays.by_kind`, in that order.
    """

    mb: Floats
    due: Floats
    late: np.ndarray
    width: Floats
    foot: Floats
    share: Floats
    level: Floats
    """By kind: the latest level, from which the next search starts."""


def ramps_of(cells: CellArrays, price: Floats, scaling: Scaling, step: StepParams) -> Ramps:
    """Make ramps that are as wide as the steps that the demand prices will take from here."""
    own = cells.by_kind
    price_scale = scaling.base[own] + scaling.growth * abs(price[own] - scaling.anchor[own])
    mb = cells.mb[own]
    return Ramps(
        mb=mb,
        due=np.where(cells.spare[own], 0.0, mb),
        late=cells.late[own],
        width=step.size * price_scale,
        foot=np.zeros(len(own)),
        share=np.zeros(len(own)),
        level=np.zeros(len(cells.of_kind)),
    )


@kernel
def take_proximally(cells: CellArrays, price: Floats, served: Floats, ramps: Ramps, taken: Floats) -> None:
    """Fill in `taken` for the kinds that have spare cells, under the same rules as `solve_requests`."""
    for n, cell in enumerate(cells.by_kind):
        ramps.foot[n] = price[cell] + cells.wait[cell] - ramps.width[n] * served[cell] / ramps.mb[n]
    for kind in range(len(cells.of_kind) - 1):
        first = cells.of_kind[kind]
        end = cells.of_kind[kind + 1]
        level = _find_level(ramps, first, end, int64(_SKIP_NONE), ramps.level[kind])
        ramps.level[kind] = level
        early_mb_put_off = 0.0
        for n in range(first, end):
            if not ramps.late[n]:
                early_mb_put_off += ramps.due[n] - ramps.mb[n] * ramps.share[n]
        if early_mb_put_off < -_PRECISION * ramps.mb[first]:
            _find_level(ramps, first, end, int64(_SKIP_EARLY), level)
            _find_level(ramps, first, end, int64(_SKIP_LATE), level)
    for n, cell in enumerate(cells.by_kind):
        taken[cell] = ramps.mb[n] * ramps.share[n]


@inlined
def _find_level(ramps: Ramps, first: int, end: int, skipped: int, level: float) -> float:
    """Return the level at which some cells give what they are due, and fill in their shares at it.

    The search is Newton's method from the given `level`, kept within a shrinking bracket.
    """
    due = 0.0
    low = np.inf
    high = -np.inf
    for n in range(first, end):
        if ramps.late[n] != skipped:
            due += ramps.due[n]
            low = min(low, ramps.foot[n])
            high = max(high, ramps.foot[n] + ramps.width[n])
    for _ in range(_NEWTON_STEPS):
        excess = -due
        slope = 0.0
        for n in range(first, end):
            if ramps.late[n] != skipped:
                rise = (level - ramps.foot[n]) / ramps.width[n]
                share = min(max(rise, 0.0), 1.0)
                ramps.share[n] = share
                excess += ramps.mb[n] * share
                on_ramp = share == rise  # It is multiplied in, as a branch on it could not be predicted.
                slope += on_ramp * ramps.mb[n] / ramps.width[n]
        if abs(excess) <= _PRECISION * due:
            break
        if excess > 0:
            high = min(high, level)
        else:
            low = max(low, level)
        level -= excess / slope
        if not low < level < high:
            level = (low + high) / 2
    return level
