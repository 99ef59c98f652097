"""An EIDO's JSON as typed components. What is missing, dangling or misshapen is passed over."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

from mtnd.eido import vocabulary as words
from mtnd.eido.pidflo import Place, read_place
from mtnd.eido.vocabulary import Unreadable
from mtnd.formatting import Json

MAX_DEPTH = 64
MAX_COMPONENTS = 2000
MAX_LOCATIONS = 100
MAX_ID = 300
# Longer ones are cut, and say so.
MAX_NOTE, MAX_VALUE = 16_000, 300

_TIME = re.compile(
    r"([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9:]{8})(\.[0-9]{1,12})?([Zz]|[-+][0-9]{2}:?[0-9]{2})"
)


class Note(NamedTuple):
    id: str
    by: str
    text: str


class Dispatch(NamedTuple):
    """`by` is the agency that last updated it, and `agency` the one that it names."""

    id: str
    by: str
    time: float | None
    agency: str
    units: list[str]
    fields: dict[str, str]
    notes: list[str]


class Resource(NamedTuple):
    id: str
    by: str
    name: str
    kind: str
    internal_kind: str
    primary: str
    secondary: list[str]
    internal_statuses: list[str]
    fields: dict[str, str]


class Location(NamedTuple):
    id: str
    by: str
    time: float | None
    kind: str
    place: Place
    streets: list[Place]
    description: str
    urls: list[str]
    fields: dict[str, str]


class Caller(NamedTuple):
    id: str
    values: dict[str, str]  # by the names of a reporting party's fields


class Eido(NamedTuple):
    id: str
    by: str
    time: float | None
    kind: str
    internal_code: str
    internal_text: str
    priority: str
    statuses: list[str]
    internal_id: str
    agency_fields: dict[str, dict[str, str]]
    dispatches: list[Dispatch]
    resources: list[Resource]
    locations: list[Location]
    callers: list[Caller]
    notes: list[Note]
    merges: list[Note]

    @property
    def ending(self) -> str:
        return next((each for each in ("Cancelled", "Closed") if each in self.statuses), "")


_Component = TypeVar("_Component", Dispatch, Resource, Location, Note)


def read_eido(document: object) -> Eido:
    """Raises Unreadable."""
    if not isinstance(document, dict):
        raise Unreadable("an EIDO must be an object")
    check_depth(document)
    if _id(document.get("$id")) in ("", "0"):
        raise Unreadable("an EIDO has no $id")
    return _Reader(document).read()


def check_depth(value: object) -> None:
    level: list[Any] = [value]
    for _ in range(MAX_DEPTH):
        inner = (v for each in level for v in (each.values() if isinstance(each, dict) else each))
        if not (level := [each for each in inner if isinstance(each, dict | list)]):
            return
    raise Unreadable(f"the JSON nests more than {MAX_DEPTH} deep")


class _Reader:
    def __init__(self, document: Json) -> None:
        self._document = document
        self._notes = {
            note.id: note
            for each in self._all("notes")
            if (note := _note(each, each.get("notesActionComments"))).text
        }
        self._places = 0

    def read(self) -> Eido:
        document = self._document
        summary = next(iter(self._all("incident")), {})
        return Eido(
            _id(document["$id"]),
            _updater(document),
            _time(document),
            _text(summary.get("incidentTypeCommonRegistryText")),
            _text(summary.get("incidentTypeInternalCode")),
            _text(summary.get("incidentTypeInternalText")),
            _text(summary.get("incidentPriorityInternalText")),
            _texts(summary.get("incidentStatusCommonRegistryText")),
            _text(summary.get("internalIncidentId")),
            {
                _id(each.get("$id")).lower(): self._fields(each, words.AGENCY_FIELDS)
                for each in self._all("agency")
            },
            _distinct(map(self._dispatch, self._all("dispatch"))),
            _distinct(map(self._resource, self._all("emergencyResource"))),
            _distinct(map(self._location, self._all("location"))),
            list(self._callers()),
            # Last, since the notes that held fields are gone by now.
            list(self._notes.values()),
            _distinct(map(_merge, self._all("merge"))),
        )

    def _all(self, kind: str) -> list[Json]:
        components = _objects(self._document.get(f"{kind}Component"))
        if len(components) > MAX_COMPONENTS:
            raise Unreadable(f"{kind}Component has more than {MAX_COMPONENTS} entries")
        return components

    def _fields(self, component: Json, names: tuple[str, ...]) -> dict[str, str]:
        first = next(iter(_references(component.get("notesReference"))), "")
        fields = words.fields_in(self._notes[first].text, names) if first in self._notes else {}
        if fields:
            del self._notes[first]
        return {name: value[: MAX_VALUE * 10] for name, value in fields.items()}

    def _dispatch(self, component: Json) -> Dispatch:
        if not (own := _id(component.get("$id"))):
            raise Unreadable("a dispatchComponent has no $id, so a repeat could not be told")
        return Dispatch(
            own,
            _updater(component),
            _time(component) or _time(self._document),
            _reference(component.get("agencyReference")).lower(),
            _references(component.get("emergencyResourceReference")),
            self._fields(component, words.DISPATCH_FIELDS),
            _references(component.get("notesReference")),
        )

    def _resource(self, component: Json) -> Resource:
        own, name = _id(component.get("$id")), _text(component.get("emergencyResourceName"))
        return Resource(
            own or name,
            _updater(component),
            name,
            _text(component.get("emergencyResourceTypeCommonRegistryText")),
            _text(component.get("emergencyResourceTypeInternalText")),
            _text(component.get("primaryUnitStatusRegistryText")),
            _texts(component.get("secondaryUnitStatusRegistryText")),
            _texts(component.get("unitStatusInternal")),
            self._fields(component, words.TRANSPORT_FIELDS),
        )

    def _location(self, component: Json) -> Location:
        def both(form: str) -> list[Any]:
            names = (f"intersectingStreet{form}", f"crossStreet{form}")
            return [each for name in names for each in _listed(component.get(name))]

        return Location(
            _id(component.get("$id")) or words.digest(repr(component)),
            _updater(component),
            _time(component),
            _text(component.get("locationTypeDescriptionRegistryText")),
            self._place(component.get("locationByValue")),
            [self._place(street) for street in both("ByValue")],
            _text(component.get("locationDescriptionText")),
            _texts([component.get("locationByReferenceUrl"), *both("ByReferenceUrl")]),
            self._fields(component, words.LOCATION_FIELDS),
        )

    def _place(self, value: object) -> Place:
        if not isinstance(value, str | None):
            raise Unreadable("a location is not PIDF-LO text")
        self._places += 1
        if self._places > MAX_LOCATIONS:
            raise Unreadable(f"it has more than {MAX_LOCATIONS} locations")
        return read_place(value) if value and value.strip() else Place({})

    def _callers(self) -> Iterator[Caller]:
        callbacks = {_id(each.get("$id")): each for each in self._all("callback")}
        people = self._all("person")
        for role in ("ReportingParty", "Caller"):
            for person in people:
                if role in _texts(person.get("personIncidentRoleRegistryText")):
                    callback = callbacks.get(_reference(person.get("callBackReference")), {})
                    values = self._fields(person, words.PERSON_FIELDS)
                    values |= {"name": _full_name(person), "phone": _phone(callback)}
                    given = {name: value[:MAX_VALUE] for name, value in values.items() if value}
                    yield Caller(_id(person.get("$id")), given)


def _distinct(components: Iterable[_Component]) -> list[_Component]:
    """Of those with one id, the last."""
    return list({component.id: component for component in components}.values())


def _note(component: Json, markup: object) -> Note:
    if not isinstance(markup, str):
        markup = ""
    cut = f" [cut at {MAX_NOTE} characters]" if len(markup) > MAX_NOTE else ""
    try:
        text = words.from_html(markup[:MAX_NOTE]) + cut
    except ValueError:
        raise Unreadable("a note has a character reference that is no number") from None
    return Note(_id(component.get("$id")) or words.digest(text), _updater(component), text)


def _merge(component: Json) -> Note:
    names = ("incidentMergeDirectionCode", "incidentTrackingIdentifier")
    said = " ".join(_text(component.get(name)) for name in names)
    return Note(f"merge {said}", _updater(component), f"Merged or split: {said}")


def _full_name(person: Json) -> str:
    for niem in _objects(person.get("ncPersonComponent")):
        for name in _objects(niem.get("name")):
            for parts in (("personFullName",), ("personGivenName", "personSurName")):
                given = (each for part in parts for each in _listed(name.get(part)))
                texts = _texts([v.get("value") if isinstance(v, dict) else v for v in given])
                if texts:
                    return " ".join(texts[: len(parts)])
    return ""


def _phone(callback: Json) -> str:
    updated = [each.get("updatedCbnIdentifierUri") for each in _objects(callback.get("updatedCbn"))]
    for uris in (_texts(updated), _texts(callback.get("callBackInformationUri"))):
        for pattern in (
            r"tel:([^;]+)((?:;ext=[0-9]+)?).*",
            r"sips?:(\+?[0-9-]+)()[@;].*",
            "(.+)()",
        ):
            for uri in uris:
                if found := re.fullmatch(pattern, uri, re.IGNORECASE):
                    return unquote(found[1]) + found[2]
    return ""


def _time(component: Json) -> float | None:
    """None without an offset, for then it could be any hour. One library spells the name oddly."""
    given = component.get("lastUpdateTimeStamp") or component.get("lastUpdateTimestamp")
    if found := _TIME.fullmatch(_text(given)):
        day, time, fraction, offset = found.groups("")
        with suppress(ValueError, OverflowError):
            zone = "+00:00" if offset in "Zz" else f"{offset[:3]}:{offset[-2:]}"
            moment = datetime.fromisoformat(f"{day}T{time}{zone}")
            return moment.timestamp() + float(f"0{fraction}")
    return None


def _updater(component: Json) -> str:
    return _reference(component.get("updatedByAgencyReference")).lower()


def _reference(value: object) -> str:
    return _id(value.get("$ref") if isinstance(value, dict) else value)


def _references(value: object) -> list[str]:
    return [found for each in _listed(value) if (found := _reference(each))]


def _id(value: object) -> str:
    if not isinstance(value, str):
        return ""
    if len(value) > MAX_ID or not value.strip().isprintable():
        raise Unreadable(f"an id is longer than {MAX_ID} characters, or is not printable")
    return value.strip()


def _text(value: object) -> str:
    text = " ".join(str(value).split()) if type(value) in (str, int) else ""
    return text if len(text) <= MAX_VALUE else f"{text[:MAX_VALUE]} [cut]"


def _texts(value: object) -> list[str]:
    return [text for each in _listed(value)[:50] if (text := _text(each))]


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _objects(value: object) -> list[Json]:
    return [each for each in _listed(value) if isinstance(each, dict)]
