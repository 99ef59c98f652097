"""Gives a reader every event after a point, with no gap or repeat: first stored, then live."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall

from mtnd.circuits.delivery import bytes_held, tcp_under
from mtnd.circuits.outlet import Outlet
from mtnd.clocks import cancel
from mtnd.dispatch.events import Event
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.storage.journal import StorageError


class Feed:
    """`render` turns events into the reader's form. `fail` is called if they cannot be read."""

    PAGE = 200

    def __init__(
        self,
        work: UnitOfWork,
        outlet: Outlet,
        after: int,
        render: Callable[[list[Event]], bytes],
        fail: Callable[[], None],
    ) -> None:
        self._work = work
        self._outlet = outlet
        self._after = after
        self._render = render
        self._fail = fail
        self._live = self._reading = False
        self._stopped = False
        self._turn: IDelayedCall | None = None

    def start(self) -> None:
        self._work.subscribers.append(self._push)
        self._outlet.on_resume = self._catch_up_soon
        self._catch_up()

    def stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._work.subscribers.remove(self._push)
            cancel(self._turn)

    def delivered(self, transport: Any) -> int:
        """The `seq` through which the reader has taken everything, or 0 if it has not."""
        return 0 if bytes_held(tcp_under(transport)) else self._after

    def _catch_up_soon(self) -> None:
        if not (self._reading or self._live or self._stopped):
            self._reading = True
            self._turn = self._work.context.clock.callLater(0, self._catch_up)

    def _catch_up(self) -> None:
        self._reading = True
        Deferred.fromCoroutine(self._read_page())

    async def _read_page(self) -> None:
        work = self._work
        if self._after < (through := work.last_seq):
            try:
                page = await work.reader.events(self._after, self.PAGE)
            except StorageError:
                self._fail()
                return
            self._write(page)
            self._after = through if len(page) < self.PAGE else self._after
        # Whatever was committed during the read is for the next one.
        self._reading, self._live = False, self._after >= work.last_seq
        if not self._outlet.paused:
            self._catch_up_soon()

    def _push(self, committed: Committed) -> None:
        if self._stopped:
            return
        if self._live:
            self._write([event for event in committed.events if event.seq > self._after])
        elif self._outlet.paused:
            self._outlet.owe(len(self._render(committed.events)))

    def _write(self, events: list[Event]) -> None:
        if events and not self._stopped:
            self._after = events[-1].seq
            if data := self._render(events):
                self._outlet.write(data)
