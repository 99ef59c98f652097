"""An incident as an EIDO."""

import re
from collections.abc import Collection, Mapping
from itertools import islice
from urllib.parse import quote

from mtnd.config import Config
from mtnd.dispatch import details
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import MORE, Need
from mtnd.dispatch.units import Assignment
from mtnd.eido import vocabulary as words
from mtnd.eido.pidflo import Place, Shape, write_place
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn.messages import Address

# The oldest remarks are left out beyond this, so that a partner can still take the EIDO.
MAX_REMARKS_LENGTH = 100_000

_NOT_AVAILABLE = "NotAvailable"
_UNIT_STATUSES = {
    "DI": (_NOT_AVAILABLE, "Dispatched"),
    "RG": (_NOT_AVAILABLE, "EnRoute"),
    "OS": (_NOT_AVAILABLE, "OnScene"),
    "TR": (_NOT_AVAILABLE, "Transporting"),
    "AD": (_NOT_AVAILABLE, "Arrived"),
    "CO": (_NOT_AVAILABLE, "AssignmentCancelled"),
    "A1": ("ConditionallyAvailable", "Cleared"),
    "AA": ("Available", "Cleared"),
}
_STREET_PARTS = {
    "number": ("HNO", None),
    "pre_direction": ("PRD", "directions"),
    "name": ("RD", None),
    "type": ("STS", "street_types"),
    "post_direction": ("POD", "directions"),
    "community": ("A3", "communities"),
}
_ASKS_FOR_MORE = "Additional request for "


def shape_of(incident: StoredIncident) -> Shape | None:
    """The incident's point, with its size if an EIDO gave one."""
    if (point := incident.point) is None:
        return None
    kind, _, radius = incident.eido.get("shape", "").partition(" ")
    if radius and "position" not in incident.unconfirmed:
        return Shape(kind, point, float(radius))
    return Shape("point", point)


def write_eido(
    incident: StoredIncident,
    config: Config,
    unaccepted: Collection[int],
    withhold: Collection[str] = (),
) -> Json:
    """Of the requests that have not been accepted, only those numbered in `unaccepted` show."""
    return _Writer(incident, config, withhold).write(unaccepted)


class _Writer:
    def __init__(self, incident: StoredIncident, config: Config, withhold: Collection[str]) -> None:
        self._incident = incident
        self._config = config
        self._withhold = withhold
        self._us, self._requestor, self._provider = (
            words.domain_of(agency, config)
            for agency in (config.agency, incident.requestor, incident.provider)
        )
        doubted = dict.fromkeys(incident.unconfirmed)
        self._request = details.with_values(incident.request, doubted)
        self._time = _last_changed(incident)
        self._components: dict[str, list[Json]] = {}

    def write(self, unaccepted: Collection[int]) -> Json:
        incident = self._incident
        shown = [
            number
            for number, need in enumerate(incident.needs)
            if need.acknowledged is not None or number in unaccepted
        ]
        self._add_agencies()
        self._add_dispatches(shown)
        summary = self._summary()
        return {
            **self._prologue(words.eido_id_of(incident, self._config), self._us),
            "eidoVersion": "1.0",
            "issuingElementIdentification": f"mtnd.{self._us}",
            "incidentComponent": summary,
            **{f"{kind}Component": some for kind, some in self._components.items()},
        }

    def _id(self, name: str) -> str:
        return words.component_id(self._incident.id, name, self._us)

    def _prologue(self, component: str, by: str, time: float | None = None) -> Json:
        return {
            "$id": component,
            "lastUpdateTimeStamp": rfc3339(time or self._time),
            "updatedByAgencyReference": {"$ref": by},
        }

    def _add(
        self, kind: str, component: str, by: str, time: float | None = None, **members: object
    ) -> Json:
        """Gives a reference to it."""
        form = self._prologue(component, by, time) | without_nulls(**members)
        self._components.setdefault(kind, []).append(form)
        return {"$ref": component}

    def _note(self, name: str, by: str, text: str, time: float | None = None) -> Json:
        return self._add("notes", self._id(name), by, time, notesActionComments=words.to_html(text))

    def _fields(self, name: str, by: str, fields: Mapping[str, object]) -> list[Json] | None:
        texts = {field: str(value) for field, value in fields.items() if value is not None}
        for field, table in words.DESCRIBED_FIELDS.items():
            if meaning := self._config.codes.describe(table, texts.get(field, "")):
                texts[field] += f" ({meaning})"
        return [self._note(f"{name}fields", by, words.fields_text(texts))] if texts else None

    def _add_agencies(self) -> None:
        incident = self._incident
        roles: dict[str, list[str]] = {self._requestor: ["Dispatching"]}
        roles.setdefault(self._provider, []).append("Dispatched")
        roles.setdefault(self._us, ["Informational"])
        own_ids = {
            self._requestor: ("requestor", self._request.requestor_incident_id),
            self._provider: ("provider", incident.provider_incident_id),
        }
        for domain, own_roles in roles.items():
            name, own_id = own_ids.get(domain, ("", None))
            self._add(
                "agency",
                domain,
                self._us,
                incident.opened,
                agencyRoleDescriptionRegistryText=own_roles,
                agencyType=["ems" if domain == self._provider else "psap"],
                incidentOwningAgencyIndicator=domain == self._requestor or None,
                notesReference=self._fields(name, domain, {"incident_id": own_id}),
            )

    def _summary(self) -> Json:
        incident, request = self._incident, self._request
        return self._prologue(self._id("incident"), self._us) | without_nulls(
            incidentTypeCommonRegistryText=words.incident_type(request),
            incidentTypeInternalCode=request.determinant,
            incidentPriorityInternalText=incident.level or request.response_code,
            incidentStatusCommonRegistryText=_statuses(incident),
            internalIncidentId=incident.id,
            locationReference=self._location(),
            personReference=self._reporting_party(),
            notesReference=self._remarks() or None,
        )

    # Requests and units

    def _add_dispatches(self, shown: list[int]) -> None:
        incident = self._incident
        units: dict[int | None, list[Json]] = {}
        for unit in incident.units.values():
            reference = self._unit(unit)
            if unit.agency == incident.provider and shown:
                number = unit.fills if unit.fills in shown else shown[0]
                units.setdefault(number, []).append(reference)
        ids = words.dispatch_ids(incident, self._config)
        for number in shown:
            need = incident.needs[number]
            # One that only raises the urgency names nobody, or it would read as asking for a unit.
            asks = need.wanted or need.type != MORE
            self._add(
                "dispatch",
                ids[number],
                self._requestor if need.acknowledged is None else self._provider,
                need.acknowledged or need.time,
                agencyReference={"$ref": self._provider} if asks else None,
                emergencyResourceReference=units.get(number),
                notesReference=self._request_notes(number, need),
            )

    def _request_notes(self, number: int, need: Need) -> list[Json]:
        incident, request = self._incident, self._request
        name, more = f"request{number + 1}", need.type == MORE
        fields = {
            "equipment": need.equipment,
            "equipment_count": need.wanted,
            "response_code": need.response_code if more else request.response_code,
            "incident_code": "TST" if need.test else request.incident_code,
        }
        notes = self._fields(name, self._requestor, fields) or []
        if more and "text" not in self._withhold:
            # The fold keeps a further request's words only in its remark.
            own = (r.text for r in incident.remarks if r.time == need.time and not r.undelivered)
            askings = (text for text in own if text.startswith(_ASKS_FOR_MORE))
            earlier = sum(each.time == need.time for each in incident.needs[1:number])
            if text := next(islice(askings, earlier, None), "").partition(": ")[2]:
                notes.append(self._note(f"{name}text", self._requestor, text, need.time))
        return notes

    def _unit(self, unit: Assignment) -> Json:
        owner = words.domain_of(unit.agency, self._config)
        primary, *secondary = _UNIT_STATUSES[unit.status]
        transport = unit.transport._asdict() if unit.transport else {}
        if "text" in self._withhold:
            transport.pop("text", None)
        if unit.status == "CO" and unit.transported:
            secondary = ["Cleared"]
        elif unit.status == "AD":
            known = (transport.get("destination") or "").strip("0")
            secondary.append("Hospital" if known else "Location")
        # The schema demands a crew, of whom MTN says nothing.
        gateway = f"mtnd@{self._us}"
        if "agent" not in self._components:
            role = {"agentRoleRegistryText": ["Dispatching"], "agencyReference": {"$ref": self._us}}
            self._add("agent", gateway, self._us, self._incident.opened, **role)
        component = f"{quote(unit.unit_id.upper(), safe='')}@{owner}"
        return self._add(
            "emergencyResource",
            component,
            owner,
            max(unit.times.values()),
            emergencyResourceName=unit.unit_id,
            emergencyResourceTypeCommonRegistryText=words.resource_type(unit.equipment),
            emergencyResourceTypeInternalText=unit.equipment,
            resourceAttributeRegistryText=[],
            primaryUnitStatusRegistryText=primary,
            secondaryUnitStatusRegistryText=secondary,
            unitStatusInternal=[unit.status],
            agentReference=[{"$ref": gateway}],
            notesReference=self._fields(f"unit{words.digest(component)}", owner, transport),
        )

    # Where, who and what

    def _location(self) -> list[Json] | None:
        request = self._request
        named = {
            "LMK": request.place_name,
            "LOC": request.additional_location,
            "UNIT": request.apartment,
        }
        civic = self._civic(request.address) | {name: v for name, v in named.items() if v}
        shape = shape_of(self._incident)
        streets = list(filter(None, map(self._civic, request.cross_streets)))
        references = {name: getattr(request, name) for name in words.LOCATION_FIELDS}
        notes = self._fields("location", self._requestor, references)
        # A position that gives no point is still the dispatcher's word.
        unplaced = None if shape else request.position
        if not (civic or shape or streets or notes or unplaced):
            return None
        beside = "crossStreetByValue" if "HNO" in civic else "intersectingStreetByValue"
        members = {
            "locationTypeDescriptionRegistryText": "CurrentIncident",
            "locationByValue": self._pidf(civic, shape) if civic or shape else None,
            "locationDescriptionText": unplaced,
            beside: [self._pidf(street) for street in streets] or None,
            "notesReference": notes,
        }
        return [self._add("location", self._id("location"), self._requestor, None, **members)]

    def _civic(self, address: Address | None) -> dict[str, str]:
        civic = {}
        for name, (element, table) in _STREET_PARTS.items():
            if value := getattr(address, name, None):
                civic[element] = (table and self._config.codes.describe(table, value)) or value
        return civic

    def _pidf(self, civic: dict[str, str], shape: Shape | None = None) -> str:
        settings = self._config.eido
        if civic and settings and not self._incident.eido.get("elsewhere"):
            civic = civic | without_nulls(country=settings.country, A1=settings.state)
        return write_place(Place(civic, shape), self._incident.id, self._us)

    def _reporting_party(self) -> list[Json] | None:
        party, by = self._request.reporting_party, self._requestor
        if party is None or "reporting_party" in self._withhold:
            return None
        callback = None
        if party.phone:
            number = re.sub(r"[ ()]+", "-", party.phone).strip("-")
            uris = [f"tel:{quote(number, safe='+')}"]
            callback = self._add("callback", self._id("callback"), by, callBackInformationUri=uris)
        fields = {name: getattr(party, name) for name in words.PERSON_FIELDS}
        person = self._add(
            "person",
            self._id("person"),
            by,
            personIncidentRoleRegistryText=["ReportingParty"],
            ncPersonComponent=party.name
            and {"name": [{"personFullName": [{"value": party.name}]}]},
            callBackReference=callback,
            notesReference=self._fields("person", by, fields),
        )
        return [person]

    def _remarks(self) -> list[Json]:
        """The requestor's, but for those that failed to leave and the words of a request."""
        incident, by = self._incident, self._requestor
        if "text" in self._withhold:
            return []
        asked = {need.time for need in incident.needs if need.type == MORE}
        kept, room = {}, MAX_REMARKS_LENGTH
        for remark in reversed(incident.remarks):
            asking = remark.time in asked and remark.text.startswith(_ASKS_FOR_MORE)
            if remark.undelivered or remark.local or remark.by or asking:
                continue
            if (room := room - len(remark.text)) < 0:
                break
            kept[f"note{words.digest(f'{remark.time} {remark.text}')}"] = remark
        text = self._request.text
        return [
            *([self._note("text", by, text, incident.opened)] if text else []),
            *(
                self._note(name, by, remark.text, remark.time)
                for name, remark in reversed(kept.items())
            ),
        ]


def _statuses(incident: StoredIncident) -> list[str]:
    if incident.closed is not None:
        return ["Cancelled", "Closed"] if incident.cancelled else ["Closed"]
    working = {unit.status for unit in incident.provider_units if not unit.finished}
    stages = {
        "Active": True,
        "ResourcesAssigned": working,
        "ResourcesEnroute": "RG" in working,
        "ResourcesOnscene": "OS" in working,
    }
    return [stage for stage, reached in stages.items() if reached]


def _last_changed(incident: StoredIncident) -> float:
    """Not just its latest event's time, which goes back when the clock does."""
    return max(
        incident.opened,
        incident.updated,
        incident.closed or 0,
        *(max(need.time, need.acknowledged or 0) for need in incident.needs),
        *(remark.time for remark in incident.remarks),
        *(change.time for change in incident.changes),
        *(correction.time for correction, _ in incident.corrections),
        *(time for unit in incident.units.values() for time in unit.times.values()),
    )
