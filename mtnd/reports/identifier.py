"""Decodes a log's packets, without reading the same bytes again and again."""

import re
from functools import lru_cache

from mtnd.mtn import Acknowledgment, Address, Message, decode
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.packets import RS

# The incident that a message is about, if any, and the message.
Identified = tuple[str | None, Message]

_RS = RS.encode()
_PLAIN_IDS = re.compile(rb"MI(0[245])([A-Za-z0-9]+)(?:\x1c[ -~]*)?")
# A request's or update's type, id, record 1, community and record 7. If record 6 might begin with a
# determinant then the records may have shifted, and this does not match.
_GIST = re.compile(
    rb"""MI(0[136]) ([A-Za-z0-9]+) (?:\x1c[^\x1e]*)?
    \x1e ([^\x1e]*)
    \x1e (?: (?:[^\x1c\x1e]*\x1c){5} ([!-~]*) | [^\x1c\x1e]* (?:\x1c[^\x1c\x1e]*){0,4} )
    (?: (?:\x1e[^\x1e]*){3} \x1e (?:[A-Za-z\x1c][^\x1e]*)? (?:\x1e([!-~]*))?
      | (?:\x1e[^\x1e]*){0,3} )""",
    re.VERBOSE,
)
# Only so many short packets are remembered, which bounds the memory that they take.
_SHORT, _MOST_IDS, _MOST_STATUSES = 200, 2**10, 2**15
_ANY_ACKNOWLEDGMENT = Acknowledgment()


class Identifier:
    """Incidents share the messages that it gives, so ignore the ids in them.

    Most of a log is Type 04s. The first record of one is the same all through its incident, and
    the rest recurs from one incident to the next.

    Unless `whole_requests`, a request or update may have only the fields that a row shows.
    """

    def __init__(self, whole_requests: bool = False) -> None:
        self._whole_requests = whole_requests
        self.ids: dict[bytes, str] = {}  # by a Type 04's first record
        self.statuses: dict[bytes, Message] = {}  # by the rest

    def identify(self, packet: bytes) -> Identified:
        """Raises PacketError."""
        if len(packet) == len("MI90"):
            return _read_short(packet)
        if not packet.isascii():
            return _read(packet)
        first, _, rest = packet.partition(_RS)
        if len(packet) <= _SHORT and (ids := _PLAIN_IDS.fullmatch(first)):
            if len(self.ids) > _MOST_IDS:
                self.ids.clear()
            own = self.ids[b"MI04" + first[4:]] = ids[2].decode()
            return own, _ANY_ACKNOWLEDGMENT if ids[1] == b"02" else self._by_rest(ids[1], rest)
        if rest and not self._whole_requests and (gist := _GIST.fullmatch(packet)):
            kind, incident_id, asked, community, determinant = gist.groups(b"")
            if len(asked) + len(community) + len(determinant) < _SHORT:
                return incident_id.decode(), _request(kind, asked, community, determinant)
        return _read(packet) if len(packet) > _SHORT else _read_short(packet)

    def _by_rest(self, kind: bytes, rest: bytes) -> Message:
        packet = b"MI%b-%b%b" % (kind, _RS, rest)
        if kind != b"04":
            return _read_short(packet)[1]
        if rest not in self.statuses:
            if len(self.statuses) > _MOST_STATUSES:
                self.statuses.clear()
            self.statuses[rest] = decode(packet).message
        return self.statuses[rest]


@lru_cache(2**12)
def _request(kind: bytes, asked: bytes, community: bytes, determinant: bytes) -> Message:
    known = _read_short(b"MI%b-%b%b" % (kind, _RS, asked))[1]
    assert isinstance(known, IncidentDetails)
    return known.__class__(
        equipment=known.equipment,
        equipment_count=known.equipment_count,
        incident_code=known.incident_code,
        response_code=known.response_code,
        address=_address(community),
        determinant=determinant.decode() or None,
    )


@lru_cache(2**10)
def _address(community: bytes) -> Address | None:
    return Address(community=community.decode()) if community else None


def _read(packet: bytes) -> Identified:
    message = decode(packet).message
    return getattr(message, "incident_id", None), message


_read_short = lru_cache(2**11)(_read)
