"""One small log in every format, and small networks, for the importers' tests."""

import json
import struct
from datetime import UTC, datetime
from typing import NamedTuple

import polars as pl

from pprdr.importers.importer import import_logs

START = 1_741_000_000
"""2025-03-03 11:06:40 UTC. Its day and month are equal, so no date order can misread it."""


class Hit(NamedTuple):
    second: int = 0
    url: str = "/a"
    size: object = 1000
    client: str = "192.0.2.1"
    status: object = 200
    method: str = "GET"

    def time(self, pattern="%Y-%m-%dT%H:%M:%SZ"):
        return datetime.fromtimestamp(START + self.second, UTC).strftime(pattern)


HITS = [
    Hit(0, "/index.html", 5120, "192.0.2.1"),
    Hit(95, "/film.mp4", 73_400_320, "192.0.2.2"),
    Hit(40, "/index.html", 5120, "198.51.100.7"),
    Hit(41, "/ação.png", 100, "2001:db8::7"),
    Hit(130, "/index.html", 5120, "192.0.2.1"),
]
LINE = "west hub 10\nhub east 20\n"
"""Three sites in a row. The hub is the most central, so it is the origin."""


def combined(hits):
    return "".join(
        f'{hit.client} - - [{hit.time("%d/%b/%Y:%H:%M:%S +0000")}] "{hit.method} {hit.url} HTTP/1.1" '
        f'{hit.status} {hit.size} "-" "Agent/1.0 (x; y)"\n'
        for hit in hits
    )


def w3c(hits, gap=" "):
    header = "#Version: 1.0\n#Fields: date time c-ip cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n"
    rows = (
        (h.time("%Y-%m-%d"), h.time("%H:%M:%S"), h.client, h.method, h.url, "-", h.status, h.size)
        for h in hits
    )
    return header + "".join(gap.join(map(str, row)) + "\n" for row in rows)


def delimited(hits, gap=",", time="%Y-%m-%dT%H:%M:%SZ"):
    rows = [("timestamp", "client_ip", "method", "url", "status", "bytes")]
    rows += [(h.time(time), h.client, h.method, h.url, h.status, h.size) for h in hits]
    return "".join(gap.join(map(str, row)) + "\n" for row in rows)


def json_lines(hits):
    records = (
        {
            "ts": START + h.second,
            "request": {"remote_ip": h.client, "uri": h.url},
            "size": h.size,
            "status": h.status,
        }
        for h in hits
    )
    return "".join(json.dumps(record) + "\n" for record in records)


def frame(hits):
    return pl.DataFrame(
        {
            "time": [datetime.fromtimestamp(START + hit.second, UTC) for hit in hits],
            "client": [hit.client for hit in hits],
            "http": [{"path": hit.url, "bytes": hit.size} for hit in hits],
        }
    )


def oracle_general(rows):
    return b"".join(struct.pack("<IQIq", *row, -1) for row in rows)


def save(folder, content, name="log"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def imported(folder, log, network=LINE, **options):
    """The instance of a log's text or bytes."""
    return import_logs(save(folder, log), save(folder, network, "network"), **options)


def account(instance):
    return instance.provenance["import"]["account"]


def said(instance):
    """Every assumption and warning, as one text."""
    record = instance.provenance["import"]
    return "\n".join(record["assumptions"] + record["warnings"])


def sizes(instance):
    """Bytes by content."""
    return {
        content: round(mb * 1e6, 6) for content, mb in instance.contents.select("content", "size_mb").rows()
    }


GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="y" for="node" attr.name="Latitude" attr.type="double"><default>0</default></key>
<key id="x" for="node" attr.name="Longitude" attr.type="double"/>
<key id="l" for="node" attr.name="label" attr.type="string"/>
<graph edgedefault="undirected">
<node id="0"><data key="l">Quito</data><data key="x">0</data></node>
<node id="1"><data key="l">None</data></node>
<node id="2"><data key="l">None</data><data key="x">18</data></node>
<edge source="0" target="1"/><edge source="1" target="0"/>
<edge source="1" target="2"/><edge source="2" target="2"/>
</graph></graphml>
"""
GML = """Creator "a tool"
graph [
  # Parallel links with no multigraph flag, and a repeated label, as in the Topology Zoo.
  node [ id 0 label "Quito" Longitude 0 Latitude 0 ]
  node [ id 1 label "None" ]
  node [ id 2 label "N&#111;ne" Longitude 18.0 Latitude 0 graphics [ x 1 y 2 ] ]
  edge [ source 0 target 1 LinkLabel "a [slow] one" ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 2 ]
]
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  a ( 0.00 60.0 ) # longitude first
  b ( 180.00 60.0 )
)
LINKS (
  L1 ( a b ) 0.00 0.00 0.00 0.00 ( 40.00 3.00 )
)
DEMANDS (
  D1 ( a c ) 1 5.00 UNLIMITED
)
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>
<node id="a"><coordinates><x>0</x><y>60</y></coordinates></node>
<node id="b"><coordinates><x>180</x><y>60</y></coordinates></node>
</nodes><links><link id="L1"><source>a</source><target>b</target></link></links></networkStructure></network>
"""
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (5 - TopDown)
Model (3 - ASWaxman):  3 1000 100 1  2  0.15 0.2 1 1 10.0 1024.0

Nodes: ( 3 )
0\t1\t1\t1\t1\t0\tRT_NODE
1\t2\t2\t2\t2\t0\tRT_BORDER
2\t3\t3\t1\t1\t1\tRT_BORDER

Edges: ( 2 )
0\t0\t1\t450.0\t1.5\t10.0\t0\t0\tE_RT\tU
1\t1\t2\t599.584916\t-1.0\t10.0\t0\t1\tE_AS\tU
"""
