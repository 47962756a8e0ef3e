"""An instance of the problem, as tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from pprdr.model.arrays import Arrays, to_arrays
from pprdr.model.costs import Weights


@dataclass(frozen=True, kw_only=True, eq=False)
class Instance:
    """Servers, contents, requests and a network, over a horizon of periods."""

    servers: pl.DataFrame
    contents: pl.DataFrame
    requests: pl.DataFrame
    links: pl.DataFrame | None = None
    delays: pl.DataFrame | None = None
    periods: int
    period_seconds: float = 60.0
    completion: str = "required"
    costs: Weights = field(default_factory=Weights)
    name: str = "instance"
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def arrays(self) -> Arrays:
        """The same instance as NumPy arrays, for the solvers and the checker."""
        return to_arrays(self)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the settings and the tables' values."""
        import hashlib

        tables = (self.servers, self.contents, self.requests, self.links, self.delays)
        text = [t.sort(t.columns).write_csv() for t in tables if t is not None]
        settings = (self.periods, self.period_seconds, self.completion, self.costs)
        return hashlib.sha256(repr((settings, text)).encode()).hexdigest()
