"""A mixed-integer linear program as sparse arrays, put together a family of columns or rows at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pprdr.model.arrays import Bools, Floats, Ints

Keys = dict[str, Ints]
"""What each member of a family is about, such as its `server` and `period`. The arrays broadcast."""


class Family(NamedTuple):
    """Consecutive columns or rows that share a name."""

    name: str
    keys: Keys


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ v` with `matrix @ v ≤ limit` (= where `equal`) and 0 ≤ `lower` ≤ v ≤ `upper` < ∞."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: csr_array
    limit: Floats
    equal: Bools


class Builder:
    """Collects families. Each call returns their numbers, in the shape that the keys broadcast to."""

    def __init__(self) -> None:
        self.column_families: list[Family] = []
        self.row_families: list[Family] = []
        self._columns: list[list[Any]] = []
        self._rows: list[list[Any]] = []
        self._terms: list[list[Any]] = []

    def columns(
        self, name: str, keys: Keys, *, cost: Any, lower: Any = 0.0, upper: Any = 1.0, integer: bool = False
    ) -> Ints:
        """Add variables."""
        self.column_families.append(Family(name, keys))
        return _append(self._columns, keys, cost, lower, upper, integer)

    def rows(self, name: str, keys: Keys, *, limit: Any, equal: bool = False) -> Ints:
        """Add constraints, with nothing on their left yet."""
        self.row_families.append(Family(name, keys))
        return _append(self._rows, keys, limit, equal)

    def add(self, rows: Ints, coefficient: Any, columns: Ints) -> None:
        """Add `coefficient · column` to the left of each row. The three broadcast."""
        terms = np.broadcast_arrays(rows.astype(np.int32), columns.astype(np.int32), coefficient)
        self._terms.append([part.ravel() for part in terms])

    def program(self) -> Program:
        """All that was added."""
        cost, lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        limit, equal = map(np.concatenate, zip(*self._rows, strict=True))
        row, column, value = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = coo_array((value, (row, column)), shape=(len(limit), len(cost)), dtype=float).tocsr()
        return Program(cost, lower, upper, integer, matrix, limit, equal)


def _append(blocks: list[list[Any]], keys: Keys, *fields: Any) -> Ints:
    shape = np.broadcast_shapes(*(key.shape for key in keys.values()))
    start = sum(len(block[0]) for block in blocks)
    blocks.append([np.broadcast_to(field, shape).ravel() for field in fields])
    return start + np.arange(len(blocks[-1][0])).reshape(shape)


def row_maxima(matrix: csr_array) -> Floats:
    """The largest magnitude in each row, or 0."""
    largest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


def times_rows(matrix: csr_array, factor: Floats) -> csr_array:
    """The matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def power_of_two(values: Floats) -> Floats:
    """The power of two at or under each value. Dividing by it rounds nothing."""
    return np.ldexp(0.5, np.frexp(values)[1])
