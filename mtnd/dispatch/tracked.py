"""A mapping whose changes nobody else sees until they are committed."""

from typing import Generic, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Tracked(Generic[_Key, _Value]):
    """Readers use `committed`. A step uses the methods, and never changes a value in place."""

    def __init__(self) -> None:
        self.committed: dict[_Key, _Value] = {}
        self.changed: dict[_Key, _Value | None] = {}

    def load(self, values: dict[_Key, _Value]) -> None:
        self.committed, self.changed = values, {}

    def get(self, key: _Key) -> _Value | None:
        return self.changed[key] if key in self.changed else self.committed.get(key)

    def values(self) -> list[_Value]:
        return [value for value in (self.committed | self.changed).values() if value is not None]

    def put(self, key: _Key, value: _Value | None) -> None:
        """None removes the key."""
        self.changed[key] = value

    def changes(self) -> list[tuple[_Key, _Value | None, _Value | None]]:
        """Each changed key, with its committed value and its new one."""
        return [(key, self.committed.get(key), value) for key, value in self.changed.items()]

    def keep(self) -> None:
        for key, value in self.changed.items():
            if value is None:
                self.committed.pop(key, None)
            else:
                self.committed[key] = value
        self.changed = {}

    def undo(self) -> None:
        for key, committed, _ in self.changes():
            self.put(key, committed)
        self.changed = {}
