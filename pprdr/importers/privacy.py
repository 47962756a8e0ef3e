"""Keeping clients' addresses out of the text that an instance stores."""

from typing import Any

import polars as pl

MASK = "ADDRESS"
_GROUP, _COLON = "[0-9a-f]{1,4}", "(?::|%3a|%253a)"
_ADDRESS = "(?i)" + "|".join(
    (
        r"[0-9]{1,3}(?:(?:\.|%2e|%252e)[0-9]{1,3}){3}",
        f"{_GROUP}(?:{_COLON}{_GROUP}){{7}}",
        f"{_GROUP}(?:{_COLON}{_GROUP})*{_COLON}{_COLON}(?:{_GROUP}(?:{_COLON}{_GROUP})*)?",
    )
)
_DASHED_ADDRESS = r"(^|[^0-9])[0-9]{1,3}(?:[-_][0-9]{1,3}){3}($|[^0-9])"


class Mask:
    """Hides whatever looks like an IP address, and the host names that the logs give as clients."""

    def __init__(self) -> None:
        self._host_names: set[str] = set()

    def learn(self, clients: pl.Series) -> None:
        """Remember the clients that no pattern would recognise: host names and e-mail addresses."""
        self._host_names.update(clients.filter(clients.str.contains(r"[^.]\.[A-Za-z]{2}")).unique())

    def texts(self, texts: pl.Series) -> pl.Series:
        """The texts with every address replaced."""
        if self._host_names:
            longest_first = sorted(self._host_names, key=len, reverse=True)
            texts = texts.str.replace_many(longest_first, [MASK], ascii_case_insensitive=True, leftmost=True)
        return texts.str.replace_all(_ADDRESS, MASK).str.replace_all(_DASHED_ADDRESS, f"${{1}}{MASK}${{2}}")

    def document(self, value: Any) -> Any:
        """A JSON value with every address in its strings replaced."""
        texts = sorted(set(_strings(value)))
        # A file's name may hold bytes that are not text.
        legible = pl.Series([text.encode(errors="replace").decode() for text in texts], dtype=pl.String)
        return _replaced(value, dict(zip(texts, self.texts(legible), strict=True)))


def _strings(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _strings(item)]
    return [value] if isinstance(value, str) else []


def _replaced(value: Any, masked: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, masked) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, masked) for item in value]
    return masked[value] if isinstance(value, str) else value
