"""Update the table of best known costs and bounds from datasets, which are verified first.

    pprdr run paper --out datasets/paper
    python benchmarks/best_known.py datasets/paper

A value in the table is only ever replaced by a better one. Only instances of a standard class get a row.
"""

import argparse
import sys
from pathlib import Path

import polars as pl

from pprdr.formats.atomic import write_text
from pprdr.model.errors import PprdrError, SolverError
from pprdr.model.result import CONTRADICTION, OPTIMAL_GAP
from pprdr.pipeline.verify import verify_dataset

TABLE = Path(__file__).parents[1] / "instances" / "best_known.csv"
_INSTANCE = ("instance", "class", "servers", "seed", "fingerprint")


def values_in(folder: Path) -> pl.DataFrame:
    """A row for each run of a standard instance, under the instance's own completion."""
    dataset = verify_dataset(folder)
    # A loaded instance may have been edited since it was generated.
    names = dataset.instances.filter(pl.col("source").str.contains(r"^pprdr \S+ gen "))["instance"]
    standard = [name for name in names if dataset.instance(name).provenance.get("standard")]
    instances = dataset.instances.filter(pl.col("instance").is_in(standard))
    runs = dataset.runs.select("fingerprint", "completion", best_cost="objective", best_bound="bound")
    return instances.join(runs, on=["fingerprint", "completion"]).select(
        *_INSTANCE, "best_cost", "best_bound"
    )


def best_of(values: pl.DataFrame) -> pl.DataFrame:
    """The least cost and the greatest bound of each instance."""
    cost, bound = pl.col("best_cost"), pl.col("best_bound")
    best = values.group_by(_INSTANCE).agg(cost.min(), bound.max()).sort("servers", "class", "seed")
    for name in best.filter(bound > cost * (1 + CONTRADICTION))["instance"]:
        raise SolverError(f"{name}: a bound contradicts a cost")
    for name in best.filter(pl.col("instance").is_duplicated())["instance"]:
        raise SolverError(f"{name} has two fingerprints, so the generator has changed")
    gap = ((cost - bound) / cost).clip(lower_bound=0)
    columns = (
        "instance",
        "class",
        "servers",
        "seed",
        "best_cost",
        "best_bound",
        "gap",
        "optimal",
        "fingerprint",
    )
    return best.with_columns(gap=gap, optimal=gap <= OPTIMAL_GAP).select(columns)


def update(table: Path, datasets: list[Path]) -> pl.DataFrame:
    """Merge the datasets into the table, which is created if need be."""
    parts = [values_in(folder) for folder in datasets]
    if table.exists():
        parts.append(pl.read_csv(table, schema_overrides=parts[0].schema).select(parts[0].columns))
    best = best_of(pl.concat(parts))
    write_text(table, best.write_csv(), signature="best_cost,best_bound")
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("datasets", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, default=TABLE)
    arguments = parser.parse_args()
    try:
        best = update(arguments.out, arguments.datasets)
    except PprdrError as error:
        sys.exit(f"error: {error}")
    print(f"{len(best)} instances, {best['optimal'].sum()} proven optimal, in {arguments.out}")


if __name__ == "__main__":
    main()
