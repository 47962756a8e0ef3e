"""Reading and writing a solution: a folder of tables, and `result.json`."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from pprdr.formats.atomic import Layout, guard_folder
from pprdr.formats.documents import check_version, read_json
from pprdr.formats.folders import RESULT, SETTINGS, Folder, open_folder
from pprdr.formats.frames import file_names
from pprdr.formats.sources import Readable, as_source, file_source
from pprdr.formats.tables import Reading, read_sheet, with_numbers
from pprdr.formats.writing import write_folder
from pprdr.model.columns import CERTIFICATE_TABLES, INSTANCE_TABLES, SOLUTION_TABLES, TABLES
from pprdr.model.costs import Costs
from pprdr.model.errors import InputError, Problem
from pprdr.model.instance import Instance
from pprdr.model.result import RESULT_FORMAT, Certificate, Progress, Result
from pprdr.model.sheets import Sheet
from pprdr.model.solution import Solution
from pprdr.model.validation import checked

DEFINING = ("placements", "deliveries")
_NUMBER = (int, float, type(None))
_FIELDS: dict[str, tuple[Any, Any]] = {
    "method": (str, "unknown"),
    "status": (str, "unknown"),
    "stop_reason": (str, "finished"),
    "objective": (_NUMBER, None),
    "bound": (_NUMBER, None),
    "floor": (_NUMBER, None),
    "costs": ((dict, type(None)), None),
    "unfinished_mb": (_NUMBER, None),
    "seconds": ((int, float), 0.0),
    "seed": ((int, type(None)), 0),
    "options": (dict, {}),
    "instance": (str, ""),
    "fingerprint": (str, ""),
    "versions": (dict, {}),
    "explanation": (list, []),
    "details": (dict, {}),
    "trace": (list, []),
}
"""The type of each key of `result.json`, and what stands in if another program left it out."""


def _solved_instance(folder: Path) -> str | None:
    """The fingerprint in a saved result, or None if the folder holds no solution."""
    if not any((folder / name).exists() for name in file_names(["placements"])):
        return None
    file = folder / RESULT
    record = json.loads(file.read_bytes()) if file.exists() and file.stat().st_size else {}
    return str(record.get("fingerprint"))


_LAYOUT = Layout(
    RESULT, frozenset({RESULT, *file_names(TABLES.keys() - INSTANCE_TABLES)}), '"pprdr":', _solved_instance
)


def guard_result(folder: str | Path) -> None:
    """Raise now the error that `write_result` would raise after long work."""
    guard_folder(folder, _LAYOUT)


def write_result(result: Result, path: str | Path, *, format: str = "csv") -> None:
    """Save a result as a folder, with `result.json` and the tables of its solution and its certificate.

    Args:
        result: The result that `solve`, `route` or `simulate` returned.
        path: The folder to write.
        format: The file format of the tables: `csv` or `parquet`.

    Raises:
        InputError: The folder cannot be written, or writing would replace a file that pprdr did not write.
        OptionError: The format is not known.

    Example:
        >>> pprdr.write_result(pprdr.solve(pprdr.generate("A", servers=3)), "best")
    """
    write_solution(result.solution, path, result.to_dict(), format=format, certificate=result.certificate)


def write_solution(
    solution: Solution | None,
    folder: str | Path,
    record: Mapping[str, Any] | None,
    *,
    format: str,
    certificate: Certificate | None = None,
) -> None:
    """`write_result`, with the content of `result.json` as it is given, if there is any."""
    tables = {name: getattr(solution, name, None) for name in SOLUTION_TABLES}
    tables |= {CERTIFICATE_TABLES[key].name: frame for key, frame in (certificate or {}).items()}
    write_folder(folder, _LAYOUT, {RESULT: record, **tables}, format=format)


def read_result(
    path: str | Path, *, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> Result:
    """Read a result that `write_result` or a command saved. To verify its solution, pass it to `check`.

    Args:
        path: A solution's folder, or a zip file of that folder.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The result, with its solution and its certificate if it has them.

    Raises:
        InputError: `result.json` is missing, or a file is invalid.

    Example:
        >>> pprdr.write_result(pprdr.solve(pprdr.generate("A", servers=3)), "best")
        >>> pprdr.read_result("best").method
        'lagrange'
    """
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    with open_solution(path) as files:
        record = read_record(files)
        file = files.path_of(RESULT)
        if record is None:
            raise InputError(Problem("the file is missing. read_solution reads the tables alone", file))
        solved = record.get("objective") is not None or files.table("placements")
        solution = Solution(**read_tables(files, reading=reading)) if solved else None
        certificate = read_certificate(files, None, reading)
    values = {key: record.get(key, default) for key, (_, default) in _FIELDS.items()}
    try:
        if values["costs"] is not None:
            values["costs"] = Costs(**{part: float(cost) for part, cost in values["costs"].items()})
        values["trace"] = tuple(Progress(**point) for point in values["trace"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(Problem(f"its costs or its trace are damaged ({error})", file)) from None
    values["explanation"] = tuple(values["explanation"])
    return Result(**values, solution=solution, certificate=certificate)


def read_solution(
    path: str | Path,
    instance: Instance | None = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Solution:
    """Read the tables of a solution that any program wrote. The folder needs no `result.json`.

    Args:
        path: A solution's folder, or a zip file of that folder.
        instance: The instance that was solved. If it is given, the tables may name only its ids and its
            periods.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The solution. It may break the model's rules: `check` tests those.

    Raises:
        InputError: The table `placements` or `deliveries` is missing, or a table is invalid.

    Example:
        >>> pprdr.write_result(pprdr.solve(pprdr.generate("A", servers=3)), "best")
        >>> pprdr.read_solution("best").placements.columns
        ['period', 'server', 'content']
    """
    reading = Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    with open_solution(path) as files:
        read_record(files)
        return Solution(**read_tables(files, instance=instance, reading=reading))


def read_placements(
    path: str | Path, instance: Instance | None = None, reading: Reading | None = None
) -> pl.DataFrame:
    """Placements, from their own file or from a solution's folder."""
    if Path(path).is_dir() or Path(path).suffix.lower() == ".zip":
        with open_solution(path) as files:
            return read_tables(files, ["placements"], instance, reading)["placements"]
    return _checked({"placements": path}, instance, reading or Reading())["placements"]


@contextmanager
def open_solution(path: str | Path) -> Iterator[Folder]:
    """A solution's files, given its folder, its `result.json` or a zip of the folder."""
    path = Path(path)
    file_source(path)
    if path.name.lower() == RESULT:
        path = path.parent
    if not path.is_dir() and path.suffix.lower() != ".zip":
        raise InputError(
            Problem("not a solution. Give the folder that holds placements and deliveries", str(path))
        )
    with open_folder(path) as files:
        yield files


def read_record(files: Folder) -> dict[str, Any] | None:
    """The content of `result.json`, if there is one."""
    if (file := files.find(RESULT)) is None:
        return None
    name = as_source(file).name
    record = read_json(file)
    if not isinstance(record, dict):
        raise InputError(Problem("not a result: expected a JSON object", name))
    check_version(record.get("format", RESULT_FORMAT), RESULT_FORMAT, name)
    for key, (kinds, default) in _FIELDS.items():
        value = record.get(key, default)
        if value is None:
            record[key] = default
        elif not isinstance(value, kinds) or (isinstance(value, int | float) and not abs(value) < 1e300):
            raise InputError(Problem(f"{key} cannot have this value", name, value=str(value)[:80]))
    return record


def read_tables(
    files: Folder,
    names: Iterable[str] = tuple(SOLUTION_TABLES),
    instance: Instance | None = None,
    reading: Reading | None = None,
) -> dict[str, pl.DataFrame]:
    """Those of the named tables that are there. The two that define a solution must be."""
    found = {name: files.table(name) for name in names}
    if missing := [name for name in DEFINING if name in found and found[name] is None]:
        if files.find(SETTINGS):
            raise InputError(
                Problem("an instance, where a solution was expected. pprdr solve makes one", files.place)
            )
        if (status := (read_record(files) or {}).get("status")) in ("infeasible", "unknown"):
            raise InputError(Problem(f"holds no solution: the run ended as {status}", files.place))
        raise InputError(Problem("the table is missing", files.path_of(f"{name}.csv")) for name in missing)
    return _checked({name: file for name, file in found.items() if file}, instance, reading or Reading())


def read_certificate(files: Folder, instance: Instance | None, reading: Reading) -> Certificate | None:
    """Those of a certificate's tables that are there, if any are."""
    names = {table.name: key for key, table in CERTIFICATE_TABLES.items()}
    frames = _checked({name: file for name in names if (file := files.table(name))}, instance, reading)
    return {names[name]: frame for name, frame in frames.items()} or None


def _checked(
    files: Mapping[str, Readable], instance: Instance | None, reading: Reading
) -> dict[str, pl.DataFrame]:
    tables = {TABLES[name]: file for name, file in files.items()}
    sheets = {
        table: read_sheet(file, table.schema, reading, title=table.name) for table, file in tables.items()
    }
    known = (
        {name: Sheet(frame, "the instance") for name, frame in instance.tables.items()} if instance else {}
    )
    frames = {}
    problems: list[Problem] = []
    for table, cells in with_numbers(sheets, reading.decimal).items():
        sheet = checked(cells, table, known, {"periods": instance and instance.periods})
        problems += sheet.problems
        frames[table.name] = sheet.frame
    if problems:
        raise InputError(problems)
    return frames
