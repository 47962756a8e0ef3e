"""What a report is made of, and its HTML."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from pprdr import __version__
from pprdr.formats.checksums import SIGNATURE, SIGNATURE_WITH_CHECKSUM
from pprdr.report.style import Chart, house_style, inline_svg, printable

_LONGEST_TEXT = 1200
"""Longer text loses its middle. This leaves room for a replay's verdict with its likely causes."""
_MAX_ROWS = 300


class Tile(NamedTuple):
    """One figure of the answer."""

    name: str
    value: str
    remark: str


@dataclass(frozen=True)
class Plot:
    """A chart, drawn only when it is wanted. `name` is unique in its page, and safe as a file name."""

    name: str
    caption: str
    painter: Callable[[], Chart]
    wide: bool = True

    def draw(self) -> Chart:
        """A new figure each time."""
        with house_style():
            return self.painter()


class PageTable(NamedTuple):
    """Rows of which the first is the header. The first `text_columns` are flush left.

    The title says what the table shows, and stands above it. The note stands below.
    """

    title: str
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    note: str = ""


class Section(NamedTuple):
    """A heading and what stands below it. A folded section opens on a click."""

    heading: str
    plots: Sequence[Plot] = ()
    tables: Sequence[PageTable] = ()
    text: str = ""
    folded: bool = False


@dataclass
class Page:
    """A whole report. `failed` says that a solution in it did not pass the check."""

    title: str
    subtitle: str
    answer: str
    tiles: list[Tile]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    failed: bool = False

    @property
    def plots(self) -> dict[str, Plot]:
        """Every chart by name."""
        return {plot.name: plot for section in self.sections for plot in section.plots}


def html(page: Page, on_chart: Callable[[str, Chart], None]) -> str:
    """The page as one document. `on_chart` gets each chart as it is drawn, so that none is drawn twice."""

    def svg(plot: Plot) -> Markup:
        chart = plot.draw()
        element = inline_svg(chart, f"chart{list(page.plots).index(plot.name)}")
        on_chart(plot.name, chart)
        return Markup(element)

    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value, _LONGEST_TEXT),
    )
    template = environment.from_string(files("pprdr.report").joinpath("page.html").read_text("utf-8"))
    return template.render(
        page=page,
        svg=svg,
        signature=f"{SIGNATURE} {__version__}",
        checksum=SIGNATURE_WITH_CHECKSUM,
        max_rows=_MAX_ROWS,
    )
