"""Read the subject of a report, and choose its page. The package `report` itself reads no files."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.analysis.compare import Comparison
from pprdr.analysis.sweep import SWEEP, Sweep, point_folder, read_sweep
from pprdr.caches.planning.plan_result import PinPlan
from pprdr.caches.replay_result import Replay
from pprdr.formats.folders import RESULT, SETTINGS
from pprdr.formats.instances import read_instance
from pprdr.formats.saved import SavedKind
from pprdr.formats.solutions import open_solution, read_record, read_result
from pprdr.formats.tables import Reading
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.instance import Instance
from pprdr.model.result import Result, refutes
from pprdr.model.solution import Solution
from pprdr.pipeline.dataset import Dataset, is_dataset
from pprdr.pipeline.summary import with_controls
from pprdr.report.dataset_page import dataset_page
from pprdr.report.instance_page import add_close_up, instance_page
from pprdr.report.page import Page
from pprdr.report.plan_page import plan_page
from pprdr.report.replay_page import replay_page
from pprdr.report.review import Review, Submission, review
from pprdr.report.sweep_page import reference_point, sweep_page
from pprdr.tasks.check import tables_and_record
from pprdr.tasks.saved_kinds import kind_of

Source = Instance | Dataset | Sweep | Replay | PinPlan | str | Path
Given = Result | Solution | str | Path
Solutions = Given | Comparison | Iterable[Given] | Mapping[str, Given]

_PAGES: dict[type, Callable[[Any], Page]] = {Sweep: sweep_page, Replay: replay_page, PinPlan: plan_page}
_STUDIES = "a dataset, a sweep, a replay or a plan"
_MAX_VARIANTS = 12
"""The most variants whose solutions are read, for the instance that a dataset's page shows in detail."""


def page_of(
    source: Source,
    solutions: Solutions,
    instance: str | None,
    reading: Reading | None = None,
    features: str | Sequence[str] | None = None,
) -> Page:
    """The report on whatever was given. `instance` and `features` are for a dataset."""
    reading = reading or Reading()
    if not isinstance(source, Source):
        raise OptionError(f"a report is on an instance, or {_STUDIES}, not a {type(source).__name__}")
    given = list(_labelled(solutions))
    path = Path(source) if isinstance(source, str | Path) else None
    dataset = source.path if isinstance(source, Dataset) else path if path and is_dataset(path) else None
    # With solutions, a folder that holds an instance too stands for the instance.
    kind = _kind_in(path) if path and not (given and (path / SETTINGS).is_file()) else None
    if given and (dataset or kind or type(source) in _PAGES):
        raise OptionError(f"{_STUDIES} has its own solutions or runs. Name the file to write with --out")
    if dataset:
        return _dataset_page(dataset, instance, _names(features))
    if features is not None:
        raise OptionError("--features chooses the axes of a dataset's chart, and this is no dataset")
    if instance is not None:
        raise OptionError("--instance chooses among the instances of a dataset, and this is not one")
    if type(source) in _PAGES:
        return _PAGES[type(source)](source)
    if path and kind:
        return _saved_sweep_page(path) if kind is SWEEP else _PAGES[kind.cls](kind.read(path))
    if len(given) == 1 and isinstance(only := given[0][1], str | Path) and _kind_in(Path(only)):
        return page_of(only, (), None)
    problem = source if isinstance(source, Instance) else read_instance(Path(str(source)), **vars(reading))
    return instance_page(review(problem, _entries(problem, given, reading)))


def _kind_in(folder: Path) -> SavedKind | None:
    """The kind of result that was last saved in a folder, unless the folder holds a solution too."""
    return None if (folder / RESULT).is_file() else kind_of(folder)


def _labelled(solutions: Solutions) -> Iterator[tuple[str | None, Given]]:
    """Each solution with the label that its caller gave it. A folder of solutions stands for them all."""
    if isinstance(solutions, Comparison):
        solutions = solutions.results
    if isinstance(solutions, Mapping):
        yield from ((str(label), _accepted(one)) for label, one in solutions.items())
        return
    many = isinstance(solutions, Iterable) and not isinstance(solutions, str)
    for one in map(_accepted, solutions if many else [solutions]):  # type: ignore[arg-type]
        inside: Sequence[Given] = [] if isinstance(one, Result | Solution) else _solution_folders(Path(one))
        yield from ((None, each) for each in inside or [one])


def _accepted(one: object) -> Given:
    if not isinstance(one, Given):
        raise OptionError(f"expected a result, a solution or its folder, not a {type(one).__name__}")
    return one


def _solution_folders(folder: Path) -> list[Path]:
    if (folder / RESULT).exists() or any(folder.glob("placements.*")):
        return []
    return sorted(file.parent for file in folder.glob(f"[!.]*/{RESULT}"))


def _entries(
    instance: Instance, given: list[tuple[str | None, Given]], reading: Reading
) -> Iterator[Submission]:
    """Read the solutions, and give each a distinct label.

    A label is the caller's own, or else the method's name. If two solutions share a method, it is the
    folder's name. If labels still clash, a number is added.
    """
    read = [_entry(instance, one, reading) for _, one in given]
    methods = Counter(entry.label for entry in read)
    taken = set()
    for (chosen, one), entry in zip(given, read, strict=True):
        if chosen is None and isinstance(one, str | Path) and (methods[entry.label] > 1 or not entry.result):
            chosen = (Path(one).parent if Path(one).name == RESULT else Path(one)).resolve().name
        stem = chosen or entry.label
        label = next(name for name in chain([stem], (f"{stem}-{n}" for n in count(2))) if name not in taken)
        taken.add(label)
        yield entry._replace(label=label)


def _entry(instance: Instance, given: Given, reading: Reading) -> Submission:
    result = given if isinstance(given, Result) else None
    if isinstance(given, str | Path):
        with open_solution(given) as files:
            result = read_result(given, **vars(reading)) if read_record(files) is not None else None
    solved = result is None or result.solution is not None
    tables = tables_and_record(instance, given, reading)[0] if solved else None
    return Submission("unnamed" if result is None else result.method, tables, result)


def _names(features: str | Sequence[str] | None) -> list[str]:
    """The features as columns are named. Text has commas between them, and may spell them like flags."""
    given = features.split(",") if isinstance(features, str) else features or []
    return [re.sub(r"[- ]", "_", str(name).strip().lower()) for name in given]


def _dataset_page(path: Path, name: str | None, features: Sequence[str]) -> Page:
    from pprdr.pipeline.verify import verify_dataset

    dataset = verify_dataset(path)
    runs = with_controls(dataset.runs, dataset.instances)
    page = dataset_page(dataset.name, runs, dataset.instances, features)
    if name is None:
        solved = dataset.runs.drop_nulls("objective")
        name = solved.sort("servers", "requests", "instance")["instance"][-1] if len(solved) else None
    if name is not None:
        close_up = review(dataset.instance(name), _dataset_entries(dataset, name))
        add_close_up(page, name, close_up)
    return page


def _dataset_entries(dataset: Dataset, name: str) -> Iterator[Submission]:
    """The cheapest run of each variant."""
    runs = dataset.runs.filter(pl.col("status") != "failed", instance=name)
    runs = runs.sort("objective", "seed", nulls_last=True).unique(
        "variant", keep="first", maintain_order=True
    )
    for run, variant in runs.head(_MAX_VARIANTS).select("run", "variant").iter_rows():
        result = dataset.result(run)
        yield Submission(variant, result.solution, result)


def _saved_sweep_page(folder: Path) -> Page:
    """A saved sweep's page. Every point is checked again, and the reference point is shown in detail."""
    sweep = read_sweep(folder)
    page = sweep_page(sweep)
    base = reference_point(sweep)
    for point in sweep.table.drop_nulls("objective").iter_rows(named=True):
        saved = point_folder(folder, sweep.resource, point["factor"])
        where = f"{point['factor']:g}×"
        if not saved.exists():
            page.warnings.append(f"The point at {where} could not be checked, since {saved.name} is missing.")
            continue
        instance = read_instance(saved / "instance")
        checked = review(instance, [_entry(instance, saved / "solution", Reading())])
        _confirm(point, checked, saved)
        if point == base:
            add_close_up(page, f"{where} the {sweep.resource}", checked)
    return page


def _confirm(point: dict[str, Any], checked: Review, saved: Path) -> None:
    cost = checked.runs[0].cost
    if cost is None or not math.isclose(cost, point["objective"], rel_tol=1e-6, abs_tol=1e-9):
        cause = f"its solution is {checked.runs[0].verdict}, where the sweep has {point['objective']:,.10g}"
    elif refutes(cost, point["bound"] or 0.0):
        cause = f"its solution costs {cost:,.10g}, below the sweep's bound of {point['bound']:,.10g}"
    else:
        return
    raise InputError(Problem(f"{cause}. Run pprdr sweep again.", str(saved)))
