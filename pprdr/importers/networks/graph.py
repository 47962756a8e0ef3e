"""A network as its file describes it, and the rules that turn that into sites and delays."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from pprdr.importers.networks.geography import KM_PER_MS, Place, distance_km
from pprdr.importers.networks.places import are_degrees, estimate_places, is_unit_layout
from pprdr.model.errors import InputError, Problem
from pprdr.model.wording import counted, listed

_LATITUDE = ("latitude", "lat")
_LONGITUDE = ("longitude", "lon", "lng", "long")
_DELAY = ("delay_ms", "delay", "latency_ms", "latency")
_ROUND_TRIP = ("rtt_ms", "rtt")
_LENGTH = ("dist", "distance", "distance_km", "length", "length_km", "km")
_MEASURE = re.compile(r"\s*([-+.0-9e]+)\s*(ms|us|s|km)?\s*", re.IGNORECASE)
_SCALE = {"us": 1e-3, "s": 1e3}
LONGEST_DELAY_MS = 1e9
"""A larger figure is no delay: files use such numbers to mean 'unreachable'."""

_Links = dict[tuple[int, int], float]
"""The delay from one node to another, by their positions."""


@dataclass(frozen=True)
class Node:
    """A site, or a waypoint on the course of a cable. Its place is (longitude, latitude) or (x, y)."""

    id: str
    label: str | None = None
    place: Place | None = None
    in_degrees: bool | None = None
    """What the file says of its place, if anything."""
    is_waypoint: bool = False


@dataclass(frozen=True)
class Edge:
    """A link, with whatever the file says about its delay."""

    source: str
    target: str
    directed: bool = False
    delay_ms: float | None = None
    length_km: float | None = None
    weight: float | None = None


@dataclass
class Graph:
    """What a parser found. Edges name nodes by id."""

    format: str
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Network:
    """Named sites, and one-way delays between those that the file joins."""

    format: str
    sites: list[str]
    pairs: pl.DataFrame
    """source and target, as positions in `sites`, and delay_ms: one row an ordered pair."""
    routed: bool
    """Whether the pairs are links to route over, rather than the delays themselves."""
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def measure(value: Any) -> float | None:
    """A finite number from a number or from text such as '2.5 ms', else None."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        found = _MEASURE.fullmatch(str(value))
        number = float(found[1]) * _SCALE.get((found[2] or "").lower(), 1) if found else math.nan
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def node_from(node_id: Any, attributes: Mapping[str, Any]) -> Node:
    """A node from attributes under their usual names, in any case."""
    known = {name.lower(): value for name, value in attributes.items()}
    label = next((known[name] for name in ("label", "name") if known.get(name) is not None), None)
    longitude, latitude = _first(known, _LONGITUDE), _first(known, _LATITUDE)
    in_degrees = None if longitude is None else True
    if longitude is None and isinstance(position := known.get("pos"), list) and len(position) == 2:
        longitude, latitude = map(measure, position)
    place = None if longitude is None or latitude is None else (longitude, latitude)
    is_waypoint = "waypoint" in str(known.get("type")).lower()
    return Node(
        str(node_id), str(label) if isinstance(label, str | int) else None, place, in_degrees, is_waypoint
    )


def edge_from(source: Any, target: Any, directed: bool, attributes: Mapping[str, Any]) -> Edge:
    """An edge from attributes under their usual names, in any case."""
    known = {name.lower(): value for name, value in attributes.items()}
    delay, round_trip = _first(known, _DELAY), _first(known, _ROUND_TRIP)
    if delay is None and round_trip is not None:
        delay = round_trip / 2
    return Edge(str(source), str(target), directed, delay, _first(known, _LENGTH), _first(known, ("weight",)))


def _first(attributes: Mapping[str, Any], names: tuple[str, ...]) -> float | None:
    return next((number for name in names if (number := measure(attributes.get(name))) is not None), None)


def to_network(graph: Graph, file: str, link_delay_ms: float) -> Network:
    """Name the sites and give every link a delay, saying how."""
    position = _positions(graph, file)
    notes = list(graph.notes)
    sites = _site_names(graph.nodes, notes)
    edges = [edge for edge in graph.edges if edge.source != edge.target]
    if loops := len(graph.edges) - len(edges):
        notes.append(f"Ignored {counted(loops, 'link')} from a site to itself.")
    ends = [(position[edge.source], position[edge.target]) for edge in edges]
    places = [node.place for node in graph.nodes]
    declared = next((node.in_degrees for node in graph.nodes if node.place), None)
    if not (spherical := are_degrees(places, declared)):
        edges = _without_great_circles(edges, ends, places, notes)
        if is_unit_layout(places):
            places = [None] * len(places)
    if any(edge.delay_ms is None and edge.length_km is None for edge in edges):
        estimate_places(places, ends, sites, spherical, notes)
    delays = _delays(edges, ends, places, spherical, link_delay_ms, notes)
    for edge, delay in zip(edges, delays, strict=True):
        if not 0 <= delay <= LONGEST_DELAY_MS:
            cause = f"the link from {edge.source} to {edge.target} has a delay of {delay:g} ms. Correct it."
            raise InputError(Problem(cause, file))
    links = _links(edges, ends, delays, notes)
    is_site = np.array([not node.is_waypoint for node in graph.nodes], dtype=bool)
    if waypoints := np.flatnonzero(~is_site).tolist():
        links = _bypassing(links, waypoints)
        notes.append(f"Cables pass through {counted(len(waypoints), 'waypoint')}, which are not sites.")
    source, target = (np.cumsum(is_site) - 1)[np.array(list(links), dtype=np.int64).reshape(-1, 2).T]
    pairs = pl.DataFrame({"source": source, "target": target, "delay_ms": np.array(list(links.values()))})
    return Network(graph.format, list(compress(sites, is_site)), pairs, True, notes)


def _positions(graph: Graph, file: str) -> dict[str, int]:
    position = {node.id: number for number, node in enumerate(graph.nodes)}
    if len(position) < len(graph.nodes):
        repeated = [name for name, times in Counter(node.id for node in graph.nodes).items() if times > 1]
        raise InputError(
            Problem(f"more than one node has the id {listed(repeated)}. Give each its own.", file)
        )
    if unknown := {end for edge in graph.edges for end in (edge.source, edge.target)} - position.keys():
        cause = f"links lead to nodes that the file does not define: {listed(sorted(unknown))}."
        raise InputError(Problem(cause, file))
    return position


def _site_names(nodes: list[Node], notes: list[str]) -> list[str]:
    """Labels where there are any, with the node's id added to those that repeat."""
    labels = [tidy_name(node.label or "") or tidy_name(node.id) or "site" for node in nodes]
    times = Counter(labels)
    taken = {label for label in labels if times[label] == 1}
    names = []
    for node, label in zip(nodes, labels, strict=True):
        name = label
        if times[label] > 1:
            name = f"{label} ({tidy_name(node.id)})"
            while name in taken:
                name += "'"
            taken.add(name)
        names.append(name)
    if repeated := [label for label, count in times.items() if count > 1]:
        notes.append(f"Repeated labels have the node's id added in brackets: {listed(repeated)}.")
    return names


def tidy_name(name: str) -> str:
    """A name on one line, with nothing that cannot be printed."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return " ".join(unicodedata.normalize("NFC", printable).split())


def _without_great_circles(
    edges: list[Edge], ends: list[tuple[int, int]], places: list[Place | None], notes: list[str]
) -> list[Edge]:
    """Drop the lengths of a drawing's links, if the file's maker got them by taking it for the globe."""
    for edge, (source, target) in zip(edges, ends, strict=True):
        start, end = places[source], places[target]
        if not (start and end and math.isclose(edge.length_km or 0, distance_km(start, end), rel_tol=0.01)):
            return edges
    if edges:
        notes.append("The file's lengths take a drawing's coordinates for degrees, and are not used.")
    return [replace(edge, length_km=None) for edge in edges]


def _delays(
    edges: list[Edge],
    ends: list[tuple[int, int]],
    places: list[Place | None],
    spherical: bool,
    link_delay_ms: float,
    notes: list[str],
) -> list[float]:
    """Each link's delay, from the best evidence that it has."""
    fibre = f"at {KM_PER_MS:g} km per ms"
    distance = "the great-circle distance" if spherical else "a drawing's coordinates, read as km on a plane"
    delays, rules = [], Counter[str]()
    for edge, (source, target) in zip(edges, ends, strict=True):
        start, end = places[source], places[target]
        if edge.delay_ms is not None:
            delay, rule = edge.delay_ms, "the file, in ms"
        elif edge.length_km is not None:
            delay, rule = edge.length_km / KM_PER_MS, f"the file's length in km, {fibre}"
        elif start and end:
            delay, rule = float(distance_km(start, end, spherical)) / KM_PER_MS, f"{distance}, {fibre}"
        elif edge.weight is not None:
            delay, rule = edge.weight, "the file's weight, read as ms"
        else:
            delay, rule = link_delay_ms, f"--link-delay ({link_delay_ms:g} ms), as the file gives nothing"
        delays.append(delay)
        rules[rule] += 1
    notes += [f"The delay of {counted(count, 'link')} comes from {rule}." for rule, count in rules.items()]
    return delays


def _links(edges: list[Edge], ends: list[tuple[int, int]], delays: list[float], notes: list[str]) -> _Links:
    """The fastest link of each ordered pair. One that runs one way only also serves the way back."""
    fastest: _Links = {}
    parallel = 0
    for edge, pair, delay in zip(edges, ends, delays, strict=True):
        parallel += pair in fastest
        for way in (pair,) if edge.directed else (pair, pair[::-1]):
            fastest[way] = min(delay, fastest.get(way, math.inf))
    if parallel:
        notes.append(f"Merged {counted(parallel, 'parallel link')}, keeping the fastest of each pair.")
    way_back = {pair[::-1]: delay for pair, delay in fastest.items() if pair[::-1] not in fastest}
    if way_back:
        notes.append(
            f"{counted(len(way_back), 'link')} listed one way only run both ways, at the same delay."
        )
    return fastest | way_back


def _bypassing(links: _Links, waypoints: list[int]) -> _Links:
    """Take out each waypoint and link its neighbours to each other, so that no shortest path changes."""
    links, neighbours = dict(links), defaultdict(set)
    for source, target in links:
        neighbours[source].add(target)
    for waypoint in waypoints:
        around = sorted(neighbours.pop(waypoint, ()))
        legs = [(near, links.pop((near, waypoint)), links.pop((waypoint, near))) for near in around]
        for near, inward, _ in legs:
            neighbours[near] = neighbours[near].union(around) - {near, waypoint}
            for far, _, outward in legs:
                if far != near:
                    links[near, far] = min(inward + outward, links.get((near, far), math.inf))
    return links
