"""A node's incidents and units. Memory holds the live ones; the rest are replayed on demand."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG, Event, IncidentEvent, MessageEvent
from mtnd.dispatch.facts import NO_ACKNOWLEDGMENT, NO_ASSIGNMENT, ClosedAs
from mtnd.dispatch.fold import LIMIT, Outcome
from mtnd.dispatch.from_desk import LOGGED_ACTIONS
from mtnd.dispatch.history import StoredIncident, acknowledged_request, advance
from mtnd.dispatch.units import Transition, Unit, transition, unit_key
from mtnd.mtn import ServiceStatus, UnitStatus
from mtnd.node.alerting import Alerting
from mtnd.node.duplicates import Duplicates
from mtnd.node.incident_alerts import has_ended, is_late_answer, overdue_text
from mtnd.node.unit_of_work import NotFound, UnitOfWork

# After the commit it hears of an event, with its incident before and after it.
Follower = Callable[[Event, StoredIncident | None, StoredIncident], None]


class Applied(NamedTuple):
    before: StoredIncident | None
    incident: StoredIncident | None
    outcome: Outcome


class IncidentStore:
    # Past this the unit heard from longest ago is forgotten, so no peer can fill memory.
    MAX_UNITS = 10_000

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        # Each with a way to ask whether it has any use for events now.
        self.followers: dict[Follower, Callable[[], object]] = {}
        self._duplicates = Duplicates(work, alerting)

    # For readers

    def open_incidents(self) -> list[StoredIncident]:
        return [each for each in self._work.incidents.committed.values() if each.closed is None]

    async def fetch(self, incident_id: str) -> StoredIncident:
        """Open or closed. Raises NotFound."""
        if incident := self._work.incidents.committed.get(incident_id):
            return incident
        return _found(incident_id, *await self._work.reader.incidents([incident_id]))

    # Within a step

    def find(self, incident_id: str) -> StoredIncident | None:
        work = self._work
        return work.incidents.get(incident_id) or work.reader.guess_incident(incident_id)

    def require(self, incident_id: str) -> StoredIncident:
        return _found(incident_id, self.find(incident_id))

    def apply(self, event: Event, incident_id: str) -> Applied:
        """Apply a recorded event to its incident. The staged event gains what that shows."""
        work, before = self._work, self.find(incident_id)
        incident, outcome = advance(before and before.copy(), event, work.context.agency)
        if incident and outcome is not Outcome.UNKNOWN:
            duplicate = {"duplicate": True} if outcome is Outcome.DUPLICATE else {}
            work.amend(event, incident_ref=incident.ref, **duplicate)
        if incident and outcome is Outcome.APPLIED:
            work.incidents.put(incident_id, incident)
            for follower, wanted in self.followers.items():
                if wanted():
                    work.after_commit(follower, event, before, incident)
            if before is None or before.request is not incident.request:
                self._duplicates.check(incident, before)
            if before:
                self._review_alerts(before, incident)
            if before and isinstance(event, MessageEvent) and not incident.overheard:
                self._report_late_answers(before, incident)
        return Applied(before, incident, outcome)

    def can_open_at_once(self, incident_id: str) -> bool:
        """Whether it is new, and nobody follows incidents event by event."""
        for wanted in self.followers.values():
            if wanted():
                return False
        return self.find(incident_id) is None

    def open_at_once(self, request: MessageEvent, answered: float) -> StoredIncident:
        """A short cut for `apply` on a request and on the 02 that is sent for it."""
        incident = acknowledged_request(request, answered, self._work.context.agency)
        self._work.incidents.put(incident.id, incident)
        self._duplicates.check(incident, None)
        return incident

    def annotate(self, incident_id: str, action: str, text: str, **fields: Any) -> StoredIncident:
        """Record something about an incident that no packet says."""
        fields |= {"incident_id": incident_id, "action": action, "text": text}
        if action in LOGGED_ACTIONS and not (known := self.require(incident_id)).overheard:
            fields["logs"] = (
                SERVER_LOG if known.provider == self._work.context.agency else CLIENT_LOG
            )
        incident = self.apply(self._work.record(IncidentEvent, **fields), incident_id).incident
        assert incident is not None
        return incident

    def mark_overdue(self, incident_id: str, timer: str, need: int, text: str) -> None:
        self.annotate(incident_id, "overdue", text, timer=timer, need=need)

    def close(self, incident_id: str, closed_as: ClosedAs, by: str | None = None) -> StoredIncident:
        incident = self.require(incident_id)
        awaited = any(need.awaited for need in incident.needs)
        if incident.closed_as == "stale" or (incident.closed_as and not awaited):
            return incident
        if closed_as == "stale":
            self.free_units(incident)
        text = "Closed for want of traffic" if closed_as == "stale" else "Closed here"
        return self.annotate(incident_id, "closed", text, closed_as=closed_as, by=by)

    def units_on(self, incident: StoredIncident) -> list[Unit]:
        units = (self._work.units.get(unit_key(*name)) for name in incident.units)
        return [unit for unit in units if unit and unit.incident_id == incident.id]

    def free_units(self, incident: StoredIncident) -> None:
        for unit in self.units_on(incident):
            free = unit._replace(status=None, incident_id=None)
            self._work.units.put(unit_key(unit.agency, unit.unit_id), free)

    def withdraw(self, incident_id: str, by: str) -> StoredIncident:
        incident = self.require(incident_id)
        ended = incident.closed is not None and not incident.owed
        if ended or all(need.withdrawn for need in incident.needs):
            return incident
        return self.annotate(incident_id, "withdrawn", "No more units are needed", by=by)

    def track_unit(self, owner: str, event: MessageEvent, applied: Applied | None = None) -> None:
        """`applied` is what a Type 04 did to its incident."""
        message, units = event.message, self._work.units
        assert isinstance(message, UnitStatus | ServiceStatus)
        key = unit_key(owner, message.unit_id)
        known = units.get(key)
        if known is None and len(units.committed) + len(units.changed) >= self.MAX_UNITS:
            by_age = sorted(units.values(), key=lambda unit: unit.updated)
            for old in by_age[: max(len(by_age) - self.MAX_UNITS * 9 // 10, 0)]:
                units.put(unit_key(old.agency, old.unit_id), None)
        unit = known or Unit(owner, message.unit_id, event.time)
        if isinstance(message, ServiceStatus):
            unit = unit._replace(service=message.status)
        else:
            before = applied and applied.before
            earlier = before.units.get((owner, message.unit_id.upper())) if before else None
            step = transition(earlier, message.status)
            again = earlier and message.status in earlier.times and step is Transition.MOVE
            unit = unit.reporting(
                message.incident_id, message.status, bool(again) or step is Transition.LATE
            )
        equipment = message.equipment or unit.equipment
        units.put(
            key, unit._replace(unit_id=message.unit_id, updated=event.time, equipment=equipment)
        )

    def _review_alerts(self, before: StoredIncident, incident: StoredIncident) -> None:
        for key in self._work.alerts.about(incident.id):
            if has_ended(key.cause, before, incident):
                self._alerting.clear(key)
            elif key.cause == NO_ASSIGNMENT and incident.owed != before.owed:
                self._alerting.reword(key, overdue_text(key.cause, incident, self._work.context))
        if incident.overflows > before.overflows:
            self._alerting.raise_alert(
                AlertKey("incident-limit", incident.requestor, incident.id),
                f"{incident.id} has more than {LIMIT} requests, units, remarks or changes. Its "
                "oldest remarks and changes are now only in its events, and so is any further "
                "request or unit",
            )

    def _report_late_answers(self, before: StoredIncident, incident: StoredIncident) -> None:
        context = self._work.context
        for number, old in enumerate(before.needs):
            if old.acknowledged is None and is_late_answer(number, before, incident, context):
                text = f"{incident.id} was answered only after its reply timer. "
                text += "Check that it was not also passed by telephone"
                if not old.late:
                    self.mark_overdue(incident.id, NO_ACKNOWLEDGMENT, number, text)
                key = AlertKey("answered-late", incident.counterpart(context.agency), incident.id)
                self._alerting.raise_alert(key, text)


def _found(incident_id: str, incident: StoredIncident | None = None) -> StoredIncident:
    if incident is None:
        raise NotFound(f"there is no incident {incident_id}")
    return incident
