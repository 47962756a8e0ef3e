"""The default method: a Lagrangian decomposition by server, with dives, local search and a closing MILP."""

from pprdr.routing.demand import demand_of
from pprdr.solvers.lagrange.compiling import ensure_compiled
from pprdr.solvers.lagrange.problem import Refine, problem_of
from pprdr.solvers.lagrange.rounds import Rounds
from pprdr.solvers.lagrange.segments import segments_of
from pprdr.solvers.lagrange.start import first_flow
from pprdr.solvers.search import Search


def run(search: Search) -> None:
    """Decompose, and begin again with finer cells or segments whenever those hold the gap open."""
    ensure_compiled()
    arrays = search.instance.arrays
    demand = demand_of(arrays)
    reach, by_period = demand.first_reach(), False
    while not search.should_stop():
        warm = search.plan is not None
        if (start := first_flow(search, reach)) is None:
            return
        cells = start.cells
        try:
            problem = problem_of(arrays, cells, segments_of(arrays, cells, by_period=by_period))
            Rounds(search, problem, start, warm=warm).run()
            return
        except Refine as refine:
            if refine.exiting.any():
                reach = demand.further(cells, refine.exiting, refine.price)
            else:
                reach, by_period = cells.reach, True
