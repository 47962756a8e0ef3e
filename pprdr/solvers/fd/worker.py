"""The process that builds and solves FD. It takes jobs on standard input and replies on standard output.

It ends the moment its input closes, which is how it outlives no parent, however that one died.
"""

import gc
import logging
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from typing import BinaryIO

from pprdr.solvers.fd.messages import Done, Job, Notice, Reply


def main() -> None:
    """Serve jobs until the input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox, outbox = _private(0, "rb"), _private(1, "wb")
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, jobs), daemon=True).start()

    def send(reply: Reply) -> None:
        outbox.write(pickle.dumps(reply))
        outbox.flush()

    logging.getLogger("pprdr").addHandler(_Forwarder(send))

    from pprdr.solvers.fd.job import carry_out

    gc.freeze()
    gc.disable()  # Loading a model makes millions of objects, none of them garbage until it is solved.
    while True:
        _serve(jobs.get(), carry_out, send)
        gc.collect()


def _serve(job: Job, carry_out: Callable[..., Done], send: Callable[[Reply], None]) -> None:
    """Nothing gets out after `Done`, where it would be taken for a reply to the next job."""
    done = None

    def send_unless_done(reply: Reply) -> None:
        if done is None:
            send(reply)

    try:
        done = carry_out(job, send_unless_done)
    except MemoryError:
        done = Done("out_of_memory")
    except Exception as error:
        done = Done("failed", cause=f"{type(error).__name__}: {error}")
    send(done)


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[Reply], None]) -> None:
        super().__init__(logging.WARNING)
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(Notice(record.getMessage()))


def _private(descriptor: int, mode: str) -> BinaryIO:
    """Move a standard stream out of reach of the solvers, which print from C."""
    stream = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return stream  # type: ignore[return-value]


def _listen(inbox: BinaryIO, jobs: queue.SimpleQueue[Job]) -> None:
    try:
        while True:
            jobs.put(pickle.load(inbox))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
