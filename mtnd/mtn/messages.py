"""The twelve messages of Appendix E. Fields stand in wire order; a null field is None."""

from typing import ClassVar

from attrs import frozen

from mtnd.mtn.layout import Kind, nested, wire

UNIT_STATUSES = ("DI", "RG", "CO", "OS", "TR", "AD", "A1", "AA")
SERVICE_STATUSES = ("I", "U", "O")
DESTINATION_LENGTH = 6


@frozen(kw_only=True)
class Address:
    """A street address, or without `number` a cross street."""

    number: str | None = wire(0, Kind.CODE, 6)
    pre_direction: str | None = wire(0, Kind.CODE, 2, table="directions")
    name: str | None = wire(0, Kind.NAME, 30)
    type: str | None = wire(0, Kind.CODE, 2, table="street_types")
    post_direction: str | None = wire(0, Kind.CODE, 2, table="directions")
    community: str | None = wire(0, Kind.CODE, 3, table="communities")


@frozen(kw_only=True)
class ReportingParty:
    """`available` is Y, N or U; None means unknown too."""

    name: str | None = wire(0, Kind.NAME)
    location: str | None = wire(0, Kind.NAME)
    phone: str | None = wire(0, Kind.CODE)
    available: str | None = wire(0, Kind.CODE, 1, table="party_availabilities")


@frozen(kw_only=True)
class Message:
    """The base of all messages. `type` is the two-digit string."""

    type: ClassVar[str]


@frozen(kw_only=True)
class IncidentMessage(Message):
    incident_id: str = wire(0, Kind.ID, 13, essential=True)


@frozen(kw_only=True)
class RequestFields(IncidentMessage):
    """What Types 01, 03, 05 and 06 share."""

    requestor_incident_id: str | None = wire(0, Kind.ID, 10)
    equipment: str | None = wire(1, Kind.CODE, table="requested_equipment")
    equipment_count: int | None = wire(1, Kind.COUNT)
    incident_code: str | None = wire(1, Kind.CODE, table="incident_codes")
    response_code: str | None = wire(1, Kind.CODE, table="response_codes")


@frozen(kw_only=True)
class IncidentDetails(RequestFields):
    """The layout of Types 01, 03 and 06."""

    address: Address | None = nested(2, Address)
    cross_streets: tuple[Address, ...] = nested(3, Address, repeats=2, omits="number")
    apartment: str | None = wire(4, Kind.CODE, 6)
    place_name: str | None = wire(4, Kind.NAME, 30)
    thomas_map: str | None = wire(4, Kind.CODE, 7)
    position: str | None = wire(4, Kind.CODE, 17)
    county_map: str | None = wire(4, Kind.CODE, 13)
    additional_location: str | None = wire(4, Kind.NAME, 30)
    text: str | None = wire(5, Kind.TEXT)
    reporting_party: ReportingParty | None = nested(6, ReportingParty)
    determinant: str | None = wire(7, Kind.CODE)


@frozen(kw_only=True)
class Request(IncidentDetails):
    """Type 01, Request For Service."""

    type = "01"


@frozen(kw_only=True)
class Acknowledgment(IncidentMessage):
    """Type 02, Service Request Acknowledgment."""

    type = "02"
    provider_incident_id: str | None = wire(0, Kind.ID)


@frozen(kw_only=True)
class Update(IncidentDetails):
    """Type 03, Incident Update."""

    type = "03"


@frozen(kw_only=True)
class UnitStatus(IncidentMessage):
    """Type 04, Unit Status Change. The fields after `status` go with TR only."""

    type = "04"
    provider_incident_id: str | None = wire(0, Kind.ID)
    unit_id: str = wire(1, Kind.ID, 9, essential=True)
    equipment: str | None = wire(1, Kind.CODE, table="dispatched_equipment")
    # On the wire the next four share one field, with no separators.
    status: str = wire(2, Kind.CODE, essential=True)
    response_code: str | None = wire(2, Kind.ID, 1, table="response_codes")
    passenger_count: int | None = wire(2, Kind.COUNT, 1)
    destination: str | None = wire(2, Kind.CODE, DESTINATION_LENGTH, table="destinations")
    text: str | None = wire(2, Kind.TEXT)


@frozen(kw_only=True)
class AdditionalRequest(RequestFields):
    """Type 05, Request For Additional Service."""

    type = "05"
    text: str | None = wire(2, Kind.TEXT)


@frozen(kw_only=True)
class Notification(IncidentDetails):
    """Type 06, Incident Notification: a hand-off."""

    type = "06"


@frozen(kw_only=True)
class OperationalMessage(Message):
    """Type 10, Operational Message."""

    type = "10"
    text: str | None = wire(0, Kind.TEXT)


@frozen(kw_only=True)
class ServiceStatus(Message):
    """Type 20, Unit Service Status."""

    type = "20"
    unit_id: str = wire(0, Kind.ID, 9, essential=True)
    equipment: str | None = wire(0, Kind.CODE, table="dispatched_equipment")
    status: str = wire(1, Kind.CODE, essential=True)


@frozen(kw_only=True)
class InformationalMessage(Message):
    """Type 80, Informational Message."""

    type = "80"
    sender: str | None = wire(0, Kind.NAME)
    receiver: str | None = wire(0, Kind.NAME)
    text: str | None = wire(0, Kind.TEXT)


@frozen(kw_only=True)
class AreYouThere(Message):
    """Type 90, Are You There?"""

    type = "90"


@frozen(kw_only=True)
class IAmHere(Message):
    """Type 91, I Am Here."""

    type = "91"


@frozen(kw_only=True)
class ProtocolError(Message):
    """Type 99, Protocol Error. `original` is the faulty message, separators and all."""

    type = "99"
    text: str | None = wire(0, Kind.TEXT)
    original: str | None = wire(1, Kind.TEXT)


MESSAGE_TYPES: dict[str, type[Message]] = {
    cls.type: cls
    for cls in (
        Request,
        Acknowledgment,
        Update,
        UnitStatus,
        AdditionalRequest,
        Notification,
        OperationalMessage,
        ServiceStatus,
        InformationalMessage,
        AreYouThere,
        IAmHere,
        ProtocolError,
    )
}

# Each of these is owed a Type 02.
REQUEST_TYPES = ("01", "05", "06")

# The flow summary at the end of Appendix E.
CLIENT_SENDS = frozenset({"01", "03", "04", "05", "06", "10", "80", "90", "99"})
SERVER_SENDS = frozenset({"02", "04", "10", "20", "80", "91", "99"})
