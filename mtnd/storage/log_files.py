"""The names of day logs, which day a file belongs to, and how one is opened and mended."""

import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from itertools import count
from pathlib import Path
from typing import NamedTuple

import ncompress  # type: ignore[import-untyped]

from mtnd.mtn.packets import BETWEEN_PACKETS, EOT
from mtnd.mtn.times import from_mtn_time
from mtnd.storage.state_folder import sync_folder

PACKED_ENDINGS = (".Z", ".gz")
# Enough for the end of one record and the whole of another.
TAIL_BYTES = 8192

_NAME = re.compile(r"m[cs]([0-9]{2})([0-9]{2})\.log(?:\.Z|\.gz)?")
_YEAR_FOLDER = "[0-9]" * 4
_FIRST_TIME = re.compile(rb"\s*[SRUN]([0-9]{10})")
_LATER_TIME = re.compile(EOT + _FIRST_TIME.pattern)
# A file system leaves zeros where a loss of power overtook a write.
_WRITTEN = re.compile(rb"[^\0]+")
_HEAD_BYTES = 512


class Day(NamedTuple):
    """A local day, and the Unix times from which and until which it lasts."""

    date: date
    start: float
    end: float


def day_of(time: float, zone: tzinfo | None) -> Day:
    """A day runs from its first midnight, even where the clocks then go back into its eve."""
    today = datetime.fromtimestamp(math.floor(time), zone).date()
    if _midnight(today + timedelta(days=1), zone) <= time:
        today += timedelta(days=1)
    return Day(today, min(_midnight(today, zone), time), _midnight(today + timedelta(days=1), zone))


def log_name(letter: str, day: date) -> str:
    return f"m{letter}{day:%m%d}.log"


def prepare_folder(folder: Path) -> None:
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError("this user may not write there")


def log_folders(folder: Path) -> list[Path]:
    """The folder, and those that the year rule made in it."""
    found = [*folder.glob(_YEAR_FOLDER), *folder.glob(f"{_YEAR_FOLDER}/[0-9]*")]
    return [folder, *sorted(p for p in found if p.name.isdigit() and p.is_dir())]


def logs_in(folder: Path) -> Iterator[Path]:
    """Every day log, packed or not. A link, or a file with any other name, is not ours."""
    for home in log_folders(folder):
        for path in sorted(home.iterdir()):
            if _NAME.fullmatch(path.name) and path.is_file() and not path.is_symlink():
                yield path


def date_of(path: Path, zone: tzinfo | None) -> date | None:
    """The day in a log's name, in the year of its first record. None if there is no such day."""
    name = _NAME.fullmatch(path.name)
    assert name
    month, day = int(name[1]), int(name[2])
    try:
        return date(_year_of(path, month, day, zone), month, day)
    except ValueError:
        return None


def last_written(path: Path) -> float:
    """The time of the last record where that can be read, else of the file's last change."""
    times = []
    if path.suffix not in PACKED_ENDINGS:
        with path.open("rb") as stream:
            stream.seek(max(path.stat().st_size - TAIL_BYTES, 0))
            times = _LATER_TIME.findall(EOT + stream.read(TAIL_BYTES))
    return from_mtn_time(int(times[-1])) if times else path.stat().st_mtime


def open_log(path: Path) -> int:
    """A descriptor for appending."""
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_APPEND, 0o640)
    try:
        sync_folder(path.parent)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def clear_other_years(folder: Path, path: Path, day: date, zone: tzinfo | None) -> None:
    """The year rule: another year's file of this name, packed or not, moves to its own folder."""
    for namesake in (path, *(path.with_name(path.name + end) for end in PACKED_ENDINGS)):
        if namesake.exists() and namesake.stat().st_size:
            year = _year_of(namesake, day.month, day.day, zone)
            if year != day.year:
                _archive(namesake, folder / str(year))


def count_present(descriptor: int, offset: int, owed: list[bytes]) -> int:
    """How many of the records stand in the file from `offset`, in order.

    What remains of ours after those is cut off. What another program wrote stays.
    """
    expected = b"".join(owed)
    found = os.pread(descriptor, len(expected), offset)
    place = present = 0
    while present < len(owed) and found.startswith(owed[present], place):
        place += len(owed[present])
        present += 1
    pieces = _WRITTEN.finditer(found, place)
    if place < len(found) and all(expected.startswith(p[0], p.start()) for p in pieces):
        os.ftruncate(descriptor, offset + place)
    return present


def end_last_record(descriptor: int) -> None:
    """Keep another program's torn record from swallowing our next one."""
    size = os.fstat(descriptor).st_size
    ending = os.pread(descriptor, TAIL_BYTES, max(size - TAIL_BYTES, 0)).rstrip(BETWEEN_PACKETS)
    if ending and not ending.endswith(EOT):
        append(descriptor, EOT)


def append(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


def _midnight(day: date, zone: tzinfo | None) -> float:
    return datetime.combine(day, datetime.min.time(), zone).timestamp()


def _year_of(path: Path, month: int, day: int, zone: tzinfo | None) -> int:
    if first := _FIRST_TIME.match(_head(path)):
        begun = day_of(from_mtn_time(int(first[1])), zone).date
        # A program in another time zone may have begun the file across New Year.
        return begun.year + {(12, 1): 1, (1, 12): -1}.get((begun.month, month), 0)
    changed = day_of(path.stat().st_mtime, zone).date
    return changed.year - ((changed.month, changed.day) < (month, day))


def _head(path: Path) -> bytes:
    """Empty for a file that cannot be read or unpacked."""
    with suppress(PermissionError, ValueError, zlib.error), path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        if path.suffix == ".Z":
            return bytes(ncompress.decompress(head))
        return zlib.decompressobj(wbits=31).decompress(head) if path.suffix == ".gz" else head
    return b""


def _archive(path: Path, folder: Path) -> None:
    folder.mkdir(mode=0o750, exist_ok=True)
    homes = (folder / str(copy) if copy > 1 else folder for copy in count(1))
    home = next(home for home in homes if not (home / path.name).exists())
    home.mkdir(mode=0o750, exist_ok=True)
    path.rename(home / path.name)
    sync_folder(home)
