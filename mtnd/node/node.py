"""A node: the parts put together, and what circuits and the API may ask of them."""

from collections.abc import Callable
from functools import partial

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger
from zope.interface import implementer

from mtnd import __version__
from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.clocks import cancel
from mtnd.dispatch.alerts import Alert, Cause
from mtnd.dispatch.events import CLIENT, CLIENT_LOG, MONITOR, SERVER, SERVER_LOG, Event
from mtnd.dispatch.incidents import Incident
from mtnd.framing import Oversized
from mtnd.mtn import AreYouThere, encode
from mtnd.node.alerting import Alerting
from mtnd.node.cad import CadPresence
from mtnd.node.circuit_registry import CircuitRegistry, Line
from mtnd.node.context import NodeContext
from mtnd.node.day_logs import DayLogWriter
from mtnd.node.inbound import Inbound
from mtnd.node.incident_store import IncidentStore
from mtnd.node.monitoring import Monitoring
from mtnd.node.outbound import Outbound, SendRequest
from mtnd.node.restoration import resume_after_restore
from mtnd.node.roll_call import RollCall
from mtnd.node.sending import Sender
from mtnd.node.supervision import Supervision
from mtnd.node.unit_of_work import Refusal, UnitOfWork
from mtnd.storage.journal import IJournal, StorageError

_log = Logger()

_ARE_YOU_THERE = encode(AreYouThere()).packet
_RUNNING = "running"


class NotFound(Refusal):
    pass


@implementer(ICircuitOwner)
class Node:
    """Nothing is opened until `start`, which under twistd comes after root is given up."""

    def __init__(self, context: NodeContext, journal: IJournal) -> None:
        self.context = context
        self.work = work = UnitOfWork(context, journal)
        self.alerting = alerting = Alerting(work)
        self.incidents = incidents = IncidentStore(work, alerting)
        self.circuits = circuits = CircuitRegistry(work, alerting)
        self.cad = CadPresence(work, alerting)
        self.day_logs = DayLogWriter(work, alerting)
        self._sender = Sender(work, circuits)
        self._inbound = Inbound(work, alerting, incidents, self.cad, self._sender)
        self._outbound = Outbound(work, alerting, incidents, circuits, self._sender)
        self._monitoring = Monitoring(work, alerting, incidents)
        self._supervision = Supervision(work, alerting, incidents)
        self._roll_call = RollCall(work, self._outbound)
        self._grace: IDelayedCall | None = None
        # Each may fill in blanks of an outgoing message, as from the plan.
        self.amenders: list[Callable[[SendRequest], SendRequest]] = []

    def start(self) -> None:
        """Raises StorageError."""
        snapshot = self.work.open()
        try:
            self.incidents.load(snapshot.live_refs)
            resume_after_restore(self.work, self.alerting)
            self.day_logs.start()
        except StorageError:
            self.day_logs.stop()
            self.work.close()
            raise
        self.work.submit(self._note_start)
        self.cad.review()
        self.circuits.forget_unconfigured()
        self._supervision.start()
        self._roll_call.start()
        self._grace = self.context.clock.callLater(
            2 * self.context.config.timers.redial_max, self.circuits.report_absentees
        )
        self.work.flush()

    def begin_stopping(self) -> None:
        """Answer what has come, tell the eavesdroppers, and hang up."""
        self.work.flush()
        self.circuits.begin_stopping()
        self.note("mtnd is stopping")
        self.work.flush()
        for circuit in self.circuits.circuits():
            circuit.hang_up("mtnd is stopping")
        # The CAD's links are about to be closed, which is no cause for an alert.
        self.cad.stop()

    def stop(self) -> None:
        cancel(self._grace)
        self._supervision.stop()
        self._roll_call.stop()
        self.cad.stop()
        self.work.submit(self._note_stop)
        self.work.flush()
        self.day_logs.stop()
        self.work.close()

    def note(self, text: str) -> None:
        """Write a note about the whole node in its day logs."""
        self.work.submit(lambda: self.work.note(text, self._logs_in_use()))

    def send(self, outgoing: SendRequest) -> "Deferred[Event]":
        """Fails with Unsendable or StorageError, and then nothing was sent."""
        for amend in self.amenders:
            with _log.failuresHandled("Filling in a message failed, so it goes as it was given"):
                outgoing = amend(outgoing)
        return self.work.run(partial(self._outbound.send, outgoing))

    def report_unsent(self, text: str) -> None:
        self.alerting.raise_soon(Cause("undeliverable", topic="cad"), text)

    def close_incident(self, incident_id: str, by: str) -> "Deferred[Incident]":
        def step() -> Incident:
            incident = self.incidents.find(incident_id)
            if incident is None:
                raise NotFound(f"there is no incident {incident_id}")
            if incident.closed is not None and not incident.waits():
                return incident
            return self.incidents.close(incident, "local", {"by": by})

        return self.work.run(step)

    def clear_alert(self, alert_id: int, by: str) -> "Deferred[Alert]":
        def step() -> Alert:
            alert = next((a for a in self.work.alerts.current.values() if a.id == alert_id), None)
            if alert is None:
                raise NotFound(f"no alert {alert_id} stands")
            self.alerting.clear(alert.cause, by)
            return alert

        return self.work.run(step)

    def circuit_up(self, circuit: Circuit) -> None:
        if not self.circuits.connect(circuit):
            return
        if circuit.role == MONITOR:
            self.work.submit(partial(self._monitoring.resume, circuit.peer, self.context.now()))
        elif circuit.role == SERVER:
            self.work.submit(partial(self._monitoring.take_over, circuit.peer))

    def frame_received(self, circuit: Circuit, frame: bytes | Oversized) -> None:
        now = self.context.now()
        if circuit.role == MONITOR:
            self.work.submit(partial(self._monitoring.overhear, circuit.peer, now, frame))
        else:
            arrival = circuit.peer, circuit.role, now, frame
            self.work.submit(
                partial(self._inbound.receive, *arrival), partial(self._inbound.salvage, *arrival)
            )

    def circuit_idle(self, circuit: Circuit) -> None:
        self.work.submit(partial(self._sender.transmit, circuit.peer, CLIENT, _ARE_YOU_THERE))

    def circuit_down(self, circuit: Circuit) -> None:
        self.circuits.disconnect(circuit)

    def dial_failed(self, peer: str, role: str, why: str) -> None:
        self.circuits.report_failed_dial(Line(peer, role), why)

    def caller_refused(self, role: str, address: str, why: str) -> None:
        self.circuits.refuse(role, address, why)

    def _logs_in_use(self) -> str:
        config = self.context.config
        dials = any(peer.dial or peer.monitor for peer in config.peers.values())
        serves = config.server.listen or config.server.eavesdrop or not dials
        return (SERVER_LOG if serves else "") + (CLIENT_LOG if dials else "")

    def _note_start(self) -> None:
        crashed = self.work.marks.current.get(_RUNNING)
        text = f"mtnd {__version__} started as {self.context.agency}"
        self.work.note(text + (", after an unclean stop" if crashed else ""), self._logs_in_use())
        self.work.marks.put(_RUNNING, True)

    def _note_stop(self) -> None:
        self.work.note("mtnd stopped: shutdown complete", self._logs_in_use())
        self.work.marks.put(_RUNNING, None)
