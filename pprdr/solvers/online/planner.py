"""A short, fixed run of the decomposition, from replicas that are already in place."""

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.routing.demand import demand_of
from pprdr.routing.flow import never
from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.problem import problem_of
from pprdr.solvers.lagrange.rounding import feasible_holding
from pprdr.solvers.lagrange.segments import OFF, ON, segments_of
from pprdr.solvers.lagrange.subproblems import Packings, Stays

_STEP_SIZES = np.geomspace(0.2, 0.02, 8)
_STEPS, _MOMENTUM, _MEMORY = 15, 0.8, 0.08
_FEW_CONTENTS = 64
"""With more, a price on disk guides as well as an exact knapsack does, and is quicker."""


def plan_ahead(arrays: Arrays, held: Bools) -> Bools | None:
    """The replicas of period 1, given those of period 0, both by server and content. None if none fit.

    `held` covers the contents alive in period 0, which come first. The work is counted in steps and not in
    seconds, so a simulation repeats exactly.
    """
    demand, alive = demand_of(arrays), held.shape[1]
    cells = demand.cells(np.zeros_like(demand.full_reach), required=False)
    if not len(cells):
        return None
    segments = segments_of(arrays, cells, by_period=True)
    segments.state[:alive] = np.where(held.T, ON, OFF)
    problem = problem_of(arrays, cells, segments)
    relaxation = (Packings if arrays.contents <= _FEW_CONTENTS else Stays)(problem)
    relaxation.start_at(problem.market.scale, np.zeros((arrays.periods, arrays.servers)))
    for step in _STEP_SIZES:
        relaxation.advance(_STEPS, Pace(step, _MOMENTUM, _MEMORY, 0.0), never, settle=False)
    holding = feasible_holding(segments, relaxation.share)
    return None if holding is None else holding[alive : 2 * alive].T > 0
