"""Excel workbooks: sheets as frames, and frames as sheets that keep every digit and run no formula."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import polars as pl

from pprdr.formats.checksums import SIGNATURE_WITH_CHECKSUM
from pprdr.formats.header import SEARCHED_ROWS, column_names, header_fit, refuse_data_above
from pprdr.formats.sources import Source, open_archive
from pprdr.model.errors import InputError, PprdrError, Problem, TooLargeError
from pprdr.model.limits import MAX_CELLS, MAX_DOCUMENT_BYTES, refuse_above
from pprdr.model.sheets import Sheet

_ROWS = 1_048_576
CELL_LENGTH = 32_767
_ESCAPE = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


class Workbook:
    """An open workbook."""

    def __init__(self, book: Any, name: str) -> None:
        self._book, self.name = book, name
        self.titles: list[str] = [sheet.title for sheet in book.worksheets]

    def rows(self, title: str) -> list[tuple[int, list[Any]]]:
        """The number and the values of each row that has any. A formula gives the value last saved."""
        sheet, found, cells = self._book[title], [], 0
        sheet.reset_dimensions()
        with _damage(self.name):
            for number, row in enumerate(islice(sheet.iter_rows(values_only=True), _ROWS + 1), start=1):
                cells += len(row)
                refuse_above(number, _ROWS, "rows in a sheet", self.name)
                refuse_above(cells, MAX_CELLS, "cells in a sheet", self.name)
                if any(_text(value).strip() for value in row):
                    found.append((number, [_unescaped(value) for value in row]))
        return found

    def sheet(self, title: str, expected: Collection[str] = ()) -> Sheet:
        """The table on a sheet, below whatever stands above its header."""
        file, rows = f"{self.name}, sheet {title}", self.rows(title)
        if not rows:
            raise InputError(Problem("the sheet is empty; a table needs at least its header", file))
        top = [[_text(value).strip() for value in row] for _, row in rows[:SEARCHED_ROWS]]
        fit, place = header_fit(top, expected)
        if fit[0]:
            refuse_data_above(top[: place + 1], [number for number, _ in rows[: place + 1]], file)
        names, data = column_names(top[place]), rows[place + 1 :]
        refuse_above(len(names) * len(data), MAX_CELLS, "cells in a sheet", file)
        columns = {
            name: _column([row[n] if n < len(row) else None for _, row in data])
            for n, name in enumerate(names)
        }
        return Sheet(pl.DataFrame(columns), file, pl.Series([number for number, _ in data], dtype=pl.Int64))


@contextmanager
def open_workbook(source: Source) -> Iterator[Workbook]:
    """Open a workbook within the limits on archives. With defusedxml there, openpyxl expands no entity."""
    import defusedxml  # noqa: F401

    with open_archive(source, MAX_DOCUMENT_BYTES), source.open() as stream, warnings.catch_warnings():
        # It warns of styles and extensions, which we do not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _damage(source.name):
            book = _load(stream)
        yield Workbook(book, source.name)


def _load(stream: IO[bytes]) -> Any:
    """`load_workbook`, with shared strings left escaped as inline ones are.

    openpyxl drops every `x005F_` from them, after which the text `_x0041_` looks like an escaped A.
    """
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            if (part := self.package.find(SHARED_STRINGS)) is not None:
                with self.archive.open(part.PartName[1:]) as xml:
                    for _, node in iterparse(xml):
                        if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                            self.shared_strings.append(Text.from_tree(node).content)
                            node.clear()

    reader = Reader(stream, read_only=True, data_only=True, keep_links=False)
    reader.read()
    return reader.wb


@contextmanager
def _damage(file: str) -> Iterator[None]:
    """Turn any exception into an `InputError`. openpyxl raises all kinds of them on a damaged file."""
    try:
        yield
    except (PprdrError, MemoryError):
        raise
    except Exception as error:
        reason = str(error.__cause__ or error)[:200]
        raise InputError(Problem(f"not an xlsx workbook that can be read ({reason})", file)) from error


def _unescaped(value: Any) -> Any:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) if isinstance(value, str) else value


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _column(values: list[Any]) -> pl.Series:
    text = pl.Series([_text(value) or None for value in values], dtype=pl.String)
    kinds = {type(value) for value in values if value is not None}
    return text.cast(pl.Float64, strict=False) if float in kinds and kinds <= {int, float} else text


def write_workbook(sheets: Mapping[str, list[tuple[Any, ...]] | pl.DataFrame], path: Path) -> None:
    """Write a sheet for each frame or list of rows."""
    import openpyxl

    _refuse_what_does_not_fit(sheets)
    book = openpyxl.Workbook(write_only=True)
    packed = io.BytesIO()  # In memory: after a full disk, a ZipFile raises again when it is collected.
    try:
        for title, table in sheets.items():
            _fill(book.create_sheet(title), table)
        book.save(packed)
    except OSError as error:
        for sheet in book.worksheets:  # An open sheet would raise again too, from its temporary file.
            with suppress(Exception):
                sheet.close()
        raise OSError(error.errno, f"{error.strerror}, in the folder for temporary files") from error
    # Excel drops the archive's comment, so a workbook that someone has edited is no longer ours to replace.
    with zipfile.ZipFile(packed, "a") as archive:
        archive.comment = SIGNATURE_WITH_CHECKSUM.encode()
    path.write_bytes(packed.getbuffer())


def _fill(sheet: Any, table: list[tuple[Any, ...]] | pl.DataFrame) -> None:
    sheet.freeze_panes = "A2"
    for letter in "ABCDEFGH":
        sheet.column_dimensions[letter].width = 18
    for row in [table.columns, *table.iter_rows()] if isinstance(table, pl.DataFrame) else table:
        sheet.append([_cell(sheet, value) for value in row])
    sheet.close()


def _refuse_what_does_not_fit(sheets: Mapping[str, Any]) -> None:
    for title, table in sheets.items():
        if len(table) >= _ROWS:
            raise TooLargeError(
                f"{title} has {len(table):,} rows, and a sheet holds {_ROWS - 1:,}. Use .zip."
            )
        rows = table.select(pl.col(pl.String)).iter_rows() if isinstance(table, pl.DataFrame) else table
        if any(len(_escaped(str(value))) > CELL_LENGTH for row in rows for value in row):
            raise TooLargeError(
                f"{title} has text longer than the {CELL_LENGTH:,} that a cell holds. Use .zip."
            )


def _escaped(text: str) -> str:
    """Escape what a cell cannot hold. Text of only spaces is escaped too, or it would read as empty."""
    pattern = re.compile(r"\s") if text.isspace() else _UNWRITABLE
    return pattern.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _cell(sheet: Any, value: Any) -> Any:
    """A cell whose type is set explicitly. openpyxl would take `=1+1` for a formula, and round a float."""
    from openpyxl.cell import WriteOnlyCell

    if value is None:
        return None
    is_text = isinstance(value, str)
    cell = WriteOnlyCell(sheet, _escaped(value) if is_text else repr(value))
    cell.data_type = "s" if is_text else "n"
    if is_text:
        cell.number_format = "@"
    return cell
