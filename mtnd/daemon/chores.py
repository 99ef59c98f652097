"""Runs `mtnd.storage.chores` as a child process."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred
from twisted.internet.error import ProcessExitedAlready
from twisted.internet.protocol import ProcessProtocol

from mtnd.storage import chores


class Done(NamedTuple):
    status: int
    cause: str


def run_chore(reactor: Any, job: str, *paths: Path) -> "Deferred[Done]":
    """Cancelling kills the child."""
    child = _Child()
    command = [sys.executable, "-m", chores.__name__, job, *(str(p.absolute()) for p in paths)]
    # The child finds mtnd wherever this process did.
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    reactor.spawnProcess(child, command[0], command, {**os.environ, "PYTHONPATH": search_path}, "/")
    return child.done


class _Child(ProcessProtocol):
    KEPT_OUTPUT = 2000

    transport: Any

    def __init__(self) -> None:
        self.done: Deferred[Done] = Deferred(self._kill)
        self._output = b""

    def errReceived(self, data: bytes) -> None:
        self._output = (self._output + data)[-self.KEPT_OUTPUT :]

    def processEnded(self, reason: Any) -> None:
        if not self.done.called:
            status = reason.value.exitCode
            lines = self._output.decode(errors="replace").splitlines()
            cause = lines[-1] if lines else reason.getErrorMessage()
            self.done.callback(Done(chores.FAILED if status is None else status, cause))

    def _kill(self, done: "Deferred[Done]") -> None:
        with suppress(ProcessExitedAlready):
            self.transport.signalProcess("KILL")
