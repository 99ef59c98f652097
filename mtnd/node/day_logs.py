"""Keeps both day logs up with the journal, off the reactor, and says so when it cannot."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.task import LoopingCall
from twisted.logger import Logger

from mtnd.clocks import cancel, every
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG, Event
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.storage.day_log import DayLog
from mtnd.storage.journal import StorageError
from mtnd.threads import Worker

_T = TypeVar("_T")
_log = Logger()

_BEHIND = AlertKey("day-logs-behind")


class DayLogWriter:
    """A log that cannot be written does not stop traffic, since the journal completes it later."""

    # The least between two writes, since waking the thread for each commit would delay the next.
    GATHER_SECONDS = 0.02
    SETTLE_SECONDS = 2.0
    # Past this, events are not kept for a slow disk: they are read from the journal again.
    MAX_WAITING = 20_000

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        self._worker = worker = Worker(work.context.clock, "day logs")
        config = work.context.config
        self._logs = {
            letter: DayLog(
                config.log_folder,
                letter,
                config.timezone,
                partial(worker.wait_for, work.reader.events),
                partial(worker.wait_for, work.journal.save_log_position, letter),
            )
            for letter in (SERVER_LOG, CLIENT_LOG)
        }
        self._loop: LoopingCall | None = None
        self._timer: IDelayedCall | None = None
        self._waiting: list[Event] = []
        self._skipped = self._settle_due = False
        self._busy_since: float | None = None
        self.failing = False
        # A stop gives up waiting, but no other writer may have the logs until this is false.
        self.closing = False

    @property
    def settled(self) -> int:
        """The `seq` through which both logs are safely on disk."""
        return min(log.settled for log in self._logs.values())

    async def start(self) -> None:
        """Raises StorageError if the folder is unusable. A full disk is only an alert."""
        for letter, log in self._logs.items():
            await self.run(log.resume, await self._work.journal.log_position(letter))
        self._alerting.clear_soon(_BEHIND)
        self._work.subscribers.append(self._add)
        self._loop = every(self._work.context.clock, self.SETTLE_SECONDS, self._settle)
        self._settle()

    async def stop(self) -> None:
        cancel(self._timer)
        if self._loop:
            cancel(self._loop)
            self._loop, self._settle_due = None, True
            self._write()
        self.closing = True
        await self._work.at_most_a_commit(self.run(self._close))
        self._worker.stop()

    def catch_up(self) -> None:
        """With events that another node has committed."""
        self._skipped = True
        self._settle()

    def run(self, job: Callable[..., _T], *arguments: Any) -> "Deferred[_T]":
        """Do something in the log folder, off the reactor, after the records so far."""
        if self._waiting:
            self._write()
        return self._worker.run(job, *arguments)

    def release(self, name: str) -> None:
        """Within `run`: stop relying on this file until its next record. Raises StorageError."""
        for log in self._logs.values():
            log.release(name)

    def _close(self) -> None:
        for log in self._logs.values():
            with suppress(OSError):
                log.close()
        self.closing = False

    def _add(self, committed: Committed) -> None:
        if self.failing or len(self._waiting) > self.MAX_WAITING:
            self._waiting, self._skipped = [], True
        else:
            self._waiting += committed.events
        if self._loop and self._waiting and self._timer is None and self._busy_since is None:
            self._write()
            self._timer = self._work.context.clock.callLater(self.GATHER_SECONDS, self._gathered)

    def _gathered(self) -> None:
        self._timer = None
        self._add(Committed([], []))

    def _settle(self) -> None:
        if self._work.failure:
            return
        self._settle_due = True
        if self._busy_since is None:
            self._write()
        elif self._work.context.clock.seconds() - self._busy_since > self._work.COMMIT_SECONDS:
            self._report(f"a write has taken more than {self._work.COMMIT_SECONDS:g} s")

    def _write(self) -> None:
        job = partial(self._write_both, self._waiting, self._skipped, self._settle_due)
        self._waiting, self._skipped, self._settle_due = [], False, False
        self._busy_since = self._work.context.clock.seconds()
        self._worker.run(job).addErrback(lambda failure: failure.getErrorMessage()).addCallback(
            self._written
        )

    def _write_both(self, events: list[Event], skipped: bool, settle: bool) -> str | None:
        """Give the cause of a failure."""
        fault = None
        for log in self._logs.values():
            try:
                if skipped:
                    log.doubt()
                log.write(events)
                if settle:
                    log.settle()
            except StorageError as error:
                fault = str(error)
        return fault

    def _written(self, fault: str | None) -> None:
        self._busy_since = None
        if fault:
            self._report(fault)
        elif self.failing:
            self.failing = False
            _log.info("The day logs are complete again")
            self._alerting.clear_soon(_BEHIND)
        if self._loop and not fault and (self._skipped or self._settle_due):
            self._write()
        elif not fault:
            self._add(Committed([], []))

    def _report(self, fault: str) -> None:
        if not (self.failing or self._work.failure):
            self.failing = True
            _log.error("{fault}", fault=fault)
            text = f"The day logs are behind, and will be completed when they can be: {fault}"
            self._alerting.raise_soon(_BEHIND, text)
