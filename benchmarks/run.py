"""Run the rows of targets.toml beside the baselines, each as a whole process, and print a Markdown table.

    python benchmarks/run.py                                   everything; this takes hours
    python benchmarks/run.py --baselines none                  the targets alone
    python benchmarks/run.py proofs 50D --baseline-limit 120   a group and a row
    python benchmarks/run.py medium --seeds 1,2,3              like instances, generated

One process runs at a time. "First" is the time to the first solution on the solver's clock, and in brackets
with all the process's other time added, which is what a target is held to. "Speed-up" is the whole-process
time of `reference.py solve` over the row's, and at least that (≥) if the reference did not finish.

The exit code is 1 for a wrong answer: a bound above a cost of the same instance, published ones included, a
published optimum missed, or a solution that the reference rejects. So it is if a target's own method fails.
"""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import machine, print_header, print_row, shown
from methods import METHODS, REFERENCE, Run, check_by_reference, solve, solve_by_reference, warm_up
from targets import Known, Target, fixed_instance, generated_instance, published, read_targets

CONTRADICTION = 1e-5
BASELINES = "printed-scip,printed-highs,compact-scip"
SHARED = Path(__file__).resolve().parents[2] / "shared"
TITLES = (
    *("Instance", "Method", "Status", "Cost", "Bound", "Gap", "Time, s", "First, s", "Peak, GB"),
    *("Target", "Met", "Speed-up", "Reference check"),
)


@dataclass(frozen=True)
class Row:
    """One line of the table. Only the method that the target is for has a `target`."""

    instance: str
    run: Run
    target: Target | None = None
    reference: Run | None = None
    check: str = ""

    @property
    def speedup(self) -> float | None:
        if self.reference is None or self.reference.error or self.run.status != "optimal":
            return None
        return self.reference.seconds / self.run.seconds

    @property
    def met(self) -> str:
        if self.target is None:
            return ""
        misses = self.target.misses(self.run, self.speedup)
        # A reference that was cut short can show a speed-up, but cannot refute one.
        unknown = self.speedup is None or (misses == ["speed-up"] and not self._reference_finished)
        if self.target.speedup and unknown and misses in ([], ["speed-up"]):
            return "speed-up not measured"
        return f"**no**: {', '.join(misses)}" if misses else "yes"

    @property
    def _reference_finished(self) -> bool:
        return self.reference is not None and self.reference.status == "optimal"

    def cells(self) -> list[str]:
        run = self.run
        first = f"{run.first_seconds:.1f} ({run.first_seconds_at_most:.1f})" if run.first_seconds else ""
        speedup = f"{'' if self._reference_finished else '≥ '}{self.speedup:.1f}×" if self.speedup else ""
        return [
            *(self.instance, run.method, run.status),
            *(shown(run.cost, ",.2f"), shown(run.bound, ",.2f"), shown(run.gap, ".4%")),
            *(f"{run.seconds:.1f}", first, f"{run.peak_gb:.2f}"),
            *(str(self.target or ""), self.met, speedup, self.check),
        ]

    def to_dict(self) -> dict[str, object]:
        target = self.target and asdict(self.target)
        judged = {"target": target, "met": self.met, "speedup": self.speedup, "check": self.check}
        return {"instance": self.instance, **asdict(self.run), "gap": self.run.gap, **judged}


def faults(row: Row, earlier: list[Run], known: Known | None) -> Iterator[str]:
    """What shows a row to be wrong, given the earlier runs on its instance and the published values."""
    run = row.run
    if row.check.startswith("rejected"):
        yield f"the reference {row.check}"
    if row.target and run.error:
        yield run.error
    if run.status == "infeasible":
        yield "a feasible instance was called infeasible"
    others = [(other.method, other.cost, other.bound) for other in earlier]
    if known:
        others.append(("the published table", known.cost, known.bound))
    if _exceeds(run.bound, run.cost):
        yield f"its bound {run.bound} exceeds its cost {run.cost}"
    for source, cost, bound in others:
        if _exceeds(run.bound, cost):
            yield f"its bound {run.bound} exceeds the cost {cost} from {source}"
        if _exceeds(bound, run.cost):
            yield f"its cost {run.cost} is below the bound {bound} from {source}"
    wants_optimum = row.target is not None and row.target.gap == 0
    if (
        known
        and known.cost == known.bound
        and wants_optimum
        and (run.cost is None or _exceeds(run.cost, known.cost, by=1e-6))
    ):
        yield f"its cost {run.cost} misses the published optimum {known.cost}"


def _exceeds(value: float | None, limit: float | None, by: float = CONTRADICTION) -> bool:
    return value is not None and limit is not None and value > limit + by * abs(limit)


def instances(target: Target, arguments: argparse.Namespace, scratch: Path) -> Iterator[tuple[str, Path]]:
    """A row's fixed instance, or else one generated for each seed."""
    if not arguments.seeds and (fixed := fixed_instance(target, arguments.shared, scratch)):
        yield target.name, fixed
    elif target.gen:
        for seed in arguments.seeds or [0]:
            yield f"{target.name}, seed {seed}", generated_instance(target.gen, seed, scratch)
    else:
        print(f"Skipping {target.name}: it needs the shared folder, and has no seeds.", file=sys.stderr)


def rows_of(
    target: Target, title: str, instance: Path, arguments: argparse.Namespace, out: Path
) -> Iterator[Row]:
    """The reference first, since the others' speed is given against it; then the target; then baselines."""
    script, reference = arguments.reference, None
    if script and (REFERENCE in arguments.baselines or (target.speedup and not arguments.no_speedup)):
        reference = solve_by_reference(script, instance, arguments.baseline_limit)
        yield Row(title, reference)
    gap = () if target.gap is None else ("--gap", target.gap)
    for method in dict.fromkeys([target.method, *arguments.baselines]):
        if method == REFERENCE:
            continue
        own = method == target.method
        limit = (target.seconds or target.time_limit) if own else arguments.baseline_limit
        run, check = solve(method, instance, out, limit, *gap), ""
        if script and run.cost is not None and not arguments.no_check:
            check = check_by_reference(script, instance, out, run.cost)
        yield Row(title, run, target if own else None, reference, check)


def benchmark(arguments: argparse.Namespace, scratch: Path) -> list[str]:
    """Print the table, and return the faults."""
    known = published(arguments.shared)
    runs: dict[Path, list[Run]] = defaultdict(list)
    rows: list[Row] = []
    found: list[str] = []
    print_header(TITLES)
    for target in arguments.targets:
        for title, instance in instances(target, arguments, scratch):
            for row in rows_of(target, title, instance, arguments, scratch / "solution"):
                print_row(row.cells())
                if row.run.status == "failed":
                    print(f"{title}, {row.run.method}: {row.run.error}", file=sys.stderr)
                for fault in faults(row, runs[instance], known.get(instance)):
                    found.append(f"WRONG: {title}, {row.run.method}: {fault}")
                    print(found[-1], file=sys.stderr)
                runs[instance].append(row.run)
                rows.append(row)
                if arguments.json:
                    arguments.json.write_text(json.dumps([each.to_dict() for each in rows], indent=1))
    verdicts = [row.met for row in rows if row.target]
    print(f"\n{verdicts.count('yes')} of {len(verdicts)} targets met, on {machine()}.")
    return found


def _seeds(text: str) -> list[int]:
    return [int(seed) for seed in text.split(",")]


def _baselines(text: str) -> list[str]:
    names = [] if text == "none" else text.split(",")
    for name in set(names) - {*METHODS, REFERENCE}:
        raise argparse.ArgumentTypeError(f"there is no method {name!r}")
    return names


def parse_arguments() -> argparse.Namespace:
    targets = read_targets()
    names = list(dict.fromkeys([*(t.group for t in targets), *(t.name for t in targets)]))
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("rows", nargs="*", help=f"groups and rows, by default all: {', '.join(names)}")
    add(
        "--baselines",
        type=_baselines,
        default=BASELINES,
        help=f"methods to run beside each row's own: none, or any of {', '.join([*METHODS, REFERENCE])}, "
        "with commas (default: %(default)s)",
    )
    add("--baseline-limit", type=float, default=120, metavar="SECONDS", help="default: %(default)s")
    add("--seeds", type=_seeds, help="generate like instances with these seeds, as in 1,2,3")
    add(
        "--shared",
        type=Path,
        metavar="DIR",
        help="fixed instances and tools/reference.py (default: ../shared)",
    )
    add("--no-check", action="store_true", help="skip `reference.py check`, which is slow at size")
    add("--no-speedup", action="store_true", help="skip the `reference.py solve` that a speed target needs")
    add("--json", type=Path, metavar="FILE", help="also write the raw rows here, after each one")
    arguments = parser.parse_args()
    for name in set(arguments.rows) - set(names):
        parser.error(f"there is no group or row {name!r}. Choose from: {', '.join(names)}")
    if arguments.shared and not arguments.shared.is_dir():
        parser.error(f"{arguments.shared} is not a folder")
    arguments.targets = [t for t in targets if not arguments.rows or {t.name, t.group} & {*arguments.rows}]
    arguments.shared = arguments.shared or SHARED
    script = arguments.shared / "tools" / "reference.py"
    arguments.reference = script if script.exists() else None
    if REFERENCE in arguments.baselines and not arguments.reference:
        parser.error(f"there is no {script}: give its folder with --shared")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
        found = benchmark(arguments, Path(scratch))
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
