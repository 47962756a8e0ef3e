"""Turn what a solver finds into replies in the instance's terms."""

from collections.abc import Callable

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.exact import route_exactly
from pprdr.solvers.fd.cuts import overfull_disks
from pprdr.solvers.fd.messages import Bound, Incumbent, Reply
from pprdr.solvers.fd.scaling import Scaled
from pprdr.solvers.fd.variables import Variables

_WORTH_TELLING = 1e-6
"""A bound is sent once it has risen by this share. Sending by the clock would make runs unrepeatable."""
_INFINITE = 1e19


class Reporter:
    """Receives solutions and bounds of the scaled program from a solver's callbacks, and sends replies."""

    def __init__(self, variables: Variables, y: Ints, scaled: Scaled, send: Callable[[Reply], None]) -> None:
        self._variables = variables
        self._scaled = scaled
        self._send = send
        self._told = 0.0
        self._held = np.zeros(0, dtype=bool)
        self.placement_columns = y.ravel()

    @property
    def best_bound(self) -> float:
        """The last bound that was sent, in the instance's units."""
        return self._scaled.bound(self._told)

    @property
    def wants_rescaling(self) -> bool:
        """Whether the solver had better stop, and start again on costs that are scaled to the bound."""
        return self._scaled.outgrown_by(self._told)

    def incumbent(self, placement: Floats) -> None:
        """Take the values of `placement_columns` in a new best solution.

        The placement is routed again. The solver's own deliveries may break rules within its tolerances, and
        need not be the cheapest until it has finished.
        """
        held = placement > 0.5
        arrays = self._variables.arrays
        if np.array_equal(held, self._held):
            return
        self._held = held
        replicas = self._variables.replicas(held)
        routing = None if overfull_disks(arrays, replicas.grid(arrays)) else route_exactly(arrays, replicas)
        if routing is None or not routing.feasible:
            self._send(Incumbent(replicas, None))
        else:
            self._send(Incumbent(replicas, routing.deliveries, routing.cost - routing.bound))

    def bound(self, value: float, nodes: int, *, last: bool = False) -> None:
        """Send a lower bound if it has risen enough, or is the `last`. A solver's "infinity" is ignored."""
        if abs(value) < _INFINITE and (last or value > self._told * (1 + _WORTH_TELLING)):
            self._told = value
            self._send(Bound(self.best_bound, nodes))
