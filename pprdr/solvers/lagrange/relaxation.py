"""The Lagrangian relaxation: a set of prices, the bound that they prove, and their way uphill."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.routing.senders import Senders
from pprdr.solvers.lagrange.ascent import Pace, move_prices, tally
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.serving import purchases, supply

_ROUNDING = 1e-13
"""The bound is lowered by this share of its terms' sizes, which covers the rounding of their sum."""
_TOLL_GAIN = 3.0
"""A capacity is missed by a few percent where a demand is missed by all of it, so its price steps further."""


class Prices(NamedTuple):
    """The multipliers, none negative, as views of `flat`."""

    flat: Floats
    bid: Floats
    """u, by cell: for each MB that it gets."""
    toll: Floats
    """λ, by period and server: for each MB sent."""
    bounty: Floats
    """σ, by segment: for each replica, since there must be one."""
    storage: Floats
    """By server, and by period or segment: the price of the storage rule that the subproblem leaves out."""


class Relaxation(ABC):
    """Prices for demand, bandwidth and the last replica. A subclass says what each server then solves.

    Attributes:
        held: The servers' choice at the latest prices.
        share: The running average of `held`.
    """

    def __init__(self, problem: Problem, storage_rows: int) -> None:
        self.problem = problem
        market, segments, arrays = problem.market, problem.segments, problem.arrays
        self.prices, self._drift = _zeros(problem, storage_rows), _zeros(problem, storage_rows)
        self._anchor = np.zeros_like(self.prices.bid), np.zeros_like(self.prices.toll)
        self.held, self.share = np.zeros_like(segments.state), np.zeros(segments.state.shape, np.float32)
        self._profit = np.zeros(segments.state.shape)
        self._bought, self._served = market.mb * ~market.spare, np.zeros(len(market.mb))
        self._load, self._replicas = np.zeros_like(self.prices.toll), np.zeros(len(segments.size))
        self._bandwidth = np.tile(arrays.bandwidth, arrays.periods)
        self._bandwidth_unit: Floats = np.where(self._bandwidth > 0, self._bandwidth, 1.0)
        self._toll_scale = np.where(self._bandwidth > 0, _TOLL_GAIN * problem.toll_scale, 0.0)
        self._unlimited = np.full(len(self._bandwidth), np.inf)
        # A bounty that outweighed the upkeep of an idle stretch would make holding part of it worthwhile.
        self._highest_bounty = np.where(segments.first == segments.last, np.inf, segments.upkeep)
        self._senders: Senders | None = None

    def start_at(self, bid: Floats, toll: Floats) -> None:
        """Begin from the duals of a flow."""
        self._anchor = np.clip(bid, 0.0, self.problem.cells.ceiling), toll
        self.prices.bid[:], self.prices.toll[:] = self._anchor

    @classmethod
    def after(cls, other: "Relaxation") -> Self:
        """A relaxation that begins where another is, and goes its own way."""
        new = cls(other.problem)  # type: ignore[call-arg]
        new._anchor, new.share[:] = other._anchor, other.share
        for name in ("bid", "toll", "bounty"):
            getattr(new.prices, name)[:] = getattr(other.prices, name)
        new.prices.storage[:] = new._storage_prices_from(other)
        return new

    def bound(self, margin: float = 0.0) -> float:
        """The lower bound that the prices prove. It is valid whatever they are.

        Prices outside their limits are first moved inside. Then every server is looked at afresh for the arcs
        that earn; those within `margin` of earning are kept too, for the steps that follow.
        """
        prices, problem = self.prices, self.problem
        np.maximum(prices.flat, 0.0, out=prices.flat)
        np.minimum(prices.bid, problem.cells.ceiling, out=prices.bid)
        np.minimum(prices.bounty, self._highest_bounty, out=prices.bounty)
        self._senders = None
        self._list_senders(
            prices.bid + margin * (problem.market.scale + 0.5 * abs(prices.bid - self._anchor[0]))
        )
        income = self._solve_servers(0.0)
        paid, waiting = purchases(problem.market, prices.bid, self._bought)
        paid += prices.bounty.sum()
        return (
            paid + waiting - income - _ROUNDING * (2 * paid + waiting + abs(income) + self._capacity_value())
        )

    def advance(self, steps: int, pace: Pace, should_stop: Callable[[], bool], *, settle: bool) -> float:
        """Take some steps, and return the bound from before them.

        With `settle` the prices end at their average over the steps, which cancels most of their zigzag.
        """
        bound = self.bound(margin=min(0.5, 0.05 + 10 * pace.step))
        problem, prices, drift, market = self.problem, self.prices, self._drift, self.problem.market
        highest_bid, bid_scale = np.minimum(self.senders.beyond, problem.cells.ceiling), 0.7 * market.scale
        one, none, total = np.ones(len(self._replicas)), np.zeros(len(self._replicas)), 0.0 * prices.flat
        # A high bounty draws every server. If that excess were cut off, bounties and rents could only rise.
        crowd = float(problem.arrays.servers)
        survival = one, self._replicas, one * crowd, problem.worth * crowd, none, 0.3 * crowd
        for done in range(steps):
            if should_stop():
                return bound
            if done or pace.inertia:
                self._solve_servers(pace.inertia)
            if len(market.by_kind):
                purchases(market, prices.bid, self._bought)
            self._move_own_prices(pace)
            demand = self._bought, self._served, market.mb
            move_prices(prices.bid, drift.bid, *demand, bid_scale, self._anchor[0], 0.3, highest_bid, pace)
            tally(self.held, self.share, self._replicas, pace.memory)
            move_prices(prices.bounty, drift.bounty, *survival, self._highest_bounty, pace)
            if settle:
                total += prices.flat
        if settle and steps:
            prices.flat[:] = total / steps
        return bound

    @property
    def senders(self) -> Senders:
        """The arcs that the latest `bound` listed."""
        assert self._senders is not None
        return self._senders

    @abstractmethod
    def regret(self) -> Floats:
        """By segment and server: at least what the bound would gain if the choice in `held` were reversed."""

    @abstractmethod
    def disk_value(self) -> Floats:
        """By server: an estimate of what one more MB of disk would save."""

    @abstractmethod
    def _storage_prices_from(self, other: "Relaxation") -> Floats:
        """The storage prices that match another relaxation's."""

    @abstractmethod
    def _solve_servers(self, inertia: float) -> float:
        """Fill in `held`, and return the servers' profits plus the worth of their capacities."""

    def _capacity_value(self) -> float:
        """The worth of the capacities that have a price."""
        return float((self.prices.toll.ravel() * self._bandwidth).sum())

    def _list_senders(self, under: Floats) -> None:
        self._senders = self.problem.senders(self.prices.toll, under, least=2)

    def _move_own_prices(self, pace: Pace) -> None:
        """Work out what the servers send, and move the prices that belong to them."""
        prices, bandwidth = self.prices, self._bandwidth
        self._load[:] = 0.0
        supply(
            self.problem.market, self.senders, prices.bid, prices.toll, self.held, self._served, self._load
        )
        use = self._load.ravel(), bandwidth, self._bandwidth_unit
        toll, drift, anchor = prices.toll.ravel(), self._drift.toll.ravel(), self._anchor[1].ravel()
        move_prices(toll, drift, *use, self._toll_scale, anchor, _TOLL_GAIN / 4, self._unlimited, pace)


def _zeros(problem: Problem, storage_rows: int) -> Prices:
    periods, servers = problem.arrays.periods, problem.arrays.servers
    ends = np.cumsum(
        [len(problem.cells), periods * servers, len(problem.segments.size), storage_rows * servers]
    )
    flat = np.zeros(ends[-1])
    bid, toll, bounty, storage = np.split(flat, ends[:-1])
    return Prices(flat, bid, toll.reshape(-1, servers), bounty, storage.reshape(-1, servers))
