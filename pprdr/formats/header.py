"""Finding a table's header among the titles and notes that people put above it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from pprdr.model.errors import InputError, Problem
from pprdr.model.sheets import letters

SEARCHED_ROWS = 60

Row = Sequence[str]


def header_fit(rows: Sequence[Row], expected: Collection[str]) -> tuple[tuple[int, int, int], int]:
    """Return a score for how well these rows read as a table, and the index of the header.

    The caller splits the rows with each delimiter, and keeps the highest score. The header is the first row
    with the most `expected` names. If no row has enough of them, it is the first that is as wide as the data.
    """
    wanted = set(map(letters, expected))
    known = [len(wanted.intersection(map(letters, row))) if wanted else 0 for row in rows]
    width, agreeing = max(Counter(map(len, rows)).items(), key=lambda seen: (seen[0] > 1, seen[1], seen[0]))
    shape = (agreeing * (width > 1), width)
    if max(known) >= max(1, min(2, len(wanted))):
        return (max(known), *shape), known.index(max(known))
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    # One name may be missing: the corner of a matrix, or the index that pandas writes.
    wide = (n for n, row in enumerate(rows) if filled[n] >= usual or (filled[n] == usual - 1 and not row[0]))
    return (0, *shape), next(wide)


def column_names(header: Row) -> list[str]:
    """A distinct name for each column, up to the last named one.

    A repeated name gets trailing spaces. It then still matches its column, so validation reports the repeat.
    """
    names: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    last = max((place for place, name in enumerate(header) if name.strip()), default=-1)
    for place, cell in enumerate(header[: last + 1], start=1):
        # Polars would take a name in ^ and $, or a lone *, for a pattern.
        name = re.sub(r"^(\^.*\$|\*)$", r"(\1)", cell.strip(), flags=re.DOTALL) or f"column {place}"
        names[name + " " * repeats[name]] = None
        repeats[name] += 1
    return list(names)


def refuse_data_above(rows: Sequence[Row], lines: Sequence[int], file: str) -> None:
    """Raise `InputError` if a row above the header looks like data. The header is the last of `rows`.

    Sorting a spreadsheet can move data above the header, and it must not be skipped as if it were a title.
    """
    full = max(3, sum(map(bool, rows[-1])))
    for row, line in zip(rows[:-1], lines, strict=False):
        if sum(map(bool, row)) >= full and any(re.fullmatch(r"[+-]?\d[\d.,]*", cell) for cell in row):
            cause = (
                f"this looks like data, above the header in row {lines[len(rows) - 1]}. Move the header up"
            )
            raise InputError(Problem(cause, file, line))
