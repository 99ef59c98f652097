"""What a node does with a message from its own CAD."""

import attrs
from attrs import frozen

from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.events import CLIENT, OUT, SERVER, SERVER_LOG, Event
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, without_nulls
from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    InvalidMessage,
    Message,
    Notification,
    Request,
    ServiceStatus,
    UnitStatus,
    encode,
    incident_id,
    to_mtn_time,
)
from mtnd.mtn.messages import CLIENT_SENDS, SERVER_SENDS, IncidentMessage
from mtnd.mtn.records import SENT
from mtnd.node.alerting import Alerting
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.inbound import unknown_request_mark
from mtnd.node.incident_store import OPENING, IncidentStore
from mtnd.node.sending import Sender
from mtnd.node.unit_of_work import Refusal, UnitOfWork

LAST_ID_MARK = "last_incident_time"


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


class Outbound:
    def __init__(
        self,
        work: UnitOfWork,
        alerting: Alerting,
        incidents: IncidentStore,
        circuits: CircuitRegistry,
        sender: Sender,
    ) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._circuits = circuits
        self._sender = sender

    def send(self, outgoing: SendRequest) -> Event:
        """A ledger step. The event's flag says whether the message left."""
        if earlier := self._sent_before(outgoing):
            return earlier
        message, incident = self._identify(outgoing.message)
        role = self._role(outgoing.to, message, incident)
        try:
            packet, warnings = encode(
                message, self._work.context.config.codes, echo_id=self._is_echo(message, incident)
            )
        except InvalidMessage as error:
            raise Unsendable(error.field, error.reason) from None
        detail = without_nulls(by=outgoing.by, _digest=outgoing.digest)
        if warnings or outgoing.warnings:
            detail["warnings"] = [*outgoing.warnings, *warnings]
        if isinstance(message, ServiceStatus):
            event = self.announce_unit(packet, detail)
        else:
            assert outgoing.to is not None
            event = self._sender.transmit(outgoing.to, role, packet, detail=detail)
            self._follow_up(event, outgoing.to, incident)
        if event.flag == SENT:
            event.idempotency_key = outgoing.idempotency_key
        return event

    def announce_unit(self, packet: bytes, detail: Json) -> Event:
        """In a step: a Type 20 reaches eavesdroppers as a record in the server's log."""
        agency = self._work.context.agency
        fields = {"role": SERVER, "flag": SENT, "direction": OUT, "peer": agency, "packet": packet}
        event = self._work.record("message", None, logs=SERVER_LOG, detail=detail, **fields)
        assert isinstance(event.message, ServiceStatus)
        self._incidents.track_unit(agency, event.time, event.message)
        return event

    def _sent_before(self, outgoing: SendRequest) -> Event | None:
        key = outgoing.idempotency_key
        if key is None:
            return None
        staged = (event for event in self._work.staged if event.idempotency_key == key)
        earlier = next(staged, None) or self._work.journal.event_for_key(key)
        # Answering "sent" to a different message would lose it.
        if earlier and (earlier.detail or {}).get("_digest") != outgoing.digest:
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
        time = max(to_mtn_time(context.now()), self._work.marks.current.get(LAST_ID_MARK, 0) + 1)
        # The CAD, or the server that we stand by for, may have chosen this id already.
        while self._incidents.find(incident_id(context.agency, time)):
            time += 1
        # A refusal after this only skips a number.
        self._work.marks.put(LAST_ID_MARK, time)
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
            owed = any(ask.acknowledged is None for ask in incident.asks)
        else:
            owed = message.incident_id in self._unknown_requests(to)
        if not owed:
            raise Unsendable("incident_id", "has no request that awaits a Type 02")

    def _unknown_requests(self, peer: str) -> list[str]:
        return list(self._work.marks.current.get(unknown_request_mark(peer), []))

    def _is_echo(self, message: Message, incident: Incident | None) -> bool:
        return incident is not None or isinstance(message, Acknowledgment)

    def _follow_up(self, event: Event, to: str, known: Incident | None) -> None:
        message = event.message
        assert message is not None
        about = message.incident_id if isinstance(message, IncidentMessage) else None
        if about:
            # Writing may have changed the id's characters.
            incident, outcome = self._incidents.apply(event, known or self._incidents.find(about))
            if incident and outcome is Outcome.DUPLICATE:
                self._sent_twice(event, to, incident)
            elif outcome is Outcome.UNKNOWN:
                self._sent_about_unknown(event, to, about)
        if isinstance(message, UnitStatus):
            self._incidents.track_unit(self._work.context.agency, event.time, message)
        if event.flag != SENT:
            topic = OPENING if isinstance(message, Request | Notification) else message.type
            self._alerting.raise_alert(
                Cause("undeliverable", to, about, topic),
                f"A Type {message.type}{f' for {about}' if about else ''} did not reach {to}: "
                "the circuit is down. It will not be sent later, so telephone them",
            )

    def _sent_twice(self, event: Event, to: str, incident: Incident) -> None:
        _warn(event, "incident_id: already requested, so MTN ignores this")
        # No timer runs for it, so an id used again for a new emergency would go unnoticed.
        same_place = getattr(event.message, "address", None) == incident.request.address
        if event.flag == SENT and not (incident.state == "requested" and same_place):
            self._alerting.raise_alert(
                Cause("duplicate-request", to, incident.id),
                f"We sent {to} a second request with the id {incident.id}, which they will "
                "ignore. If it is another emergency, send it with a new id",
            )

    def _sent_about_unknown(self, event: Event, to: str, about: str) -> None:
        _warn(event, "incident_id: not known here")
        if event.flag != SENT:
            return
        owed = self._unknown_requests(to)
        if isinstance(event.message, Acknowledgment) and about in owed:
            owed.remove(about)
            self._work.marks.put(unknown_request_mark(to), owed)
        elif isinstance(event.message, AdditionalRequest):
            self._alerting.raise_alert(
                Cause("unknown-incident", to, about, OPENING),
                f"We asked {to} for more units for {about}, an unknown incident, so no answer "
                "is being timed: telephone them",
            )


def _warn(event: Event, warning: str) -> None:
    assert event.detail is not None
    event.detail.setdefault("warnings", []).append(warning)
