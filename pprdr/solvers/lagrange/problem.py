"""An instance, cut into the cells and segments that the decomposition works on.

A *cell* is the MB that a kind of request can take in one period: see `pprdr.routing.demand`. A *segment* is a
stretch of a content's life that a server holds whole or not at all: see `segments`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats, Ints
from pprdr.routing.demand import Cells, demand_of
from pprdr.routing.exact import Routing
from pprdr.routing.senders import Holders, Senders, cheapest_senders, holders_of
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.segments import OFF, Segments, segment_of, single_periods, to_replicas
from pprdr.solvers.lagrange.sources import Sources, nearest_sources


class Grid(NamedTuple):
    """How finely an instance is cut into cells and segments."""

    reach: Ints
    """By kind of request: how many periods have spare cells."""
    by_period: bool
    """Whether every segment must be a single period."""


class FlowPrices(NamedTuple):
    """The duals of a routing, or a guess at them. The fields are as in `Multipliers`."""

    demand: Floats
    bandwidth: Floats

    @classmethod
    def of(cls, routing: Routing) -> Self:
        """Take the duals of a routing."""
        return cls(routing.routed.price, routing.bandwidth_price)


class Multipliers(NamedTuple):
    """The Lagrange multipliers, or prices, of the relaxed rules. None is negative."""

    flat: Floats
    """All of them in one array. The other fields are views of it."""
    demand: Floats
    """u, by cell: paid for each MB that the cell gets."""
    bandwidth: Floats
    """λ, by period and server: charged for each MB sent."""
    cover: Floats
    """σ, by segment: paid to each replica, since there must be one."""
    storage: Floats
    """The disk price ν by period and server, or else the copy price μ by segment and server."""
    entry: Floats
    """γ, by kind of request: see `dual.entry_cuts`. It is empty unless those cuts are in use."""

    @classmethod
    def zeros(cls, *shapes: tuple[int, ...]) -> Self:
        """Return prices of 0, given the shape of each field after `flat`."""
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        flat = np.zeros(ends[-1])
        parts = np.split(flat, ends[:-1])
        return cls(flat, *(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))

    def copy(self) -> "Multipliers":
        """Return multipliers that share no memory with these."""
        copy = Multipliers.zeros(*(part.shape for part in self[1:]))
        copy.flat[:] = self.flat
        return copy

    def of_flow(self) -> FlowPrices:
        """Return a copy of the demand and bandwidth prices."""
        return FlowPrices(self.demand.copy(), self.bandwidth.copy())


class CellArrays(NamedTuple):
    """The cells, in the form that kernels take. Fields are by cell, but for the last two."""

    period: np.ndarray
    segment: np.ndarray
    mb: Floats
    scale: Floats
    """The cell's typical cost a MB, by which steps are scaled."""
    spare: Bools
    wait: Floats
    late: Bools
    """Whether the cell is its kind's last due cell, or comes in a later period than that."""
    of_kind: Ints
    """Among the kinds with spare cells, the n-th has the cells `by_kind[of_kind[n]:of_kind[n + 1]]`."""
    by_kind: Ints


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The data that the bound, the heuristics and the proof all read, and that none of them changes."""

    arrays: Arrays
    cells: Cells
    segments: Segments
    cell_arrays: CellArrays
    allowed: Holders
    """Every replica that is not ruled out."""
    cost_scale: Floats
    """By segment: the typical cost of one cell. Like the next two fields, it only scales steps."""
    bandwidth_scale: float
    """The typical cost of sending one MB."""
    disk_scale: float
    """The typical value of one MB of disk for one period."""
    sources: Sources

    @property
    def size(self) -> int:
        """The number of cells, plus the number of placement variables if no periods were merged."""
        arrays = self.arrays
        return len(self.cells) + int((arrays.last - arrays.first + 1).sum()) * arrays.servers

    def senders(
        self,
        price: Floats,
        under: Floats,
        *,
        least: int,
        most: int = 1 << 16,
        among: Holders | None = None,
        threads: int = 1,
    ) -> Senders:
        """List each cell's senders whose cost a MB, with the bandwidth `price`, is less than `under`.

        A list is cut to `most` entries, or filled up to `least` with the next best. The senders are taken
        from `among`, or else from all allowed replicas.
        """
        return cheapest_senders(
            demand_of(self.arrays).tariff,
            among or self.allowed,
            self.cells.request,
            self.cells.period,
            price,
            under,
            least=least,
            most=most,
            threads=threads,
        )

    def longer_reach(self, exiting: Bools, demand_price: Floats) -> Grid | None:
        """Return a grid with more spare cells for the cells that are `exiting`, or None if none is."""
        if not exiting.any():
            return None
        reach = demand_of(self.arrays).further(self.cells, exiting, demand_price)
        return Grid(reach, single_periods(self.segments))


def waiting_is_dear(arrays: Arrays) -> bool:
    """Whether a period's wait costs many times as much as a delivery, for at least half of the MB.

    For a content of size L, the ratio of the two costs is at least L times the backlog weight.
    """
    size = arrays.size[arrays.content]
    dear = arrays.weights.backlog * size >= params.DEAR_WAIT
    return bool(2 * size[dear].sum() >= size.sum())


def waiting_is_common(problem: Decomposition, amount: Floats) -> bool:
    """Whether many MB wait, and cheaply, in the schedule that gives each cell this `amount`."""
    put_off = amount[problem.cells.spare].sum()
    return bool(put_off > params.MUCH_WAITING * amount.sum()) and not waiting_is_dear(problem.arrays)


def decompose(arrays: Arrays, cells: Cells, segments: Segments) -> Decomposition:
    """Index the cells by segment and by kind, and work out the typical costs that scale the steps."""
    allowed = holders_of(arrays, to_replicas(segments, segments.state != OFF))
    cell_arrays = _cell_arrays(arrays, cells, segments, _typical_costs(arrays, cells, allowed))

    content = arrays.content[cells.request]
    cell_cost = cell_arrays.scale * cells.mb
    per_sent_mb = cell_cost.sum() / cells.mb.sum() if len(cells) else 1.0
    per_stored_mb = cell_cost.sum() / arrays.size[content].sum() if len(cells) else 1.0
    cell_count = np.bincount(content, minlength=arrays.contents)
    mean_cell_cost = np.bincount(content, cell_cost, arrays.contents) / np.maximum(cell_count, 1)
    by_content = np.where(cell_count > 0, mean_cell_cost, per_stored_mb * arrays.size)
    mean_periods = float((segments.last - segments.first + 1).mean())
    return Decomposition(
        arrays=arrays,
        cells=cells,
        segments=segments,
        cell_arrays=cell_arrays,
        allowed=allowed,
        cost_scale=by_content[segments.content],
        bandwidth_scale=per_sent_mb,
        disk_scale=per_stored_mb / mean_periods,
        sources=nearest_sources(arrays, segments, params.SOURCES),
    )


def _cell_arrays(arrays: Arrays, cells: Cells, segments: Segments, scale: Floats) -> CellArrays:
    flexible = np.flatnonzero(cells.reach[cells.kind] > 0)
    by_kind = flexible[np.argsort(cells.kind[flexible], kind="stable")]
    kind_starts = np.flatnonzero(np.diff(cells.kind[by_kind], prepend=-1))
    last_due = demand_of(arrays).last_due[cells.kind]
    return CellArrays(
        period=cells.period.astype(np.uint32),
        segment=segment_of(segments, arrays.content[cells.request], cells.period).astype(np.uint32),
        mb=cells.mb,
        scale=scale,
        spare=cells.spare,
        wait=cells.wait,
        late=np.where(cells.spare, cells.period > last_due, cells.period == last_due),
        of_kind=np.r_[kind_starts, len(by_kind)],
        by_kind=by_kind,
    )


def _typical_costs(arrays: Arrays, cells: Cells, allowed: Holders) -> Floats:
    """By cell: the mean cost a MB of its two cheapest senders, or where that is 0 the mean over all cells."""
    nearest = cheapest_senders(
        demand_of(arrays).tariff,
        allowed,
        cells.request,
        cells.period,
        bandwidth_price=np.zeros((arrays.periods, arrays.servers)),
        under=np.zeros(len(cells)),
        least=2,
        most=2,
    )
    cost = np.bincount(nearest.owner, nearest.cost, len(cells)) / np.maximum(np.diff(nearest.start), 1)
    return np.where(cost > 0, cost, cost.mean() if cost.any() else 1.0)
