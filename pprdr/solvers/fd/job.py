"""Carry out one job: formulate, scale, compile and solve."""

from collections.abc import Callable

import numpy as np

from pprdr.solvers.fd import highs, scip
from pprdr.solvers.fd.formulation import Formulation
from pprdr.solvers.fd.messages import Bound, Built, Done, Job, Reply
from pprdr.solvers.fd.program import Program
from pprdr.solvers.fd.relaxation import solve_relaxation
from pprdr.solvers.fd.reporter import Reporter
from pprdr.solvers.fd.scaling import scale
from pprdr.solvers.fd.standard_form import compile_for

_FAR_OFF = 100


def carry_out(job: Job, send: Callable[[Reply], None]) -> Done:
    """Send what is found along the way, and return how it ended."""
    formulation = Formulation(job.arrays, printed=job.options.formulation == "printed")
    for cut in job.cuts:
        formulation.add_cut(cut)
    program = formulation.builder.program()
    send(Built(len(program.cost), len(program.limit), program.matrix.nnz))
    expected_cost = job.expected_cost or _rough_cost(formulation, program)
    if job.options.relax:
        return _relax(program, expected_cost, job, send)
    if (scaled := scale(program, expected_cost)) is None:
        return Done("infeasible")
    del program
    compiled = compile_for(scaled.program, job.options.solver.upper())
    start = None if job.start is None else scaled.values(formulation.values(job.start))
    solver = scip if job.options.solver == "scip" else highs
    return solver.solve_milp(compiled, job, start, Reporter(formulation, scaled, send))


def _relax(program: Program, expected_cost: float, job: Job, send: Callable[[Reply], None]) -> Done:
    """Solve again at a better scale for as long as the bound shows that the last was far off."""
    while (scaled := scale(program, expected_cost)) is not None:
        done, value = solve_relaxation(scaled.program, job)
        if value is None:
            return done
        send(Bound(bound := value * scaled.cost_unit, 0))
        if bound < _FAR_OFF * expected_cost:
            return done
        expected_cost = bound
    return Done("infeasible")


def _rough_cost(formulation: Formulation, program: Program) -> float:
    """All demand from its cheapest server. Where that is free, a middling price has to do."""
    demand = formulation.arrays.demand(formulation.request, formulation.period) / formulation.size
    ideal = float(program.cost[formulation.x].min(axis=1) @ demand)
    prices = program.cost[program.cost > 0]
    return ideal or (float(np.median(prices)) if len(prices) else 1.0)
