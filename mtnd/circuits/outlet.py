"""Writing to a reader that may have stopped reading."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer


@implementer(IPushProducer)
class Outlet:
    """Never blocks, and calls `cut_off` once too much is waiting behind a full socket."""

    MAX_WAITING = 1 << 20

    def __init__(self, consumer: Any, cut_off: Callable[[], None]) -> None:
        self.paused = False
        self.on_resume: Callable[[], None] | None = None
        self._consumer = consumer
        self._cut_off = cut_off
        self._waiting = 0
        consumer.registerProducer(self, True)

    def write(self, data: bytes) -> None:
        if self.owe(len(data)):
            self._consumer.write(data)

    def owe(self, size: int) -> bool:
        """Count bytes that the reader is due. False if that got it cut off."""
        if self.paused:
            self._waiting += size
            if self._waiting > self.MAX_WAITING:
                self._cut_off()
                return False
        return True

    def pauseProducing(self) -> None:
        self.paused = True

    def resumeProducing(self) -> None:
        self.paused = False
        self._waiting = 0
        if self.on_resume:
            self.on_resume()

    def stopProducing(self) -> None:
        self.paused = True
