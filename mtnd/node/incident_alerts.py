"""What an incident's alerts say, and when each one ends."""

from collections.abc import Iterator

from mtnd.dispatch import details
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.facts import NO_ACKNOWLEDGMENT, NO_ASSIGNMENT
from mtnd.dispatch.incidents import Incident
from mtnd.mtn import Message, Update
from mtnd.mtn.messages import IncidentDetails, RequestFields
from mtnd.node.alerting import Alerting
from mtnd.node.context import NodeContext

_END_WITH_THE_INCIDENT = (
    "possible-duplicate",
    "hand-off",
    "urgency-raised",
    "marked-test",
    "ended-by-partner",
)
_LONGEST_TEXT = 2000


def has_ended(cause: str, before: Incident, incident: Incident) -> bool:
    """An incident that goes stale keeps its alerts, since nobody has looked at it."""
    closed = incident.closed_as not in (None, "stale")
    just_closed = closed and before.closed is None
    match cause:
        case "no-acknowledgment":
            return not any(need.awaited and need.late for need in incident.needs)
        case "no-assignment":
            return not incident.shortfalls()
        case "request-undelivered":
            return closed or not incident.undelivered
        case "request-unanswered":
            first, *later = incident.needs
            untaken = first.telephoned is None and not incident.provider_units
            unanswered = first.unanswered and untaken
            later = [need for need in later if need.telephoned is None]
            return closed or not (unanswered or any(need.unanswered for need in later))
        case "waited-too-long":
            return before.needs[0].telephoned != incident.needs[0].telephoned and not any(
                need.late and need.unanswered for need in incident.needs[1:]
            )
        case "location-changed":
            # A crew that took nobody away may have gone to the old address.
            found = any(unit.transported for unit in incident.provider_units)
            return just_closed and (found or incident.closed_as == "local")
        case "no-location":
            return closed or details.has_place(incident.request)
        case "unattended":
            # Only somebody who has looked at it reports one of our units.
            return just_closed or before.provider_units != incident.provider_units
    return just_closed and cause in _END_WITH_THE_INCIDENT


def is_late_answer(number: int, before: Incident, incident: Incident, context: NodeContext) -> bool:
    """Whether a message has answered this need, when it may also have gone by telephone."""
    old, new = before.needs[number], incident.needs[number]
    if old is new or old.time != new.time:
        return False
    answered, untried = new.acknowledged is not None, not before.provider_units
    if not old.late:
        # One that came while the CAD was down has had no timer.
        waited = incident.updated - old.time > context.config.timers.reply
        return answered and waited and untried and not old.awaited and new.telephoned is None
    first_unit = new.filled > old.filled == 0 or (untried and bool(incident.provider_units))
    if old.awaited:
        return answered or first_unit
    # The requestor has closed it or telephoned, and only a unit is then to be expected.
    unexpected = answered if new.telephoned is not None else untried and (answered or first_unit)
    return unexpected and incident.provider != context.agency


def overdue_text(timer: str, incident: Incident, context: NodeContext) -> str:
    timers = context.config.timers
    if timer == NO_ACKNOWLEDGMENT:
        late = f"acknowledged {incident.id} in {timers.reply:g} s"
    else:
        assert timer == NO_ASSIGNMENT
        missing = " and ".join(
            f"{need.owed} of {need.wanted} x {_equipment(need.equipment, context)}"
            for need in incident.shortfalls()[:10]
        )
        late = f"assigned {missing} to {incident.id} in {timers.assignment:g} s"
    ours = incident.provider == context.agency
    return f"We have not {late}" if ours else f"{incident.provider} has not {late}: telephone them"


def _equipment(code: str | None, context: NodeContext) -> str:
    name = code and context.config.codes.describe("requested_equipment", code)
    return name or (f"equipment {code}" if code else "any unit")


def report_changes(
    alerting: Alerting, before: Incident, incident: Incident, message: Message
) -> None:
    for cause, text in _changes(before, incident, message):
        raise_change(alerting, AlertKey(cause, incident.requestor, incident.id), text)


def raise_change(alerting: Alerting, key: AlertKey, text: str) -> None:
    """A second change is news, so it is paged. Nobody may have read the first."""
    if (earlier := alerting.clear(key)) and key.cause != "marked-test":
        text = f"{text}. Before that: {earlier.text}"[:_LONGEST_TEXT]
    alerting.raise_alert(key, text)


def _changes(before: Incident, incident: Incident, message: Message) -> Iterator[tuple[str, str]]:
    """The cause and text of each `incident-changed` that a requestor's 03 or 05 earns."""
    who, about = incident.requestor, incident.id
    if isinstance(message, Update):
        old, new = details.values_of(before.request), details.values_of(incident.request)
        moved = [path for path in old if old[path] != new[path] and details.is_location(path)]
        if moved:
            listed = "; ".join(f"{path} from {old[path]} to {new[path]}" for path in moved)
            doubted = ", ".join(incident.unconfirmed)
            doubts = f". Given for the earlier place: {doubted}" if doubted else ""
            yield "location-changed", f"{who} changed where to go for {about}: {listed}{doubts}"
        if before.closed is not None:
            said = f": {message.text}" if message.text else ""
            yield "update-when-closed", f"{who} sent an update for {about}, which is closed{said}"
    if (incident.urgency, incident.level) != (before.urgency, before.level):
        level = f", level {incident.level}" if incident.level else ""
        yield "urgency-raised", f"{who} raised {about} to Code {incident.urgency}{level}"
    if isinstance(message, RequestFields) and details.is_test(message) and not incident.test:
        text = f"{who} marked a Type {message.type} for {about} as a test. It stays a real call"
        yield "marked-test", text


def how_it_differs(first: Incident, request: IncidentDetails) -> str:
    """For a request that came again with the same id."""
    listed = listed_differences(first.first_request, request)
    return listed and f"It may be another emergency, since it differs from the first: {listed}"


def listed_differences(
    first: IncidentDetails, second: IncidentDetails, places: bool = False
) -> str:
    """With `places`, only those in where to go."""
    old, new = details.values_of(first), details.values_of(second)
    return "; ".join(
        f"{path} is {new.get(path, 'blank')}, not {old.get(path, 'blank')}"
        for path in details.differences(first, second)
        if not places or details.is_location(path)
    )
