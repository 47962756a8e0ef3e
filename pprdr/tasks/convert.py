"""An instance or a solution, written again in another format."""

from pathlib import Path

from pprdr.formats.folders import RESULT, is_solution, open_folder
from pprdr.formats.frames import check_format
from pprdr.formats.instances import SUFFIXES, guard_instance, read_instance, write_instance
from pprdr.formats.solutions import (
    guard_result,
    open_solution,
    read_certificate,
    read_record,
    read_tables,
    write_solution,
)
from pprdr.formats.tables import Reading
from pprdr.model.errors import OptionError
from pprdr.model.instance import Instance
from pprdr.model.solution import Solution

_MODELS = (".mps", ".lp")
_NOT_FOLDERS = (".csv", ".tsv", ".parquet", ".xls", ".ods", ".toml", ".txt", ".gz", ".tar", ".xml", ".yaml")
"""A target with one of these endings is refused: the user expects a file, and would get a folder."""


def convert(
    source: str | Path,
    target: str | Path,
    *,
    format: str = "csv",
    formulation: str = "compact",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Instance | Solution | None:
    """Write a saved instance or solution in another file format. An instance keeps its fingerprint.

    Args:
        source: The path of an instance in any format, or of a solution's folder or zip file.
        target: The folder to write. For an instance, it may also be a .json, .zip or .xlsx file. A .mps or
            .lp file gets the instance as a MILP for other solvers.
        format: The file format of the tables in a folder or a zip file: `csv` or `parquet`.
        formulation: Which MILP goes into a .mps or .lp file: `compact`, or `printed` as in the paper.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The instance or solution that was read, or None if the source is a result with no solution.

    Raises:
        InputError: The source cannot be read, or the target exists and pprdr did not write it.
        OptionError: The source cannot be written in the target's format. A solution, for example, can go only
            to a folder.

    Example:
        >>> pprdr.write_instance(pprdr.generate("A", servers=3), "small")
        >>> pprdr.convert("small", "small.json").fingerprint == pprdr.read_instance("small.json").fingerprint
        True
    """
    source, target = Path(source), Path(target)
    suffix = "" if target.is_dir() else target.suffix.lower()
    check_format(format)
    if suffix in _NOT_FOLDERS:
        raise OptionError(
            f"cannot write {target}: the target is a folder (with --format csv or parquet), "
            f"or ends in one of {', '.join(SUFFIXES + _MODELS)}."
        )
    if _holds_solution(source):
        if suffix in SUFFIXES + _MODELS:
            raise OptionError(
                f"{source} is a solution, which converts to a folder only. Use --format csv or parquet."
            )
        return _convert_solution(
            source, target, format, Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
        )
    if suffix not in _MODELS:
        guard_instance(target)
    instance = read_instance(source, encoding=encoding, delimiter=delimiter, decimal=decimal)
    if suffix in _MODELS:
        from pprdr.solvers.fd.export import write_model

        write_model(instance, target, formulation=formulation)
    else:
        write_instance(instance, target, format=format)
    return instance


def _holds_solution(path: Path) -> bool:
    if not path.is_dir() and not (path.is_file() and path.suffix.lower() == ".zip"):
        return path.name.lower() == RESULT
    with open_folder(path) as folder:
        return is_solution(folder)


def _convert_solution(source: Path, target: Path, format: str, reading: Reading) -> Solution | None:
    guard_result(target)
    with open_solution(source) as files:
        record = read_record(files)
        solved = files.table("placements") or (record or {}).get("objective") is not None
        solution = Solution(**read_tables(files, reading=reading)) if solved else None
        certificate = read_certificate(files, None, reading)
    write_solution(solution, target, record, format=format, certificate=certificate)
    return solution
