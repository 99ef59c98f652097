"""Messages as JSON objects, and the JSON Schema that describes them."""

from typing import Any

from mtnd.formatting import Json
from mtnd.mtn import layout
from mtnd.mtn.encoding import TRANSPORT_FIELDS
from mtnd.mtn.errors import InvalidMessage
from mtnd.mtn.fitting import MAX_COUNT_DIGITS
from mtnd.mtn.layout import Kind, Nested, Slot
from mtnd.mtn.messages import (
    MESSAGE_TYPES,
    SERVICE_STATUSES,
    UNIT_STATUSES,
    AdditionalRequest,
    Message,
    Notification,
    Request,
    UnitStatus,
)


def to_json(message: Message) -> Json:
    """The message as plain dicts and lists, without its null fields."""
    return {"type": message.type, **_object_to_json(message)}


def from_json(form: object) -> Message:
    """The reverse of `to_json`. Raises InvalidMessage for an unknown field or a wrong type."""
    if not isinstance(form, dict):
        raise InvalidMessage("message", "must be an object")
    fields = dict(form)
    kind = fields.pop("type", None)
    if not isinstance(kind, str) or kind not in MESSAGE_TYPES:
        raise InvalidMessage("type", f"must be one of the strings {', '.join(MESSAGE_TYPES)}")
    message: Message = _object_from_json(MESSAGE_TYPES[kind], None, fields, "")
    return message


def without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    """An `object_pairs_hook`: keeping only the last of two addresses would be a guess."""
    members: Json = {}
    for name, value in pairs:
        if name in members:
            raise InvalidMessage(name, "is given twice")
        members[name] = value
    return members


def message_schema(cls: type[Message], to_send: bool = False) -> Json:
    """Of what `decode` can give or, more strictly, of what a node will send."""
    schema = _object_schema(cls, None)
    fields = schema["properties"] = {
        "type": {"type": "string", "const": cls.type},
        **schema["properties"],
    }
    slots = {name: slot for name, slot in layout.members(cls).items() if isinstance(slot, Slot)}
    schema["required"] = ["type", *(name for name, slot in slots.items() if slot.essential)]
    if "status" in fields:
        fields["status"]["enum"] = list(UNIT_STATUSES if cls is UnitStatus else SERVICE_STATUSES)
    if to_send:
        _add_sending_rules(cls, slots, schema)
    return {"description": cls.__doc__, **schema}


def _add_sending_rules(cls: type[Message], slots: dict[str, Slot], schema: Json) -> None:
    for name, slot in slots.items():
        field = schema["properties"][name]
        if slot.kind is Kind.COUNT:
            field["minimum"] = 0 if cls is AdditionalRequest else 1
            field["maximum"] = 10 ** (slot.limit or MAX_COUNT_DIGITS) - 1
        # A peer's incident id is echoed, however long.
        elif slot.kind is Kind.ID and slot.limit and name != "incident_id":
            field["maxLength"] = slot.limit
    if cls in (Request, Notification):
        schema["required"].remove("incident_id")
        schema |= {"if": {"required": ["determinant"]}, "else": {"required": ["response_code"]}}
    elif cls is AdditionalRequest:
        schema["required"].append("response_code")
    elif cls is UnitStatus:
        schema["if"] = {"properties": {"status": {"const": "TR"}}}
        schema["else"] = {"properties": dict.fromkeys(TRANSPORT_FIELDS, False)}
    for name in schema["required"]:
        if name not in ("type", "status"):
            schema["properties"][name]["minLength"] = 1


def _object_to_json(instance: object) -> Json:
    form: Json = {}
    for name, member in layout.members(instance.__class__).items():
        value = getattr(instance, name)
        if value is None or value == "" or value == ():
            continue
        if isinstance(member, Slot):
            form[name] = value
        elif member.repeats:
            form[name] = [_object_to_json(part) for part in value]
        else:
            form[name] = _object_to_json(value)
    return form


def _object_from_json(cls: type[Any], omits: str | None, form: object, path: str) -> Any:
    if not isinstance(form, dict):
        raise InvalidMessage(path, "must be an object")
    members = layout.members(cls, omits)
    fields = {}
    for name, value in form.items():
        inner = f"{path}.{name}" if path else str(name)
        if name not in members:
            known = ", ".join(members) or "none"
            raise InvalidMessage(inner, f"is not a field here; the fields are {known}")
        if value is not None:
            fields[name] = _member_from_json(members[name], value, inner)
    return cls(**fields)


def _member_from_json(member: Slot | Nested, value: object, path: str) -> object:
    if isinstance(member, Slot):
        # JSON has one kind of number, and many writers give 1 as 1.0.
        if member.kind is Kind.COUNT and isinstance(value, float) and value.is_integer():
            return int(value)
        if member.kind is Kind.COUNT and type(value) is not int:
            raise InvalidMessage(path, "must be a whole number")
        if member.kind is not Kind.COUNT and not isinstance(value, str):
            raise InvalidMessage(path, "must be a string")
        return value
    if not member.repeats:
        return _object_from_json(member.holds, member.omits, value, path)
    if not isinstance(value, list) or len(value) > member.repeats:
        raise InvalidMessage(path, f"must be a list of {member.repeats} at most")
    return tuple(
        _object_from_json(member.holds, member.omits, part, f"{path}[{place}]")
        for place, part in enumerate(value)
    )


def _object_schema(cls: type[Any], omits: str | None) -> Json:
    properties = {name: _member_schema(m) for name, m in layout.members(cls, omits).items()}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _member_schema(member: Slot | Nested) -> Json:
    if isinstance(member, Nested):
        title = "CrossStreet" if member.omits else member.holds.__name__
        one = {"title": title, **_object_schema(member.holds, member.omits)}
        return (
            {"type": "array", "items": one, "maxItems": member.repeats} if member.repeats else one
        )
    if member.kind is Kind.COUNT:
        return {"type": "integer"}
    notes = [
        *([f"Room for {member.limit} on the wire."] if member.limit else []),
        *([f"A code from the table {member.table}."] if member.table else []),
    ]
    return {"type": "string", "description": " ".join(notes)} if notes else {"type": "string"}
