"""The process that builds and solves FD. It takes jobs on standard input and replies on standard output."""

import gc
import logging
import signal
from collections.abc import Callable

from pprdr.runtime.pipes import connect_to_parent
from pprdr.solvers.fd.messages import Done, Job, Notice, Reply


def main() -> None:
    """Serve jobs until the input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jobs, send = connect_to_parent()
    logging.getLogger("pprdr").addHandler(_Forwarder(send))

    from pprdr.solvers.fd.job import carry_out

    gc.freeze()
    gc.disable()  # Loading a model makes millions of objects, none of them garbage until it is solved.
    while True:
        _serve(jobs.get(), carry_out, send)
        gc.collect()


def _serve(job: Job, carry_out: Callable[..., Done], send: Callable[[Reply], None]) -> None:
    """Do one job. Replies after its `Done` are dropped, since they would be taken for the next job's."""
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


if __name__ == "__main__":
    main()
