"""Random numbers that are the same on every platform and NumPy version.

NumPy promises a stable stream only for a bit generator's raw output, and not for the distributions of
`Generator`, so the few distributions needed here are built on the raw output.
"""

import hashlib
import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from pprdr.model.arrays import Floats, Ints

_GRID_SLACK = 1e-9
"""Lets 0.7 × 100 count as 70 on a grid, whichever way the product was rounded."""


class Draws:
    """Named streams, one for each quantity, so that overriding one leaves the others as they were."""

    def __init__(self, *key: object) -> None:
        self._key = key
        self._streams: dict[str, np.random.PCG64] = {}

    def uniform(self, stream: str, count: int) -> Floats:
        """Numbers strictly between 0 and 1."""
        if stream not in self._streams:
            digest = hashlib.sha256(repr((*self._key, stream)).encode()).digest()
            self._streams[stream] = np.random.PCG64(int.from_bytes(digest, "big"))
        bits = self._streams[stream].random_raw(count) >> np.uint64(12)
        return (bits.astype(np.float64) + 0.5) * 2.0**-52

    def integers(self, stream: str, count: int, low: Any, high: Any) -> Ints:
        """Whole numbers from `low` to `high`, both included."""
        return (low + np.floor(self.uniform(stream, count) * (high - low + 1))).astype(np.int64)

    def rounded(self, stream: str, count: int, ends: Iterable[Any], decimals: int) -> Floats:
        """Numbers between two ends, with so many decimals, or more where the range is narrow."""
        low, high = ends
        share = self.uniform(stream, count)
        widest = float(np.max(high - low, initial=0.0))
        while 0 < widest * 10**decimals < 4 - _GRID_SLACK and decimals < 15:
            decimals += 1
        scale = float(10**decimals)
        first, last = np.ceil(low * scale - _GRID_SLACK), np.floor(high * scale + _GRID_SLACK)
        on_grid = (first + np.floor(share * (last - first + 1))) / scale
        usable = (first <= last) & (low < high) & ((on_grid > 0) | (low == 0))
        return np.where(usable, on_grid + 0.0, low)

    def choices(self, stream: str, count: int, weights: Floats) -> Ints:
        """Indices, each with a chance in proportion to its weight."""
        total = np.cumsum(weights)
        return np.searchsorted(total, self.uniform(stream, count) * total[-1]).astype(np.int64)

    def permutation(self, stream: str, count: int) -> Ints:
        """The numbers below `count` in a random order."""
        return np.argsort(self.uniform(stream, count), kind="stable").astype(np.int64)

    def log_normal(self, stream: str, count: int, sigma: float) -> Floats:
        """Positive numbers whose logarithms have mean 0."""
        quantile = NormalDist().inv_cdf
        return np.array([math.exp(sigma * quantile(share)) for share in self.uniform(stream, count).tolist()])
