"""Carry out one job: formulate, compile, scale and solve."""

from collections.abc import Callable

import numpy as np

from pprdr.solvers.fd import highs, scip
from pprdr.solvers.fd.messages import Built, Done, Job, Reply
from pprdr.solvers.fd.relaxation import solve_relaxation
from pprdr.solvers.fd.reporter import Reporter
from pprdr.solvers.fd.scaling import scale
from pprdr.solvers.fd.standard_form import StandardForm, standard_form
from pprdr.solvers.fd.variables import Variables
from pprdr.solvers.milp.conditioning import conditioned, with_carries


def carry_out(job: Job, send: Callable[[Reply], None]) -> Done:
    """Solve FD, and `send` each better solution and bound. Return how the job ended.

    If the bound shows that the objective was scaled for far too low a cost, the solve starts again.
    """
    variables = Variables(job.arrays, printed=job.options.formulation == "printed")
    form = standard_form(variables, job.cuts)
    program = form.program
    y = form.columns["y"]
    send(Built(len(program.cost), len(program.limit), program.matrix.nnz))
    expected_cost = job.expected_cost or _rough_cost(variables, form)
    nodes = 0
    while (scaled := scale(program, expected_cost, strict=job.strict)) is not None:
        reporter = Reporter(variables, y, scaled, send)
        if job.options.relax:
            done = solve_relaxation(scaled.program, job, reporter)
        else:
            milp = conditioned(scaled.program, job.tolerance)
            start = None
            if job.start is not None:
                start = with_carries(milp, scaled.values(form.point(variables.values(job.start))))
            solver = scip if job.options.solver == "scip" else highs
            done = solver.solve_milp(milp, job, start, reporter)
        nodes += done.nodes
        if reporter.wants_rescaling:
            expected_cost = reporter.best_bound
            continue
        if (
            job.options.relax
            and scaled.costs_cut_off
            and (uncut := scale(program, expected_cost, strict=True))
        ):
            # The bound is valid as it is, and may only rise. So it does not matter how this attempt ends.
            solve_relaxation(uncut.program, job, Reporter(variables, y, uncut, send))
        return done._replace(nodes=nodes)
    return Done("infeasible")


def _rough_cost(v: Variables, form: StandardForm) -> float:
    """Estimate the optimum: all demand served from its cheapest server, or a median price if that is 0."""
    cost = form.program.cost
    demand = v.arrays.demand(v.request, v.period) / v.size
    ideal = float(cost[form.columns["x"]].min(axis=1) @ demand) if v.x.size else 0.0
    return ideal or (float(np.median(cost[cost > 0])) if cost.any() else 1.0)
