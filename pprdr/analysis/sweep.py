"""Cost against capacity, and the folder in which it is saved."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.atomic import Layout, guard_folder
from pprdr.formats.frames import check_format
from pprdr.formats.instances import guard_instance, write_instance
from pprdr.formats.saved import SavedKind
from pprdr.formats.solutions import guard_result, write_result
from pprdr.model.costs import Costs
from pprdr.model.errors import InputError, OptionError
from pprdr.model.instance import Instance, require_instance
from pprdr.model.result import OPTIMAL_GAP, Result
from pprdr.model.text_table import TextTable
from pprdr.model.wording import brief, percent
from pprdr.solvers.options import Options
from pprdr.solvers.solve import solve

RESOURCES = {"disk": ("disk_mb", "MB"), "bandwidth": ("bandwidth_mb_s", "MB/s")}
"""For each resource that a sweep can vary: its column in the servers table, and its unit."""
SCHEMA = (
    {"factor": pl.Float64, "capacity": pl.Float64, "status": pl.String}
    | dict.fromkeys(["objective", "bound", "gap", *(part.name for part in fields(Costs))], pl.Float64)
    | {"unfinished_mb": pl.Float64, "seconds": pl.Float64, "explanation": pl.String}
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of solving one instance with different amounts of disk, or of bandwidth.

    Each factor by which the resource was multiplied gives one *point*. Print the sweep for a table of them.

    Attributes:
        instance: The name of the unscaled instance.
        fingerprint: The fingerprint of the unscaled instance.
        resource: The resource that was varied: `disk` or `bandwidth`.
        table: One row for each point, from the smallest `factor` up. It has the total `capacity` of all
            servers, the `status`, the `objective` and its parts, the `bound` and the `gap`.
        results: The `Result` of each point, in the same order. It is empty in a sweep that `read_sweep`
            returned.

    Example:
        >>> swept = pprdr.sweep(pprdr.generate("A", servers=3), bandwidth=[1, 2])
        >>> swept.resource, len(swept.results)
        ('bandwidth', 2)
    """

    instance: str
    fingerprint: str
    resource: str
    table: pl.DataFrame
    results: tuple[Result, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `sweep.json`."""
        head = {"instance": self.instance, "fingerprint": self.fingerprint, "resource": self.resource}
        return {"format": SWEEP.format, **head, "points": self.table.to_dicts()}

    def __repr__(self) -> str:
        return self._text_table().text()

    def _repr_html_(self) -> str:
        return self._text_table().html()

    def _text_table(self) -> TextTable:
        """A row for each factor. The cost's parts are left to the table, so that a row fits 80 columns."""
        _, unit = RESOURCES[self.resource]
        rows = [["factor", f"total {unit}", "status", "cost", "bound", "gap, of the cost"]]
        notes = []
        for point in self.table.iter_rows(named=True):
            factor = f"{point['factor']:g}"
            figures = [brief(point["objective"]), brief(point["bound"]), percent(point["gap"])]
            rows.append([factor, brief(point["capacity"]), point["status"], *figures])
            if point["explanation"]:
                notes.append(f"At factor {factor}: {point['explanation'].splitlines()[0]}")
        title = f"{self.instance}: the cost with every server's {self.resource} multiplied by a factor"
        return TextTable(title, rows, notes)


def sweep(
    instance: Instance,
    *,
    disk: Iterable[float] | None = None,
    bandwidth: Iterable[float] | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Sweep:
    """Solve an instance several times, with every server's disk or bandwidth multiplied by a factor.

    The factors run from the smallest up. Each solve starts from the solution before it, which still fits. So
    the cost never rises with capacity.

    Args:
        instance: The instance to scale and solve.
        disk: The factors by which to multiply every disk, such as `[0.5, 1, 2]`.
        bandwidth: The factors by which to multiply every bandwidth. Give either this or `disk`.
        progress: A function that is called with a short text, which says what is running.
        **options: The solver's options, which are the fields of `Options`. They apply to each solve.

    Returns:
        The result for each factor. After Ctrl-C, it has only the factors that have run.

    Raises:
        OptionError: Both resources are given or neither is, or a factor or an option is invalid.

    Example:
        >>> pprdr.sweep(pprdr.generate("A", servers=3), disk=[0.01, 1], gap=0).table["status"].to_list()
        ['infeasible', 'optimal']
    """
    require_instance(instance)
    resource, factors = chosen_factors(disk, bandwidth)
    Options.of(**options)
    results: list[Result] = []
    start = None
    for factor in factors:
        if progress is not None:
            progress(f"{resource} x {factor:g}, {len(results) + 1} of {len(factors)}")
        results.append(solve(scaled(instance, resource, factor), start=start, **options))
        start = results[-1].solution or start
        if results[-1].stop_reason == "interrupted":
            break
    for n in reversed(range(len(results) - 1)):
        results[n] = _with_proofs_of(results[n + 1], results[n])
    total = float(instance.servers[RESOURCES[resource][0]].sum())
    rows = [_row(factor, factor * total, result) for factor, result in zip(factors, results, strict=False)]
    table = pl.DataFrame(rows, schema=SCHEMA)
    return Sweep(instance.name, instance.fingerprint, resource, table, tuple(results))


def chosen_factors(
    disk: Iterable[float] | None, bandwidth: Iterable[float] | None
) -> tuple[str, list[float]]:
    """The one resource that is to vary, and its distinct factors in ascending order."""
    if (disk is None) == (bandwidth is None):
        raise OptionError("give factors for either disk or bandwidth, such as 0.5,1,2, and not for both")
    resource = "disk" if bandwidth is None else "bandwidth"
    given = disk if bandwidth is None else bandwidth
    factors = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not factors or not all(isinstance(f, Real) and 0 <= float(f) < math.inf for f in factors):
        raise OptionError(f"{resource} must be a list of factors from 0 up, such as 0.5,1,2, not {given!r}")
    return resource, sorted(set(map(float, factors)))


def scaled(instance: Instance, resource: str, factor: float) -> Instance:
    """The instance of one point of a sweep."""
    if factor == 1:
        return instance
    servers = instance.servers.with_columns(pl.col(RESOURCES[resource][0]) * factor)
    return instance.replace(servers=servers, name=f"{instance.name}-{resource}-{factor:g}")


def _with_proofs_of(larger: Result, result: Result) -> Result:
    """Give a result the bound, or the proof of infeasibility, that was found at a larger factor.

    Less capacity cannot lower the optimum, so both hold at every smaller factor too.
    """
    if result.status == "unknown" and larger.status == "infeasible":
        reason = "There is no solution, because a larger factor is proven to have none."
        return replace(result, status="infeasible", bound=None, explanation=(reason,))
    if result.status == "infeasible" or larger.bound is None or larger.bound <= (result.bound or 0.0):
        return result
    result = replace(
        result, bound=min(larger.bound, math.inf if result.objective is None else result.objective)
    )
    return (
        replace(result, status="optimal") if result.gap is not None and result.gap <= OPTIMAL_GAP else result
    )


def _row(factor: float, capacity: float, result: Result) -> dict[str, Any]:
    known = {name: getattr(result, name) for name in SCHEMA if hasattr(result, name)}
    parts = {} if result.costs is None else asdict(result.costs)
    explanation = "\n".join(result.explanation) or None
    return known | parts | {"factor": factor, "capacity": capacity, "explanation": explanation}


def _swept(folder: Path) -> tuple[str, str] | None:
    """The instance and the resource of a folder's sweep, if any point has a solution."""
    with suppress(InputError):
        sweep = read_sweep(folder)
        if sweep.table["objective"].count():
            return sweep.fingerprint, sweep.resource
    return None


SWEEP = SavedKind(
    name="sweep",
    layout=Layout("sweep.json", frozenset({"sweep.json", "sweep.csv"}), '"resource":', _swept),
    format=1,
    cls=Sweep,
    schemas={"table": SCHEMA},
    keys={"table": "points"},
)


def guard_sweep(folder: str | Path, resource: str, factors: list[float]) -> None:
    """Raise now the error that `write_sweep` would raise after long work."""
    guard_folder(folder, SWEEP.layout)
    for factor in factors:
        guard_instance(point_folder(folder, resource, factor) / "instance")
        guard_result(point_folder(folder, resource, factor) / "solution")


def write_sweep(sweep: Sweep, instance: Instance, path: str | Path, *, format: str = "csv") -> None:
    """Save a sweep. Each point's scaled instance and solution are saved too, so that `check` can verify it.

    Args:
        sweep: The sweep that the function `sweep` returned.
        instance: The unscaled instance that was swept.
        path: The folder to write.
        format: The file format of each point's tables: `csv` or `parquet`.

    Raises:
        OptionError: The sweep is of another instance, or the format is not known.
        InputError: The folder cannot be written, or writing would replace a file that pprdr did not write.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> pprdr.write_sweep(pprdr.sweep(instance, disk=[1, 2]), instance, "by-disk")
    """
    require_instance(instance)
    if instance.fingerprint != sweep.fingerprint:
        raise OptionError(f"the sweep is of {sweep.instance!r}, and this instance has another fingerprint")
    check_format(format)
    SWEEP.write(sweep, path, "csv", {"sweep": sweep.table.drop("explanation")})
    for factor, result in zip(sweep.table["factor"], sweep.results, strict=False):
        point = point_folder(path, sweep.resource, factor)
        write_instance(scaled(instance, sweep.resource, factor), point / "instance", format=format)
        write_result(result, point / "solution", format=format)


def read_sweep(path: str | Path) -> Sweep:
    """Read a saved sweep.

    Args:
        path: The folder that `write_sweep` or `pprdr sweep` wrote.

    Returns:
        The sweep with its table. Its `results` are empty: `read_result` reads a point's solution.

    Raises:
        InputError: The folder holds no sweep that this release can read.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> pprdr.write_sweep(pprdr.sweep(instance, disk=[1, 2]), instance, "by-disk")
        >>> pprdr.read_sweep("by-disk").table["factor"].to_list()
        [1.0, 2.0]
    """
    return SWEEP.read(path)


def point_folder(folder: str | Path, resource: str, factor: float) -> Path:
    """Where one point keeps its `instance` and `solution`."""
    return Path(folder, f"{resource}-{factor:.15g}")
