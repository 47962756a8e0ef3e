"""Check a saved solution, and compare the outcome with what its `result.json` claims."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pprdr.formats.solutions import DEFINING, open_solution, read_certificate, read_record, read_tables
from pprdr.formats.tables import Reading
from pprdr.model import checker
from pprdr.model.certificate import checked_certificate
from pprdr.model.checker import Verdict
from pprdr.model.columns import SOLUTION_TABLES
from pprdr.model.errors import InputError, Problem, choose
from pprdr.model.instance import Instance, require_instance
from pprdr.model.result import OPTIMAL_GAP, Certificate, Result, refutes, relative_gap
from pprdr.model.settings import COMPLETIONS
from pprdr.model.solution import Solution
from pprdr.model.validation import checked
from pprdr.model.verifier import verified_bound
from pprdr.model.wording import percent

_log = logging.getLogger("pprdr")
_GAP_ROUNDING = 1e-9
"""By how much a gap may change when the cost is summed again from saved tables."""


def check(
    instance: Instance,
    solution: Solution | Result | str | Path,
    *,
    completion: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Verdict:
    """Check a solution against the rules of an instance, and recompute its cost. No solver is run.

    Only the placements and the deliveries decide whether the solution is feasible. If they contradict a claim
    of the result, such as its cost, a warning is logged and listed in the verdict's `warnings`. If the result
    has a certificate, the lower bound that it proves is recomputed too.

    Args:
        instance: The instance that was solved.
        solution: A `Solution` or a `Result`, or the path of a solution's folder or zip file.
        completion: Whether requests must finish: `required` or `optional`. By default the instance's own
            setting applies, but a simulation's result is checked as `optional`.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The cost and its parts, the broken rules and the verified bound.

    Raises:
        InputError: A table cannot be read, or names an id or a period that the instance does not have.
        OptionError: An argument has an invalid value.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> pprdr.check(instance, pprdr.solve(instance)).feasible
        True
    """
    require_instance(instance)
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    if completion is not None:
        choose("completion", completion, COMPLETIONS)
    tables, record = tables_and_record(instance, solution, reading)
    if record.get("fingerprint") not in (None, "", instance.fingerprint):
        _log.warning(
            "the result is for another instance: its fingerprint is %.12s and this one's is %.12s",
            record["fingerprint"],
            instance.fingerprint,
        )
    priced_as = record.get("options", {}).get("completion")
    if completion is None and priced_as == "optional" != instance.completion:
        completion = "optional"
        _log.warning(
            "checked with optional completion, because the result was made with it. "
            "Give --completion required to demand that every request finishes."
        )
    verdict = checker.check(instance, tables, completion=completion)
    certificate = _certificate(instance, solution, reading)
    required = (completion or instance.completion) == "required"
    bound = None if certificate is None else verified_bound(instance, certificate, required=required)
    warnings = (*_false_claims(record, verdict), *_cost_under_bound(verdict, bound))
    for warning in warnings:
        _log.warning("%s", warning)
    return replace(verdict, verified_bound=bound, claimed_bound=record.get("bound"), warnings=warnings)


def tables_and_record(
    instance: Instance, solution: Solution | Result | str | Path, reading: Reading
) -> tuple[Solution, Mapping[str, Any]]:
    """The tables that define a solution in any form, and what its result claims, if it has one."""
    if isinstance(solution, Result):
        if solution.solution is None:
            raise InputError(f"the result holds no solution: the run ended as {solution.status}")
        return solution.solution, solution.to_dict()
    if isinstance(solution, Solution):
        sheets = {name: checked(getattr(solution, name), SOLUTION_TABLES[name]) for name in DEFINING}
        if problems := [problem for sheet in sheets.values() for problem in sheet.problems]:
            raise InputError(problems)
        return Solution(**{name: sheet.frame for name, sheet in sheets.items()}), {}
    with open_solution(solution) as files:
        record = read_record(files) or {}
        try:
            return Solution(**read_tables(files, DEFINING, instance, reading)), record
        except InputError as error:
            if record.get("fingerprint") in (None, "", instance.fingerprint):
                raise
            cause = (
                f"the solution is for another instance, {record.get('instance')!r}: the fingerprints differ"
            )
            raise InputError([Problem(cause, files.place), *error.problems[:5]]) from None


def _certificate(
    instance: Instance, solution: Solution | Result | str | Path, reading: Reading
) -> Certificate | None:
    if not isinstance(solution, Solution | Result):
        with open_solution(solution) as files:
            return read_certificate(files, instance, reading)
    if isinstance(solution, Solution) or (certificate := solution.certificate) is None:
        return None
    return checked_certificate(instance, certificate)


def _false_claims(record: Mapping[str, Any], verdict: Verdict) -> Iterator[str]:
    """What a result says of its cost, bound, status or gap that its own tables contradict."""
    objective = record.get("objective")
    bound = record.get("bound")
    status = record.get("status")
    cost = verdict.objective
    if objective is not None and not math.isclose(objective, cost, rel_tol=1e-6, abs_tol=1e-9):
        yield f"the result claims a cost of {objective:,.10g}, and its tables cost {cost:,.10g}"
    if not verdict.feasible:
        return
    if bound is not None and refutes(cost, bound):
        yield f"the result claims a bound of {bound:,.10g}, above the {cost:,.10g} that its tables cost"
    if status == "infeasible":
        yield "the result claims that there is no solution, and its tables are a feasible solution"
    gap = relative_gap(cost, bound)
    claimed_gap = record.get("gap")
    if gap is None:
        if status == "optimal":
            yield "the result claims to be optimal, and states no bound that would show it"
    elif status == "optimal" and gap > OPTIMAL_GAP + _GAP_ROUNDING:
        yield (
            f"the result claims to be optimal, and its bound of {bound:,.10g} is {percent(gap)} under its "
            "cost. Optimal means a gap of at most 0.0001%"
        )
    elif isinstance(claimed_gap, int | float) and claimed_gap < gap - OPTIMAL_GAP:
        yield (
            f"the result claims a gap of {percent(claimed_gap)}, and its bound of {bound:,.10g} is "
            f"{percent(gap)} under its cost"
        )


def _cost_under_bound(verdict: Verdict, bound: float | None) -> Iterator[str]:
    """A bound holds for solutions that keep the rules exactly, while the checker allows for rounding."""
    if verdict.feasible and bound is not None and refutes(verdict.objective, bound):
        yield (
            f"the verified bound of {bound:,.10g} is above the cost of {verdict.objective:,.10g}, so no gap "
            "is verified. The solution is this cheap only by spending the checker's tolerance on rates or "
            "completion: one that keeps the rules exactly costs at least the bound"
        )
