"""How facts change an incident. A live node, a monitor and the log reports all use this."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, TypeVar

from attrs import evolve

from mtnd.dispatch import details
from mtnd.dispatch.facts import (
    AT_THE_DESK,
    NO_ACKNOWLEDGMENT,
    Acknowledged,
    Closed,
    ClosedAs,
    Communication,
    Corrected,
    Fact,
    Fate,
    MoreRequested,
    Noted,
    Overdue,
    Requested,
    Telephoned,
    UnitReported,
    Updated,
    Withdrawn,
)
from mtnd.dispatch.incidents import FIRST, HAND_OFF, MORE, Change, Incident, Need, Remark
from mtnd.dispatch.units import CANNOT_SERVE, PROGRESS, Assignment, Transition, fitness, transition
from mtnd.mtn.codes import urgency

_T = TypeVar("_T")
_UnitKey = tuple[str, str]

# The most requests, units, remarks and changes of one incident, each. Past it the oldest remark
# or change is dropped, and a further request or unit is not taken.
LIMIT = 500
# A unit's earlier statuses are forgotten after so many, and cannot then be gone back to.
MOST_STEPS = 50


class Outcome(Enum):
    APPLIED = auto()
    DUPLICATE = auto()
    # No such incident between these two agencies, in these roles.
    UNKNOWN = auto()


def fold(incident: Incident | None, fact: Fact) -> tuple[Incident | None, Outcome]:
    """Apply a fact to its incident, in place, or to None if there is none."""
    if isinstance(fact, Requested):
        if incident is None:
            return _open(fact), Outcome.APPLIED
        if fact.via == "telephone" and _may_say(incident, fact):
            _take_by_telephone(incident, fact)
            return incident, Outcome.APPLIED
        if not _may_retry(incident, fact.sender):
            return incident, Outcome.DUPLICATE
    elif incident is None or (isinstance(fact, Communication) and not _may_say(incident, fact)):
        return incident, Outcome.UNKNOWN
    if isinstance(fact, Communication | Noted):
        incident.updated = fact.time
    _STEPS[fact.__class__](incident, fact)
    return incident, Outcome.APPLIED


def _may_say(incident: Incident, fact: Communication) -> bool:
    """A third agency may say nothing."""
    way = fact.sender, fact.receiver
    if way == (incident.provider, incident.requestor) and isinstance(
        fact, Acknowledged | UnitReported
    ):
        return True
    return way == (incident.requestor, incident.provider) and not isinstance(fact, Acknowledged)


# Requests


def _open(fact: Requested) -> Incident:
    request, delivered = fact.details, fact.fate is Fate.DELIVERED
    wanted = 0 if fact.hand_off else request.equipment_count or 1
    need = _need(fact, HAND_OFF if fact.hand_off else FIRST, request.equipment, wanted)
    return Incident(
        request.incident_id,
        fact.sender,
        fact.receiver,
        fact.via,
        request,
        request,
        fact.time,
        fact.time,
        urgency(request.response_code),
        (need,),
        not delivered,
        fact.adopted,
    )


def _need(
    fact: Requested | MoreRequested, kind: str, equipment: str | None, wanted: int, **more: Any
) -> Need:
    delivered = fact.fate is Fate.DELIVERED
    more["short_since"] = fact.time if delivered and wanted else None
    if fact.via in AT_THE_DESK:
        more["acknowledged" if fact.via == "own" else "telephoned"] = fact.time
        return Need(fact.time, kind, equipment, wanted, awaited=False, **more)
    sent = fact.fate is not Fate.UNSENT
    return Need(fact.time, kind, equipment, wanted, sent=sent, awaited=delivered, **more)


def _may_retry(incident: Incident, sender: str) -> bool:
    """Trying again is no duplicate if the request never left, or nobody has acted on it."""
    dealt_with = incident.needs[0].sent and incident.closed is not None
    return incident.undelivered and incident.requestor == sender and not dealt_with


def _retry(incident: Incident, fact: Requested) -> None:
    """The request takes the first one's place, but undoes no update unless it says otherwise."""
    fresh = _open(fact)
    restated = details.differences(incident.first_request, fact.details)
    updates = {p: v for p, v in details.values_of(incident.request).items() if p not in restated}
    incident.first_request = fact.details
    incident.request = details.with_values(fact.details, updates)
    incident.unconfirmed = tuple(path for path in incident.unconfirmed if path not in restated)
    incident.provider, incident.via, incident.opened = fresh.provider, fresh.via, fresh.opened
    incident.undelivered, incident.adopted = fresh.undelivered, fresh.adopted
    incident.urgency = max(incident.urgency, fresh.urgency)
    incident.needs = (*fresh.needs, *incident.needs[1:])
    _reopen(incident)


def _take_by_telephone(incident: Incident, fact: Requested) -> None:
    """Its packet came first. The call asks for no second unit, and adds what else it says."""
    told, first = fact.details, incident.needs[0]
    values = {p: v for p, v in details.values_of(told).items() if p not in details.NOT_UPDATED}
    if details.is_test(told):
        del values["incident_code"]
    text = None if details.alike(told.text, incident.request.text) else told.text
    heading = fact.time, fact.sender, fact.receiver, fact.fate
    _merge(incident, Updated(*heading, values))
    other = told.equipment and not details.alike(told.equipment, first.equipment)
    asked = f", asking for equipment {told.equipment}" if other else ""
    _remark(incident, fact, f"Also passed by telephone{asked}" + (f": {text}" if text else ""))
    _escalate(incident, told.response_code)
    if incident.undelivered:
        incident.via, incident.undelivered = fact.via, False
    incident.updated = fact.time
    wanted = max(first.wanted, told.equipment_count or 1)
    _revise(incident, 0, fact.time, telephoned=fact.time, sent=True, awaited=False, wanted=wanted)


def _pass_by_telephone(incident: Incident, fact: Telephoned) -> None:
    for number, need in enumerate(incident.needs):
        if need.acknowledged is None and need.telephoned is None:
            _revise(incident, number, fact.time, telephoned=fact.time, sent=True, awaited=False)
    if incident.needs[0].telephoned == fact.time:
        incident.via, incident.undelivered = "telephone", False
        if incident.hand_off and not incident.owed:
            _close(incident, fact.time, "handed-off")


def _request_more(incident: Incident, fact: MoreRequested) -> None:
    wanted = f"{fact.count} x {fact.equipment or 'unspecified equipment'}"
    asked = f"Additional request for {wanted if fact.count else 'no further unit'}"
    response = f", response {fact.response_code}" if fact.response_code else ""
    _remark(incident, fact, asked + response + (f": {fact.text}" if fact.text else ""))
    if fact.fate is Fate.UNSENT:
        return
    _escalate(incident, fact.response_code)
    _reopen(incident)
    if len(incident.needs) >= LIMIT:
        incident.overflows += 1
        return
    own = {"response_code": fact.response_code, "test": fact.test}
    incident.needs += (_need(fact, MORE, fact.equipment, fact.count, **own),)


def _escalate(incident: Incident, code: str | None) -> None:
    incident.urgency = max(incident.urgency, urgency(code))
    incident.later_level = details.highest_level(incident.later_level, code)


def _acknowledge(incident: Incident, fact: Acknowledged) -> None:
    if fact.fate is Fate.UNSENT:
        return
    incident.provider_incident_id = fact.provider_incident_id or incident.provider_incident_id
    needs = incident.needs
    unanswered = [number for number, need in enumerate(needs) if need.unanswered]
    if not unanswered:
        return
    # MTN does not say which request it answers. One that has gone by telephone comes last, or it
    # would take the answer to every later request.
    number = next((n for n in unanswered if needs[n].awaited and not needs[n].late), unanswered[0])
    if fact.number in unanswered:
        number = fact.number
    _revise(incident, number, fact.time, acknowledged=fact.time, awaited=False)
    if number == 0:
        incident.undelivered = False
        if incident.hand_off and not (incident.adopted or incident.owed):
            _close(incident, fact.time, "handed-off")


def _overdue(incident: Incident, fact: Overdue) -> None:
    running = [wait.number for wait in incident.waits() if wait.timer == fact.timer]
    numbers = running if fact.number is None else [fact.number]
    if fact.timer == NO_ACKNOWLEDGMENT:
        for number in numbers[:1]:
            late = incident.needs[number]._replace(late=True)
            incident.needs = (*incident.needs[:number], late, *incident.needs[number + 1 :])
    else:
        for number in numbers:
            _revise(incident, number, fact.time, short_reported=True)


def _revise(incident: Incident, number: int, time: float, **changes: Any) -> None:
    """Whatever happens to a need shows that the provider has it, so a shortfall is timed."""
    needs = incident.needs
    need = needs[number]._replace(**changes)
    if not need.owed:
        need = need._replace(short_since=None, short_reported=False)
    elif need.short_since is None:
        need = need._replace(short_since=time)
    incident.needs = (*needs[:number], need, *needs[number + 1 :])


# Updates


def _update(incident: Incident, fact: Updated) -> None:
    if fact.values:
        _merge(incident, fact)
    if fact.test and not incident.test:
        _remark(incident, fact, "This update was marked as a test; the call stays a real one")
    if fact.text:
        _remark(incident, fact, fact.text)


def _merge(incident: Incident, fact: Updated) -> None:
    old, unsent = details.values_of(incident.request), fact.fate is Fate.UNSENT
    if path := fact.doubtful:
        label = "Apartment" if path == "apartment" else "Cross street"
        was = old.get(path, "blank")
        _remark(incident, fact, f"{label} changed to {fact.values[path]} (was {was})")
    new = {p: v for p, v in fact.values.items() if p not in old or not details.alike(v, old[p])}
    replaced = [path for path in new if path in old]
    incident.request = details.with_values(incident.request, new)
    incident.unconfirmed = tuple(
        path
        for path in old
        if path not in fact.values
        and (path in incident.unconfirmed or details.put_in_doubt(path, replaced))
    )
    if not unsent:
        incident.changes = tuple(
            change._replace(undelivered=False)
            if change.undelivered and change.field in fact.values
            else change
            for change in incident.changes
        )
    changes = (Change(fact.time, path, old[path], new[path], unsent) for path in replaced)
    incident.changes = _latest(incident, (*incident.changes, *changes))
    if level := details.level_of(new.get("determinant")):
        _escalate(incident, level)


def _remark(incident: Incident, fact: Communication, text: str) -> None:
    remark = Remark(fact.time, text, fact.fate is Fate.UNSENT)
    incident.remarks = _latest(incident, (*incident.remarks, remark))


def _note(incident: Incident, fact: Noted) -> None:
    remark = Remark(fact.time, fact.text, local=fact.local, by=fact.by)
    incident.remarks = _latest(incident, (*incident.remarks, remark))


def _latest(incident: Incident, items: tuple[_T, ...]) -> tuple[_T, ...]:
    incident.overflows += len(items) > LIMIT
    return items[-LIMIT:]


# Units


def _report_unit(incident: Incident, fact: UnitReported) -> None:
    key = (fact.sender, fact.unit_id.upper())
    before = incident.units.get(key)
    if before is None and len(incident.units) >= LIMIT:
        incident.overflows += 1
        return
    step = transition(before, fact.status)
    unit = incident.units[key] = _moved(before, step, fact, len(incident.needs))
    if fact.sender != incident.provider:
        return
    incident.provider_incident_id = fact.provider_incident_id or incident.provider_incident_id
    if before is None:
        # A unit shows that the request arrived, if only by telephone.
        incident.undelivered = False
        _revise(incident, 0, fact.time, sent=True, awaited=False)
    if step in (Transition.JOIN, Transition.RESUME) or fact.status == "DI":
        _reopen(incident)
    if step is Transition.RESUME:
        _excuse_nobody(incident, fact.time, unit.requests_known)
    if step is Transition.FINISH:
        incident.last_finished = key
    reclassed = before and (before.equipment, before.transported) != (
        unit.equipment,
        unit.transported,
    )
    if reclassed or step is not Transition.MOVE:
        _match_units(incident, key, fact.time)
    if unit.finished:
        _close_if_complete(incident, fact.time)


def _moved(
    before: Assignment | None, step: Transition, fact: UnitReported, requests: int
) -> Assignment:
    unit = before or Assignment(
        fact.sender, fact.unit_id, None, fact.status, {}, None, 0, None, requests
    )
    joins = step is Transition.JOIN
    steps, earlier = unit.steps, unit.earlier
    if before and step is not Transition.LATE and fact.status != before.status:
        steps += 1
        earlier = before if steps % MOST_STEPS else None
    return Assignment(
        fact.sender,
        fact.unit_id,
        fact.equipment or unit.equipment,
        unit.status if step is Transition.LATE else fact.status,
        unit.times if fact.status in unit.times else {**unit.times, fact.status: fact.time},
        fact.transport or unit.transport,
        max(PROGRESS.get(fact.status, 0), 0 if joins else unit.progress),
        None if joins else unit.fills,
        requests if joins else unit.requests_known,
        steps,
        earlier,
    )


def _match_units(incident: Incident, key: _UnitKey, time: float) -> None:
    """Free a need whose unit has left or proves unfit, and let any spare unit fill what it can."""
    unit = incident.units[key]
    if unit.fills is not None:
        need = incident.needs[unit.fills]
        unfit = fitness(need.equipment, unit.equipment, unit.transported) == CANNOT_SERVE
        if unfit or not unit.counts:
            incident.units[key] = unit._replace(fills=None)
            # A timer that still runs covers this too.
            since = None if need.short_reported else need.short_since
            changes = {"filled": need.filled - 1, "most_filled": need.most_filled - unfit}
            _revise(incident, unit.fills, time, **changes, short_since=since, short_reported=False)
    _place_spare_units(incident, time)


def _place_spare_units(incident: Incident, time: float) -> None:
    for other, spare in incident.units.items():
        if spare.fills is None and spare.agency == incident.provider and spare.counts:
            _fill(incident, other, time)


def _fill(incident: Incident, key: _UnitKey, time: float) -> None:
    unit = incident.units[key]
    choices = [
        (not need.owed, need.test, fit, number)
        for number, need in enumerate(incident.needs[: unit.requests_known])
        if need.filled < need.wanted
        and (fit := fitness(need.equipment, unit.equipment, unit.transported)) != CANNOT_SERVE
    ]
    if choices:
        number = min(choices)[-1]
        need = incident.needs[number]
        filled = need.filled + 1
        most, excused = max(need.most_filled, filled), min(need.excused, need.wanted - filled)
        incident.units[key] = unit._replace(fills=number)
        _revise(incident, number, time, filled=filled, most_filled=most, excused=excused)


# Corrections


def _correct(incident: Incident, fact: Corrected) -> None:
    """One that no longer fits is passed over, as when a log lacks the status."""
    key = (fact.agency, fact.unit_id.upper())
    unit = incident.units.get(key)
    if unit is None or fact.status not in unit.times:
        return
    if fact.to is not None:
        incident.units[key] = unit._replace(times=unit.times | {fact.status: fact.to})
    elif unit.status == fact.status:
        _undo_status(incident, key, fact.time)
    else:
        return
    correction = evolve(fact, unit_id=unit.unit_id), unit.times[fact.status]
    incident.corrections = _latest(incident, (*incident.corrections, correction))


def _undo_status(incident: Incident, key: _UnitKey, time: float) -> None:
    unit = incident.units[key]
    earlier = unit.earlier
    # The mistake was what put it on the incident, so it has never filled a request.
    joined = earlier is None or not earlier.progress or (earlier.finished and unit.status == "DI")
    if earlier is None:
        del incident.units[key]
    else:
        times = {s: t for s, t in unit.times.items() if s != unit.status or s in earlier.times}
        fills = earlier.fills if joined else unit.fills
        incident.units[key] = earlier._replace(times=times, fills=fills)
    if unit.agency != incident.provider:
        return
    if incident.closed_as == "completed":
        _reopen(incident)
        _excuse_nobody(incident, time, len(incident.needs))
    if joined and unit.fills is not None:
        need = incident.needs[unit.fills]
        _revise(
            incident, unit.fills, time, filled=need.filled - 1, most_filled=need.most_filled - 1
        )
    if earlier:
        _match_units(incident, key, time)
    else:
        _place_spare_units(incident, time)
    finished = [
        (each.times[each.status], name)
        for name, each in incident.units.items()
        if each.agency == incident.provider and each.finished and each.progress
    ]
    ended, incident.last_finished = max(finished, default=(time, None))
    _close_if_complete(incident, ended)


# Endings


def _end(incident: Incident, fact: Closed) -> None:
    _close(incident, fact.time, fact.closed_as)
    if fact.reason:
        incident.cancelled = fact


def _withdraw(incident: Incident, fact: Withdrawn) -> None:
    for number in range(len(incident.needs)):
        _revise(incident, number, fact.time, withdrawn=True)
    _close_if_complete(incident, fact.time)


def _close_if_complete(incident: Incident, time: float) -> None:
    if (
        incident.closed is None
        and not incident.adopted
        and incident.last_finished
        and incident.units[incident.last_finished].ends_incident
        and all(unit.finished for unit in incident.provider_units)
        and all(need.withdrawn or need.most_filled >= need.wanted for need in incident.needs)
    ):
        _close(incident, time, "completed")


def _close(incident: Incident, time: float, closed_as: ClosedAs) -> None:
    incident.closed, incident.closed_as = time, closed_as
    for number, need in enumerate(incident.needs):
        if closed_as == "local":
            _revise(incident, number, time, withdrawn=True, awaited=False)
        elif closed_as != "stale" and need.owed:
            _revise(incident, number, time, excused=need.wanted - need.filled)


def _excuse_nobody(incident: Incident, time: float, requests: int) -> None:
    """It had not ended after all, so what its first so many requests lacked is owed again."""
    for number, need in enumerate(incident.needs[:requests]):
        if need.excused:
            _revise(incident, number, time, excused=0)


def _reopen(incident: Incident) -> None:
    incident.closed = incident.closed_as = incident.cancelled = None


_STEPS: dict[type[Fact], Callable[[Incident, Any], None]] = {
    Requested: _retry,
    MoreRequested: _request_more,
    Acknowledged: _acknowledge,
    Overdue: _overdue,
    Updated: _update,
    Noted: _note,
    UnitReported: _report_unit,
    Withdrawn: _withdraw,
    Telephoned: _pass_by_telephone,
    Corrected: _correct,
    Closed: _end,
}
