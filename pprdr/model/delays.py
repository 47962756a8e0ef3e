"""The delay between every two servers in every period."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_DENSE_SERVERS = 64
"""Up to here Floyd-Warshall in NumPy is done before SciPy's Dijkstra would be imported."""


@dataclass(frozen=True)
class Delays:
    """One matrix an epoch, a run of periods in which the network does not change."""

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
    starts = np.union1d([0], period)
    matrices = np.empty((len(starts), servers, servers))
    direct = np.full((servers, servers), np.inf)
    for epoch, start in enumerate(starts):
        rows = period == start
        direct[source[rows], target[rows]] = delay[rows]
        np.fill_diagonal(direct, 0.0)
        matrices[epoch] = _shortest_paths(direct) if routed else direct
    return Delays(np.searchsorted(starts, np.arange(periods), side="right") - 1, matrices)


def _shortest_paths(direct: NDArray[np.float64]) -> NDArray[np.float64]:
    if len(direct) <= _DENSE_SERVERS:
        paths = direct.copy()
        for via in range(len(paths)):
            np.minimum(paths, paths[:, via, None] + paths[via], out=paths)
        return paths
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    source, target = (ends.astype(np.int32) for ends in np.nonzero(np.isfinite(direct)))
    graph = csr_array((direct[source, target], (source, target)), shape=direct.shape)
    # A few sources at a time, so that Ctrl-C is heard.
    batches = np.array_split(np.arange(len(direct)), 1 + len(direct) // 400)
    return np.concatenate([dijkstra(graph, indices=batch) for batch in batches])
