"""One table by itself: find its columns and read its cells as text or numbers."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import polars as pl

from pprdr.model.columns import Table
from pprdr.model.errors import InputError, Problem
from pprdr.model.limits import MAX_ROWS, refuse_above

LISTED = 50
"""How many rows are spelled out for one cause in one column. The rest are counted."""
_SHOWN = 80
"""How many characters of a value are quoted."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A frame that knows where it came from, so that a problem can name the file and the row.

    `lines` holds the line in the file of each row. Without it, rows count from 1.
    `problems` is what the reader already found wrong, and `delimiter` what it split text on.
    """

    frame: pl.DataFrame
    file: str
    lines: pl.Series | None = None
    problems: tuple[Problem, ...] = ()
    delimiter: str | None = None

    def line(self, row: int) -> int:
        """The number by which a message names a row of the frame: its line in the file, if that is known."""
        return row + 1 if self.lines is None else int(self.lines[row])

    def flag(self, wrong: pl.Series, column: str, cause: str | Callable[[int], str]) -> list[Problem]:
        """A problem for each row in which `wrong` is true. `cause` may depend on the row."""
        if not wrong.any():
            return []
        rows = wrong.arg_true()
        found = [
            Problem(
                cause if isinstance(cause, str) else cause(row),
                self.file,
                self.line(row),
                column,
                shown(self.frame[column].slice(row, 1)),
            )
            for row in rows.head(LISTED)
        ]
        if len(rows) > LISTED:
            found.append(Problem(f"and {len(rows) - LISTED:,} more like these", self.file, column=column))
        return found


def shown(cell: pl.Series) -> str:
    """The value of a one-row series, short enough for a message."""
    text = "" if cell[0] is None else str(cell[0])
    if cell.dtype.is_float():
        text = text.removesuffix(".0").replace("nan", "NaN")
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}…"


def plain_name(name: object) -> str:
    """A column's name without what people vary: `Disk (MB)` is `disk_mb`."""
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def letters(name: object) -> str:
    """A name in the form in which names are compared, so that `DiskMB` matches `disk_mb`."""
    return plain_name(name).replace("_", "")


def match_columns(found: Iterable[Any], wanted: Iterable[str]) -> dict[str, list[Any]]:
    """The names in `found` that stand for each wanted column."""
    by_letters: dict[str, list[Any]] = {}
    for name in found:
        by_letters.setdefault(letters(name), []).append(name)
    return {name: by_letters.get(letters(name), []) for name in wanted}


def header_problems(found: list[Any], table: Table, file: str, line: int | None = None) -> list[Problem]:
    """Columns that are missing or stand twice."""
    matches = match_columns(found, table.names)
    spare = {plain_name(name): name for name in found if not any(name in used for used in matches.values())}
    problems = []
    for name, used in matches.items():
        if len(used) > 1:
            problems.append(Problem("the column stands twice; remove one", file, line, name))
        elif not used and name in table.schema:
            close = get_close_matches(name, spare, n=1)
            hint = f"Is it {spare[close[0]]!r}?" if close else f"The header needs: {', '.join(table.schema)}."
            problems.append(Problem(f"the column is missing. {hint}", file, line, name))
    return problems


def parsed(sheet: Sheet, table: Table) -> tuple[Sheet, pl.DataFrame, dict[str, pl.Series]]:
    """The table's cells under its names, their values as text or floats, and which cells have a problem."""
    refuse_above(sheet.frame.height, MAX_ROWS, "rows", sheet.file)
    problems = [*sheet.problems, *header_problems(sheet.frame.columns, table, sheet.file)]
    matches = match_columns(sheet.frame.columns, table.names)
    found = {name: sheet.frame[names[0]] for name, names in matches.items() if len(names) == 1}
    cells, values, wrong = replace(sheet, frame=pl.DataFrame(found)), {}, {}
    for column in table.columns:
        name = column.name
        # A table without rows has no optional column, since not every format could tell.
        if column.optional and not (name in found and sheet.frame.height):
            continue
        read = _READERS.get(column.kind, _as_numbers)(found[name]) if name in found else None
        if read is None:
            if name in found:
                cause = f"must hold {'text' if column.is_text else 'numbers'}, not {found[name].dtype}"
                problems.append(Problem(cause, sheet.file, column=name))
            dtype = pl.String if column.is_text else pl.Float64
            read = pl.repeat(None, sheet.frame.height, dtype=dtype, eager=True)
            wrong[name] = read.is_null()
        elif read.has_nulls() and not column.is_text:
            words = read.is_null() & (found[name].cast(pl.String).str.strip_chars() != "").fill_null(False)
            problems += cells.flag(words, name, "not a number. Write only the figure, with no unit or word")
            # The reader empties the cells that it has complained of.
            emptied = any(problem.column == name for problem in sheet.problems)
            wrong[name] = words | (found[name].is_null() & emptied)
        if column.nullable and not column.is_text:
            read = read.fill_nan(None)  # This is how pandas and NumPy mark an empty cell.
        if column.nullable and read.null_count() == len(read):
            wrong.pop(name, None)
            continue
        values[name] = read
    return replace(cells, problems=tuple(problems)), pl.DataFrame(values), wrong


def _as_text(cells: pl.Series) -> pl.Series | None:
    """Whole numbers serve as ids, also where pandas or a workbook has made floats of them."""
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        whole = cells.cast(pl.Int64, strict=False)
        return whole.cast(pl.String).zip_with((whole == cells).fill_null(False), cells.cast(pl.String))
    if cells.dtype.is_integer() or cells.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return cells.cast(pl.String)
    return None


def _as_numbers(cells: pl.Series) -> pl.Series | None:
    if cells.dtype in (pl.String, pl.Categorical, pl.Enum) or cells.dtype.is_decimal():
        return cells.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    return cells.cast(pl.Float64) if cells.dtype.is_numeric() or cells.dtype == pl.Null else None


def _as_words(cells: pl.Series) -> pl.Series | None:
    """Words are read in any letter case, and a blank cell is empty."""
    if (text := _as_text(cells)) is None:
        return None
    spellings = text.drop_nulls().unique()
    words = spellings.str.strip_chars().str.to_lowercase().replace("", None)
    return text if words.equals(spellings) else text.replace(spellings, words)


_READERS = {"id": _as_text, "word": _as_words}


def as_sheet(data: Any, table: Table, file: str) -> Sheet:
    """A frame, a dict of columns or a list of rows, as it stands."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        frame = data.collect() if isinstance(data, pl.LazyFrame) else data
    else:
        try:
            frame = pl.DataFrame([_series(str(name), cells) for name, cells in _columns(data, table)])
        except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
            cause = f"not a frame, a dict of equally long columns or a list of rows ({error})"
            raise InputError(Problem(cause, file)) from None
    return Sheet(frame if frame.width else pl.DataFrame(schema=table.schema), file)


def _columns(data: Any, table: Table) -> Iterable[tuple[Any, Any]]:
    if hasattr(data, "reset_index"):
        # pandas, taken apart by hand because Polars would need pyarrow for it.
        if any(name is not None and name not in data.columns for name in data.index.names):
            data = data.reset_index()
        return [(name, _from_pandas(cells)) for name, cells in data.items()]
    if isinstance(data, Mapping):
        return data.items()
    if not isinstance(data, list | tuple):
        raise TypeError(f"got {type(data).__name__}")
    if all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return [(name, [row.get(name) for row in data]) for name in names]
    columns = list(zip(*data, strict=True))
    return zip(table.names[: max(len(columns), len(table.schema))], columns, strict=True)


def _from_pandas(cells: Any) -> Any:
    values = cells.to_numpy()
    return values if values.dtype.kind in "iuf" else cells.to_numpy(dtype=object, na_value=None).tolist()


def _series(name: str, cells: Any) -> pl.Series:
    if isinstance(cells, str | Mapping) or not isinstance(cells, Iterable):
        raise TypeError(f"column {name!r} is not a list")
    if isinstance(cells, pl.Series) or (hasattr(cells, "dtype") and cells.dtype.kind in "iufU"):
        return pl.Series(name, cells)
    # As text, a column of mixed values keeps each of them, and a float keeps every digit.
    texts = [None if cell is None or isinstance(cell, list | dict) else str(cell) for cell in cells]
    return pl.Series(name, texts, dtype=pl.String)
