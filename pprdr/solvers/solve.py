"""Run a method by name."""

import logging
from collections.abc import Callable
from importlib import import_module
from typing import Any

from pprdr.model.delays import abandoning_delays
from pprdr.model.errors import OptionError
from pprdr.model.feasibility import evident_infeasibility
from pprdr.model.instance import Instance, require_instance
from pprdr.model.result import Progress, Result
from pprdr.model.solution import Solution
from pprdr.solvers.options import Options
from pprdr.solvers.search import Search
from pprdr.solvers.warm_start import start_from


def solve(
    instance: Instance,
    *,
    start: Solution | Result | None = None,
    progress: Callable[[Progress], None] | None = None,
    certificate: bool = False,
    **options: Any,
) -> Result:
    """Find a cheap solution to an instance, and prove a lower bound on the cost of any solution.

    Args:
        instance: The instance to solve.
        start: A `Solution` or a `Result` from which the search begins. If its deliveries break a rule of this
            instance, its requests are routed again. If its placements break a rule, or cannot finish every
            request, it is ignored with a warning.
        progress: A function that is called with a `Progress` whenever the cost or the bound improves.
        certificate: Whether to keep the Lagrange multipliers in the result. `check` recomputes a bound from
            them.
        **options: The fields of `Options`, such as `time_limit=30` or `gap=0.001`.

    Returns:
        The best solution and bound that were found. If there is no solution, its `status` and `explanation`
        say why.

    Raises:
        OptionError: An option is unknown or has an invalid value.
        SolverError: A method contradicted the checker or itself, or a MILP solver failed.

    Example:
        >>> pprdr.solve(pprdr.generate("A", servers=3), gap=0).status
        'optimal'
    """
    require_instance(instance)
    search = Search(instance, Options.of(**options), progress)
    if certificate and search.options.method != "lagrange" and not search.options.lagrangian:
        raise OptionError(
            f"a certificate holds the Lagrange multipliers of the method lagrange, "
            f"and the method {search.options.method} has none"
        )
    search.certificates = {} if certificate else None
    try:
        with search.catching_interrupt(), abandoning_delays(search.must_stop):
            # Both are cached. Working them out now keeps that time within the limit.
            _ = instance.fingerprint, instance.arrays
            _run(search, start.solution if isinstance(start, Result) else start)
    except KeyboardInterrupt:
        search.interrupted = True
    with search.catching_interrupt():
        result = search.result()
        if certificate and result.certificate is None and result.solution is not None:
            logging.getLogger("pprdr").warning("no certificate: the search ended before it had multipliers")
        return result


def _run(search: Search, start: Solution | None) -> None:
    if evident := evident_infeasibility(search.instance):
        search.prove_infeasible()
    elif start is not None:
        start_from(search, start)
    if not search.should_stop():
        import_module(f"pprdr.solvers.{search.options.method}").run(search)
    if search.infeasible:
        from pprdr.solvers.explain import explain

        search.explanation = explain(search, evident)
