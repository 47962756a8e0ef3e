"""The network as a map, with the load on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from pprdr.model.arrays import Floats, Ints, numbered
from pprdr.model.instance import Instance
from pprdr.model.wording import brief
from pprdr.report.bottleneck import bottlenecks
from pprdr.report.review import CheckedRun
from pprdr.report.style import (
    ACCENT,
    HEAT,
    INK,
    WIDE,
    Chart,
    label,
    new_chart,
    percentages,
)
from pprdr.report.usage import requested_mb

_MAX_FLOWS, _FLOWS_A_SERVER = 250, 3
_MAX_LINKS = 5000
_ALL_NAMED = 60
"""Up to this many servers every name is tried. Above it, only the `_NAMED` busiest."""
_NAMED = 10
_ASPECT = 2.3
_LINK, _RIM = "#ccd3db", "#6b4a3a"


def network(instance: Instance, run: CheckedRun | None) -> Chart:
    """Servers sized by what they send, or without a solution by what their clients ask for."""
    arrays = instance.arrays
    title = "The network and its demand" if run is None else f"The network and its load: {label(run.label)}"
    chart = new_chart(title, WIDE, 2.4 if arrays.servers < 3 else 4.4 if arrays.servers <= 20 else 5.6)
    axes = chart.subplots()
    axes.set(xlim=(-0.05, 1.05), ylim=(-0.07, 1.1))
    axes.set_axis_off()
    places = positions(arrays.delays.at(0))
    load = requested_mb(arrays, arrays.entry, arrays.servers) if run is None else run.usage.sent_in_all
    largest = min(520.0, 2000 / np.sqrt(arrays.servers))
    areas = largest * (0.08 + 0.92 * load / (load.max() or 1.0))
    verb = "is asked for" if run is None else "sends"
    dot = Line2D([], [], marker="o", linestyle="", color="#f6b26b", markeredgecolor=INK, markeredgewidth=0.5)
    key = {f"a server, sized by what it {verb} (up to {brief(load.max())} MB)": dot}
    key |= _links(axes, instance, places)
    order = np.argsort(-load, kind="stable")
    if run is None:
        axes.scatter(
            places[:, 0], places[:, 1], s=areas, color="#f6b26b", edgecolors=INK, linewidths=0.5, zorder=3
        )
    else:
        key |= _flows(axes, run, places)
        _loaded_servers(chart, axes, run, places, areas)
        if found := bottlenecks(run):
            worst = instance.servers["server"].to_list().index(found[0].server)
            areas[worst] = (np.sqrt(areas[worst]) + 8) ** 2
            key["estimated bottleneck"] = _ring(axes, places[worst], areas[worst])
            order = np.r_[worst, order[order != worst]]
    _names(axes, instance, places, areas, order if len(order) <= _ALL_NAMED else order[:_NAMED])
    chart.legend(key.values(), key, loc="outside lower left", ncols=len(key), handlelength=1.5)
    return chart


def positions(delay: Floats) -> Floats:
    """Points in the unit square whose distances follow the delays: classical scaling, then SMACOF."""
    count = len(delay)
    if count < 3:
        return np.c_[np.linspace(0, 1, count + 2)[1:-1], np.full(count, 0.5)]
    # A floor under every distance keeps servers of one site from hiding each other.
    target = (delay + delay.T) / (2 * delay.mean() or 1.0) + 0.15
    np.fill_diagonal(target, 0.0)
    squares = target**2
    _, vectors = np.linalg.eigh(squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean())
    points = vectors[:, :2] + np.random.default_rng(0).normal(0, 1e-3, (count, 2))
    for _ in range(min(100, 1 + 5_000_000 // count**2)):
        pull = target / np.maximum(_distances(points), 1e-12)
        points = (pull.sum(1)[:, None] * points - pull @ points) / count
    span = np.ptp(points, axis=0)
    span = np.maximum(span, span.max() / _ASPECT**2)
    return _parted(0.5 + (points - (points.max(0) + points.min(0)) / 2) / span)


def _parted(places: Floats) -> Floats:
    """Nudge apart the servers that would overlap on the page."""
    count = len(places)
    stretch = np.array([_ASPECT, 1.0])
    room = min(0.15, 0.7 / np.sqrt(count))
    points = places * stretch
    for _ in range(min(30, 3_000_000 // count**2)):
        apart = np.maximum(_distances(points), 1e-9)
        push = np.maximum(room - apart, 0) / apart * ~np.eye(count, dtype=bool)
        points = np.clip(points + 0.4 * (push.sum(1)[:, None] * points - push @ points), 0, stretch)
    return points / stretch


def _distances(points: Floats) -> Floats:
    return np.hypot(*(axis[:, None] - axis for axis in points.T))


def _links(axes: Axes, instance: Instance, places: Floats) -> dict[str, Line2D]:
    if instance.links is None or instance.links.is_empty():
        return {}
    links = instance.links.sort("delay_ms", maintain_order=True)
    ids = instance.servers["server"]
    ends = np.sort(np.c_[numbered(links["source"], ids), numbered(links["target"], ids)])
    pairs = ends[np.sort(np.unique(ends, axis=0, return_index=True)[1])[:_MAX_LINKS]]
    dense = len(pairs) > 300
    colour, width = ("#e3e7ec", 0.5) if dense else (_LINK, 0.9)
    lines = LineCollection(list(places[pairs]), colors=colour, linewidths=width, zorder=1, rasterized=dense)
    axes.add_collection(lines)
    return {"link": Line2D([], [], color=_LINK)}


def _flows(axes: Axes, run: CheckedRun, places: Floats) -> dict[str, Line2D]:
    """Arcs that thin out towards the receiver, and bend so that the two directions stay apart."""
    sender, entry, mb = run.usage.traffic()
    if not len(mb):
        return {}
    count = min(len(mb), _MAX_FLOWS, _FLOWS_A_SERVER * len(places))
    shown = slice(count)
    start = places[sender[shown], None]
    end = places[entry[shown], None]
    weight = mb[shown, None] / mb[0]
    along = np.linspace(0, 1, 25)[:, None]
    aside = (end - start)[..., ::-1] * [1 / _ASPECT, -_ASPECT]
    curves = start + along * (end - start) + 0.3 * along * (1 - along) * aside
    pieces = np.stack([curves[:, :-1], curves[:, 1:]], axis=2).reshape(-1, 2, 2)
    thickest = 6.0 if len(places) <= _ALL_NAMED else 3.5
    widths = (0.7 + thickest * weight) * np.linspace(1, 0.25, 24)
    colours = np.tile(to_rgba(ACCENT), (len(pieces), 1))
    colours[:, 3] = np.repeat(0.3 + 0.45 * weight, 24)
    arcs = LineCollection(list(pieces), linewidths=widths.ravel(), colors=colours, rasterized=count > 15)
    axes.add_collection(arcs)
    # An arc between two servers at the top or the bottom bends beyond them.
    bottom, top = axes.get_ylim()
    heights = curves[..., 1]
    axes.set_ylim(min(bottom, heights.min() - 0.02), max(top, heights.max() + 0.02))
    which = f"the {count} largest remote flows" if len(mb) > count else "remote delivery"
    return {f"{which}, thick at the sender": Line2D([], [], color=ACCENT, alpha=0.6, linewidth=3)}


def _loaded_servers(chart: Chart, axes: Axes, run: CheckedRun, places: Floats, areas: Floats) -> None:
    arrays = run.instance.arrays
    capacity = arrays.bandwidth * arrays.periods
    use = np.divide(run.usage.sent_in_all, capacity, out=np.zeros(arrays.servers), where=capacity > 0)
    look = {
        "cmap": HEAT,
        "vmin": 0.7 * use.min(),
        "vmax": use.max() or 1,
        "edgecolors": _RIM,
        "linewidths": 0.5,
    }
    dots = axes.scatter(places[:, 0], places[:, 1], s=areas.copy(), c=use, zorder=3, **look)
    bar = chart.colorbar(dots, label="mean use of bandwidth", shrink=0.7, aspect=28, fraction=0.03, pad=0.01)
    bar.outline.set_visible(False)
    percentages(bar.ax.yaxis)


def _ring(axes: Axes, place: Floats, area: float) -> Line2D:
    look: dict[str, Any] = {
        "marker": "o",
        "linestyle": "",
        "fillstyle": "none",
        "color": INK,
        "markeredgewidth": 1.6,
    }
    axes.plot(*place, markersize=np.sqrt(area), zorder=4, **look)
    return Line2D([], [], markersize=9, **look)


def _names(axes: Axes, instance: Instance, places: Floats, areas: Floats, order: Ints) -> None:
    """Name servers in this order, and pass over a name that would cover an earlier one."""
    taken: list[tuple[float, float, float]] = []
    for server in order:
        name = label(instance.servers["server"][int(server)], 18)
        (x, y) = places[server]
        reach = 0.004 * len(name) + 0.004
        if all(abs(x - left) > reach + other or abs(y - top) > 0.045 for left, top, other in taken):
            taken.append((x, y, reach))
            axes.annotate(
                name,
                (x, y),
                (0, np.sqrt(areas[server]) / 2 + 4),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                zorder=5,
                bbox={"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0},
            )
