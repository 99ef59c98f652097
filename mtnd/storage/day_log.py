"""One of section 8's two logs, as a copy of the journal that can always be completed."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, tzinfo
from itertools import takewhile
from pathlib import Path

from mtnd.dispatch.events import Event
from mtnd.storage import log_files, packing
from mtnd.storage.journal import LogPosition, StorageError
from mtnd.storage.log_files import Day

_NO_DAY = Day(date.min, 0, 0)


class DayLog:
    """Writes are not synced one by one. Instead the journal keeps a mark, "complete through
    this event, when this day's file had this size", and no other file is written until the mark
    has moved to it. So after a crash only one file's tail is in doubt.

    Every method blocks, as do `read`, which gives the journal's next events after a `seq`, and
    `save`, which stores the mark.
    """

    def __init__(
        self,
        folder: Path,
        letter: str,
        zone: tzinfo | None,
        read: Callable[[int], list[Event]],
        save: Callable[[LogPosition], object],
    ) -> None:
        self._folder = folder
        self._letter = letter
        self._zone = zone
        self._read = read
        self._save = save
        self._descriptor: int | None = None
        self._day = _NO_DAY
        self._mark = LogPosition()
        self._seq = 0
        self._whole = False

    @property
    def settled(self) -> int:
        """No event up to this `seq` will be needed from the journal again."""
        return self._mark.seq

    def resume(self, mark: LogPosition) -> None:
        """The next `write` or `settle` takes up from this mark. All these raise StorageError."""
        self._mark = mark
        with self._attempting():
            log_files.prepare_folder(self._folder)
            packing.finish_interrupted(self._folder)

    def write(self, events: Sequence[Event]) -> None:
        """Add events that were just committed, and any that an earlier failure left out."""
        # In doubt until the write ends well, whatever it is that goes wrong.
        was_whole, self._whole = self._whole, False
        with self._attempting():
            if was_whole:
                self._append([event for event in events if event.seq > self._seq])
            else:
                self._complete()
        self._whole = True

    def settle(self) -> None:
        """Sync the file and move the mark, which shortens the next recovery."""
        if not self._whole:
            self.write([])
        with self._attempting():
            if self._descriptor is not None and not self._is_in_place(self._descriptor):
                self._leave(self._descriptor)
            elif self._seq != self._mark.seq:
                self._move_mark()

    def release(self, name: str) -> None:
        """Let go of the marked file, if it has this name, so that it may be packed or removed."""
        if not self._whole:
            self.write([])
        day = self._mark.day
        if day and name == log_files.log_name(self._letter, date.fromisoformat(day[0])):
            with self._attempting():
                self._let_go()

    def doubt(self) -> None:
        """The next write may not follow on from the last, so it is checked as after a crash."""
        self._whole = False

    def close(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)
        self._day = _NO_DAY

    @contextmanager
    def _attempting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, StorageError) as error:
            self.doubt()
            raise StorageError(f"cannot write the day logs in {self._folder}: {error}") from None

    def _append(self, events: Sequence[Event]) -> None:
        records: list[bytes] = []
        for event in events:
            if self._letter not in event.logs:
                continue
            if not self._day.start <= event.time < self._day.end:
                self._flush(records, event.seq - 1)
                self._turn_to(log_files.day_of(event.time, self._zone))
            records.append(event.record().logged(event.time))
        if events:
            self._flush(records, events[-1].seq)

    def _flush(self, records: list[bytes], seq: int) -> None:
        if records:
            assert self._descriptor is not None
            log_files.append(self._descriptor, b"".join(records))
            records.clear()
        self._seq = seq

    def _turn_to(self, day: Day) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)
        self._open(day)
        assert self._descriptor is not None
        log_files.end_last_record(self._descriptor)
        self._move_mark()

    def _let_go(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)
        self.close()
        self._move_mark()

    def _leave(self, descriptor: int) -> None:
        """Somebody moved or removed the file, so further records need a new one."""
        if os.fstat(descriptor).st_nlink:
            self._let_go()
        else:
            # What was written since the mark may have gone to the removed file.
            self.doubt()
            self.write([])

    def _open(self, day: Day, begun_by_us: bool = False) -> None:
        self.close()
        log_files.prepare_folder(self._folder)
        path = self._folder / log_files.log_name(self._letter, day.date)
        if not begun_by_us:
            log_files.clear_other_years(self._folder, path, day.date, self._zone)
        self._descriptor = log_files.open_log(path)
        self._day = day

    def _move_mark(self) -> None:
        mark = LogPosition(self._seq)
        if self._descriptor is not None:
            os.fsync(self._descriptor)
            day = self._day.date.isoformat(), self._day.start, self._day.end
            mark = LogPosition(self._seq, os.fstat(self._descriptor).st_size, day)
        self._save(mark)
        self._mark = mark

    def _complete(self) -> None:
        self.close()
        log_files.prepare_folder(self._folder)
        self._seq = self._mark.seq
        if self._mark.day:
            name, start, end = self._mark.day
            self._mend(Day(date.fromisoformat(name), start, end))
        for page in self._pages():
            self._append(page)

    def _mend(self, day: Day) -> None:
        """Pass over the records that reached the marked file, up to the first that did not."""
        offset = self._mark.size
        for page in self._pages():
            logged = [event for event in page if self._letter in event.logs]
            owed = list(takewhile(lambda event: day.start <= event.time < day.end, logged))
            records = [event.record().logged(event.time) for event in owed]
            present = 0
            if owed:
                if self._descriptor is None:
                    # Its first record may be too torn to show its year.
                    self._open(day, begun_by_us=not offset)
                assert self._descriptor is not None
                present = log_files.count_present(self._descriptor, offset, records)
            if present < len(logged):
                self._seq = logged[present].seq - 1
                break
            offset += sum(map(len, records))
            self._seq = page[-1].seq
        if self._descriptor is not None:
            log_files.end_last_record(self._descriptor)
            self._move_mark()

    def _pages(self) -> Iterator[list[Event]]:
        after = self._seq
        while page := self._read(after):
            after = page[-1].seq
            yield page

    def _is_in_place(self, descriptor: int) -> bool:
        path = self._folder / log_files.log_name(self._letter, self._day.date)
        return path.exists() and os.path.samestat(path.stat(), os.fstat(descriptor))
