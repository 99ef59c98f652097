"""The journal as one SQLite file."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from zope.interface import implementer

from mtnd.dispatch.alerts import Alert, Cause
from mtnd.dispatch.events import Event
from mtnd.dispatch.units import Unit
from mtnd.storage.damage import WAY_BACK, Damaged, check_pages, explained
from mtnd.storage.journal import Batch, IJournal, Pruned, Snapshot, StorageError
from mtnd.storage.state_folder import write_private

JOURNAL_FILE = "journal.sqlite3"
# Tells a lost journal from one that never was.
OWNER_FILE = "journal.owner"
# While this is there, a start checks the journal whatever its size.
SUSPECT_FILE = "journal.suspect"
SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"mtnd", "big")

_PAGE = 4096
# Time before agency, so that a commit writes one page of the index and not one for each agency.
_ID_KEY = "substr(id, 4) || substr(id, 1, 3)"
_SCHEMA = f"""
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, logs TEXT NOT NULL,
    role TEXT, flag TEXT, direction TEXT, peer TEXT, packet BLOB,
    incident_ref INTEGER, idempotency_key TEXT, detail TEXT
);
CREATE INDEX events_by_incident ON events (incident_ref) WHERE incident_ref IS NOT NULL;
CREATE UNIQUE INDEX events_by_key ON events (idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE TABLE incidents (
    ref INTEGER PRIMARY KEY, id TEXT NOT NULL, live INTEGER NOT NULL, closed REAL
);
CREATE UNIQUE INDEX incidents_by_id ON incidents ({_ID_KEY});
CREATE INDEX live_incidents ON incidents (ref) WHERE live;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, peer TEXT, incident_id TEXT, topic TEXT NOT NULL,
    text TEXT NOT NULL, time REAL NOT NULL, last_time REAL NOT NULL, count INTEGER NOT NULL
);
CREATE TABLE units (
    key TEXT PRIMARY KEY, agency TEXT NOT NULL, unit_id TEXT NOT NULL, updated REAL NOT NULL,
    equipment TEXT, service TEXT NOT NULL, status TEXT, incident_id TEXT
) WITHOUT ROWID;
CREATE TABLE marks (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
"""
_SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA secure_delete = ON;
PRAGMA journal_size_limit = 16777216;
"""
_EXPIRED_INCIDENT = """
DELETE FROM incidents WHERE ref = :ref AND NOT live AND closed < :before
AND NOT EXISTS (
    SELECT 1 FROM events WHERE incident_ref = :ref AND (time >= :before OR seq > :through)
)
AND id NOT IN (SELECT incident_id FROM alerts WHERE incident_id IS NOT NULL)
"""
# An incident's entry goes first and its events follow page by page, however many there are.
_EXPIRED_EVENTS = """
DELETE FROM events WHERE seq > :after AND seq <= :last AND time < :before
AND NOT EXISTS (SELECT 1 FROM incidents WHERE ref = incident_ref)
"""


@implementer(IJournal)
class SqliteJournal:
    """In WAL mode and fully synchronous, so each commit costs one fsync."""

    # The reactor waits with SQLite, so another writer may hold it up only briefly.
    BUSY_SECONDS = 0.25
    # About three million events. A larger journal is checked once the node is carrying traffic.
    CHECKED_AT_START = 400 << 20

    def __init__(self, folder: Path, agency: str) -> None:
        self.path = folder / JOURNAL_FILE
        self._owner_file = folder / OWNER_FILE
        self._suspect_file = folder / SUSPECT_FILE
        self._agency = agency

    def open(self) -> Snapshot:
        try:
            self.check_owner()
            self._check_pages()
            os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
            self._db = sqlite3.connect(self.path, self.BUSY_SECONDS, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise StorageError(f"cannot open {self.path}: {error}") from None
        try:
            self._prepare()
            return self._snapshot()
        except StorageError:
            self._db.close()
            raise
        except (OSError, sqlite3.Error, ValueError, TypeError) as error:
            self._db.close()
            raise explained(self.path, "open", error) from None

    def close(self) -> None:
        self._db.close()

    def commit(self, batch: Batch) -> None:
        with self._transaction():
            self._write(batch)

    def events(self, after: int, limit: int) -> list[Event]:
        return self._events("seq > ? ORDER BY seq LIMIT ?", after, limit)

    def event_for_key(self, idempotency_key: str) -> Event | None:
        return next(iter(self._events("idempotency_key = ?", idempotency_key)), None)

    def incident_ref(self, incident_id: str) -> int | None:
        key = incident_id[3:] + incident_id[:3]
        rows = self._read(f"SELECT ref FROM incidents WHERE {_ID_KEY} = ?", key)
        return int(rows[0][0]) if rows else None

    def incident_events(self, ref: int) -> list[Event]:
        return self._events("incident_ref = ? ORDER BY seq", ref)

    def incident_refs(self, after: int, limit: int, closed_only: bool) -> list[int]:
        query = (
            "SELECT ref FROM incidents WHERE ref > ? AND (closed IS NOT NULL OR NOT ?) "
            "ORDER BY ref LIMIT ?"
        )
        return [ref for (ref,) in self._read(query, after, closed_only, limit)]

    def prune(self, before: float, through: int, after: int, limit: int) -> Pruned:
        through = min(through, self._read("SELECT coalesce(max(seq), 0) FROM events")[0][0] - 1)
        query = "SELECT seq, time, incident_ref FROM events WHERE seq > ? AND seq <= ? "
        page = self._read(query + "ORDER BY seq LIMIT ?", after, through, limit)
        resume_after = page[-1][0] if len(page) == limit else None
        if all(time >= before for _, time, _ in page):
            return Pruned(0, 0, resume_after)
        bounds = {"before": before, "through": through, "after": after, "last": page[-1][0]}
        opened = [{**bounds, "ref": ref} for seq, _, ref in page if seq == ref]
        with self._transaction():
            incidents = self._db.executemany(_EXPIRED_INCIDENT, opened).rowcount
            events = self._db.execute(_EXPIRED_EVENTS, bounds).rowcount
        return Pruned(events, incidents, resume_after)

    def check_owner(self) -> None:
        """Raises StorageError if the journal is lost, or is another agency's."""
        if not self._owner_file.exists():
            return
        if not self.path.exists() or not self.path.stat().st_size:
            raise StorageError(f"{self.path} is missing or empty. {WAY_BACK}")
        owner = self._owner_file.read_text(errors="replace").strip()
        if owner != self._agency:
            raise StorageError(
                f"{self.path} belongs to agency {owner}, not {self._agency}; "
                "give each agency its own state_dir"
            )

    def _check_pages(self) -> None:
        size = self.path.stat().st_size if self.path.exists() else 0
        # One page is all that a first start leaves if it is cut short.
        if size > _PAGE and (size <= self.CHECKED_AT_START or self._suspect_file.exists()):
            check_pages(self.path)
            self._suspect_file.unlink(missing_ok=True)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
            with suppress(sqlite3.Error):
                self._db.execute("ROLLBACK")
            if type(error) is sqlite3.DatabaseError:
                raise Damaged(self.path, error) from None
            raise StorageError(f"cannot write {self.path}: {error}") from None

    def _prepare(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (tables,) = self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()
        fresh = not tables and not self._owner_file.exists()
        if not fresh and application != APPLICATION_ID:
            raise ValueError("it is not an mtnd journal")
        if version > SCHEMA_VERSION:
            raise StorageError(
                f"{self.path} has format {version}, and this mtnd reads up to {SCHEMA_VERSION}; "
                "upgrade mtnd"
            )
        self._db.executescript(_SETTINGS)
        if fresh:
            self._db.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
        if not self._owner_file.exists():
            write_private(self._owner_file, f"{self._agency}\n".encode())

    def _snapshot(self) -> Snapshot:
        rows = self._db.execute
        return Snapshot(
            rows("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0],
            [ref for (ref,) in rows("SELECT ref FROM incidents WHERE live ORDER BY ref")],
            [Alert(r[0], Cause(*r[1:5]), *r[5:]) for r in rows("SELECT * FROM alerts ORDER BY id")],
            {row[0]: Unit(*row[1:]) for row in rows("SELECT * FROM units")},
            {name: json.loads(value) for name, value in rows("SELECT * FROM marks")},
        )

    def _write(self, batch: Batch) -> None:
        self._put("INSERT INTO events", [_event_row(event) for event in batch.events])
        self._put("REPLACE INTO incidents", batch.incidents)
        self._put("REPLACE INTO alerts", [(a.id, *a.cause, *a[2:]) for a in batch.alerts])
        self._drop("alerts WHERE id", batch.cleared_alerts)
        if batch.units:
            self._put("REPLACE INTO units", [(key, *unit) for key, unit in batch.units if unit])
            self._drop("units WHERE key", [key for key, unit in batch.units if unit is None])
        if batch.marks:
            kept = [(name, json.dumps(value)) for name, value in batch.marks if value is not None]
            self._put("REPLACE INTO marks", kept)
            self._drop("marks WHERE name", [name for name, value in batch.marks if value is None])

    def _put(self, statement: str, rows: Sequence[tuple[Any, ...]]) -> None:
        if rows:
            self._db.executemany(f"{statement} VALUES (?{', ?' * (len(rows[0]) - 1)})", rows)

    def _drop(self, where: str, keys: Sequence[Any]) -> None:
        if keys:
            self._db.executemany(f"DELETE FROM {where} = ?", [(key,) for key in keys])

    def _events(self, where: str, *parameters: object) -> list[Event]:
        rows = self._read(f"SELECT * FROM events WHERE {where}", *parameters)
        try:
            return [Event(*row[:-1], row[-1] and json.loads(row[-1])) for row in rows]  # type: ignore[call-arg]
        except (ValueError, TypeError) as error:
            raise Damaged(self.path, error) from None

    def _read(self, query: str, *parameters: object) -> list[Any]:
        try:
            return self._db.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise explained(self.path, "read", error) from None


def _event_row(event: Event) -> tuple[Any, ...]:
    return (
        event.seq,
        event.time,
        event.kind,
        event.logs,
        event.role,
        event.flag,
        event.direction,
        event.peer,
        event.packet,
        event.incident_ref,
        event.idempotency_key,
        json.dumps(event.detail) if event.detail else None,
    )
