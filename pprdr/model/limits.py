"""The largest inputs accepted. Each is far above real use, and keeps a mistake from using up the memory.

Messages send the user to docs/formats.md, which must list every limit here.
"""

from typing import Any

from pprdr.model.errors import TooLargeError

MAX_PERIODS = 1_000_000
MAX_SERVERS = 20_000
MAX_ROWS = 100_000_000
"""The most rows in one table of an instance or a solution."""
MAX_COLUMNS = 25_000
MAX_CELLS = 20_000_000
"""The most cells in one sheet of a workbook."""
MAX_DELAYS = 2_000_000_000
"""Servers² times the periods in which the network changes: every such delay is held, in 8 bytes."""
MAX_MAGNITUDE = 1e30
"""The largest number in any input, so that no cost overflows."""
MIN_POSITIVE = 1e-30
"""The smallest value of a number that is used as a divisor, such as a content's size."""
MAX_LINE_LENGTH = 1 << 20
"""The most bytes in a line of a table or a log."""
MAX_NESTING = 32
"""The most levels of nesting in JSON and TOML."""
MAX_SETTINGS_BYTES = 16 << 20
"""The largest size of a TOML file."""
MAX_DOCUMENT_BYTES = 1 << 30
"""The largest unpacked size of a file that is parsed whole, such as JSON or a workbook."""
MAX_UNPACKED_BYTES = 8 << 30
"""The largest unpacked size of a zip archive or a compressed table."""
MAX_PACKING_RATIO = 200
"""How many times its own size an archive may unpack to, once it passes `SMALL_ARCHIVE_BYTES`."""
SMALL_ARCHIVE_BYTES = 64 << 20
MAX_ARCHIVE_MEMBERS = 10_000


def past_limit(limit: int, what: str, file: object) -> TooLargeError:
    """The error for a file that has more of `what` than the limit."""
    return TooLargeError(
        f"{file}: more than the limit of {limit:,} {what}. docs/formats.md lists the limits."
    )


def refuse_above(amount: int, limit: int, what: str, file: object) -> None:
    """Raise `TooLargeError` if `file` has more of `what` than the limit."""
    if amount > limit:
        raise past_limit(limit, what, file)


def refuse_beyond_memory(size: int, what: str) -> None:
    """Raise `TooLargeError` if so many bytes cannot be held, before the system would kill the process."""
    if size < 1 << 30:
        return
    import psutil

    if size > (total := psutil.virtual_memory().total):
        raise TooLargeError(f"{what} take {size / 1e9:,.1f} GB, and this machine has {total / 1e9:,.1f} GB.")


def refuse_deep(value: Any, file: object) -> None:
    """Raise `TooLargeError` if lists and mappings nest too deep. It does not recurse, so cannot overflow."""
    level = [value]
    for depth in range(1, MAX_NESTING + 2):
        level = [item for item in level if isinstance(item, dict | list | tuple)]
        if not level:
            return
        refuse_above(depth, MAX_NESTING, "levels of nesting", file)
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
