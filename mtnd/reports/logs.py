"""A set of log files as one run of records in order of time, with copies left out."""

import marshal
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, NamedTuple

from mtnd.reports.attribution import LOG_NAME, LogFile, name_authors
from mtnd.reports.files import Unreadable, contents
from mtnd.reports.reader import Batch, Entry, Fields, batch_of, looks_like_log, read_chunks

# Is told how much of a job is done, and how much there is.
Progress = Callable[[int, int], None]

_TIME, _SOURCE, _RECORD = itemgetter(0), itemgetter(1), itemgetter(0, 3, 4, 5)


def no_progress(done: int, total: int) -> None:
    """For when nobody watches."""


class _Timeline:
    """Batches wait in a scratch file, and each comes back when its earliest time is reached."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._batches: list[tuple[int, int, int, int]] = []
        self.length = 0

    def add(self, batch: Batch, source: int) -> None:
        if batch.times:
            position = self._scratch.tell()
            size = self._scratch.write(marshal.dumps(batch[:-1]))
            self._batches.append((min(batch.times), position, size, source))
            self.length += len(batch.times)

    def stretches(self) -> Iterator[list[Fields]]:
        """Everything added, in order. No second is split between two lists."""
        waiting: list[Fields] = []
        for earliest, position, size, source in sorted(self._batches):
            due = bisect_left(waiting, (earliest,))
            yield waiting[:due]
            del waiting[:due]
            self._scratch.seek(position)
            waiting += Batch._make([*marshal.loads(self._scratch.read(size)), []]).fields(source)
            waiting.sort()
        yield waiting


class Problem(NamedTuple):
    """`offset` counts bytes of the unpacked file."""

    path: Path
    offset: int | None
    what: str

    def __str__(self) -> str:
        place = "" if self.offset is None else f"offset {self.offset}: "
        return f"{self.path}: {place}{self.what}"


class Logs:
    """Call `read`, then `name_authors`, then `stretches`."""

    MAX_PROBLEMS_OF_ONE_FILE = 20

    def __init__(self, scratch: IO[bytes], wanted: Callable[[Entry], bool] | None = None) -> None:
        self._timeline = _Timeline(scratch)
        self._wanted = wanted
        self.sources: list[LogFile] = []
        self.problems: list[Problem] = []
        self.damaged = 0  # places, including those past the limit on problems
        self.copies = 0  # records that a second file repeats
        self.end = 0  # the time of the latest record so far

    @property
    def records(self) -> int:
        return sum(source.records for source in self.sources)

    def read(self, files: Sequence[Path], progress: Progress = no_progress) -> None:
        """Raises OSError."""
        sizes = [file.stat().st_size for file in files]
        done, total = 0, sum(sizes)
        for file, size in zip(files, sizes, strict=True):
            with file.open("rb") as stream:
                for _ in self._read_file(file, contents(stream)):
                    progress(done + (stream.tell() if stream.seekable() else 0), total)
            done += size

    def name_authors(self, by_path: Mapping[Path, str], otherwise: str | None) -> None:
        name_authors(self.sources, by_path, otherwise)

    def stretches(self, progress: Progress = no_progress) -> Iterator[list[Fields]]:
        """The records, some hundreds at a time."""
        done = 0
        for stretch in self._timeline.stretches():
            yield self._without_copies(stretch)
            done += len(stretch)
            self.end = _TIME(stretch[-1]) if stretch else self.end
            progress(done, self._timeline.length)

    def _read_file(self, path: Path, chunks: Iterator[bytes]) -> Iterator[None]:
        """Yields after each batch."""
        try:
            head = next(chunks, b"")
        except Unreadable as error:
            self.damaged += 1
            self.problems.append(Problem(path, None, f"not read: {error}"))
            return
        if head.strip(b"\x1a\r\n ") and not looks_like_log(head) and not LOG_NAME.match(path.name):
            self.problems.append(Problem(path, None, "passed over: it is not an MTN log"))
            return
        source, number, damaged = LogFile(path), len(self.sources), 0
        self.sources.append(source)
        for batch in read_chunks(self._until_damage(path, chain([head], chunks))):
            room = max(self.MAX_PROBLEMS_OF_ONE_FILE - damaged, 0)
            self.problems += [Problem(path, *damage) for damage in batch.damage[:room]]
            damaged += len(batch.damage)
            source.study(batch)
            if self._wanted:
                batch = batch_of(
                    e for e in map(Entry._make, batch.fields(number)) if self._wanted(e)
                )
            self._timeline.add(batch, number)
            yield
        self.damaged += damaged
        if (unlisted := damaged - self.MAX_PROBLEMS_OF_ONE_FILE) > 0:
            self.problems.append(Problem(path, None, f"{unlisted} more damaged places"))
        source.conclude()

    def _until_damage(self, path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
        offset = 0
        try:
            for chunk in chunks:
                offset += len(chunk)
                yield chunk
        except Unreadable as error:
            self.damaged += 1
            self.problems.append(Problem(path, offset, f"the rest is not read: {error}"))

    def _without_copies(self, stretch: list[Fields]) -> list[Fields]:
        if len(set(map(_SOURCE, stretch))) < 2 or not _has_repeats(stretch):
            return stretch
        kept: list[Fields] = []
        for _, group in groupby(stretch, _TIME):
            second = list(group)
            suspect = _SOURCE(second[0]) != _SOURCE(second[-1]) and _has_repeats(second)
            kept += self._originals(second) if suspect else second
        self.copies += len(stretch) - len(kept)
        return kept

    def _originals(self, second: list[Fields]) -> Iterator[Fields]:
        """One file may rightly repeat a record, and two agencies may write the same one."""
        repeats: Counter[tuple[object, ...]] = Counter()
        writers: dict[tuple[object, ...], list[str | None]] = {}
        for entry in second:
            source, record = _SOURCE(entry), _RECORD(entry)
            repeats[source, record] += 1
            earlier = writers.setdefault((record, repeats[source, record]), [])
            author = self.sources[source].author
            if not earlier or (author and author not in earlier and None not in earlier):
                earlier.append(author)
                yield entry


def _has_repeats(entries: list[Fields]) -> bool:
    return len(set(map(_RECORD, entries))) < len(entries)
