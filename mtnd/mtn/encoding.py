"""Messages to packets. Writing is strict: seven-bit ASCII in the layout of Appendix E."""

from typing import NamedTuple

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.ascii import ascii_likeness
from mtnd.mtn.codes import CodeTables, standard_codes
from mtnd.mtn.errors import InvalidMessage
from mtnd.mtn.fitting import Fitter
from mtnd.mtn.layout import Values
from mtnd.mtn.messages import (
    SERVICE_STATUSES,
    UNIT_STATUSES,
    Acknowledgment,
    AdditionalRequest,
    IncidentDetails,
    IncidentMessage,
    Message,
    Notification,
    ProtocolError,
    Request,
    ServiceStatus,
    UnitStatus,
)
from mtnd.mtn.packets import EOT, FS, HEADER, MAX_FRAME, MAX_MESSAGE, RS
from mtnd.mtn.places import MAP_REFERENCES, has_location

TRANSPORT_FIELDS = ("response_code", "passenger_count", "destination", "text")
_UNKNOWN_DESTINATION = "000000"


class Encoded(NamedTuple):
    packet: bytes
    warnings: tuple[str, ...]


def encode(message: Message, codes: CodeTables | None = None, *, echo_id: bool = False) -> Encoded:
    """Write one packet, EOT included. Raises InvalidMessage, naming the field.

    With `echo_id` the incident id is written as it is, however irregular: a reply must name
    the incident as its requestor did.
    """
    if isinstance(message, ProtocolError):
        return _encode_complaint(message)
    _check_cross_streets(message)
    values = layout.take_apart(message)
    warnings: list[str] = []
    columns = layout.columns(message.__class__)
    if echo_id and isinstance(message, IncidentMessage):
        _check_echo(message.incident_id)
        columns = columns[1:]
    fitter = Fitter(values, codes or standard_codes(), warnings)
    # A Type 05 may only change the urgency.
    least_count = 0 if isinstance(message, AdditionalRequest) else 1
    for column in columns:
        fitter.clean(column, least_count)
        if column.slot.essential and column.name not in values[""]:
            raise InvalidMessage(column.path, "is required")
    if isinstance(message, Request | Notification | AdditionalRequest):
        _complete_request(message, values, warnings)
    elif isinstance(message, UnitStatus | ServiceStatus):
        _check_status(message, values[""], warnings)
    fitter.fit(columns)
    frame = _frame(message, values, warnings)
    if len(frame) > MAX_FRAME:
        longest = max(columns, key=lambda c: len(values.get(c.group, {}).get(c.name, "")))
        raise InvalidMessage(
            longest.path,
            f"makes the message {len(frame) - 1} characters; {MAX_MESSAGE} is the most",
        )
    return Encoded(frame + EOT, tuple(warnings))


def verbatim(message: Message) -> bytes:
    """The packet of a message whose values were decoded or fitted, however incomplete it is."""
    return _frame(message, layout.take_apart(message), []) + EOT


def _frame(message: Message, values: Values, warnings: list[str]) -> bytes:
    records = [
        [str(values.get(column.group, {}).get(column.name, "")) for column in record]
        for record in layout.records(message.__class__)
    ]
    if isinstance(message, UnitStatus):
        records[2][:4] = [_pack_status(values[""], warnings)]
    body = RS.join(FS.join(record).rstrip(FS) for record in records).rstrip(RS)
    return _utf8(HEADER + message.type + body)


def acknowledgment(incident_id: str) -> bytes:
    """The Type 02 for an id that was read from a packet."""
    _check_echo(incident_id)
    return _utf8(HEADER + Acknowledgment.type + incident_id) + EOT


def complaint(text: str, original: bytes) -> bytes:
    """A Type 99 that echoes `original` byte for byte, as far as there is room."""
    frame = _utf8(HEADER + ProtocolError.type + ascii_likeness(text, keep_carriage_control=True))
    if len(frame) > MAX_FRAME:
        raise InvalidMessage("text", f"makes the message longer than {MAX_MESSAGE} characters")
    if original:
        frame += RS.encode() + original.replace(EOT, b" ")
    return frame[:MAX_FRAME] + EOT


def _encode_complaint(message: ProtocolError) -> Encoded:
    for name in ("text", "original"):
        if not isinstance(getattr(message, name), str | None):
            raise InvalidMessage(name, "must be a string")
    text, original = message.text or "", _utf8(message.original or "")
    packet = complaint(text, original)
    written, _, echo = packet.removesuffix(EOT).partition(RS.encode())
    warnings = []
    if written[len(HEADER + message.type) :].strip() != _utf8(text).strip():
        warnings.append("text: replaced characters that MTN cannot carry")
    if echo != original:
        warnings.append("original: cut to fit, or an EOT in it was replaced")
    return Encoded(packet, tuple(warnings))


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "replace")


def _check_echo(incident_id: str) -> None:
    if not incident_id.strip() or min(incident_id) < " ":
        raise InvalidMessage("incident_id", "is empty or holds a control character")


def _check_cross_streets(message: Message) -> None:
    if not isinstance(message, IncidentDetails):
        return
    if len(message.cross_streets) > 2:
        raise InvalidMessage("cross_streets", "holds two at most")
    for place, street in enumerate(message.cross_streets):
        if street.number:
            raise InvalidMessage(f"cross_streets[{place}].number", "a cross street has no number")


def _complete_request(message: Message, values: Values, warnings: list[str]) -> None:
    own = values[""]
    own.setdefault("equipment_count", "1")
    if isinstance(message, IncidentDetails):
        _check_location(values, warnings)
        if "determinant" not in own:
            warnings.append(_blank("determinant"))
    if "response_code" not in own:
        determinant = parse_determinant(own.get("determinant", ""))
        if determinant is None:
            raise InvalidMessage("response_code", "is required when no determinant gives the level")
        own["response_code"] = determinant.level


def _check_location(values: Values, warnings: list[str]) -> None:
    own = values[""]
    if not has_location(values):
        raise InvalidMessage(
            "address",
            "the request has no location: give an address, cross streets, a place name, "
            "a position or a map reference",
        )
    address = values.get("address", {})
    warnings.extend(
        _blank(f"address.{name}") for name in ("number", "name", "community") if name not in address
    )
    if not any(map(own.get, MAP_REFERENCES)):
        warnings.append("position: MTN asks for one of thomas_map, position and county_map")


def _check_status(message: Message, own: dict[str, str], warnings: list[str]) -> None:
    allowed = UNIT_STATUSES if isinstance(message, UnitStatus) else SERVICE_STATUSES
    own["status"] = own["status"].upper()
    if own["status"] not in allowed:
        raise InvalidMessage("status", f"must be one of {', '.join(allowed)}")
    if own["status"] != "TR" and (stray := next((n for n in TRANSPORT_FIELDS if n in own), None)):
        raise InvalidMessage(stray, "goes with status TR only")
    if "equipment" not in own:
        warnings.append(_blank("equipment"))


def _pack_status(own: dict[str, str], warnings: list[str]) -> str:
    if own["status"] != "TR":
        return own["status"]
    warnings.extend(_blank(name) for name in TRANSPORT_FIELDS[:2] if name not in own)
    # A space holds the place of a blank, so that nothing after it shifts.
    return (
        f"TR{own.get('response_code', ' ')}{own.get('passenger_count', ' ')}"
        f"{own.get('destination', _UNKNOWN_DESTINATION)}"
    )


def _blank(path: str) -> str:
    return f"{path}: blank, though MTN calls it required"
