"""Cuts the bytes of a log into records. Damage is reported, and costs only itself."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from mtnd.dispatch.from_desk import NOTE_START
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
_PLAIN_HEADER = re.compile(rb"[SRU][0-9]{10}[A-Z0-9]{3}")
_NOTE_HEADER = re.compile(rb"N[0-9]{10}")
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


# The same as `Entry._make`, with no Python code to run for each of millions.
entry_of: Callable[[tuple[Any, ...]], Entry] = partial(tuple.__new__, Entry)


class Damage(NamedTuple):
    offset: int
    what: str


def read_log(data: bytes) -> list[Entry | Damage]:
    """Read a whole uncompressed log. No bytes make it raise."""
    return list(read_chunks([data]))


def read_chunks(chunks: Iterable[bytes], source: int = 0) -> Iterator[Entry | Damage]:
    """Read a log as it comes, in bounded memory. Each entry is marked with `source`."""
    start, rest = 0, b""
    for chunk in chunks:
        ended, eot, rest = (rest + chunk).rpartition(EOT)
        if eot:
            yield from _read_frames(ended, source, start)
            start += len(ended) + 1
        if len(rest) > _MAX_UNENDED:
            yield from _leftovers(rest[:-MAX_RECORD], start)
            start, rest = start + len(rest) - MAX_RECORD, rest[-MAX_RECORD:]
    yield from _leftovers(rest, start)


def looks_like_log(head: bytes) -> bool:
    return bool(_OPENING.match(head.lstrip(_FILLER)) or re.search(_BURIED_TRAFFIC, head))


def _read_frames(data: bytes, source: int, start: int) -> list[Entry | Damage]:
    """Plain traffic, which is nearly all of a log, is read here with as few calls as can be."""
    items: list[Entry | Damage] = []
    may_hide_notes = _NOTE_HEADER.search(data)
    for frame in data.split(EOT):
        record = frame.lstrip(_FILLER)
        start += len(frame) + 1
        offset = start - len(record) - 1
        if (
            _PLAIN_HEADER.match(record)
            and record.rfind(b"MI") == _PACKET_START
            and len(record) <= MAX_RECORD
            and not (may_hide_notes and _NOTE_HEADER.search(record))
        ):
            time, agency = from_mtn_time(int(record[1:11])), record[11:14].decode()
            items.append(entry_of((time, source, offset, chr(record[0]), agency, record[14:])))
        elif record:
            items += _salvaged(record, source, offset)
    return items


def _read(record: bytes, source: int, offset: int) -> Entry | Damage:
    header = _HEADER.match(record)
    if header is None:
        return Damage(offset, NOT_A_RECORD)
    if len(record) > MAX_RECORD:
        return Damage(offset, TOO_LONG)
    time = from_mtn_time(int(record[1:11]))
    agency = (header[1] or b"").decode().upper()
    return Entry(time, source, offset, chr(record[0]), agency, record[header.end() :])


def _salvaged(frame: bytes, source: int, offset: int) -> Iterator[Entry | Damage]:
    starts = _starts(frame)
    last = _read(frame[starts[-1] :], source, offset + starts[-1])
    whole = _read(frame, source, offset) if starts[-1] else last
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
        or (frame.startswith(NOTE_START, 11) and frame[at - 3 : at - 2] == b" ")
        or (at > 13 and code.encode("latin-1") == frame[11:14])
    )
