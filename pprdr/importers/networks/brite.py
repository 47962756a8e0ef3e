"""The output of the BRITE topology generator."""

import re

from pprdr.importers.networks.graph import Edge, Graph, Node, measure
from pprdr.model.errors import InputError, Problem

BRITE_START = re.compile(r"\A\s*Topology:\s*\(|^Nodes:\s*\(", re.MULTILINE)
_LIGHT_KM_PER_MS = 299.792458
_SECTION = re.compile(r"(Nodes|Edges):\s*\(\s*([0-9]{1,12})\s*\)")


def parse_brite(text: str, file: str) -> Graph:
    """Nodes are `id x y ...`, and edges are `id from to length delay bandwidth as as type direction`."""
    graph, section, announced = Graph("BRITE"), None, {}
    for row, line in enumerate(text.replace("\0", "").split("\n"), 1):
        fields = line.partition("#")[0].split()
        if start := _SECTION.match(line.strip()):
            section = start[1]
            announced[section] = int(start[2])
        elif fields and section == "Nodes":
            graph.nodes.append(Node(fields[0]))
        elif fields and section == "Edges":
            graph.edges.append(_edge(fields, file, row))
    for section, found in (("Nodes", len(graph.nodes)), ("Edges", len(graph.edges))):
        if found < announced.get(section, 0):
            cause = f"it announces {announced[section]} {section.lower()} and has {found}: it was cut short."
            raise InputError(Problem(cause, file))
    return graph


def _edge(fields: list[str], file: str, row: int) -> Edge:
    length, delay = map(measure, [*fields, "", "", "", ""][3:5])
    if length is None or delay is None:
        cause = "an edge is `id from to length delay ...`."
        raise InputError(Problem(cause, file, row, value=" ".join(fields)[:60]))
    # A delay of -1 was not computed. BRITE's own rule is light in a vacuum over the length in km.
    return Edge(fields[1], fields[2], fields[-1] == "D", delay if delay >= 0 else length / _LIGHT_KM_PER_MS)
