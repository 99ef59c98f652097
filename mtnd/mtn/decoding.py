"""Packets to messages. Reading is lenient, and each liberty taken is a warning."""

import re
import string
from typing import NamedTuple

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.ascii import CONTROL, CONTROL_BUT_CARRIAGE
from mtnd.mtn.codes import CodeTables, standard_codes
from mtnd.mtn.errors import MalformedPacket, UnknownPacket
from mtnd.mtn.layout import Column, Kind, Values
from mtnd.mtn.messages import (
    DESTINATION_LENGTH,
    MESSAGE_TYPES,
    SERVICE_STATUSES,
    UNIT_STATUSES,
    IncidentDetails,
    Message,
    ProtocolError,
    RequestFields,
    ServiceStatus,
    UnitStatus,
    Update,
)
from mtnd.mtn.packets import (
    BETWEEN_PACKETS,
    CARRIAGE_CONTROL,
    EOT,
    FS,
    HEADER,
    MAX_FRAME,
    MAX_MESSAGE,
    RS,
    packet_text,
)
from mtnd.mtn.places import has_location
from mtnd.mtn.regular import read_regular

TOO_LONG = f"the message is longer than {MAX_MESSAGE} characters"

_Records = list[list[str]]
_CROSS_STREETS, _ADDITIONAL, _TEXT, _PARTY, _DETERMINANT = range(3, 8)
_APARTMENT_LIMIT = 6
_BYTE_ORDER_MARK = "\ufeff"

# Any character can stand for the passenger count, if a whole destination code follows it.
_TRANSPORT = re.compile(r"TR(?:(.)(?:([0-9 ]|.(?=[0-9]{6}$))(.*))?)?", re.IGNORECASE | re.DOTALL)
_INCIDENT_ID = re.compile(r"[A-Za-z0-9]{3}[0-9]{10}")
_COUNT = re.compile(r"[0-9]{1,6}")

_ESSENTIALS = {
    cls: [column.name for column in layout.columns(cls) if column.slot.essential]
    for cls in MESSAGE_TYPES.values()
}
# Each record's columns, with the longest value that may be taken as it stands.
_EXPECTED = {
    cls: [
        [
            (
                c,
                c.group,
                c.name,
                0 if c.slot.kind is Kind.COUNT else c.slot.limit or MAX_FRAME,
                c.slot.table,
            )
            for c in columns
        ]
        for columns in layout.records(cls)
    ]
    for cls in MESSAGE_TYPES.values()
}


class Decoded(NamedTuple):
    message: Message
    warnings: tuple[str, ...]


def decode(packet: bytes, codes: CodeTables | None = None) -> Decoded:
    """Read one packet, with or without its EOT. Raises only PacketError."""
    codes = codes or standard_codes()
    message = read_regular(packet, codes)
    return Decoded(message, ()) if message else decode_leniently(packet, codes)


def decode_leniently(packet: bytes, codes: CodeTables) -> Decoded:
    frame, _, rest = packet.lstrip(BETWEEN_PACKETS).partition(EOT)
    if rest.strip(BETWEEN_PACKETS + EOT):
        raise MalformedPacket("more than one packet: cut the stream with packet_framer()")
    if len(frame) > MAX_FRAME:
        raise MalformedPacket(TOO_LONG)
    text = packet_text(frame).removeprefix(_BYTE_ORDER_MARK)
    warnings = [] if frame.isascii() else ["the packet is not seven-bit ASCII"]
    cls = _message_class(text, warnings)
    body, original = text[4:], ""
    if cls is ProtocolError:
        body, _, original = body.partition(RS)

    records = [record.split(FS) for record in body.split(RS)]
    if issubclass(cls, IncidentDetails):
        _straighten_details(cls, records, warnings)
    elif cls is UnitStatus and len(records) > 2:
        _unpack_status(records[2], warnings)
    values = _read_records(cls, records, codes, warnings)
    if original:
        values[""]["original"] = original
    _check_essentials(cls, values, warnings)
    if issubclass(cls, RequestFields) and cls is not Update:
        _check_request(cls, values, warnings)
    return Decoded(layout.put_together(cls, values), tuple(warnings))


def ambiguous_update_field(update: Update) -> str | None:
    """The path of a Type 03's only value, if revision 1.5's misprinted examples would put
    free text or a place name there."""
    if not update.apartment and not update.cross_streets:
        return None
    filled = [
        f"{group}.{name}".lstrip(".")
        for group, fields in layout.take_apart(update).items()
        for name in fields
        if name not in ("incident_id", "requestor_incident_id")
    ]
    return filled[0] if filled in (["apartment"], ["cross_streets[0].name"]) else None


def _message_class(text: str, warnings: list[str]) -> type[Message]:
    if not text.startswith(HEADER):
        if text[:1].upper() != HEADER[0]:
            raise UnknownPacket(f"unknown packet type {text[:1]!r}")
        if text[1:2].upper() != HEADER[1]:
            raise UnknownPacket(f"unknown message class {text[1:2]!r}")
        warnings.append("the packet type or message class is in lower case")
    try:
        return MESSAGE_TYPES[text[2:4]]
    except KeyError:
        raise UnknownPacket(f"unknown message type {text[2:4]!r}") from None


def _straighten_details(cls: type[Message], records: _Records, warnings: list[str]) -> None:
    """Move records that follow the specification's examples to where its layout has them."""
    if len(records) > _PARTY and parse_determinant(records[_PARTY][0]):
        # A redundant FS after free text does not make it a reporting party.
        if any(field.strip() for field in records[_TEXT][1:]):
            records.insert(_TEXT, [""])
            warnings.append("no free text record: read the reporting party one record early")
        elif len(records) <= _DETERMINANT or not records[_DETERMINANT][0].strip():
            records.insert(_PARTY, [""])
            warnings.append("no reporting party record: read the determinant one record early")
    if cls is not Update:
        return
    filled = [
        (record, index)
        for record, fields in enumerate(records[1:], 1)
        for index, value in enumerate(fields)
        if value.strip()
    ]
    if filled == [(_ADDITIONAL, 0)]:
        if len(records[_ADDITIONAL][0].strip()) > _APARTMENT_LIMIT:
            records.insert(_ADDITIONAL, [""])
            warnings.append("too long for an apartment number: read as free text one record early")
        else:
            warnings.append("apartment: the update's only content, so it may be meant as free text")
    elif filled == [(_CROSS_STREETS, 1)]:
        warnings.append(
            "cross_streets[0].name: the update's only content, so it may be meant as a place name"
        )


def _unpack_status(fields: list[str], warnings: list[str]) -> None:
    """Give the parts of `TR22070988` a field each."""
    transport = _TRANSPORT.fullmatch(fields[0].strip())
    if transport is None:
        if len(fields) > 1:
            _ignore(fields[1:], warnings)
            del fields[1:]
        return
    parts = [part.strip() for part in transport.groups("")]
    destination = parts[2]
    digits = len(destination) - len(destination.lstrip(string.digits))
    if digits and DESTINATION_LENGTH not in (digits, len(destination)):
        # A digit too few or too many: any of the three parts may have shifted.
        warnings.append(f"status: cannot tell the parts of {transport[0]!r} apart")
        parts = ["", "", ""]
    elif not all(parts):
        warnings.append("status: TR lacks its response code, passenger count or destination")
    fields[:1] = [transport[0][:2], *parts]


def _read_records(
    cls: type[Message], records: _Records, codes: CodeTables, warnings: list[str]
) -> Values:
    values: Values = {"": {}}
    expected, tables = _EXPECTED[cls], codes.tables
    for columns, fields in zip(expected, records, strict=False):
        for (column, group, name, room, table), raw in zip(columns, fields, strict=False):
            if not raw:
                continue
            value: str | int | None = raw
            # Nearly every field is beyond reproach, and so needs no closer reading.
            plain = len(raw) <= room and raw.isprintable() and raw == raw.strip()
            if not plain or (table and raw not in tables.get(table, ())):
                value = _read_field(column, raw, codes, warnings)
            if value is None:
                continue
            if group in values:
                values[group][name] = value
            else:
                values[group] = {name: value}
        if len(fields) > len(columns):
            _ignore(fields[len(columns) :], warnings)
    for fields in records[len(expected) :]:
        _ignore(fields, warnings)
    return values


def _read_field(
    column: Column, value: str, codes: CodeTables, warnings: list[str]
) -> str | int | None:
    slot = column.slot
    if not value.isprintable() or value[0] == " " or value[-1] == " ":
        value = _tidy(column, value, warnings)
        if not value:
            return None
    if slot.kind is Kind.COUNT:
        if _COUNT.fullmatch(value):
            if int(value) == 0:
                warnings.append(f"{column.path}: is zero")
            return int(value)
        warnings.append(f"{column.path}: {value!r} is not a count")
        return None
    if slot.limit and len(value) > slot.limit:
        warnings.append(f"{column.path}: longer than {slot.limit} characters")
    elif slot.table and codes.describe(slot.table, value) is None:
        warnings.append(f"{column.path}: unknown code {value!r}")
    return value


def _tidy(column: Column, raw: str, warnings: list[str]) -> str:
    allowed = raw.lstrip(CARRIAGE_CONTROL)
    if column.slot.kind is Kind.TEXT:
        value = CONTROL_BUT_CARRIAGE.sub(" ", allowed).lstrip().rstrip(" ")
    else:
        value = CONTROL.sub(" ", allowed).strip()
    if value != allowed:
        warnings.append(f"{column.path}: removed padding or control characters")
    return value


def _ignore(fields: list[str], warnings: list[str]) -> None:
    if extra := [field.strip() for field in fields if field.strip()]:
        warnings.append(f"ignored additional content: {' | '.join(extra)!r}")


def _check_request(cls: type[Message], values: Values, warnings: list[str]) -> None:
    if "response_code" not in values[""]:
        warnings.append("response_code: blank, so it ranks as Code 3")
    if issubclass(cls, IncidentDetails) and not has_location(values):
        warnings.append("address: the request has no location")


def _check_essentials(cls: type[Message], values: Values, warnings: list[str]) -> None:
    own = values[""]
    for name in _ESSENTIALS[cls]:
        if name not in own:
            raise MalformedPacket(f"Type {cls.type} has no {name.replace('_', ' ')}")
    if "incident_id" in own and not _INCIDENT_ID.fullmatch(own["incident_id"]):
        warnings.append("incident_id: not an agency code and ten digits")
    if "status" in own:
        status = own["status"].upper()
        if status not in (SERVICE_STATUSES if cls is ServiceStatus else UNIT_STATUSES):
            raise MalformedPacket(f"Type {cls.type} has the unreadable status {status[:20]!r}")
        if status != own["status"]:
            warnings.append("status: in lower case")
            own["status"] = status
