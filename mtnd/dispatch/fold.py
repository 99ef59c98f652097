"""How traffic changes an incident. A live node, a monitor and the log reports all use this."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from mtnd.dispatch.incidents import NO_ASSIGNMENT, Ask, Assignment, Incident, Remark, Wait
from mtnd.dispatch.traffic import Fate, Traffic
from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    Message,
    Notification,
    Request,
    UnitStatus,
    Update,
    layout,
)
from mtnd.mtn.decoding import ambiguous_update_field
from mtnd.mtn.messages import CLIENT_SENDS, SERVER_SENDS, IncidentDetails
from mtnd.mtn.records import RECEIVED, UNDELIVERABLE

_NOT_UPDATED = ("equipment", "equipment_count", "response_code", "text")
_REACHED_SCENE = frozenset({"OS", "TR", "AD"})
_TRANSPORTED = frozenset({"TR", "AD"})


class Outcome(Enum):
    APPLIED = auto()
    DUPLICATE = auto()
    # No such incident between these two agencies, in these roles.
    UNKNOWN = auto()


def fold(incident: Incident | None, traffic: Traffic) -> tuple[Incident | None, Outcome]:
    """Apply a message of Type 01 to 06 to the incident it names, or to None if there is none.

    A known incident is changed in place; a request returns a new one.
    """
    message = traffic.message
    if isinstance(message, Request | Notification):
        if incident is None or _may_retry(incident, traffic.sender):
            return _open(traffic, message, incident), Outcome.APPLIED
        return incident, Outcome.DUPLICATE
    if incident is None or not belongs(incident, traffic):
        return incident, Outcome.UNKNOWN
    incident.updated = traffic.time
    _STEPS[message.type](incident, traffic, message)
    return incident, Outcome.APPLIED


def belongs(incident: Incident, traffic: Traffic) -> bool:
    """Whether the sender may say this about the incident: a third agency may say nothing."""
    if traffic.sender == incident.requestor and traffic.receiver == incident.provider:
        return traffic.message.type in CLIENT_SENDS
    if traffic.sender == incident.provider and traffic.receiver == incident.requestor:
        return traffic.message.type in SERVER_SENDS
    return False


def close(incident: Incident, time: float, closed_as: str) -> None:
    incident.closed = time
    incident.closed_as = closed_as


def was_inbound(
    flag: str, message: Message, *, server_log: bool, remote: str, incident: Incident | None
) -> bool | None:
    """Which way a logged message went, or None if nothing tells.

    The flag U stands for both ways. Most types go one way only; a Type 04 goes from the
    unit's owner, if the unit is known.
    """
    if flag != UNDELIVERABLE:
        return flag == RECEIVED
    if (message.type in CLIENT_SENDS) != (message.type in SERVER_SENDS):
        return (message.type in CLIENT_SENDS) == server_log
    if incident and isinstance(message, UnitStatus):
        owners = [owner for owner, unit in incident.units if unit == message.unit_id.upper()]
        if len(owners) == 1:
            return owners[0] == remote
    return None


def _may_retry(incident: Incident, sender: str) -> bool:
    """Trying again is no duplicate if the request never left, or nobody has acted on it."""
    dealt_with = bool(incident.asks) and incident.closed is not None
    return incident.undelivered and incident.requestor == sender and not dealt_with


def _open(traffic: Traffic, request: IncidentDetails, first_try: Incident | None) -> Incident:
    delivered = traffic.fate is Fate.DELIVERED
    incident = Incident(
        request.incident_id,
        traffic.sender,
        traffic.receiver,
        request,
        opened=traffic.time,
        updated=traffic.time,
        undelivered=not delivered,
    )
    if first_try:
        incident.remarks, incident.gaps = first_try.remarks, first_try.gaps
        incident.units = dict(first_try.units)
    if traffic.fate is not Fate.UNSENT:
        incident.asks = (Ask(traffic.time, request.type, delivered),)
    if delivered:
        _await_unit(incident, traffic.time)
    return incident


def _acknowledge(incident: Incident, traffic: Traffic, message: Acknowledgment) -> None:
    if traffic.fate is Fate.UNSENT:
        return
    incident.provider_incident_id = message.provider_incident_id or incident.provider_incident_id
    owed = [number for number, ask in enumerate(incident.asks) if ask.acknowledged is None]
    if not owed:
        return
    # A Type 02 does not say which request it answers, so they are answered in order. One that
    # has gone by telephone comes last, or it would take the answer to every later request.
    number = next((n for n in owed if incident.asks[n].supervised), owed[0])
    ask = incident.asks[number]._replace(acknowledged=traffic.time)
    incident.asks = (*incident.asks[:number], ask, *incident.asks[number + 1 :])
    if incident.undelivered:
        incident.undelivered = False
        _await_unit(incident, traffic.time)
    if ask.type == Notification.type and not incident.held:
        close(incident, traffic.time, "handed-off")


def _update(incident: Incident, traffic: Traffic, update: Update) -> None:
    values = layout.take_apart(incident.request)
    changes = layout.take_apart(update)
    if path := ambiguous_update_field(update):
        group, _, name = path.rpartition(".")
        label = "Cross street" if group else "Apartment"
        old = values.get(group, {}).get(name, "blank")
        _remark(incident, traffic, f"{label} changed to {changes[group][name]} (was {old})")
    for name in _NOT_UPDATED:
        changes[""].pop(name, None)
    if len(changes) > 1 or len(changes[""]) > 1:
        for group, fields in changes.items():
            values.setdefault(group, {}).update(fields)
        incident.request = layout.put_together(incident.request.__class__, values)
    if update.text:
        _remark(incident, traffic, update.text)


def _ask_for_more(incident: Incident, traffic: Traffic, more: AdditionalRequest) -> None:
    wanted = f"{more.equipment_count or 1} x {more.equipment or 'unspecified equipment'}"
    response = f", response {more.response_code}" if more.response_code else ""
    text = f": {more.text}" if more.text else ""
    _remark(incident, traffic, f"Additional request for {wanted}{response}{text}")
    if traffic.fate is Fate.UNSENT:
        return
    delivered = traffic.fate is Fate.DELIVERED
    incident.asks += (Ask(traffic.time, more.type, delivered, response_code=more.response_code),)
    _reopen(incident)
    if delivered:
        _await_unit(incident, traffic.time)


def _change_unit(incident: Incident, traffic: Traffic, message: UnitStatus) -> None:
    key = (traffic.sender, message.unit_id.upper())
    before = incident.units.get(key)
    times = dict(before.times) if before else {}
    times.setdefault(message.status, traffic.time)
    unit = incident.units[key] = Assignment(
        traffic.sender,
        message.unit_id,
        message.equipment or (before.equipment if before else None),
        message.status,
        times,
        message if message.status == "TR" else before.transport if before else None,
    )
    if traffic.sender != incident.provider:
        return
    incident.provider_incident_id = message.provider_incident_id or incident.provider_incident_id
    if unit.finished:
        _unit_left(incident, traffic.time, unit, was_working=not (before and before.finished))
    elif before is None or before.finished:
        _unit_joined(incident, afresh=before is None or unit.status == "DI")
    elif unit.status == "DI":
        _reopen(incident)


def _unit_joined(incident: Incident, afresh: bool) -> None:
    # A stray status from a unit that has left is no answer to a request for more.
    if afresh or len(incident.asks) <= 1:
        incident.unit_wait = None
    incident.undelivered = False
    if not incident.asks:
        # The request never left, so it was passed on by telephone.
        incident.asks = (Ask(incident.opened, incident.request.type, supervised=False),)
    elif incident.asks[0].acknowledged is None:
        incident.asks = (incident.asks[0]._replace(supervised=False), *incident.asks[1:])
    if afresh:
        _reopen(incident)


def _unit_left(incident: Incident, time: float, unit: Assignment, was_working: bool) -> None:
    units = incident.provider_units
    if incident.closed is not None or not all(other.finished for other in units):
        return
    attended = any(not _REACHED_SCENE.isdisjoint(other.times) for other in units)
    if was_working and not attended and incident.unit_wait is None:
        _await_unit(incident, time)
    # A unit that had already left says nothing about a later request for more.
    more_is_owed = not was_working and len(incident.asks) > 1 and incident.unit_wait is not None
    ends = unit.status != "CO" or not _TRANSPORTED.isdisjoint(unit.times)
    if ends and not more_is_owed and not incident.held:
        close(incident, time, "completed")


def _await_unit(incident: Incident, time: float) -> None:
    incident.unit_wait = Wait(NO_ASSIGNMENT, incident.unit_waits_begun, time)
    incident.unit_waits_begun += 1


def _reopen(incident: Incident) -> None:
    incident.closed = incident.closed_as = None


def _remark(incident: Incident, traffic: Traffic, text: str) -> None:
    incident.remarks += (Remark(traffic.time, text, traffic.fate is Fate.UNSENT),)


_STEPS: dict[str, Callable[[Incident, Traffic, Any], None]] = {
    Acknowledgment.type: _acknowledge,
    Update.type: _update,
    UnitStatus.type: _change_unit,
    AdditionalRequest.type: _ask_for_more,
}
