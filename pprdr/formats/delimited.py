"""CSV and its relatives, streamed as cells of text.

Lines are split here, with Polars' string kernels, because CSV parsers hide two things that we need:
the line that a row stands on, and whether the spaces around a value were inside its quotes.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from pprdr.formats.header import SEARCHED_ROWS, column_names, header_fit, refuse_data_above
from pprdr.formats.sources import Readable, as_source
from pprdr.formats.text import raw_line_batches
from pprdr.model.errors import InputError, Problem
from pprdr.model.limits import MAX_COLUMNS, MAX_LINE_LENGTH, refuse_above

DELIMITERS = (",", ";", "\t", "|")
_FILLED = r'[^\s,;|"]'
_REGULAR_COLUMNS = 100
"""Beyond this width, the pattern for a regular record is too large to be quick."""
_QUOTED_LINES = 1000
"""How many lines a value in quotes may span."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of a table, as text under the file's own column names. An empty cell is null.

    `lines` has each row's line, and `malformed` the `line` and `cause` of what could not be split.
    All other lines up to `last_line` are blank, the header or above it, or continue a quoted value.
    """

    frame: pl.DataFrame
    lines: pl.Series
    malformed: pl.DataFrame
    delimiter: str
    header_line: int
    last_line: int


class _Grammar:
    """RFC 4180, but spaces around a value are padding, and a quote within a bare value is itself."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter, gap = delimiter, rf"\x{ord(delimiter):02x}"
        pad = "[" + "".join(space for space in " \t\r\xa0" if space != delimiter) + "]"
        opened = rf'{pad}*"(?:[^"]|"")*'
        self.field = rf'(?:{opened}"{pad}*|{pad}*(?:[^"{gap}{pad[1:-1]}][^{gap}]*)?){gap}'
        self.complete = rf"^(?:{self.field})*$"
        """Matches a whole record to which a delimiter was appended, so that every field ends in one."""
        self.unfinished = rf"^(?:{self.field})*{opened}$"
        self.blank = rf'^(?:[\s{gap}]|"")*$|^```\w*\s*$'

    def regular(self, width: int) -> str:
        """A pattern for a record of so many fields, with no padding and no stray quote."""
        gap = rf"\x{ord(self.delimiter):02x}"
        field = rf'(?:"(?:[^"]|"")*"|[^"{gap}\s](?:[^"{gap}\r]*[^"{gap}\s])?|)'
        return rf"^{field}(?:{gap}{field}){{{width - 1}}}\r?$"

    def fields(self, text: str) -> list[str]:
        """Split one line into its values. This is slow, so it serves only the search for the header."""
        if '"' not in text:
            return [value.strip() for value in text.split(self.delimiter)]
        found = pl.Series([text + self.delimiter]).str.extract_all(self.field)[0]
        return [
            value[:-1].strip().removeprefix('"').removesuffix('"').replace('""', '"') for value in found
        ] or [""]


def read_batches(
    path: Readable,
    expected: Collection[str] = (),
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    lenient: bool = False,
) -> Iterator[Batch]:
    """Stream a table, in at least one batch. `expected` column names tell the header from a title."""
    source = as_source(path)
    batches = raw_line_batches(source, encoding, lenient=lenient)
    # A last line with no line end comes in a batch of its own.
    head = pl.concat([pl.DataFrame(schema={"line": pl.Int64, "text": pl.String}), *islice(batches, 2)])
    grammar, header_line, header = _find_header(head, expected, delimiter, source.name)
    refuse_above(len(header), MAX_COLUMNS, "columns", source.name)
    held, lines = head.clear(), head.slice(header_line)
    for following in chain(batches, [None]):
        last_line = header_line if lines.is_empty() else lines["line"][-1]
        records, held = _records(pl.concat([held, lines]), grammar, final=following is None)
        frame, numbers, malformed = _split(records, grammar, header)
        yield Batch(frame, numbers, malformed, grammar.delimiter, header_line, last_line)
        lines = head.clear() if following is None else following


def _find_header(
    head: pl.DataFrame, expected: Collection[str], delimiter: str | None, file: str
) -> tuple[_Grammar, int, list[str]]:
    """The grammar under which the first lines read best, the line on which the header ends, and its names."""
    filled = head["text"].str.contains(_FILLED).arg_true().head(SEARCHED_ROWS)
    if filled.is_empty():
        raise InputError(Problem("the file is empty; a table needs at least its header", file))
    top = head[filled[0] : filled[-1] + 1]
    first = [name.strip() for name in top["text"][0].split(delimiter or ",")]
    if sorted(first) == sorted(expected):
        return _Grammar(delimiter or ","), top["line"][0], first
    if "\x00" in top["text"][0]:
        raise InputError(Problem("not a table of text. Save it as CSV, Parquet or xlsx", file))
    candidates = (
        [delimiter]
        if delimiter
        else [d for d in DELIMITERS if top["text"].str.contains(d, literal=True).any()]
    )
    readings = []
    for grammar in map(_Grammar, candidates or ","):
        records = _records(top, grammar, final=True)[0].filter(pl.col("text").str.contains(_FILLED))
        rows = [grammar.fields(text) for text in records["text"]]
        readings.append((*header_fit(rows, expected), grammar, rows, records))
    fit, place, grammar, rows, records = max(readings, key=lambda reading: reading[0])
    if fit[0]:
        refuse_data_above(rows[: place + 1], records["line"].to_list(), file)
    return grammar, records["line"][place] + records["text"][place].count("\n"), rows[place]


def _records(lines: pl.DataFrame, grammar: _Grammar, *, final: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Join the lines that a quoted value spans. The second frame is those that must wait for more lines.

    A record whose quotes do not pair up has `broken` set.
    """
    text = lines["text"]
    broken = text.str.contains('"', literal=True)
    if broken.any():
        broken &= ~(text + grammar.delimiter).str.contains(grammar.complete)
    records = lines.with_columns(broken=broken)
    if not broken.any():
        return records, lines.clear()
    joined: list[int] = []
    continued: list[int] = []
    texts, end, held = text.to_list(), 0, len(text)
    # Within quotes, a line either stays within them, closes the record, or breaks it.
    stays = ('"' + text).str.contains(grammar.unfinished).to_list()
    closes = ('"' + text + grammar.delimiter).str.contains(grammar.complete).to_list()
    for start in (broken & text.str.contains(grammar.unfinished)).arg_true():
        if start < end:
            continue
        reach = range(start + 1, min(start + _QUOTED_LINES, len(texts)))
        last = next((place for place in reach if not stays[place]), None)
        if last is None and not final and start + _QUOTED_LINES > len(texts):
            held = start
            break
        if last is not None and closes[last] and sum(map(len, texts[start:last])) <= MAX_LINE_LENGTH:
            texts[start], end = "\n".join(texts[start : last + 1]), last + 1
            joined.append(start)
            continued += range(start + 1, end)
    place = pl.int_range(pl.len())
    records = records.with_columns(text=pl.Series(texts), broken=pl.col("broken") & ~place.is_in(joined))
    return records.filter((place < held) & ~place.is_in(continued)), lines.slice(held)


def _split(
    records: pl.DataFrame, grammar: _Grammar, header: list[str]
) -> tuple[pl.DataFrame, pl.Series, pl.DataFrame]:
    """The cells, their lines, and the malformed lines."""
    records = records.filter(~pl.col("text").str.contains(grammar.blank))
    names = column_names(header)
    if (
        not 0 < len(names) <= len(header) <= _REGULAR_COLUMNS
        or not records["text"].str.contains('"', literal=True).any()
    ):
        return _split_any(records, grammar, header)
    is_regular = records["text"].str.contains(grammar.regular(len(header)))
    if is_regular.all():
        nothing = records.clear().select("line", cause=pl.col("text"))
        return _split_regular(records["text"], grammar, len(header), names), records["line"], nothing
    cells, lines, malformed = _split_any(records.filter(~is_regular), grammar, header)
    if not is_regular.any():
        return cells, lines, malformed
    regular = records.filter(is_regular)
    cells = pl.concat([_split_regular(regular["text"], grammar, len(header), names), cells])
    lines = pl.concat([regular["line"], lines])
    order = lines.arg_sort()
    return cells[order], lines[order], malformed


def _split_regular(texts: pl.Series, grammar: _Grammar, width: int, names: list[str]) -> pl.DataFrame:
    """On regular records Polars' CSV parser agrees with `_split_any`, and with quotes it is much quicker."""
    header = grammar.delimiter.join(map(str, range(width)))
    body = texts.str.strip_suffix("\r").str.join("\n").item()
    parsed = pl.read_csv(f"{header}\n{body}\n".encode(), separator=grammar.delimiter, infer_schema=False)
    return parsed.select(pl.nth(place).replace("", None).alias(name) for place, name in enumerate(names))


def _split_any(
    records: pl.DataFrame, grammar: _Grammar, header: list[str]
) -> tuple[pl.DataFrame, pl.Series, pl.DataFrame]:
    names, text = column_names(header), pl.col("text")
    quoted = records["text"].str.contains('"', literal=True).any()
    fields = (
        (text + grammar.delimiter).str.extract_all(grammar.field)
        if quoted
        else text.str.split(grammar.delimiter)
    )
    split = records.select("line", "broken", fields=fields).with_columns(count=pl.col("fields").list.len())
    too_many = split["count"] > len(header)
    if too_many.any():
        beyond = split["fields"].list.slice(len(names)).list.join("")
        too_many &= ~beyond.str.contains(grammar.blank)
    wrong = split["broken"] | too_many
    advice = f"A value with a {grammar.delimiter!r} in it needs quotes"
    cause = (
        pl.when("broken")
        .then(pl.lit('its quotes do not pair up. Within a quoted value, write a quote as ""'))
        .otherwise(
            pl.format(
                f"{{}} values under a header of {len(header)}. {advice}",
                "count",
            )
        )
    )
    malformed, split = split.filter(wrong).select("line", cause=cause), split.filter(~wrong)
    cells = split.select(_cell(place, quoted=quoted).alias(str(place)) for place in range(len(names)))
    cells.columns = names
    return cells, split["line"], malformed


def _cell(place: int, *, quoted: bool) -> pl.Expr:
    value = pl.col("fields").list.get(place, null_on_oob=True)
    if quoted:
        bare = value.str.head(-1).str.strip_chars()
        inside = bare.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        value = pl.when(bare.str.contains('^"') & bare.str.ends_with('"')).then(inside).otherwise(bare)
    else:
        value = value.str.strip_chars()
    return value.replace("", None)
