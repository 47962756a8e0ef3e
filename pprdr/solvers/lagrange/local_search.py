"""A holding and its flow, improved by the proposals that are put to it."""

from collections.abc import Callable, Iterable

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.demand import NOISE
from pprdr.routing.senders import holders_of
from pprdr.solvers.lagrange.adoption import JOURNAL_PER_SERVER, Ledger, Proposals, adopt, settle
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.rerouting import Traffic, Wiring
from pprdr.solvers.lagrange.rounding import disk_use
from pprdr.solvers.lagrange.segments import storage_cost, to_replicas

_ARCS = 6
"""The fewest senders that a cell may choose among."""
_UNSERVED = 100.0
"""Leaving a MB unserved is charged this many times the price that it is expected to fetch."""
_ENTRIES_BETWEEN_POLLS = 2000


class LocalSearch:
    """Cells take fixed amounts from a short list of senders, so its cost is a guide and not a result."""

    def __init__(self, problem: Problem, held: np.ndarray, amount: Floats, bid: Floats, toll: Floats) -> None:
        self.problem, segments = problem, problem.segments
        self._wiring = wiring = _wire(problem, held, amount > 0, bid, toll)
        periods, servers, arcs = len(toll), len(wiring.bandwidth), len(wiring.cost)
        values = np.zeros(arcs + 2 * periods * servers)
        values[wiring.start[1:] - 1] = amount[amount > 0]
        values[arcs + periods * servers :] = np.pad(
            toll * (wiring.bandwidth[:-1] > 0), ((0, 0), (0, 1))
        ).ravel()
        busiest = np.diff(wiring.into[wiring.of_period * servers]).max()
        journal = 4 * int(busiest) + JOURNAL_PER_SERVER * servers
        self._traffic = Traffic(
            np.pad(held, ((0, 0), (0, 1)), constant_values=1),
            values,
            np.empty(journal, np.int64),
            np.empty(journal),
            np.zeros(2, np.int64),
            np.zeros(servers, np.int64),
            np.zeros(servers, bool),
            np.full(servers, np.inf),
            *np.zeros((3, servers), np.int64),
        )
        self._ledger = Ledger(
            used=disk_use(segments, held),
            replicas=held.sum(axis=1, dtype=np.int64),
            flips=np.empty((held.size, 2), np.int64),
            flipped=np.zeros(held.shape, bool),
            step_start=np.zeros(periods + 1, np.int64),
            routing=np.zeros(periods),
            exact=np.zeros(periods, bool),
            storage=np.zeros((periods, 2, 2)),
            came_from=np.zeros((periods, 2), bool),
            adopted=np.zeros(periods, bool),
            growth=np.zeros(servers),
        )
        self._segment = problem.market.segment[amount > 0]
        self._unsettled = list(range(periods))

    @property
    def held(self) -> np.ndarray:
        """A copy of the current holding."""
        return self._traffic.held[:, :-1].copy()

    @property
    def toll(self) -> Floats:
        """The current flow's bandwidth prices."""
        periods, servers = self.problem.arrays.periods, len(self._wiring.bandwidth)
        return self._traffic.values[-periods * servers :].reshape(periods, servers)[:, :-1].copy()

    @property
    def short(self) -> Ints:
        """The segments with a cell that is not served in full."""
        flow, start = self._traffic.values, self._wiring.start
        unserved = flow[start[1:] - 1] > NOISE * self.problem.segments.size[self._segment]
        return np.unique(self._segment[unserved]).astype(np.int64)

    @property
    def cost(self) -> float:
        """Delivery and storage, with a charge for what is unserved."""
        cost = self._wiring.cost
        return float((self._traffic.values[: len(cost)] * cost).sum()) + storage_cost(
            self.problem.segments, self.held
        )

    def improve(self, batches: Iterable[Proposals], should_stop: Callable[[], bool]) -> float:
        """Adopt what pays of each proposal. Returns the saving."""
        while self._unsettled and not should_stop():
            settle(self._wiring, self._traffic, self._unsettled.pop())
        saved, least = 0.0, 1e-9 * float(self.problem.worth.mean())
        for proposals in batches:
            cuts = np.flatnonzero(np.diff(proposals.start[:-1] // _ENTRIES_BETWEEN_POLLS, prepend=-1))
            for first, end in zip(cuts, np.r_[cuts, len(proposals.start) - 1][1:], strict=True):
                if should_stop():
                    return saved
                some = proposals._replace(start=proposals.start[first : end + 1])
                saved += adopt(self.problem.segments, self._wiring, self._traffic, self._ledger, some, least)
        return saved


def _wire(problem: Problem, held: np.ndarray, active: np.ndarray, bid: Floats, toll: Floats) -> Wiring:
    """Give each active cell the senders up to well past its bid and its present holder, and a way out."""
    market, segments, servers = problem.market, problem.segments, problem.arrays.servers + 1
    holders = holders_of(problem.arrays, to_replicas(segments, held))
    present = problem.senders(toll, np.zeros(len(bid)), least=1, most=1, among=holders)
    price = bid.copy()
    price[present.owner] = np.maximum(
        bid[present.owner], present.cost + toll[market.period[present.owner], present.server]
    )
    found = problem.senders(toll, price + 0.7 * market.scale, least=_ARCS)
    listed = np.repeat(active, np.diff(found.start))
    start = np.r_[0, np.cumsum(np.diff(found.start)[active] + 1)]
    real = np.ones(start[-1], dtype=bool)
    real[start[1:] - 1] = False
    server, cost = np.full(start[-1], servers - 1, np.uint16), np.empty(start[-1])
    server[real], cost[real] = found.server[listed], found.cost[listed]
    final = (problem.cells.ceiling < np.inf) & ~problem.cells.provisional[problem.cells.kind]
    cost[~real] = np.minimum(
        _UNSERVED * (price + market.scale), np.where(final, problem.cells.ceiling, np.inf)
    )[active]

    cell = np.repeat(np.arange(len(start) - 1, dtype=np.uint32), np.diff(start))
    segment = market.segment[active]
    item = segment[cell].astype(np.int64) * servers + server
    return Wiring(
        start=start,
        server=server,
        cost=cost,
        cell=cell,
        into=np.cumsum(np.bincount(item + 1, minlength=len(held) * servers + 1)),
        inbound=np.argsort(item, kind="stable").astype(np.uint32),
        of_period=segments.of_period,
        bandwidth=np.r_[problem.arrays.bandwidth, np.inf],
    )
