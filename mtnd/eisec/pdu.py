"""The fifteen PDUs of the annex to SIN 278, and their frames. No I/O."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import attrs
from attrs import frozen

from mtnd.framing import Framer, Oversized

STX, ETX = b"\x02", b"\x03"
MAX_LENGTH = 9999
MAX_FRAME = len(b"\x029999") + MAX_LENGTH
NUMBER_WIDTH = 20
LINES = ("AA", "AB", "AC", "AD", "AE", "AF")

# Attributes are found by position, so each byte must stay one character.
_CHARSET = "latin-1"
_HEAD = re.compile(rb"([0-9]{4})(..)", re.DOTALL)
_ANY_FIELD = re.compile("([A-Z]{2})([0-9]{3})")
_KNOWN_FIELD = re.compile("TN[0-9+]|(?:NA|A[A-F])[0-9]{3}")
_FIELD_OR_END = re.compile(r"[A-Z]{2}[0-9]{3}|TN|NA|A[A-F]|\s*\Z")


def _fixed(width: int, secret: bool = False) -> Any:
    return attrs.field(repr=not secret, metadata={"width": width})


@frozen
class Pdu:
    """Values are text, without their padding. Fields stand in wire order."""

    type: ClassVar[str]


@frozen
class Logon(Pdu):
    type = "LR"
    username: str = _fixed(8)
    password: str = _fixed(24, secret=True)


@frozen
class LogonAccepted(Pdu):
    type = "LA"


@frozen
class GraceLogon(Pdu):
    type = "LG"
    logons_left: str = _fixed(1)


@frozen
class LogonRejected(Pdu):
    type = "LJ"
    code: str = _fixed(1)


@frozen
class ChangePassword(Pdu):
    type = "PC"
    old: str = _fixed(24, secret=True)
    new: str = _fixed(24, secret=True)


@frozen
class PasswordAccepted(Pdu):
    type = "PA"


@frozen
class PasswordRejected(Pdu):
    type = "PJ"
    code: str = _fixed(1)


@frozen
class SetTimeout(Pdu):
    type = "TS"
    seconds: str = _fixed(5)


@frozen
class TimeoutAccepted(Pdu):
    type = "TA"


@frozen
class TimeoutRejected(Pdu):
    type = "TJ"


@frozen
class Poll(Pdu):
    type = "PO"


@frozen
class Logoff(Pdu):
    type = "LO"


@frozen
class DataPdu(Pdu):
    """`fields` are by type: TN, NA, and AA to AF. All but TN keep their spaces."""

    request: str = _fixed(2)
    fields: Mapping[str, str] = attrs.field(factory=dict, repr=False)


@frozen
class Query(DataPdu):
    type = "NQ"


@frozen
class Found(DataPdu):
    type = "QP"


@frozen
class NotFound(Pdu):
    type = "QN"
    request: str = _fixed(2)
    code: str = _fixed(2)


PDU_TYPES: dict[str, type[Pdu]] = {
    cls.type: cls
    for cls in (
        *(Logon, LogonAccepted, GraceLogon, LogonRejected, Logoff, Poll),
        *(ChangePassword, PasswordAccepted, PasswordRejected),
        *(SetTimeout, TimeoutAccepted, TimeoutRejected, Query, Found, NotFound),
    )
}


class Damaged(NamedTuple):
    """Stands in for a frame that cannot be read. It never quotes one, which may hold a secret."""

    reason: str
    unknown_type: bool = False


class PduReader:
    """Turns a stream into PDUs, however it is split. It never raises."""

    def __init__(self) -> None:
        # With room for a whole frame after one that lost its ETX.
        self._framer = Framer(ETX, 2 * MAX_FRAME)

    def feed(self, data: bytes) -> list[Pdu | Damaged]:
        read: list[Pdu | Damaged] = []
        for frame in self._framer.feed(data):
            if isinstance(frame, Oversized):
                read.append(Damaged(f"a frame is longer than {MAX_FRAME} bytes"))
                continue
            start = max(frame.rfind(STX), 0)
            if frame[:start].strip():
                read.append(Damaged("bytes before an STX were skipped"))
            read.append(decode(frame[start:]))
        return read


def decode(frame: bytes) -> Pdu | Damaged:
    """Read one frame, with or without its ETX. It never raises."""
    frame = frame.removesuffix(ETX)
    head = _HEAD.match(frame, 1)
    if not frame.startswith(STX) or head is None:
        return Damaged("a frame has no STX, length and type")
    stated, length = int(head[1]), len(frame) - head.end(1)
    if stated != length:
        return Damaged(f"a frame of length {length} gives its length as {stated}")
    cls = PDU_TYPES.get(head[2].decode(_CHARSET))
    if cls is None:
        return Damaged("a frame has an unknown type", unknown_type=True)
    rest = frame[head.end() :].decode(_CHARSET)
    values: list[Any] = []
    for field in attrs.fields(cls):
        if width := field.metadata.get("width"):
            values.append(rest[:width].rstrip(" "))
            rest = rest[width:]
        else:
            values.append(_read_fields(rest))
    return cls(*values)


def encode(pdu: Pdu) -> bytes:
    """Write one frame. Raises ValueError for a value that does not fit."""
    body = pdu.type
    for field in attrs.fields(type(pdu)):
        value = getattr(pdu, field.name)
        if width := field.metadata.get("width"):
            body += _checked(field.name, value, width).ljust(width)
        else:
            body += "".join(_write_field(kind, text) for kind, text in value.items())
    return STX + f"{len(body):04}{body}".encode() + ETX


def _write_field(kind: str, text: str) -> str:
    if kind == "TN":
        return kind + _checked(kind, text, NUMBER_WIDTH).ljust(NUMBER_WIDTH)
    return f"{kind}{len(text):03}" + _checked(kind, text, 56 if kind == "NA" else 35)


def _checked(name: str, text: str, width: int) -> str:
    if len(text) > width or not (text.isascii() and text.isprintable()):
        raise ValueError(f"{name} must be at most {width} printable ASCII characters")
    return text


def _read_fields(text: str) -> dict[str, str]:
    """A field whose length is wrong is left out, and reading goes on at the next."""
    fields: dict[str, str] = {}
    place = 0
    while place < len(text):
        head = _ANY_FIELD.match(text, place)
        if text.startswith("TN", place):
            start, place = place + 2, place + 2 + NUMBER_WIDTH
            fields.setdefault("TN", text[start:place].strip())
        elif head and _ends_a_field(text, end := head.end() + int(head[2])):
            fields.setdefault(head[1], text[head.end() : end])
            place = end
        else:
            following = _KNOWN_FIELD.search(text, place + 1)
            place = following.start() if following else len(text)
    return fields


def _ends_a_field(text: str, place: int) -> bool:
    return place <= len(text) and _FIELD_OR_END.match(text, place) is not None
