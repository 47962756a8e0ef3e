"""FD handed to the user as CVXPY objects, to add rules to."""

import numpy as np
import polars as pl

from pprdr.model.costs import BACKLOG_TOLERANCE
from pprdr.model.errors import SolverError
from pprdr.model.instance import Instance, require_instance
from pprdr.model.solution import Solution, to_solution
from pprdr.model.solution_arrays import Deliveries, SolutionArrays
from pprdr.solvers.fd.formulation import objective, rules, tight_holder
from pprdr.solvers.fd.size import require_room_for
from pprdr.solvers.fd.variables import Variables

_INTEGRALITY = 1e-4
"""A solver may treat a `y` below this as 0, and still send that share. Such deliveries are dropped."""


class Formulation:
    """The problem as one MILP in CVXPY, from which you can build a `cvxpy.Problem` with rules of your own.

    The status and the bound of your problem need not hold for the instance itself. So `solution()` returns a
    plain `Solution`, with no status and no bound. The page docs/fd.md has examples.

    Args:
        instance: The instance to formulate.
        formulation: The form of the MILP: `compact`, or `printed` as in the paper.

    Attributes:
        cost: The objective as a CVXPY expression, in the instance's own units.
        rules: The paper's constraints, as a dict by name. Any of them can be left out.
        cuts: A list of further constraints, which speed up the solver. They are valid only while the rules
            `holder`, `rate` and `bandwidth` are all kept.
        x: The variable for the share of a request's content that a server sends in a period. It has a column
            for each server, in the order of the instance's `servers`.
        b: The variable for a request's backlog in a period, as a share of its content.
        y: The variable that is 1 if a server holds a content in a period. Its columns are those of `x`.
        x_rows: A table with the `request` and the `period` of each row of `x` and `b`.
        y_rows: A table with the `content` and the `period` of each row of `y`.

    Raises:
        OptionError: There is no such formulation.
        TooLargeError: The model would not fit in the memory that is free.

    Example:
        >>> import cvxpy
        >>> instance = pprdr.generate("A", 3, requests=6)
        >>> fd = pprdr.Formulation(instance)
        >>> one_replica = cvxpy.sum(fd.y, axis=1) <= 1
        >>> cost = cvxpy.Problem(cvxpy.Minimize(fd.cost), [*fd.rules.values(), one_replica]).solve("HIGHS")
        >>> pprdr.check(instance, fd.solution()).feasible
        True
    """

    def __init__(self, instance: Instance, *, formulation: str = "compact") -> None:
        require_instance(instance)
        require_room_for(instance.arrays, formulation, "highs")
        self._instance = instance
        self._variables = v = Variables(instance.arrays, printed=formulation == "printed", independent=True)
        self.cost = objective(v)
        self.rules = rules(v)
        self.cuts = [tight_holder(v)] if v.x.size else []
        self.x = v.x
        self.b = v.b
        self.y = v.y
        self.x_rows = pl.DataFrame({"request": instance.requests["request"][v.request], "period": v.period})
        self.y_rows = pl.DataFrame(
            {"content": instance.contents["content"][v.slot_content], "period": v.slot_period}
        )

    def solution(self) -> Solution:
        """Return the variables' values as a `Solution`, after you have solved a problem that uses them.

        The solution is not checked: `pprdr.check` prices it, and names any rule that it breaks. If the
        variables have no values, this raises `SolverError`.
        """
        v = self._variables
        if v.y.value is None:
            raise SolverError("the variables have no values: solve a cvxpy.Problem that has a solution first")
        held = v.y.value > 0.5
        shares = np.zeros(v.x.shape) if v.x.value is None else v.x.value
        holds = held[v.slot(v.arrays.content[v.request], v.period)]
        row, server = np.nonzero(shares > np.where(holds, BACKLOG_TOLERANCE / 100, _INTEGRALITY))
        sent = Deliveries(v.period[row], v.request[row], server, shares[row, server] * v.size[row])
        return to_solution(self._instance, SolutionArrays(v.replicas(held), sent))
