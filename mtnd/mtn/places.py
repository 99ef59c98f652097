"""Whether a request says where to go."""

from mtnd.mtn.layout import Values

MAP_REFERENCES = ("thomas_map", "position", "county_map")
LOCATION_FIELDS = (*MAP_REFERENCES, "place_name", "additional_location")
STREETS = ("address", "cross_streets[0]", "cross_streets[1]")
# A street type or a direction alone, as a form's default leaves behind, names no place.
STREET_FIELDS = ("number", "name", "community")


def has_location(values: Values) -> bool:
    on_street = any(name in values.get(group, {}) for group in STREETS for name in STREET_FIELDS)
    return on_street or any(map(values[""].get, LOCATION_FIELDS))
