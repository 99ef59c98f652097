"""Two kinds of time: timers run on a steady clock, and records carry the wall clock."""

import time
from collections.abc import Callable, Hashable
from heapq import heapify, heappop, heappush
from typing import Any, Generic, TypeVar

from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.task import LoopingCall
from twisted.logger import Logger

WallClock = Callable[[], float]

_Key = TypeVar("_Key", bound=Hashable)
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


class Deadlines(Generic[_Key]):
    """Many timers on one of the reactor's, whose own heap is ordered by slow comparisons.

    Keys must be comparable, for when two are due together.
    """

    def __init__(self, clock: IReactorTime, run_out: Callable[[_Key], object]) -> None:
        self._clock = clock
        self._run_out = run_out
        self._due: dict[_Key, float] = {}
        # It may also hold deadlines that have been discarded.
        self._heap: list[tuple[float, _Key]] = []
        self._timer: IDelayedCall | None = None

    def __contains__(self, key: _Key) -> bool:
        return key in self._due

    def add(self, key: _Key, due: float) -> None:
        self._due[key] = due
        heappush(self._heap, entry := (due, key))
        if self._heap[0] is entry:
            self._wait()

    def discard(self, key: _Key) -> None:
        self._due.pop(key, None)
        if len(self._heap) > 2 * len(self._due):
            self._heap = [(due, key) for key, due in self._due.items()]
            heapify(self._heap)
            self._wait()

    def stop(self) -> None:
        cancel(self._timer)

    def _wait(self) -> None:
        cancel(self._timer)
        if self._heap:
            left = max(self._heap[0][0] - self._clock.seconds(), 0)
            self._timer = self._clock.callLater(left, self._fire, self._heap[0][0])

    def _fire(self, awaited: float) -> None:
        now = max(self._clock.seconds(), awaited)
        while self._heap and self._heap[0][0] <= now:
            due, key = heappop(self._heap)
            if self._due.get(key) == due:
                del self._due[key]
                with _log.failuresHandled("A timer failed"):
                    self._run_out(key)
        self._wait()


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
