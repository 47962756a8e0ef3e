"""The options of a solve, the same in Python, on the command line and in a pipeline."""

import math
import os
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from pprdr.model.errors import OptionError, choose

CHOICES = {
    "method": ("lagrange", "fd", "sea"),
    "solver": ("scip", "highs", "ecos"),
    "formulation": ("compact", "printed"),
    "backend": ("auto", "networkx", "compiled"),
}
_OWNER = {"solver": "fd", "formulation": "fd", "relax": "fd", "backend": "sea", "lagrangian": "sea"}
"""The options that only one method has."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `solve`. Pass them to it as keywords.

    Attributes:
        method: `lagrange` is Lagrangian relaxation, and suits any size. `fd` solves the problem as one MILP.
            `sea` is the paper's enumeration.
        time_limit: The seconds for the whole solve, building the model included. `solve` takes None for no
            limit.
        gap: The solve stops once (cost − bound) / cost is at most this. 0 asks for a proof of optimality.
        seed: The seed of every random choice.
        threads: The most threads to use. None means one for each core.
        iterations: The solve stops after this many iterations of `lagrange`, or nodes of `fd` or `sea`.
            Unlike a time limit, this gives the same result on every run.
        solver: For `fd`, the MILP solver: `scip` or `highs`. With `relax`, it may also be `ecos`.
        formulation: For `fd`, the form of the MILP: `compact`, or `printed` as in the paper.
        relax: For `fd`, whether to solve only the LP relaxation. That gives a bound and no solution.
        backend: For `sea`, the solver of the minimum-cost flows: `networkx`, `compiled`, or `auto`, which
            chooses by the instance's size.
        lagrangian: For `sea`, whether to run `lagrange` first, and go on from its solution and bound.

    Example:
        >>> pprdr.Options(method="fd", solver="highs").to_dict()["formulation"]
        'compact'
    """

    method: str = "lagrange"
    time_limit: float = 60.0
    gap: float = 1e-4
    seed: int = 0
    threads: int | None = None
    iterations: int | None = None
    solver: str = "scip"
    formulation: str = "compact"
    relax: bool = False
    backend: str = "auto"
    lagrangian: bool = False

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Make the options. An unknown name raises `OptionError`, and `time_limit=None` means no limit."""
        known = [option.name for option in fields(cls)]
        for name in options:
            choose("option", name, known)
        if options.get("time_limit", 0) is None:
            options["time_limit"] = math.inf
        return cls(**options)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            choose(name, getattr(self, name), choices)
        self._require("time_limit", int | float, lambda v: v > 0, "a number of seconds above 0")
        self._require("gap", int | float, lambda v: 0 <= v < 1, "a fraction from 0 to under 1 (0.01 is 1%)")
        self._require("seed", int, lambda v: 0 <= v < 2**31, "a whole number from 0 to 2147483647")
        for name in ("threads", "iterations"):
            if getattr(self, name) is not None:
                self._require(name, int, lambda v: v > 0, "a whole number above 0")
        for name in ("relax", "lagrangian"):
            if not isinstance(getattr(self, name), bool):
                raise OptionError(f"{name} must be true or false, not {getattr(self, name)!r}")
        for name, method in _OWNER.items():
            if self.method != method and getattr(self, name) != getattr(Options, name):
                raise OptionError(f"{name} is an option of the method {method}, and not of {self.method}")
        if self.solver == "ecos" and not self.relax:
            raise OptionError("ECOS solves only the LP relaxation: add relax, or choose scip or highs")
        for name in ("time_limit", "gap"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def _require(self, name: str, kind: Any, holds: Any, wanted: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, kind) or not holds(value):
            raise OptionError(f"{name} must be {wanted}, not {value!r}")

    @property
    def thread_count(self) -> int:
        """`threads`, or the cores that this process may use."""
        return self.threads or available_cores()

    def to_dict(self) -> dict[str, Any]:
        """Return the options that the method uses, as JSON values. An infinite time limit becomes None."""
        values = {k: v for k, v in asdict(self).items() if _OWNER.get(k, self.method) == self.method}
        return values | {"time_limit": self.time_limit if math.isfinite(self.time_limit) else None}


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
