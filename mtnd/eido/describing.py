"""What an EIDO's components say in MTN's terms. What has no honest equivalent becomes a remark."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from mtnd.config import Config
from mtnd.dispatch import details
from mtnd.eido import vocabulary as words
from mtnd.eido.pidflo import Place
from mtnd.eido.reading import Dispatch, Eido, Location, Resource
from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import Message, Update, layout
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.fitting import Fitter

_Message = TypeVar("_Message", bound=Message)

# Where the emergency is. A caller's or a tower's location is only shown.
_SCENES = ("CurrentIncident", "InitialIncident")
# The postal service's abbreviations that are not MTN's codes too.
_STREET_TYPES = {
    **{"AVE": "AV", "BLVD": "BL", "CIR": "CR", "HWY": "HW", "PKWY": "PW", "PLZ": "PZ"},
    "TER": "TE",
}
_CIVIC_NAMES = {
    **{"country": "country", "A1": "state", "A2": "county", "A3": "city", "A4": "district"},
    **{"A5": "neighborhood", "PC": "postal code", "PCN": "postal city", "BLD": "building"},
    **{"FLR": "floor", "ROOM": "room", "SEAT": "seat", "NAM": "name", "MP": "milepost"},
}
_STATUS_OF = {
    **{"Dispatched": "DI", "Assigned": "DI", "EnRoute": "RG", "OnScene": "OS"},
    **{"PatientContact": "OS", "Transporting": "TR", "AssignmentCancelled": "CO"},
}
_OTHER_PLACES = {"Hospital", "Station", "Post", "Staging", "AlternateLocation", "Location", "Court"}
_OTHER_PLACES |= {"BacktoAssignedArea", "CoveringAlternateArea"}
_CLEARED = {"Available": "AA", "ConditionallyAvailable": "A1", "NotAvailable": "CO"}


class Description(NamedTuple):
    """`values` are by path, and fit their fields. `remarks` and `marks` are by topic."""

    values: dict[str, Any]
    remarks: dict[str, str]
    marks: dict[str, str]


def fitted(message: _Message, codes: CodeTables) -> _Message:
    """In ASCII, and with whatever is too long for its field moved to the text."""
    values, columns = layout.take_apart(message), layout.columns(message.__class__)
    fitter = Fitter(values, codes, [])
    for column in columns[1:]:
        fitter.clean(column, least_count=0)
    fitter.fit(columns[1:])
    return layout.put_together(message.__class__, values)


def describe_incident(
    eido: Eido, request: Dispatch | None, peer: str, config: Config
) -> Description:
    description = Description({}, {}, {"shape": "", "elsewhere": ""})
    values, remarks, _ = description
    _describe_complaint(eido, request.fields if request else {}, description)
    scene = scene_of(eido)
    if scene:
        _describe_scene(scene, config, description)
    for other in eido.locations:
        # Where a unit is, or is going, changes all the time and is nobody's request.
        wanted = other.kind not in ("UnitLocation", "InitialIncident", "Other") or not scene
        if other is not scene and wanted and (text := location_text(other)):
            remarks[f"location {other.id}"] = f"{other.kind or 'Other'} location: {text}"
    if eido.callers:
        values |= {f"reporting_party.{name}": v for name, v in eido.callers[0].values.items()}
    if own_id := incident_id_at(eido, words.domain_of(peer, config)):
        values["requestor_incident_id"] = own_id
    whole = fitted(details.with_values(Update(), values), config.codes)
    if whole.text:
        remarks["displaced"] = whole.text
    values.clear()
    values |= {path: value for path, value in details.values_of(whole).items() if path != "text"}
    return description


def incident_id_at(eido: Eido, domain: str) -> str | None:
    """The agency's own number for the incident, if MTN has room for it."""
    given = eido.agency_fields.get(domain, {}).get("incident_id") or eido.internal_id
    return given if re.fullmatch("[!-~]{1,10}", given) else None


def scene_of(eido: Eido) -> Location | None:
    for kind in _SCENES:
        if some := [each for each in eido.locations if each.kind == kind]:
            return max(some, key=lambda each: each.time or 0)
    return None


def location_text(location: Location) -> str:
    streets = (f"near {street}" for street in map(str, location.streets) if street)
    urls = (f"at {url}, which was not fetched" for url in location.urls)
    return "; ".join(filter(None, (str(location.place), *streets, location.description, *urls)))


def _describe_complaint(eido: Eido, fields: Mapping[str, str], description: Description) -> None:
    values, remarks, _ = description
    unmatched = [eido.internal_text]
    if determinant := parse_determinant(eido.internal_code):
        values["determinant"] = str(determinant)
    else:
        unmatched.append(eido.internal_code)
    code = fields.get("incident_code") if fields else words.CODE_OF_TYPE.get(eido.kind)
    if code:
        values["incident_code"] = code
    implied = words.incident_type(details.with_values(Update(), values))
    if eido.kind not in (implied, words.UNKNOWN_TYPE, words.TYPE_OF_CODE.get(code or "")):
        unmatched.append(eido.kind)
    if any(unmatched):
        remarks["type"] = f"Incident type: {', '.join(filter(None, unmatched))}"
    # One CAD's priority 2 is another's emergency, so only a level is a response code.
    level = details.highest_level(eido.priority)
    if response := fields.get("response_code") or level or (determinant and determinant.level):
        values["response_code"] = response
    if eido.priority and not level and eido.priority != response:
        remarks["priority"] = f"Their priority: {eido.priority}"


def _describe_scene(scene: Location, config: Config, description: Description) -> None:
    values, remarks, marks = description
    civic = dict(scene.place.civic)
    street, elsewhere = _street(civic, config)
    values |= {f"address.{name}": value for name, value in street.items()} | scene.fields
    marks["elsewhere"] = "yes" if elsewhere else ""
    for name, element in (
        ("apartment", "UNIT"),
        ("place_name", "LMK" if "LMK" in civic else "NAM"),
        ("additional_location", "LOC"),
    ):
        if element in civic:
            values[name] = civic.pop(element)[:300]
    more = [f"{_CIVIC_NAMES.get(name, name)} {value}" for name, value in civic.items()]
    for number, place in enumerate(scene.streets):
        crossing = _street(dict(place.civic), config)[0]
        if number < 2 and "name" in crossing and "number" not in crossing:
            values |= {f"cross_streets[{number}].{name}": v for name, v in crossing.items()}
        elif str(place):
            more.append(f"near {place}")
    if shape := scene.place.shape:
        values["position"] = f"{round(shape.centre.lat, 6):f},{round(shape.centre.lon, 6):f}"
        values["position"] = re.sub(r"\.?0+(?=,|$)", "", values["position"])
        if shape.radius is not None:
            marks["shape"] = f"{shape.kind} {shape.radius:.1f}"
            remarks["shape"] = f"The position is a {shape}".replace(" a ell", " an ell")
    rest = location_text(scene._replace(place=Place({}, None, scene.place.unused), streets=[]))
    if more or rest:
        remarks["scene"] = f"Location: {'; '.join(filter(None, (*more, rest)))}"[:4000]


def _street(civic: dict[str, str], config: Config) -> tuple[dict[str, str], bool]:
    """Takes what it uses out of `civic`, and says if the place is in another state or country."""

    def code(table: str, element: str) -> str:
        given = civic.get(element, "").rstrip(".")
        spelled = config.codes.code_for(table, given)
        short = _STREET_TYPES.get(given.upper(), given.upper()) if element == "STS" else given
        # Another system's abbreviation of a city is not ours.
        known = element not in ("A3", "A4") and config.codes.describe(table, short)
        if found := spelled or (short.upper() if known else ""):
            del civic[element]
        return found

    def joined(*elements: str) -> str:
        return " ".join(filter(None, [civic.pop(element, "") for element in elements]))[:300]

    settings, elsewhere = config.eido, False
    home = {"country": settings and settings.country, "A1": settings and settings.state}
    for element, ours in home.items():
        if ours and civic.get(element, ours).casefold() != ours.casefold():
            elsewhere = True
        else:
            civic.pop(element, None)
    street = {
        "number": re.sub(r" (?=[A-Za-z]$)", "", joined("HNP", "HNO", "HNS")),
        "pre_direction": code("directions", "PRD"),
        "type": code("street_types", "STS"),
        "post_direction": code("directions", "POD"),
    }
    road = "RD" if "RD" in civic else "A6"
    street["name"] = joined("PRM", "PRD", "STP", "STPS", road, "STS", "POD", "POM")
    if not elsewhere:
        unincorporated = civic.get("A3", "unincorporated").casefold() == "unincorporated"
        street["community"] = code("communities", "A4" if unincorporated else "A3")
    if street.get("community"):
        joined("A2", "PC", "PCN")
    return {name: value for name, value in street.items() if value}, elsewhere


def unit_status(unit: Resource, transported: bool) -> tuple[str | None, bool]:
    """The MTN status, if it is plain, and whether that says all that the EIDO does."""
    given = set(unit.secondary)
    meant = {word: _STATUS_OF[word] for word in given & _STATUS_OF.keys()}
    if given & _OTHER_PLACES:
        meant.pop("EnRoute", None)
    after_transport = transported or "AD" in unit.internal_statuses
    at_destination = after_transport and given & _OTHER_PLACES <= {"Location"}
    if "Arrived" in given and ("Hospital" in given or at_destination):
        meant["Arrived"] = "AD"
    if "Cleared" in given and "AssignmentCancelled" not in given and unit.primary in _CLEARED:
        meant["Cleared"] = _CLEARED[unit.primary]
    if "InService" in given and unit.primary == "Available" and "CO" not in meant.values():
        meant["InService"] = "AA"
    statuses = set(meant.values())
    # A unit stays assigned while it works.
    if len(statuses) == 2 and statuses & {"RG", "OS", "TR", "AD"} and "Dispatched" not in given:
        statuses.discard("DI")
    status = statuses.pop() if len(statuses) == 1 else None
    if unit.primary == "Available" and status not in ("CO", "AA"):
        status = None
    implied = {"Hospital", "Location"} if status in ("TR", "AD") else {"Cleared"}
    return status, bool(status) and given <= meant.keys() | implied


def unit_equipment(unit: Resource, codes: CodeTables) -> str | None:
    """Its own code counts only if it is one of MTN's, and agrees with the registry's value."""
    own = unit.internal_kind.upper()
    if codes.describe("dispatched_equipment", own) and words.resource_type(own) == unit.kind:
        return own
    return words.equipment_of(unit.kind)
