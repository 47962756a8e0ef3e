"""GML, the Graph Modelling Language.

networkx's reader is not used because it refuses much of the Topology Zoo: parallel links with no
`multigraph` flag, repeated labels, and text outside ASCII.
"""

import html
import re
from typing import Any

from pprdr.importers.networks.graph import Graph, edge_from, node_from
from pprdr.model.errors import InputError, Problem

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_DEEPEST = 32

_Pairs = list[tuple[str, Any]]


def parse_gml(text: str, file: str) -> Graph:
    """Read the first graph of a file."""
    body = next((value for key, value in _pairs(text, file) if key == "graph"), None)
    if not isinstance(body, list):
        raise InputError(Problem("it has no graph [ ... ].", file))
    graph, directed = Graph("GML"), ("directed", "1") in body
    for key, value in body:
        if key == "node":
            attributes = _record(key, value, ("id",), file)
            graph.nodes.append(node_from(attributes["id"], attributes))
        elif key == "edge":
            attributes = _record(key, value, ("source", "target"), file)
            graph.edges.append(edge_from(attributes["source"], attributes["target"], directed, attributes))
    return graph


def _record(kind: str, value: Any, required: tuple[str, ...], file: str) -> dict[str, Any]:
    attributes = dict(value) if isinstance(value, list) else {}
    for name in required:
        if not isinstance(attributes.get(name), str):
            raise InputError(Problem(f"a GML {kind} has no {name}.", file))
    return attributes


def _pairs(text: str, file: str) -> _Pairs:
    """The file as a list of (key, value), where a value is text or another such list."""
    open_lists: list[_Pairs] = [[]]
    key = None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0] not in '[]"':
            key = token.lower()
        elif key is None or token in ("]", '"'):
            row = text.count("\n", 0, found.start()) + 1
            raise InputError(Problem("GML needs a key and then its value here.", file, row, value=token[:40]))
        elif token == "[":
            if len(open_lists) > _DEEPEST:
                raise InputError(Problem(f"its lists nest deeper than the limit of {_DEEPEST}.", file))
            inner: _Pairs = []
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
            key = None
        else:
            open_lists[-1].append((key, _unescape(token.strip('"'))))
            key = None
    if key is not None or len(open_lists) > 1:
        raise InputError(Problem("it ends inside a list: a ] is missing, or the file was cut short.", file))
    return open_lists[0]


def _unescape(text: str) -> str:
    """Only whole entities: `html.unescape` alone would also rewrite the '&copy' of 'R&copy'."""
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)
