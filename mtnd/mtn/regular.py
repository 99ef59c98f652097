"""Reads a request that is beyond reproach with one regular expression, derived from its layout.

It is a short cut for `mtnd.mtn.decoding`, which reads anything else, and gives the same message.
"""

import re
from typing import Any

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.layout import Column, Kind
from mtnd.mtn.messages import Address, IncidentDetails, Notification, ReportingParty, Request
from mtnd.mtn.packets import EOT, FS, HEADER, MAX_FRAME, RS

_CLASSES = {cls.type: cls for cls in (Request, Notification)}
_COLUMNS = layout.columns(IncidentDetails)
_CODED = [(place, c.slot.table) for place, c in enumerate(_COLUMNS) if c.slot.table]


def _field(column: Column) -> str:
    if column.name == "incident_id":
        return "([A-Za-z0-9]{3}[0-9]{10})"
    if column.slot.kind is Kind.COUNT:
        return "([1-9][0-9]{0,5})?"
    return f"(?:([!-~][ -~]{{0,{(column.slot.limit or MAX_FRAME) - 1}}})(?<! ))?"


def _joined(separator: str, parts: list[str]) -> str:
    """Separators may be left off the end."""
    return parts[0] + (f"(?:{separator}{_joined(separator, parts[1:])})?" if parts[1:] else "")


def _group(name: str) -> tuple[list[str], slice]:
    """The names of a nested object's fields, and their places among the columns."""
    places = [place for place, column in enumerate(_COLUMNS) if column.group == name]
    return [_COLUMNS[place].name for place in places], slice(places[0], places[-1] + 1)


_RECORDS = [_joined(FS, list(map(_field, record))) for record in layout.records(IncidentDetails)]
_PACKET = re.compile(f"{HEADER}(?:{'|'.join(_CLASSES)}){_joined(RS, _RECORDS)}{EOT.decode()}?")
_OWN = [(column.name, place) for place, column in enumerate(_COLUMNS) if not column.group]
_NESTED: list[tuple[Any, list[str], slice]] = [
    (cls, *_group(name))
    for cls, name in (
        (Address, "address"),
        (Address, "cross_streets[0]"),
        (Address, "cross_streets[1]"),
        (ReportingParty, "reporting_party"),
    )
]


def read_regular(packet: bytes, codes: CodeTables) -> IncidentDetails | None:
    """None unless it is a Type 01 or 06 that would earn no warning."""
    match = len(packet) <= MAX_FRAME and _PACKET.fullmatch(packet.decode("latin-1"))
    if not match:
        return None
    values: tuple[Any, ...] = match.groups()
    tables = codes.tables
    for place, table in _CODED:
        if values[place] and values[place] not in tables[table]:
            return None
    own = {name: values[place] for name, place in _OWN}
    address, first, second, party = [
        cls(**dict(zip(names, values[places], strict=True))) if any(values[places]) else None
        for cls, names, places in _NESTED
    ]
    # The specification's examples put the determinant where the reporting party belongs.
    misplaced = party and party.name and party.name[0].isdigit() and parse_determinant(party.name)
    if misplaced or not (address and address.name and own["response_code"]):
        return None
    own["equipment_count"] = own["equipment_count"] and int(own["equipment_count"])
    streets = (first or Address(), second) if second else (first,) if first else ()
    cls = _CLASSES[match.string[2:4]]
    return cls(address=address, cross_streets=streets, reporting_party=party, **own)
