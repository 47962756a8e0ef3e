"""Find the runs whose bound or proof of infeasibility another run's checked solution refutes."""

import polars as pl

from pprdr.model.result import refutes


def contradictions(runs: pl.DataFrame) -> dict[str, str]:
    """The runs whose bound or proof of infeasibility is refuted, each with the evidence.

    A simulation may leave requests unfinished, so it is held only against claims for optional completion.
    """
    problem = ("fingerprint", "completion")
    cheapest = (
        runs.filter(pl.col("objective").is_not_null())
        .sort("objective", "run")
        .unique(problem, keep="first")
        .select(*problem, cost="objective", finder="method", found_in="run")
    )
    too_high = refutes(pl.col("cost"), pl.col("bound"))
    claims = runs.with_columns(bound=pl.max_horizontal("bound", "verified_bound"))
    refuted = claims.join(cheapest, on=problem).filter((pl.col("status") == "infeasible") | too_high)
    return {
        row["run"]: (
            f"contradiction on {row['instance']}: {row['method']} (run {row['run']}) claims "
            + (
                "that there is no solution"
                if row["status"] == "infeasible"
                else f"a bound of {row['bound']!r}"
            )
            + f", but {row['finder']} (run {row['found_in']}) has a checked solution of cost {row['cost']!r}"
        )
        for row in refuted.sort("instance", "run").iter_rows(named=True)
    }
