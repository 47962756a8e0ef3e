"""An instance, cut into the cells and segments that the decomposition works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats
from pprdr.routing.demand import Cells, demand_of
from pprdr.routing.senders import Holders, Senders, cheapest_senders, holders_of
from pprdr.solvers.lagrange.halves import Halves, halves_of
from pprdr.solvers.lagrange.segments import OFF, Segments, segment_of, to_replicas
from pprdr.solvers.lagrange.serving import Market


@dataclass(frozen=True, eq=False)
class Problem:
    """What the bound, the heuristics and the proof all read, and none changes."""

    arrays: Arrays
    cells: Cells
    segments: Segments
    market: Market
    allowed: Holders
    """Every replica that is not ruled out."""
    worth: Floats
    """By segment: the size of one cell's cost. Like the next two, it only scales steps."""
    toll_scale: float
    rent_scale: float

    @cached_property
    def halves(self) -> Halves | None:
        """The tables for small knapsacks, if they are small."""
        return halves_of(self.segments)

    def senders(
        self,
        toll: Floats,
        under: Floats,
        *,
        least: int,
        most: int | None = None,
        among: Holders | None = None,
    ) -> Senders:
        """Each cell's senders that ask less than `under` a MB with their toll, or else the `least` best."""
        return cheapest_senders(
            demand_of(self.arrays).tariff,
            self.allowed if among is None else among,
            self.cells.request,
            self.cells.period,
            toll,
            under,
            least=least,
            most=most or self.arrays.servers,
        )


class Refine(Exception):
    """A problem's cells or segments are too coarse for the gap to close.

    `exiting` marks the cells that need more reach, at their `price`. If none do, it is the segments.
    """

    def __init__(self, exiting: Bools, price: Floats) -> None:
        self.exiting, self.price = exiting, price


def problem_of(arrays: Arrays, cells: Cells, segments: Segments) -> Problem:
    """Index the cells by segment and kind, and take the measure of the costs."""
    demand = demand_of(arrays)
    allowed = holders_of(arrays, to_replicas(segments, segments.state != OFF))
    segment = segment_of(segments, arrays.content[cells.request], cells.period)
    scale = _cost_scale(arrays, cells, allowed)
    flexible = np.flatnonzero(cells.reach[cells.kind] > 0)
    by_kind = flexible[np.argsort(cells.kind[flexible], kind="stable")]
    last_due = demand.last_due[cells.kind]
    market = Market(
        period=cells.period.astype(np.uint32),
        segment=segment.astype(np.uint32),
        mb=cells.mb,
        scale=scale,
        spare=cells.spare,
        wait=cells.wait,
        late=np.where(cells.spare, cells.period > last_due, cells.period == last_due),
        of_kind=np.r_[np.flatnonzero(np.diff(cells.kind[by_kind], prepend=-1)), len(by_kind)],
        by_kind=by_kind,
    )

    content, cell_cost = arrays.content[cells.request], scale * cells.mb
    per_mb = cell_cost.sum() / cells.mb.sum() if len(cells) else 1.0
    per_disk_mb = cell_cost.sum() / arrays.size[content].sum() if len(cells) else 1.0
    asked = np.bincount(content, minlength=arrays.contents)
    worth = np.bincount(content, cell_cost, arrays.contents) / np.maximum(asked, 1)
    worth = np.where(asked > 0, worth, per_disk_mb * arrays.size)
    span = float((segments.last - segments.first + 1).mean())
    return Problem(
        arrays, cells, segments, market, allowed, worth[segments.content], per_mb, per_disk_mb / span
    )


def _cost_scale(arrays: Arrays, cells: Cells, allowed: Holders) -> Floats:
    """By cell: the mean cost a MB of its two cheapest senders, or where that is 0 the mean over all cells."""
    free = np.zeros((arrays.periods, arrays.servers))
    tariff, none = demand_of(arrays).tariff, np.zeros(len(cells))
    nearest = cheapest_senders(tariff, allowed, cells.request, cells.period, free, none, least=2, most=2)
    scale = np.bincount(nearest.owner, nearest.cost, len(cells)) / np.maximum(np.diff(nearest.start), 1)
    return np.where(scale > 0, scale, scale.mean() if scale.any() else 1.0)
