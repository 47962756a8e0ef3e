"""The rules of the tables, each declared once, for both the quick test and the pandera schemas."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import polars as pl

from pprdr.model.columns import Table
from pprdr.model.sheets import Sheet


class Rule(NamedTuple):
    """A rule of one `column`. The expression `broken` is true in the rows that break it.

    `cause` is the message, or a function that makes it from the row's index. If a cell breaks several rules,
    only the first is reported.
    """

    column: str
    broken: pl.Expr
    cause: str | Callable[[int], str]


@cache
def cell_rules(table: Table) -> list[Rule]:
    """The rules that concern one cell alone. They run before periods are cast from floats to integers."""
    rules = []
    for column in table.columns:
        value, rule, lowest = pl.col(column.name), partial(Rule, column.name), column.lowest
        if column.kind == "id":
            if not column.nullable:
                rules.append(rule(value.is_null() | (value == ""), "the id is missing"))
            continue
        if not column.nullable:
            rules.append(rule(value.is_null(), "the value is missing"))
        if column.kind == "word":
            rules.append(rule(~value.is_in(column.words), f"must be one of {', '.join(column.words)}"))
            continue
        if column.kind == "price":
            continue
        rules += [
            rule(~value.is_finite(), "must be a finite number"),
            rule(value < lowest, "must be above 0" if lowest > 0 else "must not be negative"),
            rule(value > column.highest, f"is above the limit of {column.highest:g}"),
        ]
        if column.kind == "period":
            rules.append(rule(value != value.floor(), "must be a whole number"))
    # An empty cell breaks only the rule that asks for a value.
    return [rule._replace(broken=rule.broken.fill_null(False)) for rule in rules]


def row_rules(
    sheet: Sheet, table: Table, known: Mapping[str, Sheet], settings: Mapping[str, Any]
) -> Iterator[Rule]:
    """The rules that relate a cell to other cells, to the `known` tables and to the settings.

    Cells that broke a rule of `cell_rules` have been set to null, so they are not reported twice.
    """
    rows, key = sheet.frame, table.key
    # Hashes that all differ settle it in a fraction of the time and memory.
    if key and (hashes := rows.select(key).hash_rows().sort())[1:].eq(hashes[:-1]).any():
        first = rows.with_row_index().select(pl.col("index").min().over(key)).to_series()
        repeated = (pl.row_index() != first) & pl.all_horizontal(pl.col(key).is_not_null())
        same = ", ".join(key)
        yield Rule(key[-1], repeated, lambda n: f"duplicate: row {sheet.line(first[n])} has the same {same}")
    for column in table.columns:
        if column.kind == "period" and (periods := settings.get("periods")):
            cause = f"beyond the horizon: the instance's periods are 0 to {periods - 1}"
            yield Rule(column.name, pl.col(column.name) >= periods, cause)
        elif column.refers and column.refers in known:
            yield from _known_ids(rows[column.name], known[column.refers])
    if table.name == "contents":
        early = pl.col("last_period") < pl.col("first_period")
        yield Rule("last_period", early, lambda n: f"before first_period, {rows['first_period'][n]}")
    elif table.name == "requests":
        yield from _requests(rows, known.get("contents"), settings.get("period_seconds"))
    elif table.name in ("links", "delays"):
        to_itself = (pl.col("source") == pl.col("target")) & (pl.col("delay_ms") != 0)
        yield Rule("delay_ms", to_itself, "a server's delay to itself is 0")


def _known_ids(values: pl.Series, target: Sheet) -> Iterator[Rule]:
    ids = target.frame.to_series(0).drop_nulls()
    loose = cache(lambda: _loosely(ids))

    def cause(row: int) -> str:
        alike = ids.filter(loose() == _loosely(values.slice(row, 1))[0])
        hint = f". Ids are exact text; did you mean {alike[0]!r}?" if len(alike) else ""
        return f"no such {ids.name} in {target.file}{hint}"

    if len(ids) or target.frame.is_empty():
        yield Rule(values.name, ~pl.col(values.name).is_in(ids.implode()), cause)


def _loosely(ids: pl.Series) -> pl.Series:
    """The ids without case, padding, leading zeros and a final `.0`, to suggest the id that was meant."""
    plain = ids.str.normalize("NFKC").str.to_lowercase().str.strip_chars()
    return plain.str.strip_chars_start("0").str.strip_suffix(".0")


def _requests(rows: pl.DataFrame, contents: Sheet | None, seconds: float | None) -> Iterator[Rule]:
    period, fast = pl.col("arrival_period"), pl.col("min_rate_mb_s") > pl.col("max_rate_mb_s")
    yield Rule("min_rate_mb_s", fast, lambda n: f"above max_rate_mb_s, {rows['max_rate_mb_s'][n]:g}")
    if contents is not None:
        lives = contents.frame["content", "first_period", "last_period"].unique("content", keep="first")
        lives = lives.drop_nulls().filter(pl.col("first_period") <= pl.col("last_period"))
        ids, first, last = lives
        life = rows["content"].cast(pl.Enum(ids), strict=False).to_physical()
        outside = (period < first.gather(life)) | (period > last.gather(life))
        cause = "outside the lifetime of content {!r}, periods {} to {}".format
        yield Rule("arrival_period", outside, lambda n: cause(*lives.row(life[n])))
    if seconds and "arrival_s" in rows.columns:
        time, start = pl.col("arrival_s"), period * seconds
        # The margin lets 0.3 s start period 3 of 0.1 s, though 3 · 0.1 rounds up.
        outside = (time < start * (1 - 1e-12)) | (time >= (period + 1) * seconds)
        yield Rule("arrival_s", outside, lambda n: _span(rows["arrival_period"][n], seconds))


def _span(period: int, seconds: float) -> str:
    start, end = period * seconds, (period + 1) * seconds
    return f"outside arrival_period {period}, which runs from {start:.12g} s to just before {end:.12g} s"
