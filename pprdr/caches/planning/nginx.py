"""A plan as files for stock nginx: a configuration for each site, and the URLs that carry the plan out.

`nginx.conf.jinja` is the configuration, and explains how it works.
"""

import logging
import re
from collections.abc import Collection, Mapping
from importlib.resources import files
from pathlib import Path
from string import punctuation
from typing import Any, NamedTuple
from urllib.parse import quote

import polars as pl

from pprdr.caches.planning.history import names_a_host, with_hosts
from pprdr.caches.planning.plan_result import PinPlan
from pprdr.formats.atomic import Layout, atomic_folder, safe_name
from pprdr.formats.checksums import read_checksums
from pprdr.formats.documents import dump_json
from pprdr.formats.tables import Reading, read_sheet
from pprdr.model.columns import Column, Table
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.validation import checked
from pprdr.model.wording import amount, counted, listed

ADDRESSES = Table(
    "addresses",
    "Where each server listens.",
    (
        Column("server", "id", "The server.", None),
        Column("address", "id", "Its host and port.", None),
        Column("cache_dir", "id", "The folder of its caches.", None, optional=True, nullable=True),
        Column("log_dir", "id", "The folder of its access log.", None, optional=True, nullable=True),
    ),
)
MARKER = "export.json"
URLS = "urls.txt"

_HOST = r"[a-z0-9][a-z0-9._-]*"
_ADDRESS = re.compile(rf"(?:http://)?(?P<host>{_HOST}|\[[0-9a-f:.]+\])(?::(?P<port>[0-9]{{1,5}}))?/?", re.I)
_LONGEST_KEY = 1000
"""With its escapes, a key of this length still fits the 4,096 bytes in which nginx reads a word."""
_ENTRY_BYTES = 8192
"""For each pin: its headers, the rest of its last block, and room for the empty entries of earlier drops."""
_NOTABLE_OVERHEAD = 0.05
"""As a share of a disk."""
_KEYS_PER_MB = 8000


class Site(NamedTuple):
    """Where one server listens, and the folders of its caches and its log. An empty one is nginx's prefix."""

    host: str
    port: int
    cache_dir: str
    log_dir: str

    @property
    def address(self) -> str:
        """The host and the port."""
        return f"{self.host}:{self.port}"


def export_nginx(
    plan: PinPlan,
    addresses: Any,
    path: str | Path,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> dict[str, Path]:
    """Write a plan as a configuration file for each site's nginx, and a list of URLs that carries it out.

    The list is `urls.txt`. Requesting its URLs in order fetches the new pins and drops the old ones.

    Args:
        plan: A plan that was made with `fetch="routes"` or `"origin"`, for a network with one origin.
        addresses: A table that says where each server listens, or that table's file. Its columns are `server`
            and `address`. The optional columns `cache_dir` and `log_dir` name folders on that server.
        path: The folder to write.
        encoding: The text encoding of the file given as `addresses`, such as `"cp1251"`. A Unicode file needs
            none.
        delimiter: The delimiter between the cells of that file. By default it is detected.

    Returns:
        A mapping from each site to the file that its nginx must include.

    Raises:
        OptionError: An unmodified nginx cannot run this plan.
        InputError: An address is missing or cannot be read, or the folder holds files that pprdr did not
            write.

    Example:
        >>> _ = pprdr.generate_log("logs", sites=2, requests=1000)
        >>> history = pprdr.import_logs("logs/log.csv", "logs/sites.csv", origin="origin", disk="50MB")
        >>> plan = pprdr.plan(history, fetch="routes", backtest=False)
        >>> addresses = {"server": history.servers["server"], "address": ["10.0.0.1", "10.0.0.2", "10.0.0.3"]}
        >>> len(pprdr.export_nginx(plan, addresses, "for-nginx"))
        2
    """
    check_exportable(plan.fetch, plan.origins)
    sites = read_addresses(addresses, plan.disks["server"], Reading(encoding=encoding, delimiter=delimiter))
    export = _Export(plan, sites)
    names = _file_names([server for server in sites if server not in plan.origins])
    with atomic_folder(path, export_layout(Path(path), [f"{name}.conf" for name in names.values()])) as draft:
        for server, name in names.items():
            (draft / f"{name}.conf").write_bytes(export.configuration(server, name).encode())
        (draft / URLS).write_bytes(export.urls().encode())
        index = {
            "export": "nginx",
            "fingerprint": plan.fingerprint,
            "history_until": plan.history_until,
            "files": {server: f"{name}.conf" for server, name in names.items()},
        }
        (draft / MARKER).write_bytes(dump_json(index).encode())
    _warn_of_overhead(plan)
    if left_out := export.left_out():
        logging.getLogger("pprdr").warning(
            "The export leaves %s to the ordinary cache, such as %r. A slice cannot be pinned, nor a URL "
            "of over %s characters.",
            *(counted(len(left_out), "pinned object"), left_out[0][:80], f"{_LONGEST_KEY:,}"),
        )
    return {server: Path(path, f"{name}.conf") for server, name in names.items()}


def _warn_of_overhead(plan: PinPlan) -> None:
    """Say so if the pins are so small that nginx needs much more room for them than their bytes."""
    disks = plan.pins.group_by("server").len().join(plan.disks, "server")
    disks = disks.select("server", "disk_mb", extra_mb=pl.col("len").cast(pl.Float64) * _ENTRY_BYTES / 1e6)
    large = disks.filter(pl.col("extra_mb") > _NOTABLE_OVERHEAD * pl.col("disk_mb"))
    if len(large):
        server, disk_mb, extra_mb = large.sort("extra_mb", "server").row(-1)
        logging.getLogger("pprdr").warning(
            "nginx stores headers and whole blocks, so %s may need %s beyond its disk of %s.",
            *(server, amount(extra_mb), amount(disk_mb)),
        )


def check_exportable(fetch: str, origins: Collection[str]) -> None:
    """Raise `OptionError` unless stock nginx can run a plan with this way to fetch and these origins."""
    if fetch == "nearest":
        raise OptionError(
            "nginx cannot find the nearest holder. Export a plan with --fetch routes or origin."
        )
    if not origins:
        raise OptionError("this plan does not name its origin. Make it again, and export the new one.")
    if len(origins) > 1:
        raise OptionError(f"an export needs a network with one origin, and this has {listed(origins)}.")


def export_layout(folder: Path, names: Collection[str] = ()) -> Layout:
    """The folder of an export. It includes the last export's files, so that a retired site's is removed."""
    earlier = {name for name in read_checksums(folder) if name.endswith(".conf") and Path(name).name == name}
    return Layout(MARKER, frozenset({MARKER, URLS, *names, *earlier}), '"export": "nginx"')


def read_addresses(given: Any, servers: pl.Series, reading: Reading) -> dict[str, Site]:
    """The site of each of these servers, from a table or its file. Rows for other servers are ignored."""
    if isinstance(given, str | Path):
        given = read_sheet(given, ADDRESSES.schema, reading, title=ADDRESSES.name)
    sheet = checked(given, ADDRESSES)
    if sheet.problems:
        raise InputError(sheet.problems)
    sites: dict[str, Site] = {}
    problems = []

    def refuse(number: int, column: str, cause: str) -> None:
        problems.append(Problem(cause, sheet.file, sheet.line(number), column, sheet.frame[column][number]))

    for number, row in enumerate(sheet.frame.to_dicts()):
        found = _ADDRESS.fullmatch(row["address"])
        if found is None or not 0 < int(found["port"] or 80) < 2**16:
            refuse(number, "address", "is no address of plain HTTP, such as 10.0.0.5:8080")
            continue
        folders = [row.get(column) or "" for column in ("cache_dir", "log_dir")]
        site = Site(found["host"].lower(), int(found["port"] or 80), *folders)
        if "$" in site.log_dir:
            refuse(number, "log_dir", "has a $, which nginx would take for a variable")
        if row["server"] in sites:
            refuse(number, "server", "has an address already")
        elif any(other.address == site.address for other in sites.values()):
            refuse(number, "address", "is another server's too")
        sites[row["server"]] = site
    if not problems and (missing := [server for server in servers if server not in sites]):
        problems.append(Problem(f"has no address for {listed(missing)}", sheet.file))
    if problems:
        raise InputError(problems)
    return {server: sites[server] for server in servers}


class _Export:
    """The text of one plan's files.

    Attributes:
        host: The host of a request that names only a site's address, or None if no id has a host.
        objects: A row for each `content` that can be exported, with its `key` for nginx, its `host`, its
            `url`, and the `pattern` that matches the key in a map.
    """

    def __init__(self, plan: PinPlan, sites: Mapping[str, Site]) -> None:
        from jinja2 import Environment, StrictUndefined

        self.plan = plan
        self.sites = sites
        self.host, self.objects = _objects(plan)
        text = files(__package__).joinpath("nginx.conf.jinja").read_text("utf-8")
        environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
        self._template = environment.from_string(text)
        self._upstream = {server: f"pprdr_peer_{number}" for number, server in enumerate(sites)}
        self._upstream[plan.origins[0]] = "pprdr_origin"

    def left_out(self) -> list[str]:
        """The pinned contents that no key can name."""
        pinned = self.plan.pins.select("content").unique(maintain_order=True)
        return pinned.join(self.objects, "content", "anti", maintain_order="left")["content"].to_list()

    def configuration(self, server: str, name: str) -> str:
        """The file of one site. `name` is safe in a path."""
        plan = self.plan
        site = self.sites[server]
        origin = self.sites[plan.origins[0]]
        pins = self._of(plan.pins, server)
        drops = self._of(plan.drops, server).join(pins, "key", "anti")
        roles = pl.concat(
            [pins.select("pattern", value=pl.lit("pin")), drops.select("pattern", value=pl.lit("drop"))]
        )
        kept = pins.with_columns(source=pl.lit(plan.origins[0]))
        sources = pl.concat(
            part.select("pattern", "source")
            for part in (self._of(plan.fills, server), kept, self._of(plan.routes, server))
        ).unique("pattern", keep="first", maintain_order=True)
        peers = sources["source"].unique().sort()
        upstreams = {
            self._upstream[peer]: self.sites[peer].address for peer in peers if peer not in plan.origins
        }
        if (shield := plan.shields.get(server)) and shield not in plan.origins:
            upstreams["pprdr_shield"] = self.sites[shield].address

        disk = plan.disks.filter(server=server).row(0, named=True)
        folder = Path(site.cache_dir)
        longest = max(self.objects["key"].str.len_bytes().to_list(), default=0)
        return self._template.render(
            address=site.address,
            own_host=_quoted(f"~^{re.escape(site.host)}$"),
            host=self.host,
            other_hosts=(pins["host"] != (self.host or "")).any(),
            ignore_query=plan.ignore_query,
            origin=origin.address,
            origin_host=origin.address.removesuffix(":80"),
            upstreams=upstreams,
            pins_dir=_quoted(str(folder / f"pprdr-{name}-pins")),
            cache_dir=_quoted(str(folder / f"pprdr-{name}-cache")),
            log=_quoted(str(Path(site.log_dir, f"pprdr-{name}.log"))),
            pins_bytes=round(disk["peak_mb"] * 1e6) + _ENTRY_BYTES * (len(roles) + 1),
            cache_bytes=max(round((disk["disk_mb"] - disk["peak_mb"]) * 1e6), _ENTRY_BYTES),
            keys_mb=_keys_mb(disk["disk_mb"], disk["pinned_mb"], len(pins)),
            # A table a quarter full, with buckets for eight of the longest keys, fits at nginx's first try.
            hash_size=max(4 * max(len(roles), len(sources)), 16384),
            bucket_bytes=_power_of_two(8 * (longest + 24)),
            roles=_map_lines(roles.unique("pattern", maintain_order=True)),
            routes=_map_lines(sources.select("pattern", value=pl.col("source").replace(self._upstream))),
        )

    def urls(self) -> str:
        """A line for each step of the plan, in order."""
        steps = self.plan.steps.join(self.objects, "content", maintain_order="left")
        steps = steps.filter(~pl.col("server").is_in(self.plan.origins))
        pinned = self.plan.pins.join(self.objects, "content").select("server", "key", action=pl.lit("drop"))
        steps = steps.join(pinned, ["server", "key", "action"], "anti", maintain_order="left")
        address = pl.col("server").replace({server: site.address for server, site in self.sites.items()})
        target = (
            pl.when(action="drop")
            .then("/.pprdr/drop?" + pl.col("key"))
            .when(pl.col("host") != (self.host or ""))
            .then("/.pprdr/fill?" + pl.col("key"))
            .otherwise("url")
        )
        return "".join(steps.select(pl.format("http://{}{}\n", address, target)).to_series())

    def _of(self, table: pl.DataFrame, server: str) -> pl.DataFrame:
        """One server's rows of a table of the plan, with the columns of `objects`."""
        return table.filter(server=server).join(self.objects, "content", maintain_order="left")


def _objects(plan: PinPlan) -> tuple[str | None, pl.DataFrame]:
    """The `host` and the `objects` of an `_Export`."""
    contents = pl.concat([plan.pins["content"], plan.drops["content"]]).unique().sort()
    full_ids = with_hosts(contents, plan.host)
    rows = pl.DataFrame({"content": contents, "id": full_ids, "has_host": names_a_host(full_ids, plan.host)})
    rows = rows.select(
        "content",
        host=pl.when("has_host").then(pl.col("id").str.extract("^([^/]+)")),
        url=pl.when("has_host").then(pl.col("id").str.replace("^[^/]+", "")).otherwise("id"),
    )
    rows = rows.filter(pl.col("host").is_null() | pl.col("host").str.contains(f"^{_HOST}$"))
    host = (
        plan.host if re.fullmatch(_HOST, plan.host or "") else rows["host"].drop_nulls().mode().sort().first()
    )
    rows = rows.with_columns(
        pl.col("host").fill_null(host or ""), url=pl.Series(map(_as_sent, rows["url"]), dtype=pl.String)
    ).with_columns(key=pl.col("host") + pl.col("url"))
    rows = rows.filter(pl.col("key").str.len_bytes() <= _LONGEST_KEY, ~pl.col("url").str.contains("#"))
    # A map ignores letter case, unless its key is a regular expression.
    differs_in_case = rows.select(
        pl.col("key").n_unique().over(pl.col("key").str.to_lowercase()) > 1
    ).to_series()
    patterns = [
        _quoted(f"~^{re.escape(key)}$" if exact else key)
        for key, exact in zip(rows["key"], differs_in_case, strict=True)
    ]
    return None if host is None else str(host), rows.with_columns(
        pattern=pl.Series(patterns, dtype=pl.String)
    )


def _as_sent(url: str) -> str:
    """A logged URL as a client sends it. An id that is no path gets a slash before it.

    A log writes a quote or a backslash as `\\x22` or `\\x5C`, and a client percent-encodes all but ASCII's
    visible characters.
    """
    raw = re.sub(rb"\\x([0-9A-Fa-f]{2})", lambda found: bytes.fromhex(found[1].decode()), url.encode())
    return "/" + quote(raw, safe=punctuation).removeprefix("/")


def _quoted(text: str) -> str:
    """A word of nginx's configuration. Variables are not expanded in a map's key or a cache's path."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _map_lines(entries: pl.DataFrame) -> str:
    return "\n".join(entries.select(pl.format("    {} {};", "pattern", "value")).to_series())


def _keys_mb(disk_mb: float, pinned_mb: float, pins: int) -> int:
    """Shared memory for four times as many keys as the disk would hold objects of the pins' mean size.

    It is a power of two, so that it seldom changes: nginx then has to read the zone from disk again.
    """
    objects = pins * disk_mb / pinned_mb if pinned_mb else 0
    return min(max(_power_of_two(4 * objects / _KEYS_PER_MB), 8), 1024)


def _power_of_two(least: float) -> int:
    return 1 << int(least).bit_length()


def _file_names(servers: list[str]) -> dict[str, str]:
    """A safe name for each server. If two would share one, in any letter case, a number follows."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for server in servers:
        name = safe_name(server)
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{safe_name(server)}-{number}"
        taken.add(name.casefold())
        names[server] = name
    return names
