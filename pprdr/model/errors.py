"""The errors that pprdr raises on purpose, each with the exit code of the command line."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class PprdrError(Exception):
    """Base class of every error that pprdr raises on purpose."""

    exit_code = 1


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input, and where. `row` counts the file's lines from 1."""

    cause: str
    file: str | None = None
    row: int | None = None
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
            None if self.value is None else f"value {self.value!r}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.cause}" if where else self.cause


class InputError(PprdrError):
    """A file or table cannot be used. `problems` lists all that was found."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class OptionError(PprdrError):
    """An option or argument has a value that makes no sense."""

    exit_code = 2


class InfeasibleError(PprdrError):
    """What was asked for has no solution."""

    exit_code = 3


class TooLargeError(PprdrError):
    """The work was refused because it would pass a stated limit or the machine's memory."""


class MissingExtraError(PprdrError):
    """A feature needs an optional dependency that is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return f'{feature} needs the "{extra}" extra. In this environment, run: pip install "pprdr[{extra}]"'


class SolverError(PprdrError):
    """A method contradicted the checker or itself, so its answer is withheld."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or lists them all."""
    choices = list(choices)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}."
