"""SNDlib's native format. Only the NODES and LINKS sections matter here."""

import re

from pprdr.importers.networks.graph import Edge, Graph, Node, measure
from pprdr.model.errors import InputError, Problem

SNDLIB_START = re.compile(r"\A\s*\?SNDlib|^NODES[ \t]*\([ \t]*$", re.MULTILINE)
_SECTION = re.compile(r"([A-Z_]+)\s*\(")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*([^\s(),]+)[\s,]+([^\s(),]+)\s*\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)")


def parse_sndlib(text: str, file: str) -> Graph:
    """Nodes are `id ( longitude latitude )`, and links are `id ( source target ) ...`, undirected."""
    graph, section = Graph("SNDlib"), None
    for row, whole_line in enumerate(text.split("\n"), 1):
        line = whole_line.partition("#")[0].strip()
        if section is None and (start := _SECTION.fullmatch(line)):
            section = start[1]
        elif line == ")":
            section = None
        elif line and section == "NODES":
            graph.nodes.append(_node(line, file, row))
        elif line and section == "LINKS":
            if not (link := _LINK.match(line)):
                raise InputError(Problem("a link is `id ( source target ) ...`.", file, row, value=line[:60]))
            graph.edges.append(Edge(link[1], link[2]))
    if section in ("NODES", "LINKS"):
        raise InputError(Problem(f"its {section} section never closes: the file was cut short.", file))
    return graph


def _node(line: str, file: str, row: int) -> Node:
    if found := _NODE.fullmatch(line):
        if found[2] is None:
            return Node(found[1])
        longitude, latitude = measure(found[2]), measure(found[3])
        if longitude is not None and latitude is not None:
            return Node(found[1], place=(longitude, latitude))
    raise InputError(Problem("a node is `id ( longitude latitude )`.", file, row, value=line[:60]))
