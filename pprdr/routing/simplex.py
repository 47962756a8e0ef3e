"""The compiled back end: a primal network simplex on floating-point data.

The flow libraries on PyPI want integers, which cannot span requests from bytes to gigabytes, and hold the GIL
for a whole solve, which rules out threads, time limits and Ctrl-C. This one pauses between pivots, and keeps
its basis when arcs are added.

The tree is rooted at the sink. Arc `v` is node v's artificial arc to the sink, and carries what cannot be
routed. Its price is infinite: a cost is a pair (rank, value), compared by rank first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Floats, Ints
from pprdr.routing.compiled import kernel

_EMPTY, _IN_TREE, _FULL = 1, 0, -1
_TOLERANCE = 1e-13
"""A reduced cost counts as negative beyond this share of the potentials that it was computed from."""
_STEPS_BETWEEN_POLLS = 20_000_000


class _Arcs(NamedTuple):
    tail: np.ndarray
    head: np.ndarray
    capacity: Floats
    cost: Floats
    rank: np.ndarray
    flow: Floats
    state: np.ndarray


class _Tree(NamedTuple):
    parent: np.ndarray
    arc: np.ndarray
    depth: np.ndarray
    child: np.ndarray
    next_sibling: np.ndarray
    previous_sibling: np.ndarray
    distance: Floats
    """The cost of the tree's path to the sink."""
    rank: np.ndarray


class Simplex:
    """A flow problem with one sink, to which arcs can be added between solves."""

    def __init__(self, supply: Floats, sink: int) -> None:
        self._nodes = nodes = len(supply)
        every = np.arange(nodes, dtype=np.int32)
        # A node with no supply has the dearer artificial arc, so what is unrouted stays where it arose.
        rank = np.where(supply > 0, 1, 2).astype(np.int8)
        rank[sink] = 0
        self._arcs = _Arcs(
            every,
            np.full(nodes, sink, np.int32),
            np.full(nodes, np.inf),
            np.zeros(nodes),
            rank,
            np.maximum(supply, 0.0),
            np.full(nodes, _IN_TREE, np.int8),
        )
        parent, child, after, before = np.full((4, nodes), -1, np.int32)
        others = every[every != sink]
        parent[others], after[others[:-1]], before[others[1:]] = sink, others[1:], others[:-1]
        child[sink] = others[0] if len(others) else -1
        depth = (every != sink).astype(np.int32)
        self._tree = _Tree(parent, every.copy(), depth, child, after, before, np.zeros(nodes), rank.copy())

    def add_arcs(self, tail: Ints, head: Ints, capacity: Floats, cost: Floats) -> None:
        """Add empty arcs. Costs are not negative."""
        none = np.zeros(len(tail))
        new = (tail, head, capacity, cost, none, none, none + _EMPTY)
        self._arcs = _Arcs._make(
            np.concatenate([old, more], dtype=old.dtype, casting="unsafe")
            for old, more in zip(self._arcs, new, strict=True)
        )

    def solve(self, should_stop: Callable[[], bool]) -> tuple[Floats, Floats, Floats, np.ndarray] | None:
        """The flow by arc, and by node what is unrouted and its distance's value and rank. None if stopped."""
        block = 10 + int(len(self._arcs.tail) ** 0.5 / 8)
        cursor = 0
        while (cursor := _pivot_for_a_while(self._arcs, self._tree, cursor, block)) >= 0:
            if should_stop():
                return None
        flow = self._arcs.flow
        return flow[self._nodes :], flow[: self._nodes], self._tree.distance, self._tree.rank


@kernel
def _pivot_for_a_while(arcs: _Arcs, tree: _Tree, cursor: int, block: int) -> int:
    """Pivot on the best arc of each block. Returns where to go on from, or -1 at the optimum."""
    tail, head, _, cost, rank, _, state = arcs
    distance, node_rank = tree.distance, tree.rank
    count, steps = len(tail), 0
    while steps < _STEPS_BETWEEN_POLLS:
        entering, best_rank, best_value, seen = -1, 0, 0.0, 0
        while seen < count and (entering < 0 or seen < block):
            arc, sign = cursor, state[cursor]
            seen += 1
            cursor = cursor + 1 if cursor + 1 < count else 0
            source, target = tail[arc], head[arc]
            gain_rank = sign * (rank[arc] + node_rank[target] - node_rank[source])
            if gain_rank > best_rank:
                continue
            value = sign * (cost[arc] + distance[target] - distance[source])
            if gain_rank < best_rank or value < best_value:
                noise = _TOLERANCE * (cost[arc] + abs(distance[target]) + abs(distance[source]))
                if gain_rank < 0 or value < -noise:
                    entering, best_rank, best_value = arc, gain_rank, value
        if entering < 0:
            return -1
        steps += seen + _pivot(arcs, tree, entering)
    return cursor


@kernel
def _pivot(arcs: _Arcs, tree: _Tree, entering: int) -> int:
    """Push flow round the cycle that an arc closes, and swap it for the last arc that blocks.

    Taking the last one keeps the tree strongly feasible, which rules out cycling. Returns the work done.
    """
    tail, head, capacity, cost, rank, flow, state = arcs
    parent, tree_arc, depth, child, after, before, distance, node_rank = tree
    start, end = tail[entering], head[entering]
    if state[entering] == _FULL:
        start, end = end, start

    # Flow runs down from the apex to `start`, along the entering arc, and up from `end` to the apex.
    down, up, down_room, up_room, down_block, up_block = start, end, np.inf, np.inf, -1, -1
    while down != up:
        if depth[down] >= depth[up]:
            arc = tree_arc[down]
            room = flow[arc] if tail[arc] == down else capacity[arc] - flow[arc]
            if room < down_room:
                down_room, down_block = room, down
            down = parent[down]
        else:
            arc = tree_arc[up]
            room = capacity[arc] - flow[arc] if tail[arc] == up else flow[arc]
            if room <= up_room:
                up_room, up_block = room, up
            up = parent[up]
    apex, amount = down, min(down_room, capacity[entering], up_room)

    if amount > 0:
        flow[entering] += state[entering] * amount
        for node, sign in ((start, -1.0), (end, 1.0)):
            while node != apex:
                arc = tree_arc[node]
                moved = flow[arc] + (sign if tail[arc] == node else -sign) * amount
                flow[arc] = min(max(moved, 0.0), capacity[arc])
                node = parent[node]

    if up_block >= 0 and up_room == amount:
        cut, top, anchor = up_block, end, start
        emptied = tail[tree_arc[cut]] != cut
    elif capacity[entering] == amount:
        state[entering] = -state[entering]
        return 1
    else:
        cut, top, anchor = down_block, start, end
        emptied = tail[tree_arc[cut]] == cut
    leaving = tree_arc[cut]
    state[leaving], flow[leaving] = (_EMPTY, 0.0) if emptied else (_FULL, capacity[leaving])
    state[entering] = _IN_TREE

    # Turn the path from `top` to `cut` upside down, and hang it from `anchor`.
    node, new_parent, new_arc = top, anchor, entering
    while True:
        old_parent, old_arc = parent[node], tree_arc[node]
        if before[node] >= 0:
            after[before[node]] = after[node]
        else:
            child[old_parent] = after[node]
        if after[node] >= 0:
            before[after[node]] = before[node]
        after[node], before[node] = child[new_parent], -1
        if after[node] >= 0:
            before[after[node]] = node
        child[new_parent], parent[node], tree_arc[node] = node, new_parent, new_arc
        if node == cut:
            break
        node, new_parent, new_arc = old_parent, node, old_arc

    # Distances are recomputed from the parent, never shifted, so rounding does not build up.
    node, work = top, 0
    while True:
        above, arc = parent[node], tree_arc[node]
        direction = 1 if tail[arc] == node else -1
        depth[node] = depth[above] + 1
        distance[node] = distance[above] + direction * cost[arc]
        node_rank[node] = node_rank[above] + direction * rank[arc]
        work += 4
        if child[node] >= 0:
            node = child[node]
            continue
        while node != top and after[node] < 0:
            node = parent[node]
        if node == top:
            return work
        node = after[node]
