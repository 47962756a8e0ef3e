"""Cuts: tables that bound every node of the tree, each made from one routing's bandwidth prices.

With the `BandwidthRelaxation` in place of the routing, the cost of a placement is a sum over periods. So a
dynamic programme over sets of replicas gives the *cost to go* from any node, which is the least cost of the
decisions that remain. To keep the number of sets small, the contents are split into *bundles* of a few, and
each bundle is solved alone. That ignores that bundles share disks, which can only lower the bound.
"""

from itertools import product

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats
from pprdr.model.solution_arrays import Replicas
from pprdr.routing.exact import Routing
from pprdr.solvers.sea.congestion import congested_cost
from pprdr.solvers.sea.relaxation import ROUNDING, BandwidthRelaxation, Terms
from pprdr.solvers.sea.tree import Tree
from pprdr.solvers.shortage import senders_of, shortage

_MOST_BITS = 12
"""A bundle has at most this many (server, content) pairs."""
_NUMBERS = 16_000_000
"""The most numbers in all the tables together. It also limits the work of making one."""
_MOST_PERIODS = 200
_MOST_CUTS = 48
_BLOCK = 1 << 17
_CONGESTION_WORK = 400_000
"""States get bandwidth prices of their own only if states × terms × servers is at most this."""


def _table_shape(arrays: Arrays, width: int) -> tuple[int, int, int, int]:
    """By period, decisions taken in it, bundle and state, for bundles of `width` contents."""
    bits = arrays.servers * width
    return arrays.periods, bits + 1, -(-arrays.contents // width), 1 << bits


def bundle_width(arrays: Arrays) -> int:
    """The most contents that a bundle can have, or 0 if the instance is too large for cuts."""
    if arrays.servers > _MOST_BITS or arrays.periods > _MOST_PERIODS:
        return 0
    if arrays.requests * arrays.periods * 2**arrays.servers > 2 * _NUMBERS:
        return 0
    for width in range(min(arrays.contents, _MOST_BITS // arrays.servers), 0, -1):
        if np.prod(_table_shape(arrays, width)) <= _NUMBERS / (_MOST_CUTS if width > 1 else 2):
            return width
    return 0


class Cuts:
    """A fixed number of tables of cost to go. A new one replaces the one that has been idle longest.

    A state has a bit for each (server, content) of a bundle, in the tree's order. Within a period the bits
    that are decided describe that period, and the others the period before.
    """

    def __init__(self, tree: Tree, width: int) -> None:
        arrays = tree.arrays
        shape = _table_shape(tree.arrays, width)
        self.tree = tree
        self.relaxation = BandwidthRelaxation(arrays)
        self.width = width
        self.to_go = np.empty((min(_MOST_CUTS, _NUMBERS // int(np.prod(shape))), *shape))
        self.stage = np.empty((len(self.to_go), shape[0], *shape[2:]))
        self.refund = np.empty(len(self.to_go))
        self.last_used = np.zeros(len(self.to_go), dtype=np.int64)
        self.count = self.clock = 0
        dearest_copy = arrays.weights.copy + arrays.weights.copy_per_ms * arrays.delays.matrices.max()
        self.worst = 1 + self.relaxation.worst + float(dearest_copy * (tree.free @ arrays.size).sum())
        """More than any solution costs."""

        self.bundles = np.arange(shape[2])
        bit = 1 << np.arange(shape[1] - 1).reshape(arrays.servers, width)
        self.has = (np.arange(shape[3])[:, None, None] & bit) > 0
        """By state, server and content of the bundle."""
        self.holders = (self.has * (1 << np.arange(arrays.servers))[:, None]).sum(axis=1)
        """By state and content of the bundle: the set of servers that hold it."""
        self.paid_size = self._bundled(tree.movable * arrays.size)
        self.forbidden = np.where(self._keeps_rules(), 0.0, np.inf)
        self.bit = bit[:, np.arange(arrays.contents) % width]
        """By server and content."""
        self.distance_cost = self._distance_cost() if arrays.weights.copy_per_ms else None

    def add(self, routing: Routing, held: Bools) -> None:
        """Make a table from a routing's bandwidth prices, tight at its placement.

        If the routing falls short, the servers to blame get a price that lifts the bound past any solution.
        """
        bandwidth_price = np.maximum(routing.bandwidth_price, 0.0)
        penalty = 0.0
        if not routing.feasible and (missing := routing.unfinished.sum()):
            senders = senders_of(self.tree.arrays, Replicas.from_grid(held))
            short = shortage(self.tree.arrays, senders, routing.deliveries, routing.unfinished > 0)
            penalty = 8 * self.worst / missing
            bandwidth_price = penalty * short.servers
        terms = self.relaxation.terms(bandwidth_price, held, penalty)
        self.clock += 1
        cut = int(self.last_used.argmin())
        self.last_used[cut] = self.clock
        self.count = max(self.count, cut + 1)
        refund = float((bandwidth_price @ self.tree.arrays.bandwidth).sum())
        self.refund[cut] = refund * (1 + ROUNDING)
        self.stage[cut] = self._by_state(self._by_holders(terms)) + self.forbidden
        self._charge_congestion(self.stage[cut], terms, bandwidth_price)
        self._fill(self.to_go[cut], self.stage[cut])

    def bound(self) -> float:
        """The least that any leaf below the tree's present node can cost."""
        tree = self.tree
        cuts = slice(self.count)
        if not self.count:
            return 0.0
        period, server, content = tree.place(tree.depth - 1) if tree.depth else (0, 0, -1)
        starts = self.width * self.bundles
        states = np.add.reduceat((tree.held[: period + 1] * self.bit).sum(axis=1), starts, axis=1)
        decided = np.minimum(np.maximum(content + 1 - starts, 0), self.width)
        decided += server * self.width
        state = states[period] & ((1 << decided) - 1)
        if period:
            state |= states[period - 1] >> decided << decided
        past = self.stage[cuts, np.arange(period)[:, None], self.bundles, states[:period]].sum(axis=(1, 2))
        bounds = past + self.to_go[cuts, period, decided, self.bundles, state].sum(axis=1) - self.refund[cuts]
        best = bounds.argmax()
        self.clock += 1
        self.last_used[best] = self.clock
        bound = tree.spent + float(bounds[best])
        return bound if bound < 2 * self.worst else np.inf

    def _by_holders(self, terms: Terms) -> Floats:
        """The terms' cost by period, content and set of holders, in which bit j is server j."""
        arrays = self.tree.arrays
        table = np.zeros((arrays.periods, arrays.contents, 2**arrays.servers))
        step = _BLOCK // table.shape[2]
        for start in range(0, len(terms.mb), step):
            block = terms.only(slice(start, start + step))
            cheapest = np.full((1, len(block.mb)), np.inf)
            for prices in block.price.T:
                cheapest = np.vstack([cheapest, np.minimum(cheapest, prices)])
            np.add.at(table, (block.period, block.content), block.cost(cheapest).T)
        return table

    def _charge_congestion(self, stage: Floats, terms: Terms, bandwidth_price: Floats) -> None:
        """Raise the cost of each state to what it is with prices of its own, where that is little work."""
        arrays = self.tree.arrays
        bundle = terms.content // self.width
        if len(terms.mb) * max(len(self.has) * arrays.servers, 100) > _CONGESTION_WORK:
            return
        for period, number in {*zip(terms.period.tolist(), bundle.tolist(), strict=True)}:
            own = terms.only((terms.period == period) & (bundle == number))
            costs = stage[period, number]
            states = np.flatnonzero(np.isfinite(costs))
            holds = self.has[states][:, :, own.content % self.width]
            # Bundles share a server's bandwidth, and the common price with it. Only a lone one may lower it.
            least = -bandwidth_price[period] if len(self.bundles) == 1 else np.zeros(arrays.servers)
            costs[states] = np.maximum(costs[states], congested_cost(own, holds, arrays.bandwidth, least))

    def _fill(self, to_go: Floats, stage: Floats) -> None:
        """Work back from the last decision. Each one keeps, copies or leaves out one replica."""
        weights = self.tree.arrays.weights
        bundles = len(self.bundles)
        for period in reversed(range(len(stage))):
            layers = to_go[period]
            layers[-1] = stage[period] + (to_go[period + 1, 0] if period + 1 < len(stage) else 0.0)
            prices = self.paid_size[period, :, :, None, None, None] * [[weights.copy], [weights.hold]]
            for bit in reversed(range(len(layers) - 1)):
                after, before = (layers[n].reshape(bundles, -1, 2, 1 << bit) for n in (bit + 1, bit))
                holding = after[:, :, 1:] + prices[:, bit % self.width]
                if self.distance_cost is not None:
                    holding += self.distance_cost[period, bit].reshape(holding.shape)
                np.minimum(after[:, :, :1], holding, out=before)

    def _distance_cost(self) -> Floats:
        """By period, decision, bundle and state: the least that `copy_per_ms` adds to holding that replica.

        A state forgets what the decided servers held before, so each that could have counts as a source.
        """
        arrays = self.tree.arrays
        cost = np.zeros(self.to_go.shape[1:])
        possible = self.tree.free | self.tree.born
        for period, server in product(range(1, arrays.periods), range(arrays.servers)):
            delay = arrays.delays.at(period - 1)[:, server, None]
            decided = np.where(possible[period - 1], delay, delay.max())[:server].min(0, initial=delay.max())
            known = np.where(self.has, delay, delay.max())[:, server:].min(axis=1)
            nearest = np.minimum(self._bundled(decided[None])[0, :, None], known)
            bits = slice(server * self.width, (server + 1) * self.width)
            cost[period, bits] = (nearest * self.paid_size[period, :, None]).transpose(2, 0, 1)
        return arrays.weights.copy_per_ms * cost

    def _keeps_rules(self) -> Bools:
        """Rules (7) to (10) and (13), by period, bundle and state."""
        tree = self.tree
        arrays = self.tree.arrays
        holders = np.arange(1 << arrays.servers)
        only = np.where(tree.alive, 1 << arrays.origin, 0)[:, :, None]
        broken = np.where(tree.movable[:, :, None], holders == 0, holders != only)
        used = np.einsum("sjw,tbw->tbsj", self.has, self.paid_size)
        fits = (used <= tree.room[:, None, None]).all(axis=3)
        return fits & (self._by_state(broken) == 0)

    def _by_state(self, by_holders: np.ndarray) -> Floats:
        """From (period, content, set of holders) to the sum over each bundle, by (period, bundle, state)."""
        return self._bundled(by_holders)[:, :, np.arange(self.width), self.holders].sum(axis=3)

    def _bundled(self, values: np.ndarray) -> Floats:
        """Split the second axis, the contents, into bundles. Zeros fill up the last one."""
        padded = np.zeros((len(values), len(self.bundles) * self.width, *values.shape[2:]))
        padded[:, : values.shape[1]] = values
        return padded.reshape(len(values), len(self.bundles), self.width, *values.shape[2:])
