"""The default method: a Lagrangian decomposition by server, with dives, local search and a closing MILP."""

import numpy as np

from pprdr.routing.demand import demand_of
from pprdr.routing.exact import route_exactly
from pprdr.solvers.lagrange.problem import problem_of
from pprdr.solvers.lagrange.rounds import Refine, Rounds
from pprdr.solvers.lagrange.segments import allowed_replicas, segments_of
from pprdr.solvers.search import Search


def run(search: Search) -> None:
    """Route with every replica allowed, for a first bound and first prices, and decompose from there."""
    arrays = search.instance.arrays
    demand, allowed = demand_of(arrays), allowed_replicas(arrays)
    reach, by_period = demand.first_reach(), False
    while not search.should_stop():
        threads = search.options.thread_count
        relaxed = route_exactly(arrays, allowed, should_stop=search.must_stop, reach=reach, threads=threads)
        if relaxed is None:
            return
        if not relaxed.feasible:
            search.prove_infeasible()
            return
        search.prove(relaxed.bound)
        cells = relaxed.cells
        try:
            Rounds(
                search, problem_of(arrays, cells, segments_of(arrays, cells, by_period=by_period)), relaxed
            ).run()
            return
        except Refine as refine:
            if np.any(refine.exiting):
                reach = demand.further(cells, refine.exiting, refine.price)
            else:
                reach, by_period = cells.reach, True
