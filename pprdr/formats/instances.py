"""An instance's folder."""

import tomllib
from pathlib import Path

import polars as pl

from pprdr.model.costs import Weights
from pprdr.model.instance import Instance

_TEXT = ("server", "content", "request", "origin", "source", "target")


def read_instance(path: str | Path) -> Instance:
    """Read an instance."""
    folder = Path(path)
    settings = tomllib.loads((folder / "instance.toml").read_text(encoding="utf-8"))
    settings.pop("format")
    tables = {}
    for name in ("servers", "contents", "requests", "links", "delays"):
        if (file := folder / f"{name}.csv").exists():
            table = pl.read_csv(file, infer_schema=False)
            numbers = [c for c in table.columns if c not in _TEXT]
            tables[name] = table.cast({c: pl.Int64 if c.endswith("period") else pl.Float64 for c in numbers})
    weights = Weights(**{k: float(v) for k, v in settings.pop("costs", {}).items()})
    return Instance(**tables, **settings, costs=weights)
