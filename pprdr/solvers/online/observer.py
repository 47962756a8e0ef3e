"""The one place where facts pass from the instance to a policy."""

from types import MappingProxyType

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.model.instance import Instance
from pprdr.routing.one_period import PeriodRouter
from pprdr.solvers.online.disks import Change, Disks
from pprdr.solvers.online.policy import Content, Request, Server, View


class Observer:
    """Builds each period's `View` from plain values and copies, never from slices of the instance."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._instance, self._seed = instance, seed
        rows = instance.servers.select("server", "disk_mb", "bandwidth_mb_s").iter_rows()
        self._servers = {name: Server(disk, rate, n) for n, (name, disk, rate) in enumerate(rows)}
        self._alive: dict[str, Content] = {}
        self._requests = instance.requests.select(Request._fields[:-2])
        self._rows: dict[int, tuple] = {}
        self._epoch, self._delays = -1, np.empty((0, 0))
        self._births: list[dict[str, Content]] = [{} for _ in range(instance.periods + 1)]
        self._ends: list[list[str]] = [[] for _ in range(instance.periods)]
        for content, *known, last in instance.contents.select(
            "content", *Content._fields, "last_period"
        ).rows():
            self._births[known[-1]][content] = Content(*known)
            self._ends[last].append(content)

    def births(self, period: int) -> dict[str, Content]:
        """The contents whose first period this is."""
        return self._births[period]

    def ends(self, period: int) -> list[str]:
        """The contents whose last period this is."""
        return self._ends[period]

    def view(
        self, period: int, router: PeriodRouter, disks: Disks, added: list[Change], removed: list[Change]
    ) -> View:
        """What is known once `router` has served the period. Call it for each period in turn."""
        for content in self._ends[period - 1] if period else ():
            del self._alive[content]
        self._alive.update(self._births[period])
        self._rows.update(zip(router.arrivals.tolist(), self._table_rows(router.arrivals), strict=True))
        arrivals, downloads = (self._state(r, router, period) for r in (router.arrivals, router.unfinished))
        self._rows = {request: self._rows[request] for request in router.unfinished.tolist()}
        return View(
            period=period,
            period_seconds=self._instance.period_seconds,
            costs=self._instance.costs,
            seed=self._seed,
            servers=MappingProxyType(self._servers),
            contents=MappingProxyType(self._alive),
            births=MappingProxyType(self._births[period + 1]),
            arrivals=arrivals,
            downloads=downloads,
            delays_ms=self._delays_at(period),
            added=tuple(added),
            removed=tuple(removed),
            _disks=disks,
        )

    def _table_rows(self, request: Ints) -> list[tuple]:
        return self._requests[request].rows() if len(request) else []

    def _state(self, request: Ints, router: PeriodRouter, period: int) -> tuple[Request, ...]:
        arrays = self._instance.arrays
        remaining = router.lacking(request, arrays.size[arrays.content[request]])
        overdue = router.lacking(request, arrays.due(request, period))
        columns = zip(request.tolist(), remaining.tolist(), overdue.tolist(), strict=True)
        return tuple(Request._make((*self._rows[n], left, owed)) for n, left, owed in columns)

    def _delays_at(self, period: int) -> Floats:
        delays = self._instance.arrays.delays
        if delays.epoch[period] != self._epoch:
            self._epoch, self._delays = delays.epoch[period], delays.at(period).copy()
            self._delays.flags.writeable = False
        return self._delays
