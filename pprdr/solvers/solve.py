"""Run a method by name."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from pprdr.model.checker import check_plan
from pprdr.model.instance import Instance
from pprdr.model.result import Progress, Result
from pprdr.model.solution import Solution, to_plan
from pprdr.solvers.options import Options
from pprdr.solvers.search import Search


def solve(
    instance: Instance,
    *,
    start: Solution | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Solve an instance. The keyword options are the fields of `Options`.

    `start` is a solution to begin from, and `progress` is called at each better cost or bound.
    Ctrl-C ends the search and returns what is known, with `stop_reason` set to `interrupted`.
    """
    search = Search(instance, Options.of(**options), progress)
    with search.catching_interrupt():
        if start is not None:
            plan = to_plan(instance, start)
            if check_plan(instance, plan).feasible:
                search.offer(plan)
        import_module(f"pprdr.solvers.{search.options.method}").run(search)
        return search.result()
