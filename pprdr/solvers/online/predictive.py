"""The predictive policy: forecast the demand, and solve a small offline problem for the next period.

The *horizon* is the number of periods that the policy looks ahead. Only the next period's replicas are ever
made, so one period stands for the whole horizon. In that period a request uses the bandwidth that it will use
next. Its cost is weighted by all that it will fetch, discounted by a factor of 1 − 1/horizon for each period.
The cost of a copy is spread over the horizon.
"""

from dataclasses import replace

import numpy as np

from pprdr.model.arrays import Arrays, Bools, Floats
from pprdr.model.costs import Weights, delivery_cost
from pprdr.model.delays import Delays
from pprdr.routing.demand import demand_of
from pprdr.routing.flow import never
from pprdr.solvers.lagrange.dual.subgradient import StepParams
from pprdr.solvers.lagrange.dual.subproblems import ContentDP, PeriodKnapsack
from pprdr.solvers.lagrange.primal.rounding import round_placement
from pprdr.solvers.lagrange.problem import FlowPrices, decompose
from pprdr.solvers.lagrange.segments import OFF, ON, segments_of
from pprdr.solvers.online.forecast import Forecaster, RequestGroups, groups_of
from pprdr.solvers.online.policy import Policy, View

_REPLAN_SHARE = 0.05  # Solve again once the new requests are this share of those remembered.

_SHORTEST_HORIZON = 1.5  # Periods.
_PAYBACKS = 2.0  # The horizon is longer by so many times the periods in which a copy pays for itself.
_TRUSTED_PERIODS = 10  # Demand is assumed to last this long, even if less has been observed.

_STEP_SIZES = np.geomspace(0.2, 0.02, 8)  # Of the subgradient method, stage by stage.
_STEPS_A_STAGE = 15
_MOMENTUM = 0.8
_MEMORY = 0.08
_FEW_CONTENTS = 64  # With more, a price on disk guides as well as an exact knapsack does, and is quicker.


class Predictive(Policy):
    """Places replicas on all servers together, so that neighbours complement each other and share load."""

    def __init__(self) -> None:
        self._forecaster = Forecaster()
        self._new_arrivals = 0

    def place(self, view: View) -> None:
        """Solve again if enough has happened. In a long log that is rare, which keeps it quick."""
        self._forecaster.observe(view)
        self._new_arrivals += len(view.arrivals)
        stale = self._new_arrivals + len(view.downloads) > _REPLAN_SHARE * len(self._forecaster.recent)
        if view.contents and (stale or view.added or view.removed or view.births):
            self._new_arrivals = 0
            self._replan(view)

    def _is_at_rest(self, view: View) -> bool:
        return not self._forecaster.has_surplus(view)

    def _replan(self, view: View) -> None:
        contents = {content: number for number, content in enumerate(view.contents)}
        size = np.array([content.size_mb for content in view.contents.values()])
        held = np.zeros((len(view.servers), len(contents)), dtype=bool)
        for row, server in zip(held, view.servers, strict=True):
            row[[contents[content] for content in view.held(server)]] = True
        expected = self._forecaster.arrivals(view, contents, size)
        downloads = groups_of(view.downloads, view, contents)
        costs = _with_one_copy_price(view, expected, held)
        horizon = _horizon_periods(view, costs, expected, size, self._forecaster.periods(view))
        wanted = _next_placement(_folded_problem(view, costs, downloads, expected, horizon, held), held)
        if wanted is not None:
            _carry_out(view, held, wanted)


def _with_one_copy_price(view: View, expected: RequestGroups, held: Bools) -> Weights:
    """Return the weights with `copy_per_ms` folded into `copy`.

    The delay of every copy is taken to be that from the nearest holder, averaged over the expected MB whose
    entry server lacks a replica.
    """
    costs = view.costs
    if not costs.copy_per_ms:
        return costs
    lacking = ~held[expected.entry, expected.content]
    content = expected.content[lacking]
    entry = expected.entry[lacking]
    mb = (expected.number * expected.remaining)[lacking]
    nearest = np.full(len(entry), np.inf)
    for holds, delays in zip(held, view.delays_ms, strict=True):
        np.minimum(nearest, delays[entry], out=nearest, where=holds[content])
    delay = np.average(nearest, weights=mb) if mb.any() else view.delays_ms.mean()
    return replace(costs, copy=costs.copy + costs.copy_per_ms * float(delay), copy_per_ms=0.0)


def _horizon_periods(view: View, costs: Weights, expected: RequestGroups, size: Floats, memory: int) -> float:
    """Return how many periods to look ahead: enough for a typical replica to repay its copy.

    Demand is not trusted to last longer than it has been seen to, which is `memory` periods.
    """
    delays = view.delays_ms
    neighbour = np.sort(delays, axis=1)[:, min(1, len(delays) - 1)].mean()
    local_saving = delivery_cost(
        neighbour, neighbour, 0.0, neighbour, expected.min_rate, costs.delivery, 0.0, 0.0
    )
    saving_a_period = float((expected.number * local_saving).sum())
    usable_disk = np.minimum([server.disk_mb for server in view.servers.values()], size.sum()).sum()
    payback = costs.copy * usable_disk / saving_a_period if saving_a_period > 0 else np.inf
    return _SHORTEST_HORIZON + min(_PAYBACKS * payback, max(memory, _TRUSTED_PERIODS))


def _folded_problem(
    view: View, costs: Weights, downloads: RequestGroups, expected: RequestGroups, horizon: float, held: Bools
) -> Arrays:
    """Return a problem of two periods: 0 is now, and 1 is an average period of the horizon."""
    contents = [*view.contents.values(), *view.births.values()]
    size = np.array([content.size_mb for content in contents])
    born_on = [view.servers[content.origin].position for content in view.births.values()]
    groups = RequestGroups._make(map(np.concatenate, zip(downloads, expected, strict=True)))
    mb_a_period = np.minimum(groups.intake, groups.remaining)
    discounted = 1 - (1 - 1 / horizon) ** (groups.remaining / mb_a_period)
    # New requests keep coming in every period of the horizon, but a download under way happens once.
    is_download = np.arange(len(mb_a_period)) < len(downloads.content)
    weight = discounted * np.where(is_download, 1.0, horizon)
    # No request of the model fetches more than its content, so a large group becomes several requests.
    mb = mb_a_period * groups.number
    parts = np.ceil(mb / size[groups.content]).astype(np.int64)
    group = np.repeat(np.arange(len(mb)), parts)
    return Arrays(
        periods=2,
        completion_required=False,
        weights=replace(costs, copy=costs.hold + (costs.copy - costs.hold) / horizon),
        delays=Delays(np.zeros(2, np.int64), view.delays_ms[None].copy()),
        disk=np.array([server.disk_mb for server in view.servers.values()]),
        bandwidth=view.period_seconds * np.array([server.bandwidth_mb_s for server in view.servers.values()]),
        size=size,
        origin=np.r_[held.argmax(axis=0), born_on].astype(np.int64),
        first=(np.arange(len(size)) >= len(view.contents)).astype(np.int64),
        last=np.ones(len(size), np.int64),
        content=groups.content[group],
        entry=groups.entry[group],
        arrival=np.ones(len(group), np.int64),
        min_rate=(groups.min_rate * weight)[group],
        intake=mb[group] / parts[group],
        local_delay=groups.local_delay[group],
        max_delay=groups.max_delay[group],
    )


def _next_placement(arrays: Arrays, held: Bools) -> Bools | None:
    """Return the replicas of period 1 by server and content, or None if none are needed or none fit.

    `held` has the replicas of period 0, whose contents come first. This is a short run of the default
    method's subgradient steps. Its work is counted in steps and not in seconds, so a simulation repeats.
    """
    demand = demand_of(arrays)
    cells = demand.cells(np.zeros_like(demand.full_reach), required=False)
    if not len(cells):
        return None
    alive = held.shape[1]
    segments = segments_of(arrays, cells, by_period=True)
    segments.state[:alive] = np.where(held.T, ON, OFF)
    problem = decompose(arrays, cells, segments)
    relaxation = PeriodKnapsack(problem) if arrays.contents <= _FEW_CONTENTS else ContentDP(problem)
    relaxation.start_at(FlowPrices(problem.cell_arrays.scale, np.zeros((arrays.periods, arrays.servers))))
    for step_size in _STEP_SIZES:
        relaxation.advance(_STEPS_A_STAGE, StepParams(step_size, _MOMENTUM, _MEMORY), never)
    placement = round_placement(segments, relaxation.primal_average)
    return None if placement is None else placement[alive : 2 * alive].T > 0


def _carry_out(view: View, held: Bools, wanted: Bools) -> None:
    """Copy the wanted replicas. An unwanted one stays until its room is needed, unless holding has a price.

    A last replica can leave only once it is somewhere else, so copies that find no room are tried again.
    """
    servers = list(view.servers)
    contents = list(view.contents)
    unwanted = [[contents[k] for k in np.flatnonzero(row)] for row in held & ~wanted]
    copies = np.argwhere(wanted & ~held).tolist()
    while copies:
        refused = [[j, k] for j, k in copies if not view.copy(contents[k], servers[j], evict=unwanted[j])]
        if len(refused) == len(copies):
            break
        copies = refused
    if view.costs.hold > 0:
        for server, surplus in zip(servers, unwanted, strict=True):
            for content in surplus:
                view.drop(content, server)
