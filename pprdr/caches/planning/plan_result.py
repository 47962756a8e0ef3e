"""What a plan returns, and the folder in which it is saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.caches.planning.backtest import BACKTEST_SCHEMA, LOADS_SCHEMA, BacktestTotals
from pprdr.caches.planning.plan_text import shortfall, tested_requests, text_tables
from pprdr.formats.atomic import Layout
from pprdr.formats.frames import file_names
from pprdr.formats.saved import SavedKind, Schema, fields_as_json

_PAIR = {"server": pl.String, "content": pl.String}
_SIZES = ("room_mb", "pinned_mb", "fill_mb", "held_mb", "peak_mb", "disk_mb")
SCHEMAS: dict[str, Schema] = {
    "pins": _PAIR,
    "routes": _PAIR | {"source": pl.String},
    "fills": _PAIR | {"source": pl.String, "size_mb": pl.Float64},
    "drops": _PAIR | {"note": pl.String},
    "steps": {"action": pl.String} | _PAIR | {"source": pl.String},
    "disks": {"server": pl.String} | dict.fromkeys(_SIZES, pl.Float64),
    "unmet": {"content": pl.String, "replicas": pl.Int64, "missing": pl.Int64, "missing_mb": pl.Float64},
    "backtest": BACKTEST_SCHEMA,
    "loads": LOADS_SCHEMA,
}


def _empty(name: str) -> pl.DataFrame:
    return pl.DataFrame(schema=SCHEMAS[name])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PinPlan:
    """The result of `plan`: what to pin, fetch and drop, and where misses go. Print it for a summary.

    The terms, such as fill and stock scheme, are explained in docs/plan.md.

    Attributes:
        instance: The name of the instance that was the history.
        fingerprint: The fingerprint of that instance.
        history_from: The time of the history's first request, in ISO 8601. None if the log had no dates.
        history_until: The time of the history's last request, at which the plan starts.
        horizon_s: How long the plan is for, in seconds.
        fetch: Where misses are sent: `routes`, `origin` or `nearest`.
        shields: A mapping from each server that uses a shield to that shield.
        origins: The servers that are origins.
        host: The host name of the objects whose ids are only a path, if the logs name it.
        ignore_query: Whether the import counted URLs that differ only in their query as one object.
        share: The largest share of each disk that pins may take, from 0 to 1.
        fill_limit_mb: The most MB that each server may fetch for new pins, or None for no limit.
        min_replicas: The number of servers that should hold each object. The origin counts as one.
        cost: What the planner minimised, in MB·ms. It is the traffic of the forecast requests if the sites
            held only these pins, plus that of refreshing pins that expire, plus half that of the fills.
        bound: A proven lower bound on `cost`, for any pins within the same limits.
        cost_without_pins: The traffic in MB·ms if the origin served all the forecast requests.
        pins: A table with a row for each pin, with the columns `server` and `content`.
        routes: A table of routes. When `server` misses `content`, it asks the server `source`.
        fills: A table of the new pins. `server` fetches `content`, of `size_mb`, from `source`. The rows are
            in an order in which each source has the content when it is asked.
        drops: A table of the old pins to release, with the columns `server`, `content` and `note`.
        steps: A table of the fills and drops together, in an order that fits the disks. Its columns are
            `action`, which is `fill` or `drop`, and `server`, `content` and `source`.
        disks: A table with a row for each `server`. The server may pin `room_mb` of its `disk_mb`. It pins
            `pinned_mb`, and fetches `fill_mb` of that. Its pins take `held_mb` before the steps, and at most
            `peak_mb` during them.
        unmet: A table of each `content` that has fewer than `min_replicas` holders. It has `replicas`
            holders, and lacks `missing` more, which would take `missing_mb`.
        backtest: A table of a replay's metrics, with a row for each run and tested horizon. The column
            `policy` names the run. The table is empty if there was no backtest.
        loads: A table of the MB that each `server` sent in the backtest, with the plan and with the best
            stock scheme.
        verdict: Whether the plan paid in the backtest. It is `"yes"` if the plan had at least 1% less traffic
            than `best_stock_scheme`, and otherwise `"no"`. With `fetch="nearest"`, the plan must also beat
            LRU caches that fetch in that way by 1%. It is None if there was no backtest.
        best_stock_scheme: The name of the backtest's run with the least traffic, among those that unmodified
            servers can do with no plan. An example is `"lru hash 8"`.
        unseen_share: The share of the backtest's requested bytes that no plan could have pinned, because
            nobody had asked for their objects before that horizon.
        notes: Sentences on what was left out or assumed, and on what may make the figures mislead.
        interrupted: Whether Ctrl-C stopped the backtest, so that the plan has none.

    Example:
        >>> history = pprdr.generate("A", servers=4)
        >>> pprdr.plan(history, horizon="5min", backtest=False).fills.columns
        ['server', 'content', 'source', 'size_mb']
    """

    instance: str
    fingerprint: str
    history_from: str | None = None
    history_until: str | None = None
    horizon_s: float
    fetch: str
    shields: Mapping[str, str] = field(default_factory=dict)
    origins: tuple[str, ...] = ()
    host: str | None = None
    ignore_query: bool = False
    share: float
    fill_limit_mb: float | None
    min_replicas: int
    cost: float
    bound: float
    cost_without_pins: float
    pins: pl.DataFrame
    routes: pl.DataFrame = field(default_factory=lambda: _empty("routes"))
    fills: pl.DataFrame
    drops: pl.DataFrame
    steps: pl.DataFrame = field(default_factory=lambda: _empty("steps"))
    disks: pl.DataFrame
    unmet: pl.DataFrame
    backtest: pl.DataFrame = field(default_factory=lambda: _empty("backtest"))
    loads: pl.DataFrame = field(default_factory=lambda: _empty("loads"))
    verdict: str | None = None
    best_stock_scheme: str | None = None
    unseen_share: float | None = None
    notes: tuple[str, ...]
    interrupted: bool = False

    @property
    def gap(self) -> float:
        """The most that other pins could save on this forecast, as a share of `cost`."""
        return 1 - self.bound / self.cost if self.cost else 0.0

    def to_dict(self) -> dict[str, Any]:
        """The content of `plan.json`, with each table as a list of rows."""
        totals = BacktestTotals.of(self.backtest) if self.verdict else None
        return {
            "format": PLAN.format,
            "gap": self.gap,
            "verdict": self.verdict,
            "best_plain_policy": totals and totals.best_plain,
            "backtest_traffic_mb_ms": totals and totals.by_run,
            "backtest_requests": tested_requests(self),
            "shortfall": next(shortfall(self), None),
            **fields_as_json(self),
        }

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in text_tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in text_tables(self))


PLAN = SavedKind(
    name="plan",
    layout=Layout("plan.json", frozenset({"plan.json", *file_names(SCHEMAS)}), '"best_plain_policy":'),
    format=2,
    cls=PinPlan,
    schemas=SCHEMAS,
)


def write_plan(plan: PinPlan, path: str | Path, *, format: str = "csv") -> None:
    """Save a plan, for a script that carries it out or for a report.

    Args:
        plan: The result of `plan`.
        path: The folder to write.
        format: The file format of the tables: `"csv"` or `"parquet"`.

    Raises:
        InputError: The folder holds files that are not part of a saved plan.

    Example:
        >>> pprdr.write_plan(pprdr.plan(pprdr.generate("A", servers=4)), "tomorrow")
    """
    PLAN.write(plan, path, format)


def read_plan(path: str | Path) -> PinPlan:
    """Read a saved plan.

    Args:
        path: The folder that `write_plan` or `pprdr plan` wrote.

    Returns:
        The plan, with all its tables.

    Raises:
        InputError: The folder holds no plan that this release can read.

    Example:
        >>> pprdr.write_plan(pprdr.plan(pprdr.generate("A", servers=4)), "tomorrow")
        >>> pprdr.read_plan("tomorrow").horizon_s
        86400.0
    """
    return PLAN.read(path)
