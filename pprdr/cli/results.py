"""How a command ends: it saves its result, prints it, and leaves with an exit code."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import typer

from pprdr.cli.output import note, say, say_json
from pprdr.model.text_table import aligned
from pprdr.model.wording import number, percent
from pprdr.runtime.signals import INTERRUPTED, interrupt_deferred

if TYPE_CHECKING:
    from pprdr.model.result import Result

_STOPS = {
    "gap": "stopped at the gap asked for",
    "time_limit": "stopped at the time limit",
    "iteration_limit": "stopped at the iteration limit",
    "interrupted": "interrupted",
}
_BOTTLENECKS_SHOWN = 3


def solution_folder(out: Path | None, instance_name: str, label: str) -> Path:
    """The folder for a solution: `out`, or else `solutions/NAME-LABEL`.

    Call this before the work, since it raises an error if saving there would replace someone else's files.
    """
    from pprdr.formats.atomic import safe_name
    from pprdr.formats.solutions import guard_result

    folder = out or Path("solutions", safe_name(f"{instance_name}-{label}"))
    guard_result(folder)
    return folder


def finish(result: Result, folder: Path, *, format: str, as_json: bool) -> None:
    """Save a result, print it, and leave with its exit code."""
    from pprdr.formats.solutions import write_result

    with interrupt_deferred() as signals:
        write_result(result, folder, format=format)
    if as_json:
        say_json(result.to_dict())
        for line in result.explanation:
            note(line)
    else:
        say(summary(result, folder))
    raise typer.Exit(INTERRUPTED if signals else exit_code(result))


class Study(Protocol):
    """A comparison, a sweep, a replay or a plan. Printing it gives its summary."""

    def to_dict(self) -> dict[str, Any]:
        """The value that `--json` prints."""


def finish_study(
    study: Study, save: Callable[[], str] | None, *, as_json: bool, notes: Iterable[str] = (), code: int = 0
) -> None:
    """Save a study, print it, and leave with an exit code.

    Args:
        study: What the command made.
        save: Writes it, and returns the sentence that says where. None if it is not to be saved.
        as_json: Whether standard output gets JSON. The sentences then go to standard error.
        notes: The warnings that the summary has, which a reader of the JSON should see too.
        code: The exit code, unless Ctrl-C comes while it is saved.
    """
    with interrupt_deferred() as signals:
        saved = save() if save else None
    if as_json:
        say_json(study.to_dict())
        for line in notes:
            note(f"note: {line}")
        if saved:
            note(saved)
    else:
        say(study)
        if saved:
            say(saved)
    raise typer.Exit(INTERRUPTED if signals else code)


def exit_code(result: Result) -> int:
    """130 if interrupted, 3 if proven infeasible, 4 if a limit came before any solution, else 0."""
    if result.stop_reason == "interrupted":
        return INTERRUPTED
    if result.status == "infeasible":
        return 3
    only_a_bound_was_wanted = result.options.get("relax") and result.stop_reason == "finished"
    return 4 if result.status == "unknown" and not only_a_bound_was_wanted else 0


def summary(result: Result, folder: Path) -> str:
    """The status, the cost by part, the bound, the gap, the bottlenecks, and where the files went."""
    stop = f" ({_STOPS[result.stop_reason]})" if result.stop_reason in _STOPS else ""
    lines = [f"{result.instance}: {result.status}{stop}, by {result.method} in {result.seconds:.2f} s"]
    if figures := aligned(_figures(result)):
        lines.append(figures)
    lines += [*result.explanation, *_remarks(result), *_bottlenecks(result)]
    saved = "the result, with no solution," if result.solution is None else "the solution"
    return "\n".join([*lines, f"Saved {saved} in {folder}"])


def _figures(result: Result) -> Iterator[tuple[str, str]]:
    if result.costs is not None:
        yield "cost", number(result.objective)
        for part, cost in vars(result.costs).items():
            yield f"  {part}", number(cost)
    if result.bound is not None:
        yield "bound", number(result.bound)
    if result.gap is not None:
        yield "gap", percent(result.gap)
    if result.floor is not None:
        yield "floor", number(result.floor)
    if result.gap_above_floor is not None:
        yield "gap above floor", percent(result.gap_above_floor)
    if result.unfinished_mb:
        yield "unfinished MB", number(result.unfinished_mb)


def _remarks(result: Result) -> Iterator[str]:
    """Sentences that say what the figures mean, and what to do if there are none."""
    if result.gap is not None:
        yield "The gap is cost minus bound, as a share of the cost."
    if result.floor is not None:
        yield "The floor is the part of the cost that no solution can avoid."
    if result.gap_above_floor is not None:
        yield "The gap above floor is cost minus bound, as a share of cost minus floor."
    if "placement_bound" in result.details:
        yield "This is the cheapest routing for these placements. Other placements may cost less."
    if result.status == "unknown" and result.stop_reason.endswith("_limit"):
        option = "--time-limit" if result.stop_reason == "time_limit" else "--iterations"
        yield f"No solution was found, and none was ruled out. Try a larger {option}."


def _bottlenecks(result: Result) -> Iterator[str]:
    for resource, unit in (("bandwidth", "MB/s"), ("disk", "MB")):
        ranked = result.details.get("bottlenecks", {}).get(resource, [])[:_BOTTLENECKS_SHOWN]
        if savings := [f"{number(row['saving_per_unit'])} on {row['server']}" for row in ranked]:
            yield f"Estimated saving for each extra {unit} of {resource}: {', '.join(savings)}"
