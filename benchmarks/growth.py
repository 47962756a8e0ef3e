"""How the default method's time and memory grow with the servers, requests, contents and periods, each alone.

    python benchmarks/growth.py [--iterations 100] [--gap 0.005] [--time-limit 15]

Every instance is solved twice: for a fixed number of iterations, which shows what an iteration costs, and to
a gap, which shows what an answer costs. Ratios are to the base instance in the same run. Time is the solver's
own, since start-up would flatten the ratios; memory is the whole process's peak, libraries included.

So that the load stays the same, bandwidth follows the requests that a server has in a period, and disk
follows the contents. The table gives both factors. Nothing else changes.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import machine, pprdr, print_header, print_row, shown
from methods import DEFAULT, Run, solve, warm_up

DIMENSIONS = ("servers", "requests", "contents", "periods")
TITLES = ("Instance", "Scaled with it", "Run", "Stopped by", "Gap", "Solve, s", "Ratio", "Peak, GB", "Ratio")


@dataclass(frozen=True)
class Shape:
    """The size of a class D instance."""

    servers: int = 20
    requests: int = 2600
    contents: int = 12
    periods: int = 35

    @property
    def bandwidth(self) -> float:
        """As a multiple of class D's, which serves 65 requests a server in 35 periods."""
        return self.requests / self.servers / self.periods / (65 / 35)

    @property
    def disk(self) -> float:
        """As a multiple of class D's, which is for about 12 contents."""
        return self.contents / 12

    def arguments(self) -> list[str]:
        """For `pprdr gen`. One content in six is short-lived."""
        return [
            *(f"--{name}={getattr(self, name)}" for name in DIMENSIONS),
            f"--short-lived={self.contents // 6}",
            f"--bandwidth={15 * self.bandwidth:g}-{20 * self.bandwidth:g}",
            f"--disk={2500 * self.disk:g}-{3200 * self.disk:g}",
        ]


def scaling(shape: Shape, base: Shape) -> str:
    factors = {"bandwidth": shape.bandwidth / base.bandwidth, "disk": shape.disk / base.disk}
    return ", ".join(f"{name} × {factor:g}" for name, factor in factors.items() if factor != 1)


def figures(run: Run, base: Run) -> list[str]:
    """A ratio of times is marked where a time limit cut either run short."""
    ratio = ""
    if run.solve_seconds and base.solve_seconds and base.stop_reason != "time_limit":
        ratio = (
            f"{'≥ ' if run.stop_reason == 'time_limit' else ''}{run.solve_seconds / base.solve_seconds:.1f}×"
        )
    return [
        *(run.stop_reason or f"{run.status}: {run.error}", shown(run.gap, ".3%")),
        *(shown(run.solve_seconds, ".2f"), ratio, f"{run.peak_gb:.2f}", f"{run.peak_gb / base.peak_gb:.1f}×"),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--time-limit", type=float, default=15, help="for each solve")
    parser.add_argument("--factor", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    for name in DIMENSIONS:
        parser.add_argument(f"--{name}", type=int, default=getattr(Shape, name), help="of the base instance")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    base = Shape(**{name: getattr(arguments, name) for name in DIMENSIONS})
    shapes = {"base": base} | {
        f"{name} × {arguments.factor}": replace(base, **{name: getattr(base, name) * arguments.factor})
        for name in DIMENSIONS
    }
    goals = {
        f"{arguments.iterations} iterations": ("--gap", 0, "--iterations", arguments.iterations),
        f"to {100 * arguments.gap:g}%": ("--gap", arguments.gap),
    }
    base_runs: dict[str, Run] = {}
    with TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
        instance, out = Path(scratch, "instance"), Path(scratch, "solution")
        print_header(TITLES)
        for title, shape in shapes.items():
            pprdr("gen", "--class=D", *shape.arguments(), "--seed", arguments.seed, "--out", instance)
            for goal, options in goals.items():
                run = solve(DEFAULT, instance, out, arguments.time_limit, *options)
                print_row([title, scaling(shape, base), goal, *figures(run, base_runs.setdefault(goal, run))])
    print(f"\nThe base is `pprdr gen --class=D {' '.join(base.arguments())}`. On {machine()}.")


if __name__ == "__main__":
    main()
