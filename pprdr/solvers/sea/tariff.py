"""A lower bound on the cost of any routing that is a sum over periods and contents.

Charge λ[t,j] ≥ 0 for each MB that a server sends, refund λ on all its bandwidth, and drop rule (3): no routing
gets dearer, and the requests come apart. A request of size L = q·δ·BX + r then takes r MB in each of its q + 1
cheapest periods and δ·BX − r more in each of its q cheapest, where a MB in period t costs a[t]: the cheapest
holder's price plus the backlog of waiting until t. For any threshold u,

    the sum of the n least a[t]  ≥  n·u + Σ min(0, a[t] − u),

and each term of that sum depends only on who holds the content in one period.
"""

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats


class Tariff:
    """The prices of every (request, period, server), so for small instances only."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        request, period = np.arange(arrays.requests)[:, None], np.arange(arrays.periods)
        size, age = arrays.size[arrays.content], period - arrays.arrival[:, None]
        self.active = (age >= 0) & (period <= arrays.last[arrays.content][:, None])
        delivery = arrays.delivery_cost(request[:, None], np.arange(arrays.servers), period[:, None])
        can_send = self.active[:, :, None] & (arrays.bandwidth > 0)
        self.price = np.where(can_send, delivery / size[:, None, None], np.inf)

        backlog = np.zeros(self.active.shape)
        backlog[self.active] = arrays.backlog_price(*np.nonzero(self.active))
        waited = np.cumsum(np.pad(backlog, ((0, 0), (1, 0))), axis=1)
        self.wait, self.never = waited[:, :-1], waited[:, -1]
        """What a MB that is there from the arrival on has cost by each period, and if it is never sent."""

        whole, rest = np.divmod(size, arrays.intake)
        self.amount = np.stack([rest, np.where(whole > 0, arrays.intake - rest, 0.0)])
        self.count = np.minimum([whole + 1, whole], self.active.sum(axis=1)).astype(np.int64)
        self.is_due = self.active & (age < self.count[:, :, None])

    def by_holders(self, tolls: Floats, held: Bools) -> Floats:
        """The terms of the bound, by period, content and set of holders (bit j is server j).

        `tolls` is λ. The thresholds are chosen so that the bound is tight at the placement `held`.
        The refund is left to the caller.
        """
        arrays, price = self.arrays, self.price + tolls
        # Waiting is counted from when a MB is due, so that huge backlog prices cancel before they are added.
        limit = self._thresholds(price, held)[:, :, None] - self.wait
        matters = self.is_due | (price.min(axis=2) < limit)
        request, period = np.nonzero(matters.any(axis=0))
        cheapest = np.full((len(request), 1), np.inf)
        for column in price[request, period].T:
            cheapest = np.hstack([cheapest, np.minimum(cheapest, column[:, None])])
        terms = np.zeros(cheapest.shape)
        for amount, limits, is_due in zip(self.amount, limit, self.is_due, strict=True):
            cap, due = limits[request, period, None], is_due[request, period, None]
            terms += amount[request, None] * (np.minimum(cheapest, cap) - np.where(due, 0.0, cap))
        table = np.zeros((arrays.periods, arrays.contents, cheapest.shape[1]))
        np.add.at(table, (period, arrays.content[request]), terms)
        return table

    def _thresholds(self, price: Floats, held: Bools) -> Floats:
        """u: the price of the best period that a request does not need, where it would go if pushed."""
        arrays = self.arrays
        holders = held.transpose(2, 0, 1)[arrays.content]
        ranked = np.sort(np.where(holders, price, np.inf).min(axis=2) + self.wait, axis=1)
        ranked = np.pad(ranked, ((0, 0), (0, 1)), constant_values=np.inf)
        ceiling = self.never
        if arrays.completion_required:
            ceiling = ceiling + np.where(np.isfinite(price), price, 0.0).max(axis=(1, 2))
        return np.minimum(ranked[np.arange(arrays.requests), self.count], ceiling)
