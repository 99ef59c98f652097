"""Connections to the cluster's database, each with a thread and a deadline of its own."""

import re
import time
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import psycopg
from twisted.internet.defer import Deferred

from mtnd.config import Config
from mtnd.storage.journal import AlreadyStored, Damaged, OutcomeUnknown, StorageError
from mtnd.threads import Worker

_T = TypeVar("_T")

# Raised by our own function `fence`.
FENCED = "MT001"

_DEFAULTS = {
    "target_session_attrs": "read-write",
    "connect_timeout": 2,
    "keepalives_idle": 10,
}
# A commit must wait for the replica, and a client that is frozen or gone must keep no lock.
_SETTINGS = """
SELECT set_config('search_path', 'mtnd', false), set_config('jit', 'off', false),
    set_config('default_transaction_isolation', 'read committed', false),
    set_config('statement_timeout', '0', false), set_config('idle_session_timeout', '0', false),
    set_config('lock_timeout', %s, false), set_config('tcp_keepalives_idle', '60', false),
    set_config('idle_in_transaction_session_timeout', '60s', false),
    CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
    THEN set_config('synchronous_commit', 'on', false) END
"""
# libpq gives no code for a refused connection.
_REFUSALS = re.compile("authentication failed|no password|does not exist|pg_hba|invalid .*value")


class Unusable(StorageError):
    """The settings or the database must be changed, and waiting will not help."""


class LeaseLost(StorageError):
    """Nothing was stored, and nothing more can be under this lease."""


class Connection(psycopg.Connection[Any]):
    """A frozen backend answers no timeout of PostgreSQL's or TCP's. Nothing is ever cancelled,
    since a commit then reports success although the replica lacks it.
    """

    patience = 5.0
    _unreplicated = False

    def rows(self, query: str, *parameters: object, prepare: bool = True) -> list[Any]:
        cursor = self.execute(query, parameters, prepare=prepare, binary=True)
        return cursor.fetchall() if cursor.rownumber is not None else []

    def value(self, query: str, *parameters: object) -> Any:
        """None if there is no row."""
        rows = self.rows(query, *parameters)
        return rows[0][0] if rows else None

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        result = super().wait(self._in_time(gen), *arguments, **options)
        if self._unreplicated:
            self.pgconn.finish()
            raise psycopg.OperationalError("a commit's wait for the replica was cancelled")
        return result

    def note_warning(self, notice: psycopg.errors.Diagnostic) -> None:
        self._unreplicated |= notice.source_function == "SyncRepWaitForLSN"

    def _in_time(self, steps: Generator[Any, Any, _T]) -> Generator[Any, Any, _T]:
        deadline = time.monotonic() + self.patience
        try:
            wanted = next(steps)
            while (ready := (yield wanted)) or time.monotonic() < deadline:
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        self.pgconn.finish()
        raise psycopg.OperationalError(f"no answer in {self.patience:g} s")


class Session:
    """Connects when it is used. One with a `leader` keeps to the server that its leader has, or
    after a failover it might go on reading from the old primary.
    """

    def __init__(
        self,
        reactor: Any,
        name: str,
        options: dict[str, Any],
        patience: float,
        leader: "Session | None" = None,
    ) -> None:
        self._worker = Worker(reactor, f"database {name}")
        self._options = {"application_name": f"mtnd {name}", **options}
        self._patience = patience
        self._leader = leader
        self._connection: Connection | None = None
        # Where it last connected. Each connection has a new object.
        self.server: dict[str, Any] | None = None
        self._followed: dict[str, Any] | None = None

    def run(self, job: Callable[..., _T], *arguments: Any) -> "Deferred[_T]":
        """Something that may block, in this session's thread."""
        return self._worker.run(job, *arguments)

    def read(self, job: Callable[[Connection], _T]) -> "Deferred[_T]":
        return self.run(self.read_now, job)

    def write(self, job: Callable[[Connection], _T]) -> "Deferred[_T]":
        return self.run(self.write_now, job)

    def read_now(self, job: Callable[[Connection], _T]) -> _T:
        """For a job that may be done twice, as it is if its connection turns out to be dead."""
        attempts = 2 if self._connection else 1
        while True:
            try:
                return self.write_now(job)
            except OutcomeUnknown as error:
                if not (attempts := attempts - 1):
                    raise StorageError(str(error)) from None

    def write_now(self, job: Callable[[Connection], _T]) -> _T:
        """Raises StorageError. After OutcomeUnknown the connection is never used again."""
        connection = self._connected()
        try:
            return job(connection)
        except psycopg.Error as error:
            if error.diag.severity_nonlocalized == "ERROR" and not connection.closed:
                raise _refusal(error) from None
            self.disconnect()
            raise OutcomeUnknown(f"the database was lost: {_cause(error)}") from None
        except (ValueError, TypeError, LookupError) as error:
            raise StorageError(f"a record does not fit the database's format: {error}") from None

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def close(self) -> None:
        self.run(self.disconnect)
        self._worker.stop()

    def _connected(self) -> Connection:
        wanted = self._leader.server if self._leader else None
        if self._connection and wanted is self._followed:
            return self._connection
        self.disconnect()
        try:
            options = {**self._options, **(wanted or {})}
            self._connection = connection = Connection.connect(autocommit=True, **options)
            connection.patience = self._patience
            connection.add_notice_handler(connection.note_warning)
            connection.execute(_SETTINGS, [f"{self._patience * 800:.0f}ms"])
        except psycopg.Error as error:
            self.disconnect()
            kind = Unusable if _REFUSALS.search(str(error)) else StorageError
            raise kind(f"cannot reach the database: {_cause(error)}") from None
        info, self._followed = connection.info, wanted
        self.server = {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
        return connection


class Database:
    """One node's, or one command's, way in. Nothing is connected until it is used."""

    LONGEST_COMMIT_SECONDS = 5.0
    SLOW_WORK_SECONDS = 60.0

    def __init__(self, reactor: Any, config: Config) -> None:
        assert config.cluster is not None
        self.agency = config.agency
        self.node = config.cluster.node
        self.lease_seconds = config.cluster.lease
        options = {**_DEFAULTS, **config.cluster.connection_options(), "client_encoding": "UTF8"}
        # Soon enough that a new connection can still renew the lease.
        patience = min(self.lease_seconds / 2, self.LONGEST_COMMIT_SECONDS)

        def session(name: str, patience: float) -> Session:
            return Session(reactor, f"{self.node} {name}", options, patience, self.writer)

        # The lease and the commits.
        self.writer = Session(reactor, f"{self.node} writer", options, patience)
        self.reader = session("reader", patience)
        self.tokens = session("tokens", patience)
        # Signs of life, log positions and the EISEC account.
        self.upkeep = session("upkeep", patience)
        self.slow = session("slow work", self.SLOW_WORK_SECONDS)

    def close(self) -> None:
        for session in (self.reader, self.tokens, self.upkeep, self.slow, self.writer):
            session.close()


def _refusal(error: psycopg.Error) -> StorageError:
    """The server has answered, and has rolled the work back."""
    code, cause = error.sqlstate or "", _cause(error)
    if code == FENCED:
        return LeaseLost("this node has lost the lease, so another may be active")
    if code in ("XX001", "XX002"):
        return Damaged(f"the database is damaged: {cause}. Fail over to its replica, or restore it")
    kind = {"23505": AlreadyStored, "42501": Unusable}.get(code, StorageError)
    return kind(f"the database refused: {cause}")


def _cause(error: psycopg.Error) -> str:
    """Without the details, which quote the row."""
    return " ".join((error.diag.message_primary or str(error)).split())
