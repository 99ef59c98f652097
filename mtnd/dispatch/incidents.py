"""An incident, and what is known about it. `mtnd.dispatch.fold` changes it."""

from copy import copy
from typing import NamedTuple

from attrs import Factory, define

from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn import AdditionalRequest, Notification, UnitStatus, to_json
from mtnd.mtn.codes import urgency
from mtnd.mtn.messages import IncidentDetails

FINISHED = frozenset({"CO", "A1", "AA"})
NO_ACKNOWLEDGMENT, NO_ASSIGNMENT = "no-acknowledgment", "no-assignment"


class Remark(NamedTuple):
    time: float
    text: str
    undelivered: bool = False


class Ask(NamedTuple):
    """A Type 01, 05 or 06. Each is owed one Type 02."""

    time: float
    type: str
    # False once silence is no news: the CAD was down, or a unit shows that the request arrived.
    supervised: bool = True
    acknowledged: float | None = None
    response_code: str | None = None  # a Type 05's own


class Assignment(NamedTuple):
    """A unit's part in an incident. `times` has the first time of each status."""

    agency: str
    unit_id: str
    equipment: str | None
    status: str
    times: dict[str, float]
    transport: UnitStatus | None = None

    @property
    def finished(self) -> bool:
        return self.status in FINISHED


class Wait(NamedTuple):
    """Something the provider owes. `kind` is the alert it earns by being late."""

    kind: str
    number: int
    since: float


@define
class Incident:
    id: str
    requestor: str
    provider: str
    request: IncidentDetails
    opened: float
    updated: float
    undelivered: bool = False
    closed: float | None = None
    # "completed", "handed-off", "stale" or "local"
    closed_as: str | None = None
    provider_incident_id: str | None = None
    asks: tuple[Ask, ...] = ()
    remarks: tuple[Remark, ...] = ()
    units: dict[tuple[str, str], Assignment] = Factory(dict)
    unit_wait: Wait | None = None
    unit_waits_begun: int = 0

    # A node's own bookkeeping, which the fold only reads.
    ref: int = 0
    held: bool = False  # a hand-off to us, which only a person closes
    overheard: bool = False  # its latest traffic came from an eavesdrop circuit
    reported: frozenset[tuple[str, int]] = frozenset()  # the waits that have had their alert
    gaps: tuple[tuple[float, float], ...] = ()  # when we were not listening

    def copy(self) -> "Incident":
        twin = copy(self)
        twin.units = dict(self.units)
        return twin

    @property
    def test(self) -> bool:
        return (self.request.incident_code or "").upper() == "TST"

    @property
    def urgency(self) -> int:
        """A request for more can raise it."""
        later = (ask.response_code for ask in self.asks if ask.type == AdditionalRequest.type)
        return max(map(urgency, (self.request.response_code, *later)))

    @property
    def hand_off(self) -> bool:
        return isinstance(self.request, Notification)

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
        return "acknowledged" if self.asks[-1].acknowledged is not None else "requested"

    def waits(self) -> list[Wait]:
        if self.closed_as in ("stale", "local"):
            return []
        waits = [
            Wait(NO_ACKNOWLEDGMENT, number, ask.time)
            for number, ask in enumerate(self.asks)
            if ask.supervised and ask.acknowledged is None
        ]
        if self.unit_wait and not self.test and not self.hand_off:
            waits.append(self.unit_wait)
        return waits

    def unreported_waits(self) -> list[Wait]:
        """What needs a timer. A listener times nothing, since it cannot know what it missed."""
        if self.overheard:
            return []
        return [wait for wait in self.waits() if wait[:2] not in self.reported]

    @property
    def live(self) -> bool:
        return self.closed is None or bool(self.unreported_waits())

    def to_json(self) -> Json:
        return without_nulls(
            id=self.id,
            requestor=self.requestor,
            provider=self.provider,
            provider_incident_id=self.provider_incident_id,
            state=self.state,
            test=self.test,
            urgency=self.urgency,
            opened=rfc3339(self.opened),
            updated=rfc3339(self.updated),
            closed=_time_or_none(self.closed),
            closed_as=self.closed_as,
            overheard=self.overheard or None,
            gaps=[{"from": rfc3339(start), "to": rfc3339(end)} for start, end in self.gaps] or None,
            request=to_json(self.request),
            requests=[
                without_nulls(
                    type=ask.type,
                    time=rfc3339(ask.time),
                    acknowledged=_time_or_none(ask.acknowledged),
                    response_code=ask.response_code,
                )
                for ask in self.asks
            ],
            remarks=[
                without_nulls(time=rfc3339(time), text=text, undelivered=undelivered or None)
                for time, text, undelivered in self.remarks
            ],
            units=[_assignment_to_json(unit) for unit in self.units.values()],
        )


def _assignment_to_json(unit: Assignment) -> Json:
    transport = unit.transport or UnitStatus()
    return without_nulls(
        agency=unit.agency,
        unit_id=unit.unit_id,
        equipment=unit.equipment,
        status=unit.status,
        times={status: rfc3339(time) for status, time in unit.times.items()},
        response_code=transport.response_code,
        passenger_count=transport.passenger_count,
        destination=transport.destination,
        text=transport.text,
    )


def _time_or_none(time: float | None) -> str | None:
    return None if time is None else rfc3339(time)
