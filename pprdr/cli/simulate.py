"""`pprdr simulate`."""

from typing import Annotated

import typer

from pprdr.cli.options import (
    Decimal,
    Delimiter,
    Encoding,
    Format,
    InstancePath,
    Json,
    OptionalTimeLimit,
    Seed,
    SolutionOut,
)
from pprdr.cli.progress import ProgressLine
from pprdr.cli.results import finish, solution_folder


def simulate(
    instance: InstancePath,
    policy: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The policy: origin, lru, lfu, gdsf, s3fifo, predictive, or your own as module:Class.",
        ),
    ],
    seed: Seed = 0,
    time_limit: OptionalTimeLimit = None,
    out: SolutionOut = None,
    format: Format = "csv",
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
) -> None:
    """Run a placement policy that sees only the past, in the period model.

    At the end of each period the policy chooses the next period's replicas. A request for a missing content
    pays for a remote delivery, and a new replica pays for its copy as well. To model real caches, use replay.

    Requests need not finish. The MB that they never receive are charged as backlog, and printed as unfinished
    MB. The exit code is 4 if time runs out, or if a new content finds no room on its origin.

    Example:
      pprdr simulate 50D --policy lru
    """
    with ProgressLine("reading") as progress:
        from pprdr.formats.instances import read_instance
        from pprdr.solvers.online.policies import load_policy
        from pprdr.solvers.online.simulate import simulate as simulate_policy

        def show(done: int, periods: int) -> None:
            progress.label = f"{policy}: period {done:,} of {periods:,}"

        load_policy(policy)  # A bad policy is refused before anything is read.
        problem = read_instance(instance, encoding=encoding, delimiter=delimiter, decimal=decimal)
        folder = solution_folder(out, problem.name, policy)
        progress.label = policy
        result = simulate_policy(problem, policy, seed=seed, time_limit=time_limit, progress=show)
    finish(result, folder, format=format, as_json=as_json)
