"""Incidents as a NEMSIS 3.4 CADDataSet, from which care-report software fills in a crew's form."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from hashlib import sha256
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mtnd.dispatch.facts import Transport
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.units import PROGRESS, Assignment
from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import Address, CodeTables
from mtnd.mtn.codes import urgency

MEDIA_TYPE = "application/xml"

_START = '<?xml version="1.0" encoding="UTF-8"?>\n<CADDataSet xmlns="http://www.nemsis.org">\n'
_END = "</CADDataSet>\n"
_NOT_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST_ID = 50
_YEARS = range(1950, 2050)
_NO_DESTINATION = "000000"
_TO_SCENE = {3: "2223001", 2: "2223005"}
_FROM_SCENE = {3: "4217001", 2: "4217005"}
# The complaint of each MPDS protocol, from the first: the last two digits of 23010nn.
_COMPLAINTS = (
    *(1, 3, 5, 7, 11, 13, 15, 17, 19, 21),
    *(23, 25, 27, 81, 29, 31, 33, 37, 41, 43),
    *(45, 47, 53, 57, 59, 61, 63, 67, 69, 73),
    *(77, 79, 71, 9, 39, 55, 71),
)
# The group of each element that has one, and the lengths that the schema allows to text.
_GROUPS = {8: "AgencyGroup", 93: "DestinationGroup", 94: "DestinationGroup"}
_LENGTHS = {
    8: (2, 100),
    9: (3, 50),
    20: (1, 50),
    33: (1, 10),
    82: (2, 100),
    84: (1, 255),
    85: (1, 15),
    89: (2, 50),
    93: (2, 100),
    94: (2, 50),
}


def data_set(incidents: Iterable[Incident], codes: CodeTables) -> Iterator[str]:
    """The document, in pieces of ASCII. The schema needs a record, so with none there is none."""
    started = False
    for incident in incidents:
        for unit in () if incident.test else incident.units.values():
            # One that only said it was free never responded.
            if unit.times.keys() & PROGRESS.keys():
                if not started:
                    yield _START
                    started = True
                yield _record(_values(incident, unit, codes))
    if started:
        yield _END


def _record(values: dict[int, str | None]) -> str:
    """A value that does not fit is left out, since cutting it could change its meaning."""
    record = Element("eCAD")
    groups: dict[str, Element] = {}
    for number, value in values.items():
        text = _NOT_XML.sub(" ", value or "").strip()
        least, most = _LENGTHS.get(number, (1, len(text)))
        if not least <= len(text) <= most:
            continue
        parent = record
        if group := _GROUPS.get(number):
            if group not in groups:
                groups[group] = SubElement(record, f"eCad.{group}")
            parent = groups[group]
        SubElement(parent, f"eCad.{number:02}").text = text
    indent(record, level=1)
    return f"  {tostring(record, 'unicode')}\n".encode("ascii", "xmlcharrefreplace").decode()


def _values(incident: Incident, unit: Assignment, codes: CodeTables) -> dict[int, str | None]:
    """By element number, in the schema's order."""
    request, times, point = incident.request, unit.times, incident.point
    response_id = _response_id(incident, unit)
    determinant = parse_determinant(request.determinant or "")
    complaint = None
    if determinant and 1 <= determinant.protocol <= len(_COMPLAINTS):
        complaint = f"23010{_COMPLAINTS[determinant.protocol - 1]:02}"
    # An unreadable code is treated as Code 3, but is not known to be.
    has_urgency = incident.level or _urgency(request.response_code, codes)
    # The requestor may have sent its own unit before it asked.
    notified = incident.opened if incident.opened <= min(times.values()) else None
    free, cancelled = _endings(unit)
    mode, passengers, destination, _ = unit.transport or Transport()
    destination = None if destination == _NO_DESTINATION else destination
    return {
        8: codes.describe("agencies", unit.agency),
        9: incident.id,
        10: response_id,
        20: unit.unit_id,
        29: _TO_SCENE[incident.urgency] if has_urgency else None,
        31: complaint,
        33: str(determinant) if determinant else request.determinant,
        114: response_id,
        37: _time(notified),
        38: _time(times.get("DI")),
        40: _time(times.get("RG")),
        41: _time(times.get("OS")),
        44: _time(times.get("TR")),
        46: _time(times.get("AD")),
        48: _time(free),
        49: _time(cancelled),
        80: point and f"{point.lat:.6f},{point.lon:.6f}",
        82: None if "place_name" in incident.unconfirmed else request.place_name,
        84: _street(incident, "address", request.address, codes),
        85: None if "apartment" in incident.unconfirmed else request.apartment,
        89: _cross_streets(incident, codes),
        93: destination and codes.describe("destinations", destination),
        94: destination,
        103: str(passengers) if passengers and passengers <= 100 else None,
        105: _FROM_SCENE.get(_urgency(mode, codes)),
    }


def _response_id(incident: Incident, unit: Assignment) -> str:
    """Two agencies may each have a unit 61."""
    whole = f"{incident.id}-{unit.agency}-{unit.unit_id.upper()}"
    if len(whole) <= _LONGEST_ID:
        return whole
    return sha256(whole.encode("utf-8", "backslashreplace")).hexdigest()[:_LONGEST_ID]


def _urgency(code: str | None, codes: CodeTables) -> int:
    """0 if it is unknown."""
    return urgency(code) if code and codes.describe("response_codes", code) else 0


def _endings(unit: Assignment) -> tuple[float | None, float | None]:
    """When it was back in service, and when cancelled. Neither stands if it worked on after."""
    if not unit.finished:
        return None, None
    furthest = max(unit.times.keys() & PROGRESS.keys(), key=PROGRESS.__getitem__)
    ends = {s: t for s, t in unit.times.items() if s not in PROGRESS and t >= unit.times[furthest]}
    cancelled = ends.pop("CO", None) if PROGRESS[furthest] < PROGRESS["TR"] else None
    return min(ends.values(), default=None), cancelled


def _time(seconds: float | None) -> str | None:
    moment = None if seconds is None else datetime.fromtimestamp(seconds, timezone.utc)
    return moment.isoformat(timespec="seconds") if moment and moment.year in _YEARS else None


def _street(incident: Incident, path: str, street: Address | None, codes: CodeTables) -> str:
    """Without the parts that were given for an earlier address."""
    parts = {
        name: None if f"{path}.{name}" in incident.unconfirmed else getattr(street, name, None)
        for name in ("number", "pre_direction", "name", "type", "post_direction")
    }
    if kind := parts["type"]:
        parts["type"] = codes.describe("street_types", kind) or kind
    return " ".join(filter(None, parts.values())) if parts["name"] else ""


def _cross_streets(incident: Incident, codes: CodeTables) -> str:
    names = [
        name
        for place, street in enumerate(incident.request.cross_streets)
        if (name := _street(incident, f"cross_streets[{place}]", street, codes))
    ]
    both = " / ".join(names)
    return both if len(both) <= _LENGTHS[89][1] else names[0]
