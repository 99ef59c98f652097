"""The one way that a node's state changes: in steps, committed together, and then announced."""

from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from itertools import repeat
from typing import Any, NamedTuple, TypeVar, cast

from twisted.internet import defer
from twisted.internet.defer import Deferred, DeferredLock, ensureDeferred
from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.dispatch.alerts import Alert, AlertBook, AlertKey
from mtnd.dispatch.events import CircuitEvent, Event
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.tracked import Tracked
from mtnd.dispatch.units import Unit
from mtnd.node.context import NodeContext
from mtnd.node.journal_reader import JournalReader
from mtnd.storage.journal import (
    AlreadyStored,
    Batch,
    IJournal,
    IncidentEntry,
    NodeState,
    OutcomeUnknown,
    PeerState,
    Pruned,
    StorageError,
)

_T = TypeVar("_T")
_Event = TypeVar("_Event", bound=Event)
_log = Logger()


class Refusal(Exception):
    """A step's answer that it will not act. It is raised before the step changes anything."""


class NotFound(Refusal):
    pass


class Conflict(Refusal):
    """What was asked does not fit the incident as it now is."""

    def __init__(self, text: str, incident_id: str) -> None:
        super().__init__(text)
        self.incident_id = incident_id


class Committed(NamedTuple):
    events: list[Event]
    incidents: list[StoredIncident]


class _Step(NamedTuple):
    run: Callable[[], Any]
    answer: "Deferred[Any] | None" = None
    fallback: Callable[[], object] | None = None


class UnitOfWork:
    """Steps wait for the end of the reactor's turn or of the last commit, and share the next.

    A step never waits. It changes only the tracked state here, and leaves anything visible to
    `after_commit`, so it can be undone and run again. Anyone else reads only what is committed.
    """

    COMMIT_SECONDS = 5.0
    RETRY_SECONDS = 1.0
    # While the journal fails, this many steps are kept in memory to be stored late.
    MAX_KEPT = 10_000

    def __init__(self, context: NodeContext, journal: IJournal) -> None:
        self.context = context
        self.journal = journal
        self.reader = JournalReader(journal, context.agency)
        self.incidents: Tracked[str, StoredIncident] = Tracked()  # the live ones
        self.units: Tracked[str, Unit] = Tracked()
        self.peers: Tracked[str, PeerState] = Tracked()
        self.alerts = AlertBook()
        self.state = self.committed_state = NodeState()
        self.staged: list[Event] = []
        # The alert that cannot be journalled. Steps that see it are being stored late.
        self.failure: Alert | None = None
        self.subscribers: list[Callable[[Committed], None]] = []
        self.on_failure: list[Callable[[Alert], None]] = []
        # Steps of their own: for a fault in a step, and for recovery with a count of steps lost.
        self.on_fault: list[Callable[[], None]] = []
        self.on_recovery: list[Callable[[Alert, int], None]] = []
        self._queue: list[_Step] = []
        self._effects: list[tuple[Callable[..., object], tuple[Any, ...]]] = []
        self._conditions: dict[Hashable, Callable[[], object]] = {}
        self._broken_conditions: set[Hashable] = set()
        # Takes back a batch that is or may be stored, and of which nobody was told.
        self._retraction: Batch | None = None
        self._must_rebuild = False
        self._lost = 0
        self._lock = DeferredLock()
        self._timer: IDelayedCall | None = None
        self._closed = False

    @property
    def last_seq(self) -> int:
        return self.reader.last_seq

    @property
    def next_seq(self) -> int:
        return self.reader.last_seq + len(self.staged) + 1

    async def load(self) -> None:
        """Build what is kept in memory from the store."""
        snapshot = await self.journal.snapshot()
        # A store that has lost its latest commits must not have their numbers used again.
        self.reader.last_seq = max(snapshot.last_seq, self.last_seq)
        self.reader.forget()
        live = [each for each in await self.reader.replay(snapshot.live_refs) if each.live]
        self.incidents.load({incident.id: incident for incident in live})
        self.units.load(snapshot.units)
        self.peers.load(snapshot.peers)
        self.alerts.load({alert.key: alert for alert in snapshot.alerts})
        self.state = self.committed_state = snapshot.state
        self._tell(Committed([], live), [])

    async def close(self) -> None:
        self._closed = True
        cancel(self._timer)
        if self._queue:
            _log.error("{count} records could not be stored", count=len(self._queue) + self._lost)
        await self.at_most_a_commit(self.journal.close())

    # Asking for a step

    def submit(
        self, step: Callable[[], object], fallback: Callable[[], object] | None = None
    ) -> None:
        """Run a step soon, or when the journal works again. If it is faulty, run `fallback`."""
        if self.failure and len(self._queue) >= self.MAX_KEPT:
            self._lost += 1
        elif not self._closed:
            self._queue.append(_Step(step, fallback=fallback))
            self._schedule()

    def run(self, step: Callable[[], _T]) -> "Deferred[_T]":
        """Give the step's result once it is committed. It fails rather than being done late."""
        if self.failure or self._closed:
            return defer.fail(
                StorageError(self.failure.text if self.failure else "mtnd is stopping")
            )
        answer: Deferred[_T] = Deferred()
        self._queue.append(_Step(step, answer))
        self._schedule()
        return answer

    def settled(self) -> "Deferred[None]":
        """Fires once the steps that wait now have had their effects, or cannot."""
        return self.run(lambda: None).addErrback(lambda _: None)

    async def flush(self) -> None:
        """Commit what waits, with no delay."""
        await self.at_most_a_commit(self._between_commits(self._turn))

    async def prune(self, *bounds: Any) -> Pruned:
        """`IJournal.prune`, at a moment when no step relies on what it removes."""

        def prune() -> Awaitable[Pruned]:
            self.reader.forget()
            return self._in_time(self.journal.prune(*bounds))

        return await self._between_commits(prune)

    async def _between_commits(self, job: Callable[[], Awaitable[_T]]) -> _T:
        await self._lock.acquire()
        try:
            return await job()
        finally:
            self._lock.release()
            self._schedule(poll_first=bool(self._queue))

    async def _in_time(self, waiting: Awaitable[_T], seconds: float | None = None) -> _T:
        """Raises OutcomeUnknown if the journal takes too long over something."""
        clock, seconds = self.context.clock, seconds or self.COMMIT_SECONDS
        deadline = clock.seconds() + seconds
        with suppress(defer.TimeoutError):
            result = await ensureDeferred(waiting).addTimeout(seconds, clock)  # type: ignore[arg-type, var-annotated]
            # A process that was stopped hears of the result before its timer.
            if clock.seconds() <= deadline:
                return result  # type: ignore[no-any-return]
        raise OutcomeUnknown(f"the journal has not answered in {seconds:g} s")

    async def at_most_a_commit(self, waiting: Awaitable[object]) -> None:
        """For a stop, which a stalled disk must not hold up."""
        seconds = self.RETRY_SECONDS if self.failure else self.COMMIT_SECONDS
        with suppress(StorageError):
            await self._in_time(waiting, seconds)

    # Within a step

    def record(self, cls: type[_Event], time: float | None = None, **fields: Any) -> _Event:
        event = cls(seq=self.next_seq, time=self.context.now() if time is None else time, **fields)
        self.staged.append(event)
        return event

    def amend(self, event: _Event, **changes: Any) -> _Event:
        """Add to a recorded event what has been learnt since, and give it as it now is."""
        place = event.seq - self.last_seq - 1
        self.staged[place] = amended = self.staged[place].amended(**changes)
        return cast(_Event, amended)

    def note(self, text: str, logs: str, **fields: Any) -> None:
        """Record an event that the day logs in `logs` show as an N record."""
        self.record(CircuitEvent, logs=logs, text=text, **fields)

    def change_state(self, **changes: Any) -> None:
        self.state = self.state._replace(**changes)

    def peer(self, code: str) -> PeerState:
        return self.peers.get(code) or PeerState()

    def change_peer(self, code: str, **changes: Any) -> None:
        self.peers.put(code, self.peer(code)._replace(**changes))

    def rely_on(self, name: Hashable, condition: Callable[[], object]) -> bool:
        """Whether something holds, such as that a circuit is up, and will when the effects come.

        If it ends during the commit, the batch is taken back and run again without it. So the
        journal never says that a packet left which did not.
        """
        if self.failure or name in self._broken_conditions or not condition():
            return False
        self._conditions[name] = condition
        return True

    def rely_on_time(self, deadline: float) -> bool:
        """`rely_on` the steady clock not having passed this."""
        clock = self.context.clock
        if self.failure:
            return clock.seconds() < deadline
        return self.rely_on(deadline, lambda: clock.seconds() < deadline)

    def after_commit(self, effect: Callable[..., object], *arguments: Any) -> None:
        self._effects.append((effect, arguments))

    # Committing

    def _schedule(self, poll_first: bool = False) -> None:
        """With `poll_first`, what has come since the last answers shares the next commit."""
        wanted = (self._queue or self.failure) and not self._closed
        if wanted and self._timer is None and not self._lock.locked:
            delay = self.RETRY_SECONDS if self.failure else 0
            self._timer = self.context.clock.callLater(delay, self._begin_turn, poll_first)

    def _begin_turn(self, poll_first: bool) -> None:
        if poll_first:
            self._timer = self.context.clock.callLater(0, self._begin_turn, False)
        else:
            Deferred.fromCoroutine(self._between_commits(self._turn))

    async def _turn(self) -> None:
        cancel(self._timer)
        self._timer = None
        steps: list[_Step] = []
        try:
            if failure := self.failure:
                await self._mend()
            began = self.context.clock.seconds()
            steps, self._queue = self._queue, []
            self._broken_conditions.clear()
            while not await self._attempt(steps):
                self._undo()
        except Exception as error:
            if not isinstance(error, StorageError | defer.CancelledError):
                _log.failure("A commit failed")
            self._undo()
            self._fail(steps, error)
            return
        self._announce()
        # What came during a slow commit has waited too long to be answered.
        if failure and self.context.clock.seconds() - began <= self.COMMIT_SECONDS:
            self._recovered(failure)

    async def _attempt(self, steps: list[_Step]) -> bool:
        """False if the steps must be undone and run again."""
        if not self._run_steps(steps):
            return False
        batch = self._batch()
        if not self.reader.guesses_checked_by(batch) and await self._awaited(
            self.reader.check_guesses()
        ):
            return False
        try:
            if any(batch):
                await self._awaited(self.journal.commit(batch))
        except AlreadyStored:
            if await self._awaited(self.reader.check_guesses()):
                return False
            raise
        except (OutcomeUnknown, defer.CancelledError):
            self._retraction, self._must_rebuild = self._batch(backwards=True), True
            raise
        if broken := [name for name, holds in self._conditions.items() if not holds()]:
            self._broken_conditions.update(broken)
            self._retraction = self._batch(backwards=True)
            await self._awaited(self.journal.commit(self._retraction))
            self._retraction = None
        return not broken

    def _awaited(self, waiting: Awaitable[_T]) -> Awaitable[_T]:
        """While the journal fails nothing is sent, so it may take its time."""
        return waiting if self.failure else self._in_time(waiting)

    def _run_steps(self, steps: list[_Step]) -> bool:
        """False if a faulty step was taken out, so that the rest must run again without it."""
        for place, (step, answer, fallback) in enumerate(steps):
            try:
                result = step()
            except Refusal as refusal:
                if answer:
                    self.after_commit(answer.errback, refusal)
            except Exception as fault:
                _log.failure("A step failed")
                steps[place : place + 1] = [_Step(fallback)] if fallback else []
                if answer:
                    answer.errback(fault)
                elif step not in self.on_fault:
                    steps.extend(map(_Step, self.on_fault))
                return False
            else:
                if answer:
                    self.after_commit(answer.callback, result)
        return True

    def _batch(self, backwards: bool = False) -> Batch:
        """What the steps changed, or what takes that back."""

        def changes(tracked: Tracked[Any, Any]) -> list[tuple[Any, Any, Any]]:
            listed = tracked.changes()
            return [(key, new, old) for key, old, new in listed] if backwards else listed

        entries = []
        for incident_id, old, new in changes(self.incidents):
            live = new and new.live
            if incident := new or self.reader.recalled(incident_id):  # noqa: SIM102
                if not (old and live and old.live and old.closed == incident.closed):
                    entries.append(
                        IncidentEntry(incident.ref, incident_id, bool(live), incident.closed)
                    )
        alerts: dict[int, Alert | None] = {}
        for _, old, new in changes(self.alerts):
            alerts |= {old.id: None} if old else {}
            alerts |= {new.id: new} if new else {}
        state = self.committed_state if backwards else self.state
        return Batch(
            () if backwards else self.staged,
            entries,
            list(alerts.items()),
            [(key, unit) for key, _, unit in changes(self.units)],
            [(code, peer) for code, _, peer in changes(self.peers)],
            state if backwards or state != self.committed_state else None,
            self.last_seq if backwards else None,
        )

    def _undo(self) -> None:
        for tracked in (self.incidents, self.units, self.peers, self.alerts):
            tracked.undo()
        self.state = self.committed_state
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        self.staged, self._effects, self._conditions = [], [], {}
        self.reader.drop_guesses()

    def _announce(self) -> None:
        committed = Committed(self.staged, [new for new in self.incidents.changed.values() if new])
        effects = self._effects
        for incident in committed.incidents:
            if not incident.live:
                self.incidents.put(incident.id, None)
        for tracked in (self.incidents, self.units, self.peers, self.alerts):
            tracked.keep()
        self.committed_state = self.state
        self.reader.follow(len(committed.events), committed.incidents)
        self._begin_afresh()
        self._tell(committed, effects)

    def _tell(self, committed: Committed, effects: list[Any]) -> None:
        effects += zip(self.subscribers, repeat((committed,)))
        for effect, arguments in effects:
            try:
                effect(*arguments)
            except Exception:
                _log.failure("Announcing a commit failed")

    # While the journal fails

    def _fail(self, steps: list[_Step], error: Exception) -> None:
        now = self.context.now()
        text = f"Nothing can be stored, so no request is acknowledged or sent: {error}"
        earlier = self.failure
        if earlier:
            self.failure = earlier._replace(last_time=now, times_raised=earlier.times_raised + 1)
        else:
            self.failure = Alert(0, AlertKey("journal-failing"), text, now, now)
            _log.critical("{text}", text=text)
        steps += self._queue
        self._queue = [step for step in steps if step.answer is None]
        for step in steps:
            if step.answer:
                step.answer.errback(StorageError(str(error)))
        if not earlier:
            for listener in self.on_failure:
                listener(self.failure)

    async def _mend(self) -> None:
        """A small commit comes first, so that a long backlog is not run again every second."""
        await self.journal.commit(self._retraction or Batch(state=self.committed_state))
        self._retraction = None
        if self._must_rebuild:
            await self.load()
            self._must_rebuild = False

    def _recovered(self, failure: Alert) -> None:
        _log.info("The journal works again")
        self.failure = None
        lost, self._lost = self._lost, 0
        for step in self.on_recovery:
            self.submit(lambda step=step: step(failure, lost))  # type: ignore[misc]
