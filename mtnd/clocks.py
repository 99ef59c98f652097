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
    # Linux's monotonic clock stands still while the host is suspended.
    steady = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    offset = reactor.seconds() - time.clock_gettime(steady)
    reactor.seconds = lambda: offset + time.clock_gettime(steady)


def after_polls(clock: IReactorTime, polls: int, job: Callable[[], object]) -> None:
    """Run a job once the reactor has looked at every socket so many more times."""
    if polls:
        clock.callLater(0, after_polls, clock, polls - 1, job)
    else:
        job()


class PollWatch:
    """Knows how long input may have lain unread, even if the process was stopped or swapped out."""

    # A waiting call takes one poll to accept and another to read.
    POLLS = 4

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        # What is read now, from a socket that was not paused, came after this.
        self.earliest_arrival = clock.seconds()

    def tick(self) -> None:
        now = self._clock.seconds()
        after_polls(self._clock, self.POLLS, lambda: setattr(self, "earliest_arrival", now))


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
