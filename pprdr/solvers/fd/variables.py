"""FD's variables, and how their values stand for a solution."""

import cvxpy as cp
import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats, Ints, spread
from pprdr.model.solution_arrays import Replicas, SolutionArrays


class Variables:
    """The variables of FD, as matrices. The module `formulation` says what each means.

    `x` and `b` have a row for each request and each period from its arrival to its content's end. The arrays
    `request` and `period` say which.

    `y` has a row for each *slot*, a content in one period of its life. `z` and `kept` have one for each
    `later` slot, which is any but a content's first. `w` has one for each later slot and server. Columns are
    servers. A variable that the chosen form does not use has no rows.

    With `independent`, no rule of the compact form relies on another, so that any can be left out.
    """

    def __init__(self, arrays: Arrays, *, printed: bool, independent: bool = False) -> None:
        self.arrays = arrays
        self.independent = printed or independent
        self.servers = np.arange(arrays.servers)
        self.request, self.period = spread(arrays.arrival, arrays.last[arrays.content])
        self.size = arrays.size[arrays.content[self.request]]
        self.slot_content, self.slot_period = spread(arrays.first, arrays.last)
        self.later = np.flatnonzero(self.slot_period > arrays.first[self.slot_content])

        self.x = _variable("x", np.ones((len(self.request), arrays.servers)))
        # Rule (2) implies this upper bound, which scaling needs.
        self.b = _variable("b", arrays.due(self.request, self.period) / self.size)
        # Rules (9) and (10). CVXPY ignores bounds on booleans, so y is a bounded integer.
        born = np.zeros((len(self.slot_content), arrays.servers))
        born[self.slot(np.arange(arrays.contents), arrays.first), arrays.origin] = 1.0
        allowed = born.copy()
        allowed[self.later] = 1.0
        self.y = _variable("y", allowed, born, integer=True)
        self.by_source = printed or arrays.weights.copy_per_ms > 0
        """Whether `w` says where replicas come from. Only one of `w` and `z` has rows."""
        w_rows = len(self.later) * arrays.servers if self.by_source else 0
        z_rows = 0 if self.by_source else len(self.later)
        self.w = _variable("w", np.ones((w_rows, arrays.servers)), integer=printed)
        self.z = _variable("z", np.ones((z_rows, arrays.servers)))
        self.kept = _variable("kept", np.ones((z_rows if independent else 0, arrays.servers)))

    def slot(self, content: Ints, period: Ints) -> Ints:
        """The row of `y` for a content in a period of its life."""
        return np.searchsorted(self.slot_content, content) + period - self.arrays.first[content]

    def source_delays(self) -> Floats:
        """By later slot, server and source: the delay of a copy, which is made in the period before."""
        delays = self.arrays.delays
        return delays.matrices[delays.epoch[self.slot_period[self.later - 1]]].transpose(0, 2, 1)

    def replicas(self, held: Bools) -> Replicas:
        """The placement that these values of `y` stand for."""
        slot, server = np.nonzero(held.reshape(self.y.shape))
        period = self.slot_period[slot]
        return Replicas.from_stays(self.slot_content[slot], server, period, period)

    def values(self, plan: SolutionArrays) -> dict[str, Floats]:
        """Each variable's value in a feasible solution, for a solver to start from."""
        arrays = self.arrays
        sent = plan.deliveries
        held = np.zeros(self.y.shape)
        period, server, content = plan.replicas.by_period()
        held[self.slot(content, period), server] = 1.0
        row = np.searchsorted(self.request, sent.request) + sent.period - arrays.arrival[sent.request]
        shares = np.zeros(self.x.shape)
        np.add.at(shares, (row, sent.server), sent.mb / self.size[row])
        total = np.r_[0.0, np.cumsum(shares.sum(axis=1))]
        received = total[1:] - total[np.searchsorted(self.request, self.request)]
        owed = np.maximum(arrays.due(self.request, self.period) / self.size - received, 0.0)
        now = held[self.later]
        before = held[self.later - 1]
        if not self.by_source:
            return {"x": shares, "b": owed, "y": held, "z": np.maximum(now - before, 0.0)}
        nearest = np.where(before[:, None] > 0, self.source_delays(), np.inf).argmin(axis=2)
        taken = np.where(before > 0, self.servers, nearest).reshape(-1, 1) == self.servers
        return {"x": shares, "b": owed, "y": held, "w": now.reshape(-1, 1) * taken}


def _variable(name: str, upper: Floats, lower: Floats | float = 0.0, *, integer: bool = False) -> cp.Variable:
    return cp.Variable(upper.shape, name=name, integer=integer, bounds=[lower, upper])
