"""Real networks: recognising a file by its content, and making one connected network of it."""

import re
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pprdr.formats.documents import parse_json
from pprdr.formats.sources import as_source, open_bytes
from pprdr.formats.tables import Reading, read_sheet
from pprdr.formats.text import read_text
from pprdr.formats.workbooks import open_workbook
from pprdr.importers.networks.bare_matrix import BareMatrix, matrix_in_rows, matrix_in_text
from pprdr.importers.networks.brite import BRITE_START, parse_brite
from pprdr.importers.networks.edge_list import headerless_rows, parse_rows
from pprdr.importers.networks.gml import GML_START, parse_gml
from pprdr.importers.networks.graph import LONGEST_DELAY_MS, Graph, Network, tidy_name, to_network
from pprdr.importers.networks.inet import INET_START, parse_inet
from pprdr.importers.networks.latency import LATENCIES, from_json, nested_values
from pprdr.importers.networks.markup import parse_xml
from pprdr.importers.networks.named import is_node_link, named_network, parse_node_link
from pprdr.importers.networks.sndlib import SNDLIB_START, parse_sndlib
from pprdr.importers.networks.tabular import EXPECTED, parse_table, unknown_format
from pprdr.model.arrays import Floats, numbered
from pprdr.model.delays import delays_from_rows
from pprdr.model.errors import InputError, OptionError, Problem, choose
from pprdr.model.limits import MAX_COLUMNS, MAX_SERVERS, refuse_above
from pprdr.model.sheets import Sheet
from pprdr.model.units import parse_delay
from pprdr.model.wording import counted, listed

_MAX_BYTES = 256 << 20
_PIECES_NAMED = 8
EDGE = "edge"
ORIGIN = "origin"


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """A connected network. It has `links` or `delays`, as an instance does, and the other is None.

    Attributes:
        name: The network's name, which is taken from the name of its file.
        sites: The names of the sites. Each site becomes a server with that name.
        links: A table with a row for each direction of each link. Its columns are `period`, `source`,
            `target` and `delay_ms`.
        delays: A table with the same columns as `links`, and a row for each ordered pair of sites.
        assumptions: Sentences that say how the file was read, and which values were filled in.
        warnings: Sentences on what may have been read wrongly, such as figures that look like seconds.

    Example:
        >>> network = pprdr.read_topology("Abilene")
        >>> network.matrix().shape
        (11, 11)
    """

    name: str
    sites: tuple[str, ...]
    links: pl.DataFrame | None
    delays: pl.DataFrame | None
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def matrix(self) -> Floats:
        """The one-way delay in ms from each site to each, in the order of `sites`."""
        table = self.delays if self.links is None else self.links
        assert table is not None
        source, target = (numbered(table[end], pl.Series(self.sites)) for end in ("source", "target"))
        rows = table["period"].to_numpy(), source, target, table["delay_ms"].to_numpy()
        return delays_from_rows(len(self.sites), 1, *rows, routed=self.links is not None).at(0)

    def __repr__(self) -> str:
        return f"Topology({self.name!r}: {counted(len(self.sites), 'site')})"


def read_topology(
    file_or_name: str | PathLike[str],
    *,
    largest_component: bool = False,
    latency: str | None = None,
    link_delay: str | float = "5ms",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Topology:
    """Read a network from a file, or by a name such as `Geant2012` or `sndlib/germany50`.

    Args:
        file_or_name: A file in any format that docs/networks.md lists, or the name of a published network.
        largest_component: Whether to keep only the largest part of a network whose parts are not connected.
            Otherwise such a network is refused.
        latency: Whether the figures of a table or an edge list are `"round-trip"` or `"one-way"` times.
        link_delay: The delay to assume for a link that has no delay, length or coordinates: `"5ms"`, or a
            number of ms.
        encoding: The text encoding of the file, such as `"cp1251"`. A Unicode file needs none.
        delimiter: The delimiter between the cells of a table with a header. By default it is detected.
        decimal: The decimal mark, `"point"` or `"comma"`. It is needed if figures such as `1,234` can be read
            in both ways.

    Returns:
        The network, for `import_logs` or `generate`.

    Raises:
        InputError: There is no such file or name, the file is broken, or the network is not connected.
        OptionError: The value of an option is not valid.
        TooLargeError: The network is larger than docs/formats.md allows.

    Example:
        >>> pprdr.read_topology("sndlib/germany50")
        Topology('germany50': 50 sites)
    """
    if latency is not None:
        choose("--latency", latency, LATENCIES)
    link_delay_ms = _link_delay_ms(link_delay)
    path, file = Path(file_or_name), str(file_or_name)
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    found = _parse_file(path, latency, reading) if path.is_file() else named_network(file)
    if isinstance(found, Graph):
        refuse_above(len(found.nodes), MAX_SERVERS, "sites", file)
        found = to_network(found, file, link_delay_ms)
    if not found.sites:
        raise InputError(Problem("the network has no sites", file))
    return _topology(
        tidy_name(path.name.partition(".")[0]) or "network", _one_piece(found, largest_component, file)
    )


def one_cache(link_delay: str | float) -> Topology:
    """The network of an import that is given none: a cache and its origin, with one link between them."""
    delay_ms = _link_delay_ms(link_delay)
    links = pl.DataFrame(
        {"period": 0, "source": [EDGE, ORIGIN], "target": [ORIGIN, EDGE], "delay_ms": delay_ms}
    )
    assumption = (
        f"With no --topology there is one cache, {EDGE}, {delay_ms:g} ms from its origin (--link-delay)."
    )
    return Topology("one-cache", (EDGE, ORIGIN), links.cast({"period": pl.Int64}), None, (assumption,))


def _link_delay_ms(link_delay: str | float) -> float:
    delay_ms = parse_delay(link_delay, "--link-delay")
    if not 0 <= delay_ms <= LONGEST_DELAY_MS:
        raise OptionError(f"--link-delay must be from 0 to {LONGEST_DELAY_MS:g} ms, not {delay_ms}.")
    return delay_ms


def _parse_file(path: Path, latency: str | None, reading: Reading) -> Graph | Network:
    file = str(path)
    with open_bytes(path) as stream:
        magic = stream.read(4)
    if magic == b"PK\x03\x04":
        if matrix := _matrix_in_workbook(path):
            return matrix.network(latency, reading.decimal, file)
    elif magic != b"PAR1":
        text = read_text(path, reading.encoding, limit=_MAX_BYTES)
        if re.match(r"\s*<", text):
            return parse_xml(text, file)
        if re.match(r"\s*[\[{]", text):
            return _parse_json(parse_json(text, file), latency, file)
        for start, parse in (
            (GML_START, parse_gml),
            (SNDLIB_START, parse_sndlib),
            (BRITE_START, parse_brite),
            (INET_START, parse_inet),
        ):
            if start.search(text) and (graph := parse(text, file)):
                return graph
        if matrix := matrix_in_text(text, file):
            return matrix.network(latency, reading.decimal, file)
        if (rows := headerless_rows(text)) is not None:
            return parse_rows(rows, latency, file)
    sheet = read_sheet(path, EXPECTED, reading)
    if any(dtype.is_nested() or dtype == pl.Binary for dtype in sheet.frame.dtypes):
        raise unknown_format(file)
    return parse_table(sheet, latency, reading.decimal)


def _matrix_in_workbook(path: Path) -> BareMatrix | None:
    with open_workbook(as_source(path)) as book:
        rows = book.rows(book.titles[0]) if book.titles else []
    cells = [(row, ["" if value is None else str(value).strip() for value in values]) for row, values in rows]
    return matrix_in_rows(cells, str(path))


def _parse_json(document: Any, latency: str | None, file: str) -> Graph | Network:
    for value in nested_values(document):
        if is_node_link(value):
            return parse_node_link(value, file)
    if (network := from_json(document, latency, file)) is not None:
        return network
    for value in nested_values(document):
        if isinstance(value, list) and value and all(isinstance(record, dict) for record in value):
            return parse_table(_as_sheet(value, file), latency, ".")
    raise unknown_format(file)


def _as_sheet(records: list[dict[str, Any]], file: str) -> Sheet:
    keys = {tidy_name(key): key for record in records for key in record}
    refuse_above(len(keys), MAX_COLUMNS // 100, "keys in a list of records", file)
    cells = {name: [tidy_name(str(record.get(key, ""))) for record in records] for name, key in keys.items()}
    return Sheet(pl.DataFrame(cells), file)


def _one_piece(network: Network, largest_component: bool, file: str) -> Network:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, source, target = len(network.sites), network.pairs["source"], network.pairs["target"]
    joined = coo_array(
        (np.ones(len(source), dtype=bool), (source.to_numpy(), target.to_numpy())), (count, count)
    )
    number, piece = connected_components(joined, directed=False)
    if number == 1:
        return network
    pieces: list[list[str]] = [[] for _ in range(number)]
    for site, label in zip(network.sites, piece, strict=True):
        pieces[label].append(site)
    largest, *rest = order = sorted(
        range(number), key=lambda label: (-len(pieces[label]), min(pieces[label]))
    )
    if not largest_component:
        lines = [
            f"\n  {counted(len(pieces[at]), 'site')}: {_piece(pieces[at])}" for at in order[:_PIECES_NAMED]
        ]
        more = f"\n  and {number - _PIECES_NAMED:,} more" if number > _PIECES_NAMED else ""
        advice = "\nAdd links to join them, or keep the largest with --largest-component."
        raise InputError(Problem(f"the network is in {number:,} pieces:{''.join(lines)}{more}{advice}", file))
    kept = piece == largest
    pairs, renumbered = network.pairs.filter(kept[source.to_numpy()]), np.cumsum(kept) - 1
    pairs = pairs.with_columns(
        pl.Series(end, renumbered[pairs[end].to_numpy()]) for end in ("source", "target")
    )
    dropped = [site for label in rest for site in pieces[label]]
    note = (
        f"Kept the largest of {number:,} pieces, leaving out {counted(len(dropped), 'site')}: "
        f"{_piece(dropped)}."
    )
    return replace(network, sites=pieces[largest], pairs=pairs, notes=[*network.notes, note])


def _piece(sites: list[str]) -> str:
    """In quotes, since names may hold commas."""
    return listed(map(repr, sites))


def _topology(name: str, network: Network) -> Topology:
    names = pl.Series(network.sites, dtype=pl.String)
    table = pl.DataFrame(
        {
            "period": np.zeros(network.pairs.height, dtype=np.int64),
            "source": names.gather(network.pairs["source"]),
            "target": names.gather(network.pairs["target"]),
            # Rounded so that a sine's last digit, which differs between machines, changes no fingerprint.
            "delay_ms": network.pairs["delay_ms"].round(9),
        }
    )
    size = counted(len(names), "site") + (
        f" and {counted(table.height // 2, 'link')}" if network.routed else ""
    )
    assumptions = (
        f"The network {name!r} ({network.format}) has {size}, and each site is a server.",
        *network.notes,
    )
    links, delays = (table, None) if network.routed else (None, table)
    return Topology(name, tuple(network.sites), links, delays, assumptions, tuple(network.warnings))
