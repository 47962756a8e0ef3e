"""Compiled kernels: how they are declared, cached and shared out among threads."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""With no runtime a kernel cannot allocate, and in return counts no references and compiles faster."""
_KERNELS: set[Any] = set()


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it on disk, or in memory where nothing is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    _KERNELS.add(compiled)
    return compiled


class _Announcer(event.Listener):
    """Says once that kernels are being compiled, so that the wait is no mystery."""

    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"] in _KERNELS:
            self.announced = True
            logging.getLogger("pprdr").warning(
                "Compiling kernels. This happens once and takes under a minute."
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    """Map `work` over `items`, in order. Kernels release the GIL, so plain threads use every core."""
    items = list(items)
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    return list(_pool(threads).map(work, items))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="pprdr")
