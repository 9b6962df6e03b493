"""Child processes that are started again if they die, and never outlive the service."""

import ctypes
import logging
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any, Self

log = logging.getLogger(__name__)

STOP_SECONDS = 30
_PR_SET_PDEATHSIG = 1


class Supervisor(threading.Thread):
    """A thread, because Linux ties a child's death signal to the thread that started it."""

    def __init__(self, name: str, command: Sequence[Any], **options: Any) -> None:
        super().__init__(name=name, daemon=True)
        self.restarts = False
        """Until this is set, the thread ends when the process does."""
        self._command = command
        self._stopping = threading.Event()
        # Its own session: Ctrl-C must not reach it before the service has finished with it.
        self._options = {"stdin": subprocess.DEVNULL, "start_new_session": True, **options}
        if sys.platform == "linux":
            prctl = ctypes.CDLL(None).prctl
            self._options["preexec_fn"] = lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.join()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        while not self._stopping.is_set():
            with subprocess.Popen(self._command, **self._options) as process:
                while process.poll() is None:
                    if self._stopping.wait(0.05):
                        _end(process)
            if self._stopping.is_set() or not self.restarts:
                return
            log.warning("%s ended with status %s; starting it again", self.name, process.returncode)
            self._stopping.wait(0.5)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()  # safe: each write was on disk before it was acknowledged
