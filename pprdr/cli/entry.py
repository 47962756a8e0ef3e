"""The `pprdr` process. It imports little, so that its signal handlers are set before anything slow loads."""

import _thread
import atexit
import gc
import io
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

from pprdr.runtime.signals import INTERRUPTED, TERMINATED


class _Process:
    """The handlers that end the process without a traceback after Ctrl-C or SIGTERM, and without delay."""

    def __init__(self) -> None:
        self.interrupted = self.terminated = False
        self.exit_code: int | None = None

    def interrupt(self, *_: object) -> None:
        """Handle Ctrl-C. It is recorded, as an extension module may turn the exception into another one."""
        self.interrupted = True
        raise KeyboardInterrupt

    def terminate(self, *_: object) -> None:
        """Pass SIGTERM to whatever handles Ctrl-C just now, but only once: `timeout` sends it twice."""
        if not self.terminated:
            self.terminated = True
            signal.raise_signal(signal.SIGINT)

    def unraisable(self, event: Any) -> None:
        """Send Ctrl-C again if it came inside a finaliser or a C callback, where Python would ignore it."""
        if isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            sys.__unraisablehook__(event)

    def leave(self) -> None:
        """Exit at once. This is the last exit handler, and Python's teardown can take longer than a solve."""
        if self.exit_code is not None:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError, AttributeError):
                    stream.flush()
            os._exit(self.exit_code)


def _run() -> int:
    from pprdr.cli.app import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows, or a legacy locale, cannot encode every id. Standard error does this already.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pprdr")
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def main() -> None:
    """Run the command line as a process of its own."""
    process = _Process()
    try:
        signal.signal(signal.SIGINT, process.interrupt)
        signal.signal(signal.SIGTERM, process.terminate)
        sys.unraisablehook = process.unraisable
        atexit.register(process.leave)
        gc.set_threshold(100_000)  # Importing makes many objects and no garbage.
        code = _run()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException:
        if not (process.interrupted or process.terminated):
            raise
        code = INTERRUPTED
    process.exit_code = TERMINATED if process.terminated else INTERRUPTED if process.interrupted else code
    sys.exit(process.exit_code)
