"""The tables' rules as pandera schemas. Importing pandera is slow, so reading a valid table avoids it."""

from collections.abc import Iterator, Sequence

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context

from pprdr.model.rules import Rule


def schema_of(types: pl.Schema, rules: Sequence[Rule]) -> pa.DataFrameSchema:
    """Each rule is a check of its column, named by its place among the rules."""
    checks: dict[str, list[pa.Check]] = {name: [] for name in types}
    for number, (column, broken, _) in enumerate(rules):
        check = pa.Check(lambda data, broken=broken: data.lazyframe.select(~broken), name=str(number))
        checks[column].append(check)
    return pa.DataFrameSchema({name: pa.Column(types[name], checks[name], nullable=True) for name in types})


def failures(frame: pl.DataFrame, rules: Sequence[Rule]) -> Iterator[tuple[Rule, pl.Series]]:
    """Each rule that pandera finds broken, in order, with a mask of the rows that break it."""
    try:
        # The environment can turn pandera off, and must not make a wrong table pass.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema_of(frame.schema, rules).validate(frame, lazy=True)
    except pa.errors.SchemaErrors as errors:
        cases = errors.failure_cases.group_by(pl.col("check").cast(pl.Int64)).agg("index").sort("check")
        for number, rows in zip(*cases, strict=True):
            yield rules[number], pl.repeat(False, frame.height, eager=True).scatter(rows, True)
