"""`pprdr check`."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pprdr.cli.options import Decimal, Delimiter, Encoding, InstancePath, Json
from pprdr.cli.output import say, say_json
from pprdr.model.text_table import aligned
from pprdr.model.wording import number, percent

if TYPE_CHECKING:
    from pprdr.model.checker import Verdict

Completion = Annotated[
    Literal["required", "optional"] | None,
    typer.Option(
        "--completion",
        help="Whether requests must finish. Default: as the instance says, or optional for a simulation.",
    ),
]


def check(
    instance: InstancePath,
    solution: Annotated[
        Path, typer.Argument(metavar="SOLUTION", help="A folder with the tables placements and deliveries.")
    ],
    completion: Completion = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Check a solution against the rules, and recompute its cost.

    Only the solution's tables are used, so it may come from any program. If it breaks a rule, the rule and
    the place are named, and the exit code is 1.

    If the solution was saved with --certificate, a lower bound is recomputed from the certificate. The
    verified gap is the cost minus that bound, as a share of the cost.

    Example:
      pprdr check 50D best
    """
    from pprdr.formats.instances import read_instance
    from pprdr.tasks.check import check as check_solution

    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    verdict = check_solution(read_instance(instance, **reading), solution, completion=completion, **reading)
    if as_json:
        figures = {name: getattr(verdict, name) for name in ("feasible", "objective", "verified_gap")}
        say_json(figures | asdict(verdict))
    elif verdict.feasible:
        caveat = ", but a claim in its result.json does not hold" if verdict.warnings else ""
        say("\n".join([f"{solution}: feasible{caveat}", aligned(_figures(verdict)), *_beyond(verdict)]))
    else:
        say("\n  ".join([f"{solution}: not feasible", *map(str, verdict.violations)]))
    raise typer.Exit(0 if verdict.feasible else 1)


def _figures(verdict: "Verdict") -> Iterator[tuple[str, str]]:
    yield "cost", number(verdict.objective)
    yield from ((f"  {part}", number(cost)) for part, cost in asdict(verdict.costs).items())
    if verdict.verified_bound is not None:
        yield "verified bound", number(verdict.verified_bound)
        yield "verified gap", "none" if verdict.verified_gap is None else percent(verdict.verified_gap)
    if verdict.unfinished_mb:
        yield "unfinished MB", number(verdict.unfinished_mb)


def _beyond(verdict: "Verdict") -> Iterator[str]:
    """Sentences on how much of the result's bound its certificate proves."""
    claimed = verdict.claimed_bound
    verified = verdict.verified_bound
    if not claimed or verified is None:
        return
    if (share := 1 - verified / claimed) <= 1e-6:
        yield "The certificate proves the result's bound."
    else:
        yield f"The result claims a bound of {number(claimed)}. The verified one is {percent(share)} lower."
        yield "The rest is not verified, since branching and MILP solvers leave no certificate."
