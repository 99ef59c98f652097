"""A request's details by their paths, as `address.name`, and which of them say where to go."""

from collections.abc import Collection, Mapping
from typing import Any

from mtnd.geo import incident_point
from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.messages import IncidentDetails, RequestFields
from mtnd.mtn.places import LOCATION_FIELDS, STREET_FIELDS, STREETS, has_location

# From the least urgent to the most.
LEVELS = ("O", "A", "B", "C", "D", "E")
NOT_UPDATED = ("incident_id", "equipment", "equipment_count", "response_code", "text")

_PARTS_OF_A_NAME = ("pre_direction", "type", "post_direction")
_ELSEWHERE_METRES = 500


def values_of(details: IncidentDetails) -> dict[str, Any]:
    """The values that are not null."""
    groups = layout.take_apart(details).items()
    return {f"{group}.{name}".lstrip("."): v for group, own in groups for name, v in own.items()}


def with_values(details: IncidentDetails, values: Mapping[str, Any]) -> IncidentDetails:
    groups = layout.take_apart(details)
    for path, value in values.items():
        group, _, name = path.rpartition(".")
        groups.setdefault(group, {})[name] = value
    return layout.put_together(details.__class__, groups)


def alike(one: object, other: object) -> bool:
    return str(one).casefold() == str(other).casefold()


def differences(one: IncidentDetails, other: IncidentDetails) -> list[str]:
    """The paths at which they differ by more than case."""
    ours, theirs = values_of(one), values_of(other)
    return [path for path in ours | theirs if not alike(ours.get(path), theirs.get(path))]


def is_location(path: str) -> bool:
    return path.partition(".")[0] in (*STREETS, *LOCATION_FIELDS, "apartment")


def has_place(details: IncidentDetails) -> bool:
    named = details.address and details.address.name
    return bool(named) or has_location(layout.take_apart(details))


def address_key(details: IncidentDetails) -> tuple[str, str] | None:
    """A house in a street, or a corner in either order. A street alone is no one place."""
    streets = [street.name for street in (details.address, *details.cross_streets) if street]
    if details.address and details.address.number and details.address.name:
        return _plain(details.address.number), _plain(details.address.name)
    names = sorted(_plain(name) for name in list(filter(None, streets))[:2])
    return (names[0], names[1]) if len(names) == 2 else None


def addresses_conflict(
    one: IncidentDetails, other: IncidentDetails, parts: Collection[str] = _PARTS_OF_A_NAME
) -> bool:
    """Whether both give the community or one of these parts, and differently."""
    pairs = (
        (getattr(one.address, part, None), getattr(other.address, part, None))
        for part in ("community", *parts)
    )
    return any(ours and theirs and _plain(ours) != _plain(theirs) for ours, theirs in pairs)


def places_conflict(one: IncidentDetails, other: IncidentDetails) -> bool:
    """Whether two tellings of one request cannot be of the same place."""
    if addresses_conflict(one, other, ("number", "name")):
        return True
    if address_key(one) and address_key(other):
        return address_key(one) != address_key(other)
    here, there = (incident_point(each.position, None) for each in (one, other))
    if here and there:
        return here.metres_to(there) > _ELSEWHERE_METRES
    return bool(one.place_name and other.place_name) and not alike(one.place_name, other.place_name)


def _plain(text: str) -> str:
    return text.casefold().replace(" ", "").replace(".", "").replace("'", "")


def put_in_doubt(path: str, replaced: Collection[str]) -> bool:
    """Whether a field may belong to the earlier place, now that those paths have new values."""
    street, _, name = path.rpartition(".")
    if name in _PARTS_OF_A_NAME and f"{street}.name" in replaced:
        return True
    moved = any(f"address.{field}" in replaced for field in STREET_FIELDS)
    return moved and street != "address" and is_location(path)


def is_test(request: RequestFields) -> bool:
    return (request.incident_code or "").upper() == "TST"


def level_of(determinant: str | None) -> str | None:
    parsed = parse_determinant(determinant) if determinant else None
    return parsed.level if parsed else None


def highest_level(*codes: str | None) -> str | None:
    """Codes that are no level, such as `3`, are passed over."""
    given = {code.upper() for code in codes if code}
    return next((level for level in reversed(LEVELS) if level in given), None)
