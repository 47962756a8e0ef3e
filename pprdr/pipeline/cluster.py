"""Runs on a Dask cluster. Each thread of a Dask worker watches a worker process, as local threads do."""

import logging
import time
import warnings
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
"""The one on each Dask worker."""


class ClusterPool:
    """Dask moves the tasks of a worker that dies to the others, and workers may join at any time."""

    def __init__(self, address: str, most_at_once: int | None) -> None:
        self._address, self._most = address, most_at_once
        self._slots, self._counted = -1, -_RECOUNT_SECONDS
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise OptionError(f"{address!r} is not an address such as tcp://HOST:8786: {error}") from error
        except OSError as error:
            raise InputError(
                f"no Dask scheduler answers at {address}. Check the address, or run `dask scheduler`."
            ) from error
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            try:
                slots = sum(self._client.nthreads().values())
            except OSError as error:
                raise self._lost() from error
            if not slots and self._slots:
                logging.getLogger("pprdr").warning("Waiting for a worker: dask worker %s", self._address)
            self._slots, self._counted = slots, time.monotonic()
        return self._most or 2 * max(1, self._slots)

    def submit(self, task: Task) -> Future[Outcome]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(_run, task, __version__)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except CancelledError as error:
            raise self._lost() from error
        except distributed.KilledWorker:
            return failure("crashed: several Dask workers died while they had this run")
        except Exception as error:
            return failure(f"a Dask worker could not start the run: {type(error).__name__}: {error}")

    def close(self) -> None:
        """A client that is trying to reconnect logs a traceback when closed. Our message says enough."""
        log = logging.getLogger("distributed.client")
        disabled, log.disabled = log.disabled, True
        try:
            with suppress(OSError):
                self._client.close()
        finally:
            log.disabled = disabled

    def _lost(self) -> InputError:
        return InputError(
            f"lost the Dask scheduler at {self._address}. The same command resumes the pipeline."
        )


def _run(task: Task, version: str) -> Outcome:
    if version != __version__:
        return failure(f"a Dask worker has pprdr {__version__}, and the pipeline {version}. Install the same")
    tasks, key = distributed.get_worker().state.tasks, distributed.get_worker().get_current_task()
    return _SUPERVISOR.run(task, lambda: key not in tasks or tasks[key].state == "cancelled")
