"""The rows of targets.toml: where each instance comes from, what is known of it, and what is asked."""

import csv
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from measure import pprdr
from methods import DEFAULT, Run

_BEST_KNOWN = re.compile(r"^\| (\S+) \| ([\d,.]+) \| ([\d,.]+|optimal) \|", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Target:
    """One row of targets.toml, which explains the fields."""

    name: str
    group: str
    method: str = DEFAULT
    shared: str | None = None
    gen: str | None = None
    log: str | None = None
    gap: float | None = None
    seconds: float | None = None
    time_limit: float = 60
    first_seconds: float | None = None
    gb: float | None = None
    speedup: float | None = None

    def __str__(self) -> str:
        quality = "a solution and a bound" if self.gap is None else f"gap ≤ {100 * self.gap:g}%"
        parts = [
            "proven" if self.gap == 0 else quality,
            self.seconds and f"{self.seconds:g} s",
            self.gb and f"{self.gb:g} GB",
            self.first_seconds and f"first in {self.first_seconds:g} s",
            self.speedup and f"{self.speedup:g}× the reference",
        ]
        return ", ".join(part for part in parts if part)

    def misses(self, run: Run, speedup: float | None) -> list[str]:
        """The parts of the target that a run falls short of. A speed-up that is not known is not judged."""
        if run.gap is None:
            return ["no solution with a bound"]
        short = {
            "gap": run.status != "optimal" if self.gap == 0 else _above(run.gap, self.gap),
            "time": _above(run.seconds, self.seconds),
            "memory": _above(run.peak_gb, self.gb),
            "first solution": _above(run.first_seconds_at_most, self.first_seconds),
            "speed-up": _above(self.speedup, speedup),
        }
        return [part for part, missed in short.items() if missed]


@dataclass(frozen=True)
class Known:
    """A cost and a bound that were published for an instance."""

    cost: float
    bound: float


def read_targets() -> list[Target]:
    rows = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return [Target(name=name, **row) for name, row in rows.items()]


def fixed_instance(target: Target, shared: Path, scratch: Path) -> Path | None:
    """The row's instance in the shared folder, imported first if it is a log. None if there is none."""
    if target.shared and (shared / target.shared).exists():
        return shared / target.shared
    if target.log and (shared / target.log).exists():
        out, network = scratch / target.name, shared / "data" / "topologies" / "Geant2012.graphml"
        pprdr("import", shared / target.log, "--topology", network, "--disk", "10%", "--out", out)
        return out
    return None


def generated_instance(arguments: str, seed: int, scratch: Path) -> Path:
    """Rows with the same arguments share a folder, so that their answers are compared."""
    out = scratch / re.sub(r"\W+", "-", f"seed {seed} {arguments}")
    if not out.exists():
        pprdr("gen", *arguments.split(), "--seed", seed, "--out", out)
    return out


def published(shared: Path) -> dict[Path, Known]:
    """By instance: the optima in cases/expected.csv, and the best values in benchmarks/README.md."""
    known: dict[Path, Known] = {}
    if (table := shared / "cases" / "expected.csv").exists():
        for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
            if row["status"] == "optimal":
                known[table.parent / row["case"]] = Known(float(row["objective"]), float(row["objective"]))
    if (page := shared / "benchmarks" / "README.md").exists():
        for name, cost, bound in _BEST_KNOWN.findall(page.read_text(encoding="utf-8")):
            values = (cost, cost if bound == "optimal" else bound)
            known[page.parent / name] = Known(*(float(value.replace(",", "")) for value in values))
    return known


def _above(value: float | None, limit: float | None) -> bool:
    return value is not None and limit is not None and value > limit
