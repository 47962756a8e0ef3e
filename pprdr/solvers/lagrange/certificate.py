"""The multipliers as a certificate, which has them by request and period and not by cell and segment."""

import numpy as np
import polars as pl

from pprdr.model.arrays import Floats, Ints, spread
from pprdr.model.instance import Instance
from pprdr.model.result import Certificate
from pprdr.routing.demand import NOISE, demand_of
from pprdr.solvers.lagrange.dual.delivery import solve_requests
from pprdr.solvers.lagrange.dual.schedule import DualSolution
from pprdr.solvers.lagrange.dual.subproblems import PeriodKnapsack
from pprdr.solvers.lagrange.problem import Decomposition
from pprdr.solvers.lagrange.segments import Segments


def certificate_of(instance: Instance, problem: Decomposition, solution: DualSolution) -> Certificate:
    """Return the tables of multipliers. Knapsack subproblems have copy prices in place of disk prices."""
    prices = solution.prices
    has_copy_prices = issubclass(solution.kind, PeriodKnapsack)
    period, server = np.indices(prices.bandwidth.shape).reshape(2, -1)
    certificate = {
        "requests": _request_table(instance, problem, prices.demand),
        "servers": _table(
            instance,
            period=period,
            server=server,
            bandwidth_price=prices.bandwidth.ravel(),
            disk_price=0.0 if has_copy_prices else prices.storage.ravel(),
        ),
        "contents": _content_table(instance, problem.segments, prices.cover),
    }
    if has_copy_prices:
        certificate["replicas"] = _replica_table(instance, problem.segments, prices.storage)
    if prices.entry.any():
        kind, request = demand_of(problem.arrays).members(np.arange(len(prices.entry)))
        arrival = problem.arrays.arrival[request]
        certificate["arrivals"] = _table(
            instance, period=arrival, request=request, entry_price=prices.entry[kind]
        )
    return certificate


def _table(instance: Instance, **columns: Ints | Floats | float) -> pl.DataFrame:
    """Make one row for each period and key, with ids for row numbers. Rows of zeros are left out."""
    keys = [name for name in ("request", "server", "content") if name in columns]
    rows = pl.DataFrame(columns).filter(pl.any_horizontal(pl.col(pl.Float64) > 0))
    rows = rows.group_by("period", *keys).max().sort("period", *keys)
    return rows.with_columns(instance.tables[f"{name}s"][name].gather(rows[name]) for name in keys)


def _request_table(instance: Instance, problem: Decomposition, demand_price: Floats) -> pl.DataFrame:
    """Each request of a kind gets the prices of the kind's cells."""
    cells = problem.cells
    cell, request = demand_of(problem.arrays).members(cells.kind)
    return _table(
        instance,
        period=cells.period[cell],
        request=request,
        demand_price=np.where(cells.spare, 0.0, demand_price)[cell],
        catch_up_price=np.where(cells.spare, demand_price, 0.0)[cell],
        backlog_value=_backlog_values(problem, demand_price)[cell],
    )


def _content_table(instance: Instance, segments: Segments, cover_price: Floats) -> pl.DataFrame:
    """A segment's cover price is shared evenly among its periods."""
    segment, period = spread(segments.first, segments.last)
    per_period = cover_price / (segments.last - segments.first + 1)
    return _table(instance, period=period, content=segments.content[segment], cover_price=per_period[segment])


def _replica_table(instance: Instance, segments: Segments, copy_price: Floats) -> pl.DataFrame:
    segment, server = np.nonzero(copy_price)
    return _table(
        instance,
        period=segments.first[segment],
        server=server,
        content=segments.content[segment],
        copy_price=copy_price[segment, server],
    )


def _backlog_values(problem: Decomposition, demand_price: Floats) -> Floats:
    """Return, by cell, the dual value of its request's continuous knapsack, less the cell's wait.

    That dual is the price of the dearest cell that the request takes from. The cells before the last period
    of demand have a dual of their own, unless they put some MB off beyond that period.
    """
    cells = problem.cells
    early = ~problem.cell_arrays.late
    kinds = len(cells.reach)
    due = cells.due
    taken = due.copy()
    solve_requests(problem.cell_arrays, demand_price, taken)
    price = np.where(taken > NOISE * cells.mb, demand_price + cells.wait, -np.inf)

    dearest = np.full(kinds, -np.inf)
    np.maximum.at(dearest, cells.kind, price)
    dearest_early = np.full(kinds, -np.inf)
    np.maximum.at(dearest_early, cells.kind[early], price[early])

    put_off_mb = np.bincount(cells.kind, (due - taken) * early, kinds)
    puts_off = put_off_mb > NOISE * np.bincount(cells.kind, due, kinds)
    after_demand = cells.period > demand_of(problem.arrays).last_due[cells.kind]
    dual = np.where(puts_off[cells.kind] | after_demand, dearest[cells.kind], dearest_early[cells.kind])
    return np.maximum(dual - cells.wait, 0.0)
