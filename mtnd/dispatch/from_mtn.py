"""MTN messages as dispatch facts, described alike by either end and by a listener."""

from attrs import define

from mtnd.dispatch.details import NOT_UPDATED, is_test, values_of
from mtnd.dispatch.facts import (
    Acknowledged,
    Communication,
    Fate,
    MoreRequested,
    Requested,
    Transport,
    UnitReported,
    Updated,
)
from mtnd.dispatch.incidents import Incident
from mtnd.mtn import Acknowledgment, AdditionalRequest, Message, Notification, UnitStatus, Update
from mtnd.mtn.decoding import ambiguous_update_field
from mtnd.mtn.messages import CLIENT_SENDS, SERVER_SENDS, IncidentDetails
from mtnd.mtn.records import RECEIVED, UNDELIVERABLE


@define
class Traffic:
    time: float
    sender: str
    receiver: str
    message: Message
    fate: Fate = Fate.DELIVERED


def logged_traffic(
    time: float, flag: str, inbound: bool, local: str, remote: str, message: Message
) -> Traffic:
    """The traffic behind a record in the log that agency `local` keeps."""
    fate = Fate.DELIVERED
    if flag == UNDELIVERABLE:
        fate = Fate.UNHEARD if inbound else Fate.UNSENT
    if inbound:
        return Traffic(time, remote, local, message, fate)
    return Traffic(time, local, remote, message, fate)


def fact_of(traffic: Traffic, adopted: bool = False) -> Communication:
    """What a message of Type 01 to 06 says."""
    message, heading = (
        traffic.message,
        (traffic.time, traffic.sender, traffic.receiver, traffic.fate),
    )
    match message:
        case UnitStatus():
            unit = message.unit_id, message.equipment, message.status, _transport(message)
            return UnitReported(*heading, *unit, message.provider_incident_id)
        case Acknowledgment():
            return Acknowledged(*heading, message.provider_incident_id)
        case Update():
            ignored = (*NOT_UPDATED, "incident_code") if is_test(message) else NOT_UPDATED
            values = {path: v for path, v in values_of(message).items() if path not in ignored}
            doubtful = ambiguous_update_field(message)
            return Updated(*heading, values, message.text, is_test(message), doubtful)
        case AdditionalRequest():
            count = 1 if message.equipment_count is None else message.equipment_count
            wanted = message.equipment, count, message.response_code
            return MoreRequested(*heading, *wanted, is_test(message), message.text)
    assert isinstance(message, IncidentDetails)
    return Requested(*heading, message, isinstance(message, Notification), adopted)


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


def _transport(status: UnitStatus) -> Transport | None:
    if status.status != "TR":
        return None
    return Transport(status.response_code, status.passenger_count, status.destination, status.text)
