"""The arguments and options that commands share, so that one thing has one name everywhere."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pprdr.model.units import read_fraction


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(
            f"give plain seconds, such as 300 for five minutes, and not {text!r}."
        ) from None


def _fraction(text: str) -> float:
    try:
        return read_fraction(str(text))
    except ValueError:
        raise typer.BadParameter(f"give a fraction such as 0.01, or 1%, and not {text!r}.") from None


InstancePath = Annotated[
    Path, typer.Argument(metavar="INSTANCE", help="An instance: a folder, or a .json, .zip or .xlsx file.")
]
SolutionOut = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder to write. Default: a folder under ./solutions/."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="The seed of every random choice.")]
Format = Annotated[
    Literal["csv", "parquet"],
    typer.Option("--format", help="The file format of the tables that are written."),
]
TimeLimit = Annotated[
    float,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        parser=_seconds,
        help="Stop a solve after this long, building the model included. Give inf for no limit.",
    ),
]
OptionalTimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit", metavar="SECONDS", parser=_seconds, help="Give up after this long. Default: never."
    ),
]
Gap = Annotated[
    float,
    typer.Option(
        "--gap",
        metavar="FRACTION",
        parser=_fraction,
        help=(
            "Stop once the cost minus the bound is at most this share of the cost, such as 0.01 or 1%. "
            "A gap of 0 asks for a proof of optimality."
        ),
    ),
]
Threads = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", help="The most threads to use. Default: one for each core."),
]
Horizon = Annotated[
    str,
    typer.Option(
        "--horizon", metavar="TIME", help="The length of time that one plan is for, such as 1d or 6h."
    ),
]
Share = Annotated[
    str, typer.Option("--share", metavar="SHARE", help="The largest share of each disk that a plan may pin.")
]


# Options that say how to read an ambiguous file.
_READING = "Reading files"
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The character encoding of files that are not Unicode, such as cp1251.",
        rich_help_panel=_READING,
    ),
]
Delimiter = Annotated[
    str | None,
    typer.Option(
        "--delimiter",
        metavar="NAME",
        help="What separates cells: comma, semicolon, tab, space or |. Default: found from the header.",
        rich_help_panel=_READING,
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="point|comma",
        help="The decimal mark. It is needed only if a value such as 1,234 is ambiguous.",
        rich_help_panel=_READING,
    ),
]


# A real network, for `import` and `gen`.
_NETWORK = "A real network"
TOPOLOGY = typer.Option(
    "--topology",
    metavar="FILE_OR_NAME",
    help=(
        "The network's file, or the name of a known network such as Geant2012. A file may be GraphML, GML, "
        "SNDlib, BRITE, an edge list, a latency table or a CSV of sites."
    ),
    rich_help_panel=_NETWORK,
)
TopologySource = Annotated[str | None, TOPOLOGY]
LargestComponent = Annotated[
    bool,
    typer.Option(
        "--largest-component",
        help="If the network is not connected, keep only its largest connected part.",
        rich_help_panel=_NETWORK,
    ),
]
Latency = Annotated[
    Literal["round-trip", "one-way"] | None,
    typer.Option(
        "--latency",
        help=(
            "Whether the delays in a latency table or an edge list are round trips or one-way. "
            "Default: round trips in a latency table."
        ),
        rich_help_panel=_NETWORK,
    ),
]
LinkDelay = Annotated[
    str,
    typer.Option(
        "--link-delay",
        metavar="MS",
        help="The delay of a link for which the file gives no delay, length or coordinates.",
        rich_help_panel=_NETWORK,
    ),
]


# The objective's weights, for `import` and `gen`.
def _weight(text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=text, rich_help_panel="Costs")


DeliveryCost = Annotated[float | None, _weight("The weight of a delivery's delay in the cost.")]
LatePerMs = Annotated[float | None, _weight("The charge for each ms by which a delivery is late.")]
LateFixed = Annotated[float | None, _weight("The charge for a delivery that is late, by however little.")]
BacklogCost = Annotated[
    float | None, _weight("The weight of backlog, which is the MB that clients wait for.")
]
CopyCost = Annotated[float | None, _weight("The cost of copying one MB.")]
CopyPerMs = Annotated[
    float | None, _weight("The further cost of copying one MB, for each ms that it travels.")
]
HoldCost = Annotated[float | None, _weight("The cost of keeping one MB for a period.")]
