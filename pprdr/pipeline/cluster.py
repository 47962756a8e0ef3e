"""Runs on a Dask cluster. Each thread of a Dask worker watches a worker process, as local threads do."""

import logging
import time
import warnings
from collections.abc import Collection
from concurrent.futures import CancelledError, Future
from contextlib import suppress

from pprdr import __version__
from pprdr.model.errors import InputError, MissingExtraError, OptionError
from pprdr.pipeline.messages import Outcome, Task, failure
from pprdr.pipeline.supervisor import Supervisor

try:
    import distributed
except ImportError:
    raise MissingExtraError("--scheduler", "cluster") from None

_CONNECT_SECONDS = 15
_RECOUNT_SECONDS = 2.0
_SUPERVISOR = Supervisor()
"""The supervisor that all threads of one Dask worker share."""


class ClusterPool:
    """A pool that sends runs to a Dask cluster, whose workers may die or join at any time.

    A task may run only on the workers that had this version of pprdr when it was submitted. If they are all
    gone, or there were none, the task is withdrawn once another worker joins, and is submitted again.
    """

    def __init__(self, address: str, most_at_once: int | None) -> None:
        self._address = address
        self._most = most_at_once
        self._slots = -1
        self._counted = -_RECOUNT_SECONDS
        self._versions: dict[str, str] = {}
        self._workers: set[str] = set()
        self._mentioned: set[str] = set()
        self._bound_to: dict[Future[Outcome], set[str]] = {}
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise OptionError(f"{address!r} is not an address such as tcp://HOST:8786: {error}") from error
        except OSError as error:
            raise InputError(
                f"no Dask scheduler answers at {address}. Check the address, or run `dask scheduler`."
            ) from error

    def capacity(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            try:
                threads = self._client.nthreads()
                self._workers = self._with_our_version(threads)
            except OSError as error:
                raise self._lost() from error
            self._withdraw_stranded()
            slots = sum(threads[worker] for worker in self._workers)
            if not slots and self._slots:
                logging.getLogger("pprdr").warning("Waiting for a worker: dask worker %s", self._address)
            self._slots = slots
            self._counted = time.monotonic()
        return self._most or 2 * max(1, self._slots)

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        if self._workers:
            executor = self._client.get_executor(pure=False, workers=sorted(self._workers))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = executor.submit(_run, task, __version__)
        self._bound_to[future] = self._workers
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        if self._bound_to.pop(future, None) is None:
            return None
        try:
            return future.result()
        except CancelledError as error:
            raise self._lost() from error
        except distributed.KilledWorker:
            return failure("crashed: several Dask workers died while they had this run")
        except Exception as error:
            return failure(f"a Dask worker could not start the run: {type(error).__name__}: {error}")

    def close(self) -> None:
        """Close the client with its log off. One that is reconnecting would log a needless traceback."""
        log = logging.getLogger("distributed.client")
        disabled = log.disabled
        log.disabled = True
        try:
            with suppress(OSError):
                self._client.close()
        finally:
            log.disabled = disabled

    def _with_our_version(self, workers: Collection[str]) -> set[str]:
        """Ask each new worker for its version, and say once of each other version that it gets no runs."""

        def version() -> str:
            """Nested, so that Dask sends its code: the worker's pprdr may lack it, or be missing."""
            try:
                return "pprdr " + __import__("pprdr").__version__
            except (ImportError, AttributeError):
                return "no pprdr"

        self._versions = {worker: found for worker, found in self._versions.items() if worker in workers}
        if new := [worker for worker in workers if worker not in self._versions]:
            for worker, found in self._client.run(version, workers=new, on_error="return").items():
                if not isinstance(found, OSError):
                    self._versions[worker] = found if isinstance(found, str) else "another Python"
        ours = f"pprdr {__version__}"
        for worker, found in self._versions.items():
            if found != ours and found not in self._mentioned:
                self._mentioned.add(found)
                logging.getLogger("pprdr").warning(
                    "The Dask worker %s has %s, and this is %s. It and any like it get no runs.",
                    worker,
                    found,
                    ours,
                )
        return {worker for worker, found in self._versions.items() if found == ours}

    def _withdraw_stranded(self) -> None:
        for future, workers in list(self._bound_to.items()):
            if self._workers and not workers & self._workers and future.cancel():
                del self._bound_to[future]

    def _lost(self) -> InputError:
        return InputError(
            f"lost the Dask scheduler at {self._address}. The same command resumes the pipeline."
        )


def _run(task: Task, version: str) -> Outcome:
    """Do one run on a Dask worker. Its version is checked again, since it may have been restarted."""
    if version != __version__:
        return failure(f"a Dask worker has pprdr {__version__}, and the pipeline {version}. Install the same")
    tasks = distributed.get_worker().state.tasks
    key = distributed.get_worker().get_current_task()
    return _SUPERVISOR.run(task, lambda: key not in tasks or tasks[key].state == "cancelled")
