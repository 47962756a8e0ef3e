"""The Lagrangian relaxation: a set of prices, the bound that they prove, and their search for a better one."""

from collections.abc import Callable
from typing import Self

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.routing.senders import Senders
from pprdr.solvers.lagrange.ascent import Choices, Course, Pace, Prices, climb, evaluate, replica_profits
from pprdr.solvers.lagrange.problem import Problem
from pprdr.solvers.lagrange.storage import best_stays, knapsack_space, prospects

_WORK_BETWEEN_POLLS = 30_000_000


class Relaxation:
    """Prices for demand, bandwidth and the last replica, and for either the disks or the copies.

    With `knapsacks` the copies are priced, which gives the better bound where disks are tight.
    """

    def __init__(self, problem: Problem, *, knapsacks: bool) -> None:
        self.problem, self.knapsacks = problem, knapsacks
        self.prices, self._drift = self._zeros(), self._zeros()
        self._anchor = self.prices.bid.copy(), self.prices.toll.copy()
        self._senders: Senders | None = None
        market, state, arrays = problem.market, problem.segments.state, problem.arrays
        self.choices = Choices(
            held=np.zeros(state.shape, np.int8),
            share=np.zeros(state.shape, np.float32),
            profit=np.zeros(state.shape),
            bought=market.mb * ~market.spare,
            served=np.zeros(len(market.mb)),
            load=np.zeros((arrays.periods, arrays.servers)),
            by_server=np.zeros((arrays.periods + 1, arrays.servers)),
            knapsack=knapsack_space(problem.segments),
        )

    def start_at(self, bid: Floats, toll: Floats) -> None:
        """Begin from the duals of a flow."""
        self._anchor = np.clip(bid, 0.0, self.problem.cells.ceiling), toll
        self.prices.bid[:], self.prices.toll[:] = self._anchor

    def clone(self) -> Self:
        """The same prices, free to go their own way."""
        twin = type(self)(self.problem, knapsacks=self.knapsacks)
        twin.prices.flat[:], twin.choices.share[:] = self.prices.flat, self.choices.share
        twin._anchor = self._anchor
        return twin

    def with_knapsacks(self) -> Self:
        """Price the copies instead of the disks, starting from a bound at least as good."""
        segments, twin = self.problem.segments, type(self)(self.problem, knapsacks=True)
        for name in ("bid", "toll", "bounty"):
            getattr(twin.prices, name)[:] = getattr(self.prices, name)
        twin.choices.share[:], twin._anchor = self.choices.share, self._anchor
        lead, ahead = self.leads_and_prospects()
        before, limit = segments.previous, segments.arrival_cost[:, None]
        twin.prices.deposit[:] = np.clip((np.clip(-lead[before], 0, limit) + ahead[before]) / 2, 0, limit)
        return twin

    def bound(self, margin: float = 0.0) -> float:
        """The lower bound that the prices prove. It is valid whatever they are.

        Prices outside their limits are first moved inside. Then every server is looked at afresh for the arcs
        that earn; those within `margin` of earning are kept too, for the steps that follow.
        """
        prices, segments, problem = self.prices, self.problem.segments, self.problem
        np.maximum(prices.flat, 0.0, out=prices.flat)
        np.minimum(prices.bid, problem.cells.ceiling, out=prices.bid)
        highest_bounty = np.where(segments.first == segments.last, np.inf, segments.upkeep)
        np.minimum(prices.bounty, highest_bounty, out=prices.bounty)
        if self.knapsacks:
            np.minimum(prices.deposit, segments.arrival_cost[:, None], out=prices.deposit)
        self._senders = None
        reach = margin * (problem.market.scale + 0.5 * np.abs(prices.bid - self._anchor[0]))
        self._senders = problem.senders(prices.toll, prices.bid + reach, least=2)
        return evaluate(problem.terrain, self._senders, prices, self.choices, 0.0)

    def profits(self) -> Floats:
        """By segment and server: what a replica nets at these prices."""
        self.bound()
        assert self._senders is not None
        replica_profits(self.problem.terrain, self._senders, self.prices, self.choices, 0.0)
        return self.choices.profit.copy()

    def leads_and_prospects(self) -> tuple[Floats, Floats]:
        """Without knapsacks: what holding each segment is worth to the best plan up to it, and after it."""
        lead, segments = self.profits(), self.problem.segments
        ahead = np.empty_like(lead)
        prospects(segments, lead, ahead)
        best_stays(segments, lead, self.choices.held)
        return lead, ahead

    def advance(self, steps: int, pace: Pace, should_stop: Callable[[], bool], *, settle: bool) -> float:
        """Take some steps, and return the bound from before them.

        With `settle` the prices end at their average over the steps, which cancels most of their zigzag.
        """
        bound = self.bound(margin=min(0.5, 0.05 + 10 * pace.step))
        senders, problem, total = self._senders, self.problem, np.zeros(len(self.prices.flat))
        assert senders is not None
        course = Course(self._drift, *self._anchor, np.minimum(senders.beyond, problem.cells.ceiling))
        batch = max(1, _WORK_BETWEEN_POLLS // (len(senders.cost) + 4 * len(total) + self.choices.held.size))
        done = 0
        while done < steps and not should_stop():
            count = min(batch, steps - done)
            climb(problem.terrain, senders, self.prices, course, self.choices, pace, count, total)
            done += count
        if settle and done:
            self.prices.flat[:] = total / done
        return bound

    def _zeros(self) -> Prices:
        arrays, (segments, servers) = self.problem.arrays, self.problem.segments.state.shape
        shapes = [
            (len(self.problem.cells),),
            (arrays.periods, servers),
            (segments,),
            (0 if self.knapsacks else arrays.periods, servers),
            (segments if self.knapsacks else 0, servers),
        ]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        flat = np.zeros(ends[-1])
        return Prices(
            flat, *(part.reshape(s) for part, s in zip(np.split(flat, ends[:-1]), shapes, strict=True))
        )
