"""The one reader for every table that pprdr takes: CSV however it was saved, Parquet or xlsx."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import polars as pl

from pprdr.formats.delimited import read_batches
from pprdr.formats.numbers import decimal_mark, is_ambiguous, read_numbers, shown_marks
from pprdr.formats.plain import read_plain
from pprdr.formats.sources import Readable, Source, as_source, open_bytes, reading_errors, refuse_bomb
from pprdr.formats.text import check_encoding
from pprdr.formats.workbooks import open_workbook
from pprdr.model.columns import TABLES, Table
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.limits import MAX_ROWS, refuse_above, refuse_beyond_memory
from pprdr.model.sheets import LISTED, Sheet, letters, match_columns

_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_AMBIGUOUS = (
    "ambiguous: the separator may mark decimals or thousands. Name the decimal mark with --decimal point or "
    '--decimal comma, or for an instance with decimal = "comma" under [reading] in instance.toml'
)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The user's options for reading an ambiguous file. With None, the reader finds out or raises an error.

    `encoding` applies only to files that are not Unicode. `decimal` is `point` or `comma`, and decides what a
    value such as `1,234` means.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.decimal is not None:
            if (mark := _DECIMALS.get(str(self.decimal).lower())) is None:
                raise OptionError(f"decimal must be point or comma, not {self.decimal!r}.")
            object.__setattr__(self, "decimal", mark)
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(str(self.delimiter).lower(), str(self.delimiter))
            if len(delimiter) != 1 or delimiter not in ",;\t|: ~^":
                raise OptionError(
                    f"delimiter must be comma, semicolon, tab, space or one of |:~^, not {delimiter!r}."
                )
            object.__setattr__(self, "delimiter", delimiter)


def read_sheet(
    path: Readable, expected: Collection[str] = (), reading: Reading | None = None, *, title: str = ""
) -> Sheet:
    """A file's cells under its own column names, whatever its extension says.

    From text they are all strings. From a workbook they are the sheet called `title`, or else the first.
    A large, clean CSV file of pprdr's own table `title` has its numbers already.
    """
    source = as_source(path)
    with reading_errors(source.name), source.open() as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        return _read_parquet(source)
    if magic == b"PK\x03\x04":
        with open_workbook(source) as book:
            named = [name for name in book.titles if letters(name) == letters(title)]
            if not book.titles:
                raise InputError(Problem("the workbook has no sheet", source.name))
            return book.sheet((named or book.titles)[0], expected)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(Problem("an old or locked Excel file. Save it as xlsx or CSV", source.name))
    if source.name.lower().endswith(".parquet"):
        raise InputError(Problem("not a Parquet file", source.name))
    reading = reading or Reading()
    _refuse_too_much(source)
    table = TABLES.get(title) if reading.delimiter in (None, ",") else None
    return (table and read_plain(source, table)) or _read_delimited(source, expected, reading)


def with_numbers(sheets: Mapping[Table, Sheet], decimal: str | None) -> dict[Table, Sheet]:
    """Rewrite the numbers of each sheet in plain notation.

    A table that does not show its decimal mark takes `decimal`, or else that of tables saved like it.
    """
    sheets = {table: _renamed(sheet, table) for table, sheet in sheets.items()}
    columns = {table: _number_columns(sheet, table) for table, sheet in sheets.items()}
    rewritten = {}
    for table, sheet in sheets.items():
        mark = decimal_mark(columns[table], sheet.delimiter, decimal)
        shown = shown_marks(columns[table]) if mark is None or decimal else set()
        if mark is None and not shown:
            alike = [
                cells
                for other in sheets
                if sheets[other].delimiter == sheet.delimiter
                for cells in columns[other]
            ]
            mark = decimal_mark(alike, sheet.delimiter)
        rewritten[table] = _plainly(sheet, columns[table], mark, shown)
    return rewritten


def _renamed(sheet: Sheet, table: Table) -> Sheet:
    matches = match_columns(sheet.frame.columns, table.names)
    ours = {found[0]: name for name, found in matches.items() if len(found) == 1}
    frame = sheet.frame.clone()
    frame.columns = [ours.get(name, name) for name in frame.columns]
    return replace(sheet, frame=frame)


def _number_columns(sheet: Sheet, table: Table) -> list[pl.Series]:
    types = sheet.frame.schema
    return [sheet.frame[c.name] for c in table.columns if not c.is_text and types.get(c.name) == pl.String]


def _plainly(sheet: Sheet, columns: list[pl.Series], mark: str | None, shown: set[str]) -> Sheet:
    """Convert the `columns` of a sheet to numbers, with `mark` as the decimal mark of ambiguous values.

    `shown` has the marks that the table's own values show. A column with a cell that is no number stays text,
    so that a message can quote that cell.
    """
    problems, frame = list(sheet.problems), sheet.frame
    for cells in columns:
        numbers = read_numbers(cells, mark)
        if len(shown) == 1 and mark not in shown:
            # Beside 0.5, it is 1,234 that is in doubt and not 1.234.
            (own,) = shown
            numbers = read_numbers(cells, own).zip_with(cells.str.contains(own, literal=True), numbers)
        if numbers.null_count() > cells.null_count():
            in_doubt = is_ambiguous(cells) & numbers.is_null()
            problems += sheet.flag(in_doubt, cells.name, _AMBIGUOUS)
            numbers = numbers.cast(pl.String).fill_null(cells).set(in_doubt, None)
        frame = frame.with_columns(numbers.alias(cells.name))
    return replace(sheet, frame=frame, problems=tuple(problems))


def _read_delimited(source: Source, expected: Collection[str], reading: Reading) -> Sheet:
    problems: list[Problem] = []
    frames, lines, malformed = [], [], 0
    for batch in read_batches(source, expected, encoding=reading.encoding, delimiter=reading.delimiter):
        frames.append(batch.frame)
        lines.append(batch.lines)
        listed = batch.malformed.head(LISTED - len(problems))
        problems += [Problem(cause, source.name, line) for line, cause in listed.iter_rows()]
        malformed += batch.malformed.height
    if malformed > LISTED:
        problems.append(Problem(f"and {malformed - LISTED:,} more rows like these", source.name))
    return Sheet(pl.concat(frames), source.name, pl.concat(lines), tuple(problems), batch.delimiter)


def _refuse_too_much(source: Source) -> None:
    """Refuse a table with too many rows or bytes. It only counts them, so the table takes no memory."""
    size = line_ends = 0
    with open_bytes(source) as stream:
        while block := stream.read(1 << 22):
            size, line_ends = size + len(block), line_ends + (block.count(b"\n") or block.count(b"\r"))
            refuse_above(line_ends - 1, MAX_ROWS, "rows", source.name)
            refuse_bomb(size, source)


def _read_parquet(source: Source) -> Sheet:
    with reading_errors(source.name), source.open() as stream, parquet_errors(source.name):
        scan = pl.scan_parquet(stream.read())
        rows = scan.select(pl.len()).collect().item()
        refuse_above(rows, MAX_ROWS, "rows", source.name)
        refuse_beyond_memory(16 * rows * len(scan.collect_schema()), f"the cells of {source.name}")
        return Sheet(scan.collect(), source.name)


@contextmanager
def parquet_errors(file: str) -> Iterator[None]:
    """Turn whatever Polars raises on a damaged file into an `InputError`."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(Problem(f"not a Parquet file that can be read ({reason})", file)) from None
