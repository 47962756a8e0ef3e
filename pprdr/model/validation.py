"""Find every fault of an instance's tables, in one pass.

pandera finds the rows that break the rules, but importing it takes longer than solving a small instance. So a
table is first tested with one Polars `select` of the same rules, and goes to pandera only if that finds a
fault. Within `always_pandera`, every table goes to pandera.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pprdr.model.arrays import Bools, Ints, numbered
from pprdr.model.columns import INSTANCE_TABLES, Table
from pprdr.model.errors import InputError, Problem
from pprdr.model.limits import MAX_DELAYS, MAX_SERVERS, refuse_above
from pprdr.model.rules import Rule, cell_rules, row_rules
from pprdr.model.sheets import Sheet, as_sheet, parsed
from pprdr.model.wording import first_of

_ALWAYS = ContextVar("always_pandera", default=False)
_DISCONNECTED = "the network is disconnected in period 0"
_REQUIRED = ("servers", "contents", "requests")
_NETWORKS = ("links", "delays")


@contextmanager
def always_pandera() -> Iterator[None]:
    """Within this, every table goes through its schema."""
    token = _ALWAYS.set(True)
    try:
        yield
    finally:
        _ALWAYS.reset(token)


def checked_tables(
    given: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[dict[str, Sheet], list[Problem]]:
    """The given tables with their types, and all problems within and between them.

    A table that is absent or unreadable is only left out of the checks between tables.
    """
    sheets: dict[str, Sheet] = {}
    problems: list[Problem] = []
    for name in filter(given.__contains__, INSTANCE_TABLES):
        try:
            sheets[name] = sheet = checked(given[name], INSTANCE_TABLES[name], sheets, settings)
        except InputError as error:
            problems += error.problems
            continue
        problems += sheet.problems
        if name == "servers":
            refuse_above(sheet.frame.height, MAX_SERVERS, "servers", sheet.file)
        if name in ("servers", "contents") and sheet.frame.is_empty():
            problems.append(Problem("the table has no rows, and an instance needs at least one", sheet.file))
        if name in _NETWORKS and "servers" in sheets:
            problems += _disconnections(sheet, sheets["servers"].frame["server"], routed=name == "links")
    return sheets, problems


def checked(
    data: Any, table: Table, known: Mapping[str, Sheet] = {}, settings: Mapping[str, Any] = {}
) -> Sheet:
    """A frame, a dict of columns, a list of rows or a `Sheet`, with exactly the table's columns and types.

    Its problems run from top to bottom. A wrong cell becomes null, so that later rules do not repeat it.
    """
    given = data if isinstance(data, Sheet) else as_sheet(data, table, table.name)
    cells, values, wrong = parsed(given, table)
    rules = [rule for rule in cell_rules(table) if rule.column in values]
    problems = [*cells.problems, *_broken(cells, values, rules, wrong)]
    values = values.with_columns(values[name].set(mask, None) for name, mask in wrong.items())
    sheet = replace(cells, frame=values.cast(pl.Schema(table.schema)))
    problems += _broken(sheet, sheet.frame, list(row_rules(sheet, table, known, settings)), {})
    return replace(sheet, problems=tuple(sorted(problems, key=lambda p: (p.row is None, p.row or 0))))


def _broken(
    cells: Sheet, values: pl.DataFrame, rules: Sequence[Rule], wrong: dict[str, pl.Series]
) -> Iterator[Problem]:
    """Yield a problem for each cell that breaks a rule. `wrong` marks reported cells, and is updated."""
    if _ALWAYS.get() or values.select(pl.any_horizontal(False, *(r.broken.any() for r in rules))).item():
        from pprdr.model.schemas import failures

        for rule, rows in failures(values, rules):
            new = rows & ~wrong[rule.column] if rule.column in wrong else rows
            yield from cells.flag(new, rule.column, rule.cause)
            wrong[rule.column] = new | wrong.get(rule.column, False)


def missing_tables(present: Iterable[str], servers: int | None) -> dict[str, str]:
    """Why the set of tables is wrong, by table. One server needs no network."""
    present = set(present)
    causes = {name: "the table is missing" for name in _REQUIRED if name not in present}
    if present.issuperset(_NETWORKS):
        causes["delays"] = "an instance has links or delays, never both; remove one"
    elif present.isdisjoint(_NETWORKS) and servers != 1:
        causes["links"] = "the network is missing: give a table of links or one of delays"
    return causes


def _disconnections(sheet: Sheet, ids: pl.Series, *, routed: bool) -> Iterator[Problem]:
    rows, servers = sheet.frame, ids.drop_nulls().unique(maintain_order=True)
    what = "delays (servers² × periods in which the network changes)"
    refuse_above(len(servers) ** 2 * rows["period"].n_unique(), MAX_DELAYS, what, sheet.file)
    if len(servers) < 2 or (rows.height and any(column.null_count() == rows.height for column in rows)):
        return
    start = rows.filter(pl.col("period").fill_null(0) == 0)
    source, target = numbered(start["source"], servers), numbered(start["target"], servers)
    usable = (source >= 0) & (target >= 0) & (source != target)
    find = _unreachable if routed else _missing_pairs
    yield from (Problem(cause, sheet.file) for cause in find(servers, source[usable], target[usable]))


def _unreachable(servers: pl.Series, source: Ints, target: Ints) -> Iterator[str]:
    hub = int(np.bincount(np.r_[source, target], minlength=1).argmax())
    outward, inward = (_reached(len(servers), hub, *ends) for ends in ((source, target), (target, source)))
    for cut_off, path in (
        (~outward & ~inward, "between {hub} and {rest}"),
        (~outward & inward, "from {hub} to {rest}"),
        (outward & ~inward, "from {rest} to {hub}"),
    ):
        if cut_off.any():
            rest = first_of([repr(name) for name in servers.filter(cut_off).head(10)], int(cut_off.sum()))
            ends = path.format(hub=repr(servers[hub]), rest=rest)
            yield f"{_DISCONNECTED}: no path {ends}. Links are directed, so add a row for each direction"


def _reached(servers: int, start: int, source: Ints, target: Ints) -> Bools:
    reached = np.arange(servers) == start
    while (leaving := reached[source]).any():
        reached[target[leaving]] = True
        source, target = source[~leaving], target[~leaving]
    return reached


def _missing_pairs(servers: pl.Series, source: Ints, target: Ints) -> Iterator[str]:
    count = len(servers)
    given = np.unique(np.r_[source * count + target, np.arange(count) * (count + 1)])
    if missing := count**2 - len(given):
        first = np.setdiff1d(np.arange(min(len(given) + 10, count**2)), given)[:10].tolist()
        pairs = first_of(
            [f"{servers[pair // count]!r} to {servers[pair % count]!r}" for pair in first], missing
        )
        yield f"{_DISCONNECTED}: every ordered pair needs a delay, and none is given from {pairs}"
