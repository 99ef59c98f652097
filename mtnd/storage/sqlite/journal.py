"""The journal on SQLite, with a thread that writes, one that reads and one that searches."""

import os
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from zope.interface import implementer

from mtnd.dispatch.alerts import Alert
from mtnd.dispatch.events import Event
from mtnd.dispatch.units import Unit
from mtnd.storage.journal import (
    AlreadyStored,
    Batch,
    Damaged,
    IJournal,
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
from mtnd.storage.rows import event_of, event_row, from_text, to_text
from mtnd.storage.sqlite import files, search
from mtnd.storage.sqlite.migrations import APPLICATION_ID, ID_KEY, migrate
from mtnd.storage.state_folder import write_private
from mtnd.threads import Worker

_T = TypeVar("_T")

_PAGE_BYTES = 4096
# An old SQLite takes 999 values in a statement.
_MOST_VALUES, _ROWS_AT_ONCE = 900, 64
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
_LAST_SEQ = "SELECT coalesce(max(seq), 0) FROM events"
# REPLACE would remove another incident with the same id.
_KEEPING_ID = "ON CONFLICT (ref) DO UPDATE SET live = excluded.live, closed = excluded.closed"


@implementer(IJournal)
class SqliteJournal:
    """In WAL mode and fully synchronous, so each commit costs one fsync."""

    BUSY_SECONDS = 1.0
    # About three million events. A larger journal is checked once the node is carrying traffic.
    CHECKED_AT_START = 400 << 20

    def __init__(self, reactor: Any, folder: Path, agency: str) -> None:
        self.path = folder / files.JOURNAL_FILE
        self.checked = False
        self._folder = folder
        self._agency = agency
        self._writer = Worker(reactor, "journal writer")
        self._reader = Worker(reactor, "journal reader")
        self._searcher = Worker(reactor, "journal searcher")
        self._closed = False
        self._checker = Worker(reactor, "journal checker")

    def open(self) -> Deferred[None]:
        return self._writer.run(self._open)

    def close(self) -> Deferred[None]:
        self._closed = True
        self._reader.run(self._read_db.close)
        self._searcher.run(self._search_db.close)
        closed = self._writer.run(self._db.close)
        for worker in (self._reader, self._writer, self._searcher, self._checker):
            worker.stop()
        return closed

    def snapshot(self) -> Deferred[Snapshot]:
        return self._read(self._snapshot)

    def commit(self, batch: Batch) -> Deferred[None]:
        return self._writer.run(self._commit, batch)

    def events(
        self, after: int, limit: int, refs: Collection[int] | None = None, aside: bool = False
    ) -> Deferred[list[Event]]:
        among = "" if refs is None else f"incident_ref IN ({', '.join(f'{r:d}' for r in refs)}) AND"
        query = f"SELECT * FROM events WHERE {among} seq > ? ORDER BY seq LIMIT ?"

        def read() -> list[Event]:
            db = self._search_db if aside else self._read_db
            return [event_of(row) for row in db.execute(query, (after, limit)).fetchall()]

        return self._read(read, aside)

    def events_with_keys(self, idempotency_keys: Collection[str]) -> Deferred[list[Event]]:
        query, keys = "SELECT * FROM events WHERE idempotency_key", list(idempotency_keys)
        return self._read(lambda: [event_of(row) for row in self._rows_among(query, keys)])

    def refs_with_ids(self, incident_ids: Collection[str]) -> Deferred[list[int]]:
        query = f"SELECT ref FROM incidents WHERE {ID_KEY}"
        keys = [each[3:] + each[:3] for each in incident_ids]
        return self._read(lambda: [ref for (ref,) in self._rows_among(query, keys)])

    def incident_refs(self, after: int, limit: int, closed_only: bool) -> Deferred[list[int]]:
        query = (
            "SELECT ref FROM incidents WHERE ref > ? AND (closed IS NOT NULL OR NOT ?) "
            "ORDER BY ref LIMIT ?"
        )
        return self._read(lambda: [ref for (ref,) in self._rows(query, after, closed_only, limit)])

    def index(self, entries: Sequence[IndexEntry], through: int) -> Deferred[None]:
        return self._write(search.add, entries, through)

    def indexed_through(self) -> Deferred[int]:
        return self._read(lambda: search.position(self._read_db))

    def search(self, wanted: Search) -> Deferred[list[int]]:
        return self._read(lambda: search.find(self._search_db, wanted), aside=True)

    def log_position(self, letter: str) -> Deferred[LogPosition]:
        return self._reader.run(files.log_position, self.path, letter)

    def save_log_position(self, letter: str, position: LogPosition) -> Deferred[None]:
        def save() -> None:
            with self._transaction():
                self._put("REPLACE INTO marks", [(f"log.{letter}", to_text(position))])

        return self._writer.run(save)

    def prune(self, before: float, through: int, after: int, limit: int) -> Deferred[Pruned]:
        def purge_at_the_end(pruned: Pruned) -> Pruned:
            if pruned.resume_after is None:
                Deferred.fromCoroutine(self._purge_index())
            return pruned

        pruning = self._writer.run(self._prune, before, through, after, limit)
        return pruning.addCallback(purge_at_the_end)

    def check(self) -> Deferred[None]:
        return self._checker.run(self._check)

    def size(self) -> Deferred[int]:
        parts = f"{files.JOURNAL_FILE}*"
        return self._read(lambda: sum(part.stat().st_size for part in self._folder.glob(parts)))

    def _open(self) -> None:
        owner_file = self._folder / files.OWNER_FILE
        with files.explaining(self.path, "open"):
            files.check_owner(self._folder, self._agency)
            size = self.path.stat().st_size if self.path.exists() else 0
            suspect_file = self._folder / files.SUSPECT_FILE
            self.checked = size <= self.CHECKED_AT_START or suspect_file.exists()
            # One page is all that a first start leaves if it is cut short.
            if self.checked and size > _PAGE_BYTES:
                files.check_pages(self.path)
                suspect_file.unlink(missing_ok=True)
            if not size:
                os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
            self._db = self._connect()
            try:
                self._prepare(may_be_new=not owner_file.exists())
                if not owner_file.exists():
                    write_private(owner_file, f"{self._agency}\n".encode())
                self._read_db, self._search_db = self._connect(), self._connect()
            except BaseException:
                self._db.close()
                raise

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(
            self.path,
            self.BUSY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            cached_statements=256,
        )

    def _prepare(self, may_be_new: bool) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (tables,) = self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if (tables or not may_be_new) and application != APPLICATION_ID:
            raise ValueError("it is not an mtnd journal")
        self._db.executescript(_SETTINGS)
        migrate(self._db, self.path, version)

    def _check(self) -> None:
        try:
            files.check_pages(self.path)
        except Damaged:
            with suppress(OSError):
                (self._folder / files.SUSPECT_FILE).touch(0o600)
            raise

    def _snapshot(self) -> Snapshot:
        rows = self._rows
        [(state,)] = rows("SELECT value FROM marks WHERE name = 'node'")
        return Snapshot(
            rows(_LAST_SEQ)[0][0],
            [ref for (ref,) in rows("SELECT ref FROM incidents WHERE live ORDER BY ref")],
            [from_text(Alert, text) for (text,) in rows("SELECT alert FROM alerts ORDER BY id")],
            {row[0]: Unit(*row[1:]) for row in rows("SELECT * FROM units")},
            {peer: from_text(PeerState, text) for peer, text in rows("SELECT * FROM peers")},
            from_text(NodeState, state),
        )

    def _commit(self, batch: Batch) -> None:
        with self._transaction():
            if batch.retract_after is not None:
                self._db.execute("DELETE FROM events WHERE seq > ?", (batch.retract_after,))
                self._db.execute("DELETE FROM incidents WHERE ref > ?", (batch.retract_after,))
            self._put("INSERT OR FAIL INTO events", [event_row(event) for event in batch.events])
            self._put("INSERT OR FAIL INTO incidents", batch.incidents, _KEEPING_ID)
            self._change("alerts", "id", batch.alerts, lambda a: (a.key.incident_id, to_text(a)))
            self._change("units", "key", batch.units, tuple)
            self._change("peers", "agency", batch.peers, lambda state: (to_text(state),))
            if batch.state:
                self._put("REPLACE INTO marks", [("node", to_text(batch.state))])

    def _prune(self, before: float, through: int, after: int, limit: int) -> Pruned:
        events = incidents = 0
        with self._transaction():
            through = min(through, self._db.execute(_LAST_SEQ).fetchone()[0] - 1)
            query = "SELECT seq, time, incident_ref FROM events WHERE seq > ? AND seq <= ? "
            page = self._db.execute(
                f"{query} ORDER BY seq LIMIT ?", (after, through, limit)
            ).fetchall()
            if any(time < before for _, time, _ in page):
                bounds = {"before": before, "through": through, "after": after, "last": page[-1][0]}
                opened = [{**bounds, "ref": ref} for seq, _, ref in page if seq == ref]
                incidents = self._db.executemany(_EXPIRED_INCIDENT, opened).rowcount
                if incidents:
                    search.remove(self._db, [each["ref"] for each in opened])
                events = self._db.execute(_EXPIRED_EVENTS, bounds).rowcount
        return Pruned(events, incidents, page[-1][0] if len(page) == limit else None)

    async def _purge_index(self) -> None:
        """In steps, with commits between them. What is cut short is done after the next prune."""
        first = True
        with suppress(StorageError):
            while not self._closed and await self._write(search.purge_a_little, first):
                first = False

    def _write(self, job: Callable[..., _T], *arguments: Any) -> Deferred[_T]:
        def write() -> _T:
            with self._transaction():
                return job(self._db, *arguments)

        return self._writer.run(write)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        failure = StorageError
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            # After a failed fsync the commit may still be found at the next start.
            failure = OutcomeUnknown
            self._db.execute("COMMIT")
        except Exception as error:
            with suppress(sqlite3.Error):
                self._db.execute("ROLLBACK")
            if type(error) is sqlite3.DatabaseError and failure is StorageError:
                raise files.damaged(self.path, error) from None
            failure = AlreadyStored if isinstance(error, sqlite3.IntegrityError) else failure
            raise failure(f"cannot write {self.path}: {error}") from None

    def _put(self, statement: str, rows: Sequence[Sequence[Any]], ending: str = "") -> None:
        """Many rows to a statement, since this thread waits for Python's lock after each."""
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            values = ", ".join([f"({_placeholders(some[0])})"] * len(some))
            self._db.execute(
                f"{statement} VALUES {values} {ending}", list(chain.from_iterable(some))
            )

    def _change(
        self,
        table: str,
        key: str,
        changes: Sequence[tuple[Any, Any]],
        columns: Callable[[Any], tuple[Any, ...]],
    ) -> None:
        if not changes:
            return
        self._put(f"REPLACE INTO {table}", [(k, *columns(v)) for k, v in changes if v is not None])
        if removed := [(k,) for k, value in changes if value is None]:
            self._db.executemany(f"DELETE FROM {table} WHERE {key} = ?", removed)

    def _read(self, job: Callable[[], _T], aside: bool = False) -> Deferred[_T]:
        worker = self._searcher if aside else self._reader
        return worker.run(files.explaining(self.path, "read")(job))

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        return self._read_db.execute(query, parameters).fetchall()

    def _rows_among(self, query: str, values: list[str]) -> Iterator[Any]:
        for start in range(0, len(values), _MOST_VALUES):
            some = values[start : start + _MOST_VALUES]
            yield from self._rows(f"{query} IN ({_placeholders(some)})", *some)


def _placeholders(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))
