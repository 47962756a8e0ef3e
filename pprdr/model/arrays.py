"""An instance as NumPy arrays, which is how the solvers and the checker see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pprdr.model.costs import Weights, delivery_cost
from pprdr.model.delays import Delays

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_BLOCK = 1 << 20
"""How many (request, server) prices to hold at once."""


@dataclass(frozen=True, eq=False)
class Arrays:
    """An instance as arrays. Servers, contents and requests are numbered by their rows in the tables.

    Amounts are in MB, and limits on sending and receiving are in MB for one period.
    """

    periods: int
    completion_required: bool
    weights: Weights
    delays: Delays
    # By server.
    disk: Floats
    bandwidth: Floats
    """δ·MB: what a server can send in one period."""
    # By content.
    size: Floats
    origin: Ints
    first: Ints
    last: Ints
    # By request.
    content: Ints
    entry: Ints
    arrival: Ints
    min_rate: Floats
    """BR, in MB/s. It only weighs the delivery cost."""
    intake: Floats
    """δ·BX: what a request can receive in one period."""
    local_delay: Floats
    max_delay: Floats

    @property
    def servers(self) -> int:
        return len(self.disk)

    @property
    def contents(self) -> int:
        return len(self.size)

    @property
    def requests(self) -> int:
        return len(self.content)

    def due(self, request: Any, period: Any) -> Floats:
        """The total MB that are due to a request up to and including a period. The arguments broadcast."""
        elapsed = period - self.arrival[request] + 1
        return np.clip(self.intake[request] * elapsed, 0.0, self.size[self.content[request]])

    def demand(self, request: Any, period: Any) -> Floats:
        """D[i,t]: the MB that are due to a request in one period, which must not be before its arrival."""
        intake = self.intake[request]
        left = self.size[self.content[request]] - intake * (period - self.arrival[request])
        return np.clip(left, 0.0, intake)

    def delivery_cost(self, request: Any, server: Any, period: Any) -> Floats:
        """c[i,j,t]: the price of the whole content."""
        epoch, entry, weights = self.delays.epoch[period], self.entry[request], self.weights
        return delivery_cost(
            self.delays.matrices[epoch, entry, server],
            self.delays.matrices[epoch, server, entry],
            self.local_delay[request],
            self.max_delay[request],
            self.min_rate[request],
            weights.delivery,
            weights.late_per_ms,
            weights.late_fixed,
        )

    def backlog_price(self, request: Ints, period: Ints) -> Floats:
        """p[i,t], the price of one MB of backlog, for two flat arrays of the same length."""
        price, epoch = np.empty(len(request)), self.delays.epoch[period]
        order = np.argsort(epoch, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(epoch[order])) + 1) if len(order) else ():
            distinct, inverse = np.unique(request[rows], return_inverse=True)
            when = period[rows[0]]
            far = _far_servers(self.delays.at(when), np.unique(self.entry[distinct]))
            blocks = np.array_split(distinct, 1 + len(distinct) * len(far) // _BLOCK)
            dearest = [self.delivery_cost(block[:, None], far, when).max(axis=1) for block in blocks]
            price[rows] = self.weights.backlog * np.concatenate(dearest)[inverse]
        return price


def _far_servers(delays: Floats, entries: Ints) -> Ints:
    """A few servers that include the most expensive sender for each of the `entries`.

    A delivery's cost rises with the delay out, and with 2·out + back. So a server is left out if the leader
    in one of those two measures also beats it in the other.
    """
    out = delays[entries]
    trip, rows = 2 * out + delays[:, entries].T, np.arange(len(entries))
    rival = (trip >= trip[rows, out.argmax(axis=1), None]) & (out >= out[rows, trip.argmax(axis=1), None])
    return np.flatnonzero(rival.any(axis=0))


def numbered(ids: pl.Series, known: pl.Series) -> Ints:
    """The row of each id in `known`, or -1."""
    rows = known.to_frame("id").with_row_index("row")
    found = ids.to_frame("id").join(rows, on="id", how="left", maintain_order="left")
    return found["row"].cast(pl.Int64).fill_null(-1).to_numpy(writable=True)


def spread(first: Any, last: Any) -> tuple[Ints, Ints]:
    """Expand the ranges `first..last`, both ends included, into (the range's index, the integer).

    For example, first = [2, 7] and last = [3, 7] give [0, 0, 1] and [2, 3, 7].
    """
    lengths = np.maximum(last - first + 1, 0)
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (first - np.cumsum(lengths) + lengths)[owner]
