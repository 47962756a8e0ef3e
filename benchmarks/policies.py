"""How much of the distance from the best classic policy to the bound `predictive` covers, and in what time.

python benchmarks/policies.py [ROW...] [--seed 1]

A row is a generated instance of rows.toml. Each goes through `pprdr compare --gap 0.2% --time-limit 20`.
"""

import argparse
import json
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import machine, pprdr, print_header, print_row, warm_up

TITLES = (
    "Instance",
    "Best classic",
    "Backlog, as a share of that cost",
    "`predictive`",
    "Bound",
    "Closed",
    "Times of the two policies, s",
)


def cells(compared: dict) -> list[str]:
    *policies, _ = compared["methods"]
    predictive = next(row for row in policies if row["method"] == "predictive")
    best = min((row for row in policies if row is not predictive), key=lambda row: row["objective"])
    closed = (best["objective"] - predictive["objective"]) / (best["objective"] - compared["bound"])
    return [
        f"{best['objective'] / 1e6:,.2f}M (`{best['method']}`)",
        f"{best['backlog'] / best['objective']:.0%}",
        f"{predictive['objective'] / 1e6:,.2f}M",
        f"{compared['bound'] / 1e6:,.2f}M",
        f"{closed:.1%}",
        f"{best['seconds']:.1f}, {predictive['seconds']:.1f}",
    ]


def main() -> None:
    groups = tomllib.loads(Path(__file__).with_name("rows.toml").read_text(encoding="utf-8"))
    rows = groups["classes"] | groups["variants"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", default=["50C", "50D", "catalogue"], help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in set(arguments.rows) - set(rows):
        parser.error(f"there is no row {name!r}. Choose from: {', '.join(rows)}")
    warm_up()
    print_header(TITLES)
    for name in arguments.rows:
        with TemporaryDirectory() as scratch:
            pprdr("gen", *rows[name]["gen"].split(), "--seed", arguments.seed, "--out", f"{scratch}/instance")
            done = pprdr("compare", f"{scratch}/instance", "--gap", "0.2%", "--time-limit", 20, "--json")
        print_row([name, *cells(json.loads(done.stdout))])
    print(f"\nOn {machine()}.")


if __name__ == "__main__":
    main()
