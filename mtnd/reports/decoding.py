"""`mtnd.mtn.decode`, spared the work of reading the same bytes again and again."""

from functools import lru_cache

from mtnd.mtn import Message, PacketError, UnitStatus, decode
from mtnd.mtn.packets import RS

_RS = RS.encode()
_UNIT_STATUS = b"MI04"
# Only short packets are remembered, which bounds the memory that they take.
_SHORT = 200


def message_in(packet: bytes) -> Message:
    """What `decode(packet).message` gives. Raises PacketError."""
    if len(packet) == 4:
        return _bare(packet)
    if packet.startswith(_UNIT_STATUS) and len(packet) <= _SHORT and packet.isascii():
        # Most of a log is Type 04s. The first record recurs through an incident, and the rest
        # from one incident to the next.
        first, _, rest = packet.partition(_RS)
        ids, unit = _unit_status(first + _RS + b"1" + _RS + b"DI"), _unit_part(rest)
        if ids and unit:
            return UnitStatus(
                incident_id=ids.incident_id,
                provider_incident_id=ids.provider_incident_id,
                unit_id=unit.unit_id,
                equipment=unit.equipment,
                status=unit.status,
                response_code=unit.response_code,
                passenger_count=unit.passenger_count,
                destination=unit.destination,
                text=unit.text,
            )
    return decode(packet).message


@lru_cache(16)
def _bare(packet: bytes) -> Message:
    return decode(packet).message


@lru_cache(2**14)
def _unit_part(rest: bytes) -> UnitStatus | None:
    return _unit_status.__wrapped__(_UNIT_STATUS + b"1" + _RS + rest)


@lru_cache(2**11)
def _unit_status(packet: bytes) -> UnitStatus | None:
    try:
        message = decode(packet).message
    except PacketError:
        return None
    assert isinstance(message, UnitStatus)
    return message
