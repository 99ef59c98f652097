"""Log records (section 8), and their eavesdrop form, which has no time (section 9)."""

import re
from typing import NamedTuple

from mtnd.mtn.ascii import ascii_likeness
from mtnd.mtn.errors import MalformedPacket
from mtnd.mtn.packets import EOT, HEADER, MAX_FRAME
from mtnd.mtn.times import to_mtn_time

SENT, RECEIVED, UNDELIVERABLE, NOTE = "S", "R", "U", "N"

MAX_ECHO = len("RAMR") + MAX_FRAME
_ECHO = re.compile(rb"([SRU])([A-Za-z0-9]{3})(.+)", re.DOTALL)


class Record(NamedTuple):
    """`body` is a packet or a note's text, with its EOT. A note has no agency."""

    flag: str
    agency: str
    body: bytes

    def logged(self, unix_time: float) -> bytes:
        return f"{self.flag}{to_mtn_time(unix_time):010}{self.agency}".encode() + self.body

    def echoed(self) -> bytes:
        return (self.flag + self.agency).encode() + self.body


def note(text: str) -> Record:
    return Record(NOTE, "", ascii_likeness(text)[:MAX_FRAME].encode() + EOT)


def read_echo(frame: bytes, server: str) -> Record:
    """Read what `server` sent on an eavesdrop circuit. A bare packet is one that it sent."""
    if frame.startswith(NOTE.encode()):
        return Record(NOTE, "", frame[1:] + EOT)
    if frame.startswith(HEADER.encode()):
        return Record(SENT, server, frame + EOT)
    match = _ECHO.fullmatch(frame)
    if match is None:
        raise MalformedPacket("not an eavesdrop record")
    return Record(match[1].decode(), match[2].decode().upper(), match[3] + EOT)
