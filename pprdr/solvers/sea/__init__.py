"""SEA: the paper's depth-first branch and bound over placements, with the exact RDP at the leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pprdr.solvers.search import Search

_LAGRANGIAN_SHARE = 0.7


def run(search: Search) -> None:
    """Enumerate placements until the gap is closed or a limit is reached."""
    from pprdr.solvers.sea.enumeration import Enumeration
    from pprdr.solvers.sea.tree import refuse_if_too_large

    refuse_if_too_large(search.instance.arrays)
    if search.options.lagrangian:
        search.delegate("lagrange", _LAGRANGIAN_SHARE)
    if not search.should_stop():
        Enumeration(search).run()
