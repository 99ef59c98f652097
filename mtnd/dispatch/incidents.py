"""An incident, and what is known about it. `mtnd.dispatch.fold` changes it."""

from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from attrs import Factory, asdict, define, fields_dict

from mtnd.dispatch.details import highest_level, is_test, level_of
from mtnd.dispatch.facts import (
    NO_ACKNOWLEDGMENT,
    NO_ASSIGNMENT,
    Closed,
    ClosedAs,
    Corrected,
    Transport,
    Via,
)
from mtnd.dispatch.units import Assignment, is_substitute
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.geo import Point, incident_point
from mtnd.mtn import to_json
from mtnd.mtn.messages import IncidentDetails

_Kind = TypeVar("_Kind", bound="Incident")

# What a need is, by the MTN types that name them in the API.
FIRST, MORE, HAND_OFF = "01", "05", "06"


class Remark(NamedTuple):
    time: float
    text: str
    undelivered: bool = False
    local: bool = False
    by: str | None = None


class Change(NamedTuple):
    """A value that an update replaced."""

    time: float
    field: str
    old: Any
    new: Any
    undelivered: bool


class Need(NamedTuple):
    """One request of an incident. It is owed an acknowledgment, and `wanted` units."""

    time: float
    type: str
    equipment: str | None
    wanted: int
    response_code: str | None = None  # a request for more has its own
    test: bool = False
    sent: bool = True
    # False once silence is no news: the CAD was down, or a unit shows that the request arrived.
    awaited: bool = True
    acknowledged: float | None = None
    late: bool = False
    filled: int = 0
    most_filled: int = 0
    excused: int = 0  # units that left before the scene, of an incident that then ended
    withdrawn: bool = False
    # None while no unit is owed, and while the provider may not have the request.
    short_since: float | None = None
    short_reported: bool = False
    telephoned: float | None = None

    @property
    def owed(self) -> int:
        return 0 if self.withdrawn else self.wanted - self.filled - self.excused

    @property
    def unanswered(self) -> bool:
        return self.sent and self.acknowledged is None


class Wait(NamedTuple):
    """A timer that runs for the need with this number."""

    timer: str
    number: int
    since: float


@define
class Incident:
    id: str
    requestor: str
    provider: str
    via: Via
    first_request: IncidentDetails
    request: IncidentDetails  # with its updates
    opened: float
    updated: float
    urgency: int
    needs: tuple[Need, ...]
    undelivered: bool = False
    adopted: bool = False
    closed: float | None = None
    closed_as: ClosedAs | None = None
    provider_incident_id: str | None = None
    later_level: str | None = None  # the highest that came after the first request
    remarks: tuple[Remark, ...] = ()
    changes: tuple[Change, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    units: dict[tuple[str, str], Assignment] = Factory(dict)
    last_finished: tuple[str, str] | None = None
    # Each with the time that the status had.
    corrections: tuple[tuple[Corrected, float], ...] = ()
    cancelled: Closed | None = None
    overflows: int = 0  # how often one of its limits has been passed

    def copy_as(self, kind: type[_Kind], *more: Any) -> _Kind:
        """`more` are the values of a subclass's own fields."""
        twin = kind(*_values(self), *more)
        twin.units = dict(self.units)
        return twin

    @property
    def test(self) -> bool:
        return is_test(self.request)

    @property
    def hand_off(self) -> bool:
        return self.needs[0].type == HAND_OFF

    @property
    def level(self) -> str | None:
        first = self.first_request
        return highest_level(first.response_code, level_of(first.determinant), self.later_level)

    @property
    def owed(self) -> int:
        return sum(need.owed for need in self.needs)

    @property
    def point(self) -> Point | None:
        request, doubted = self.request, self.unconfirmed
        return incident_point(
            None if "position" in doubted else request.position,
            None if "county_map" in doubted else request.county_map,
        )

    @property
    def provider_units(self) -> list[Assignment]:
        return [unit for unit in self.units.values() if unit.agency == self.provider]

    @property
    def state(self) -> str:
        if self.closed is not None:
            return "closed"
        if any(not unit.finished for unit in self.provider_units):
            return "assigned"
        if self.undelivered:
            return "undelivered"
        last = self.needs[-1]
        taken = last.acknowledged is not None or last.telephoned is not None
        return "acknowledged" if taken else "requested"

    def counterpart(self, agency: str) -> str:
        return self.requestor if agency == self.provider else self.provider

    def shortfalls(self) -> list[Need]:
        """The needs for which a unit that does not come earns an alert."""
        short = [need for need in self.needs if need.short_since is not None and not need.test]
        return [] if self.test else short

    def waits(self) -> list[Wait]:
        if self.closed_as == "stale":
            return []
        waits = []
        for number, need in enumerate(self.needs):
            if need.awaited and not need.late:
                waits.append(Wait(NO_ACKNOWLEDGMENT, number, need.time))
            untimed = need.short_reported or need.test or self.test
            if need.short_since is not None and not untimed:
                waits.append(Wait(NO_ASSIGNMENT, number, need.short_since))
        return waits

    def to_json(self) -> Json:
        point = self.point
        return without_nulls(
            id=self.id,
            requestor=self.requestor,
            provider=self.provider,
            provider_incident_id=self.provider_incident_id,
            via=self.via,
            state=self.state,
            test=self.test,
            urgency=self.urgency,
            level=self.level,
            owed=self.owed,
            opened=rfc3339(self.opened),
            updated=rfc3339(self.updated),
            closed=_time_or_none(self.closed),
            closed_as=self.closed_as,
            cancelled=self.cancelled and _cancellation_form(self.cancelled),
            corrections=[_correction_form(*each) for each in self.corrections] or None,
            request=to_json(self.request),
            point=point and point.to_json(),
            unconfirmed=list(self.unconfirmed) or None,
            changes=[_change_form(change) for change in self.changes],
            requests=[_need_form(need) for need in self.needs if need.sent],
            remarks=[_remark_form(remark) for remark in self.remarks],
            units=[self._unit_form(unit) for unit in self.units.values()],
        )

    def _unit_form(self, unit: Assignment) -> Json:
        requested = None if unit.fills is None else self.needs[unit.fills].equipment
        return without_nulls(
            agency=unit.agency,
            unit_id=unit.unit_id,
            equipment=unit.equipment,
            status=unit.status,
            times={status: rfc3339(time) for status, time in unit.times.items()},
            fills=unit.fills,
            substitute=is_substitute(requested, unit.equipment) or None,
            **(unit.transport or Transport())._asdict(),
        )


_values = attrgetter(*fields_dict(Incident))


def _need_form(need: Need) -> Json:
    return without_nulls(
        type=need.type,
        time=rfc3339(need.time),
        acknowledged=_time_or_none(need.acknowledged),
        telephoned=_time_or_none(need.telephoned),
        late=need.late,
        response_code=need.response_code,
        equipment=need.equipment,
        count=need.wanted,
        filled=need.filled,
        withdrawn=(need.withdrawn and need.filled < need.wanted) or None,
    )


def _change_form(change: Change) -> Json:
    time, field, old, new, undelivered = change
    return {
        "time": rfc3339(time),
        "field": field,
        "from": old,
        "to": new,
        "undelivered": undelivered,
    }


def _cancellation_form(closing: Closed) -> Json:
    return without_nulls(time=rfc3339(closing.time), reason=closing.reason, by=closing.by)


def _correction_form(fact: Corrected, was: float) -> Json:
    times = {"time": rfc3339(fact.time), "from": rfc3339(was), "to": _time_or_none(fact.to)}
    return without_nulls(**asdict(fact) | times)


def _remark_form(remark: Remark) -> Json:
    time, text, undelivered, local, by = remark
    return without_nulls(
        time=rfc3339(time), text=text, undelivered=undelivered or None, local=local or None, by=by
    )


def _time_or_none(time: float | None) -> str | None:
    return None if time is None else rfc3339(time)
