"""Bytes to lines of text, in whichever encoding and with whichever line ends they were saved."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import polars as pl

from pprdr.formats.sources import Readable, as_source, open_bytes, read_bytes
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.limits import MAX_DOCUMENT_BYTES, MAX_LINE_LENGTH, past_limit

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_WESTERN = re.compile(r"[^\x00-\xa0‘-”–—]{3}|[£¥³¹¼¾¯Ÿ][^\W\d]|[^\W\d][£¥¹¼¾¿¯]|[ƒ†‡‰ˆ˜‹›‚¬¦¨¤¸\ufffd]")
"""What text in another code page looks like when it is read as Windows-1252."""
_ADVICE = "Save it as UTF-8, or name its encoding with --encoding (such as cp1251, cp1250, gbk or cp932)"


def check_encoding(encoding: str) -> None:
    """Raise `OptionError` unless this names an encoding of text."""
    try:
        "\n".encode(encoding)
        usable = codecs.lookup(encoding).name not in (
            "idna",
            "punycode",
            "unicode-escape",
            "raw-unicode-escape",
            "utf-7",
        )
    except (LookupError, ValueError, TypeError):
        usable = False
    if not usable:
        raise OptionError(f"there is no encoding {encoding!r}. Try utf-8, utf-16, cp1252 or cp1251.")


def read_text(path: Readable, encoding: str | None = None, *, limit: int = MAX_DOCUMENT_BYTES) -> str:
    """A whole file, with `\\n` for every line end."""
    source = as_source(path)
    text = "".join(_decoded([read_bytes(source, limit)], source.name, encoding, lenient=False))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def line_batches(
    path: Readable, encoding: str | None = None, *, lenient: bool = False
) -> Iterator[pl.DataFrame]:
    """Stream a file as frames of `line` (from 1) and `text`. With `lenient`, bad bytes become U+FFFD."""
    for batch in raw_line_batches(path, encoding, lenient=lenient):
        has_returns = batch["text"].str.ends_with("\r").any()
        yield batch.with_columns(pl.col("text").str.strip_chars_end("\r")) if has_returns else batch


def raw_line_batches(path: Readable, encoding: str | None, *, lenient: bool) -> Iterator[pl.DataFrame]:
    """`line_batches`, with the `\\r` of each `\\r\\n` left on, since within quotes it is data."""
    source = as_source(path)
    rest, first, line_end = "", 1, None
    with open_bytes(source) as stream:
        for block in _decoded(iter(lambda: stream.read(_BLOCK), b""), source.name, encoding, lenient=lenient):
            line_end = line_end or _line_end(block)
            text = block.replace("\r\n", "\n").replace("\r", "\n") if line_end == "\r" else block
            lines = pl.Series("text", [rest + text]).str.split("\n").explode()
            if (too_long := lines.str.len_bytes() > MAX_LINE_LENGTH).any():
                place = f"{source.name}, row {first + too_long.arg_true()[0]}"
                raise past_limit(MAX_LINE_LENGTH, "bytes in a line", place)
            rest = lines[-1]
            if len(lines) > 1:
                yield _numbered(lines.head(-1), first)
                first += len(lines) - 1
    if rest := rest.removesuffix("\x1a"):
        yield _numbered(pl.Series("text", [rest]), first)


def _numbered(lines: pl.Series, first: int) -> pl.DataFrame:
    return pl.DataFrame({"line": pl.int_range(first, first + len(lines), eager=True), "text": lines})


def _line_end(text: str) -> str | None:
    """The last character of the text's first line end. A bare `\\r` ends lines only if it ends the first."""
    found = re.search(r"\r*\n|\r", text)
    return found[0][-1] if found else None


def _decoded(blocks: Iterable[bytes], name: str, encoding: str | None, *, lenient: bool) -> Iterator[str]:
    """Decode the blocks. A byte-order mark decides first, then valid UTF-8, and only then `encoding`."""
    if encoding is not None:
        check_encoding(encoding)
    blocks = iter(blocks)
    head = next(blocks, b"")
    codec = _marked(head)
    errors, line, settled = "replace" if lenient else "strict", 1, codec is not None
    decoder = codecs.getincrementaldecoder(codec or "utf-8")(errors)
    for number, block in enumerate(chain([head], blocks, [b""])):
        if not settled and not block.isascii():
            settled, codec = True, _unmarked(block, name, line, encoding, lenient=lenient)
            decoder = codecs.getincrementaldecoder(codec)(errors)
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            line += block[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(Problem(f"not valid {codec} text. {_ADVICE}", name, line)) from None
        line += text.count("\n")
        yield text if number else text.lstrip("\ufeff")


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[0:400:2], head[1:400:2]
    for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return codec
    return None


def _unmarked(block: bytes, name: str, line: int, encoding: str | None, *, lenient: bool) -> str:
    """The encoding of the first block that is not ASCII."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block, final=len(block) != _BLOCK)
    except UnicodeDecodeError as error:
        line += block[: error.start].count(b"\n")
    else:
        return "utf-8"
    if encoding is not None:
        return encoding
    as_utf8, western = block.decode(errors="replace"), block.decode("cp1252", errors="replace")
    # Mostly UTF-8, with a stray byte.
    if len(as_utf8) - len(block.decode("ascii", errors="ignore")) >= 2 * as_utf8.count("\ufffd"):
        return "utf-8"
    if _NOT_WESTERN.search(western) and not lenient:
        raise InputError(Problem(f"not UTF-8, and its code page is ambiguous. {_ADVICE}", name, line))
    logging.getLogger("pprdr").warning(
        "%s is not UTF-8, so it was read as Windows-1252. If that is wrong, pass --encoding.", name
    )
    return "cp1252"
