"""Small pieces of the sentences in which an import states what it assumed."""

from collections.abc import Iterable
from itertools import islice

_LONGEST_NAME = 60


def counted(number: int, noun: str) -> str:
    """'1 site' or '1,204 sites'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    shown = ", ".join(str(name)[:_LONGEST_NAME] for name in islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def amount(mb: float) -> str:
    """A size in the decimal unit that suits it."""
    for unit, scale in (("TB", 1e6), ("GB", 1e3), ("MB", 1.0), ("kB", 1e-3)):
        if mb >= scale:
            return f"{mb / scale:.4g} {unit}"
    return f"{mb * 1e6:.3g} B"


def speed(mb_s: float) -> str:
    """A rate in bits a second, as links are sold."""
    return amount(8 * mb_s).replace("B", "bit/s")


def duration(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    for unit, scale in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * scale:
            return f"{seconds / scale:.4g} {unit}"
    return f"{seconds:.4g} s"
