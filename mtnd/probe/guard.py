"""Keeps a script from sending anything that a dispatcher could take for a real emergency."""

import re

from mtnd.mtn.messages import REQUEST_TYPES
from mtnd.mtn.packets import CARRIAGE_CONTROL, FS, RS
from mtnd.probe.notation import EOT, ID_NAMES, MAX_FILL, STAND_INS

_OWN_IDS = frozenset(STAND_INS[name] for name in ID_NAMES)
_FOLLOW_UPS = ("02", "03", "04")
_NO_TEST_FORM = {"10": "is a critical notice", "20": "puts a unit in or out of service"}


class Guard:
    """Is fed all that one script sends, expanded with `STAND_INS`. Raises ValueError."""

    MAX_PACKETS = 50

    def __init__(self) -> None:
        self.types: list[str] = []
        self.unfinished = ""
        self._requested: set[str] = set()

    def feed(self, text: str) -> None:
        *packets, rest = (self.unfinished + text).split(EOT)
        self.unfinished = rest.lstrip(CARRIAGE_CONTROL)
        for packet in packets:
            self._admit(packet.lstrip(CARRIAGE_CONTROL))

    def _admit(self, packet: str) -> None:
        # Any other start might be repaired into a request by a lenient server.
        if not re.match("[A-Z]{2}[0-9]{2}", packet):
            raise ValueError("a packet must start with two capitals and two digits, as in MI01")
        if len(packet) > MAX_FILL + 1:
            raise ValueError(f"a message can have at most {MAX_FILL} characters")
        if re.search("MI0[1-6]", packet[1:], re.IGNORECASE):
            raise ValueError("another packet starts inside this one: is an <EOT> missing?")
        kind = packet[2:4]
        self.types.append(kind)
        if len(self.types) > self.MAX_PACKETS:
            raise ValueError(f"a script can send at most {self.MAX_PACKETS} packets")
        if kind in _NO_TEST_FORM:
            raise ValueError(f"a Type {kind} {_NO_TEST_FORM[kind]} and cannot be marked as a test")
        if kind in REQUEST_TYPES + _FOLLOW_UPS:
            self._admit_incident(kind, [record.split(FS) for record in packet[4:].split(RS)])

    def _admit_incident(self, kind: str, records: list[list[str]]) -> None:
        incident_id = records[0][0]
        # Not even carriage control may touch the code: a faulty server would miss the TST.
        code = records[1][2] if len(records) > 1 and len(records[1]) > 2 else ""
        if incident_id not in _OWN_IDS:
            raise ValueError("the incident id must be {id}, or one of {id2} to {id9}")
        if code != "TST" and (kind in REQUEST_TYPES or (kind == "03" and code)):
            raise ValueError(
                "the probe sends only test incidents: the incident code "
                "(the second record's third field) must be exactly TST"
            )
        if kind in REQUEST_TYPES:
            self._requested.add(incident_id)
        elif incident_id not in self._requested:
            raise ValueError(f"a Type {kind} must follow a test request with the same id")
