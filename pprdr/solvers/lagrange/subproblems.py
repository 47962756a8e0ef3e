"""The three things that a server may be left to solve, from the quickest to the one with the best bound."""

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.lagrange.ascent import Pace, move_deposits, move_prices
from pprdr.solvers.lagrange.halves import best_small_packings, sums_space
from pprdr.solvers.lagrange.loading import Offers, best_loadings, sieve_space
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.segments import FREE, OFF, ON, Segments
from pprdr.solvers.lagrange.serving import earnings
from pprdr.solvers.lagrange.storage import (
    best_packings,
    best_stays,
    disk_changes,
    knapsack_space,
    own_profits,
    prospects,
)

_NONE = np.zeros((0, 0))


class Stays(Relaxation):
    """Disk has a *rent* ν a MB, and each content on each server is planned over the whole horizon.

    The bound is at best the LP's. That is close where a disk holds many contents, or is not full.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.arrays.periods)
        self._disk: Floats = np.tile(problem.segments.disk, problem.arrays.periods)
        self._by_period = np.zeros((problem.arrays.periods + 1, problem.arrays.servers))

    def leads_and_prospects(self) -> tuple[Floats, Floats]:
        """What holding each segment is worth to the best plan up to it, and to the best plan after it."""
        self.bound()
        ahead, segments = np.empty_like(self._profit), self.problem.segments
        lead = self._profit.copy()
        prospects(segments, self._profits(0.0), ahead)
        return lead, ahead

    def regret(self) -> Floats:
        lead, ahead = self.leads_and_prospects()
        return np.abs(lead + ahead)

    def disk_value(self) -> Floats:
        return self.prices.storage.sum(axis=0)

    def _storage_prices_from(self, other: Relaxation) -> Floats:
        return other.prices.storage

    def _profits(self, inertia: float) -> Floats:
        problem, prices, rent_before = self.problem, self.prices, self._by_period
        rent_before[0] = 0.0
        np.cumsum(prices.storage, axis=0, out=rent_before[1:])
        pull = inertia * problem.worth
        own_profits(problem.segments, prices.bounty, rent_before, _NONE, self.share, pull, self._profit)
        earnings(problem.market, self.senders, prices.bid, prices.toll, self._profit)
        return self._profit

    def _solve_servers(self, inertia: float) -> float:
        return best_stays(self.problem.segments, self._profits(inertia), self.held) + self._capacity_value()

    def _capacity_value(self) -> float:
        return super()._capacity_value() + float((self.prices.storage.ravel() * self._disk).sum())

    def _move_own_prices(self, pace: Pace) -> None:
        super()._move_own_prices(pace)
        self._by_period[:] = 0.0
        disk_changes(self.problem.segments, self.held, self._by_period)
        disk, used = self._disk, np.cumsum(self._by_period[:-1], axis=0).ravel()
        if pace.inertia:
            # A dive aims a little under each disk, as rounding must evict whatever ends up over it.
            disk = disk - np.minimum(0.7 * self.problem.arrays.size.mean(), 0.01 * disk)
        unit: Floats = np.where(disk > 0, disk, 1.0)
        rent, drift = self.prices.storage.ravel(), self._drift.storage.ravel()
        scale = np.where(disk > 0, self.problem.rent_scale, 0.0)
        move_prices(rent, drift, used, disk, unit, scale, np.zeros(len(disk)), 1.0, self._unlimited, pace)


class Packings(Relaxation):
    """Each server and period is a 0-1 knapsack, which needs segments of single periods.

    A replica pays a *deposit* μ, at most the cost of a copy, which is returned if it was there the period
    before.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, len(problem.segments.size))
        self._space, self._value = knapsack_space(problem.segments), np.zeros_like(self.prices.toll)
        self._sums = sums_space()

    def bound(self, margin: float = 0.0) -> float:
        deposit = self.prices.storage
        np.minimum(deposit, self.problem.segments.arrival_cost[:, None], out=deposit)
        return super().bound(margin)

    def regret(self) -> Floats:
        """Solve every knapsack again with one content forced the other way, a content at a time."""
        self.bound()
        segments, chosen = self.problem.segments, self.held.copy()
        best, regret = self._value.copy(), np.zeros(chosen.shape)
        for content in np.unique(segments.content):
            own, state = segments.content == content, segments.state.copy()
            state[own] = np.where(state[own] == FREE, np.where(chosen[own], OFF, ON), state[own])
            regret[own] = (best - self._pack(segments._replace(state=state)))[segments.first[own]]
        self.held[:] = chosen
        return regret

    def cuts(self, state: np.ndarray) -> tuple[Floats, Floats | None, Floats]:
        """Inequalities, one a period and server, that every solution within `state` keeps.

        Returns the profit of each replica, the toll above which a delivery's margin counts too (or None), and
        the most that those can add up to.
        """
        self.bound()
        np.maximum(self._profit, 0.0, out=self._profit)
        return self._profit.copy(), None, self._pack(self.problem.segments._replace(state=state)).copy()

    def disk_value(self) -> Floats:
        """The slope of the knapsacks' value, from one content's size less to one more."""
        segments, values = self.problem.segments, []
        for change in (-segments.size.mean(), segments.size.mean()):
            disk = np.maximum(segments.disk + change, 0.0)
            best_packings(segments._replace(disk=disk), self._profit, self.held, self._value, self._space)
            values.append((self._value.sum(axis=0), disk))
        (less, small), (more, large) = values
        return (more - less) / (large - small)

    def _storage_prices_from(self, other: Relaxation) -> Floats:
        """From rents: the deposits under which the best stays remain so, and the bound cannot fall."""
        if not isinstance(other, Stays):
            return other.prices.storage
        lead, ahead = other.leads_and_prospects()
        before, limit = self.problem.segments.previous, self.problem.segments.arrival_cost[:, None]
        return np.clip((np.clip(-lead[before], 0, limit) + ahead[before]) / 2, 0, limit)

    def _own_profits(self, inertia: float, profit: Floats) -> None:
        problem, prices = self.problem, self.prices
        own_profits(
            problem.segments,
            prices.bounty,
            _NONE,
            prices.storage,
            self.share,
            inertia * problem.worth,
            profit,
        )

    def _pack(self, segments: Segments) -> Floats:
        if (halves := self.problem.halves) is None:
            best_packings(segments, self._profit, self.held, self._value, self._space)
        else:
            best_small_packings(segments, halves, self._profit, self.held, self._value, self._sums)
        return self._value

    def _solve_servers(self, inertia: float) -> float:
        self._own_profits(inertia, self._profit)
        earnings(self.problem.market, self.senders, self.prices.bid, self.prices.toll, self._profit)
        return float(self._pack(self.problem.segments).sum()) + self._capacity_value()

    def _move_own_prices(self, pace: Pace) -> None:
        super()._move_own_prices(pace)
        self._move_deposits(pace)

    def _move_deposits(self, pace: Pace) -> None:
        problem = self.problem
        move_deposits(
            problem.segments, self.prices.storage, self._drift.storage, self.held, problem.worth, pace
        )


class Loadings(Packings):
    """Like `Packings`, but each packing must respect the bandwidth too. The tolls only guide the search."""

    _FLOOR = 1.0
    """How far below its toll, in typical costs a MB, a packing's own toll may go."""
    _FOLLOW = 0.15
    """The share of the way that a toll moves towards that of the latest packing."""
    _SPREAD = 0.15
    """How far from the toll, in the same unit as the floor, the sieve looks."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._own, self._own_toll = np.zeros_like(self._profit), np.zeros_like(self._value)
        self._sieve = sieve_space(problem.segments, self._SPREAD * float(problem.toll_scale))
        self._offers: Offers

    def cuts(self, state: np.ndarray) -> tuple[Floats, Floats | None, Floats]:
        self.bound()
        value, floor = self._pack(self.problem.segments._replace(state=state)), self._offers.floor
        return self._own.copy(), floor, value - floor * self.problem.arrays.bandwidth

    def stakes(self) -> Floats:
        """By segment and server: a rough weight of what turns on the choice. An idle replica's is near 0."""
        problem = self.problem
        earning = np.minimum((self._profit - self._own) / problem.worth[:, None], 1.0)
        return (0.02 + earning) * (1 + self.prices.toll[problem.segments.first] / problem.toll_scale)

    def _list_senders(self, under: Floats) -> None:
        problem, market = self.problem, self.problem.market
        floor = np.maximum(self.prices.toll - self._FLOOR * problem.toll_scale, 0.0)
        self._senders = senders = problem.senders(floor, under, least=1)
        cell = senders.owner
        place = problem.cells.period[cell] * problem.arrays.servers + senders.server
        order = np.argsort(senders.cost - self.prices.bid[cell])
        order = order[np.argsort(place[order], kind="stable")]
        cell = cell[order]
        self._offers = Offers(
            start=np.searchsorted(place[order], np.arange(floor.size + 1)),
            margin=np.empty(len(cell)),
            cell=cell.astype(np.uint32),
            item=(market.segment[cell] - problem.segments.of_period[market.period[cell]]).astype(np.uint8),
            cost=senders.cost[order],
            mb=market.mb[cell],
            bandwidth=problem.arrays.bandwidth,
            floor=floor,
        )

    def _pack(self, segments: Segments) -> Floats:
        self._served[:] = 0.0
        prices, found = self.prices, (self.held, self._served, self._value, self._own_toll)
        halves, profits, space = self.problem.halves, (self._own, self._profit), (self._sums, self._sieve)
        assert halves is not None
        best_loadings(segments, halves, self._offers, prices.bid, prices.toll, *profits, *found, *space)
        return self._value

    def _solve_servers(self, inertia: float) -> float:
        self._own_profits(inertia, self._own)
        self._profit[:] = self._own
        earnings(self.problem.market, self.senders, self.prices.bid, self.prices.toll, self._profit)
        return float(self._pack(self.problem.segments).sum())

    def _move_own_prices(self, pace: Pace) -> None:
        toll = self.prices.toll
        np.maximum(toll + self._FOLLOW * (self._own_toll - toll), self._offers.floor, out=toll)
        self._move_deposits(pace)
