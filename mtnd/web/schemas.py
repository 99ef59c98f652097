"""The JSON Schemas of what the API takes and gives."""

from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from attrs import NOTHING, fields_dict

from mtnd.dispatch.alerts import ALERT_KINDS, KIND_OF_CAUSE, Alert
from mtnd.dispatch.details import LEVELS
from mtnd.dispatch.events import EVENT_KINDS, SHOWN_FIELDS, Span
from mtnd.dispatch.facts import ClosedAs, Via
from mtnd.formatting import Json
from mtnd.mtn.json_form import message_schema
from mtnd.mtn.messages import MESSAGE_TYPES, SERVICE_STATUSES, UNIT_STATUSES, Message
from mtnd.mtn.places import LOCATION_FIELDS, STREET_FIELDS

TEXT: Json = {"type": "string"}
TIME: Json = {"type": "string", "format": "date-time"}
AGENCY: Json = {"type": "string", "pattern": "^[A-Za-z0-9]{3}$"}
FLAG: Json = {"type": "boolean"}
INTEGER: Json = {"type": "integer"}
NUMBER: Json = {"type": "number"}


def ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def choice(*values: object) -> Json:
    return {**(TEXT if isinstance(values[0], str) else INTEGER), "enum": list(values)}


def array(items: Json) -> Json:
    return {"type": "array", "items": items}


def mapping(values: Json) -> Json:
    return {"type": "object", "additionalProperties": values}


def record(required: Json, **optional: Json) -> Json:
    """Later releases may add members, so others are allowed."""
    return {"type": "object", "properties": required | optional, "required": list(required)}


_ROLE = choice("server", "client", "eavesdrop", "monitor")
_SPAN = record({"from": TIME, "to": TIME})
_OF_TYPE = {
    **{str: TEXT, bytes: TEXT, bool: FLAG, int: INTEGER, float: TIME},
    **{Span: _SPAN, Alert: ref("Alert"), Message: ref("Message")},
}


def _schema_of(hint: Any) -> Json:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return _schema_of(next(each for each in arguments if each is not NoneType))
    if origin is tuple:
        return array(_schema_of(arguments[0]))
    return choice(*arguments) if origin is Literal else _OF_TYPE[hint]


def _event_schema(cls: type[Any]) -> Json:
    required, optional = {"kind": {**TEXT, "const": cls.kind}}, Json()
    for name, left_out in SHOWN_FIELDS[cls].items():
        field = fields_dict(cls)[name]
        choices = field.metadata.get("choices")
        members = required if left_out is NOTHING else optional
        members[name] = choice(*choices) if choices else _schema_of(field.type)
    return {"description": cls.__doc__, **record(required, **optional)}


def _union(member: str, names: dict[str, str]) -> Json:
    """`names` has the schema's name for each value of the member."""
    targets = {value: ref(name)["$ref"] for value, name in names.items()}
    return {
        "oneOf": [ref(name) for name in names.values()],
        "discriminator": {"propertyName": member, "mapping": targets},
    }


def _sending_schema() -> Json:
    def having(*names: str) -> list[Json]:
        return [{"required": [name]} for name in names]

    def message(schema: Json) -> Json:
        return {"properties": {"message": schema}}

    def of_type(*kinds: str) -> Json:
        return message({"properties": {"type": choice(*kinds)}})

    street = {"anyOf": having(*STREET_FIELDS)}
    places = [
        *having(*LOCATION_FIELDS),
        {"required": ["address"], "properties": {"address": street}},
        {"required": ["cross_streets"], "properties": {"cross_streets": {"contains": street}}},
    ]
    rules = [
        {"if": of_type("20"), "then": {"properties": {"to": False}}},
        # These need no `to` when they are for a call of our own.
        {"if": of_type("03", "04", "05", "20"), "else": {"required": ["to"]}},
        {
            "if": of_type("01", "06"),
            "then": {"anyOf": [*having("location_id"), message({"anyOf": places})]},
        },
    ]
    return {
        **record({"message": ref("MessageToSend")}, to=AGENCY, location_id=TEXT),
        "additionalProperties": False,
        # Not in an allOf at the top, which generators of clients take for inheritance.
        "dependentSchemas": {"message": {"allOf": rules}},
    }


SCHEMAS: dict[str, Json] = {
    **{f"Type{kind}": message_schema(cls) for kind, cls in MESSAGE_TYPES.items()},
    "Message": _union("type", {kind: f"Type{kind}" for kind in MESSAGE_TYPES}),
    **{f"Send{kind}": message_schema(cls, to_send=True) for kind, cls in MESSAGE_TYPES.items()},
    "MessageToSend": _union("type", {kind: f"Send{kind}" for kind in MESSAGE_TYPES}),
    "Sending": _sending_schema(),
    "Problem": record(
        {"type": TEXT, "title": TEXT, "status": INTEGER, "detail": TEXT},
        field=TEXT,
        incident_id=TEXT,
        event=ref("Event"),
    ),
    "Status": record(
        {
            "agency": TEXT,
            "version": TEXT,
            "time": TIME,
            "seq": INTEGER,
            "cad": choice("up", "down"),
            "cad_mode": choice("builtin", "external"),
            "circuits": array(
                record(
                    {"peer": TEXT, "role": _ROLE, "up": FLAG, "since": TIME},
                    address=TEXT,
                    via=choice("eido"),
                )
            ),
            "eisec": array({"type": "object"}),
        },
        cluster=record(
            {
                "role": choice("active", "standby"),
                "node": TEXT,
                "since": TIME,
                "nodes": array(
                    record(
                        {"name": TEXT, "up": FLAG, "logged_through": INTEGER},
                        version=TEXT,
                        problem=TEXT,
                    )
                ),
            },
            active=TEXT,
            problem=TEXT,
            synchronous=FLAG,
        ),
    ),
    **{cls.__name__: _event_schema(cls) for cls in EVENT_KINDS.values()},
    "Event": _union("kind", {kind: cls.__name__ for kind, cls in EVENT_KINDS.items()}),
    "Incident": record(
        {
            "id": TEXT,
            "requestor": TEXT,
            "provider": TEXT,
            "via": _schema_of(Via),
            "state": choice("requested", "undelivered", "acknowledged", "assigned", "closed"),
            "test": FLAG,
            "urgency": choice(2, 3),
            "owed": INTEGER,
            "opened": TIME,
            "updated": TIME,
            "request": ref("Message"),
            "changes": array(
                record({"time": TIME, "field": TEXT, "from": TEXT, "to": TEXT, "undelivered": FLAG})
            ),
            "requests": array(
                record(
                    {"type": TEXT, "time": TIME, "count": INTEGER, "filled": INTEGER, "late": FLAG},
                    acknowledged=TIME,
                    telephoned=TIME,
                    response_code=TEXT,
                    equipment=TEXT,
                    withdrawn=FLAG,
                )
            ),
            "remarks": array(
                record({"time": TIME, "text": TEXT}, undelivered=FLAG, local=FLAG, by=TEXT)
            ),
            "units": array(
                record(
                    {
                        "agency": TEXT,
                        "unit_id": TEXT,
                        "status": choice(*UNIT_STATUSES),
                        "times": mapping(TIME),
                    },
                    equipment=TEXT,
                    fills=INTEGER,
                    substitute=FLAG,
                    response_code=TEXT,
                    passenger_count=INTEGER,
                    destination=TEXT,
                    text=TEXT,
                )
            ),
        },
        provider_incident_id=TEXT,
        level=choice(*LEVELS),
        point=record({"lat": NUMBER, "lon": NUMBER}),
        unconfirmed=array(TEXT),
        closed=TIME,
        closed_as=_schema_of(ClosedAs),
        overheard=FLAG,
        gaps=array(_SPAN),
        unseen=_SPAN,
        cancelled=record({"time": TIME, "reason": TEXT, "by": TEXT}),
        corrections=array(
            record(
                {"time": TIME, "agency": TEXT, "unit_id": TEXT, "status": TEXT, "from": TIME},
                to=TIME,
                by=TEXT,
                reason=TEXT,
            )
        ),
        notice=TEXT,
        warnings=array(TEXT),
    ),
    "Unit": record(
        {"agency": TEXT, "unit_id": TEXT, "service": choice(*SERVICE_STATUSES), "updated": TIME},
        equipment=TEXT,
        status=choice(*UNIT_STATUSES),
        incident_id=TEXT,
    ),
    "Alert": record(
        {
            "id": INTEGER,
            "kind": choice(*ALERT_KINDS),
            "cause": choice(*KIND_OF_CAUSE),
            "time": TIME,
            "last_time": TIME,
            "text": TEXT,
            "count": INTEGER,
        },
        peer=TEXT,
        incident_id=TEXT,
    ),
    "Session": record({"name": TEXT, "read_only": FLAG}),
}
