"""The request distribution problem (RDP): find the cheapest deliveries from given placements."""

from typing import Any

import polars as pl

from pprdr.model.checker import check_plan, placement_violations
from pprdr.model.columns import SOLUTION_TABLES
from pprdr.model.delays import abandoning_delays
from pprdr.model.errors import InputError, Problem, choose
from pprdr.model.instance import Instance, require_instance
from pprdr.model.result import Result
from pprdr.model.solution import Solution, to_replicas
from pprdr.model.solution_arrays import Replicas, SolutionArrays
from pprdr.model.validation import checked
from pprdr.solvers.options import Options
from pprdr.solvers.search import Search

_BACKENDS = ("compiled", "networkx")


def route(
    instance: Instance,
    placements: pl.DataFrame | Solution | Result,
    *,
    backend: str = "compiled",
    one_period: bool = False,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Result:
    """Find the cheapest deliveries for a given placement of replicas.

    Args:
        instance: The instance whose requests are to be routed.
        placements: A table with the columns `period`, `server` and `content`. A `Solution` or a `Result`
            stands for its table of placements.
        backend: The solver of the minimum-cost flows: `compiled`, or `networkx`, which computes in exact
            integers and is far slower.
        one_period: Whether to route each period by itself, as the paper does. That can cost more. It can also
            leave requests unfinished that could have finished, and the status is then `unknown`.
        time_limit: The seconds after which to give up. By default there is no limit.
        threads: The most threads to use. By default, one for each core.

    Returns:
        A result with no bound, since other placements might be cheaper. A bound for these placements alone is
        in `details["placement_bound"]`. The status is `infeasible` if these placements cannot finish every
        request.

    Raises:
        InputError: The placements break a rule, which the message names.
        OptionError: An argument has an invalid value.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> pprdr.route(instance, pprdr.simulate(instance, "lru").solution.placements).status
        'feasible'
    """
    choose("backend", backend, _BACKENDS)
    require_instance(instance)
    search = Search(instance, Options.of(time_limit=time_limit, threads=threads))
    shared = {name: search.options.to_dict()[name] for name in ("time_limit", "threads")}
    options: dict[str, Any] = {"backend": backend, "one_period": one_period, **shared}
    with search.catching_interrupt():
        with abandoning_delays(search.must_stop):
            replicas = _replicas(instance, placements)
            left_short = _route_by_period(search, replicas, backend) if one_period else None
            if not one_period or left_short:
                _route_exactly(search, replicas, backend, left_short)
        return search.result(method="route", options=options)


def _replicas(instance: Instance, placements: Any) -> Replicas:
    if isinstance(placements, Result):
        if placements.solution is None:
            raise InputError(f"the result holds no solution: the run ended as {placements.status}")
        placements = placements.solution
    table = placements.placements if isinstance(placements, Solution) else placements
    sheet = checked(table, SOLUTION_TABLES["placements"])
    if sheet.problems:
        raise InputError(sheet.problems)
    replicas = to_replicas(instance, sheet.frame)
    if violations := placement_violations(instance, replicas):
        raise InputError(Problem(f"breaks rule {violation}", "placements") for violation in violations)
    return replicas


def _route_by_period(search: Search, replicas: Replicas, backend: str) -> float | None:
    """Offer the paper's routing or, if it breaks rule (5), return the MB that it leaves unsent."""
    from pprdr.routing.one_period import route_by_period

    plan = SolutionArrays(replicas, route_by_period(search.instance.arrays, replicas, backend=backend))
    verdict = check_plan(search.instance, plan)
    if not verdict.feasible and verdict.unfinished_mb:
        return verdict.unfinished_mb
    search.offer(plan)
    return None


def _route_exactly(search: Search, replicas: Replicas, backend: str, left_short: float | None) -> None:
    """Route all periods as one flow, and offer the solution to the search.

    If routing period by period has `left_short` some MB, offer nothing. Only explain whether the placements
    or that routing are to blame.
    """
    from pprdr.routing.exact import route_exactly

    instance = search.instance
    threads = search.options.thread_count
    routing = route_exactly(
        instance.arrays, replicas, backend=backend, should_stop=search.should_stop, threads=threads
    )
    if routing is None:
        return
    if not routing.feasible:
        from pprdr.solvers.explain import explain_placements

        search.prove_infeasible()
        search.explanation = explain_placements(instance, replicas, routing)
    elif left_short:
        search.explanation = [
            f"Routing each period by itself leaves {left_short:,.7g} MB undelivered. "
            "The exact flow over all periods, which is the default, finishes every request."
        ]
    else:
        search.offer(SolutionArrays(replicas, routing.deliveries))
        search.details["placement_bound"] = max(0.0, search.cost - (routing.cost - routing.bound))
