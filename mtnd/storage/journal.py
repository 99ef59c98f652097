"""The seam between a node and the store of its truth."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from twisted.internet.defer import Deferred
from zope.interface import Attribute, Interface

from mtnd.dispatch.alerts import Alert
from mtnd.dispatch.events import Event
from mtnd.dispatch.units import Unit
from mtnd.storage import StorageError as StorageError


class Damaged(StorageError):
    """Trying again will not help."""


class AlreadyStored(StorageError):
    """A batch was not stored, since an incident's id or an idempotency key in it is taken."""


class OutcomeUnknown(StorageError):
    """A batch may be stored, wholly, or may yet be."""


class NodeState(NamedTuple):
    """What an agency's node remembers besides its events, on whichever host it runs."""

    running: bool = False
    last_incident_time: int = 0
    last_status_repeat: float | None = None
    cad_missed_from: int | None = None  # the first packet that came while the CAD was down
    backup_time: float | None = None  # set in a backup, so that a node knows it was restored


class PeerState(NamedTuple):
    has_called: bool = False
    last_overheard: float | None = None
    # The ids of its latest Type 05s for unknown incidents, which a CAD may still answer.
    unknown_requests: tuple[str, ...] = ()
    # The Type 04s for its telephoned requests that await its circuit, oldest first.
    held_statuses: tuple[str, ...] = ()


class LogPosition(NamedTuple):
    """One host's day log is complete through `seq`, when the file of `day` had this size."""

    seq: int = 0
    size: int = 0
    day: tuple[str, float, float] | None = None  # its date, start and end


class IncidentEntry(NamedTuple):
    """An index entry; the incident itself is a fold over its events.

    A `live` incident is open, or still being timed, and so is loaded at start.
    """

    ref: int
    id: str
    live: bool
    closed: float | None


class Batch(NamedTuple):
    """What one commit stores, whole or not at all. A None in a pair removes its key."""

    events: Sequence[Event] = ()
    incidents: Sequence[IncidentEntry] = ()
    alerts: Sequence[tuple[int, Alert | None]] = ()
    units: Sequence[tuple[str, Unit | None]] = ()
    peers: Sequence[tuple[str, PeerState | None]] = ()
    state: NodeState | None = None
    # Takes back a batch that nobody was told of: first, the events past this `seq` are removed,
    # with the incidents that they opened.
    retract_after: int | None = None


class Snapshot(NamedTuple):
    last_seq: int
    live_refs: list[int]
    alerts: list[Alert]
    units: dict[str, Unit]
    peers: dict[str, PeerState]
    state: NodeState


class Pruned(NamedTuple):
    """One step of retention. `resume_after` is None once the end is reached."""

    events: int
    incidents: int
    resume_after: int | None


class IndexEntry(NamedTuple):
    """More terms for an incident, from `mtnd.storage.terms`. Its first entry has `opened`."""

    ref: int
    opened: float | None
    terms: set[str]


class Search(NamedTuple):
    """Incidents that have each of `words`, and a term that begins with each of `prefixes`."""

    words: Collection[str] = ()
    prefixes: Collection[str] = ()
    since: float | None = None  # opened at or after this
    until: float | None = None  # and before this
    closed: bool | None = None
    newest: bool = False  # the order is that of `ref`, or with this its reverse
    after: int | None = None  # a `ref`, in that order
    limit: int = 100


class IJournal(Interface):
    """Nothing here blocks, and each Deferred fails with a StorageError when the store does.

    Cancelling one ends the waiting and not the work. `tests.storage.journal_suite` holds any
    store to this interface.
    """

    checked = Attribute("Whether `open` did what `check` does.")

    def open() -> Deferred[None]:
        """Make the store, or bring it to the latest format, whole or not at all."""

    def close() -> Deferred[None]:
        """Release the store, after the commits that it has been given."""

    def snapshot() -> Deferred[Snapshot]:
        """What a node keeps in memory."""

    def commit(batch: Batch) -> Deferred[None]:
        """Succeeds once the batch would survive a loss of power.

        It fails with OutcomeUnknown if the store cannot tell, and with any other StorageError
        only if nothing was stored. An earlier batch never takes effect after a later one.
        """

    def events(
        after: int, limit: int, refs: Collection[int] | None, aside: bool = False
    ) -> Deferred[list[Event]]:
        """The next events in order: any, or those of these incidents.

        A read that is `aside`, like a search, holds up no commit and no lookup.
        """

    def events_with_keys(idempotency_keys: Collection[str]) -> Deferred[list[Event]]:
        """The events that were sent under these keys."""

    def refs_with_ids(incident_ids: Collection[str]) -> Deferred[list[int]]:
        """The `ref` of each that is known, open or closed."""

    def incident_refs(after: int, limit: int, closed_only: bool) -> Deferred[list[int]]:
        """The next incidents, oldest first."""

    def index(entries: Sequence[IndexEntry], through: int) -> Deferred[None]:
        """Add the terms of announced events, up to this `seq`, to the incidents that remain."""

    def indexed_through() -> Deferred[int]:
        """The `through` of the last `index`, or 0."""

    def search(wanted: Search) -> Deferred[list[int]]:
        """The `ref` of each, among those that have been indexed."""

    def log_position(letter: str) -> Deferred[LogPosition]:
        """Of one of this host's day logs."""

    def save_log_position(letter: str, position: LogPosition) -> Deferred[None]:
        """As durably as a commit."""

    def prune(before: float, through: int, after: int, limit: int) -> Deferred[Pruned]:
        """Of the next `limit` events, remove those older than `before` with `seq` up to `through`.

        The newest event stays, so that no `seq` is used twice. An incident stays whole while it
        is live, has a standing alert, or has an event that must stay. Its terms go with it.
        """

    def check() -> Deferred[None]:
        """Look through the whole store, without holding up its use. Fails with Damaged."""

    def size() -> Deferred[int]:
        """In bytes."""
