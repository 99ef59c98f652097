"""What a node does with a record from another server's eavesdrop port."""

from typing import Any

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT_LOG, IN, MONITOR, OUT, MessageEvent, Span
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.from_mtn import was_inbound
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import rfc3339
from mtnd.framing import Oversized
from mtnd.mtn import (
    MalformedPacket,
    Message,
    Notification,
    PacketError,
    ServiceStatus,
    UnitStatus,
    decode,
)
from mtnd.mtn.decoding import TOO_LONG
from mtnd.mtn.messages import IncidentMessage
from mtnd.mtn.packets import EOT, packet_text
from mtnd.mtn.records import NOTE, RECEIVED, SENT, Record, read_echo
from mtnd.node.alerting import Alerting
from mtnd.node.incident_store import Applied, IncidentStore
from mtnd.node.unit_of_work import UnitOfWork


class Monitoring:
    """All of these are steps. What is overheard is journalled, but is in no day log."""

    def __init__(self, work: UnitOfWork, alerting: Alerting, incidents: IncidentStore) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents

    def overhear(self, server: str, time: float, frame: bytes | Oversized) -> None:
        self._heard(server, time)
        try:
            if isinstance(frame, Oversized):
                raise MalformedPacket(TOO_LONG)
            record = read_echo(frame, server)
        except MalformedPacket as error:
            text = f"{server}'s eavesdrop port sent something unreadable: {error}"
            self._alerting.raise_alert(AlertKey("unreadable-echo", server), text)
            return
        if record.flag == NOTE:
            text = f"{server} noted: {packet_text(record.body.removesuffix(EOT))}"
            self._work.note(text, "", time=time, peer=server, role=MONITOR)
            return
        try:
            message, warnings = decode(record.body, self._work.context.config.codes)
        except PacketError as error:
            self._record(server, time, record, None, error=str(error))
        else:
            self._follow(server, time, record, message, warnings)

    def resume(self, server: str, time: float) -> None:
        """Mark every incident that may have had traffic while we were not listening."""
        since = self._work.peer(server).last_overheard
        self._heard(server, time)
        if since is None:
            return
        text = f"{server}'s traffic may have been missed from {rfc3339(since)} to {rfc3339(time)}"
        gap = Span(since, time)
        self._work.note(text, CLIENT_LOG, gap=gap, peer=server, role=MONITOR)
        for incident in self._overheard():
            if incident.provider == server:
                self._incidents.annotate(incident.id, "gap", text, gap=gap)

    def take_over(self, requestor: str) -> None:
        """A client has called us, so what it had open with our primary is ours to supervise."""
        parties = (requestor, self._work.context.agency)
        for incident in self._overheard():
            if (incident.requestor, incident.provider) == parties:
                self._incidents.annotate(incident.id, "taken-over", "Taken over here")
                if incident.adopted:
                    self._alerting.raise_alert(
                        AlertKey("hand-off", requestor, incident.id),
                        f"{requestor} handed {incident.id} over to our other server: "
                        "check that it was dealt with",
                    )

    def _overheard(self) -> list[Incident]:
        return [i for i in self._work.incidents.values() if i.overheard and i.closed is None]

    def _heard(self, server: str, time: float) -> None:
        """We were listening to `server` until at least `time`."""
        self._work.change_peer(server, last_overheard=time)

    def _follow(
        self, server: str, time: float, record: Record, message: Message, warnings: tuple[str, ...]
    ) -> None:
        incident = None
        if isinstance(message, IncidentMessage):
            incident = self._incidents.find(message.incident_id)
        inbound = was_inbound(
            record.flag, message, server_log=True, remote=record.agency, incident=incident
        )
        if inbound is None and isinstance(message, UnitStatus):
            inbound = self._owned_by_remote(server, record.agency, message)
        context = self._work.context
        to_us = isinstance(message, Notification) and server == context.agency
        adopted = to_us and not context.config.cad.external
        event = self._record(
            server, time, record, inbound, message=message, warnings=warnings, adopted=adopted
        )
        applied = None
        if isinstance(message, IncidentMessage):
            if self._is_our_own(server, record):
                return
            applied = self._fold(server, event, message.incident_id)
        if isinstance(message, UnitStatus | ServiceStatus):
            self._incidents.track_unit(record.agency if inbound else server, event, applied)

    def _is_our_own(self, server: str, record: Record) -> bool:
        """Whether our MTN circuit with the server has carried this too."""
        context = self._work.context
        peer = context.config.peers.get(server)
        return record.agency == context.agency and bool(peer and peer.dial)

    def _owned_by_remote(self, server: str, remote: str, message: UnitStatus) -> bool:
        """A U record does not say which way it went. A server mostly logs its own sends so."""
        units = self._work.units.values()
        owners = {unit.agency for unit in units if unit.unit_id.upper() == message.unit_id.upper()}
        return remote in owners and server not in owners

    def _fold(self, server: str, event: MessageEvent, about: str) -> Applied:
        applied = self._incidents.apply(event, about)
        if applied.outcome is Outcome.UNKNOWN:
            self._alerting.raise_alert(
                AlertKey("unknown-traffic", server, about),
                f"{server} has traffic for {about}, whose request we did not hear",
            )
        return applied

    def _record(
        self, server: str, time: float, record: Record, inbound: bool | None, **fields: Any
    ) -> MessageEvent:
        if inbound is None and record.flag in (RECEIVED, SENT):
            inbound = record.flag == RECEIVED
        return self._work.record(
            MessageEvent,
            time,
            role=MONITOR,
            flag=record.flag,
            direction=None if inbound is None else IN if inbound else OUT,
            peer=record.agency,
            packet=record.body,
            server=server,
            **fields,
        )
