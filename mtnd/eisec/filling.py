"""Fills the blanks of an MTN request from a caller's location."""

from attrs import evolve

from mtnd.eisec.location import Location
from mtnd.eisec.lookups import Lookup
from mtnd.geo import Point
from mtnd.mtn import InvalidMessage, Message, encode
from mtnd.mtn.messages import IncidentDetails, ReportingParty

_POSITION_WIDTH = 17
_LONGEST_ID = "X" * 13
_OLD_FIX_SECONDS = 60
_DOUBTS = {
    "underground": "caller is underground, and may be far from this place",
    "pico-cell": "pico cell, so the place may be that of an indoor antenna",
    "extension": "extension or VoIP, so the caller may be at another address",
}


def fill_in(message: Message, lookup: Lookup | None, now: float) -> tuple[Message, str | None]:
    """Give the message, with a warning if it lacks something that was to be added."""
    if not isinstance(message, IncidentDetails):
        return message, f"a Type {message.type} has no place for a location"
    if lookup is None:
        return message, "is unknown or has expired, so nothing was filled in"
    location, warning = lookup.best, None
    filled, heading = _with_phone(message, lookup.number.dialled), "EISEC"
    # These hold whoever gave the place, since a call taker may have copied it from the answer.
    notes = [_DOUBTS[flag] for flag in location.flags if flag in _DOUBTS]
    if _blank(message.position) and location.point:
        filled, heading = evolve(filled, position=_position(location.point)), "EISEC position"
        notes = [_accuracy(location), *_age(location, now), *notes]
    elif _blank(message.position):
        warning = f"the answer ({location.kind or 'caller'}, {location.status}) has no position"
    text = f"{message.text or ''} [{heading}: {'; '.join(notes)}]".lstrip()
    explained = evolve(filled, text=text) if notes else filled
    # An addition must never be what makes a request too long to send.
    if _sendable(explained):
        return explained, warning
    if _sendable(filled):
        return filled, f"the text has no room to tell the crew: {'; '.join(notes)}"
    if _sendable(message):
        return message, "the message has no room, so nothing was filled in"
    return explained, warning


def _blank(value: str | None) -> bool:
    return not (value or "").strip()


def _with_phone(message: IncidentDetails, number: str) -> IncidentDetails:
    party = message.reporting_party or ReportingParty()
    if not _blank(party.phone):
        return message
    return evolve(message, reporting_party=evolve(party, phone=number))


def _position(point: Point) -> str:
    roundings = (f"{point.lat:.{places}f},{point.lon:.{places}f}" for places in (5, 4, 3))
    return next(position for position in roundings if len(position) <= _POSITION_WIDTH)


def _accuracy(location: Location) -> str:
    radius, confidence = location.ellipse.radius, location.ellipse.confidence
    if radius is None:
        return "accuracy unknown"
    sure = f", {confidence:g}% confidence" if confidence else ""
    return f"within {radius:g} m{sure}"


def _age(location: Location, now: float) -> list[str]:
    if location.time is None:
        return ["age of fix unknown"]
    age = now - location.time
    return [f"fix {age // 60:.0f} min old"] if age >= _OLD_FIX_SECONDS else []


def _sendable(message: IncidentDetails) -> bool:
    try:
        encode(evolve(message, incident_id=_LONGEST_ID))
    except InvalidMessage:
        return False
    return True
