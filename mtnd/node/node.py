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
from mtnd.node.caseload import Caseload
from mtnd.node.inbound import Inbound
from mtnd.node.ledger import Ledger, Refusal
from mtnd.node.logbook import Logbook
from mtnd.node.monitoring import Monitoring
from mtnd.node.outbound import Order, Outbound
from mtnd.node.restoration import resume_after_restore
from mtnd.node.roll_call import RollCall
from mtnd.node.sending import Sender
from mtnd.node.site import Site
from mtnd.node.supervision import Supervision
from mtnd.node.switchboard import Line, Switchboard
from mtnd.storage.journal import IJournal, StorageError

_log = Logger()

_ARE_YOU_THERE = encode(AreYouThere()).packet
_RUNNING = "running"


class NotFound(Refusal):
    pass


@implementer(ICircuitOwner)
class Node:
    """Nothing is opened until `start`, which under twistd comes after root is given up."""

    def __init__(self, site: Site, journal: IJournal) -> None:
        self.site = site
        self.ledger = ledger = Ledger(site, journal)
        self.alerting = alerting = Alerting(ledger)
        self.caseload = caseload = Caseload(ledger, alerting)
        self.switchboard = switchboard = Switchboard(ledger, alerting)
        self.cad = CadPresence(ledger, alerting)
        self.logbook = Logbook(ledger, alerting)
        self._sender = Sender(ledger, switchboard)
        self._inbound = Inbound(ledger, alerting, caseload, self.cad, self._sender)
        self._outbound = Outbound(ledger, alerting, caseload, switchboard, self._sender)
        self._monitoring = Monitoring(ledger, alerting, caseload)
        self._supervision = Supervision(ledger, alerting, caseload)
        self._roll_call = RollCall(ledger, self._outbound)
        self._grace: IDelayedCall | None = None
        # Each may fill in blanks of an outgoing message, as from the plan.
        self.amenders: list[Callable[[Order], Order]] = []

    def start(self) -> None:
        """Raises StorageError."""
        snapshot = self.ledger.open()
        try:
            self.caseload.load(snapshot.live_refs)
            resume_after_restore(self.ledger, self.alerting)
            self.logbook.start()
        except StorageError:
            self.logbook.stop()
            self.ledger.close()
            raise
        self.ledger.submit(self._note_start)
        self.cad.review()
        self.switchboard.forget_unconfigured()
        self._supervision.start()
        self._roll_call.start()
        self._grace = self.site.clock.callLater(
            2 * self.site.config.timers.redial_max, self.switchboard.report_absentees
        )
        self.ledger.flush()

    def begin_stopping(self) -> None:
        """Answer what has come, tell the eavesdroppers, and hang up."""
        self.ledger.flush()
        self.switchboard.begin_stopping()
        self.note("mtnd is stopping")
        self.ledger.flush()
        for circuit in self.switchboard.circuits():
            circuit.hang_up("mtnd is stopping")
        # The CAD's links are about to be closed, which is no cause for an alert.
        self.cad.stop()

    def stop(self) -> None:
        cancel(self._grace)
        self._supervision.stop()
        self._roll_call.stop()
        self.cad.stop()
        self.ledger.submit(self._note_stop)
        self.ledger.flush()
        self.logbook.stop()
        self.ledger.close()

    def note(self, text: str) -> None:
        """Write a note about the whole node in its day logs."""
        self.ledger.submit(lambda: self.ledger.note(text, self._logs_in_use()))

    def send(self, order: Order) -> "Deferred[Event]":
        """Fails with Unsendable or StorageError, and then nothing was sent."""
        for amend in self.amenders:
            with _log.failuresHandled("Filling in a message failed, so it goes as it was given"):
                order = amend(order)
        return self.ledger.run(partial(self._outbound.send, order))

    def report_unsent(self, text: str) -> None:
        self.alerting.sound_soon(Cause("undeliverable", topic="cad"), text)

    def close_incident(self, incident_id: str, by: str) -> "Deferred[Incident]":
        def step() -> Incident:
            incident = self.caseload.find(incident_id)
            if incident is None:
                raise NotFound(f"there is no incident {incident_id}")
            if incident.closed is not None and not incident.waits():
                return incident
            return self.caseload.close(incident, "local", {"by": by})

        return self.ledger.run(step)

    def clear_alert(self, alert_id: int, by: str) -> "Deferred[Alert]":
        def step() -> Alert:
            alert = next((a for a in self.ledger.alerts.current.values() if a.id == alert_id), None)
            if alert is None:
                raise NotFound(f"no alert {alert_id} stands")
            self.alerting.clear(alert.cause, by)
            return alert

        return self.ledger.run(step)

    def circuit_up(self, circuit: Circuit) -> None:
        if not self.switchboard.connect(circuit):
            return
        if circuit.role == MONITOR:
            self.ledger.submit(partial(self._monitoring.resume, circuit.peer, self.site.now()))
        elif circuit.role == SERVER:
            self.ledger.submit(partial(self._monitoring.take_over, circuit.peer))

    def frame_received(self, circuit: Circuit, frame: bytes | Oversized) -> None:
        now = self.site.now()
        if circuit.role == MONITOR:
            self.ledger.submit(partial(self._monitoring.overhear, circuit.peer, now, frame))
        else:
            arrival = circuit.peer, circuit.role, now, frame
            self.ledger.submit(
                partial(self._inbound.receive, *arrival), partial(self._inbound.salvage, *arrival)
            )

    def circuit_idle(self, circuit: Circuit) -> None:
        self.ledger.submit(partial(self._sender.transmit, circuit.peer, CLIENT, _ARE_YOU_THERE))

    def circuit_down(self, circuit: Circuit) -> None:
        self.switchboard.disconnect(circuit)

    def dial_failed(self, peer: str, role: str, why: str) -> None:
        self.switchboard.report_failed_dial(Line(peer, role), why)

    def caller_refused(self, role: str, address: str, why: str) -> None:
        self.switchboard.refuse(role, address, why)

    def _logs_in_use(self) -> str:
        config = self.site.config
        dials = any(peer.dial or peer.monitor for peer in config.peers.values())
        serves = config.server.listen or config.server.eavesdrop or not dials
        return (SERVER_LOG if serves else "") + (CLIENT_LOG if dials else "")

    def _note_start(self) -> None:
        crashed = self.ledger.marks.current.get(_RUNNING)
        text = f"mtnd {__version__} started as {self.site.agency}"
        self.ledger.note(text + (", after an unclean stop" if crashed else ""), self._logs_in_use())
        self.ledger.marks.put(_RUNNING, True)

    def _note_stop(self) -> None:
        self.ledger.note("mtnd stopped: shutdown complete", self._logs_in_use())
        self.ledger.marks.put(_RUNNING, None)
