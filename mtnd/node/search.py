"""Keeps the store's search index up with the journal, behind the commits, and searches it."""

from collections import deque
from collections.abc import AsyncIterator, Sequence
from itertools import islice

from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.dispatch.events import Event
from mtnd.dispatch.history import StoredIncident
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.storage.journal import Search, StorageError
from mtnd.storage.terms import entries_for

_log = Logger()


class SearchIndex:
    """No acknowledgment waits for its own indexing, and a search first lets the index catch up."""

    DELAY_SECONDS = 1.0
    # With more than this in one delay, acknowledging needs the processor, and indexing waits.
    BURST_EVENTS = 2000
    # A commit may wait behind one batch.
    EVENTS_AT_ONCE = 500
    # Past this, events are read from the journal again.
    MAX_WAITING = 4000
    # After an upgrade the whole journal is to be indexed, and no search waits for that.
    CATCH_UP_SECONDS = 1.0
    # So that results hold the reactor for a millisecond or two at a time.
    INCIDENTS_AT_ONCE = 10

    def __init__(self, work: UnitOfWork) -> None:
        self._work = work
        self._waiting: deque[Event] = deque(maxlen=self.MAX_WAITING)
        self._position = 0
        self._lock = DeferredLock()
        self._timer: IDelayedCall | None = None
        self._running = self._busy = self._failing = False

    async def start(self) -> None:
        self._position = await self._work.journal.indexed_through()
        self._running = True
        self._work.subscribers.append(self._add)
        self._schedule()

    def stop(self) -> None:
        self._running = False
        cancel(self._timer)

    async def find(self, wanted: Search) -> tuple[list[int], bool]:
        """The `ref` of each incident, and whether the index had everything."""
        clock, target = self._work.context.clock, self._work.last_seq
        deadline = clock.seconds() + self.CATCH_UP_SECONDS
        while self._position < target and clock.seconds() < deadline and await self._index_some():
            pass
        return await self._work.journal.search(wanted), self._position >= target

    async def incidents(self, refs: Sequence[int]) -> AsyncIterator[StoredIncident]:
        for start in range(0, len(refs), self.INCIDENTS_AT_ONCE):
            some = refs[start : start + self.INCIDENTS_AT_ONCE]
            for incident in await self._work.reader.replay(some, aside=True):
                yield incident

    def _add(self, committed: Committed) -> None:
        self._waiting.extend(committed.events)
        self._schedule()

    def _schedule(self) -> None:
        if self._running and not self._busy and self._position < self._work.last_seq:
            self._busy, seq = True, self._work.last_seq
            self._timer = self._work.context.clock.callLater(
                self.DELAY_SECONDS, lambda: Deferred.fromCoroutine(self._catch_up(seq))
            )

    async def _catch_up(self, scheduled_at: int) -> None:
        target = self._work.last_seq
        if target - scheduled_at > self.BURST_EVENTS:
            target = 0
            self._waiting.clear()
        with _log.failuresHandled("Indexing failed"):
            while self._position < target and await self._index_some():
                pass
        self._busy = False
        self._schedule()

    async def _index_some(self) -> bool:
        """False if it cannot be done now."""
        if not self._running or self._work.failure:
            return False
        await self._lock.acquire()
        try:
            events, through = await self._next_events()
            if self._running and through > self._position:
                entries = entries_for(events, self._work.context.config.codes)
                await self._work.journal.index(entries, through)
                self._position = through
            self._failing = False
        except StorageError as error:
            if not self._failing:
                _log.warn("The search index is behind: {error}", error=error)
            self._failing = True
        finally:
            self._lock.release()
        return not self._failing

    async def _next_events(self) -> tuple[list[Event], int]:
        waiting, last = self._waiting, self._work.last_seq
        while waiting and waiting[0].seq <= self._position:
            waiting.popleft()
        if self._position >= last or not self._running:
            events = []
        elif waiting and waiting[0].seq == self._position + 1:
            events = list(islice(waiting, self.EVENTS_AT_ONCE))
        else:
            events = await self._work.reader.events(self._position, self.EVENTS_AT_ONCE, aside=True)
        return events, events[-1].seq if events else last
