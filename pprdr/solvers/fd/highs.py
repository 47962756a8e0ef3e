"""Run HiGHS on a compiled program."""

from typing import Any

import highspy
import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.fd.messages import Done, Job, Outcome
from pprdr.solvers.fd.program import Program
from pprdr.solvers.fd.reporter import Reporter

_OUTCOMES: dict[str, Outcome] = {
    "kOptimal": "solved",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible",  # Every column is bounded.
    "kSolutionLimit": "node_limit",
    "kMemoryLimit": "out_of_memory",
}
_MOST_NODES = 2**31 - 1
_INFINITE_COST = 1e20


def solve_milp(program: Program, job: Job, start: Floats | None, reporter: Reporter) -> Done:
    """Branch and cut, reporting each better solution and bound."""
    highs = _solver(program, job)
    highs.setOptionValue("mip_rel_gap", job.gap)
    highs.setOptionValue("mip_max_nodes", min(job.nodes or _MOST_NODES, _MOST_NODES))
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def report_incumbent(values: Any) -> None:
        reporter.incumbent(np.asarray(values)[reporter.placement_columns])

    def report_bound(event: Any) -> None:
        reporter.bound(event.data_out.mip_dual_bound, event.data_out.mip_node_count)
        event.interrupt(reporter.wants_rescaling)

    highs.cbMipImprovingSolution.subscribe(lambda event: report_incumbent(event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(report_bound)
    highs.run()
    done = _done(highs)
    if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
        report_incumbent(highs.getSolution().col_value)
    if done.outcome in ("solved", "node_limit"):
        reporter.bound(highs.getInfo().mip_dual_bound, done.nodes, last=True)
    return done


def solve_lp(program: Program, job: Job) -> tuple[Done, Floats | None]:
    """The rows' prices at the optimum."""
    highs = _solver(program, job)
    highs.run()
    done = _done(highs)
    return done, -np.array(highs.getSolution().row_dual) if done.outcome == "solved" else None


def _solver(program: Program, job: Job) -> highspy.Highs:
    highspy.Highs.resetGlobalScheduler(True)  # Or it would refuse another job's number of threads.
    highs = loaded(program)
    highs.setOptionValue("threads", job.options.thread_count)
    highs.setOptionValue("random_seed", job.options.seed)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9 if job.strict else 1e-7)
    return highs


def loaded(program: Program, names: tuple[list[str], list[str]] | None = None) -> highspy.Highs:
    """A silent HiGHS that holds the program, with the given names for its columns and rows."""
    model, matrix = highspy.HighsLp(), program.matrix.tocsc()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = program.cost, program.lower, program.upper
    model.row_lower_, model.row_upper_ = np.where(program.equal, program.limit, -np.inf), program.limit
    entries = model.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
    model.integrality_ = [kinds[integer] for integer in program.integer.tolist()]
    if names is not None:
        model.col_names_, model.row_names_ = names
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if program.cost.max() >= _INFINITE_COST or highs.passModel(model) == highspy.HighsStatus.kError:
        raise ValueError("the model's numbers are too large for a MILP solver. Use smaller cost weights.")
    return highs


def _done(highs: highspy.Highs) -> Done:
    status = highs.getModelStatus()
    nodes = max(0, highs.getInfo().mip_node_count)
    return Done(
        _OUTCOMES.get(status.name, "failed"),
        nodes,
        f"it ended as {highs.modelStatusToString(status).lower()}",
    )
