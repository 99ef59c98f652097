"""Makes values fit their fields without giving any of them another meaning."""

import re

from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn.ascii import ascii_likeness
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.errors import InvalidMessage
from mtnd.mtn.layout import Column, Kind, Values
from mtnd.mtn.messages import DESTINATION_LENGTH

MAX_COUNT_DIGITS = 6
_DECIMAL = r"\s*([-+]?[0-9]{1,3}(?:\.[0-9]+)?)\s*"
_POSITION = re.compile(f"{_DECIMAL},{_DECIMAL}")


class Fitter:
    """Works on one message's values in place, noting what it changes in `warnings`."""

    def __init__(self, values: Values, codes: CodeTables, warnings: list[str]) -> None:
        self._values = values
        self._codes = codes
        self._warnings = warnings
        self._displaced: list[str] = []

    def clean(self, column: Column, least_count: int = 1) -> None:
        fields = self._values.get(column.group, {})
        given = fields.pop(column.name, None)
        if given is None:
            return
        if column.slot.kind is Kind.COUNT:
            most = 10 ** (column.slot.limit or MAX_COUNT_DIGITS) - 1
            if type(given) is not int or not least_count <= given <= most:
                reason = f"must be a whole number from {least_count} to {most}"
                raise InvalidMessage(column.path, reason)
            fields[column.name] = str(given)
            return
        if not isinstance(given, str):
            raise InvalidMessage(column.path, "must be a string")
        if column.name == "determinant":
            given = str(parse_determinant(ascii_likeness(given)) or given)
        value = ascii_likeness(given, keep_carriage_control=column.slot.kind is Kind.TEXT)
        if value.strip() != given.strip():
            self._warnings.append(f"{column.path}: replaced characters that MTN cannot carry")
        if value:
            fields[column.name] = value

    def fit(self, columns: tuple[Column, ...]) -> None:
        """Bring every value within its limit. What is lost joins the free text."""
        for column in columns:
            if column.slot.table == "street_types":
                self._settle_street_type(column)
        for column in columns:
            if value := self._values.get(column.group, {}).get(column.name):
                self._fit(column, value)
        self._protect_party_name()
        if self._displaced:
            own = self._values[""]
            own["text"] = " ".join(filter(None, [own.get("text"), *self._displaced]))

    def _settle_street_type(self, column: Column) -> None:
        street = self._values.get(column.group, {})
        given = street.get("type")
        if not given:
            return
        bare = given.rstrip(".")
        known = self._codes.describe("street_types", bare)
        code = bare if known else self._codes.code_for("street_types", bare)
        # A site's own code may be too long for the field.
        if code and len(code) <= (column.slot.limit or len(code)):
            street["type"] = code
            if code != given:
                self._warnings.append(f"{column.path}: wrote {given!r} as {code}")
        elif "name" not in street:
            # In an update, the type would replace the street's name.
            self._displace(column.path, street.pop("type"), "has no code and no name to join")
        else:
            street["name"] += " " + street.pop("type")
            self._warnings.append(f"{column.path}: {given!r} has no code, so it joined the name")

    def _fit(self, column: Column, value: str) -> None:
        slot = column.slot
        fields = self._values[column.group]
        if column.name == "destination" and len(value) < DESTINATION_LENGTH:
            del fields["destination"]
            self._displace(column.path, value, f"not {DESTINATION_LENGTH} characters")
            return
        if slot.limit is None or len(value) <= slot.limit:
            if slot.table and self._codes.describe(slot.table, value) is None:
                self._warnings.append(f"{column.path}: unknown code {value!r}")
            return
        too_long = f"longer than {slot.limit} characters"
        if slot.kind is Kind.ID:
            raise InvalidMessage(column.path, too_long)
        if column.name == "position" and (rounded := _round_position(value, slot.limit)):
            fields["position"] = rounded
            self._warnings.append(f"position: rounded to {rounded}")
        elif slot.kind is Kind.NAME:
            fields[column.name] = value[: slot.limit].rstrip()
            self._displace(column.path, value, f"{too_long}, so it was cut")
        else:
            del fields[column.name]
            self._displace(column.path, value, f"{too_long}, so it was left out")

    def _protect_party_name(self) -> None:
        party = self._values.get("reporting_party", {})
        if "determinant" not in self._values[""] and parse_determinant(party.get("name", "")):
            self._displace("reporting_party.name", party.pop("name"), "would read as a determinant")

    def _displace(self, path: str, value: str, why: str) -> None:
        label = path.replace("s[0]", " 1").replace("s[1]", " 2").replace(".", " ").replace("_", " ")
        self._displaced.append(f"[{label}: {value}]")
        self._warnings.append(f"{path}: {why}; the whole value is in the text")


def _round_position(position: str, limit: int) -> str | None:
    match = _POSITION.fullmatch(position)
    if match is None:
        return None
    latitude, longitude = map(float, match.groups())
    roundings = (f"{latitude:.{places}f},{longitude:.{places}f}" for places in range(6, 2, -1))
    return next((rounded for rounded in roundings if len(rounded) <= limit), None)
