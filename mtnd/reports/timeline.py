"""Puts any number of records in order of time, with few of them in memory at once."""

import marshal
from bisect import bisect_left
from collections.abc import Iterator
from typing import IO, NamedTuple

from mtnd.reports.reader import Entry, entry_of


class _Batch(NamedTuple):
    earliest: int
    position: int
    size: int


class Timeline:
    """Batches wait in a scratch file, and each comes back when its earliest time is reached."""

    BATCH = 2000

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._batches: list[_Batch] = []
        self.length = 0

    def add(self, entries: list[Entry]) -> None:
        if entries:
            columns = list(zip(*entries, strict=True))
            position = self._scratch.tell()
            size = self._scratch.write(marshal.dumps(columns))
            self._batches.append(_Batch(min(columns[0]), position, size))
            self.length += len(entries)

    def stretches(self) -> Iterator[list[Entry]]:
        """Everything added, in order. No second is split between two lists."""
        waiting: list[Entry] = []
        for earliest, position, size in sorted(self._batches):
            due = bisect_left(waiting, (earliest,))
            yield waiting[:due]
            del waiting[:due]
            self._scratch.seek(position)
            waiting += map(entry_of, zip(*marshal.loads(self._scratch.read(size)), strict=True))
            waiting.sort()
        yield waiting
