"""`mtnd.mtn.decode`, spared the work of reading the same bytes again and again."""

from functools import lru_cache

from mtnd.mtn import Message, PacketError, decode
from mtnd.mtn.packets import RS

# The incident that a message is about, if any, and the message.
Identified = tuple[str | None, Message]

_RS = RS.encode()
_REQUEST, _ACKNOWLEDGMENT, _UNIT_STATUS = b"MI01", b"MI02", b"MI04"
# Only short packets are remembered, which bounds the memory that they take.
_SHORT = 200


def identify(packet: bytes) -> Identified:
    """Raises PacketError. A Type 04 may be shared between incidents: ignore the ids in it."""
    start = packet[:4]
    if start == _REQUEST or len(packet) > _SHORT or not packet.isascii():
        return _read(packet)
    if start != _UNIT_STATUS:
        return _read_short(packet)
    # Most of a log is Type 04s. The first record holds the ids, just as in the incident's Type
    # 02, and the rest recurs from one incident to the next.
    first, _, rest = packet.partition(_RS)
    try:
        return _incident_id(first), _unit_status(rest)
    except PacketError:
        return _read(packet)


def _read(packet: bytes) -> Identified:
    message = decode(packet).message
    return getattr(message, "incident_id", None), message


_read_short = lru_cache(2**11)(_read)


@lru_cache(2**11)
def _incident_id(first_record: bytes) -> str | None:
    return _read_short(_ACKNOWLEDGMENT + first_record.removeprefix(_UNIT_STATUS))[0]


@lru_cache(2**15)
def _unit_status(rest: bytes) -> Message:
    return decode(_UNIT_STATUS + b"-" + _RS + rest).message
