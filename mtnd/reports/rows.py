"""One incident as a row: who, where, and how long each step took."""

from typing import NamedTuple

from mtnd.formatting import Json, rfc3339
from mtnd.reports.attribution import UNKNOWN
from mtnd.reports.replay import Replayed

ACKNOWLEDGE, DISPATCH, ON_SCENE, AT_DESTINATION = MEASURES = (
    "acknowledge",
    "dispatch",
    "on_scene",
    "at_destination",
)
_MEASURE_OF_STATUS = {"DI": DISPATCH, "OS": ON_SCENE, "AD": AT_DESTINATION}


class Row(NamedTuple):
    """`missing` has the measures that should have a time and do not."""

    id: str
    requested: int
    requestor: str
    provider: str
    response_code: str | None
    community: str | None
    incident_code: str | None
    determinant: str | None
    state: str
    hand_off: bool
    transported: bool
    called_off: bool  # every unit of the provider's was, and none reached the scene
    units: list[str]
    seconds: dict[str, int]
    missing: list[str]
    duplicates: int
    clock: str
    warnings: list[str]

    def to_json(self) -> Json:
        form = {name: v for name, v in zip(self._fields, self, strict=True) if v is not None}
        form["requested"] = rfc3339(self.requested)
        for party in ("requestor", "provider"):
            if form[party] == UNKNOWN:
                del form[party]
        return form


def row_of(replayed: Replayed) -> Row:
    incident, clock, duplicates, first_attempt, warnings = replayed
    request, units = incident.request, incident.provider_units
    times: dict[str, float] = {}
    if incident.needs[0].acknowledged is not None:
        times[ACKNOWLEDGE] = incident.needs[0].acknowledged
    for status, measure in _MEASURE_OF_STATUS.items():
        if reached := [unit.times[status] for unit in units if status in unit.times]:
            times[measure] = min(reached)
    seconds = {m: int(t - incident.opened) for m, t in times.items() if t >= incident.opened}
    if len(seconds) < len(times):
        warnings.append("left out a time that was logged before the request")
    if first_attempt < incident.opened:
        earlier = int(incident.opened - first_attempt)
        warnings.append(f"timed from a retry: an attempt {earlier} s earlier was undeliverable")
    transported = AT_DESTINATION in times or any(unit.transport for unit in units)
    attended = transported or ON_SCENE in times
    called_off = bool(units) and not attended and all("CO" in unit.times for unit in units)
    expected = MEASURES[: 1 if incident.hand_off else 4 if transported else 3]
    return Row(
        incident.id,
        int(incident.opened),
        incident.requestor,
        incident.provider,
        _code(request.response_code),
        _code(request.address.community if request.address else None),
        _code(request.incident_code),
        request.determinant,
        incident.state,
        incident.hand_off,
        transported,
        called_off,
        [unit.unit_id for unit in units],
        seconds,
        [measure for measure in expected if measure not in seconds],
        duplicates,
        clock,
        warnings,
    )


def _code(code: str | None) -> str | None:
    return code.upper() if code else None
