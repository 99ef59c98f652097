"""One incident as a row: who, where, and how long each step took."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import filterfalse
from typing import Any, NamedTuple

from mtnd.dispatch.units import FINISHED, Assignment
from mtnd.formatting import Json, rfc3339
from mtnd.mtn.messages import IncidentDetails
from mtnd.reports.attribution import UNKNOWN
from mtnd.reports.replay import History, Replayed, replay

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
_OPTIONAL = ("response_code", "community", "incident_code", "determinant", "called_off_after")
_FREE = "free"
_RESPONSE = ((TURNOUT, "DI", "RG"), (TRAVEL, "RG", "OS"))
_CARE = ((SCENE, "OS", "TR"), (TRANSPORT, "TR", "AD"), (TURNAROUND, "AD", _FREE))

# Whatever the fold was given as a time: a real one, or a place in a list of times.
_Moment = Any


class _RealTimes:
    """Stands for the list, where the moments are real times."""

    __getitem__ = staticmethod(int)


_REAL_TIMES: Any = _RealTimes()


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
        hour, second = divmod(self.requested, 3600)
        form = {
            "id": self.id,
            "requested": _hour(hour) + _rest_of_hour(second),
            "requestor": self.requestor,
            "provider": self.provider,
            "via": self.via,
            "response_code": self.response_code,
            "community": self.community,
            "incident_code": self.incident_code,
            "determinant": self.determinant,
            "state": self.state,
            "hand_off": self.hand_off,
            "transported": self.transported,
            "called_off": self.called_off,
            "called_off_after": self.called_off_after,
            "units": self.units,
            "never_sent": self.never_sent,
            "seconds": self.seconds,
            "intervals": self.intervals,
            "missing": self.missing,
            "duplicates": self.duplicates,
            "clock": self.clock,
            "warnings": self.warnings,
        }
        for name in _OPTIONAL:
            if form[name] is None:
                del form[name]
        if UNKNOWN in (self.requestor, self.provider):
            del form["requestor" if self.requestor == UNKNOWN else "provider"]
        return form

    @property
    def test(self) -> bool:
        return self.incident_code == "TST"

    def called_off_by(self, target: int) -> bool:
        """Such a run is neither within its target nor late."""
        return self.called_off_after is not None and self.called_off_after <= target


@lru_cache(16)
def _hour(hour: int) -> str:
    """The start of its times' text, which is slow to make."""
    return rfc3339(hour * 3600).removesuffix("00:00.000Z")


@cache
def _rest_of_hour(second: int) -> str:
    return f"{second // 60:02}:{second % 60:02}.000Z"


class Outline(NamedTuple):
    """What the fold made of an incident. It names a unit by its place among the provider's."""

    via: str
    state: str
    hand_off: bool
    transported: bool
    never_sent: int
    duplicates: int
    expected: tuple[str, ...]
    opened: _Moment
    called_off: _Moment | None
    reached: list[tuple[str, _Moment]]  # by measure
    intervals: list[tuple[str, _Moment, _Moment]]
    arrivals: list[tuple[int, _Moment, _Moment | None]]  # the unit, its AD, and when it was free

    def row(
        self,
        incident_id: str,
        times: Sequence[int],
        request: IncidentDetails,
        parties: tuple[str, str],
        units: list[str],
        destinations: Mapping[int, str | None],
        clock: str,
        warnings: list[str],
    ) -> Row:
        """`times` gives the time of each of the outline's moments."""
        (via, state, hand_off, transported, never_sent, duplicates, expected) = self[:7]
        opening, called_off, reached, intervals, arrivals = self[7:]
        opened = times[opening]
        seconds = {m: after for m, moment in reached if (after := times[moment] - opened) >= 0}
        if len(seconds) < len(reached):
            warnings.append("left out a time that was logged before the request")
        level, code, address = request.response_code, request.incident_code, request.address
        community = address.community if address else None
        return Row(
            incident_id,
            opened,
            *parties,
            via,
            level and level.upper(),
            community and community.upper(),
            code and code.upper(),
            request.determinant,
            state,
            hand_off,
            transported,
            called_off is not None,
            None if called_off is None else max(times[called_off] - opened, 0),
            units,
            never_sent,
            seconds,
            {name: times[end] - times[start] for name, start, end in intervals},
            list(filterfalse(seconds.__contains__, expected)),
            duplicates,
            clock,
            warnings,
            [
                (destinations.get(unit), None if free is None else times[free] - times[arrived])
                for unit, arrived, free in arrivals
            ],
        )


def row_of(incident_id: str, history: History) -> Row:
    replayed = replay(history.facts())
    incident = replayed.incident
    units = incident.provider_units
    if (earlier := int(incident.opened) - history.steps[0][0]) > 0:
        history.warnings.append(
            f"timed from a retry: an attempt {earlier} s earlier was undeliverable"
        )
    return outline_of(replayed).row(
        incident_id,
        _REAL_TIMES,
        incident.request,
        (incident.requestor, incident.provider),
        [unit.unit_id for unit in units],
        {place: unit.transport.destination for place, unit in enumerate(units) if unit.transport},
        history.clock,
        history.warnings,
    )


def outline_of(replayed: Replayed) -> Outline:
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
