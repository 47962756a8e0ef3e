"""Numbers as people write them, with either decimal mark and with or without thousands separators.

Most values have one reading. `1,234` and `1.234` have two, and are settled by the rest of their table.
"""

from collections.abc import Iterable

import polars as pl

_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = r"^\s*[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}\s*$"


def is_ambiguous(cells: pl.Series) -> pl.Series:
    """Which cells are a thousand times larger under one decimal mark than under the other."""
    return cells.str.contains(_AMBIGUOUS).fill_null(False)


def read_numbers(cells: pl.Series, mark: str | None) -> pl.Series:
    """Text as Float64: null where it is no number, or where it is ambiguous and `mark` is None."""
    plain = cells.cast(pl.Float64, strict=False)
    if mark == "." and plain.null_count() == cells.null_count():
        return plain
    text = _tidied(cells)
    first = mark or "."
    numbers = _under(text, first).fill_null(_under(text, _OTHER[first])).fill_null(plain)
    return numbers if mark else numbers.set(is_ambiguous(text), None)


def shown_marks(columns: Iterable[pl.Series]) -> set[str]:
    """The decimal marks that the columns show, in values such as `0,5` that can be read in only one way."""
    marks = set()
    for text in map(_tidied, columns):
        point, comma = text.str.contains(_pattern(".")), text.str.contains(_pattern(","))
        marks |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks


def decimal_mark(
    columns: Iterable[pl.Series], delimiter: str | None, fallback: str | None = None
) -> str | None:
    """The decimal mark for a table's ambiguous values: the one that the table shows, or else `fallback`.

    A wrong guess would make a value 1,000 times too large. So a separator is read as marking thousands only
    in two cases. Another value uses it so beyond doubt, as in `1,234.5`. Or the table has both semicolons and
    decimal commas, as a European Excel writes it.
    """
    columns = [_tidied(cells) if delimiter == ";" else cells for cells in columns if cells.dtype == pl.String]
    has_commas = any(cells.str.contains(",", literal=True).any() for cells in columns)
    if not has_commas and (delimiter in (",", None) or (delimiter != ";" and fallback != ",")):
        return "."
    if len(marks := shown_marks(columns)) != 1:
        return fallback
    if (mark := marks.pop()) == "," and delimiter == ";":
        return mark
    grouped = [
        cells.filter(cells.str.contains(_OTHER[mark], literal=True)) for cells in map(_tidied, columns)
    ]
    doubtful = any(is_ambiguous(cells).any() for cells in grouped)
    return mark if not doubtful or shown_marks(grouped) else fallback


def _tidied(cells: pl.Series) -> pl.Series:
    """Full-width digits, no-break spaces and the typographic minus, as ASCII."""
    if (cells.str.len_bytes() != cells.str.len_chars()).any():
        wide = [chr(0xFEE0 + ord(character)) for character in "0123456789.,+-"]
        cells = cells.str.replace_many(
            [*wide, "−", "’", "\xa0", "\u202f", "\u2009"], list("0123456789.,+--'   ")
        )
    return cells.str.strip_chars()


def _pattern(mark: str) -> str:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]} '][0-9]{{3}})+|[0-9]*"
    return rf"^[+-]?(?:{whole})(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"


def _under(text: pl.Series, mark: str) -> pl.Series:
    bare = text.str.replace_many([_OTHER[mark], " ", "'", mark], ["", "", "", "."])
    return bare.cast(pl.Float64, strict=False).set(~text.str.contains(_pattern(mark)).fill_null(False), None)
