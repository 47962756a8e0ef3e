"""Networks in tables with a header: sites with coordinates, a row for each pair, or a latency matrix."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import polars as pl

from pprdr.importers.networks.edge_list import link_list
from pprdr.importers.networks.geography import KM_PER_MS, distance_km
from pprdr.importers.networks.graph import Edge, Graph, Network, tidy_name
from pprdr.importers.networks.latency import MAX_MESH_SITES, ONE_WAY, ROUND_TRIP, from_matrix, mesh
from pprdr.importers.networks.spelling import first_spellings, folded, spelling_notes
from pprdr.importers.tables import SITE_NAMES, column_named, numbers_in, refuse_problems
from pprdr.model.errors import InputError, Problem
from pprdr.model.limits import refuse_above
from pprdr.model.sheets import Sheet, letters, plain_name
from pprdr.model.wording import listed

_LATITUDES, _LONGITUDES = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("origin", "destination"),
    ("origem", "destino"),
    ("node1", "node2"),
    ("site1", "site2"),
    ("a", "b"),
    ("u", "v"),
)
_FIGURES = (
    "rtt|roundtrip|ping",
    "oneway|owd|delay",
    "latenc|^(avg|mean|median|p50|ms|time)",
    "dist|length|km",
    "weight|cost|value",
)
"""What the column of figures may be called, most telling first."""
_ROUND_TRIPS, _DELAYS, _LATENCIES, _LENGTHS, _WEIGHTS = range(len(_FIGURES))
_UNITS = ((r"_(s|secs?|seconds)$", 1e3, "seconds"), (r"_([uµμ]s|usecs?|micros|microseconds)$", 1e-3, "µs"))
"""How such a name may end, the ms in that unit, and what to call it."""
EXPECTED = (*_LATITUDES, *_LONGITUDES, *(name for ends in _ENDS[:-2] for name in ends))
"""Names that tell such a table's header from a title."""


def parse_table(sheet: Sheet, latency: str | None, decimal: str | None) -> Graph | Network:
    """Tell the three kinds apart by their columns."""
    refuse_problems(sheet.problems)
    if sheet.frame.is_empty():
        raise unknown_format(sheet.file)
    if (corner := _label_column(sheet)) is not None:
        return _matrix(sheet, corner, latency, decimal)
    if (ends := _end_columns(sheet)) is not None:
        return _pairs(sheet, ends, latency, decimal)
    latitude, longitude = column_named(sheet, _LATITUDES), column_named(sheet, _LONGITUDES)
    if latitude and longitude:
        return _sites(sheet, latitude, longitude)
    raise unknown_format(sheet.file)


def unknown_format(file: str) -> InputError:
    """The error for a file that is no network."""
    cause = (
        "not a network in any known format. A table needs the columns source, "
        "target and delay_ms or rtt_ms; or "
        "site, latitude and longitude; or the same sites down its first column and along its header. "
        "GraphML, GML, SNDlib, BRITE, edge lists and JSON are described in docs/networks.md"
    )
    return InputError(Problem(cause, file))


def _labels(sheet: Sheet, column: str) -> list[str]:
    labels = pl.Series(
        [tidy_name(cell or "") for cell in sheet.frame[column].cast(pl.String)], dtype=pl.String
    )
    refuse_problems(sheet.flag(labels == "", column, "the site's name is missing"))
    is_total = labels.str.contains("(?i)^(?:grand )?(?:total|sum|average)$")
    refuse_problems(sheet.flag(is_total, column, "a row of totals is no site. Remove it"))
    return labels.to_list()


def _label_column(sheet: Sheet) -> str | None:
    """The column that holds most of the header's names, if there is one, as in a matrix."""
    names = sheet.frame.columns
    for corner in dict.fromkeys([*names[:3], *names[-2:]]):
        header = {letters(folded(name)) for name in names if name != corner}
        labels = {letters(folded(str(label))) for label in sheet.frame.get_column(corner).unique()}
        if 2 * len(header & labels) > len(header):
            return corner
    return None


def _matrix(sheet: Sheet, corner: str, latency: str | None, decimal: str | None) -> Network:
    rows = _labels(sheet, corner)
    spelling = {letters(label): label for label in rows}
    cells, columns, remarks = [], [], []
    for column in sheet.frame:
        name = tidy_name(column.name) or "site"
        if column.name == corner:
            continue
        if letters(name) in spelling or column.cast(pl.String).str.contains(r"^\W*[0-9]").any():
            cells.append(column)
            columns.append(name if name in rows else spelling.get(letters(name), name))
        else:
            remarks.append(name)
    values = np.column_stack([numbers.to_numpy() for numbers in numbers_in(sheet, cells, decimal)])
    network = from_matrix(rows, columns, values, latency, "latency matrix", sheet.file)
    if all(label.isdigit() for label in rows):
        network.notes.append(f"The first row and column are the names of sites: {listed(rows)}.")
    if remarks:
        network.notes.append(f"Columns with no figure in them are not used: {listed(remarks)}.")
    return network


def _end_columns(sheet: Sheet) -> tuple[str, str] | None:
    for suffix in ("", "id", "name", "site", "node", "region", "city"):
        for near, far in _ENDS:
            source, target = (column_named(sheet, [end + suffix, suffix + end]) for end in (near, far))
            if source and target:
                return source, target
    return None


def _figure_column(sheet: Sheet, ends: tuple[str, str]) -> tuple[str | None, int]:
    others = [name for name in sheet.frame.columns if name not in ends]
    for kind, pattern in enumerate(_FIGURES):
        if found := [name for name in others if re.search(pattern, letters(name))]:
            return next(
                (name for name in found if re.search("avg|mean|median|p50", letters(name))), found[0]
            ), kind
    return None, _WEIGHTS


def _pairs(sheet: Sheet, ends: tuple[str, str], latency: str | None, decimal: str | None) -> Graph | Network:
    """Measurements, if they are round trips or cover the pairs; otherwise links to route over."""
    column, kind = _figure_column(sheet, ends)
    figures = None if column is None else numbers_in(sheet, [sheet.frame[column]], decimal)[0]
    units = (unit[1:] for unit in _UNITS if kind < _LENGTHS and re.search(unit[0], plain_name(column)))
    scale, unit = next(units, (1.0, ""))
    rows = pl.DataFrame({"source": _labels(sheet, ends[0]), "target": _labels(sheet, ends[1])})
    rows = rows.with_columns(figure=pl.lit(figures, dtype=pl.Float64) * scale)
    same = first_spellings(pl.concat([rows["source"], rows["target"]]).unique(maintain_order=True))
    pairs = rows.with_columns(pl.col("source", "target").replace(same))
    sites = pl.concat([pairs["source"], pairs["target"]]).unique(maintain_order=True).to_list()
    given = pairs.filter(pl.col("source") != pl.col("target")).n_unique(["source", "target"])
    coverage = given / max(1, len(sites) * (len(sites) - 1))
    measured = coverage >= (0.4 if kind in (_ROUND_TRIPS, _LATENCIES) else 1) and kind < _LENGTHS
    latency = latency or (
        ROUND_TRIP if kind == _ROUND_TRIPS or (measured and kind == _LATENCIES) else ONE_WAY
    )
    if measured:
        network: Graph | Network = _measurements(pairs, sites, latency, sheet.file)
        network.notes += spelling_notes(same)
    else:
        field = "length_km" if kind == _LENGTHS else "delay_ms"
        network = link_list([Edge(a, b, True, **{field: figure}) for a, b, figure in rows.rows()], latency)
    if column is not None:
        network.notes.insert(
            0, f"The figures are those of the column {column}{unit and f', turned from {unit} into ms'}."
        )
    return network


def _measurements(pairs: pl.DataFrame, sites: list[str], latency: str, file: str) -> Network:
    refuse_above(len(sites), MAX_MESH_SITES, "sites in a table of all pairs", file)
    usable = pl.col("figure").filter(pl.col("figure") >= 0)
    medians = pairs.group_by(pl.col("source", "target").cast(pl.Enum(sites)).to_physical()).agg(
        usable.median()
    )
    values = np.full((len(sites), len(sites)), np.nan)
    values[medians["source"].to_numpy(), medians["target"].to_numpy()] = medians["figure"].to_numpy()
    network = from_matrix(sites, sites, values, latency, "latency table", file)
    if medians.height < pairs.height:
        network.notes.append("A pair that was measured more than once takes its median.")
    return network


def _sites(sheet: Sheet, latitude: str, longitude: str) -> Network:
    """Every two sites are joined by a straight line."""
    refuse_above(sheet.frame.height, MAX_MESH_SITES, "sites in a table of all pairs", sheet.file)
    others = [name for name in sheet.frame.columns if name not in (latitude, longitude)]
    if (key := column_named(sheet, SITE_NAMES) or next(iter(others), None)) is None:
        raise InputError(Problem("it needs a column site, beside the coordinates", sheet.file))
    names = _labels(sheet, key)
    # No coordinate reaches a thousand, so a separator can only be the decimal mark.
    cells = [sheet.frame[name].cast(pl.String).str.replace(",", ".") for name in (latitude, longitude)]
    north, east = numbers_in(replace(sheet, delimiter=None), cells, ".")
    problems = sheet.flag(~pl.Series(names).is_first_distinct(), key, "an earlier row has the same site")
    for values, limit in ((north, 90), (east, 180)):
        problems += sheet.flag(
            ~(values.abs() <= limit).fill_null(False),
            values.name,
            f"must be from -{limit} to {limit} degrees",
        )
    refuse_problems(problems)
    sites = pl.DataFrame({"key": list(map(folded, names)), "east": east, "north": north})
    kept = sites.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    same = {name: first for name, first in first_spellings(names).items() if not kept[names.index(name)]}
    places = sites.filter(kept).drop("key").to_numpy().T
    delays = distance_km(places[:, :, None], places[:, None, :]) / KM_PER_MS
    note = (
        f"The delay between two sites is the great-circle distance, at {KM_PER_MS:g} km per ms. "
        f"The sites' names are from the column {key}."
    )
    return mesh("table of sites", list(compress(names, kept)), delays, [note, *spelling_notes(same)])
