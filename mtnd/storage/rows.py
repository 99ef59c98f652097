"""The stored forms of events and of a node's state, for any store. They derive from the classes."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from attrs import fields

from mtnd.dispatch.events import EVENT_KINDS, Event, MessageEvent
from mtnd.mtn import PacketError, decode

_T = TypeVar("_T")

# An event's other fields share a last column, as a JSON object.
EVENT_COLUMNS = (
    *("seq", "time", "kind", "logs", "role", "flag", "direction", "peer", "packet"),
    *("incident_ref", "idempotency_key"),
)
_DETAIL_DEFAULTS = {
    cls: {f.name: f.default for f in fields(cls) if f.name not in (*EVENT_COLUMNS, "message")}
    for cls in EVENT_KINDS.values()
}
# Nearly every event is a packet with no detail.
_columns = attrgetter(*EVENT_COLUMNS)
_packet_detail = attrgetter(*_DETAIL_DEFAULTS[MessageEvent])
_NO_PACKET_DETAIL = tuple(_DETAIL_DEFAULTS[MessageEvent].values())


def event_row(event: Event) -> tuple[Any, ...]:
    if event.__class__ is MessageEvent and _packet_detail(event) == _NO_PACKET_DETAIL:
        return *_columns(event), None
    values, defaults = vars(event), _DETAIL_DEFAULTS[event.__class__]
    detail = {name: values[name] for name in defaults if values[name] != defaults[name]}
    columns = (getattr(event, name, None) for name in EVENT_COLUMNS)
    return *columns, json.dumps(detail) if detail else None


def event_of(row: Sequence[Any]) -> Event:
    """Raises ValueError, TypeError or LookupError for a row that `event_row` did not make."""
    values = {name: v for name, v in zip(EVENT_COLUMNS, row, strict=False) if v is not None}
    cls = EVENT_KINDS[values.pop("kind")]
    if row[-1]:
        values |= _revived_fields(cls, json.loads(row[-1]))
    if "packet" in values and "error" not in values:
        with suppress(PacketError):
            values["message"] = decode(values["packet"]).message
    return cls(**values)


def to_text(value: Any) -> str:
    """A named tuple as a JSON object, so that a later release can add fields."""
    return json.dumps(value._asdict())


def from_text(cls: type[_T], text: str) -> _T:
    return cls(**_revived_fields(cls, json.loads(text)))


_hints = cache(get_type_hints)


def _revived_fields(cls: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has made a list of each tuple, named or not."""
    hints = _hints(cls)
    return {n: _revived(hints[n], v) if isinstance(v, list) else v for n, v in stored.items()}


def _revived(hint: Any, stored: list[Any]) -> Any:
    if get_origin(hint) is UnionType:
        hint = next(each for each in get_args(hint) if each is not NoneType)
    if get_origin(hint) is tuple:
        return tuple(stored)
    return hint(**_revived_fields(hint, dict(zip(hint._fields, stored, strict=False))))
