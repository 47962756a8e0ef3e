"""`pprdr replay`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer

from pprdr.cli.options import (
    Decimal,
    Delimiter,
    Encoding,
    Format,
    Horizon,
    InstancePath,
    Json,
    Seed,
    Share,
    Threads,
)
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import finish_study
from pprdr.eviction.names import DEFAULT_POLICIES, POLICIES
from pprdr.runtime.signals import INTERRUPTED

_WHAT_IF = "What to try"
_NETWORK = "Several sites"


class _Printed(NamedTuple):
    """A replay's JSON value, and its text with as much detail as was asked for."""

    to_dict: Callable[[], dict[str, Any]]
    text: str

    def __str__(self) -> str:
        return self.text


def _option(heading: str | None, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=heading)


def replay(
    instance: InstancePath,
    disk: Annotated[
        list[str] | None,
        _option(
            _WHAT_IF,
            "SIZE,...",
            "The disk sizes to try at each cache, such as 50GB,1TB. A size such as 1% is a share of all the "
            "objects' bytes. Default: the instance's own disks.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        _option(
            _WHAT_IF,
            "NAME,...",
            f"The eviction policies to run: {', '.join(POLICIES)}. pins+NAME pins objects by a plan, and "
            "runs NAME in the rest of the disk. planned runs a cooperative cache there. Default: the first "
            f"{len(DEFAULT_POLICIES)}, and the server that agrees best with the log.",
        ),
    ] = None,
    ttl: Annotated[
        list[str] | None,
        _option(
            _WHAT_IF,
            "PATTERN=DURATION",
            "Try another TTL for some objects, as in '*.json=1h'. A TTL of 0 means never stored. The option "
            "can be repeated. With --ttl none, nothing expires.",
        ),
    ] = None,
    inactive: Annotated[
        str | None,
        _option(
            _WHAT_IF,
            "TIME",
            "The time after which nginx drops an idle object, such as 1d, or none. Default: learnt from the "
            "log, if it shows one.",
        ),
    ] = None,
    fetch: Annotated[
        Literal["origin", "nearest", "hash", "routes"],
        _option(
            _NETWORK,
            None,
            "Where a miss is sent. origin: to the origin. nearest: to the nearest site with a copy. hash: to "
            "the site of its region that a hash picks. routes: to the nearest site that pins the object.",
        ),
    ] = "origin",
    regions: Annotated[
        int | None,
        _option(
            _NETWORK,
            "N",
            "The number of regions into which --fetch hash groups the sites. Default: the square root of the "
            "number of sites.",
        ),
    ] = None,
    shield: Annotated[
        list[str] | None,
        _option(
            _NETWORK,
            "SERVER",
            "A cache through which misses go to the origin. If the option is repeated, each site uses its "
            "nearest shield.",
        ),
    ] = None,
    horizon: Horizon = "1d",
    share: Share = "80%",
    skip: Annotated[
        str | None,
        _option(
            None,
            "PART",
            "Let the log's first part only warm the caches, and do not count it. Give a share of the "
            "requests such as 10%, or a time such as 6h.",
        ),
    ] = None,
    no_bounds: Annotated[
        bool, _option(None, None, "Do not prove the bounds, which take most of the time.", "--no-bounds")
    ] = False,
    details: Annotated[
        bool, _option(None, None, "Also print the hits and the load of every site.", "--details")
    ] = False,
    seed: Seed = 0,
    threads: Threads = None,
    out: Annotated[Path | None, _option(None, "DIR", "Save the tables in this folder.")] = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Replay a log through models of real caches: why they miss, and what would help.

    If the log has cache statuses, the replay first says how well it reproduces them. Each policy is then
    shown beside a proven bound on what any cache could do.

    Example:
      pprdr replay mine --disk 50GB,150GB
      pprdr replay mine --ttl '*.json=1h'
      pprdr replay cdn --policy lru,pins+lru --fetch routes --out replayed
    """
    with ProgressLine("reading") as progress:
        from pprdr.caches.options import chosen_disks, chosen_policies
        from pprdr.caches.replay import replay as replay_requests
        from pprdr.caches.replay_result import REPLAY, write_replay
        from pprdr.caches.replay_text import summary
        from pprdr.formats.atomic import guard_folder
        from pprdr.formats.instances import read_instance
        from pprdr.model.ttl_rules import parse_ttl_rules

        # Mistakes are found before a large instance is read.
        chosen_policies(policy)
        chosen_disks(disk)
        parse_ttl_rules(ttl)
        if out is not None:
            guard_folder(out, REPLAY.layout)
        replayed = replay_requests(
            read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal),
            policy,
            fetch=fetch,
            shields=shield or (),
            regions=regions,
            disks=disk,
            ttl=ttl,
            skip=skip,
            inactive=inactive,
            horizon=horizon,
            share=share,
            bounds=not no_bounds,
            seed=seed,
            threads=threads,
            progress=progress.bar,
        )

    def save(folder: Path) -> str:
        write_replay(replayed, folder, format=format)
        return f"Saved the tables in {folder}. For charts: pprdr report {folder}"

    code = INTERRUPTED if replayed.interrupted else 0
    printed = _Printed(replayed.to_dict, summary(replayed, details=details))
    finish_study(
        printed, partial(save, out) if out else None, as_json=as_json, notes=replayed.notes, code=code
    )
