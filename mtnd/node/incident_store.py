"""A node's incidents and units. Memory holds the live ones; the rest are replayed on demand."""

from collections.abc import Iterable

from mtnd.dispatch.alerts import Cause
from mtnd.dispatch.events import Event
from mtnd.dispatch.fold import Outcome
from mtnd.dispatch.history import advance, replay
from mtnd.dispatch.incidents import NO_ACKNOWLEDGMENT, NO_ASSIGNMENT, Incident
from mtnd.dispatch.units import fold_unit, unit_key
from mtnd.formatting import Json
from mtnd.mtn import Acknowledgment, ServiceStatus, UnitStatus
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import UnitOfWork

# The topics of the `undeliverable` alerts that clear themselves: for the request that opens an
# incident, and for one that we have not answered.
OPENING, UNANSWERED = "request", Acknowledgment.type


class IncidentStore:
    # Past this the unit heard from longest ago is forgotten, so no peer can fill memory.
    MAX_UNITS = 10_000
    # A peer that repeats itself about a closed incident must not cost a replay each time.
    MAX_RECALLED = 16

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        self._recalled: dict[int, Incident] = {}

    def load(self, refs: Iterable[int]) -> None:
        self._work.incidents.current.update((i.id, i) for i in self.replayed(refs) if i.live)

    def replayed(self, refs: Iterable[int]) -> list[Incident]:
        events_of, agency = self._work.journal.incident_events, self._work.context.agency
        return [incident for ref in refs if (incident := replay(events_of(ref), agency))]

    def find(self, incident_id: str) -> Incident | None:
        if incident := self._work.incidents.current.get(incident_id):
            return incident
        ref = self._work.journal.incident_ref(incident_id)
        return None if ref is None else self._recall(ref)

    def open_incidents(self) -> list[Incident]:
        return [i for i in self._work.incidents.current.values() if i.closed is None]

    def apply(self, event: Event, known: Incident | None) -> tuple[Incident | None, Outcome]:
        """In a step, apply a recorded event to the incident that `find` gave for it."""
        incidents = self._work.incidents
        # The first change in a commit goes to a copy, so that it can be undone.
        working = known.copy() if known and not incidents.changed(known.id) else known
        incident, outcome = advance(working, event, self._work.context.agency)
        if incident is not None and outcome is not Outcome.UNKNOWN:
            event.incident_ref = incident.ref
            if outcome is Outcome.APPLIED:
                incidents.put(incident.id, incident)
                if incident.ref in self._recalled:
                    self._work.after_commit(self._refresh, incident)
                self._clear_ended_alerts(incident)
        return incident, outcome

    def annotate(self, incident: Incident, text: str, detail: Json) -> Incident:
        """In a step, record something about an incident that no packet says."""
        detail = {"incident_id": incident.id, "text": text, **detail}
        changed, _ = self.apply(self._work.record("incident", detail=detail), incident)
        assert changed is not None
        return changed

    def close(self, incident: Incident, closed_as: str, detail: Json) -> Incident:
        text = "Closed for want of traffic" if closed_as == "stale" else "Closed here"
        units = self._work.units
        for owner, unit_id in incident.units:
            key = unit_key(owner, unit_id)
            if (unit := units.current.get(key)) and unit.incident_id == incident.id:
                units.put(key, unit._replace(status=None, incident_id=None))
        return self.annotate(incident, text, {"closed_as": closed_as, **detail})

    def track_unit(self, owner: str, time: float, message: UnitStatus | ServiceStatus) -> None:
        units = self._work.units
        key = unit_key(owner, message.unit_id)
        known = units.current.get(key)
        if known is None and len(units.current) >= self.MAX_UNITS:
            by_age = sorted(units.current, key=lambda other: units.current[other].updated)
            for forgotten in by_age[: self.MAX_UNITS // 10 or 1]:
                units.put(forgotten, None)
        units.put(key, fold_unit(known, owner, time, message))

    def _recall(self, ref: int) -> Incident | None:
        incident = self._recalled.pop(ref, None) or next(iter(self.replayed([ref])), None)
        if incident:
            self._recalled[ref] = incident
        if len(self._recalled) > self.MAX_RECALLED:
            del self._recalled[next(iter(self._recalled))]
        return incident

    def _refresh(self, incident: Incident) -> None:
        if incident.ref in self._recalled:
            self._recalled[incident.ref] = incident

    def _clear_ended_alerts(self, incident: Incident) -> None:
        if incident.closed_as == "stale":
            return
        for cause in self._work.alerts.about(incident.id):
            if _has_ended(cause, incident):
                self._alerting.clear(cause)


def _has_ended(cause: Cause, incident: Incident) -> bool:
    closed = incident.closed is not None
    if cause.kind == NO_ACKNOWLEDGMENT:
        late = (wait for wait in incident.waits() if wait[:2] in incident.reported)
        return not any(wait.kind == NO_ACKNOWLEDGMENT for wait in late)
    if cause.kind == NO_ASSIGNMENT:
        return not any(wait.kind == NO_ASSIGNMENT for wait in incident.waits())
    if cause.kind == "hand-off":
        return closed
    if cause.kind == "unattended":
        return closed or (incident.state == "assigned" and incident.unit_wait is None)
    if cause.kind == "undeliverable" and cause.topic == OPENING:
        return closed or not incident.undelivered
    if cause.kind == "undeliverable" and cause.topic == UNANSWERED:
        return closed or all(ask.acknowledged is not None for ask in incident.asks[-1:])
    return False
