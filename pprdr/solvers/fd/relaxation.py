"""The LP relaxation as a proven bound.

No solver's objective value is trusted, least of all an interior-point one, which may lie on either side of
the optimum. The bound is recomputed from the rows' prices, in a way that holds for any prices at all.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.fd import highs, scip
from pprdr.solvers.fd.messages import Done, Job
from pprdr.solvers.fd.reporter import Reporter
from pprdr.solvers.fd.scaling import TYPICAL_OBJECTIVE
from pprdr.solvers.milp.program import Program

_ROUNDING = 1e-15
"""A few times the relative error of a float."""
_CLEARLY = 1e-9
"""By how much, relative to its prices, a certificate must show that there is no solution."""


def solve_relaxation(program: Program, job: Job, reporter: Reporter) -> Done:
    """Report the bound that the solver's prices prove."""
    relaxed = _with_single_terms_as_bounds(replace(program, integer=np.zeros_like(program.integer)))
    prices: Floats | None
    if relaxed is None:
        return Done("infeasible")
    if not len(relaxed.limit):
        done = Done("solved")
        prices = np.zeros(0)
    elif job.options.solver == "ecos":
        done, prices = _prices_from_ecos(relaxed)
    else:
        done, prices = (scip if job.options.solver == "scip" else highs).solve_lp(relaxed, job)
    if prices is not None:
        reporter.bound(bound_from_prices(relaxed, prices), 0, last=True)
    return done._replace(nodes=0)


def bound_from_prices(program: Program, prices: Floats) -> float:
    """Weak duality: move the rows into the objective at these prices, and minimise within the bounds."""
    prices = np.where(program.equal, prices, np.maximum(prices, 0.0))
    reduced = program.cost + prices @ program.matrix
    terms = np.r_[np.minimum(reduced * program.lower, reduced * program.upper), -prices * program.limit]
    return float(terms.sum() - _ROUNDING * (np.abs(prices) @ abs(program.matrix).sum(axis=1)))


def _with_single_terms_as_bounds(program: Program) -> Program | None:
    """Turn each row with one term into a bound on its column, since SCIP gives such a row no dual value.

    Returns None if a column's lower bound then exceeds its upper bound, so that there is no solution.
    """
    single = np.diff(program.matrix.indptr) == 1
    rows = program.matrix[single]
    equal = program.equal[single]
    value = program.limit[single] / rows.data
    lower = program.lower.copy()
    upper = program.upper.copy()
    np.minimum.at(upper, rows.indices, np.where(equal | (rows.data > 0), value, np.inf))
    np.maximum.at(lower, rows.indices, np.where(equal | (rows.data < 0), value, -np.inf))
    if (lower > upper + _CLEARLY).any():
        return None
    return replace(program.only_rows(~single), lower=lower, upper=np.maximum(lower, upper))


def _prices_from_ecos(program: Program) -> tuple[Done, Floats | None]:
    """Solve the LP with ECOS, and return its dual values as the rows' prices.

    Whatever ECOS reports, the duals are first tested as a proof of infeasibility. The objective is scaled to
    about 1, which suits an interior-point method.
    """
    point = cp.Variable(len(program.cost))
    matrix = program.matrix
    limit = program.limit
    equal = program.equal
    rows = [matrix[equal] @ point == limit[equal]] if equal.any() else []
    rows += [matrix[~equal] @ point <= limit[~equal]] if not equal.all() else []
    bounds = [point >= program.lower, point <= program.upper]
    problem = cp.Problem(cp.Minimize(program.cost / TYPICAL_OBJECTIVE @ point), rows + bounds)
    data, chain, _ = problem.get_problem_data(cp.ECOS)
    answer = chain.solve_via_data(problem, data, solver_opts={"max_iters": 500})
    prices = np.zeros(len(program.limit))
    words = answer["info"]["infostring"]
    prices[equal] = answer["y"]
    prices[~equal] = answer["z"][: np.count_nonzero(~equal)]
    if not np.isfinite(prices).all():
        return Done("failed", cause=words), None
    costless = replace(program, cost=np.zeros_like(program.cost))
    if bound_from_prices(costless, prices) > _CLEARLY * np.abs(prices).sum():
        return Done("infeasible"), None
    converged = answer["info"]["exitFlag"] in (0, 10)
    return Done("solved" if converged else "failed", cause=words), prices * TYPICAL_OBJECTIVE
