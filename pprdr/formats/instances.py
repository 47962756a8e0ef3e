"""An instance's folder."""

import json
import tomllib
from dataclasses import asdict
from pathlib import Path

import polars as pl
import tomli_w

from pprdr.formats.atomic import SIGNATURE, Layout, atomic_folder, guard_folder
from pprdr.formats.frames import check_format, file_names, write_frame
from pprdr.model.columns import INSTANCE_TABLES
from pprdr.model.instance import Instance

_LAYOUT = Layout(
    "instance.toml", frozenset({"instance.toml", "provenance.json", *file_names(INSTANCE_TABLES)})
)


def read_instance(path: str | Path) -> Instance:
    """Read an instance."""
    folder = Path(path)
    settings = tomllib.loads((folder / "instance.toml").read_text(encoding="utf-8"))
    settings.pop("format")
    for name in INSTANCE_TABLES:
        if (file := folder / f"{name}.csv").exists():
            settings[name] = pl.read_csv(file, infer_schema=False)
        elif (file := folder / f"{name}.parquet").exists():
            settings[name] = pl.read_parquet(file)
    if (file := folder / "provenance.json").exists():
        settings["provenance"] = json.loads(file.read_bytes())
    return Instance(**settings)


def guard_instance(path: str | Path) -> None:
    """Raise now the error that `write_instance` would raise after long work."""
    guard_folder(path, _LAYOUT)


def write_instance(instance: Instance, path: str | Path, *, format: str = "csv") -> None:
    """Write an instance."""
    check_format(format)
    settings = {key: getattr(instance, key) for key in ("name", "periods", "period_seconds", "completion")}
    text = tomli_w.dumps({"format": 1, **settings, "costs": asdict(instance.costs)})
    with atomic_folder(path, _LAYOUT) as draft:
        (draft / "instance.toml").write_bytes(f"# {SIGNATURE}\n{text}".encode())
        if instance.provenance:
            (draft / "provenance.json").write_text(json.dumps(instance.provenance, indent=2))
        for name, frame in instance.tables.items():
            write_frame(frame, draft, name, format)
