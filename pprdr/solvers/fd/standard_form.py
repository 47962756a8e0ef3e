"""Have CVXPY compile FD to matrices.

`Problem.solve` is not used. It reports nothing until it is done, takes no start, and raises and drops the
model when a limit comes before a solution. The modules `scip` and `highs` load the matrices instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from pprdr.model.arrays import Floats, Ints
from pprdr.solvers.fd.cuts import Cut
from pprdr.solvers.fd.formulation import objective, rules
from pprdr.solvers.fd.variables import Variables
from pprdr.solvers.milp.program import Program


class StandardForm(NamedTuple):
    """FD as a program. `columns` and `rows` hold the numbers of each variable and rule, in its own shape."""

    program: Program
    columns: dict[str, Ints]
    rows: dict[str, Ints]

    def point(self, values: dict[str, Floats]) -> Floats:
        """The columns' values, given each variable's."""
        point = np.zeros(len(self.program.cost))
        for name, columns in self.columns.items():
            point[columns] = values[name]
        return point


def standard_form(v: Variables, cuts: Sequence[Cut] = ()) -> StandardForm:
    """Compile FD and the cuts to matrices.

    CVXPY numbers the entries of a variable or a rule in Fortran order, and puts the equations first.
    """
    stated = rules(v) | ({"cuts": _all_of(v, cuts)} if cuts else {})
    problem = cp.Problem(cp.Minimize(objective(v)), list(stated.values()))
    data = problem.get_problem_data(cp.HIGHS)[0]
    starts = data["param_prob"].var_id_to_col
    columns = {variable.name(): _numbers(starts[variable.id], variable) for variable in problem.variables()}
    rows = {}
    count = 0
    for name in sorted(stated, key=lambda name: not isinstance(stated[name], cp.constraints.Equality)):
        rows[name] = _numbers(count, stated[name])
        count = count + stated[name].size
    integer = np.isin(np.arange(len(data["c"])), data["int_vars_idx"])
    floor = np.where(np.arange(count) < data["dims"].zero, data["b"], -np.inf)
    bounds = data["lower_bounds"], data["upper_bounds"]
    return StandardForm(
        Program(data["c"], *bounds, integer, csr_array(data["A"]), floor, data["b"]), columns, rows
    )


def _all_of(v: Variables, cuts: Sequence[Cut]) -> cp.Constraint:
    """The cuts as one constraint. Each says: Σ over `dropped` of (1 − y) + Σ over `added` of y ≥ 1."""
    signs = np.array(
        [(1 * cut.dropped - cut.added)[v.slot_period, :, v.slot_content].ravel() for cut in cuts]
    )
    return csr_array(signs) @ cp.vec(v.y, order="C") <= (signs > 0).sum(axis=1) - 1


def _numbers(start: int, of: cp.Expression | cp.Constraint) -> Ints:
    return start + np.arange(of.size).reshape(of.shape, order="F")
