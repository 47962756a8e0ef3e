"""The errors that pprdr raises on purpose, each with the exit code of the command line."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class PprdrError(Exception):
    """Base class of every error that pprdr raises on purpose.

    Attributes:
        exit_code: The exit code with which a command ends on this error.

    Example:
        >>> try:
        ...     pprdr.generate("E")
        ... except pprdr.PprdrError as error:
        ...     print(error.exit_code)
        2
    """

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
    """A file or table cannot be read, used or written.

    Attributes:
        problems: Every fault that was found. Each has a `cause`, in words. It also has the `file`, `row`,
            `column` and `value` at fault, each of which is None where it does not apply.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> try:
        ...     instance.replace(servers=instance.servers.drop("disk_mb"))
        ... except pprdr.InputError as error:
        ...     print(error.problems[0].file)
        servers
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class OptionError(PprdrError):
    """An option or an argument is unknown, or has an invalid value.

    Example:
        >>> pprdr.Options(gap=5)
        Traceback (most recent call last):
        OptionError: gap must be a fraction ...
    """

    exit_code = 2


class InfeasibleError(PprdrError):
    """`generate` was asked for an instance that can have no solution.

    `solve` does not raise this error. It returns a result with the status `infeasible`.

    Example:
        >>> pprdr.generate("D", servers=3, disk=100)
        Traceback (most recent call last):
        InfeasibleError: ...
    """

    exit_code = 3


class TooLargeError(PprdrError):
    """The work was refused, because it would exceed the machine's memory or a limit in docs/formats.md.

    Example:
        >>> pprdr.generate("D", servers=10**9)
        Traceback (most recent call last):
        TooLargeError: ...
    """


class MissingExtraError(PprdrError):
    """A feature needs an optional dependency that is not installed.

    Example:
        >>> print(pprdr.MissingExtraError("A cluster run", "cluster"))
        A cluster run needs the "cluster" extra. In this environment, run: pip install "pprdr[cluster]"
    """

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return f'{feature} needs the "{extra}" extra. In this environment, run: pip install "pprdr[{extra}]"'


class SolverError(PprdrError):
    """A method contradicted the checker or another method, or a MILP solver failed.

    The method's answer cannot be trusted, so it is not returned.

    Example:
        >>> try:
        ...     result = pprdr.solve(pprdr.generate("A", servers=3))
        ... except pprdr.SolverError as error:
        ...     print("Please report this:", error)
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or lists them all."""
    choices = list(choices)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}."


def choose(what: str, word: object, choices: Iterable[str]) -> None:
    """Raise an `OptionError` with a suggestion unless `word` is one of the choices.

    `what` is a noun, such as "backend", or the flag that was given the word, such as "--latency".
    """
    choices = list(choices)
    if word in choices:
        return
    missing = f"{what}: there is no {word!r}" if what.startswith("--") else f"there is no {what} {word!r}"
    raise OptionError(f"{missing}. {suggest(str(word), choices)}")
