"""A pipeline's file, read and checked in full before any work starts."""

from __future__ import annotations

import glob
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pprdr.formats.atomic import SET_ASIDE
from pprdr.formats.documents import read_toml
from pprdr.generator.parameters import OVERRIDES
from pprdr.generator.recipe import Recipe
from pprdr.model.errors import InputError, OptionError, PprdrError, Problem, suggest
from pprdr.model.units import parse_disk
from pprdr.pipeline.method import SOLVE_ARGUMENTS, Method, check_name, has_multipliers, option_names
from pprdr.solvers.options import CHOICES, Options

if TYPE_CHECKING:
    from pprdr.importers.topology import Topology

MAX_RUNS = 1_000_000
_TOP = ("name", "grace_seconds", "memory_limit", "generate", "load", "solve", "simulate")
_TOPOLOGY = ("topology", "largest_component", "latency", "link_delay", "encoding", "delimiter", "decimal")
_GENERATE = ("classes", "servers", "seeds", *_TOPOLOGY, *OVERRIDES)
_SOLVE = (*(option.name for option in fields(Options)), *SOLVE_ARGUMENTS)
_SYNONYMS = {
    "generate": {"class": "classes", "seed": "seeds"},
    "load": {"path": "paths"},
    "solve": {"policy": "method", "seeds": "seed", "certificates": "certificate"},
    "simulate": {"policy": "method", "seeds": "seed"},
}
_FREE_TEXT = ("name", "memory_limit", "paths", "start", "topology")
_OUTPUT_KEYS = ("out", "format", "json")
_INSTANCE_FILES = (".json", ".zip", ".xlsx")
_SHIPPED = (Path(__file__).parent / "shipped", Path(__file__).parents[2] / "pipelines")
"""Where a wheel keeps the shipped pipelines, and where a checkout does."""


@dataclass
class Pipeline:
    """A pipeline's file, once read. Paths in the file are relative to `folder`."""

    name: str
    folder: Path
    document: dict[str, Any]
    grace_seconds: float = 20.0
    memory_limit_mb: float | None = None
    recipes: list[Recipe] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    methods: list[Method] = field(default_factory=list)


def read_pipeline(source: str | Path, encoding: str | None = None) -> Pipeline:
    """Read a file, or a shipped pipeline by name. All that is wrong with it is raised as one `InputError`."""
    return _Reader(_locate(Path(source)), encoding).read()


def _locate(source: Path) -> Path:
    if source.is_file() or (source.exists() and not source.is_dir()):
        return source
    folder = next((folder for folder in _SHIPPED if folder.is_dir()), _SHIPPED[0])
    shipped = {file.stem: file for file in sorted(folder.glob("*.toml"))}
    name = source.name.removesuffix(".toml")
    if source.parent == Path() and name in shipped:
        return shipped[name]
    what = "a folder where a TOML file was expected" if source.is_dir() else "no such file"
    cause = f"{what}, and no shipped pipeline of that name. {suggest(name, shipped)}"
    raise InputError(Problem(cause, str(source)))


class _Reader:
    def __init__(self, file: Path, encoding: str | None) -> None:
        self.file = file
        self.pipeline = Pipeline(file.stem, file.absolute().parent, read_toml(file, encoding))
        self.problems: list[Problem] = []
        self.topologies: dict[str, Topology] = {}

    def read(self) -> Pipeline:
        pipeline = self.pipeline
        document = self._known(pipeline.document, _TOP, {}, "") or {}
        with self._collecting(""):
            self._settings(document)
        stages = {"generate": _GENERATE, "load": ("paths",), "solve": _SOLVE, "simulate": ("policy", *_SOLVE)}
        readers = {"generate": self._generate, "load": self._load}
        for stage, keys in stages.items():
            self._blocks(stage, keys, readers.get(stage, self._solve))
        if not self.problems:
            with self._collecting(""):
                self._check_size()
        if self.problems:
            raise InputError(dict.fromkeys(self.problems))
        pipeline.methods = list({method.text: method for method in pipeline.methods}.values())
        return pipeline

    def _blocks(self, stage: str, keys: Iterable[str], read: Callable[[dict[str, Any]], None]) -> None:
        blocks = _listed({_spelled(k): v for k, v in self.pipeline.document.items()}.get(stage, []))
        for number, block in enumerate(blocks, 1):
            where = f"[[{stage}]]{f' number {number}' if len(blocks) > 1 else ''}: "
            with self._collecting(where):
                if not isinstance(block, dict):
                    raise OptionError(f"must be a table with keys under it, not {block!r}")
                if (known := self._known(block, keys, _SYNONYMS[stage], where)) is not None:
                    if stage == "simulate" and "method" not in known:
                        raise OptionError('names no policy. Add one, such as policy = "lru"')
                    read(known)

    def _known(
        self, table: dict[str, Any], keys: Iterable[str], synonyms: dict[str, str], where: str
    ) -> dict[str, Any] | None:
        """The table with its keys in their standard spelling, or None if a key is wrong."""
        known: dict[str, Any] = {}
        for written, value in table.items():
            key = synonyms.get(_spelled(written), _spelled(written))
            with self._collecting(where):
                if key in _OUTPUT_KEYS:
                    raise OptionError(f"{key} does not apply: a dataset is Parquet, in the folder of --out")
                if key in _TOP[:3] and where:
                    raise OptionError(f"{key} belongs at the top of the file, above the first [[table]]")
                if key not in keys:
                    raise OptionError(f"there is no key {written!r}. {suggest(key, keys)}")
                if key in known:
                    raise OptionError(f"{written} is given twice, under two spellings")
                known[key] = _understood(key, value)
        return known if len(known) == len(table) else None

    def _settings(self, document: dict[str, Any]) -> None:
        pipeline = self.pipeline
        pipeline.name = document.get("name", pipeline.name)
        if not isinstance(pipeline.name, str) or not pipeline.name.strip():
            raise OptionError(f"name must be text in quotes, not {pipeline.name!r}")
        grace = pipeline.grace_seconds = document.get("grace_seconds", pipeline.grace_seconds)
        if isinstance(grace, bool) or not isinstance(grace, int | float) or not grace > 0:
            raise OptionError(f"grace_seconds must be a number above 0, not {grace!r}")
        if "memory_limit" in document:
            import psutil

            limit = parse_disk(document["memory_limit"], "memory_limit")
            pipeline.memory_limit_mb = limit.mb(psutil.virtual_memory().total / 1e6)

    def _generate(self, block: dict[str, Any]) -> None:
        for point in _grid(block):
            network = {key: point.pop(key) for key in _TOPOLOGY if key in point}
            recipe = Recipe.of(
                point.pop("classes", "D"),
                point.pop("servers", None),
                point.pop("seeds", 0),
                self._topology(**network) if network else None,
                **point,
            )
            self.pipeline.recipes.append(recipe)

    def _topology(self, topology: Any = None, **options: Any) -> Topology:
        from pprdr.importers.topology import read_topology

        if not isinstance(topology, str):
            raise OptionError(f"topology must be a file or a network's name in quotes, not {topology!r}")
        if not isinstance(options.get("largest_component", False), bool):
            raise OptionError("largest_component must be true or false")
        if (key := repr((topology, options))) not in self.topologies:
            file = self.pipeline.folder / topology
            self.topologies[key] = read_topology(file if file.exists() else topology, **options)
        return self.topologies[key]

    def _load(self, block: dict[str, Any]) -> None:
        patterns = _listed(block.get("paths"))
        if not all(isinstance(pattern, str) and pattern for pattern in patterns):
            raise OptionError('paths must be a list of texts, such as ["mine/*"]')
        for pattern in patterns:
            self.pipeline.paths += _matches(pattern, self.pipeline.folder)

    def _solve(self, block: dict[str, Any]) -> None:
        """Read a `[[solve]]` or `[[simulate]]` block. Each option goes to the methods that have it."""
        names = _listed(block.get("method", Options.method))
        for name in names:
            check_name(name)
        points = list(_grid(block | {"method": names}))
        taken = {name: option_names(name) for name in names}
        for key in sorted(block.keys() - set().union(*taken.values())):
            raise OptionError(f"{key} is not an option of {' or '.join(names)}")
        methods = []
        for point in points:
            own = {key: value for key, value in point.items() if key in taken[point["method"]]}
            methods.append(Method.of(own, self.pipeline.folder))
        certified = any(has_multipliers(method.options) for method in methods)
        if True in _listed(block.get("certificate")) and not certified:
            raise OptionError(
                f"{' or '.join(names)} gives no certificate. "
                'Use method = "lagrange", or "sea" with lagrangian = true'
            )
        self.pipeline.methods += methods

    def _check_size(self) -> None:
        instances = len(self.pipeline.recipes) + len(self.pipeline.paths)
        methods = len(self.pipeline.methods)
        if not instances:
            raise OptionError("there are no instances. Add [[generate]], or [[load]] with paths that exist")
        if not methods:
            raise OptionError('there is nothing to run. Add [[solve]] with method = "lagrange"')
        _refuse_above_limit(instances * methods)

    @contextmanager
    def _collecting(self, where: str) -> Iterator[None]:
        try:
            yield
        except PprdrError as error:
            self.problems.append(Problem(f"{where}{error}", str(self.file)))


def _spelled(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _understood(key: str, value: Any) -> Any:
    """Tidy a value: a number or a truth value in quotes loses them, and a choice is put in lower case."""
    if isinstance(value, list):
        return [_understood(key, item) for item in value]
    if not isinstance(value, str) or key in _FREE_TEXT or ":" in value:
        return value
    if key in (*CHOICES, "completion", "latency"):
        return value.strip().lower()
    for kind in (int, float):
        with suppress(ValueError):
            return kind(value)
    return {"true": True, "false": False}.get(value.strip().lower(), value)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _grid(block: dict[str, Any]) -> Iterator[dict[str, Any]]:
    axes = {key: _listed(value) for key, value in block.items()}
    for key, values in axes.items():
        if not values:
            raise OptionError(f"{key} is an empty list, so the table makes no run")
    _refuse_above_limit(math.prod(map(len, axes.values())))
    return (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))


def _refuse_above_limit(runs: int) -> None:
    if runs > MAX_RUNS:
        raise OptionError(f"that makes {runs:,} runs, above the limit of {MAX_RUNS:,}. Split the study")


def _matches(pattern: str, folder: Path) -> list[Path]:
    """The instances that a path names. A wildcard's other matches are skipped with a note."""
    pattern = str(Path(pattern.replace("\\", "/")).expanduser())
    if (folder / pattern).exists():
        return [Path(pattern)]
    if glob.escape(pattern) == pattern:
        raise OptionError(
            f"there is nothing at {folder / pattern}. Paths are relative to the pipeline's file"
        )
    found = sorted(map(Path, glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207
    instances = [
        path
        for path in found
        if _is_instance(folder / path) and (SET_ASIDE in pattern or SET_ASIDE not in str(path))
    ]
    folders = set(instances)
    others = [str(path) for path in found if path not in folders and path.parent not in folders]
    log = logging.getLogger("pprdr")
    if not found:
        log.warning("%s matches nothing in %s", pattern, folder)
    elif others:
        log.warning(
            "%s: passed over %d that are not instances: %s", pattern, len(others), ", ".join(others[:5])
        )
    return [path for path in instances if path.parent not in folders]


def _is_instance(path: Path) -> bool:
    return (path / "instance.toml").exists() if path.is_dir() else path.suffix.lower() in _INSTANCE_FILES
