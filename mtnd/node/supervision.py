"""The timers that turn silence into an alert."""

from collections.abc import Iterable
from functools import partial

from twisted.internet.task import LoopingCall

from mtnd.clocks import Deadlines, after_polls, cancel, every
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT
from mtnd.dispatch.facts import NO_ACKNOWLEDGMENT
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import Wait
from mtnd.node.alerting import Alerting
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.incident_alerts import overdue_text
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import UnitOfWork


class Supervision:
    # So that a long stop does not end in one very long commit.
    MAX_CLOSED_AT_ONCE = 500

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
        # Each incident's timers, of which those that have not run out have a deadline.
        self._waits: dict[str, list[Wait]] = {}
        self._deadlines = Deadlines(work.context.clock, self._run_out)
        # Each open incident's latest traffic: by the wall clock, and by the steady one.
        self._last_traffic: dict[str, tuple[float, float]] = {}
        self._waited: dict[tuple[str, int], float] = {}
        self._sweeper: LoopingCall | None = None
        work.on_recovery.append(lambda failure, lost: self._report_overdue())

    def start(self) -> None:
        context = self._work.context
        self._work.subscribers.append(lambda committed: self._watch(committed.incidents))
        self._sweeper = every(context.clock, min(context.config.timers.stale / 10, 30), self._sweep)
        self._watch(self._work.incidents.committed.values())

    def stop(self) -> None:
        cancel(self._sweeper)
        self._sweeper = None
        self._deadlines.stop()

    def time_from(self, incident_id: str, need: int, since: float) -> None:
        """As an effect: a request of this commit may have waited here since then."""
        if self._work.context.clock.seconds() - since > 1:
            self._waited[incident_id, need] = since

    def _watch(self, incidents: Iterable[StoredIncident]) -> None:
        if self._sweeper is None:
            return
        for incident in incidents:
            self._note_traffic(incident)
            old = self._waits.pop(incident.id, ())
            if waits := incident.timers():
                self._waits[incident.id] = waits
            for wait in set(waits).difference(old) if old else waits:
                self._arm(incident.id, wait)
            for wait in set(old).difference(waits) if old else ():
                self._deadlines.discard((incident.id, wait))
        self._waited.clear()

    def _note_traffic(self, incident: StoredIncident) -> None:
        known = self._last_traffic.pop(incident.id, None)
        # A hand-off is our own emergency, so no traffic is expected and only a person closes it.
        if incident.closed is not None or (incident.adopted and not incident.overheard):
            return
        if known is None or known[0] != incident.updated:
            known = incident.updated, self._work.context.on_steady_clock(incident.updated)
        self._last_traffic[incident.id] = known

    def _arm(self, incident_id: str, wait: Wait) -> None:
        context = self._work.context
        since, timers = context.on_steady_clock(wait.since), context.config.timers
        if wait.timer == NO_ACKNOWLEDGMENT:
            due = self._waited.get((incident_id, wait.number), since) + timers.reply
        else:
            due = since + timers.assignment
        self._deadlines.add((incident_id, wait), due)

    def _run_out(self, timer: tuple[str, Wait]) -> None:
        """After a stall of ours the answer may be lying unread, so the sockets come first."""
        after_polls(self._work.context.clock, 2, partial(self._submit_report, *timer))

    def _submit_report(self, incident_id: str, wait: Wait, tries: int = 20) -> None:
        incident = self._work.incidents.committed.get(incident_id)
        circuit = incident and self._circuits.circuit(incident.provider, CLIENT)
        if tries and circuit and circuit.has_backlog:
            again = partial(self._submit_report, incident_id, wait, tries - 1)
            self._work.context.clock.callLater(self._work.COMMIT_SECONDS / 10, again)
        else:
            self._work.submit(partial(self._report, incident_id, wait))

    def _report(self, incident_id: str, wait: Wait) -> None:
        incident, context = self._work.incidents.get(incident_id), self._work.context
        if incident is None or wait not in incident.timers():
            return
        peer = incident.counterpart(context.agency)
        text = overdue_text(wait.timer, incident, context)
        self._incidents.mark_overdue(incident_id, wait.timer, wait.number, text)
        self._alerting.raise_alert(AlertKey(wait.timer, peer, incident_id), text)
        if wait.timer == NO_ACKNOWLEDGMENT and incident.requestor == context.agency:
            self._work.after_commit(self._circuits.check_alive, peer)

    def _report_overdue(self) -> None:
        """A timer's step may be among those lost while the journal failed."""
        for incident_id, waits in self._waits.items():
            for wait in waits:
                if (incident_id, wait) not in self._deadlines:
                    self._report(incident_id, wait)

    def _sweep(self) -> None:
        if not self._work.failure:
            self._work.submit(self._close_stale)

    def _stale(self) -> list[StoredIncident]:
        context, incidents = self._work.context, self._work.incidents
        before = context.clock.seconds() - context.config.timers.stale
        return [
            incident
            for incident_id, (_, steady) in self._last_traffic.items()
            # One that has changed in this very commit waits for the next sweep.
            if steady <= before and incident_id not in incidents.changed
            if (incident := incidents.get(incident_id))
        ]

    def _close_stale(self) -> None:
        stale = self._stale()
        for incident in stale[: self.MAX_CLOSED_AT_ONCE]:
            # After a long stop its alerts are still owed.
            for wait in incident.timers():
                self._report(incident.id, wait)
            self._incidents.close(incident.id, "stale")
        if len(stale) > self.MAX_CLOSED_AT_ONCE:
            self._work.after_commit(self._work.submit, self._close_stale)
