"""Work that may block, such as a write to a disk, kept off the reactor."""

from collections.abc import Awaitable, Callable
from queue import SimpleQueue
from threading import Thread, current_thread
from typing import Any, TypeVar, cast

from twisted.internet.defer import Deferred, execute, maybeDeferred
from twisted.internet.threads import blockingCallFromThread
from twisted.python.failure import Failure

_T = TypeVar("_T")


class Worker:
    """A thread that runs jobs one at a time, in order.

    It is not the reactor's pool, where a job would wait behind a name server, and a job that
    never ends would hold up a stop. While no reactor runs, as at a start, in a command or on a
    test's Clock, a job runs at once in the caller's thread.
    """

    def __init__(self, reactor: Any, name: str) -> None:
        self._reactor = reactor
        self._name = name
        self._jobs: SimpleQueue[Any] = SimpleQueue()
        self._thread: Thread | None = None

    def run(self, job: Callable[..., _T], *arguments: Any) -> "Deferred[_T]":
        """Cancelling ends the waiting, and not the job."""
        if not getattr(self._reactor, "running", False):
            return execute(job, *arguments)
        if self._thread is None:
            self._thread = Thread(None, self._serve, self._name, (self._jobs,), daemon=True)
            self._thread.start()
        done: Deferred[_T] = Deferred()
        self._jobs.put((done, job, arguments))
        return done

    def wait_for(self, call: Callable[..., Awaitable[_T]], *arguments: Any) -> _T:
        """From within a job: make a call on the reactor, and block until it has its result."""
        if current_thread().name != self._name:
            return result_now(call(*arguments))
        return cast(_T, blockingCallFromThread(self._reactor, call, *arguments))

    def stop(self) -> None:
        """The thread ends after the jobs that it has."""
        self._jobs.put(None)
        self._jobs, self._thread = SimpleQueue(), None

    def _serve(self, jobs: SimpleQueue[Any]) -> None:
        for done, job, arguments in iter(jobs.get, None):
            try:
                result = job(*arguments)
            except Exception:
                result = Failure()
            self._reactor.callFromThread(done.callback, result)


def result_now(awaitable: Awaitable[_T]) -> _T:
    """The result of something that waits only for workers, while no reactor runs."""
    outcome: list[Any] = []
    maybeDeferred(lambda: awaitable).addBoth(outcome.append)
    if isinstance(outcome[0], Failure):
        outcome[0].raiseException()
    return cast(_T, outcome[0])
