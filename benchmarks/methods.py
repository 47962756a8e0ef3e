"""Run one method on one instance as a whole process, and read its answer."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from measure import OUT_OF_MEMORY, PPRDR, Measurement, measure, pprdr

DEFAULT, REFERENCE = "lagrange", "reference"
METHODS = {
    DEFAULT: "",
    "printed-scip": "--method fd --formulation printed --solver scip",
    "printed-highs": "--method fd --formulation printed --solver highs",
    "compact-scip": "--method fd --formulation compact --solver scip",
    "compact-highs": "--method fd --formulation compact --solver highs",
    "sea": "--method sea",
    "sea-lagrangian": "--method sea --lagrangian",
}
SAME_COST = 1e-6
_GRACE_SECONDS = 120
"""A process is stopped this long after twice its time limit."""
_WARM_UPS = (
    "--class D --servers 5 --requests 60 --bandwidth 3-4 --first-arrival 0 --completion optional",
    "--class D --servers 8 --requests 400 --copy-cost 60",
    "--class A --servers 5 --requests 300 --contents 300 --disk 1200-1500",
)
"""Between them backlog, dear copies and a catalogue, since each shape calls on kernels of its own."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """What one process answered and what it took.

    `status` is the result's, or `refused`, `out of memory` or `failed` with the reason in `error`.
    `solve_seconds` and `first_seconds` are on the solver's clock, which starts once the instance is read.
    """

    method: str
    status: str
    seconds: float
    peak_gb: float
    cost: float | None = None
    bound: float | None = None
    stop_reason: str | None = None
    solve_seconds: float | None = None
    first_seconds: float | None = None
    error: str | None = None

    @property
    def gap(self) -> float | None:
        if self.cost is None or self.bound is None:
            return None
        return max(0.0, self.cost - self.bound) / self.cost if self.cost > 0 else 0.0

    @property
    def first_seconds_at_most(self) -> float | None:
        """The time to the first solution, plus all that the process spent outside the solve."""
        if self.first_seconds is None or self.solve_seconds is None:
            return None
        return self.first_seconds + self.seconds - self.solve_seconds


def solve(method: str, instance: Path, out: Path, time_limit: float, *options: object) -> Run:
    """`pprdr solve`, which leaves its solution in `out`."""
    command = [*PPRDR, "solve", instance, *METHODS[method].split(), "--time-limit", time_limit, *options]
    done = measure([*command, "--out", out, "--json"], timeout=2 * time_limit + _GRACE_SECONDS)
    if done.killed or done.exit_code not in (0, 3, 4):
        return _without_answer(method, done)
    result = json.loads(done.stdout)
    found = (point["seconds"] for point in result["trace"] if point["objective"] is not None)
    return replace(
        _answer(method, done, result),
        stop_reason=result["stop_reason"],
        first_seconds=next(found, None if result["objective"] is None else result["seconds"]),
    )


def solve_by_reference(script: Path, instance: Path, time_limit: float) -> Run:
    """`reference.py solve`: the printed formulation on HiGHS, by code that is not ours."""
    command = [sys.executable, script, "solve", instance, time_limit]
    done = measure(command, timeout=2 * time_limit + _GRACE_SECONDS)
    if done.exit_code:
        return _without_answer(REFERENCE, done)
    return _answer(REFERENCE, done, json.loads(done.stdout.splitlines()[-1]))


def check_by_reference(script: Path, instance: Path, solution: Path, cost: float) -> str:
    """`accepted`, `rejected: why`, or `not checked: why` if the checker itself gave out."""
    done = measure([sys.executable, script, "check", instance, solution])
    if not done.stdout.strip():
        return f"{'not checked' if done.killed else 'rejected'}: {done.complaint}"
    verdict = json.loads(done.stdout)
    if not verdict["feasible"]:
        return f"rejected: {verdict['broken'][0]}"
    if abs(verdict["objective"] - cost) > SAME_COST * max(1.0, cost):
        return f"rejected: costs {verdict['objective']:,.2f}"
    return "accepted"


def warm_up(scratch: Path) -> None:
    """Compile the kernels, so that no timed solve does."""
    print("Warming up.", file=sys.stderr)
    for number, arguments in enumerate(_WARM_UPS):
        instance, out = scratch / f"warm-up-{number}", scratch / "warm-up-solution"
        pprdr("gen", *arguments.split(), "--out", instance)
        pprdr("solve", instance, "--gap", 0, "--iterations", 300, "--time-limit", 120, "--out", out)


def _answer(method: str, done: Measurement, result: dict) -> Run:
    if "Compiling kernels" in done.stderr:
        print(f"warning: this run of {method} includes compiling, so repeat it", file=sys.stderr)
    return Run(
        method=method,
        status=result["status"],
        seconds=done.seconds,
        peak_gb=done.peak_gb,
        cost=result["objective"],
        bound=result["bound"],
        solve_seconds=result["seconds"],
    )


def _without_answer(method: str, done: Measurement) -> Run:
    said = " ".join(done.stderr.split())
    if "GB of memory are free" in said:
        status = "refused"
    elif done.killed == OUT_OF_MEMORY or any(w in said for w in (OUT_OF_MEMORY, "MemoryError", "bad_alloc")):
        status = OUT_OF_MEMORY
    else:
        status = "failed"
    return Run(method=method, status=status, seconds=done.seconds, peak_gb=done.peak_gb, error=done.complaint)
