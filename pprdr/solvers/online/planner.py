"""A short, fixed run of the decomposition, from replicas that are already in place."""

import numpy as np

from pprdr.model.arrays import Arrays, Bools
from pprdr.routing.demand import demand_of
from pprdr.routing.flow import never
from pprdr.solvers.lagrange.ascent import Pace
from pprdr.solvers.lagrange.local_search import LocalSearch
from pprdr.solvers.lagrange.problem import problem_of
from pprdr.solvers.lagrange.proposals import exchanges
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.rounding import feasible_holding
from pprdr.solvers.lagrange.segments import FREE, OFF, ON, segments_of

_STEP_SIZES = np.geomspace(0.2, 0.02, 8)
_STEPS = 15
_LS = 1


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
    relaxation = Relaxation(problem, knapsacks=True)
    relaxation.prices.bid[:] = problem.market.scale
    for step in _STEP_SIZES:
        relaxation.advance(_STEPS, Pace(step, 0.8, 0.08, 0.0), never, settle=False)
    holding = feasible_holding(segments, relaxation.choices.share)
    if holding is None:
        return None
    if _LS:
        prices, share = relaxation.prices, relaxation.choices.share
        search = LocalSearch(problem, holding, cells.mb, prices.bid, prices.toll)
        search.improve(exchanges(segments, (segments.state == FREE) & (share > 0.02) & (share < 0.98)), never)
        holding = search.held
    return holding[alive : 2 * alive].T > 0
