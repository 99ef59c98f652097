"""SIGHUP, which would otherwise end the process. Light, so that it can be caught early."""

import signal
from collections.abc import Callable


class ReloadSignal:
    """One that comes before anybody listens is kept, since the file may already have been read."""

    def __init__(self) -> None:
        self._listener: Callable[[], object] | None = None
        self._missed = False

    def catch(self) -> None:
        signal.signal(signal.SIGHUP, self._caught)

    def deliver_to(self, listener: Callable[[], object]) -> None:
        """`listener` runs as a signal handler."""
        self._listener = listener
        if self._missed:
            listener()

    def _caught(self, *_: object) -> None:
        if self._listener:
            self._listener()
        else:
            self._missed = True
