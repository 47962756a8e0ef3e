"""The neighbourhoods of the local search. Each is a function that yields batches of `Moves`."""

from collections.abc import Iterator

import numpy as np

from pprdr.model.arrays import Bools, Ints, spread
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.primal.moves import Moves
from pprdr.solvers.lagrange.segments import FREE, Segments, single_periods

_ENTRIES_A_BATCH = 1 << 20


class _Groups:
    """Placement variables, given by segment and server, in groups that share a key.

    The methods make one move from each row of `keys`, out of the groups that the row names.
    """

    def __init__(self, segment: Ints, server: Ints, key: Ints) -> None:
        order = np.argsort(key, kind="stable")
        self._segment = segment[order]
        self._server = server[order]
        self._key = key[order]
        self.keys = np.unique(key)

    def copied_from(self, donor: np.ndarray, keys: Ints) -> Iterator[Moves]:
        """Yield moves that give the variables their values in another placement."""
        for start, segment, server, _ in self._batches(keys):
            yield Moves(start, segment, server, donor[segment, server])

    def set_to(self, values: list[int], keys: Ints) -> Iterator[Moves]:
        """Yield moves that give the group in each column of `keys` that column's value."""
        for start, segment, server, column in self._batches(keys):
            yield Moves(start, segment, server, np.array(values, np.int8)[column])

    def _batches(self, keys: Ints) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
        """Yield where each move starts, and each entry's segment, server and column, in order of time."""
        first = np.searchsorted(self._key, keys)
        end = np.searchsorted(self._key, keys, side="right")
        batch = np.cumsum((end - first).sum(axis=1)) // _ENTRIES_A_BATCH
        segment_count = self._segment.max(initial=0) + 1
        for rows in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(batch)) + 1):
            group, variable = spread(first[rows].ravel(), end[rows].ravel() - 1)
            move, column = np.divmod(group, keys.shape[1])
            in_time = np.argsort(move * segment_count + self._segment[variable], kind="stable")
            variable = variable[in_time]
            start = np.searchsorted(move, np.arange(len(rows) + 1))
            yield start, self._segment[variable], self._server[variable], column[in_time]


def exchanges(segments: Segments, undecided: Bools) -> Iterator[Moves]:
    """Drop a content from a server, add one, or exchange one for another, in the undecided periods."""
    segment, server = np.nonzero(undecided)
    contents = segments.content.max() + 1
    groups = _Groups(segment, server, key=server * contents + segments.content[segment])
    yield from groups.set_to([0], groups.keys[:, None])
    yield from groups.set_to([1], groups.keys[:, None])
    if not single_periods(segments):
        return
    server_of_group = groups.keys // contents
    first = np.searchsorted(server_of_group, server_of_group)
    end = np.searchsorted(server_of_group, server_of_group, side="right")
    dropped, added = spread(first, np.where(end - first <= params.FEW_CONTENTS, end - 1, -1))
    pairs = np.column_stack([dropped, added])[dropped != added]
    yield from groups.set_to([0, 1], groups.keys[pairs])


def crossovers(segments: Segments, held: np.ndarray, donor: np.ndarray) -> Iterator[Moves]:
    """Take over parts of the `donor` placement: one content, all servers, or one server."""
    segment, server = np.nonzero(held != donor)
    by_content = _Groups(segment, server, key=segments.content[segment])
    yield from by_content.copied_from(donor, by_content.keys[:, None])
    if not single_periods(segments):
        return
    by_server = _Groups(segment, server, key=server)
    yield from by_server.copied_from(donor, np.arange(held.shape[1])[None])
    yield from by_server.copied_from(donor, by_server.keys[:, None])


def repair_moves(segments: Segments, held: np.ndarray, short: Ints) -> Iterator[Moves]:
    """Offer each segment that is `short` of bandwidth the place of each spare replica of its period."""
    spare = (held > 0) & (held.sum(axis=1) > 1)[:, None] & (segments.state == FREE)
    for wanted in short:
        period = segments.first[wanted]
        first = segments.of_period[period]
        end = segments.of_period[period + 1]
        dropped, server = np.nonzero(spare[first:end] & (segments.state[wanted] == FREE))
        yield Moves(
            start=2 * np.arange(len(dropped) + 1),
            segment=np.column_stack([first + dropped, np.full(len(dropped), wanted)]).ravel(),
            server=np.repeat(server, 2),
            held=np.tile(np.array([0, 1], np.int8), len(dropped)),
        )
