"""Reports and charts, from objects or from what was saved."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pprdr.formats.atomic import atomic_file, guard_file, write_text
from pprdr.formats.tables import Reading
from pprdr.model.errors import OptionError, choose, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pprdr.tasks.report_pages import Solutions, Source

_CHART_FORMATS = ("svg", "png")


@dataclass(frozen=True)
class Report:
    """A description of the report that `write_report` wrote.

    Attributes:
        path: The path of the HTML file.
        answer: The sentences with which the page opens.
        warnings: The page's warnings, such as that a result claims a wrong cost or that a run failed.
        passed: Whether every solution in the report passed the checker.
        charts: The paths of the charts' own files. It is empty unless `charts` was given.

    Example:
        >>> pprdr.write_report(pprdr.generate("A", servers=3), out="instance.html").path.name
        'instance.html'
    """

    path: Path
    answer: str
    warnings: tuple[str, ...]
    passed: bool
    charts: tuple[Path, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return these attributes as JSON values."""
        files = {"path": str(self.path), "charts": list(map(str, self.charts))}
        return vars(self) | files | {"warnings": list(self.warnings)}


def write_report(
    source: Source,
    solutions: Solutions = (),
    out: str | Path = "report.html",
    *,
    charts: str | Path | None = None,
    chart_format: str = "svg",
    instance: str | None = None,
    features: str | Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Report:
    """Write a report as one HTML file, which opens with no network connection.

    Every solution and certificate in the report is checked again first.

    Args:
        source: The subject of the report: an instance, a dataset, a sweep, a replay or a plan. Give the
            object or its path.
        solutions: The solutions to show, if the source is an instance. Each is a `Result`, a `Solution` or a
            solution's folder. Give one, a list, a dict with labels as its keys, or a `Comparison`.
        out: The HTML file to write.
        charts: A folder in which to save each chart as a file of its own.
        chart_format: The file format of those charts: `svg` or `png`.
        instance: For a dataset, the name of the instance to show in detail. By default, its largest solved
            one.
        features: For a dataset, the two features that are the axes of the chart `hardness`, such as
            `("peak_load", "servers")`.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The paths that were written, the page's opening sentences and its warnings.

    Raises:
        InputError: An input cannot be read, a dataset or a sweep fails its checks, or `out` is a file that
            pprdr did not write.
        OptionError: An argument has an invalid value.

    Example:
        >>> pprdr.write_report(pprdr.generate("A", servers=3), out="small.html").passed
        True
    """
    from pprdr.report.page import html
    from pprdr.report.style import encoded
    from pprdr.tasks.report_pages import page_of

    choose("chart format", chart_format, _CHART_FORMATS)
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"a report is one HTML file, such as report.html, and not {str(out)!r}")
    guard_file(out)
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    page = page_of(source, solutions, instance, reading, features)
    files = {} if charts is None else {name: Path(charts, f"{name}.{chart_format}") for name in page.plots}
    for file in files.values():
        guard_file(file)

    def save(name: str, figure: Figure) -> None:
        if name in files:
            with atomic_file(files[name]) as draft:
                draft.write_bytes(encoded(figure, chart_format))

    write_text(out, html(page, save))
    return Report(Path(out), page.answer, tuple(page.warnings), not page.failed, tuple(files.values()))


def chart(
    name: str,
    source: Source,
    solutions: Solutions = (),
    *,
    instance: str | None = None,
    features: str | Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Figure:
    """Draw one chart of a report. The page docs/reports.md describes each chart.

    Args:
        name: The chart's name. For an instance, `network`, `replicas`, `disk` and `bandwidth` show the best
            of the solutions. `backlog`, `delay`, `convergence` and `methods` compare all of them. A dataset
            also has `runs` and `hardness`, and a sweep has `capacity`. A replay has `causes`, `misses`,
            `sites` and `timeline`. A plan has `backtest`.
        source: The subject of the chart: an instance, a dataset, a sweep, a replay or a plan. Give the object
            or its path.
        solutions: The solutions to show, if the source is an instance, in any form that `write_report` takes.
        instance: For a dataset, the name of the instance to show. By default, its largest solved one.
        features: For a dataset, the two features that are the axes of the chart `hardness`, such as
            `("peak_load", "servers")`.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        A Matplotlib figure. A notebook shows it, and its method `savefig` saves it.

    Raises:
        OptionError: There is no such chart for this input.
        InputError: An input cannot be read, or a dataset or a sweep fails its checks.

    Example:
        >>> pprdr.chart("network", pprdr.generate("A", servers=3)).savefig("network.png")
    """
    from pprdr.tasks.report_pages import page_of

    if not isinstance(name, str):
        raise OptionError("give the chart's name first, as in chart('network', instance, result)")
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    page = page_of(source, solutions, instance, reading, features)
    if name not in page.plots:
        raise OptionError(f"there is no chart {name!r} for this input. {suggest(name, page.plots)}")
    for warning in page.warnings:
        logging.getLogger("pprdr").warning("%s", warning)
    return page.plots[name].draw()
