"""The names of day logs, and how a file is opened and mended."""

import os
import re
from datetime import date, datetime, timedelta, tzinfo
from itertools import count
from pathlib import Path
from typing import NamedTuple

from mtnd.mtn.packets import BETWEEN_PACKETS, EOT
from mtnd.mtn.times import from_mtn_time
from mtnd.storage.state_folder import sync_folder

_FIRST_TIME = re.compile(rb"\s*[SRUN]([0-9]{10})")
# What a file system leaves where a loss of power overtook a write.
_HOLE = b"\0" * 8


class Day(NamedTuple):
    """A local day, and the Unix times from which and until which it lasts."""

    date: date
    start: float
    end: float


def day_of(time: float, zone: tzinfo | None) -> Day:
    today = datetime.fromtimestamp(time, zone).date()
    start, end = (
        datetime.combine(day, datetime.min.time(), zone).timestamp()
        for day in (today, today + timedelta(days=1))
    )
    return Day(today, min(start, time), end)


def log_name(letter: str, day: date) -> str:
    return f"m{letter}{day:%m%d}.log"


def prepare_folder(folder: Path) -> None:
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError("this user may not write there")


def open_log(folder: Path, letter: str, day: date, zone: tzinfo | None) -> int:
    """A descriptor for appending. An earlier year's file of that name is moved, not added to."""
    prepare_folder(folder)
    path = folder / log_name(letter, day)
    for namesake in (path, *(path.with_name(path.name + end) for end in (".Z", ".gz"))):
        if namesake.exists() and (year := _year_of(namesake, day, zone)) != day.year:
            _archive(namesake, folder / str(year))
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_APPEND, 0o640)
    sync_folder(folder)
    return descriptor


def mend(descriptor: int, offset: int, owed: list[bytes]) -> list[bytes]:
    """Compare the file from `offset` with the records it should have; give those it lacks.

    A torn record of ours is cut off. What another program wrote stays.
    """
    size = os.fstat(descriptor).st_size
    tail = os.pread(descriptor, max(size - offset, 0), offset)
    place = present = 0
    while present < len(owed) and tail.startswith(owed[present], place):
        place += len(owed[present])
        present += 1
    missing, rest = owed[present:], tail[place:]
    if rest and missing and (missing[0].startswith(rest.rstrip(b"\0")) or _HOLE in rest):
        os.ftruncate(descriptor, offset + place)
    end_last_record(descriptor)
    return missing


def end_last_record(descriptor: int) -> None:
    """Keep another program's torn record from swallowing our next one."""
    size = os.fstat(descriptor).st_size
    ending = os.pread(descriptor, 64, max(size - 64, 0)).rstrip(BETWEEN_PACKETS)
    if ending and not ending.endswith(EOT):
        append(descriptor, EOT)


def append(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


def _year_of(path: Path, day: date, zone: tzinfo | None) -> int:
    with path.open("rb") as stream:
        head = stream.read(64)
    if not head:
        return day.year
    if first := _FIRST_TIME.match(head):
        begun = day_of(from_mtn_time(int(first[1])), zone).date
        # A program in another time zone may have begun 1 January's file on 31 December.
        return (begun + timedelta(days=1)).year if day.month == 1 else begun.year
    changed = day_of(path.stat().st_mtime, zone).date
    return changed.year - ((changed.month, changed.day) < (day.month, day.day))


def _archive(path: Path, folder: Path) -> None:
    folder.mkdir(mode=0o750, exist_ok=True)
    homes = (folder / str(copy) if copy > 1 else folder for copy in count(1))
    home = next(home for home in homes if not (home / path.name).exists())
    home.mkdir(mode=0o750, exist_ok=True)
    path.rename(home / path.name)
    sync_folder(home)
