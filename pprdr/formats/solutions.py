"""A solution's folder."""

import json
from pathlib import Path

import polars as pl

from pprdr.formats.atomic import Layout, atomic_folder, guard_folder
from pprdr.formats.frames import check_format, file_names, write_frame
from pprdr.model.cells import typed
from pprdr.model.columns import SOLUTION_TABLES
from pprdr.model.costs import Costs
from pprdr.model.result import Progress, Result
from pprdr.model.solution import Solution

_LAYOUT = Layout("result.json", frozenset({"result.json", *file_names(SOLUTION_TABLES)}), '"pprdr":')


def guard_result(folder: str | Path) -> None:
    """Raise now the error that `write_result` would raise after long work."""
    guard_folder(folder, _LAYOUT)


def write_result(result: Result, folder: str | Path, *, format: str = "csv") -> None:
    """Write result.json and, if there is a solution, its tables."""
    check_format(format)
    with atomic_folder(folder, _LAYOUT) as draft:
        (draft / "result.json").write_text(json.dumps(result.to_dict(), indent=2))
        for name in SOLUTION_TABLES:
            if (frame := getattr(result.solution, name, None)) is not None:
                write_frame(frame, draft, name, format)


def _read(file: Path, name: str) -> pl.DataFrame:
    if file.is_dir():
        file = next(file.glob(f"{name}.*"))
    frame = pl.read_csv(file, infer_schema=False) if file.suffix == ".csv" else pl.read_parquet(file)
    return typed(frame, SOLUTION_TABLES[name]).frame


def read_placements(path: str | Path) -> pl.DataFrame:
    """Read placements."""
    return _read(Path(path), "placements")


def read_solution(path: str | Path) -> Solution:
    """Read a solution."""
    return Solution(**{n: _read(Path(path), n) for n in SOLUTION_TABLES if any(Path(path).glob(f"{n}.*"))})


def read_result(folder: str | Path) -> Result:
    """Read a result."""
    values = json.loads((Path(folder) / "result.json").read_bytes())
    del values["format"], values["gap"]
    values["costs"] = values["costs"] and Costs(**values["costs"])
    values["trace"] = tuple(Progress(**point) for point in values["trace"])
    values["explanation"] = tuple(values["explanation"])
    return Result(**values, solution=None if values["objective"] is None else read_solution(folder))
