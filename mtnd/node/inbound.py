"""What a node does with a packet from an MTN circuit, from reading it to answering it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.details import alike, has_place, places_conflict
from mtnd.dispatch.events import IN, LOG_OF_ROLE, OUT, SERVER, SERVER_LOG, MessageEvent
from mtnd.dispatch.facts import NO_ACKNOWLEDGMENT
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.incidents import Incident
from mtnd.framing import Oversized
from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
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
    Update,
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
from mtnd.node import incident_alerts
from mtnd.node.alerting import Alerting
from mtnd.node.cad import CadPresence
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.incident_store import IncidentStore
from mtnd.node.supervision import Supervision
from mtnd.node.unit_of_work import UnitOfWork

_I_AM_HERE = encode(IAmHere()).packet


class _Chance(NamedTuple):
    """Whether a request can be truly acknowledged, and until when."""

    heard: bool
    late: bool
    since: float
    deadline: float


class Inbound:
    MAX_UNKNOWN_REQUESTS = 100

    def __init__(
        self,
        work: UnitOfWork,
        alerting: Alerting,
        incidents: IncidentStore,
        cad: CadPresence,
        circuits: CircuitRegistry,
        supervision: Supervision,
    ) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._cad = cad
        self._circuits = circuits
        self._supervision = supervision
        self._handlers: dict[str, Callable[[MessageEvent, Any], None]] = {
            OperationalMessage.type: self._operational,
            ServiceStatus.type: lambda event, _: incidents.track_unit(event.peer, event),
            AreYouThere.type: self._are_you_there,
            ProtocolError.type: self._complained_of,
        }

    def receive(
        self,
        peer: str,
        role: str,
        time: float,
        frame: bytes | Oversized,
        since: float,
        **fields: Any,
    ) -> None:
        """A step. Whatever it sends leaves after the commit.

        `since` is the earliest that the packet can have come, by the steady clock.
        """
        config = self._work.context.config
        if isinstance(frame, Oversized):
            text = f"Dropped a packet from {peer}: {TOO_LONG}"
            self._work.note(text, LOG_OF_ROLE[role], time=time, peer=peer, role=role)
            self._complain(peer, role, TOO_LONG, frame.head)
            return
        arrival, heard = (peer, role, time, frame), self._cad.can_take()
        try:
            message, warnings = decode(frame, config.codes)
            _check_direction(message, role)
        except PacketError as error:
            self._record(*arrival, heard, error=str(error))
            if isinstance(error, MalformedPacket):
                self._complain(peer, role, str(error), frame)
            return
        adopted = isinstance(message, Notification) and not config.cad.external
        deadline = self._work.context.reply_deadline(since)
        late = message.type in REQUEST_TYPES and not self._work.rely_on_time(deadline)
        plain = heard and not (late or warnings or fields or config.cad.external)
        if plain and isinstance(message, Request) and self._accept(*arrival, message, deadline):
            return
        fields |= {"message": message, "warnings": warnings, "adopted": adopted}
        event = self._record(*arrival, heard and not late, **fields)
        if isinstance(message, IncidentMessage):
            self._about_incident(event, message, _Chance(heard, late, since, deadline))
        elif handler := self._handlers.get(message.type):
            handler(event, message)

    def salvage(self, peer: str, role: str, time: float, frame: bytes | Oversized) -> None:
        """The step to take if `receive` is faulty: the packet is kept, and nothing is answered."""
        packet = frame.head if isinstance(frame, Oversized) else frame
        error = "a fault in mtnd kept this packet from being read"
        self._record(peer, role, time, packet, False, error=error)

    def _record(
        self, peer: str, role: str, time: float, frame: bytes, heard: bool, **fields: Any
    ) -> MessageEvent:
        event = self._work.record(
            MessageEvent,
            time,
            logs=LOG_OF_ROLE[role],
            role=role,
            flag=RECEIVED if heard else UNDELIVERABLE,
            direction=IN,
            peer=peer,
            packet=frame + EOT,
            **fields,
        )
        self._cad.owe(event)
        return event

    # Types 01 to 06

    def _accept(
        self, peer: str, role: str, time: float, frame: bytes, request: Request, deadline: float
    ) -> bool:
        """A short cut for the usual case: a new request, with no fault, is answered at once.

        It does just what `_about_incident` would, or else nothing.
        """
        work, about, circuits = self._work, request.incident_id, self._circuits
        if not (self._incidents.can_open_at_once(about) and circuits.rely_on(peer, role)):
            return False
        seq, packet = work.next_seq, acknowledgment(about)
        received = MessageEvent(
            seq=seq,
            time=time,
            logs=SERVER_LOG,
            incident_ref=seq,
            role=role,
            flag=RECEIVED,
            direction=IN,
            peer=peer,
            message=request,
            packet=frame + EOT,
        )
        work.staged.append(received)
        now = work.context.now()
        incident = self._incidents.open_at_once(received, now)
        answer = Acknowledgment(incident_id=about)
        work.staged.append(
            received.amended(
                seq=work.next_seq, time=now, flag=SENT, direction=OUT, message=answer, packet=packet
            )
        )
        work.after_commit(circuits.send, peer, role, packet, answer, deadline)
        self._check_attended(received, incident, "request")
        return True

    def _about_incident(
        self, event: MessageEvent, message: IncidentMessage, chance: _Chance
    ) -> None:
        before, incident, outcome = applied = self._incidents.apply(event, message.incident_id)
        if isinstance(message, UnitStatus):
            self._incidents.track_unit(event.peer, event, applied)
        if incident is None or outcome is Outcome.UNKNOWN:
            self._unknown(event.peer, message)
        elif isinstance(message, Request | Notification):
            if before and _follows_telephone_call(before, event.peer, message):
                self._after_telephone_call(event, before, message, chance)
            elif before:
                self._repeated(event.peer, before, message, ignored=outcome is Outcome.DUPLICATE)
            if outcome is Outcome.APPLIED:
                self._opened(incident)
                self._answer(event, incident, 0, chance)
        elif isinstance(message, Update | AdditionalRequest) and before:
            incident_alerts.report_changes(self._alerting, before, incident, message)
            if len(incident.needs) > len(before.needs):
                self._answer(event, incident, len(before.needs), chance)
            else:
                self._check_attended(event, incident, "update for")

    def _opened(self, incident: Incident) -> None:
        peer = incident.requestor
        if incident.hand_off:
            text = f"{peer} handed {incident.id} over to us: it is now our own emergency"
            self._alert("hand-off", incident, text)
        if not has_place(incident.request):
            text = f"{peer}'s request {incident.id} does not say where to go: telephone them"
            self._alert("no-location", incident, text)

    def _answer(self, event: MessageEvent, incident: Incident, need: int, chance: _Chance) -> None:
        """Acknowledge a request, unless that is for the CAD to do, or would not be true."""
        peer = incident.requestor
        if chance.late:
            text = f"{peer}'s request {incident.id} may have waited here too long, so it was not "
            text += "acknowledged. Check whether they telephoned"
            self._incidents.mark_overdue(incident.id, NO_ACKNOWLEDGMENT, need, text)
            self._alert("waited-too-long", incident, text)
        if not chance.heard:
            why = "nothing could be stored" if self._work.failure else "the CAD was down"
            text = f"{peer}'s request {incident.id} came while {why}, and was not acknowledged. "
            cause = "request-unanswered" if need else "request-undelivered"
            self._alert(cause, incident, text + "Check whether they telephoned")
        elif chance.late:
            return
        elif self._work.context.config.cad.external:
            self._work.after_commit(self._supervision.time_from, incident.id, need, chance.since)
        else:
            answer = Acknowledgment(incident_id=incident.id)
            sent = self._circuits.transmit(
                peer, SERVER, acknowledgment(incident.id), answer, chance.deadline
            )
            self._incidents.apply(sent, incident.id)
            if sent.flag != SENT:
                text = f"The circuit went down before {peer}'s request {incident.id} was "
                self._alert("request-unanswered", incident, text + "acknowledged: telephone them")
            self._check_attended(event, incident, "request")

    def _check_attended(self, event: MessageEvent, incident: Incident, what: str) -> None:
        if not (self._cad.watched or self._work.context.config.cad.external):
            text = f"{event.peer}'s {what} {incident.id} has come, but no board is open to show it"
            self._alert("unattended", incident, text)

    def _after_telephone_call(
        self, event: MessageEvent, incident: Incident, request: IncidentDetails, chance: _Chance
    ) -> None:
        """It asks for no second unit, but silence would send the requestor to the telephone."""
        text = f"{event.peer}'s request {incident.id} has now come, after its telephone call. "
        text += "It asks for no second unit"
        if differences := incident_alerts.listed_differences(incident.first_request, request):
            text += f", but check what differs: {differences}"
            # The alert will be cleared, and the crew may need what only the packet says.
            note = f"The request that came after the telephone call differs: {differences}"
            if all(remark.text != note for remark in incident.remarks):
                self._incidents.annotate(incident.id, "noted", note, by=event.peer)
        self._alert("received-twice", incident, text)
        if chance.heard and not chance.late:
            self._answer(event, incident, 0, chance)

    def _repeated(
        self, peer: str, first: Incident, request: IncidentDetails, ignored: bool
    ) -> None:
        if ignored:
            fate, advice = "was ignored", "They may not have had our acknowledgment"
        else:
            fate = "takes the place of one that was missed"
            advice = "Check that it did not also come by telephone"
        if differences := incident_alerts.how_it_differs(first, request):
            advice = f"{differences}. Telephone them"
        elif peer != first.requestor:
            advice = f"It may be another emergency, since the first was {first.requestor}'s"
        self._alerting.raise_alert(
            AlertKey("received-twice", peer, first.id),
            f"{peer} sent a second Type {request.type} for {first.id}, which {fate}. {advice}",
        )

    def _unknown(self, peer: str, message: IncidentMessage) -> None:
        cause = "unknown-traffic"
        text = f"{peer} sent a Type {message.type} for {message.incident_id}, an unknown incident"
        if isinstance(message, AdditionalRequest):
            cause = "unknown-request"
            text += ". It asks for a unit but has no address: telephone them"
            ids = (*self._work.peer(peer).unknown_requests, message.incident_id)
            self._work.change_peer(peer, unknown_requests=ids[-self.MAX_UNKNOWN_REQUESTS :])
        self._alerting.raise_alert(AlertKey(cause, peer, message.incident_id), text)

    def _alert(self, cause: str, incident: Incident, text: str) -> None:
        self._alerting.raise_alert(AlertKey(cause, incident.requestor, incident.id), text)

    # Other types

    def _operational(self, event: MessageEvent, message: OperationalMessage) -> None:
        peer, text = event.peer, message.text or "(no text)"
        self._alerting.raise_alert(AlertKey("type-10", peer, topic=text), f"{peer}: {text}")

    def _are_you_there(self, event: MessageEvent, message: AreYouThere) -> None:
        if event.flag == RECEIVED:
            self._circuits.transmit(event.peer, event.role, _I_AM_HERE, IAmHere())

    def _complained_of(self, event: MessageEvent, message: ProtocolError) -> None:
        self._alerting.raise_alert(
            AlertKey("type-99", event.peer, _incident_named_in(message.original or "")),
            f"{event.peer} could not use a message of ours: {message.text or 'no reason given'}",
        )

    def _complain(self, peer: str, role: str, why: str, frame: bytes) -> None:
        if frame[2:4] != ProtocolError.type.encode():
            self._circuits.transmit(peer, role, complaint(why, frame[1:]))
        text = f"{peer} sent a packet that could not be used: {why}"
        self._alerting.raise_alert(AlertKey("unusable-packet", peer), text)


def _follows_telephone_call(incident: Incident, peer: str, request: IncidentDetails) -> bool:
    """Whether all that the packet asks for has been taken down already, and is unanswered."""
    first = incident.needs[0]
    same_equipment = request.equipment is None or alike(request.equipment, first.equipment)
    return (
        first.telephoned is not None
        and first.acknowledged is None
        and (incident.requestor, incident.closed) == (peer, None)
        and isinstance(request, Request)
        and same_equipment
        and (request.equipment_count or 1) <= first.wanted
        and not places_conflict(incident.request, request)
    )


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
