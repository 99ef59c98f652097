"""Cuts the bytes of a log into records. Damage is reported, and costs only itself."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, compress, count, pairwise, repeat
from operator import add, itemgetter, sub
from typing import NamedTuple

from mtnd.mtn import PacketError, decode
from mtnd.mtn.codes import standard_codes
from mtnd.mtn.packets import BETWEEN_PACKETS, EOT, FS, MAX_FRAME, RS
from mtnd.mtn.records import NOTE
from mtnd.mtn.times import from_mtn_time

_PACKET_START = len("R0000000000AMR")
MAX_RECORD = _PACKET_START + MAX_FRAME

TORN = "a torn record, with no EOT"
NOT_A_RECORD = "bytes that are not a record"
TOO_LONG = f"a record longer than {MAX_RECORD} bytes"

# Line ends, padding, the DOS end-of-file mark, and the byte-order mark of a joined file.
_FILLER = BETWEEN_PACKETS + b"\x1a\xef\xbb\xbf"
_MAX_UNENDED = 16 * MAX_RECORD
_HEADER = re.compile(rb"[SRU][0-9]{10}([ -~]{3})\s*(?=\S)|N[0-9]{10}")
_NOT_PLAIN = re.compile(rb"\x04(?![%s]*[SRU][0-9]{10}[A-Z0-9]{3}MI)" % _FILLER)
_SECOND_PACKET = re.compile(rb"MI[0-9]{2}")
_LAST_NOTE = re.compile(rb"N[0-9]{10}[^\x1c\x1e\x04]+(?:\x04|\Z)")
_FLAG, _TIME = itemgetter(0), itemgetter(slice(1, 11))
_AGENCY, _BODY = itemgetter(slice(11, _PACKET_START)), itemgetter(slice(_PACKET_START, None))
_agency = lru_cache(1024)(bytes.decode)
# Stricter, as it must not match the end of an incident id such as AMR3900000000.
_BURIED_TRAFFIC = rb"[SRU]([0-9]{10})[A-Za-z0-9]{3}MI[0-9]{2}"
_BURIED_HEADER = re.compile(_BURIED_TRAFFIC + rb"|N([0-9]{10})[^\x1c\x1e]")
_OPENING = re.compile(rb"[SRUN][0-9]{10}")
_BEFORE_INCIDENT_ID = re.compile(rb"MI0[1-6][A-Za-z0-9]{2}")
# How far from a torn record's time the record that follows it can be.
_EARLIER, _LATER = 3600, 400 * 86400


class Entry(NamedTuple):
    """One record. `body` is a packet or a note's text, without EOT. A note has no agency."""

    time: int
    source: int
    offset: int
    flag: str
    agency: str
    body: bytes


# An entry's fields as a plain tuple, which is much quicker to make, sort and take apart.
Fields = tuple[int, int, int, str, str, bytes]


class Damage(NamedTuple):
    offset: int
    what: str


class Batch(NamedTuple):
    """A run of a log, with its entries as columns. They need not be in order."""

    times: list[int]
    offsets: list[int]
    flags: list[str]
    agencies: list[str]
    bodies: list[bytes]
    damage: list[Damage]

    def fields(self, source: int) -> Iterator[Fields]:
        return zip(self.times, repeat(source), self.offsets, self.flags, self.agencies, self.bodies)

    def extend(self, items: Iterable[Entry | Damage]) -> "Batch":
        for item in items:
            if isinstance(item, Damage):
                self.damage.append(item)
            else:
                self.times.append(item.time)
                self.offsets.append(item.offset)
                self.flags.append(item.flag)
                self.agencies.append(item.agency)
                self.bodies.append(item.body)
        return self


def batch_of(items: Iterable[Entry | Damage]) -> Batch:
    return Batch([], [], [], [], [], []).extend(items)


def read_chunks(chunks: Iterable[bytes]) -> Iterator[Batch]:
    """Read a log as it comes, in bounded memory."""
    start, rest = 0, b""
    for chunk in chunks:
        ended, eot, rest = (rest + chunk).rpartition(EOT)
        if eot:
            yield _read_frames(ended + eot, start)
            start += len(ended) + 1
        if len(rest) > _MAX_UNENDED:
            yield batch_of(_leftovers(rest[:-MAX_RECORD], start))
            start, rest = start + len(rest) - MAX_RECORD, rest[-MAX_RECORD:]
    yield batch_of(_leftovers(rest, start))


def looks_like_log(head: bytes) -> bool:
    return bool(_OPENING.match(head.lstrip(_FILLER)) or re.search(_BURIED_TRAFFIC, head))


def _read_frames(data: bytes, start: int) -> Batch:
    """Plain traffic, which is nearly all of a log, is read with no Python code for each record."""
    frames = data.split(EOT)[:-1]
    records = list(map(bytes.lstrip, frames, repeat(_FILLER)))
    ends = accumulate(map(len, frames))
    offsets = list(map(add, map(sub, ends, map(len, records)), count(start)))
    doubtful = _doubtful(data, records)
    others = [(records[place], offsets[place]) for place in doubtful]
    for place in reversed(doubtful):
        del records[place], offsets[place]
    times = list(map(int, map(_TIME, records)))
    batch = Batch(
        _unix_times(times),
        offsets,
        list(bytes(map(_FLAG, records)).decode()),
        list(map(_agency, map(_AGENCY, records))),
        list(map(_BODY, records)),
        [],
    )
    for record, offset in others:
        if record:
            batch.extend(_salvaged(record, offset))
    return batch


def _doubtful(data: bytes, records: list[bytes]) -> list[int]:
    """The places of the records that are not plain traffic, or may hide another, in order."""
    places = set()
    for pattern in (_NOT_PLAIN, _LAST_NOTE):
        place = position = 0
        for found in pattern.finditer(EOT + data[:-1]):
            place, position = place + data.count(EOT, position, found.start()), found.start()
            places.add(place)
    if max(map(len, records)) > MAX_RECORD:
        places.update(place for place, record in enumerate(records) if len(record) > MAX_RECORD)
    # A packet's own MI is the only one in most.
    if data.count(b"MI") > len(records) + sum(records[place].count(b"MI") - 1 for place in places):
        places.update(compress(count(), map(_SECOND_PACKET.search, records, repeat(15))))
    return sorted(places)


def _unix_times(times: list[int]) -> list[int]:
    shifts = {from_mtn_time(time) - time for time in (min(times, default=0), max(times, default=0))}
    return list(
        map(add, times, repeat(min(shifts))) if len(shifts) == 1 else map(from_mtn_time, times)
    )


def _read(record: bytes, offset: int) -> Entry | Damage:
    header = _HEADER.match(record)
    if header is None:
        return Damage(offset, NOT_A_RECORD)
    if len(record) > MAX_RECORD:
        return Damage(offset, TOO_LONG)
    time = from_mtn_time(int(record[1:11]))
    agency = (header[1] or b"").decode().upper()
    return Entry(time, 0, offset, chr(record[0]), agency, record[header.end() :])


def _salvaged(frame: bytes, offset: int) -> Iterator[Entry | Damage]:
    starts = _starts(frame)
    last = _read(frame[starts[-1] :], offset + starts[-1])
    whole = _read(frame, offset) if starts[-1] else last
    # Free text may quote a record. Then the whole makes a sound packet, and the end does not.
    is_packet = whole is not last and isinstance(whole, Entry) and whole.flag != NOTE
    if is_packet and _is_sound(whole) and not _is_sound(last):
        yield whole
        return
    yield from (_unended(frame[at:end], offset + at) for at, end in pairwise(starts))
    yield last


def _is_sound(item: Entry | Damage) -> bool:
    try:
        return isinstance(item, Entry) and (item.flag == NOTE or not decode(item.body).warnings)
    except PacketError:
        return False


def _leftovers(rest: bytes, start: int) -> Iterator[Damage]:
    if record := rest.lstrip(_FILLER):
        offset = start + len(rest) - len(record)
        for at, end in pairwise([*_starts(record), len(record)]):
            yield _unended(record[at:end], offset + at)


def _unended(piece: bytes, offset: int) -> Damage:
    return Damage(offset, TORN if re.match(rb"[SRUN]([0-9]|$)", piece) else NOT_A_RECORD)


def _starts(frame: bytes) -> list[int]:
    """Where records begin. A writer that crashed in one record goes straight on to the next."""
    starts = [0]
    last_separator = max(frame.rfind(FS.encode()), frame.rfind(RS.encode()))  # notes have none
    time = int(frame[1:11]) if _OPENING.match(frame) else None
    for header in _BURIED_HEADER.finditer(frame, 1):
        next_time = int(header[1] or header[2])
        if time and not -_EARLIER <= from_mtn_time(next_time) - from_mtn_time(time) <= _LATER:
            continue
        at = header.start()
        if header[1] or (at > last_separator and not _ends_agency_code(frame, at)):
            starts.append(at)
            time = next_time
    return starts


def _ends_agency_code(frame: bytes, at: int) -> bool:
    """Whether the N at this place belongs to an incident id, such as CON3900000000."""
    if frame[at + 11 : at + 12].isalpha():
        return False
    code = frame[max(at - 2, 0) : at + 1].decode("latin-1")
    return bool(
        standard_codes().describe("agencies", code)
        or _BEFORE_INCIDENT_ID.fullmatch(frame, max(at - 6, 0), at)
        or (frame.startswith(b"N") and frame[at - 3 : at - 2] == frame[at + 11 : at + 12] == b" ")
        or (at > 13 and code.encode("latin-1") == frame[11:14])
    )
