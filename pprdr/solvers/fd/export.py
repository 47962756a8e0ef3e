"""Write FD as an MPS or LP file, for solvers such as CPLEX and Gurobi."""

import errno
import os
from itertools import pairwise
from pathlib import Path

import numpy as np

from pprdr.formats.atomic import atomic_file, guard_file
from pprdr.formats.checksums import SIGNATURE_WITH_CHECKSUM
from pprdr.model.errors import InputError, OptionError, Problem
from pprdr.model.instance import Instance, require_instance
from pprdr.solvers.fd.size import require_room_for
from pprdr.solvers.milp.program import Program, power_of_two, row_maxima

_SYNTAX = {".mps": ("*", b"ENDATA"), ".lp": ("\\", b"end")}
"""How each format starts a comment, and its last word."""
_LISTS = (b"bin", b"gen", b"semi")
"""The sections of an LP file that list variables."""


def write_model(instance: Instance, path: str | Path, *, formulation: str = "compact") -> Path:
    """Write an instance as one MILP, in a file for another solver such as CPLEX or Gurobi.

    The objective is in the instance's own units. A variable's name holds its ids, as in `y_film_edge_3`. If
    an id of some table has more than plain letters and digits, the names use that table's row numbers,
    counted from 1. The page docs/fd.md describes the MILP.

    Args:
        instance: The instance to write.
        path: The file to write. Its ending, `.mps` or `.lp`, chooses the format.
        formulation: The form of the MILP: `compact`, or `printed` as in the paper.

    Returns:
        The path of the file.

    Raises:
        OptionError: The formulation or the file's ending is not known.
        InputError: The file cannot be written, or exists and pprdr did not write it.
        TooLargeError: The model would not fit in the memory that is free.

    Example:
        >>> pprdr.write_model(pprdr.generate("A", 3, requests=6), "small.lp").name
        'small.lp'
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _SYNTAX:
        raise OptionError(f"{path}: a model's file name must end in .mps or .lp")
    require_instance(instance)
    guard_file(path)
    require_room_for(instance.arrays, formulation, "file")

    from pprdr.solvers.fd.names import names
    from pprdr.solvers.fd.standard_form import standard_form
    from pprdr.solvers.fd.variables import Variables
    from pprdr.solvers.milp.highs import loaded

    variables = Variables(instance.arrays, printed=formulation == "printed")
    program, columns, rows = standard_form(variables)
    try:
        highs = loaded(_with_small_rows_enlarged(program))
    except ValueError as error:
        raise InputError(Problem(f"cannot be written: {error}", str(path))) from error
    model = highs.getLp()
    model.col_names_ = names(instance, variables, columns)
    model.row_names_ = names(instance, variables, rows)
    highs.passModel(model)
    with atomic_file(path) as draft:
        written = draft.with_name(f"{draft.stem}-body{suffix}")
        highs.writeModel(str(written))
        heading = f"{SIGNATURE_WITH_CHECKSUM}: the {formulation} FD of instance {instance.fingerprint}"
        _sign(written, draft, heading)
    return path


def _with_small_rows_enlarged(program: Program) -> Program:
    """Scale up the rows whose numbers are small, so that a limit of a few bytes is not lost in tolerances."""
    magnitude = row_maxima(program.matrix)
    capacity = ~program.equal & (program.limit > 0)
    magnitude[capacity] = np.clip(program.limit, 1e-9 * magnitude, magnitude)[capacity]
    return program.times_rows(1 / np.minimum(power_of_two(magnitude), 1.0))


def _sign(body: Path, target: Path, heading: str) -> None:
    """Copy the model's file, with `heading` as a comment and without the empty sections that solvers refuse.

    HiGHS does not notice a full disk. So a file that lacks its format's closing word raises `OSError`.
    """
    comment, last_word = _SYNTAX[body.suffix]
    following = b""
    with body.open("rb") as source, target.open("wb") as sink:
        sink.write(f"{comment} {heading}\n".encode())
        for line, following in pairwise(source):
            if line.rstrip() not in _LISTS or following.startswith(b" "):
                sink.write(line)
        sink.write(following)
    if following.strip() != last_word:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
