"""Show what each optional stage of the default method earns, or what another tuning value would change.

    python benchmarks/ablation.py                        turn off each stage in turn
    python benchmarks/ablation.py annealing exchanges    only these stages
    python benchmarks/ablation.py --set WINDOW=10        override values of lagrange/params.py, on every case
    python benchmarks/ablation.py --set WINDOW=10 --cases 10D,20D

Each stage is tried on the cases that it is meant for. A run has one thread and an iteration limit, so its gap
can be repeated, and its time is CPU time. The stages that only huge instances reach are not covered.
"""

import argparse
import ast
import sys
import time
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import mixed
from measure import machine, print_header, print_row

import pprdr
from pprdr.runtime.stopwatch import COMPILING
from pprdr.solvers.lagrange import params
from pprdr.solvers.lagrange.precompile import ensure_compiled

NEVER = 10**12


class Case(NamedTuple):
    """An instance, as the options of `generate` or as a seed of the mixed draw, and its iteration limit."""

    source: Mapping[str, object] | int
    iterations: int


class Stage(NamedTuple):
    """The tuning values that turn a stage off, and the cases to try that on."""

    values: Mapping[str, object]
    cases: tuple[str, ...]


CASES = {
    "10D": Case({"servers": 10, "seed": 3}, 4060),
    "20D": Case({"servers": 20, "seed": 3}, 1260),
    "100D": Case({"servers": 100, "seed": 4}, 1260),
    "crowd": Case(
        {"servers": 20, "seed": 1, "bandwidth": "11-15", "first_arrival": 0, "completion": "optional"}, 460
    ),
    "patient": Case({"servers": 12, "seed": 1, "backlog_cost": 0}, 860),
    "tight": Case({"servers": 24, "seed": 1, "permanent": 140, "periods": 20, "requests": 800}, 1300),
    "mixed 1": Case(1, 200),
    "mixed 4": Case(4, 1260),
    "mixed 7": Case(7, 1260),
    "mixed 13": Case(13, 900),
    "mixed 15": Case(15, 1260),
    "mixed 18": Case(18, 500),
}
STAGES = {
    "by-content": Stage({"BY_CONTENT": False}, ("mixed 1", "mixed 7")),
    "pooled-schedule": Stage({"MANY_CELLS": NEVER}, ("crowd",)),
    "period-knapsacks": Stage({"KNAPSACK_GAIN": NEVER, "TABLE_ITEMS": 0}, ("20D", "mixed 13", "mixed 15")),
    "subset-tables": Stage({"TABLE_ITEMS": 0}, ("20D", "mixed 4")),
    "branching": Stage({"TREE_STARTS": 0}, ("10D",)),
    "dive-temperature": Stage({"WIDEST_RATIO": 1}, ("mixed 4", "mixed 15")),
    "exchanges": Stage({"SWEEPS": 0}, ("20D", "mixed 4", "mixed 15")),
    "pair-exchanges": Stage({"FEW_CONTENTS": 0}, ("20D", "100D", "mixed 4", "mixed 15")),
    "regional-crossover": Stage({"REGIONS": (1,), "PARTNERS": 0}, ("20D", "100D", "mixed 4", "mixed 15")),
    "own-schedules": Stage({"MUCH_WAITING": 1.0}, ("patient",)),
    "annealing": Stage({"ANNEALING_GAP": 1.0}, ("tight", "mixed 4", "mixed 15")),
    "large-catalogues": Stage({"CATALOGUE_ITEMS": NEVER}, ("tight", "mixed 18")),
}


def instance_of(case: Case) -> pprdr.Instance:
    """Generate a case's instance."""
    if not isinstance(case.source, int):
        return pprdr.generate("D", **case.source)
    with TemporaryDirectory() as scratch:
        mixed.generate(case.source, Path(scratch) / "instance")
        return pprdr.read_instance(Path(scratch) / "instance")


def run(instance: pprdr.Instance, iterations: int, values: Mapping[str, object]) -> tuple[str, str]:
    """Solve with some tuning values replaced. Return the gap above the floor, and the CPU seconds."""
    with patch.dict(vars(params), values):
        began = time.process_time() - COMPILING.seconds
        result = pprdr.solve(instance, gap=0, iterations=iterations, threads=1, time_limit=None)
        seconds = time.process_time() - COMPILING.seconds - began
    gap = "none" if result.gap_above_floor is None else f"{result.gap_above_floor:.4%}"
    return gap, f"{seconds:.1f}"


def compare(stages: Mapping[str, Stage], processes: int) -> None:
    """Print a row for each stage and case, beside the run that changes nothing."""
    names = dict.fromkeys(name for stage in stages.values() for name in stage.cases)
    instances = {name: instance_of(CASES[name]) for name in names}
    with ProcessPoolExecutor(processes, get_context("spawn"), ensure_compiled) as pool:
        usual = {name: pool.submit(run, instances[name], CASES[name].iterations, {}) for name in names}
        changed = {
            (title, name): pool.submit(run, instances[name], CASES[name].iterations, stage.values)
            for title, stage in stages.items()
            for name in stage.cases
        }
        print_header(("Change", "Case", "Usual gap", "Changed gap", "Usual time, s", "Changed time, s"))
        for (title, name), outcome in changed.items():
            usual_gap, usual_seconds = usual[name].result()
            gap, seconds = outcome.result()
            print_row((title, name, usual_gap, gap, usual_seconds, seconds))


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
    parser.add_argument("--cases", type=lambda text: tuple(text.split(",")), help=f"of: {', '.join(CASES)}")
    parser.add_argument("--processes", type=int, default=2, help="runs side by side (default: 2)")
    arguments = parser.parse_args()
    for name in (set(arguments.stages) - set(STAGES)) | (set(arguments.cases or ()) - set(CASES)):
        parser.error(f"there is no stage or case {name!r}")
    stages = {f"no {name}": STAGES[name] for name in arguments.stages or ([] if arguments.set else STAGES)}
    if arguments.set:
        title = ", ".join(f"{name}={value}" for name, value in arguments.set)
        stages[title] = Stage(dict(arguments.set), tuple(CASES))
    if arguments.cases:
        stages = {title: stage._replace(cases=arguments.cases) for title, stage in stages.items()}
    compare(stages, arguments.processes)
    print(f"\nOn {machine()}.", file=sys.stderr)


if __name__ == "__main__":
    main()
