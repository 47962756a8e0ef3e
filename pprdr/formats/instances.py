"""Reading and writing an instance: a folder of CSV or Parquet tables, or one JSON, zip or xlsx file."""

import shutil
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from pprdr.formats.atomic import Layout, atomic_file, atomic_folder, guard_file, guard_folder
from pprdr.formats.bundles import json_parts, write_json, write_xlsx, xlsx_parts
from pprdr.formats.checksums import SIGNATURE, SIGNATURE_WITH_CHECKSUM
from pprdr.formats.documents import dump_json
from pprdr.formats.folders import PROVENANCE, SETTINGS, folder_parts, open_folder
from pprdr.formats.frames import check_format, file_names, write_frame
from pprdr.formats.parts import assemble, settings_of
from pprdr.formats.tables import Reading
from pprdr.formats.writing import warn_of_formulas
from pprdr.model.columns import INSTANCE_TABLES
from pprdr.model.errors import InputError, Problem
from pprdr.model.instance import Instance, require_instance

SUFFIXES = (".json", ".zip", ".xlsx")
_LAYOUT = Layout(SETTINGS, frozenset({SETTINGS, PROVENANCE, *file_names(INSTANCE_TABLES)}))


def read_instance(
    path: str | Path, *, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> Instance:
    """Read and validate an instance.

    The last three options are needed only if a file is ambiguous. The error then names the one to give.

    Args:
        path: The instance's folder, or a .json, .zip or .xlsx file.
        encoding: The character encoding of text files that are not Unicode, such as `"cp1251"`.
        delimiter: The character between the cells of a text table. By default it is found from the header.
        decimal: The decimal mark, `point` or `comma`. It is needed only if a value such as `1,234` is
            ambiguous.

    Returns:
        The instance.

    Raises:
        InputError: A file is missing or invalid. The error lists every fault, by file, row and column.
        OptionError: An argument has an invalid value.
        TooLargeError: The instance exceeds one of the limits in docs/formats.md.

    Example:
        >>> pprdr.write_instance(pprdr.generate("A", servers=3), "small")
        >>> len(pprdr.read_instance("small").servers)
        3
    """
    path, reading = Path(path), Reading(encoding=encoding, delimiter=delimiter, decimal=decimal)
    if not path.exists():
        raise InputError(
            Problem("no such file or folder. Make an instance with pprdr gen or pprdr import", str(path))
        )
    if path.name.lower() == SETTINGS:
        path = path.parent
    suffix = _suffix(path)
    if suffix == ".json":
        return assemble(json_parts(path, reading), reading)
    if suffix == ".xlsx":
        with xlsx_parts(path) as parts:
            return assemble(parts, reading)
    if suffix is None and not path.is_dir():
        cause = f"not an instance. Give the folder that holds {SETTINGS}, or a .json, .zip or .xlsx file"
        raise InputError(Problem(cause, str(path)))
    with open_folder(path) as folder:
        return assemble(folder_parts(folder, reading), reading)


def guard_instance(path: str | Path) -> None:
    """Raise now the error that `write_instance` would raise after long work."""
    if _suffix(Path(path)):
        guard_file(path)
    else:
        guard_folder(path, _LAYOUT)


def write_instance(instance: Instance, path: str | Path, *, format: str = "csv") -> None:
    """Save an instance as a folder of tables, or as one file.

    The same instance always gives the same bytes. A .xlsx file is the exception, since it records when it was
    written.

    Args:
        instance: The instance to save.
        path: The folder to write. If the path ends in .json, .zip or .xlsx, one file of that kind is written.
        format: The file format of the tables in a folder or a zip file: `csv` or `parquet`.

    Raises:
        InputError: The path cannot be written, or writing would replace a file that pprdr did not write.
        OptionError: The format is not known.

    Example:
        >>> pprdr.write_instance(pprdr.generate("A", servers=3), "small.zip", format="parquet")
    """
    require_instance(instance)
    check_format(format)
    suffix = _suffix(Path(path))
    with atomic_file(path) if suffix else atomic_folder(path, _LAYOUT) as draft:
        if suffix == ".json":
            write_json(instance, draft)
        elif suffix == ".xlsx":
            write_xlsx(instance, draft)
        elif suffix == ".zip":
            _write_zip(instance, draft, format)
        else:
            _write_folder(instance, draft, format)
    if format == "csv" and suffix in (None, ".zip"):
        warn_of_formulas(instance.tables, path)


def _suffix(path: Path) -> str | None:
    return path.suffix.lower() if path.suffix.lower() in SUFFIXES and not path.is_dir() else None


def _write_folder(instance: Instance, folder: Path, format: str) -> None:
    (folder / SETTINGS).write_bytes(f"# {SIGNATURE}\n{tomli_w.dumps(settings_of(instance))}".encode())
    if instance.provenance:
        (folder / PROVENANCE).write_bytes(dump_json(instance.provenance).encode())
    for name, frame in instance.tables.items():
        write_frame(frame, folder, name, format)


def _write_zip(instance: Instance, path: Path, format: str) -> None:
    with (
        TemporaryDirectory(prefix=".pprdr-", dir=path.parent) as folder,
        zipfile.ZipFile(path, "w") as archive,
    ):
        _write_folder(instance, Path(folder), format)
        archive.comment = SIGNATURE_WITH_CHECKSUM.encode()
        for file in sorted(Path(folder).iterdir()):
            member = zipfile.ZipInfo(file.name)
            member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, file.stat().st_size
            member.external_attr = 0o100644 << 16
            with file.open("rb") as plain, archive.open(member, "w") as packed:
                shutil.copyfileobj(plain, packed)
