"""An imported instance's assumptions and account, as text for people."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from pprdr.importers.expiry import ListedRule
from pprdr.model.columns import CACHE_STATUSES
from pprdr.model.instance import Instance
from pprdr.model.text_table import aligned
from pprdr.model.ttl_rules import ttl_words
from pprdr.model.wording import amount, counted, duration, percent

_RULES_SHOWN = 12
_LONGEST_PATTERN = 30


def describe_import(instance: Instance, *, details: bool = False) -> str:
    """What came of an import, what was read, what became of every line and what was assumed.

    Without `details`, the rarer TTL rules and what only the period model assumes are left out.
    """
    record = instance.provenance["import"]
    for_solvers = record["solver_assumptions"]
    assumptions = [sentence for sentence in record["assumptions"] if sentence not in for_solvers]
    sections = {
        "Logs": [line for log in record["logs"] for line in _log_lines(log)],
        "Lines": _account_lines(record["account"]),
        "TTLs (--ttl changes them)": _ttl_lines(instance, record["ttl_rules"], details),
        "Assumptions": [f"- {sentence}" for sentence in assumptions],
    }
    if details:
        sections["Assumptions for the period model"] = [f"- {sentence}" for sentence in for_solvers]
    else:
        horizon = f"{counted(instance.periods, 'period')} of {duration(instance.period_seconds)}"
        sections["Assumptions"].append(
            f"- For solve and simulate, time is cut into {horizon}. --details shows the rates and costs that "
            "they assume."
        )
    blocks = [title + "\n" + textwrap.indent("\n".join(lines), "  ") for title, lines in sections.items()]
    return "\n\n".join([_outcome(instance), *blocks])


def _outcome(instance: Instance) -> str:
    requests = instance.requests
    catalogue = amount(float(instance.contents["size_mb"].sum()))
    sentence = (
        f"{instance.name}: {counted(requests.height, 'request')} for "
        f"{counted(instance.contents.height, 'content')} ({catalogue}), "
        f"at {counted(requests['server'].n_unique(), 'site')}."
    )
    if "cache_status" not in requests.columns:
        return sentence
    counts = dict(requests["cache_status"].value_counts().iter_rows())
    known = requests["cache_status"].count()
    shares = [f"{percent(counts[word] / known)} {word}" for word in CACHE_STATUSES if word in counts]
    among = "these requests" if known == requests.height else f"{known:,} of these requests"
    return f"{sentence}\nThe log's cache statuses for {among}: {', '.join(shares)}."


def _log_lines(log: Mapping[str, Any]) -> list[str]:
    lines = [f"{log['file']}: {log['format']}, {counted(log['lines'], 'line')}"]
    if columns := ", ".join(f"{role}={name}" for role, name in log["columns"].items()):
        lines.append(f"  columns (--column changes them): {columns}")
    return lines


def _account_lines(account: Mapping[str, Any]) -> list[str]:
    width = len(f"{account['lines'] + account.get('repeats', 0):,}")
    lines = [f"{account['lines']:{width},} read"]
    if repeats := account.get("repeats"):
        lines.append(f"{repeats:{width},} more requests, from lines that have a count")
    lines.append(f"{account['used']:{width},} used")
    for reason, count in account["skipped"].items():
        first = f" (first at {examples[0]})" if (examples := account["examples"].get(reason)) else ""
        lines.append(f"{count:{width},} skipped: {reason}{first}")
    return lines


def _ttl_lines(instance: Instance, rules: Sequence[ListedRule], details: bool) -> list[str]:
    if not rules:
        if "cache_status" in instance.requests.columns:
            return ["No content expires."]
        return ["No TTL is known, so no content expires, and a replay will be optimistic."]
    shown = rules if details else rules[:_RULES_SHOWN]
    rows = [["pattern", "TTL", "contents", "source"]]
    rows += [
        [
            _shortened(rule["pattern"] or "-"),
            ttl_words(rule["ttl_s"]),
            f"{rule['contents']:,}",
            rule["source"],
        ]
        for rule in shown
    ]
    if rest := instance.contents.height - sum(rule["contents"] for rule in rules):
        rows.append(["all others", ttl_words(None), f"{rest:,}", "no sign of expiry"])
    lines = aligned(rows, left=(0, 1, 3), header=True).splitlines()
    if len(shown) < len(rules):
        lines.append(f"and {counted(len(rules) - len(shown), 'rarer rule')}, which --details shows")
    return lines


def _shortened(pattern: str) -> str:
    """A pattern without its scheme, and if need be without its start."""
    pattern = pattern.rpartition("://")[2]
    return pattern if len(pattern) <= _LONGEST_PATTERN else "…" + pattern[1 - _LONGEST_PATTERN :]
