"""The JSON Schemas of what the API takes and gives."""

from mtnd.dispatch.alerts import ALERT_KINDS
from mtnd.formatting import Json
from mtnd.mtn.json_form import message_schema
from mtnd.mtn.messages import MESSAGE_TYPES, SERVICE_STATUSES, UNIT_STATUSES

TEXT: Json = {"type": "string"}
TIME: Json = {"type": "string", "format": "date-time"}
FLAG: Json = {"type": "boolean"}
INTEGER: Json = {"type": "integer"}
NUMBER: Json = {"type": "number"}


def ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def choice(*values: object) -> Json:
    return {"enum": list(values)}


def array(items: Json) -> Json:
    return {"type": "array", "items": items}


def mapping(values: Json) -> Json:
    return {"type": "object", "additionalProperties": values}


def record(required: Json, **optional: Json) -> Json:
    """Later releases may add members, so others are allowed."""
    return {"type": "object", "properties": required | optional, "required": list(required)}


_ROLE = choice("server", "client", "eavesdrop", "monitor")
_SPAN = record({"from": TIME, "to": TIME})

SCHEMAS: dict[str, Json] = {
    **{f"Type{kind}": message_schema(cls) for kind, cls in MESSAGE_TYPES.items()},
    "Message": {"oneOf": [ref(f"Type{kind}") for kind in MESSAGE_TYPES]},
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
                record({"peer": TEXT, "role": _ROLE, "up": FLAG, "since": TIME}, address=TEXT)
            ),
            "eisec": array({"type": "object"}),
        }
    ),
    "Event": record(
        {
            "seq": INTEGER,
            "time": TIME,
            "kind": choice("message", "circuit", "alert", "incident", "location"),
        },
        role=_ROLE,
        flag=choice("S", "R", "U"),
        direction=choice("in", "out"),
        peer=TEXT,
        server=TEXT,
        message=ref("Message"),
        warnings=array(TEXT),
        packet=TEXT,
        error=TEXT,
        repeat=FLAG,
        duplicate=FLAG,
        by=TEXT,
        text=TEXT,
        up=FLAG,
        gap=_SPAN,
        state=choice("raised", "repeated", "cleared"),
        alert=ref("Alert"),
        incident_id=TEXT,
        closed_as=TEXT,
        id=TEXT,
        status=TEXT,
        final=FLAG,
    ),
    "Incident": record(
        {
            "id": TEXT,
            "requestor": TEXT,
            "provider": TEXT,
            "state": choice("requested", "undelivered", "acknowledged", "assigned", "closed"),
            "test": FLAG,
            "urgency": choice(2, 3),
            "opened": TIME,
            "updated": TIME,
            "request": ref("Message"),
            "requests": array(
                record({"type": TEXT, "time": TIME}, acknowledged=TIME, response_code=TEXT)
            ),
            "remarks": array(record({"time": TIME, "text": TEXT}, undelivered=FLAG)),
            "units": array(
                record(
                    {
                        "agency": TEXT,
                        "unit_id": TEXT,
                        "status": choice(*UNIT_STATUSES),
                        "times": mapping(TIME),
                    },
                    equipment=TEXT,
                    response_code=TEXT,
                    passenger_count=INTEGER,
                    destination=TEXT,
                    text=TEXT,
                )
            ),
        },
        provider_incident_id=TEXT,
        closed=TIME,
        closed_as=choice("completed", "handed-off", "stale", "local"),
        overheard=FLAG,
        gaps=array(_SPAN),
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
