"""Reads a request that is beyond reproach with one regular expression, derived from its layout.

It is a short cut for `mtnd.mtn.decoding`, which reads anything else, and gives the same message.
"""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import attrs

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.layout import Column, Kind
from mtnd.mtn.messages import Address, IncidentDetails, Notification, ReportingParty, Request
from mtnd.mtn.packets import EOT, FS, HEADER, MAX_FRAME, RS

_Frozen = TypeVar("_Frozen", bound=attrs.AttrsInstance)

_COLUMNS = layout.columns(IncidentDetails)
_CODED = [(place, c.slot.table) for place, c in enumerate(_COLUMNS) if c.slot.table]


def _field(column: Column) -> str:
    """`(?:X|)` matches in less than half the time of `X?`."""
    if column.name == "incident_id":
        return "([A-Za-z0-9]{3}[0-9]{10})"
    if column.slot.kind is Kind.COUNT:
        return "(?:([1-9][0-9]{0,5})|)"
    return f"(?:([!-~][ -~]{{0,{(column.slot.limit or MAX_FRAME) - 1}}})(?<! )|)"


def _joined(separator: str, parts: list[str]) -> str:
    """Separators may be left off the end."""
    return parts[0] + (f"(?:{separator}{_joined(separator, parts[1:])}|)" if parts[1:] else "")


def _places(group: str) -> slice:
    places = [place for place, column in enumerate(_COLUMNS) if column.group == group]
    return slice(places[0], places[-1] + 1)


def _maker(cls: type[_Frozen]) -> Callable[..., _Frozen]:
    """Takes the fields in order. Freezing the object only at the end takes a third of the time."""
    plain: Any = attrs.make_class("Plain", list(attrs.fields_dict(cls)))
    setting = {"__setattr__": object.__setattr__, "__delattr__": object.__delattr__}
    unfrozen = type("Unfrozen", (cls,), {"__slots__": (), "__init__": plain.__init__, **setting})

    def make(*values: object) -> Any:
        made = unfrozen(*values)
        made.__class__ = cls
        return made

    return make


_address, _party = _maker(Address), _maker(ReportingParty)
_MAKERS = {cls.type: _maker(cls) for cls in (Request, Notification)}
_ADDRESS, _FIRST, _SECOND, _PARTY = map(
    _places, ("address", "cross_streets[0]", "cross_streets[1]", "reporting_party")
)
_COUNT, _RESPONSE_CODE = map([c.name for c in _COLUMNS].index, ("equipment_count", "response_code"))
_RECORDS = [_joined(FS, list(map(_field, record))) for record in layout.records(IncidentDetails)]
_PACKET = re.compile(f"{HEADER}(?:{'|'.join(_MAKERS)}){_joined(RS, _RECORDS)}{EOT.decode()}?")


def read_regular(packet: bytes, codes: CodeTables) -> IncidentDetails | None:
    """None unless it is a Type 01 or 06 that would earn no warning."""
    match = len(packet) <= MAX_FRAME and _PACKET.fullmatch(packet.decode("latin-1"))
    if not match:
        return None
    values: tuple[Any, ...] = match.groups()
    tables = codes.tables
    for place, table in _CODED:
        if (code := values[place]) and code not in tables[table]:
            return None
    address = _address(*values[_ADDRESS])
    first, second = (
        _address(None, *values[_FIRST]) if any(values[_FIRST]) else None,
        _address(None, *values[_SECOND]) if any(values[_SECOND]) else None,
    )
    party = _party(*values[_PARTY]) if any(values[_PARTY]) else None
    # The specification's examples put the determinant where the reporting party belongs.
    misplaced = party and party.name and party.name[0].isdigit() and parse_determinant(party.name)
    if misplaced or not (address.name and values[_RESPONSE_CODE]):
        return None
    return _MAKERS[match.string[2:4]](
        *values[:_COUNT],
        values[_COUNT] and int(values[_COUNT]),
        *values[_COUNT + 1 : _ADDRESS.start],
        address,
        (first or Address(), second) if second else (first,) if first else (),
        *values[_SECOND.stop : _PARTY.start],
        party,
        *values[_PARTY.stop :],
    )
