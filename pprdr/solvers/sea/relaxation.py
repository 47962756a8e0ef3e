"""A lower bound on the cost of any routing that is a sum over periods and contents.

Charge a price λ[t,j] ≥ 0 for each MB that a server sends, refund λ on all its bandwidth, and drop rule (3):
no routing gets dearer, and the requests come apart. A request of size L = q·δ·BX + r then takes r MB in each
of its q + 1 cheapest periods and δ·BX − r more in each of its q cheapest, where a MB in period t costs a[t]:
the cheapest holder's price plus the backlog of waiting until t. For any threshold u,

    the sum of the n least a[t]  ≥  n·u + Σ min(0, a[t] − u),

and each term of that sum depends only on who holds the content in one period.
"""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats, Ints

ROUNDING = 1e-13
"""Each term is lowered by this share of its size, so that no rounding error can lift a bound."""


class Terms(NamedTuple):
    """The terms of the bound: each is `mb` · (min(the cheapest holder's `price`, `limit`) − `offset`).

    In this form the cost of waiting, which can dwarf all else, is never added only to be taken off again.
    """

    period: Ints
    content: Ints
    mb: Floats
    price: Floats
    """By term and server, with the bandwidth price."""
    limit: Floats
    offset: Floats

    def only(self, which: slice | Bools) -> "Terms":
        """Some of the terms."""
        return Terms._make(column[which] for column in self)

    def cost(self, cheapest: Floats) -> Floats:
        """Each term, given the price of the cheapest holder. Terms are the last axis."""
        cost = self.mb * (np.minimum(cheapest, self.limit) - self.offset)
        return cost - ROUNDING * np.abs(cost)


class BandwidthRelaxation:
    """This module's bound. It stores a price for each (request, period, server), so only for small cases."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        request = np.arange(arrays.requests)[:, None]
        period = np.arange(arrays.periods)
        size = arrays.size[arrays.content]
        age = period - arrays.arrival[:, None]
        self.active = (age >= 0) & (period <= arrays.last[arrays.content][:, None])
        delivery = arrays.delivery_cost(request[:, None], np.arange(arrays.servers), period[:, None])
        can_send = self.active[:, :, None] & (arrays.bandwidth > 0)
        self.price = np.where(can_send, delivery / size[:, None, None], np.inf)

        backlog = np.zeros(self.active.shape)
        backlog[self.active] = arrays.backlog_price(*np.nonzero(self.active))
        waited = np.cumsum(np.pad(backlog, ((0, 0), (1, 0))), axis=1)
        self.wait = waited[:, :-1]
        """By request and period: the backlog that a MB has paid if it has waited since the arrival."""
        self.never = waited[:, -1]
        """By request: the same, for a MB that is never sent."""

        whole, rest = np.divmod(size, arrays.intake)
        self.amount = np.stack([rest, np.where(whole > 0, arrays.intake - rest, 0.0)])
        self.count = np.minimum([whole + 1, whole], self.active.sum(axis=1)).astype(np.int64)
        self.is_due = self.active & (age < self.count[:, :, None])
        dearest = (delivery * self.active[:, :, None]).max(axis=(1, 2))
        self.worst = float((dearest + self.never * size).sum())
        """No routing costs more than this."""

    def terms(self, bandwidth_price: Floats, held: Bools, penalty: float) -> Terms:
        """The bound's terms for λ = `bandwidth_price`, with thresholds that make it tight at `held`.

        A request that must finish and has nowhere to go is charged `penalty` a MB on top of any price.
        """
        price = self.price + bandwidth_price
        limit = self._thresholds(price, held, penalty)[:, :, None] - self.wait
        matters = (self.is_due | (self.price.min(axis=2) < limit)) & (self.amount[:, :, None] > 0)
        share, request, period = np.nonzero(matters)
        return Terms(
            period,
            self.arrays.content[request],
            self.amount[share, request],
            price[request, period],
            limit[matters],
            np.where(self.is_due[matters], 0.0, limit[matters]),
        )

    def _thresholds(self, price: Floats, held: Bools, penalty: float) -> Floats:
        """The thresholds u: the price of the cheapest period that each request does not need at `held`."""
        arrays = self.arrays
        holders = held.transpose(2, 0, 1)[arrays.content]
        ranked = np.sort(np.where(holders, price, np.inf).min(axis=2) + self.wait, axis=1)
        ranked = np.pad(ranked, ((0, 0), (0, 1)), constant_values=np.inf)
        ceiling = self.never
        if arrays.completion_required:
            ceiling = ceiling + penalty + np.where(np.isfinite(price), price, 0.0).max(axis=(1, 2))
        return np.minimum(ranked[np.arange(arrays.requests), self.count], ceiling)
