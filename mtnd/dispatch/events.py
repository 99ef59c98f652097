"""What the journal holds: one numbered event for everything that happens.

An event's stored form, JSON and schema all derive from its class. Every float is a time.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

from attrs import NOTHING, field, fields, frozen

from mtnd.dispatch.alerts import Alert
from mtnd.dispatch.facts import ClosedAs
from mtnd.dispatch.from_desk import action_note, message_note
from mtnd.formatting import Json, rfc3339
from mtnd.mtn import Message, to_json
from mtnd.mtn.messages import MESSAGE_TYPES
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import Record, note

_Event = TypeVar("_Event", bound="Event")

SERVER, CLIENT, EAVESDROP, MONITOR = "server", "client", "eavesdrop", "monitor"
# The role of a message that was entered here and crossed no circuit.
DESK = "desk"
IN, OUT = "in", "out"

# The second letter of a day log's name.
SERVER_LOG, CLIENT_LOG = "s", "c"
LOG_OF_ROLE = {SERVER: SERVER_LOG, EAVESDROP: SERVER_LOG, CLIENT: CLIENT_LOG, MONITOR: CLIENT_LOG}


class Span(NamedTuple):
    start: float
    end: float

    def to_json(self) -> Json:
        return {"from": rfc3339(self.start), "to": rfc3339(self.end)}


class CarriedOver(NamedTuple):
    """How the first release, whose rules were looser, had left an incident."""

    closed: float | None
    closed_as: ClosedAs | None


class UnitStatusName(NamedTuple):
    agency: str
    unit_id: str
    status: str


def _private(default: Any) -> Any:
    """A field that is stored and not shown."""
    return field(default=default, metadata={"private": True})


def _one_of(*values: str, default: Any = NOTHING) -> Any:
    return field(default=default, metadata={"choices": values})


@frozen(kw_only=True, slots=False)
class Event:
    kind: ClassVar[str]

    seq: int
    time: float
    # The letter of each day log that records it.
    logs: str = _private("")
    # The `seq` that opened the incident which it belongs to.
    incident_ref: int | None = _private(None)
    # On an incident's last event from before an upgrade.
    carried_over: CarriedOver | None = _private(None)
    # `digest` tells a repeat from another use of the key.
    idempotency_key: str | None = _private(None)
    digest: str | None = _private(None)
    # If it came or went as an EIDO: the ids and values that it accounts for.
    eido: dict[str, str] | None = _private(None)

    @property
    def echoed(self) -> bool:
        """Whether eavesdroppers get it. What is entered here is no traffic of the network's."""
        return SERVER_LOG in self.logs

    def record(self) -> Record:
        """An event that has `logs`, as they have it."""
        raise NotImplementedError

    def amended(self: _Event, **changes: Any) -> _Event:
        """As `attrs.evolve`, in a tenth of the time, for which events have no slots."""
        twin = object.__new__(self.__class__)
        twin.__dict__.update(self.__dict__, **changes)
        return twin

    def redacted(self) -> "Event":
        """What a read-only token may see of it."""
        return self

    def to_json(self) -> Json:
        form: Json = {"seq": self.seq, "time": rfc3339(self.time), "kind": self.kind}
        for name, left_out in SHOWN_FIELDS[self.__class__].items():
            value = getattr(self, name)
            if value is not left_out and name not in form:
                convert = _TO_JSON.get(value.__class__)
                form[name] = convert(value) if convert else value
        return form


@frozen(kw_only=True, slots=False)
class MessageEvent(Event):
    """A packet that was received, sent, overheard or could not be delivered."""

    kind = "message"

    role: str = _one_of(SERVER, CLIENT, MONITOR, DESK)
    flag: str = _one_of("S", "R", "U")
    direction: str | None = _one_of(IN, OUT, default=None)
    peer: str
    # Not stored, since the packet is the truth. None if that was unusable or unknown.
    message: Message | None = None
    warnings: tuple[str, ...] = ()
    packet: bytes
    error: str | None = None
    server: str | None = None  # the one that was overheard
    duplicate: bool = False
    repeat: bool = False
    held: bool = False  # it will be repeated when its circuit is back
    requestor: str | None = None  # of a call at the desk that is not our own
    by: str | None = None
    adopted: bool = _private(False)

    @property
    def echoed(self) -> bool:
        return SERVER_LOG in self.logs and self.role != DESK

    def record(self) -> Record:
        if self.role == DESK:
            return message_note(self.peer, self.requestor or self.peer, self.packet)
        return Record(self.flag, self.peer, self.packet)


@frozen(kw_only=True, slots=False)
class CircuitEvent(Event):
    """A note about a circuit or the node, or of a caller lookup."""

    kind = "circuit"

    role: str | None = _one_of(SERVER, CLIENT, EAVESDROP, MONITOR, default=None)
    peer: str | None = None
    text: str
    up: bool | None = None
    gap: Span | None = None
    by: str | None = None
    number: str | None = None
    location_id: str | None = None

    def record(self) -> Record:
        return note(self.text)

    def redacted(self) -> Event:
        return self.amended(text="EISEC lookup", number=None) if self.number else self


@frozen(kw_only=True, slots=False)
class AlertEvent(Event):
    """An alert was raised, repeated or reworded, or cleared."""

    kind = "alert"

    state: Literal["raised", "repeated", "cleared"]
    alert: Alert
    by: str | None = None


@frozen(kw_only=True, slots=False)
class IncidentEvent(Event):
    """Something about an incident that no packet says."""

    kind = "incident"

    incident_id: str
    action: Literal[
        "closed",
        "withdrawn",
        "noted",
        "overdue",
        "gap",
        "taken-over",
        "telephoned",
        "cancelled",
        "freed",
        "corrected",
        "undone",
        "seen",
    ]
    text: str
    closed_as: ClosedAs | None = None
    gap: Span | None = None
    by: str | None = None
    # Which timer is overdue, and for which of the incident's needs.
    timer: str = _private("")
    need: int | None = _private(None)
    reason: str | None = _private(None)
    # Which status was corrected or undone, and its right time.
    unit_status: UnitStatusName | None = _private(None)
    to: float | None = _private(None)
    through: float | None = _private(None)  # the latest change that was seen

    @property
    def echoed(self) -> bool:
        return False

    def record(self) -> Record:
        return action_note(self.action, self.incident_id, self.unit_status or (), self.to)


@frozen(kw_only=True, slots=False)
class LocationEvent(Event):
    """A caller's location has a new answer."""

    kind = "location"

    id: str
    status: str
    final: bool


EVENT_KINDS: dict[str, type[Event]] = {
    cls.kind: cls for cls in (MessageEvent, CircuitEvent, AlertEvent, IncidentEvent, LocationEvent)
}
_TO_JSON: dict[type[Any], Callable[[Any], Any]] = {
    float: rfc3339,
    bytes: packet_text,
    tuple: list,
    Span: Span.to_json,
    Alert: Alert.to_json,
    **dict.fromkeys(MESSAGE_TYPES.values(), to_json),
}
# The fields of each JSON form, with the value at which each is left out, or NOTHING.
SHOWN_FIELDS: dict[type[Event], dict[str, object]] = {
    cls: {
        each.name: NOTHING if each.default == () else each.default
        for each in fields(cls)
        if "private" not in each.metadata
    }
    for cls in EVENT_KINDS.values()
}
