"""Two kinds of time: timers run on a steady clock, and records carry the wall clock."""

import time
from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.task import LoopingCall
from twisted.logger import Logger

WallClock = Callable[[], float]

_log = Logger()


def make_steady(reactor: Any) -> None:
    """Twisted's timers follow the wall clock, so a step back would stall every one of them."""
    offset = reactor.seconds() - time.monotonic()
    reactor.seconds = lambda: offset + time.monotonic()


def every(clock: IReactorTime, interval: float, job: Callable[[], object]) -> LoopingCall:
    """Start a LoopingCall that a fault in one run does not end."""

    def guarded() -> None:
        with _log.failuresHandled("A periodic job failed"):
            job()

    loop = LoopingCall(guarded)
    loop.clock = clock
    loop.start(interval, now=False)
    return loop


def cancel(timer: IDelayedCall | LoopingCall | None) -> None:
    """Stop a timer, whether or not it is still running."""
    if isinstance(timer, LoopingCall):
        if timer.running:
            timer.stop()
    elif timer is not None and timer.active():
        timer.cancel()
