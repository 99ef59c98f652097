"""Where each field of a message stands. Decoding, encoding, JSON and OpenAPI all derive from it."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cache
from typing import Any, TypeVar, cast

import attrs
from attrs import frozen

_LAYOUT = "mtn"
_Message = TypeVar("_Message")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# A message's values by group: "" for its own fields, "address", "cross_streets[0]" and so on.
Values = dict[str, dict[str, Any]]


class Kind(Enum):
    """What a field holds, which decides what happens when it is too long to send."""

    ID = auto()  # refused
    CODE = auto()  # left out
    NAME = auto()  # cut
    TEXT = auto()  # has no limit, and keeps carriage control
    COUNT = auto()


@frozen
class Slot:
    record: int
    kind: Kind
    limit: int | None
    table: str | None
    essential: bool


@frozen
class Nested:
    """A record that holds an object, or `repeats` of them end to end."""

    record: int
    holds: type[Any]
    repeats: int
    omits: str | None

    def groups(self, name: str) -> list[str]:
        return [f"{name}[{place}]" for place in range(self.repeats)] or [name]


@frozen
class Column:
    """One field on the wire."""

    group: str
    name: str
    path: str
    slot: Slot


def wire(
    record: int,
    kind: Kind,
    limit: int | None = None,
    *,
    table: str | None = None,
    essential: bool = False,
) -> Any:
    """Declare the next field of a record. Without an essential field a message is unusable."""
    slot = Slot(record, kind, limit, table, essential)
    return attrs.field(default="" if essential else None, metadata={_LAYOUT: slot})


def nested(record: int, holds: type[Any], *, repeats: int = 0, omits: str | None = None) -> Any:
    shape = Nested(record, holds, repeats, omits)
    return attrs.field(default=() if repeats else None, metadata={_LAYOUT: shape})


def _per_class(function: _Function) -> _Function:
    """`cache`, keeping the signature: its own type takes any Hashable, and so checks nothing."""
    return cast(_Function, cache(function))


@_per_class
def members(cls: type[Any], omits: str | None = None) -> dict[str, Slot | Nested]:
    return {f.name: f.metadata[_LAYOUT] for f in attrs.fields(cls) if f.name != omits}


@_per_class
def records(cls: type[Any]) -> tuple[tuple[Column, ...], ...]:
    """The columns of each record, in wire order."""
    placed = list(_placed_columns(cls))
    count = max((record for record, _ in placed), default=0) + 1
    return tuple(tuple(c for record, c in placed if record == n) for n in range(count))


@_per_class
def columns(cls: type[Any]) -> tuple[Column, ...]:
    return tuple(column for record in records(cls) for column in record)


def _placed_columns(cls: type[Any]) -> Iterator[tuple[int, Column]]:
    for name, member in members(cls).items():
        if isinstance(member, Slot):
            yield member.record, Column("", name, name, member)
            continue
        for group in member.groups(name):
            for inner, slot in members(member.holds, member.omits).items():
                assert isinstance(slot, Slot)
                yield member.record, Column(group, inner, f"{group}.{inner}", slot)


@_per_class
def _nestings(cls: type[Any]) -> list[tuple[str, Nested, list[str]]]:
    return [(n, m, m.groups(n)) for n, m in members(cls).items() if isinstance(m, Nested)]


def take_apart(message: object) -> Values:
    """The values that are not null, by group."""
    values: Values = {"": _filled(message)}
    for name, shape, groups in _nestings(message.__class__):
        held = values[""].pop(name, ())
        for group, part in zip(groups, held if shape.repeats or not held else [held], strict=False):
            values[group] = _filled(part)
    return values


def put_together(cls: type[_Message], values: Values) -> _Message:
    fields = values[""]
    if len(values) > 1:
        fields = dict(fields)
        for name, shape, groups in _nestings(cls):
            parts = [values.get(group) for group in groups]
            while parts and not parts[-1]:
                parts.pop()
            if parts:
                built = tuple([shape.holds(**part or {}) for part in parts])
                fields[name] = built if shape.repeats else built[0]
    return cls(**fields)


def _filled(instance: object) -> dict[str, Any]:
    return {
        name: value
        for name in members(instance.__class__)
        if (value := getattr(instance, name)) not in (None, "", ())
    }
