"""A node: the parts put together, and what circuits and the API may ask of them."""

import math
from collections.abc import Callable
from functools import partial

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.task import LoopingCall
from twisted.logger import Logger
from zope.interface import implementer

from mtnd import __version__
from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.clocks import PollWatch, cancel, every
from mtnd.dispatch.alerts import Alert, AlertKey
from mtnd.dispatch.events import CLIENT, CLIENT_LOG, MONITOR, SERVER, SERVER_LOG, MessageEvent
from mtnd.dispatch.history import StoredIncident
from mtnd.framing import Oversized
from mtnd.mtn import AreYouThere, encode
from mtnd.node.alerting import Alerting
from mtnd.node.cad import CadPresence
from mtnd.node.circuit_registry import CircuitRegistry, Line
from mtnd.node.context import NodeContext
from mtnd.node.copies import CarbonCopies
from mtnd.node.day_logs import DayLogWriter
from mtnd.node.desk import Desk
from mtnd.node.inbound import Inbound
from mtnd.node.incident_store import IncidentStore
from mtnd.node.monitoring import Monitoring
from mtnd.node.outbound import Outbound, SendRequest
from mtnd.node.restoration import resume_after_restore
from mtnd.node.search import SearchIndex
from mtnd.node.supervision import Supervision
from mtnd.node.unit_of_work import UnitOfWork
from mtnd.storage.journal import IJournal, StorageError

_log = Logger()

STOPPED = "mtnd stopped: shutdown complete"
_ARE_YOU_THERE = encode(AreYouThere()).packet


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
        self.search = SearchIndex(work)
        self._supervision = Supervision(work, alerting, incidents, circuits)
        self.copies = CarbonCopies(work, incidents, circuits)
        self.inbound = Inbound(work, alerting, incidents, self.cad, circuits, self._supervision)
        self._outbound = Outbound(work, alerting, incidents, circuits)
        self.desk = Desk(work, alerting, incidents, self._outbound)
        self._monitoring = Monitoring(work, alerting, incidents)
        self._polls = PollWatch(context.clock)
        self._timers: list[IDelayedCall | LoopingCall] = []
        self._statuses_repeated = -math.inf
        # Each may fill in blanks of an outgoing message, as from the plan.
        self.amenders: list[Callable[[SendRequest], SendRequest]] = []

    async def start(self) -> None:
        """Raises StorageError."""
        work, context, timers = self.work, self.context, self.context.config.timers
        await work.journal.open()
        try:
            await work.load()
            resume_after_restore(work, self.alerting)
            await self.day_logs.start()
            await self.search.start()
        except StorageError:
            await self.day_logs.stop()
            await work.close()
            raise
        work.submit(self._note_start)
        self.cad.review()
        self.circuits.forget_unconfigured()
        self._supervision.start()
        # The time of the last repeat is stored, so that frequent restarts do not put it off.
        if (last := work.state.last_status_repeat) is not None:
            self._statuses_repeated = context.on_steady_clock(last)
        self._repeat_statuses_if_due()
        self._polls.earliest_arrival = context.clock.seconds()
        self._timers = [
            every(context.clock, min(timers.reply / 20, 0.25), self._polls.tick),
            every(context.clock, min(timers.shift / 10, 60), self._repeat_statuses_if_due),
            context.clock.callLater(2 * timers.redial_max, self.circuits.report_absentees),
        ]
        await work.flush()

    async def begin_stopping(self) -> None:
        """Answer what has come, tell the eavesdroppers, and hang up."""
        await self.work.flush()
        self.circuits.begin_stopping()
        self.note("mtnd is stopping")
        await self.work.flush()
        for circuit in self.circuits.connected():
            circuit.hang_up("mtnd is stopping")
        # The CAD's links are about to be closed, which is no cause for an alert.
        self.cad.stop()

    async def stop(self, last_note: str = STOPPED) -> None:
        for timer in self._timers:
            cancel(timer)
        self._supervision.stop()
        self.search.stop()
        self.cad.stop()
        self.work.submit(partial(self._note_stop, last_note))
        await self.work.flush()
        await self.day_logs.stop()
        await self.work.close()

    def note(self, text: str) -> None:
        """Write a note about the whole node in its day logs."""
        self.work.submit(lambda: self.work.note(text, self._logs_in_use()))

    def send(self, outgoing: SendRequest, since: float | None = None) -> "Deferred[MessageEvent]":
        """Fails with Unsendable or StorageError, and then nothing was sent.

        `since` is for a message that has waited longer than input which is read now.
        """
        since = self.earliest_arrival() if since is None else since
        return self.work.run(partial(self._outbound.send, self.filled_in(outgoing), since))

    def filled_in(self, outgoing: SendRequest) -> SendRequest:
        for amend in self.amenders:
            with _log.failuresHandled("Filling in a message failed, so it goes as it was given"):
                outgoing = amend(outgoing)
        return outgoing

    def report_unsent(self, text: str) -> None:
        self.alerting.raise_soon(AlertKey("cad-packet-refused"), text)

    def withdraw(self, incident_id: str, by: str) -> "Deferred[StoredIncident]":
        return self.work.run(partial(self.incidents.withdraw, incident_id, by))

    def clear_alert(self, alert_id: int, by: str) -> "Deferred[Alert]":
        return self.work.run(partial(self.alerting.clear_by_id, alert_id, by))

    def circuit_up(self, circuit: Circuit) -> None:
        if not self.circuits.connect(circuit):
            return
        if circuit.role == MONITOR:
            self.work.submit(partial(self._monitoring.resume, circuit.peer, self.context.now()))
        elif circuit.role == SERVER:
            self.work.submit(partial(self._monitoring.take_over, circuit.peer))
            self.work.submit(partial(self._outbound.send_held, circuit.peer))

    def frame_received(self, circuit: Circuit, frame: bytes | Oversized) -> None:
        now = self.context.now()
        if circuit.role == MONITOR:
            self.work.submit(partial(self._monitoring.overhear, circuit.peer, now, frame))
        else:
            arrival = circuit.peer, circuit.role, now, frame
            self.work.submit(
                partial(self.inbound.receive, *arrival, circuit.unread_since),
                partial(self.inbound.salvage, *arrival),
            )

    def earliest_arrival(self) -> float:
        return self._polls.earliest_arrival

    def after_answers(self, resume: Callable[[], None]) -> None:
        self.work.settled().addCallback(lambda _: self.context.clock.callLater(0, resume))

    def circuit_idle(self, circuit: Circuit) -> None:
        self.work.submit(partial(self.circuits.transmit, circuit.peer, CLIENT, _ARE_YOU_THERE))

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
        text = f"mtnd {__version__} started as {self.context.agency}"
        crashed = ", after an unclean stop" if self.work.state.running else ""
        self.work.note(text + crashed, self._logs_in_use())
        self.work.change_state(running=True)

    def _note_stop(self, text: str) -> None:
        self.work.note(text, self._logs_in_use())
        self.work.change_state(running=False)

    def _repeat_statuses_if_due(self) -> None:
        config, now = self.context.config, self.context.clock.seconds()
        due = now - self._statuses_repeated >= config.timers.shift
        if due and config.server.eavesdrop and not self.work.failure:
            self._statuses_repeated = now
            self.work.submit(self._outbound.repeat_service_statuses)
