"""Knapsack subproblems with one more cut for each request, for instances in which waiting is cheap.

A request that can wait has many periods to choose from. Averaged over its choices, a server can then hold a
small fraction of the content, send a little in each period, and pay for only that fraction of a copy. The
*entry cut* forbids this at the request's entry server:

    the share that the server sends ≤ its replica at the request's arrival + the copies that it gets later

Its multiplier is the *entry price* γ. The entry server pays γ for each MB that it sends to the request.
It is paid γ on the request's whole size for the replica at the arrival, and again for each later copy.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.demand import demand_of
from pprdr.runtime.compiled import kernel
from pprdr.solvers.lagrange.dual.subgradient import Scaling, StepParams, move_prices
from pprdr.solvers.lagrange.dual.subproblems import PeriodKnapsack
from pprdr.solvers.lagrange.problem import Decomposition
from pprdr.solvers.lagrange.segments import Segments, segment_of


class _EntryArcs(NamedTuple):
    """The listed arcs on which a cell is served by its entry server."""

    position: Ints
    """The arc's place in the lists of senders."""
    cell: Ints
    kind: Ints
    cost: Floats
    """The cost of a MB, without the entry price."""


class EntryCutKnapsack(PeriodKnapsack):
    """Period knapsacks with entry cuts. A copy must cost the same from every source.

    Each copy is a choice of its own here. It earns its copy price and the entry prices of earlier requests,
    and is made if that exceeds its cost.
    """

    has_entry_prices = True
    _entry_arcs: _EntryArcs

    def __init__(self, problem: Decomposition) -> None:
        super().__init__(problem)
        arrays = problem.arrays
        demand = demand_of(arrays)
        # By kind of request.
        self._entry = arrays.entry[demand.request]
        self._mb = demand.size * demand.count
        arrival_segment = segment_of(problem.segments, arrays.content[demand.request], demand.arrival)
        self._replica_at_arrival = arrival_segment * arrays.servers + self._entry
        # By segment and server.
        self._copy_profit = np.zeros(self.held.shape)

    def _list_senders(self, under: Floats) -> None:
        super()._list_senders(under)
        cell = self.senders.owner
        kind = self.problem.cells.kind[cell]
        position = np.flatnonzero(self.senders.server == self._entry[kind])
        self._entry_arcs = _EntryArcs(position, cell[position], kind[position], self.senders.cost[position])

    def _holding_profits(self, proximity_bonus: float, profit: Floats) -> None:
        """Also put the entry prices on the arcs, and work out what each copy would earn."""
        super()._holding_profits(proximity_bonus, profit)
        segments = self.problem.segments
        arcs = self._entry_arcs
        self.senders.cost[arcs.position] = arcs.cost + self.prices.entry[arcs.kind]
        payments = np.bincount(self._replica_at_arrival, self.prices.entry * self._mb, profit.size)
        at_arrival = payments.reshape(profit.shape).astype(float)
        profit += at_arrival
        _sum_over_earlier(segments, at_arrival, self._copy_profit)
        self._copy_profit += self.prices.storage - segments.copy_cost[:, None]
        np.maximum(self._copy_profit, 0.0, out=self._copy_profit)

    def _solve_servers(self, proximity_bonus: float, most_states: int = 0) -> float:
        return super()._solve_servers(proximity_bonus, most_states) + float(self._copy_profit.sum())

    def _cancelling(self) -> float:
        return super()._cancelling() + self.problem.arrays.periods * float(self.prices.entry @ self._mb)

    def _move_copy_prices(self, step: StepParams) -> None:
        """Move the entry prices too. A copy that earns less than one step's worth counts as partly made."""
        segments = self.problem.segments
        one_step = step.size * self._copy_scale[:, None]
        copies = self._copy_profit / np.maximum(self._copy_profit, one_step + np.finfo(float).tiny)
        self._move_entry_prices(copies, step)
        copies_after = copies[segments.following] * (segments.following >= 0)[:, None]
        self._move_copy_prices_for(self.held + copies_after, step)

    def _move_entry_prices(self, copies: Floats, step: StepParams) -> None:
        problem = self.problem
        prices = self.prices
        arcs = self._entry_arcs
        server = self._entry[arcs.kind]
        asked = self.senders.cost[arcs.position] + prices.bandwidth[problem.cells.period[arcs.cell], server]
        sends = self.held[problem.cell_arrays.segment[arcs.cell], server] * (prices.demand[arcs.cell] > asked)
        sent_mb = np.bincount(arcs.kind, sends * problem.cells.mb[arcs.cell], len(self._mb)).astype(float)

        later_copies = np.empty_like(copies)
        _sum_over_later(problem.segments, copies, later_copies)
        allowed_mb = self._mb * (self.held + later_copies).ravel()[self._replica_at_arrival]
        weights = problem.arrays.weights
        scaling = Scaling(
            unit=self._mb,
            base=np.full(len(self._mb), weights.copy - weights.hold, float),
            anchor=np.zeros(len(self._mb)),
            growth=0.0,
            highest=np.full(len(self._mb), np.inf),
        )
        move_prices(prices.entry, self._direction.entry, sent_mb, allowed_mb, scaling, step)


@kernel
def _sum_over_earlier(segments: Segments, values: Floats, sums: Floats) -> None:
    """Fill `sums`, by segment and server, with the sum of `values` over the content's earlier segments."""
    for g in range(len(values)):
        before = segments.previous[g]
        for j in range(values.shape[1]):
            sums[g, j] = sums[before, j] + values[before, j] if before >= 0 else 0.0


@kernel
def _sum_over_later(segments: Segments, values: Floats, sums: Floats) -> None:
    """Fill `sums`, by segment and server, with the sum of `values` over the content's later segments."""
    for g in range(len(values) - 1, -1, -1):
        after = segments.following[g]
        for j in range(values.shape[1]):
            sums[g, j] = sums[after, j] + values[after, j] if after >= 0 else 0.0
