"""Keeps both day logs up with the journal, and says so when it cannot."""

from collections.abc import Callable

from twisted.internet.task import LoopingCall
from twisted.logger import Logger

from mtnd.clocks import cancel, every
from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.storage.day_log import DayLog
from mtnd.storage.journal import StorageError

_log = Logger()

_UNWRITABLE = Cause("storage", topic="logs")


class DayLogWriter:
    """A log that cannot be written does not stop traffic, since the journal completes it later."""

    SETTLE_SECONDS = 2.0

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        config = work.context.config
        self._logs = [
            DayLog(config.log_folder, letter, config.timezone, work.journal)
            for letter in (SERVER_LOG, CLIENT_LOG)
        ]
        self._loop: LoopingCall | None = None
        self.failing = False

    @property
    def settled(self) -> int:
        """The `seq` through which both logs are safely on disk."""
        return min(log.settled for log in self._logs)

    def start(self) -> None:
        """Raises StorageError if the folder is unusable. A full disk is only an alert."""
        for log in self._logs:
            log.resume(self._work.marks.current.get(log.mark_name))
        self._alerting.clear_soon(_UNWRITABLE)
        self._attempt(DayLog.settle)
        self._work.subscribers.append(self._write)
        self._loop = every(self._work.context.clock, self.SETTLE_SECONDS, self._settle)

    def stop(self) -> None:
        if self._loop:
            cancel(self._loop)
            self._attempt(DayLog.settle)
        for log in self._logs:
            log.close()

    def release(self, name: str) -> None:
        """Stop relying on this file until its next record. Raises StorageError."""
        if not self._attempt(lambda log: log.release(name)):
            raise StorageError("the day logs are behind")

    def _write(self, committed: Committed) -> None:
        if not self.failing:
            self._attempt(lambda log: log.write(committed.events))

    def _settle(self) -> None:
        if not self._work.failure:
            self._attempt(DayLog.settle)

    def _attempt(self, job: Callable[[DayLog], None]) -> bool:
        try:
            for log in self._logs:
                job(log)
        except StorageError as error:
            for log in self._logs:
                log.doubt()
            if not self.failing:
                _log.error("{error}", error=error)
                text = f"The day logs are behind, and will be completed when they can be: {error}"
                self._alerting.raise_soon(_UNWRITABLE, text)
            self.failing = True
            return False
        if self.failing:
            _log.info("The day logs are complete again")
            self._alerting.clear_soon(_UNWRITABLE)
        self.failing = False
        return True
