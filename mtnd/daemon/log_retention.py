"""Packs finished day logs and removes expired ones, a file at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.error import ProcessExitedAlready
from twisted.internet.protocol import ProcessProtocol

from mtnd.config.upkeep import RetentionSettings
from mtnd.node.node import Node
from mtnd.storage import log_files, packing
from mtnd.storage.journal import StorageError

PACKED, REMOVED = "packed", "removed"


class LogRetention:
    """Files are changed in the day logs' own thread, so no record can come in between."""

    # Packets that came just before midnight are still being logged just after it.
    GRACE_SECONDS = 300

    def __init__(self, reactor: Any, node: Node) -> None:
        self._node = node
        self._reactor = reactor
        self._folder = node.context.config.log_folder
        self._zone = node.context.config.timezone

    def files(self) -> list[Path]:
        with suppress(BlockingIOError), packing.folder_lock(self._folder, to_change=True):
            packing.finish_interrupted(self._folder)
        return list(log_files.logs_in(self._folder))

    async def pack_or_remove(
        self, log: Path, settings: RetentionSettings, now: float
    ) -> str | None:
        """Say what was done, if anything. Raises OSError or StorageError."""
        run = self._node.day_logs.run
        # A backup holds the folder, or the year rule moved the file: the next round will do.
        with suppress(BlockingIOError, FileNotFoundError):
            due = await run(self._begin, log, settings, now)
            if not isinstance(due, os.stat_result):
                return due
            draft = packing.new_draft(log)
            try:
                fault = await write_draft_in_child(self._reactor, log, draft)
                return await run(self._adopt, log, due, draft, fault)
            finally:
                run(packing.abandon_draft, draft)
        return None

    def _begin(
        self, log: Path, settings: RetentionSettings, now: float
    ) -> os.stat_result | str | None:
        """Remove the log if it has expired. If it is to be packed, give its status."""
        day = log_files.date_of(log, self._zone)
        if day is None or day >= self._date_at(now - self.GRACE_SECONDS):
            return None
        if settings.log_days and self._has_expired(log, day, now, settings.log_days):
            self._remove(log)
            return REMOVED
        if not (settings.compress_logs and log.suffix == ".log" and log.stat().st_size):
            return None
        with self._changing(log):
            log_files.clear_other_years(self._folder, log, day, self._zone)
        return log.stat()

    def _date_at(self, time: float) -> date:
        return log_files.day_of(time, self._zone).date

    def _has_expired(self, log: Path, day: date, now: float, days: int) -> bool:
        oldest_kept = self._date_at(now) - timedelta(days=days)
        # Another program may have added a later year's records to the file.
        return day < oldest_kept and self._date_at(log_files.last_written(log)) < oldest_kept

    def _remove(self, log: Path) -> None:
        with self._changing(log):
            log.unlink()
        for emptied in log.relative_to(self._folder).parents[:-1]:
            with suppress(OSError):
                (self._folder / emptied).rmdir()

    def _adopt(
        self, log: Path, before: os.stat_result, draft: Path, fault: str | None
    ) -> str | None:
        with self._changing(log):
            if not _is_unchanged(log.stat(), before):
                return None
            if fault:
                raise StorageError(f"cannot compress {log}: {fault}")
            packing.adopt_draft(log, draft)
        return PACKED

    @contextmanager
    def _changing(self, log: Path) -> Iterator[None]:
        with packing.folder_lock(self._folder, to_change=True):
            if log.parent == self._folder:
                self._node.day_logs.release(log.name)
            yield


def _is_unchanged(now: os.stat_result, before: os.stat_result) -> bool:
    same_file = os.path.samestat(now, before)
    return same_file and (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)


def write_draft_in_child(reactor: Any, log: Path, draft: Path) -> "Deferred[str | None]":
    """Give the cause of a failure. Cancelling kills the child."""
    child = _Child()
    command = [sys.executable, "-m", packing.__name__, str(log.absolute()), str(draft.absolute())]
    # The child finds mtnd wherever this process did.
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    reactor.spawnProcess(child, command[0], command, {**os.environ, "PYTHONPATH": search_path}, "/")
    return child.done


class _Child(ProcessProtocol):
    KEPT_OUTPUT = 2000

    transport: Any

    def __init__(self) -> None:
        self.done: Deferred[str | None] = Deferred(self._kill)
        self._output = b""

    def errReceived(self, data: bytes) -> None:
        self._output = (self._output + data)[-self.KEPT_OUTPUT :]

    def processEnded(self, reason: Any) -> None:
        if not self.done.called:
            lines = self._output.decode(errors="replace").splitlines() or [reason.getErrorMessage()]
            self.done.callback(None if reason.value.exitCode == 0 else lines[-1])

    def _kill(self, done: object) -> None:
        with suppress(ProcessExitedAlready):
            self.transport.signalProcess("KILL")
