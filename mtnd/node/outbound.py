"""What a node does with a message from its own CAD."""

import math
from contextlib import suppress
from typing import Any

import attrs
from attrs import frozen

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT, OUT, SERVER, SERVER_LOG, MessageEvent
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.incidents import Incident
from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    InvalidMessage,
    Message,
    Notification,
    Request,
    ServiceStatus,
    UnitStatus,
    decode,
    encode,
    incident_id,
    to_mtn_time,
)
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
from mtnd.node.incident_alerts import how_it_differs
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


class Outbound:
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
        if earlier := self._sent_before(outgoing):
            return earlier
        message, incident = self._identify(outgoing.message)
        role = self._role(outgoing.to, message, incident)
        echo_id = incident is not None or isinstance(message, Acknowledgment)
        try:
            packet, warnings = encode(message, self._work.context.config.codes, echo_id=echo_id)
        except InvalidMessage as error:
            raise Unsendable(error.field, error.reason) from None
        fields = {"by": outgoing.by, "warnings": (*outgoing.warnings, *warnings)}
        if outgoing.to is None:
            event = self._announce_unit(packet, **fields)
        else:
            timed = message.type in (*REQUEST_TYPES, Acknowledgment.type)
            deadline = self._work.context.reply_deadline(since) if timed else math.inf
            event = self._circuits.transmit(outgoing.to, role, packet, None, deadline, **fields)
            if event.flag != SENT and self._circuits.circuit(outgoing.to, role):
                event = self._work.amend(event, warnings=(*event.warnings, HELD_UP))
            self._follow_up(event)
        key = {"idempotency_key": outgoing.idempotency_key, "digest": outgoing.digest}
        return self._work.amend(event, **key if event.flag == SENT else {})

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

    def _sent_before(self, outgoing: SendRequest) -> MessageEvent | None:
        key = outgoing.idempotency_key
        if key is None:
            return None
        messages = (event for event in self._work.staged if isinstance(event, MessageEvent))
        staged = (event for event in messages if event.idempotency_key == key)
        earlier = next(staged, None) or self._work.reader.guess_sent(key)
        # Answering "sent" to a different message would lose it.
        if earlier and earlier.digest != outgoing.digest:
            raise Unsendable("Idempotency-Key", "was already used for a different message")
        return earlier

    def _identify(self, message: Message) -> tuple[Message, Incident | None]:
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
        if to not in peers:
            named = "is required" if to is None else f"{to} is not a peer"
            raise Unsendable("to", f"{named}; the peers are {', '.join(peers) or 'none'}")
        assert to is not None
        if isinstance(message, Acknowledgment):
            self._check_owed(to, message, incident)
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
        if event.flag != SENT:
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
