"""The Lagrangian relaxation: its multipliers, the bound that they prove, and the steps that improve them.

With prices u on demand, λ on bandwidth and σ on covering, the problem comes apart by request and by server:

    bound = Σ requests (the cheapest choice of cells at the prices u, with its backlog) + Σ σ
            − Σ servers (the best profit + the value of the capacities that have a price)
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.routing.senders import Senders
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.delivery import solve_requests, sum_deliveries
from pprdr.solvers.lagrange.dual.proximal import ramps_of, take_proximally
from pprdr.solvers.lagrange.dual.subgradient import Scaling, StepParams, move_prices, update_average
from pprdr.solvers.lagrange.problem import Decomposition, FlowPrices, Multipliers

_ROUNDING = 1e-13
"""The bound is lowered by this share of its terms' sizes, which covers the rounding of their sum."""


class Relaxation(ABC):
    """The relaxation of demand, bandwidth and covering. A subclass says what each server is left to solve.

    Attributes:
        prices: The current multipliers.
        held: The servers' best placement at the latest prices.
        primal_average: The running average of `held`, which estimates a fractional solution.
        senders: The arcs that the latest call of `bound` listed.
        threads: How many threads a step may use. It must be 1 within a round, whose tasks occupy the pool.
    """

    senders: Senders
    threads = 1
    has_entry_prices = False

    def __init__(self, problem: Decomposition, storage_rows: int) -> None:
        segments = problem.segments
        self.problem = problem
        servers = problem.arrays.servers
        self.prices = Multipliers.zeros(
            (len(problem.cells),),
            (problem.arrays.periods, servers),
            (len(segments.size),),
            (storage_rows, servers),
            (len(problem.cells.reach) if self.has_entry_prices else 0,),
        )
        self.held = np.zeros_like(segments.state)
        self.primal_average = np.zeros(segments.state.shape, np.float32)
        self._direction = self.prices.copy()
        self._anchor = FlowPrices(np.zeros_like(self.prices.demand), np.zeros_like(self.prices.bandwidth))
        self._profit = np.zeros(segments.state.shape)
        # The two sides of each relaxed rule, at the latest prices.
        self._taken = problem.cells.due
        self._served = np.zeros(len(problem.cells))
        self._load = np.zeros_like(self.prices.bandwidth)
        self._bandwidth = np.tile(problem.arrays.bandwidth, problem.arrays.periods)
        self._replicas = np.zeros(len(segments.size))
        # A cover price above the hold cost of an idle stretch would make holding part of it worthwhile.
        self._highest_cover = np.where(segments.first == segments.last, np.inf, segments.hold_cost)

    def start_at(self, prices: FlowPrices) -> None:
        """Start from the duals of a flow."""
        self._anchor = prices._replace(demand=np.clip(prices.demand, 0.0, self.problem.cells.ceiling))
        self.prices.demand[:] = self._anchor.demand
        self.prices.bandwidth[:] = self._anchor.bandwidth

    @classmethod
    def after(cls, other: "Relaxation") -> Self:
        """Return a new relaxation of this class that starts at the prices and the average of another."""
        new = cls(other.problem)  # type: ignore[call-arg]
        new._anchor = other._anchor
        new.primal_average[:] = other.primal_average
        new.prices.demand[:] = other.prices.demand
        new.prices.bandwidth[:] = other.prices.bandwidth
        new.prices.cover[:] = other.prices.cover
        new.prices.storage[:] = new._storage_prices_from(other)
        if new.has_entry_prices and other.has_entry_prices:
            new.prices.entry[:] = other.prices.entry
        return new

    def bound(self, margin: float = 0.0, *, thorough: bool = True) -> float:
        """Return the lower bound that the prices prove. It is valid whatever they are.

        Prices outside their limits are first moved inside. Then all servers are scanned afresh for the arcs
        that earn. Arcs within `margin` typical costs of earning are listed too, for the steps that follow.
        Unless `thorough`, a subproblem that is slow to solve exactly gives a weaker bound.
        """
        prices = self.prices
        cells = self.problem.cell_arrays
        self._clip_prices()

        vars(self).pop("senders", None)  # The old list and the new are too large to keep side by side.
        price_scale = cells.scale + abs(prices.demand - self._anchor.demand) / 2
        self._list_senders(prices.demand + margin * price_scale)

        income = self._solve_servers_thoroughly() if thorough else self._solve_servers(0.0)
        paid, waiting = solve_requests(cells, prices.demand, self._taken)
        paid += prices.cover.sum()
        size_of_terms = 2 * paid + waiting + abs(income) + self._capacity_value() + self._cancelling()
        return paid + waiting - income - _ROUNDING * size_of_terms

    def advance(
        self, steps: int, step: StepParams, should_stop: Callable[[], bool], *, average: bool = False
    ) -> float:
        """Take some subgradient steps on one list of senders, and return the bound from before them.

        With `average` the prices end at their mean over the steps, which cancels most of their zigzag.
        """
        bound = self.bound(margin=min(0.5, 0.05 + 10 * step.size), thorough=False)
        prices = self.prices
        direction = self._direction
        cells = self.problem.cell_arrays
        demand_scaling = self._demand_scaling()
        cover_scaling = self._cover_scaling()
        self._bandwidth_scaling = self._scaling_of_bandwidth()
        ramps = ramps_of(cells, prices.demand, demand_scaling, step)
        one_replica = np.ones(len(self._replicas))
        price_sum = np.zeros(len(prices.flat))
        for done in range(steps):
            if should_stop():
                return bound
            if done > 0 or step.proximity_bonus:  # Otherwise `bound` has just solved them.
                self._solve_servers(step.proximity_bonus)
            self._move_own_prices(step)
            if len(cells.by_kind):
                take_proximally(cells, prices.demand, self._served, ramps, self._taken)
            move_prices(prices.demand, direction.demand, self._taken, self._served, demand_scaling, step)
            update_average(self.held, self.primal_average, self._replicas, step.memory)
            move_prices(prices.cover, direction.cover, one_replica, self._replicas, cover_scaling, step)
            if average:
                price_sum += prices.flat
        if average and steps:
            prices.flat[:] = price_sum / steps
        return bound

    @abstractmethod
    def reduced_costs(self) -> Floats:
        """By segment and server: at least what the bound would gain if the choice in `held` were reversed."""

    @abstractmethod
    def disk_value(self) -> Floats:
        """By server: an estimate of what one more MB of disk would save."""

    @abstractmethod
    def _storage_prices_from(self, other: "Relaxation") -> Floats:
        """Return the storage prices that correspond to another relaxation's."""

    @abstractmethod
    def _solve_servers(self, proximity_bonus: float) -> float:
        """Fill in `held`, and return at least the servers' profits plus the value of their capacities."""

    def _solve_servers_thoroughly(self) -> float:
        """Do as `_solve_servers` does with no bonus, and take the time to return the least valid figure."""
        return self._solve_servers(0.0)

    def _clip_prices(self) -> None:
        """Move each price inside its limits."""
        prices = self.prices
        np.maximum(prices.flat, 0.0, out=prices.flat)
        np.minimum(prices.demand, self.problem.cells.ceiling, out=prices.demand)
        np.minimum(prices.cover, self._highest_cover, out=prices.cover)

    def _capacity_value(self) -> float:
        """Return the sum of price times capacity, over the capacities that have a price."""
        return float((self.prices.bandwidth.ravel() * self._bandwidth).sum())

    def _cancelling(self) -> float:
        """Return the size of the terms that cancel within the servers' profits but leave their rounding."""
        return 0.0

    def _list_senders(self, under: Floats) -> None:
        """List, for each cell, the senders whose cost and bandwidth price come to less than `under`."""
        self.senders = self.problem.senders(self.prices.bandwidth, under, least=2, threads=self.threads)

    def _move_own_prices(self, step: StepParams) -> None:
        """Work out what the servers send, and move the prices of the servers' capacities."""
        cells = self.problem.cell_arrays
        self._load[:] = 0.0
        sum_deliveries(cells, self.senders, self.prices, self.held, self._served, self._load)
        price = self.prices.bandwidth.ravel()
        direction = self._direction.bandwidth.ravel()
        move_prices(price, direction, self._load.ravel(), self._bandwidth, self._bandwidth_scaling, step)

    def _demand_scaling(self) -> Scaling:
        """A demand price may not pass its cell's exit, nor the first sender that is not listed."""
        cells = self.problem.cell_arrays
        return Scaling(
            unit=cells.mb,
            base=params.DEMAND_GAIN * cells.scale,
            anchor=self._anchor.demand,
            growth=params.GROWTH,
            highest=np.minimum(self.senders.beyond, self.problem.cells.ceiling),
        )

    def _cover_scaling(self) -> Scaling:
        """The unit is all the servers, since a high cover price draws them all.

        With a smaller unit that excess would be cut off as too steep, and the price could only rise. The
        scale is under a copy's cost, because a price that pays for a copy is what draws them all.
        """
        segments = self.problem.segments
        cell_cost = self.problem.cost_scale
        scale = np.minimum(params.COVER_GAIN * (segments.copy_cost + segments.hold_cost), cell_cost)
        servers = float(self.problem.arrays.servers)
        return Scaling(
            unit=np.full(len(self._replicas), servers),
            base=(scale + params.LEAST_COVER_GAIN * cell_cost) * servers,
            anchor=np.zeros(len(self._replicas)),
            growth=params.GROWTH * servers,
            highest=self._highest_cover,
        )

    def _scaling_of_bandwidth(self) -> Scaling:
        gain = params.BANDWIDTH_GAIN
        base = gain * self.problem.bandwidth_scale
        return capacity_scaling(self._bandwidth, base, self._anchor.bandwidth.ravel(), growth=gain / 4)


def capacity_scaling(limit: Floats, base: float, anchor: Floats, growth: float) -> Scaling:
    """Return the scaling for the prices of capacities. A capacity of 0 gets no price, as nothing uses it."""
    return Scaling(
        unit=np.where(limit > 0, limit, 1.0),
        base=np.where(limit > 0, base, 0.0),
        anchor=anchor,
        growth=growth,
        highest=np.full(len(limit), np.inf),
    )
