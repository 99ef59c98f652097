"""One incident as a row: who, where, and how long each step took."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from mtnd.dispatch.details import is_test
from mtnd.dispatch.facts import Fate
from mtnd.dispatch.units import FINISHED, Assignment
from mtnd.formatting import Json, rfc3339
from mtnd.mtn import Acknowledgment, AdditionalRequest, Message, UnitStatus, Update
from mtnd.mtn.messages import IncidentDetails
from mtnd.reports.attribution import UNKNOWN
from mtnd.reports.replay import PROVIDER, REQUESTOR, Entered, History, Replayed, Step, replay

ACKNOWLEDGE, DISPATCH, ON_SCENE, AT_DESTINATION = MEASURES = (
    "acknowledge",
    "dispatch",
    "on_scene",
    "at_destination",
)
TURNOUT, TRAVEL, SCENE, TRANSPORT, TURNAROUND = INTERVALS = (
    "turnout",
    "travel",
    "scene",
    "transport",
    "turnaround",
)
_MEASURE_OF_STATUS = {"DI": DISPATCH, "OS": ON_SCENE, "AD": AT_DESTINATION}
_FREE = "free"
_RESPONSE = ((TURNOUT, "DI", "RG"), (TRAVEL, "RG", "OS"))
_CARE = ((SCENE, "OS", "TR"), (TRANSPORT, "TR", "AD"), (TURNAROUND, "AD", _FREE))

# A message's type and equipment; then a status and its unit, or a count and whether it is a test.
_Move = tuple[type[Message], str | None, Any, Any]
_LONGEST_SHAPE = 60
_DELIVERED = Fate.DELIVERED


class Row(NamedTuple):
    """`missing` has the measures that should have a time and do not."""

    id: str
    requested: int
    requestor: str
    provider: str
    via: str
    response_code: str | None
    community: str | None
    incident_code: str | None
    determinant: str | None
    state: str
    hand_off: bool
    transported: bool
    called_off: bool  # before any unit of the provider's reached the scene
    called_off_after: int | None
    units: list[str]
    never_sent: int
    seconds: dict[str, int]
    intervals: dict[str, int]
    missing: list[str]
    duplicates: int
    clock: str
    warnings: list[str]
    # For each unit that reached a hospital: its code, and the turnaround. Not in the JSON.
    arrivals: list[tuple[str | None, int | None]]

    def to_json(self) -> Json:
        form = {name: v for name, v in zip(self._fields, self[:-1], strict=False) if v is not None}
        form["requested"] = rfc3339(self.requested)
        for party in ("requestor", "provider"):
            if form[party] == UNKNOWN:
                del form[party]
        return form

    @property
    def test(self) -> bool:
        return self.incident_code == "TST"

    def called_off_by(self, target: int) -> bool:
        """Such a run is neither within its target nor late."""
        return self.called_off_after is not None and self.called_off_after <= target


class Outline(NamedTuple):
    """What the fold made of an incident. It names a unit by its place among the provider's."""

    via: str
    state: str
    hand_off: bool
    transported: bool
    never_sent: int
    duplicates: int
    expected: tuple[str, ...]
    opened: float
    called_off: float | None
    reached: list[tuple[str, float]]  # by measure
    intervals: list[tuple[str, float, float]]
    arrivals: list[tuple[int, float, float | None]]  # the unit, its AD, and when it was free


def row_of(history: History) -> Row:
    return _from_shape(history) or folded_row(history)


def folded_row(history: History) -> Row:
    replayed = replay(history.facts())
    incident = replayed.incident
    units = incident.provider_units
    return _row(
        history,
        _outline(replayed),
        int,
        incident.request,
        (incident.requestor, incident.provider),
        [unit.unit_id for unit in units],
        {place: unit.transport.destination for place, unit in enumerate(units) if unit.transport},
    )


def _from_shape(history: History) -> Row | None:
    """Most incidents differ only in their names and times, so each shape is folded once.

    A shape has what decides an outline: the requests, the acknowledgments and the statuses of the
    provider's units. None if the incident has anything else but updates, or any of it undelivered.
    """
    opening, *steps = history.steps
    opened, requestor, provider, request, fate = opening
    if fate is not _DELIVERED or isinstance(request, Entered) or len(steps) > _LONGEST_SHAPE:
        return None
    assert isinstance(request, IncidentDetails)
    shape: list[_Move] = [(request.__class__, request.equipment, request.equipment_count, False)]
    times, updates = [opened], []
    places: dict[str, int] = {}
    destinations = {}
    for step in steps:
        time, sender, _, message, fate = step
        if fate is not _DELIVERED:
            return None
        if isinstance(message, UnitStatus):
            if sender != provider:
                continue
            place = places.setdefault(message.unit_id, len(places))
            shape.append((UnitStatus, message.equipment, message.status, place))
            if message.status == "TR":
                destinations[place] = message.destination
        elif isinstance(message, Acknowledgment) and sender == provider:
            shape.append((Acknowledgment, None, None, None))
        elif isinstance(message, AdditionalRequest) and sender == requestor:
            wanted = message.equipment, message.equipment_count, is_test(message)
            shape.append((AdditionalRequest, *wanted))
        elif isinstance(message, Update):
            updates.append(step)
            continue
        else:
            return None
        times.append(time)
    units = list(places)
    if len(units) > 1 and len({unit.upper() for unit in units}) < len(units):
        return None
    if updates:
        request = replay(history._replace(steps=[opening, *updates]).facts()).incident.request
    outline, parties = _outline_of_shape(tuple(shape)), (requestor, provider)
    return _row(history, outline, times.__getitem__, request, parties, units, destinations)


@lru_cache(2**13)
def _outline_of_shape(shape: tuple[_Move, ...]) -> Outline:
    """Its times are places in the shape."""
    steps: list[Step] = []
    for place, (kind, equipment, *rest) in enumerate(shape):
        way, fields = (PROVIDER, REQUESTOR), {}
        if kind is UnitStatus:
            fields = {"equipment": equipment, "status": rest[0], "unit_id": str(rest[1])}
        elif kind is not Acknowledgment:
            way, code = (REQUESTOR, PROVIDER), "TST" if rest[1] else None
            fields = {"equipment": equipment, "equipment_count": rest[0], "incident_code": code}
        steps.append((place, *way, kind(**fields), _DELIVERED))
    return _outline(replay(History(steps, "", []).facts()))


def _outline(replayed: Replayed) -> Outline:
    incident = replayed.incident
    units, first_need = incident.provider_units, incident.needs[0]
    times = [_with_free(unit) for unit in units]
    reached = {}
    if first_need.acknowledged is not None and incident.via != "own":
        reached[ACKNOWLEDGE] = first_need.acknowledged
    for status, measure in _MEASURE_OF_STATUS.items():
        if first := _first_at(times, status):
            reached[measure] = first[status]
    transported = AT_DESTINATION in reached or any(unit.transport for unit in units)
    attended = transported or ON_SCENE in reached
    at_a_desk = incident.via == "own" or first_need.telephoned is not None
    # An interval never begins with one unit and ends with another.
    responder = _first_at(times, "OS") or _first_at(times, "RG")
    carrier = _first_at(times, "AD") or _first_at(times, "TR")
    return Outline(
        incident.via,
        incident.state,
        incident.hand_off,
        transported,
        sum(n.wanted - n.most_filled for n in incident.needs if not (n.test or n.withdrawn)),
        replayed.duplicates,
        MEASURES[at_a_desk : 1 if incident.hand_off else 4 if transported else 3],
        incident.opened,
        None if attended else _called_off(replayed),
        list(reached.items()),
        [
            (name, own[start], own[end])
            for own, intervals in ((responder, _RESPONSE), (carrier, _CARE))
            for name, start, end in intervals
            if start in own and end in own and own[start] <= own[end]
        ],
        [(place, own["AD"], own.get(_FREE)) for place, own in enumerate(times) if "AD" in own],
    )


def _called_off(replayed: Replayed) -> float | None:
    """When nobody was on the way or wanted any longer, if the logs say so."""
    incident, _, stood_down, withdrawn = replayed
    units = incident.provider_units
    ends = [incident.closed if incident.closed_as == "local" else None]
    if units and all("CO" in unit.times and unit.finished for unit in units):
        ends.append(max(stood_down or 0, *(unit.times["CO"] for unit in units)))
    elif not units and not incident.owed:
        ends.append(withdrawn)
    return min((end for end in ends if end is not None), default=None)


def _with_free(unit: Assignment) -> dict[str, float]:
    times = unit.times
    if "AD" in times and (ends := [times[s] for s in FINISHED if times.get(s, -1) >= times["AD"]]):
        return times | {_FREE: min(ends)}
    return times


def _first_at(units: list[dict[str, float]], status: str) -> dict[str, float]:
    """The times of the unit that was first to report a status. Empty if none did."""
    return min((own for own in units if status in own), key=lambda own: own[status], default={})


def _row(
    history: History,
    outline: Outline,
    time_of: Callable[[Any], int],
    request: IncidentDetails,
    parties: tuple[str, str],
    units: list[str],
    destinations: Mapping[int, str | None],
) -> Row:
    opened, warnings = time_of(outline.opened), history.warnings
    seconds = {m: s for m, moment in outline.reached if (s := time_of(moment) - opened) >= 0}
    if len(seconds) < len(outline.reached):
        warnings.append("left out a time that was logged before the request")
    if (earlier := opened - history.steps[0][0]) > 0:
        warnings.append(f"timed from a retry: an attempt {earlier} s earlier was undeliverable")
    called_off = outline.called_off
    return Row(
        request.incident_id,
        opened,
        *parties,
        outline.via,
        _code(request.response_code),
        _code(request.address.community if request.address else None),
        _code(request.incident_code),
        request.determinant,
        outline.state,
        outline.hand_off,
        outline.transported,
        called_off is not None,
        None if called_off is None else max(time_of(called_off) - opened, 0),
        units,
        outline.never_sent,
        seconds,
        {name: time_of(end) - time_of(start) for name, start, end in outline.intervals},
        [measure for measure in outline.expected if measure not in seconds],
        outline.duplicates,
        history.clock,
        warnings,
        [
            (destinations.get(unit), None if free is None else time_of(free) - time_of(arrived))
            for unit, arrived, free in outline.arrivals
        ],
    )


def _code(code: str | None) -> str | None:
    return code.upper() if code else None
