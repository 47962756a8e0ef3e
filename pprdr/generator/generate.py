"""Draw an instance of a class, and see to it that it is feasible."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pprdr.generator.controls import apply_controls
from pprdr.generator.draws import Draws
from pprdr.generator.network import Links, delays_over_time, waxman_links
from pprdr.generator.origins import choose_origins, does_not_fit, origins_in_turn
from pprdr.generator.parameters import Range, as_json
from pprdr.generator.recipe import Recipe
from pprdr.generator.witness import Witness
from pprdr.generator.workload import Contents, draw_contents, draw_requests
from pprdr.model.arrays import Floats, Ints, numbered
from pprdr.model.instance import Instance

if TYPE_CHECKING:
    from pprdr.importers.topology import Topology

ALWAYS_FEASIBLE_FROM = 5
"""From this many servers up, a standard class never gives an infeasible instance."""
_LIFTS = 4


def generate(
    instance_class: str = "D",
    servers: int | None = None,
    seed: int = 0,
    *,
    topology: Topology | str | os.PathLike[str] | None = None,
    **overrides: Any,
) -> Instance:
    """Generate a random instance of class A, B, C or D. The page docs/classes.md describes the classes.

    The same arguments always give the same instance.

    Args:
        instance_class: The class's letter. `"A"` has the most disk and bandwidth for its demand, and `"D"`
            the least.
        servers: The number of servers, which is 50 by default. Leave it out if you give a `topology`.
        seed: The seed of every random choice.
        topology: A real network to use in place of a random one. Give its file, its name or a `Topology`.
        **overrides: The options of `pprdr gen` with underscores, such as `requests=500`, `disk=(2000, 3000)`
            or `copy_per_ms=0.01`. Two of them set the difficulty. `peak_load=0.85` scales the bandwidths, so
            that the busiest period needs 85% of their total. `disk_ratio=3` scales the disks, so that
            together they can hold the live contents three times.

    Returns:
        The instance, with the class, the seed and every parameter in its `provenance`.

    Raises:
        OptionError: An argument is unknown or out of range.
        InfeasibleError: The instance would have no solution. The contents cannot fit the disks, a download
            needs more periods than there are, or `peak_load` or `disk_ratio` is too extreme.
        InputError: The topology cannot be read.
        TooLargeError: The instance would exceed one of the limits in docs/formats.md.

    Example:
        >>> len(pprdr.generate("A", servers=5, seed=1, requests=20).requests)
        20
    """
    return from_recipe(Recipe.of(instance_class, servers, seed, topology, **overrides))


def from_recipe(recipe: Recipe) -> Instance:
    """`generate`, with the arguments already checked."""
    draws, witness, feasible = draw_feasible(recipe)
    if recipe.controlled:
        witness, feasible = apply_controls(witness, recipe.parameters, recipe.without_controls.name)
    elif not feasible:
        logging.getLogger("pprdr").warning(
            "%s may be infeasible: no schedule was found that finishes every request. "
            "Raise --bandwidth or --disk, or use --completion optional.",
            recipe.name,
        )
    parameters = recipe.parameters
    contents = witness.contents
    requests = witness.requests
    topology = recipe.topology
    server_id = _ids("s", recipe.servers) if topology is None else pl.Series(topology.sites)
    content_id = _ids("c", len(contents.size))
    return Instance(
        name=recipe.name,
        periods=parameters.periods,
        period_seconds=parameters.period_seconds,
        completion=parameters.completion,
        costs=parameters.costs,
        servers=pl.DataFrame(
            {"server": server_id, "disk_mb": witness.disk, "bandwidth_mb_s": witness.bandwidth}
        ),
        contents=pl.DataFrame(
            {
                "content": content_id,
                "size_mb": contents.size,
                "origin": server_id.gather(witness.origin),
                "first_period": contents.first,
                "last_period": contents.last,
            }
        ),
        requests=pl.DataFrame(
            {
                "request": _ids("r", recipe.request_count),
                "content": content_id.gather(requests.content),
                "server": server_id.gather(requests.server),
                "arrival_period": requests.arrival,
                "min_rate_mb_s": requests.min_rate,
                "max_rate_mb_s": requests.max_rate,
                "local_delay_ms": requests.local_delay,
                "max_delay_ms": requests.max_delay,
            }
        ),
        provenance={
            "class": recipe.instance_class,
            "seed": recipe.seed,
            "standard": recipe.standard and topology is None,
            "known_feasible": feasible,
            **({} if topology is None else {"topology": topology.name}),
            **({} if topology is None else {"assumptions": [*topology.assumptions, *topology.warnings]}),
            "parameters": as_json(parameters),
        },
        **_network(draws, recipe, server_id),
    )


def draw_feasible(recipe: Recipe) -> tuple[Draws, Witness, bool]:
    """Draw an instance with no peak load or disk ratio applied, and say if it is known to be feasible.

    If the witness's schedule leaves a request unfinished, the bandwidths are raised towards the top of their
    range. If that fails too, a class with its own parameters is drawn again. With other parameters, or with
    few servers, the first draw is returned unchanged.
    """
    attempts = itertools.count()
    while True:
        draws = Draws(recipe.instance_class, recipe.servers, recipe.seed, next(attempts))
        drawn = _draw(draws, recipe)
        if recipe.parameters.completion == "optional":
            return draws, drawn, True
        for bandwidth in _lifted(drawn.bandwidth, recipe.parameters.bandwidth):
            if (witness := replace(drawn, bandwidth=bandwidth)).completes():
                return draws, witness, True
        if not recipe.without_controls.standard or recipe.servers < ALWAYS_FEASIBLE_FROM:
            return draws, drawn, False


def _draw(draws: Draws, recipe: Recipe) -> Witness:
    parameters = recipe.parameters
    contents = draw_contents(draws, parameters)
    disk, origin = _disks_and_origins(draws, recipe, contents)
    requests = draw_requests(draws, parameters, contents, recipe.servers, recipe.request_count)
    bandwidth = draws.rounded("bandwidth", recipe.servers, parameters.bandwidth, decimals=1)
    return Witness(contents, requests, origin, disk, bandwidth, parameters.period_seconds)


def _disks_and_origins(draws: Draws, recipe: Recipe, contents: Contents) -> tuple[Floats, Ints]:
    """Draw the disks and choose the origins. The disks are enlarged until the contents fit.

    If a disk ratio will scale the disks afterwards, the contents need not fit yet.
    """
    parameters = recipe.parameters
    turn = draws.permutation("origin", recipe.servers)
    drawn = draws.rounded("disk", recipe.servers, parameters.disk, decimals=0)
    for disk in _lifted(drawn, parameters.disk):
        if (origin := choose_origins(contents, disk, turn)) is not None:
            return disk, origin
    if parameters.disk_ratio is None:
        raise does_not_fit(contents, recipe.servers, parameters.disk.high)
    return drawn, origins_in_turn(contents, turn)


def _lifted(values: Floats, within: Range) -> Iterator[Floats]:
    """The values as drawn, then moved in even steps to the top of their range."""
    yield values
    if within.low < within.high:
        for step in range(1, _LIFTS + 1):
            lifted = np.ceil(10 * (values + (within.high - values) * step / _LIFTS)) / 10
            yield np.clip(lifted, values, within.high)


def _network(draws: Draws, recipe: Recipe, server_id: pl.Series) -> dict[str, Any]:
    """The `links` or the `delays` argument of `Instance`."""
    kind = "links"
    topology = recipe.topology
    if topology is None:
        usual = waxman_links(draws, recipe.parameters, recipe.servers)
    else:
        kind = "delays" if topology.links is None else "links"
        given = getattr(topology, kind)
        ends = (numbered(given[end], server_id) for end in ("source", "target"))
        usual = Links._make((*ends, given["delay_ms"].to_numpy()))
    period, links = delays_over_time(draws, recipe.parameters, usual)
    table = {
        "period": period,
        "source": server_id.gather(links.source),
        "target": server_id.gather(links.target),
        "delay_ms": links.delay,
    }
    return {kind: pl.DataFrame(table)}


def _ids(prefix: str, count: int) -> pl.Series:
    return prefix + pl.int_range(count, eager=True).cast(pl.String)
