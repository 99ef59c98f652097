"""The journal on PostgreSQL. Anyone may read it, and only the holder of the lease commit."""

import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from twisted.internet.defer import Deferred, fail, succeed
from zope.interface import implementer

from mtnd.dispatch.alerts import Alert
from mtnd.dispatch.events import Event
from mtnd.dispatch.units import Unit
from mtnd.storage.journal import (
    Batch,
    IJournal,
    IncidentEntry,
    IndexEntry,
    LogPosition,
    NodeState,
    OutcomeUnknown,
    PeerState,
    Pruned,
    Search,
    Snapshot,
    StorageError,
)
from mtnd.storage.postgres.database import Connection, Database
from mtnd.storage.postgres.lease import LAST_SEQ, Lease
from mtnd.storage.rows import EVENT_COLUMNS, event_of, event_row, from_text, to_text

_PACKET = EVENT_COLUMNS.index("packet")
_TEXT_AS_BYTES = (EVENT_COLUMNS.index("peer"), EVENT_COLUMNS.index("idempotency_key"))
_EVENTS_AFTER = "SELECT * FROM events WHERE seq > %s ORDER BY seq LIMIT %s"
_AMONG = "ANY (ARRAY(SELECT index_key(unnest(%s::bytea[]))))"

# A tsvector holds a megabyte. An incident with more words than that is found by its first ones.
_MOST_NEW_TERMS = 2500
_INDEX = """
WITH moved AS (UPDATE indexed SET through = %s)
INSERT INTO terms
SELECT ref, (e->>1)::float8, array_to_tsvector(string_to_array(e->>2, ' '))
FROM jsonb_array_elements(%s::jsonb) e,
    LATERAL (SELECT ref FROM incidents WHERE ref = (e->0)::bigint LIMIT 1) incident
ON CONFLICT (ref) DO UPDATE SET terms = terms.terms || excluded.terms
WHERE octet_length(terms.terms::text) < 300000
"""
_SIZE = """SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
WHERE relnamespace = 'mtnd'::regnamespace AND relkind = 'r'"""


@implementer(IJournal)
class PostgresJournal:
    """The database is prepared before a lease can be taken, and outlasts each journal."""

    checked = False

    def __init__(self, database: Database, lease: Lease | None) -> None:
        self._database = database
        self._lease = lease
        self._closed = False

    def open(self) -> Deferred[None]:
        self._closed = False
        return succeed(None)

    def close(self) -> Deferred[None]:
        self._closed = True
        return succeed(None)

    def snapshot(self) -> Deferred[Snapshot]:
        return self._database.reader.read(_snapshot)

    def commit(self, batch: Batch) -> Deferred[None]:
        if (lease := self._lease) is None:
            return fail(StorageError("a standby stores nothing"))

        def still_held(_: None) -> None:
            # As when the process was frozen while the commit was under way.
            if not lease.seconds_left:
                raise OutcomeUnknown("this node's lease ran out, so another may be active")

        return lease.fenced(lambda db, *fence: store(db, batch, *fence)).addCallback(still_held)

    def events(
        self, after: int, limit: int, refs: Collection[int] | None = None, aside: bool = False
    ) -> Deferred[list[Event]]:
        if self._closed:
            return fail(StorageError("the node is changing its role"))
        session = self._database.slow if aside else self._database.reader
        if refs is None:
            return session.read(lambda db: _events(db, _EVENTS_AFTER, after, limit))
        # Written so that the planner cannot choose to walk the whole journal in order.
        query = """SELECT page.* FROM unnest(%s::bigint[]) ref, LATERAL (
            SELECT * FROM events WHERE (incident_ref, seq) > (ref, %s) AND incident_ref <= ref
            ORDER BY incident_ref, seq LIMIT %s) page ORDER BY seq LIMIT %s"""
        some = list(set(refs))
        return session.read(lambda db: _events(db, query, some, after, limit, limit))

    def events_with_keys(self, idempotency_keys: Collection[str]) -> Deferred[list[Event]]:
        query = "SELECT * FROM events WHERE idempotency_key IS NOT NULL "
        query += f"AND index_key(idempotency_key) = {_AMONG}"
        keys = [_bytes(key) for key in idempotency_keys]
        return self._database.reader.read(lambda db: _events(db, query, keys))

    def refs_with_ids(self, incident_ids: Collection[str]) -> Deferred[list[int]]:
        query = f"SELECT ref FROM incidents WHERE index_key(id) = {_AMONG}"
        ids = [_bytes(each) for each in incident_ids]
        return self._database.reader.read(lambda db: _refs(db, query, ids))

    def incident_refs(self, after: int, limit: int, closed_only: bool) -> Deferred[list[int]]:
        closed = "AND closed IS NOT NULL" if closed_only else ""
        query = f"SELECT ref FROM incidents WHERE ref > %s {closed} ORDER BY ref LIMIT %s"
        return self._database.reader.read(lambda db: _refs(db, query, after, limit))

    def index(self, entries: Sequence[IndexEntry], through: int) -> Deferred[None]:
        def add(db: Connection) -> None:
            rows = [(e.ref, e.opened, " ".join(list(e.terms)[:_MOST_NEW_TERMS])) for e in entries]
            db.rows(_INDEX, through, json.dumps(rows))

        return self._database.slow.read(add)

    def indexed_through(self) -> Deferred[int]:
        return self._database.reader.read(lambda db: int(db.value("SELECT through FROM indexed")))

    def search(self, wanted: Search) -> Deferred[list[int]]:
        phrases = [f"'{word}'" for word in wanted.words] + [f"'{p}':*" for p in wanted.prefixes]
        conditions = {
            "terms @@ %s::tsquery": " & ".join(phrases) or None,
            "opened >= %s": wanted.since,
            "opened < %s": wanted.until,
            "(closed IS NOT NULL) = %s": wanted.closed,
            f"ref {'<' if wanted.newest else '>'} %s": wanted.after,
        }
        given = {test: value for test, value in conditions.items() if value is not None}
        query = (
            "SELECT ref FROM terms JOIN incidents USING (ref) "
            f"WHERE {' AND '.join(given) or 'true'} "
            f"ORDER BY ref {'DESC' if wanted.newest else ''} LIMIT %s"
        )
        return self._database.slow.read(lambda db: _refs(db, query, *given.values(), wanted.limit))

    def log_position(self, letter: str) -> Deferred[LogPosition]:
        return self._database.reader.read(lambda db: log_position(db, self._database.node, letter))

    def save_log_position(self, letter: str, position: LogPosition) -> Deferred[None]:
        node = self._database.node
        return self._database.upkeep.read(lambda db: save_log_position(db, node, letter, position))

    def prune(self, before: float, through: int, after: int, limit: int) -> Deferred[Pruned]:
        if self._lease is None:
            return fail(StorageError("a standby removes nothing"))
        query = "SELECT * FROM prune(%s, %s, %s, %s, %s, %s, %s)"
        bounds = self._database.node, before, through, after, limit
        return self._lease.fenced(lambda db, *fence: Pruned(*db.rows(query, *fence, *bounds)[0]))

    def check(self) -> Deferred[None]:
        """PostgreSQL checks each page that it reads. Its indexes are pg_amcheck's job."""

        def read_all(db: Connection) -> None:
            db.rows(
                "SELECT count(packet) FROM events UNION ALL SELECT count(closed) FROM incidents"
            )

        return self._database.slow.read(read_all)

    def size(self) -> Deferred[int]:
        return self._database.upkeep.read(lambda db: int(db.value(_SIZE)))


def store(db: Connection, batch: Batch, holder: str, epoch: int) -> None:
    events = [list(event_row(event)) for event in batch.events]
    for row in events:
        row[_PACKET] = None if row[_PACKET] is None else row[_PACKET].hex()
        for place in _TEXT_AS_BYTES:
            row[place] = _hex(row[place])
    entries = [(ref, _hex(name), bool(live), closed) for ref, name, live, closed in batch.incidents]
    db.rows(
        "SELECT store(%s, %s, %s, %s, %s, %s)",
        *(holder, epoch, batch.retract_after, json.dumps(events)),
        *(json.dumps(entries) if entries else None, _changes(batch)),
    )


def contents(db: Connection, page: int) -> Iterator[Batch]:
    """What makes another store a copy of this one. Call it within a transaction."""
    after = 0
    while events := _events(db, _EVENTS_AFTER, after, page):
        yield Batch(events)
        after = events[-1].seq
    after, query = 0, "SELECT * FROM incidents WHERE ref > %s ORDER BY ref LIMIT %s"
    while rows := db.rows(query, after, page):
        yield Batch(incidents=[IncidentEntry(ref, _text(id), *rest) for ref, id, *rest in rows])
        after = rows[-1][0]
    yield batch_of(_snapshot(db))


def batch_of(snapshot: Snapshot) -> Batch:
    return Batch(
        alerts=[(alert.id, alert) for alert in snapshot.alerts],
        units=list(snapshot.units.items()),
        peers=list(snapshot.peers.items()),
        state=snapshot.state,
    )


def log_position(db: Connection, node: str, letter: str) -> LogPosition:
    query = "SELECT position FROM log_positions WHERE node = %s AND letter = %s"
    text = db.value(query, node, letter)
    return from_text(LogPosition, text) if text else LogPosition()


def save_log_position(db: Connection, node: str, letter: str, position: LogPosition) -> None:
    """One that was given up for lost may land late, and must not move the mark back."""
    db.rows(
        "WITH known AS (INSERT INTO nodes VALUES (%s) ON CONFLICT DO NOTHING) "
        "INSERT INTO log_positions VALUES (%s, %s, %s, %s) ON CONFLICT (node, letter) DO UPDATE "
        "SET seq = excluded.seq, position = excluded.position "
        "WHERE excluded.seq >= log_positions.seq",
        *(node, node, letter, position.seq, to_text(position)),
    )


def _changes(batch: Batch) -> str | None:
    changes: list[tuple[str, str, str | None, Any]] = [
        *(("alert", str(number), a and a.key.incident_id, a) for number, a in batch.alerts),
        *(("unit", key, None, unit) for key, unit in batch.units),
        *(("peer", code, None, peer) for code, peer in batch.peers),
        *([("node", "", None, batch.state)] if batch.state else []),
    ]
    if not changes:
        return None
    put = [(kind, _hex(key), _hex(about), to_text(new)) for kind, key, about, new in changes if new]
    removed = [(kind, _hex(key)) for kind, key, _, new in changes if new is None]
    return json.dumps({"put": put, "removed": removed})


def _snapshot(db: Connection) -> Snapshot:
    rows = db.rows("SELECT kind, key, value FROM state")

    def of(wanted: str, cls: Any) -> dict[str, Any]:
        return {_text(key): from_text(cls, text) for kind, key, text in rows if kind == wanted}

    return Snapshot(
        db.value(LAST_SEQ),
        _refs(db, "SELECT ref FROM incidents WHERE live ORDER BY ref"),
        sorted(of("alert", Alert).values(), key=lambda alert: alert.id),
        of("unit", Unit),
        of("peer", PeerState),
        of("node", NodeState).get("", NodeState()),
    )


def _events(db: Connection, query: str, *parameters: object) -> list[Event]:
    """Reads are planned each time, since a plan made while a table was small would be kept."""
    rows = [list(row) for row in db.rows(query, *parameters, prepare=False)]
    for row in rows:
        for place in _TEXT_AS_BYTES:
            row[place] = None if row[place] is None else _text(row[place])
    return [event_of(row) for row in rows]


def _refs(db: Connection, query: str, *parameters: object) -> list[int]:
    return [ref for (ref,) in db.rows(query, *parameters, prepare=False)]


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def _hex(text: str | None) -> str | None:
    return None if text is None else _bytes(text).hex()


def _text(stored: bytes) -> str:
    return stored.decode("utf-8", "surrogatepass")
