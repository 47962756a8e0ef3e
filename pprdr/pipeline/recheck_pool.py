"""Check batches of runs in several processes. Run as a module, this is one of those processes."""

from collections.abc import Generator, Iterable

from pprdr.model.errors import PprdrError, Problem
from pprdr.pipeline.recheck import Batch, recheck
from pprdr.pipeline.supervisor import cause_of_end, thread_limits
from pprdr.runtime.pipes import connect_to_parent
from pprdr.runtime.workers import Ended, WorkerProcess

_POLL_SECONDS = 0.02


def recheck_in_workers(
    batches: Iterable[Batch], workers: int
) -> Generator[tuple[Batch, list[Problem]], None, None]:
    """Each batch with its problems, as soon as it is checked. Closing the iterator ends the processes."""
    waiting = iter(batches)
    processes: list[WorkerProcess] = []
    busy: dict[WorkerProcess, Batch] = {}

    def give_work(process: WorkerProcess) -> None:
        if (batch := next(waiting, None)) is not None:
            busy[process] = batch
            process.submit(batch)

    try:
        for _ in range(workers):
            processes.append(WorkerProcess("pprdr.pipeline.recheck_pool", thread_limits(1), own_group=True))
            give_work(processes[-1])
        while busy:
            for process, batch in list(busy.items()):
                if (problems := _reply(process, batch, _POLL_SECONDS / workers)) is not None:
                    del busy[process]
                    give_work(process)
                    yield batch, problems
    finally:
        for process in processes:
            process.kill()


def _reply(process: WorkerProcess, batch: Batch, seconds: float) -> list[Problem] | None:
    """A batch's problems, or None if not ready. A dead worker raises, since it is no fault of the dataset."""
    try:
        reply = process.reply(seconds)
    except Ended as end:
        name = batch.instance["instance"]
        raise PprdrError(
            f"the check of {name} did not finish ({cause_of_end(end)}). Try --workers 1."
        ) from None
    if isinstance(reply, PprdrError):
        raise reply
    return reply


def main() -> None:
    """Check batches until the input closes."""
    batches, send = connect_to_parent()
    while True:
        try:
            send(recheck(batches.get()))
        except PprdrError as error:
            send(error)


if __name__ == "__main__":
    main()
