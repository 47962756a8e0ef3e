"""What all charts share: their look, users' text shown as text, and saving. Nothing here touches pyplot."""

import io
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, to_hex, to_rgb
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pprdr.formats.checksums import SIGNATURE_WITH_CHECKSUM
from pprdr.model.instance import Instance
from pprdr.model.wording import escaped

INK, MUTED, ALERT = "#1f2933", "#616e7c", "#c81e1e"
ACCENT = "#0b6fb8"
PART_COLOURS = {"delivery": "#35618f", "backlog": "#e2825a", "copy": "#7cbfa9", "hold": "#b9a7d6"}
BLUES, GREENS, HEAT = (
    LinearSegmentedColormap.from_list(name, colours)
    for name, colours in {
        "replicas": ["#dcebf7", "#8fc3e6", "#3388c7", "#124a80"],
        "disk": ["#f3f9f4", "#d3ecdd", "#a3d8bf", "#63b89f", "#1b7f72"],
        "bandwidth": ["#fff8e6", "#fee5ad", "#fbbf77", "#f08a4b", "#c93a32"],
    }.items()
)
WIDE, HALF = 11.0, 5.5
"""Widths in inches."""

_POLICY_STYLES = {
    # Eviction policies.
    "lru": ("#0b6fb8", "o"),
    "fifo": ("#e69f00", "s"),
    "lfu": ("#009e73", "^"),
    "gdsf": ("#d55e00", "D"),
    "s3fifo": ("#8e5bb5", "v"),
    "sieve": ("#56b4e9", "<"),
    "second-hit": ("#cc79a7", ">"),
    "clock": ("#8c564b", "p"),
    # Real servers, and caches that follow a plan.
    "nginx": ("#6cbf2e", "h"),
    "varnish": ("#14b8b8", "d"),
    "squid": ("#8f8a00", "H"),
    "trafficserver": ("#e83fd0", "8"),
    "planned": ("#a80f4c", "X"),
    "cooperative": ("#d9b38c", "*"),
    # The period model's own methods. None shares a chart with a name of the group above.
    "lagrange": ("#a80f4c", "o"),
    "fd": ("#8f8a00", "H"),
    "sea": ("#14b8b8", "d"),
    "route": ("#e83fd0", "X"),
    "predictive": ("#6cbf2e", "h"),
    "origin": ("#6b7280", "s"),
}
"""The colour and the marker of each method and policy, on every page.

The first seven colours are after Okabe and Ito, so that colour-blind readers can tell them apart.
"""
_SPARE_COLOURS = ("#2b2d7c", "#f4846b", "#1d5c3a", "#b79ae8", "#c9a66b", "#5c7f99", "#e3cf1c", "#5a2a55")
_WITH_PINS = "pins+"
_SCALES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))
_LOOK = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#b6bfc9",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titlecolor": MUTED,
    "axes.titlelocation": "left",
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "pprdr",
    **{f"{axis}tick.color": "#b6bfc9" for axis in "xy"},
    **{f"{axis}tick.labelcolor": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


class Chart(Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png", dpi=110)


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same whatever the user's Matplotlib settings are, and leave those as they were."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        # SVG keeps text as text, so the viewer supplies the glyphs that the bundled font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        yield


def new_chart(title: str, width: float, height: float) -> Chart:
    """An empty figure. Users' text in the title must have been through `label`."""
    chart = Chart(figsize=(width, height), layout="constrained")
    chart.suptitle(title, x=0.06 / width, ha="left", fontsize=11, fontweight="bold")
    return chart


def printable(text: object, limit: int) -> str:
    """Control characters spelled out, and the middle cut from what is too long, as URLs differ at the end."""
    shown = escaped(text)
    head = limit // 3
    return shown if len(shown) <= limit else f"{shown[:head]}…{shown[head + 1 - limit :]}"


def label(text: object, limit: int = 24) -> str:
    """Users' text for a chart. Matplotlib would read what is between two dollar signs as a formula."""
    return printable(text, limit).replace("$", r"\$")


def policy_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The `color` and `marker` of each method or policy in one chart, as Matplotlib's keywords.

    A name's first word decides, so `fd solver=highs` looks like `fd`. `pins+lru` is a darker `lru`.
    An unknown word picks a spare colour by its hash. A name whose colour is taken gets the next free one.
    """
    styles: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(names):
        colour, marker = _own_style(name.partition(" ")[0])
        taken = {style["color"] for style in styles.values()}
        if colour in taken:
            colour = next((spare for spare in _SPARE_COLOURS if spare not in taken), colour)
            marker = "os^Dv<>"[len(styles) % 7]
        styles[name] = {"color": colour, "marker": marker}
    return styles


def _own_style(name: str) -> tuple[str, str]:
    if name.startswith(_WITH_PINS):
        red, green, blue = to_rgb(_own_style(name.removeprefix(_WITH_PINS))[0])
        return to_hex((0.55 * red, 0.55 * green, 0.55 * blue)), "P"
    if name in _POLICY_STYLES:
        return _POLICY_STYLES[name]
    return _SPARE_COLOURS[zlib.crc32(name.encode(errors="replace")) % len(_SPARE_COLOURS)], "o"


def say_instead(axes: Axes, message: str) -> None:
    """Explain an empty plot."""
    axes.text(0.5, 0.55, message, transform=axes.transAxes, ha="center", va="center", color=MUTED)


def legend_below(chart: Chart, handles: dict[str, Any]) -> None:
    """A legend in as many columns as its longest entry allows."""
    if handles:
        column_inches = 0.55 + 0.072 * max(map(len, handles))
        columns = max(1, int(chart.get_figwidth() / column_inches))
        chart.legend(handles.values(), handles, loc="outside lower left", ncols=columns, handlelength=1.5)


def amounts(axis: Axis) -> None:
    """Ticks such as 250k and 1.5M."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    axis.set_minor_locator(NullLocator())


def percentages(axis: Axis) -> None:
    """Ticks for fractions."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{Decimal(f'{100 * value:.4g}'):f}%"))
    axis.set_minor_locator(NullLocator())


def logarithmic(axes: Axes, which: str, low: float, high: float) -> None:
    """Use a log scale on `x` or `y` if the positive values from `low` to `high` would else be squashed."""
    if low > 0 and high > 20 * low:
        axes.set(**{f"{which}scale": "log"})
        steps = (1.0, 3.0) if high < 1000 * low else (1.0,)
        getattr(axes, f"{which}axis").set_major_locator(LogLocator(subs=steps))


def fit_shares(axes: Axes, which: str) -> None:
    """Fit the `x` or `y` axis to the fractions that were plotted, and show them as percentages."""
    low, high = getattr(axes.dataLim, f"interval{which}")
    if not low <= high:
        low, high = 0.0, 1.0
    margin = 0.06 * (high - low) or 0.01
    axes.set(**{f"{which}lim": (low - margin, high + margin)})
    axis = getattr(axes, f"{which}axis")
    ticks = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low - margin, high + margin)
    # The margin is for the markers. It gets no tick below 0% or above 100% unless the data go there.
    lowest = max(low - margin, 0.0) if low >= 0 else low - margin
    highest = min(high + margin, 1.0) if high <= 1 else high + margin
    axis.set_ticks([round(tick, 12) for tick in ticks if lowest <= round(tick, 12) <= highest])
    percentages(axis)


def start_of(instance: Instance) -> str | None:
    """When period 0 begins, in ISO 8601, if the instance was imported from logs that have dates."""
    record = instance.provenance.get("import")
    start = record.get("start") if isinstance(record, dict) else None
    return start if isinstance(start, str) else None


def moment(start: str | None, seconds: float) -> str | None:
    """The time so many seconds after `start`, in UTC: '6 Jan 2025 14:00', or at midnight '6 Jan 2025'."""
    if (time := _after(start, seconds)) is None:
        return None
    return f"{time.day} {time:%b %Y %H:%M}".removesuffix(" 00:00")


def time_axis(axes: Axes, start: str | None) -> None:
    """Label an x axis whose values are seconds after `start`. Call it after plotting.

    It shows dates, or without a start the time that has passed.
    """
    if _date_ticks(axes, start, 1.0, 0.0):
        return
    low, high = axes.get_xlim()
    unit, seconds = time_unit(high)
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low / seconds, high / seconds)
    shown = [tick for tick in ticks if max(low, 0) <= tick * seconds <= high]
    axes.set_xticks([tick * seconds for tick in shown], map(short, shown))
    axes.set_xlabel(f"{unit} from the start")


def period_axis(axes: Axes, instance: Instance) -> None:
    """Label an x axis on which period p reaches from p − 0.5 to p + 0.5, with dates if there are any."""
    axes.set_xlim(-0.5, instance.periods - 0.5)
    if not _date_ticks(axes, start_of(instance), instance.period_seconds, -0.5):
        axes.set_xlabel("period")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _date_ticks(axes: Axes, start: str | None, unit_seconds: float, x_of_start: float) -> bool:
    """Put dates on the x axis, and return whether it has any. One unit of x lasts `unit_seconds`."""
    begin = _after(start, 0.0)
    first, last = (_after(start, (x - x_of_start) * unit_seconds) for x in axes.get_xlim())
    if begin is None or first is None or last is None or last - first < timedelta(seconds=5):
        return False
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AutoDateLocator was unable")
        ticks = AutoDateLocator(UTC, minticks=3, maxticks=max(6, int(1.3 * inches))).tick_values(first, last)
    times = [time for time in num2date(ticks, UTC) if first <= time <= last]
    places = [x_of_start + (time - begin).total_seconds() / unit_seconds for time in times]
    axes.set_xticks(places, [_tick_text(time, last - first) for time in times])
    axes.set_xlabel(f"time (UTC), from {moment(start, 0.0)}")
    return True


def _tick_text(time: datetime, span: timedelta) -> str:
    if span > timedelta(days=300):
        return f"{time:%b %Y}"
    if span < timedelta(minutes=10):
        return f"{time:%H:%M:%S}"
    return f"{time:%H:%M}" if time.hour or time.minute else f"{time.day} {time:%b}"


def _after(start: str | None, seconds: float) -> datetime | None:
    """None if `start` is no date, which a user's own provenance may have, or if the calendar ends."""
    if start is None:
        return None
    try:
        time = datetime.fromisoformat(start)
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def time_unit(seconds: float) -> tuple[str, int]:
    """The unit in which to show times up to this one, and its seconds."""
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))


def encoded(chart: Figure, format: str, dpi: int = 200) -> bytes:
    """A signed SVG or PNG file, the same bytes for the same chart."""
    stream = io.BytesIO()
    dated = {"Date": None} if format == "svg" else {}
    with house_style():
        chart.savefig(
            stream, format=format, dpi=dpi, metadata={"Description": SIGNATURE_WITH_CHECKSUM, **dated}
        )
    return stream.getvalue()


def inline_svg(chart: Figure, prefix: str) -> str:
    """An <svg> element that names no URL, with ids that no other chart of the page has.

    Only tags are rewritten. Matplotlib has escaped every `<` in the text between them.
    """
    document = encoded(chart, "svg", dpi=120).decode()
    element = re.sub(r"<metadata>.*?</metadata>", "", document[document.index("<svg") :], flags=re.DOTALL)

    def localised(tag: re.Match[str]) -> str:
        bare = re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag[0])
        return re.sub(r' id="|href="#|url\(#', rf"\g<0>{prefix}-", bare)

    return re.sub(r"<[^>]*>", localised, element)


def short(value: float) -> str:
    """A round number with no trailing zeros: 250k, 1.5M."""
    for scale, suffix in _SCALES:
        if scale <= abs(value) < 1e15:
            return f"{value / scale:.6g}{suffix}"
    return f"{value:.6g}"
