"""A solution, as tables, and its conversion to and from arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pprdr.model.arrays import Ints, numbered
from pprdr.model.backlog import backlog, receipts
from pprdr.model.errors import InputError, Problem
from pprdr.model.instance import Instance
from pprdr.model.solution_arrays import Deliveries, Replicas, SolutionArrays


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A solution's tables: which servers hold which contents, and which servers serve each request.

    `placements` and `deliveries` define the solution. The other two tables follow from them, and may be None.

    Attributes:
        placements: A row says that in `period`, `server` holds `content`.
        deliveries: A row says that in `period`, `request` receives from `server` so many `mb`.
        copies: A row says that in `period`, `content` is copied from the server `source` to the server
            `target`. The new replica can be used from the next period on.
        backlog: A row says that at the end of `period`, `request` still waits for so many `mb` that were due.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> found = pprdr.solve(instance).solution
        >>> pprdr.check(instance, pprdr.Solution(found.placements, found.deliveries.head(1))).feasible
        False
    """

    placements: pl.DataFrame
    deliveries: pl.DataFrame
    copies: pl.DataFrame | None = None
    backlog: pl.DataFrame | None = None

    def __repr__(self) -> str:
        return f"Solution({len(self.placements):,} placements, {len(self.deliveries):,} deliveries)"


def to_solution(instance: Instance, plan: SolutionArrays) -> Solution:
    """Turn a feasible solution's arrays into tables with ids, and derive its copies and backlog."""
    arrays = instance.arrays
    ids = {
        "server": instance.servers["server"],
        "source": instance.servers["server"],
        "target": instance.servers["server"],
        "content": instance.contents["content"],
        "request": instance.requests["request"],
    }

    def table(**columns: Any) -> pl.DataFrame:
        # Narrow integers get a radix sort, which is several times faster.
        keys = [c.astype(np.min_scalar_type(c.max(initial=0))) for name, c in columns.items() if name != "mb"]
        numbers = pl.DataFrame(columns)[np.lexsort(keys[::-1])]
        return numbers.with_columns(ids[c].gather(numbers[c]).alias(c) for c in columns if c in ids)

    period, server, content = plan.replicas.by_period()
    return Solution(
        placements=table(period=period, server=server, content=content),
        deliveries=table(**plan.deliveries._asdict()),
        copies=table(**plan.replicas.copies(arrays)._asdict()),
        backlog=table(**backlog(arrays, receipts(arrays, plan.deliveries))._asdict()),
    )


def to_plan(instance: Instance, solution: Solution) -> SolutionArrays:
    """Turn a solution's tables into arrays. An id or a period that the instance lacks is an `InputError`."""
    sent = _numbers(instance, solution.deliveries, "deliveries", ("request", "server"))
    mb = solution.deliveries["mb"].cast(pl.Float64).to_numpy()
    return SolutionArrays(to_replicas(instance, solution.placements), Deliveries(**sent, mb=mb))


def to_replicas(instance: Instance, placements: pl.DataFrame) -> Replicas:
    """`to_plan`, for the placements alone."""
    held = _numbers(instance, placements, "placements", ("server", "content"))
    return Replicas.from_stays(held["content"], held["server"], held["period"], held["period"])


def _numbers(instance: Instance, table: pl.DataFrame, name: str, columns: tuple[str, ...]) -> dict[str, Ints]:
    period = table["period"].cast(pl.Int64).fill_null(-1).to_numpy()
    numbers = {"period": np.where(period < instance.periods, period, -1)}
    for column in columns:
        numbers[column] = numbered(table[column].cast(pl.String), getattr(instance, f"{column}s")[column])
    problems = [
        Problem(
            f"the instance has no such {column}", name, int(row) + 2, column, str(table[column][int(row)])
        )
        for column, found in numbers.items()
        for row in np.flatnonzero(found < 0)[:20]
    ]
    if problems:
        raise InputError(problems)
    return numbers
