"""The search's handle on a worker process.

Neither CVXPY nor the solvers can be stopped promptly at every stage, but a process can. Importing CVXPY takes
far longer than solving a small model, so a worker that has finished one waits a few seconds for the next.
"""

import atexit
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pprdr.runtime.workers import Ended, WorkerProcess
from pprdr.solvers.fd.messages import Done, Reply

_IDLE_SECONDS = 20.0
_EXIT_SECONDS = 0.3


class Worker(WorkerProcess):
    """FD's worker, which is busy from a job's start until it replies `Done`."""

    def __init__(self) -> None:
        super().__init__("pprdr.solvers.fd.worker", {"OPENBLAS_NUM_THREADS": "1"})
        self.busy = False

    def submit(self, task: object) -> None:
        """Start a job."""
        self.busy = True
        super().submit(task)

    def reply(self, seconds: float) -> Reply | None:
        """The next reply, if one comes in time. A worker that dies replies `Done`."""
        try:
            reply = super().reply(seconds)
        except Ended as end:
            causes = [f"its process ended with code {end.code}", *end.last_words.splitlines()[-1:]]
            reply = Done("failed", cause=": ".join(causes))
        self.busy &= not isinstance(reply, Done)
        return reply

    def replies_within(self, seconds: float) -> Iterator[Reply]:
        """The rest of the job's replies, as far as they come in time."""
        deadline = time.monotonic() + seconds
        while self.busy and (reply := self.reply(max(0.0, deadline - time.monotonic()))) is not None:
            yield reply


_idle: dict[Worker, threading.Timer] = {}
"""The idle workers, each with the timer that will end it. Whichever thread pops a worker owns it."""


@contextmanager
def borrowed_worker(*, keep: bool) -> Iterator[Worker]:
    """An idle worker or a new one. Afterwards it is killed, unless it is done and worth keeping."""
    worker = next((idle for idle in list(_idle) if _claim(idle) and idle.alive), None) or Worker()
    try:
        yield worker
    finally:
        if keep and worker.alive and not worker.busy:
            timer = _idle[worker] = threading.Timer(_IDLE_SECONDS, _dismiss, [worker])
            timer.daemon = True
            timer.start()
        else:
            worker.kill(_EXIT_SECONDS)


def _claim(worker: Worker) -> bool:
    timer = _idle.pop(worker, None)
    if timer is not None:
        timer.cancel()
    return timer is not None


def _dismiss(worker: Worker) -> None:
    if _claim(worker):
        worker.kill(_EXIT_SECONDS)


@atexit.register
def _dismiss_all() -> None:
    for worker in list(_idle):
        _dismiss(worker)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_dismiss_all)  # A forked child must not share a worker's pipes.
