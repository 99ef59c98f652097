"""The one way that a node's state changes: in steps, committed together, and then announced."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.dispatch.alerts import Alert, AlertBook, Cause
from mtnd.dispatch.events import Event
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.tracked import Tracked
from mtnd.dispatch.units import Unit
from mtnd.formatting import Json
from mtnd.node.context import NodeContext
from mtnd.storage.journal import Batch, IJournal, IncidentEntry, Snapshot, StorageError

_T = TypeVar("_T")
_log = Logger()


class Refusal(Exception):
    """A step's answer that it will not act. It is raised before the step changes anything."""


class Committed(NamedTuple):
    events: list[Event]
    incidents: list[Incident]


class _Step(NamedTuple):
    step: Callable[[], Any]
    answer: "Deferred[Any] | None" = None
    fallback: Callable[[], object] | None = None


class UnitOfWork:
    """Steps wait for the end of the reactor's turn, so a burst shares one fsync.

    A step changes only the tracked state here, and leaves anything visible to `after_commit`.
    It may therefore be undone and run again, and between turns nobody sees uncommitted state.
    """

    RETRY_SECONDS = 1.0
    # While the journal fails, this many steps are kept in memory to be stored late.
    MAX_KEPT = 10_000

    def __init__(self, context: NodeContext, journal: IJournal) -> None:
        self.context = context
        self.journal = journal
        self.incidents: Tracked[str, Incident] = Tracked()
        self.units: Tracked[str, Unit] = Tracked()
        self.alerts = AlertBook()
        self.marks: Tracked[str, Any] = Tracked()
        self.last_seq = 0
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
        self._lost = 0
        self._timer: IDelayedCall | None = None
        self._closed = False

    def open(self) -> Snapshot:
        snapshot = self.journal.open()
        self.last_seq = snapshot.last_seq
        self.units = Tracked(snapshot.units)
        self.alerts = AlertBook(snapshot.alerts)
        self.marks = Tracked(snapshot.marks)
        return snapshot

    def close(self) -> None:
        self._closed = True
        cancel(self._timer)
        if self._queue:
            _log.error("{count} records could not be stored", count=len(self._queue) + self._lost)
        self.journal.close()

    def submit(
        self, step: Callable[[], object], fallback: Callable[[], object] | None = None
    ) -> None:
        """Run a step soon, or when the journal works again. If it is faulty, run `fallback`."""
        if self._closed:
            return
        if self.failure and len(self._queue) >= self.MAX_KEPT:
            self._lost += 1
        else:
            self._enqueue(_Step(step, fallback=fallback))

    def run(self, step: Callable[[], _T]) -> "Deferred[_T]":
        """Give the step's result once it is committed. It fails rather than being done late."""
        answer: Deferred[_T] = Deferred()
        if self.failure or self._closed:
            answer.errback(StorageError(self.failure.text if self.failure else "mtnd is stopping"))
        else:
            self._enqueue(_Step(step, answer))
        return answer

    def record(self, kind: str, time: float | None = None, **fields: Any) -> Event:
        seq = self.last_seq + len(self.staged) + 1
        event = Event(seq, self.context.now() if time is None else time, kind, **fields)
        self.staged.append(event)
        return event

    def note(self, text: str, logs: str, detail: Json | None = None, **fields: Any) -> Event:
        """Record an event that the day logs in `logs` show as an N record."""
        return self.record("circuit", logs=logs, detail={"text": text, **(detail or {})}, **fields)

    def after_commit(self, effect: Callable[..., object], *arguments: Any) -> None:
        self._effects.append((effect, arguments))

    def flush(self) -> None:
        cancel(self._timer)
        self._timer = None
        if self.failure:
            self._recover(self.failure)
        elif self._queue:
            work, self._queue = self._queue, []
            self._commit(work)

    def _enqueue(self, work: _Step) -> None:
        self._queue.append(work)
        if self._timer is None:
            self._timer = self.context.clock.callLater(0, self.flush)

    def _recover(self, failure: Alert) -> None:
        # A trifle first, so that a long backlog is not run again every second.
        if not self._commit(
            [_Step(lambda: self.marks.put("probe", self.context.now()))], keep=False
        ):
            return
        kept, self._queue = self._queue, []
        if not self._commit(kept):
            return
        _log.info("The journal works again")
        self.failure = None
        lost, self._lost = self._lost, 0
        for step in self.on_recovery:
            self.submit(lambda step=step: step(failure, lost))  # type: ignore[misc]

    def _commit(self, work: list[_Step], keep: bool = True) -> bool:
        try:
            while not self._run_steps(work):
                self._undo()
            self.journal.commit(self._batch())
        except StorageError as error:
            self._undo()
            self._fail(work if keep else [], error)
            return False
        self._announce()
        return True

    def _run_steps(self, work: list[_Step]) -> bool:
        """False if a faulty step was taken out, so that the rest must run again without it."""
        for place, (step, answer, fallback) in enumerate(work):
            try:
                result = step()
            except StorageError:
                raise
            except Refusal as refusal:
                if answer:
                    self.after_commit(answer.errback, refusal)
            except Exception as fault:
                _log.failure("A step failed")
                work[place : place + 1] = [_Step(fallback)] if fallback else []
                if answer:
                    # Whoever waits must not see the half-made changes.
                    self._undo()
                    answer.errback(fault)
                elif step not in self.on_fault:
                    work.extend(map(_Step, self.on_fault))
                return False
            else:
                if answer:
                    self.after_commit(answer.callback, result)
        return True

    def _batch(self) -> Batch:
        entries = []
        for _, before, incident in self.incidents.changes():
            assert incident is not None
            live = incident.live
            if not before or not live or before.closed != incident.closed:
                entries.append(IncidentEntry(incident.ref, incident.id, live, incident.closed))
        alerts = list(self.alerts.changes())
        return Batch(
            self.staged,
            entries,
            [alert for _, _, alert in alerts if alert],
            [old.id for _, old, alert in alerts if old and (not alert or alert.id != old.id)],
            [(key, unit) for key, _, unit in self.units.changes()],
            [(name, value) for name, _, value in self.marks.changes()],
        )

    def _tracked(self) -> tuple[Tracked[Any, Any], ...]:
        return self.incidents, self.units, self.alerts, self.marks

    def _undo(self) -> None:
        for tracked in self._tracked():
            tracked.undo()
        self.staged = []
        self._effects = []

    def _announce(self) -> None:
        committed = Committed(self.staged, [new for _, _, new in self.incidents.changes() if new])
        effects, self._effects, self.staged = self._effects, [], []
        self.last_seq += len(committed.events)
        for tracked in self._tracked():
            tracked.keep()
        for incident in committed.incidents:
            if not incident.live:
                del self.incidents.current[incident.id]
        effects += [(subscriber, (committed,)) for subscriber in self.subscribers]
        for effect, arguments in effects:
            try:
                effect(*arguments)
            except Exception:
                _log.failure("Announcing a commit failed")

    def _fail(self, work: list[_Step], error: StorageError) -> None:
        now = self.context.now()
        text = f"Nothing can be stored, so no request is acknowledged or sent: {error}"
        earlier = self.failure
        if earlier:
            self.failure = earlier._replace(last_time=now, times_raised=earlier.times_raised + 1)
        else:
            self.failure = Alert(0, Cause("storage"), text, now, now)
            _log.critical("{text}", text=text)
        work, self._queue = work + self._queue, []
        self._queue.extend(item for item in work if item.answer is None)
        cancel(self._timer)
        self._timer = self.context.clock.callLater(self.RETRY_SECONDS, self.flush)
        for item in work:
            if item.answer:
                item.answer.errback(error)
        if not earlier:
            for listener in self.on_failure:
                listener(self.failure)
