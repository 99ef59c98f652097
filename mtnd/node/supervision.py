"""The timers that turn silence into an alert."""

from collections.abc import Iterable
from functools import partial

from twisted.internet.interfaces import IDelayedCall
from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.incidents import NO_ACKNOWLEDGMENT, Incident, Wait
from mtnd.node.alerting import Alerting
from mtnd.node.caseload import Caseload
from mtnd.node.ledger import Ledger


class Supervision:
    # So that a long stop does not end in one very long commit.
    MAX_CLOSED_AT_ONCE = 500

    def __init__(self, ledger: Ledger, alerting: Alerting, caseload: Caseload) -> None:
        self._ledger = ledger
        self._alerting = alerting
        self._caseload = caseload
        self._timers: dict[str, dict[Wait, IDelayedCall]] = {}
        self._sweeper: LoopingCall | None = None

    def start(self) -> None:
        site = self._ledger.site
        self._ledger.subscribers.append(lambda committed: self._watch(committed.incidents))
        self._sweeper = every(site.clock, min(site.config.timers.stale / 10, 30), self._sweep)
        self._watch(self._ledger.incidents.current.values())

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
            old = self._timers.pop(incident.id, {})
            if waits := incident.unreported_waits():
                self._timers[incident.id] = {
                    wait: old.pop(wait) if wait in old else self._arm(incident.id, wait)
                    for wait in waits
                }
            for timer in old.values():
                cancel(timer)

    def _limit(self, wait: Wait) -> float:
        timers = self._ledger.site.config.timers
        return timers.reply if wait.kind == NO_ACKNOWLEDGMENT else timers.assignment

    def _arm(self, incident_id: str, wait: Wait) -> IDelayedCall:
        site, limit = self._ledger.site, self._limit(wait)
        # Bounded, since the wall clock may have stepped since the wait began.
        left = min(max(wait.since + limit - site.now(), 0), limit)
        step = partial(self._report, incident_id, wait)
        return site.clock.callLater(left, self._ledger.submit, step)

    def _report(self, incident_id: str, wait: Wait) -> None:
        incident = self._ledger.incidents.current.get(incident_id)
        if incident is None or wait not in incident.unreported_waits():
            return
        ours = incident.provider == self._ledger.site.agency
        peer = incident.requestor if ours else incident.provider
        owed = "acknowledged" if wait.kind == NO_ACKNOWLEDGMENT else "assigned a unit to"
        late = f"{owed} {incident.id} in {self._limit(wait):g} s"
        text = f"We have not {late}" if ours else f"{peer} has not {late}: telephone them"
        self._caseload.annotate(incident, text, {"_wait": wait[:2]})
        self._alerting.sound(Cause(wait.kind, peer, incident.id), text)

    def _sweep(self) -> None:
        if not self._ledger.failure and self._stale():
            self._ledger.submit(self._close_stale)

    def _stale(self) -> list[Incident]:
        site = self._ledger.site
        before = site.now() - site.config.timers.stale
        # A hand-off is our own emergency, so no traffic is expected and only a person closes it.
        return [i for i in self._caseload.open_incidents() if i.updated < before and not i.held]

    def _close_stale(self) -> None:
        stale = self._stale()
        for incident in stale[: self.MAX_CLOSED_AT_ONCE]:
            # After a long stop its alerts are still owed.
            for wait in incident.unreported_waits():
                self._report(incident.id, wait)
            self._caseload.close(self._ledger.incidents.current[incident.id], "stale", {})
        if len(stale) > self.MAX_CLOSED_AT_ONCE:
            self._ledger.after_commit(self._sweep)
