"""Watch a run in its worker process, and turn a crash, a hang or a lack of memory into a failed run."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import psutil

from pprdr.pipeline.messages import Outcome, Phase, Task, failure
from pprdr.pipeline.worker import IDLE_EXIT, OUT_OF_MEMORY_EXIT
from pprdr.runtime.workers import Ended, WorkerProcess
from pprdr.solvers.options import available_cores

OVERRUN = 1.2
"""A run counts as hung once it has taken this many times its time limit, plus `grace_seconds`."""
_THREAD_POOLS = ("POLARS_MAX", "NUMBA_NUM", "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
_TICK = 0.2
_LONGEST_TICK = 2.0
"""The most seconds that one poll counts for. A longer pause means that the machine was suspended."""
_UNTIMED_SECONDS = 1800.0
"""The most seconds for loading, compiling or checking, which the run's time limit does not cover."""
_SCARCE = 0.03
"""With less than this share of the machine's memory left, a run that holds much of it is ended."""
_KEEP_BELOW_MB = 600.0
"""A worker that grew beyond this is replaced, so that what it still holds does not count for the next run."""


class Supervisor:
    """Keeps one worker process for each thread that calls `run`, since starting one takes about a second.

    Another method gets a fresh process, so that its memory is not mixed up with what this one has loaded.
    """

    def __init__(self) -> None:
        self._processes: dict[int, tuple[object, WorkerProcess]] = {}

    def run(self, task: Task, cancelled: Callable[[], bool]) -> Outcome:
        """Carry out a task. Whatever happens to the worker, there is an outcome."""
        purpose = task.method.name, task.method.options.get("source"), task.policy_folder, task.limits.threads
        threads = thread_limits(task.limits.threads)
        while True:
            process = self._take(purpose) or WorkerProcess("pprdr.pipeline.worker", threads, own_group=True)
            watch = _Watch(task, process)
            try:
                outcome = watch.outcome(cancelled)
            except Ended as end:
                if end.code == IDLE_EXIT and not watch.heard:
                    continue
                outcome = failure(cause_of_end(end))
            except BaseException:
                process.kill()
                raise
            peak_mb = max(watch.peak_mb, outcome.values.get("peak_memory_mb", 0.0))
            if peak_mb < _KEEP_BELOW_MB:
                self._processes[threading.get_ident()] = purpose, process
            else:
                process.kill()
            outcome.values.setdefault("seconds", watch.spent["solving"])
            outcome.values["peak_memory_mb"] = peak_mb or None
            return outcome

    def close(self) -> None:
        """End the idle processes."""
        while self._processes:
            self._processes.popitem()[1][1].kill()

    def _take(self, purpose: object) -> WorkerProcess | None:
        former, process = self._processes.pop(threading.get_ident(), (None, None))
        if process is not None and (former != purpose or not process.alive):
            process.kill()
            return None
        return process


class _Watch:
    def __init__(self, task: Task, process: WorkerProcess) -> None:
        self.task = task
        self.process = process
        self.heard = False
        self.peak_mb = 0.0
        self.phase: Phase = "preparing"
        self.spent: dict[Phase, float] = {"preparing": 0.0, "solving": 0.0, "compiling": 0.0}
        self._cpu = self._idle = 0.0

    def outcome(self, cancelled: Callable[[], bool]) -> Outcome:
        self.process.submit(self.task)
        before = time.monotonic()
        while True:
            reply = self.process.reply(_TICK)
            now = time.monotonic()
            elapsed = min(now - before, _LONGEST_TICK)
            before = now
            self.spent[self.phase] += elapsed
            if isinstance(reply, Outcome):
                self.peak_mb = max(self.peak_mb, self.process.usage(max_age=_TICK)[0])
                return reply
            if reply is not None:
                self._enter(reply)
            elif cause := "cancelled" if cancelled() else self._trouble(elapsed):
                self.process.kill()
                return failure(cause)

    def _enter(self, phase: Phase) -> None:
        if (self.phase, phase) == ("preparing", "solving"):
            self.spent["solving"] = 0.0
        if phase == "compiling":
            _announce_compiling()
        self.phase = phase
        self.heard = True
        self._idle = 0.0

    def _trouble(self, elapsed: float) -> str | None:
        memory_mb, cpu = self.process.usage()
        self.peak_mb = max(self.peak_mb, memory_mb)
        self._idle = self._idle + elapsed if cpu == self._cpu else 0.0
        self._cpu = cpu
        return self._lack_of_memory(memory_mb) or self._hang()

    def _lack_of_memory(self, memory_mb: float) -> str | None:
        limit = self.task.limits.memory_mb
        if limit is not None and memory_mb > limit:
            return f"out of memory: it held {memory_mb:,.0f} MB, above memory_limit ({limit:,.0f} MB)"
        machine = psutil.virtual_memory()
        if (
            machine.available < _SCARCE * machine.total
            and memory_mb > machine.total / 2e6 / available_cores()
        ):
            return (
                f"out of memory: it held {memory_mb:,.0f} MB when the machine ran short. Try fewer --workers"
            )
        return None

    def _hang(self) -> str | None:
        spent = self.spent[self.phase]
        grace = self.task.limits.grace_seconds
        if self.phase == "solving":
            limit = self.task.method.time_limit
            if spent > OVERRUN * limit + grace:
                return f"hung: still running after {spent:.0f} s, with a time limit of {limit:g} s"
        elif self._idle > max(grace, 10.0) or spent > _UNTIMED_SECONDS + grace:
            return f"hung: no progress while {self.phase}, after {spent:.0f} s"
        return None


@cache
def _announce_compiling() -> None:
    logging.getLogger("pprdr").warning("Compiling kernels. This happens once, and is not counted in any run.")


def thread_limits(threads: int) -> dict[str, str]:
    """The environment variables that hold a worker's libraries to so many threads."""
    return {f"{pool}_THREADS": str(threads) for pool in _THREAD_POOLS}


def cause_of_end(end: Ended) -> str:
    """Why a worker process is gone, in words."""
    if end.code == OUT_OF_MEMORY_EXIT:
        return "out of memory: the system refused an allocation"
    how = f"exited with code {end.code}"
    with suppress(ValueError):
        how = f"was ended by {signal.Signals(-end.code).name}"
    if how.endswith("SIGKILL"):
        how += ", which is also how the system ends a process when it is out of memory"
    return f"crashed: the worker {how}" + (f". Its last output: {end.last_words}" if end.last_words else "")
