"""The report on the runs of a pipeline, given as the table of its dataset."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from pprdr.generator.parameters import CONTROLS
from pprdr.model.features import FEATURES
from pprdr.model.result import OPTIMAL_GAP, gap_above_floor, relative_gap
from pprdr.model.wording import brief, counted, counts, percent
from pprdr.report import style
from pprdr.report.hardness import SIZES, hardness_section
from pprdr.report.instance_page import cost_split
from pprdr.report.method_charts import gap_axis
from pprdr.report.page import Page, PageTable, Plot, Section, Tile
from pprdr.report.style import INK, PART_COLOURS, WIDE, Chart, label, printable

_MAX_GROUPS = 30
_MAX_METHODS = 16
_MAX_FAILURES = 10


def dataset_page(
    name: str, runs: pl.DataFrame, instances: pl.DataFrame, features: Sequence[str] = ()
) -> Page:
    """How the methods did across the instances, and which instances are hard by two of their `features`.

    Beside a dataset's own columns, `runs` has the `peak_load` and `disk_ratio` that were asked for, or null.
    """
    runs = compared(runs)
    sizes = {"runs": len(runs), "instances": runs["instance"].n_unique(), "methods": runs["label"].n_unique()}
    page = Page(f"Results in the dataset {name}", counts(sizes), *_answer(runs))
    failures = runs.filter(status="failed")
    page.warnings = [
        f"{run['variant']} failed on {run['instance']}: {(run['error'] or '').strip().rpartition(chr(10))[2]}"
        for run in failures.head(_MAX_FAILURES).to_dicts()
    ]
    if not runs.filter(pl.col("objective").is_not_null(), pl.col("best_bound").is_null()).is_empty():
        page.notes.append(
            "Some runs have no gap, since no run on their instance has a bound that holds for them. "
            "A simulation is held only against a bound for optional completion."
        )
    caption = "A dot is a run. Its gap is measured to the best bound that any run proved for its instance."
    if runs["group"].n_unique() > _MAX_GROUPS or sizes["methods"] > _MAX_METHODS:
        caption += f" At most the {_MAX_GROUPS} largest groups and {_MAX_METHODS} methods are drawn."
    plots = [] if runs.is_empty() else [Plot("runs", caption, partial(overview, runs))]
    if (hardness := hardness_section(runs, instances, features)) is not None:
        page.sections.append(hardness)
    page.sections += [
        Section("Methods across the instances", plots, [_summary(runs)]),
        Section("Every run", tables=[_runs(runs)], folded=True),
        Section("Every instance", tables=[_instances(instances)], folded=True),
    ]
    return page


def compared(runs: pl.DataFrame) -> pl.DataFrame:
    """Add each run's `group` and `label`, and its gaps to the best bounds on its instance.

    Those are `best_gap` to any bound and `verified_gap` to a certificate's, and the same two above the floor.
    `Review.bound` says which bounds hold for which run.
    """
    optional = pl.col("completion") == "optional"

    def best(bound: pl.Expr) -> pl.Expr:
        if_optional = bound.filter(optional).max().over("instance")
        return pl.when(optional).then(if_optional).otherwise(bound.max().over("instance"))

    marked = optional & ~optional.all()
    controls = (pl.format(f"{FEATURES[name].words} {{}}", name).str.strip_suffix(".0") for name in CONTROLS)
    size_and_class = pl.coalesce(pl.concat_str("servers", "class"), "instance")
    runs = runs.with_columns(
        best_bound=best(pl.max_horizontal("bound", "verified_bound")),
        best_verified_bound=best(pl.col("verified_bound")),
        size_and_class=size_and_class,
        group=pl.concat_str(size_and_class, *controls, separator=", ", ignore_nulls=True),
        label=pl.when(marked).then(pl.col("variant") + " (completion optional)").otherwise("variant"),
    )
    for gap, bound in (("best_gap", "best_bound"), ("verified_gap", "best_verified_bound")):
        whole = map(relative_gap, runs["objective"], runs[bound])
        above = map(gap_above_floor, runs["objective"], runs[bound], runs["floor"])
        runs = runs.with_columns(
            pl.Series(gap, list(whole), pl.Float64), pl.Series(f"{gap}_above_floor", list(above), pl.Float64)
        )
    return runs.sort("servers", "size_and_class", *CONTROLS, "instance", "label", "seed")


def overview(runs: pl.DataFrame) -> Chart:
    """Cost, gap and time of every run, in a row for each class and size."""
    groups = runs["group"].unique(maintain_order=True).tail(_MAX_GROUPS).to_list()
    labels = runs["label"].unique().sort().head(_MAX_METHODS).to_list()
    runs = runs.filter(pl.col("group").is_in(groups), pl.col("status") != "failed")
    row_inches = min(0.14 + 0.08 * len(labels), 9 / len(groups))
    chart = style.new_chart("Cost, gap and time of each run", WIDE, 1.7 + row_inches * len(groups))
    panels = dict(zip(("objective", "best_gap", "seconds"), chart.subplots(1, 3, sharey=True), strict=True))
    looks = style.policy_styles(labels)
    key = []
    for number, name in enumerate(labels):
        own = runs.filter(label=name)
        rows = np.array([groups.index(group) for group in own["group"]]) + 0.7 * (
            (number + 0.5) / len(labels) - 0.5
        )
        look = looks[name] | {"markersize": 5, "alpha": 0.8, "markeredgewidth": 0}
        for column, axes in panels.items():
            (dots,) = axes.plot(
                own[column].to_numpy(), rows, linestyle="", rasterized=len(runs) > 500, **look
            )
        key.append((label(name, 60), dots))
    for (column, axes), title in zip(
        panels.items(), ("cost", "proven gap, as a share of the cost", "seconds"), strict=True
    ):
        values = runs[column].drop_nulls().to_numpy()
        if column == "best_gap":
            gap_axis(axes, "x")
        elif len(values):
            axes.locator_params(axis="x", nbins=5)
            style.logarithmic(axes, "x", values.min(), values.max())
            style.amounts(axes.xaxis)
        for row in range(0, len(groups), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f4f6f8", linewidth=0, zorder=0)
        axes.set(title=title, ylim=(len(groups) - 0.5, -0.5))
        axes.tick_params(left=False)
        axes.grid(axis="x")
    panels["objective"].set_yticks(range(len(groups)), [label(group, 40) for group in groups], color=INK)
    style.legend_below(chart, dict(key))
    return chart


def _answer(runs: pl.DataFrame) -> tuple[str, list[Tile]]:
    solved = runs.drop_nulls("objective")
    status = runs["status"]
    optimal = int((solved["best_gap"] <= OPTIMAL_GAP).sum())
    answer = (
        f"{len(solved):,} of {counts({'runs': len(runs)})} found a solution, {optimal:,} of them optimal."
    )
    for kind, words in (("infeasible", "proved that there is none"), ("failed", "failed")):
        if count := (status == kind).sum():
            answer += f" {count:,} {words}."
    if verified := solved["verified_gap"].count():
        answer += f" Certificates verify the gap of {verified:,} of the {counted(len(solved), 'solution')}."
    return answer, [] if solved.is_empty() else list(_tiles(solved))


def _tiles(solved: pl.DataFrame) -> Iterator[Tile]:
    """Each instance is judged by its best run, and one that had to complete its requests comes first."""
    ranked = solved.sort(pl.col("completion") == "optional", "objective", "seconds")
    best = ranked.unique("instance", keep="first", maintain_order=True)
    parts = {part: float(best[f"{part}_cost"].sum()) for part in PART_COLOURS}
    yield Tile(
        "Mean cost of the best runs", brief(float(best["objective"].sum()) / len(best)), cost_split(parts)
    )
    yield _largest(best, "best_gap", "Largest proven gap", "of the cost", "bound")
    if best["best_gap_above_floor"].count():
        whole = "of the cost above the floor"
        yield _largest(best, "best_gap_above_floor", "Largest gap above the floor", whole, "such gap")
    yield _largest(best, "verified_gap", "Largest verified gap", "of the cost", "certificate")
    if solved["variant"].n_unique() > 1:
        yield _most_often_cheapest(solved, best)


def _largest(best: pl.DataFrame, gap: str, name: str, whole: str, proof: str) -> Tile:
    """The tile for the largest of a column of gaps, which only the runs with a `proof` have."""
    if (known := best.drop_nulls(gap)).is_empty():
        return Tile(name, "unknown", f"no instance's best run has a {proof} that holds for it")
    worst = known.sort(gap).row(-1, named=True)
    remark = f"{whole}, for the best run on {worst['instance']}"
    if len(known) < len(best):
        remark += f"; {len(best) - len(known):,} of {len(best):,} instances have no {proof}"
    return Tile(name, percent(worst[gap]), remark)


def _most_often_cheapest(solved: pl.DataFrame, best: pl.DataFrame) -> Tile:
    cheapest = solved.join(
        best.select("instance", "completion", least="objective"), on=["instance", "completion"]
    )
    wins = (
        cheapest.filter(pl.col("objective") <= pl.col("least") * (1 + OPTIMAL_GAP))
        .group_by("variant")
        .agg(pl.col("instance").n_unique(), pl.col("seconds").mean())
        .sort("instance", "seconds", "variant", descending=[True, False, False])
    )
    method, count, _ = wins.row(0)
    remark = f"on {count:,} of {counts({'instances': len(best)})}; a tie goes to the faster"
    return Tile("Most often cheapest", printable(method, 40), remark)


def _summary(runs: pl.DataFrame) -> PageTable:
    gap = pl.col("best_gap")
    groups = runs.group_by("group", "label", maintain_order=True).agg(
        runs=pl.len(),
        solved=pl.col("objective").count(),
        optimal=(gap <= OPTIMAL_GAP).sum(),
        cost=pl.col("objective").mean(),
        seconds=pl.col("seconds").filter(pl.col("status") != "failed").mean(),
        unfinished=pl.col("unfinished_mb").mean(),
        mean_gap=gap.mean(),
        max_gap=gap.max(),
        above_floor=pl.col("best_gap_above_floor").mean(),
        verified_gap=pl.col("verified_gap").mean(),
        verified=pl.col("verified_gap").count(),
    )
    amounts = {
        "runs": "Runs",
        "solved": "Solved",
        "optimal": "Optimal",
        "cost": "Mean cost",
        "seconds": "Mean seconds",
    }
    gaps = {"mean_gap": "Mean gap", "max_gap": "Max gap", "above_floor": "Mean gap above floor"}
    if groups["unfinished"].sum():
        amounts["unfinished"] = "Unfinished MB"
    if groups["verified"].sum():
        gaps["verified_gap"] = "Mean verified gap"
    rows = [["Instances", "Method", *amounts.values(), *gaps.values()]]
    for row in groups.iter_rows(named=True):
        cells = [*(brief(row[name]) for name in amounts), *(percent(row[name]) for name in gaps)]
        if 0 < row["verified"] < row["solved"]:
            cells[-1] += f" ({row['verified']:,} of {row['solved']:,})"
        rows.append([row["group"], row["label"], *cells])
    note = (
        "A gap is cost minus bound, as a share of the cost. It is measured to the best bound of any run on "
        "the instance, so it can be below a run's own. A verified gap rests on a stored certificate, which "
        "was checked for this page. The other gaps take the solver's word for the bound."
    )
    return PageTable("Results by instances and method", rows, 2, note)


def _runs(runs: pl.DataFrame) -> PageTable:
    rows = [["Instance", "Method", "Status", "Seed", "Cost", "Floor", "Bound", "Verified bound"]]
    rows[0] += ["Gap", "Verified gap", "Seconds", "Peak MB"]
    for run in runs.iter_rows(named=True):
        costs = [brief(run[column]) for column in ("objective", "floor", "bound", "verified_bound")]
        gaps = [percent(run["gap"]), percent(relative_gap(run["objective"], run["verified_bound"]))]
        used = [brief(run["seconds"]), brief(run["peak_memory_mb"])]
        rows.append([run["instance"], run["label"], run["status"], str(run["seed"]), *costs, *gaps, *used])
    note = "Bounds and gaps are each run's own. Costs and verified bounds were recomputed for this page."
    return PageTable("Cost, bounds and time of each run", rows, 3, note)


def _instances(instances: pl.DataFrame) -> PageTable:
    rows = [
        ["Instance", *map(str.title, SIZES), *(feature.words.capitalize() for feature in FEATURES.values())]
    ]
    for name, *figures in instances.select("instance", *SIZES, *FEATURES).iter_rows():
        rows.append([name, *map(brief, figures)])
    return PageTable("Size and features of each instance", rows)
