"""The checker: feasibility and cost, recomputed from the placements and deliveries alone.

It shares nothing with the solvers but the instance's arrays and the cost formulas.
Rules carry the numbers of the paper's constraints.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pprdr.model.arrays import Bools
from pprdr.model.backlog import Receipts, backlog, receipts
from pprdr.model.costs import BACKLOG_TOLERANCE, RATE_TOLERANCE, Costs, disk_room
from pprdr.model.instance import Instance
from pprdr.model.result import refutes, relative_gap
from pprdr.model.solution import Solution, to_plan
from pprdr.model.solution_arrays import Deliveries, Replicas, SolutionArrays

_LISTED = 100
"""How many places are spelled out for one way of breaking a rule. The rest are counted."""


@dataclass(frozen=True)
class Violation:
    """A broken rule, such as `"(13) disk"`, and where it is broken."""

    rule: str
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


@dataclass(frozen=True)
class Verdict:
    """What the checker found. In an `if`, a verdict is true if the solution is feasible.

    Attributes:
        costs: The four parts of the solution's cost.
        unfinished_mb: The MB that the requests have not received when their contents end.
        violations: Each broken rule. It has the `rule`, such as `"(13) disk"`, and a `message` that says
            where.
        verified_bound: The lower bound that the result's certificate proves, or None without a certificate.
        claimed_bound: The bound that the result states, if any. It is not checked, and may be higher than
            `verified_bound`.
        warnings: Each claim of the result that does not hold, such as a wrong cost. There is also a warning
            if the solution costs less than `verified_bound`.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> verdict = pprdr.check(instance, pprdr.solve(instance, certificate=True))
        >>> verdict.feasible and verdict.verified_gap < 0.01
        True
    """

    costs: Costs
    unfinished_mb: float
    violations: tuple[Violation, ...]
    verified_bound: float | None = None
    claimed_bound: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def feasible(self) -> bool:
        """Whether every rule holds."""
        return not self.violations

    @property
    def objective(self) -> float:
        """The total cost."""
        return self.costs.total

    @property
    def verified_gap(self) -> float | None:
        """The gap of a feasible solution to the verified bound, as a fraction of the objective.

        It is None if the solution costs less than the bound. That can happen if the solution keeps the
        rules only within the checker's tolerances.
        """
        if not self.feasible or self.verified_bound is None or refutes(self.objective, self.verified_bound):
            return None
        return relative_gap(self.objective, self.verified_bound)

    def __bool__(self) -> bool:
        """So that `assert check(...)` can fail."""
        return self.feasible

    def __str__(self) -> str:
        if self.feasible:
            proven = "" if self.verified_bound is None else f", verified bound {self.verified_bound:,.10g}"
            return "\n".join([f"feasible, cost {self.objective:,.10g}{proven}", *self.warnings])
        return "\n".join(["not feasible", *map(str, self.violations)])


def check(instance: Instance, solution: Solution, *, completion: str | None = None) -> Verdict:
    """Recompute a solution's feasibility and cost. `completion` overrides the instance's setting."""
    return check_plan(instance, to_plan(instance, solution), completion=completion)


def check_plan(instance: Instance, plan: SolutionArrays, *, completion: str | None = None) -> Verdict:
    """`check`, for a solution that is still arrays."""
    return _Checker(instance, plan).verdict(required=(completion or instance.completion) == "required")


def placement_violations(instance: Instance, replicas: Replicas) -> tuple[Violation, ...]:
    """The rules of placement, (7) to (13), that some replicas break."""
    nothing = np.zeros(0, np.int64)
    return _Checker(
        instance, SolutionArrays(replicas, Deliveries(nothing, nothing, nothing, np.zeros(0)))
    ).placement()


def _each(rule: str, broken: Bools, describe: Callable[[Any], str]) -> Iterator[Violation]:
    places = np.flatnonzero(broken)
    for place in places[:_LISTED]:
        yield Violation(rule, describe(place))
    if len(places) > _LISTED:
        yield Violation(rule, f"and {len(places) - _LISTED:,} more like these")


class _Checker:
    def __init__(self, instance: Instance, plan: SolutionArrays) -> None:
        self.instance = instance
        self.arrays = instance.arrays
        self.replicas = plan.replicas
        arrays = self.arrays
        sent = plan.deliveries
        self.all_sent = sent
        self.in_window = (arrays.arrival[sent.request] <= sent.period) & (
            sent.period <= arrays.last[arrays.content[sent.request]]
        )
        self.is_amount = np.isfinite(sent.mb) & (sent.mb >= 0)
        self.sent = Deliveries._make(column[self.in_window & self.is_amount] for column in sent)

    def verdict(self, *, required: bool) -> Verdict:
        got = receipts(self.arrays, self.sent)
        size = self.arrays.size[self.arrays.content]
        missing = size - np.bincount(self.sent.request, self.sent.mb, self.arrays.requests)
        violations = (
            *self._demand(got),
            *self._bandwidth(),
            *self._intake(got),
            *(self._completion(missing) if required else ()),
            *self._holders(),
            *self.placement(),
        )
        return Verdict(self._costs(got), float(missing[missing > BACKLOG_TOLERANCE * size].sum()), violations)

    def placement(self) -> tuple[Violation, ...]:
        return (*self._survival(), *self._lifetime(), *self._birth(), *self._disk())

    def _costs(self, got: Receipts) -> Costs:
        arrays = self.arrays
        sent = self.sent
        stays = self.replicas
        share = sent.mb / arrays.size[arrays.content[sent.request]]
        owed = backlog(arrays, got)
        size = arrays.size[stays.content]
        copy = arrays.weights.copy * size[stays.first > arrays.first[stays.content]].sum()
        if arrays.weights.copy_per_ms:
            copy += arrays.weights.copy_per_ms * stays.copy_distance(arrays)
        return Costs(
            delivery=float((arrays.delivery_cost(sent.request, sent.server, sent.period) * share).sum()),
            backlog=float((arrays.backlog_price(owed.request, owed.period) * owed.mb).sum()),
            copy=float(copy),
            hold=float(arrays.weights.hold * (size * (stays.last - stays.first)).sum()),
        )

    def _server(self, row: Any) -> str:
        return f"server {self.instance.servers['server'][int(row)]!r}"

    def _content(self, row: Any) -> str:
        return f"content {self.instance.contents['content'][int(row)]!r}"

    def _request(self, row: Any) -> str:
        return f"request {self.instance.requests['request'][int(row)]!r}"

    def _delivery(self, sent: Deliveries, n: Any) -> str:
        return (
            f"{self._server(sent.server[n])} sends {sent.mb[n]:.9g} MB to {self._request(sent.request[n])} "
            f"in period {sent.period[n]}"
        )

    def _demand(self, got: Receipts) -> Iterator[Violation]:
        arrays = self.arrays
        rule = "(2) demand"
        yield from _each(
            rule,
            ~self.is_amount,
            lambda n: f"{self._delivery(self.all_sent, n)}; an amount must be finite and not negative",
        )
        yield from _each(
            rule,
            ~self.in_window,
            lambda n: f"{self._delivery(self.all_sent, n)}, before it arrives or after its content ends",
        )
        due = arrays.due(got.request, got.period)
        yield from _each(
            rule,
            got.so_far - due > RATE_TOLERANCE * arrays.size[arrays.content[got.request]],
            lambda n: (
                f"{self._request(got.request[n])} has {got.so_far[n]:.9g} MB by period {got.period[n]}, "
                f"when only {due[n]:.9g} MB are due"
            ),
        )

    def _bandwidth(self) -> Iterator[Violation]:
        arrays = self.arrays
        sent = self.sent
        places, row = np.unique(sent.server * arrays.periods + sent.period, return_inverse=True)
        server, period = np.divmod(places, arrays.periods)
        load = np.bincount(row, sent.mb, len(places))
        limit = arrays.bandwidth[server]
        return _each(
            "(3) bandwidth",
            load > limit * (1 + RATE_TOLERANCE) + 1e-9,
            lambda n: (
                f"{self._server(server[n])} sends {load[n]:.9g} MB in period {period[n]}, "
                f"and can send {limit[n]:.9g}"
            ),
        )

    def _intake(self, got: Receipts) -> Iterator[Violation]:
        limit = self.arrays.intake[got.request]
        return _each(
            "(4) maximum rate",
            got.mb > limit * (1 + RATE_TOLERANCE),
            lambda n: (
                f"{self._request(got.request[n])} receives {got.mb[n]:.9g} MB in period {got.period[n]}, "
                f"and can receive {limit[n]:.9g}"
            ),
        )

    def _completion(self, missing: Any) -> Iterator[Violation]:
        size = self.arrays.size[self.arrays.content]
        return _each(
            "(5) completion",
            np.abs(missing) > RATE_TOLERANCE * size,
            lambda n: f"{self._request(n)} receives {size[n] - missing[n]:.9g} MB of {size[n]:.9g}",
        )

    def _holders(self) -> Iterator[Violation]:
        sent = self.sent
        content = self.arrays.content[sent.request]
        return _each(
            "(6) holder",
            (sent.mb > 0) & ~self.replicas.holds(self.arrays, sent.period, sent.server, content),
            lambda n: f"{self._delivery(sent, n)}, and does not hold {self._content(content[n])}",
        )

    def _survival(self) -> Iterator[Violation]:
        """Rule (7): find the periods of a content's life that none of its stays covers.

        A dummy stay before and after each life makes every such period a gap between two stays. This also
        checks rules (11) and (12): a new replica has a source if its content had any replica in the period
        before.
        """
        arrays = self.arrays
        stays = self.replicas
        every = np.arange(self.arrays.contents)
        content = np.r_[every, stays.content, every]
        first = np.r_[np.full(len(every), -1), stays.first, arrays.last + 1]
        last = np.r_[arrays.first - 1, stays.last, np.full(len(every), arrays.periods)]
        order = np.lexsort((first, content))
        content = content[order]
        first = first[order]
        shift = content * (arrays.periods + 2)
        covered = np.maximum.accumulate(last[order] + shift) - shift
        return _each(
            "(7) last replica",
            (content[1:] == content[:-1]) & (first[1:] > covered[:-1] + 1),
            lambda n: (
                f"{self._content(content[n])} has no replica from period {covered[n] + 1} "
                f"to {first[n + 1] - 1}"
            ),
        )

    def _lifetime(self) -> Iterator[Violation]:
        stays = self.replicas
        first = self.arrays.first[stays.content]
        last = self.arrays.last[stays.content]
        return _each(
            "(8) lifetime",
            (stays.first < first) | (stays.last > last),
            lambda n: (
                f"{self._server(stays.server[n])} holds {self._content(stays.content[n])} from period "
                f"{stays.first[n]} to {stays.last[n]}, and it lives from {first[n]} to {last[n]}"
            ),
        )

    def _birth(self) -> Iterator[Violation]:
        arrays = self.arrays
        stays = self.replicas
        yield from _each(
            "(9) origin",
            ~stays.holds(arrays, arrays.first, arrays.origin, np.arange(arrays.contents)),
            lambda k: (
                f"{self._content(k)} is not on its origin, {self._server(arrays.origin[k])}, "
                f"in its first period, {arrays.first[k]}"
            ),
        )
        born = arrays.first[stays.content]
        yield from _each(
            "(10) first period",
            (stays.first <= born) & (born <= stays.last) & (stays.server != arrays.origin[stays.content]),
            lambda n: (
                f"{self._server(stays.server[n])} holds {self._content(stays.content[n])} in its first "
                f"period, {born[n]}, when only its origin can"
            ),
        )

    def _disk(self) -> Iterator[Violation]:
        """Rule (13): sum each disk's use in every period in which it gains a replica.

        A sum near the limit is computed exactly, so that the order of the rows cannot change the verdict.
        """
        arrays = self.arrays
        stays = self.replicas
        order = np.argsort(stays.server, kind="stable")
        rows: list[tuple[int, int, float]] = []
        for own in np.split(order, np.flatnonzero(np.diff(stays.server[order])) + 1):
            first = stays.first[own]
            last = stays.last[own]
            size = arrays.size[stays.content[own]]
            for period in np.unique(first):
                held = size[(first <= period) & (period <= last)]
                room = disk_room(arrays.disk[stays.server[own[0]]])
                if held.sum() > room * (1 - 1e-12) and (used := math.fsum(held)) > room:
                    rows.append((stays.server[own[0]], period, used))
        return _each(
            "(13) disk",
            np.ones(len(rows), dtype=bool),
            lambda n: (
                f"{self._server(rows[n][0])} holds {rows[n][2]:.12g} MB in period {rows[n][1]}, "
                f"and has room for {arrays.disk[rows[n][0]]:.12g}"
            ),
        )
