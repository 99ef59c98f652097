"""Each unit's latest service status and incident status."""

from typing import NamedTuple

from mtnd.dispatch.incidents import FINISHED
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn import ServiceStatus, UnitStatus


class Unit(NamedTuple):
    agency: str
    unit_id: str
    updated: float
    equipment: str | None = None
    service: str = "I"
    status: str | None = None
    incident_id: str | None = None

    def to_json(self) -> Json:
        return without_nulls(**self._asdict() | {"updated": rfc3339(self.updated)})


def unit_key(agency: str, unit_id: str) -> str:
    """Two agencies may each have a unit 61."""
    return f"{agency} {unit_id.upper()}"


def fold_unit(
    known: Unit | None, owner: str, time: float, message: UnitStatus | ServiceStatus
) -> Unit:
    _, _, _, equipment, service, status, incident_id = known or Unit(owner, message.unit_id, time)
    if isinstance(message, ServiceStatus):
        service = message.status
    elif message.status not in FINISHED:
        status, incident_id = message.status, message.incident_id
    # A late word about its last call does not take a unit off its present one.
    elif incident_id in (None, message.incident_id):
        status, incident_id = message.status, None
    equipment = message.equipment or equipment
    return Unit(owner, message.unit_id, time, equipment, service, status, incident_id)
