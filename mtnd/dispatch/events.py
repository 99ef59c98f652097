"""What the journal holds: one numbered event for everything that happens."""

from attrs import define

from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn import Message, PacketError, decode, to_json
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import Record, note

SERVER, CLIENT, EAVESDROP, MONITOR = "server", "client", "eavesdrop", "monitor"
IN, OUT = "in", "out"

# The second letter of a day log's name.
SERVER_LOG, CLIENT_LOG = "s", "c"
LOG_OF_ROLE = {SERVER: SERVER_LOG, EAVESDROP: SERVER_LOG, CLIENT: CLIENT_LOG, MONITOR: CLIENT_LOG}


@define
class Event:
    """`kind` is message, circuit, alert, incident or location.

    `logs` has the letter of each day log that records the event. `incident_ref` is the `seq`
    that opened the incident it belongs to. `detail` joins the event's JSON form as it is, but
    for keys that start with an underscore.
    """

    seq: int
    time: float
    kind: str
    logs: str = ""
    role: str | None = None
    flag: str | None = None
    direction: str | None = None
    peer: str | None = None
    packet: bytes | None = None
    incident_ref: int | None = None
    idempotency_key: str | None = None
    detail: Json | None = None
    # Not stored: the packet is the truth, and this saves reading it twice.
    decoded: Message | None = None

    @property
    def message(self) -> Message | None:
        """None for a packet that was unusable or unknown, and for other kinds of event."""
        if self.decoded is None and self.packet and not (self.detail and "error" in self.detail):
            try:
                self.decoded = decode(self.packet).message
            except PacketError:
                return None
        return self.decoded

    @property
    def overheard(self) -> bool:
        """Another server's traffic, read from its eavesdrop port."""
        return self.role == MONITOR and self.kind == "message"

    def record(self) -> Record:
        """The event as a day log has it."""
        if self.packet is None:
            return note((self.detail or {})["text"])
        assert self.flag and self.peer
        return Record(self.flag, self.peer, self.packet)

    def to_json(self) -> Json:
        form = without_nulls(
            seq=self.seq,
            time=rfc3339(self.time),
            kind=self.kind,
            role=self.role,
            flag=self.flag,
            direction=self.direction,
            peer=self.peer,
        )
        if self.packet is not None:
            if message := self.message:
                form["message"] = to_json(message)
            form["warnings"] = []
            form["packet"] = packet_text(self.packet)
        form.update(item for item in (self.detail or {}).items() if not item[0].startswith("_"))
        return form
