"""What a node does with a record from another server's eavesdrop port."""

from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.events import CLIENT_LOG, IN, MONITOR, OUT, Event
from mtnd.dispatch.fold import Outcome, was_inbound
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, rfc3339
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
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import UnitOfWork


class Monitoring:
    """All of these are ledger steps. What is overheard is journalled, but is in no day log."""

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
            self._alerting.raise_alert(Cause("protocol-error", server, topic=MONITOR), text)
            return
        if record.flag == NOTE:
            text = f"{server} noted: {packet_text(record.body.removesuffix(EOT))}"
            self._work.note(text, "", time=time, peer=server, role=MONITOR)
            return
        try:
            message, warnings = decode(record.body, self._work.context.config.codes)
        except PacketError as error:
            self._record(server, time, record, None, None, {"error": str(error)})
        else:
            self._follow(server, time, record, message, {"warnings": warnings} if warnings else {})

    def resume(self, server: str, time: float) -> None:
        """Mark every incident that may have had traffic while we were not listening."""
        since = self._work.marks.current.get(f"heard.{server}")
        self._heard(server, time)
        if since is None:
            return
        text = f"{server}'s traffic may have been missed from {rfc3339(since)} to {rfc3339(time)}"
        gap = {"gap": {"from": rfc3339(since), "to": rfc3339(time)}}
        self._work.note(text, CLIENT_LOG, gap, peer=server, role=MONITOR)
        for incident in self._incidents.open_incidents():
            if incident.overheard and incident.provider == server:
                self._incidents.annotate(incident, text, {"_gap": (since, time)})

    def take_over(self, requestor: str) -> None:
        """A client has called us, so what it had open with our primary is ours to supervise."""
        parties = (requestor, self._work.context.agency)
        for incident in self._incidents.open_incidents():
            if incident.overheard and (incident.requestor, incident.provider) == parties:
                self._incidents.annotate(incident, "Taken over here", {"_taken_over": True})
                if incident.held:
                    self._alerting.raise_alert(
                        Cause("hand-off", requestor, incident.id),
                        f"{requestor} handed {incident.id} over to our other server: "
                        "check that it was dealt with",
                    )

    def _heard(self, server: str, time: float) -> None:
        """We were listening to `server` until at least `time`."""
        self._work.marks.put(f"heard.{server}", time)

    def _follow(
        self, server: str, time: float, record: Record, message: Message, detail: Json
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
        if isinstance(message, Notification) and server == context.agency:
            detail["_held"] = not context.config.cad.external
        event = self._record(server, time, record, inbound, message, detail)
        if isinstance(message, IncidentMessage) and self._is_our_own(server, record):
            return
        if isinstance(message, UnitStatus | ServiceStatus):
            self._incidents.track_unit(record.agency if inbound else server, time, message)
        if isinstance(message, IncidentMessage):
            self._fold(server, event, message, incident)

    def _is_our_own(self, server: str, record: Record) -> bool:
        """Whether our MTN circuit with the server has carried this too."""
        context = self._work.context
        peer = context.config.peers.get(server)
        return record.agency == context.agency and bool(peer and peer.dial)

    def _owned_by_remote(self, server: str, remote: str, message: UnitStatus) -> bool:
        """A U record does not say which way it went. A server mostly logs its own sends so."""
        units = self._work.units.current.values()
        owners = {unit.agency for unit in units if unit.unit_id.upper() == message.unit_id.upper()}
        return remote in owners and server not in owners

    def _fold(
        self, server: str, event: Event, message: IncidentMessage, incident: Incident | None
    ) -> None:
        _, outcome = self._incidents.apply(event, incident)
        if outcome is Outcome.UNKNOWN:
            self._alerting.raise_alert(
                Cause("unknown-incident", server, message.incident_id),
                f"{server} has traffic for {message.incident_id}, whose request we did not hear",
            )

    def _record(
        self,
        server: str,
        time: float,
        record: Record,
        inbound: bool | None,
        message: Message | None,
        detail: Json,
    ) -> Event:
        if inbound is None and record.flag in (RECEIVED, SENT):
            inbound = record.flag == RECEIVED
        return self._work.record(
            "message",
            time,
            role=MONITOR,
            flag=record.flag,
            direction=None if inbound is None else IN if inbound else OUT,
            peer=record.agency,
            packet=record.body,
            detail={"server": server, **detail},
            decoded=message,
        )
