"""The depth-first search itself: its stack, its bounds and its leaves."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.model.checker import check_plan
from pprdr.model.floor import floor
from pprdr.model.solution_arrays import Replicas, SolutionArrays
from pprdr.routing.exact import Routing
from pprdr.solvers.disks import overfull
from pprdr.solvers.sea.cuts import Cuts, bundle_width
from pprdr.solvers.sea.guess import guess
from pprdr.solvers.sea.router import Router, StoppedError
from pprdr.solvers.sea.tree import Tree
from pprdr.solvers.search import Search

_GUESSES = 4
_NODES_A_FLOW = 200
"""A flow costs about as much as bounding so many nodes by the cuts."""


class _Branch(NamedTuple):
    """A child node that is yet to be tried: whether to `hold` the replica that is decided at `depth`."""

    depth: int
    hold: bool
    bound: float
    routing_bound: float
    least_bound: float
    """The least bound of this branch and of all branches below it on the stack."""


class Enumeration:
    """The depth-first search. A node has two bounds, and the higher one counts.

    One comes from the cuts. The other is the cost of the node's replicas, plus that of routing as if every
    undecided replica were held. The search dives to a leaf without solving any flow, and solves one there. It
    also solves a flow when it returns to a branch, unless the cuts bound nodes more cheaply. Every flow gives
    a new cut.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        arrays = search.instance.arrays
        search.prove(floor(arrays))
        self.tree = Tree(arrays)
        self.router = Router(search, self.tree)
        self.cuts = Cuts(self.tree, width) if (width := bundle_width(arrays)) else None
        self._last_flow = 0
        self._warm = search.plan is not None
        self.stack: list[_Branch] = []
        self.closed_bound = math.inf
        """The least bound of all the subtrees that are done with."""
        self.guide = self.tree.born.reshape(-1)

    def run(self) -> None:
        """Search until the tree is exhausted or the search must stop."""
        with suppress(StoppedError):
            if self.tree.has_leaves:
                self._explore()
            if self.search.plan is None:
                self.search.prove_infeasible()
            elif not self.search.should_stop():
                self.search.explanation.append("The gap that is left lies within the flows' tolerances.")
        self.search.details["sea"] = {
            "backend": self.router.backend,
            "height": self.tree.height,
            "nodes": self.search.iterations,
            "flows": self.router.flows,
        }

    def _explore(self) -> None:
        if self.cuts is None and self.search.plan is None:
            self._guess_by_period()
        root = self._routing(self.tree.relaxed())
        if not root.feasible:
            return
        bound = self._bound(root.bound)
        self.search.prove(bound)
        self._find_guide(root)
        self._dive(bound, root.bound)
        while self.stack:
            self.search.prove(min(self.closed_bound, self.stack[-1].least_bound))
            self._resume(self.stack.pop())
        self.search.prove(min(self.closed_bound, self.search.cost))

    def _guess_by_period(self) -> None:
        """Offer a first solution, routed period by period. An exact flow can be slow under overload."""
        search = self.search
        route = self.router.route_by_period
        ideal = route(self.tree.relaxed())
        urgency = np.ones(self.tree.arrays.contents)
        if (held := guess(self.tree, ideal, urgency, search.should_stop)) is not None:
            plan = SolutionArrays(Replicas.from_grid(held), route(held))
            if check_plan(search.instance, plan).feasible:
                search.offer(plan)

    def _find_guide(self, root: Routing) -> None:
        """Guess a good placement, whose choices the dive tries first. Without cuts it is the only guide."""
        search = self.search
        arrays = self.tree.arrays
        if self._warm and search.plan is not None:
            self._try(search.plan.replicas.grid(arrays))
        urgency = np.ones(arrays.contents)
        for _ in range(_GUESSES):
            if (held := guess(self.tree, root.deliveries, urgency, search.should_stop)) is None:
                break
            if overfull(arrays, held).any():
                break
            self.guide = held.reshape(-1)
            if (routing := self._try(held)).feasible:
                break
            urgency[arrays.content[routing.unfinished > 0]] *= 10
        if search.plan is not None:
            self.guide = search.plan.replicas.grid(arrays).reshape(-1)

    def _resume(self, branch: _Branch) -> None:
        self._count_node()
        if self._closes(branch.bound):
            return
        self.tree.climb(branch.depth)
        self.tree.descend(branch.hold)
        if self._closes(bound := max(branch.bound, self._bound(branch.routing_bound))):
            return
        if self.cuts is not None and self.search.iterations - self._last_flow < _NODES_A_FLOW:
            self._dive(bound, branch.routing_bound)
        elif (routing := self._routing(self.tree.relaxed())).feasible:
            self._dive(max(bound, self._bound(routing.bound)), routing.bound)

    def _dive(self, bound: float, routing_bound: float) -> None:
        """Follow the more promising answer down to a leaf, and stack the other."""
        tree = self.tree
        while not self._closes(bound):
            if tree.depth == tree.height:
                self._close_leaf(bound)
                return
            self._count_node()
            if not (children := self._children(bound, routing_bound)):
                return
            for other_bound, hold in children[1:]:
                least = min(other_bound, self.stack[-1].least_bound) if self.stack else other_bound
                self.stack.append(_Branch(tree.depth, hold, other_bound, routing_bound, least))
            bound, hold = children[0]
            tree.descend(hold)

    def _close_leaf(self, bound: float) -> None:
        """Route the placement at a leaf, and count its bound. `bound` is what is known of it already."""
        held = self.tree.held
        if overfull(self.tree.arrays, held).any():
            return
        routing = self._try(held)
        if not routing.feasible:
            return
        bound = max(bound, self._bound(routing.bound))
        if not self._closes(bound):
            # The leaf costs no less than the incumbent, so only the allowance for rounding leaves this gap.
            bound = max(bound, self._bound(self.router.bound_with_slack(held)))
            self.closed_bound = min(self.closed_bound, bound)

    def _children(self, bound: float, routing_bound: float) -> list[tuple[float, bool]]:
        """The answers for the next slot, each with its bound, best first."""
        tree = self.tree
        depth = self.tree.depth
        choices = tree.choices()
        if len(choices) < 2:
            return [(bound, hold) for hold in choices]
        guided = bool(self.guide[tree.slots[depth]])
        if self.cuts is None:
            return [(bound, guided), (bound, not guided)]
        children = []
        for hold in (guided, not guided):
            tree.descend(hold)
            children.append((max(bound, self._bound(routing_bound)), hold))
            tree.climb(depth)
        return sorted(children, key=lambda child: child[0])

    def _bound(self, routing_bound: float) -> float:
        """The bound of the present node, given a bound on the routing of every leaf below it."""
        return max(self.tree.committed + routing_bound, 0.0 if self.cuts is None else self.cuts.bound())

    def _closes(self, bound: float) -> bool:
        """Whether a subtree with this bound cannot beat the incumbent by the gap asked for.

        If so it is pruned, and its bound is kept in `closed_bound`, since the final bound may not exceed it.
        """
        if bound < self.search.cost * (1 - 0.99 * self.search.target_gap):
            return False
        self.closed_bound = min(self.closed_bound, bound)
        return True

    def _count_node(self) -> None:
        if self.search.should_stop():
            raise StoppedError
        self.search.iterations += 1

    def _try(self, held: Bools) -> Routing:
        """Route a whole placement, and offer it if it is the best so far."""
        routing = self._routing(held)
        if routing.feasible and self.tree.cost_of(held) + routing.cost < self.search.cost:
            self.search.offer(SolutionArrays(Replicas.from_grid(held), routing.deliveries))
        return routing

    def _routing(self, held: Bools) -> Routing:
        if (routing := self.router.recall(held)) is None:
            routing = self.router.route(held)
            self._last_flow = self.search.iterations
            if self.cuts is not None:
                self.cuts.add(routing, held)
        return routing
