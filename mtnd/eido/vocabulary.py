"""What both directions of the translation share: ids, registry values and the form of notes.

The registry values are those of NENA-STA-021.1b.
"""

import hashlib
import html
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from mtnd.config import Config
from mtnd.dispatch.history import StoredIncident
from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn.messages import IncidentDetails


class Unreadable(ValueError):
    """The text says what is wrong, for the partner and for a person here."""


# Ids

_INCIDENT = "urn:emergency:uid:incidentid:"
_COMPONENT = "urn:emergency:uid:eidodatacomponent:"
_UNIQUE = re.compile("[A-Za-z0-9]{10,32}")


def domain_of(agency: str, config: Config) -> str:
    """An agency that speaks only MTN has no id of its own, so it gets one that is nobody's."""
    if agency == config.agency and config.eido:
        return config.eido.domain
    peer = config.peers.get(agency)
    return (peer and peer.eido_domain) or f"{agency.lower()}.mtn.invalid"


def unique_part(incident_id: str) -> str:
    """10 to 32 letters and digits, whatever a CAD chose as the id."""
    if _UNIQUE.fullmatch(incident_id):
        return incident_id
    spelled = incident_id.encode().hex()
    return spelled.rjust(14, "X") if len(spelled) <= 32 else digest(incident_id)


def new_eido_id(incident_id: str, config: Config) -> str:
    return f"{_INCIDENT}{unique_part(incident_id)}:mtnd.{domain_of(config.agency, config)}"


def eido_id_of(incident: StoredIncident, config: Config) -> str:
    return incident.eido.get("id") or new_eido_id(incident.id, config)


def own_incident_ids(eido_id: str) -> list[str]:
    """The ids from which `new_eido_id` could have made this one."""
    unique = eido_id.removeprefix(_INCIDENT).partition(":")[0]
    if not _UNIQUE.fullmatch(unique):
        return []
    with suppress(ValueError):
        if (spelled := bytes.fromhex(unique.lstrip("X")).decode()).isprintable():
            return [unique, spelled]
    return [unique]


def foreign_incident_ids(eido_id: str, peer: str) -> Iterator[str]:
    """The MTN ids for a partner's incident. It takes the first that no other incident has.

    They follow from the EIDO's id alone, so that any node finds the incident again.
    """
    unique = eido_id.removeprefix(_INCIDENT).partition(":")[0]
    if re.fullmatch(f"{peer}[0-9]{{10}}", unique):
        yield unique
    for attempt in range(4):
        yield f"{peer}{int(digest(f'{attempt} {eido_id}'), 16) % 10**10:010}"


def component_id(incident_id: str, name: str, domain: str) -> str:
    return f"{_COMPONENT}{unique_part(incident_id)}{name}:{domain}"


def is_component_of(component: str, incident_id: str, domain: str) -> bool:
    own = component.startswith(_COMPONENT + unique_part(incident_id))
    return own and component.endswith(f":{domain}")


def dispatch_ids(incident: StoredIncident, config: Config) -> list[str]:
    """For each of its requests: the id under which it came or went, or else a new one."""
    domain = domain_of(config.agency, config)
    return [
        incident.eido.get(f"dispatch {number}")
        or component_id(incident.id, f"request{number + 1}", domain)
        for number in range(len(incident.needs))
    ]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:16]


# Complaints

UNKNOWN_TYPE = "NCRNONE"
# MTN's incident codes that mean the same as a registry value, and so translate both ways.
TYPE_OF_CODE = {
    **{"MAA": "ALRMED", "MAB": "ABDOM", "MAI": "INTOX", "MAL": "ALLERGIC", "MAS": "ASSAULT"},
    **{"MBI": "BITE", "MBL": "BLEEDING", "MBP": "BACK", "MBV": "BURN", "MCH": "CHOKE"},
    **{"MCP": "CHESPAIN", "MDB": "RESP", "MDP": "DIABETIC", "MDR": "DROWN", "MEL": "ELEC"},
    **{"MEX": "EXPOSURE", "MEY": "EYE", "MFA": "FALL", "MGW": "SHOOT", "MHE": "HEADACHE"},
    **{"MIA": "ACCIND", "MOD": "OD", "MPP": "PREG", "MPS": "MNTL", "MRE": "RESCUE"},
    **{"MSF": "FSTRU", "MSK": "SICK", "MST": "STABBING", "MSZ": "SEIZURE", "MTR": "TRAUMA"},
    **{"MUN": "PERUNCON", "MVA": "MVA"},
}
CODE_OF_TYPE = {kind: code for code, kind in TYPE_OF_CODE.items()}
_TYPE_OF_PROTOCOL = {
    **{1: "ABDOM", 2: "ALLERGIC", 3: "BITE", 4: "ASSAULT", 5: "BACK", 6: "RESP", 7: "BURN"},
    **{9: "CARDIAC", 10: "CHESPAIN", 11: "CHOKE", 12: "SEIZURE", 13: "DIABETIC", 14: "DROWN"},
    **{15: "ELEC", 16: "EYE", 17: "FALL", 18: "HEADACHE", 19: "CARDIAC", 20: "EXPOSURE"},
    **{21: "HEMRG", 22: "ENTRAP", 23: "OD", 24: "PREG", 25: "MNTL", 26: "SICK", 27: "TRAUMAP"},
    **{28: "STROKE", 29: "MVA", 30: "TRAUMA", 31: "PERUNCON", 33: "TRANSFER"},
}


def incident_type(request: IncidentDetails) -> str:
    determinant = parse_determinant(request.determinant or "")
    by_protocol = _TYPE_OF_PROTOCOL.get(determinant.protocol) if determinant else None
    return by_protocol or TYPE_OF_CODE.get((request.incident_code or "").upper(), UNKNOWN_TYPE)


# Units

# Not in the registry, which has no value for it.
UNKNOWN_RESOURCE = "Unknown"
# By MTN equipment code. Read back, a kind of unit claims the least capability that it can have.
_RESOURCE_TYPES = (
    ("GroundALSAmbulance", "AAM.*", "AAM"),
    ("GroundBLSAmbulance", "[BCD]AM.*", "BAM"),
    ("AirAmbulanceRotaryWing", ".HM.*", "BHM"),
    ("FireHelicopter", ".HF.*", "NHF"),
    ("FireBoat", ".FB.*", "NFB"),
    ("FireTruckLadder", ".TR.*", "FTR"),
    ("FireWaterTender", ".WT.*", "NWT"),
    ("HazMatTeam", ".HZ.*", "NHZ"),
    *((f"StructureFireEngineType{n}", f".EN{n}", f"FEN{n}") for n in (1, 2)),
    *((f"BrushFireEngineType{n}", f".EN{n}", f"FEN{n}") for n in range(3, 8)),
)
_MAY_CARRY_PATIENTS = re.compile("ambul|medic|ems|als|bls|unknown|^$", re.IGNORECASE)


def resource_type(equipment: str | None) -> str:
    code = (equipment or "").upper()
    kinds = (kind for kind, pattern, _ in _RESOURCE_TYPES if re.fullmatch(pattern, code))
    return next(kinds, UNKNOWN_RESOURCE)


def equipment_of(kind: str) -> str | None:
    """A patrol car is `miscellaneous` and not unknown, or it would count as the ambulance."""
    codes = (code for name, _, code in _RESOURCE_TYPES if name.casefold() == kind.casefold())
    return next(codes, None if _MAY_CARRY_PATIENTS.search(kind) else "NMS")


# Notes

_TAG = re.compile(
    r"<!--[^<>]*-->|</?(a|b|big|blockquote|body|br|code|div|em|font|h[1-6]|head|hr|html|i|img|li"
    r"|ol|p|pre|script|small|span|strong|style|sub|sup|table|tbody|td|th|thead|tr|u|ul)"
    r"(?:\s[^<>=]*=[^<>]*|\s*/?)>",
    re.IGNORECASE,
)
_BREAKING_TAGS = re.compile("br|p|div|li|tr|hr|h[1-6]|blockquote|pre", re.IGNORECASE)
_DESCRIPTION = re.compile(r" \(.*\)$")

# What EIDO has no member for travels as `label: value` lines, in the first note of its component.
DISPATCH_FIELDS = ("equipment", "equipment_count", "response_code", "incident_code")
LOCATION_FIELDS = ("thomas_map", "county_map")
PERSON_FIELDS = ("location", "available")
AGENCY_FIELDS = ("incident_id",)
TRANSPORT_FIELDS = ("response_code", "passenger_count", "destination", "text")
# These are followed by their meaning, from this table.
DESCRIBED_FIELDS = {
    "equipment": "requested_equipment",
    "incident_code": "incident_codes",
    "destination": "destinations",
}


def to_html(text: str) -> str:
    return html.escape(text, quote=False).replace("\n", "<br>")


def from_html(markup: str) -> str:
    """Only HTML's own tags go, since a dispatcher may have typed `BP <90, sats >94`."""

    def replacement(tag: re.Match[str]) -> str:
        name = (tag[1] or "").lower()
        return "\n" if _BREAKING_TAGS.fullmatch(name) else {"td": " ", "th": " "}.get(name, "")

    return re.sub("\n{3,}", "\n\n", html.unescape(_TAG.sub(replacement, markup))).strip()


def fields_text(fields: Mapping[str, str]) -> str:
    return "\n".join(f"{n.replace('_', ' ')}: {' '.join(v.split())}" for n, v in fields.items())


def fields_in(text: str, names: Collection[str]) -> dict[str, str]:
    """Nothing, unless every line is one of these fields."""
    fields = {}
    for line in text.split("\n"):
        label, _, value = line.partition(": ")
        if (name := label.replace(" ", "_")) not in names or not value.strip():
            return {}
        fields[name] = (_DESCRIPTION.sub("", value) if name in DESCRIBED_FIELDS else value).strip()
    return fields
