"""The one place where facts pass from the instance to a policy."""

from types import MappingProxyType

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.model.instance import Instance
from pprdr.model.order import arrival_order
from pprdr.routing.one_period import PeriodRouter
from pprdr.solvers.online.disks import Change, Disks
from pprdr.solvers.online.policy import Content, Request, Server, View

Requests = tuple[Request, ...]


class Observer:
    """Builds each period's `View` from plain values and copies, never from slices of the instance."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._instance = instance
        self._seed = seed
        rows = instance.servers.select("server", "disk_mb", "bandwidth_mb_s").iter_rows()
        self._servers = {name: Server(disk, rate, n) for n, (name, disk, rate) in enumerate(rows)}
        self._alive: dict[str, Content] = {}
        self._requests = instance.requests.select(Request._fields[:-2])
        self._rows: dict[int, tuple] = {}
        self._epoch = -1
        self._delays = np.empty((0, 0))
        self._births: dict[int, dict[str, Content]] = {}
        self._ends: dict[int, list[str]] = {}
        for content, *known, last in instance.contents.select(
            "content", *Content._fields, "last_period"
        ).rows():
            self._births.setdefault(known[-1], {})[content] = Content(*known)
            self._ends.setdefault(last, []).append(content)
        # Each request's rank in the order of arrival. Without times, the rows are already in order of id.
        timed = "arrival_s" in instance.requests.columns
        self._turn = np.argsort(arrival_order(instance)) if timed else np.arange(len(self._requests))

    def eventful(self) -> list[int]:
        """The periods that must not be skipped: with an arrival, at or before a birth, or after an end."""
        arrays = self._instance.arrays
        periods = np.r_[np.unique(arrays.arrival), arrays.first - 1, arrays.first, arrays.last + 1]
        return np.unique(periods.clip(0, arrays.periods - 1)).tolist()

    def births(self, period: int) -> dict[str, Content]:
        """The contents whose first period this is."""
        return self._births.get(period, {})

    def ends(self, period: int) -> list[str]:
        """The contents whose last period this is."""
        return self._ends.get(period, [])

    def view(
        self,
        period: int,
        router: PeriodRouter | None,
        disks: Disks,
        added: list[Change],
        removed: list[Change],
    ) -> View:
        """What is known once `router` has served the period, or without one if there was nothing to serve.

        Call it for periods in turn, and leave out none of the `eventful`.
        """
        for content in self.ends(period - 1):
            del self._alive[content]
        self._alive.update(self.births(period))
        arrivals, downloads = self._requests_seen(period, router) if router else ((), ())
        return View(
            period=period,
            period_seconds=self._instance.period_seconds,
            costs=self._instance.costs,
            seed=self._seed,
            servers=MappingProxyType(self._servers),
            contents=MappingProxyType(self._alive),
            births=MappingProxyType(self.births(period + 1)),
            arrivals=arrivals,
            downloads=downloads,
            delays_ms=self._delays_at(period),
            added=tuple(added),
            removed=tuple(removed),
            _disks=disks,
        )

    def _requests_seen(self, period: int, router: PeriodRouter) -> tuple[Requests, Requests]:
        new = router.arrivals[np.argsort(self._turn[router.arrivals])]
        if len(new):
            self._rows.update(zip(new.tolist(), self._requests[new].rows(), strict=True))
        seen = self._state(new, router, period), self._state(router.unfinished, router, period)
        self._rows = {request: self._rows[request] for request in router.unfinished.tolist()}
        return seen

    def _state(self, request: Ints, router: PeriodRouter, period: int) -> Requests:
        arrays = self._instance.arrays
        remaining = router.lacking(request, arrays.size[arrays.content[request]])
        overdue = router.lacking(request, arrays.due(request, period))
        columns = zip(request.tolist(), remaining.tolist(), overdue.tolist(), strict=True)
        return tuple(Request._make((*self._rows[n], left, owed)) for n, left, owed in columns)

    def _delays_at(self, period: int) -> Floats:
        delays = self._instance.arrays.delays
        if delays.epoch[period] != self._epoch:
            self._epoch = delays.epoch[period]
            self._delays = delays.at(period).copy()
            self._delays.flags.writeable = False
        return self._delays
