"""The three subproblems that a server may be left with, from the quickest to the one with the best bound."""

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.runtime.compiled import in_parallel
from pprdr.solvers.lagrange import params, sources
from pprdr.solvers.lagrange.dual import bandwidth_knapsack, content_dp, knapsack, small_knapsack
from pprdr.solvers.lagrange.dual.delivery import add_delivery_profit
from pprdr.solvers.lagrange.dual.relaxation import Relaxation, capacity_scaling
from pprdr.solvers.lagrange.dual.subgradient import StepParams, move_copy_prices, move_prices
from pprdr.solvers.lagrange.problem import Decomposition
from pprdr.solvers.lagrange.segments import FREE, OFF, ON, Segments, least_copy_costs

_CONTENTS_A_BLOCK = 64  # Contents are dealt out to threads in blocks of this many.


class ContentDP(Relaxation):
    """A MB of disk has a price ν, and each content on each server is planned over the whole horizon.

    The bound is at best that of the LP relaxation, which is close where a disk holds many contents or is not
    full.
    """

    def __init__(self, problem: Decomposition) -> None:
        arrays = problem.arrays
        super().__init__(problem, storage_rows=arrays.periods)
        self._disk: Floats = np.tile(problem.segments.disk, arrays.periods)
        self._disk_change = np.zeros((arrays.periods + 1, arrays.servers))
        # The parts do not depend on the number of threads, and so neither do the sums.
        is_large = arrays.contents > params.CATALOGUE_ITEMS and self.held.size > params.FEW_PLACES
        parts = 2 if is_large else 1
        part_of_segment = problem.segments.content // _CONTENTS_A_BLOCK % parts
        self._parts = [part_of_segment == part for part in range(parts)]

    def forward_and_backward(self) -> tuple[Floats, Floats]:
        """Return what each replica is worth to the best choices up to its segment, and to those after it."""
        self.bound()
        forward = self._profit.copy()
        backward = np.empty_like(forward)
        profit = self._profits(0.0, np.ones(len(forward), bool))
        content_dp.backward_values(self.problem.segments, profit, backward)
        return forward, backward

    def reduced_costs(self) -> Floats:
        forward, backward = self.forward_and_backward()
        return np.abs(forward + backward)

    def disk_value(self) -> Floats:
        return self.prices.storage.sum(axis=0)

    def _storage_prices_from(self, other: Relaxation) -> Floats:
        return other.prices.storage

    def _profits(self, proximity_bonus: float, part: Bools) -> Floats:
        """Return what each replica of a part would earn, before the cost of copies."""
        problem = self.problem
        cumulative_disk_price = np.zeros_like(self._disk_change)
        np.cumsum(self.prices.storage, axis=0, out=cumulative_disk_price[1:])
        content_dp.holding_profits(
            problem.segments,
            self.prices.cover,
            cumulative_disk_price,
            self.primal_average,
            proximity_bonus * problem.cost_scale,
            self._profit,
            part,
        )
        add_delivery_profit(problem.cell_arrays, self.senders, self.prices, self._profit, part)
        return self._profit

    def _solve_servers(self, proximity_bonus: float) -> float:
        def solve(part: Bools) -> float:
            profit = self._profits(proximity_bonus, part)
            by_server = np.empty(self.problem.arrays.servers)
            content_dp.solve_content_dp(self.problem.segments, profit, self.held, by_server, part)
            return float(by_server.sum())

        return sum(in_parallel(solve, self._parts, self.threads)) + self._capacity_value()

    def _capacity_value(self) -> float:
        return super()._capacity_value() + float((self.prices.storage.ravel() * self._disk).sum())

    def _move_own_prices(self, step: StepParams) -> None:
        super()._move_own_prices(step)
        self._disk_change[:] = 0.0
        content_dp.disk_changes(self.problem.segments, self.held, self._disk_change)
        used = np.cumsum(self._disk_change[:-1], axis=0).ravel()
        disk = self._disk
        scaling = capacity_scaling(disk, self.problem.disk_scale, anchor=np.zeros(len(disk)), growth=1.0)
        move_prices(self.prices.storage.ravel(), self._direction.storage.ravel(), used, disk, scaling, step)


class PeriodKnapsack(Relaxation):
    """Each server solves a 0-1 knapsack in each period. Every segment must be a single period.

    The rule that a replica is kept or copied is relaxed. A replica pays a copy price μ, which is at most the
    cost of a copy, and is paid the copy price of the period after.
    """

    def __init__(self, problem: Decomposition) -> None:
        segments = problem.segments
        super().__init__(problem, storage_rows=len(segments.size))
        self._tables = small_knapsack.subset_tables(problem)
        self._subsets = small_knapsack.subset_space()
        self._space = knapsack.knapsack_space(segments)
        self._value = np.zeros_like(self._load)
        self._copy_scale = np.sqrt(problem.cost_scale * least_copy_costs(segments).mean(axis=1))
        self._has_sources = problem.sources.server.size > 0
        # The segments with the cost of a copy from the last listed source, at which a copy price stops.
        self._dearest_copies = segments
        if self._has_sources:
            self._dearest_copies = segments._replace(transfer=problem.sources.transfer[..., -1].copy())

    def reduced_costs(self) -> Floats:
        """Solve every knapsack again with one content forced the other way, for each content in turn."""
        self.bound()
        segments = self.problem.segments
        chosen = self.held.copy()
        best = self._value.copy()
        loss = np.zeros(chosen.shape)
        for content in np.unique(segments.content):
            own = segments.content == content
            state = segments.state.copy()
            reversed_choice = np.where(chosen[own], OFF, ON)
            state[own] = np.where(state[own] == FREE, reversed_choice, state[own])
            loss_by_period = best - self._pack(segments._replace(state=state), params.FIXING_STATES)
            loss[own] = loss_by_period[segments.first[own]]
        self.held[:] = chosen
        return loss

    def cuts(self, state: np.ndarray) -> tuple[Floats, Floats | None, Floats]:
        """Return one inequality for each period and server, which every solution within `state` satisfies.

        The inequality says that no solution earns more than the subproblem's optimum. Its parts are the
        profit of each replica, the bandwidth price above which a delivery's margin counts too (or None if
        deliveries do not count), and the right-hand side.
        """
        self.bound()
        np.maximum(self._profit, 0.0, out=self._profit)
        optimum = self._pack(self.problem.segments._replace(state=state), params.CORE_STATES)
        return self._profit.copy(), None, optimum.copy()

    def disk_value(self) -> Floats:
        """Return the slope of the knapsacks' LP value between a disk one content smaller and one larger."""
        segments = self.problem.segments
        mean_size = segments.size.mean()
        smaller = np.maximum(segments.disk - mean_size, 0.0)
        larger = segments.disk + mean_size
        smaller_value = self._value_with_disks(smaller)
        added_value = self._value_with_disks(larger) - smaller_value
        added_mb = larger - smaller
        # Beside a huge disk the mean size is lost in rounding, and more of such a disk saves nothing.
        return np.divide(added_value, added_mb, out=np.zeros_like(added_mb), where=added_mb > 0)

    def _value_with_disks(self, disk: Floats) -> Floats:
        resized = self.problem.segments._replace(disk=disk)
        knapsack.solve_knapsacks(resized, self._profit, self.held, self._value, self._space, 0)
        return self._value.sum(axis=0)

    def _storage_prices_from(self, other: Relaxation) -> Floats:
        """Disk prices become copy prices under which the best choices stay best, so the bound cannot fall."""
        if not isinstance(other, ContentDP):
            return other.prices.storage
        forward, backward = other.forward_and_backward()
        before = self.problem.segments.previous
        copy_cost = least_copy_costs(self.problem.segments)
        cost_of_keeping = np.clip(-forward[before], 0, copy_cost)
        return np.clip((cost_of_keeping + backward[before]) / 2, 0, copy_cost)

    def _clip_prices(self) -> None:
        super()._clip_prices()
        np.minimum(self.prices.storage, least_copy_costs(self._dearest_copies), out=self.prices.storage)

    def _cancelling(self) -> float:
        return 2 * float(self.prices.storage.sum())

    def _holding_profits(self, proximity_bonus: float, profit: Floats) -> None:
        """Fill `profit` with what each replica earns before it serves any cell."""
        problem = self.problem
        bonus = proximity_bonus * problem.cost_scale
        knapsack.holding_profits(problem.segments, self.prices, self.primal_average, bonus, profit)
        if self._has_sources:
            sources.add_source_profit(problem.segments, problem.sources, self.prices.storage, profit)

    def _add_delivery_profit(self) -> None:
        every_segment = np.ones(len(self._profit), bool)
        add_delivery_profit(self.problem.cell_arrays, self.senders, self.prices, self._profit, every_segment)

    def _pack(self, segments: Segments, most_states: int) -> Floats:
        """Fill in `held`, and return at least each knapsack's value, by period and server.

        Tables give the exact value. Without them, `most_states` is as in `knapsack.solve_knapsacks`.
        """
        if self._tables is None:
            knapsack.solve_knapsacks(segments, self._profit, self.held, self._value, self._space, most_states)
        else:
            small_knapsack.solve_small_knapsacks(
                segments, self._tables, self._profit, self.held, self._value, self._subsets
            )
        return self._value

    def _solve_servers(self, proximity_bonus: float, most_states: int = 0) -> float:
        self._holding_profits(proximity_bonus, self._profit)
        self._add_delivery_profit()
        return float(self._pack(self.problem.segments, most_states).sum()) + self._capacity_value()

    def _solve_servers_thoroughly(self) -> float:
        return self._solve_servers(0.0, params.CORE_STATES)

    def _move_own_prices(self, step: StepParams) -> None:
        super()._move_own_prices(step)
        self._move_copy_prices(step)

    def _move_copy_prices(self, step: StepParams) -> None:
        supplied = self.held  # A replica that is kept is its own source.
        if self._has_sources:
            problem = self.problem
            supplied = self.held.copy()
            sources.count_sources(problem.segments, problem.sources, self.prices.storage, self.held, supplied)
        self._move_copy_prices_for(supplied, step)

    def _move_copy_prices_for(self, supplied: np.ndarray, step: StepParams) -> None:
        """Move the copy prices, given how many sources each segment passes on to the next on its server."""
        price = self.prices.storage
        direction = self._direction.storage
        move_copy_prices(self._dearest_copies, price, direction, self.held, supplied, self._copy_scale, step)


class BandwidthKnapsack(PeriodKnapsack):
    """Each knapsack must respect the server's bandwidth too. The bandwidth prices only guide its search."""

    _arcs: bandwidth_knapsack.SortedArcs

    def __init__(self, problem: Decomposition) -> None:
        super().__init__(problem)
        self._own = np.zeros_like(self._profit)  # What a replica earns before it serves any cell.
        self._own_price = np.zeros_like(self._value)  # The bandwidth price of each best packing.
        self._pruning = bandwidth_knapsack.pruning_space(problem)

    def cuts(self, state: np.ndarray) -> tuple[Floats, Floats | None, Floats]:
        self.bound()
        optimum = self._pack(self.problem.segments._replace(state=state), params.CORE_STATES)
        floor = self._arcs.floor
        return self._own.copy(), floor, optimum - floor * self.problem.arrays.bandwidth

    def branching_weights(self) -> Floats:
        """By segment and server: a rough measure of how much turns on the choice. It is near 0 if idle."""
        problem = self.problem
        earning = np.minimum((self._profit - self._own) / problem.cost_scale[:, None], 1.0)
        congestion = self.prices.bandwidth[problem.segments.first] / problem.bandwidth_scale
        return (0.02 + earning) * (1 + congestion)

    def _list_senders(self, under: Floats) -> None:
        floor = np.maximum(self.prices.bandwidth - params.PRICE_FLOOR * self.problem.bandwidth_scale, 0.0)
        self.senders = self.problem.senders(floor, under, least=1)
        self._arcs = bandwidth_knapsack.sorted_arcs(self.problem, self.senders, self.prices.demand, floor)

    def _pack(self, segments: Segments, most_states: int) -> Floats:
        assert self._tables is not None
        self._served[:] = 0.0
        given = bandwidth_knapsack.Knapsacks(self._tables, self._arcs, self._own, self._profit)
        found = bandwidth_knapsack.Optima(self.held, self._served, self._value, self._own_price)
        bandwidth_knapsack.solve_bandwidth_knapsacks(
            segments, given, self.prices, found, self._subsets, self._pruning
        )
        return self._value

    def _solve_servers(self, proximity_bonus: float, most_states: int = 0) -> float:
        self._holding_profits(proximity_bonus, self._own)
        self._profit[:] = self._own
        self._add_delivery_profit()
        return float(self._pack(self.problem.segments, most_states).sum())

    def _move_own_prices(self, step: StepParams) -> None:
        price = self.prices.bandwidth
        np.maximum(price + params.PRICE_FOLLOW * (self._own_price - price), self._arcs.floor, out=price)
        self._move_copy_prices(step)
