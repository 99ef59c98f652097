"""Packs finished day logs and removes expired ones, a file at a time."""

import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

from mtnd.config.upkeep import RetentionSettings
from mtnd.daemon.chores import Done
from mtnd.node.node import Node
from mtnd.storage import chores, log_files, packing
from mtnd.storage.journal import StorageError

PACKED, REMOVED = "packed", "removed"


class LogRetention:
    """Files change hands within one reactor turn, so no record can come in between."""

    # Packets that came just before midnight are still being logged just after it.
    GRACE_SECONDS = 300

    def __init__(self, node: Node, run_chore: Callable[..., Awaitable[Done]]) -> None:
        self._node = node
        self._run_chore = run_chore
        self._folder = node.context.config.log_folder
        self._zone = node.context.config.timezone

    def files(self) -> list[Path]:
        with suppress(BlockingIOError), packing.holding_still(self._folder, to_change=True):
            packing.finish_interrupted(self._folder)
        return list(log_files.logs_in(self._folder))

    async def tend(self, log: Path, settings: RetentionSettings, now: float) -> str | None:
        """Say what was done, if anything. Raises OSError or StorageError."""
        # A backup holds the folder, or the year rule moved the file: the next round will do.
        with suppress(BlockingIOError, FileNotFoundError):
            day = log_files.date_of(log, self._zone)
            if day is None or day >= self._date_at(now - self.GRACE_SECONDS):
                return None
            if settings.log_days and self._has_expired(log, day, now, settings.log_days):
                self._remove(log)
                return REMOVED
            if settings.compress_logs and log.suffix == ".log" and log.stat().st_size:
                return PACKED if await self._pack(log, day) else None
        return None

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

    async def _pack(self, log: Path, day: date) -> bool:
        with self._changing(log):
            log_files.clear_other_years(self._folder, log, day, self._zone)
        before, draft = log.stat(), packing.new_draft(log)
        try:
            done = await self._run_chore(chores.PACK, log, draft)
            with self._changing(log):
                if not _is_unchanged(log.stat(), before):
                    return False
                if done.status:
                    raise StorageError(f"cannot compress {log}: {done.cause}")
                packing.adopt_draft(log, draft)
        finally:
            packing.abandon_draft(draft)
        return True

    @contextmanager
    def _changing(self, log: Path) -> Iterator[None]:
        with packing.holding_still(self._folder, to_change=True):
            if log.parent == self._folder:
                self._node.day_logs.release(log.name)
            yield


def _is_unchanged(now: os.stat_result, before: os.stat_result) -> bool:
    same_file = os.path.samestat(now, before)
    return same_file and (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)
