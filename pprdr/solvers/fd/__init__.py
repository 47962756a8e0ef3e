"""FD: the problem as one MILP, through CVXPY on SCIP or HiGHS."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pprdr.solvers.search import Search


def run(search: Search) -> None:
    """Solve FD, or with `relax` its LP relaxation."""
    from pprdr.solvers.fd.supervisor import (
        Supervisor,
    )  # The worker imports this package, and needs none of it.

    Supervisor(search).run()
