"""A request's details by their paths, as `address.name`, and which of them say where to go."""

from collections.abc import Collection, Mapping
from typing import Any

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import layout
from mtnd.mtn.messages import IncidentDetails, RequestFields
from mtnd.mtn.places import LOCATION_FIELDS, STREET_FIELDS, STREETS, has_location

# From the least urgent to the most.
LEVELS = ("O", "A", "B", "C", "D", "E")

_PARTS_OF_A_NAME = ("pre_direction", "type", "post_direction")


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
