"""What a node does with a message from its own CAD."""

import math
from contextlib import suppress
from typing import Any

import attrs
from attrs import frozen

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT, DESK, OUT, SERVER, SERVER_LOG, Event, MessageEvent
from mtnd.dispatch.facts import AT_THE_DESK
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.units import Assignment
from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    InvalidMessage,
    Message,
    Notification,
    Request,
    ServiceStatus,
    UnitStatus,
    Update,
    decode,
    encode,
    incident_id,
    to_mtn_time,
)
from mtnd.mtn.encoding import Encoded
from mtnd.mtn.messages import (
    CLIENT_SENDS,
    REQUEST_TYPES,
    SERVER_SENDS,
    IncidentDetails,
    IncidentMessage,
)
from mtnd.mtn.records import SENT
from mtnd.node.alerting import Alerting
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.incident_alerts import how_it_differs, report_changes
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import Refusal, UnitOfWork

HELD_UP = "it was held up here for too long"
# These alerts clear themselves.
_CAUSE_IF_UNSENT = {
    Request.type: "request-undelivered",
    Notification.type: "request-undelivered",
    Acknowledgment.type: "request-unanswered",
}


class Unsendable(Refusal, InvalidMessage):
    """The message is at fault, and nothing was recorded."""


@frozen
class SendRequest:
    """A message to send. `by` names who asked; `digest` tells a repeat from a reused key."""

    message: Message
    to: str | None = None
    by: str | None = None
    idempotency_key: str | None = None
    digest: str | None = None
    warnings: tuple[str, ...] = ()
    location_id: str | None = None


def why_unsent(event: MessageEvent) -> str:
    return HELD_UP if HELD_UP in event.warnings else f"the circuit with {event.peer} is down"


def _check_for_eido(to: str, message: Message, incident: Incident | None) -> None:
    """An EIDO is a whole incident, and says nothing else."""
    if not isinstance(message, IncidentMessage) or isinstance(message, Notification):
        raise Unsendable("type", f"{to} speaks EIDO, which has no Type {message.type}")
    if not isinstance(message, Request):
        if incident is None:
            raise Unsendable(
                "incident_id", f"is not known here, and {to} takes only whole incidents"
            )
    elif incident and (incident.needs[0].sent or not incident.undelivered):
        raise Unsendable("incident_id", "was already requested; another request needs a new id")


class Outbound:
    MAX_HELD = 500

    def __init__(
        self,
        work: UnitOfWork,
        alerting: Alerting,
        incidents: IncidentStore,
        circuits: CircuitRegistry,
    ) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._circuits = circuits

    def send(self, outgoing: SendRequest, since: float) -> MessageEvent:
        """A step. The event's flag says whether the message leaves.

        `since` is the earliest that the CAD can have asked, by the steady clock.
        """
        earlier = self.done_before(outgoing.idempotency_key, outgoing.digest)
        if isinstance(earlier, MessageEvent):
            return earlier
        message, incident = self.identify(outgoing.message)
        to = outgoing.to
        if incident and self._stays_here(message, incident, to):
            event = self._enter_for(incident, message, outgoing)
        else:
            if to is None and incident and self._is_for_telephone_caller(message, incident):
                to = incident.requestor
            event = self._transmit(message, incident, to, outgoing, since)
        key = {"idempotency_key": outgoing.idempotency_key, "digest": outgoing.digest}
        return self._work.amend(event, **key if event.flag == SENT or event.held else {})

    def _transmit(
        self,
        message: Message,
        incident: Incident | None,
        to: str | None,
        outgoing: SendRequest,
        since: float,
    ) -> MessageEvent:
        role = self._role(to, message, incident)
        echo_id = incident is not None or isinstance(message, Acknowledgment)
        packet, warnings = self.encode(message, echo_id)
        fields = {"by": outgoing.by, "warnings": (*outgoing.warnings, *warnings)}
        if to is None:
            return self._announce_unit(packet, **fields)
        if isinstance(message, UnitStatus):
            self.send_held(to)
        timed = message.type in (*REQUEST_TYPES, Acknowledgment.type)
        deadline = self._work.context.reply_deadline(since) if timed else math.inf
        event = self._circuits.transmit(to, role, packet, None, deadline, **fields)
        if event.flag != SENT and self._circuits.circuit(to, role):
            event = self._work.amend(event, warnings=(*event.warnings, HELD_UP))
        if event.flag != SENT and incident and self._is_for_telephone_caller(message, incident):
            event = self._hold(event)
        self._follow_up(event)
        return event

    def encode(self, message: Message, echo_id: bool) -> Encoded:
        try:
            return encode(message, self._work.context.config.codes, echo_id=echo_id)
        except InvalidMessage as error:
            raise Unsendable(error.field, error.reason) from None

    # Calls that came by no circuit

    def reports_to_requestor(self, incident: Incident) -> bool:
        """Whether the requestor of an incident that we serve knows its id and can be sent to."""
        context = self._work.context
        peer = context.config.peers.get(incident.requestor)
        our_id = incident.via in AT_THE_DESK and incident.id.upper().startswith(context.agency)
        return bool(peer and peer.calls_from) and not our_id

    def enter(self, packet: bytes, requestor: str | None, **fields: Any) -> MessageEvent:
        """In a step: record a Type 01, 03, 04 or 05 that crosses no circuit."""
        agency, message = self._work.context.agency, decode(packet).message
        assert isinstance(message, IncidentMessage)
        fields |= {"role": DESK, "flag": SENT, "direction": OUT, "peer": agency, "packet": packet}
        fields["requestor"] = None if requestor == agency else requestor
        event = self._work.record(MessageEvent, logs=SERVER_LOG, message=message, **fields)
        before, incident, _ = applied = self._incidents.apply(event, message.incident_id)
        if isinstance(message, UnitStatus):
            self._incidents.track_unit(agency, event, applied)
        elif before and incident:
            # The person who sends the crew may not be the one who took the call.
            report_changes(self._alerting, before, incident, message)
        return event

    def _stays_here(self, message: Message, incident: Incident, to: str | None) -> bool:
        context, is_status = self._work.context, isinstance(message, UnitStatus)
        if incident.provider != context.agency or to not in (None, incident.requestor):
            return False
        if (
            context.config.trial
            and is_status
            and not self._circuits.circuit(incident.requestor, SERVER)
        ):
            return True
        if incident.via not in AT_THE_DESK:
            return False
        if is_status:
            unaddressed = to in (None, context.agency)
            return unaddressed and not self.reports_to_requestor(incident)
        return isinstance(message, Update | AdditionalRequest)

    def _enter_for(self, incident: Incident, message: Message, given: SendRequest) -> MessageEvent:
        packet, warnings = self.encode(message, echo_id=True)
        if isinstance(message, UnitStatus) and self.reports_to_requestor(incident):
            warnings += (f"to: {incident.requestor} has hung up, so this trial node only keeps it",)
        warnings = (*given.warnings, *warnings)
        return self.enter(packet, incident.requestor, by=given.by, warnings=warnings)

    def _is_for_telephone_caller(self, message: Message, incident: Incident) -> bool:
        ours = incident.provider == self._work.context.agency
        telephoned = ours and incident.via == "telephone"
        return (
            isinstance(message, UnitStatus) and telephoned and self.reports_to_requestor(incident)
        )

    def _hold(self, event: MessageEvent) -> MessageEvent:
        """A late status sends no ambulance, and without it the requestor would wait for one."""
        held = self._work.peer(event.peer).held_statuses
        if len(held) >= self.MAX_HELD:
            return event
        self._work.change_peer(event.peer, held_statuses=(*held, event.packet.decode()))
        return self._work.amend(event, held=True)

    def send_held(self, peer: str) -> None:
        """A step: send, in order, the statuses that awaited this requestor's circuit."""
        work, held = self._work, self._work.peer(peer).held_statuses
        if not held or not work.rely_on(
            (peer, SERVER), lambda: self._circuits.circuit(peer, SERVER)
        ):
            return
        work.change_peer(peer, held_statuses=())
        oldest = work.context.now() - work.context.config.timers.stale
        for packet, status in map(_held_status, held):
            incident = self._incidents.find(status.incident_id)
            if incident and incident.updated > oldest:
                fields = {"repeat": True, "incident_ref": incident.ref}
                self._circuits.transmit(peer, SERVER, packet, status, math.inf, **fields)
                self._alerting.clear(_held_key(peer, incident.id))

    def drop_held(self, incident: Incident, unit: Assignment) -> bool:
        """In a step: whether the unit's last status had not left yet, and now never will."""
        peer = incident.requestor
        held = self._work.peer(peer).held_statuses
        statuses = [status for _, status in map(_held_status, held)]
        mistake = incident.id, unit.unit_id.upper(), unit.status
        places = [
            place
            for place, status in enumerate(statuses)
            if (status.incident_id, status.unit_id.upper(), status.status) == mistake
        ]
        if not places:
            return False
        place = places[-1]
        self._work.change_peer(peer, held_statuses=held[:place] + held[place + 1 :])
        if sum(status.incident_id == incident.id for status in statuses) == 1:
            self._alerting.clear(_held_key(peer, incident.id))
        return True

    # Units

    def repeat_service_statuses(self) -> None:
        """A step, once a shift, so that a late listener catches up. A guess is not repeated."""
        context = self._work.context
        self._work.change_state(last_status_repeat=context.now())
        for unit in self._work.units.values():
            if unit.agency == context.agency and unit.service:
                status = ServiceStatus(
                    unit_id=unit.unit_id, equipment=unit.equipment, status=unit.service
                )
                # An overheard id may be one that MTN does not let us write.
                with suppress(InvalidMessage):
                    self._announce_unit(encode(status, context.config.codes).packet, repeat=True)

    def _announce_unit(self, packet: bytes, **fields: Any) -> MessageEvent:
        """In a step: a Type 20 reaches eavesdroppers as a record in the server's log."""
        agency = self._work.context.agency
        fields |= {"role": SERVER, "flag": SENT, "direction": OUT, "peer": agency, "packet": packet}
        message = decode(packet).message
        event = self._work.record(MessageEvent, logs=SERVER_LOG, message=message, **fields)
        self._incidents.track_unit(agency, event)
        return event

    # Checks

    def done_before(self, key: str | None, digest: str | None) -> Event | None:
        """In a step: what was recorded under this idempotency key."""
        if key is None:
            return None
        staged = (event for event in self._work.staged if event.idempotency_key == key)
        earlier = next(staged, None) or self._work.reader.guess_sent(key)
        # Answering "sent" to a different message would lose it.
        if earlier and earlier.digest != digest:
            raise Unsendable("Idempotency-Key", "was already used for a different message")
        return earlier

    def identify(self, message: Message) -> tuple[Message, Incident | None]:
        if not isinstance(message, IncidentMessage):
            return message, None
        if given := message.incident_id.strip():
            return attrs.evolve(message, incident_id=given), self._incidents.find(given)
        if not isinstance(message, Request | Notification):
            raise Unsendable("incident_id", "is required")
        context = self._work.context
        time = max(to_mtn_time(context.now()), self._work.state.last_incident_time + 1)
        # The CAD, or the server that we stand by for, may have chosen this id already.
        while self._incidents.find(incident_id(context.agency, time)):
            time += 1
        # A refusal after this only skips a number.
        self._work.change_state(last_incident_time=time)
        return attrs.evolve(message, incident_id=incident_id(context.agency, time)), None

    def _role(self, to: str | None, message: Message, incident: Incident | None) -> str:
        """Which of our two circuits with `to` carries the message."""
        if isinstance(message, ServiceStatus):
            if to is not None:
                raise Unsendable("to", "must be left out: a Type 20 goes to every eavesdropper")
            return SERVER
        peers = self._work.context.config.peers
        if incident and incident.via == "own":
            if to is not None:
                raise Unsendable("to", f"must be left out: {incident.id} is our own call")
            raise Unsendable("type", f"must be 03, 04 or 05, since {incident.id} is our own call")
        if to not in peers:
            named = "is required" if to is None else f"{to} is not a peer"
            raise Unsendable("to", f"{named}; the peers are {', '.join(peers) or 'none'}")
        assert to is not None
        if isinstance(message, Acknowledgment):
            self._check_owed(to, message, incident)
        if peers[to].speaks_eido:
            _check_for_eido(to, message, incident)
            if isinstance(message, Request) and not (incident and incident.requestor == to):
                return CLIENT
        sends = {CLIENT: CLIENT_SENDS, SERVER: SERVER_SENDS}
        roles = [role for role, types in sends.items() if message.type in types]
        if incident and not self._is_fresh_start(message, incident):
            role = self._role_in(incident, to)
            if role not in roles:
                ours = "requestor" if role == CLIENT else "provider"
                reason = f"we are this incident's {ours}, which never sends a Type {message.type}"
                raise Unsendable("type", reason)
            return role
        set_up = [r for r in roles if (peers[to].dial if r == CLIENT else peers[to].calls_from)]
        if not set_up:
            keys = " or ".join("dial" if role == CLIENT else "calls_from" for role in roles)
            raise Unsendable("to", f"peers.{to} has no {keys}, which a Type {message.type} needs")
        if isinstance(message, UnitStatus) and len(set_up) > 1:
            return SERVER if message.incident_id.upper().startswith(to) else CLIENT
        return next((role for role in set_up if self._circuits.circuit(to, role)), set_up[0])

    def _is_fresh_start(self, message: Message, incident: Incident) -> bool:
        """A request of ours that never left may be tried on any provider."""
        never_left = incident.undelivered and incident.requestor == self._work.context.agency
        return never_left and isinstance(message, Request | Notification)

    def _role_in(self, incident: Incident, to: str) -> str:
        agency = self._work.context.agency
        if (incident.requestor, incident.provider) == (agency, to):
            return CLIENT
        if (incident.requestor, incident.provider) == (to, agency):
            return SERVER
        raise Unsendable(
            "to",
            f"{incident.id} is between {incident.requestor} and {incident.provider}; "
            "a request to another agency needs a new id",
        )

    def _check_owed(self, to: str, message: Acknowledgment, incident: Incident | None) -> None:
        """A Type 02 must answer a request that is on disk, and answer it once."""
        if incident:
            owed = any(need.unanswered for need in incident.needs)
        else:
            owed = message.incident_id in self._work.peer(to).unknown_requests
        if not owed:
            raise Unsendable("incident_id", "has no request that awaits a Type 02")

    def _follow_up(self, event: MessageEvent) -> None:
        message, to = event.message, event.peer
        assert message is not None
        # As it was written, which may have changed its characters.
        about = message.incident_id if isinstance(message, IncidentMessage) else None
        if about:
            _, incident, outcome = applied = self._incidents.apply(event, about)
            if incident and outcome is Outcome.DUPLICATE:
                self._sent_twice(event, incident)
            elif outcome is Outcome.UNKNOWN:
                self._sent_about_unknown(event, about)
            if isinstance(message, UnitStatus):
                self._incidents.track_unit(self._work.context.agency, event, applied)
        if event.held:
            text = f"Statuses for {about} will go to {to} when its circuit is back. Until then "
            self._alerting.raise_alert(
                _held_key(to, about), text + "only a telephone call tells them"
            )
        elif event.flag != SENT:
            cause = _CAUSE_IF_UNSENT.get(message.type)
            self._alerting.raise_alert(
                AlertKey(cause or "unsent", to, about, "" if cause else message.type),
                f"A Type {message.type}{f' for {about}' if about else ''} did not reach {to}: "
                f"{why_unsent(event)}. It will not be sent later, so telephone them",
            )

    def _sent_twice(self, event: MessageEvent, incident: Incident) -> None:
        self._warn(event, "incident_id: already requested, so MTN ignores this")
        assert isinstance(event.message, IncidentDetails)
        # No timer runs for it, so an id used again for a new emergency would go unnoticed.
        differences = how_it_differs(incident, event.message)
        if event.flag == SENT and (differences or incident.state != "requested"):
            self._alerting.raise_alert(
                AlertKey("sent-twice", event.peer, incident.id),
                f"We sent {event.peer} a second request with the id {incident.id}, which they "
                "will ignore. If it is another emergency, send it with a new id"
                + (f". {differences}" if differences else ""),
            )

    def _sent_about_unknown(self, event: MessageEvent, about: str) -> None:
        self._warn(event, "incident_id: not known here")
        to = event.peer
        if event.flag != SENT:
            return
        owed = list(self._work.peer(to).unknown_requests)
        if isinstance(event.message, Acknowledgment) and about in owed:
            owed.remove(about)
            self._work.change_peer(to, unknown_requests=tuple(owed))
        elif isinstance(event.message, AdditionalRequest):
            self._alerting.raise_alert(
                AlertKey("unknown-request", to, about),
                f"We asked {to} for more units for {about}, an unknown incident, so no answer "
                "is being timed: telephone them",
            )

    def _warn(self, event: MessageEvent, warning: str) -> None:
        self._work.amend(event, warnings=(*event.warnings, warning))


def _held_status(text: str) -> tuple[bytes, UnitStatus]:
    status = decode(text.encode()).message
    assert isinstance(status, UnitStatus)
    return text.encode(), status


def _held_key(peer: str, incident_id: str | None) -> AlertKey:
    return AlertKey("status-held", peer, incident_id)
