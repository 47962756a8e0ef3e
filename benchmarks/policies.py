"""Time the online policies, and measure how much of the distance to the bound `predictive` closes.

    python benchmarks/policies.py [INSTANCE...] [--seeds 1,2] [--time-limit 30]

An instance is a folder, or one of the names below, which is generated with each seed. The distance runs from
the cheapest classic policy to the bound for optional completion. With --time-limit 0 no bound is computed.
"""

import argparse
from collections.abc import Iterator

from pprdr import generate
from pprdr.analysis.display import Sheet, brief, share
from pprdr.formats.instances import read_instance
from pprdr.model.instance import Instance
from pprdr.solvers.online.policies import POLICIES
from pprdr.solvers.online.simulate import simulate
from pprdr.solvers.solve import solve

CATALOGUE = {"contents": 2002, "requests": 50_000, "disk": "30000-50000", "bandwidth": "330-430"}
GENERATED = {
    "50C": ("C", 50, {}),
    "50D": ("D", 50, {}),
    "50D-catalogue": ("D", 50, CATALOGUE),
    "400D": ("D", 400, {}),
}


def instances(names: list[str], seeds: list[int]) -> Iterator[tuple[str, Instance]]:
    for name in names:
        if name in GENERATED:
            kind, servers, overrides = GENERATED[name]
            for seed in seeds:
                yield f"{name}, seed {seed}", generate(kind, servers, seed=seed, **overrides)
        else:
            instance = read_instance(name)
            yield instance.name, instance


def measure(title: str, instance: Instance, time_limit: float) -> str:
    results = {policy: simulate(instance, policy) for policy in POLICIES}
    costs = {policy: result.objective for policy, result in results.items()}
    rows = [["", *results], ["cost", *map(brief, costs.values())]]
    rows.append(["without backlog", *(brief(r.objective - r.costs.backlog) for r in results.values())])
    rows.append(["seconds", *(f"{result.seconds:.1f}" for result in results.values())])
    predictive, best = costs.pop("predictive"), min(costs.values())
    notes = [f"predictive costs {share(predictive / best)} of the best classic policy"]
    if time_limit:
        relaxed, start = instance.replace(completion="optional"), results["predictive"].solution
        offline = solve(relaxed, start=start, time_limit=time_limit, gap=0.002)
        notes.append(
            f"bound {brief(offline.bound)} (gap {share(offline.gap)}): predictive is "
            f"{share(predictive / offline.bound - 1)} above it, "
            f"and closes {(best - predictive) / (best - offline.bound):.1%} of the distance"
        )
    return Sheet(title, rows, notes).text()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("instances", nargs="*", default=list(GENERATED), help=", ".join(GENERATED))
    parser.add_argument("--seeds", default="1")
    parser.add_argument("--time-limit", type=float, default=30)
    arguments = parser.parse_args()
    simulate(generate("A", 5, seed=1, bandwidth="0.2-0.3", completion="optional"), "predictive")  # Compile.
    for title, instance in instances(arguments.instances, [int(s) for s in arguments.seeds.split(",")]):
        print(measure(title, instance, arguments.time_limit), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
