"""How large FD would be, worked out without building it."""

from pathlib import Path
from typing import NamedTuple

from pprdr.model.arrays import Arrays
from pprdr.model.errors import TooLargeError
from pprdr.solvers.options import Options

_BYTES_PER_COLUMN = {"scip": 8000, "highs": 4000, "ecos": 3000, "file": 1500}
"""The bytes for each column, by the solver or file that gets the model, before any search tree.

The figures include the rows, of which there is about one for each column.
"""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Size(NamedTuple):
    """FD's variables, and roughly the memory that they take."""

    columns: int
    bytes: int


def size_of(arrays: Arrays, formulation: str, consumer: str) -> Size:
    """Estimate FD's size. `consumer` is the name of the solver that will get the model, or `file`."""
    servers = arrays.servers
    turns = int((arrays.last[arrays.content] - arrays.arrival + 1).sum())
    steps = int((arrays.last - arrays.first).sum())
    moves = steps * servers * (servers if formulation == "printed" or arrays.weights.copy_per_ms else 1)
    columns = turns * (servers + 1) + (steps + arrays.contents) * servers + moves
    return Size(columns, columns * _BYTES_PER_COLUMN[consumer])


def require_room_for(arrays: Arrays, formulation: str, consumer: str) -> Size:
    """The model's size, or `TooLargeError` if it cannot fit in the memory that is free."""
    Options(method="fd", formulation=formulation)  # Refuses a name that it does not know.
    if (size := size_of(arrays, formulation, consumer)).bytes > (free := free_memory()):
        raise TooLargeError(
            f"the {formulation} FD of this instance has {size.columns:,} variables and needs about "
            f"{size.bytes / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB of memory are free. "
            "Solve it with the default method, lagrange, which builds no such model."
        )
    return size


def free_memory() -> int:
    """In bytes, within a container's limit if there is one."""
    import psutil

    free = psutil.virtual_memory().available
    for file in map(Path, _CONTAINER_LIMITS):
        if file.is_file() and (limit := file.read_text().strip()).isdigit():
            free = min(free, int(limit))
    return free
