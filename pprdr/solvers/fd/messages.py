"""What the search and its worker process tell each other. A `Job` gets replies that end in `Done`."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pprdr.model.arrays import Arrays
from pprdr.model.solution_arrays import Deliveries, Replicas, SolutionArrays
from pprdr.solvers.fd.cuts import Cut
from pprdr.solvers.options import Options

Outcome = Literal["solved", "infeasible", "node_limit", "failed", "out_of_memory"]


@dataclass(frozen=True)
class Job:
    """One run of a solver on FD.

    `expected_cost` sets the objective's scale, and is estimated if None. `strict` tightens the tolerances.
    """

    arrays: Arrays
    options: Options
    gap: float
    nodes: int | None = None
    start: SolutionArrays | None = None
    expected_cost: float | None = None
    strict: bool = False
    cuts: tuple[Cut, ...] = ()

    @property
    def tolerance(self) -> float:
        """By how much the solver may break a scaled row."""
        return 1e-9 if self.strict else 1e-7


class Built(NamedTuple):
    """The size of the model as formulated, before any of it is scaled or presolved away."""

    columns: int
    rows: int
    nonzeros: int


class Incumbent(NamedTuple):
    """The placement in the solver's best solution so far, routed exactly.

    `deliveries` is None if it is feasible only within the solver's tolerances. No routing of it is cheaper by
    more than `slack`.
    """

    replicas: Replicas
    deliveries: Deliveries | None
    slack: float = 0.0


class Bound(NamedTuple):
    """A lower bound on the cost of every solution that the job's cuts allow."""

    value: float
    nodes: int


class Done(NamedTuple):
    """How the job ended, with the solver's own words if it failed."""

    outcome: Outcome
    nodes: int = 0
    cause: str = ""


class Notice(NamedTuple):
    """A warning that was logged in the worker."""

    text: str


Reply = Built | Incumbent | Bound | Notice | Done
