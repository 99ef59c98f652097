"""A mapping whose changes can be listed, kept or taken back, as a commit succeeds or fails."""

from collections.abc import Iterator
from typing import Generic, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Tracked(Generic[_Key, _Value]):
    """Read `current` freely, but change it through `put` only, and never a value in place."""

    def __init__(self, current: dict[_Key, _Value] | None = None) -> None:
        self.current = current or {}
        self._before: dict[_Key, _Value | None] = {}

    def put(self, key: _Key, value: _Value | None) -> None:
        """None removes the key."""
        self._before.setdefault(key, self.current.get(key))
        self._set(key, value)

    def changed(self, key: _Key) -> bool:
        return key in self._before

    def changes(self) -> Iterator[tuple[_Key, _Value | None, _Value | None]]:
        """Each changed key, with its value before and its value now."""
        return ((key, before, self.current.get(key)) for key, before in self._before.items())

    def keep(self) -> None:
        self._before.clear()

    def undo(self) -> None:
        for key, value in self._before.items():
            self._set(key, value)
        self._before.clear()

    def _set(self, key: _Key, value: _Value | None) -> None:
        if value is None:
            self.current.pop(key, None)
        else:
            self.current[key] = value
