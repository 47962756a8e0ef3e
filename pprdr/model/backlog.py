"""What each request is owed, period by period, worked out from the deliveries alone."""

from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Arrays, Floats, Ints, spread
from pprdr.model.costs import BACKLOG_TOLERANCE
from pprdr.model.solution_arrays import Deliveries


class Receipts(NamedTuple):
    """What the requests received, in order of request and period.

    A request has a row for its period of arrival, and one for each later period in which it received
    anything.
    """

    request: Ints
    period: Ints
    mb: Floats
    so_far: Floats
    """What the request has received up to and including `period`."""
    until: Ints
    """The last period before the request's next row, or the last of its content."""


class Backlog(NamedTuple):
    """At the end of `period`, `request` is owed `mb`."""

    period: Ints
    request: Ints
    mb: Floats


def receipts(arrays: Arrays, deliveries: Deliveries) -> Receipts:
    """Add up deliveries, which must lie between their request's arrival and its content's last period."""
    keys = np.r_[
        deliveries.request * arrays.periods + deliveries.period,
        np.arange(arrays.requests) * arrays.periods + arrays.arrival,
    ]
    keys, row = np.unique(keys, return_inverse=True)
    mb = np.bincount(row[: len(deliveries.mb)], deliveries.mb, len(keys)).astype(float)
    request, period = np.divmod(keys, arrays.periods)
    until = arrays.last[arrays.content[request]]
    continued = np.flatnonzero(request[1:] == request[:-1])
    until[continued] = period[continued + 1] - 1
    return Receipts(request, period, mb, running_total(mb, request), until)


def backlog(arrays: Arrays, got: Receipts) -> Backlog:
    """The backlog b[i,t] of each request and period in which it is above the checker's tolerance."""
    negligible = BACKLOG_TOLERANCE * arrays.size[arrays.content[got.request]]
    behind = np.flatnonzero(arrays.due(got.request, got.until) - got.so_far > negligible)
    stretch, period = spread(got.period[behind], got.until[behind])
    row = behind[stretch]
    owed = arrays.due(got.request[row], period) - got.so_far[row]
    counts = owed > negligible[row]
    return Backlog(period[counts], got.request[row[counts]], owed[counts])


def running_total(values: Floats, group: Ints) -> Floats:
    """A cumulative sum that starts again in each group. Rows of a group must be adjacent.

    Subtracting from one sum over all rows would lose a tiny request in the rounding of a huge one.
    """
    total, reach = values.copy(), 1
    while (same := group[reach:] == group[:-reach]).any():
        total[reach:] += np.where(same, total[:-reach], 0.0)
        reach *= 2
    return total
