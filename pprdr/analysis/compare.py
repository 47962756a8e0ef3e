"""Online policies beside the offline optimum."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from itertools import chain, count
from typing import Any

import polars as pl

from pprdr.analysis.metrics import Metrics, metrics
from pprdr.model.costs import Costs
from pprdr.model.errors import OptionError
from pprdr.model.instance import Instance, require_instance
from pprdr.model.result import Result
from pprdr.model.text_table import TextTable
from pprdr.model.wording import brief, number, percent
from pprdr.solvers.online.policies import POLICIES, PolicyChoice, load_policy, policy_name
from pprdr.solvers.online.simulate import simulate
from pprdr.solvers.options import Options
from pprdr.solvers.solve import solve

_ON_A_LOG = (
    "The paper's period model charges a miss twice, as a delivery and as a copy, which a real cache does not "
    "pay. For what real caches would do with this log, run pprdr replay."
)
_LEGEND = (
    "Over the bound is cost minus bound, as a share of the bound. Served locally is the share of the bytes "
    "that the client's own server sent. Below min rate counts the requests that got less than their minimum "
    "rate. Every method may leave requests unfinished."
)
_FIGURES = ["objective", *(part.name for part in fields(Costs)), "excess", "unfinished_mb"]
_FIGURES += [metric.name for metric in fields(Metrics)]
_SCHEMA: dict[str, Any] = {"method": pl.String, "status": pl.String}
_SCHEMA |= dict.fromkeys([*_FIGURES, "seconds"], pl.Float64)
_SCHEMA["slow_requests"] = pl.Int64
_LINES = (
    ("cost", "objective", brief),
    ("  delivery", "delivery", brief),
    ("  backlog", "backlog", brief),
    ("  copy", "copy", brief),
    ("  hold", "hold", brief),
    ("over the bound", "excess", percent),
    ("served locally", "local_share", percent),
    ("mean delay, ms", "mean_delay_ms", brief),
    ("p95 delay, ms", "p95_delay_ms", brief),
    ("late MB", "late_mb", brief),
    ("backlog MB", "backlog_mb", brief),
    ("unfinished MB", "unfinished_mb", brief),
    ("below min rate", "slow_requests", brief),
    ("copied MB", "copied_mb", brief),
    ("seconds", "seconds", "{:.1f}".format),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The results of several online policies and of the solver, on one instance. Print it for a table.

    Every method was allowed to leave requests unfinished, so their costs can be compared.

    Attributes:
        instance: The instance's name.
        bound: A proven lower bound on the cost of any policy, online or not. None if none was proven.
        table: One row for each method. It has the `objective` and its parts, `excess`, which is (cost −
            bound) / bound, and measures of service such as `local_share` and `mean_delay_ms`. The page
            docs/policies.md defines them.
        results: Each method's `Result`, by the method's name. The solver's comes last.
        notes: Sentences that warn against misreading the table.

    Example:
        >>> compared = pprdr.compare(pprdr.generate("A", servers=3), ["lru"])
        >>> compared.results["lru"].objective >= compared.bound
        True
    """

    instance: str
    bound: float | None
    table: pl.DataFrame
    results: Mapping[str, Result]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the bound, the table and the notes as the JSON values that `compare --json` prints."""
        rows = [
            r | {"explanation": list(self.results[r["method"]].explanation)} for r in self.table.to_dicts()
        ]
        about = {"instance": self.instance, "completion": "optional", "bound": self.bound}
        return about | {"methods": rows, "notes": list(self.notes)}

    def __repr__(self) -> str:
        return self._text_table().text()

    def _repr_html_(self) -> str:
        return self._text_table().html()

    def _text_table(self) -> TextTable:
        """The table to print. Methods are its columns, so that it fits a terminal."""
        title = f"{self.instance}: no lower bound on the cost is known."
        if self.bound is not None:
            title = f"{self.instance}: no method can cost less than the bound, {number(self.bound)}."
        rows = [[label, *map(show, self.table[column])] for label, column, show in _LINES]
        notes = [f"{name}: {line}" for name, result in self.results.items() for line in result.explanation]
        notes += self.notes
        return TextTable(title, [["", *self.results], *rows], [_LEGEND, *notes])


def compare(
    instance: Instance,
    policies: Iterable[PolicyChoice] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Comparison:
    """Simulate online policies in the period model, and compare their costs with the solver's bound.

    A policy may leave requests unfinished. The solver is therefore run with optional completion too, so that
    its bound holds for every policy.

    Args:
        instance: The instance to run them on.
        policies: A list of policies, each in any form that `simulate` takes. By default, all built-in ones.
        progress: A function that is called with a short text, which says what is running.
        **options: The solver's options, which are the fields of `Options`. The solver starts from the best
            policy's solution.

    Returns:
        The result of each policy and of the solver. After Ctrl-C, it has only the methods that have run.

    Raises:
        OptionError: There is no such policy, or an option is unknown or has an invalid value.
        PolicyError: A policy of your own could not be loaded, or failed.

    Example:
        >>> pprdr.compare(pprdr.generate("A", servers=3), ["origin", "lru"]).table["method"].to_list()
        ['origin', 'lru', 'lagrange']
    """
    require_instance(instance)
    settings = Options.of(**options)
    tell = progress or (lambda _: None)
    results: dict[str, Result] = {}
    for name, policy in _loaded(policies, settings.method).items():
        results[name] = _simulated(instance, policy, name, settings.seed, tell)
        if results[name].stop_reason == "interrupted":
            return _comparison(instance, results, None)
    tell(f"solving with {settings.method}")
    solved = [result for result in results.values() if result.objective is not None]
    best = min(solved, key=lambda result: result.objective or 0.0, default=None)
    relaxed = instance.replace(completion="optional")
    offline = solve(relaxed, start=None if best is None else best.solution, **options)
    results[offline.method] = replace(
        offline, fingerprint=instance.fingerprint, options={**offline.options, "completion": "optional"}
    )
    return _comparison(instance, results, offline.bound)


def method_names(policies: Iterable[PolicyChoice] | None, solver: str = Options.method) -> list[str]:
    """The keys of `Comparison.results`. Two policies of one name become `name` and `name-2`."""
    names = [solver]
    for name in map(policy_name, POLICIES if policies is None else policies):
        choices = chain([name], (f"{name}-{n}" for n in count(2)))
        names.append(next(choice for choice in choices if choice not in names))
    return [*names[1:], solver]


def _loaded(policies: Iterable[PolicyChoice] | None, solver: str) -> dict[str, PolicyChoice]:
    """Load every policy by name. Doing so at the start finds a mistyped name before any work is done."""
    if policies is not None and (isinstance(policies, str) or not isinstance(policies, Iterable)):
        raise OptionError(f"policies must be a list, such as ['lru', 'predictive'], not {policies!r}")
    chosen = list(POLICIES if policies is None else policies)
    return dict(zip(method_names(chosen, solver), map(load_policy, chosen), strict=False))


def _simulated(
    instance: Instance, policy: PolicyChoice, name: str, seed: int, tell: Callable[[str], None]
) -> Result:
    def report(done: int, periods: int) -> None:
        tell(f"{name}: period {done:,} of {periods:,}")

    result = simulate(instance, policy, seed=seed, progress=report)
    return replace(result, method=name, options={**result.options, "policy": name})


def _comparison(instance: Instance, results: dict[str, Result], bound: float | None) -> Comparison:
    rows = []
    for name, result in results.items():
        row: dict[str, Any] = {"method": name, "status": result.status, "seconds": result.seconds}
        if result.solution is not None and result.costs is not None:
            cost = result.costs.total
            row |= asdict(result.costs) | asdict(metrics(instance, result.solution))
            row |= {"objective": cost, "unfinished_mb": result.unfinished_mb, "excess": _excess(cost, bound)}
        rows.append(row)
    notes = (_ON_A_LOG,) if "import" in instance.provenance else ()
    return Comparison(instance.name, bound, pl.DataFrame(rows, schema=_SCHEMA), results, notes)


def _excess(cost: float, bound: float | None) -> float | None:
    if bound is None or (bound == 0 and cost > 0):
        return None
    return max(0.0, cost / bound - 1) if bound else 0.0
