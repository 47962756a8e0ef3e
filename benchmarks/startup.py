"""Time `pprdr --help`, and a first solve that compiles the kernels against a second that finds them cached.

python benchmarks/startup.py [--repeats 9] [--instance DIR] [--help-only]
"""

import argparse
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import machine, pprdr, print_header, print_row

HELP_SECONDS, COMPILE_SECONDS = 0.4, 60
ANNOUNCEMENT = "Compiling kernels"


def report(what: str, seconds: float, target: str, met: bool) -> None:
    print_row([what, f"{seconds:.2f}", target, "yes" if met else "**no**"])


def time_help(repeats: int) -> None:
    pprdr("--help")  # Python writes its bytecode on the first run.
    seconds = statistics.median(pprdr("--help").seconds for _ in range(repeats))
    report(f"`pprdr --help`, median of {repeats}", seconds, f"under {HELP_SECONDS} s", seconds < HELP_SECONDS)


def time_compiling(instance: Path | None, scratch: Path) -> None:
    """Both solves do the same work, so the difference between them is the compiling."""
    if instance is None:
        instance = scratch / "instance"
        pprdr("gen", "--class", "D", "--servers", 10, "--out", instance)
    command = ("solve", instance, "--iterations", 300, "--time-limit", 600, "--out", scratch / "solution")
    empty_cache = {"NUMBA_CACHE_DIR": str(scratch / "kernels")}
    first = pprdr(*command, environment=empty_cache)
    report("First solve, empty cache", first.seconds, "announces compiling", ANNOUNCEMENT in first.stderr)
    second = pprdr(*command, environment=empty_cache)
    report("Second solve", second.seconds, "compiles nothing", ANNOUNCEMENT not in second.stderr)
    compiling = first.seconds - second.seconds
    report("Compiling: the difference", compiling, f"under {COMPILE_SECONDS} s", compiling < COMPILE_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=9, help="runs of `pprdr --help`")
    parser.add_argument("--instance", type=Path, help="what to solve; by default class D on 10 servers")
    parser.add_argument("--help-only", action="store_true", help="time `pprdr --help` and nothing else")
    arguments = parser.parse_args()
    print_header(("What", "Seconds", "Target", "Met"))
    time_help(arguments.repeats)
    if not arguments.help_only:
        with TemporaryDirectory() as scratch:
            time_compiling(arguments.instance, Path(scratch))
    print(f"\nOn {machine()}.")


if __name__ == "__main__":
    main()
