"""The options that name a real network, shared by `import` and `gen`."""

from typing import Annotated, Literal

import typer

TOPOLOGY = typer.Option(
    "--topology",
    metavar="FILE_OR_NAME",
    help=(
        "GraphML, GML, SNDlib, BRITE, an edge list, a latency table, a CSV of sites, "
        "or a name like Geant2012."
    ),
)
TopologySource = Annotated[str | None, TOPOLOGY]
LargestComponent = Annotated[
    bool, typer.Option("--largest-component", help="If the network is in pieces, keep the largest.")
]
Latency = Annotated[
    Literal["round-trip", "one-way"] | None,
    typer.Option(
        "--latency",
        help="What the figures of a latency table or edge list are. Default: round trips in a latency table.",
    ),
]
LinkDelay = Annotated[
    str, typer.Option("--link-delay", metavar="MS", help="Of a link with no delay, length or coordinates.")
]
