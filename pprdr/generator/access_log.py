"""A synthetic access log, with the sites that served it.

Requests follow a shot-noise model: an object is published, and draws requests at a rate that fades with its
age. Each is then given a site, and kept with a chance that follows the time of day there.
"""

import json
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from pprdr.formats.atomic import Layout, atomic_folder, guard_folder
from pprdr.formats.checksums import SIGNATURE
from pprdr.formats.frames import polars_write_errors
from pprdr.generator.draws import Draws
from pprdr.generator.parameters import whole_number
from pprdr.importers.networks.geography import distance_km
from pprdr.importers.networks.latency import MAX_MESH_SITES
from pprdr.model.arrays import Floats, Ints
from pprdr.model.errors import choose
from pprdr.model.limits import MAX_ROWS, refuse_above

ORIGIN = "origin"
_ORIGIN_PLACE = (41.9, -87.6)
_CITIES = {
    "Ashburn": (39.0, -77.5),
    "Frankfurt": (50.1, 8.7),
    "Tokyo": (35.7, 139.7),
    "San-Jose": (37.3, -121.9),
    "London": (51.5, -0.1),
    "Singapore": (1.3, 103.8),
    "Sao-Paulo": (-23.6, -46.6),
    "Sydney": (-33.9, 151.2),
    "Mumbai": (19.1, 72.9),
    "Dallas": (32.8, -96.8),
    "Madrid": (40.4, -3.7),
    "Seoul": (37.6, 127.0),
    "Stockholm": (59.3, 18.1),
    "Johannesburg": (-26.2, 28.0),
    "Dubai": (25.2, 55.3),
    "Santiago": (-33.4, -70.7),
}
"""Latitude and longitude, busiest first, in an order that spreads the first few round the world."""

_FIRST_MS = 1_736_121_600_000
"""Monday 6 January 2025, 00:00 UTC."""
_DAY_MS = 86_400_000
_MAX_DAYS = 3650
_BATCH = 1 << 18

_ZIPF = 0.9
_STEADY_SHARE = 0.3
"""The share of the objects that exist from the start and never fade."""
_EARLIEST_DAYS = 14
"""Publishing starts this long before the log, so that its first day is like any other."""
_HALF_LIFE_DAYS = 3.0
_HALF_LIFE_SIGMA = 0.8
_MEDIAN_BYTES = 1e6
_SIZE_SIGMA = 1.5
_LOAD_ZIPF = 0.7
_MOST_REGIONAL = 0.6
"""The share of an object's requests that come from around its home site is uniform up to this."""
_REGION_KM = 2000.0
_PEAK_HOUR = 19
"""The hour of the highest load, in a site's solar time."""
_QUIETEST = 0.25
"""The load twelve hours later, as a share of the peak."""

_FORMATS = ("csv", "parquet")
_LAYOUT = Layout("synthetic.json", frozenset({"synthetic.json", "sites.csv", "log.csv", "log.parquet"}))


class _Objects(NamedTuple):
    """The objects of the log, with one entry for each. Times are in days from the start of the log."""

    start: Floats
    """When it can first be asked for, within the log."""
    decay: Floats
    """Its rate of requests is multiplied by exp(−decay) a day."""
    weight: Floats
    """In proportion to its requests within the log."""
    home: Ints
    regional: Floats


def generate_log(
    out: str | PathLike[str],
    *,
    days: int = 14,
    sites: int = 8,
    objects: int = 2000,
    requests: int = 100_000,
    seed: int = 0,
    format: str = "csv",
) -> tuple[Path, Path]:
    """Write a synthetic access log, and a table of its sites. The table has one further site, `origin`.

    Each site's load follows the time of day. Objects differ in size and in popularity, and some are popular
    mainly in one region. Most objects are published at a random time, and then fade. The same arguments
    always give the same log.

    Args:
        out: The folder to write.
        days: The number of days that the log covers.
        sites: The number of sites that take requests.
        objects: The number of objects. Some of the least popular may never be requested.
        requests: The number of requests, which are the lines of the log.
        seed: The seed of every random choice.
        format: The file format of the log: `"csv"` or `"parquet"`.

    Returns:
        The path of the log and the path of the table of sites. They are the first two arguments of
        `import_logs`.

    Raises:
        OptionError: A count is not a positive whole number, or the format is unknown.
        TooLargeError: A count exceeds its limit in docs/formats.md.
        InputError: The folder cannot be written.

    Example:
        >>> log, sites = pprdr.generate_log("synthetic", days=2, requests=500)
        >>> len(pprdr.import_logs(log, sites, origin="origin", disk="5%").requests)
        500
    """
    counts = {"days": days, "sites": sites, "objects": objects, "requests": requests}
    for name, limit in zip(counts, (_MAX_DAYS, MAX_MESH_SITES - 1, MAX_ROWS, MAX_ROWS), strict=True):
        counts[name] = whole_number(name, counts[name], 1)
        refuse_above(counts[name], limit, name, "the generated log")
    seed = whole_number("seed", seed, 0)
    choose("format", format, _FORMATS)
    guard_folder(Path(out), _LAYOUT)
    log, places = _draw_log(Draws("log", seed), **counts)
    about = {"note": f"{SIGNATURE}. This log is synthetic.", **counts, "seed": seed}
    with atomic_folder(Path(out), _LAYOUT) as draft, polars_write_errors():
        if format == "csv":
            log.sink_csv(draft / "log.csv", datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
        else:
            log.sink_parquet(draft / "log.parquet")
        places.write_csv(draft / "sites.csv")
        (draft / _LAYOUT.marker).write_bytes(f"{json.dumps(about, indent=2)}\n".encode())
    return Path(out, f"log.{format}"), Path(out, "sites.csv")


def _draw_log(
    draws: Draws, days: int, sites: int, objects: int, requests: int
) -> tuple[pl.LazyFrame, pl.DataFrame]:
    """The log in order of time, and the table of sites."""
    names, north, east = _draw_sites(draws, sites)
    load = np.arange(1.0, sites + 1) ** -_LOAD_ZIPF
    catalogue = _draw_objects(draws, objects, days, load)
    size = np.ceil(_MEDIAN_BYTES * draws.log_normal("size", objects, _SIZE_SIGMA)).astype(np.int64)
    audiences = _audiences(load, north, east)
    batches: list[pl.DataFrame] = []
    missing = requests
    while missing:
        batches.append(_draw_requests(draws, catalogue, audiences, east, days).head(missing))
        missing -= batches[-1].height
    log = pl.concat(batches).sort("ms", maintain_order=True).lazy()
    lines = log.select(
        time=(pl.col("ms") + _FIRST_MS).cast(pl.Datetime("ms", "UTC")),
        site=pl.lit(pl.Series(names)).gather(pl.col("site")),
        url=pl.format("/objects/{}", "object"),
        bytes=pl.lit(pl.Series(size)).gather(pl.col("object")),
    )
    rows = [*zip(names, north.tolist(), east.tolist(), strict=True), (ORIGIN, *_ORIGIN_PLACE)]
    return lines, pl.DataFrame(rows, ["site", "latitude", "longitude"], orient="row")


def _draw_sites(draws: Draws, count: int) -> tuple[list[str], Floats, Floats]:
    """Names, latitudes and longitudes. Once each city has a site, the others lie within 5° of one."""
    cities = list(_CITIES)
    turn, city = np.divmod(np.arange(count), len(cities))
    shift = (10 * draws.uniform("place", 2 * count).reshape(count, 2) - 5) * (turn[:, None] > 0)
    north, east = (np.array(list(_CITIES.values()))[city] + shift).round(1).T
    names = [f"{cities[c]}-{t + 1}" if t else cities[c] for t, c in zip(turn, city, strict=True)]
    return names, north, east


def _draw_objects(draws: Draws, count: int, days: int, load: Floats) -> _Objects:
    """Draw the objects. Zipf's law gives each one's requests over its whole life, in or outside the log.

    A steady object's requests are spread evenly over the days in which other objects are published.
    """
    span = days + _EARLIEST_DAYS
    steady = draws.uniform("steady", count) < _STEADY_SHARE
    published = span * draws.uniform("published", count) - _EARLIEST_DAYS
    start = np.where(steady, 0.0, np.maximum(published, 0.0))
    decay = np.log(2) / (_HALF_LIFE_DAYS * draws.log_normal("life", count, _HALF_LIFE_SIGMA))
    within = np.exp(-decay * (start - published)) * -np.expm1(-decay * (days - start))
    rank = draws.permutation("rank", count).astype(np.float64) + 1
    return _Objects(
        start=start,
        decay=np.where(steady, 1e-12, decay),
        weight=rank**-_ZIPF * np.where(steady, days / span, within),
        home=draws.choices("home", count, load),
        regional=_MOST_REGIONAL * draws.uniform("regional", count),
    )


def _audiences(load: Floats, north: Floats, east: Floats) -> Floats:
    """The sites' cumulative chances around each home site, and in a last row over the whole world.

    Each row has its number added, so that one search of the flat array draws from any of them.
    """
    apart = distance_km((east[:, None], north[:, None]), (east, north))
    total = np.cumsum(np.vstack([load * np.exp(-apart / _REGION_KM), load]), axis=1)
    return (total / total[:, -1:] + np.arange(len(total))[:, None]).ravel()


def _draw_requests(
    draws: Draws, objects: _Objects, audiences: Floats, east: Floats, days: int
) -> pl.DataFrame:
    """A batch of independent requests, in no order."""
    asked = draws.choices("object", _BATCH, objects.weight)
    start = objects.start[asked]
    decay = objects.decay[asked]
    day = start - np.log1p(draws.uniform("age", _BATCH) * np.expm1(-decay * (days - start))) / decay
    is_regional = draws.uniform("audience", _BATCH) < objects.regional[asked]
    row = np.where(is_regional, objects.home[asked], len(east))
    site = np.searchsorted(audiences, row + draws.uniform("site", _BATCH)) % len(east)
    activity = (1 + np.cos(2 * np.pi * (day + east[site] / 360 - _PEAK_HOUR / 24))) / 2
    kept = draws.uniform("rhythm", _BATCH) < _QUIETEST + (1 - _QUIETEST) * activity
    ms = np.minimum((day * _DAY_MS).astype(np.int64), days * _DAY_MS - 1)
    return pl.DataFrame({"ms": ms, "site": site.astype(np.uint16), "object": asked.astype(np.uint32)}).filter(
        kept
    )
