"""What a node does with a packet from an MTN circuit."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.events import IN, LOG_OF_ROLE, SERVER, Event
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json
from mtnd.framing import Oversized
from mtnd.mtn import (
    Acknowledgment,
    AreYouThere,
    IAmHere,
    MalformedPacket,
    Message,
    Notification,
    OperationalMessage,
    PacketError,
    ProtocolError,
    Request,
    ServiceStatus,
    UnitStatus,
    decode,
    encode,
)
from mtnd.mtn.decoding import TOO_LONG
from mtnd.mtn.encoding import acknowledgment, complaint
from mtnd.mtn.messages import (
    CLIENT_SENDS,
    REQUEST_TYPES,
    SERVER_SENDS,
    IncidentDetails,
    IncidentMessage,
)
from mtnd.mtn.packets import EOT
from mtnd.mtn.records import RECEIVED, SENT, UNDELIVERABLE
from mtnd.node.alerting import Alerting
from mtnd.node.cad import CadPresence
from mtnd.node.incident_store import OPENING, UNANSWERED, IncidentStore
from mtnd.node.sending import Sender
from mtnd.node.unit_of_work import UnitOfWork

_I_AM_HERE = encode(IAmHere()).packet
_DIFFERS = "It differs from the first, so it may be another emergency: telephone them"


def unknown_request_mark(peer: str) -> str:
    """Names the ids of the latest Type 05s for unknown incidents, which a CAD may still answer."""
    return f"unknown_requests.{peer}"


class Inbound:
    MAX_UNKNOWN_REQUESTS = 100

    def __init__(
        self,
        work: UnitOfWork,
        alerting: Alerting,
        incidents: IncidentStore,
        cad: CadPresence,
        sender: Sender,
    ) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._cad = cad
        self._sender = sender
        self._handlers: dict[str, Callable[[Event, str, Any], None]] = {
            **dict.fromkeys(("01", "02", "03", "04", "05", "06"), self._about_incident),
            OperationalMessage.type: self._operational,
            ServiceStatus.type: self._service_status,
            AreYouThere.type: self._are_you_there,
            ProtocolError.type: self._complained_of,
        }

    def receive(self, peer: str, role: str, time: float, frame: bytes | Oversized) -> None:
        """A ledger step."""
        if isinstance(frame, Oversized):
            text = f"Dropped a packet from {peer}: {TOO_LONG}"
            self._work.note(text, LOG_OF_ROLE[role], time=time, peer=peer, role=role)
            self._complain(peer, role, TOO_LONG, frame.head)
            return
        try:
            message, warnings = decode(frame, self._work.context.config.codes)
            _check_direction(message, role)
        except PacketError as error:
            self._record(peer, role, time, frame, None, {"error": str(error)})
            if isinstance(error, MalformedPacket):
                self._complain(peer, role, str(error), frame)
            return
        detail: Json = {"warnings": warnings} if warnings else {}
        if isinstance(message, Notification) and not self._work.context.config.cad.external:
            detail["_held"] = True
        event = self._record(peer, role, time, frame, message, detail)
        if handler := self._handlers.get(message.type):
            handler(event, peer, message)

    def salvage(self, peer: str, role: str, time: float, frame: bytes | Oversized) -> None:
        """The step to take if `receive` is faulty: the packet is kept, and nothing is answered."""
        packet = frame.head if isinstance(frame, Oversized) else frame
        detail = {"error": "a fault in mtnd kept this packet from being read"}
        self._record(peer, role, time, packet, None, detail, readable=False)

    def _record(
        self,
        peer: str,
        role: str,
        time: float,
        frame: bytes,
        message: Message | None,
        detail: Json,
        readable: bool = True,
    ) -> Event:
        heard = readable and self._cad.up and not self._work.failure
        event = self._work.record(
            "message",
            time,
            logs=LOG_OF_ROLE[role],
            role=role,
            flag=RECEIVED if heard else UNDELIVERABLE,
            direction=IN,
            peer=peer,
            packet=frame + EOT,
            detail=detail,
            decoded=message,
        )
        if not heard:
            self._cad.missed(event)
        return event

    def _about_incident(self, event: Event, peer: str, message: IncidentMessage) -> None:
        known = self._incidents.find(message.incident_id)
        incident, outcome = self._incidents.apply(event, known)
        if isinstance(message, UnitStatus):
            self._incidents.track_unit(peer, event.time, message)
        if incident is None or outcome is Outcome.UNKNOWN:
            self._unknown(peer, message)
        elif outcome is Outcome.DUPLICATE:
            assert isinstance(message, IncidentDetails)
            event.detail = {**(event.detail or {}), "duplicate": True}
            self._duplicate(peer, incident, message)
        elif message.type in REQUEST_TYPES:
            if known and isinstance(message, Request | Notification):
                self._retried(known, message)
            self._asked(event, incident, message)

    def _duplicate(self, peer: str, incident: Incident, message: IncidentDetails) -> None:
        advice = "They may not have had our acknowledgment"
        if peer != incident.requestor or message.address != incident.request.address:
            advice = _DIFFERS
        self._alerting.raise_alert(
            Cause("duplicate-request", peer, incident.id),
            f"{peer} sent a second Type {message.type} for {incident.id}, which was ignored. "
            + advice,
        )

    def _retried(self, first: Incident, message: IncidentDetails) -> None:
        advice = "Check that it did not also come by telephone"
        self._alerting.raise_alert(
            Cause("duplicate-request", first.requestor, first.id),
            f"{first.requestor} sent a second Type {message.type} for {first.id}, which takes the "
            "place of one that was missed. "
            + (advice if message.address == first.request.address else _DIFFERS),
        )

    def _unknown(self, peer: str, message: IncidentMessage) -> None:
        text = f"{peer} sent a Type {message.type} for {message.incident_id}, an unknown incident"
        if message.type in REQUEST_TYPES:
            text += ". It asks for a unit but has no address: telephone them"
            mark = unknown_request_mark(peer)
            earlier = self._work.marks.current.get(mark, [])[1 - self.MAX_UNKNOWN_REQUESTS :]
            self._work.marks.put(mark, [*earlier, message.incident_id])
        topic = OPENING if message.type in REQUEST_TYPES else ""
        self._alerting.raise_alert(
            Cause("unknown-incident", peer, message.incident_id, topic), text
        )

    def _asked(self, event: Event, incident: Incident, message: IncidentMessage) -> None:
        peer = incident.requestor
        if isinstance(message, Notification):
            text = f"{peer} handed {incident.id} over to us: it is now our own emergency"
            self._alerting.raise_alert(Cause("hand-off", peer, incident.id), text)
        if event.flag == UNDELIVERABLE:
            why = "nothing could be stored" if self._work.failure else "the CAD was down"
            topic = UNANSWERED if message.type == "05" else OPENING
            self._alerting.raise_alert(
                Cause("undeliverable", peer, incident.id, topic),
                f"{peer}'s request {incident.id} came while {why}, and was not acknowledged. "
                "Check whether they telephoned",
            )
        elif not self._work.context.config.cad.external:
            self._acknowledge(peer, incident)

    def _acknowledge(self, peer: str, incident: Incident) -> None:
        answer = Acknowledgment(incident_id=incident.id)
        sent = self._sender.transmit(peer, SERVER, acknowledgment(incident.id), answer)
        self._incidents.apply(sent, incident)
        if sent.flag != SENT:
            self._alerting.raise_alert(
                Cause("undeliverable", peer, incident.id, UNANSWERED),
                f"The circuit went down before {peer}'s request {incident.id} was acknowledged: "
                "telephone them",
            )
        if not self._cad.watched:
            text = f"{peer}'s request {incident.id} has come, but no board is open to show it"
            self._alerting.raise_alert(Cause("unattended", peer, incident.id), text)

    def _operational(self, event: Event, peer: str, message: OperationalMessage) -> None:
        text = message.text or "(no text)"
        self._alerting.raise_alert(
            Cause("operational-message", peer, topic=text), f"{peer}: {text}"
        )

    def _service_status(self, event: Event, peer: str, message: ServiceStatus) -> None:
        self._incidents.track_unit(peer, event.time, message)

    def _are_you_there(self, event: Event, peer: str, message: AreYouThere) -> None:
        if event.flag == RECEIVED and event.role:
            self._sender.transmit(peer, event.role, _I_AM_HERE, IAmHere())

    def _complained_of(self, event: Event, peer: str, message: ProtocolError) -> None:
        self._alerting.raise_alert(
            Cause("protocol-error", peer, _incident_named_in(message.original or ""), "ours"),
            f"{peer} could not use a message of ours: {message.text or 'no reason given'}",
        )

    def _complain(self, peer: str, role: str, why: str, frame: bytes) -> None:
        if frame[2:4] != ProtocolError.type.encode():
            self._sender.transmit(peer, role, complaint(why, frame[1:]))
        text = f"{peer} sent a packet that could not be used: {why}"
        self._alerting.raise_alert(Cause("protocol-error", peer, topic="theirs"), text)


def _check_direction(message: Message, role: str) -> None:
    expected = CLIENT_SENDS if role == SERVER else SERVER_SENDS
    if message.type not in expected and not isinstance(message, AreYouThere):
        raise MalformedPacket(f"a {role} never receives a Type {message.type}")


def _incident_named_in(original: str) -> str | None:
    """Some programs echo the packet type with the message, and some the class without it."""
    for prefix in ("M", "", "MI"):
        with suppress(PacketError):
            message = decode((prefix + original).encode("utf-8", "replace")).message
            return getattr(message, "incident_id", None)
    return None
