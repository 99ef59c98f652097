"""A node of a cluster: it stands by until the lease is free, and serves while it holds it."""

import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any

from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector
from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.logger import Logger

from mtnd.config import ConfigError
from mtnd.daemon.cluster_standby import Standby
from mtnd.daemon.serving import Serving
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import OUT, MessageEvent
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn.messages import IncidentMessage
from mtnd.mtn.records import SENT
from mtnd.node.context import NodeContext
from mtnd.node.node import Node
from mtnd.node.unit_of_work import Committed
from mtnd.storage import log_files
from mtnd.storage.journal import StorageError
from mtnd.storage.postgres.credentials import SharedAccountStore, SharedTokens
from mtnd.storage.postgres.database import Connection, Database, Unusable
from mtnd.storage.postgres.journal import PostgresJournal
from mtnd.storage.postgres.lease import (
    Lease,
    LeaseState,
    Member,
    alive_until,
    is_replicated,
    lease_state,
    members,
    show_life,
)
from mtnd.storage.postgres.moving import join, remember_journal
from mtnd.storage.sqlite.files import JOURNAL_FILE
from mtnd.storage.tokens import TokensInForce
from mtnd.threads import result_now
from mtnd.web.routing import Route

_log = Logger()

_NO_STANDBY = AlertKey("no-standby")
_EVENTS_LOST = AlertKey("events-lost")
_IN_DOUBT = "These may not have left"
_SERVED_BY_A_STANDBY = ("/healthz", "/v1/status", "/metrics")


class Cluster(Collector):
    """`turn_to` gives the ports to a Serving. `wind_down` stops an active one for good."""

    # How often a standby looks at the lease, and anything else that waits looks again.
    TICK_SECONDS = 0.1
    RENEWALS_PER_LEASE = 5
    # A node that has not loaded its state by then lets another try.
    START_SECONDS = 60.0
    # Besides a lease, what a node that handed over gets to come back as the standby.
    RETURN_SECONDS = 2.0
    HEAD_START_SECONDS = 1.0
    MOST_DOUBTED = 500
    MOST_NAMED = 10

    def __init__(
        self,
        reactor: Any,
        context: NodeContext,
        turn_to: Callable[[Serving, bool], None],
        wind_down: Callable[[Serving], Awaitable[None]],
    ) -> None:
        self._reactor = reactor
        self._context = context
        self._turn_to = turn_to
        self._wind_down = wind_down
        self._database = database = Database(reactor, context.config)
        self._name, self._seconds = database.node, database.lease_seconds
        source = SharedTokens(context.config.state_dir, self._name, database.tokens)
        self._tokens = TokensInForce(reactor, source)
        context.account_store = SharedAccountStore(database.upkeep)
        # Fires once the node has found which role it has.
        self.settled: Deferred[None] = Deferred()
        self._standby: Standby | None = None
        self.serving = self._new_serving(None)
        self._active = self._joined = self._stopping = self._remembered = False
        self._since = context.now()
        self._lease: Lease | None = None
        self._seen: LeaseState | None = None
        self._seen_since = 0.0
        # What the database last said of the lease, and of the nodes, is shown until then.
        self._seen_until = self._members_until = 0.0
        self._predecessor: LeaseState | None = None
        self._interrupted = self._name_taken = False
        self._own_sign: float | None = None
        self._strange_sign_until = self._twin_until = 0.0
        self._announced = 0
        self._members: list[Member] = []
        self._replicated: bool | None = None
        self._standby_due = math.inf
        # Why there is none, or None if there is one. Empty until that is known.
        self._standby_missing: str | None = ""
        self._tasks: list[Deferred[None]] = []

    def start(self) -> None:
        """A database that is down is waited for. Raises StorageError for what needs a person."""
        try:
            log_files.prepare_folder(self._context.config.log_folder)
        except OSError as error:
            raise StorageError(f"cannot use the log folder: {error}") from None
        try:
            result_now(self._join())
            result_now(self._tokens.refresh())
        except Unusable:
            raise
        except StorageError as error:
            _log.error("Waiting for the database: {error}", error=error)
        if (unused := self._context.config.state_dir / JOURNAL_FILE).exists():
            _log.warn(
                "{file} is not used: only `mtnd cluster import`, on a new database, takes it in",
                file=unused,
            )
        self._become_standby(self.serving)
        self._reactor.callWhenRunning(self._begin)

    async def stop(self) -> None:
        self._stopping = True
        for task in self._tasks:
            await task
        await self._leave_standby()
        if self._joined and not self._name_taken:
            leaving = self._database.upkeep.read(lambda db: show_life(db, self._name, 0, None))
            await self._briefly(leaving)
        self._database.close()

    def status(self) -> Json:
        active = self._name if self._active else None
        seen = self._seen if self._reactor.seconds() < self._seen_until else None
        if not self._active and seen and seen.holder and not self._seems_free():
            active = seen.node
        cluster = without_nulls(
            role="active" if self._active else "standby",
            node=self._name,
            since=rfc3339(self._since),
            active=active,
            problem=self._problem(),
            synchronous=self._replicated,
            nodes=[without_nulls(**member._asdict()) for member in self._known_members()],
        )
        standing_by = {} if self._active else {"seq": self._announced, "cad": "down"}
        return {"cluster": cluster} | standing_by

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("mtnd_cluster_active", "Whether this node serves.", self._active)
        ready = sum(member.up and not member.problem for member in self._known_members())
        yield GaugeMetricFamily("mtnd_cluster_nodes_up", "Nodes that could serve.", ready)

    def _known_members(self) -> list[Member]:
        return self._members if self._reactor.seconds() < self._members_until else []

    def _begin(self) -> None:
        self._tasks = [Deferred.fromCoroutine(job) for job in (self._run(), self._keep_in_touch())]

    async def _run(self) -> None:
        while not self._stopping:
            with _log.failuresHandled("A change of role failed"):
                if lease := await self._try_for_lease():
                    await self._hold(lease)
            self._settle()
            await self._pause()

    # Standing by

    async def _try_for_lease(self) -> Lease | None:
        """The lease, if it was free and is now ours."""
        if self._standby is None:
            self._become_standby(self._new_serving(None))
        assert self._standby is not None
        try:
            await self._join()
            seen = self._note(await self._database.writer.read(lease_state))
            if self._stopping or not self._seems_free():
                self._standby.reached_database()
                if not self._name_taken:
                    await self._standby.log_through(seen.announced, seen.stored)
                return None
            await self._standby.stop_logging()
            self._lease = lease = Lease(self._database)
            return lease if await lease.take(seen) else None
        except StorageError as error:
            self._joined = False
            # A holder that was only waiting for the database goes first, for what it has kept.
            soonest = self._reactor.seconds() - self._seconds + self.HEAD_START_SECONDS
            self._seen_since = max(self._seen_since, soonest)
            self._standby.lost_database(str(error), self._seconds)
            await self._pause(self._seconds / self.RENEWALS_PER_LEASE / 2)
            return None

    async def _join(self) -> None:
        if not self._joined:
            # One that has seen events goes on, and raises events-lost.
            config, running = self._context.config, self._announced > 0
            await self._database.writer.read(lambda db: join(db, config, running))
            self._joined = True

    def _remember_journal(self) -> None:
        if not self._remembered:
            self._remembered = True
            self._database.slow.run(remember_journal, self._context.config).addErrback(
                lambda why: _log.error("Cannot write in the state folder: {why}", why=why.value)
            )

    def _note(self, seen: LeaseState) -> LeaseState:
        earlier, self._seen = self._seen, seen
        self._seen_until = self._reactor.seconds() + self._seconds
        self._announced = max(self._announced, seen.announced)
        if seen.stored:
            self._remember_journal()
        if earlier is None or seen.renewal != earlier.renewal:
            self._seen_since = self._reactor.seconds()
            renewed = earlier and seen.holder and earlier.holder == seen.holder
            name_taken = bool(renewed and seen.node == self._name and not self._is_ours(seen))
            if name_taken and not self._name_taken:
                _log.critical("Another node is named {name}: rename one", name=self._name)
            self._name_taken = name_taken
        if seen.node and not self._is_ours(seen):
            self._predecessor = seen
        return seen

    def _is_ours(self, seen: LeaseState) -> bool:
        return self._lease is not None and seen.holder == self._lease.holder

    def _seems_free(self) -> bool:
        seen = self._seen
        assert seen is not None
        unchanged = self._reactor.seconds() - self._seen_since
        return seen.holder is None or self._is_ours(seen) or unchanged >= seen.seconds

    def _become_standby(self, serving: Serving) -> None:
        self._standby = Standby(serving, self._name)
        self._take_role(serving, active=False)

    async def _leave_standby(self) -> None:
        standby, self._standby = self._standby, None
        if standby:
            await standby.stop()

    # Holding the lease

    async def _hold(self, lease: Lease) -> None:
        Deferred.fromCoroutine(self._renew(lease))
        fault = None
        try:
            await self._serve(lease)
        except (StorageError, ConfigError, defer.TimeoutError) as error:
            fault = f"it could not start to serve: {error}"
        finally:
            self._announced = max(self._announced, lease.announced)
            await self._briefly(lease.release(lapsed=self._interrupted))
        if fault and self._standby:
            self._standby.fail(fault)
            self._settle()
            # Another node gets its turn.
            await self._pause(self._seconds)

    async def _renew(self, lease: Lease) -> None:
        interval, failures = self._seconds / self.RENEWALS_PER_LEASE, 0
        while True:
            await deferLater(self._reactor, self.TICK_SECONDS if failures else interval)
            if lease.lost:
                return
            try:
                await lease.renew()
                failures = 0
            except StorageError as error:
                failures += 1
                # One dead connection is no outage. The note fails too, which pages someone.
                if failures == 2 and self._active:
                    self.serving.node.note(f"The lease could not be renewed: {error}")

    async def _serve(self, lease: Lease) -> None:
        doubtful = await self._doubtful_packets()
        serving = self._new_serving(lease)
        await self._start_node(serving.node, lease)
        self._remember_journal()
        try:
            if lease.seconds_left and not self._stopping:
                serving.start()
                Deferred.fromCoroutine(self._leave_standby())
                self._take_role(serving, active=True)
                self._tell_of_takeover(serving.node, doubtful)
                self._settle()
            while lease.seconds_left and not self._stopping:
                await self._pause(min(lease.seconds_left, self.TICK_SECONDS))
        finally:
            if self._active and self._stopping and lease.seconds_left:
                await self._wind_down(serving)
            else:
                await self._step_down(serving, lease)

    async def _doubtful_packets(self) -> list[str]:
        """Those recorded as sent since the last holder's last word. It may have died first."""
        if self._predecessor is None:
            return []
        after = max(self._predecessor.announced, self._predecessor.stored - self.MOST_DOUBTED)
        events = await PostgresJournal(self._database, None).events(after, 2 * self.MOST_DOUBTED)
        return [
            f"the Type {event.message.type} for {event.message.incident_id}"
            for event in events
            if isinstance(event, MessageEvent) and (event.direction, event.flag) == (OUT, SENT)
            if isinstance(event.message, IncidentMessage)
        ]

    async def _start_node(self, node: Node, lease: Lease) -> None:
        def follow(committed: Committed) -> None:
            if committed.events:
                lease.announced = committed.events[-1].seq

        stored = lease.announced
        node.work.subscribers.append(follow)
        node.work.reader.last_seq = self._announced
        try:
            await Deferred.fromCoroutine(node.start()).addTimeout(self.START_SECONDS, self._reactor)
        except defer.TimeoutError:
            await node.stop()
            raise
        if stored < self._announced:
            node.alerting.raise_soon(
                _EVENTS_LOST,
                f"The database has lost events {stored + 1} to {self._announced}, and perhaps "
                "later ones. Check open incidents against the day logs and with the other agencies",
            )

    async def _step_down(self, serving: Serving, lease: Lease) -> None:
        why = f"Node {self._name} has lost the lease"
        serving.cut_off(why)
        if self._active:
            self._interrupted = True
            self._announced = max(self._announced, lease.announced)
            _log.error("{why}, and has dropped its circuits", why=why)
            self._become_standby(self._new_serving(None))
        if self._standby:
            self._standby.former_writer = serving.node.day_logs
        if not lease.lost:
            serving.node.note(why)
        await serving.stop_parts()
        # If no other node has been active, what came while nothing could be stored still can be.
        while not (lease.seconds_left or lease.lost or self._stopping):
            if self._standby and (failure := serving.node.work.failure):
                self._standby.share(failure)
            await self._pause()
        if lease.seconds_left:
            await serving.node.work.flush()
        await serving.stop(f"Node {self._name} has stopped serving")

    def _tell_of_takeover(self, node: Node, doubtful: list[str]) -> None:
        before, self._predecessor = self._predecessor, None
        interrupted, self._interrupted = self._interrupted, False
        self._standby_due = self._reactor.seconds() + self._seconds + self.RETURN_SECONDS
        self._standby_missing = ""
        advice = "Requests that got no answer meanwhile may come by telephone"
        if doubtful:
            named = doubtful[-self.MOST_NAMED :]
            more = f", and {len(doubtful) - len(named)} before those" * (doubtful != named)
            advice += f". {_IN_DOUBT}: {', '.join(named)}{more}"
        if before and before.node != self._name:
            how = f"stopped answering. {advice}" if before.holder else "handed over"
            text = f"Node {self._name} has taken over from node {before.node}, which {how}"
        elif interrupted or (before and before.holder):
            text = f"Node {self._name} is active again, after a time with no active node. {advice}"
        else:
            node.note(f"Node {self._name} is active")
            return
        node.note(text)

        def step() -> None:
            for earlier in node.work.alerts.of_cause("takeover"):
                # Packets in doubt stay until a person has seen to them.
                if (alert := node.work.alerts.get(earlier)) and _IN_DOUBT not in alert.text:
                    node.alerting.clear(earlier)
            # Each one is news, and so has a key of its own.
            node.alerting.raise_alert(AlertKey("takeover", topic=str(node.work.next_seq)), text)

        node.work.submit(step)

    # In either role

    def _new_serving(self, lease: Lease | None) -> Serving:
        def refusal(route: Route) -> str | None:
            if route.path == "/healthz" and not lease and serving.node.work.failure:
                return f"node {self._name} cannot take over; GET /v1/status gives the cause"
            if route.path in _SERVED_BY_A_STANDBY or (lease and lease.seconds_left):
                return None
            return f"node {self._name} is a standby; ask the active node"

        journal = PostgresJournal(self._database, lease)
        serving = Serving(self._reactor, self._context, journal, self._tokens)
        serving.api.refusal = refusal
        serving.api.extend([], {}, self.status, lambda incident: {})
        serving.metrics.register(self)
        return serving

    def _take_role(self, serving: Serving, active: bool) -> None:
        self.serving, self._active, self._since = serving, active, self._context.now()
        self._turn_to(serving, active)
        _log.info(
            "Node {name} is {role}", name=self._name, role="active" if active else "a standby"
        )

    async def _keep_in_touch(self) -> None:
        while not self._stopping:
            with _log.failuresHandled("Looking for the other nodes failed"):
                try:
                    await self._hear_of_others()
                except StorageError:
                    # They may be as cut off as this one, and will need a moment afterwards.
                    self._standby_due = self._reactor.seconds() + self._seconds
            await self._pause(self._seconds / self.RENEWALS_PER_LEASE)

    async def _hear_of_others(self) -> None:
        def exchange(db: Connection) -> tuple[list[Member], bool, bool]:
            # Forgotten first, since a sign whose answer is lost may still land.
            own, self._own_sign = self._own_sign, None
            strange = own is not None and (alive_until(db, self._name) or 0) > own
            self._own_sign = show_life(db, self._name, self._seconds, self._problem())
            return members(db), is_replicated(db), strange

        if not self._joined or self._name_taken:
            return
        # This also gives the others a first token that has changed.
        self._tokens.refresh()
        self._members, replicated, strange = await self._database.upkeep.read(exchange)
        self._members_until = self._reactor.seconds() + self._seconds
        if strange and self._standby:
            self._note_strange_sign()
        if not replicated and self._replicated is not False:
            _log.warn(
                "The database has no synchronous replica, so what was acknowledged can be lost "
                "with its host; set synchronous_standby_names"
            )
        self._replicated = replicated
        if self._standby:
            await self._standby.check_account(self._database.upkeep.run)
        elif self._active and not self._stopping:
            self._report_standbys()

    def _note_strange_sign(self) -> None:
        """A sign of life in our name. One may be our own, landing late; two are a twin's."""
        now = self._reactor.seconds()
        if now < self._strange_sign_until:
            if now >= self._twin_until:
                _log.critical("Another node is named {name}: rename one", name=self._name)
            self._twin_until = now + self._seconds
        self._strange_sign_until = now + self._seconds

    def _report_standbys(self) -> None:
        others = [member for member in self._members if member.name != self._name]
        missing = None
        if not any(member.up and not member.problem for member in others):
            if self._reactor.seconds() < self._standby_due:
                return
            missing = f"No standby is ready to take over from node {self._name}"
            for member in others:
                missing += f". Node {member.name}: {member.problem if member.up else 'not running'}"
        self._standby_due = 0
        earlier, self._standby_missing = self._standby_missing, missing
        if missing and missing != earlier:
            self.serving.node.alerting.raise_soon(_NO_STANDBY, missing)
        elif missing != earlier:
            self.serving.node.alerting.clear_soon(_NO_STANDBY)

    def _problem(self) -> str | None:
        if self._name_taken:
            return f"the active node is also named {self._name}"
        standby = self._standby
        if standby and self._reactor.seconds() < self._twin_until:
            return f"another node is also named {self._name}"
        return standby.problem if standby else None

    def _settle(self) -> None:
        if not self.settled.called:
            self.settled.callback(None)

    async def _pause(self, seconds: float = TICK_SECONDS) -> None:
        """Cut short by a stop."""
        end = self._reactor.seconds() + seconds
        while not self._stopping and (left := end - self._reactor.seconds()) > 0:
            await deferLater(self._reactor, min(left, self.TICK_SECONDS))

    async def _briefly(self, waiting: "Deferred[Any]") -> None:
        with suppress(StorageError, defer.TimeoutError):
            await waiting.addTimeout(self._seconds, self._reactor)
