"""The right to commit, and the list of the cluster's nodes.

No two clocks are compared. A holder counts its lease from before it sent a renewal, and a standby
from after it saw one. Should a clock fail even at that, the fence still refuses the old holder.
"""

import secrets
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from twisted.internet.defer import Deferred

from mtnd import __version__
from mtnd.storage.postgres.database import Connection, Database, LeaseLost
from mtnd.storage.postgres.schema import check_format

_T = TypeVar("_T")

LAST_SEQ = "SELECT coalesce(max(seq), 0) FROM events"

# The holder stops this much sooner than a standby may start.
_SHARE_TRUSTED = 0.9
# Unlike the reactor's clock, Linux's BOOTTIME goes on while the host is suspended.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class LeaseState(NamedTuple):
    holder: str | None  # None once it is released
    node: str | None  # the last to hold it
    seconds: float
    epoch: int
    renewals: int
    announced: int  # no event up to this `seq` will be taken back
    stored: int

    @property
    def renewal(self) -> tuple[object, ...]:
        return self.holder, self.epoch, self.renewals


class Member(NamedTuple):
    name: str
    version: str | None
    up: bool
    problem: str | None
    logged_through: int


def lease_state(db: Connection) -> LeaseState:
    [(*state, version)] = db.rows(f"SELECT lease.*, ({LAST_SEQ}), format FROM lease, identity")
    check_format(version)
    return LeaseState(*state)


class Lease:
    """One time of being active. Once lost or released it is never held again."""

    def __init__(self, database: Database) -> None:
        self.holder = secrets.token_hex(16)
        self.lost = False
        # The holder keeps this up with the events that it has told anyone of.
        self.announced = 0
        self._database = database
        self._session = database.writer
        self._epoch = 0
        self._server: object = None
        self._expiry = 0.0

    @property
    def seconds_left(self) -> float:
        """While there are any, no other node can be active."""
        return 0 if self.lost else max(self._expiry - time.clock_gettime(_CLOCK), 0)

    def take(self, seen: LeaseState) -> "Deferred[bool]":
        """False if the lease has changed since it was seen so."""

        def take(db: Connection) -> bool:
            self._epoch, sent = seen.epoch + 1, time.clock_gettime(_CLOCK)
            if not db.rows(
                "UPDATE lease SET holder = %s, node = %s, seconds = %s, epoch = epoch + 1 "
                "WHERE epoch = %s AND renewals = %s RETURNING 1",
                *(self.holder, self._database.node, self._database.lease_seconds),
                *(seen.epoch, seen.renewals),
            ):
                return False
            self.announced = db.value(LAST_SEQ)
            self._renewed(sent)
            return True

        return self._session.write(take)

    def renew(self) -> "Deferred[None]":
        return self._session.write(self._renew)

    def release(self, lapsed: bool = False) -> "Deferred[object]":
        """One that `lapsed` is left as run out, so the next holder knows of a gap in service."""
        self.lost = True
        left = f"{self.holder} lapsed" if lapsed else None
        query = "UPDATE lease SET holder = %s, seconds = 0, announced = %s WHERE holder = %s"
        return self._session.read(lambda db: db.rows(query, left, self.announced, self.holder))

    def fenced(self, job: Callable[[Connection, str, int], _T]) -> "Deferred[_T]":
        """`job` passes the holder and epoch to the database's `fence`."""

        def under_this_epoch(db: Connection) -> _T:
            if self.lost or self._server is not self._session.server:
                self._renew(db)
            return job(db, self.holder, self._epoch)

        def write() -> _T:
            try:
                return self._session.write_now(under_this_epoch)
            except LeaseLost:
                self.lost = True
                raise

        return self._session.run(write)

    def _renew(self, db: Connection) -> None:
        """A new connection takes a new epoch, so what was sent on the old one cannot land later."""
        if self._server is not self._session.server:
            self._epoch += 1
        announced, sent = self.announced, time.clock_gettime(_CLOCK)
        # Nor can a node go on from memory if the database has lost what it announced.
        if self.lost or not db.rows(
            "UPDATE lease SET epoch = %s, renewals = renewals + 1, announced = %s "
            f"WHERE holder = %s AND epoch <= %s AND ({LAST_SEQ}) >= %s RETURNING 1",
            *(self._epoch, announced, self.holder, self._epoch, announced),
        ):
            self.lost = True
            raise LeaseLost("this node has lost the lease, so another may be active")
        self._renewed(sent)

    def _renewed(self, sent: float) -> None:
        self._server = self._session.server
        self._expiry = sent + self._database.lease_seconds * _SHARE_TRUSTED


def show_life(db: Connection, node: str, seconds: float, problem: str | None) -> float:
    """Give `alive_until`. It goes by the database's clock: it decides only what people are told."""
    until: float = db.value(
        "INSERT INTO nodes VALUES (%s, %s, now() + make_interval(secs => %s), %s) "
        "ON CONFLICT (name) DO UPDATE "
        "SET (version, until, problem) = (excluded.version, excluded.until, excluded.problem) "
        "RETURNING extract(epoch FROM until)::float8",
        *(node, __version__, seconds, problem),
    )
    return until


def alive_until(db: Connection, node: str) -> float | None:
    """As its last sign of life has it."""
    query = "SELECT extract(epoch FROM until)::float8 FROM nodes WHERE name = %s"
    until: float | None = db.value(query, node)
    return until


def members(db: Connection) -> list[Member]:
    query = """SELECT name, version, coalesce(until > now(), false), problem,
        (SELECT coalesce(min(seq), 0) FROM log_positions WHERE node = name) FROM nodes ORDER BY 1"""
    return [Member(*row) for row in db.rows(query)]


def is_replicated(db: Connection) -> bool:
    """Whether a commit waits for a replica."""
    return bool(db.value("SELECT current_setting('synchronous_standby_names')"))
