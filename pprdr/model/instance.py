"""An instance of the problem, as tables."""

import html
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import polars as pl

from pprdr.model.arrays import Arrays, numbered
from pprdr.model.columns import INSTANCE_TABLES, LINKS
from pprdr.model.costs import Weights
from pprdr.model.delays import delays_from_rows
from pprdr.model.errors import InputError, OptionError, Problem, suggest
from pprdr.model.fingerprint import fingerprint
from pprdr.model.limits import refuse_beyond_memory
from pprdr.model.settings import checked_settings
from pprdr.model.validation import checked_tables, missing_tables
from pprdr.model.wording import counts


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """One case of the problem: servers, contents, requests and a network, over a number of periods.

    Each table may be a Polars or pandas frame, a dict of columns or a list of rows. It is validated, and kept
    as a Polars frame. Each argument becomes an attribute of the same name. The page docs/model.md says what
    the columns mean.

    Args:
        servers: A table with the columns `server`, `disk_mb` and `bandwidth_mb_s`.
        contents: A table with the columns `content`, `size_mb`, `origin`, `first_period` and `last_period`.
            The columns `ttl_s` and `revalidated_share` are optional.
        requests: A table with the columns `request`, `content`, `server`, `arrival_period`, `min_rate_mb_s`,
            `max_rate_mb_s`, `local_delay_ms` and `max_delay_ms`. The columns `arrival_s`, `cache_status` and
            `range_mb` are optional.
        links: A table of one-way links, with the columns `period`, `source`, `target` and `delay_ms`. The
            delay between two servers is the shortest path over the links.
        delays: A table with the same columns, which gives the delay of every ordered pair of servers. Give
            either this or `links`.
        cache_events: An optional table of the purges and the HTTP 304 answers that real caches logged. Its
            columns are `time_s`, `server`, `content`, `event` and, optionally, `cache_status`.
        periods: The number of periods. They are numbered from 0.
        period_seconds: The length of a period, in seconds.
        completion: Whether a request must be complete when its content ends: `required` or `optional`.
        costs: The weights of the objective, as `Weights` or as a dict of some of them.
        name: The instance's name, which appears in messages and in the names of default folders.
        provenance: A dict of JSON values that says where the instance came from.

    Raises:
        InputError: A table or a setting is invalid. The error lists every fault.
        TooLargeError: The instance exceeds one of the limits in docs/formats.md.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> instance.replace(name="renamed").fingerprint == instance.fingerprint
        True
    """

    servers: pl.DataFrame
    contents: pl.DataFrame
    requests: pl.DataFrame
    links: pl.DataFrame | None
    delays: pl.DataFrame | None
    periods: int
    period_seconds: float
    completion: str
    costs: Weights
    name: str
    provenance: Mapping[str, Any]
    cache_events: pl.DataFrame | None

    def __init__(
        self,
        *,
        servers: Any,
        contents: Any,
        requests: Any,
        links: Any = None,
        delays: Any = None,
        cache_events: Any = None,
        periods: int,
        period_seconds: float = 60.0,
        completion: str = "required",
        costs: Weights | Mapping[str, float] | None = None,
        name: str = "instance",
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        settings, problems = checked_settings(
            {
                "name": name,
                "periods": periods,
                "period_seconds": period_seconds,
                "completion": completion,
                "costs": {} if costs is None else costs,
            }
        )
        tables = zip(INSTANCE_TABLES, (servers, contents, requests, links, delays, cache_events), strict=True)
        given = {table: data for table, data in tables if data is not None}
        sheets, table_problems = checked_tables(given, settings)
        absent = missing_tables(given, sheets["servers"].frame.height if "servers" in sheets else None)
        problems += [*(Problem(cause, table) for table, cause in absent.items()), *table_problems]
        if problems:
            raise InputError(problems)
        frames = dict.fromkeys(INSTANCE_TABLES) | {table: sheet.frame for table, sheet in sheets.items()}
        if links is None and delays is None:
            frames["links"] = pl.DataFrame(schema=LINKS.schema)
        if cache_events is not None and sheets["cache_events"].frame.is_empty():
            frames["cache_events"] = None
        vars(self).update(settings, **frames, provenance=dict(provenance or {}))

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy of the instance, with the given tables or settings in place of its own.

        The keywords are those of the constructor. If `costs` is a dict, the weights that it leaves out keep
        their values. If a server or a content is removed, its cache events are removed too.
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for key in changes.keys() - values.keys():
            raise OptionError(f"an instance has no {key!r}. {suggest(key, values)}")
        if isinstance(changes.get("costs"), Mapping):
            changes["costs"] = {**asdict(self.costs), **changes["costs"]}
        if changes.get("links") is not None or changes.get("delays") is not None:
            values |= {"links": None, "delays": None}
        if self.cache_events is None or "cache_events" in changes:
            return Instance(**values | changes)
        values["cache_events"] = None
        changed = Instance(**values | changes)
        events = self.cache_events.filter(
            pl.col("server").is_in(changed.servers["server"].implode()),
            pl.col("content").is_in(changed.contents["content"].implode()),
        )
        vars(changed)["cache_events"] = events if events.height else None
        return changed

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The instance's tables, as a dict by name. A table that it does not have is left out."""
        return {name: frame for name in INSTANCE_TABLES if (frame := getattr(self, name)) is not None}

    @cached_property
    def arrays(self) -> Arrays:
        """The same instance as NumPy arrays, for the solvers and the checker."""
        return _to_arrays(self)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of the settings and of the tables' values, which identifies the problem.

        The name, the provenance, the order of the rows and the file format do not change it.
        """
        return fingerprint(self.periods, self.period_seconds, self.completion, self.costs, self.tables)

    def __repr__(self) -> str:
        return f"Instance({self.name!r}: {counts(sizes_of(self))} of {self.period_seconds:g} s)"

    def _repr_html_(self) -> str:
        facts = {
            **{name: f"{frame.height:,} rows" for name, frame in self.tables.items()},
            "periods": f"{self.periods:,} of {self.period_seconds:g} s",
            "completion": self.completion,
            "costs": ", ".join(f"{key} = {weight:g}" for key, weight in asdict(self.costs).items()),
            "fingerprint": self.fingerprint,
        }
        rows = "".join(f"<tr><th>{key}</th><td>{value}</td></tr>" for key, value in facts.items())
        return f"<table><caption>Instance {html.escape(self.name)}</caption>{rows}</table>"


def require_instance(given: object) -> None:
    """Raise `OptionError` unless this is an `Instance`. The usual mistake is to pass a path."""
    if not isinstance(given, Instance):
        raise OptionError(
            f"expected an Instance, not a {type(given).__name__}. pprdr.read_instance(path) reads one."
        )


def sizes_of(instance: Instance) -> dict[str, int]:
    """The rows of each table, and the periods."""
    return {name: frame.height for name, frame in instance.tables.items()} | {"periods": instance.periods}


def has_cache_data(instance: Instance) -> bool:
    """Whether an instance has any of the columns, or the table, that only real caches use."""
    return instance.cache_events is not None or any(
        column.nullable and column.name in frame.columns
        for name, frame in instance.tables.items()
        for column in INSTANCE_TABLES[name].columns
    )


def _to_arrays(instance: Instance) -> Arrays:
    """Number the ids, turn rates into amounts a period, and work out the delays."""
    servers, contents, requests = instance.servers, instance.contents, instance.requests
    network = instance.delays if instance.links is None else instance.links
    assert network is not None
    refuse_beyond_memory(8 * servers.height**2 * network["period"].n_unique(), "the delays between servers")

    def values(table: pl.DataFrame, column: str) -> Any:
        return table[column].to_numpy(writable=True)

    return Arrays(
        periods=instance.periods,
        completion_required=instance.completion == "required",
        weights=instance.costs,
        delays=delays_from_rows(
            servers.height,
            instance.periods,
            values(network, "period"),
            numbered(network["source"], servers["server"]),
            numbered(network["target"], servers["server"]),
            values(network, "delay_ms"),
            routed=instance.links is not None,
        ),
        disk=values(servers, "disk_mb"),
        bandwidth=instance.period_seconds * values(servers, "bandwidth_mb_s"),
        size=values(contents, "size_mb"),
        origin=numbered(contents["origin"], servers["server"]),
        first=values(contents, "first_period"),
        last=values(contents, "last_period"),
        content=numbered(requests["content"], contents["content"]),
        entry=numbered(requests["server"], servers["server"]),
        arrival=values(requests, "arrival_period"),
        min_rate=values(requests, "min_rate_mb_s"),
        intake=instance.period_seconds * values(requests, "max_rate_mb_s"),
        local_delay=values(requests, "local_delay_ms"),
        max_delay=values(requests, "max_delay_ms"),
    )
