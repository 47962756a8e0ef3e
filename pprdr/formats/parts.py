"""The parts that every file format of an instance yields, and how they are assembled into an `Instance`."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pprdr.formats.documents import check_version
from pprdr.formats.tables import Reading, with_numbers
from pprdr.model.columns import INSTANCE_TABLES
from pprdr.model.errors import InputError, OptionError, Problem, suggest
from pprdr.model.instance import Instance, has_cache_data
from pprdr.model.settings import checked_settings
from pprdr.model.sheets import Sheet, plain_name
from pprdr.model.validation import checked_tables, missing_tables

INSTANCE_FORMAT = 2
"""Format 2 adds what real caches use, which a reader of format 1 would drop without a word."""
_NUMBER = re.compile(
    r"\s*[+-]?([0-9]++\.?[0-9]*+|\.[0-9]+|(?![1-9][0-9]{0,2},[0-9]{3}\b)[0-9]+,[0-9]+)([eE][+-]?[0-9]+)?\s*"
)


@dataclass(frozen=True, kw_only=True)
class Parts:
    """An instance's settings and tables as a file holds them, not yet validated.

    Each of `tables` is a function that reads the table, since the settings may say how to read it. `settings`
    is None if they could not be read, and `problems` then says why. `line_of` finds a setting's line in
    `file`, and `place_of` names where a missing table was looked for.
    """

    file: str
    default_name: str
    settings: Mapping[str, Any] | None
    tables: Mapping[str, Callable[[Reading], Sheet]]
    place_of: Callable[[str], str]
    provenance: Any = None
    line_of: Callable[[str], int | None] = field(default=lambda _: None)
    problems: tuple[Problem, ...] = ()


def settings_of(instance: Instance) -> dict[str, Any]:
    """The content of `instance.toml`, in the lowest format that holds the instance.

    Not every reader of format 1 knows `copy_per_ms`, so 0 is left out.
    """
    settings = {key: getattr(instance, key) for key in ("name", "periods", "period_seconds", "completion")}
    costs = {key: weight for key, weight in asdict(instance.costs).items() if weight or key != "copy_per_ms"}
    return {"format": INSTANCE_FORMAT if has_cache_data(instance) else 1, **settings, "costs": costs}


def assemble(parts: Parts, asked: Reading) -> Instance:
    """The instance, or one `InputError` with the problems of all its parts."""
    given = _tidied(parts.settings or {}, parts.file)
    check_version(given.pop("format", INSTANCE_FORMAT), INSTANCE_FORMAT, parts.file)
    reading = _reading(given.pop("reading", {}), asked, parts.file)
    provenance = given.pop("provenance", parts.provenance) or {}
    settings, wrong = checked_settings({"name": parts.default_name, **given})
    problems = list(parts.problems)
    if parts.settings is not None:
        problems += [replace(p, file=parts.file, row=parts.line_of(p.column or "")) for p in wrong]
    if not isinstance(provenance, Mapping):
        problems.append(Problem("provenance must be a table of keys and values", parts.file))
    sheets = _sheets(parts, reading, problems)
    servers = sheets["servers"].frame.height if "servers" in sheets else None
    problems += [
        Problem(cause, parts.place_of(name)) for name, cause in missing_tables(parts.tables, servers).items()
    ]
    if problems:
        raise InputError([*problems, *checked_tables(sheets, settings)[1]])
    return Instance(**sheets, **settings, provenance=provenance)


def _sheets(parts: Parts, reading: Reading, problems: list[Problem]) -> dict[str, Any]:
    sheets = {}
    for name, read in parts.tables.items():
        try:
            sheets[INSTANCE_TABLES[name]] = read(reading)
        except InputError as error:
            problems += error.problems
    return {table.name: sheet for table, sheet in with_numbers(sheets, reading.decimal).items()}


def _tidied(settings: Mapping[str, Any], file: str) -> dict[str, Any]:
    """Keys in any case, and numbers that were stored as text."""
    tidied: dict[str, Any] = {}
    for written, value in settings.items():
        key = plain_name(written)
        if key in tidied:
            raise InputError(Problem(f"the setting {key} stands twice; remove one", file))
        if key in ("costs", "reading") and isinstance(value, Mapping):
            value = _tidied(value, file)
        elif isinstance(value, str) and key not in ("name", "encoding") and _NUMBER.fullmatch(value):
            value = float(value.replace(",", "."))
        tidied[key] = value
    return tidied


def _reading(saved: Any, asked: Reading, file: str) -> Reading:
    """The caller's options, and for the rest those under `[reading]`."""
    options = asdict(asked)
    if not isinstance(saved, Mapping):
        raise InputError(Problem("reading must be a table, written [reading]", file))
    for key in saved.keys() - options.keys():
        raise InputError(Problem(f"[reading] has no option {key!r}. {suggest(key, options)}", file))
    try:
        return Reading(**{key: saved.get(key) if value is None else value for key, value in options.items()})
    except OptionError as error:
        raise InputError(Problem(str(error), file)) from None


def only_one(what: str, found: Iterable[str], place: str) -> str | None:
    """The one name in `found`, or None. Two are an `InputError`, since either could be the wrong one."""
    names = sorted(found)
    if len(names) > 1:
        raise InputError(Problem(f"{what} stands twice, as {' and '.join(names)}. Remove one", place))
    return names[0] if names else None
