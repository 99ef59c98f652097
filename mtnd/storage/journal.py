"""The seam between a node and the store of its truth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from zope.interface import Interface

from mtnd.dispatch.alerts import Alert
from mtnd.dispatch.events import Event
from mtnd.dispatch.units import Unit


class StorageError(Exception):
    """Something could not be stored or read. The text names the cause."""


class IncidentEntry(NamedTuple):
    """An index entry; the incident itself is a fold over its events.

    A `live` incident is open, or still owed something, and so is loaded at start.
    """

    ref: int
    id: str
    live: bool
    closed: float | None


class Batch(NamedTuple):
    """What one commit stores, whole or not at all. Marks are small named JSON values."""

    events: Sequence[Event] = ()
    incidents: Sequence[IncidentEntry] = ()
    alerts: Sequence[Alert] = ()
    cleared_alerts: Sequence[int] = ()
    units: Sequence[tuple[str, Unit | None]] = ()
    marks: Sequence[tuple[str, Any]] = ()


class Snapshot(NamedTuple):
    last_seq: int
    live_refs: list[int]
    alerts: list[Alert]
    units: dict[str, Unit]
    marks: dict[str, Any]


class Pruned(NamedTuple):
    """One step of retention. `resume_after` is None once the end is reached."""

    events: int
    incidents: int
    resume_after: int | None


class IJournal(Interface):
    """Every method raises StorageError when the store fails."""

    def open() -> Snapshot:
        """Open the store, and give what a node keeps in memory."""

    def close() -> None:
        """Release the store."""

    def commit(batch: Batch) -> None:
        """Return only once the batch would survive a loss of power."""

    def events(after: int, limit: int) -> list[Event]:
        """The next events, in order."""

    def event_for_key(idempotency_key: str) -> Event | None:
        """The event that was sent under this key."""

    def incident_ref(incident_id: str) -> int | None:
        """The `ref` of an incident, open or closed."""

    def incident_events(ref: int) -> list[Event]:
        """An incident's events, in order."""

    def incident_refs(after: int, limit: int, closed_only: bool) -> list[int]:
        """The next incidents, oldest first."""

    def prune(before: float, through: int, after: int, limit: int) -> Pruned:
        """Of the next `limit` events, remove those older than `before` with `seq` up to `through`.

        The newest event stays, so that no `seq` is used twice. An incident stays whole while it
        is live, has a standing alert, or has an event that must stay.
        """
