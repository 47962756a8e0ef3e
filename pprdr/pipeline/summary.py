"""The table of results by class, size and method, and its text in Markdown and LaTeX."""

import json
import re
from collections.abc import Iterable

import polars as pl

from pprdr.generator.parameters import CONTROLS
from pprdr.model.wording import brief, number, percent

_HEADINGS = {
    "class": "Class",
    "servers": "Servers",
    "peak_load": "Peak load",
    "disk_ratio": "Disk ratio",
    "method": "Method",
    "runs": "Runs",
    "solved": "Solved",
    "optimal": "Optimal",
    "infeasible": "Infeasible",
    "failed": "Failed",
    "mean_objective": "Mean cost",
    "mean_gap": "Mean gap",
    "max_gap": "Max gap",
    "mean_gap_above_floor": "Mean gap above floor",
    "verified": "Verified",
    "mean_verified_gap": "Mean verified gap",
    "max_verified_gap": "Max verified gap",
    "mean_seconds": "Mean seconds",
    "mean_unfinished_mb": "Unfinished MB",
}
_SHOWN_IF_SET = (*CONTROLS, "mean_verified_gap", "max_verified_gap")
_SHOWN_IF_ANY = ("infeasible", "failed", "verified", "mean_unfinished_mb")
_TEXT = ("Class", "Method")
_REPEATS = ("method", "seed", "start_checksum")
"""Runs that differ only in these are repeats of one variant."""
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}


def variants(option_texts: Iterable[str]) -> dict[str, str]:
    """A label for each set of options: the method, and the options in which its runs differ."""
    parsed = {text: json.loads(text) for text in option_texts}
    labels = {}
    for method in {options["method"] for options in parsed.values()}:
        own = {text: options for text, options in parsed.items() if options["method"] == method}
        keys = sorted({key for options in own.values() for key in options}.difference(_REPEATS))
        differing = [key for key in keys if len({options.get(key) for options in own.values()}) > 1]
        for text, options in own.items():
            settings = (f"{key}={_setting(options[key])}" for key in differing if key in options)
            labels[text] = " ".join([method, *settings])
    return labels


def with_controls(runs: pl.DataFrame, instances: pl.DataFrame) -> pl.DataFrame:
    """Add the `peak_load` and `disk_ratio` that the pipeline asked the generator for, or else null."""
    asked = {
        name: pl.col("source")
        .str.extract(rf'^pprdr \S+ gen .*"{name}": ([^,}}]+)')
        .cast(pl.Float64, strict=False)
        for name in CONTROLS
    }
    return runs.join(instances.select("instance", **asked), on="instance", how="left", maintain_order="left")


def summarise(runs: pl.DataFrame, instances: pl.DataFrame) -> pl.DataFrame:
    """Group the runs by class, size, method and completion. A mean is over the runs that have that value.

    A verified gap is measured to the bound that the run's certificate proves.
    """
    status = pl.col("status")
    cost = pl.col("objective")
    verified_gap = ((cost - pl.col("verified_bound")).clip(0) / cost).fill_nan(0.0)
    summary = (
        with_controls(runs, instances)
        .group_by("class", "servers", *CONTROLS, "completion", method="variant")
        .agg(
            runs=pl.len(),
            solved=cost.count(),
            optimal=(status == "optimal").sum(),
            infeasible=(status == "infeasible").sum(),
            failed=(status == "failed").sum(),
            mean_objective=cost.mean(),
            mean_gap=pl.col("gap").mean(),
            max_gap=pl.col("gap").max(),
            mean_seconds=pl.col("seconds").filter(status != "failed").mean(),
            mean_unfinished_mb=pl.col("unfinished_mb").mean(),
            mean_gap_above_floor=pl.col("gap_above_floor").mean(),
            verified=verified_gap.count(),
            mean_verified_gap=verified_gap.mean(),
            max_verified_gap=verified_gap.max(),
        )
        .sort("class", "servers", *CONTROLS, pl.col("completion") == "optional", "method", nulls_last=True)
    )
    return summary.select(pl.exclude(CONTROLS), *CONTROLS)


def summary_rows(summary: pl.DataFrame) -> list[list[str]]:
    """The whole summary for people, headings first. A column that says nothing is left out."""
    summary = _with_completion_marked(summary)
    shown = [column for column in _HEADINGS if _says_something(summary[column])]
    rows = ([_cell(column, row[column]) for column in shown] for row in summary.iter_rows(named=True))
    return [[_HEADINGS[column] for column in shown], *rows]


def brief_rows(summary: pl.DataFrame) -> list[list[str]]:
    """The summary in few enough columns for a terminal, headings first. Its figures are means."""
    controls = [name for name in CONTROLS if _says_something(summary[name])]
    gaps = {"mean_gap": "Gap", "mean_gap_above_floor": "Gap above floor"}
    if _says_something(summary["verified"]):
        gaps["mean_verified_gap"] = "Verified gap"
    with_method = summary.n_unique(["method", "completion"]) > 1
    rows = [["Instances", *(_HEADINGS[name] for name in controls), "Solved", "Cost", *gaps.values()]]
    if with_method:
        rows[0].insert(1, "Method")
    for row in _with_completion_marked(summary, "*").iter_rows(named=True):
        cells = [f"{row['servers']}{row['class'] or ' servers'}"]
        if with_method:
            cells.append(row["method"])
        cells += [_cell(name, row[name]) for name in controls]
        cells += [f"{row['solved']}/{row['runs']}", brief(row["mean_objective"])]
        rows.append(cells + [percent(row[column]) for column in gaps])
    return rows


def _with_completion_marked(summary: pl.DataFrame, mark: str = " (completion optional)") -> pl.DataFrame:
    if summary["completion"].n_unique() < 2:
        return summary
    optional = pl.col("completion") == "optional"
    return summary.with_columns(method=pl.when(optional).then(pl.col("method") + mark).otherwise("method"))


def _says_something(column: pl.Series) -> bool:
    if column.name in _SHOWN_IF_SET:
        return column.count() > 0
    return column.name not in _SHOWN_IF_ANY or (column.fill_null(0) >= 0.005).any()


def markdown(summary: pl.DataFrame) -> str:
    """A pipe table."""
    headings, *rows = summary_rows(summary)
    rule = ["---" if heading in _TEXT else "---:" for heading in headings]
    escaped = ([re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", cell) for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, rule, *escaped))


def latex(summary: pl.DataFrame) -> str:
    """A `tabular` that needs no package."""
    rows = summary_rows(summary)
    columns = "".join("l" if heading in _TEXT else "r" for heading in rows[0])
    head, *body = (
        " & ".join("".join(_LATEX.get(sign, sign) for sign in cell) for cell in row) + r" \\" for row in rows
    )
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _setting(value: object) -> str:
    return (
        f"{value:.12g}"
        if isinstance(value, float)
        else value
        if isinstance(value, str)
        else json.dumps(value)
    )


def _cell(column: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if "gap" in column:
        return percent(value)
    if column in CONTROLS:
        return f"{value:.10g}"
    return number(value) if column == "mean_objective" else f"{value:,.2f}"
