"""The process that carries out runs, one after another. Tasks come on standard input, and replies go out."""

import ctypes
import os
import queue
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from pprdr.model.errors import PprdrError
from pprdr.pipeline.messages import failure
from pprdr.runtime.pipes import connect_to_parent

IDLE_SECONDS = 15.0
"""A worker exits after so long without a task, since on a cluster no pipeline is there to end it."""
IDLE_EXIT = 75
OUT_OF_MEMORY_EXIT = 76
_PR_SET_PDEATHSIG = 1


def main() -> None:
    """Serve tasks until the input closes or none has come for a while."""
    if sys.platform == "linux":
        # The listening thread cannot act while hung C code holds the GIL, but the kernel can.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    tasks, send = connect_to_parent()
    from pprdr.pipeline.execute import execute

    while True:
        try:
            task = tasks.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(IDLE_EXIT)
        _reset_peak_memory()
        try:
            outcome = execute(task, send)
        except MemoryError:
            os._exit(OUT_OF_MEMORY_EXIT)
        except PprdrError as error:
            outcome = failure(str(error))
        except Exception:
            outcome = failure(f"crashed: {traceback.format_exc(limit=-3).strip()}")
        outcome.values["peak_memory_mb"] = _peak_memory_mb()
        send(outcome)
        del task, outcome


def _reset_peak_memory() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory_mb() -> float:
    """The peak memory that Linux recorded. Elsewhere it is 0, and the supervisor's samples are used."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_bytes().split(b"VmHWM:")[1].split()[0]) * 1024 / 1e6
    return 0.0


if __name__ == "__main__":
    main()
