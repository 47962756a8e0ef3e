"""Local search: a placement with its optimal flow, which adopts whatever pays of the moves put to it."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from pprdr.model.arrays import Bools, Floats, Ints
from pprdr.routing.demand import NOISE
from pprdr.routing.senders import Senders, holders_of
from pprdr.runtime.compiled import kernel
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.primal import moves
from pprdr.solvers.lagrange.primal.flow_repair import FlowGraph, FlowState
from pprdr.solvers.lagrange.primal.rounding import disk_use
from pprdr.solvers.lagrange.problem import Decomposition, FlowPrices
from pprdr.solvers.lagrange.segments import storage_cost, to_replicas
from pprdr.solvers.lagrange.sources import transfer_cost

_WORK_BETWEEN_POLLS = 200_000
"""In servers × (paths, or entries of moves), since one path can cross the whole network."""


class LocalSearch:
    """A placement in which each cell takes a fixed `amount` from a short list of senders.

    Those two limits make its cost a guide, and not a result. `prices` are a guess at the flow's duals.
    """

    def __init__(self, problem: Decomposition, held: np.ndarray, amount: Floats, prices: FlowPrices) -> None:
        active = amount > 0
        self.problem = problem
        self._graph = flow_graph(problem, held, active, prices)
        self._flow = _unserved_flow(self._graph, held, amount[active], prices.bandwidth)
        self._work = _move_workspace(problem, held)
        self._segment_of_cell = problem.cell_arrays.segment[active]
        self._unsolved_periods = list(range(problem.arrays.periods))
        self._between_polls = max(1, _WORK_BETWEEN_POLLS // max(problem.arrays.servers, 100))

    @property
    def held(self) -> np.ndarray:
        """A copy of the current placement."""
        return self._flow.held[:, :-1].copy()

    @property
    def bandwidth_price(self) -> Floats:
        """The current flow's bandwidth prices, by period and server."""
        periods = self.problem.arrays.periods
        servers = len(self._graph.bandwidth)
        return self._flow.values[-periods * servers :].reshape(periods, servers)[:, :-1].copy()

    @property
    def short(self) -> Ints:
        """The segments that have a cell that is not served in full."""
        unserved_mb = self._flow.values[self._graph.start[1:] - 1]
        is_short = unserved_mb > NOISE * self.problem.segments.size[self._segment_of_cell]
        return np.unique(self._segment_of_cell[is_short]).astype(np.int64)

    @property
    def cost(self) -> float:
        """The cost of delivery and storage, with a charge for what is unserved."""
        segments = self.problem.segments
        held = self.held
        routing = float(np.einsum("i,i", self._flow.values[: len(self._graph.cost)], self._graph.cost))
        return routing + storage_cost(segments, held) + transfer_cost(segments, self.problem.sources, held)

    def improve(self, batches: Iterable[moves.Moves], should_stop: Callable[[], bool]) -> float:
        """Adopt the part of each move that pays, and return the saving. The first call solves the flow."""
        while self._unsolved_periods and not should_stop():
            self._solve_period(self._unsolved_periods.pop(), should_stop)
        segments = self.problem.segments
        least_saving = 1e-9 * float(self.problem.cost_scale.mean())
        saved = 0.0
        for batch in batches:
            polls = np.flatnonzero(np.diff(batch.start[:-1] // self._between_polls, prepend=-1))
            for first, end in pairwise(np.r_[polls, len(batch.start) - 1]):
                if should_stop():
                    return saved
                some = batch._replace(start=batch.start[first : end + 1])
                saved += moves.apply_improving(
                    segments, self._graph, self._flow, self._work, some, least_saving
                )
        return saved

    def _solve_period(self, period: int, should_stop: Callable[[], bool]) -> None:
        """Make a period's flow optimal. The limit on the paths guards against cycling by rounding."""
        for paths in range(0, 4 * len(self._graph.cost), self._between_polls):
            if (
                moves.solve_period(self._graph, self._flow, period, paths > 0, self._between_polls)
                or should_stop()
            ):
                return


def flow_graph(problem: Decomposition, held: np.ndarray, active: Bools, prices: FlowPrices) -> FlowGraph:
    """Give each active cell its senders up to well past its price and its present holder, and the dummy."""
    cells = problem.cells
    scale = problem.cell_arrays.scale
    holders = holders_of(problem.arrays, to_replicas(problem.segments, held))
    paid = problem.senders(prices.bandwidth, np.zeros(len(cells)), least=0, most=1, among=holders).beyond
    price = np.maximum(prices.demand, np.where(np.isfinite(paid), paid, 0.0))
    senders = problem.senders(prices.bandwidth, price + params.MOVE_MARGIN * scale, least=params.MOVE_ARCS)

    # Where a request may stay unfinished, the dummy costs no more than that does.
    unfinished_cost = np.where(cells.provisional[cells.kind], np.inf, cells.ceiling)
    unserved_cost = np.minimum(params.UNSERVED * (price + scale), unfinished_cost)
    start = np.r_[0, np.cumsum(np.diff(senders.start)[active] + 1)]
    arcs = start[-1]
    graph = FlowGraph(
        start=start,
        server=np.empty(arcs, np.uint16),
        cost=np.empty(arcs),
        cell=np.empty(arcs, np.uint32),
        into=np.zeros(len(held) * (problem.arrays.servers + 1) + 2, np.int64),
        inbound=np.empty(arcs, np.uint32),
        of_period=problem.segments.of_period,
        bandwidth=np.r_[problem.arrays.bandwidth, np.inf],
    )
    _fill_graph(graph, senders, np.flatnonzero(active), problem.cell_arrays.segment, unserved_cost)
    return graph


@kernel
def _fill_graph(
    graph: FlowGraph, senders: Senders, cells: Ints, segment: np.ndarray, unserved_cost: Floats
) -> None:
    """Copy the cells' lists of senders, end each with the dummy, and index the arcs by a counting sort."""
    servers = len(graph.bandwidth)
    into = graph.into
    for n, cell in enumerate(cells):
        last = graph.start[n + 1] - 1
        shift = senders.start[cell] - graph.start[n]
        for arc in range(graph.start[n], last):
            graph.server[arc] = senders.server[arc + shift]
            graph.cost[arc] = senders.cost[arc + shift]
        graph.server[last] = servers - 1
        graph.cost[last] = unserved_cost[cell]
        for arc in range(graph.start[n], last + 1):
            graph.cell[arc] = n
            into[segment[cell] * servers + graph.server[arc] + 2] += 1
    for n in range(1, len(into)):
        into[n] += into[n - 1]
    for arc in range(len(graph.cell)):
        cursor = segment[cells[graph.cell[arc]]] * servers + graph.server[arc] + 1
        graph.inbound[into[cursor]] = arc
        into[cursor] += 1


def _unserved_flow(graph: FlowGraph, held: np.ndarray, amount: Floats, bandwidth_price: Floats) -> FlowState:
    """Return the flow in which the dummy serves every cell, with these bandwidth prices."""
    periods = len(bandwidth_price)
    servers = len(graph.bandwidth)
    values = np.zeros(len(graph.cost) + 2 * periods * servers)
    values[graph.start[1:] - 1] = amount
    price = values[-periods * servers :].reshape(periods, servers)
    price[:, :-1] = np.where(graph.bandwidth[:-1] > 0, bandwidth_price, 0.0)
    most_arcs_a_period = int(np.diff(graph.into[graph.of_period * servers]).max())
    journal_size = 4 * most_arcs_a_period + moves.JOURNAL_PER_SERVER * servers
    return FlowState(
        held=np.pad(held, ((0, 0), (0, 1)), constant_values=1),
        values=values,
        journal_index=np.empty(journal_size, np.int64),
        journal_value=np.empty(journal_size),
        counts=np.zeros(2, np.int64),
        touched=np.zeros(servers, np.int64),
        is_touched=np.zeros(servers, bool),
        distance=np.full(servers, np.inf),
        reached=np.zeros(servers, np.int64),
        giving=np.zeros(servers, np.int64),
        taking=np.zeros(servers, np.int64),
    )


def _move_workspace(problem: Decomposition, held: np.ndarray) -> moves.MoveWorkspace:
    periods = problem.arrays.periods
    return moves.MoveWorkspace(
        used=disk_use(problem.segments, held),
        replicas=held.sum(axis=1, dtype=np.int64),
        flips=np.empty((held.size, 2), np.int64),
        flipped=np.zeros(held.shape, bool),
        step_start=np.zeros(periods + 1, np.int64),
        routing=np.zeros(periods),
        exact=np.zeros(periods, bool),
        storage=np.zeros((periods, 2, 2)),
        came_from=np.zeros((periods, 2), bool),
        adopted=np.zeros(periods, bool),
        growth=np.zeros(problem.arrays.servers),
        sources=problem.sources,
    )
