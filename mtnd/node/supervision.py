"""The timers that turn silence into an alert."""

from collections.abc import Iterable
from functools import partial

from twisted.internet.interfaces import IDelayedCall
from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.incidents import NO_ACKNOWLEDGMENT, Incident, Wait
from mtnd.node.alerting import Alerting
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import UnitOfWork


class Supervision:
    # So that a long stop does not end in one very long commit.
    MAX_CLOSED_AT_ONCE = 500

    def __init__(self, work: UnitOfWork, alerting: Alerting, incidents: IncidentStore) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._timers: dict[str, dict[Wait, IDelayedCall]] = {}
        # Each open incident's latest traffic: by the wall clock, and by the steady one.
        self._last_traffic: dict[str, tuple[float, float]] = {}
        self._sweeper: LoopingCall | None = None
        work.on_recovery.append(lambda failure, lost: self._report_overdue())

    def start(self) -> None:
        context = self._work.context
        self._work.subscribers.append(lambda committed: self._watch(committed.incidents))
        self._sweeper = every(context.clock, min(context.config.timers.stale / 10, 30), self._sweep)
        self._watch(self._work.incidents.current.values())

    def stop(self) -> None:
        cancel(self._sweeper)
        self._sweeper = None
        for timers in self._timers.values():
            for timer in timers.values():
                cancel(timer)

    def _watch(self, incidents: Iterable[Incident]) -> None:
        if self._sweeper is None:
            return
        for incident in incidents:
            self._note_traffic(incident)
            old = self._timers.pop(incident.id, {})
            if waits := incident.unreported_waits():
                self._timers[incident.id] = {
                    wait: old.pop(wait) if wait in old else self._arm(incident.id, wait)
                    for wait in waits
                }
            for timer in old.values():
                cancel(timer)

    def _note_traffic(self, incident: Incident) -> None:
        known = self._last_traffic.pop(incident.id, None)
        # A hand-off is our own emergency, so no traffic is expected and only a person closes it.
        if incident.closed is not None or (incident.held and not incident.overheard):
            return
        if known is None or known[0] != incident.updated:
            known = incident.updated, self._work.context.on_steady_clock(incident.updated)
        self._last_traffic[incident.id] = known

    def _limit(self, wait: Wait) -> float:
        timers = self._work.context.config.timers
        return timers.reply if wait.kind == NO_ACKNOWLEDGMENT else timers.assignment

    def _arm(self, incident_id: str, wait: Wait) -> IDelayedCall:
        context = self._work.context
        left = max(
            context.on_steady_clock(wait.since) + self._limit(wait) - context.clock.seconds(), 0
        )
        step = partial(self._report, incident_id, wait)
        return context.clock.callLater(left, self._work.submit, step)

    def _report(self, incident_id: str, wait: Wait) -> None:
        incident = self._work.incidents.current.get(incident_id)
        if incident is None or wait not in incident.unreported_waits():
            return
        ours = incident.provider == self._work.context.agency
        peer = incident.requestor if ours else incident.provider
        owed = "acknowledged" if wait.kind == NO_ACKNOWLEDGMENT else "assigned a unit to"
        late = f"{owed} {incident.id} in {self._limit(wait):g} s"
        text = f"We have not {late}" if ours else f"{peer} has not {late}: telephone them"
        self._incidents.annotate(incident, text, {"_wait": wait[:2]})
        self._alerting.raise_alert(Cause(wait.kind, peer, incident.id), text)

    def _report_overdue(self) -> None:
        """A timer's step may be among those lost while the journal failed."""
        for incident_id, timers in self._timers.items():
            for wait, timer in timers.items():
                if not timer.active():
                    self._report(incident_id, wait)

    def _sweep(self) -> None:
        if not self._work.failure and self._stale():
            self._work.submit(self._close_stale)

    def _stale(self) -> list[Incident]:
        context = self._work.context
        before = context.clock.seconds() - context.config.timers.stale
        incidents = self._work.incidents
        return [
            incidents.current[incident_id]
            for incident_id, (_, steady) in self._last_traffic.items()
            # One that has changed in this very commit waits for the next sweep.
            if steady <= before and not incidents.changed(incident_id)
        ]

    def _close_stale(self) -> None:
        stale = self._stale()
        for incident in stale[: self.MAX_CLOSED_AT_ONCE]:
            # After a long stop its alerts are still owed.
            for wait in incident.unreported_waits():
                self._report(incident.id, wait)
            self._incidents.close(self._work.incidents.current[incident.id], "stale", {})
        if len(stale) > self.MAX_CLOSED_AT_ONCE:
            self._work.after_commit(self._work.submit, self._close_stale)
