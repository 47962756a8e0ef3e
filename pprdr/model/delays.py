"""The delay between every two servers in every period."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_DENSE_SERVERS = 64
"""Up to this many servers, Floyd-Warshall in NumPy takes less time than importing Numba would."""
_PATIENCE_SECONDS = 0.5
"""Computing the delays is never abandoned sooner, so a run with no time left can still check a warm start."""
_SHOULD_STOP: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=lambda: False)


class _Abandoned(BaseException):
    """Ends the computing of delays. It is no `Exception`, so that no handler of errors catches it."""


@contextmanager
def abandoning_delays(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Leave the block early if `should_stop` holds while delays are being worked out in it.

    They are worked out on the first use of `Instance.arrays`, which takes no arguments.
    """
    token = _SHOULD_STOP.set(should_stop)
    try:
        with suppress(_Abandoned):
            yield
    finally:
        _SHOULD_STOP.reset(token)


def stop_poll() -> Callable[[], None]:
    """Return a function to call often while computing delays.

    Once the `should_stop` of the enclosing `abandoning_delays` holds, that function raises to leave the
    block.
    """
    should_stop, patient_until = _SHOULD_STOP.get(), time.perf_counter() + _PATIENCE_SECONDS

    def poll() -> None:
        if time.perf_counter() >= patient_until and should_stop():
            raise _Abandoned

    return poll


@dataclass(frozen=True)
class Delays:
    """A matrix of delays for each *epoch*, which is a run of periods in which the network does not change."""

    epoch: NDArray[np.int64]
    """The epoch of each period."""
    matrices: NDArray[np.float64]
    """Milliseconds, by epoch, source and target."""

    def at(self, period: int) -> NDArray[np.float64]:
        """The matrix of one period."""
        return self.matrices[self.epoch[period]]


def delays_from_rows(
    servers: int,
    periods: int,
    period: NDArray[np.int64],
    source: NDArray[np.int64],
    target: NDArray[np.int64],
    delay: NDArray[np.float64],
    *,
    routed: bool,
) -> Delays:
    """Apply each row from its period on. With `routed` the rows are links, and a delay is a shortest path."""
    poll = stop_poll()
    starts, by_period = np.union1d([0], period), np.argsort(period, kind="stable")
    epochs = np.split(by_period, np.searchsorted(period[by_period], starts[1:]))
    matrices = np.empty((len(starts), servers, servers))
    if routed and servers > _DENSE_SERVERS:
        from pprdr.model.shortest_paths import shortest_paths

        pairs, link = np.unique(source * servers + target, return_inverse=True)
        near, far = np.divmod(pairs, servers)
        current = np.full(len(pairs), np.inf)
        for matrix, rows in zip(matrices, epochs, strict=True):
            current[link[rows]] = delay[rows]
            shortest_paths(near, far, current, matrix, poll)
    else:
        direct = np.full((servers, servers), np.inf)
        for matrix, rows in zip(matrices, epochs, strict=True):
            poll()
            direct[source[rows], target[rows]] = delay[rows]
            np.fill_diagonal(direct, 0.0)
            matrix[:] = direct
            for via in range(servers if routed else 0):
                np.minimum(matrix, matrix[:, via, None] + matrix[via], out=matrix)
    return Delays(np.searchsorted(starts, np.arange(periods), side="right") - 1, matrices)
