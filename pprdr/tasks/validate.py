"""Find the faults of an instance, a dataset or a saved result, without solving anything."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pprdr.formats.atomic import SET_ASIDE
from pprdr.formats.checksums import is_signed
from pprdr.formats.folders import SETTINGS
from pprdr.formats.instances import SUFFIXES, read_instance
from pprdr.formats.saved import SavedKind
from pprdr.model.errors import InputError, Problem, TooLargeError
from pprdr.model.feasibility import evident_infeasibility
from pprdr.model.features import FEATURES, features
from pprdr.model.instance import Instance, sizes_of
from pprdr.model.validation import always_pandera
from pprdr.model.wording import brief, counted, counts


@dataclass(frozen=True, kw_only=True)
class Validation:
    """What `validate` found. In an `if`, it is true if its status is `valid`.

    Attributes:
        path: The path that was validated, or the name of an instance that was given as an object.
        kind: What is at that path: `instance`, `dataset`, `sweep`, `replay` or `plan`.
        name: The name of the dataset or of the instance. None if it could not be read.
        fingerprint: The instance's fingerprint. None for the other kinds, and for an invalid instance.
        sizes: An instance's number of periods, and of rows in each table. For a dataset, its numbers of
            `instances` and `runs`.
        problems: The faults in the files. Each has a `cause` and its place, as in `InputError`.
        infeasibility: Sentences that prove that the instance has no solution. Only quick tests are made, so
            an instance with no such sentence may still be infeasible.
        features: The instance's features by name, such as `peak_load` and `disk_ratio`. The page
            docs/classes.md defines all six.
        feature_ranges: For a dataset, the lowest and the highest value of each feature over its instances.
        certificates: For a valid dataset, the number of certificates whose bounds were recomputed.

    Example:
        >>> found = pprdr.validate("no-such-folder")
        >>> found.status, len(found.problems)
        ('invalid', 1)
    """

    path: str
    kind: str = "instance"
    name: str | None = None
    fingerprint: str | None = None
    sizes: Mapping[str, int] = field(default_factory=dict)
    problems: tuple[Problem, ...] = ()
    infeasibility: tuple[str, ...] = ()
    features: Mapping[str, float | None] = field(default_factory=dict)
    feature_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    certificates: int = 0

    @property
    def status(self) -> Literal["valid", "invalid", "infeasible"]:
        """`invalid` if there are `problems`, `infeasible` if proven to have no solution, or else `valid`."""
        return "invalid" if self.problems else "infeasible" if self.infeasibility else "valid"

    def __bool__(self) -> bool:
        return self.status == "valid"

    def to_dict(self) -> dict[str, Any]:
        """Return the status and the attributes as JSON values."""
        return {"path": self.path, "status": self.status, **asdict(self)}

    def __str__(self) -> str:
        lines = [f"{self.path}: {self.status}"]
        if self.sizes:
            lines[0] += f" ({counts(self.sizes)})"
        elif self.name is not None:
            lines[0] += f" (a {self.kind} of {self.name})"
        lines += [*map(str, self.problems), *self.infeasibility]
        if self.certificates:
            lines.append(f"{counted(self.certificates, 'certificate')} verified")
        elif self.kind == "dataset" and not self.problems:
            lines.append("no certificates, so its bounds are not verified")
        shown = {name: brief(value) for name, value in self.features.items() if value is not None}
        for name, ends in self.feature_ranges.items():
            shown[name] = " to ".join(dict.fromkeys(map(brief, ends)))
        figures = [f"{FEATURES[name].words} {text}" for name, text in shown.items()]
        per_line = 2 if self.feature_ranges else 3
        lines += (", ".join(figures[n : n + per_line]) for n in range(0, len(figures), per_line))
        if self.fingerprint:
            lines.append(f"fingerprint {self.fingerprint}")
        return "\n  ".join(lines)


def validate(
    source: Instance | str | Path,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Validation:
    """Find the faults of an instance, a dataset, or a saved sweep, replay or plan.

    In a dataset, every solution and certificate is checked again. A sweep, a replay or a plan is only read.

    Args:
        source: An `Instance`, or the path of an instance, a dataset, a sweep, a replay or a plan.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.
        workers: The number of processes that check a dataset's runs. By default, up to one for each core.
        progress: For a dataset, a function that is called with the number of runs checked and their total.

    Returns:
        The findings. A faulty source raises no error: its faults are listed in `problems`.

    Raises:
        OptionError: An argument has an invalid value.

    Example:
        >>> pprdr.validate(pprdr.generate("A", servers=3)).status
        'valid'
    """
    from pprdr.pipeline.dataset import is_dataset

    if isinstance(source, Instance):
        found = Validation(path=source.name)
    else:
        found = Validation(path=str(source), kind="dataset" if is_dataset(source) else "instance")
        if found.kind == "instance" and (saved := _saved_kind(Path(source))):
            return _of_saved(replace(found, kind=saved.name), saved)
    try:
        if found.kind == "dataset":
            return _of_dataset(found, workers, progress)
        with always_pandera():
            if isinstance(source, Instance):
                instance = source.replace()
            else:
                instance = read_instance(source, encoding=encoding, delimiter=delimiter, decimal=decimal)
        return replace(
            found,
            name=instance.name,
            fingerprint=instance.fingerprint,
            sizes=sizes_of(instance),
            infeasibility=tuple(evident_infeasibility(instance)),
            features=features(instance),
        )
    except InputError as error:
        return replace(found, problems=error.problems)
    except TooLargeError as error:
        return replace(found, problems=(Problem(str(error)),))


def _of_dataset(
    found: Validation, workers: int | None, progress: Callable[[int, int], None] | None
) -> Validation:
    from pprdr.pipeline.verify import verify_dataset

    dataset = verify_dataset(found.path, workers, progress)
    values = {name: dataset.instances[name].drop_nulls().to_list() for name in FEATURES}
    return replace(
        found,
        name=dataset.name,
        sizes={"instances": len(dataset.instances), "runs": len(dataset.runs)},
        feature_ranges={name: (min(known), max(known)) for name, known in values.items() if known},
        certificates=dataset.runs["verified_bound"].count(),
    )


def _saved_kind(folder: Path) -> SavedKind | None:
    """The kind of result that pprdr saved in a folder, unless the folder holds an instance."""
    if (folder / SETTINGS).exists() or not any(folder.glob("*.json")):
        return None
    from pprdr.tasks.saved_kinds import kind_of  # It loads the solvers, which an instance does not need.

    kind = kind_of(folder)
    return kind if kind and is_signed(folder / kind.layout.marker, kind.layout.signature) else None


def _of_saved(found: Validation, kind: SavedKind) -> Validation:
    try:
        saved = kind.read(found.path)
    except InputError as error:
        return replace(found, problems=error.problems)
    return replace(found, name=saved.instance)


def find_instances(path: Path) -> list[Path]:
    """The instances, datasets and saved results in or below a path, or else the path itself.

    Of single files below it, only those that pprdr wrote as instances count.
    """
    from pprdr.pipeline.dataset import is_dataset

    found = []
    for place, folders, files in os.walk(path):
        here = Path(place)
        folders[:] = sorted(name for name in folders if not name.startswith((".", SET_ASIDE)))
        if is_dataset(here) or any(
            name.lower() in (SETTINGS, "servers.csv", "servers.parquet") for name in files
        ):
            found.append(here)
            folders.clear()
        else:
            if _saved_kind(here):
                found.append(here)
            found += [here / name for name in sorted(files) if _is_bundle(here / name)]
    return found or [path]


def _is_bundle(file: Path) -> bool:
    is_candidate = file.suffix.lower() in SUFFIXES and file.is_file() and not file.name.startswith(".")
    if not is_candidate or not file.stat().st_size:
        return False
    return is_signed(file) and (file.suffix.lower() != ".json" or is_signed(file, '"period_seconds"'))
