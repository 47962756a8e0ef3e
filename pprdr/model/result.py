"""What every method returns."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from typing import Any, Literal, NamedTuple

import polars as pl

from pprdr import __version__
from pprdr.model.costs import Costs
from pprdr.model.solution import Solution

RESULT_FORMAT = 2
"""The newest format. It is written only if the certificate has a table that format 1 cannot hold."""
POTENTIALS = frozenset({"request_potentials", "content_potentials"})
"""The tables of a certificate by content."""
_FORMAT_2_TABLES = POTENTIALS | {"arrivals"}
"""The tables of a certificate that a reader of format 1 would pass over."""
OPTIMAL_GAP = 1e-6
"""The largest proven gap that is called optimal."""
CONTRADICTION = 1e-5
"""A bound contradicts a cost when it exceeds it by more than this share."""

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Certificate = Mapping[str, pl.DataFrame]
"""Multipliers, by the keys of `CERTIFICATE_TABLES`."""


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """(objective − bound) / objective, 0 where both are 0, and None where either is unknown."""
    if objective is None or bound is None:
        return None
    return max(0.0, objective - bound) / objective if objective > 0 else 0.0


def gap_above_floor(objective: float | None, bound: float | None, floor: float | None) -> float | None:
    """The gap as a share of the cost above the floor. The floor is a bound too, so it is at most 1."""
    if objective is None or bound is None or floor is None:
        return None
    if objective - floor <= 1e-9 * objective:
        return 0.0
    return relative_gap(objective - floor, max(0.0, bound - floor))


def refutes(cost: Any, bound: Any) -> Any:
    """Whether a checked cost shows a bound to be wrong. It takes floats and Polars expressions alike."""
    return bound > cost * (1 + CONTRADICTION) + 1e-9


class Progress(NamedTuple):
    """The best cost and the best bound at one moment of a solve.

    Attributes:
        seconds: The time since the solve began.
        objective: The cost of the best solution so far, or None if there is none yet.
        bound: The best proven lower bound so far, or None if there is none yet.

    Example:
        >>> pprdr.Progress(seconds=1.0, objective=200.0, bound=150.0).gap
        0.25
    """

    seconds: float
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        """(objective − bound) / objective at that moment, or None if either is not known."""
        return relative_gap(self.objective, self.bound)


_version = cache(metadata.version)


def library_versions() -> dict[str, str]:
    """The versions of what can change a result."""
    libraries = ("numpy", "polars", "numba", "highspy", "pyscipopt", "cvxpy", "networkx")
    found = {name: _version(name) for name in libraries}
    return {"pprdr": __version__, "python": platform.python_version(), **found}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What `solve`, `route` and `simulate` return. A value that is not known is None.

    These functions return a solution only after it has passed the checker.

    Attributes:
        method: The name of the solver or of the policy.
        status: `optimal` means a solution with a proven gap of at most 1e-6, and `feasible` any other
            solution. `infeasible` means that there is proven to be none. `unknown` means that none was found.
        stop_reason: Why the run ended: `finished`, `gap`, `time_limit`, `iteration_limit` or `interrupted`.
        objective: The solution's cost.
        bound: A proven lower bound on the cost of any solution.
        costs: The four parts of the solution's cost.
        unfinished_mb: The MB that the requests have not received when their contents end.
        seconds: The time that the run took.
        seed: The seed of the run's random choices.
        options: The options of the run, by name.
        instance: The instance's name.
        fingerprint: The instance's fingerprint.
        floor: The cost that no solution avoids. It is the cost if each request were served at once by its
            entry server, and copies were free.
        solution: The tables of the best solution that was found.
        certificate: The Lagrange multipliers from which `check` recomputes a bound, if `solve` was asked for
            them. They are a dict of tables, which docs/certificates.md describes. Its keys are `requests`,
            `servers`, `contents` and sometimes `replicas` and `arrivals`, or else `servers`,
            `request_potentials` and `content_potentials`.
        trace: How the cost and the bound improved during the run, as a sequence of `Progress`.
        explanation: Sentences that say why the instance is infeasible, or why no solution was found.
        details: Figures that only some methods give, such as `bottlenecks`, as a dict of JSON values.
        versions: The versions of pprdr and of the libraries that can change a result.

    Example:
        >>> result = pprdr.solve(pprdr.generate("A", servers=3))
        >>> result.floor <= result.bound <= result.objective
        True
    """

    method: str
    status: Status
    stop_reason: str
    objective: float | None
    bound: float | None
    costs: Costs | None
    unfinished_mb: float | None
    seconds: float
    seed: int
    options: Mapping[str, Any]
    instance: str
    fingerprint: str
    floor: float | None = None
    solution: Solution | None = None
    certificate: Certificate | None = None
    trace: tuple[Progress, ...] = ()
    explanation: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=library_versions)

    @property
    def gap(self) -> float | None:
        """The proven gap, which is (objective − bound) / objective."""
        return relative_gap(self.objective, self.bound)

    @property
    def gap_above_floor(self) -> float | None:
        """The gap without the unavoidable cost, which is (objective − bound) / (objective − floor)."""
        return gap_above_floor(self.objective, self.bound, self.floor)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `result.json`."""
        needs_format_2 = not _FORMAT_2_TABLES.isdisjoint(self.certificate or ())
        return {
            "format": RESULT_FORMAT if needs_format_2 else 1,
            "method": self.method,
            "status": self.status,
            "stop_reason": self.stop_reason,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "floor": self.floor,
            "gap_above_floor": self.gap_above_floor,
            "costs": None if self.costs is None else asdict(self.costs),
            "unfinished_mb": self.unfinished_mb,
            "seconds": self.seconds,
            "seed": self.seed,
            "options": dict(self.options),
            "instance": self.instance,
            "fingerprint": self.fingerprint,
            "versions": dict(self.versions),
            "explanation": list(self.explanation),
            "details": dict(self.details),
            "trace": [point._asdict() for point in self.trace],
        }

    def __repr__(self) -> str:
        parts = [f"{self.method} on {self.instance}: {self.status}"]
        if self.objective is not None:
            parts.append(f"cost {self.objective:,.10g}")
        if self.bound is not None:
            parts.append(f"bound {self.bound:,.10g}")
        if self.gap is not None:
            parts.append(f"gap {self.gap:.4%}")
        return f"Result({', '.join(parts)}, {self.seconds:.2f} s)"
