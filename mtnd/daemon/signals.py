"""SIGHUP and SIGUSR1, which would end the process. Light, so that they can be caught early."""

import signal
from collections.abc import Callable


def on_user_signal(handler: Callable[[], object]) -> None:
    signal.signal(signal.SIGUSR1, lambda *_: handler())


class ReloadSignal:
    """One that comes before anybody listens is kept, since the file may already have been read."""

    def __init__(self) -> None:
        self._listener: Callable[[], object] | None = None
        self._missed = False
        self.reopen_log: Callable[[], object] = lambda: None

    def catch(self) -> None:
        signal.signal(signal.SIGHUP, self._caught)

    def deliver_to(self, listener: Callable[[], object]) -> None:
        """`listener` runs as a signal handler."""
        self._listener = listener
        if self._missed:
            listener()

    def _caught(self, *_: object) -> None:
        self.reopen_log()
        if self._listener:
            self._listener()
        else:
            self._missed = True
