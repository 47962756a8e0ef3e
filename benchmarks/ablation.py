"""Show what each optional stage of the default method earns, or what another tuning value would change.

    python benchmarks/ablation.py                        turn off each stage in turn
    python benchmarks/ablation.py annealing exchanges    only these stages
    python benchmarks/ablation.py --set WINDOW=10        override values of lagrange/params.py, on every case
    python benchmarks/ablation.py --set WINDOW=10 --cases 10D,m4

A case is a row of rows.toml, or a seed of mixed.py: m4 is seed 4. Each stage is tried on cases that reach it.
A run has one thread and an iteration limit, so its gap can be repeated. Each figure is a ratio to the run
that changes nothing. The row "seed" changes only the solver's seed, and so shows the noise.
"""

import argparse
import ast
import statistics
import sys
import tomllib
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import measure
import mixed

import pprdr
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.dual.subproblems import PeriodKnapsack
from pprdr.solvers.lagrange.precompile import ensure_compiled

NEVER = 10**12
CLOSED = 1e-5
"""A gap above the floor counts as at least this, so that two closed gaps have the ratio 1."""
TITLES = ("Change", "Cases", "Gap, mean", "Gap, worst case", "Time", "Time to a first solution")


class Case(NamedTuple):
    """The seed of an instance, and the iteration limit of its solve."""

    seed: int
    iterations: int


class Stage(NamedTuple):
    """The values that turn a stage off, and the cases to try that on.

    A key is a name in lagrange/params.py, or else a dotted path below `pprdr.solvers`.
    """

    values: Mapping[str, object]
    cases: str
    seed: int = 0


class Outcome(NamedTuple):
    gap: float
    seconds: float
    first_seconds: float


def nothing(*_: object, **__: object) -> tuple[()]:
    """Stands in for a function that is turned off. The result is false, and is an empty list of moves."""
    return ()


def no_solution(*_: object) -> None:
    """Stands in for a heuristic that is turned off."""


CASES = {
    "10D": Case(3, 4060),
    "20D": Case(3, 3660),
    "50D": Case(1, 3660),
    "100D": Case(1, 460),
    "dear": Case(1, 1260),
    "crowd": Case(1, 460),
    "patient": Case(1, 460),
    "tight": Case(1, 1300),
    "catalogue": Case(1, 100),
    "m0": Case(0, 500),
    "m1": Case(1, 200),
    "m4": Case(4, 3660),
    "m7": Case(7, 1260),
    "m10": Case(10, 1260),
    "m11": Case(11, 400),
    "m13": Case(13, 1300),
    "m15": Case(15, 1260),
    "m16": Case(16, 1260),
    "m21": Case(21, 1300),
}
STAGES = {
    "seed": Stage({}, "10D 20D 50D dear m4 m7 m10 m13 m15 m16 m21", seed=1),
    "by-content": Stage({"BY_CONTENT": False}, "m1 m7 m11"),
    "pooled-schedule": Stage({"MANY_CELLS": NEVER}, "100D crowd"),
    "quick-solution": Stage({"lagrange.initial.flow.quick_solution": no_solution}, "100D crowd"),
    "knapsacks": Stage({"lagrange.bounding.DualBound._knapsacks_suit": nothing}, "dear m4 m13"),
    "bandwidth-knapsacks": Stage({"TABLE_ITEMS": 0}, "10D m4 m15"),
    "entry-cuts": Stage({"lagrange.bounding.EntryCutKnapsack": PeriodKnapsack}, "patient"),
    "branching": Stage({"TREE_STARTS": 0}, "10D m4"),
    "dive-temperature": Stage({"WIDEST_RATIO": 1}, "dear m4 m7 m15"),
    "dear-copies": Stage({"CHEAP_COPY": NEVER}, "dear m10 m15"),
    "exchanges": Stage({"SWEEPS": 0}, "20D dear m4 m10 m21"),
    "pair-exchanges": Stage({"FEW_CONTENTS": 0}, "20D 50D dear m4 m7 m15"),
    "repair-moves": Stage({"lagrange.primal.incumbent.repair_moves": nothing}, "tight"),
    "crossovers": Stage({"lagrange.primal.incumbent.crossovers": nothing}, "20D dear m4 m7"),
    "own-schedules": Stage({"lagrange.primal.incumbent.waiting_is_common": nothing}, "patient"),
    "annealing": Stage({"ANNEALING_GAP": 1.0}, "dear m7 m13 m15"),
    "large-catalogues": Stage({"CATALOGUE_ITEMS": NEVER}, "catalogue m0 m21"),
}


def generate(name: str, folder: Path) -> None:
    """Write a case's instance."""
    groups = tomllib.loads((Path(__file__).parent / "rows.toml").read_text(encoding="utf-8"))
    rows = groups["classes"] | groups["variants"]
    if name in rows:
        measure.pprdr("gen", *rows[name]["gen"].split(), "--seed", CASES[name].seed, "--out", folder)
    else:
        mixed.generate(CASES[name].seed, folder)


def run(folder: Path, stage: Stage) -> Outcome:
    """Solve the case in a folder with the stage's values."""
    instance = pprdr.read_instance(folder)
    iterations = CASES[folder.name].iterations
    with ExitStack() as patches:
        for name, value in stage.values.items():
            path = name if "." in name else f"lagrange.params.{name}"
            patches.enter_context(patch(f"pprdr.solvers.{path}", value))
        result = pprdr.solve(
            instance, gap=0, iterations=iterations, seed=stage.seed, threads=1, time_limit=None
        )
    first = next((point.seconds for point in result.trace if point.objective is not None), result.seconds)
    gap = 1.0 if result.gap_above_floor is None else result.gap_above_floor
    return Outcome(max(gap, CLOSED), result.seconds, first)


def ratios(usual: Mapping[str, Outcome], changed: Mapping[str, Outcome]) -> list[str]:
    """Return the figures of one row. Each mean is a geometric one."""

    def mean(field: str) -> str:
        by_case = (getattr(changed[name], field) / getattr(usual[name], field) for name in changed)
        return f"{statistics.geometric_mean(by_case):.2f}"

    worst = max(changed, key=lambda name: changed[name].gap / usual[name].gap)
    worst_gap = f"{changed[worst].gap / usual[worst].gap:.2f} ({worst})"
    return [mean("gap"), worst_gap, mean("seconds"), mean("first_seconds")]


def compare(stages: Mapping[str, Stage], processes: int, scratch: Path) -> None:
    """Print a row for each stage."""
    names = dict.fromkeys(name for stage in stages.values() for name in stage.cases.split())
    with ProcessPoolExecutor(processes, get_context("spawn"), ensure_compiled) as pool:
        list(pool.map(generate, names, [scratch / name for name in names]))
        usual = {name: pool.submit(run, scratch / name, Stage({}, name)) for name in names}
        changed = {
            title: {name: pool.submit(run, scratch / name, stage) for name in stage.cases.split()}
            for title, stage in stages.items()
        }
        outcomes = {name: future.result() for name, future in usual.items()}
        measure.print_header(TITLES)
        for title, futures in changed.items():
            figures = ratios(outcomes, {name: future.result() for name, future in futures.items()})
            measure.print_row((f"`{title}`", ", ".join(futures), *figures))


def assignment(text: str) -> tuple[str, object]:
    """Read `NAME=VALUE`, where the value is a Python literal."""
    name, _, value = text.partition("=")
    if not (name.isupper() and hasattr(params, name)):
        raise argparse.ArgumentTypeError(f"lagrange/params.py has no value {name!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        raise argparse.ArgumentTypeError(f"{value!r} is not a number or a tuple") from None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("stages", nargs="*", help=f"by default all: {', '.join(STAGES)}")
    parser.add_argument(
        "--set", type=assignment, action="append", metavar="NAME=VALUE", help="can be repeated"
    )
    parser.add_argument("--cases", type=lambda text: text.split(","), help=f"of: {', '.join(CASES)}")
    parser.add_argument("--processes", type=int, default=2, help="runs side by side (default: 2)")
    arguments = parser.parse_args()
    for name in (set(arguments.stages) - set(STAGES)) | (set(arguments.cases or ()) - set(CASES)):
        parser.error(f"there is no stage or case {name!r}")
    stages = {name: STAGES[name] for name in arguments.stages or ([] if arguments.set else STAGES)}
    if arguments.set:
        title = ", ".join(f"{name}={value}" for name, value in arguments.set)
        stages[title] = Stage(dict(arguments.set), " ".join(CASES))
    if arguments.cases:
        stages = {title: stage._replace(cases=" ".join(arguments.cases)) for title, stage in stages.items()}
    with TemporaryDirectory() as scratch:
        compare(stages, arguments.processes, Path(scratch))
    print(f"\nOn {measure.machine()}.", file=sys.stderr)


if __name__ == "__main__":
    main()
